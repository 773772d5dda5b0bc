"""The errors and warnings that users meet."""

import difflib
import importlib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from pathlib import Path
from types import ModuleType


class GeokrigeError(Exception):
    """Base of every error that a user's input can cause."""


class InputError(GeokrigeError, ValueError):
    """An argument or the data has an unusable value."""


class InputTypeError(InputError, TypeError):
    """An argument is the wrong kind of thing."""


class FileError(GeokrigeError, OSError):
    """A file cannot be read or written."""


class MissingFileError(FileError, FileNotFoundError):
    """A file or folder does not exist."""


class OutOfMemoryError(InputError, MemoryError):
    """The work needs more memory than this process may have."""


class MissingExtraError(GeokrigeError, ImportError):
    """An optional dependency is not installed."""


class GeokrigeWarning(UserWarning):
    """The data were adjusted, or a result is doubtful."""


_PACKAGE = str(Path(__file__).parent)
_listeners: ContextVar[tuple[tuple[list[str], bool], ...]] = ContextVar("listeners", default=())


def remember(message: str) -> bool:
    """Add a message to the open recordings. Return whether it is new, and not silenced."""
    new = True
    for messages, silent in reversed(_listeners.get()):
        if message in messages:
            new = False
        else:
            messages.append(message)
        if silent:
            return False
    return new


def warn(message: str) -> None:
    """Issue a `GeokrigeWarning` at the caller's line, and add it to the open recordings."""
    if not remember(message):
        return
    frame, level = sys._getframe(), 1  # noqa: SLF001
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, GeokrigeWarning, stacklevel=level)


@contextmanager
def recording(*, silent: bool = False) -> Iterator[list[str]]:
    """Collect this thread's warnings in a list. If `silent`, they go no further."""
    messages: list[str] = []
    token = _listeners.set((*_listeners.get(), (messages, silent)))
    try:
        yield messages
    finally:
        _listeners.reset(token)


def count(number: int, noun: str) -> str:
    """Spell a count: "1 row", "1,105 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def rounded(value: float, digits: int) -> str:
    """Spell a number to some significant digits, without an exponent for everyday sizes."""
    return f"{float(f'{value:.{digits}g}'):,.10g}"


def rows(labels: Iterable[object], most: int = 5) -> str:
    """Name the first few rows: "rows 4, 17, 90" or, from an index with a name, "Well W4, W17"."""
    first = [str(label) for label in islice(labels, most + 1)]
    listed = ", ".join(first[:most]) + (", ..." if len(first) > most else "")
    noun = getattr(labels, "name", None) or f"row{'' if len(first) == 1 else 's'}"
    return f"{noun} {listed}"


def quoted(names: Iterable[object], most: int = 30, width: int | None = None) -> str:
    """List the first few names in quotes, each cut to a width: '"As", "Pb", ...'."""
    first = [f'"{str(name)[:width]}"' for name in islice(names, most + 1)]
    return ", ".join(first[:most]) + (", ..." if len(first) > most else "")


def suggestion(name: object, choices: Iterable[object]) -> str:
    """Return a sentence that offers the choices closest to a mistyped name, or else lists them."""
    names = [str(choice) for choice in choices]
    close = difflib.get_close_matches(str(name).lower(), {n.lower() for n in names}, n=3)
    matches = [f'"{n}"' for lowered in close for n in names if n.lower() == lowered]
    matches = matches or [f'"{n}"' for n in names if n.lower().startswith(f"{name} ".lower())]
    if matches:
        return f"Did you mean {' or '.join(matches)}?"
    return f"Choose from {quoted(names)}."


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise MissingExtraError(
            f'{purpose} needs geokrige\'s "{extra}" extra. Install it with: pip install {module}'
        ) from None
