"""Text tables: cells between commas, semicolons, tabs or spaces, and GSLIB files.

The first lines are split with each possible separator, and the one that gives the most table-like
result splits the whole file.

A GSLIB file, in the "simplified Geo-EAS format", has a title line, a line with the number of
variables, a line that names each, and then rows of numbers. See "Data Files" in GSLIB's help,
http://pangea.stanford.edu/ERE/research/scrf/software/gslib/help/help2.html.
"""

import csv
import io
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from geokrige.errors import InputError
from geokrige.io.read.cells import column_names
from geokrige.io.read.cells import sheet as sheets
from geokrige.io.read.cells.header import Header, find_header, is_numeric
from geokrige.io.read.cells.sheet import HEAD_ROWS, Cells, RaggedRows, Sheet
from geokrige.io.read.formats import stray_quotes
from geokrige.io.read.notes import Notes
from geokrige.io.read.read_options import ReadOptions

# This stands for two spaces or more, between aligned columns whose text may hold single ones.
_ALIGNED = "  "
#: Of two that fit equally well, the earlier is taken.
_SEPARATORS = ["\t", ";", ",", "|", " ", _ALIGNED]
# A quote that is still open after so many lines is a stray one, and not a cell with line breaks.
_MOST_LINES_IN_A_ROW = 59


class _Fitness(NamedTuple):
    """How well a separator fits. These are compared as tuples, so the first field counts most."""

    finds_location: bool
    finds_names: bool
    #: The share of rows as wide as the header, in tenths so that a few odd rows decide nothing.
    regular_share: float


def split_text(name: str, text: str, options: ReadOptions, notes: Notes) -> tuple[Sheet, Header]:
    """Split a text file into cells, from its header on."""
    head = _first_lines(text)
    if head[0].lstrip().lower().startswith(("<!doctype", "<html", "<?xml", "<table")):
        raise InputError(f'"{name}" is a web page or XML, not a table. Save it as CSV or .xlsx.')
    separators = _SEPARATORS
    first_line = 1  # the line of the file at which `text` starts
    if variables := _gslib_variables(head):
        text = _gslib_as_table(text, variables)
        head = _first_lines(text)
        separators = [" "]
        first_line = len(variables) + 1  # two rows replace the header, and samples keep their lines
    separator, header = _choose_separator(name, head, options, separators)
    notes.separator = separator

    table_text = text.split("\n", header.top_row)[-1].rstrip("\n")
    # Locations keep a row of empty cells, which the quickest split cannot tell from a blank line.
    is_ragged = options.is_for_locations and "\n\n" in table_text
    sheet = _split(table_text, separator, first_line + header.top_row, is_ragged=is_ragged)
    # So far the header counts lines, but a row of the sheet may span several.
    first_sample_line = first_line + header.first_sample_row
    first_sample_row = int(np.searchsorted(sheet.line_numbers, first_sample_line))
    if first_sample_line not in sheet.line_numbers[first_sample_row : first_sample_row + 1]:
        raise _open_quote_error(sheet.line_numbers[first_sample_row - 1])
    names_row = None if header.names_row is None else 0
    return sheet, Header(names_row, first_sample_row, header.location_columns)


def _first_lines(text: str) -> list[str]:
    return text.split("\n", HEAD_ROWS)[:HEAD_ROWS]


def _choose_separator(
    name: str, head: list[str], options: ReadOptions, separators: list[str]
) -> tuple[str, Header]:
    """Try each separator, and keep the one that gives the most regular table with a header."""
    headers = {}
    fitness = {}
    for separator in separators:
        rows = _split_head(head, separator)
        if header := find_header(rows, options):
            headers[separator] = header
            fitness[separator] = _fitness(rows, header)
    if not headers:
        raise InputError(
            f'"{name}" has no rows with two numbers that could be coordinates. It should have '
            "a row of column names, then a row for each sample."
        )
    best = max(fitness, key=lambda separator: fitness[separator])
    return best, headers[best]


def _fitness(rows: list[list[str]], header: Header) -> _Fitness:
    width = len(rows[header.top_row])
    is_regular = [len(row) == width for row in rows[header.first_sample_row :] if any(row)]
    return _Fitness(
        finds_location=bool(header.location_columns),
        finds_names=header.names_row is not None,
        regular_share=round(float(np.mean(is_regular)), 1),
    )


def _split_head(head: list[str], separator: str) -> list[list[str]]:
    """Split the first lines. Each row is at the position of the line where it starts."""
    if separator == "\t" and stray_quotes.split_unquoted("\n".join(head).rstrip("\n"), 1):
        return [[cell.strip() for cell in line.split("\t")] if line else [] for line in head]
    rows: list[list[str]] = [[] for _ in head]
    position = 0
    while position < len(head):
        n_lines = _count_lines_of_row(head, position, separator)
        text = " ".join(head[position : position + n_lines])[: csv.field_size_limit()]
        row = [cell.strip() for cell in _first_row(text, separator)]
        is_commented_header = row[:1] == ["#"] and not any(map(is_numeric, row))  # as NumPy's is
        rows[position] = row[1:] if is_commented_header and separator.startswith(" ") else row
        position += n_lines
    return rows


def _count_lines_of_row(lines: list[str], start: int, separator: str) -> int:
    """A name may be wrapped over a few lines, but a title may also just leave a quote open."""
    if lines[start].count('"') % 2:
        for n_lines in range(2, _MOST_LINES_IN_A_ROW + 1):
            if _is_one_row(lines[start : start + n_lines], separator):
                return n_lines
    return 1


def _is_one_row(lines: list[str], separator: str) -> bool:
    """Whether these lines are exactly one row, with line breaks inside quotes."""
    text = "\n".join(lines)
    delimiter = re.escape(separator[0])
    cell = f'"(?:[^"]|"")*"|[^"\n{delimiter}]*'
    row = f"(?>{cell})(?:{delimiter}(?>{cell}))*"
    return text.count('"') % 2 == 0 and re.fullmatch(row, text) is not None


def _first_row(text: str, separator: str) -> list[str]:
    return next((row for _, row in _parse_rows(text, separator)), [])


def _parse_rows(text: str, separator: str, first_line: int = 1) -> Iterator[tuple[int, list[str]]]:
    """Yield the number of the line where each row starts, and its cells."""
    lines: Iterator[str] = io.StringIO(text)
    if separator == _ALIGNED:
        lines = (re.sub(r"\s{2,}", "\t", line.strip()) for line in lines)
        separator = "\t"
    elif separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line_number = first_line
    try:
        for row in reader:
            yield line_number, row
            line_number = first_line + reader.line_num
    except csv.Error as error:
        raise _open_quote_error(line_number) from error


def _split(text: str, separator: str, first_line: int, *, is_ragged: bool) -> Sheet:
    """Split a whole table in the quickest way that it allows."""
    if separator.startswith(" "):
        rows = split_rows(re.sub(r"\A\s*#[ \t]+", "", text, count=1), separator, first_line)
        return Sheet.from_ragged_rows(rows, is_space_separated=True)

    if separator == "\t" and (unquoted_rows := stray_quotes.split_unquoted(text, first_line)):
        return Sheet.from_ragged_rows(unquoted_rows, is_space_separated=False)
    line_numbers = np.arange(text.count("\n") + 1) + first_line
    columns = _split_regular(text, separator, len(line_numbers))
    if not columns and '"' in text:
        escaped = stray_quotes.escape(text, separator, width=len(_first_row(text, separator)))
        columns = None if escaped == text else _split_regular(escaped, separator, len(line_numbers))
        text = escaped
    if columns and not is_ragged:
        return Sheet(columns, line_numbers)
    return Sheet.from_ragged_rows(split_rows(text, separator, first_line), is_space_separated=False)


def split_rows(text: str, separator: str, first_line: int = 1) -> RaggedRows:
    """Split rows of any length, in which a cell between quotation marks is one cell."""
    if separator != _ALIGNED and '"' not in text:
        return RaggedRows.split(text, None if separator == " " else separator, first_line)
    start_lines, rows = zip(*_parse_rows(text, separator, first_line), strict=True)
    _check_quotes(np.array([*start_lines, first_line + text.count("\n") + 1]), rows, separator)
    cells = sheets.TEXT.of([cell for row in rows for cell in row])
    return RaggedRows(cells, np.array([len(row) for row in rows]), np.array(start_lines))


def _split_regular(text: str, separator: str, n_lines: int) -> list[Cells] | None:
    """Split a table with one line a row and no ragged rows, many times faster than `csv` can."""
    if '"' in text and re.search(f'{re.escape(separator)} +"', text):
        return None  # Arrow would not take a quote after a space for one
    first_line = text[: text.find("\n") + 1] or text
    columns = sheets.TEXT.split_regular(text, separator, len(_first_row(first_line, separator)))
    return list(map(Cells.of, columns)) if columns and len(columns[0]) == n_lines else None


def _check_quotes(start_lines: np.ndarray, rows: tuple[list[str], ...], separator: str) -> None:
    """Refuse a cell that has swallowed the rows below it.

    `start_lines` is (row + 1,): the line where each row starts, and the one after the last.
    """
    most_pieces = max(len(rows[0]) - 1, 1)
    for position in np.flatnonzero(np.diff(start_lines) > 1):
        for cell in rows[position]:
            later_lines = "\n".join(cell.split("\n")[1:])
            pieces = [piece.strip() for piece in re.split(f"[\n{separator[0]}]", later_lines)]
            if len(pieces) > most_pieces and sum(map(is_numeric, pieces)) >= 2:
                raise _open_quote_error(start_lines[position])


def _open_quote_error(line_number: int) -> InputError:
    return InputError(
        f"Line {line_number} opens a quotation mark that is not closed, so the rows below it would "
        "become part of one cell. Close or remove it."
    )


def _gslib_variables(head: list[str]) -> list[str]:
    """Return the lines that name the variables, if the file has GSLIB's header."""
    match = re.fullmatch(r"\s*(\d{1,3})(\s.*)?", head[1]) if len(head) > 1 else None
    n_variables = int(match[1]) if match else 0
    if n_variables < 2:
        return []
    variables = [line.strip() for line in head[2 : 2 + n_variables]]
    first_sample = next((line.split() for line in head[2 + n_variables :] if line.strip()), [])
    are_names = all(line and sum(map(is_numeric, line.split())) < 2 for line in variables)
    is_gslib = are_names and len(first_sample) == n_variables and is_numeric(first_sample[0])
    return variables if is_gslib else []


def _gslib_as_table(text: str, variables: list[str]) -> str:
    """Rewrite a GSLIB file as a table with a row of names and a row of units."""
    names_and_units = [_split_name_and_unit(line.replace('"', "")) for line in variables]
    names = " ".join(f'"{name}"' for name, _ in names_and_units)
    units = " ".join(f'"{unit}"' for _, unit in names_and_units)
    samples = text.split("\n", len(variables) + 2)[-1]
    return "\n".join([names, units, samples])


def _split_name_and_unit(line: str) -> tuple[str, str]:
    """A unit follows a wide gap, or is a usual one at the end of the line."""
    name, *after_gap = re.split(r"\s{2,}|\t", line)
    if after_gap:
        return name, "" if is_numeric(after_gap[0]) else after_gap[0]
    name, _, unit = line.rpartition(" ")
    return (name, unit) if name and column_names.is_unit(unit) else (line, "")
