"""Checks of plain arguments, made once at the door."""

import math
from collections.abc import Collection
from numbers import Integral, Real

from geokrige.errors import InputError, InputTypeError, suggestion


def number(
    name: str,
    value: object,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
) -> float:
    """Return `value` as a finite float within the given bounds."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputTypeError(f"{name} must be a number, not {value!r}.")
    x = float(value)
    rules = [
        ("finite", math.isfinite(x)),
        (f"above {above}", above is None or x > above),
        (f"at least {at_least}", at_least is None or x >= at_least),
        (f"below {below}", below is None or x < below),
        (f"at most {at_most}", at_most is None or x <= at_most),
    ]
    for rule, holds in rules:
        if not holds:
            raise InputError(f"{name} must be {rule}, not {value}.")
    return x


def integer(name: str, value: object, *, at_least: int = 0, at_most: int | None = None) -> int:
    """Return `value` as an int within the given bounds."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputTypeError(f"{name} must be a whole number, not {value!r}.")
    number(name, value, at_least=at_least, at_most=at_most)
    return int(value)


def choice(name: str, value: object, choices: Collection[str]) -> str:
    """Return `value` if it is one of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name}={value!r} is not known. {suggestion(value, choices)}")
    return value


def is_word(value: object, word: str) -> bool:
    """Whether `value`, which may be an array or a table, is the string `word`."""
    return isinstance(value, str) and value == word
