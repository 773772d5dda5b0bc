"""Reading one band of a raster at points, a window at a time."""

import math
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np
import rasterio
import xarray as xr
from pyproj import CRS
from rasterio.errors import NotGeoreferencedWarning, RasterioIOError
from rasterio.io import DatasetReader

from geokrige.engine.compiler import Array
from geokrige.errors import FileError, InputError, InputTypeError, MissingFileError
from geokrige.geo import crs as crss
from geokrige.geo import labelled
from geokrige.geo.grid import Grid, Window
from geokrige.geo.sources import RasterSource

_BLOCK = 2048  # the most rows or columns read at once
Source = TypeVar("Source")


def is_raster(source: object) -> bool:
    """Whether this is a raster object, or the path of a file that GDAL opens as a raster."""
    if isinstance(source, str | os.PathLike):
        try:
            with _opened(os.fspath(source)) as dataset:
                return bool(dataset.count or dataset.subdatasets)
        except FileError:
            return False
    return isinstance(source, xr.DataArray | xr.Dataset | rasterio.io.DatasetReaderBase)


def _open(path: str) -> DatasetReader:
    try:
        return rasterio.open(path)
    except RasterioIOError as error:
        if not os.path.exists(path) and not path.startswith("/vsi") and "://" not in path:
            raise MissingFileError(f"There is no file {path}. Check the path.") from None
        raise FileError(f"{path} cannot be read as a raster: {error}") from None


@contextmanager
def _opened(path: str) -> Iterator[DatasetReader]:
    with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
        dataset = _open(path)
    with dataset:
        yield dataset


def _grid(dataset: DatasetReader) -> Grid:
    if not dataset.count:
        raise InputError(
            f"{dataset.name} holds several rasters. Name one of {dataset.subdatasets}."
        )
    if dataset.transform.is_identity and not dataset.crs:
        raise InputError(f"{dataset.name} is not georeferenced. Give it a transform and a CRS.")
    return Grid(
        dataset.shape, dataset.transform, crss.parse(dataset.crs.to_wkt() if dataset.crs else None)
    )


def grid_of(source: RasterSource) -> Grid:
    """The grid of a raster's path, an open dataset or an xarray object."""
    if isinstance(source, str | os.PathLike):
        with _opened(os.fspath(source)) as dataset:
            return _grid(dataset)
    if isinstance(source, xr.DataArray | xr.Dataset):
        return labelled.grid_of(source)
    if isinstance(source, rasterio.io.DatasetReaderBase):
        return _grid(source)
    raise InputTypeError(
        f"Expected a raster (a path, an open dataset or a DataArray), not {type(source).__name__}."
    )


def portable(source: Source) -> Source | Path | xr.DataArray:
    """An open file's path, or its pixels if it has none; any other source as it is."""
    if not isinstance(source, rasterio.io.DatasetReaderBase):
        return source
    if type(source) is DatasetReader and os.path.isfile(source.name):
        return Path(source.name).absolute()
    if source.closed or source.mode == "w":
        raise InputError(f"The raster {source.name} is not open for reading. Give its path.")
    grid = _grid(source)
    pixels = [_read_dataset(source, band, grid.whole) for band in source.indexes]
    return xr.DataArray(np.stack(pixels), labelled.coordinates(grid), ("band", "y", "x"))


def _read_dataset(dataset: DatasetReader, band: int, window: Window) -> Array:
    try:
        ranges = tuple((part.start, part.stop) for part in window)
        pixels = dataset.read(band, window=ranges, masked=True)
    except RasterioIOError as error:
        raise FileError(f"{dataset.name} is damaged: {error.__cause__ or error}") from None
    return (
        pixels.astype(float).filled(np.nan) * dataset.scales[band - 1] + dataset.offsets[band - 1]
    )


def _read_file(path: str, band: int, window: Window) -> Array:
    with _open(path) as dataset:  # a handle cannot be shared by threads, and opening one is cheap
        return _read_dataset(dataset, band, window)


def _read_array(data: xr.DataArray, window: Window) -> Array:
    part = data.variable[window]
    raw = part.compute(scheduler="synchronous").values
    pixels = raw.astype(float)
    for key in ("_FillValue", "missing_value", "nodata"):
        if data.attrs.get(key) is not None:
            pixels[raw == np.asarray(data.attrs[key]).astype(raw.dtype)] = np.nan
    return pixels * data.attrs.get("scale_factor", 1) + data.attrs.get("add_offset", 0)


class Raster:
    """One band, with no-data as NaN and scale and offset applied. It can be pickled."""

    def __init__(self, source: RasterSource, band: int = 1, resampling: str = "nearest") -> None:
        source = portable(source)
        if isinstance(source, xr.Dataset):
            raise InputTypeError(
                f"Choose one of the dataset's variables: {list(source.data_vars)}."
            )
        self.grid, self._resampling = grid_of(source), resampling
        self._read: Callable[[Window], Array]
        if isinstance(source, xr.DataArray):
            data = source.transpose(..., *labelled.axes_of(source))
            bands = math.prod(data.shape[:-2])
            index = np.unravel_index(min(band, bands) - 1, data.shape[:-2]) if data.ndim > 2 else ()
            data = data[index]
            for each, one in ("scales", "scale_factor"), ("offsets", "add_offset"):
                if each in data.attrs:  # rioxarray's form for bands that differ
                    number = int(data["band"]) if "band" in data.coords else band
                    data = data.assign_attrs({one: data.attrs[each][number - 1]})
            self._read = partial(_read_array, data)
        else:
            path = os.path.abspath(source) if os.path.exists(source) else os.fspath(source)
            with _opened(path) as dataset:
                bands = dataset.count
            self._read = partial(_read_file, path, band)
        if band > bands:
            raise InputError(f"band={band}, but the raster has only {bands}.")

    @property
    def crs(self) -> CRS | None:
        return self.grid.crs

    def sample(self, xy: Array, crs: CRS | None) -> Array:
        """The values at points; NaN outside the raster and at no-data."""
        xy = crss.convert(xy, crs, self.crs)
        if self.crs is not None and self.crs.is_geographic:
            west, _, east, _ = self.grid.bounds
            with np.errstate(invalid="ignore"):
                turns = np.where((xy[:, 0] < west) | (xy[:, 0] > east), (xy[:, 0] - west) // 360, 0)
                xy = np.column_stack([xy[:, 0] - 360 * turns, xy[:, 1]])
        rows, columns = self.grid.positions(xy)
        height, width = self.grid.shape
        within = (abs(rows - height / 2) <= height / 2 + 1e-7) & (
            abs(columns - width / 2) <= width / 2 + 1e-7
        )
        out, inside = np.full(len(xy), np.nan), np.flatnonzero(within)
        rows, columns = rows[inside], columns[inside]
        if len(inside) and max(np.ptp(rows), np.ptp(columns)) < _BLOCK:
            out[inside] = self._sample_block(rows, columns)
        elif len(inside):
            blocks = rows // _BLOCK * (width + 2) + columns // _BLOCK
            order = np.argsort(blocks)
            for part in np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1):
                out[inside[part]] = self._sample_block(rows[part], columns[part])
        out[np.isinf(out)] = np.nan
        return out

    def _sample_block(self, rows: Array, columns: Array) -> Array:
        top, left = max(int(rows.min()) - 1, 0), max(int(columns.min()) - 1, 0)
        bottom = min(int(rows.max()) + 2, self.grid.shape[0])
        right = min(int(columns.max()) + 2, self.grid.shape[1])
        pixels = self._read((slice(top, bottom), slice(left, right)))

        def at(row: Array, column: Array) -> Array:
            row, column = np.clip(row, top, bottom - 1), np.clip(column, left, right - 1)
            return pixels[row.astype(np.intp) - top, column.astype(np.intp) - left]

        # A point on an edge belongs to the cell south or east of it, however the file is stored.
        down, across = (
            -math.copysign(1e-7, self.grid.transform.e),
            math.copysign(1e-7, self.grid.transform.a),
        )
        nearest = at(np.floor(rows + down), np.floor(columns + across))
        if self._resampling == "nearest":
            return nearest
        total, weights = np.zeros(len(rows)), np.zeros(len(rows))
        for row in np.floor(rows - 0.5), np.floor(rows - 0.5) + 1:
            for column in np.floor(columns - 0.5), np.floor(columns - 0.5) + 1:
                values = at(row, column)
                weight = (1 - abs(rows - 0.5 - row)) * (1 - abs(columns - 0.5 - column))
                total += np.where(np.isfinite(values), values, 0) * weight
                weights += np.isfinite(values) * weight
        return np.divide(total, weights, out=nearest, where=np.isfinite(nearest))
