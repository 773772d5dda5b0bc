"""Running the geokrige command, out of reach of QGIS's own Python, GDAL and PROJ.

The command prints its result as JSON on standard output, and its progress bars, messages and error
on standard error. Both go to files, which never fill up as pipes do. The second is read while the
command runs, so that QGIS can show its progress and messages, and cancel it at any moment.
"""

from __future__ import annotations

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

if TYPE_CHECKING:
    from qgis.core import QgsProcessingFeedback

#: What a command prints with --json. The list that `compare` prints is under "ranking", and the
#: lines that describe the result to the user are under "summary".
CommandResult = dict[str, Any]

SETTING_ADVICE = (
    "Set its path, or clear it, in Settings > Options > Processing > Providers > geokrige."
)

# How the command's messages begin
_WARNING_PREFIX = "Warning: "
_NOTE_PREFIX = "Note: "
_FAILED_MAP_PREFIX = "Failed: "
_SUMMARY_PREFIX = "Summary: "
#: How the lines begin that are no part of an error's message. click prints the last two.
_NON_ERROR_PREFIXES = (_WARNING_PREFIX, _NOTE_PREFIX, _SUMMARY_PREFIX, "Usage: ", "Try '")
# An error shows only this many last lines, since a traceback or an installer's log is long.
_MOST_ERROR_LINES = 20
#: A progress bar reads "Mapping:  42%|####  |".
_PROGRESS_BAR = re.compile(r"(?P<stage>\w+): +(?P<percent>\d+)%\|")
#: This follows a bar that is drawn under another, for a part of that one's work.
_CURSOR_UP = "\x1b[A"

# Each poll reads the whole log again, and cancelling is noticed only then.
_POLL_SECONDS = 0.05
#: How long a cancelled command has to stop by itself, before it is killed.
_GRACE_SECONDS = 2.0
#: How long to try to remove its files.
_CLEANUP_SECONDS = 5
_CLEANUP_PAUSE_SECONDS = 0.1

_CREATE_NO_WINDOW = 0x08000000 if sys.platform == "win32" else 0
_MACOS_BUNDLE = re.compile(r"/QGIS[^/]*\.app/Contents/")
#: How the variables begin that would make another Python load QGIS's libraries and data.
_QGIS_VARIABLE_PREFIXES = (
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


class Cancelled(Exception):
    """The user asked to stop."""


def run(
    program: str,
    arguments: list[str],
    outputs: list[str],
    feedback: QgsProcessingFeedback,
    label_by_flag: Mapping[str, str] | None = None,
) -> CommandResult | None:
    """Run geokrige, and return its JSON or None if it was cancelled. Relay its messages.

    `outputs` are the paths that it will write, and `label_by_flag` is what its messages should
    call each flag.
    """
    summary: list[str] = []

    def relay(line: str) -> None:
        if line.startswith(_WARNING_PREFIX):
            feedback.pushWarning(line.removeprefix(_WARNING_PREFIX))
        elif line.startswith(_NOTE_PREFIX):
            feedback.pushInfo(line.removeprefix(_NOTE_PREFIX))
        elif line.startswith(_FAILED_MAP_PREFIX):
            feedback.reportError(line)
        elif line.startswith(_SUMMARY_PREFIX):
            summary.append(line.removeprefix(_SUMMARY_PREFIX))

    feedback.pushCommandInfo(subprocess.list2cmdline([program, *arguments]))
    run_id = uuid.uuid4().hex[:8]  # geokrige's staging folders end in this
    variables = {"GEOKRIGE_RUN": run_id, "GEOKRIGE_QGIS_LABELS": json.dumps(label_by_flag or {})}
    try:
        printed = run_process([program, *arguments, "--json"], variables, feedback, relay)
    except Cancelled:
        return None
    finally:
        _remove_staging_folders(outputs, run_id)
    result = json.loads(printed)
    return ({"ranking": result} if isinstance(result, list) else result) | {"summary": summary}


def run_process(
    command_line: list[str],
    variables: dict[str, str],
    feedback: QgsProcessingFeedback,
    relay: Callable[[str], None],
) -> str:
    """Run any program with some further environment variables, and return its standard output.

    `relay` gets each line of its standard error as it comes. Raises `Cancelled` or `CommandError`.
    """
    with scratch_folder() as folder:
        output_path = folder / "output"
        log_path = folder / "log"
        with output_path.open("wb") as stdout, log_path.open("wb") as stderr:
            process = _start(command_line, variables, stdout, stderr)
        try:
            messages = _follow_log(process, log_path, feedback, relay)
        finally:
            _stop(process)
        if process.returncode:
            raise CommandError(_error_message(messages, process.returncode))
        return output_path.read_text("utf-8", "replace")


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A temporary folder for files that a command may have open when it is killed."""
    folder = Path(tempfile.mkdtemp())
    try:
        yield folder
    finally:
        remove_folder(folder)


def remove_folder(folder: Path) -> None:
    """Try for a while, since Windows frees a killed process's files only a moment later."""
    deadline = time.monotonic() + _CLEANUP_SECONDS
    shutil.rmtree(folder, ignore_errors=True)
    while folder.exists() and time.monotonic() < deadline:
        time.sleep(_CLEANUP_PAUSE_SECONDS)
        shutil.rmtree(folder, ignore_errors=True)


def _follow_log(
    process: subprocess.Popen[bytes],
    log_path: Path,
    feedback: QgsProcessingFeedback,
    relay: Callable[[str], None],
) -> list[str]:
    """Relay a process's progress and messages until it ends, and return all the messages."""
    messages: list[str] = []
    followed_count = 0
    stage = ""
    is_running = True
    while is_running:
        time.sleep(_POLL_SECONDS)
        is_running = process.poll() is None  # before reading, so that the last read misses nothing
        lines = log_path.read_text("utf-8", "replace").split("\n")
        if feedback.isCanceled():
            raise Cancelled
        # Until the next line begins, the last may be unfinished. A bar's start is enough, though.
        if is_running and not _PROGRESS_BAR.match(lines[-1]):
            lines.pop()
        for whole_line in lines[followed_count:]:
            line = whole_line.rpartition(_CURSOR_UP)[2]
            bar = _PROGRESS_BAR.match(line)
            if bar:
                if bar["stage"] != stage:
                    stage = bar["stage"]
                    feedback.setProgressText(stage)
                feedback.setProgress(int(bar["percent"]))
            elif line.strip():
                messages.append(line)
                relay(line)
        followed_count = max(followed_count, len(lines))
    return messages


def _error_message(messages: list[str], status: int) -> str:
    lines = [
        line.removeprefix("Error: ")
        for line in messages
        if not line.startswith(_NON_ERROR_PREFIXES)
    ]
    return "\n".join(lines[-_MOST_ERROR_LINES:]) or f"geokrige stopped with status {status}."


def clean_environment(environment: Mapping[str, str]) -> dict[str, str]:
    """The environment without QGIS's variables, and without what points into QGIS's own folder.

    Among those are its bundle of certificates, which for uv would replace the system's, and so
    hide an organization's own authority.
    """
    qgis_root = environment.get("OSGEO4W_ROOT")

    def is_in_qgis(path: str) -> bool:
        if qgis_root and os.path.isabs(path):
            return Path(_canonical(path)).is_relative_to(_canonical(qgis_root))
        return bool(_MACOS_BUNDLE.search(path))

    cleaned = {}
    for name, value in environment.items():
        if name.upper().startswith(_QGIS_VARIABLE_PREFIXES):
            continue
        others = [path for path in value.split(os.pathsep) if not is_in_qgis(path)]
        if others:
            cleaned[name] = os.pathsep.join(others)
    return cleaned | {"PYTHONUTF8": "1"}


def _canonical(path: str) -> str:
    return os.path.normcase(os.path.realpath(path))


def _start(
    command_line: list[str], variables: dict[str, str], stdout: BinaryIO, stderr: BinaryIO
) -> subprocess.Popen[bytes]:
    try:
        return subprocess.Popen(
            command_line,
            stdin=subprocess.DEVNULL,
            stdout=stdout,
            stderr=stderr,
            env=clean_environment(os.environ) | variables,
            creationflags=_CREATE_NO_WINDOW,
            start_new_session=True,  # so that its children can be ended as a group
        )
    except OSError as error:
        raise CommandError(
            f'The command "{command_line[0]}" cannot be run ({error.strerror}). {SETTING_ADVICE}'
        ) from None


def _stop(process: subprocess.Popen[bytes]) -> None:
    """End the command and the processes that it started, which would keep its files open."""
    if process.poll() is not None:
        return
    if sys.platform == "win32":
        taskkill = Path(os.environ["SYSTEMROOT"], "System32", "taskkill.exe")
        kill_tree = [str(taskkill), "/T", "/F", "/PID", str(process.pid)]
        with suppress(OSError):
            subprocess.run(kill_tree, capture_output=True, creationflags=_CREATE_NO_WINDOW)
        process.kill()
    else:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(_GRACE_SECONDS)
        with suppress(ProcessLookupError, PermissionError):  # none of its group is left
            os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def _remove_staging_folders(outputs: list[str], run_id: str) -> None:
    """Remove the unfinished files that a killed command left, and none of another run's."""
    parents = {Path(output).expanduser().parent for output in outputs}
    # A NetCDF file for a folder with a name outside ASCII is written in one of these.
    fallbacks = tempfile.gettempdir(), os.environ.get("PROGRAMDATA"), os.environ.get("PUBLIC")
    parents |= {Path(fallback) for fallback in fallbacks if fallback}
    for parent in parents:
        for staging_folder in list(parent.glob(f".geokrige-*-{run_id}")):
            remove_folder(staging_folder)
