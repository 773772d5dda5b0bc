"""Excel workbooks, as sheets of text cells."""

import datetime
import io
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import islice, zip_longest
from typing import Any

import numpy as np
import pyarrow as pa

from geokrige.errors import InputError, count, import_extra
from geokrige.io.read import source
from geokrige.io.read.header import Header, find_header
from geokrige.io.read.notes import Notes
from geokrige.io.read.options import Options
from geokrige.io.read.sheet import HEAD, Cells, Sheet

OLD_EXCEL = b"\xd0\xcf\x11\xe0"

Rows = Iterator[list[Any]]


def split_workbook(name: str, data: bytes, options: Options, notes: Notes) -> tuple[Sheet, Header]:
    """Return the sheet that `layer` names, or else the first with coordinates."""
    # Both libraries pass on whatever a damaged file makes their parsers raise.
    with source.reading(name, Exception), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it cannot keep
        book = _OldBook(name, data) if data.startswith(OLD_EXCEL) else _Book(data)
        heads = {title: list(islice(book.rows(title), HEAD)) for title in book.titles}
    headers = {title: find_header(_sheet(rows).head(), options) for title, rows in heads.items()}
    title = _choose(headers, book.hidden, options, notes)
    if (header := headers[title]) is None:
        raise InputError(
            f'The sheet "{title}" of "{name}" has no rows with two numbers that could be '
            "coordinates. It should have a row of column names, then a row for each sample."
        )
    with source.reading(name, Exception), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        rows = heads[title] if len(heads[title]) < HEAD else list(book.rows(title))
        book.check(title, notes)
    return _sheet(rows), header


def _choose(
    headers: dict[str, Header | None], hidden: set[str], options: Options, notes: Notes
) -> str:
    if options.layer is not None:
        return source.named_layer(options.layer, list(headers))
    titles = sorted(headers, key=lambda title: title in hidden)
    tables = {title: header for title in titles if (header := headers[title])}
    located = [title for title, header in tables.items() if header.keys]
    return source.first_layer(located or list(tables)[:1] or titles[:1], "sheet", notes)


def _sheet(rows: list[list[Any]]) -> Sheet:
    columns = [
        Cells.of(
            pa.array([_text(value) for value in values], pa.string()),
            np.array([type(value) in (int, float) for value in values]),
        )
        for values in zip_longest(*rows)
    ]
    return Sheet(columns, np.arange(len(rows)) + 1)


def _text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return "" if value is None else str(value)


def _as_shown(value: Any, style: str) -> Any:
    """Keep what a number's format adds to its meaning: "007", "<0.5" and "12%"."""
    if type(value) not in (int, float) or style == "General":
        return value
    if re.fullmatch("00+", style) and value == int(value) >= 0:
        return f"{int(value):0{len(style)}d}"
    if re.match(r'["\\]?<', style):
        return f"<{value:.15e}"  # with an exponent, the point cannot be taken for thousands
    return f"{100 * value:.14e}%" if re.fullmatch(r"[0#.,]+ ?%", style) else value


class _Book:
    """A workbook in the format of Excel 2007 and later."""

    def __init__(self, data: bytes) -> None:
        import openpyxl  # slow to import, and few calls need it

        self._data = data
        self._open: Callable[..., Any] = openpyxl.load_workbook
        self._book = self._open(io.BytesIO(data), read_only=True, data_only=True)
        self.titles = [sheet.title for sheet in self._book.worksheets]
        self.hidden = {s.title for s in self._book.worksheets if s.sheet_state != "visible"}

    def rows(self, title: str) -> Rows:
        sheet = self._book[title]
        sheet.reset_dimensions()  # some programs write a wrong size, which would cut rows off
        for row in sheet.iter_rows():
            yield [None if c.value is None else _as_shown(c.value, c.number_format) for c in row]

    def check(self, title: str, notes: Notes) -> None:
        """Name the formulas that were never calculated, which read as empty cells."""
        parts = [m for m in source.members(title, self._data) if m.startswith("xl/worksheets/")]
        bare = re.compile(rb"</f>(<v ?/>|<v></v>)?</c>")
        if not any(bare.search(source.member(self._data, part)) for part in parts):
            return
        with closing(self._open(io.BytesIO(self._data), read_only=True)) as formulas:
            formulas[title].reset_dimensions()
            cells = zip(formulas[title].iter_rows(), self._book[title].iter_rows(), strict=True)
            empty = [
                formula.coordinate
                for pair in cells
                for formula, result in zip(*pair, strict=True)
                if formula.data_type == "f" and result.value is None and result.data_type == "n"
            ]
        if empty:
            notes.about_file(
                f"Read {count(len(empty), 'formula')} with no stored result as missing, from cell "
                f"{empty[0]}. Open the workbook in a spreadsheet program and save it again."
            )


class _OldBook:
    """A workbook in the format of Excel 97 to 2003."""

    def __init__(self, name: str, data: bytes) -> None:
        if "EncryptedPackage".encode("utf-16-le") in data:
            raise InputError(f'"{name}" is protected by a password. Save a copy without one.')
        self._xlrd = xlrd = import_extra("xlrd", "xls", f'"{name}", in the old Excel format,')
        self._book = xlrd.open_workbook(
            file_contents=data, formatting_info=True, logfile=io.StringIO()
        )
        self.titles = self._book.sheet_names()
        self.hidden = {sheet.name for sheet in self._book.sheets() if sheet.visibility}

    def rows(self, title: str) -> Rows:
        for row in self._book.sheet_by_name(title).get_rows():
            yield [self._value(cell) for cell in row]

    def check(self, title: str, notes: Notes) -> None:
        """This format does not show whether a formula was calculated."""

    def _value(self, cell: Any) -> Any:
        if cell.ctype == self._xlrd.XL_CELL_DATE:
            return self._xlrd.xldate_as_datetime(cell.value, self._book.datemode)
        if cell.ctype == self._xlrd.XL_CELL_ERROR:
            return self._xlrd.error_text_from_code[cell.value]
        if cell.ctype == self._xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        style = self._book.format_map.get(self._book.xf_list[cell.xf_index].format_key)
        return _as_shown(cell.value, style.format_str if style else "General")
