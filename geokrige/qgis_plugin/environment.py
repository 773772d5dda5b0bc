"""A private Python environment for the wheel that the plugin carries.

All of it lies in one folder, `home`. Each attempt makes a new `env-*` there with the installer uv,
and keeps its downloads in a `work-*`. A marker file is written last, so an environment that has
none is unfinished, and is never used.
"""

from __future__ import annotations

import hashlib
import shutil
import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from . import command, computer, failure_causes, package_index
from .proxies import Proxies

if TYPE_CHECKING:
    from qgis.core import QgsProcessingFeedback

#: Within an environment.
_PROGRAM = "Scripts/geokrige.exe" if sys.platform == "win32" else "bin/geokrige"
# Room for the environment, and for the downloads that it is unpacked from.
_NEEDED_GIGABYTES = 2
#: Where the progress bar stands once uv is downloaded.
_PERCENT_AFTER_DOWNLOAD = 15


class _SetUpStep(NamedTuple):
    description: str
    command_line: list[str]
    #: Where the progress bar stands once it is done.
    percent_after: int
    uses_index: bool = False


def find_program(home: Path, wheel: Path) -> Path | None:
    """The `geokrige` of the environment that was set up for a wheel, if there is one."""
    for marker in home.glob(f"env-*/{_marker_name(home, wheel)}"):
        program = marker.parent / _PROGRAM
        if program.exists():
            return program
    return None


def set_up(
    home: Path, wheel: Path, index: str, feedback: QgsProcessingFeedback, proxies: Proxies
) -> Path:
    """Make the environment, and return its program. An old one stays until the new one works.

    `index` is the address of the package index. If QGIS gives no `proxies`, pip's setting applies.
    """
    builds = computer.choose_builds()
    if builds.remark:
        feedback.pushWarning(builds.remark)
    if not any(proxies):
        proxies = Proxies.for_all(package_index.pip_setting("proxy"))
    home.mkdir(parents=True, exist_ok=True)
    if shutil.disk_usage(home).free < _NEEDED_GIGABYTES * 2**30:
        raise command.CommandError(
            f"Setting up needs {_NEEDED_GIGABYTES} GB of free space in {home}. Make room."
        )
    environment = Path(tempfile.mkdtemp(prefix="env-", dir=home))
    work_folder = Path(tempfile.mkdtemp(prefix="work-", dir=home))
    try:
        uv = _download_uv(index, proxies, builds.uv_tag, work_folder, feedback)
        variables = _uv_variables(index, home, work_folder)
        for step in _steps(uv, builds.python, environment, wheel, work_folder):
            of_proxies = proxies.variables(index, uses_index=step.uses_index)
            _run_step(step, variables | of_proxies, feedback)
        (environment / _marker_name(home, wheel)).touch()
    except BaseException:
        command.remove_folder(environment)
        raise
    finally:
        command.remove_folder(work_folder)
    for outdated in {*home.glob("env-*"), *home.glob("work-*")} - {environment}:
        shutil.rmtree(outdated, ignore_errors=True)
    return environment / _PROGRAM


def _marker_name(home: Path, wheel: Path) -> str:
    """The name of the file which says that an environment is whole, and has this very wheel.

    It depends on the folder too: QGIS 4 copies QGIS 3's profile, and an environment cannot move.
    """
    identity = wheel.read_bytes() + bytes(home.resolve())
    return f"ready-{hashlib.sha256(identity).hexdigest()[:16]}"


def _download_uv(
    index: str, proxies: Proxies, platform_tag: str, folder: Path, feedback: QgsProcessingFeedback
) -> Path:
    def on_progress(share: float) -> None:
        if feedback.isCanceled():
            raise command.Cancelled
        feedback.setProgress(_PERCENT_AFTER_DOWNLOAD * share)

    address = package_index.without_credentials(index)
    feedback.setProgressText(f"Downloading the installer uv from {address}")
    return package_index.fetch_uv(index, proxies, platform_tag, folder, on_progress)


def _uv_variables(index: str, home: Path, work_folder: Path) -> dict[str, str]:
    """The variables that give uv the user's index and trust, and keep its files in `home`."""
    variables = {
        "UV_DEFAULT_INDEX": index,
        "UV_CACHE_DIR": str(work_folder / "cache"),
        "UV_PYTHON_INSTALL_DIR": str(home / "python"),
        "UV_SYSTEM_CERTS": "1",
        "NO_COLOR": "1",
    }
    certificates = package_index.pip_setting("cert")
    if certificates:
        variables["SSL_CERT_FILE"] = certificates
    return variables


def _steps(
    uv: Path, python: str, environment: Path, wheel: Path, work_folder: Path
) -> list[_SetUpStep]:
    create = [str(uv), "venv", "--no-project", f"--python={python}", str(environment)]
    install = [str(uv), "pip", "install", f"--python={environment}"]
    install += ["--only-binary=:all:", "--compile-bytecode", str(wheel)]
    # This shows that it works, and compiles the engine before the user's first map.
    demo = [str(environment / _PROGRAM), "demo", str(work_folder / "demo")]
    return [
        _SetUpStep("Finding or downloading Python", create, percent_after=25),
        _SetUpStep(
            "Installing geokrige and what it needs", install, percent_after=70, uses_index=True
        ),
        _SetUpStep("Making a first map", demo, percent_after=100),
    ]


def _run_step(step: _SetUpStep, variables: dict[str, str], feedback: QgsProcessingFeedback) -> None:
    feedback.setProgressText(step.description)
    try:
        command.run_process(step.command_line, variables, feedback, feedback.pushConsoleInfo)
    except command.CommandError as error:
        failure = f"{step.description} failed, so nothing was set up."
        raise command.CommandError(failure_causes.explain(failure, str(error))) from None
    feedback.setProgress(step.percent_after)
