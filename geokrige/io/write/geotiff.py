"""Cloud Optimized GeoTIFFs, each with a QGIS style.

GDAL makes that format only as a copy of a finished raster. So the windows are streamed into a
plain, uncompressed GeoTIFF in the staging folder, which `cog` then converts.
"""

import math
import os
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple

import numpy as np
import rasterio
import xarray as xr

from geokrige import memory
from geokrige.engine import threads
from geokrige.engine.compiler import Array
from geokrige.errors import message_of
from geokrige.geo import xarray_grids
from geokrige.geo.grid import Grid, Window
from geokrige.io import color_scales, disk_space, staging, written_bands
from geokrige.io.layer_roles import Role, role_of
from geokrige.io.map_layers import REPORT_SIDE, level_labels
from geokrige.io.symbology import legend_title, thinning_slices
from geokrige.io.write import attribute_tables, cog, qgis_style
from geokrige.io.write.stream import MapStream, OutputBand
from geokrige.survey.levels import DIMENSIONS
from geokrige.warning_records import warn

# Statistics, overviews and masks that GIS programs leave by a raster, and would apply to a new one.
_SIDECAR_ENDINGS = (".aux.xml", ".ovr", ".msk", ".msk.ovr")
#: From this many values, the conversion runs in a process that can be interrupted. That costs the
#: time to start one, which is not worth it for a short conversion.
_LONG_COPY_VALUES = 2 * 10**7
# A layer's colours are chosen from about so many of its cells at most, however large the map is.
_MOST_SAMPLED_CELLS = 500_000


class _StagedFile(NamedTuple):
    """One GeoTIFF, with its path at each stage."""

    bands: list[OutputBand]
    plain: Path
    optimized: Path
    target: Path


class _StreamedValues:
    """What the styles need to know of the values: an even sample, and each band's extremes."""

    def __init__(self, maps: MapStream) -> None:
        self._dataset = maps.dataset
        most_bands = max(Counter(band.layer for band in maps.bands()).values())
        cell_count = most_bands * math.prod(maps.grid.shape)
        self._step = math.ceil(math.sqrt(cell_count / _MOST_SAMPLED_CELLS))
        # Each is by the layer's name. The extremes have the layer's leading axes.
        self._samples: dict[str, list[Array]] = defaultdict(list)
        self._lowest: dict[str, Array] = defaultdict(lambda: np.array(np.nan))
        self._highest: dict[str, Array] = defaultdict(lambda: np.array(np.nan))
        self._scales: dict[str, color_scales.ColorScale] = {}

    def add(self, window: Window, layers: Mapping[str, Array]) -> None:
        """Take in a window's layers, each (..., row, column)."""
        rows, columns = thinning_slices(window, self._step)
        for name, values in layers.items():
            self._samples[name].append(values[..., rows, columns].flatten())
            lowest = np.fmin.reduce(values, axis=(-2, -1))
            highest = np.fmax.reduce(values, axis=(-2, -1))
            self._lowest[name] = np.fmin(lowest, self._lowest[name])
            self._highest[name] = np.fmax(highest, self._highest[name])

    def styled_band(self, band: OutputBand) -> qgis_style.StyledBand:
        """Ask after the last window."""
        name = band.layer
        layer = self._dataset[name]
        if name not in self._scales:
            sample = np.concatenate(self._samples[name])
            if self._step > 1:  # the legend must say where it stops short of any cell
                lowest = np.fmin.reduce(self._lowest[name], axis=None)
                highest = np.fmax.reduce(self._highest[name], axis=None)
                sample = np.append(sample, [lowest, highest])
            self._scales[name] = color_scales.scale_for(name, layer.attrs, sample)
        return qgis_style.StyledBand(
            layer=name,
            title=legend_title(name, layer.attrs),
            slice_label=_slice_label(layer, band.position),
            scale=self._scales[name],
            lowest=float(self._lowest[name][band.position]),
            highest=float(self._highest[name][band.position]),
        )


def _slice_label(layer: xr.DataArray, position: tuple[int, ...]) -> str:
    """Such as "depth 0.3 m" or "realization 2"."""
    labels = level_labels(layer)
    for dim, index in zip(layer.dims[:-2], position, strict=True):
        coordinate = layer[dim][index]
        labels += level_labels(coordinate) if dim in DIMENSIONS else [f"{dim} {coordinate.values}"]
    return ", ".join(dict.fromkeys(labels))


def bands_by_file(maps: MapStream, path: Path, separate: bool) -> dict[Path, list[OutputBand]]:
    """The files to write, with the bands of each."""
    bands = maps.bands()
    if not separate:
        return {path: bands}
    names = staging.safe_file_names(band.name for band in bands)
    return {
        path.with_stem(f"{path.stem}_{name}"): [band]
        for name, band in zip(names, bands, strict=True)
    }


def write(maps: MapStream, path: Path, separate: bool, show_progress: bool | str) -> list[Path]:
    """Write one file, or with `separate` one for each band. None is replaced until all are made."""
    bands_by_target = bands_by_file(maps, path, separate)
    for target in bands_by_target:
        staging.refuse_if_held(target)
    with staging.staging_folder(path) as folder, rasterio.Env(GDAL_CACHEMAX=cog.CACHE_BYTES):
        files = [
            _StagedFile(bands, folder / f"plain-{number}.tif", folder / f"{number}.tif", target)
            for number, (target, bands) in enumerate(bands_by_target.items())
        ]
        require_room(path, maps.grid, [len(file.bands) for file in files], maps.dtype.itemsize)
        values = _write_plain_files(maps, files, show_progress)
        memory.release_unused()  # a long conversion needs room for a second process
        for file in files:
            is_long = len(file.bands) * math.prod(maps.grid.shape) >= _LONG_COPY_VALUES
            convert = cog.copy_in_subprocess if is_long else cog.copy
            convert(file.plain, file.optimized, threads.thread_count(), _resampling(maps, file))
            file.plain.unlink()
        for file in files:
            staging.publish(file.optimized, file.target, sidecars(file.target))
            _write_style(file, values)
            _write_class_names(maps, file, values)
    return list(bands_by_target)


def _resampling(maps: MapStream, file: _StagedFile) -> str:
    """How the overviews are made. GDAL has one way for all the bands of a file."""
    roles = [role_of(name, maps.dataset[name].attrs) for name in {b.layer for b in file.bands}]
    return "average" if all(role.has_order for role in roles) else "nearest"


def sidecars(path: Path) -> list[Path]:
    """The files that describe a GeoTIFF and go when it does. A user's own style is not one."""
    files = [Path(f"{path}{ending}") for ending in _SIDECAR_ENDINGS]
    style = path.with_suffix(".qml")
    return [*files, style] if qgis_style.is_generated(style) else files


def require_room(path: Path, grid: Grid, band_counts: list[int], value_bytes: int) -> None:
    """Refuse files with so many bands if their uncompressed copies, in whole blocks, cannot fit."""
    block_count = math.prod(math.ceil(side / cog.BLOCK_SIDE) for side in grid.shape)
    band_bytes = block_count * cog.BLOCK_SIDE**2 * value_bytes
    disk_space.require(path, [band_count * band_bytes for band_count in band_counts])


def _write_plain_files(
    maps: MapStream, files: list[_StagedFile], show_progress: bool | str
) -> _StreamedValues:
    """Stream the windows into all the plain files at once, and sample their values on the way."""
    values = _StreamedValues(maps)
    with ExitStack() as stack:
        rasters = [stack.enter_context(_create(maps, file.plain, file.bands)) for file in files]
        for window, layers in stack.enter_context(closing(maps.windows(show_progress))):
            ranges = tuple((span.start, span.stop) for span in window)
            for raster, file in zip(rasters, files, strict=True):
                for number, band in enumerate(file.bands, 1):
                    raster.write(layers[band.layer][band.position], number, window=ranges)
            values.add(window, layers)
        for raster, file in zip(rasters, files, strict=True):
            raster.update_tags(**maps.metadata())
            with cog.require_whole_file(file.plain):
                raster.close()
    return values


def _create(maps: MapStream, path: Path, bands: list[OutputBand]) -> rasterio.io.DatasetWriter:
    """Open an empty tiled GeoTIFF, with its bands named."""
    grid = maps.grid
    height, width = grid.shape
    raster = rasterio.open(
        path,
        "w",
        driver="GTiff",
        height=height,
        width=width,
        count=len(bands),
        dtype=maps.dtype,
        crs=None if grid.crs is None else grid.crs.to_wkt(),
        transform=grid.transform,
        nodata=np.nan,
        tiled=True,
        blockxsize=cog.BLOCK_SIDE,
        blockysize=cog.BLOCK_SIDE,
        interleave="band",
        bigtiff="if_safer",
    )
    for number, band in enumerate(bands, 1):
        attributes = maps.dataset[band.layer].attrs
        raster.set_band_description(number, band.name)
        if "units" in attributes:
            raster.set_band_unit(number, attributes["units"])
        if "long_name" in attributes:
            raster.update_tags(number, meaning=attributes["long_name"])
    return raster


def _write_style(file: _StagedFile, values: _StreamedValues) -> None:
    """Write a map's QGIS style. A map is of use without one, so only the disk may fail it."""
    target = file.target
    path = target.with_suffix(".qml")
    if os.path.lexists(path) and not qgis_style.is_generated(path):
        warn(
            "style-kept",
            f"{path.name} is a style that geokrige did not write, or one that has been edited, "
            "so it was kept.",
            f"For a new style, move it away or give {target.name} another name.",
        )
        return
    try:
        style = qgis_style.qml([values.styled_band(band) for band in file.bands])
    except Exception as error:
        warn(
            "style-not-written",
            f"{target.name} was written, but its QGIS style was not: " + message_of(error),
        )
    else:
        staging.write_bytes(path, style)


def _write_class_names(maps: MapStream, file: _StagedFile, values: _StreamedValues) -> None:
    """Name the codes of any bands of classes, for programs that do not read QGIS's styles."""
    scales = {
        number: values.styled_band(band).scale
        for number, band in enumerate(file.bands, 1)
        if role_of(band.layer, maps.dataset[band.layer].attrs) is Role.CLASSES
    }
    named = {n: scale for n, scale in scales.items() if isinstance(scale, color_scales.NamedScale)}
    if named:
        staging.write_bytes(Path(f"{file.target}.aux.xml"), attribute_tables.aux_xml(named))


def describe_band(path: Path, band: str) -> tuple[str, dict[Hashable, object]]:
    """The layer's name and attributes, for a written map's band with this name or number."""
    return written_bands.describe(written_bands.find_band(staging.readable_path(path), band))


def read_preview(
    maps: xr.Dataset, files: list[Path], longest_side: int = REPORT_SIDE
) -> xr.Dataset:
    """Read lazy maps' values back from their GeoTIFFs, which saves computing them again.

    Maps with more cells than `longest_side` along a side come on a coarser grid, from overviews.
    """
    grid = _coarser_grid(xarray_grids.grid_of(maps), longest_side)
    coarse_maps = xr.Dataset(coords=xarray_grids.coordinates(grid))
    for name, layer in maps.data_vars.items():
        coarse_maps.coords.update({dim: layer[dim].variable for dim in layer.dims[:-2]})
        values = np.empty(layer.shape[:-2] + grid.shape, np.float32)
        coarse_maps[name] = (layer.dims, values, layer.attrs)

    bands = {band.name: band for band in MapStream(maps, "float32").bands()}
    for path in files:
        with rasterio.open(staging.readable_path(path)) as raster:
            coarse_maps.attrs |= raster.tags()
            for number, band_name in enumerate(raster.descriptions, 1):
                if band_name in bands:
                    band = bands[band_name]
                    values = raster.read(number, out_shape=grid.shape)
                    coarse_maps[band.layer].values[band.position] = values
    return coarse_maps


def _coarser_grid(grid: Grid, longest_side: int) -> Grid:
    """A grid with the same extent, and no more than so many cells along a side."""
    step = math.ceil(max(grid.shape) / longest_side)
    height, width = grid.shape
    return grid.resampled(math.ceil(height / step), math.ceil(width / step))
