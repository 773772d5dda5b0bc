"""Running the geokrige command, out of reach of QGIS's own Python, GDAL and PROJ."""

from __future__ import annotations

import json
import os
import re
import subprocess
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

SETTING = "GEOKRIGE_COMMAND"
_FOREIGN = (
    "PYTHON",
    "GDAL",
    "OGR_",
    "CPL_",
    "PROJ_",
    "GEOTIFF_",
    "QGIS",
    "QT_",
    "OSGEO4W",
    "DYLD_",
    "LD_LIBRARY_PATH",
    "MPLBACKEND",
)


class CommandError(Exception):
    """The command could not start, or it failed."""


def clean_environment(environment: Mapping[str, str]) -> dict[str, str]:
    """The environment without what would make another Python load QGIS's libraries and data."""
    kept = {k: v for k, v in environment.items() if not k.upper().startswith(_FOREIGN)}
    if root := environment.get("OSGEO4W_ROOT"):
        folders = kept.get("PATH", "").split(os.pathsep)
        inside = os.path.normcase(os.path.realpath(root))
        kept["PATH"] = os.pathsep.join(
            f for f in folders if not os.path.normcase(os.path.realpath(f)).startswith(inside)
        )
    return kept | {"PYTHONUTF8": "1"}


def run(command: str, arguments: list[str], feedback: Any) -> dict[str, Any] | None:
    """Return the command's JSON, or None if it was cancelled. Relay its progress and warnings."""
    feedback.pushCommandInfo(subprocess.list2cmdline([command, *arguments]))
    with tempfile.TemporaryDirectory() as folder:
        output, log = Path(folder, "output"), Path(folder, "log")
        with output.open("wb") as stdout, log.open("wb") as stderr:
            process = _start([command, *arguments, "--json"], stdout, stderr)
        try:
            while process.poll() is None and not feedback.isCanceled():
                time.sleep(0.1)
                if shares := re.findall(rb"(\d+)%\|", log.read_bytes()[-400:]):
                    feedback.setProgress(int(shares[-1]))
        finally:
            _stop(process)
        if feedback.isCanceled():
            return None
        said = [
            line
            for line in log.read_text("utf-8", "replace").splitlines()
            if line.strip() and "%|" not in line
        ]
        for line in said:
            if line.startswith("Warning: "):
                feedback.pushWarning(line.removeprefix("Warning: "))
        if process.returncode:
            rest = [
                line.removeprefix("Error: ") for line in said if not line.startswith("Warning: ")
            ]
            raise CommandError(
                "\n".join(rest[-20:]) or f"geokrige stopped with status {process.returncode}."
            )
        return json.loads(output.read_text("utf-8"))


def _start(command: list[str], stdout: Any, stderr: Any) -> subprocess.Popen[bytes]:
    try:
        return subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=stdout,
            stderr=stderr,
            env=clean_environment(os.environ),
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except OSError as error:
        raise CommandError(
            f'The geokrige command "{command[0]}" cannot be run ({error.strerror}). Set its path '
            "in "
            "Settings > Options > Processing > Providers > geokrige."
        ) from None


def _stop(process: subprocess.Popen[bytes]) -> None:
    """Ask first, so that the command can remove its unfinished files."""
    if process.poll() is None:
        process.terminate()
        try:
            process.wait(5)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
