"""The errors that users meet."""

import importlib
from types import ModuleType

from geokrige.warning_records import GeokrigeWarning as GeokrigeWarning
from geokrige.wording import Message


class GeokrigeError(Exception):
    """Base of every error that a user's input can cause. Its text names the cause and the remedy.

    Each is also a `ValueError`, an `OSError` or an `ImportError`.

    Examples
    --------
    >>> import geokrige as gk
    >>> try:
    ...     gk.Kriging(trend=5)
    ... except gk.GeokrigeError as error:
    ...     print(error)
    trend must be at most 3, not 5.
    """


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


def message_of(error: BaseException) -> Message:
    """An error's text, with the options that it names."""
    is_worded = len(error.args) == 1 and isinstance(error.args[0], Message)
    return error.args[0] if is_worded else Message(str(error))


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = "scikit-learn" if module.startswith("sklearn") else module
        raise MissingExtraError(
            f'{purpose} needs geokrige\'s "{extra}" extra. Install it with: pip install {package}'
        ) from None
