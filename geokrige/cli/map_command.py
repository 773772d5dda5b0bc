"""``geokrige interpolate``, and ``geokrige map``, which is also ``rio krige``."""

import copy
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from geokrige.cli import command_output, flags, terminal
from geokrige.cli.analysis import Analysis
from geokrige.cli.flags import PATH
from geokrige.cli.inputs import require_survey, supplied_options
from geokrige.errors import InputError
from geokrige.options.of_steps import GRID, REPORT
from geokrige.warning_records import stored_warnings
from geokrige.wording import count, option

if TYPE_CHECKING:
    import xarray as xr

    from geokrige.model.map_request import MapSize

#: The value of --report when it is given with no file.
_BESIDE_THE_MAP = "-"


#: The flags that follow those of the method.
_map_flags = flags.together(
    flags.grid,
    flags.levels,
    flags.block,
    flags.threshold,
    flags.interval,
    flags.extrapolation,
    flags.style,
    click.option("--separate", is_flag=True, help="Write a GeoTIFF for each layer."),
    click.option(
        "--report",
        type=PATH,
        is_flag=False,
        flag_value=_BESIDE_THE_MAP,
        metavar="[FILE]",
        help="Write an HTML report, by default beside the map.",
    ),
    click.option("--title", help="The report's title."),
    click.option("--author", help="The report's author."),
    flags.from_declarations(REPORT),
    flags.overwrite,
    flags.scheduler_and_progress,
    flags.as_json,
)
_map_output = flags.output(".tif, .nc, .zarr, .kmz or .html")


@click.command("interpolate", cls=terminal.Command, short_help="Make the automatic map.")
@flags.survey
@_map_output
@flags.automatic_options
@_map_flags
def interpolate_command(**flag_values: Any) -> None:
    """Map a column of the survey POINTS, with its uncertainty and with nothing to choose.

    Text is mapped as classes, true and false as a proportion, and several columns as the parts of
    a whole. Counts need --exposure, cases --trials, and directions --period. This is
    `geokrige map --method auto`.
    """
    require_survey(flag_values, "interpolate")
    _make_map(method="auto", **flag_values)


@click.command("map", cls=terminal.Command, short_help="Map a column by any method.")
@flags.survey
@_map_output
@flags.method
@flags.method_options
@_map_flags
def map_command(**flag_values: Any) -> None:
    """Map a column of the survey POINTS, with its uncertainty."""
    _make_map(**flag_values)


def _make_map(
    output: Path,
    report: Path | None,
    title: str | None,
    author: str | None,
    separate: bool,
    progress: bool | str,
    as_json: bool,
    **flag_values: Any,
) -> None:
    from geokrige.io.styles import styled
    from geokrige.io.write import geotiff, stream, writer
    from geokrige.model.model import fit_of
    from geokrige.predict.maps import metadata_of

    output = writer.check_target(output, separate)
    report = _check_report(report, output, has_heading=bool(title or author))
    if report is None and (names := list(supplied_options(flag_values, REPORT))):
        raise InputError(option(names[0]) + " is for the report, so add " + option("report") + ".")
    analysis = Analysis(flag_values)
    report_options = _report_options(analysis, flag_values)
    grid = analysis.build_grid(GRID)

    def check_size(size: "MapSize") -> None:
        writer.check_capacity(output, size.grid, size.band_count, separate)
        is_one_column = isinstance(analysis.value, str)
        if separate and is_one_column and not size.has_levels:  # this one of the files is certain
            analysis.check_outputs(output.with_stem(f"{output.stem}_prediction"))
        if _is_computed_at_once(size, flag_values):
            grid["chunks"] = None

    with analysis.writing(None if separate else output, report) as warnings:
        outcome = analysis.fit(validate=True, check_size=check_size)
        if report_options:
            from geokrige.reporting.document import read_inputs

            read_inputs(fit_of(outcome.model).samples, **report_options)
        maps = outcome.annotate_maps(outcome.model.predict_grid(**grid, progress=False))
        maps = styled(maps, **analysis.style)
        if separate:  # the files are named after the layers, which are known only now
            analysis.check_outputs(
                *geotiff.bands_by_file(stream.MapStream(maps, "float32"), output, True)
            )
        points = fit_of(outcome.model).samples.frame(named=True)
        map_files = writer.write(maps, output, separate=separate, points=points, progress=progress)
        if report:
            outcome.write_report(maps, map_files, report, title, author, **report_options)

    json_result = {
        "files": [str(file) for file in map_files],
        "report": str(report) if report else None,
        "layers": list(maps),
        "shape": [maps.sizes["y"], maps.sizes["x"]],
    }
    json_result |= metadata_of(maps) | stored_warnings(warnings)
    all_files = [*map_files, report] if report else map_files
    lines = {"Layers": _describe_layers(maps), "Wrote": ", ".join(map(str, all_files))}
    text = command_output.describe_outcome(outcome, lines)
    command_output.print_result(json_result, text, as_json)


def _is_computed_at_once(size: "MapSize", flag_values: flags.FlagValues) -> bool:
    """Whether the map is one tile. Dask is slow to import, and would give it only one thread."""
    from geokrige.predict.tiles import chunk_shape

    has_size_in_doubt = flag_values["block"] is not None  # only the fit tells a block's layers
    if flag_values["scheduler"] or has_size_in_doubt:
        return False
    row_count, column_count = size.grid.shape
    tile_height, tile_width = chunk_shape("auto", size.band_count)
    return row_count <= tile_height and column_count <= tile_width


def _check_report(report: Path | None, output: Path, *, has_heading: bool) -> Path | None:
    """The report's path, if there is to be one."""
    from geokrige.io import pages

    if report is None:
        if has_heading:
            raise InputError(
                option("title")
                + " and "
                + option("author")
                + " are for the report, so add "
                + option("report")
                + "."
            )
        return None
    if report == Path(_BESIDE_THE_MAP):
        is_map_a_page = output.suffix.lower() in pages.SUFFIXES
        report = output.with_suffix(".report.html" if is_map_a_page else ".html")
    command_output.check_suffix(report, "report", pages.SUFFIXES)
    if report.resolve() == output.resolve():
        raise InputError(f'The map and the report cannot both be "{output}". Rename one.')
    return report


def _report_options(analysis: Analysis, flag_values: flags.FlagValues) -> dict[str, Path | str]:
    """The report's districts and weights, listed as inputs and found to be readable."""
    add_input = {"districts": analysis.files.add_dataset, "weights": analysis.builder.weights}
    sources = {
        name: add_input[name](text, option(name))
        for name, text in supplied_options(flag_values, REPORT).items()
    }
    if "districts" in sources:
        from geokrige.reporting.district_tables import check_readable

        check_readable(sources["districts"])
    if "weights" in sources:
        from geokrige.geo.raster.point_sampling import Raster

        Raster(sources["weights"])
    return sources


def _describe_layers(maps: "xr.Dataset") -> str:
    """Such as "prediction, std_error (78 × 104 cells × 3 levels)"."""
    size = f"{maps.sizes['x']:,} × {maps.sizes['y']:,} cells"
    for dimension in "z", "time":
        if dimension in maps.dims:
            size += f" × {count(maps.sizes[dimension], 'level')}"
    return f"{', '.join(map(str, maps))} ({size})"


#: The same command, as rasterio's plugin. `pyproject.toml` names it.
rio_command = copy.copy(map_command)
rio_command.name = "krige"
