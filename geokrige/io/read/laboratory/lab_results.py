"""Results, read in the light of the columns that give their qualifiers, limits and units."""

import re

import numpy as np

from geokrige.io.read.cells.column_types import Columns, Measurements
from geokrige.io.read.cells.value_words import ValueWord, read_words
from geokrige.io.read.laboratory import detection_limits, qualifiers, quality_control, row_units
from geokrige.io.read.laboratory.climate_flags import find_climate_flags
from geokrige.io.read.laboratory.companions import Companions
from geokrige.io.read.laboratory.qualifiers import Qualifiers
from geokrige.io.read.laboratory.worded_values import read_worded_values
from geokrige.io.read.notes import Notes
from geokrige.survey import units
from geokrige.survey.column_roles import Role, flag_name, role_of, subject_of, words
from geokrige.warning_records import WarningRecord
from geokrige.wording import count, option

# A column with such a name and no unit holds concentrations.
_USUAL_ANALYTES = (
    "ag|al|as|au|ba|be|bi|ca|cd|ce|co|cr|cs|cu|fe|ga|hg|la|li|mg|mn|mo|na|nb|ni|pb|pd|pt|rb|sb|sc"
    "|se|sn|sr|th|ti|tl|zn|zr|arsenic|cadmium|chromium|copper|gold|lead|mercury|nickel|nitrate|zinc"
)
# A report's row of detection limits is among so many rows under the header.
_ROWS_SEARCHED_FOR_LIMITS = 5
# A laboratory has few limits, so each recurs. Measurements seldom do, to this extent.
_FEWEST_ROWS_PER_LIMIT = 3
_FEW_LIMITS = 3


class LabResults:
    """A table's columns of numbers. `apply` changes their `Measurements` in place."""

    def __init__(self, columns: Columns, numeric: dict[str, Measurements], notes: Notes) -> None:
        self._columns = columns
        self._numeric = numeric
        self._notes = notes
        self._companions = Companions(columns, numeric)
        self._roles = self._companions.roles
        self._analyte_rows = row_units.split_by_analyte(columns, self._companions)
        # The results that need no warning of values at their limit: a qualifier speaks for them,
        # or they have had that warning.
        self._explained_results: set[str] = set()
        # By result: whether each row's value was taken from a column of limits.
        self._is_from_limit_column: dict[str, np.ndarray] = {}
        # The results that a column of units shows to be concentrations.
        self._concentrations: set[str] = set()
        #: The new cells of each column of units that conversion has changed.
        self.converted_units: dict[str, np.ndarray] = {}

    def apply(self, treatment: str) -> None:
        """Mark the non-detects, give them their limits, and bring each analyte to one unit.

        The order matters: qualifiers show which rows need a limit, a limit is converted with the
        other values, and units show which results are concentrations, and so cannot be negative.
        """
        companions = self._companions
        quality_control.blank_invalid_results(self._columns, self._numeric, self._notes)
        self._use_climate_flags()
        qualifier_roles: list[Role] = ["qualifier", "detected", "undetected"]
        if treatment == "flag":  # otherwise, censored values may have been substituted already
            qualifier_roles.append("censored")
        for name in companions.with_role(*qualifier_roles):
            self._use_qualifier_column(name)
        # The first column to give a row a limit wins, so reporting limits go first.
        limit_columns = companions.with_role("limit")
        for name in sorted(limit_columns, key=_is_reporting_limit, reverse=True):
            self._use_limit_column(name)
        self._use_limit_row()
        for name in companions.with_role("unit"):
            self._use_unit_column(name)
        for name in companions.results:
            is_concentration = self._is_concentration(name)
            detection_limits.read_negative_limits(
                name, self._numeric[name], self._analyte_rows, is_concentration, self._notes
            )
        for name, measurements in self._numeric.items():
            if measurements.words.any():
                is_concentration = self._is_concentration(name)
                read_worded_values(
                    name,
                    measurements,
                    self._analyte_rows,
                    is_concentration,
                    self._columns,
                    self._notes,
                )
        if treatment == "flag":
            for name, measurements in self._numeric.items():
                self._note_if_replaced_earlier(name)
                detection_limits.assume_limits(name, measurements, self._analyte_rows, self._notes)

    def holds_only_codes(self, name: str) -> bool:
        """Whether a column is qualifiers, so that a "<" or "ND" in it is no result of its own."""
        if self._roles[name] in (None, "result"):
            return False
        measurements = self._numeric[name]
        return bool(measurements.lacks_limit.any() and np.isnan(measurements.values).all())

    def _is_concentration(self, name: str) -> bool:
        if name in self._concentrations:
            return True
        if unit := self._notes.units.get(name) or units.unit_ending(name):
            return units.is_concentration(unit)
        return re.fullmatch(_USUAL_ANALYTES, " ".join(subject_of(name))) is not None

    def _note_if_replaced_earlier(self, name: str) -> None:
        if name in self._notes.replaced_earlier and flag_name(name) not in self._roles:
            record = WarningRecord(
                "non-detects-already-replaced",
                f'An earlier read replaced the non-detects of "{name}", so they cannot be flagged.',
                "Read the file itself with " + option("below_detection", "flag") + ".",
                columns=[name],
            )
            self._notes.about_column(name, record)

    def _use_climate_flags(self) -> None:
        for flags in find_climate_flags(self._columns, self._numeric):
            self._mark_traces(flags.result, flags.is_trace)
            if flags.column not in self._notes.chosen_by:
                never = np.zeros_like(flags.has_failed)
                marks = Qualifiers(is_below=never, is_above=never, is_rejected=flags.has_failed)
                self._apply_qualifiers(flags.column, flags.result, marks)

    def _mark_traces(self, result: str, is_trace: np.ndarray) -> None:
        """A trace that has a value, such as 0 for rain, keeps it."""
        measurements = self._numeric[result]
        measurements.words[is_trace & np.isnan(measurements.values)] = ValueWord.TRACE

    def _use_qualifier_column(self, name: str) -> None:
        marks = self._read_qualifiers(name)
        if marks is None:
            return
        results = self._companions.possible_results(name)
        self._explained_results.update(results)
        if len(results) == 1 and self._roles[name] == "qualifier":
            self._mark_traces(
                results[0], read_words(self._columns.cells(name).text) == ValueWord.TRACE
            )
        if name in self._notes.chosen_by:
            marks = marks._replace(is_rejected=np.zeros_like(marks.is_rejected))
        is_marked = marks.is_below if marks.is_below.any() else marks.is_rejected
        if not is_marked.any() and len(results) != 1:
            return
        if self._notes.replaced_earlier.intersection(results) and self._roles[name] != "censored":
            return  # they would be halved twice
        if len(results) > 1 and marks.is_below.any():
            with_limits = [
                result
                for result in results
                if _look_like_limits(self._numeric[result].values, marks.is_below)
            ]
            if len(with_limits) == 1:
                results = with_limits
        if len(results) > 1:
            verdict = "below detection" if marks.is_below.any() else "rejected"
            record = WarningRecord(
                "qualifier-without-column",
                f'"{name}" marks {count(is_marked.sum(), "row")} as {verdict}, but not '
                "which column it means, so their values were read as measurements.",
                f'Name it for its column, as in "{results[0]} {name}".',
                rows=np.flatnonzero(is_marked),
                columns=[name],
            )
            self._notes.about_file(record)
        elif results and self._is_credible(name, results[0], marks.is_below):
            self._apply_qualifiers(name, results[0], marks)

    def _read_qualifiers(self, name: str) -> Qualifiers | None:
        if name in self._numeric:
            is_zero_or_one = np.isin(np.nan_to_num(self._numeric[name].values), (0, 1))
            if not is_zero_or_one.all():
                return None
        text = self._columns.cells(name).text
        role = self._roles[name]
        if role == "qualifier":
            return qualifiers.read_codes(text)
        marks = qualifiers.read_yes_or_no(text, yes_means_detected=role == "detected")
        return marks or qualifiers.read_codes(text)

    def _is_credible(self, name: str, result: str, is_below: np.ndarray) -> bool:
        """Whether to apply a column of qualifiers, with a warning if it marks too varied values.

        A bare "Flag" or "Detected" need not be a laboratory's. It counts if its result is titled as
        one or is a concentration, or if the values that it marks are a few limits.
        """
        is_explicit = subject_of(name) or "qual" in name.lower() or self._roles[name] == "censored"
        if is_explicit or self._roles[result] == "result" or self._is_concentration(result):
            return True
        marked_values = self._numeric[result].values[is_below]
        if self._roles[name] != "qualifier" and (marked_values == 0).any():  # a count of none
            return False
        most_limits = max(_FEW_LIMITS, len(marked_values) / _FEWEST_ROWS_PER_LIMIT)
        if len(np.unique(marked_values)) <= most_limits:
            return True
        record = WarningRecord(
            "possible-qualifier",
            f'"{name}" may mark {count(len(marked_values), "value")} of "{result}" as below '
            "detection, but they are too varied to be limits, and were left as they are.",
            f'If they are limits, rename it "{result} {name}".',
            rows=np.flatnonzero(is_below),
            columns=[result, name],
        )
        self._notes.about_column(result, record)
        return False

    def _apply_qualifiers(self, name: str, result: str, marks: Qualifiers) -> None:
        measurements = self._numeric[result]
        values = measurements.values
        # A non-detect that is written as 0 or left empty has no limit of its own.
        lacks_limit = marks.is_below & ((values == 0) | np.isnan(values)) & ~measurements.is_below
        if self._roles[name] == "censored":
            lacks_limit[:] = False
        values[lacks_limit] = np.nan
        measurements.set_missing(marks.is_rejected)
        has_value = ~np.isnan(values)
        measurements.lacks_limit = (measurements.lacks_limit | lacks_limit) & ~marks.is_rejected
        measurements.is_below = (measurements.is_below | marks.is_below) & has_value
        measurements.is_above = (measurements.is_above | marks.is_above) & has_value
        if name == flag_name(result):  # the reader's own kind of flag needs no warning
            return
        verdicts = {"below detection": marks.is_below, "rejected, so missing": marks.is_rejected}
        for verdict, is_marked in verdicts.items():
            if is_marked.any():
                record = WarningRecord(
                    "qualifiers-applied",
                    f'"{name}" marks {count(is_marked.sum(), "value")} of "{result}" as {verdict}, '
                    f"with codes {self._columns.example(name, is_marked)}.",
                    rows=np.flatnonzero(is_marked),
                    columns=[result, name],
                )
                self._notes.about_column(result, record)

    def _use_limit_column(self, name: str) -> None:
        """Give the non-detects that state no limit the one in this column."""
        if name not in self._numeric:
            return
        limits = self._numeric[name].values
        results = self._companions.possible_results(name)
        if len(results) > 1:  # keep those that need a limit, or that often equal this one
            results = [
                result
                for result in results
                if self._numeric[result].lacks_limit.any()
                or (self._numeric[result].values == limits).sum() >= _FEWEST_ROWS_PER_LIMIT
            ]
        if len(results) != 1 or results[0] in self._notes.replaced_earlier:
            return
        (result,) = results
        measurements = self._numeric[result]
        has_limit = limits > 0
        is_detected = ~measurements.is_below & (measurements.values > 0) & has_limit
        is_under_limit = is_detected & (measurements.values < limits)
        if words(name) == ["rl"] and 2 * is_under_limit.sum() > is_detected.sum():
            return  # a surveyor's "reduced level", and no reporting limit

        takes_limit = measurements.lacks_limit & has_limit
        self._set_limits(result, takes_limit, limits[takes_limit], source=name)
        took_limit = self._is_from_limit_column.get(result, False)
        self._is_from_limit_column[result] = took_limit | takes_limit
        if result not in self._explained_results and not measurements.is_below.any():
            self._note_values_at_limit(name, result, has_limit & ~(measurements.values > limits))

    def _note_values_at_limit(self, name: str, result: str, is_at_limit: np.ndarray) -> None:
        if not is_at_limit.any():
            return
        self._explained_results.add(result)
        record = WarningRecord(
            "values-at-detection-limit",
            f'"{result}" has {count(is_at_limit.sum(), "cell")} empty or no higher than the limit '
            f'in "{name}" ({self._notes.name_rows(is_at_limit)}), left as they are.',
            'If they are non-detects, write "ND" in them, or "U" in a column named "Qualifier".',
            rows=np.flatnonzero(is_at_limit),
            columns=[result, name],
        )
        self._notes.about_column(result, record)

    def _use_limit_row(self) -> None:
        """Use a row such as "Detection limit, , , 0.5, 2", which reports put under the header."""
        results = self._companions.results
        if not any(self._numeric[result].lacks_limit.any() for result in results):
            return
        first_column = self._columns.cells(self._columns.names[0])
        for row, label in enumerate(first_column.text[:_ROWS_SEARCHED_FOR_LIMITS].tolist()):
            if role_of(label) == "limit" and not subject_of(label):
                for result in results:
                    measurements = self._numeric[result]
                    limit = measurements.values[row]
                    if limit > 0:
                        self._set_limits(result, measurements.lacks_limit.copy(), limit, label)
                return

    def _set_limits(
        self, result: str, takes_limit: np.ndarray, limits: np.ndarray | float, source: str
    ) -> None:
        self._numeric[result].set_limits(takes_limit, limits)
        if takes_limit.any():
            record = WarningRecord(
                "detection-limit-from-table",
                f'"{result}" has {count(takes_limit.sum(), "non-detect")} whose limit was taken '
                f'from "{source}".',
                columns=[result],
            )
            self._notes.about_column(result, record)

    def _use_unit_column(self, name: str) -> None:
        """Convert each analyte's results to its most frequent unit."""
        results = self._companions.possible_results(name)
        written_units = row_units.read_units(self._columns, name)
        if len(results) != 1 or written_units is None:
            return  # a fit that meets several units says so
        (result,) = results
        values = self._numeric[result].values
        factors, new_units = row_units.to_commonest_unit(
            self._with_units_of_limits(result, written_units),
            ~np.isnan(values) | (self._numeric[result].words != ValueWord.NOTHING),
            self._analyte_rows,
            self._notes.compared_units.get(result),
        )
        values *= factors
        is_converted = factors != 1
        if (new_units != written_units).any():
            self.converted_units[name] = new_units
        if is_converted.any():
            row = np.argmax(is_converted)
            record = WarningRecord(
                "units-converted",
                f'"{name}" gives "{result}" in several units. Converted '
                f"{count(is_converted.sum(), 'value')} to the most frequent, such as from "
                f"{written_units[row] or 'that of the limit'} to {new_units[row]} "
                f"({self._notes.name_rows(is_converted)}).",
                rows=np.flatnonzero(is_converted),
                columns=[result, name],
            )
            self._notes.about_column(result, record)

        units_in_use = list(set(new_units[~np.isnan(values)]) - {""})
        if len(units_in_use) == 1:
            self._notes.units[result] = units_in_use[0]
        if units_in_use and all(map(units.is_concentration, units_in_use)):
            self._concentrations.add(result)

    def _with_units_of_limits(self, result: str, written_units: np.ndarray) -> np.ndarray:
        """The units, with the limit's own where a value came from a column of limits."""
        limit_unit_columns = self._companions.with_role("limit unit")
        if not limit_unit_columns or result not in self._is_from_limit_column:
            return written_units
        text = self._columns.cells(limit_unit_columns[0]).text
        limit_units = np.array(text.tolist(), dtype=object)
        has_limit_unit = self._is_from_limit_column[result] & (limit_units != "")
        return np.where(has_limit_unit, limit_units, written_units)


def _look_like_limits(values: np.ndarray, is_marked: np.ndarray) -> bool:
    """Whether the marked values are a few numbers over and over, which the others seldom are."""
    limits = np.unique(values[is_marked])
    n_marked = is_marked.sum()
    if n_marked < _FEWEST_ROWS_PER_LIMIT * len(limits):
        return False
    return np.isin(values[~is_marked], limits).sum() < n_marked / 2


def _is_reporting_limit(name: str) -> bool:
    """Whether a column of limits is named for the one below which results are not reported.

    A method's detection limit is lower.
    """
    title = " ".join(words(name))
    return re.search(r"\b(m?rl|lor|report|reporting)\b", title) is not None
