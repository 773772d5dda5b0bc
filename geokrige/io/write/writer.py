"""`write`, and the check of its arguments."""

from __future__ import annotations

from pathlib import Path

import geopandas as gpd
import numpy as np
import xarray as xr

from geokrige import arguments, memory
from geokrige import progress as progress_bars
from geokrige.errors import InputError
from geokrige.geo.grid import Grid
from geokrige.geo.sources import PathLike
from geokrige.io import pages, staging
from geokrige.io.write import geotiff, kmz, netcdf, webmap, zarr
from geokrige.io.write.stream import MapStream, as_dataset
from geokrige.wording import option, worded

_GEOTIFF_SUFFIXES = (".tif", ".tiff")
#: The formats that have no options of their own.
_PLAIN_WRITERS = {".nc": netcdf.write, ".zarr": zarr.write, ".kmz": kmz.write}


def check_target(path: PathLike, separate: bool = False) -> Path:
    """Refuse an output that cannot be written, before any work is done."""
    target = staging.as_path(path)
    suffix = target.suffix.lower()
    if suffix not in (*_GEOTIFF_SUFFIXES, *pages.SUFFIXES, *_PLAIN_WRITERS):
        raise InputError(
            f'The suffix of "{target.name}" must name a format: .tif (GeoTIFF), .nc (NetCDF), '
            ".zarr, .kmz or .html. Pictures are in the report"
            + worded(python=", or come from gk.plot.layer.", command=".")
        )
    if separate and suffix not in _GEOTIFF_SUFFIXES:
        raise InputError(
            option("separate", True)
            + " is for GeoTIFFs; the other formats keep layers apart already."
        )
    staging.check_writable(target, may_be_folder=suffix == ".zarr" or separate)
    if suffix == ".zarr":
        zarr.check_target(target)
    return target


def check_capacity(target: Path, grid: Grid, band_count: int, separate: bool = False) -> None:
    """Refuse maps that the format or the disk could not take, before they are made."""
    suffix = target.suffix.lower()
    if suffix in _GEOTIFF_SUFFIXES:
        band_counts = [1] * band_count if separate else [band_count]
        geotiff.require_room(target, grid, band_counts, np.dtype("float32").itemsize)
    elif suffix in pages.SUFFIXES:
        webmap.check_layer_count(band_count)
    elif suffix == ".kmz":
        kmz.require_crs(grid)


@memory.explain_exhaustion
def write(
    maps: xr.Dataset | xr.DataArray,
    path: PathLike,
    *,
    separate: bool = False,
    dtype: str = "float32",
    points: gpd.GeoDataFrame | None = None,
    progress: bool | str = "auto",
) -> list[Path]:
    """Write maps to a file, for a GIS, Google Earth or a browser.

    An old file is replaced only once the new one is whole, and missing folders are made. Maps that
    were made with `chunks` are streamed a tile at a time, on the cluster if a `distributed.Client`
    is active.

    Parameters
    ----------
    maps
        The result of `interpolate`, `krige`, `Model.predict_grid` or `Model.simulate`, or some of
        its layers.
    path
        The file. Its ending chooses the format: .tif (a Cloud Optimized GeoTIFF with a band for
        each layer, and a QGIS style beside it), .nc (NetCDF), .zarr, .kmz (Google Earth) or .html
        (the interactive map of `explore`).
    separate
        Whether to write each layer to its own GeoTIFF, named ``<stem>_<layer>.tif``. Each level or
        realization of a layer then has a file of its own.
    dtype
        "float32", which keeps about seven digits, or "float64".
    points
        Samples to show on an .html map. The other formats hold none.
    progress
        Whether to show a progress bar. "auto" shows one on long work.

    Returns
    -------
    list of pathlib.Path
        The maps' files, without the styles beside them.

    Examples
    --------
    >>> import tempfile
    >>> import geokrige as gk
    >>> points = gk.datasets.meuse()
    >>> maps = gk.krige(points, "zinc", variogram="spherical", transform="log", resolution=100)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     whole = gk.write(maps, f"{folder}/zinc.tif")
    ...     parts = gk.write(maps[["lower", "upper"]], f"{folder}/zinc.tif", separate=True)
    >>> [file.name for file in whole + parts]
    ['zinc.tif', 'zinc_lower.tif', 'zinc_upper.tif']
    """
    maps = as_dataset(maps)
    target = check_target(path, separate)
    progress_bars.check(progress)
    if isinstance(dtype, type | np.dtype):
        dtype = np.dtype(dtype).name
    stream = MapStream(maps, arguments.choice("dtype", dtype, ("float32", "float64")))
    suffix = target.suffix.lower()
    if suffix in _GEOTIFF_SUFFIXES:
        return geotiff.write(stream, target, separate, progress)
    if suffix in pages.SUFFIXES:
        webmap.write(stream, target, progress, points)
    else:
        _PLAIN_WRITERS[suffix](stream, target, progress)
    return [target]
