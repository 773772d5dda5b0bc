"""Outlines from a table that lists their corners, a row each.

Such a table seldom says which rows make one polygon, or in which order they go round it. So each
way to group the rows that its columns offer is tried, and the one that gives sound shapes is taken.
A *ring* is the positions of one outline's rows, in order and without its first corner repeated.

Throughout, `xy` is (row, 2).
"""

from collections.abc import Iterator
from itertools import combinations, pairwise
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.geo.outlines import common_attributes
from geokrige.warning_records import warn
from geokrige.wording import count, quoted, rows

# Each grouping of so many corners takes up to some seconds to try.
_MOST_CORNERS = 100_000
# So many columns are tried as the polygons' names, alone and in pairs.
_MOST_NAMING_COLUMNS = 4
# Corners are typed, and so mixed up, only in short lists. Longer ones come from a GPS or a GIS.
_MOST_TYPED_CORNERS = 50
# An order is doubted if another shortens the outline by this share, which is more than jitter does.
_NOTABLE_SHORTENING = 0.01
_NUMBER_AT_END = r"(\d{1,9})$"


class _Grouping(NamedTuple):
    """Which rows belong together."""

    #: What tells the groups apart, for messages; "" if all rows are one group.
    basis: str
    #: (row,) The groups are numbered from 0, in the order in which they first appear.
    numbers: Array


class _Ring(NamedTuple):
    group: int
    rows: Array
    is_sound: bool
    #: What put it in order, for messages; "" if that is the table's own.
    ordered_by: str = ""
    #: Whether a column numbers its corners in this order.
    is_numbered: bool = False


class _Fault(NamedTuple):
    """How badly a grouping does. These compare as tuples, so the first field counts most."""

    unsound_rows: int
    is_scattered: bool  # whether a group's rows do not follow each other
    reordered_rows: int
    rows_per_group: float  # so that of sound runs of rows, the finest count
    perimeter: float  # wrongly joined or parted outlines have long extra sides


class _Trial(NamedTuple):
    fault: _Fault
    grouping: _Grouping
    rings: list[_Ring]


def as_outlines(
    corners: gpd.GeoDataFrame, blocks: Array, subject: str, *, are_closed: bool
) -> gpd.GeoDataFrame:
    """A row of lines for each shape, with the columns that do not vary within a shape.

    `corners` has points, and its index names the rows in messages. `blocks` (row,) numbers the runs
    of rows between empty lines. Unless they `are_closed`, lines end where their corners do.
    """
    if len(corners) > _MOST_CORNERS:
        raise InputError(
            subject + f" lists {len(corners):,} corners, and the limit is {_MOST_CORNERS:,}. Give "
            "a GIS layer, such as a GeoPackage."
        )
    xy = shapely.get_coordinates(corners.geometry.values)
    table = pd.DataFrame(corners.drop(columns=corners.active_geometry_name))
    numberings = _numberings(table)
    trials = [
        _try(grouping, xy, numberings, are_closed)
        for grouping in _groupings(table, numberings, blocks, 3 if are_closed else 2)
    ]
    best = min(trials, key=lambda trial: trial.fault)
    _check(best, trials, xy, corners.index, subject, are_closed)

    lines = [
        shapely.linestrings(xy[np.append(ring.rows, ring.rows[:1]) if are_closed else ring.rows])
        for ring in best.rings
    ]
    # A named shape may have several rings. Without names, each ring is a shape.
    owners = [ring.group for ring in best.rings] if best.grouping.basis else range(len(lines))
    members = pd.Series([ring.rows for ring in best.rings]).groupby(np.array(owners))
    shape_rows = [np.concatenate(rings.tolist()) for _owner, rings in members]
    attributes = common_attributes(table, shape_rows)
    for name in table:
        filled = table[name].notna().to_numpy()
        has_cell = np.array([filled[own_rows].any() for own_rows in shape_rows])
        if (attributes[name].isna() & has_cell).any():  # it describes corners, and not shapes
            del attributes[name]
    shapes = shapely.multilinestrings(lines, indices=owners)
    return gpd.GeoDataFrame(attributes, geometry=gpd.array.from_shapely(shapes, corners.crs))


def _numberings(table: pd.DataFrame) -> dict[str, Array]:
    """The columns that may number the corners, as 1, 2, 3 or "P1", "P2", "P3"; each is (row,)."""
    numberings = {}
    for name, cells in table.items():
        labels = cells.astype(str)
        if cells.notna().all() and labels.str.fullmatch(rf"(?:.*[^\d.,])?{_NUMBER_AT_END}").all():
            numberings[str(name)] = labels.str.extract(_NUMBER_AT_END)[0].to_numpy(dtype=np.int64)
    return numberings


def _groupings(
    table: pd.DataFrame, numberings: dict[str, Array], blocks: Array, fewest_corners: int
) -> Iterator[_Grouping]:
    """The different ways to group the rows, of which most groups have enough corners."""

    def is_plausible(numbers: Array) -> bool:
        return bool(numbers.max() > 0 and np.median(np.bincount(numbers)) >= fewest_corners)

    # A name may stand only in its polygon's first row, as it does if cells were merged.
    labels_by_name = table.astype(str).where(table.notna()).ffill().fillna("")
    codes = {str(name): pd.factorize(cells)[0] for name, cells in labels_by_name.items()}
    names = [name for name in codes if is_plausible(codes[name])][:_MOST_NAMING_COLUMNS]
    candidates = {quoted([name]): codes[name] for name in names}
    for first, second in combinations(names, 2):
        candidates[quoted([first, second])] = codes[first] * len(table) + codes[second]
    namings = [pd.factorize(labels)[0] for labels in candidates.values()]
    for name, numbering in numberings.items():
        # If it counts the corners of each named shape, it needs no help from the rows' order.
        if not any(is_plausible(groups) and _counts_each(numbering, groups) for groups in namings):
            candidates[f'"{name}" starting again'] = np.cumsum(numbering == numbering[0])
    candidates["empty lines"] = blocks

    seen = set()
    for basis, labels in candidates.items():
        numbers = pd.factorize(labels)[0]
        if is_plausible(numbers) and numbers.tobytes() not in seen:
            seen.add(numbers.tobytes())
            yield _Grouping(basis, numbers)
    yield _Grouping("", np.zeros(len(table), int))


def _counts_each(numbering: Array, groups: Array) -> bool:
    """Whether every group's corners are counted from one number, with no gap and no repeat."""
    in_order = np.lexsort((numbering, groups))
    place_in_group = pd.Series(groups[in_order]).groupby(groups[in_order]).cumcount().to_numpy()
    return bool((numbering[in_order] == numbering.min() + place_in_group).all())


def _try(grouping: _Grouping, xy: Array, numberings: dict[str, Array], are_closed: bool) -> _Trial:
    by_group = np.argsort(grouping.numbers, kind="stable")
    groups = np.split(by_group, np.cumsum(np.bincount(grouping.numbers))[:-1])
    rings = [
        ring
        for number, own_rows in enumerate(groups)
        for ring in _rings_of(number, own_rows, xy, numberings, are_closed)
    ]
    is_scattered = bool((np.diff(grouping.numbers) < 0).any())
    fault = _Fault(
        unsound_rows=sum(len(ring.rows) for ring in rings if not ring.is_sound),
        is_scattered=is_scattered,
        reordered_rows=sum(len(ring.rows) for ring in rings if ring.ordered_by),
        rows_per_group=0 if is_scattered else len(xy) / len(groups),
        perimeter=sum(_perimeter(xy[ring.rows]) for ring in rings),
    )
    return _Trial(fault, grouping, rings)


def _rings_of(
    group: int, own_rows: Array, xy: Array, numberings: dict[str, Array], are_closed: bool
) -> list[_Ring]:
    """A group's rings: by its corners' numbers, else in the table's order, else round its hull."""

    def rings_in(order: Array) -> list[_Ring]:
        if not are_closed:
            return [_Ring(group, order, is_sound=len(order) > 1)]
        return [_Ring(group, ring, _is_simple(xy[ring])) for ring in _split(order, xy)]

    confirmed = []
    for name, numbering in numberings.items():
        order = np.argsort(numbering[own_rows])
        is_count = (np.diff(numbering[own_rows][order]) == 1).all()
        numbered = rings_in(own_rows[order]) if is_count else []
        if numbered and all(ring.is_sound for ring in numbered):
            confirmed = [ring._replace(is_numbered=True) for ring in numbered]
            if not _has_same_sides(order, are_closed):  # as it has if it only counts the rows
                return [ring._replace(ordered_by=f'by "{name}"') for ring in confirmed]
    if confirmed:
        return confirmed

    rings = rings_in(own_rows)
    if are_closed and len(rings) == 1 and not rings[0].is_sound:
        # If every corner is on the hull, no other outline goes through them without crossing.
        corners = xy[rings[0].rows]
        hull = shapely.convex_hull(shapely.multipoints(corners))
        if hull.area and shapely.get_num_coordinates(hull) - 1 == len(corners):
            east, north = (corners - corners.mean(axis=0)).T
            in_turn = rings[0].rows[np.argsort(np.arctan2(north, east))]
            return [_Ring(group, in_turn, is_sound=True, ordered_by="round their convex hull")]
    return rings


def _has_same_sides(order: Array, is_closed: bool) -> bool:
    """Whether an order is the table's, perhaps reversed, or for a ring from another corner."""
    steps = abs(np.diff(order))
    return bool(((steps == 1) | (is_closed & (steps == len(order) - 1))).all())


def _split(order: Array, xy: Array) -> list[Array]:
    """Cut a run of rows into rings, each of which ends where its first corner comes again."""
    places = list(map(tuple, xy[order].tolist()))
    starts = [0]
    has_left = False
    for position, place in enumerate(places):
        if position < starts[-1]:
            continue
        is_at_start = place == places[starts[-1]]
        if is_at_start and has_left and places[position + 1 : position + 2] != [place]:
            starts.append(position + 1)
            has_left = False
        elif not is_at_start:
            has_left = True
    closed = [order[start : end - 1] for start, end in pairwise(starts)]
    return closed + ([order[starts[-1] :]] if starts[-1] < len(order) else [])


def _is_simple(corners: Array) -> bool:
    return len(corners) >= 3 and bool(
        shapely.is_valid(shapely.polygons(np.vstack([corners, corners[0]])))
    )


def _perimeter(corners: Array) -> float:
    return float(np.hypot(*(corners - np.roll(corners, 1, axis=0)).T).sum())


def _has_shorter_order(corners: Array) -> bool:
    """Whether reversing a run of corners (a 2-opt move) gives a sound, much shorter outline."""
    if not 3 < len(corners) <= _MOST_TYPED_CORNERS:
        return False
    distances = np.linalg.norm(corners[:, None] - corners, axis=2)  # (corner, corner)
    following = np.roll(np.arange(len(corners)), -1)
    sides = distances[np.arange(len(corners)), following]
    savings = sides[:, None] + sides - distances - distances[following][:, following]
    for first, last in np.argwhere(np.triu(savings, 2) > _NOTABLE_SHORTENING * sides.sum()):
        if _is_simple(
            np.vstack([corners[: first + 1], corners[last:first:-1], corners[last + 1 :]])
        ):
            return True
    return False


def _check(
    best: _Trial, trials: list[_Trial], xy: Array, labels: pd.Index, subject: str, are_closed: bool
) -> None:
    """Refuse unsound outlines, and warn of whatever had to be chosen."""

    def labels_of(rings: list[_Ring]) -> pd.Index:
        return labels[np.sort(np.concatenate([ring.rows for ring in rings]))]

    if unsound := [ring for ring in best.rings if not ring.is_sound]:
        raise InputError(
            subject + " is a table of points, and as corners they are too few or make an outline "
            f"that crosses itself ({rows(labels_of(unsound))}). List each shape's corners in order "
            "round it, with its name in a column, or give a GIS layer."
        )
    if reordered := [ring for ring in best.rings if ring.ordered_by]:
        warn(
            "corners-reordered",
            subject + f" lists the corners of {count(len(reordered), 'outline')} out of order "
            f"({rows(labels_of(reordered))}). They were joined {reordered[0].ordered_by}.",
            "If that is wrong, list each shape's corners in order, with its name in a column.",
            rows=labels_of(reordered),
        )
    if not are_closed:
        warn(
            "corners-joined-as-lines",
            subject
            + f" is a table of points, which were joined as {count(len(best.rings), 'line')}.",
            "To close a line, repeat its first corner. For an area, give a GIS layer of polygons.",
            seriousness="note",
        )
        return
    doubtful = [
        ring for ring in best.rings if not ring.is_numbered and _has_shorter_order(xy[ring.rows])
    ]
    if doubtful:
        warn(
            "corners-may-be-out-of-order",
            subject + f" has {count(len(doubtful), 'outline')} that would be shorter with the "
            f"corners in another order ({rows(labels_of(doubtful))}). The table's order was kept.",
            "Check it. To confirm it, number the corners in a column.",
            rows=labels_of(doubtful),
        )
    has_shorter_rival = any(
        trial.fault.unsound_rows == 0
        and trial.fault.reordered_rows <= best.fault.reordered_rows
        and trial.fault.perimeter < best.fault.perimeter
        and len(trial.rings) < len(best.rings)
        for trial in trials
    )
    if has_shorter_rival:
        warn(
            "corners-may-be-one-polygon",
            subject + f" was divided into {count(len(best.rings), 'outline')} by "
            f"{best.grouping.basis}, but its corners would also make fewer.",
            "If that does not tell the polygons apart, remove it from the table.",
        )
