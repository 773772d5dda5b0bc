"""What NetCDF files and Zarr stores share: the Climate and Forecast (CF) conventions, version 1.8.

Both are written in three steps. xarray writes the small `skeleton` of coordinates and attributes,
`create_arrays` adds an empty array for each layer, and `fill` streams the windows into those.
"""

import json
import re
from collections.abc import Callable, Mapping
from contextlib import closing
from types import EllipsisType
from typing import NamedTuple, Protocol

import numpy as np
import xarray as xr
from pyproj import CRS

from geokrige.engine.compiler import Array
from geokrige.geo import xarray_grids
from geokrige.geo.grid import Grid
from geokrige.io import staging
from geokrige.io.write.lazy_windows import WindowWriter
from geokrige.io.write.stream import MapStream
from geokrige.predict.maps import HISTORY, METADATA, VERSIONS, kind_of, metadata_of

#: The side of a stored chunk, in cells. Larger ones compress better, and are slower to read from.
CHUNK_SIDE = 512
# The closest CF names for projections that pyproj gives none, by the EPSG code of their method.
_CLOSEST_MAPPING_NAMES = {"9809": "stereographic", "1024": "mercator"}
_PARAMETER_NAMES_BY_EPSG_CODE = {
    "8801": "latitude_of_projection_origin",
    "8802": "longitude_of_projection_origin",
    "8805": "scale_factor_at_projection_origin",
    "8806": "false_easting",
    "8807": "false_northing",
}
# What a layer needs of the metadata to be drawn rightly when it is opened alone.
_LAYER_METADATA = (*VERSIONS, "value", "units", "kind", "interval", "thresholds", "style")


class Writable(Protocol):
    """An array on disk, whose axes are (..., row, column)."""

    def __setitem__(self, key: tuple[EllipsisType | slice, ...], values: Array, /) -> None: ...


class CFLayout(NamedTuple):
    """An array on the grid, before it has values."""

    name: str
    #: The length of each dimension, in order.
    sizes: dict[str, int]
    chunks: tuple[int, ...]
    dtype: np.dtype[np.generic]
    attributes: dict[str, object]


#: Makes an empty array in a file or a store.
ArrayFactory = Callable[[CFLayout], Writable]


def storable(maps: MapStream) -> MapStream:
    """The maps north-up, and with names that both formats can hold.

    Layers that are named after classes or parts may have any characters. But a Zarr array is a
    folder, and a NetCDF name has no slash and starts with a letter, a digit or an underscore.
    """
    maps = maps.north_up()
    if kind_of(maps.dataset).is_plain:
        return maps
    names = list(map(str, maps.dataset.data_vars))
    candidates = [re.sub(r"^\W", "_", name) for name in names]
    taken = [*map(str, maps.dataset.coords), xarray_grids.GRID_MAPPING, *xarray_grids.CENTRES]
    return maps.renamed(dict(zip(names, staging.safe_file_names(candidates, taken), strict=True)))


def skeleton(maps: MapStream) -> xr.Dataset:
    """The coordinates and attributes, without the arrays that lie on the grid."""
    dataset = maps.dataset.drop_vars(list(maps.dataset.data_vars)).drop_encoding()
    grid_coordinates = xr.Dataset(coords=xarray_grids.coordinates(maps.grid))
    grid_mapping = grid_coordinates[xarray_grids.GRID_MAPPING].variable
    _complete_grid_mapping(grid_mapping, maps.grid)
    dataset = dataset.assign_coords({xarray_grids.GRID_MAPPING: grid_mapping}).compute().copy()
    for dim, axis_name in zip(maps.axes, ("y", "x"), strict=True):
        if axis_name in grid_coordinates.coords:
            axis = grid_coordinates[axis_name]
            dataset.coords[dim] = (dim, axis.values, axis.attrs)
    for name, coordinate in dataset.coords.items():
        _conform_coordinate(str(name), coordinate)
    defaults = {"Conventions": "CF-1.8", "title": "Map", "history": HISTORY}
    return dataset.reset_coords().assign_attrs(defaults | dataset.attrs)


def _complete_grid_mapping(grid_mapping: xr.Variable, grid: Grid) -> None:
    """Add the attributes that CF or GDAL need to the variable that holds the CRS."""
    grid_mapping.attrs["long_name"] = "coordinate reference system"
    if grid.crs is not None and "grid_mapping_name" not in grid_mapping.attrs:
        grid_mapping.attrs |= _closest_grid_mapping(grid.crs)
    if grid.crs is None and grid.is_rotated:
        # GDAL reads the GeoTransform only where there is also a CRS.
        grid_mapping.attrs[xarray_grids.GRID_MAPPING] = xarray_grids.NO_CRS


def _closest_grid_mapping(crs: CRS) -> dict[str, object]:
    """CF attributes for Web Mercator, which are exact, and for the double stereographic."""
    projection = crs.coordinate_operation
    ellipsoid = crs.ellipsoid
    if projection is None or ellipsoid is None:
        return {}
    name = _CLOSEST_MAPPING_NAMES.get(projection.method_code)
    if name is None:
        return {}
    attributes: dict[str, object] = {"grid_mapping_name": name}
    for parameter in projection.params:
        attributes[_PARAMETER_NAMES_BY_EPSG_CODE[parameter.code]] = parameter.value
    if name == "mercator":
        del attributes["latitude_of_projection_origin"]
        attributes["standard_parallel"] = 0.0
        attributes["earth_radius"] = ellipsoid.semi_major_metre
    else:
        attributes["semi_major_axis"] = ellipsoid.semi_major_metre
        attributes["semi_minor_axis"] = ellipsoid.semi_minor_metre
        attributes["comment"] = (
            "CF has no double stereographic, so this is close. crs_wkt is exact."
        )
    return attributes


def _conform_coordinate(name: str, coordinate: xr.DataArray) -> None:
    """Give a coordinate a name, no fill value, and no integers of 64 bits, which CF-1.8 lacks."""
    coordinate.encoding["_FillValue"] = None
    if "standard_name" not in coordinate.attrs:
        coordinate.attrs.setdefault("long_name", name)
    if coordinate.dtype.kind in "mM":  # durations and dates
        coordinate.encoding["dtype"] = "float64"
    elif coordinate.dtype.kind in "iu" and (abs(coordinate) < 2**31).all():
        coordinate.encoding["dtype"] = "int32"


def create_arrays(
    maps: MapStream, create: ArrayFactory, chunk_shape: tuple[int, int] = (CHUNK_SIDE, CHUNK_SIDE)
) -> dict[str, Writable]:
    """Create each layer's empty array, and write the centres of a rotated grid's cells."""
    grid_chunks = tuple(map(min, chunk_shape, maps.grid.shape))
    coordinate_names = {xarray_grids.GRID_MAPPING, *map(str, maps.dataset.coords)}
    auxiliary_names = coordinate_names - set(maps.dataset.dims)
    if maps.grid.is_rotated:
        _write_cell_centres(maps, create, grid_chunks)
        auxiliary_names |= set(xarray_grids.CENTRES)

    arrays = {}
    for name, layer in maps.dataset.data_vars.items():
        # Coordinates that the dataset lacks were added here, and apply to every layer.
        layer_coordinates = [
            coordinate
            for coordinate in sorted(auxiliary_names)
            if coordinate not in maps.dataset.coords or coordinate in layer.coords
        ]
        layout = CFLayout(
            name=str(name),
            sizes={str(dim): size for dim, size in layer.sizes.items()},
            chunks=(1,) * (layer.ndim - 2) + grid_chunks,
            dtype=maps.dtype,
            attributes=_layer_attributes(layer, layer_coordinates, maps.dtype),
        )
        arrays[layout.name] = create(layout)
    return arrays


def _layer_attributes(
    layer: xr.DataArray, coordinate_names: list[str], dtype: np.dtype[np.generic]
) -> dict[str, object]:
    attributes: dict[str, object] = {"long_name": str(layer.name)}
    for key, value in layer.attrs.items():
        if key not in ("_FillValue", METADATA):
            attributes[str(key)] = value
    if "flag_values" in attributes:  # CF asks for the variable's own type
        attributes["flag_values"] = np.array(attributes["flag_values"], dtype, ndmin=1)
    metadata = metadata_of(layer)
    if metadata.get("kind"):
        needed = {key: metadata[key] for key in _LAYER_METADATA if key in metadata}
        attributes[METADATA] = json.dumps(needed)
    attributes["grid_mapping"] = xarray_grids.GRID_MAPPING
    attributes["coordinates"] = " ".join(coordinate_names)
    return attributes


def _write_cell_centres(maps: MapStream, create: ArrayFactory, chunks: tuple[int, ...]) -> None:
    """Write x and y as (row, column) arrays, since on a rotated grid each varies both ways."""
    sizes = dict(zip(map(str, maps.axes), maps.grid.shape, strict=True))
    coordinates = xarray_grids.coordinates(maps.grid)
    for axis, name in enumerate(xarray_grids.CENTRES):
        array = create(CFLayout(name, sizes, chunks, np.dtype(float), coordinates[name].attrs))
        for window in maps.grid.tiles(*chunks):
            array[..., *window] = maps.grid.centres(window)[..., axis]


def fill(
    maps: MapStream,
    arrays: Mapping[str, Writable],
    show_progress: bool | str,
    window_writer: WindowWriter | None = None,
) -> None:
    """Write every window that `window_writer` has not."""
    with closing(maps.windows(show_progress, window_writer)) as windows:
        for window, layers in windows:
            for name, values in layers.items():
                arrays[name][..., *window] = values


def fills_whole_chunks(window_sides: tuple[int, ...]) -> bool:
    """Whether windows of these lengths along one axis meet only on the edges of chunks."""
    return all(side % CHUNK_SIDE == 0 for side in window_sides[:-1])
