"""Zarr stores in the layout of `cf`, in format 2, which GDAL reads too.

Each chunk of a store is a file. So a cluster's workers write their own windows, provided that they
see the client's disk and that no two windows share a chunk. Otherwise the client writes them.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from pyproj import CRS

from geokrige.engine.compiler import Array
from geokrige.errors import FileError, import_extra
from geokrige.geo.grid import Window
from geokrige.io import staging
from geokrige.io.write import cf
from geokrige.io.write.lazy_windows import active_client
from geokrige.io.write.stream import MapStream
from geokrige.warning_records import warn

if TYPE_CHECKING:
    from zarr import Group

# How long to wait, after a failure, for workers that are in the middle of a write. There must be a
# limit, since a worker that has died never finishes.
_WAIT_SECONDS = 20
_POLL_SECONDS = 0.02

# zarr's own default is Blosc in some versions, which many builds of GDAL cannot read.
_COMPRESSOR: Any = {"id": "zstd", "level": 1}


def check_target(path: Path) -> None:
    """Refuse to replace any folder but a store or an empty one."""
    import_extra("zarr", "zarr", "Writing Zarr")
    is_store = any((path / name).exists() for name in (".zgroup", "zarr.json"))
    if path.is_dir() and not is_store and any(path.iterdir()):
        raise FileError(
            f"{path} is a folder that is not a Zarr store, so it is not replaced. Choose another "
            "name."
        )


def write(maps: MapStream, path: Path, show_progress: bool | str) -> None:
    """Write every layer as an array of one store."""
    import zarr

    if maps.grid.is_rotated:
        warn(
            "rotated-zarr",
            f"The grid of {path.name} is rotated. xarray reads its place, but GDAL, and so QGIS, "
            "may find no transform in such a Zarr store and put the map in the wrong place.",
            "For a GIS, write a .tif or .nc file.",
        )
    maps = cf.storable(maps)
    with staging.staging_folder(path) as folder:
        store = folder.absolute() / "new"
        skeleton = cf.skeleton(maps)
        encoding = {name: {"compressors": _COMPRESSOR} for name in skeleton.variables}
        skeleton.to_zarr(store, zarr_format=2, consolidated=False, encoding=encoding)
        group = zarr.open_group(store, mode="a", zarr_format=2)
        create = partial(_create_array, group, maps.grid.crs)
        is_on_cluster = active_client() and maps.dataset.chunks
        chunk_shape = _unshared_chunk_shape(maps) if is_on_cluster else None
        if chunk_shape is None:
            cf.fill(maps, cf.create_arrays(maps, create), show_progress)
        else:
            with _open_to_workers(store) as worker_writer:
                arrays = cf.create_arrays(maps, create, chunk_shape)
                cf.fill(maps, arrays, show_progress, worker_writer)
        group.attrs.update(maps.metadata())
        zarr.consolidate_metadata(store, zarr_format=2)
        staging.publish(store, path)


def _create_array(group: "Group", crs: CRS | None, layout: cf.CFLayout) -> cf.Writable:
    attributes: dict = {  # as JSON holds them
        key: value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        for key, value in layout.attributes.items()
    }
    attributes["_ARRAY_DIMENSIONS"] = list(layout.sizes)  # for xarray
    if crs is not None:
        attributes["_CRS"] = {"wkt": crs.to_wkt()}  # for GDAL
    return group.create_array(
        layout.name,
        shape=tuple(layout.sizes.values()),
        chunks=layout.chunks,
        dtype=layout.dtype,
        fill_value=np.nan,
        compressors=_COMPRESSOR,
        attributes=attributes,
    )


def _unshared_chunk_shape(maps: MapStream) -> tuple[int, int] | None:
    """A chunk's height and width such that no two windows write to one chunk, if there are any."""
    height, width = map(_unshared_chunk_side, maps.window_sides())
    if height is None or width is None:
        return None
    return height, width


def _unshared_chunk_side(window_sides: tuple[int, ...]) -> int | None:
    """The usual side if windows are multiples of it, or the windows' own if they are all alike."""
    if cf.fills_whole_chunks(window_sides):
        return cf.CHUNK_SIDE
    first_side = window_sides[0]
    is_regular = set(window_sides[:-1]) == {first_side} and window_sides[-1] <= first_side
    return first_side if is_regular else None


@dataclass(frozen=True)
class _WorkerWriter:
    """A `WindowWriter` that writes a window on the worker that computed it, if that worker can."""

    store: Path
    #: Holds a marker file for each write under way. Only this output has a folder of this name, so
    #: making the file also proves that the worker sees the client's disk, and may write to it.
    marker_folder: Path

    def __call__(self, window: Window, layers: dict[str, Array]) -> bool:
        rows, columns = window
        marker = self.marker_folder / f"{rows.start}-{columns.start}"
        try:
            import zarr

            marker.touch()
            for name, values in layers.items():
                zarr.open_array(self.store / name, mode="r+", zarr_format=2)[..., *window] = values
        except Exception:  # the client writes the window instead, and reports it if that fails too
            return False
        finally:
            with suppress(OSError):
                marker.unlink()
        return True


@contextmanager
def _open_to_workers(store: Path) -> Iterator[_WorkerWriter]:
    """Let workers write to a store within this block, and no longer.

    A late write would bring back a store that was removed after a failure. The markers' folder can
    be removed only when no write is under way, and without it none can begin.
    """
    marker_folder = store.with_name("writing")
    marker_folder.mkdir()
    try:
        yield _WorkerWriter(store, marker_folder)
    finally:
        deadline = time.monotonic() + _WAIT_SECONDS
        while marker_folder.exists() and time.monotonic() < deadline:
            try:
                marker_folder.rmdir()
            except OSError:
                time.sleep(_POLL_SECONDS)
    for unfinished_chunk in store.glob("*/*.partial"):  # of a worker that died
        unfinished_chunk.unlink()
