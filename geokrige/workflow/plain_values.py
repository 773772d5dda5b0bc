"""Checking the plain values that job files and commands give: tables, lists and columns' names."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any, TypeAlias

import geopandas as gpd

from geokrige.errors import InputError, InputTypeError
from geokrige.geo import columns
from geokrige.survey.kinds import Composition, Value
from geokrige.wording import suggestion

#: A table in TOML's sense: keyword arguments or JSON. Whatever takes its values checks them.
Table: TypeAlias = dict[str, Any]

_TRAILING_UNIT = re.compile(r"\s*[(\[].*[)\]]$")


class UnknownKeyError(InputError):
    """A table has a key that it does not take. The caller may know where that key belongs."""

    key: str
    #: The first sentence of the message.
    finding: str


def check_table(table: object, where: str) -> Table:
    """Return a copy of a table. `where` names it in errors, as "[zonal]" does."""
    if not isinstance(table, Mapping):
        raise InputTypeError(f"{where} must be a table of keys and values, not {table!r}.")
    return dict(table)


def check_keys(table: object, allowed_keys: Collection[str], where: str) -> Table:
    """Return a copy of a table, if it has no keys but the allowed ones."""
    copy = check_table(table, where)
    for key in copy:
        if key not in allowed_keys:
            finding = f'Unknown key "{key}" in {where}.'
            error = UnknownKeyError(f"{finding} {suggestion(key, allowed_keys)}")
            error.key = key
            error.finding = finding
            raise error
    return copy


def select_keys(table: Mapping[str, Any], keys: Collection[str]) -> Table:
    """The entries that a table has for some keys."""
    return {key: table[key] for key in keys if key in table}


def as_name_list(value: object, key: str) -> list[str]:
    """One column's name or several, as a list. `key` names the option in errors."""
    names = [value] if isinstance(value, str) else value
    if isinstance(names, list | tuple) and names and all(isinstance(name, str) for name in names):
        return list(names)
    raise InputTypeError(f'{key} must be a list of columns, such as ["As", "Fe"], not {value!r}.')


def find_column(points: gpd.GeoDataFrame, name: object) -> str:
    """A column's exact name, from one that may differ in its padding, case or unit.

    " zinc" finds "Zinc (mg/kg)", unless another column matches as well or better.
    """
    if isinstance(name, str) and name not in points.columns:
        stripped = name.strip()
        folded = stripped.casefold()
        # The strictest comparison comes first.
        for normalize, target in (
            (str, stripped),
            (str.casefold, folded),
            (_fold_without_unit, folded),
        ):
            matches = [column for column in points.columns if normalize(column) == target]
            if len(matches) == 1:
                return str(matches[0])
    return str(columns.column(points, name).name)  # which explains a name that is missing


def find_value(points: gpd.GeoDataFrame, spelling: object) -> Value:
    """What to map: a column's exact name, or a tuple of those of a composition's parts.

    The parts are given as a list, or as text with commas between that is no column's name.
    """
    if isinstance(spelling, list | tuple):
        return tuple(find_column(points, name) for name in as_name_list(spelling, "The parts"))
    pieces = str(spelling).split(",")
    names = []
    while pieces:
        name, piece_count = _leading_column(points, pieces)
        names.append(name)
        del pieces[:piece_count]
    return names[0] if len(names) == 1 else tuple(names)


def _leading_column(points: gpd.GeoDataFrame, pieces: list[str]) -> tuple[str, int]:
    """The column that the most leading pieces name, as "Sand, %" has two, and their number."""
    for piece_count in range(len(pieces), 1, -1):
        with suppress(InputError):
            return find_column(points, ",".join(pieces[:piece_count])), piece_count
    return find_column(points, pieces[0]), 1


def value_name(value: Value) -> str:
    """What messages, files and a model call a value."""
    return value if isinstance(value, str) else Composition().title(value)


def _fold_without_unit(name: str) -> str:
    """A name in lower case, without a unit in brackets at its end."""
    return _TRAILING_UNIT.sub("", name.strip()).casefold()
