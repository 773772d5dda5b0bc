"""`read_points`: a survey file as a GeoDataFrame."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence
from typing import Literal, NamedTuple, cast

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geokrige.errors import InputError
from geokrige.geo.sources import CRSLike, PathLike
from geokrige.geo.vector_datasets import FEATURE_ID
from geokrige.io.read.cells import column_names
from geokrige.io.read.cells.column_types import Columns, Measurements
from geokrige.io.read.cells.sample_rows import unique_name
from geokrige.io.read.cells.sheet import Cells
from geokrige.io.read.coordinates.coordinate_columns import SourceColumns, points_from_columns
from geokrige.io.read.coordinates.crs_choice import apply_crs_option
from geokrige.io.read.coordinates.drill_holes import trace_holes
from geokrige.io.read.coordinates.hole_moves import move_along_holes
from geokrige.io.read.coordinates.point_checks import check_locations, require_single_points
from geokrige.io.read.formats import files
from geokrige.io.read.formats.file_kinds import RawTable, read_table
from geokrige.io.read.laboratory import detection_limits, qualifiers
from geokrige.io.read.laboratory.lab_results import LabResults
from geokrige.io.read.notes import Notes
from geokrige.io.read.read_options import ReadOptions, check_options, outside_qgis
from geokrige.io.read.row_selection import Condition, parse_conditions, select_rows
from geokrige.io.read.row_selection import Where as RowConditions
from geokrige.survey.column_roles import flag_name
from geokrige.survey.reading_notes import ReadingNotes
from geokrige.survey.suspects import suspect_values


class _DefaultText(str):
    """A default that `is` can tell from the same word when the caller gives it."""


_HALF_BY_DEFAULT = cast('Literal["half"]', _DefaultText("half"))


class LocatedTable(NamedTuple):
    """A table whose points have been made, and whose other columns are still to be read."""

    columns: Columns
    points: gpd.GeoSeries
    #: Empty if the points are the file's own geometry.
    source_columns: SourceColumns
    #: The true depths and elevations, if the points were moved along inclined holes.
    hole_columns: dict[str, pd.Series]


def read_points(
    path: PathLike | pd.DataFrame,
    *,
    x: str | None = None,
    y: str | None = None,
    crs: CRSLike | None = None,
    layer: str | int | None = None,
    nodata: float | str | Sequence[float | str] | None = None,
    below_detection: Literal["half", "limit", "missing", "flag"] = _HALF_BY_DEFAULT,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    where: RowConditions | None = None,
) -> gpd.GeoDataFrame:
    """Read a survey of points from a spreadsheet or a GIS file, as it was saved.

    Separators, decimal marks, title lines, a units row and the coordinate columns are found from
    the file. Whatever is adjusted or doubtful is named in a `GeokrigeWarning`.

    Parameters
    ----------
    path
        A text table (CSV, TSV, GSLIB, USGS RDB, Geosoft XYZ, AGS4), a workbook (Excel,
        OpenDocument), GeoPackage, shapefile, GeoJSON, FlatGeobuf or GeoParquet. It may be zipped or
        gzipped. Or a DataFrame, which is left as it is.
    x, y
        The columns with the easting or longitude, and the northing or latitude. By default, the
        file's geometry, columns with usual names, or a column of well-known text.
    crs
        The CRS that the coordinates are in, such as "EPSG:28992"; only rows that name another are
        reprojected. By default the file's own, EPSG:4326 for columns named longitude and latitude,
        and otherwise none.
    layer
        The layer, the sheet of a workbook, the group of an AGS4 file or the file in an archive, by
        name or by position from 0. By default, the first with points.
    nodata
        Numbers or texts that mean "no data", such as -9999, beyond the usual spellings such as
        "NA".
    below_detection
        What a value such as "< 0.5" becomes: "half" the limit, the "limit", or "missing". "flag"
        keeps the limit, and marks it in a boolean column such as "As_censored". If this is left
        out, the automatic map still finds the halved values, and models them.
    decimal
        The decimal mark, "." or ",", for numbers such as "1,250" that can be read with either.
    encoding
        The encoding of a file that is not Unicode, such as "cp1250". By default it is detected.
    where
        The rows to read: "Analyte = Arsenic and Depth <= 0.3", a list of such conditions, or
        columns with the values to keep, as in ``{"Analyte": "Arsenic", "Year": [2019, 2020]}``.
        Rows that a column marks as blanks or as invalid are left out, unless this names it.

    Returns
    -------
    geopandas.GeoDataFrame
        A row for each sample, numbered from 0, with the file's columns. A row with no location has
        None as its geometry. Samples from inclined holes are moved along them, and gain
        "true_depth" and "true_elev". Its ``attrs`` hold ``"units"`` and the ``"below_detection"``
        counts by column, the ``"warnings"`` about the file, and the ``"column_warnings"`` by
        column.

    Examples
    --------
    >>> import geokrige as gk
    >>> path = gk.datasets.meuse_path("points")  # a CSV file with columns x and y
    >>> points = gk.read_points(path, crs="EPSG:28992")
    >>> len(points), points["zinc"].head(3).tolist()
    (155, [1022, 1141, 640])
    >>> len(gk.read_points(path, crs="EPSG:28992", where="soil = 1 and elev < 8"))
    58
    """
    options = check_options(
        x=x,
        y=y,
        crs=crs,
        layer=layer,
        nodata=nodata,
        below_detection=below_detection,
        decimal=decimal,
        encoding=encoding,
    )
    conditions = parse_conditions(where)
    notes = Notes()
    columns, points, source_columns, hole_columns = read_located_table(
        path, options, notes, conditions
    )

    by_name = source_columns | _read_values(columns, source_columns, options.below_detection, notes)
    # The file's columns keep their order, and new ones follow.
    in_order = {name: by_name[name] for name in [*columns.names, *by_name]}
    data = {name: series for name, series in in_order.items() if series is not None}
    has_xy_columns = any(series is not None for series in source_columns.values())
    if hole_columns:
        data |= {name: series for name, series in hole_columns.items() if name not in data}
    elif not has_xy_columns:
        data |= _read_heights(points, data, options, notes)
    survey = _assemble(data, check_locations(points, options, notes), notes)

    if below_detection is not _HALF_BY_DEFAULT:  # a fit does not undo halving that was asked for
        for name, rows in notes.non_detect_rows.items():
            notes.non_detect_rows[name] = rows._replace(halves=[])
    notes.finished().attach_to(survey)
    notes.issue_warnings()
    return survey


def read_located_table(
    source: PathLike | pd.DataFrame,
    options: ReadOptions,
    notes: Notes,
    conditions: Sequence[Condition] = (),
) -> LocatedTable:
    """Open a table, keep the rows that meet the conditions, and make their points."""
    table, shapes = _split_off_geometry(_open_table(source, options, notes), options, notes)
    columns = Columns(table, options, notes)
    # A geometry that is empty throughout gives way to columns of coordinates.
    is_empty = shapes is not None and shapes.isna().all()
    if options.x is not None or (is_empty and column_names.usual_pairs(columns.names)):
        shapes = None
    holes = trace_holes(columns, shapes, options, notes)
    rows = select_rows(columns, conditions, notes, keeps_controls=options.is_for_locations)
    if len(rows) < len(columns):
        columns.keep_rows(rows)
        shapes = None if shapes is None else shapes.iloc[rows]
        holes = None if holes is None else holes.take(rows)

    source_columns: SourceColumns = {}
    if shapes is None:
        points, source_columns = points_from_columns(columns, options, notes)
    else:
        points = apply_crs_option(require_single_points(shapes, options, notes), options, notes)
    if holes is None:
        return LocatedTable(columns, points, source_columns, {})
    moved = move_along_holes(points, holes, columns, source_columns, notes)
    return LocatedTable(columns, moved.points, source_columns, moved.new_columns)


def _open_table(source: object, options: ReadOptions, notes: Notes) -> RawTable:
    if not isinstance(source, pd.DataFrame):
        return read_table(files.require_existing(source), options, notes)
    if options.layer is not None:
        raise InputError(
            options.mention("layer", options.layer)
            + " is given, but a DataFrame has none. Leave it out."
        )
    if source.empty:
        raise InputError("The DataFrame is empty. It should have a row for each sample.")
    earlier = ReadingNotes.of(source)
    notes.units |= {name: unit for name, unit in earlier.units.items() if name in source.columns}
    notes.replaced_earlier = set(earlier.non_detect_counts)
    return source


def _split_off_geometry(
    table: RawTable, options: ReadOptions, notes: Notes
) -> tuple[dict[str, Cells | pd.Series], gpd.GeoSeries | None]:
    """Return a table's columns by name, and its geometry if it has one."""
    if isinstance(table, dict):
        return {**table}, None
    if len(table) == 0:
        raise InputError(
            "The file has no rows. "
            + outside_qgis(
                "Check it, or choose another layer with " + options.mention("layer") + ".",
                in_qgis="Check the layer's filter, and its selection if only that is used.",
            )
        )
    if table.index.name == FEATURE_ID:
        notes.feature_ids = table.index
    # An index that is more than row numbers becomes a column.
    has_labels = table.index.names != [None] or table.index.dtype.kind not in "iu"
    frame = table.reset_index(drop=not has_labels, allow_duplicates=True)
    geometry_title = _find_geometry(frame)
    data: dict[str, Cells | pd.Series] = {}
    for title, series in frame.items():
        if geometry_title is None or title != geometry_title:
            name = " ".join(map(str, title)) if isinstance(title, tuple) else str(title)
            data[unique_name(column_names.clean(name), data, frame.columns, notes)] = series
    for name in data:
        if unit := column_names.unit_in(name):
            notes.units[name] = unit
    return data, None if geometry_title is None else gpd.GeoSeries(frame[geometry_title])


def _find_geometry(frame: pd.DataFrame) -> Hashable | None:
    """The title of the column of shapes, which a plain DataFrame may have too."""
    if isinstance(frame, gpd.GeoDataFrame) and frame.active_geometry_name is not None:
        return frame.active_geometry_name
    for title, series in frame.items():
        if series.dtype.kind == "O" and any(map(shapely.is_geometry, series.dropna().iloc[:1])):
            return title
    return None


def _read_values(
    columns: Columns, coordinate_names: Collection[str], treatment: str, notes: Notes
) -> dict[str, pd.Series]:
    """Read the columns that are not coordinates. `treatment` is the option `below_detection`."""
    names = [name for name in columns.names if name not in coordinate_names]
    numeric = {}
    for name in names:
        if (measurements := columns.measure(name)) is not None:
            numeric[name] = measurements
    laboratory = LabResults(columns, numeric, notes)
    laboratory.apply(treatment)

    data = {name: columns.as_written(name) for name in names if name not in numeric}
    for name, row_units in laboratory.converted_units.items():
        data[name] = pd.Series([unit or None for unit in row_units])
    for name, measurements in numeric.items():
        if laboratory.holds_only_codes(name):
            data[name] = columns.as_written(name)
            continue
        detection_limits.substitute(name, measurements, columns, treatment, notes)
        values = measurements.values
        data[name] = columns.in_original_type(name, values)
        if not column_names.is_identifier(name):
            for record in suspect_values(values, name, notes.row_names(len(values))):
                notes.about_column(name, record)
    if treatment == "flag":
        _add_censoring_flags(data, columns, numeric, laboratory, notes)
    return data


def _add_censoring_flags(
    data: dict[str, pd.Series],
    columns: Columns,
    numeric: dict[str, Measurements],
    laboratory: LabResults,
    notes: Notes,
) -> None:
    """Add to `data` a boolean column such as "As_censored" for each column with non-detects."""
    for name, measurements in numeric.items():
        flag = flag_name(name)
        if flag in data and not qualifiers.holds_yes_or_no(columns.cells(flag).text):
            # The file uses that name for something else, which is kept under another.
            data[unique_name(flag, data, [], notes)] = data[flag]
        needs_flag = measurements.is_below.any() or flag in data
        if needs_flag and not laboratory.holds_only_codes(name):
            data[flag] = pd.Series(measurements.is_below)


def _read_heights(
    points: gpd.GeoSeries, data: dict[str, pd.Series], options: ReadOptions, notes: Notes
) -> dict[str, pd.Series]:
    """Make a column of the points' Z, unless it is the 0 that many formats write for none."""
    heights = shapely.get_z(np.asarray(points.array))  # (row,)
    z_columns = [series for title, series in data.items() if title.lower() == "z"]
    name = "geometry_z" if z_columns else "z"
    is_a_column_already = any(np.array_equal(series, heights) for series in z_columns)
    if is_a_column_already or name in data or not np.nan_to_num(heights).any():
        return {}
    return _read_values(Columns({name: pd.Series(heights)}, options, notes), (), "limit", notes)


def _assemble(data: dict[str, pd.Series], points: gpd.GeoSeries, notes: Notes) -> gpd.GeoDataFrame:
    if "geometry" in data:
        new_name = unique_name("geometry", data, [], notes)
        data = {new_name if name == "geometry" else name: series for name, series in data.items()}
    return gpd.GeoDataFrame(pd.DataFrame(data, index=points.index), geometry=points)
