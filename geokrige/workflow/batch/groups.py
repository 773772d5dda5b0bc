"""A job's survey, cut into the rows and columns of each map."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.geo import columns
from geokrige.geo import crs as crss
from geokrige.geo.sources import CRSLike
from geokrige.geo.working_crs import choose, is_sphere
from geokrige.io import staging
from geokrige.model.method import Method, preparation_of
from geokrige.survey import identifiers, levelling, long_tables, unlike_groups
from geokrige.survey.class_columns import read_classes
from geokrige.survey.column_groups import cell_text
from geokrige.survey.kinds import Classes, Composition, Kind, Value
from geokrige.survey.non_detects import flag_column
from geokrige.survey.reading_notes import ReadingNotes
from geokrige.warning_records import WarningRecord, recording
from geokrige.wording import count
from geokrige.workflow.plain_values import as_name_list, find_column, value_name


class Group(NamedTuple):
    """The rows that share the values of `group_by`. With no grouping, the names are empty."""

    name: str
    #: The name of its folder within the job's output.
    folder: str
    points: gpd.GeoDataFrame
    #: What is doubtful in the grouping. Each of the group's maps repeats it.
    warnings: list[WarningRecord]


def split_survey(
    points: gpd.GeoDataFrame, group_by: object, reserved_names: list[str]
) -> Iterator[Group]:
    """The groups of a survey. No group's folder has one of the `reserved_names`."""
    if group_by is None:
        yield Group(name="", folder="", points=points, warnings=[])
        return
    key_columns = [find_column(points, name) for name in as_name_list(group_by, "group_by")]
    keys = points[key_columns]
    has_group = keys.notna().all(axis=1)
    if not has_group.any():
        raise InputError(f"group_by: no row has a value of {group_by!r}.")
    shared_warnings = [] if has_group.all() else [_ungrouped_warning(keys[~has_group])]

    grouped_rows = np.flatnonzero(has_group)
    # Each key's positions are within `grouped_rows`.
    positions_by_key = keys[has_group].groupby(key_columns, observed=True).indices
    names = [_group_name(key) for key in positions_by_key]
    folders = staging.safe_file_names(names, taken=reserved_names)
    spellings = defaultdict(list)
    for name in names:
        spellings[_fold_name(name)].append(name)

    for name, folder, positions in zip(names, folders, positions_by_key.values(), strict=True):
        spelling_warnings = [
            _spelling_warning(other, key_columns)
            for other in spellings[_fold_name(name)]
            if other != name
        ]
        group_points = points.iloc[grouped_rows[positions]]
        yield Group(name, folder, group_points, shared_warnings + spelling_warnings)


def find_name(spelling: str, names: Collection[str]) -> str | None:
    """A group's exact name, from one that may differ in its padding or case; None if unclear."""
    if spelling in names:
        return spelling
    matches = [name for name in names if _fold_name(name) == _fold_name(spelling)]
    return matches[0] if len(matches) == 1 else None


def _ungrouped_warning(keys: pd.DataFrame) -> WarningRecord:
    return WarningRecord(
        "rows-without-group",
        f"{count(len(keys), 'row')} of the file with no group are in no map.",
        rows=keys.index,
        columns=keys.columns,
    )


def _spelling_warning(other_name: str, key_columns: list[str]) -> WarningRecord:
    return WarningRecord(
        "groups-spelled-alike",
        f'"{other_name}" is a group of its own.',
        "If it is this one, spell them alike.",
        columns=key_columns,
    )


def _fold_name(name: str) -> str:
    return name.strip().casefold()


def _group_name(key: object) -> str:
    """A group's name, from its value of one column or its tuple of values of several."""
    parts = key if isinstance(key, tuple) else [key]
    return " ".join(map(cell_text, parts))


def shared_working_crs(points: gpd.GeoDataFrame, requested: CRSLike | None) -> CRSLike | None:
    """One CRS for all of a group's maps, so that they overlay whichever values are missing."""
    xy = columns.point_coordinates(points, "Samples")  # (row, axis), in the survey's CRS
    crs = crss.parse(points.crs)
    xy = xy[np.isfinite(xy).all(axis=1)]
    if not len(xy) or is_sphere(requested):
        return requested
    with recording(silent=True):
        return choose(xy, crs, requested)


def settle_kind(points: gpd.GeoDataFrame, value: Value, method: Method) -> tuple[Method, Kind]:
    """The method and the kind that maps of any of a survey's rows are to share.

    A composition's method gets the whole survey's total. A column of classes becomes a
    `Categorical` in place, so that a map has codes and layers even for those that it lacks.
    """
    kind = preparation_of(method).kind
    if not isinstance(kind, Classes | Composition):
        return method, kind
    with recording(silent=True):  # each map repeats what concerns it
        kind = kind.read(points.set_axis(identifiers.row_names(points)), value).kind
        if isinstance(kind, Composition):
            return replace(method, total=kind.total), kind  # type: ignore[call-arg]
        _labels, class_numbers = read_classes(points[value])
    entries = points[value].astype(object)
    in_order = entries.iloc[np.argsort(class_numbers, kind="stable")]
    points[value] = pd.Categorical(entries, in_order.dropna().unique())
    return method, kind


def has_value(points: gpd.GeoDataFrame, value: Value, method: Method) -> Array:
    """Whether each row (row,) has an entry in all the columns that the method reads as a value."""
    return points[preparation_of(method).kind.sources(value)].notna().all(axis=1).to_numpy()


def select_columns(
    points: gpd.GeoDataFrame, value: Value, method: Method, level_columns: list[str]
) -> gpd.GeoDataFrame:
    """Only the columns that one map uses, so that no other column is in its fingerprint.

    `level_columns` are those of the depths or dates.
    """
    preparation = preparation_of(method)
    name = value_name(value)
    used_columns = {
        *preparation.kind.sources(value),
        points.active_geometry_name,
        identifiers.id_column(points),
        preparation.error_variance,
        preparation.level_by and levelling.column_of(preparation.level_by),
        flag_column(points, name, preparation.censored),
        *(covariate.source for covariate in preparation.covariates.values()),
        *level_columns,
        *long_tables.relevant_columns(points, name),
    }
    return points[[column for column in points.columns if column in used_columns]]


def with_columns_to_check(
    points: gpd.GeoDataFrame, used_columns: pd.Index, value: str
) -> gpd.GeoDataFrame:
    """The columns that a map uses, and those in which its fit looks for unlike groups."""
    is_kept = points.columns.isin(used_columns) | unlike_groups.candidate_columns(points, value)
    return points.loc[:, is_kept]


def restate_notes(points: gpd.GeoDataFrame, sources: list[str], group: Group) -> None:
    """Make the reader's notes on `points`, which are of the whole file, true of one group's map.

    `sources` are the columns that the map reads, with that of its value first.
    """
    notes = ReadingNotes.of(points)
    value = sources[0]
    whole_file_warnings = [
        record.changed(finding="In the whole file: " + record.finding)
        for source in sources
        for record in notes.column_warnings.get(source, [])
    ]
    non_detect_rows = notes.non_detect_rows.get(value)
    is_non_detect = non_detect_rows.among(points.index) if non_detect_rows else None
    non_detect_count = 0 if is_non_detect is None else int(is_non_detect.sum())
    group_notes = replace(
        notes,
        column_warnings={value: whole_file_warnings + group.warnings},
        non_detect_counts={value: non_detect_count},
    )
    group_notes.attach_to(points)
