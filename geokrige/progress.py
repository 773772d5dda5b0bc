"""Progress bars, for terminals and notebooks."""

import sys
import warnings
from typing import Any

from geokrige.errors import InputError


def check(progress: Any) -> None:
    """Check a `progress` argument."""
    if progress not in ("auto", True, False):
        raise InputError(f'progress must be "auto", True or False, not {progress!r}.')


def bar(progress: bool | str, total: int, description: str, unit: str = "cell") -> Any:
    """A tqdm bar. With "auto" it appears after a second, and only where someone is watching."""
    with warnings.catch_warnings(action="ignore"):  # of missing widgets; the text bar then serves
        from tqdm.auto import tqdm

    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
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
