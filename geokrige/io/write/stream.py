"""Maps as a stream of windows, each computed once for all layers.

A *layer* is a variable of the dataset, such as "prediction". Its axes are (..., row, column), where
the leading ones are a cube's levels or a simulation's realizations. A *band* is one (row, column)
slice of a layer, and a *window* is a rectangle of rows and columns.
"""

import copy
import json
import math
from collections.abc import Generator, Hashable, Mapping
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from affine import Affine

from geokrige import progress
from geokrige.engine.compiler import Array
from geokrige.errors import InputError, InputTypeError
from geokrige.geo import xarray_grids
from geokrige.io.color_scales import ColorScale, scale_for
from geokrige.io.symbology import legend_title, thinning_slices
from geokrige.io.write.lazy_windows import (
    WindowValues,
    WindowWriter,
    as_contiguous,
    compute_windows,
)
from geokrige.predict.maps import METADATA, metadata_of
from geokrige.predict.tiles import chunk_shape
from geokrige.survey import levels
from geokrige.warning_records import (
    Incidents,
    WarningRecord,
    recording,
    stored_warnings,
    warn_of_incidents,
    warnings_from,
)


class OutputBand(NamedTuple):
    """One (row, column) slice of a layer."""

    name: str  # such as "prediction_depth=0.3"
    layer: str
    #: Its index along the layer's leading axes, which is empty for a flat layer.
    position: tuple[int, ...]


def as_dataset(maps: object) -> xr.Dataset:
    """Check an argument that is maps, or one of their layers."""
    if isinstance(maps, xr.DataArray):
        attributes = {METADATA: maps.attrs[METADATA]} if METADATA in maps.attrs else {}
        return maps.to_dataset(name=maps.name or "layer").assign_attrs(attributes)
    if not isinstance(maps, xr.Dataset):
        raise InputTypeError(
            f"maps must be the dataset from predict_grid, not {type(maps).__name__}."
        )
    return maps


class MapStream:
    """A dataset's layers, ready to be written.

    Attributes
    ----------
    dataset
        The layers that lie on the grid, each (..., row, column).
    grid
        Their grid.
    axes
        The names of the dimensions of rows and of columns.
    dtype
        The type in which values are written.
    """

    def __init__(self, maps: xr.Dataset, dtype: str) -> None:
        self.axes = xarray_grids.axes_of(maps)
        self.grid = xarray_grids.grid_of(maps)
        names = [
            name for name, layer in maps.data_vars.items() if set(self.axes) <= set(layer.dims)
        ]
        if not names or any(maps[name].dtype.kind not in "biuf" for name in names):
            raise InputError("There are no numeric layers with dimensions y and x to write.")
        self.dataset = (
            maps[names]
            .drop_vars(xarray_grids.CENTRES, errors="ignore")
            .transpose(..., *self.axes)
            .rename({name: str(name) for name in names if name != str(name)})
        )
        self.dtype = np.dtype(dtype)
        self._warnings: list[WarningRecord] = []

    def north_up(self) -> "MapStream":
        """With rows from north to south and columns from west to east, unless it is rotated."""
        row_dim, column_dim = self.axes
        cell_width = self.grid.transform.a
        cell_height = self.grid.transform.e  # which is negative when north is up
        flips: dict[Hashable, slice] = {}
        if cell_height > 0:
            flips[row_dim] = slice(None, None, -1)
        if cell_width < 0:
            flips[column_dim] = slice(None, None, -1)
        if self.grid.is_rotated or not flips:
            return self
        west, _south, _east, north = self.grid.bounds
        upright = Affine(abs(cell_width), 0, west, 0, -abs(cell_height), north)
        flipped = copy.copy(self)
        flipped.dataset = self.dataset.isel(flips)
        flipped.grid = replace(self.grid, transform=upright)
        return flipped

    def renamed(self, new_names: Mapping[str, str]) -> "MapStream":
        """With other names for its layers."""
        renamed = copy.copy(self)
        renamed.dataset = self.dataset.rename_vars(new_names)
        return renamed

    def window_sides(self) -> list[tuple[int, ...]]:
        """The heights of the windows from top to bottom, and their widths from left to right."""
        for layer in self.dataset.data_vars.values():
            if layer.chunks:
                return list(layer.chunks[-2:])
        side = self._eager_window_side()
        return [
            tuple(min(side, size - start) for start in range(0, size, side))
            for size in self.grid.shape
        ]

    def metadata(self) -> dict[str, str]:
        """The attribute that says how the maps were made.

        Ask for it after the last window, when it also has the warnings of computing them.
        """
        metadata = metadata_of(self.dataset)
        if not metadata:
            return {}
        if self._warnings:
            metadata |= stored_warnings(warnings_from(metadata) + self._warnings)
        return {METADATA: json.dumps(metadata)}

    def bands(self) -> list[OutputBand]:
        """Every band, layer by layer."""
        bands = []
        for name, layer in self.dataset.data_vars.items():
            for position in np.ndindex(layer.shape[:-2]):
                labels = [
                    _band_label(layer[dim], index)
                    for dim, index in zip(layer.dims[:-2], position, strict=True)
                ]
                bands.append(OutputBand("_".join([str(name), *labels]), str(name), position))
        return bands

    def title_of(self, band: OutputBand) -> str:
        """What a legend says of a band: its layer's title, and any level or realization."""
        title = legend_title(band.layer, self.dataset[band.layer].attrs)
        return title + band.name.removeprefix(band.layer).replace("_", ", ")

    def color_scales(self, images: Mapping[str, Array]) -> dict[str, ColorScale]:
        """A scale for each layer, which all its bands share. `images` are `thinned_bands`."""
        bands = self.bands()
        scales = {}
        for name, layer in self.dataset.data_vars.items():
            values = np.array([images[band.name] for band in bands if band.layer == name])
            scales[str(name)] = scale_for(str(name), layer.attrs, values)
        return scales

    def windows(
        self, show_progress: bool | str, window_writer: WindowWriter | None = None
    ) -> Generator[WindowValues, None, None]:
        """Yield every window with its layers, holding only a few in memory at a time.

        A window that `window_writer` has already stored comes with no layers.
        """
        incidents = Incidents()
        if self.dataset.chunks:
            sides = dict(zip(self.axes, self.window_sides(), strict=True))
            source = compute_windows(self.dataset, sides, self.dtype, incidents, window_writer)
        else:
            source = self._eager_windows()
        cell_count = math.prod(self.grid.shape)
        with progress.bar(show_progress, cell_count, "Writing") as bar, closing(source):
            for window, layers in source:
                yield WindowValues(window, layers)
                bar.update(math.prod(span.stop - span.start for span in window))
        with recording() as self._warnings:
            warn_of_incidents(incidents, "cell")

    def _eager_window_side(self) -> int:
        """The side of a window of maps that have no chunks, which is smaller for many bands.

        A window may be copied to be written, so one for the whole map could double the memory.
        """
        side, _ = chunk_shape("auto", len(self.bands()))
        return side

    def _eager_windows(self) -> Generator[WindowValues, None, None]:
        variables = {str(name): layer.variable for name, layer in self.dataset.data_vars.items()}
        side = self._eager_window_side()
        for window in self.grid.tiles(side, side):
            layers = {
                name: as_contiguous(variable[..., *window].values, self.dtype)
                for name, variable in variables.items()
            }
            yield WindowValues(window, layers)

    def thinned_bands(self, step: int, show_progress: bool | str) -> dict[str, Array]:
        """Every `step`-th row and column of each band, as (row, column), by the band's name."""
        shape = [math.ceil(side / step) for side in self.grid.shape]
        bands = self.bands()
        images = {band.name: np.empty(shape, self.dtype) for band in bands}
        with closing(self.windows(show_progress)) as windows:
            for window, layers in windows:
                in_window = thinning_slices(window, step)
                in_image = tuple(
                    slice(math.ceil(span.start / step), math.ceil(span.stop / step))
                    for span in window
                )
                for band in bands:
                    images[band.name][in_image] = layers[band.layer][band.position][in_window]
        return images


def _band_label(axis: xr.DataArray, index: int) -> str:
    """A realization's number, or a cube's level, such as "depth=0.3"."""
    if axis.name in levels.DIMENSIONS and "long_name" in axis.attrs:
        return f"{axis.attrs['long_name']}={levels.label(axis.values[index])}"
    return str(axis.values[index])
