"""Finding a layer among the bands of a written map, and reading what the file has of it."""

import math
import re
from collections.abc import Hashable

import rasterio
import xarray as xr

from geokrige.errors import InputError
from geokrige.geo import crs as crss
from geokrige.geo import xarray_grids
from geokrige.geo.grid import Grid
from geokrige.geo.raster import stacks
from geokrige.geo.raster.raster_sources import RasterFile, open_dataset
from geokrige.geo.sources import PathLike
from geokrige.io.layer_roles import kind_in
from geokrige.wording import suggestion

# The end of the name of a cube's band, such as "_depth=0.3".
_LEVEL_ENDING = re.compile(r"_([^_]*=.*)$")
# Layers that may hold codes or angles must be known whatever follows, such as "_depth_m=0.3".
_CODED_LAYER = re.compile(r"(prediction|texture)_")


def find_band(source: xr.Dataset | xr.DataArray | PathLike, layer: str) -> stacks.Band:
    """The band with this title, or with this number from 1.

    A lone band serves as "prediction", and so does a composition's first part.
    """
    bands_by_title = {band.title: band for band in stacks.all_bands(source)}
    bands = list(bands_by_title.values())
    if layer in bands_by_title:
        return bands_by_title[layer]
    if str(layer).isdecimal() and 1 <= int(layer) <= len(bands):
        return bands[int(layer) - 1]
    if layer == "prediction":
        if len(bands) == 1:
            return bands[0]
        _name, attributes = describe(bands[0])
        if first_part := bands_by_title.get(kind_in(attributes).first_layer):
            return first_part
    raise InputError(f'The map has no layer "{layer}". {suggestion(layer, bands_by_title)}')


def describe(band: stacks.Band) -> tuple[str, dict[Hashable, object]]:
    """The name and the attributes of a band's layer. A GeoTIFF's level joins the `long_name`."""
    if not isinstance(band.raster, RasterFile):
        return _layer_of(band.title), dict(band.raster.attrs)
    with open_dataset(band.raster.name) as raster:
        tags = raster.tags() | raster.tags(band.number)
        attributes: dict[Hashable, object] = {"units": raster.units[band.number - 1], **tags}
    name = tags.get("NETCDF_VARNAME") or band.title or f"band {band.number}"
    level = _LEVEL_ENDING.search(name)
    if meaning := tags.get("meaning"):
        attributes["long_name"] = f"at {level[1]}, {meaning}" if level else meaning
    return _layer_of(name), attributes


def read_reduced(path: PathLike, number: int, longest_side: int) -> xr.DataArray:
    """A GeoTIFF's band, from 1, as (row, column). If it has a longer side, from its overviews."""
    with rasterio.open(path) as raster:
        shrinkage = max(max(raster.shape) / longest_side, 1)
        height, width = (math.ceil(round(side / shrinkage, 6)) for side in raster.shape)
        grid = Grid(raster.shape, raster.transform, crss.parse(raster.crs)).resampled(height, width)
        values = raster.read(number, out_shape=grid.shape)
        coords = xarray_grids.coordinates(grid)
        return xr.DataArray(
            values, coords, ("y", "x"), raster.descriptions[number - 1], raster.tags()
        )


def read_to_draw(path: PathLike, layer: str, longest_side: int) -> xr.DataArray:
    """A layer of a GeoTIFF that geokrige wrote, with the name and attributes that it had."""
    band = find_band(path, layer)
    name, attributes = describe(band)
    if not isinstance(band.raster, RasterFile) or "geokrige" not in attributes:
        raise InputError(
            f"{path} is not a GeoTIFF that geokrige wrote. Open it with xarray or rioxarray, and "
            "draw that."
        )
    values = read_reduced(band.raster.name, band.number, longest_side)
    return values.rename(name).assign_attrs(attributes)


def _layer_of(band_name: str) -> str:
    coded = _CODED_LAYER.match(band_name)
    return coded[1] if coded else _LEVEL_ENDING.sub("", band_name)
