"""Make the notebooks from the manual's pages, run them, and store their outputs."""

import base64
import io
import os
import re
import shutil
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from run_examples import DOCS, EXAMPLE, save_small

NOTEBOOKS = DOCS.parent / "notebooks"
PAGES_BY_NOTEBOOK = {
    "1-first-map": ["tutorial/python"],
    "2-variograms-and-methods": ["explanation/kriging", "how-to/own-variogram", "how-to/validate"],
    "3-answers": ["how-to/districts", "how-to/addresses", "how-to/zones", "how-to/sample-next"],
    "4-regional-survey": ["how-to/batch", "how-to/regions", "how-to/large-maps"],
    "5-depth-time-and-shores": ["how-to/depth-and-time", "how-to/shores-and-faults"],
}
SET_UP = """\
# Work in a copy of the example files.
import os
import shutil

if os.path.isdir("../docs/examples"):
    os.chdir(shutil.copytree("../docs/examples", "output", dirs_exist_ok=True))"""
# Python puts the cell's temporary file before a warning, and its line of code after it.
WARNING = re.compile(r"(?m)^.*: (GeokrigeWarning: .*\n).*\n")


def cells_of(page):
    def relink(link):
        target = os.path.relpath(page.parent / link[1], NOTEBOOKS)
        return f"]({Path(target).as_posix()}"

    def prose(text):
        text = re.sub(r"\]\((?!http)([^)# ]+)", relink, text).strip()
        return [new_markdown_cell(text)] if text else []

    text = page.read_text("utf-8").partition("## Without Python")[0]
    cells = []
    position = 0
    for example in EXAMPLE.finditer(text):
        if example["language"] == "sh":
            continue
        code = example["code"].rstrip()
        if example["language"] == "toml":
            code = f"%%writefile job.toml\n{code}"
        elif example["picture"]:
            code += ";"  # which hides the name of the axes
        cells += [*prose(text[position : example.start()]), new_code_cell(code)]
        position = example.end()
    return cells + prose(text[position:])


def made_small(png_base64):
    small = io.BytesIO()
    save_small(io.BytesIO(base64.b64decode(png_base64)), small)
    return base64.b64encode(small.getvalue()).decode()


def make_notebook(name, pages):
    cells = [cell for page in pages for cell in cells_of(DOCS / f"{page}.md")]
    cells.insert(1, new_code_cell(SET_UP))
    notebook = new_notebook(cells=cells)
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(DOCS / "examples", folder, dirs_exist_ok=True)
        NotebookClient(notebook, record_timing=False, coalesce_streams=True).execute(cwd=folder)
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":
                output.text = "".join(WARNING.findall(output.text))
            if "image/png" in output.get("data", {}):
                output.data["image/png"] = made_small(output.data["image/png"])
    nbformat.write(notebook, NOTEBOOKS / f"{name}.ipynb")


if __name__ == "__main__":
    for name, pages in PAGES_BY_NOTEBOOK.items():
        make_notebook(name, pages)
