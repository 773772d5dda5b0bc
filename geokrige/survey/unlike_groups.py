"""Unlike things in one column: two machines, laboratories, seasons, aquifers or datums.

No list of words knows every file, but the data can tell: another column then explains the
differences between neighbours. Each column with a few labels is tried on the values' normal scores,
by `group_effects`. Dates are tried by campaign and depths in bins. Other measured quantities are
not tried, since they are covariates and not faults.
"""

import math
from collections.abc import Collection, Iterator
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy import special

from geokrige.engine import threads
from geokrige.engine.compiler import Array
from geokrige.engine.search import nearest_others
from geokrige.engine.tree import curve_order, maximin_order
from geokrige.stats.fitting.group_effects import RoughField, indicators
from geokrige.stats.fitting.layout import Layout
from geokrige.survey import column_groups
from geokrige.survey.column_groups import Groups
from geokrige.survey.column_roles import role_of, subject_of, words
from geokrige.survey.group_offsets import GroupOffsets, rough_offsets
from geokrige.survey.samples import Samples
from geokrige.warning_records import warn
from geokrige.wording import Message, option, quoted

_FEWEST_SAMPLES = 20
# So many samples show any share that is reported. A larger survey is tried on two such sets: one
# spread over it, for stripes and regions, and one in patches, for offsets that are small beside the
# field's own variation.
_MOST_SAMPLES = 1000
_PATCHES = 10
# A column with more labels than this, or with fewer samples to a label, names places or samples.
_MOST_GROUPS = 30
_FEWEST_SAMPLES_A_GROUP = 5
# The share of the differences between neighbours from which a column gets a warning. In trials,
# machines, seasons, blanks and invalid rows explained 0.45 or more, and classes of soil and geology
# seldom 0.35. But numbered classes that lie in patches, as those of flooding do, reached 0.55.
_SHARE_OF_FAULT = 0.4
_SHARE_OF_NUMBERED_PATCHES = 0.6
# A name that tells of how the values were measured leaves no innocent reason for an offset.
_SHARE_OF_PROCEDURE = 0.15
_PROCEDURE_WORDS = {
    *("machine", "combine", "harvester", "instrument", "device", "sensor", "vessel", "gear"),
    *("lab", "laboratory", "method", "batch", "operator", "observer", "surveyor", "crew"),
    *("survey", "campaign", "season", "datum", "source", "aquifer"),
}
# Depths and dates change what a map means, so any share counts that is not negligible.
_SHARE_OF_LEVELS = 0.04
# From this share, a column that gets no warning is worth a map as a covariate.
_SHARE_OF_COVARIATE = 0.1
# Classes lie in patches if neighbours agree on them by this much of Cohen's κ. A depth is the
# ground's own, as the sea floor's is, if it has this rank correlation with its neighbours'.
_PATCHY_KAPPA = 0.25
_SMOOTH_CORRELATION = 0.8
_NEIGHBORS = 5
# The chance of a false finding in a table, if its field were as simple as the test takes it to be.
_SIGNIFICANCE = 1e-4
# Of each kind of column, only the few with the most cautious evidence get the slower test.
_MOST_FINALISTS = 3
# Classes of the value itself crowd up to their limits, and unlike things thin out before they meet.
# So the median of each of those is this many of its interquartile ranges from the other group. For
# an even spread that is 1, and for a normal one of 30 samples about 1.5.
_LEAST_CLEARANCE = 1.3
# Codes that follow from the size of the result, and say nothing of how it was measured.
_CODES_OF_LOW_RESULTS = {"<", "u", "uj", "nd", "bdl", "j", "t"}
_UNTESTED_ROLES = ("limit unit", "unit", "limit", "detected", "undetected", "censored", "height")

_Kind = Literal["labels", "time", "z"]


class _Candidate(NamedTuple):
    """A column's groups among the samples that are tested. Ranges rise, and labels grow rarer."""

    name: str
    kind: _Kind
    numbers: Array  # (sample,)
    labels: list[str]
    is_numeric: bool


class _ColumnEffect(NamedTuple):
    """A column that explains more than chance would."""

    kind: _Kind
    share: float
    offsets: GroupOffsets
    #: The share from which it is a fault. It is infinite for a measured quantity.
    fault_share: float

    @property
    def is_fault(self) -> bool:
        return self.share > self.fault_share


def candidate_columns(points: pd.DataFrame, value: str) -> Array:
    """Mark the (column,) that may part the rows of `value` into groups."""
    dtypes = list(points.dtypes)
    # Most columns of a wide table are measurements, which show fractions in their first rows.
    is_float = np.array([dtype.kind == "f" for dtype in dtypes])
    first_rows = pd.DataFrame(points).iloc[:_MOST_SAMPLES, is_float]
    has_fractions = np.zeros(len(dtypes), bool)
    with np.errstate(invalid="ignore"):
        has_fractions[is_float] = (first_rows.to_numpy(float, na_value=np.nan) % 1 > 0).any(axis=0)
    columns = zip(points.columns, dtypes, has_fractions, strict=True)
    return np.array([_may_hold_groups(*column, value) for column in columns])


def _may_hold_groups(name: object, dtype: np.dtype, has_fractions: bool, value: str) -> bool:
    role = role_of(str(name))
    if name == value or role in _UNTESTED_ROLES or dtype.name == "geometry":
        return False
    if role == "qualifier":
        subject = tuple(word for word in subject_of(str(name)) if not word.isdigit())
        return not subject or subject_of(str(name)) == subject_of(value)
    if role == "depth":  # the depth of one surface says little of how another's was measured
        return role_of(value) not in ("depth", "height")
    return dtype.kind in "biufOM" and not has_fractions


def check_columns(
    points: pd.DataFrame, positions: Array, samples: Samples, skipped: Collection[object]
) -> str | None:
    """Warn of columns that part the samples into unlike groups.

    `positions` (sample,) are the samples' rows in `points`, whose columns `skipped` are not tested.
    Return a sentence on the column that explains most short of that, if any does.
    """
    if len(samples) < _FEWEST_SAMPLES:
        return None
    is_candidate = candidate_columns(points, samples.name) & ~points.columns.isin(list(skipped))
    if not is_candidate.any():
        return None
    table = pd.DataFrame(points).loc[:, is_candidate]
    some_rows = positions[:_MOST_SAMPLES]
    shapes = points.geometry.iloc[some_rows].to_numpy()
    table = table.loc[:, ~_are_coordinates(table.iloc[some_rows], shapes)]
    effects: dict[str, _ColumnEffect] = {}
    with threads.single_blas:
        coords = Layout(samples.coords, space=samples.space).search_coords
        for rows in _test_sets(coords):
            subset = samples.take(rows)
            for effect in _effects(table.iloc[positions[rows]], subset, coords[rows]):
                earlier = effects.get(effect.offsets.column, effect)
                stronger = effect if effect.share > earlier.share else earlier
                fault_share = max(effect.fault_share, earlier.fault_share)
                effects[effect.offsets.column] = stronger._replace(fault_share=fault_share)
    return _report(sorted(effects.values(), key=lambda effect: -effect.share), samples)


def _are_coordinates(table: pd.DataFrame, shapes: Array) -> Array:
    """Mark the (column,) that repeat the points' x or y, which on a lattice have few values."""
    coordinates = shapely.get_coordinates(shapes).T
    return np.array(
        [
            column.dtype.kind in "iuf"
            and any(np.array_equal(column.astype(float), axis) for axis in coordinates)
            for _name, column in table.items()
        ]
    )


def _test_sets(coords: Array) -> list[Array]:
    """The positions of the samples in each set that is tested, whatever the order of the rows."""
    if len(coords) <= _MOST_SAMPLES:
        return [np.arange(len(coords))]
    patch_size = _MOST_SAMPLES // _PATCHES
    starts = np.linspace(0, len(coords) - patch_size, _PATCHES).astype(int)
    patches = curve_order(coords)[np.unique(starts[:, None] + np.arange(patch_size))]
    return [maximin_order(coords)[:_MOST_SAMPLES], patches]


def _effects(table: pd.DataFrame, samples: Samples, coords: Array) -> Iterator[_ColumnEffect]:
    """What each column of a table explains of the samples in its rows."""
    candidates = [
        candidate
        for _, series in table.items()
        if (candidate := _as_candidate(series, samples)) is not None
    ]
    values = _comparable_values(samples)
    if not candidates or not np.ptp(values):
        return
    scores = special.ndtri((pd.Series(values).rank().to_numpy() - 0.5) / len(values))
    design = samples.plain_design()
    if samples.geometry.axis:  # a season or a horizon may only repeat the time or the depth
        design = np.hstack([design, indicators(column_groups.by_bin(samples.coords[:, 2]).numbers)])
    field = RoughField(coords, design)
    cautious = field.cautious_evidence(scores, [candidate.numbers for candidate in candidates])
    finalist_counts = dict.fromkeys(("labels", "time", "z"), 0)
    for position in np.argsort([-evidence.share for evidence in cautious], kind="stable"):
        name, kind, numbers, labels, _ = candidate = candidates[position]
        is_significant = cautious[position].p_value < _SIGNIFICANCE / len(candidates)
        if not is_significant or finalist_counts[kind] == _MOST_FINALISTS:
            continue
        if kind == "labels" and _are_classes_of_value(numbers, samples):
            continue
        finalist_counts[kind] += 1
        # A variogram that suits the groups may flatter them, so it can at most double the share.
        share = min(field.evidence(scores, numbers).share, 2 * cautious[position].share)
        offsets = GroupOffsets(name, labels, *rough_offsets(field, values, numbers))
        yield _ColumnEffect(kind, share, offsets, _fault_share(candidate, offsets, coords))


def _comparable_values(samples: Samples) -> Array:
    """The values, with all below the usual detection limit alike. Laboratories' limits differ."""
    if not samples.censored.any():
        return samples.values
    floor = np.quantile(samples.values[samples.censored], 0.9)
    is_low = samples.censored | (samples.values < floor)
    return np.where(is_low, floor / 2 if floor > 0 else floor, samples.values)


def _as_candidate(series: pd.Series, samples: Samples) -> _Candidate | None:
    """A column's groups, if it has a few. Empty cells are a group too, as in a column of flags."""
    kind, groups = _groups_of(series)
    if groups is None or (kind != "labels" and samples.geometry.axis):
        return None
    numbers = groups.numbers % (len(groups.labels) + 1)
    labels = [*groups.labels, "(empty)"]
    if role_of(str(series.name)) == "qualifier" or "<" in labels:
        is_low = np.array([label.lower() in _CODES_OF_LOW_RESULTS for label in labels])
        other_counts = np.bincount(numbers, minlength=len(labels)) * ~is_low
        numbers = np.where(is_low[numbers], other_counts.argmax(), numbers)
    counts = np.bincount(numbers)
    order = np.flatnonzero(counts).tolist()
    if groups.starts is None:
        order.sort(key=lambda group: (-counts[group], labels[group]))
    if not 1 < len(order) <= len(series) / _FEWEST_SAMPLES_A_GROUP:
        return None
    new_numbers = np.zeros(len(counts), int)
    new_numbers[order] = np.arange(len(order))
    return _Candidate(
        name=str(series.name),
        kind=kind,
        numbers=new_numbers[numbers],
        labels=[labels[group] for group in order],
        is_numeric=series.dtype.kind in "iuf",
    )


def _groups_of(series: pd.Series) -> tuple[_Kind, Groups | None]:
    days = column_groups.days_of(series)
    if days is not None:
        campaigns = column_groups.by_campaign(days)
        if campaigns is None or len(campaigns.labels) > _MOST_GROUPS:
            return "time", column_groups.by_bin(days, are_days=True)
        return "time", campaigns
    role = role_of(str(series.name))
    is_numeric = series.dtype.kind in "iuf"
    kind: _Kind = "z" if role == "depth" else "time" if role == "date" and is_numeric else "labels"
    if kind != "labels" and is_numeric and series.notna().any():
        return kind, column_groups.by_bin(series.to_numpy(float, na_value=np.nan))
    return kind, column_groups.by_few_labels(series, _MOST_GROUPS)


def _are_classes_of_value(numbers: Array, samples: Samples) -> bool:
    """Whether the groups only restate the value, as "low" and "high" or "above the limit" do."""
    is_measured = ~samples.censored
    if len(np.unique(numbers[is_measured])) < 2:  # then they say which results are non-detects
        return bool((numbers[samples.censored] != numbers[is_measured][:1]).mean() > 0.9)
    values = samples.values[is_measured]
    numbers = numbers[is_measured]
    groups = sorted((values[numbers == group] for group in np.unique(numbers)), key=np.mean)
    if any(lower.max() > upper.min() for lower, upper in pairwise(groups)):
        return False
    for lower, upper in pairwise(groups):
        is_absence = not lower.any()
        in_ratio = lower.min() > 0 and _are_clear(np.log(lower), np.log(upper))
        if in_ratio or (_are_clear(lower, upper) and not is_absence):
            return False
    return True


def _are_clear(lower: Array, upper: Array) -> bool:
    """Whether the values of two groups, one below the other, thin out before they meet."""
    for values, others_end in (lower, upper.min()), (upper, lower.max()):
        first_quartile, median, third_quartile = np.quantile(values, [0.25, 0.5, 0.75])
        if abs(others_end - median) <= _LEAST_CLEARANCE * (third_quartile - first_quartile):
            return False
    return True


def _fault_share(candidate: _Candidate, offsets: GroupOffsets, coords: Array) -> float:
    """The share from which a column shows unlike things, and not a property of the ground."""
    if candidate.kind == "time":
        return _SHARE_OF_LEVELS
    if candidate.kind == "labels" and not _PROCEDURE_WORDS.isdisjoint(words(candidate.name)):
        return _SHARE_OF_PROCEDURE
    numbers = candidate.numbers
    around = numbers[nearest_others(coords, np.arange(len(numbers)), _NEIGHBORS)]
    if candidate.kind == "z":
        is_smooth = pd.Series(numbers).corr(pd.Series(around.mean(axis=1))) > _SMOOTH_CORRELATION
        return math.inf if is_smooth and candidate.is_numeric else _SHARE_OF_LEVELS
    if not candidate.is_numeric:
        return _SHARE_OF_FAULT
    if _is_steady(offsets):
        return math.inf
    chance_agreement = np.sum((np.bincount(numbers) / len(numbers)) ** 2)
    kappa = (np.mean(around == numbers[:, None]) - chance_agreement) / (1 - chance_agreement)
    return _SHARE_OF_NUMBERED_PATCHES if kappa > _PATCHY_KAPPA else _SHARE_OF_FAULT


def _is_steady(offsets: GroupOffsets) -> bool:
    """Whether four or more groups that are numbers have offsets that follow those numbers."""
    numbers = pd.to_numeric(pd.Series(offsets.labels), errors="coerce")
    if numbers.count() < 4:
        return False
    return bool(abs(numbers.rank().corr(pd.Series(offsets.offsets).rank())) > 0.8)


def _report(effects: list[_ColumnEffect], samples: Samples) -> str | None:
    """Warn of the strongest column of each kind, and describe the best of the others."""
    faults = [effect for effect in effects if effect.is_fault]
    for kind in dict.fromkeys(effect.kind for effect in faults):
        _warn_of_fault([effect for effect in faults if effect.kind == kind], samples)
    for effect in effects:
        if effect.share > _SHARE_OF_COVARIATE and not effect.is_fault:
            return (
                f'"{effect.offsets.column}" explains {effect.share:.0%} of the differences between '
                "neighbours. A map of it may be a good covariate."
            )
    return None


def _warn_of_fault(effects: list[_ColumnEffect], samples: Samples) -> None:
    """Warn of the first of some columns of one kind, and name the others."""
    kind, share, offsets, _ = effects[0]
    name = offsets.column
    names = [effect.offsets.column for effect in effects]
    finding = (
        f'"{name}" explains {share:.0%} of the differences between neighbouring values of '
        f'"{samples.name}": {offsets.comparison(samples.units)}. '
    )
    if len(names) > 1:
        finding += f"Likewise {quoted(names[1:])}. "
    columns = [samples.name, *names]
    levelling = "take the offsets out with " + option("level_by", name)
    if kind == "z":
        remedy = "Fit with " + option("z", name) + ", or pick one range with " + option("where")
        warn(
            "depths-blended", finding + "The map blends the depths.", remedy + ".", columns=columns
        )
    elif kind == "time":
        remedy = Message(
            "Fit with " + option("time", name) + ", pick one period with " + option("where"),
            ", or " + levelling + ".",
        )
        warn("dates-blended", finding + "The map blends the dates.", remedy, columns=columns)
    else:
        remedy = Message(
            "Pick one group, as with " + option("where", f"{name} = {offsets.labels[0]}"),
            ", or " + levelling + ". If the groups are real classes of ground, give a map of them "
            "as a covariate.",
        )
        warn("unlike-groups", finding + "The map blends these groups.", remedy, columns=columns)
