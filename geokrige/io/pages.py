"""Self-contained HTML pages."""

from collections.abc import Iterable
from html import escape
from pathlib import Path

import jinja2

from geokrige._version import __version__
from geokrige.io import staging

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: white;
       max-width: 68rem; margin: 2rem auto; padding: 0 1rem; }
h2 { border-bottom: 1px solid #d5dae1; margin-top: 2.2rem; }
p, ul { max-width: 50rem; }
table { border-collapse: collapse; margin: 0.8rem 0; font-variant-numeric: tabular-nums; }
th, td { padding: 0.25rem 0.8rem 0.25rem 0; border-bottom: 1px solid #e8ebef; text-align: left;
         vertical-align: top; }
td ul { margin: 0; padding-left: 1.1rem; }
.figures { display: flex; flex-wrap: wrap; gap: 1rem; align-items: flex-start; }
.figures img { max-width: min(100%, 33rem); }
.caution { background: #fff6e0; border-left: 4px solid #e0a000; padding: 0.2rem 1rem; }
footer { color: #667; margin-top: 3rem; font-size: 0.85rem; }
"""


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("geokrige.io"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def render(template: str, **values: object) -> str:
    """Fill a template. Text is escaped."""
    return _TEMPLATES.get_template(template).render(version=__version__, **values)


def is_ours(path: Path) -> bool:
    """Whether this is a page that geokrige made."""
    marks = b'<meta name="generator" content="geokrige ', b"<footer>Made with geokrige "
    return path.is_file() and any(mark in path.read_bytes() for mark in marks)


def write(path: Path, title: str, parts: Iterable[str]) -> Path:
    """Write a page. The title is text; the parts are HTML."""
    page = f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)}</title>
<style>{_STYLE}</style>
</head>
<body>
<h1>{escape(title)}</h1>
{"".join(parts)}
<footer>Made with geokrige {__version__}</footer>
</body>
</html>
"""
    return staging.write_bytes(path, page.encode(errors="replace"))
