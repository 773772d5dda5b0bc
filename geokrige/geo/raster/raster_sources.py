"""Opening a raster, be it a file, a member of an archive or an array, and reading its bands.

`is_raster`, `rasters_inside` and `parts` find out what a name holds. `RasterFile` and `ArrayBand`
then read it. Both have a `grid`, and a `reader` that gives a `Reader` for use in one thread.
"""

import math
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TypeAlias, TypeVar

import numpy as np
import rasterio
import xarray as xr
from rasterio.enums import ColorInterp
from rasterio.errors import NotGeoreferencedWarning, RasterioIOError
from rasterio.io import DatasetReader, DatasetReaderBase

from geokrige import memory
from geokrige.engine.compiler import Array
from geokrige.errors import FileError, InputError, InputTypeError, MissingFileError
from geokrige.geo import crs as crss
from geokrige.geo import dataset_names, vector_files, xarray_grids
from geokrige.geo.grid import Grid, Window
from geokrige.geo.raster import netcdf_copies
from geokrige.geo.sources import PathLike, RasterSource

Source = TypeVar("Source")
#: Reads some bands, counted from 1, as floats (band, row, column). No-data is NaN, and scale and
#: offset are applied.
Reader: TypeAlias = Callable[[Sequence[int], Window], Array]

_RASTER_SUFFIXES = {
    *(".tif", ".tiff", ".img", ".asc", ".vrt", ".nc", ".nc4", ".grd", ".sdat", ".rst", ".adf"),
    *(".bil", ".bsq", ".bip", ".flt", ".jp2", ".hgt", ".dem", ".ers", ".grib", ".grb", ".grb2"),
}
# These may as well be vector layers, notes or previews, so they must be opened to tell.
_AMBIGUOUS_SUFFIXES = {
    *(".gpkg", ".gdb", ".zarr", ".dat", ".envi", ".txt", ".png", ".jpg", ".h5", ".map"),
}
# These folders are each one dataset, and not a folder of rasters.
_FOLDER_DATASET_SUFFIXES = (".zarr", ".gdb")
# These formats are parsed or indexed whenever they are opened.
_SLOW_TO_OPEN_DRIVERS = ("AAIGrid", "XYZ", "GRIB")
_MOST_NAMES_IN_ERROR = 20
# GDAL opens a table of points as a raster if they are in rows. Up to so many are likelier corners.
_MOST_CORNERS = 8
# A raster that is fetched from a cluster may take this share of memory. The map needs the rest.
_FETCHED_MEMORY_SHARE = 1 / 4


def is_raster(source: object) -> bool:
    """Whether this is a raster object, or the name of something that holds rasters.

    A folder or an archive that has vector layers too counts as a vector source.
    """
    if not isinstance(source, str | os.PathLike):
        return isinstance(source, xr.DataArray | xr.Dataset | DatasetReaderBase)
    name = dataset_names.for_gdal(source)
    if rasters_inside(name):
        return not vector_files.has_layers_inside(name)
    try:
        with _inspect(name) as dataset:
            return bool(dataset.count or dataset.subdatasets)
    except FileError:
        # A missing or damaged raster counts as one, so that the error that follows is a raster's.
        if dataset_names.suffix(name) in _RASTER_SUFFIXES:
            return True
        name_parts = dataset_names.split(name)
        return name_parts is not None and name_parts.file.suffix in _RASTER_SUFFIXES


def is_grid_of_cells(source: PathLike) -> bool:
    """Whether a text file or an archive is a raster, and not a few corners on a lattice."""
    if not is_raster(source):
        return False
    name = dataset_names.for_gdal(source)
    if rasters_inside(name):
        return True
    with _inspect(name) as dataset:
        return dataset.driver != "XYZ" or int((dataset.read_masks(1) > 0).sum()) > _MOST_CORNERS


def rasters_inside(name: str) -> list[str]:
    """The rasters in a folder or an archive, without their side files, previews and notes."""
    if dataset_names.suffix(name) in _FOLDER_DATASET_SUFFIXES:
        return []
    members = [dataset_names.for_gdal(member) for member in dataset_names.contents(name)]
    # If the folder is itself an ArcInfo grid, its other files are parts of that.
    header = f"{name}/{dataset_names.ARCINFO_HEADER}".lower()
    headers = [member for member in members if member.lower() == header]
    return headers or [member for member in members if _is_raster_member(member)]


def _is_raster_member(name: str) -> bool:
    suffix = dataset_names.suffix(name)
    return suffix in _RASTER_SUFFIXES or (suffix in _AMBIGUOUS_SUFFIXES and _is_georeferenced(name))


def _is_georeferenced(name: str) -> bool:
    """Whether it opens as a raster with a place on the map, or as a file of several variables."""
    try:
        with _inspect(name) as dataset:
            is_table_of_points = dataset.driver == "XYZ"
            has_place = not dataset.transform.is_identity and not is_table_of_points
            return has_place or bool(dataset.subdatasets)
    except FileError:
        return False


def parts(source: PathLike) -> dict[str, str]:
    """GDAL's names for the rasters in a folder or an archive, or a file's variables, by title.

    A file that is one raster has no parts.
    """
    name = dataset_names.for_gdal(source)
    members = rasters_inside(name)
    if not members:
        return _variables(name)
    stems = [dataset_names.stem(member) for member in members]
    members_by_title = {}
    for stem, member in zip(stems, members, strict=True):
        title = stem if stems.count(stem) == 1 else member.removeprefix(f"{name}/")
        members_by_title[title] = member
    return members_by_title


def _variables(name: str) -> dict[str, str]:
    """GDAL's names for the maps among a file's subdatasets, by title."""
    with _inspect(name) as dataset:
        # Unlike `subdatasets`, the tags keep the quotes that a path with a colon needs.
        tags = {} if dataset.count else dataset.tags(ns="SUBDATASETS")
    variables = [
        netcdf_copies.original_name(value) for key, value in tags.items() if key.endswith("_NAME")
    ]

    # Coordinates, and the bounds of cells and times, are listed too. Their shapes give them away:
    # bounds are two wide, and coordinates are not georeferenced.
    shapes = {variable: _shape_of(variable) for variable in variables}
    map_shapes = {
        shape
        for variable, shape in shapes.items()
        if shape and min(shape) > 2 and _is_georeferenced(variable)
    }
    maps = [variable for variable in variables if shapes[variable] in map_shapes]
    return {_variable_title(variable): variable for variable in maps or variables}


def _variable_title(name: str) -> str:
    """The last part of a name such as NETCDF:"rain.nc":total."""
    return name.split(":")[-1].strip('/"')


def _shape_of(name: str) -> tuple[int, int] | None:
    """A raster's rows and columns; None if it cannot be opened."""
    try:
        with _inspect(name) as dataset:
            return dataset.height, dataset.width
    except FileError:
        return None


def several_rasters_error(source: object, names: Sequence[object]) -> InputError:
    """The error for a source that should be one raster, but holds those of these names."""
    return InputError(
        f"{source} holds several rasters. Name one of {names[:_MOST_NAMES_IN_ERROR]}."
    )


def _only_raster(source: PathLike) -> str:
    """GDAL's name for the one raster that a source holds, at any depth."""
    names = list(parts(source).values())
    if len(names) > 1:
        raise several_rasters_error(source, names)
    return _only_raster(names[0]) if names else dataset_names.for_gdal(source)


def open_dataset(name: str) -> DatasetReader:
    """Open what `dataset_names.for_gdal` named."""
    try:
        return rasterio.open(netcdf_copies.usable_name(name))
    except RasterioIOError as error:
        if dataset_names.split(name) is None and not dataset_names.is_remote_or_in_memory(name):
            raise MissingFileError(f"There is no file {name}. Check the path.") from None
        raise FileError(f"{name} cannot be read as a raster: {error}") from None


@contextmanager
def _inspect(name: str) -> Iterator[DatasetReader]:
    """Open a dataset to see what it is, with no warning if it is not georeferenced."""
    with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
        dataset = open_dataset(name)
    with dataset:
        yield dataset


def _dataset_grid(dataset: DatasetReader) -> Grid:
    if not dataset.count:
        raise InputError(
            f"{dataset.name} holds several rasters. Name one of {dataset.subdatasets}."
        )
    if dataset.transform.is_identity and not dataset.crs:
        raise InputError(f"{dataset.name} is not georeferenced. Give it a transform and a CRS.")
    crs = crss.parse(dataset.crs.to_wkt() if dataset.crs else None)
    grid = Grid(dataset.shape, dataset.transform, crs)
    return xarray_grids.with_implied_crs(grid, dataset.tags().items())


def grid_of(source: RasterSource) -> Grid:
    """The grid of a raster, or that which all the rasters in a file share."""
    if isinstance(source, str | os.PathLike):
        grids = [grid_of(part) for part in parts(source).values()]
        if grids and grids.count(grids[0]) == len(grids):
            return grids[0]
        return RasterFile(source).grid  # which refuses a source that has several rasters
    if isinstance(source, xr.DataArray | xr.Dataset):
        return xarray_grids.grid_of(source)
    if isinstance(source, DatasetReaderBase):
        return _dataset_grid(source)
    raise InputTypeError(
        f"Expected a raster (a path, an open dataset or a DataArray), not {type(source).__name__}."
    )


def portable(source: Source) -> Source | Path | xr.DataArray | xr.Dataset:
    """A source that another process can read: an open file's path, or else its pixels."""
    if isinstance(source, xr.DataArray | xr.Dataset):
        return _fetch_if_persisted(source)
    if not isinstance(source, DatasetReaderBase):
        return source
    # A dataset that is being written, or is warped as it is read, is not what its file holds.
    if type(source) is DatasetReader and os.path.isfile(source.name):
        return Path(source.name).absolute()
    if source.closed or source.mode == "w":
        raise InputError(f"The raster {source.name} is not open for reading. Give its path.")
    grid = _dataset_grid(source)
    pixels = _read_dataset(source, source.indexes, grid.whole)
    attributes = {"long_name": source.descriptions}
    return xr.DataArray(
        pixels, xarray_grids.coordinates(grid), ("band", "y", "x"), attrs=attributes
    )


def _fetch_if_persisted(data: xr.DataArray | xr.Dataset) -> xr.DataArray | xr.Dataset:
    """Fetch an array that is persisted on a cluster, as a tile's task cannot wait for others."""
    if "distributed" not in sys.modules or data.__dask_graph__() is None:
        return data
    from distributed import futures_of

    futures = futures_of(data)
    if not futures:
        return data
    most_bytes = memory.tightest_limit().size * _FETCHED_MEMORY_SHARE
    if data.nbytes > most_bytes:
        raise InputError(
            f"A raster that is persisted on a cluster is fetched whole, but this one has "
            f"{data.nbytes / 1e9:,.1f} GB, and the limit is {most_bytes / 1e9:,.1f} GB. Give its "
            "path, or the array without .persist(), which are read a window at a time."
        )
    return data.compute(scheduler=futures[0].client)


def _read_dataset(dataset: DatasetReader, bands: Sequence[int], window: Window) -> Array:
    """The `Reader` of an open dataset."""
    try:
        # One read gives one type, but the bands of a virtual stack may differ.
        if len({dataset.dtypes[band - 1] for band in bands}) > 1:
            return np.concatenate([_read_dataset(dataset, [band], window) for band in bands])
        ranges = tuple((span.start, span.stop) for span in window)
        stored = dataset.read(list(bands), window=ranges, masked=True)
    except RasterioIOError as error:
        raise FileError(f"{dataset.name} is damaged: {error.__cause__ or error}") from None
    pixels = stored.data.astype(float)
    np.copyto(pixels, np.nan, where=stored.mask)
    band_indices = np.array(bands) - 1
    scales = np.array(dataset.scales)[band_indices, None, None]
    offsets = np.array(dataset.offsets)[band_indices, None, None]
    return _apply_scale(pixels, scales, offsets)


def _apply_scale(pixels: Array, scale: Array | float, offset: Array | float) -> Array:
    """The values that packed pixels stand for: pixel × scale + offset."""
    if np.all(scale == 1) and np.all(offset == 0):
        return pixels
    with np.errstate(over="ignore"):  # an undeclared code for no data may be the largest float
        return pixels * scale + offset


class RasterFile:
    """A raster that GDAL reads. It can be pickled, and read from several threads.

    Two with the same name are equal, so that their bands can share a read.
    """

    def __init__(self, source: PathLike) -> None:
        self._idle_handles: list[DatasetReader] = []  # `__del__` needs it even if opening fails
        #: The name by which GDAL opens it.
        self.name = _only_raster(source)
        with _inspect(self.name) as dataset:
            self.grid = _dataset_grid(dataset)
            #: The number of bands, with any of opacity.
            self.count: int = dataset.count
            has_opacity = dataset.count > 1 and dataset.colorinterp[-1] is ColorInterp.alpha
            descriptions = dataset.descriptions[:-1] if has_opacity else dataset.descriptions
            #: Each band's name, or "". A last band of opacity is a mask, and is left out.
            self.titles: list[str] = [description or "" for description in descriptions]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RasterFile) and other.name == self.name

    def __hash__(self) -> int:
        return hash(self.name)

    def __del__(self) -> None:
        for dataset in self._idle_handles:
            dataset.close()

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_idle_handles": []}

    @contextmanager
    def reader(self) -> Iterator[Reader]:
        """A reader with a handle of its own, which is kept if opening another would be slow."""
        try:
            dataset = self._idle_handles.pop()  # this is atomic, so it needs no lock
        except IndexError:
            dataset = open_dataset(self.name)
        try:
            yield partial(_read_dataset, dataset)
        finally:
            if "/vsi" in self.name or dataset.driver in _SLOW_TO_OPEN_DRIVERS:
                self._idle_handles.append(dataset)
            else:  # on Windows, an open file cannot be replaced
                dataset.close()


class ArrayBand:
    """One band of a DataArray. Bands count from 1, through all its dimensions but y and x."""

    def __init__(self, data: xr.DataArray, band: int) -> None:
        self.grid = xarray_grids.grid_of(data)
        data = data.transpose(..., *xarray_grids.axes_of(data))
        if data.ndim > 2:
            data = data[np.unravel_index(band - 1, data.shape[:-2])]
        # Where bands differ in scale or offset, rioxarray lists those of all the file's bands.
        for list_key, cf_key in ("scales", "scale_factor"), ("offsets", "add_offset"):
            if list_key in data.attrs:
                number_in_file = int(data["band"]) if "band" in data.coords else band
                data = data.assign_attrs({cf_key: data.attrs[list_key][number_in_file - 1]})
        #: (row, column)
        self._data = data

    @contextmanager
    def reader(self) -> Iterator[Reader]:
        """A reader of this one band, whichever bands it is asked for."""
        yield lambda bands, window: self._read(window)[None]

    def _read(self, window: Window) -> Array:
        attributes = self._data.attrs
        # This may run within a Dask task, which must not wait for other tasks.
        stored = self._data.variable[window].compute(scheduler="synchronous").values
        pixels = stored.astype(float)
        for key in ("_FillValue", "missing_value", "nodata"):
            if attributes.get(key) is not None:
                with np.errstate(over="ignore", invalid="ignore"):
                    codes = np.asarray(attributes[key]).astype(stored.dtype)
                    pixels[np.isin(stored, codes)] = np.nan
        scale = attributes.get("scale_factor", 1)
        offset = attributes.get("add_offset", 0)
        return _apply_scale(pixels, scale, offset)


def band_titles(data: xr.DataArray) -> list[str]:
    """The name of each band of an array, or "" where it has none."""
    band_dimensions = [name for name in data.dims if name not in xarray_grids.axes_of(data)]
    band_count = math.prod(data.sizes[name] for name in band_dimensions)

    # If the bands run along one dimension, its labels name them, unless they are mere numbers.
    varying = [name for name in band_dimensions if data.sizes[name] > 1] or band_dimensions
    if len(varying) == 1:
        labels = data[varying[0]].to_index()
        if labels.dtype.kind not in "iuf":
            return list(labels.astype(str))

    long_name = data.attrs.get("long_name")
    if isinstance(long_name, tuple | list):  # rioxarray keeps all the file's, even after slicing
        numbers = data["band"].values.ravel() if "band" in data.coords else range(1, band_count + 1)
        if len(numbers) == band_count and set(numbers) <= set(range(1, len(long_name) + 1)):
            return [long_name[int(number) - 1] or "" for number in numbers]
    if band_count == 1 and isinstance(long_name, str):
        return [long_name]
    return [""] * band_count
