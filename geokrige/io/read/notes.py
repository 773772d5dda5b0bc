"""The warnings and metadata that gather while a file is read.

A warning is about the file, and so bears on every map made from it, or about one column. None is
issued until the whole file has been read. Then columns with the same trouble share one warning, so
that a table of forty analytes does not give forty. The table that was read keeps each column's own.
"""

from dataclasses import dataclass, field
from typing import get_args

import numpy as np
import pandas as pd

from geokrige import wording
from geokrige.survey.reading_notes import NonDetectRows, ReadingNotes
from geokrige.warning_records import Seriousness, WarningRecord, issue
from geokrige.wording import Message, aside, count, option, paragraph, quoted, worded

#: So many characters of a cell are quoted in a message.
QUOTED_LENGTH = 40
_MOST_ROWS_NAMED = 3

#: What a non-detect is read as, for each value of the option `below_detection`.
_READ_AS = {
    "half": "half the limit",
    "limit": "the limit",
    "missing": "missing",
    "flag": "the limit and flagged as censored",
}
_WHERE_DETAILS_ARE = worded(
    python='The details are in attrs["column_warnings"].',
    command="A map of any of those columns records its own details.",
)


@dataclass
class Notes:
    """What the reader has learned so far. `finished` makes `ReadingNotes` of it."""

    #: (row,) Each sample's line in a text file or a sheet, from 1. Other formats have no lines.
    line_numbers: np.ndarray | None = None
    #: (row,) Each sample's ID as a feature, if the table is a layer from QGIS.
    feature_ids: pd.Index | None = None
    #: What separates the cells of a text file.
    separator: str = ""
    #: The columns of x and y, if the file's format says which they are.
    declared_axes: tuple[str, str] | None = None
    #: The columns that the file's format declares to be text, however much they look like numbers.
    declared_text: set[str] = field(default_factory=set)
    #: By column.
    units: dict[str, str] = field(default_factory=dict)
    #: The down-hole surveys that the file has beside its samples: by title, each column's cells.
    hole_surveys: dict[str, dict[str, list[str]]] = field(default_factory=dict)
    #: The columns that the option `where` names.
    chosen_by: set[str] = field(default_factory=set)
    #: By result: (row,) the unit in which `where` compared it, if its rows had several.
    compared_units: dict[str, np.ndarray] = field(default_factory=dict)
    #: The columns of a DataFrame whose non-detects an earlier `read_points` has replaced.
    replaced_earlier: set[str] = field(default_factory=set)
    #: By column.
    non_detect_rows: dict[str, NonDetectRows] = field(default_factory=dict)
    file_warnings: list[WarningRecord] = field(default_factory=list)
    #: By code, and then by column.
    column_warnings_by_code: dict[str, dict[str, list[WarningRecord]]] = field(default_factory=dict)
    _non_detect_counts: dict[str, int] = field(default_factory=dict)
    #: By code: warnings with a wording of their own for several columns.
    _summaries: dict[str, Message] = field(default_factory=dict)

    def about_file(self, record: WarningRecord) -> None:
        """Keep a warning that bears on every column."""
        self.file_warnings.append(record)

    def about_column(self, column: str, record: WarningRecord) -> None:
        """Keep a warning that bears on one column."""
        by_column = self.column_warnings_by_code.setdefault(record.code, {})
        by_column.setdefault(column, []).append(record)

    def about_non_detects(self, column: str, n_below: int, n_values: int, treatment: str) -> None:
        """Keep the count of a column's non-detects, and a warning of what became of them.

        `treatment` is the option `below_detection`.
        """
        record = _non_detects_warning(column, n_below, n_values, treatment)
        self.about_column(column, record)
        self._non_detect_counts[column] = n_below
        self._summaries[record.code] = _non_detects_summary(self._non_detect_counts, treatment)

    def absorb(self, trial: "Notes") -> None:
        """Take over the notes of a table that was read on trial, and then chosen."""
        self.line_numbers = trial.line_numbers
        self.separator = trial.separator
        self.declared_axes = trial.declared_axes
        self.declared_text |= trial.declared_text
        self.units |= trial.units
        self.hole_surveys |= trial.hole_surveys
        self.file_warnings += trial.file_warnings
        for code, by_column in trial.column_warnings_by_code.items():
            self.column_warnings_by_code.setdefault(code, {}).update(by_column)

    def row_names(self, row_count: int) -> pd.Index:
        """What messages call the rows: their feature IDs, or else their index in the result."""
        return pd.RangeIndex(row_count) if self.feature_ids is None else self.feature_ids

    def name_rows(self, is_chosen: np.ndarray) -> str:
        """Name the marked rows by their `row_names`, and by their line in the file."""
        first_rows = np.flatnonzero(is_chosen)[: _MOST_ROWS_NAMED + 1]  # the extra one gives "..."
        by_index = wording.rows(self.row_names(len(is_chosen))[first_rows], most=_MOST_ROWS_NAMED)
        if self.line_numbers is None:
            return by_index
        return f"{by_index}; {name_lines(self.line_numbers[first_rows])} of the file"

    def finished(self) -> ReadingNotes:
        """The notes that go with the table that was read."""
        column_warnings: dict[str, list[WarningRecord]] = {}
        for by_column in self.column_warnings_by_code.values():
            for column, records in by_column.items():
                column_warnings.setdefault(column, []).extend(records)
        none_left = dict.fromkeys(sorted(self.replaced_earlier), 0)
        return ReadingNotes(
            was_read=True,
            units=self.units,
            non_detect_counts=none_left | self._non_detect_counts,
            non_detect_rows=self.non_detect_rows,
            file_warnings=list(self.file_warnings),
            column_warnings=column_warnings,
        )

    def issue_warnings(self) -> None:
        """Issue the warnings about the file, and one for each code of those about columns."""
        for record in self.file_warnings:
            issue(record)
        for code, by_column in self.column_warnings_by_code.items():
            issue(_combine(by_column, self._summaries.get(code)))


def name_lines(line_numbers: np.ndarray) -> str:
    """Name the first few lines of a file: "lines 4, 17, 90"."""
    noun = "line" if len(line_numbers) == 1 else "lines"
    return wording.rows(pd.Index(line_numbers, name=noun), most=_MOST_ROWS_NAMED)


def _non_detects_warning(column: str, n_below: int, n_values: int, treatment: str) -> WarningRecord:
    finding = (
        f'"{column}" has {count(n_below, "value")} below detection (of {n_values:,}), '
        f"read as {_READ_AS[treatment]}" + aside(option("below_detection", treatment)) + "."
    )
    if treatment == "half":
        return WarningRecord("non-detects-halved", finding, columns=[column])
    if treatment == "limit":
        return WarningRecord("non-detects-at-limit", finding, columns=[column])
    if treatment == "missing":
        return WarningRecord("non-detects-left-out", finding, columns=[column])
    seriousness: Seriousness = "note" if 2 * n_below <= n_values else "doubt"
    return WarningRecord("non-detects-flagged", finding, columns=[column], seriousness=seriousness)


def _non_detects_summary(counts: dict[str, int], treatment: str) -> Message:
    listed = ", ".join(f'"{column}" {n_below:,}' for column, n_below in counts.items())
    return (
        f"{sum(counts.values()):,} values below detection in {len(counts)} columns were read as "
        f"{_READ_AS[treatment]}" + aside(option("below_detection", treatment)) + f": {listed}."
    )


def _combine(by_column: dict[str, list[WarningRecord]], summary: str | None) -> WarningRecord:
    """One warning for those of one code.

    Unless there is a `summary` of several columns, it has the first column's findings and rows,
    and only names the others.
    """
    first_column, *other_columns = by_column
    spelled_out = by_column[first_column]
    if len(spelled_out) == 1 and not other_columns:
        return spelled_out[0]

    findings: list[str] = [record.finding for record in spelled_out]
    remedies = list(dict.fromkeys(record.remedy for record in spelled_out if record.remedy))
    if other_columns and summary:
        findings = [summary]
    elif other_columns:
        how_many = count(len(other_columns), "more column")
        findings.append(f"Likewise in {how_many}: {quoted(other_columns)}.")
        remedies.append(_WHERE_DETAILS_ARE)

    records = [record for records in by_column.values() for record in records]
    return spelled_out[0].changed(
        finding=paragraph(findings),
        remedy=paragraph(remedies),
        rows=dict.fromkeys(row for record in spelled_out for row in record.rows),
        columns=dict.fromkeys([*by_column, *(c for record in records for c in record.columns)]),
        seriousness=max(
            (record.seriousness for record in records), key=get_args(Seriousness).index
        ),
    )
