"""The manual is complete. `docs/tools/run_examples.py` runs its examples."""

import json
import re

import geokrige as gk
from support import ROOT

DOCS = ROOT / "docs"


def test_the_reference_lists_every_public_name():
    reference = (DOCS / "reference" / "api.md").read_text("utf-8")
    listed = re.findall(r"^::: geokrige\.(\w+)$", reference, re.MULTILINE)
    assert sorted(listed) == sorted(set(gk.__all__) - {"__version__"})


def test_every_picture_is_shown_and_small():
    pages = "".join(page.read_text("utf-8") for page in DOCS.rglob("*.md"))
    pictures = list((DOCS / "images").iterdir())
    assert {picture.name for picture in pictures} == set(re.findall(r"images/([\w.-]+)", pages))
    assert max(picture.stat().st_size for picture in pictures) < 150_000


def test_the_notebooks_have_the_manuals_code_and_its_outputs():
    manual = "".join(page.read_text("utf-8") for page in DOCS.rglob("*.md"))
    notebooks = list((ROOT / "notebooks").glob("*.ipynb"))
    assert notebooks
    for notebook in notebooks:
        cells = json.loads(notebook.read_text("utf-8"))["cells"]
        _set_up, *examples = (cell for cell in cells if cell["cell_type"] == "code")
        assert any(cell["outputs"] for cell in examples)
        for cell in examples:
            code = "".join(cell["source"]).removeprefix("%%writefile job.toml").removesuffix(";")
            assert code in manual, "Run docs/tools/make_notebooks.py"
