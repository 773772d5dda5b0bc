"""Which values are detection limits.

A non-detect, such as "< 0.5", is left-censored: all that is known is that the truth lies below the
limit. A table holds it as the limit, with true in a boolean column such as "As_censored". Methods
that can model this take the flags. By default the reader substitutes half the limit instead, and
`restore_limits` undoes that for a method whose `censored` is "auto".

A table may be renamed, converted or joined after it was read. So a column's marks are looked for
under its own name, and then under that of any column that it was made from, as the data bear out.
Where a join has lost them, `warn_of_lost_limits` notices the pile that they leave.

In this module `censored` is the method's option: the name of a column, "auto", or None for a method
that takes every value as a measurement.
"""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd

from geokrige.engine.compiler import Array
from geokrige.errors import InputError, InputTypeError
from geokrige.geo import columns
from geokrige.survey.column_roles import NO, YES, flag_name, role_of
from geokrige.survey.reading_notes import NonDetectRows, ReadingNotes
from geokrige.survey.samples import Samples, halve_limits
from geokrige.warning_records import warn
from geokrige.wording import AUTO_KRIGING, KRIGING, aside, count, option, rows, worded

# With fewer distinct values above the limits, nothing shows how the quantity varies.
_FEWEST_DETECTS = 3
#: Half the limit is a fair stand-in for up to this share of the values, unless it is a floor.
MOST_HARMLESS_HALVES = 0.15
# A column that has been renamed and converted is known by its pattern of non-detects alone, for
# which it needs so many.
_FEWEST_TO_RECOGNIZE = 3
# A pile at the lowest value is taken for a limit if it has this share of the samples, and so many
# times as many as any of the next few values.
_LEAST_PILE_SHARE = 0.05
_PILE_FACTOR = 3
_NEXT_VALUES = 5
_TRUE_CELLS = [True, "True", "true", "TRUE"]
_FALSE_CELLS = [False, "False", "false", "FALSE"]
_FLAG_OPTION = option("below_detection", "flag")


def flag_column(points: pd.DataFrame, value: str, censored: str | None) -> str:
    """The column of flags that `censored` names, or else the one that marks `value`.

    If there is none, it is the one that the reader would write.
    """
    if censored not in (None, "auto"):
        return str(censored)
    if flag_name(value) in points.columns or value not in points.columns:
        return flag_name(value)
    for name in points.columns:
        source = str(name).removesuffix(flag_name(""))
        if source != str(name) and points.columns.is_unique:
            is_flagged = points[name].isin(_TRUE_CELLS).to_numpy(bool)
            if _is_made_from(points, value, source, is_flagged):
                return name
    return flag_name(value)


def _is_made_from(points: pd.DataFrame, value: str, source: str, is_below: Array) -> bool:
    """Whether `value` is the column `source`, whose (row,) non-detects these are, in another guise.

    If the source is still there, the value must be a multiple of it. Otherwise the marked rows must
    share a few values, which others seldom have, and one of them must be the lowest.
    """
    values = _numbers(points, value)
    if values is None or not is_below.any():
        return False
    if source != value and source in points.columns:
        source_values = _numbers(points, source)
        return source_values is not None and _is_multiple(values, source_values)
    limits = np.unique(values[is_below])
    others = values[~is_below & np.isfinite(values)]
    return bool(
        is_below.sum() >= _FEWEST_TO_RECOGNIZE * len(limits)
        and 0 < limits[0] <= others.min(initial=np.inf)
        and np.isin(others, limits).sum() < is_below.sum()
    )


def _numbers(points: pd.DataFrame, name: str) -> Array | None:
    """A column as (row,) floats; None if it is not one column of numbers."""
    series = points[name]
    if not isinstance(series, pd.Series) or series.dtype.kind not in "iuf":
        return None
    return series.to_numpy(float, na_value=np.nan)


def _is_multiple(values: Array, source_values: Array) -> bool:
    """Whether (row,) values are others times one positive factor, as after a change of unit."""
    has_ratio = np.isfinite(values) & np.isfinite(source_values) & (source_values != 0)
    ratios = values[has_ratio] / source_values[has_ratio]
    return len(ratios) > 1 and bool(ratios[0] > 0) and np.allclose(ratios, ratios[0], atol=0)


def censored_flags(points: pd.DataFrame, value: str, censored: str | None) -> Array:
    """Whether each row (row,) is to be modelled as below its value. A missing flag means no."""
    name = flag_column(points, value, censored)
    if censored in (None, "auto") and name not in points.columns:
        if censored == "auto" and ReadingNotes.of(points).non_detect_counts.get(value):
            warn(
                "non-detects-not-flagged",
                f'The non-detects of "{value}" were replaced when the file was read.',
                "Read it with "
                + _FLAG_OPTION
                + " to have them modelled, which gives a better map.",
                columns=[value],
            )
        return np.zeros(len(points), bool)

    series = columns.column(points, name)
    cells = series.astype(object).where(series.notna(), False)
    is_flagged, is_readable = _read_flags(cells, name)
    if censored is None:
        if is_flagged.any():
            _warn_of_ignored_flags(value, name, points.index[is_flagged])
        return np.zeros(len(points), bool)

    if censored == "auto" and name != flag_name(value):
        warn(
            "non-detects-of-other-column",
            f'"{name}" marks {count(is_flagged.sum(), "value")} of "{value}" as below detection, '
            "since that column was made from the one that it is named after.",
            "If it was not, remove that column of flags.",
            rows=points.index[is_flagged],
            columns=[value, name],
            seriousness="note",
        )
    is_unreadable = ~is_readable
    if is_unreadable.any():
        raise InputTypeError(
            worded(python="censored", command=option("censored"))
            + " needs a column of true and false, with true for a non-detect, "
            f'but "{name}" holds '
            f"{cells[is_unreadable].iloc[0]!r} ({rows(points.index[is_unreadable], 3)}). Read the "
            "file with " + _FLAG_OPTION + ", or make the column with a comparison."
        )
    return is_flagged


def _read_flags(cells: pd.Series, name: str) -> tuple[Array, Array]:
    """Whether each cell (row,) of the column `name` says yes, and whether it says yes or no."""
    is_yes = cells.isin(_TRUE_CELLS).to_numpy()
    is_readable = is_yes | cells.isin(_FALSE_CELLS).to_numpy()
    # Under a name such as "Detected", a yes marks the values that are not limits.
    if is_readable.all() or role_of(str(name)) == "detected":
        return is_yes, is_readable
    words = cells.astype(str).str.strip().str.lower()
    is_yes = words.str.fullmatch(f"(?:{YES})").to_numpy(bool)
    return is_yes, is_yes | words.str.fullmatch(f"(?:{NO}|)").to_numpy(bool)


def _warn_of_ignored_flags(value: str, flags_name: str, flagged_rows: pd.Index) -> None:
    warn(
        "non-detects-ignored",
        f'"{flags_name}" marks {count(len(flagged_rows), "value")} as below detection, but this '
        "method takes their limits as measurements.",
        "Use " + AUTO_KRIGING + ", or " + KRIGING + " with " + option("censored", flags_name) + ".",
        rows=flagged_rows,
        columns=[value, flags_name],
    )


def restore_limits(points: gpd.GeoDataFrame, value: str, censored: str | None) -> gpd.GeoDataFrame:
    """For "auto": a copy in which non-detects that the reader halved are limits with flags again.

    Halves that the user asked for stay. If there is nothing to restore, this is `points` itself.
    """
    notes = ReadingNotes.of(points)
    if censored != "auto" or not notes.non_detect_rows or value not in points.columns:
        return points
    if flag_column(points, value, censored) in points.columns:
        return points
    values = _numbers(points, value)
    is_halved = None if values is None else _halved_rows(points, value, values, notes)
    if values is None or is_halved is None:
        return points

    with_limits = points.copy(deep=False)
    with_limits[value] = np.where(is_halved, 2 * values, values)
    with_limits[flag_name(value)] = is_halved
    value_warnings = notes.column_warnings.get(value, [])
    still_true = [warning for warning in value_warnings if warning.code != "non-detects-halved"]
    replace(notes, column_warnings={value: still_true}).attach_to(with_limits)
    warn(
        "non-detects-restored",
        f'"{value}" has {count(is_halved.sum(), "value")} of half a detection limit, which were '
        "put back at the limit and flagged as censored" + aside(_FLAG_OPTION) + ".",
        rows=points.index[is_halved],
        columns=[value],
        seriousness="note" if is_halved.mean() <= 0.5 else "doubt",
    )
    return with_limits


def _halved_rows(
    points: pd.DataFrame, value: str, values: Array, notes: ReadingNotes
) -> Array | None:
    """Mark the rows (row,) that the reader halved, in this column or the one that it came from."""
    has_own_notes = str(value) in notes.non_detect_rows
    for source in [str(value)] if has_own_notes else notes.non_detect_rows:
        rows_as_read = notes.non_detect_rows[source]
        was_below = rows_as_read.among(points.index)
        if was_below is None or not was_below.any() or not rows_as_read.halves:
            continue
        is_renamed = has_own_notes or source not in points.columns
        if is_renamed and _are_halves(values, was_below, rows_as_read):
            return was_below
        source_values = None if is_renamed else _numbers(points, source)
        if source_values is not None and not _are_halves(source_values, was_below, rows_as_read):
            continue
        if _is_made_from(points, value, source, was_below) and (
            source_values is not None or _lie_below_a_gap(values, was_below)
        ):
            return was_below
    return None


def _lie_below_a_gap(values: Array, is_marked: Array) -> bool:
    """Whether no unmarked value is under twice the lowest marked one, or equal to a marked one."""
    others = values[~is_marked & np.isfinite(values)]
    lowest_limit = 2 * values[is_marked].min()
    is_in_gap = (others < lowest_limit) & ~np.isclose(others, lowest_limit, atol=0)
    return not (is_in_gap | np.isin(others, values[is_marked])).any()


def _are_halves(values: Array, was_below: Array, rows_as_read: NonDetectRows) -> bool:
    """Whether the rows' labels and their values both still say that the reader halved them."""
    is_half_a_limit = np.isin(values, rows_as_read.halves)
    if len(values) == rows_as_read.size:
        return bool(is_half_a_limit[was_below].all())
    # A selection may have been numbered anew, so no other row may look like a half.
    return np.array_equal(was_below, is_half_a_limit)


def begins_with_halves(values: Array) -> bool:
    """Whether the lowest of (sample,) values is a pile, and the others begin at about twice it."""
    distinct, counts = np.unique(values, return_counts=True)
    if not _may_begin_with_limit(distinct, counts):
        return False
    return bool(2 * distinct[0] * (1 - 1e-9) <= distinct[1] < 3 * distinct[0])


def _may_begin_with_limit(distinct: Array, counts: Array) -> bool:
    """Whether the lowest value repeats, and is more than one step of the others' scale above 0."""
    if len(distinct) <= _NEXT_VALUES or distinct[0] <= 0 or counts[0] < _FEWEST_TO_RECOGNIZE:
        return False
    return bool(np.diff(distinct[1:]).min() < distinct[0] * (1 - 1e-9))


def warn_of_lost_limits(values: Array, name: str, row_names: pd.Index) -> None:
    """Warn if (sample,) values with no flags begin with a pile, as a detection limit leaves."""
    distinct, counts = np.unique(values, return_counts=True)
    if not _may_begin_with_limit(distinct, counts):
        return
    lowest = distinct[0]
    is_half = begins_with_halves(values)
    if is_half:
        least_count = MOST_HARMLESS_HALVES * len(values)
    else:
        usual_count = counts[1 : _NEXT_VALUES + 1].max()
        least_count = max(_LEAST_PILE_SHARE * len(values), _PILE_FACTOR * usual_count, 5)
    if counts[0] < least_count:
        return
    substitute = "half a detection limit" if is_half else "a detection limit"
    names = row_names[values == lowest]
    warn(
        "possible-non-detects",
        f'"{name}" has {count(len(names), "value")} of {lowest:.10g} and none lower, which looks '
        f"like {substitute}. They are taken as measurements, so the map may have a floor there.",
        "If they are non-detects, "
        + worded(
            python="read the file with " + _FLAG_OPTION + ", whose flags survive a join, or ",
            command='write them like "<0.5", or ',
        )
        + "mark their limits in a column for "
        + option("censored")
        + ".",
        rows=names,
        columns=[name],
    )


def substitute_half_limits(points: gpd.GeoDataFrame, value: str) -> gpd.GeoDataFrame:
    """The points with half the limit in the place of each flagged value, and no flags."""
    name = flag_column(points, value, None)
    if name not in points.columns or value not in points.columns:
        return points
    with_halves = points.drop(columns=name)
    with_halves[value] = halve_limits(
        columns.numbers(points[value]), censored_flags(points, value, name)
    )
    return with_halves


def require_detects(samples: Samples) -> None:
    """Refuse a survey with too little above its detection limits."""
    detects = samples.values[~samples.censored]
    if samples.censored.any() and len(np.unique(detects)) < _FEWEST_DETECTS:
        raise InputError(
            f"Too few points: {samples.censored.sum():,} of the {len(samples):,} values of "
            f'"{samples.name}" are below detection, and a map needs at least {_FEWEST_DETECTS} '
            "different values above it. Report the detection limit instead of a map."
        )
