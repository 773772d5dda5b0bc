"""A private Python environment for the wheel that the plugin carries."""

from __future__ import annotations

import hashlib
import shutil
import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from . import command, package_index

if TYPE_CHECKING:
    from qgis.core import QgsProcessingFeedback

#: Versions for which every dependency has wheels.
_PYTHON = ">=3.11,<3.14"
_PROGRAM = "Scripts/geokrige.exe" if sys.platform == "win32" else "bin/geokrige"
_FREE_BYTES = 2 * 2**30


def _mark(home: Path, wheel: Path) -> str:
    """The name of the file which says that an environment is whole, and has this very wheel.

    It is of the folder too: QGIS 4 copies QGIS 3's profile, and an environment cannot be moved.
    """
    identity = wheel.read_bytes() + bytes(home.resolve())
    return f"ready-{hashlib.sha256(identity).hexdigest()[:16]}"


def program(home: Path, wheel: Path) -> Path | None:
    """The command of the environment that was set up for a wheel, if there is one."""
    found = (mark.parent / _PROGRAM for mark in home.glob(f"env-*/{_mark(home, wheel)}"))
    return next((path for path in found if path.exists()), None)


def set_up(
    home: Path, wheel: Path, index: str, feedback: QgsProcessingFeedback, proxy: str = ""
) -> Path:
    """Make the environment, and return its command. An old one stays until the new one works."""
    home.mkdir(parents=True, exist_ok=True)
    if shutil.disk_usage(home).free < _FREE_BYTES:
        raise command.CommandError(f"Setting up needs 2 GB of free space in {home}. Make room.")
    new = Path(tempfile.mkdtemp(prefix="env-", dir=home))
    work = Path(tempfile.mkdtemp(prefix="work-", dir=home))
    try:
        _install(new, work, wheel, index, feedback, proxy)
        (new / _mark(home, wheel)).touch()
    except BaseException:
        shutil.rmtree(new, ignore_errors=True)
        raise
    finally:
        shutil.rmtree(work, ignore_errors=True)
    for old in {*home.glob("env-*"), *home.glob("work-*")} - {new}:
        shutil.rmtree(old, ignore_errors=True)
    return new / _PROGRAM


def _install(
    new: Path, work: Path, wheel: Path, index: str, feedback: QgsProcessingFeedback, proxy: str
) -> None:
    def step(share: float) -> None:
        if feedback.isCanceled():
            raise command.Cancelled
        feedback.setProgress(15 * share)

    feedback.setProgressText(f"Downloading the installer uv from {package_index.public(index)}")
    uv = str(package_index.fetch_uv(index, work, step, proxy))
    variables = {
        "UV_DEFAULT_INDEX": index,
        "UV_CACHE_DIR": str(work / "cache"),
        "UV_PYTHON_INSTALL_DIR": str(new.parent / "python"),
        "UV_SYSTEM_CERTS": "1",
        "NO_COLOR": "1",
    }
    if proxy:
        variables |= {"HTTP_PROXY": proxy, "HTTPS_PROXY": proxy}
    if authorities := package_index.pip_setting("cert"):
        variables["SSL_CERT_FILE"] = authorities
    install = ["pip", "install", f"--python={new}", "--only-binary=:all:", "--compile-bytecode"]
    for task, arguments, done in (
        (
            "Finding or downloading Python",
            [uv, "venv", "--no-project", f"--python={_PYTHON}", str(new)],
            25,
        ),
        ("Installing geokrige and what it needs", [uv, *install, str(wheel)], 70),
        ("Making a first map", [str(new / _PROGRAM), "demo", str(work / "demo")], 100),
    ):
        feedback.setProgressText(task)
        try:
            command.call(arguments, variables, feedback, feedback.pushConsoleInfo)
        except command.CommandError as error:
            raise command.CommandError(
                f"{task} failed, so nothing was set up. If it is the network, check the "
                f"connection and any proxy, and try again.\n{error}"
            ) from None
        feedback.setProgress(done)
