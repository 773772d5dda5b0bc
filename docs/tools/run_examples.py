"""Run the manual's examples and, with --write, renew what the pages show of their results.

    python docs/tools/run_examples.py [--write] [PAGE ...]

Each page runs from top to bottom, in a folder of its own that has the files of docs/examples.

- A `python` block is run, and so is each line of an `sh` block that starts with `geokrige`.
- A `toml` block becomes job.toml, and a `json` block must be a variogram.
- An `output` block shows what the block before it printed, with any warnings. A block that warns
  must have one, so that no reader meets a warning that the page has hidden.
- A picture that follows a `python` block, or its output, is the figure that the block drew.
- A picture whose title names a file that the page wrote is a copy of that PNG, or a screenshot of
  that HTML. Screenshots need Chromium.
"""

import argparse
import contextlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import textwrap
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import matplotlib
from click.testing import CliRunner
from matplotlib import pyplot
from PIL import Image

import geokrige as gk
from geokrige.cli import main

DOCS = Path(__file__).resolve().parents[1]
EXAMPLE = re.compile(
    r"^```(?P<language>python|sh|toml|json)\n(?P<code>(?s:.*?))^```\n"
    r"(?:\n```output\n(?P<output>(?s:.*?))^```\n)?"
    r"(?:\n!\[[^]]*\]\((?P<picture>[^ )]+)\)\n)?",
    re.MULTILINE,
)
PICTURE_OF_FILE = re.compile(r'!\[[^]]*\]\((?P<picture>\S+) "(?P<file>\S+)"\)')
OUTPUT_WIDTH = 100
DOTS_PER_INCH = 80
SCREEN = "860,900"


def run_page(page, write):
    text = page.read_text("utf-8")
    names = {}

    def run_example(example):
        printed = run_block(example["language"], example["code"], names, example["output"])
        if example["language"] == "python" and example["picture"]:
            assert pyplot.get_fignums(), f"{page.name}: nothing drew {example['picture']}"
            picture = io.BytesIO()
            pyplot.savefig(picture, dpi=DOTS_PER_INCH, bbox_inches="tight")
            if write:
                save_small(picture, page.parent / example["picture"])
        pyplot.close("all")
        if example["output"] is None:
            return example[0]
        before = text[example.start() : example.start("output")]
        return before + wrapped(printed) + text[example.end("output") : example.end()]

    matplotlib.use("Agg")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(DOCS / "examples", folder, dirs_exist_ok=True)
        renewed = EXAMPLE.sub(run_example, text)
        for shown in PICTURE_OF_FILE.finditer(text):
            file = Path(shown["file"]).resolve(strict=True)
            if write:
                save = take_screenshot if file.suffix == ".html" else save_small
                save(file, page.parent / shown["picture"])
    if write:
        page.write_text(renewed, "utf-8")


def run_block(language, code, names, shown_output):
    """Return what the block prints."""
    if language == "toml":
        Path("job.toml").write_text(code, "utf-8")
    elif language == "json":
        gk.Variogram.from_json(code)
    elif language == "sh":
        return "".join(map(run_command, re.findall(r"(?m)^geokrige (.*)", code)))
    else:
        printed = run_python(code, names)
        assert shown_output is not None or "Warning: " not in printed, code + printed
        return printed
    return ""


def run_python(code, names):
    def show(message, category, *where):
        if issubclass(category, gk.GeokrigeWarning):
            print(f"GeokrigeWarning: {message}")

    with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
        warnings.simplefilter("always")
        warnings.showwarning = show
        exec(code, names)
    return printed.getvalue()


def run_command(line):
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output.replace(f"{Path.cwd()}{os.sep}", "")


def wrapped(printed):
    """Long lines of prose are folded, as a terminal would fold them."""
    lines = []
    for line in printed.rstrip().splitlines():
        indent = " " * len(re.match(r" *(- )?", line)[0])
        lines += textwrap.wrap(line, OUTPUT_WIDTH, subsequent_indent=indent or "  ") or [""]
    return "\n".join(lines) + "\n"


def save_small(source, target):
    with Image.open(source) as picture:
        paletted = picture.convert("RGB").quantize(dither=Image.Dither.NONE, kmeans=8)
    paletted.save(target, "PNG", optimize=True)


def take_screenshot(file, target):
    """The browser is kept off the network, so an interactive map has no base map."""
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if not browser:
        print(f"{target.name} is kept as it is, since there is no Chromium.", file=sys.stderr)
        return
    options = ["--headless", "--hide-scrollbars", f"--window-size={SCREEN}", "--user-data-dir=user"]
    options += ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    options.append("--virtual-time-budget=5000")  # milliseconds for the page's scripts
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.append("--no-sandbox")
    command = [browser, *options, "--screenshot=screen.png", file.as_uri()]
    subprocess.run(command, check=True, capture_output=True)
    save_small("screen.png", target)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pages", nargs="*", type=Path, help="by default, all")
    parser.add_argument("--write", action="store_true", help="renew the outputs and pictures")
    arguments = parser.parse_args()
    pages = arguments.pages or [DOCS.parent / "README.md", *sorted(DOCS.rglob("*.md"))]
    pages = [page.resolve() for page in pages]
    with ProcessPoolExecutor(2) as pool:
        runs = {page: pool.submit(run_page, page, arguments.write) for page in pages}
    failures = {page: run.exception() for page, run in runs.items() if run.exception()}
    for page, error in failures.items():
        print(f"{page}: {error.__cause__ or error}", file=sys.stderr)
    print(f"{len(pages) - len(failures)} of {len(pages)} pages ran.")
    sys.exit(bool(failures))
