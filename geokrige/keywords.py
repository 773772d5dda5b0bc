"""Naming the right keyword when a public callable is given a wrong one.

The package's exports pass through `prepare_export`, and so need nothing. The decorator
`explain_wrong_keywords` is for what users reach in other ways: the classes of results, and the
functions of `plot` and `datasets`.
"""

import difflib
import functools
import inspect
from collections.abc import Callable, Sequence
from typing import TypeVar, cast

from geokrige.errors import InputTypeError

Public = TypeVar("Public", bound=Callable[..., object])

# What other tools call our keywords, where the spelling gives no hint.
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
# The calls that use a method's covariates, and so are often given them.
_CALLS_AFTER_THE_METHOD = ("fit", "predict", "predict_grid", "simulate", "zonal_stats")
# How alike two spellings must be, by difflib's ratio. A close one is offered before a longer or
# shorter form of the word, and a loose one only after.
_CLOSE = 0.8
_LOOSE = 0.65
# The attribute that marks a function as wrapped, since classes share inherited methods.
_WRAPPED_MARK = "_keywords"


def explain_wrong_keywords(public: Public) -> Public:
    """Make a function, or a class's constructor and public methods, explain a wrong keyword.

    It goes above `dataclass`, which writes the constructor. A class is changed in place, along with
    what it inherits from this package.
    """
    if not isinstance(public, type):
        return cast(Public, _with_keyword_check(public))
    for owner in public.__mro__:
        if owner.__module__.partition(".")[0] != __package__:
            continue
        for name, member in list(vars(owner).items()):
            if name.startswith("_") and name != "__init__":
                continue
            if isinstance(member, staticmethod | classmethod):
                setattr(owner, name, type(member)(_with_keyword_check(member.__func__)))
            elif inspect.isfunction(member):
                setattr(owner, name, _with_keyword_check(member))
    return cast(Public, public)


def prepare_export(member: object) -> object:
    """Make something that the package exports explain wrong keywords, if it is callable."""
    if not callable(member):
        return member
    public = explain_wrong_keywords(member)
    if public is not member:
        public.__module__ = "geokrige"  # which is where pickle will find this function
    return public


def _with_keyword_check(function: Callable[..., object]) -> Callable[..., object]:
    parameters = inspect.signature(function).parameters.values()
    takes_any_keyword = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
    if takes_any_keyword or _WRAPPED_MARK in vars(function):
        return function
    keywords = [
        parameter.name
        for parameter in parameters
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    ]
    accepted = frozenset(keywords)

    @functools.wraps(function)
    def call(*args: object, **options: object) -> object:
        if accepted.issuperset(options):
            return function(*args, **options)
        name = type(args[0]).__name__ if function.__name__ == "__init__" else function.__name__
        wrong = next(key for key in options if key not in accepted)
        advice = _other_call(wrong, function.__name__, type(args[0]) if args else object)
        advice = advice or _advice(wrong, [key for key in keywords if key not in ("self", "cls")])
        raise InputTypeError(f'{name}() has no keyword "{wrong}". {advice}')

    vars(call)[_WRAPPED_MARK] = accepted
    return call


def _other_call(wrong: str, function_name: str, owner: type) -> str | None:
    """Name the call that takes a keyword, if it was given at another step of making a map."""
    if function_name == "__init__" and _takes(getattr(owner, "fit", None), wrong):
        return f"Give it to fit(), as in gk.{owner.__name__}(...).fit(points, value, {wrong}=...)."
    if function_name == "fit" and _takes(owner, wrong):
        method = owner.__name__
    elif wrong == "covariates" and function_name in _CALLS_AFTER_THE_METHOD:
        method = "AutoKriging"
    else:
        return None
    return f"Give it to the method, as in gk.{method}({wrong}=...).fit(points, value)."


def _takes(function: object, keyword: str) -> bool:
    """Whether a callable has this among the arguments that can only be given by keyword."""
    parameter = inspect.signature(function).parameters.get(keyword) if callable(function) else None
    return parameter is not None and parameter.kind is parameter.KEYWORD_ONLY


def _advice(wrong: str, keywords: Sequence[str]) -> str:
    """Offer a synonym, a near spelling, or a longer or shorter form. Failing those, list all."""
    word = wrong.lower()
    matches = (
        [key for key in keywords if word in _SYNONYMS.get(key, ())]
        or difflib.get_close_matches(word, keywords, n=1, cutoff=_CLOSE)
        or [key for key in keywords if _is_short_form(word, key) or _is_short_form(key, word)]
        or difflib.get_close_matches(word, keywords, n=2, cutoff=_LOOSE)
    )
    quoted = [f'"{key}"' for key in matches or keywords]
    if matches:
        return f"Did you mean {' or '.join(quoted)}?"
    return f"It takes {', '.join(quoted) or 'none'}."


def _is_short_form(short: str, long: str) -> bool:
    """Whether a word of the long name starts with the short one, or is nearly it."""
    words = long.split("_")
    is_prefix = len(short) > 1 and any(word.startswith(short) for word in words)
    return is_prefix or bool(difflib.get_close_matches(short, words, cutoff=_CLOSE))
