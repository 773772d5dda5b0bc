"""``geokrige zonal``, ``zones`` and ``contours``."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import click
from click.core import ParameterSource

from geokrige.cli import command_output, flags, terminal
from geokrige.cli.analysis import Analysis
from geokrige.cli.flags import FlagValues
from geokrige.cli.inputs import supplied_options
from geokrige.errors import InputError
from geokrige.options.of_steps import ZONAL
from geokrige.warning_records import recording
from geokrige.wording import option

if TYPE_CHECKING:
    import geopandas as gpd

    from geokrige.survey.kinds import Kind

#: `zones` or `contours`, with all its arguments but the map and its `layer`.
_Tracer: TypeAlias = Callable[..., "gpd.GeoDataFrame"]

#: The formats that can hold lines and polygons.
_SHAPE_SUFFIXES = (".gpkg", ".geojson", ".fgb", ".parquet")
_DEFAULT_CONTOUR_COUNT = 10
#: Of the flags that say which map to trace, those that apply to a map that is written already.
_FLAGS_FOR_WRITTEN_MAPS = {"points", "layer", "overwrite", "as_json"}

_shape_output = flags.output(", ".join(_SHAPE_SUFFIXES))
_map_to_trace = flags.together(
    click.option(
        "--map-layer",
        default="prediction",
        show_default=True,
        metavar="NAME",
        help="The layer of the map, such as exceedance_500.",
    ),
    flags.method,
    flags.method_options,
    flags.grid,
    flags.single_level,
    flags.threshold,
    flags.interval,
)


def _parse_numbers(
    context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]
) -> list[float] | None:
    """The numbers of a flag that may be repeated, or may have commas between them."""
    try:
        return [float(part) for text in texts for part in text.split(",")] or None
    except ValueError:
        raise click.BadParameter("give numbers with commas between, such as 200,500.") from None


@click.command("zonal", cls=terminal.Command, short_help="Sum up each polygon, with intervals.")
@flags.survey
@click.argument("polygons")
@flags.table_output
@click.option("--weights", metavar="RASTER", help="The amount in each cell, such as people.")
@flags.from_declarations(ZONAL)
@flags.threshold
@flags.interval
@click.option("--seed", default=0, show_default=True, help="Fixes the intervals.")
@flags.method
@flags.method_options
@flags.overwrite
@flags.progress
@flags.as_json
def zonal_command(
    polygons: str, output: Path, weights: str | None, seed: int, as_json: bool, **flag_values: Any
) -> None:
    """Find the mean over each of POLYGONS, and the share and amount above each threshold.

    POINTS is a survey or a saved model. Classes get the share and the area of each.
    """
    from geokrige.io import feature_legends
    from geokrige.io.write import tables
    from geokrige.predict.zonal import check_per_area

    output = tables.check_target(output)
    analysis = Analysis(flag_values)
    zonal_options = analysis.builder.step_options(supplied_options(flag_values, ZONAL), ZONAL)
    check_per_area(zonal_options.get("per_area"), weights)
    polygon_source = analysis.files.add_dataset(polygons, "POLYGONS")
    weight_source = None
    if weights is not None:
        weight_source = analysis.builder.weights(weights, option("weights"))
    with analysis.writing(output) as warnings:
        outcome = analysis.fit()
        table = outcome.model.zonal_stats(
            polygon_source,
            thresholds=flag_values["thresholds"],
            weights=weight_source,
            interval=flag_values["interval"],
            seed=seed,
            **zonal_options,
        )
    legend = feature_legends.of_values(
        table[_column_to_color(table, outcome.kind)],
        "mean",
        outcome.metadata(),
        flag_values["thresholds"],
    )
    command_output.write_table(table, output, warnings, as_json, outcome, legend=legend)


def _column_to_color(statistics: "gpd.GeoDataFrame", kind: "Kind") -> str:
    """The mean, a composition's first part, or the share of the commonest class."""
    from geokrige.survey.kinds import Classes, Composition

    if isinstance(kind, Classes):
        return str(statistics[[f"share_{label}" for label in kind.labels]].sum().idxmax())
    return kind.first_layer if isinstance(kind, Composition) else "mean"


@click.command("zones", cls=terminal.Command, short_help="Divide a map into zones.")
@flags.survey
@_shape_output
@click.option(
    "--breaks",
    multiple=True,
    callback=_parse_numbers,
    metavar="A,B",
    help="The values between zones.",
)
@click.option("--count", type=int, help="Make this many zones of equal area.")
@click.option("--min-area", default=0.0, help="Merge smaller patches into a neighbour.")
@_map_to_trace
@flags.overwrite
@flags.as_json
def zones_command(
    output: Path,
    breaks: list[float] | None,
    count: int | None,
    min_area: float,
    map_layer: str,
    **flag_values: Any,
) -> None:
    """Divide a map into polygons by its values. POINTS is a survey, a saved model or a map."""
    from geokrige.vectorize import zones

    zones.check_arguments(breaks, count, min_area)
    tracer = partial(zones.zones, breaks=breaks, count=count, min_area=min_area)
    _trace_map(tracer, map_layer, output, flag_values)


@click.command("contours", cls=terminal.Command, short_help="Trace a map's contours.")
@flags.survey
@_shape_output
@click.option(
    "--levels",
    "contour_levels",  # the name `levels` is that of --level, the depth or date
    multiple=True,
    callback=_parse_numbers,
    metavar="A,B",
    help="What to trace.",
)
@click.option(
    "--count",
    type=int,
    help=f"Choose about this many levels; by default {_DEFAULT_CONTOUR_COUNT}.",
)
@click.option("--filled", is_flag=True, help="Write the bands between levels, and not lines.")
@_map_to_trace
@flags.overwrite
@flags.as_json
def contours_command(
    output: Path,
    contour_levels: list[float] | None,
    count: int | None,
    filled: bool,
    map_layer: str,
    **flag_values: Any,
) -> None:
    """Trace contour lines or bands. POINTS is a survey, a saved model or a map."""
    from geokrige.vectorize.contours import contours

    command_output.check_suffix(output, "output", _SHAPE_SUFFIXES)
    if contour_levels and count is not None:
        raise InputError(
            "Give either " + option("contour_levels") + " or " + option("count") + ", not both."
        )
    if count is None:
        count = _DEFAULT_CONTOUR_COUNT
    tracer = partial(contours, levels=contour_levels or count, filled=filled)
    _trace_map(tracer, map_layer, output, flag_values)


def _trace_map(tracer: _Tracer, map_layer: str, output: Path, flag_values: FlagValues) -> None:
    """Trace a written map, or else the map of a survey or a saved model, and write the shapes."""
    from geokrige.geo.raster import raster_sources
    from geokrige.io import feature_legends
    from geokrige.io.map_layers import select_layer
    from geokrige.io.write import geotiff, tables

    output = tables.check_target(output)
    source = flag_values["points"]
    with recording() as warnings:
        if flag_values["value"] is None and raster_sources.is_raster(source):
            _refuse_mapping_flags(flag_values)
            command_output.check_outputs([output], [source], flag_values["overwrite"])
            band = flag_values["layer"] or map_layer
            shapes = tracer(source, layer=band)
            map_layer, attributes = geotiff.describe_band(source, band)
        else:
            analysis = Analysis(flag_values)
            grid = analysis.build_grid([*flags.GRID_LAYOUT, "levels", "interval", "thresholds"])
            grid["chunks"] = None  # so that warnings come once, and not for each tile
            analysis.check_outputs(output)
            maps = analysis.fit().model.predict_grid(**grid)
            shapes = tracer(maps, layer=map_layer)
            attributes = select_layer(maps, map_layer).attrs
    legend = feature_legends.of_shapes(shapes, map_layer, attributes)
    command_output.write_table(shapes, output, warnings, flag_values["as_json"], legend=legend)


def _refuse_mapping_flags(flag_values: FlagValues) -> None:
    """Refuse any flag on how to make the map, since it is written already."""
    context = click.get_current_context()
    for name in sorted(flag_values.keys() - _FLAGS_FOR_WRITTEN_MAPS):
        if context.get_parameter_source(name) is ParameterSource.COMMANDLINE:
            raise InputError(
                f'"{flag_values["points"].name}" is a finished map, so '
                + option(name)
                + " cannot apply. Leave it out, or give the survey or a saved model."
            )
