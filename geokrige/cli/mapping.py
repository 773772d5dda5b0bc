"""``geokrige map``, which is also ``rio krige``."""

import copy
from pathlib import Path
from typing import Any

import click

from geokrige.cli import options, shell
from geokrige.cli.options import PATH
from geokrige.errors import recording


@click.command("map", cls=shell.Command, short_help="Map one column of a survey.")
@options.survey
@click.option("-o", "--output", required=True, type=PATH, help="A .tif, .nc, .zarr or .kmz file.")
@options.method
@options.model
@click.option("--resolution", type=float, help="The cell size, in the working CRS's units.")
@click.option(
    "--bounds", type=float, nargs=4, metavar="W S E N", help="The extent, in the working CRS."
)
@click.option("--like", metavar="RASTER", help="Copy this raster's grid.")
@click.option("--mask", metavar="PATH", help="Polygons, a raster, or hull.")
@click.option(
    "--block", metavar="SIDE", help="Map means over squares of this side, or over each cell."
)
@options.threshold
@options.interval
@click.option(
    "--extrapolation", is_flag=True, help="Add a layer that marks cells outside the samples' hull."
)
@click.option("--separate", is_flag=True, help="Write a GeoTIFF for each layer.")
@click.option(
    "--report",
    type=PATH,
    is_flag=False,
    flag_value="-",
    metavar="[FILE]",
    help="Write an HTML report, by default beside the map.",
)
@options.overwrite
@options.running
@options.as_json
def map_command(output: Path, report: Path | None, separate: bool, **given: Any) -> None:
    """Map a column of the survey POINTS, with its uncertainty."""
    from geokrige.batch.outcome import cluster
    from geokrige.io.write import formats, geotiff, stream
    from geokrige.predict.maps import metadata_of

    output = formats.check_target(output, separate)
    report = output.with_suffix(".html") if report == Path("-") else report
    shell.check_suffix(report, "--report", ".html", ".htm")
    inputs = options.Inputs(given)
    method, grid = inputs.method(given["method"]), inputs.builder.grid(_grid(given))
    files = inputs.builder.files
    shell.check_outputs([None if separate else output, report], files, given["overwrite"])
    progress = "auto" if given["progress"] is None else given["progress"]

    with cluster(given["scheduler"]), recording() as messages:
        fitted = inputs.fit(method, validate=True)
        maps = fitted.stamped(fitted.model.predict_grid(**grid))
        if separate:
            shell.check_outputs(
                geotiff.layout(stream.Maps(maps, "float32"), output, True),
                files,
                given["overwrite"],
            )
        written = formats.write(maps, output, separate=separate, progress=progress)
        if report:
            fitted.report(maps, written, report)

    rows, columns = maps.sizes["y"], maps.sizes["x"]
    result = {
        "files": list(map(str, written)),
        "report": report and str(report),
        "layers": list(maps),
        "shape": [rows, columns],
    }
    entries = {
        "Layers": f"{', '.join(map(str, maps))} ({columns:,} × {rows:,} cells)",
        "Wrote": ", ".join(map(str, written + [report] * bool(report))),
    }
    shell.show(
        given["as_json"],
        result | metadata_of(maps) | {"warnings": messages},
        shell.lines(shell.describe(fitted) | entries),
    )


def _grid(given: dict[str, Any]) -> dict[str, Any]:
    keys = "resolution", "bounds", "like", "mask", "block", "interval", "extrapolation"
    table = {key: given[key] for key in keys} | {"thresholds": given["threshold"]}
    return {key: value for key, value in table.items() if value is not None}


rio_command = copy.copy(map_command)
rio_command.name = "krige"
