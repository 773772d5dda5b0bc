"""Whether a column of cells is numbers or text, and what its odd cells mean."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from geokrige.errors import InputError, count
from geokrige.io.read import names
from geokrige.io.read.notes import Notes
from geokrige.io.read.numbers import Numbers, scan
from geokrige.io.read.options import Options
from geokrige.io.read.sheet import Cells, mask, matches

Column: TypeAlias = np.ndarray | pd.api.extensions.ExtensionArray | pd.Series

_UNDETECTED = (
    r"n\.?/?d\.?|b\.?d\.?l?\.?|(?:<|below) ?[a-z. ]*|lo[dq]|not detected|non-?detect|trace"
)
_NO_TEXT = ["", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null"]
_SHARE = {"half": 0.5, "limit": 1.0, "missing": np.nan, "flag": 1.0}


class Columns:
    """The text columns of one file, which share their evidence of the decimal mark."""

    def __init__(self, table: Mapping[str, Cells], options: Options, notes: Notes) -> None:
        self.cells, self._options, self._notes = table, options, notes
        self.censored: dict[str, np.ndarray] = {}  # the non-detects of each column that has any
        with ThreadPoolExecutor(min(4, pa.cpu_count())) as pool:  # Arrow releases the GIL
            scans = pool.map(lambda cells: scan(cells, options.nodata_words), table.values())
            self.scans = dict(zip(table, scans, strict=True))
        self._marks = {
            mark
            for name, numbers in self.scans.items()
            if 2 * numbers.valid.sum() > (~numbers.missing).sum() and not names.is_identifier(name)
            for mark in numbers.marks
        }

    def convert(self, name: str) -> Column:
        """Return a column as an array of numbers, or of text."""
        cells, numbers = self.cells[name], self.scans[name]
        stray = ~numbers.valid & ~numbers.missing
        undetected = stray.copy()
        undetected[stray] = matches(cells.text.filter(stray), _UNDETECTED)
        stray &= ~undetected
        if not self._is_numeric(name, stray, undetected):
            return self._text(name)
        try:
            values = self.numbers(name)
        except InputError as doubt:  # one column must not make the others unreadable
            self._notes.about_column(name, "doubt", f"{doubt} Until then the column is text.")
            return self._text(name)
        values[np.isin(values, self._options.nodata_numbers) & ~numbers.below] = np.nan
        below = numbers.below
        if self._options.below_detection == "flag" and undetected.any():
            limits = values[below] if below.any() else values[values > 0]
            if limits.size:
                limit = pd.Series(limits).mode().max() if below.any() else limits.min()
                values[undetected], below = limit, below | undetected
                source = "most frequent limit" if numbers.below.any() else "lowest detected value"
                self._notes.about_column(
                    name,
                    "undetected",
                    f'"{name}" has {count(undetected.sum(), "non-detect")} with no limit, '
                    f"{self.example(name, undetected)}, taken as below {limit:g}, the {source}.",
                )
                undetected = np.zeros_like(undetected)
        self._apply_limits(name, values, below)
        self._note_words(name, stray, undetected)
        if numbers.unit:
            self._apply_unit(name, values)
        return self.whole(name, values)

    def numbers(self, name: str, *, degrees: bool = False) -> np.ndarray:
        """Return a column's numbers, with NaN for every other cell."""
        numbers, given = self.scans[name], self._options.decimal
        if given is None:
            self._note_mixed_marks(name)
        if given or not numbers.ambiguous.any():
            return numbers.values(given or ".")
        if degrees:  # which never reach a thousand
            return np.where(numbers.ambiguous, _smaller(numbers), numbers.values("."))
        return numbers.values(self._decimal(name))

    def whole(self, name: str, values: np.ndarray) -> np.ndarray:
        """Return the values as integers, if all are and none is written with a decimal mark."""
        numbers = self.scans[name]
        if not np.all((values == np.round(values)) & (np.abs(values) < 2**53)):
            return values
        decimals = matches(self.cells[name].text, r".*[.,](\d{0,2}|0\d*)") & ~numbers.ambiguous
        return values if decimals.any() or numbers.below.any() else values.astype(np.int64)

    def example(self, name: str, chosen: np.ndarray) -> str:
        """Quote the first of the marked cells, and say where they are."""
        return f'such as "{self.cells[name].first(chosen)[:40]}" ({self._notes.place(chosen)})'

    def _is_numeric(self, name: str, stray: np.ndarray, undetected: np.ndarray) -> bool:
        text, numbers = self.cells[name].text, self.scans[name]
        valid = numbers.valid
        if not valid.any():
            return not stray.any() and not self._is_wordy(name, undetected)
        if names.is_identifier(name):
            return not stray.any() and bool(matches(text, r"0|-?[1-9]\d{0,14}")[valid].all())
        digits = not numbers.marks and matches(text.filter(valid), r"\d+").all()
        if digits and matches(text, r"0\d+|\d{16,}").any():
            return False
        if not stray.any():
            return True
        # "12", "13", "13b" are labels. Labels of which few are numbers need no remark.
        labels = digits and matches(text.filter(stray), r"[a-z]*-?\d+-?[a-z]?").all()
        share = (valid.sum() + undetected.sum()) / (~numbers.missing).sum()
        if share > 0.5 and not labels:
            return True
        if share >= 0.25:
            self._notes.about_column(
                name,
                "text",
                f'"{name}" was kept as text: beside {count(valid.sum(), "number")} it has '
                f"{count(stray.sum(), 'other value')}, {self.example(name, stray)}. "
                "If those mean no data, list them in nodata=.",
            )
        return False

    def _is_wordy(self, name: str, undetected: np.ndarray) -> bool:
        """Whether a column of "none" or "ND" alone may as well be categories."""
        words = matches(self.cells[name].text, "none|nil|unknown|n[sd]|trace")
        return bool(words.any() and (words | ~undetected).all())

    def _text(self, name: str) -> Column:
        text = self.cells[name].text
        absent = mask(pc.is_in(text, pa.array(_NO_TEXT)))
        if matches(text.filter(~absent), "(?-i:[A-Z]{2})").all():  # where "NA" is Namibia
            absent &= mask(pc.not_equal(text, "NA"))
        absent |= np.isin(self.scans[name].point, self._options.nodata_numbers)
        if words := self._options.nodata_words:
            absent |= mask(pc.is_in(pc.utf8_lower(text), pa.array(words)))
        series = pc.if_else(absent, None, text).to_pandas()
        # An accent saved as a character of its own would split one group or class in two.
        split = pc.any(pc.match_substring_regex(text, "[\u0300-\u036f]")).as_py()
        return (series.str.normalize("NFC") if split else series).array

    def _decimal(self, name: str) -> str:
        """Choose the mark for cells such as "1,250", from their column or else from the file."""
        numbers = self.scans[name]
        if len(numbers.marks) == 1:
            decimal = min(numbers.marks)
            # One "2.5" does not make the "1,250" beside it certain, but it is the best guess.
            grouped = matches(self.cells[name].text.filter(numbers.valid), ".*[.,].*[.,].*")
            if grouped.any() or not self._groups(name, decimal):
                return decimal
        elif len(self._marks) == 1 and not numbers.marks:
            decimal = min(self._marks)
        else:
            decimal = "."
            if self._groups(name, "."):
                raise InputError(
                    f'"{name}" has numbers in which the comma may mark decimals or thousands, '
                    f"{self.example(name, numbers.ambiguous)}. "
                    'Give decimal="," for decimals, or decimal="." for thousands.'
                )
        # Semicolons and tabs are what programs write where "1.250" is a whole number.
        unproven = not self._marks and self._notes.separator in (";", "\t")
        if self._groups(name, decimal) or "," in self._marks - {decimal} or unproven:
            other, value = "," if decimal == "." else ".", numbers.values(decimal)
            self._notes.about_column(
                name,
                "decimal",
                f'"{name}" has {count(numbers.ambiguous.sum(), "number")} that could be read in '
                f"two ways, {self.example(name, numbers.ambiguous)}, taken as "
                f'{value[numbers.ambiguous][0]:g}. Give decimal="{decimal}" to confirm that, '
                f'or decimal="{other}".',
            )
        return decimal

    def _groups(self, name: str, decimal: str) -> bool:
        """Whether this mark makes a thousands separator of the one in some ambiguous cell."""
        numbers = self.scans[name]
        return bool((numbers.values(decimal) != _smaller(numbers))[numbers.ambiguous].any())

    def _note_mixed_marks(self, name: str) -> None:
        numbers = self.scans[name]
        if len(numbers.marks) == 2:
            fewer = min(numbers.only("."), numbers.only(","), key=np.count_nonzero)
            self._notes.about_column(
                name,
                "marks",
                f'"{name}" mixes decimal points and commas, and both were read as decimal marks. '
                f"Check the {count(fewer.sum(), 'odd one')}, {self.example(name, fewer)}.",
            )

    def _apply_limits(self, name: str, values: np.ndarray, below: np.ndarray) -> None:
        numbers, treatment = self.scans[name], self._options.below_detection
        if below.any():
            self.censored[name] = below
            total = np.count_nonzero(~np.isnan(values))
            self._notes.below_detection(name, int(below.sum()), int(total), treatment)
            if treatment == "half" and (values[below] <= 0).any():
                odd = below & (values <= 0)
                self._notes.about_column(
                    name,
                    "limit",
                    f'"{name}" has limits that are not positive, {self.example(name, odd)}, and '
                    'half of such a limit is not below it. Use below_detection="limit".',
                )
            values[below] *= _SHARE[treatment]
        if numbers.above.any():
            self._notes.about_column(
                name,
                "above",
                f'"{name}" has {count(numbers.above.sum(), "value")} above an upper limit, '
                f"{self.example(name, numbers.above)}, read as that limit.",
            )

    def _apply_unit(self, name: str, values: np.ndarray) -> None:
        """Take a unit that the cells carry as the column's, unless it may be another one."""
        numbers, declared = self.scans[name], self._notes.units.get(name) or names.unit_in(name)
        marked = mask(pc.ends_with(self.cells[name].text, numbers.unit)) & numbers.valid
        if (declared or "").casefold() == numbers.unit.casefold():
            return
        if not declared and 2 * marked.sum() > numbers.valid.sum():
            self._notes.units[name] = numbers.unit
            return
        values[marked] = np.nan
        self._notes.about_column(
            name,
            "unit",
            f'"{name}" has {count(marked.sum(), "value")} in {numbers.unit}, which may not be the '
            f"column's unit, {self.example(name, marked)}, read as missing. Write them in the "
            "same unit as the rest.",
        )

    def _note_words(self, name: str, stray: np.ndarray, undetected: np.ndarray) -> None:
        if undetected.any():
            self._notes.about_column(
                name,
                "undetected",
                f'"{name}" has {count(undetected.sum(), "value")} that may be below detection but '
                f"with no limit, {self.example(name, undetected)}, read as missing. Leaving out "
                'low values biases a map upward: write the limit, as in "<0.5", or list the '
                "text in nodata= if nothing was measured.",
            )
        if stray.any():
            self._notes.about_column(
                name,
                "stray",
                f'"{name}" has {count(stray.sum(), "cell")} with text among its numbers, '
                f"{self.example(name, stray)}, read as missing. Correct the file, or list the "
                "text in nodata= if it means no data.",
            )


def _smaller(numbers: Numbers) -> np.ndarray:
    """Read each ambiguous cell with its separator as the decimal mark."""
    return np.where(np.abs(numbers.point) < np.abs(numbers.comma), numbers.point, numbers.comma)
