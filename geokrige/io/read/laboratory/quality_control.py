"""Rows that a table itself marks as no samples of the ground, or as not to be used.

*Controls* are blanks, spikes, standards and reference materials. Field duplicates are real samples.
A *verdict* says that a row, or one of its results, is invalid.

Many of the words have other meanings. A "standard" sample may be an ordinary one, and a well that
"fails" may be the most polluted. So a word counts only if its column's name, or the other labels
there, bear it out. Labels are matched as their `words`, less any that hold a digit.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from geokrige import wording
from geokrige.errors import InputError
from geokrige.io.read.cells import column_names
from geokrige.io.read.cells.column_types import Columns, Measurements
from geokrige.io.read.cells.text import Text
from geokrige.io.read.laboratory import qualifiers
from geokrige.io.read.notes import QUOTED_LENGTH, Notes, name_lines
from geokrige.survey.column_roles import NO, YES, role_of, subject_of, words
from geokrige.warning_records import WarningRecord
from geokrige.wording import Message, count, option, quoted

_OF_CONTROL = (
    "field|trip|travel|transport|equipment|equip|rinsate|rinse|method|lab|laboratory|reagent|filter"
    "|instrument|calibration|procedural|prep|preparation|ambient|bottle|container|source|solution"
    "|coarse|pulp|matrix|surrogate|blind|certified|qc|qa|qaqc|quality|control"
)
_WITH_CONTROL = f"(?:(?:{_OF_CONTROL}|sample|dup|duplicate|replicate|water|pre|post) )*"
#: Labels that are controls in any column.
_SURE_CONTROL = re.compile(
    rf"{_WITH_CONTROL}(?:{_OF_CONTROL}) ?(?:sample )?(?:blank|blk|spiked?) {_WITH_CONTROL}"
    r"|(?:qc|qa|qaqc|certified|calibration|control) standard "
    rf"|(?:blank|spiked?) (?:(?:{_OF_CONTROL}|sample|spike|duplicate) )+"
    rf"|{_WITH_CONTROL}(?:standard )?reference (?:material|standard) {_WITH_CONTROL}"
    r"|quality control .*(?:blank|spike|reference|standard|control).*|lab(?:oratory)? control .*"
    r"|(?:blanco?|branco) de (?:campo|terrain|viaje|viagem|transporte?|equip\w+|laborat\w+) "
    r"|\w*blind(?:probe|wert) "
)
#: Labels that are controls in a column of kinds of sample, or of the samples' names.
_CONTROL = re.compile(r"(?:blanks?|blk|spiked?|crm|srm|lcsd?) |.*空白.*")
#: Among the names of sites only this is one, since "BLK 2" may be a block.
_BLANK = re.compile("blank ")
_FOREIGN_BLANK = re.compile(r"(?:blanco?|branco|bianco|blanko|холостая(?: проба)?) ")
#: Labels that are controls only beside others that speak of quality control.
_STANDARD = re.compile(rf"{_WITH_CONTROL}(?:standards?|std|estandar|padrao|etalon) ")
_CONTROL_CODE = re.compile(r"(?:[aeflmrt]b|eqb|msd?|bs|bsd) ")
_DUPLICATE = re.compile(r".*\b(?:dup\w*|replicate|fd)\b.*")
_ORDINARY = re.compile(r"(?:n|reg|regular|normal|routine|primary|original|orig|env\w*) ")
# Every label of `_SURE_CONTROL` and `_CONTROL` has one of these. Most columns have none.
_IN_EVERY_CONTROL = "(?i)bl(?:an|k|ind)|branco|spike|standard|reference|control|[cs]rm|lcs|空白"
_KIND_WORDS = "type|typ|tipo|class|category|kind|purpose|art|code|cd|flag|matrix|类型"
_QC_WORDS = "qc|qa|control"
_SAMPLE_WORDS = "sample|samp|smp|sa|activity|record|proben|muestra|amostra|echantillon|样品"
_KIND_TITLE = re.compile(
    rf"(?:{_KIND_WORDS}|{_QC_WORDS}|{_SAMPLE_WORDS}|quality|field|lab|name|desc|description|de|d)+"
)
_YES_FOR_CONTROL = re.compile(rf"(?:is)?(?:{_OF_CONTROL})?(?:blank|spike|crm)(?:flag|yn)?")

_BAD = re.compile(
    r"(?:qc |qa |data )?(?:invalid(?:ated|o|e)?|not valid|reject(?:ed)?|unusable|do not use|void"
    r"|erroneous|ungultig|verworfen|rechazad[oa]|rejete)\b.*|q[ac] fail\w* "
    r"|fail\w* q[ac] "
)
_FAILED = re.compile(r"(?:fail|failed|failure|bad|error)\b.*")
_ABOUT_VALIDITY = {"qc", "qa", "qaqc", "validity", "validation", "valid", "usability", "control"}
_VERDICT_WORDS = {"status", "flag", "quality", "review", "approval", "estado"} | _ABOUT_VALIDITY
_WITH_VERDICT = {"data", "result", "sample", "record", "measurement", "reading", "lab", "code"}
_WITH_VERDICT |= {"check", "identifier", "is", "yn"}
_YES_FOR_BAD = {"invalid", "rejected", "reject", "exclude", "excluded"}
_NO_FOR_BAD = {"valid", "usable"}
# A column of kinds or verdicts has few labels. Beyond these, only likely ones are looked at.
_MOST_LABELS = 200


class _Marks(NamedTuple):
    """The rows that one column marks."""

    column: str
    is_marked: np.ndarray
    #: What it marks them as.
    meaning: str
    is_certain: bool = True
    #: The words for the result that it is about. Empty if it is about whole rows.
    subject: tuple[str, ...] = ()


class _Spellings(NamedTuple):
    """Labels as the patterns match them. "Blank 1" and "Blank 2" are spelled alike."""

    distinct: list[str]
    #: (label,) Positions in `distinct`.
    inverse: np.ndarray

    def matching(self, pattern: re.Pattern[str]) -> np.ndarray:
        """(label,) Mark the labels that match as a whole."""
        is_match = [pattern.fullmatch(spelling) is not None for spelling in self.distinct]
        return np.array(is_match, dtype=bool)[self.inverse]


_CONTROLS = "blanks, spikes or standards"
_INVALID = "invalid"


def without_marked_rows(columns: Columns, rows: np.ndarray, notes: Notes) -> np.ndarray:
    """Those of `rows` (kept row,) that are no controls and not invalid. Warn of the others.

    A column by which the caller has picked rows is passed over.
    """
    is_kept = np.zeros(len(columns), dtype=bool)
    is_kept[rows] = True
    names = [name for name in columns.names if name not in notes.chosen_by]
    all_marks = [*_find_controls(columns, names), *_find_verdicts(columns, names)]
    for marks in sorted(all_marks, key=lambda marks: not marks.is_certain):
        is_marked = marks.is_marked & is_kept
        if marks.subject or not is_marked.any():
            continue
        record = _rows_warning(columns, marks._replace(is_marked=is_marked), notes)
        notes.about_file(record)
        if marks.is_certain:
            is_kept &= ~is_marked
        if not is_kept.any():
            raise InputError("No sample is left. " + Message(record))
    return np.flatnonzero(is_kept)


def blank_invalid_results(columns: Columns, numeric: dict[str, Measurements], notes: Notes) -> None:
    """Make the values missing that a column named for them, such as "As_status", calls invalid."""
    names = [name for name in columns.names if name not in notes.chosen_by]
    for marks in _find_verdicts(columns, names):
        namesakes = [name for name in numeric if subject_of(name) == marks.subject]
        results = [name for name in namesakes if role_of(name) in (None, "result", "depth")]
        if not marks.subject or not marks.is_certain or not results:
            continue
        result = results[0]
        is_marked = marks.is_marked & ~np.isnan(numeric[result].values)
        numeric[result].set_missing(marks.is_marked)
        if is_marked.any():
            record = WarningRecord(
                "qualifiers-applied",
                f'"{marks.column}" marks {count(is_marked.sum(), "value")} of "{result}" as '
                f"invalid, so missing, with codes {columns.example(marks.column, is_marked)}.",
                _advice_to_keep(marks.column),
                rows=np.flatnonzero(is_marked),
                columns=[result, marks.column],
            )
            notes.about_column(result, record)


def _rows_warning(columns: Columns, marks: _Marks, notes: Notes) -> WarningRecord:
    labels = columns.cells(marks.column).text[marks.is_marked].distinct_strings(_MOST_LABELS)
    positions = np.flatnonzero(marks.is_marked)
    # The result has other rows, so these are named as the source has them.
    if notes.feature_ids is not None:
        where = notes.name_rows(marks.is_marked)
    elif notes.line_numbers is None:
        where = f"{wording.rows(positions, most=3)} of the table as given"
    else:
        where = f"{name_lines(notes.line_numbers[positions])} of the file"
    n_rows = count(len(positions), "row")
    evidence = f"({quoted(labels, most=4, width=QUOTED_LENGTH)}; {where})"
    if marks.is_certain:
        return WarningRecord(
            "marked-rows-left-out",
            f'Left out {n_rows} that "{marks.column}" marks as {marks.meaning} {evidence}.',
            _advice_to_keep(marks.column),
            columns=[marks.column],
        )
    condition = f"{_as_operand(marks.column)} != {_as_operand(labels[0])}"
    return WarningRecord(
        "marked-rows-kept",
        f'"{marks.column}" may mark {n_rows} as {marks.meaning} {evidence}, but they were kept.',
        "If it does, leave them out, as with " + option("where", condition) + ".",
        columns=[marks.column],
    )


def _advice_to_keep(column: str) -> Message:
    every_row = option("where", f"{_as_operand(column)} != nothing")
    return "To choose for yourself, pick rows by that column: " + every_row + " keeps them all."


def _as_operand(text: str) -> str:
    return f"`{text}`" if re.search(r"(?i)[=<>≤≥]|\s(?:and|or|in)\b", text) else text


def _spelled(labels: Text) -> _Spellings:
    """Spell labels as the patterns match them, with a space after each word."""
    without_numbers = labels.sub(r"\b[A-Za-z]{1,2}-?\d\w*|\d\w*|[()\[\]]", " ")
    distinct, inverse = without_numbers.distinct()
    spellings = ["".join(f"{word} " for word in words(label)) for label in distinct.tolist()]
    return _Spellings(spellings, inverse)


def _find_controls(columns: Columns, names: list[str]) -> Iterator[_Marks]:
    for name in names:
        title = "".join(words(name))
        if _YES_FOR_CONTROL.fullmatch(title):
            text = columns.cells(name).text
            if qualifiers.holds_yes_or_no(text):
                is_yes = text.matches(YES)
                yield _Marks(name, is_yes, _CONTROLS, is_certain=2 * is_yes.sum() <= len(text))
        # A column such as "Trip blank ID" names the control that goes with a real sample.
        elif columns.holds_labels(name) and not re.search("blank|spike|assoc|batch|parent", title):
            yield from _controls_in(name, columns.cells(name).text)


def _controls_in(name: str, text: Text) -> Iterator[_Marks]:
    title = "".join(words(name))
    is_of_kinds = _KIND_TITLE.fullmatch(title) is not None
    if not is_of_kinds and not text.any_contains(_IN_EVERY_CONTROL):
        return
    labels, inverse = text.distinct()
    # The masks are (label,).
    is_inspected = np.full(len(labels), len(labels) <= _MOST_LABELS)
    is_inspected |= labels.contains(_IN_EVERY_CONTROL)
    is_inspected &= ~labels.matches(r"\(blanks?\)")  # a spreadsheet's word for an empty cell
    spellings = _spelled(labels[is_inspected])

    def matching(pattern: re.Pattern[str]) -> np.ndarray:
        is_match = np.zeros(len(labels), dtype=bool)
        is_match[is_inspected] = spellings.matching(pattern)
        return is_match

    counts = np.bincount(inverse)
    is_usual = 2 * counts > len(text)
    is_control = matching(_SURE_CONTROL)
    has_duplicates = matching(_DUPLICATE).any()
    has_ordinary = matching(_ORDINARY).any()
    is_about_samples = re.search(f"{_QC_WORDS}|samp|muestra|amostra|echant|probe", title)
    is_of_names = column_names.is_identifier(name)
    if is_of_kinds or has_duplicates or has_ordinary or (is_of_names and is_about_samples):
        is_control |= matching(_CONTROL) & ~is_usual
    elif is_of_names:
        is_control |= matching(_BLANK) & ~is_usual
    if is_of_kinds and (is_about_samples or has_duplicates):
        is_control |= matching(_FOREIGN_BLANK) & ~is_usual

    is_standard = matching(_STANDARD) & (counts < counts.max())
    is_code = matching(_CONTROL_CODE) & (counts < counts.max())
    is_about_controls = is_control.any() or has_duplicates or re.search(_QC_WORDS, title)
    if is_of_kinds and (is_about_controls or (is_about_samples and has_ordinary)):
        is_control |= is_standard | is_code
    elif is_of_kinds and is_about_samples:
        yield _Marks(name, is_standard[inverse], _CONTROLS, is_certain=False)
    # A table of nothing but controls is being read for their sake.
    if not is_control.all():
        is_minority = 2 * counts[is_control].sum() <= len(text)
        yield _Marks(name, is_control[inverse], _CONTROLS, is_certain=is_of_kinds or is_minority)


def _find_verdicts(columns: Columns, names: list[str]) -> Iterator[_Marks]:
    for name in names:
        name_words = set(words(name))
        verdict_words = name_words & (_VERDICT_WORDS | _YES_FOR_BAD | _NO_FOR_BAD)
        # Where each result has a "Flag", they are numbered, and are read as qualifiers.
        if not verdict_words or [*words(name), "2"] in map(words, columns.names):
            continue
        if columns.holds_numbers(name) and not name_words & (_YES_FOR_BAD | _NO_FOR_BAD):
            continue
        subject = tuple(w for w in subject_of(name) if w not in verdict_words | _WITH_VERDICT)
        text = columns.cells(name).text
        labels, inverse = text.distinct()
        if len(labels) > _MOST_LABELS:
            continue
        if qualifiers.holds_yes_or_no(labels):
            if name_words & _YES_FOR_BAD:
                yield _Marks(name, text.matches(YES), _INVALID, subject=subject)
            elif name_words & _NO_FOR_BAD:
                yield _Marks(name, text.matches(NO), _INVALID, subject=subject)
            continue
        spellings = _spelled(labels)
        is_bad = spellings.matching(_BAD)
        has_failed = spellings.matching(_FAILED) & ~is_bad
        if name_words & _ABOUT_VALIDITY or {"data", "quality"} <= name_words:
            is_bad |= has_failed
        elif verdict_words != {"quality"}:  # bad water is no bad measurement
            yield _Marks(name, has_failed[inverse], _INVALID, is_certain=False, subject=subject)
        yield _Marks(name, is_bad[inverse], _INVALID, subject=subject)
