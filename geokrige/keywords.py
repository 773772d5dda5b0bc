"""Naming the right keyword when a public callable is given a wrong one.

The package's exports pass through `exported`, and so need nothing. `checked` is for what users
reach in other ways: the classes of results, and the functions of `plot` and `datasets`.
"""

import difflib
import functools
import inspect
from collections.abc import Callable, Sequence
from typing import TypeVar, cast

from geokrige.errors import InputTypeError

Public = TypeVar("Public", bound=Callable[..., object])

# What other tools call our keywords, where the spelling gives no hint
_SYNONYMS = {
    "azimuth": ("angle", "angles", "anisotropy_angle", "direction"),
    "bounds": ("bbox", "extent", "region"),
    "crs": ("epsg", "projection", "srs"),
    "neighbors": ("k", "n_closest_points", "nmax"),
    "partial_sill": ("var", "variance"),
    "resolution": ("cell_size", "cellsize", "pixel_size", "spacing"),
    "scale": ("len_scale",),
    "seed": ("random_state", "rng"),
    "smoothness": ("kappa", "nu"),
    "value": ("column", "field"),
    "variogram": ("family", "model"),
}


def checked(public: Public) -> Public:
    """Make a function, or a class's constructor and public methods, explain a wrong keyword.

    It goes above `dataclass`, which writes the constructor. A class is changed in place, along with
    what it inherits from this package.
    """
    if not isinstance(public, type):
        return cast(Public, _wrapped(public))
    for owner in public.__mro__:
        if owner.__module__.partition(".")[0] != __package__:
            continue
        for name, member in list(vars(owner).items()):
            if name.startswith("_") and name != "__init__":
                continue
            if isinstance(member, staticmethod | classmethod):
                setattr(owner, name, type(member)(_wrapped(member.__func__)))
            elif inspect.isfunction(member):
                setattr(owner, name, _wrapped(member))
    return cast(Public, public)


def exported(member: object) -> object:
    """What the package hands out under one of its own names."""
    if not callable(member):
        return member
    public = checked(member)
    if public is not member:
        public.__module__ = "geokrige"  # which is where pickle will find this function
    return public


def _wrapped(function: Callable[..., object]) -> Callable[..., object]:
    parameters = inspect.signature(function).parameters.values()
    if "_keywords" in vars(function) or any(p.kind is p.VAR_KEYWORD for p in parameters):
        return function
    named = [p.name for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    known = frozenset(named)

    @functools.wraps(function)
    def call(*args: object, **options: object) -> object:
        if known.issuperset(options):
            return function(*args, **options)
        name = type(args[0]).__name__ if function.__name__ == "__init__" else function.__name__
        wrong = next(key for key in options if key not in known)
        advice = _advice(wrong, [key for key in named if key not in ("self", "cls")])
        raise InputTypeError(f'{name}() has no keyword "{wrong}". {advice}')

    vars(call)["_keywords"] = known
    return call


def _advice(wrong: str, keywords: Sequence[str]) -> str:
    """Offer a synonym, a near spelling or a longer or shorter form, and failing those them all."""
    word = wrong.lower()
    nearest = (
        [key for key in keywords if word in _SYNONYMS.get(key, ())]
        or difflib.get_close_matches(word, keywords, n=1, cutoff=0.8)
        or [key for key in keywords if _shortens(word, key) or _shortens(key, word)]
        or difflib.get_close_matches(word, keywords, n=2, cutoff=0.65)
    )
    quoted = [f'"{key}"' for key in nearest or keywords]
    if nearest:
        return f"Did you mean {' or '.join(quoted)}?"
    return f"It takes {', '.join(quoted) or 'none'}."


def _shortens(short: str, long: str) -> bool:
    """Whether a word of the long name starts with the short one, or is nearly it."""
    words = long.split("_")
    starts = len(short) > 1 and any(word.startswith(short) for word in words)
    return starts or bool(difflib.get_close_matches(short, words, cutoff=0.8))
