"""Warnings as records: issuing them, collecting them and storing them.

Each kind of warning has a stable code, which the manual lists. Code that treats warnings
differently goes by the code and the seriousness, and never by the text.
"""

import sys
import warnings
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self, TypeAlias

from geokrige.private_paths import without_folders
from geokrige.wording import Message, Stored, count

#: A "note" records tidying that needs no action. A "doubt" should be checked. With a "serious"
#: one, the result is probably wrong or of no use.
Seriousness: TypeAlias = Literal["note", "doubt", "serious"]

#: The code of a warning of which only the text is known, as in files from earlier releases.
TEXT_ONLY = "text-only"
# A file keeps this many of a warning's rows, so that a large survey's warnings stay small.
_MOST_STORED_ROWS = 1000
_PACKAGE = str(Path(__file__).parent)


class WarningRecord(Message):
    """A warning's text, which is its finding and then its remedy, with the facts as attributes."""

    code: str
    finding: Message
    remedy: Message
    rows: tuple[Hashable, ...]
    columns: tuple[str, ...]
    seriousness: Seriousness

    def __new__(
        cls,
        code: str,
        finding: str,
        remedy: str = "",
        *,
        rows: Iterable[Hashable] = (),
        columns: Iterable[Hashable] = (),
        seriousness: Seriousness = "doubt",
    ) -> Self:
        record = super().__new__(cls, finding, " " if remedy else "", remedy)
        record.code = code
        record.finding = Message(finding)
        record.remedy = Message(remedy)
        record.rows = tuple(rows.tolist() if hasattr(rows, "tolist") else rows)
        record.columns = tuple(map(str, columns))
        record.seriousness = seriousness
        return record

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(WarningRecord, **self._fields()), ()

    def _fields(self) -> dict[str, Any]:
        names = "code", "finding", "remedy", "rows", "columns", "seriousness"
        return {name: getattr(self, name) for name in names}

    def changed(self, **fields: Any) -> "WarningRecord":
        """A copy with other values of some attributes."""
        return WarningRecord(**self._fields() | fields)


class GeokrigeWarning(UserWarning):
    """The data were adjusted, or a result is doubtful.

    The strings in ``model.warnings`` have the same attributes. To hide these warnings, use
    ``warnings.simplefilter("ignore", gk.GeokrigeWarning)``.

    Attributes
    ----------
    code : str
        The kind of warning, such as "repeated-locations". Codes do not change between releases.
    seriousness : str
        "note" for tidying that needs no action, "doubt" for something to check, or "serious" for a
        result that is probably wrong.
    rows : tuple
        The rows that it concerns, as its text names them: by the survey's ID column if it has one,
        and otherwise by the index.
    columns : tuple of str
        The columns or covariates that it concerns.
    finding, remedy : str
        What was found, and what to do about it, if anything. Together they are its text.

    Examples
    --------
    >>> import warnings
    >>> import geokrige as gk
    >>> with warnings.catch_warnings(action="ignore", category=gk.GeokrigeWarning):
    ...     model = gk.InverseDistance().fit(gk.datasets.meuse(), "om")
    >>> warning = model.warnings[0]
    >>> warning.code, warning.seriousness, warning.rows
    ('rows-dropped', 'note', (41, 42))
    """

    def __init__(self, *args: object) -> None:
        super().__init__(*args)
        record = as_record(args[0] if args else "")
        self.code = record.code
        self.seriousness = record.seriousness
        self.rows = record.rows
        self.columns = record.columns
        self.finding = record.finding
        self.remedy = record.remedy


def as_record(text: object) -> WarningRecord:
    """A record as it is, or one for a bare text."""
    return text if isinstance(text, WarningRecord) else WarningRecord(TEXT_ONLY, str(text))


class _Recording(NamedTuple):
    records: list[WarningRecord]
    is_silent: bool
    on_record: Callable[[WarningRecord], None] | None


_recordings: ContextVar[tuple[_Recording, ...]] = ContextVar("recordings", default=())


@contextmanager
def recording(
    *, silent: bool = False, on_record: Callable[[WarningRecord], None] | None = None
) -> Iterator[list[WarningRecord]]:
    """Collect this thread's warnings in a list, each once. If `silent`, they go no further.

    `on_record` is called with each as it joins the list.
    """
    records: list[WarningRecord] = []
    token = _recordings.set((*_recordings.get(), _Recording(records, silent, on_record)))
    try:
        yield records
    finally:
        _recordings.reset(token)


def remember(record: WarningRecord) -> bool:
    """Add a warning to the open recordings, from the innermost out to the first silent one.

    Return whether to show it: that is, whether none of them is silent or had it already.
    """
    is_new = True
    for innermost in reversed(_recordings.get()):
        if record in innermost.records:
            is_new = False
        else:
            innermost.records.append(record)
            if innermost.on_record:
                innermost.on_record(record)
        if innermost.is_silent:
            return False
    return is_new


def issue(record: WarningRecord) -> None:
    """`remember` a warning and, if it is new and not silenced, show it at the user's own line."""
    if not remember(record):
        return
    frame = sys._getframe()  # noqa: SLF001
    depth = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        depth += 1
    warnings.warn(GeokrigeWarning(record), stacklevel=depth)


def warn(
    code: str,
    finding: str,
    remedy: str = "",
    *,
    rows: Iterable[Hashable] = (),
    columns: Iterable[Hashable] = (),
    seriousness: Seriousness = "doubt",
) -> None:
    """Make a `WarningRecord` and issue it."""
    issue(WarningRecord(code, finding, remedy, rows=rows, columns=columns, seriousness=seriousness))


class Incident(NamedTuple):
    """What may happen at many places of a prediction. It is counted, and then warned of once."""

    code: str
    #: What happened, worded to follow a count such as "At 12 cells".
    predicate: str
    remedy: str = ""
    preposition: str = "At"
    columns: tuple[str, ...] = ()
    seriousness: Seriousness = "doubt"
    #: If true, these places are not counted again in the general warning of missing predictions.
    leaves_no_prediction: bool = False


#: How many places had each incident. Tiles and threads each count their own, and these add up.
Incidents: TypeAlias = Counter[Incident]


def warn_of_incidents(incidents: Incidents, noun: str) -> None:
    """Issue a warning for each incident that happened, with its count of cells, say."""
    for incident, number in incidents.items():
        if number:
            finding = f"{incident.preposition} {count(number, noun)} " + incident.predicate
            warn(
                incident.code,
                finding,
                incident.remedy,
                columns=incident.columns,
                seriousness=incident.seriousness,
            )


def stored_warnings(texts: Sequence[str], *, with_rows: bool = False) -> dict[str, Stored]:
    """The two entries in which a file keeps warnings: their texts, and their records.

    A file may be sent to anyone, so any path in them is cut to its file's name.
    """
    public_texts = [_public(text) for text in texts]
    most_rows = _MOST_STORED_ROWS if with_rows else 0
    records = [
        {
            "code": record.code,
            "seriousness": record.seriousness,
            "finding": record.finding.stored(),
            "remedy": record.remedy.stored(),
            "columns": list(record.columns),
            "rows": [_stored_label(label) for label in record.rows[:most_rows]],
        }
        for record in public_texts
        if isinstance(record, WarningRecord)
    ]
    return {"warnings": [str(text) for text in public_texts], "warning_records": records}


def _public(text: str) -> str:
    if not isinstance(text, WarningRecord):
        return without_folders(text)
    finding = Message.from_stored(_public_part(text.finding.stored()))
    remedy = Message.from_stored(_public_part(text.remedy.stored()))
    return text.changed(finding=finding, remedy=remedy)


def _public_part(stored: Stored) -> Stored:
    if isinstance(stored, dict):
        return {key: _public_part(part) for key, part in stored.items()}
    if isinstance(stored, list):
        return [_public_part(part) for part in stored]
    return without_folders(stored) if isinstance(stored, str) else stored


def warnings_from(stored: Mapping[str, Stored]) -> list[WarningRecord]:
    """The warnings in the entries of `stored_warnings`. Earlier releases wrote only the texts."""
    records = [
        WarningRecord(
            str(entry["code"]),
            Message.from_stored(entry["finding"]),
            Message.from_stored(entry["remedy"]),
            rows=entry["rows"],
            columns=entry["columns"],
            seriousness=entry["seriousness"],
        )
        for entry in stored.get("warning_records", [])
    ]
    by_text = {str(record): record for record in records}
    return [by_text.get(str(text)) or as_record(text) for text in stored.get("warnings", [])]


def _stored_label(label: Hashable) -> int | str:
    return int(label) if isinstance(label, Integral) else str(label)
