"""The groups into which a column puts the rows: its labels, its campaigns or bins of its depths."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.survey import dates, levels
from geokrige.survey.column_roles import fold_label, role_of

# With no more distinct dates or depths than this, each is a group of its own.
_MOST_SINGLE_LEVELS = 8
# A pause ends a campaign if it is this many times the usual one, and this share of the whole span.
_PAUSE_FACTOR = 5
_LEAST_PAUSE_SHARE = 1 / 50
# The quantiles that part depths, or dates with no campaigns. The last bin is small, since the few
# deep wells are those that reach another aquifer.
_BIN_QUANTILES = (0.25, 0.5, 0.75, 0.9)


class Groups(NamedTuple):
    """Rows in groups."""

    numbers: Array  # (row,): positions in `labels`, or -1 for an empty cell
    labels: list[str]
    #: (group,): the lowest depth or day of each, if the groups are ranges.
    starts: Array | None = None


def cell_text(cell: object) -> str:
    """A cell as a spreadsheet shows it: 2 and not 2.0, and a date without its midnight."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, pd.Timestamp | np.datetime64):
        return str(pd.Timestamp(cell)).removesuffix(" 00:00:00")
    return str(cell)


def label_of(cell: object) -> str:
    """A cell's text without its outer spaces."""
    return cell_text(cell).strip()


def by_label(series: pd.Series) -> Groups:
    """A group for each distinct entry. Those that differ only in case or spacing are one."""
    return _by_spelling(*_factorize(series))


def by_few_labels(series: pd.Series, most: int) -> Groups | None:
    """As `by_label`, but None, and sooner, if there are more than `most` distinct entries."""
    entry_numbers, entries = _factorize(series)
    return _by_spelling(entry_numbers, entries) if len(entries) <= most else None


def _factorize(series: pd.Series) -> tuple[Array, list[object]]:
    """Each row's position among the distinct entries, or -1 if it is missing, and those entries."""
    if series.dtype == object:  # its cells may be of any type, even unhashable ones
        series = series.map(label_of, na_action="ignore")
    entry_numbers, entries = series.array.factorize()
    return entry_numbers, entries.tolist()


def _by_spelling(entry_numbers: Array, entries: list[object]) -> Groups:
    numbers_by_spelling: dict[str, int] = {"": -1}
    labels: list[str] = []
    group_of_entry = []
    for label in map(label_of, entries):
        spelling = fold_label(label)
        if spelling not in numbers_by_spelling:
            numbers_by_spelling[spelling] = len(labels)
            labels.append(label)
        group_of_entry.append(numbers_by_spelling[spelling])
    # A missing cell has the number -1, which picks the -1 that is appended here.
    return Groups(np.array([*group_of_entry, -1])[entry_numbers], labels)


def days_of(series: pd.Series) -> Array | None:
    """A column of dates as (row,) days since 1970; None if it is not one that can be read."""
    kind = series.dtype.kind
    if kind == "M" or (kind == "O" and role_of(str(series.name)) == "date"):
        with suppress(InputError):  # the day and the month cannot be told apart
            days = dates.read(series, loosely=True).days
            if np.isfinite(days).sum() > series.count() / 2:
                return days
    return None


def by_campaign(days: Array) -> Groups | None:
    """A group for each run of (row,) days between long pauses; None if there are no such pauses."""
    distinct = np.unique(np.floor(days[np.isfinite(days)]))
    if len(distinct) < 2:
        return None
    pauses = np.diff(distinct)
    least_pause = max(_PAUSE_FACTOR * np.median(pauses), _LEAST_PAUSE_SHARE * np.ptp(distinct))
    starts = distinct[np.append(True, pauses > least_pause)]
    if len(starts) == 1 and len(distinct) <= _MOST_SINGLE_LEVELS:
        starts = distinct
    return _ranges(np.floor(days), starts, are_days=True) if len(starts) > 1 else None


def by_bin(numbers: Array, *, are_days: bool = False) -> Groups:
    """A few ranges of (row,) depths or days, of which some must be finite."""
    numbers = np.floor(numbers) if are_days else numbers
    finite = numbers[np.isfinite(numbers)]
    starts = np.unique(finite)
    if len(starts) > _MOST_SINGLE_LEVELS:
        starts = np.unique(np.quantile(finite, (0, *_BIN_QUANTILES), method="higher"))
    return _ranges(numbers, starts, are_days=are_days)


def range_numbers(numbers: Array, starts: Array) -> Array:
    """The range that holds each of (row,) `numbers`: the first if it is lower, and -1 for NaN."""
    return np.where(np.isfinite(numbers), np.searchsorted(starts[1:], numbers, "right"), -1)


def _ranges(numbers: Array, starts: Array, *, are_days: bool) -> Groups:
    group_numbers = range_numbers(numbers, starts)
    labels = []
    for group, start in enumerate(starts):
        ends = np.unique([start, numbers[group_numbers == group].max()])
        texts = map(levels.label, dates.as_dates(ends)) if are_days else map("{:.4g}".format, ends)
        labels.append(" to ".join(texts))
    return Groups(group_numbers, labels, starts)
