"""Reading a NetCDF file whose path the NetCDF library cannot spell.

On Windows, GDAL gives that library a path in the system's code page, which may lack the letters of
a folder such as "Łódź". GDAL then opens the file as plain HDF5, with no place on the map, or not at
all. So such a file is copied into memory, under a name in ASCII.
"""

import sys
import threading
import warnings
from contextlib import suppress
from typing import NamedTuple

import rasterio
from rasterio.errors import RasterioIOError
from rasterio.io import MemoryFile

from geokrige import memory
from geokrige.geo import dataset_names

_SUFFIXES = (".nc", ".nc4")


class _Copy(NamedTuple):
    #: The file's size and time of change, by which the copy is known to be current.
    state: tuple[int, int]
    file: MemoryFile


_copy_by_path: dict[str, _Copy] = {}
_lock = threading.Lock()


def usable_name(name: str) -> str:
    """GDAL's name for a dataset or, if need be, for the same in a copy."""
    if sys.platform != "win32" or name.isascii():
        return name
    parts = dataset_names.split(name)
    if parts is None or parts.file.suffix.lower() not in _SUFFIXES:
        return name
    with suppress(RasterioIOError), warnings.catch_warnings(action="ignore"):
        rasterio.open(name, driver="netCDF").close()
        return name
    return _name_in_copy(parts)


def _name_in_copy(parts: dataset_names.DatasetName) -> str:
    """A copy stays for as long as this process does."""
    path = parts.file.as_posix()
    status = parts.file.stat()
    state = (status.st_size, status.st_mtime_ns)
    with _lock:
        if path not in _copy_by_path or _copy_by_path[path].state != state:
            memory.require(
                2 * status.st_size,
                f"Reading {parts.file}, whose path is not plain ASCII,",
                "Move it to a folder with a plain name, where it is read a part at a time.",
                half=True,
            )
            _copy_by_path[path] = _Copy(state, MemoryFile(parts.file.read_bytes(), ext=".nc"))
        return f"{parts.before}{_copy_by_path[path].file.name}{parts.after}"


def original_name(name: str) -> str:
    """The name of a dataset with its file in the place of any copy, so that others can open it."""
    with _lock:
        for path, copy in _copy_by_path.items():
            name = name.replace(copy.file.name, path)
    return name
