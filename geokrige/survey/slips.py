"""The checks for slips that cleaning makes: misplaced points, no-data codes and lost limits.

`suspects`, `value_codes`, `non_detects` and `class_columns` find them. Here they are given the rows
that are still in use, and what the reader has said already is not said again.
"""

import numpy as np

from geokrige.geo import crs as crss
from geokrige.geo.raster import nodata
from geokrige.stats.fitting.layout import Layout
from geokrige.stats.variogram.space import Space
from geokrige.survey import class_columns, non_detects, suspects, value_codes
from geokrige.survey.survey_table import RowFilter, SurveyTable
from geokrige.warning_records import WarningRecord, issue, remember


def carry_over(reader_warnings: list[WarningRecord]) -> None:
    """Put the reader's warnings among the model's, without showing them a second time."""
    for warning in reader_warnings:
        # `check_places_and_values` finds misplaced points again, and names them by their IDs.
        if warning.code not in suspects.MISPLACED_POINT_CODES:
            remember(warning)


def check_places_and_values(
    table: SurveyTable, row_filter: RowFilter, reader_warnings: list[WarningRecord]
) -> None:
    """Warn of misplaced points and no-data codes, unless the reader has done so.

    Degrees that are not on the globe are refused.
    """
    xy = table.xy[row_filter.kept]
    names = row_filter.names
    crss.check_latitudes(xy, table.crs, names)

    about_places = suspects.suspect_coordinates(xy, table.crs, names)
    unreported = suspects.unreported(about_places, reader_warnings)
    for warning in about_places:
        if warning in unreported:
            issue(warning)
        else:
            remember(warning)  # in place of the reader's, which `carry_over` left out

    if not table.kind.is_plain:
        return
    about_values = suspects.suspect_values(table.values[row_filter.kept], table.name, names)
    for warning in suspects.unreported(about_values, reader_warnings):
        issue(warning)


def screen_codes(table: SurveyTable, row_filter: RowFilter) -> None:
    """Drop the rows whose value is surely a code for no data, and warn of those that may be."""
    measured = row_filter.kept[~table.censored[row_filter.kept]]
    usual_codes = nodata.outlying_codes(table.values[row_filter.kept])
    coords = table.xy[measured]
    if table.axis:
        layered = np.column_stack([coords, table.levels[measured]])
        coords = Layout(layered, space=Space.LAYERS).search_coords
    for code in value_codes.find_codes(coords, table.values[measured]):
        is_code = table.values[row_filter.kept] == code.value
        if code.is_certain:
            reason = f'"{table.name}" of {code.value:.10g}, a code for no data among its readings'
            row_filter.drop(is_code, reason, table.name)
        elif code.value not in usual_codes:  # `check_places_and_values` has warned of those
            issue(suspects.repeated_code_warning(code.value, table.name, row_filter.names[is_code]))


def check_for_lost_limits(table: SurveyTable, row_filter: RowFilter, censored: str | None) -> None:
    """Look for non-detects that nothing marks, if the method is to find them for itself."""
    is_known = table.censored.any() or table.notes.non_detect_counts.get(table.name)
    if censored == "auto" and not is_known:
        non_detects.warn_of_lost_limits(table.values[row_filter.kept], table.name, row_filter.names)


def check_for_other_kinds(table: SurveyTable, row_filter: RowFilter) -> None:
    """Warn if the values are codes of classes, or directions, for which 359° is next to 1°."""
    kept = row_filter.kept
    if table.name in table.points:
        column = table.points[table.name]
        class_columns.warn_of_class_codes(column, table.values[kept], table.xy[kept])
    for warning in suspects.suspect_angles(table.values[kept], table.name, table.xy[kept]):
        issue(warning)
