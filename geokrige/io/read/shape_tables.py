"""Polygons and lines from tables, which list their corners or hold them as well-known text.

`geo` opens every other source of shapes, but lies below the reader. So a source that may be a
table comes through here first, and anything else passes unchanged.
"""

import os
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import geopandas as gpd
import numpy as np
import pandas as pd
from pyproj import CRS

from geokrige.errors import GeokrigeError, InputError, message_of
from geokrige.geo import corners, dataset_names, polygons, vector_files
from geokrige.geo import crs as crss
from geokrige.geo.covariates import Covariate
from geokrige.geo.raster import raster_sources
from geokrige.geo.sources import PathLike
from geokrige.io.read.cells import kept_columns
from geokrige.io.read.cells.column_types import Columns
from geokrige.io.read.cells.sheet import HEAD_ROWS, Cells
from geokrige.io.read.coordinates.coordinate_columns import points_from_columns
from geokrige.io.read.formats import code_pages
from geokrige.io.read.formats.file_kinds import read_table
from geokrige.io.read.formats.spreadsheet_formats import WORKBOOK_SUFFIXES
from geokrige.io.read.notes import Notes
from geokrige.io.read.read_options import ReadOptions, check_options
from geokrige.survey.geometry import GeometryOptions
from geokrige.warning_records import WarningRecord, recording
from geokrige.wording import count, rows

Source = TypeVar("Source")

_TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".xyz", *WORKBOOK_SUFFIXES}
_SHAPE_AS_TEXT = r"(?:SRID=\d+; ?)?(?:MULTI)?(?:POLYGON|LINESTRING) ?Z?M? ?\(.*"


def is_table(path: PathLike) -> bool:
    """Whether a name is that of a text table or a workbook, or of an archive with only those."""
    name = dataset_names.for_gdal(os.fspath(path).partition(dataset_names.LAYER_SEPARATOR)[0])
    if dataset_names.suffix(name) in _TABLE_SUFFIXES:
        return True
    has_table = any(
        dataset_names.suffix(m) in _TABLE_SUFFIXES for m in dataset_names.contents(name)
    )
    return has_table and not os.path.isdir(name) and not vector_files.has_layers_inside(name)


def read_shapes(
    source: Source, subject: str, measured: Collection[str] = (), *, are_closed: bool = True
) -> Source | gpd.GeoDataFrame:
    """A table as a layer, or any other source as it is.

    `measured` are the columns that a model needs. Corners make outlines if they `are_closed`, and
    otherwise lines.
    """
    options = check_options(x=None, y=None, crs=None, layer=None, below_detection="limit")
    options = replace(options, is_for_locations=True, can_be_given=False)
    notes = Notes()
    if isinstance(source, pd.DataFrame) and not isinstance(source, gpd.GeoDataFrame):
        table = {str(name): cells for name, cells in source.reset_index(drop=True).items()}
        return _from_table(table, options, notes, subject, measured, are_closed)
    if not isinstance(source, str | os.PathLike) or not is_table(source):
        return source
    path, layer = vector_files.path_and_layer_name(source, subject)
    parts = dataset_names.split(path)
    if parts is None:  # it is on a server, which only GDAL reaches
        return source
    member = parts.after.replace("\\", "/").lstrip("}!/")  # an archive has no backslashes
    options = replace(options, layer=member or layer or None)
    try:
        options = replace(options, crs=crs_beside(parts.file))
        table = dict(read_table(parts.file, options, notes).items())
        return _from_table(table, options, notes, subject, measured, are_closed)
    except InputError as error:
        if (layer_from_gdal := polygons_by_gdal(source, subject)) is not None:
            return layer_from_gdal
        raise InputError(f"{parts.file.name}: " + message_of(error)) from None


def polygons_by_gdal(path: PathLike, subject: str) -> gpd.GeoDataFrame | None:
    """A table's polygons, if GDAL finds any. It knows further spellings, such as binary in hex."""
    with suppress(GeokrigeError), recording(silent=True):
        frame = polygons.as_frame(path, subject)
        if polygons.are_polygons(frame):
            return frame
    return None


def read_mask(source: Source) -> Source | gpd.GeoDataFrame:
    """`read_shapes` for a mask, which may be a raster in a text file or in an archive."""
    is_raster = (
        isinstance(source, str | os.PathLike)
        and is_table(source)
        and raster_sources.is_grid_of_cells(source)
    )
    return source if is_raster else read_shapes(source, "The mask")


def read_domain(options: GeometryOptions) -> GeometryOptions:
    """`read_shapes` for the options `within` and `barriers`."""
    return options._replace(
        within=read_shapes(options.within, "within"),
        barriers=read_shapes(options.barriers, "barriers", are_closed=False),
    )


def read_covariates(covariates: Mapping[str, Covariate]) -> dict[str, Covariate]:
    """`read_shapes` for the covariates that are a column of some polygons."""
    layers = {
        name: read_shapes(covariate.source, f'Covariate "{name}"', [covariate.column])
        for name, covariate in covariates.items()
        if covariate.column is not None
    }
    return {
        name: replace(covariate, source=layers[name]) if name in layers else covariate
        for name, covariate in covariates.items()
    }


def crs_beside(path: Path) -> CRS | None:
    """The CRS in a .prj file of the same name, which a GIS writes beside a CSV file."""
    side_file = dataset_names.side_files(str(path)).get(".prj")
    return None if side_file is None else crss.parse(code_pages.read_text(side_file))


def _from_table(
    table: Mapping[str, Cells | pd.Series],
    options: ReadOptions,
    notes: Notes,
    subject: str,
    measured: Collection[str],
    are_closed: bool,
) -> gpd.GeoDataFrame:
    columns = Columns(table, options, notes)
    # Beside polygons as text, x and y are those of their centres.
    shape_columns = {
        name: table[name]
        for name in columns.names
        if columns.cells(name).text[:HEAD_ROWS].matches(_SHAPE_AS_TEXT).any()
    }
    located_by = Columns(shape_columns, options, notes) if shape_columns else columns
    shapes, source_columns = points_from_columns(located_by, options, notes)
    names = [name for name in columns.names if name not in source_columns]
    attributes = pd.DataFrame(kept_columns.read_columns(columns, names, measured), shapes.index)
    frame = gpd.GeoDataFrame(
        attributes.rename(columns={"geometry": "geometry_input"}), geometry=shapes
    )
    if not shape_columns:
        coordinates = [axis for axis in source_columns.values() if axis is not None]
        frame, blocks = _located_corners(frame, coordinates, subject, notes)
        frame = corners.as_outlines(frame, blocks, subject, are_closed=are_closed)
    issue_notes(subject, notes)
    return frame


def issue_notes(subject: str, notes: Notes) -> None:
    """Issue the warnings about a table that is not the survey, and about its columns."""
    with recording(silent=True) as records:
        notes.issue_warnings()
    vector_files.issue_about(subject, records)


def _located_corners(
    frame: gpd.GeoDataFrame, coordinates: list[pd.Series], subject: str, notes: Notes
) -> tuple[gpd.GeoDataFrame, np.ndarray]:
    """The rows that are corners, and (row,) the numbers of their runs between empty lines.

    Rows below the last corner that have no coordinate at all are taken for remarks.
    """
    if notes.line_numbers is not None:
        frame = frame.set_axis(pd.Index(notes.line_numbers, name="line"))
    is_corner = np.isfinite(frame.bounds["minx"].to_numpy())  # (row,)
    has_coordinate = np.logical_or.reduce([is_corner, *(axis.notna() for axis in coordinates)])
    has_cell = frame.drop(columns="geometry").notna().any(axis=1).to_numpy()
    is_at_foot = np.cumsum(has_coordinate[::-1])[::-1] == 0
    is_lost = (has_coordinate | has_cell) & ~is_corner & ~is_at_foot
    if is_lost.any() or not is_corner.any():
        where = f" ({rows(frame.index[is_lost])})" if is_lost.any() else ""
        raise InputError(subject + f" has corners with no location{where}. Fill in or remove them.")
    if (is_remark := has_cell & is_at_foot).any():
        finding = (
            f"Left out {count(is_remark.sum(), 'row')} with no location below the last corner "
            f"({rows(frame.index[is_remark])})."
        )
        notes.about_file(WarningRecord("lines-left-out", finding))
    frame = frame[is_corner]
    return frame, np.cumsum(np.diff(frame.index, prepend=0) > 1)
