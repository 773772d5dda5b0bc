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

BLOCK = 256
CACHE = 256 * 2**20


@contextmanager
def completing(path: Path) -> Iterator[None]:
    """Raise an error unless this block leaves the file whole.

    When a disk fills as a file is closed or copied, GDAL reports success. It may have put no-data
    in place of lost blocks, with an error that rasterio has no public way to see; or have cut the
    file short, with none.
    """
    try:
        with stack_errors():
            yield
            signalled = [str(e) for e in _ERROR_STACK.get() if not str(e).startswith("PROJ")]
    except CPLE_BaseError as error:
        raise OSError(str(error)) from error
    if signalled or _is_cut_short(path):
        raise OSError(signalled[0] if signalled else "part of it did not reach the disk")


def _is_cut_short(path: Path) -> bool:
    size = path.stat().st_size
    with rasterio.open(path) as dataset:
        for band, ((row, column), _) in product(dataset.indexes, dataset.block_windows(1)):
            start, length = (
                int(dataset.get_tag_item(f"BLOCK_{key}_{column}_{row}", "TIFF", band) or 0)
                for key in ("OFFSET", "SIZE")
            )
            if not start or not length or start + length > size:
                return True
    return False


def copy(plain: Path, target: Path, threads: int) -> None:
    with rasterio.Env(GDAL_CACHEMAX=CACHE), completing(target):
        rasterio.shutil.copy(
            plain,
            target,
            driver="COG",
            compress="deflate",
            level=1,
            predictor="yes",
            blocksize=BLOCK,
            overview_resampling="average",
            bigtiff="if_safer",
            num_threads=threads,
        )


def copy_apart(plain: Path, target: Path, threads: int) -> None:
    """`copy`, in a process of its own."""
    command = [sys.executable, "-P", __file__, str(plain), str(target), str(threads)]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        try:
            complaint = process.communicate()[1]
        finally:
            process.kill()
            process.wait()
    if process.returncode:
        said = complaint.decode(errors="replace").strip().rpartition("\n")[2]
        raise OSError(said or "its conversion was killed, perhaps for want of memory")


if __name__ == "__main__":
    copy(Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3]))
