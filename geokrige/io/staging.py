"""Writing files whole or not at all.

An output is written in a hidden staging folder next to its target, and so on the same disk. Once
it is complete, `publish` renames it into place. A failure leaves any old file as it was::

    with staging_folder(target) as folder:
        (folder / "new").write_bytes(content)
        publish(folder / "new", target)

Files that describe one another, such as a map and its tables, are written within `together`.

Windows cannot replace a file that another program has open. `check_writable` finds that out before
the work. If a file is opened meanwhile, the new one is kept beside it under another name.

A process that is killed cannot remove its folder. So a folder's name says which host and process
own it, and the next write to the same place removes those whose owner has gone.
"""

import errno
import os
import platform
import re
import secrets
import shutil
import sys
import unicodedata
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from itertools import chain, count
from pathlib import Path

import psutil

from geokrige.errors import FileError, GeokrigeError, InputError, InputTypeError
from geokrige.io import disk_space

_FOLDER_PREFIX = ".geokrige-"
_WINDOWS_DEVICE_NAME = re.compile(
    r"(con|prn|aux|nul|com[0-9¹²³]|lpt[0-9¹²³]) *(\..*)?", re.IGNORECASE
)
_FORBIDDEN_CHARACTER = re.compile(r'[<>:"/\\|?*\x00-\x1f\x7f]')
# At the start these hide a file or mean something to a shell, and at the end Windows drops them.
_RISKY_END = re.compile(r"^[. ~-]|[. ]$")
# File systems commonly allow 255 bytes, and a stem and a suffix are still to be added.
_LONGEST_NAME_BYTES = 120
_SHARING_VIOLATION = 32  # as Windows numbers its errors


@dataclass
class _Replacement:
    """Finished files that are waiting to take their places together."""

    #: Removes their staging folders.
    cleanup: ExitStack
    finished_by_target: dict[Path, Path] = field(default_factory=dict)
    #: Files that describe the old outputs, and have no successor.
    outdated: list[Path] = field(default_factory=list)
    #: Whether the files are worth keeping under other names, if the old ones cannot be replaced.
    is_worth_keeping: bool = True


_replacement: ContextVar[_Replacement | None] = ContextVar("replacement", default=None)


def as_path(path: object) -> Path:
    """Check an argument that names an output."""
    if not isinstance(path, str | os.PathLike):
        raise InputTypeError(f"path must be a file's name, not {type(path).__name__}.")
    return Path(path).expanduser()


def require_suffix(path: object, suffixes: Sequence[str], subject: str) -> Path:
    """Refuse an output whose name is not that of its format, before any work is done.

    `subject` opens the error's sentence, as in "A table".
    """
    target = as_path(path)
    if target.suffix.lower() not in suffixes:
        choices = suffixes[-1]
        if len(suffixes) > 1:
            choices = f"{', '.join(suffixes[:-1])} or {choices}"
        raise InputError(subject + f' must end in {choices}, not "{target.name}".')
    return target


def check_writable(target: Path, *, may_be_folder: bool = False, may_be_held: bool = False) -> None:
    """Refuse, before any work is done, an output that could not be put in its place."""
    if not may_be_held:
        refuse_if_held(target)
    if os.path.isdir(target) and not may_be_folder:
        raise FileError(f"{target} is a folder. Give the name of a file.")
    parent = next(filter(os.path.lexists, target.absolute().parents), target.parent)
    if os.path.isfile(parent):
        raise FileError(f"{target} cannot be written: {parent} is a file. Choose another folder.")
    trial_folder = parent / _new_folder_name()
    try:
        with _naming_failures(target, trial_folder):
            trial_folder.mkdir()
            (trial_folder / target.name).touch()  # which shows whether the name is allowed
    finally:
        shutil.rmtree(trial_folder, ignore_errors=True)


def refuse_if_held(target: Path) -> None:
    """Refuse a file that another program has open, where that keeps it from being replaced."""
    try:
        _fail_if_held(target)
    except OSError as error:
        if getattr(error, "winerror", None) == _SHARING_VIOLATION:
            raise FileError(
                f"{target} is open in another program, so it cannot be replaced. Close it there, "
                "or remove its layer from QGIS, or choose another name."
            ) from None


def _fail_if_held(target: Path) -> None:
    """Windows will not even rename a file to its own name while another program has it open."""
    if sys.platform == "win32" and os.path.isfile(target):
        os.rename(target, target)


@contextmanager
def staging_folder(target: Path, mode: int = 0o777) -> Iterator[Path]:
    """A scratch folder next to the target, removed afterwards. I/O failures become FileErrors.

    `mode` is the folder's Unix permissions, before the umask.
    """
    folder = target.parent / _new_folder_name()
    with _current_replacement() as replacement, _naming_failures(target, folder):
        replacement.cleanup.callback(_remove_staging_folder, folder)
        target.parent.mkdir(parents=True, exist_ok=True)
        remove_abandoned_folders(target.parent)
        # Not tempfile.mkdtemp. On Windows, files that leave its folders stay unreadable to others,
        # and it retries almost for ever where it may not write.
        folder.mkdir(mode)
        yield folder


def _remove_staging_folder(folder: Path) -> None:
    with suppress(OSError):  # HDF5 holds on to a file that it failed to close, and to its space
        for file in filter(Path.is_file, folder.iterdir()):
            os.truncate(file, 0)
    shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _naming_failures(target: Path, folder: Path) -> Iterator[None]:
    """Turn an I/O failure in a staging folder into an error that names the target and the cause."""
    try:
        yield
    except GeokrigeError:
        raise
    except (OSError, RuntimeError) as error:  # some file libraries raise the latter on a full disk
        shortage = disk_space.explain_shortage(folder, error)
        if shortage:
            raise FileError(f"{target} cannot be written: {shortage}") from error
        if not isinstance(error, OSError):
            raise
        raise FileError(
            f"{target} cannot be written: {error.strerror or error.__cause__ or error}. Check that "
            "the folder is writable and has room, and that no other program holds the file open."
        ) from error


@contextmanager
def together(
    main: Path | None = None, outdated: Iterable[Path] = (), *, is_worth_keeping: bool = True
) -> Iterator[None]:
    """Hold back all that this thread publishes in the block, and then replace all of it or none.

    `main` is the file that the others describe, by default the first. The `outdated` files are
    removed along with the old ones. Unless they are worth keeping, new files that cannot take their
    places are thrown away.
    """
    with _current_replacement(main) as replacement:
        replacement.outdated += outdated
        replacement.is_worth_keeping = is_worth_keeping
        yield


@contextmanager
def _current_replacement(main: Path | None = None) -> Iterator[_Replacement]:
    """The replacement that is under way, or a new one that is carried out as the block ends."""
    if replacement := _replacement.get():
        yield replacement
        return
    with ExitStack() as cleanup:
        replacement = _Replacement(cleanup)
        token = _replacement.set(replacement)
        try:
            yield replacement
        finally:
            _replacement.reset(token)
        if not replacement.finished_by_target:
            return
        main = main or next(iter(replacement.finished_by_target))
        try:
            _carry_out(replacement, main)
        except FileError as error:
            if replacement.is_worth_keeping and isinstance(error.__cause__, PermissionError):
                _keep_under_other_names(replacement.finished_by_target, main, error)
            raise


def _keep_under_other_names(
    finished_by_target: dict[Path, Path], main: Path, error: FileError
) -> None:
    """Keep map.tif and map.qml as map-new.tif and map-new.qml, and say so in a further error."""

    def renamed(target: Path, mark: str) -> Path:
        stem = main.stem if target.name.startswith(main.stem) else target.stem
        return target.with_name(stem + mark + target.name.removeprefix(stem))

    marks = chain(["-new"], (f"-new{number}" for number in count(2)))
    mark = next(
        mark
        for mark in marks
        if not any(os.path.lexists(renamed(target, mark)) for target in finished_by_target)
    )
    try:
        for target, finished in finished_by_target.items():
            finished.rename(renamed(target, mark))
    except OSError:
        return  # and the first error stands
    raise FileError(f"{error} The new one is kept as {renamed(main, mark).name}.") from error


def publish(finished: Path, target: Path, stale_sidecars: Iterable[Path] = ()) -> None:
    """Have a finished file or folder put in place, and the files that described the old one go."""
    with _current_replacement() as replacement:
        replacement.finished_by_target[target] = finished
        replacement.outdated += stale_sidecars


def readable_path(target: Path) -> Path:
    """Where a published file can be read, which within `together` is not yet its own place."""
    replacement = _replacement.get()
    return replacement.finished_by_target.get(target, target) if replacement else target


def _carry_out(replacement: _Replacement, main: Path) -> None:
    """Rename every file into place. If one cannot be, undo the others.

    No system renames several files in one step. So the old companions leave first, the main file
    is replaced, and the new companions come last. Wherever a process is killed, the files that are
    present belong together, and the set is complete only if it is all old or all new.
    """
    finished_by_target = replacement.finished_by_target
    companions = [target for target in finished_by_target if target != main]
    # A companion may be on another disk, so it waits in its own staging folder.
    folder_by_parent = {target.parent: new.parent for target, new in finished_by_target.items()}
    with ExitStack() as undo:
        for old in [*reversed(companions), *replacement.outdated]:
            folder = folder_by_parent[old.parent]
            with _naming_failures(old, folder):
                _set_aside(old, folder, undo, may_be_folder=False)
        for target in [main, *companions]:
            finished = finished_by_target[target]
            with _naming_failures(target, finished.parent):
                if finished.is_dir():  # one folder cannot replace another in a single step
                    _set_aside(target, finished.parent, undo, may_be_folder=True)
                _put_in_place(finished, target, undo)
        undo.pop_all()


def _backup_path(old: Path, folder: Path) -> Path:
    """Where an old file waits in a staging folder: one level down, where nothing is truncated."""
    (folder / "replaced").mkdir(exist_ok=True)
    return folder / "replaced" / old.name


def _set_aside(old: Path, folder: Path, undo: ExitStack, *, may_be_folder: bool) -> None:
    if not os.path.lexists(old):
        return
    if old.is_dir() and not may_be_folder:
        raise IsADirectoryError(errno.EISDIR, "a folder has that name")
    backup = old.rename(_backup_path(old, folder))
    undo.callback(_restore, backup, old)


def _put_in_place(finished: Path, target: Path, undo: ExitStack) -> None:
    """Rename a finished file. An old one that is still there stays until that very step."""
    backup = None
    if os.path.lexists(target):
        _fail_if_held(target)  # a link to a file that is open could not be removed again
        backup = _backup_path(target, finished.parent)
        try:
            os.link(target, backup)
        except OSError:  # some file systems have no hard links
            backup = None
            _set_aside(target, finished.parent, undo, may_be_folder=False)
    os.replace(finished, target)
    if backup:
        undo.callback(_restore, backup, target)
    undo.callback(_withdraw, target, finished)  # first, so that it can be kept under another name


def _withdraw(target: Path, finished: Path) -> None:
    with _naming_failures(target, finished.parent):
        target.rename(finished)


def _restore(backup: Path, target: Path) -> None:
    """Put an old file back. If that fails too, keep it from being removed with its folder."""
    try:
        os.replace(backup, target)
    except OSError as error:
        rescued = target.with_name(f"{target.stem}.earlier-{secrets.token_hex(2)}{target.suffix}")
        with _naming_failures(target, backup.parent):
            shutil.move(backup, rescued)
        raise FileError(
            f"{target} cannot be written, or put back as it was: {error.strerror}. The earlier "
            f"one is now {rescued.name}."
        ) from error


def write_bytes(target: Path, content: bytes) -> Path:
    """Write a small file whole or not at all."""
    with staging_folder(target) as folder:
        (folder / "new").write_bytes(content)
        publish(folder / "new", target)
    return target


def remove_abandoned_folders(parent: Path) -> None:
    """Remove the staging folders that killed processes of this host have left in a folder."""
    prefix = _host_prefix()
    for folder in parent.glob(f"{prefix}*"):
        pid = folder.name.removeprefix(prefix).partition("-")[0]
        if pid.isdigit() and not _is_running(int(pid)):
            shutil.rmtree(folder, ignore_errors=True)


def _is_running(pid: int) -> bool:
    """Whether a process is alive. One that may not be inspected counts as alive."""
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return not isinstance(error, psutil.NoSuchProcess)


def _host_prefix() -> str:
    """How this host's folders begin. On a shared disk, another host's process IDs mean nothing."""
    return f"{_FOLDER_PREFIX}{zlib.crc32(platform.node().encode()):08x}-"


def _new_folder_name() -> str:
    """A unique name. It ends in GEOKRIGE_RUN, by which the QGIS plugin clears up after a kill."""
    run_mark = re.sub(r"[^0-9a-z]", "", os.environ.get("GEOKRIGE_RUN", ""))[:8] or "0"
    return f"{_host_prefix()}{os.getpid()}-{secrets.token_hex(4)}-{run_mark}"


def safe_file_names(names: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """Names as file names that stay in their folder, and differ even where case is ignored.

    A name that is repeated, or is among those `taken`, gains "_2", "_3" and so on.
    """
    used_names = {name.casefold() for name in taken}
    unique_names = []
    for name in names:
        stem = _portable_name(name)
        candidate = stem
        number = 1
        while candidate.casefold() in used_names:
            number += 1
            candidate = f"{stem}_{number}"
        used_names.add(candidate.casefold())
        unique_names.append(candidate)
    return unique_names


def _portable_name(name: str) -> str:
    """A name that a file may have on Windows, macOS and Linux."""
    name = _FORBIDDEN_CHARACTER.sub("_", unicodedata.normalize("NFC", name))
    name = name.encode(errors="replace")[:_LONGEST_NAME_BYTES].decode(errors="ignore")
    name = _RISKY_END.sub("_", name) or "_"
    return f"_{name}" if _WINDOWS_DEVICE_NAME.fullmatch(name) else name
