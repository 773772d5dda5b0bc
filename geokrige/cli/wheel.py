"""The running geokrige as a wheel, made from its files with no network and no build tool.

`plugin_command` puts it in the QGIS plugin's zip, and the plugin installs it.

A wheel is a zip of the package and of a `.dist-info` folder. That folder has the package's
`METADATA`, its entry points and licences, a `WHEEL` file that says where it runs, and a `RECORD` of
every file's hash and size. An installed geokrige has that folder to copy from. In a checkout, it
is written from `pyproject.toml`, since what an editable install recorded may be out of date.
"""

import base64
import csv
import hashlib
import io
import stat
import tomllib
import zipfile
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any, TypeAlias

from geokrige._version import __version__

#: The contents of files, by their paths within an archive.
_Files: TypeAlias = dict[str, bytes]

FILE_NAME = f"geokrige-{__version__}-py3-none-any.whl"
_DIST_INFO = f"geokrige-{__version__}.dist-info"
_PACKAGE_FOLDER = Path(__file__).parents[1]
_CHECKOUT = _PACKAGE_FOLDER.parent
_IS_INSTALLED = (_PACKAGE_FOLDER / "data").is_dir()  # a checkout has it outside the package
_WHEEL_FILE = b"Wheel-Version: 1.0\nGenerator: geokrige\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
# A regular file that all may read. A zip keeps the Unix mode in the upper 16 bits.
_FILE_ATTRIBUTES = (stat.S_IFREG | 0o644) << 16


def build() -> bytes:
    """The wheel's contents."""
    files = _read_files(_PACKAGE_FOLDER, "geokrige")
    if not _IS_INSTALLED:
        wheel_settings = _pyproject()["tool"]["hatch"]["build"]["targets"]["wheel"]
        for source, target in wheel_settings["force-include"].items():
            files |= _read_files(_CHECKOUT / source, target)
    dist_info = _dist_info()
    dist_info["WHEEL"] = _WHEEL_FILE
    files |= {f"{_DIST_INFO}/{name}": content for name, content in dist_info.items()}
    files[f"{_DIST_INFO}/RECORD"] = _record_file(files)
    return zip_files(files)


def licence() -> bytes:
    """The text of the code's licence."""
    return _dist_info()["licenses/LICENSE"]


def _pyproject() -> dict[str, Any]:
    return tomllib.loads((_CHECKOUT / "pyproject.toml").read_text("utf-8"))


def _dist_info() -> _Files:
    return _installed_dist_info() if _IS_INSTALLED else _checkout_dist_info(_pyproject()["project"])


def zip_files(files: Mapping[str, bytes]) -> bytes:
    """An archive that is the same whenever its files are, since all have one fixed date."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)  # dated 1 January 1980 by default
            entry.external_attr = _FILE_ATTRIBUTES
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def _read_files(source: Path, target: str) -> _Files:
    """A file or a folder, under `target` in the wheel. Hidden files and caches are left out."""
    if source.is_file():
        return {target: source.read_bytes()}
    files = {}
    for path in sorted(source.rglob("*")):
        relative_path = path.relative_to(source)
        is_cache = any(part.startswith((".", "__pycache__")) for part in relative_path.parts)
        if path.is_file() and not is_cache:
            files[f"{target}/{relative_path.as_posix()}"] = path.read_bytes()
    return files


def _installed_dist_info() -> _Files:
    files = {}
    for file in metadata.files("geokrige") or ():
        folder, *inner_parts = file.parts
        if not folder.endswith(".dist-info"):
            continue
        if inner_parts[0] in ("METADATA", "entry_points.txt", "licenses"):
            files["/".join(inner_parts)] = file.read_binary()
    return files


def _checkout_dist_info(project: dict[str, Any]) -> _Files:
    """The `.dist-info` files from pyproject's [project]. METADATA has no extras or description."""
    metadata_lines = [
        "Metadata-Version: 2.4",
        "Name: geokrige",
        f"Version: {__version__}",
        f"License-Expression: {project['license']}",
        *(f"License-File: {name}" for name in project["license-files"]),
        f"Requires-Python: {project['requires-python']}",
        *(f"Requires-Dist: {requirement}" for requirement in project["dependencies"]),
    ]
    entry_point_lines = []
    entry_point_groups = {"console_scripts": project["scripts"]} | project["entry-points"]
    for group, entry_points in entry_point_groups.items():
        entry_point_lines.append(f"[{group}]")
        entry_point_lines += [f"{name} = {target}" for name, target in entry_points.items()]

    files = {
        "METADATA": _text_file(metadata_lines),
        "entry_points.txt": _text_file(entry_point_lines),
    }
    for name in project["license-files"]:
        files[f"licenses/{name}"] = (_CHECKOUT / name).read_bytes()
    return files


def _text_file(lines: list[str]) -> bytes:
    return "".join(f"{line}\n" for line in lines).encode()


def _record_file(files: _Files) -> bytes:
    """A row of each file's path, hash and size, and one for the record itself with neither."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for name, content in files.items():
        digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=")
        writer.writerow([name, f"sha256={digest.decode()}", len(content)])
    writer.writerow([f"{_DIST_INFO}/RECORD", "", ""])
    return text.getvalue().encode()
