"""One layer of a map as plain values, whether the map is in memory, lazy or in a file."""

import math
import os
from typing import NamedTuple

import xarray as xr

from geokrige import memory
from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.geo.grid import Grid
from geokrige.geo.raster.point_sampling import Raster
from geokrige.geo.raster.raster_sources import band_titles
from geokrige.geo.sources import PathLike
from geokrige.io import written_bands
from geokrige.io.layer_roles import Attributes, Role, labels_by_code, role_of
from geokrige.io.map_layers import select_layer
from geokrige.survey.class_columns import Label
from geokrige.wording import worded

# An allowance for a cell's value, and for the working arrays that tracing and classing need.
_BYTES_PER_CELL = 64


class LayerValues(NamedTuple):
    #: (row, column), with NaN for no data.
    values: Array
    grid: Grid
    #: What each code stands for, if they are classes.
    labels: dict[int, Label]


def read_layer(maps: xr.Dataset | xr.DataArray | PathLike, layer: str) -> LayerValues:
    """Read a layer to trace. Directions are refused."""
    if isinstance(maps, xr.Dataset) and "band_data" in maps and layer not in maps:
        maps = maps["band_data"]  # as xarray opens a GeoTIFF
    if isinstance(maps, str | os.PathLike) or _is_band_stack(maps):
        band = written_bands.find_band(maps, layer)
        name, attributes = written_bands.describe(band)
        _refuse_directions(name, attributes)
        raster = Raster(band)
    else:
        selected = select_layer(maps, layer)
        attributes = selected.attrs
        is_from_geotiff = selected.name in (None, "band_data")  # as rioxarray opens a lone band
        name = str(attributes.get("long_name") if is_from_geotiff else selected.name)
        _refuse_directions(name, attributes)
        _require_memory(selected.size)  # before a lazy layer is computed
        raster = Raster(selected.compute())
    _require_memory(math.prod(raster.grid.shape))
    with raster.pixels.reader() as read:
        (values,) = read([raster.band], raster.grid.whole)
    values = raster.blank_nodata(values)
    return LayerValues(values, raster.grid, labels_by_code(name, attributes, values))


def _refuse_directions(name: str, attributes: Attributes) -> None:
    if role_of(name, attributes) is Role.DIRECTIONS:
        raise InputError(
            "Directions have no zones or contours: they come round again, so a false edge would "
            'run wherever they pass through 0. Trace the layer "half_width", or find the mean '
            "direction in your own polygons with "
            + worded(
                python="zonal_stats.",
                command="geokrige zonal.",
                job="[zonal].",
                qgis="the zonal statistics.",
            )
        )


def _is_band_stack(maps: object) -> bool:
    return isinstance(maps, xr.DataArray) and "band" in maps.dims and len(band_titles(maps)) > 1


def _require_memory(cell_count: int) -> None:
    memory.require(
        _BYTES_PER_CELL * cell_count,
        f"Making polygons or lines of {cell_count:,} cells",
        "Use a coarser resolution, or a part of the map.",
    )
