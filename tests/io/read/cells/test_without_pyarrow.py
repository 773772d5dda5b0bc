"""pyarrow has no wheels for some systems. `either_text` runs the tests of tables without it."""

import re
import sys
from pathlib import Path

import pytest

import geokrige as gk
from geokrige.errors import MissingExtraError


def test_parquet_says_what_it_needs(tmp_path, read_any, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    (tmp_path / "a.parquet").write_bytes(b"PAR1")
    with pytest.raises(MissingExtraError, match="GeoPackage or CSV"):
        read_any(tmp_path / "a.parquet")


def test_only_one_module_imports_it_on_loading():
    lines = {
        path.name: path.read_text("utf-8").splitlines()
        for path in Path(gk.__file__).parent.rglob("*.py")
    }
    eager = {
        name for name in lines if any(re.match("(import|from) pyarrow", s) for s in lines[name])
    }
    assert eager == {"arrow_text.py"}
