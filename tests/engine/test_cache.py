import errno
import runpy
import tempfile

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

SOURCE = "from geokrige.engine.compiler import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n"


@pytest.fixture
def twice(tmp_path, monkeypatch):
    """Imports a kernel anew."""
    (tmp_path / "kernels.py").write_text(SOURCE)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(tempfile, "TemporaryFile", None)  # it may hang on Windows
    return lambda: runpy.run_path(str(tmp_path / "kernels.py"), run_name="__main__")["twice"]


def test_kernels_are_cached_without_tempfile(twice):
    first, second = twice(), twice()
    assert first(2) == second(2) == 4
    assert (len(first.stats.cache_hits), len(second.stats.cache_hits)) == (0, 1)


def test_a_full_disk_costs_only_the_cache(twice, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "save", full)
    assert twice()(3) == 6
