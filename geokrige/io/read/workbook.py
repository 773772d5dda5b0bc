"""Workbooks, as sheets of text cells."""

import datetime
import warnings
from collections.abc import Sequence
from itertools import islice, zip_longest

import numpy as np
import pyarrow as pa

from geokrige.errors import InputError
from geokrige.io.read import files
from geokrige.io.read.header import Header, find_header
from geokrige.io.read.notes import Notes
from geokrige.io.read.options import Options
from geokrige.io.read.sheet import HEAD, Cells, Sheet
from geokrige.io.read.spreadsheet_formats import open_book


def split_workbook(name: str, data: bytes, options: Options, notes: Notes) -> tuple[Sheet, Header]:
    """Return the sheet that `layer` names, or else the first with coordinates."""
    # Both libraries pass on whatever a damaged file makes their parsers raise.
    with files.reading(name, Exception), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it cannot keep
        book = open_book(name, data)
        heads = {title: list(islice(book.rows(title), HEAD)) for title in book.titles}
    headers = {title: find_header(_sheet(rows).head(), options) for title, rows in heads.items()}
    title = _choose(headers, book.hidden, options, notes)
    if (header := headers[title]) is None:
        raise InputError(
            f'The sheet "{title}" of "{name}" has no rows with two numbers that could be '
            "coordinates. It should have a row of column names, then a row for each sample."
        )
    with files.reading(name, Exception), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        rows = heads[title] if len(heads[title]) < HEAD else list(book.rows(title))
        book.check(title, notes)
    return _sheet(rows), header


def _choose(
    headers: dict[str, Header | None], hidden: set[str], options: Options, notes: Notes
) -> str:
    if options.layer is not None:
        return files.named_layer(options.layer, list(headers))
    titles = sorted(headers, key=lambda title: title in hidden)
    tables = {title: header for title in titles if (header := headers[title])}
    located = [title for title, header in tables.items() if header.keys]
    return files.first_layer(located or list(tables)[:1] or titles[:1], "sheet", notes)


def _sheet(rows: Sequence[Sequence[object]]) -> Sheet:
    columns = [
        Cells.of(
            pa.array([_text(value) for value in values], pa.string()),
            np.array([type(value) in (int, float) for value in values]),
        )
        for values in zip_longest(*rows)
    ]
    return Sheet(columns, np.arange(len(rows)) + 1)


def _text(value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return "" if value is None else str(value)
