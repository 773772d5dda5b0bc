"""What the reader has to tell about a file, as warnings and as `attrs`."""

from dataclasses import dataclass, field

import numpy as np

from geokrige import errors
from geokrige.errors import count

_TREATMENT = {
    "half": "half the limit",
    "limit": "the limit",
    "missing": "missing",
    "flag": "the limit and flagged as censored",
}


@dataclass
class Notes:
    """Messages and metadata that gather while a file is read."""

    lines: np.ndarray | None = None  # of each row, in a text file or a sheet
    separator: str = ""  # between the cells of a text file
    units: dict[str, str] = field(default_factory=dict)
    _file: list[str] = field(default_factory=list)
    _below: dict[str, int] = field(default_factory=dict)
    _columns: dict[str, dict[str, list[str]]] = field(default_factory=dict)  # by kind, column

    def about_file(self, message: str) -> None:
        """Note something that bears on every column."""
        self._file.append(message)

    def about_column(self, column: str, kind: str, message: str) -> None:
        """Note something about one column. Messages of one `kind` make one warning."""
        self._columns.setdefault(kind, {}).setdefault(column, []).append(message)

    def below_detection(self, column: str, number: int, total: int, treatment: str) -> None:
        """Note that `number` of a column's `total` values were written like "< 0.5"."""
        self._below[column] = number
        self.about_column(
            column,
            "below",
            f'"{column}" has {count(number, "value")} below detection (of {total:,}), '
            f'read as {_TREATMENT[treatment]} (below_detection="{treatment}").',
        )

    def place(self, chosen: np.ndarray) -> str:
        """Name the marked rows by their index in the result, and by their line in the file."""
        first = np.flatnonzero(chosen)[:4]
        rows = errors.rows(first, most=3)
        return rows if self.lines is None else f"{rows}; {lines(self.lines[first])} of the file"

    def attrs(self) -> dict[str, object]:
        """Return the notes as plain values."""
        by_column: dict[str, list[str]] = {}
        for columns in self._columns.values():
            for column, messages in columns.items():
                by_column.setdefault(column, []).extend(messages)
        return {
            "units": dict(self.units),
            "below_detection": dict(self._below),
            "warnings": list(self._file),
            "column_warnings": by_column,
        }

    def warn(self, treatment: str) -> None:
        """Issue the file's warnings, and one for each kind of remark about columns."""
        for message in self._file:
            errors.warn(message)
        for kind, columns in self._columns.items():
            if kind == "below" and len(columns) > 1:
                errors.warn(self._all_below(treatment))
            else:
                errors.warn(_combined(columns))

    def _all_below(self, treatment: str) -> str:
        counts = ", ".join(f'"{column}" {number:,}' for column, number in self._below.items())
        return (
            f"{sum(self._below.values()):,} values below detection in {len(self._below)} columns "
            f'were read as {_TREATMENT[treatment]} (below_detection="{treatment}"): {counts}.'
        )


def lines(numbers: np.ndarray) -> str:
    """Name the first few lines of a file: "lines 4, 17, 90"."""
    return errors.rows(numbers, most=3).replace("row", "line")


def _combined(columns: dict[str, list[str]]) -> str:
    first, *others = columns
    message = " ".join(columns[first])
    if not others:
        return message
    names = ", ".join(f'"{name}"' for name in others)
    return (
        f"{message} Likewise in {count(len(others), 'more column')}: {names}; "
        'the details are in attrs["column_warnings"].'
    )
