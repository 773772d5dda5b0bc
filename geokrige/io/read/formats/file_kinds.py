"""Which kind of file a path holds, by its contents wherever they tell, and so which reader."""

import re
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import TypeAlias

import geopandas as gpd
import pandas as pd

from geokrige.errors import FileError, InputError
from geokrige.geo.archive_members import ZIP_SIGNATURE
from geokrige.geo.vector_datasets import JSON_SUFFIXES
from geokrige.io.read.cells import column_names
from geokrige.io.read.cells.header import WKT
from geokrige.io.read.cells.later_tables import without_later_tables
from geokrige.io.read.cells.sample_rows import extract_table
from geokrige.io.read.cells.sheet import HEAD_ROWS, Cells
from geokrige.io.read.formats import ags, code_pages, files, geosoft_xyz, gis, usgs_rdb
from geokrige.io.read.formats.delimited import split_text
from geokrige.io.read.formats.layer_choice import first_layer, requested_layer
from geokrige.io.read.formats.packed_surveys import SurveyArchive, is_archive
from geokrige.io.read.formats.spreadsheet_formats import OLD_EXCEL, WORKBOOK_SUFFIXES
from geokrige.io.read.formats.workbook import read_workbook
from geokrige.io.read.notes import Notes
from geokrige.io.read.read_options import ReadOptions
from geokrige.warning_records import WarningRecord

#: A table whose file declares the types of its columns, or else cells of text by column.
RawTable: TypeAlias = pd.DataFrame | dict[str, Cells]

_XML_SUFFIXES = (".kml", ".gml", ".gpx")
_SUFFIXES_WITH_LAYERS = {".gpkg", ".gdb", ".ags", *WORKBOOK_SUFFIXES}
# The bytes with which each kind of file begins.
_GEOPACKAGE = b"SQLite format"
_FLATGEOBUF = b"fgb\x03"
_PARQUET = b"PAR1"
# Archives within archives are opened to this depth, so that one which holds itself comes to an end.
_MOST_NESTED_ARCHIVES = 3
# A layer is one of points if there is a point among so many of its first shapes.
_SHAPES_INSPECTED = 100


def read_table(path: Path, options: ReadOptions, notes: Notes, depth: int = 0) -> RawTable:
    """Read a file of any supported kind. `depth` is the number of archives around it."""
    if path.is_dir() and path.suffix.lower() != ".gdb":
        raise FileError(f'"{path}" is a folder. Give the path of the survey file in it.')
    if _is_opened_by_gdal(path):
        return gis.read_layer(path.name, path, options, notes)
    name, data = files.read_decompressed(path)
    if is_archive(name, data) and depth < _MOST_NESTED_ARCHIVES:
        return _from_archive(SurveyArchive(name, data), options, notes, depth + 1)
    return _from_bytes(name, data, options, notes)


def _is_opened_by_gdal(path: Path) -> bool:
    suffix = path.suffix.lower()
    if suffix == ".tab":  # MapInfo's suffix, but also that of tab-separated text
        return path.with_suffix(".map").exists() or path.with_suffix(".MAP").exists()
    return suffix in gis.SUFFIXES and suffix not in JSON_SUFFIXES  # JSON is decoded first


def _from_bytes(name: str, data: bytes, options: ReadOptions, notes: Notes) -> RawTable:
    if not data.strip():
        raise InputError(f'"{name}" is empty. Check that it was saved or copied completely.')
    if data.startswith((ZIP_SIGNATURE, OLD_EXCEL)):
        return read_workbook(name, data, options, notes)
    if name.lower().endswith(JSON_SUFFIXES) or re.match(rb'\s*\{\s*"', data):
        return gis.read_json(name, data, options, notes)
    if data.startswith((_GEOPACKAGE, _FLATGEOBUF)) or name.lower().endswith(_XML_SUFFIXES):
        return gis.read_layer(name, data, options, notes)
    if data.startswith(_PARQUET):
        _refuse_layer(name, options)
        return gis.read_parquet(name, data)
    return _from_text(name, code_pages.decode(name, data, options.encoding, notes), options, notes)


def _from_text(name: str, text: str, options: ReadOptions, notes: Notes) -> dict[str, Cells]:
    if ags.is_ags(text):
        return ags.read_ags(name, text, options, notes)
    _refuse_layer(name, options)
    if usgs_rdb.is_rdb(text):
        return usgs_rdb.read_rdb(name, text, options, notes)
    if geosoft_xyz.is_geosoft(text):
        table = geosoft_xyz.read_geosoft(name, text, options, notes)
        is_bare_xyz = "column_1" in table
    else:
        sheet, header = split_text(name, text, options, notes)
        sheet = without_later_tables(sheet, header, f'"{name}"', options, notes)
        table = extract_table(sheet, header, notes, keeps_every_row=options.is_for_locations)
        is_bare_xyz = header.names_row is None and name.lower().endswith(".xyz")
    if is_bare_xyz and options.x is None:
        finding = "The file has no header. Its first columns were read as x, y and z."
        notes.about_file(WarningRecord("no-header", finding))
        numbered = [title for title in table if title.startswith("column_")]
        axes = dict(zip(numbered, "xyz", strict=False))
        return {axes.get(title, title): cells for title, cells in table.items()}
    return table


def _refuse_layer(name: str, options: ReadOptions) -> None:
    if options.layer not in (None, 0):
        raise InputError(
            options.mention("layer", options.layer)
            + f' is given, but "{name}" has none. Leave it out.'
        )


def _is_trade_format(head: bytes) -> bool:
    """Whether a file begins as one of the text formats that are known under any name."""
    text = head.decode("utf-8-sig", "replace").replace("\r\n", "\n")
    return ags.is_ags(text) or usgs_rdb.is_rdb(text) or geosoft_xyz.is_geosoft(text)


def _from_archive(
    archive: SurveyArchive, options: ReadOptions, notes: Notes, depth: int
) -> RawTable:
    """Read the file that the option `layer` names, or else the first that has points."""
    groups = archive.surveys(is_survey=_is_trade_format)
    if not groups:
        raise FileError(
            f'"{archive.name}" is not, and does not hold, a survey in a known format. '
            "Save it as CSV, .xlsx or GeoPackage."
        )
    if requested := _requested_survey(groups, options):
        groups = [[requested]]
        options = replace(options, layer=None)

    failures: list[InputError | RawTable] = []
    # An empty layer or an outline is not worth a mention, but a plain table may hold results.
    layers_without_points: list[str] = []
    for group in groups:
        for survey in group:
            trial_notes = Notes()
            try:
                with archive.unpack(survey) as path:
                    table = read_table(path, options, trial_notes, depth)
            except InputError as error:  # not FileError: a damaged file may be the one meant
                failures.append(error)
                continue
            if trial_notes.declared_axes or _has_points(table, options):
                if options.layer is None:
                    others = [s for s in group if s != survey and s not in layers_without_points]
                    first_layer([survey, *others], "file", options, notes)
                notes.absorb(trial_notes)
                return table
            failures.append(table)
            if isinstance(table, gpd.GeoDataFrame):
                layers_without_points.append(survey)

    if options.layer is not None and len(groups[0]) > 1:
        requested_layer(groups[0], options)  # raises the error that lists the files
    if isinstance(failures[0], InputError):
        raise failures[0]
    return failures[0]  # the next steps say what it lacks


def _requested_survey(groups: list[list[str]], options: ReadOptions) -> str | None:
    """Return the file that `layer` names, unless it must mean a layer or a sheet within one."""
    if options.layer is None:
        return None
    likeliest = groups[0]
    if isinstance(options.layer, int):
        return requested_layer(likeliest, options) if len(likeliest) > 1 else None
    for group in groups:
        for survey in group:
            path = PurePosixPath(survey.lower())
            spellings = [str(path), path.name]
            # In a lone "wells.gpkg", "wells" is the name of a layer.
            if len(likeliest) > 1 or path.suffix not in _SUFFIXES_WITH_LAYERS:
                spellings.append(path.stem)
            if options.layer.strip().lower() in spellings:
                return survey
    return None


def _has_points(table: RawTable, options: ReadOptions) -> bool:
    if not len(table):
        return False
    names = [str(name) for name in table]
    if options.x is not None and options.y is not None:
        return column_names.find_pair(options.x, options.y, names) is not None
    if isinstance(table, gpd.GeoDataFrame) and table.geometry.notna().any():
        first_shapes = table.geometry.dropna()[:_SHAPES_INSPECTED]
        return bool(first_shapes.geom_type.str.contains("Point").any())
    has_wkt = isinstance(table, dict) and any(
        cells.text[:HEAD_ROWS].matches(WKT).any() for cells in table.values()
    )
    return has_wkt or bool(column_names.usual_pairs(names))
