"""What the reader learned of a survey, and how that travels with the table.

It travels in `DataFrame.attrs`, as plain values, and no other module touches those. Users may read
and set the entries "units", "below_detection", "warnings" and "column_warnings".
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from geokrige.engine.compiler import Array
from geokrige.warning_records import WarningRecord, stored_warnings, warnings_from

# pandas copies a table's attrs at every step, so the list of halves is kept short.
_MOST_HALVES = 1000


class NonDetectRows(NamedTuple):
    """Which of a column's rows were below detection, as the reader numbered them."""

    #: A bit for each row, packed and written in hexadecimal.
    bits: str
    #: The number of rows that were read.
    size: int
    #: The values that stand for them, if the reader halved their limits without being asked to.
    halves: list[float]

    @classmethod
    def of(cls, is_below: Array, halves: Array | None = None) -> Self:
        """Pack the marks `is_below` (row,), with the values that took the non-detects' place."""
        bits = np.packbits(is_below).tobytes().hex()
        if halves is None:
            return cls(bits, len(is_below), [])
        distinct_halves = np.unique(halves[halves > 0])
        return cls(bits, len(is_below), distinct_halves[:_MOST_HALVES].tolist())

    def among(self, index: pd.Index) -> Array | None:
        """Mark the rows (row,) that were below detection; None if the index is not the reader's."""
        if index.dtype.kind not in "iu" or not index.is_unique:
            return None
        if not ((index >= 0) & (index < self.size)).all():
            return None
        is_below = np.unpackbits(np.frombuffer(bytes.fromhex(self.bits), np.uint8)) == 1
        return is_below[index.to_numpy()]


@dataclass(frozen=True)
class ReadingNotes:
    """The notes on one table. Each dictionary is by column."""

    #: Whether the table has been through `read_points`, which applies laboratories' qualifiers.
    was_read: bool = False
    units: Mapping[str, str] = field(default_factory=dict)
    non_detect_counts: Mapping[str, int] = field(default_factory=dict)
    non_detect_rows: Mapping[str, NonDetectRows] = field(default_factory=dict)
    file_warnings: list[WarningRecord] = field(default_factory=list)
    column_warnings: Mapping[str, list[WarningRecord]] = field(default_factory=dict)

    @classmethod
    def of(cls, table: pd.DataFrame) -> Self:
        """A table's notes, which are empty if it has none or has lost them."""
        records_by_text = _warning_records(table)
        non_detect_rows = {
            column: NonDetectRows(**fields)
            for column, fields in _by_column(table, "non_detect_rows").items()
        }
        return cls(
            was_read="below_detection" in table.attrs,
            units=_by_column(table, "units"),
            non_detect_counts=_by_column(table, "below_detection"),
            non_detect_rows=_legacy_non_detect_rows(table) | non_detect_rows,
            file_warnings=[records_by_text[str(text)] for text in table.attrs.get("warnings", [])],
            column_warnings={
                column: [records_by_text[str(text)] for text in texts]
                for column, texts in _by_column(table, "column_warnings").items()
            },
        )

    def attach_to(self, table: pd.DataFrame) -> None:
        """Put these notes in the place of a table's own; unless `was_read`, only the units."""
        table.attrs["units"] = dict(self.units)
        if not self.was_read:
            return
        column_warnings = chain.from_iterable(self.column_warnings.values())
        stored = stored_warnings([*self.file_warnings, *column_warnings], with_rows=True)
        table.attrs |= {
            "below_detection": dict(self.non_detect_counts),
            "non_detect_rows": {
                column: rows._asdict() for column, rows in self.non_detect_rows.items()
            },
            "warnings": [str(record) for record in self.file_warnings],
            "column_warnings": {
                column: [str(record) for record in records]
                for column, records in self.column_warnings.items()
            },
            "warning_records": json.dumps(stored["warning_records"]),  # one text is quick to copy
        }

    def warnings_about(self, *columns: str) -> list[WarningRecord]:
        """The reader's warnings about the whole file, and then those about some columns."""
        by_column = [self.column_warnings.get(column, []) for column in columns]
        return [*self.file_warnings, *chain.from_iterable(by_column)]


def attach_unit(table: pd.DataFrame, column: str, unit: str | None) -> None:
    """Say what unit the one measured column of a new table has, if that is known."""
    ReadingNotes(units={column: unit} if unit else {}).attach_to(table)


def stored_row_count(warning: WarningRecord) -> int:
    """How many of a warning's rows a table's notes keep: all of them, unless they are very many."""
    (stored,) = stored_warnings([warning], with_rows=True)["warning_records"]
    return len(stored["rows"])


def _by_column(table: pd.DataFrame, key: str) -> dict[str, Any]:
    """An entry of `attrs` that is a dictionary. A user may have put anything under its key."""
    entry = table.attrs.get(key)
    return entry if isinstance(entry, dict) else {}


def _warning_records(table: pd.DataFrame) -> dict[str, WarningRecord]:
    """A record for each of the table's warning texts, including any that a user has added."""
    column_texts = chain.from_iterable(_by_column(table, "column_warnings").values())
    records_json = table.attrs.get("warning_records")
    stored = {
        "warnings": [*table.attrs.get("warnings", []), *column_texts],
        "warning_records": json.loads(records_json) if isinstance(records_json, str) else [],
    }
    return {str(record): record for record in warnings_from(stored)}


def _legacy_non_detect_rows(table: pd.DataFrame) -> dict[str, NonDetectRows]:
    """The entry "halved", which a table has if an earlier release saved it as Parquet."""
    return {
        column: NonDetectRows(bits=entry["rows"], size=entry["size"], halves=entry["halves"])
        for column, entry in _by_column(table, "halved").items()
    }
