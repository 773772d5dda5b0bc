"""Contour lines and bands, which ContourPy traces between the centres of cells.

Lines end at the outermost centres. Bands must reach the cells' edges, so the values are first
extended past them, and the traced bands are then cut back to the cells that have a value.
"""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise
from numbers import Integral

import contourpy
import geopandas as gpd
import numpy as np
import shapely
import xarray as xr
from matplotlib.ticker import MaxNLocator

from geokrige import arguments, memory
from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.geo import tracing
from geokrige.geo.grid import Grid
from geokrige.geo.sources import PathLike
from geokrige.predict.layers import check_thresholds
from geokrige.vectorize.layer_values import read_layer
from geokrige.wording import option, worded

# A larger number is more likely meant as one level than as a count of them.
_MOST_ROUND_LEVELS = 100


@memory.explain_exhaustion
def contours(
    maps: xr.Dataset | xr.DataArray | PathLike,
    *,
    levels: int | Iterable[float] = 10,
    layer: str = "prediction",
    filled: bool = False,
) -> gpd.GeoDataFrame:
    """Trace a layer's contours, as lines or as filled bands, interpolating between cell centres.

    Parameters
    ----------
    maps
        The result of `interpolate`, `krige` or `Model.predict_grid`, one layer of it, or a file
        that it was written to.
    levels
        A list of values in the layer's units, or about how many round ones to choose, up to 100.
        For one contour at 50, write ``[50]``.
    layer
        Which layer, such as "std_error" or "exceedance_500". Classes and directions have no
        contours.
    filled
        Whether to return the areas below, between and above the levels, instead of lines. Together
        they cover every cell that has a value, to its edges.

    Returns
    -------
    geopandas.GeoDataFrame
        A line for each contour, with its `level`; or a multi-polygon for each band, with its
        `lower` and `upper` ends. It is in the maps' CRS, and its `to_file` saves it.

    Examples
    --------
    >>> import geokrige as gk
    >>> points = gk.datasets.meuse()
    >>> maps = gk.krige(points, "zinc", variogram="spherical", transform="log", resolution=100)
    >>> lines = gk.contours(maps, levels=[200, 500])
    >>> lines["level"].unique().tolist()
    [200.0, 500.0]
    >>> len(gk.contours(maps, levels=[200, 500], filled=True))
    3
    """
    layer_values, grid, labels = read_layer(maps, layer)
    if labels:
        raise InputError(
            "Classes have no contours, as nothing lies between one and the next. Outline them with "
            + worded(python="gk.zones", command="geokrige zones", job="[zones]", qgis="the zones")
            + ", or trace a layer of probabilities or of a part."
        )
    values = np.ma.masked_invalid(layer_values)
    if (min(grid.shape) < 2 and not filled) or not values.count():
        raise InputError("Contours need a layer with values in at least two rows and columns.")
    if isinstance(levels, Integral):
        levels = _round_levels(levels, float(values.min()), float(values.max()))
    sorted_levels = sorted(check_thresholds(levels, "levels"))
    trace = _trace_bands if filled else _trace_lines
    return trace(values, grid, sorted_levels)


def _round_levels(level_count: Integral, lowest: float, highest: float) -> list[float]:
    """About so many round levels, strictly between the lowest and the highest value."""
    if int(level_count) > _MOST_ROUND_LEVELS:
        raise InputError(
            worded(
                python=f"levels={level_count} asks for that many. For one level, give "
                f"[{level_count}].",
                command=option("count", level_count)
                + " asks for that many. For one level, give "
                + option("levels", level_count)
                + ".",
                job=f"levels = {level_count} asks for that many. For one level, give "
                f"[{level_count}].",
            )
        )
    band_count = arguments.integer("levels", level_count, at_least=1) + 1
    ticks = MaxNLocator(band_count).tick_values(lowest, highest)
    # Twelve digits turn a tick such as 0.30000000000000004 into 0.3.
    return [float(f"{tick:.12g}") for tick in ticks if lowest < tick < highest]


def _trace_lines(values: np.ma.MaskedArray, grid: Grid, levels: list[float]) -> gpd.GeoDataFrame:
    """A row for each separate line through the (row, column) values."""
    centres = grid.centres(grid.whole)  # (row, column, x | y)
    tracer = contourpy.contour_generator(
        centres[..., 0], centres[..., 1], values, line_type="Separate"
    )
    lines = [(level, shapely.LineString(line)) for level in levels for line in tracer.lines(level)]
    return gpd.GeoDataFrame(lines, columns=["level", "geometry"], crs=grid.crs)


def _trace_bands(values: np.ma.MaskedArray, grid: Grid, levels: list[float]) -> gpd.GeoDataFrame:
    """A row for each band of the (row, column) values that has any area.

    Shapes are in columns and rows until the last step, so that the cells' edges are exact.
    """
    lowest = float(values.min())
    highest = float(values.max())
    cell_values = np.ma.filled(values.astype(float), np.nan)
    footprint = tracing.outline_of_cells(~np.isnan(cell_values))
    # The second step reaches the cells that touch a value only at a corner.
    extended = _extend_by_one_cell(np.pad(cell_values, 1, constant_values=np.nan))
    extended = _extend_by_one_cell(extended)
    # These include the ring of padding, at −½ and at side + ½.
    row_centres, column_centres = (np.arange(-1, side + 1) + 0.5 for side in grid.shape)
    tracer = tracing.FilledContours(column_centres, row_centres, extended)

    bands = []
    for lower, upper in pairwise([-np.inf, *levels, np.inf]):
        in_cells = tracing.as_multipolygon(tracer.between(lower, upper).intersection(footprint))
        if in_cells.is_empty:
            continue
        # A shape's x is the column and its y the row, but the grid takes rows first.
        on_map = shapely.transform(in_cells, lambda xy: grid.coordinates(xy[:, 1], xy[:, 0]))
        lower_end = lowest if np.isinf(lower) else lower
        upper_end = highest if np.isinf(upper) else upper
        bands.append((lower_end, upper_end, tracing.as_multipolygon(on_map)))
    return gpd.GeoDataFrame(bands, columns=["lower", "upper", "geometry"], crs=grid.crs)


def _extend_by_one_cell(values: Array) -> Array:
    """Give each NaN of a (row, column) array the mean of the values that share a side with it."""
    padded = np.pad(values, 1, constant_values=np.nan)
    totals = np.zeros(values.shape)
    counts = np.zeros(values.shape, np.uint8)
    for neighbors in padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]:
        totals += np.nan_to_num(neighbors)
        counts += ~np.isnan(neighbors)
    return np.divide(totals, counts, out=values.copy(), where=np.isnan(values) & (counts > 0))
