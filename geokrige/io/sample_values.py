"""A table's samples in the terms of their map, so that both can have one scale of colours."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from geokrige.engine.compiler import Array
from geokrige.geo import columns
from geokrige.survey import class_columns, non_detects
from geokrige.survey.kinds import Classes, Composition, Counts, Directions, Kind
from geokrige.warning_records import recording


class ShownSamples(NamedTuple):
    """Both are (sample,)."""

    #: What the map would hold: a number, a rate, a class's code or an angle. NaN has no colour.
    values: Array
    #: What a reader is told, which is empty if nothing was measured.
    texts: list[str]


def shown_samples(points: pd.DataFrame, name: str, kind: Kind) -> ShownSamples:
    """The samples of a map of `name`. They have no values if the table lacks that column."""
    points = points.rename(columns=str)
    no_values = np.full(len(points), np.nan)
    if not set(kind.sources(name)) <= set(points.columns):
        return ShownSamples(no_values, [""] * len(points))
    if isinstance(kind, Classes):
        return _of_classes(points[name], kind)
    if isinstance(kind, Counts):
        return _of_counts(points, name, kind)
    if isinstance(kind, Composition):  # one part's colours would be misread on the map of another
        parts = np.column_stack([columns.numbers(points[part]) for part in kind.parts])
        texts = [", ".join(f"{amount:.4g}" for amount in amounts) for amounts in parts]
        return ShownSamples(no_values, _where_known(parts.sum(axis=1), texts))

    values = columns.numbers(points[name])
    is_limit = non_detects.censored_flags(points, name, "auto")
    texts = [f"{'< ' * bool(limit)}{v:.10g}" for v, limit in zip(values, is_limit, strict=True)]
    if isinstance(kind, Directions):
        values = kind.wrapped(values)
    return ShownSamples(values, _where_known(values, texts))


def _of_classes(column: pd.Series, kind: Classes) -> ShownSamples:
    """A class that the map lacks has its name, but no code."""
    with recording(silent=True):
        labels, positions = class_columns.read_classes(column, kind.labels)
    codes = np.full(len(labels) + 1, np.nan)  # the last is for an empty cell, whose position is -1
    codes[: len(kind.labels)] = kind.codes
    names = [*map(str, labels), ""]
    return ShownSamples(codes[positions], [names[position] for position in positions])


def _of_counts(points: pd.DataFrame, name: str, kind: Counts) -> ShownSamples:
    """Each count over its effort."""
    counts = columns.numbers(points[name])
    if isinstance(kind.effort, str):
        efforts = columns.numbers(points[kind.effort])
    else:
        efforts = np.full(len(points), kind.effort or 1.0)
        # A model's own table has the sums of the efforts at each place.
        if kind.effort_option in points.select_dtypes("number"):
            sums = columns.numbers(points[kind.effort_option])
            if np.allclose(sums / efforts, np.round(sums / efforts)):
                efforts = sums
    rates = counts / np.where(efforts > 0, efforts, np.nan)
    texts = [
        f"{rate:.4g} ({count:.10g} in {effort:.6g})"
        for rate, count, effort in zip(rates, counts, efforts, strict=True)
    ]
    return ShownSamples(rates, _where_known(rates, texts))


def _where_known(values: Array, texts: list[str]) -> list[str]:
    return [text * bool(known) for text, known in zip(texts, np.isfinite(values), strict=True)]
