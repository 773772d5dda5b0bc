"""Which kind of file a path holds, by its contents wherever they tell."""

import re
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import TypeAlias

import pandas as pd

from geokrige.errors import FileError, InputError
from geokrige.io.read import files, gis
from geokrige.io.read.delimited import split_text
from geokrige.io.read.notes import Notes
from geokrige.io.read.options import Options
from geokrige.io.read.sample_rows import table_on
from geokrige.io.read.sheet import Cells
from geokrige.io.read.spreadsheet_formats import OLD_EXCEL, WORKBOOKS, is_workbook
from geokrige.io.read.workbook import split_workbook

Table: TypeAlias = pd.DataFrame | dict[str, Cells]  # with the types of its columns, or without

_ZIP = b"PK\x03\x04"
_JSON = (".geojson", ".json", ".geojsonl", ".geojsons")
_ZIPPED = [  # a text file beside a layer or a table is its documentation
    {".shp", ".gpkg", ".fgb", ".geojson", ".parquet", ".csv", ".tsv", *WORKBOOKS},
    {".json", ".txt", ".dat", ".xyz", ".gslib"},
]


def read_table(path: Path, options: Options, notes: Notes) -> Table:
    """Read a file of any supported kind."""
    suffix = path.suffix.lower()
    if path.is_dir() and suffix != ".gdb":
        raise FileError(f'"{path}" is a folder. Give the path of the survey file in it.')
    # ".tab" is MapInfo's suffix, but also that of tab-separated text.
    mapinfo = suffix != ".tab" or path.with_suffix(".map").exists()
    if suffix in gis.SUFFIXES and suffix not in _JSON and mapinfo:
        return gis.read_layer(path.name, path, options, notes)
    name, data = files.unpacked(path)
    if data.startswith(_ZIP) and not is_workbook(name, data):
        return _from_archive(path, data, options, notes)
    return _from_bytes(name, data, options, notes)


def _from_bytes(name: str, data: bytes, options: Options, notes: Notes) -> Table:
    if not data.strip():
        raise InputError(f'"{name}" is empty. Check that it was saved or copied completely.')
    if data.startswith((_ZIP, OLD_EXCEL)):
        return table_on(*split_workbook(name, data, options, notes), notes)
    if name.lower().endswith(_JSON) or re.match(rb'\s*\{\s*"', data):
        return gis.read_json(name, data, options, notes)
    if data.startswith((b"SQLite format", b"fgb\x03")):
        return gis.read_layer(name, data, options, notes)
    if options.layer not in (None, 0):
        raise InputError(f'layer={options.layer!r} is given, but "{name}" has none. Leave it out.')
    if data.startswith(b"PAR1"):
        return gis.read_parquet(name, data)
    text = files.decode(name, data, options.encoding, notes)
    sheet, header = split_text(name, text, options, notes)
    table = table_on(sheet, header, notes)
    if header.row is None and options.x is None and name.lower().endswith(".xyz"):
        notes.about_file("The file has no header. Its first columns were read as x, y and z.")
        return dict(zip(["x", "y", "z", *list(table)[3:]], table.values(), strict=False))
    return table


def _from_archive(path: Path, data: bytes, options: Options, notes: Notes) -> Table:
    members = files.members(path.name, data)
    ranked = ([f for f in members if PurePosixPath(f).suffix.lower() in s] for s in _ZIPPED)
    surveys = next(filter(None, ranked), None)
    if surveys is None:
        raise FileError(
            f'"{path.name}" is not, and does not hold, a survey in a known format. '
            "Save it as CSV, .xlsx or GeoPackage."
        )
    chosen = surveys[0]
    if len(surveys) > 1 and options.layer is None:
        files.first_layer(surveys, "file", notes)
    elif len(surveys) > 1 and options.layer is not None:
        stems = {PurePosixPath(survey).stem: survey for survey in reversed(surveys)}
        chosen = files.named_layer(stems.get(str(options.layer), options.layer), surveys)
        options = replace(options, layer=None)
    if chosen.lower().endswith(".shp"):  # GDAL needs the files beside it too
        inside = f"/vsizip/{{{path.resolve().as_posix()}}}/{chosen}"
        return gis.read_layer(chosen, inside, options, notes)
    return _from_bytes(chosen, files.member(data, chosen), options, notes)
