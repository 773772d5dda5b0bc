"""Figures of the samples, of a map's layers, and of a cube's slices.

A cube is a map at several depths or times, and a slice is the map at one of them.
"""

from __future__ import annotations

import json
import math
import os
from collections.abc import Hashable, Mapping
from typing import NamedTuple, cast

import geopandas as gpd
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D

from geokrige import arguments, keywords
from geokrige.errors import InputError
from geokrige.geo import columns, xarray_grids
from geokrige.geo import crs as crss
from geokrige.geo.grid import Bounds, Grid
from geokrige.geo.sources import PathLike
from geokrige.io import symbology, written_bands
from geokrige.io.color_scales import ColorScale, CyclicScale, NamedScale, scale_for
from geokrige.io.layer_roles import kind_in, metadata_in
from geokrige.io.map_layers import footprint, level_labels, select_layer, thin
from geokrige.io.sample_values import shown_samples
from geokrige.plot import legends, lettering
from geokrige.plot.axes import (
    axes_or_new,
    is_long_tailed,
    require_result,
    scatter_values,
    set_title,
)
from geokrige.plot.cartography import draw_outline, frame_as_map
from geokrige.predict.maps import METADATA
from geokrige.survey import class_columns, levels, non_detects
from geokrige.survey.cleaning import check_points
from geokrige.survey.kinds import Classes, Composition, Kind
from geokrige.survey.reading_notes import ReadingNotes
from geokrige.survey.samples import Samples
from geokrige.warning_records import recording
from geokrige.wording import worded

# The most cells that are drawn along a side. A figure has too few pixels to show more.
_LONGEST_LAYER_SIDE = 2000
_LONGEST_SLICE_SIDE = 600
# The samples' dots share this much ink, in square points, which is a twentieth of a usual map.
_TOTAL_DOT_AREA = 2500
_LARGEST_DOT_AREA = 7
# Of more samples, an even selection is drawn, since smaller dots would not show.
_MOST_DOTS = 10_000
_HISTOGRAM_BINS = 24
# So many arrows fit along the longer side of a map. Each takes this share of the room it has.
_ARROWS_A_SIDE = 18
_ARROW_LENGTH = 0.8
#: By the degrees after which directions come round again.
_ARROW_NOTES = {
    360: "Arrows point along the bearing, clockwise from grid north",
    180: "Lines lie along the bearing, clockwise from grid north",
}


@keywords.explain_wrong_keywords
def post_plot(points: gpd.GeoDataFrame, value: str, *, ax: Axes | None = None) -> Axes:
    """Map the samples, coloured by value, the highest on top. Non-detects are triangles.

    Parameters
    ----------
    points
        The samples, as a GeoDataFrame of points, such as `read_points` gives.
    value
        The column to colour by. Text, or a `Categorical`, is drawn as classes, in the colours that
        their map would have.
    ax
        The Matplotlib axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. ``ax.figure.savefig("name.png")`` saves the picture.

    Examples
    --------
    >>> import geokrige as gk
    >>> ax = gk.plot.post_plot(gk.datasets.meuse(), "zinc")
    >>> ax.get_title()
    'Measured zinc (mg/kg)'
    """
    attributes: dict[Hashable, object] = {}
    if class_columns.holds_classes(columns.column(check_points(points), value)):
        kind = Classes().read(points, value).kind
        attributes[METADATA] = json.dumps({"kind": kind.to_record()})
    drawn = draw_samples(ax, points, value, attributes)
    if ax is None:
        legends.widen_for_classes(drawn)
    return drawn


def draw_samples(
    ax: Axes | None, points: gpd.GeoDataFrame, value: str, attributes: Mapping[Hashable, object]
) -> Axes:
    """Draw a `post_plot` in the style of maps that have these attributes.

    Counts are drawn as rates, as their map is. Of a composition, `value` is one part.
    """
    columns.column(check_points(points), value)
    kind = kind_in(attributes)
    shown_kind = Kind() if isinstance(kind, Composition) else kind
    xy = columns.point_coordinates(points, "Samples")
    with recording(silent=True):
        values = shown_samples(points, str(value), shown_kind).values
        is_non_detect = non_detects.censored_flags(points, str(value), "auto")
    units = metadata_in(attributes).get("units") or ReadingNotes.of(points).units.get(value)
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]  # NaN sorts last

    ax = axes_or_new(ax)
    scale = scale_for("prediction", attributes, values)
    colors = legends.as_mappable(scale)
    scatter_values(ax, xy[order], is_non_detect[order], values[order], colors)
    legends.add_legend(ax, scale, units or "")
    set_title(ax, symbology.with_units(f"Measured {value}", units))
    return frame_as_map(ax, points.crs)


def histogram(samples: Samples, *, ax: Axes) -> None:
    """Count the values, in bins of equal ratio if they have a long tail."""
    values = samples.values
    if is_long_tailed(values):
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:,g}")
        edges = np.geomspace(values.min(), values.max(), _HISTOGRAM_BINS + 1)
    else:
        edges = np.linspace(values.min(), values.max(), _HISTOGRAM_BINS + 1)
    ax.hist(
        [values[~samples.censored], values[samples.censored]],
        bins=list(edges) if np.ptp(values) else 1,
        stacked=True,
        label=["measured", "below detection, at its limit"],
    )
    if samples.censored.any():
        ax.legend(frameon=False, fontsize="small")
    ax.set_ylabel("Samples")
    lettering.set_text(ax.xaxis.label, symbology.with_units(samples.name, samples.units))


@keywords.explain_wrong_keywords
def layer(
    maps: xr.Dataset | xr.DataArray | PathLike,
    name: str = "prediction",
    *,
    points: gpd.GeoDataFrame | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one layer of the maps, in the colours that QGIS will show.

    A layer of values has a contour at each of the maps' thresholds. `styled` changes the look.
    Directions have arrows that point along the bearing, clockwise from grid north.

    Parameters
    ----------
    maps
        The result of `interpolate`, `krige` or `Model.predict_grid`, or one layer of it. Or the
        path of a GeoTIFF that `write`, a command or a job made.
    name
        Which layer, such as "std_error" or "exceedance_500". For a composition, the default is its
        first part.
    points
        Samples to mark on the map, in any CRS.
    ax
        The Matplotlib axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. ``ax.figure.savefig("name.png")`` saves the picture.

    Examples
    --------
    >>> import geokrige as gk
    >>> points = gk.datasets.meuse()
    >>> maps = gk.krige(points, "zinc", variogram="spherical", transform="log", resolution=100)
    >>> ax = gk.plot.layer(maps, "std_error", points=points)
    >>> ax.get_title()
    'Standard error of zinc (mg/kg)'
    """
    if not isinstance(points, gpd.GeoSeries | None):
        check_points(points)
    if isinstance(maps, str | os.PathLike):
        maps = written_bands.read_to_draw(maps, name, _LONGEST_LAYER_SIDE)
    require_result(maps, xr.Dataset | xr.DataArray, "predict_grid")
    drawn = draw_map(axes_or_new(ax), select_layer(maps, name), points)
    if ax is None:
        legends.widen_for_classes(drawn)
    return drawn


def draw_map(
    ax: Axes,
    raster: xr.DataArray,
    points: gpd.GeoDataFrame | None = None,
    scale: ColorScale | None = None,
    *,
    has_contours: bool = True,
) -> Axes:
    """Draw a (row, column) layer with its title, legend and frame, by default on its own scale."""
    grid = xarray_grids.grid_of(raster)
    raster = thin(raster, _LONGEST_LAYER_SIDE).compute()
    scale = scale or scale_for(str(raster.name), raster.attrs, raster.values)
    bounds = _paint(ax, raster, grid, scale, has_contours)
    if points is not None:
        _draw_locations(ax, points, grid)
    title = symbology.legend_title(str(raster.name), raster.attrs)
    set_title(ax, ", ".join([title, *level_labels(raster)]))
    legends.add_legend(ax, scale, _legend_note(raster, scale))
    return frame_as_map(ax, grid.crs, bounds)


@keywords.explain_wrong_keywords
def slices(
    maps: xr.Dataset | xr.DataArray,
    name: str = "prediction",
    *,
    points: gpd.GeoDataFrame | None = None,
    most: int = 12,
    figure: Figure | None = None,
) -> Figure:
    """Draw one layer at each depth or time, all on one scale of colours.

    Parameters
    ----------
    maps
        Maps that were made with `z` or `time`, or one layer of them.
    name
        Which layer, such as "std_error".
    points
        Samples to mark. Every slice shows where they all are, whatever their level.
    most
        Of more levels than this, an even selection is drawn.
    figure
        An empty Matplotlib figure to draw on. By default, a new one.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, with a panel for each level. Its `savefig` saves the picture.

    Examples
    --------
    >>> import pandas as pd
    >>> import geokrige as gk
    >>> top = gk.datasets.meuse()[::4]
    >>> cores = pd.concat(top.assign(depth=d, zinc=top["zinc"] / d) for d in (1, 2, 3))
    >>> variogram = gk.Exponential(partial_sill=0.6, range=900, z_range=5)
    >>> model = gk.Kriging(variogram=variogram, transform="log").fit(cores, "zinc", z="depth")
    >>> figure = gk.plot.slices(model.predict_grid(resolution=200, levels=[1, 2.5]))
    >>> [ax.get_title() for ax in figure.axes[:2]]
    ['depth 1', 'depth 2.5']
    """
    if not isinstance(points, gpd.GeoSeries | None):
        check_points(points)
    rasters = _select_slices(maps, name, most)
    if figure is None:
        from matplotlib import pyplot

        layout = _panel_layout(rasters)
        row_inches = 7 / max(layout.columns, 2) * layout.aspect + 0.5  # a panel and its title
        figure = pyplot.figure(figsize=(8, 0.8 + layout.rows * row_inches))
    first = rasters[0]
    draw_slices(figure, rasters, points, scale_for(str(first.name), first.attrs, np.array(rasters)))
    return figure


def draw_slices(
    figure: Figure,
    rasters: list[xr.DataArray],
    points: gpd.GeoDataFrame | None,
    scale: ColorScale,
    *,
    has_contours: bool = True,
) -> list[Axes]:
    """Fill an empty figure with (row, column) layers and one legend. Return their panels."""
    if points is not None:  # a profile or a station needs only one dot
        points = points[~points.geometry.force_2d().to_wkb().duplicated().to_numpy()]
    first = rasters[0]
    grid = xarray_grids.grid_of(first)
    layout = _panel_layout(rasters)
    figure.set_layout_engine("constrained")

    for number, raster in enumerate(rasters, 1):
        ax = figure.add_subplot(layout.rows, layout.columns, number)
        arrow_count = _ARROWS_A_SIDE // min(layout.columns, 2)
        bounds = _paint(ax, raster, grid, scale, has_contours, arrow_count)
        if points is not None:
            _draw_locations(ax, points, grid, dot_scale=1 / layout.columns)
        set_title(ax, level_labels(raster)[0])
        frame_as_map(ax, grid.crs, bounds, is_small=layout.columns > 2)
        has_panel_below = number + layout.columns <= len(rasters)
        ax.tick_params(labelleft=False, labelbottom=not has_panel_below, left=False)
    panels = figure.axes
    legends.add_shared_legend(figure, scale, _legend_note(first, scale))
    lettering.set_text(figure.suptitle(""), symbology.legend_title(str(first.name), first.attrs))
    return panels


def _select_slices(maps: xr.Dataset | xr.DataArray, name: str, most: int) -> list[xr.DataArray]:
    """A layer at up to `most` levels, each thinned and computed, as (row, column)."""
    require_result(maps, xr.Dataset | xr.DataArray, "predict_grid")
    level_dim = levels.dimension_of(maps)
    if level_dim is None:
        raise InputError(
            "These maps have no depths or times."
            + worded(python=" Draw them with gk.plot.layer.", command="")
        )
    maps = levels.thin_levels(maps, arguments.integer("most", most, at_least=1, at_most=100))
    maps = thin(maps, _LONGEST_SLICE_SIDE).compute()
    return [
        select_layer(maps.isel({level_dim: level}), name) for level in range(maps.sizes[level_dim])
    ]


class _PanelLayout(NamedTuple):
    rows: int
    columns: int
    aspect: float  # a panel's height over its width


def _panel_layout(rasters: list[xr.DataArray]) -> _PanelLayout:
    height, width = rasters[0].shape
    aspect = float(np.clip(height / width, 0.5, 1.5))
    column_count = _panel_columns(len(rasters), aspect)
    return _PanelLayout(math.ceil(len(rasters) / column_count), column_count, aspect)


def _panel_columns(panel_count: int, panel_aspect: float) -> int:
    """How many panels go side by side, given their height over their width."""
    if panel_count == 4 or panel_aspect < 0.7:
        return min(panel_count, 2)
    return min(panel_count, 3) if panel_count <= 9 else 4


def _paint(
    ax: Axes,
    raster: xr.DataArray,
    grid: Grid,
    scale: ColorScale,
    has_contours: bool,
    arrow_count: int = _ARROWS_A_SIDE,
) -> Bounds:
    """Paint a (row, column) layer over a whole grid, with its outline and its thresholds' contours.

    Directions get so many arrows along the longer side.
    Return the box around the cells that have a value.
    """
    area = footprint(raster).iloc[0]
    draw_outline(ax, area)

    height, width = grid.shape
    # The image is laid out in columns and rows, and then transformed, so the grid may be rotated.
    cells_to_map = Affine2D(np.reshape(grid.transform[:9], (3, 3))) + ax.transData
    colors = legends.as_mappable(scale)
    values = raster.values
    if isinstance(scale, CyclicScale):
        values = values % scale.period
    ax.imshow(
        values,
        cmap=colors.cmap,
        norm=cast(Normalize, colors.norm),
        extent=(0, width, height, 0),
        transform=cells_to_map,
        interpolation_stage="rgba",  # or it would average the values of classes
        # A blend of two classes' colours may look like a third's.
        interpolation="nearest" if isinstance(scale, NamedScale) else None,
    )
    if isinstance(scale, CyclicScale) and scale.bearing_span:
        _draw_arrows(ax, raster, scale, arrow_count)

    lowest = np.fmin.reduce(values, axis=None)
    highest = np.fmax.reduce(values, axis=None)
    crossed = [limit for limit in scale.thresholds if lowest < limit < highest]
    if has_contours and crossed and min(values.shape) > 1:
        own_grid = xarray_grids.grid_of(raster)
        x, y = np.moveaxis(own_grid.centres(own_grid.whole), -1, 0)
        inks = [scale.ink_at(limit) for limit in crossed]
        line = legends.THRESHOLD_WIDTH
        ax.contour(x, y, values, crossed, colors=inks, linewidths=line, linestyles="solid")
    return area.bounds if area.area else grid.bounds


def _draw_arrows(ax: Axes, raster: xr.DataArray, scale: CyclicScale, arrow_count: int) -> None:
    """Show the bearings of evenly spaced cells. Those that repeat after half a turn get no head."""
    assert scale.bearing_span
    step = math.ceil(max(raster.shape) / arrow_count)
    rows, columns = (np.arange((side - 1) % step // 2, side, step) for side in raster.shape)
    grid = xarray_grids.grid_of(raster)
    centres = grid.coordinates(rows[:, None] + 0.5, columns + 0.5)  # (row, column, x | y)
    bearings = np.radians(raster.values[np.ix_(rows, columns)] * scale.bearing_span / scale.period)
    has_value = np.isfinite(bearings)
    x, y = centres[has_value].T
    if not len(x):
        return
    length = _ARROW_LENGTH * step * math.hypot(grid.transform.a, grid.transform.d)
    head = 3.0 if scale.bearing_span == 360 else 0.0  # in widths of the shaft
    ax.quiver(
        x,
        y,
        np.sin(bearings[has_value]),
        np.cos(bearings[has_value]),
        angles="uv",  # on paper, where a map in degrees is stretched to keep its angles
        units="x",
        scale_units="x",
        scale=1 / length,
        width=length / 8,
        pivot="middle",
        headwidth=head or 1,
        headlength=head,
        headaxislength=head,
        facecolor="white",
        edgecolor="black",
        linewidth=0.4,
        zorder=2,
    )


def _draw_locations(ax: Axes, points: gpd.GeoDataFrame, grid: Grid, dot_scale: float = 1) -> None:
    """Mark the samples with dots, small enough to leave the map in view."""
    xy = columns.point_coordinates(points, "points")
    xy = xy[:: math.ceil(len(xy) / _MOST_DOTS) or 1]
    xy = grid.wrap_longitudes(crss.convert(xy, crss.parse(points.crs), grid.crs))
    dot_area = min(_TOTAL_DOT_AREA / max(len(xy), 1), _LARGEST_DOT_AREA) * dot_scale
    edge_width = math.sqrt(dot_area) / 6
    ax.scatter(xy[:, 0], xy[:, 1], dot_area, "white", edgecolors="black", linewidths=edge_width)


def _legend_note(raster: xr.DataArray, scale: ColorScale) -> str:
    """The unit, or how to read the arrows."""
    if isinstance(scale, CyclicScale) and scale.bearing_span:
        return _ARROW_NOTES[scale.bearing_span]
    unit = str(raster.attrs.get("units", "1"))
    return "" if unit in ("1", "°") else unit
