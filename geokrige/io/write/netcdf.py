"""NetCDF-4 files, in the layout of `cf`."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from xarray.backends import NetCDF4DataStore

from geokrige.errors import FileError
from geokrige.io import staging
from geokrige.io.write import cf
from geokrige.io.write.stream import MapStream

if TYPE_CHECKING:
    import netCDF4


def write(maps: MapStream, path: Path, show_progress: bool | str) -> None:
    """Write every layer as a compressed variable of one file."""
    maps = cf.storable(maps)
    with staging.staging_folder(path) as folder:
        with _usable_path(folder / "new.nc") as file, _new_dataset(file) as dataset:
            cf.skeleton(maps).dump_to_store(NetCDF4DataStore(dataset))
            variables = cf.create_arrays(maps, partial(_create_variable, dataset, maps))
            cf.fill(maps, variables, show_progress)
            dataset.setncatts(maps.metadata())
        staging.publish(folder / "new.nc", path, [path.with_name(path.name + ".aux.xml")])


def _create_variable(
    dataset: "netCDF4.Dataset", maps: MapStream, layout: cf.CFLayout
) -> cf.Writable:
    for dimension in layout.sizes.keys() - dataset.dimensions.keys():
        dataset.createDimension(dimension, layout.sizes[dimension])
    variable = dataset.createVariable(
        layout.name,
        layout.dtype.name,
        tuple(layout.sizes),
        zlib=True,
        complevel=1,  # the fastest
        chunksizes=layout.chunks,
        fill_value=np.nan,
    )
    variable.setncatts(layout.attributes)
    if all(map(cf.fills_whole_chunks, maps.window_sides())):
        # No chunk is written twice, so a cache would only put off their compression until the file
        # is closed, which cannot be interrupted.
        variable.set_var_chunk_cache(size=1)  # in bytes, so that no chunk fits
    return variable


@contextmanager
def _new_dataset(file: Path) -> Iterator["netCDF4.Dataset"]:
    """Create a file, and let go of it afterwards even if it cannot be closed."""
    import netCDF4

    dataset = netCDF4.Dataset(file, "w")
    try:
        with dataset:
            yield dataset
    finally:
        # On a full disk closing fails, and the library would try again whenever it collects the
        # object, by when its number may be another file's.
        if dataset.isopen():
            dataset._close(False)  # noqa: SLF001


@contextmanager
def _usable_path(file: Path) -> Iterator[Path]:
    """A path that the NetCDF library can write to, whose contents end up in `file`.

    On Windows the library fails on paths outside ASCII. It then writes in a temporary folder.
    """
    if str(file.absolute()).isascii() or _can_create(file):
        yield file
        return
    # The user's own temporary folder has their name in it, so that may not be ASCII either.
    shared_folders = [os.environ.get(name, "") for name in ("PROGRAMDATA", "PUBLIC")]
    with ExitStack() as stack:
        for parent in (tempfile.gettempdir(), *shared_folders):
            if not parent or not parent.isascii():
                continue
            try:
                folder = stack.enter_context(
                    staging.staging_folder(Path(parent, file.name), mode=0o700)
                )
            except FileError:
                continue
            yield folder / file.name
            shutil.copyfile(folder / file.name, file)  # a move would keep the permissions
            return
    # `file` is in a staging folder, whose parent is the folder that the user chose.
    raise FileError(
        f"The NetCDF library cannot write to {file.parents[1]}, whose name is not plain ASCII. "
        "Choose another folder, or set TMP to one with a plain name."
    )


def _can_create(file: Path) -> bool:
    """Whether the library can create a file under this very name, and open it again."""
    import netCDF4

    try:
        netCDF4.Dataset(file.absolute(), "w").close()
        netCDF4.Dataset(file.absolute(), "a").close()
    except (OSError, UnicodeError):
        return False
    return file.exists()
