"""Values and coordinates that are more likely slips than measurements.

These checks change no data. They return warnings, which the reader and the fit each issue. The fit
runs them again because a table may have changed since it was read, and `unreported` keeps it from
showing a warning twice.

The thresholds are rules of thumb. More sensitive ones would warn of surveys that are only small,
skewed or oddly shaped.
"""

import math
import re
from collections import Counter
from collections.abc import Hashable, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyproj
from scipy.spatial import KDTree

from geokrige.errors import InputError
from geokrige.geo import crs as crss
from geokrige.geo.raster import nodata
from geokrige.survey.reading_notes import stored_row_count
from geokrige.warning_records import WarningRecord
from geokrige.wording import DIRECTION_KRIGING, Message, count, option, rows, worded

#: The codes of the warnings in which `suspect_coordinates` names some of the points.
MISPLACED_POINT_CODES = frozenset({"points-at-origin", "some-points-swapped", "stray-points"})

_ANGLE_WORDS = re.compile(
    r"(?<![a-z])(aspect|azim(uth)?|bearing|heading|course|strike|orientation|exposition|rumbo"
    r"|(wind|wave|flow|dip|current)?dir(ection|eccion|ección|ezione)?|wd(ir)?|mwd|cog)(?![a-z])"
    r"|richt[ui]ng"
)
# These are lines with no sense of direction, so they may go round at 180°.
_AXIAL_WORDS = re.compile("strike|orientation")
# As in "aspect ratio" and "bearing capacity".
_NOT_ANGLE_WORDS = re.compile(
    r"(?<![a-z])(ratio|capacity|load|rate|count|rad(iation)?_?dir)(?![a-z])"
)
_DEGREES_ENDING = re.compile(r"(?<![a-z])deg(rees?)?\W*$|°\W*$")
# Angles matter only if they come near both ends of their circle. This is the largest share of it
# that they may leave unused, when their name says that they are angles and when it does not.
_MOST_UNUSED_IF_NAMED = 0.25
_MOST_UNUSED_IF_UNNAMED = 0.1
# Large surveys are thinned to about this many points, which keeps the checks quick.
_MOST_ANGLES_TESTED = 5000
_MOST_POINTS_TESTED_IN_AREA = 500

# A stray lies this many times as far out as the next point, as a slipped digit would put it.
_STRAY_FACTOR = 10
# Fewer points than these do not show where the bulk of a survey is.
_FEWEST_POINTS_FOR_STRAYS = 20
_FEWEST_POINTS_FOR_SWAPS = 5
# With more, it is not clear which group of points is the right way round.
_MOST_SWAPPED_SHARE = 0.4


def suspect_values(values: np.ndarray, column: str, labels: Sequence) -> list[WarningRecord]:
    """A warning for each usual code for "no data", such as -9999, that lies far outside the rest.

    Parameters
    ----------
    values
        One column (row,), which may hold NaN.
    column
        Its name.
    labels
        The name of each row, by position.
    """
    values = np.asarray(values, dtype=float)
    codes = nodata.outlying_codes(values[np.isfinite(values)])
    warnings = []
    for code in codes:
        names = _names_of(values == code, labels)
        warning = WarningRecord(
            "possible-nodata-code",
            f'"{column}" has {count(len(names), "value")} of {code:.10g} ({rows(names)}), far '
            "outside the others.",
            _nodata_remedy(codes),
            rows=names,
            columns=[column],
        )
        warnings.append(warning)
    return warnings


def repeated_code_warning(code: float, column: str, names: Sequence) -> WarningRecord:
    """The warning of a code that `value_codes` has found in the rows `names`."""
    return WarningRecord(
        "repeated-value-unpredicted",
        f'"{column}" has {count(len(names), "value")} of exactly {code:.10g} ({rows(names)}), '
        "unlike the readings around them.",
        _nodata_remedy([code]),
        rows=names,
        columns=[column],
    )


def impossible_codes(values: np.ndarray) -> list[float]:
    """The codes for "no data", such as -3.4e38, that cannot be measurements like the others."""
    if not (abs(values) >= nodata.HUGE).any():
        return []
    return [code for code in nodata.outlying_codes(values) if abs(code) >= nodata.HUGE]


def _nodata_remedy(codes: list[float]) -> Message:
    # `option` would round the codes to ten digits, and some then no longer match when pasted.
    as_list = nodata.format_codes(codes)
    one_by_one = [nodata.format_codes([code]) for code in codes]
    declaration = worded(
        python=f"nodata={as_list}",
        command=" ".join(f"--nodata {code}" for code in one_by_one),
        job=f"nodata = {as_list}",
        qgis=option("nodata") + " = " + " ".join(one_by_one),
    )
    return (
        "If that is a code for no data, read the file with "
        + declaration
        + worded(python=", or replace it with NaN.", command=", or leave those cells empty.")
    )


class _Circle(NamedTuple):
    """A convention for angles, which run from `start` to `start + period`."""

    start: float
    period: float


_DEGREE_CIRCLES = (_Circle(0, 360), _Circle(-180, 360))
_RADIAN_CIRCLES = (_Circle(0, math.tau), _Circle(-math.pi, math.tau))
_AXIAL_CIRCLE = _Circle(0, 180)


def suspect_angles(values: np.ndarray, name: str, xy: np.ndarray) -> list[WarningRecord]:
    """A warning, if `values` (sample,) are directions on both sides of where the circle closes.

    Directions are known by their name, or else by jumps of nearly a whole turn between neighbours
    in `xy` (sample, 2).
    """
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    has_angle_name = bool(_ANGLE_WORDS.search(words)) and not _NOT_ANGLE_WORDS.search(words)
    is_in_degrees = bool(_DEGREES_ENDING.search(words))
    circles = list(_DEGREE_CIRCLES)
    if has_angle_name:
        circles += _RADIAN_CIRCLES
        if _AXIAL_WORDS.search(words):
            circles.append(_AXIAL_CIRCLE)

    lowest = values.min()
    highest = values.max()
    for circle in circles:
        slack = circle.period / 300  # for rounding, and for the -1 that marks flat ground
        if lowest < circle.start - slack or highest > circle.start + circle.period + slack:
            continue
        unused_share = (circle.period - (highest - lowest)) / circle.period
        if unused_share > _MOST_UNUSED_IF_NAMED:
            continue
        if has_angle_name or (
            unused_share < _MOST_UNUSED_IF_UNNAMED
            and _wraps_around(values, xy, circle.period, is_in_degrees)
        ):
            return [_angle_warning(name, circle)]
    return []


def _angle_warning(name: str, circle: _Circle) -> WarningRecord:
    near_end = circle.start + 0.99 * circle.period
    near_start = circle.start + 0.01 * circle.period
    return WarningRecord(
        "looks-like-angles",
        f'"{name}" looks like angles, which go round: {near_end:.3g} and {near_start:.2g} are '
        "close, but are taken as far apart.",
        "Use "
        + DIRECTION_KRIGING
        + ", with "
        + option("period", circle.period)
        + ", which maps their sine and cosine.",
        columns=[name],
    )


def _wraps_around(values: np.ndarray, xy: np.ndarray, period: float, is_in_degrees: bool) -> bool:
    """Whether neighbours differ by nearly a turn much more often than by about half of one.

    In any other quantity, the larger a difference is, the rarer it is.
    """
    # Among a few points, or a few distinct values such as classes, large jumps prove nothing.
    if len(values) < 10 or len(np.unique(values[:_MOST_ANGLES_TESTED])) < 8:
        return False
    step = len(values) // _MOST_ANGLES_TESTED + 1
    values = values[::step]
    xy = xy[::step]
    _, self_and_neighbors = KDTree(xy).query(xy, k=4)
    neighbors = self_and_neighbors[:, 1:]  # (sample, neighbour)
    turns = abs(values[neighbors] - values[:, None]) / period
    whole_turns = np.count_nonzero(turns > 0.8)
    half_turns = np.count_nonzero(abs(turns - 0.5) < 0.15)
    # A unit of degrees is some evidence in itself, so less is then needed from the values.
    least_whole_turns = 4 + half_turns if is_in_degrees else 8 + 3 * half_turns
    return bool(whole_turns >= least_whole_turns)


def suspect_coordinates(
    xy: np.ndarray, crs: pyproj.CRS | None, labels: Sequence
) -> list[WarningRecord]:
    """Warnings of points at (0, 0) or elsewhere far from the rest, and of those that look swapped.

    Parameters
    ----------
    xy
        Coordinates (row, 2), east then north, which may hold NaN.
    crs
        Their CRS. Without one, a swap of every row cannot be seen.
    labels
        The name of each row, by position.
    """
    xy = np.asarray(xy, dtype=float)
    is_at_origin = (xy[:, 0] == 0) & (xy[:, 1] == 0)
    is_located = (abs(xy) < nodata.HUGE).all(axis=1) & ~is_at_origin
    is_swapped = np.zeros(len(xy), dtype=bool)
    is_swapped[is_located] = _are_swapped(xy[is_located, 0], xy[is_located, 1])
    is_other = is_located & ~is_swapped
    other_xy = xy[is_other]
    is_stray = np.zeros(len(xy), dtype=bool)
    is_stray[is_other] = _are_strays(other_xy, crs)

    warnings = []
    if is_at_origin.any() and _is_far_from_origin(other_xy):
        warnings.append(_origin_warning(_names_of(is_at_origin, labels)))
    if is_swapped.any():
        warnings.append(_swapped_points_warning(_names_of(is_swapped, labels)))
    if is_stray.any():
        warnings.append(_stray_warning(_names_of(is_stray, labels)))
    if crs is not None and len(other_xy) and _is_survey_swapped(other_xy, crs):
        warnings.append(_swapped_survey_warning(crs))
    return warnings


def _origin_warning(names: Sequence) -> WarningRecord:
    return WarningRecord(
        "points-at-origin",
        f"Found {count(len(names), 'point')} at (0, 0), far from the rest ({rows(names)}).",
        "If the location is unknown, remove the row.",
        rows=names,
    )


def _swapped_points_warning(names: Sequence) -> WarningRecord:
    return WarningRecord(
        "some-points-swapped",
        f"x and y look swapped in {count(len(names), 'point')} ({rows(names)}): far from the rest "
        "as given, but among them when exchanged.",
        "Correct the coordinates.",
        rows=names,
    )


def _stray_warning(names: Sequence) -> WarningRecord:
    return WarningRecord(
        "stray-points",
        f"Found {count(len(names), 'point')} very far from the rest ({rows(names)}).",
        "Check the coordinates for a slip, and correct or remove the row.",
        rows=names,
    )


def _swapped_survey_warning(crs: pyproj.CRS) -> WarningRecord:
    how_to_exchange = worded(
        python="in read_points, name them with x= and y=.",
        command="name them with " + option("x") + " and " + option("y") + ".",
        qgis='add the table again with those X and Y fields, or run "Swap X and Y coordinates".',
    )
    return WarningRecord(
        "all-points-swapped",
        f"x and y look swapped: the points lie outside the area of {crs.name}, but inside it when "
        "exchanged.",
        "x must be the easting or longitude, and y the northing or latitude; " + how_to_exchange,
        seriousness="serious",
    )


def _is_far_from_origin(xy: np.ndarray) -> bool:
    """Whether (0, 0) is farther from the points (point, 2) than a gap between them could be."""
    if len(xy) < 2:
        return False
    # Percentiles stand in for the extremes, which may be slips themselves.
    lower_corner, upper_corner = np.quantile(xy, [0.01, 0.99], axis=0, method="nearest")
    if np.all((lower_corner <= 0) & (upper_corner >= 0)):
        return False
    diagonal = np.hypot(*(upper_corner - lower_corner))
    # The fewer the points, the wider the gaps that are normal between them.
    normal_gap = diagonal * (0.25 + 20 / len(xy))
    distance_to_origin = np.quantile(np.hypot(*xy.T), 0.01, method="nearest")
    return bool(distance_to_origin > normal_gap)


def _are_strays(xy: np.ndarray, crs: pyproj.CRS | None) -> np.ndarray:
    """Mark the few points that lie many times as far from the middle as all the others do."""
    is_none = np.zeros(len(xy), dtype=bool)
    if len(xy) < _FEWEST_POINTS_FOR_STRAYS:
        return is_none
    offsets = xy - np.quantile(xy, 0.5, axis=0, method="nearest")
    if crs is not None and crs.is_geographic:
        offsets[:, 0] = (offsets[:, 0] + 180) % 360 - 180
    distances = np.hypot(*offsets.T)

    # More than 2% of the points, or than 20, would be a second study area.
    most_strays = min(max(2, len(xy) // 50), 20)
    farthest = np.sort(np.partition(distances, -most_strays - 1)[-most_strays - 1 :])
    inner = farthest[:-1]
    outer = farthest[1:]
    # The distances after which the next jumps. All that lies past the first such jump is a stray.
    before_gaps = inner[(outer > _STRAY_FACTOR * inner) & (inner > 0)]
    return distances > before_gaps[0] if len(before_gaps) else is_none


def _are_swapped(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Mark the points far from the bulk that fall within it when x and y are exchanged."""
    is_none = np.zeros(len(x), dtype=bool)
    if len(x) < _FEWEST_POINTS_FOR_SWAPS:
        return is_none
    middle_x = np.median(x)
    middle_y = np.median(y)
    distances = np.hypot(x - middle_x, y - middle_y)
    exchanged_distances = np.hypot(y - middle_x, x - middle_y)
    is_candidate = 3 * exchanged_distances < distances  # far nearer the middle when exchanged
    if not 0 < is_candidate.mean() <= _MOST_SWAPPED_SHARE:
        return is_none
    bulk_radius = np.quantile(distances[~is_candidate], 0.98, method="nearest")
    slack = 1 + 20 / len(x)  # a small sample shows its extent poorly
    is_outside = distances > 2 * slack * bulk_radius
    is_inside_if_exchanged = exchanged_distances <= 1.5 * slack * bulk_radius
    return is_candidate & is_outside & is_inside_if_exchanged


def _is_survey_swapped(xy: np.ndarray, crs: pyproj.CRS) -> bool:
    """Whether the points (point, 2) fit the CRS's area of use only with x and y exchanged."""
    if crs.is_geographic and crs.axis_info[0].unit_name.lower().startswith("deg"):
        largest_x, largest_y = np.abs(xy).max(axis=0)
        share_past_poles = np.mean(np.abs(xy[:, 1]) > 90)
        if largest_x <= 90 < largest_y <= 360 and share_past_poles > 0.05:
            return True
    tested_xy = xy[:: len(xy) // _MOST_POINTS_TESTED_IN_AREA + 1]
    try:
        # A CRS is often used somewhat beyond its area, such as a UTM zone for a whole country.
        share_inside = crss.in_area_of_use(tested_xy, crs, share=0.25).mean()
        share_inside_if_exchanged = crss.in_area_of_use(tested_xy[:, ::-1], crs, share=0.02).mean()
    except InputError:  # the CRS is not on the Earth
        return False
    return share_inside < 0.1 and share_inside_if_exchanged > 0.9


def _names_of(is_marked: np.ndarray, labels: Sequence) -> Sequence:
    """The labels of the marked rows. An index keeps its name, which messages show."""
    if isinstance(labels, pd.Index):
        return labels[is_marked]
    return list(compress(labels, is_marked))


def unreported(
    warnings: list[WarningRecord], reader_warnings: list[WarningRecord]
) -> list[WarningRecord]:
    """Those of one check's warnings that say something which the reader's do not."""
    reported = set(_identities(reader_warnings))
    return [
        warning
        for warning, identity in zip(warnings, _identities(warnings), strict=True)
        if identity not in reported
    ]


def _identities(warnings: list[WarningRecord]) -> list[Hashable]:
    """A key for each warning, which is equal where the reader and the fit found the same thing.

    The reader names rows by position and the fit by ID, so only their number is compared.
    """
    identities: list[Hashable] = []
    codes_so_far: Counter[tuple[str, ...]] = Counter()
    for warning in warnings:
        if warning.code in MISPLACED_POINT_CODES:
            identities.append((warning.code, stored_row_count(warning)))
        elif warning.code == "possible-nodata-code":
            # The remedy lists all of a column's codes, and they have a warning each, in that order.
            nodata_code = (warning.remedy, codes_so_far[warning.columns])
            codes_so_far[warning.columns] += 1
            identities.append((warning.columns, nodata_code, stored_row_count(warning)))
        else:
            identities.append(warning)  # one that names no rows is the same record both times
    return identities
