"""Taking one flat layer from a set of maps, as figures, zones and the report all must."""

import math
from typing import TypeVar, cast

import geopandas as gpd
import numpy as np
import xarray as xr

from geokrige.errors import InputError, InputTypeError
from geokrige.geo import tracing, xarray_grids
from geokrige.predict.maps import kind_of
from geokrige.survey import levels
from geokrige.wording import suggestion, worded

#: The most cells along a side of a map that a report shows and judges: about one for each pixel.
REPORT_SIDE = 1000

_Maps = TypeVar("_Maps", bound=xr.Dataset | xr.DataArray)


def select_layer(maps: xr.Dataset | xr.DataArray, name: str) -> xr.DataArray:
    """One layer, as (row, column). A `DataArray` is taken as that layer, whatever its name.

    A composition has no "prediction", which is every default, so that stands for its first layer.
    """
    if not isinstance(maps, xr.Dataset | xr.DataArray):
        raise InputTypeError(f"This needs the result of predict_grid, not {type(maps).__name__}.")
    if isinstance(maps, xr.Dataset) and name not in maps.data_vars:
        if name != "prediction" or kind_of(maps).first_layer == name or not maps.data_vars:
            raise InputError(f'The maps have no layer "{name}". {suggestion(name, maps.data_vars)}')
        name = str(next(iter(maps.data_vars)))
    layer = maps[name] if isinstance(maps, xr.Dataset) else maps
    map_axes = xarray_grids.axes_of(layer)
    single_dims = [dim for dim in layer.dims if dim not in map_axes and layer.sizes[dim] == 1]
    layer = layer.squeeze(single_dims)

    level_dim = levels.dimension_of(layer)
    if level_dim is not None:
        raise InputError(
            f"This needs one level, but the maps have {layer.sizes[level_dim]:,}. "
            + worded(
                python=f"Choose one with .sel({level_dim}=...), or draw several with "
                "gk.plot.slices.",
                command="Choose one with --level.",
                job='Give one in "levels", under [grid].',
                qgis="Make the map first, and then choose one of its bands.",
            )
        )
    if layer.ndim != 2:
        raise InputError(
            "Choose one realization first, "
            + worded(
                python="with .isel(realization=0).",
                command="as a band of the realizations' GeoTIFF.",
            )
        )
    return layer.transpose(*map_axes)


def thin(maps: _Maps, longest_side: int) -> _Maps:
    """Every n-th row and column, so that no side has more than so many cells."""
    step = math.ceil(max(xarray_grids.grid_of(maps).shape) / longest_side)
    every_step = dict.fromkeys(xarray_grids.axes_of(maps), slice(None, None, step))
    return cast(_Maps, maps.isel(every_step))


def level_labels(layer: xr.DataArray) -> list[str]:
    """The level of a cube's slice in words, as in ["depth 0.3 m"]. It is empty for a flat map."""
    labels = []
    for dim in levels.DIMENSIONS:
        if dim not in layer.coords or layer[dim].ndim:  # a slice keeps its level as a scalar
            continue
        level = layer[dim]
        is_date = level.dtype.kind == "M"
        name = "" if is_date else level.attrs.get("long_name", level.name)
        unit = level.attrs.get("units") or level.attrs.get("time_zone", "")
        labels.append(f"{name} {levels.label(level.values[()])} {unit}".strip())
    return labels


def footprint(layer: xr.DataArray) -> gpd.GeoSeries:
    """The cells of a (row, column) layer that have a value, as one shape in the layer's CRS."""
    grid = xarray_grids.grid_of(layer)
    shape = tracing.outline_of_cells(np.isfinite(layer.values), grid.transform)
    return gpd.GeoSeries([shape], crs=grid.crs)
