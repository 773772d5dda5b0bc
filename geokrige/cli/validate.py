"""``geokrige validate``."""

import warnings
from pathlib import Path
from typing import Unpack

import click

from geokrige.cli import options, terminal
from geokrige.cli.inputs import Inputs
from geokrige.cli.options import PATH, Given
from geokrige.errors import warn


@click.command("validate", cls=terminal.Command, short_help="Cross-validate a method.")
@options.survey
@options.method
@options.model
@options.folds
@options.threshold
@options.interval
@click.option("--against", type=PATH, help="Validate on this independent survey instead.")
@click.option("-o", "--output", type=PATH, help="Save each sample's residual as .gpkg or .csv.")
@options.overwrite
@options.as_json
def validate_command(against: Path | None, output: Path | None, **given: Unpack[Given]) -> None:
    """Predict each sample of the survey POINTS without using it, and score the result."""
    from geokrige.batch import tables
    from geokrige.io import staging
    from geokrige.model.model import fit_of
    from geokrige.survey.spacing import Spacing

    terminal.check_suffix(output, "--output", ".gpkg", ".csv")
    inputs = Inputs(given)
    other = Inputs(given | {"points": against}) if against else None
    method = inputs.method(given["method"])
    terminal.check_outputs(
        [output], inputs.builder.files + (other.builder.files if other else []), given["overwrite"]
    )
    fitted = inputs.fit(method, validate=False)
    if other:
        held = other.points.rename(columns={other.value: inputs.value})
        result = fitted.model.validate(
            held, thresholds=given["threshold"], interval=given["interval"]
        )
    else:
        result = fitted.model.cross_validate(**inputs.folds(), interval=given["interval"])
        single = given["folds"] == "loo" and given["block_size"] is None
        if single and Spacing(fit_of(fitted.model).samples.xy).is_clustered:
            warn(
                "The samples lie along tracks or in clusters, so leaving one out at a time "
                "flatters the map. Use --folds map."
            )
    points = result.points.rename_axis("row").reset_index()
    if output and output.suffix.lower() == ".csv":
        staging.write_bytes(
            output, tables.csv(points.drop(columns="geometry").join(points.get_coordinates()))
        )
    elif output:
        with (
            staging.staged(output) as folder,
            warnings.catch_warnings(action="ignore"),
        ):  # of no CRS
            points.to_file(folder / "new.gpkg", layer="validation", VERSION="1.2")
            staging.publish(folder / "new.gpkg", output)
    fitted = fitted._replace(validation=result)
    terminal.show(given["as_json"], fitted.plain(), terminal.lines(terminal.describe(fitted)))
