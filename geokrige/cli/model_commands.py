"""``geokrige fit``, ``predict``, ``simulate`` and ``suggest``."""

from pathlib import Path
from typing import Any

import click

from geokrige import arguments
from geokrige.cli import command_output, flags, terminal
from geokrige.cli.analysis import Analysis
from geokrige.warning_records import recording, stored_warnings
from geokrige.wording import count


@click.command("fit", cls=terminal.Command, short_help="Fit a model, and save it.")
@flags.survey
@flags.output(".gkm")
@flags.method
@flags.method_options
@flags.threshold
@flags.overwrite
@flags.as_json
def fit_command(output: Path, as_json: bool, **flag_values: Any) -> None:
    """Fit a method to the survey POINTS. Other commands take the saved model in its place."""
    command_output.check_suffix(output, "output", [".gkm"])
    analysis = Analysis(flag_values)
    with analysis.writing(output):
        outcome = analysis.fit(validate=True)
        outcome.model.save(output)
    json_result = {"files": [str(output)]} | outcome.metadata()
    text = command_output.describe_outcome(outcome, {"Wrote": str(output)})
    command_output.print_result(json_result, text, as_json)


@click.command("predict", cls=terminal.Command, short_help="Predict at points or over polygons.")
@flags.survey
@click.argument("locations")
@flags.table_output
@click.option(
    "--keep",
    multiple=True,
    metavar="COLUMN",
    help="A column of LOCATIONS to keep. Repeatable; by default, all.",
)
@click.option("--at-crs", metavar="CRS", help="The CRS of LOCATIONS.")
@click.option("--at-x", metavar="COLUMN", help="The easting or longitude in LOCATIONS.")
@click.option("--at-y", metavar="COLUMN", help="The northing or latitude in LOCATIONS.")
@click.option("--at-layer", metavar="NAME", help="The layer or sheet of LOCATIONS.")
@flags.method
@flags.method_options
@click.option("--block", type=float, help="Predict means over squares of this side.")
@flags.threshold
@flags.interval
@flags.extrapolation
@flags.overwrite
@flags.as_json
def predict_command(
    locations: str,
    output: Path,
    keep: tuple[str, ...],
    at_crs: str | None,
    at_x: str | None,
    at_y: str | None,
    at_layer: str | None,
    block: float | None,
    as_json: bool,
    **flag_values: Any,
) -> None:
    """Predict at the points or polygons in LOCATIONS, from the survey or saved model POINTS."""
    from geokrige.io import feature_legends
    from geokrige.io.read.locations import read_locations
    from geokrige.io.write import tables

    output = tables.check_target(output)
    analysis = Analysis(flag_values)
    source = analysis.files.add_dataset(locations, "LOCATIONS")
    with analysis.writing(output) as warnings:
        # A bad file is refused before the fit. Only the model knows which columns it needs.
        with recording(silent=True):
            read_locations(source, x=at_x, y=at_y, crs=at_crs, layer=at_layer)
        outcome = analysis.fit()
        table = outcome.model.predict(
            source,
            x=at_x,
            y=at_y,
            crs=at_crs,
            layer=at_layer,
            keep=list(keep) or True,
            block=block,
            thresholds=flag_values["thresholds"],
            interval=flag_values["interval"],
            extrapolation=flag_values["extrapolation"],
        )
    legend = feature_legends.of_values(
        table[outcome.kind.first_layer], "predicted", outcome.metadata(), flag_values["thresholds"]
    )
    command_output.write_table(table, output, warnings, as_json, outcome, legend=legend)


@click.command("simulate", cls=terminal.Command, short_help="Simulate equally likely maps.")
@flags.survey
@flags.output(".tif, .nc or .zarr")
@click.option("-n", "--n", default=1, show_default=True, help="The number of realizations.")
@click.option("--seed", default=0, show_default=True, help="Fixes the realizations.")
@flags.method
@flags.method_options
@flags.grid
@flags.levels
@flags.style
@flags.overwrite
@flags.scheduler_and_progress
@flags.as_json
def simulate_command(
    output: Path, n: int, seed: int, progress: bool | str, as_json: bool, **flag_values: Any
) -> None:
    """Simulate maps that honour the samples, from the survey or saved model POINTS."""
    from geokrige.io.styles import styled
    from geokrige.io.write import writer

    output = writer.check_target(output, False)
    arguments.integer("n", n, at_least=1)
    arguments.integer("seed", seed)
    analysis = Analysis(flag_values)
    grid = analysis.build_grid([*flags.GRID_LAYOUT, "levels"])
    with analysis.writing(output) as warnings:
        outcome = analysis.fit(
            realizations=n,
            check_size=lambda size: writer.check_capacity(output, size.grid, size.band_count),
        )
        realizations = outcome.model.simulate(n, seed=seed, **grid)
        realizations = styled(realizations, **analysis.style)
        files = writer.write(realizations, output, progress=progress)
    json_entries = {"value": analysis.value} | stored_warnings(warnings)
    command_output.print_files(files, count(n, "realization"), as_json, outcome, **json_entries)


@click.command("suggest", cls=terminal.Command, short_help="Suggest where to sample next.")
@flags.survey_without_within
@flags.table_output
@click.option("-n", "--n", required=True, type=int, help="The number of new samples.")
@click.option(
    "--within",
    default="hull",
    show_default=True,
    metavar="PATH",
    help="Polygons, hull, near, or a distance from the samples.",
)
@flags.method
@flags.method_options
@flags.overwrite
@flags.as_json
def suggest_command(output: Path, n: int, within: str, as_json: bool, **flag_values: Any) -> None:
    """Find the places that most lower the uncertainty of the survey or saved model POINTS."""
    from geokrige.io.write import tables
    from geokrige.model.next_samples import MOST_SUGGESTIONS

    output = tables.check_target(output)
    arguments.integer("n", n, at_least=1, at_most=MOST_SUGGESTIONS)
    # `within` is kept out of `flag_values`, where it would be the polygons that confine the field.
    analysis = Analysis(flag_values)
    area = analysis.builder.mask(within, "within")
    with analysis.writing(output) as warnings:
        outcome = analysis.fit()
        table = outcome.model.suggest_samples(n, within=area)
    command_output.write_table(table, output, warnings, as_json, outcome)
