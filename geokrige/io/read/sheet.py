"""Cells of text, as a table or a workbook holds them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

HEAD = 500  # rows in which the header is looked for
_PADDING = " \t\n\r\u00a0\u202f\u2009\u200b\u3000"


@dataclass(frozen=True)
class Cells:
    """One column of trimmed text, in which an empty cell is ""."""

    text: pa.Array
    native: np.ndarray  # where the file stores a number, so that its spelling is beyond doubt

    @classmethod
    def of(cls, text: pa.Array, native: np.ndarray | None = None) -> "Cells":
        """Trim raw text, which may hold nulls."""
        if isinstance(text, pa.ChunkedArray):
            text = text.combine_chunks()
        text = pc.utf8_trim(pc.fill_null(text.cast(pa.string()), ""), _PADDING)
        return cls(text, np.zeros(len(text), dtype=bool) if native is None else native)

    def take(self, rows: np.ndarray) -> "Cells":
        """Return the cells at these positions."""
        return Cells(self.text.take(rows), self.native[rows])

    def filled(self) -> np.ndarray:
        """Mark the cells that are not empty."""
        return mask(pc.not_equal(self.text, ""))

    def first(self, chosen: np.ndarray) -> str:
        """Return the text of the first marked cell."""
        return self.text[int(np.argmax(chosen))].as_py()


@dataclass(frozen=True)
class Sheet:
    """Columns of equal length, in which title lines, header and data are not yet told apart."""

    columns: list[Cells]
    lines: np.ndarray  # of each row in the file, from 1
    lengths: np.ndarray | None = None  # cells in each row, if that varies
    spaced: bool = False  # split at spaces, so that an empty cell leaves no trace

    @classmethod
    def of(
        cls, rows: pa.ListArray, lines: np.ndarray | None = None, *, spaced: bool = False
    ) -> "Sheet":
        """Make columns from rows of any length."""
        offsets = rows.offsets.to_numpy()
        starts, lengths = offsets[:-1], np.diff(offsets)
        columns = [
            Cells.of(rows.values.take(pa.array(starts + j, mask=lengths <= j)))
            for j in range(lengths.max(initial=0))
        ]
        return cls(columns, np.arange(len(rows)) + 1 if lines is None else lines, lengths, spaced)

    def rows(self, positions: Sequence[int] | np.ndarray) -> list[list[str]]:
        """Return some rows as lists."""
        chosen = np.asarray(positions, dtype=np.int64)
        columns = [cells.text.take(chosen).to_pylist() for cells in self.columns]
        return [list(row) for row in zip(*columns, strict=True)]

    def head(self) -> list[list[str]]:
        """Return the rows among which the header must be."""
        return self.rows(range(min(HEAD, len(self.lines))))


def mask(truths: pa.Array) -> np.ndarray:
    """Return Arrow booleans as a NumPy array that can be changed."""
    return truths.to_numpy(zero_copy_only=False, writable=True)


def matches(text: pa.Array, pattern: str) -> np.ndarray:
    """Mark the cells that match `pattern` as a whole, in any letter case."""
    return mask(pc.match_substring_regex(text, f"^(?:{pattern})$", ignore_case=True))
