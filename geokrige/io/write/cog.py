"""Turning a plain GeoTIFF into a Cloud Optimized one.

GDAL's copy cannot be interrupted, so a long one runs this file as a process that can be. To start
quickly, it imports nothing of the package.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from pathlib import Path

import rasterio
import rasterio.shutil
from rasterio._err import _ERROR_STACK, CPLE_BaseError, stack_errors

#: The side of a TIFF's block, in cells: the least that a viewer must fetch and unpack.
BLOCK_SIDE = 256
#: A limit to GDAL's cache of blocks, which by default grows with the computer's memory.
CACHE_BYTES = 256 * 2**20


@contextmanager
def require_whole_file(path: Path) -> Iterator[None]:
    """Raise an error unless this block leaves the file whole.

    When a disk fills as a file is closed or copied, GDAL reports success. It may have put no-data
    in place of lost blocks, with an error that rasterio has no public way to see; or have cut the
    file short, with none.
    """
    try:
        with stack_errors():
            yield
            messages = [str(error) for error in _ERROR_STACK.get()]
    except CPLE_BaseError as error:
        raise OSError(str(error)) from error
    for message in messages:
        if not message.startswith("PROJ"):  # which is about the CRS, and not about the disk
            raise OSError(message)
    if _is_cut_short(path):
        raise OSError("part of it did not reach the disk")


def _is_cut_short(path: Path) -> bool:
    """Whether any block that the TIFF's directory lists is missing, or runs past the file's end."""
    file_size = path.stat().st_size
    with rasterio.open(path) as raster:
        blocks = [block for block, _ in raster.block_windows(1)]
        for band, (row, column) in product(raster.indexes, blocks):
            offset = int(raster.get_tag_item(f"BLOCK_OFFSET_{column}_{row}", "TIFF", band) or 0)
            size = int(raster.get_tag_item(f"BLOCK_SIZE_{column}_{row}", "TIFF", band) or 0)
            if not offset or not size or offset + size > file_size:
                return True
    return False


def copy(plain: Path, target: Path, threads: int, resampling: str = "average") -> None:
    """Copy a plain GeoTIFF with overviews, and with the fastest level of lossless compression."""
    with rasterio.Env(GDAL_CACHEMAX=CACHE_BYTES), require_whole_file(target):
        rasterio.shutil.copy(
            plain,
            target,
            driver="COG",
            compress="deflate",
            level=1,
            predictor="yes",
            blocksize=BLOCK_SIDE,
            overview_resampling=resampling,
            bigtiff="if_safer",
            num_threads=threads,
        )


def copy_in_subprocess(
    plain: Path, target: Path, threads: int, resampling: str = "average"
) -> None:
    """`copy`, in a process of its own."""
    # -P keeps this folder off the path, where its modules would hide libraries of the same name.
    command = [sys.executable, "-P", __file__, str(plain), str(target), str(threads), resampling]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        try:
            _, stderr = process.communicate()
        finally:
            process.kill()
            process.wait()
    if process.returncode:
        last_line = stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise OSError(last_line or "its conversion was killed, perhaps for want of memory")


if __name__ == "__main__":
    plain_path, target_path, thread_count, overview_resampling = sys.argv[1:]
    copy(Path(plain_path), Path(target_path), int(thread_count), overview_resampling)
