"""Contour lines and bands."""

from collections.abc import Iterable
from itertools import pairwise
from numbers import Integral

import contourpy
import geopandas as gpd
import numpy as np
import shapely
import xarray as xr
from matplotlib.ticker import MaxNLocator

from geokrige import arguments
from geokrige.errors import InputError
from geokrige.geo import labelled
from geokrige.plot.maps import select
from geokrige.predict.layers import check_thresholds


def contours(
    maps: xr.Dataset | xr.DataArray,
    *,
    levels: int | Iterable[float] = 10,
    layer: str = "prediction",
    filled: bool = False,
) -> gpd.GeoDataFrame:
    """Trace a layer's contours, interpolating between cell centres.

    Parameters
    ----------
    maps
        The result of `Model.predict_grid`, or one layer of it.
    levels
        A list of levels, or about how many round ones to choose, up to 100.
    layer
        Which layer.
    filled
        Return the areas below, between and above the levels, instead of lines.

    Returns
    -------
    geopandas.GeoDataFrame
        A line for each contour, with its `level`; or a multi-polygon for each band, with its
        `lower` and `upper` ends.
    """
    data = select(maps, layer)
    values, grid = np.ma.masked_invalid(data.values), labelled.grid_of(data)
    if min(grid.shape) < 2 or not values.count():
        raise InputError("Contours need a layer with values in at least two rows and columns.")
    low, high = float(values.min()), float(values.max())
    if isinstance(levels, Integral):
        if int(levels) > 100:
            raise InputError(f"levels={levels} asks for that many. For one level, give [{levels}].")
        ticks = MaxNLocator(arguments.integer("levels", levels, at_least=1) + 1).tick_values(
            low, high
        )
        levels = [float(f"{tick:.12g}") for tick in ticks if low < tick < high]
    chosen = sorted(check_thresholds(levels, "levels"))
    centres = grid.centres(grid.whole)
    tracer = contourpy.contour_generator(
        centres[..., 0], centres[..., 1], values, line_type="Separate", fill_type="OuterOffset"
    )
    if not filled:
        lines = [
            (level, shapely.LineString(line)) for level in chosen for line in tracer.lines(level)
        ]
        return gpd.GeoDataFrame(lines, columns=["level", "geometry"], crs=grid.crs)
    bands = []
    for lower, upper in pairwise([-np.inf, *chosen, np.inf]):
        rings = [
            np.split(xy, offsets[1:-1])
            for xy, offsets in zip(*tracer.filled(lower, upper), strict=True)
        ]
        if rings:
            shape = shapely.MultiPolygon([(outer, holes) for outer, *holes in rings])
            ends = low if np.isinf(lower) else lower, high if np.isinf(upper) else upper
            bands.append(
                (*ends, shapely.make_valid(shape, method="structure", keep_collapsed=False))
            )
    return gpd.GeoDataFrame(bands, columns=["lower", "upper", "geometry"], crs=grid.crs)
