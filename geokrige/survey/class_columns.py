"""Columns of classes: telling them from numbers, reading their labels, and coding those."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from geokrige.engine.compiler import Array
from geokrige.engine.search import nearest_others
from geokrige.errors import InputError
from geokrige.survey.column_groups import by_label, label_of
from geokrige.survey.column_roles import fold_label
from geokrige.warning_records import warn
from geokrige.wording import CLASS_KRIGING, quoted

#: A class's name. A whole number stays one.
Label = str | int

#: Each class costs two krigings and a layer, and a legend cannot tell many more apart.
MOST_CLASSES = 40
# A map in single precision holds whole numbers exactly up to here.
_LARGEST_CODE = 2**24

# A number, perhaps as a laboratory writes it: "< 0.5", "1,5", "12 %" or "3 mg/kg".
_WRITTEN_NUMBER = re.compile(r"[<>≤≥~+\-−\s]*[.,]?\d[\d.,]*([eE][-+]?\d+)?(\s*%|\s+\S{1,8})?\s*")
# The last word of a name, and other whole names, that mean classes.
_CLASS_NAME = re.compile(
    r"(^|[^a-z])(code|class|type|category|unit|zone|facies|soil|lithology|geology|lulc"
    r"|land.?use|land.?cover)$"
)
# With fewer samples for each distinct number, those are as likely to be rounded measurements.
_LEAST_SAMPLES_A_CLASS = 5
# Neighbours of so many samples are compared, and so many neighbours of each.
_MOST_PROBES = 2000
_NEIGHBORS = 4
# Classes lie in patches: neighbours agree by this much more than chance, as Cohen's kappa.
_LEAST_AGREEMENT = 0.3
# Where a quantity changes between neighbours, it moves to the next level more often than by chance.
# For classes the jumps are as long as between any two samples, give or take which patches touch.
_LEAST_JUMP_RATIO = 0.9


def holds_classes(series: pd.Series) -> bool:
    """Whether a column is a `Categorical`, or text other than numbers with some bad cells."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        return True
    if series.dtype.kind not in "OUS":
        return False
    entries = series.dropna().astype(str).unique()
    number_count = sum(bool(_WRITTEN_NUMBER.fullmatch(entry)) for entry in entries)
    return number_count < len(entries) / 2


def truths_as_numbers(series: pd.Series) -> pd.Series | None:
    """A column of true and false as 1 and 0, even if they are text; None for any other column."""
    if series.dtype.kind not in "bOUS" or isinstance(series.dtype, pd.CategoricalDtype):
        return None
    words = series.astype("string").str.strip().str.lower()
    numbers = words.map({"true": 1.0, "false": 0.0}).astype(float)
    return numbers if 0 < numbers.count() == words.count() else None


def read_classes(
    series: pd.Series, known_labels: Sequence[Label] = ()
) -> tuple[tuple[Label, ...], Array]:
    """The classes, and each row's position (row,) among them, which is -1 for an empty cell.

    They are sorted, but a `Categorical` keeps its own order, and the classes that it does not use.
    So maps of parts of one survey can share their codes. Any `known_labels` come first.
    """
    groups = by_label(series)
    labels: Sequence[Label] = _sorted(_as_labels(groups.labels))
    if isinstance(series.dtype, pd.CategoricalDtype):
        categories = _as_labels(by_label(series.cat.categories.to_series()).labels)
        labels = categories if len(categories) <= MOST_CLASSES else labels
    _check_number_of_classes(labels, str(series.name))
    _warn_of_spellings(series)

    label_by_spelling: dict[str, Label] = {}
    for label in (*known_labels, *labels):
        label_by_spelling.setdefault(fold_label(str(label)), label)
    spellings = list(label_by_spelling)
    positions = [spellings.index(fold_label(label)) for label in groups.labels]
    # An empty cell has the group -1, which picks the -1 that is appended here.
    return tuple(label_by_spelling.values()), np.array([*positions, -1])[groups.numbers]


def _as_labels(texts: list[str]) -> Sequence[Label]:
    """The texts as whole numbers, if all of them are written as such."""
    are_whole = all(re.fullmatch(r"0|-?[1-9]\d{0,14}", text, re.ASCII) for text in texts)
    return list(map(int, texts)) if are_whole else texts


def _sorted(labels: Sequence[Label]) -> list[Label]:
    return sorted(labels, key=lambda label: label.casefold() if isinstance(label, str) else label)


def _check_number_of_classes(labels: Sequence[Label], name: str) -> None:
    if not labels:
        raise InputError(f'Too few points: no row has a class of "{name}".')
    if len(labels) > MOST_CLASSES:
        raise InputError(
            f'"{name}" has {len(labels):,} classes ({quoted(labels, most=4, width=30)}), and at '
            f"most {MOST_CLASSES} can be mapped. Join the rare ones into broader classes, or "
            "choose another column."
        )


def _warn_of_spellings(series: pd.Series) -> None:
    """Say so if labels that differ in more than their outer spaces were taken for one class."""
    entries = pd.Series(series.dropna().unique()).map(label_of).astype(object).drop_duplicates()
    alike = sorted(entries[entries.map(fold_label).duplicated(keep=False)], key=fold_label)
    if alike:
        warn(
            "class-spellings-joined",
            f'Classes of "{series.name}" that differ only in capitals, spaces or a full stop were '
            f"taken as one: {quoted(alike, most=6)}.",
            "If they are different classes, rename them.",
            columns=[series.name],
        )


def codes_of(labels: Sequence[Label]) -> Array:
    """The numbers (class,) that stand for labels in a grid: their own, or else 1, 2, 3 and on."""
    if all(isinstance(label, int) and abs(label) <= _LARGEST_CODE for label in labels):
        return np.array(labels, int)
    return np.arange(1, len(labels) + 1)


def labels_of(codes: Array, legend: Mapping[int, Label]) -> ExtensionArray:
    """A column of labels from (row,) codes, in which NaN stands for no class."""
    positions = pd.Index(list(legend), dtype=float).get_indexer(pd.Index(codes))
    labels = list(legend.values())
    are_numbers = all(isinstance(label, int) for label in labels)
    return pd.Series(labels, dtype="Int64" if are_numbers else None).array.take(
        positions, allow_fill=True
    )


def warn_of_class_codes(series: pd.Series, values: Array, xy: Array) -> None:
    """Warn if numbers (sample,) at (sample, 2) places look like codes of classes.

    They do in a `Categorical`, and if a few whole numbers have a telling name or lie in patches.
    """
    distinct, numbers = np.unique(values, return_inverse=True)
    if len(distinct) < 3:  # a map between two codes is the share of one of them, which is sound
        return
    if not isinstance(series.dtype, pd.CategoricalDtype):
        most = min(MOST_CLASSES, len(values) / _LEAST_SAMPLES_A_CLASS)
        if len(distinct) > most or (distinct % 1).any():
            return
        words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(series.name)).lower()
        if not _CLASS_NAME.search(words) and not _are_unordered_patches(numbers, xy):
            return
    low, middle, high = distinct[:3]
    warn(
        "looks-like-classes",
        f'"{series.name}" looks like codes of classes, but is mapped as a quantity: a belt of '
        f"{middle:.10g} appears between {low:.10g} and {high:.10g}.",
        "If they are classes, use " + CLASS_KRIGING + ".",
        columns=[series.name],
        seriousness="serious",
    )


def _are_unordered_patches(numbers: Array, xy: Array) -> bool:
    """Whether neighbours often share a level, and otherwise differ by any number of levels."""
    probes = np.arange(0, len(numbers), len(numbers) // _MOST_PROBES + 1)
    neighbors = nearest_others(xy, probes, _NEIGHBORS)
    level_count = numbers.max() + 1
    pairs = np.zeros((level_count, level_count))  # by the levels of a sample and of its neighbour
    np.add.at(pairs, (numbers[probes, None], numbers[neighbors]), 1)

    # The commonest level is left out, since the zeros among counts lie in patches too.
    is_other = np.arange(level_count) != pairs.sum(axis=1).argmax()
    others = pairs[np.ix_(is_other, is_other)]
    if not others.any():
        return False
    agreement = np.trace(others) / others.sum()
    by_chance = np.trace(_if_independent(others)) / others.sum()
    if agreement - by_chance <= _LEAST_AGREEMENT * (1 - by_chance):
        return False

    jumps = abs(np.subtract.outer(np.arange(level_count), np.arange(level_count)))
    changes = pairs * (jumps > 0)
    if not changes.any():
        return False
    usual_jump = np.average(jumps, weights=_if_independent(changes) * (jumps > 0))
    return bool(np.average(jumps, weights=changes) > _LEAST_JUMP_RATIO * usual_jump)


def _if_independent(pairs: Array) -> Array:
    """A table of counts with the same sums of rows and of columns, and no association."""
    return np.outer(pairs.sum(axis=1), pairs.sum(axis=0)) / pairs.sum()
