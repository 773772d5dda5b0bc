"""This very geokrige as a wheel, made from its files with no network and no build tool."""

import base64
import csv
import hashlib
import io
import tomllib
import zipfile
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path

from geokrige._version import __version__

NAME = f"geokrige-{__version__}-py3-none-any.whl"
_PACKAGE = Path(__file__).parents[1]
_WHEEL = b"Wheel-Version: 1.0\nGenerator: geokrige\nRoot-Is-Purelib: true\nTag: py3-none-any\n"


def zipped(files: Mapping[str, bytes]) -> bytes:
    """An archive that is the same whenever its files are."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def _files(source: Path, target: str) -> dict[str, bytes]:
    """A file, or all that a folder holds apart from caches, under their names in the wheel."""
    if source.is_file():
        return {target: source.read_bytes()}
    inside = (path.relative_to(source) for path in sorted(source.rglob("*")) if path.is_file())
    return {
        f"{target}/{path.as_posix()}": (source / path).read_bytes()
        for path in inside
        if not any(part.startswith((".", "__pycache__")) for part in path.parts)
    }


def _of_checkout(root: Path) -> tuple[dict[str, bytes], dict[str, bytes]]:
    """The data and the description. Those that an editable install recorded may be out of date."""
    settings = tomllib.loads((root / "pyproject.toml").read_text("utf-8"))
    project = settings["project"]
    data: dict[str, bytes] = {}
    included = settings["tool"]["hatch"]["build"]["targets"]["wheel"]["force-include"]
    for source, target in included.items():
        data |= _files(root / source, target)
    fields = [
        "Metadata-Version: 2.4",
        "Name: geokrige",
        f"Version: {__version__}",
        f"License-Expression: {project['license']}",
        *(f"License-File: {name}" for name in project["license-files"]),
        f"Requires-Python: {project['requires-python']}",
        *(f"Requires-Dist: {needed}" for needed in project["dependencies"]),
    ]
    entries = []
    for group, points in (
        {"console_scripts": project["scripts"]} | project["entry-points"]
    ).items():
        entries += [f"[{group}]", *(f"{name} = {target}" for name, target in points.items())]
    texts = {"METADATA": fields, "entry_points.txt": entries}
    about = {name: "\n".join([*lines, ""]).encode() for name, lines in texts.items()}
    return data, about | {
        f"licenses/{n}": (root / n).read_bytes() for n in project["license-files"]
    }


def _of_installation() -> dict[str, bytes]:
    """The description that was installed with the package."""
    return {
        "/".join(file.parts[1:]): file.read_binary()
        for file in metadata.files("geokrige") or ()
        if file.parts[0].endswith(".dist-info")
        and file.parts[1] in ("METADATA", "entry_points.txt", "licenses")
    }


def build() -> bytes:
    installed = (_PACKAGE / "data").is_dir()
    data, about = ({}, _of_installation()) if installed else _of_checkout(_PACKAGE.parent)
    folder = f"geokrige-{__version__}.dist-info"
    files = _files(_PACKAGE, "geokrige") | data
    files |= {f"{folder}/{name}": content for name, content in (about | {"WHEEL": _WHEEL}).items()}
    record = io.StringIO()
    rows = csv.writer(record, lineterminator="\n")
    for name, content in files.items():
        digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=")
        rows.writerow([name, f"sha256={digest.decode()}", len(content)])
    rows.writerow([f"{folder}/RECORD", "", ""])
    return zipped(files | {f"{folder}/RECORD": record.getvalue().encode()})
