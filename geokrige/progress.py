"""Progress bars, for terminals and notebooks."""

import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, NoReturn, TypeVar

from geokrige.errors import InputError

if TYPE_CHECKING:
    from tqdm import tqdm

Item = TypeVar("Item")


def check(progress: object) -> None:
    """Check a `progress` argument."""
    if progress not in ("auto", True, False):
        raise InputError(f'progress must be "auto", True or False, not {progress!r}.')


def bar(progress: bool | str, total: int, description: str, unit: str = "cell") -> "tqdm[NoReturn]":
    """A tqdm bar. With "auto" it appears after a second, and only where someone is watching."""
    with warnings.catch_warnings(action="ignore"):  # of missing widgets; the text bar then serves
        from tqdm.auto import tqdm

    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    watched &= threading.current_thread() is threading.main_thread()  # not a part of larger work
    automatic = progress == "auto"
    return tqdm(
        total=total,
        desc=description,
        unit=unit,
        unit_scale=total > 1000,
        disable=not (watched if automatic else progress),
        delay=1 if automatic else 0,
        leave=not automatic,
    )


def tracked(items: Iterable[Item], total: int, description: str, unit: str) -> Iterator[Item]:
    """Pass items on, with a bar if they are slow to come."""
    with bar("auto", total, description, unit) as shown:
        for item in items:
            yield item
            shown.update()
