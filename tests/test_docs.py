"""The manual's and the docstrings' examples run as they are written."""

import doctest
import importlib
import pkgutil
import re
import shlex
import shutil

import pytest
from click.testing import CliRunner

import geokrige as gk
from geokrige.cli import main
from support import ROOT

BLOCK = re.compile(r"^```(python|sh|toml|json)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if BLOCK.search(page.read_text("utf-8"))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_in_the_manual(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data" / "meuse", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(code, names)
        elif language == "toml":
            (tmp_path / "job.toml").write_text(code)
        elif language == "json":
            assert gk.Variogram.from_json(code).sill > 0
        else:
            for line in re.findall(r"^geokrige (.*)", code, re.MULTILINE):
                result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
                assert result.exit_code == 0, result.output


def test_examples_in_docstrings():
    modules = (
        m.name for m in pkgutil.walk_packages(gk.__path__, "geokrige.") if "qgis" not in m.name
    )
    finder = doctest.DocTestFinder()
    docstrings = (found for name in modules for found in finder.find(importlib.import_module(name)))
    # Running one looks at every source file again, even if it has no example.
    results = [doctest.DocTestRunner().run(found) for found in docstrings if found.examples]
    assert sum(result.attempted for result in results) > 10
    assert sum(result.failed for result in results) == 0


def test_the_reference_lists_every_public_name():
    listed = re.findall(
        r"^::: geokrige\.(\w+)$", (ROOT / "docs" / "api.md").read_text(), re.MULTILINE
    )
    assert sorted(listed) == sorted(set(gk.__all__) - {"__version__"})
