"""The wording of errors and warnings, for Python, the command line, job files and QGIS.

A remedy often names an option, and each interface has its own name for it. So a message is put
together with ``+`` from plain text and from `option`, `worded` and `aside`::

    "Give " + option("crs") + " to confirm that."

The result is a string in Python's terms, which can also spell itself for any other `Interface`.
An f-string keeps only Python's spelling, so never put a `Message` inside one.
"""

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import islice
from numbers import Real
from typing import Any, Literal, NamedTuple, Self

#: A message, or a part of one, as JSON holds it.
Stored = Any


@dataclass(frozen=True)
class Interface:
    """Where a message is read. A "client" reads the report, and has no options to give."""

    name: Literal["python", "command", "job", "qgis", "client"]
    #: What it calls each option, by the option's name in Python.
    labels: Mapping[str, str] = field(default_factory=dict)


PYTHON = Interface("python")
JOB = Interface("job")
CLIENT = Interface("client")

#: Whose wording each interface takes, in order of preference.
_PREFERENCES = {
    "python": ("python",),
    "command": ("command", "python"),
    "job": ("job", "command", "python"),
    "qgis": ("qgis", "command", "python"),
    "client": ("client", "python"),
}


class _Option(NamedTuple):
    name: str
    #: Empty if the option is only named, and otherwise its one value, which may be None.
    value: tuple[object, ...]

    def spelled(self, interface: Interface) -> str:
        if interface.name == "command":
            flag = interface.labels.get(self.name, "--" + self.name.replace("_", "-"))
            return _as_flag(flag, *self.value) if self.value else flag
        if interface.name == "qgis":
            label = interface.labels.get(self.name, f'"{self.name.replace("_", " ").capitalize()}"')
            return _as_parameter(label, *self.value) if self.value else label
        if interface.name == "job":
            return f"{self.name} = {_in_toml(*self.value)}" if self.value else f'"{self.name}"'
        return f"{self.name}={_in_python(*self.value) if self.value else ''}"


class _Alternatives(NamedTuple):
    by_interface: Mapping[str, "Message"]

    def spelled(self, interface: Interface) -> str:
        name = next(name for name in _PREFERENCES[interface.name] if name in self.by_interface)
        return self.by_interface[name].spelled(interface)


_Part = str | _Option | _Alternatives


class Message(str):
    """Text in Python's terms, which remembers the options that it names."""

    _parts: tuple[_Part, ...]

    def __new__(cls, *pieces: _Part) -> Self:
        """Join pieces of text, some of which may be messages."""
        parts: list[_Part] = []
        for piece in pieces:
            parts += piece._parts if isinstance(piece, Message) else [piece]  # noqa: SLF001
        message = super().__new__(cls, _spelled(parts, PYTHON))
        message._parts = tuple(parts)
        return message

    def __add__(self, other: str) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)

    def spelled(self, interface: Interface) -> str:
        """The text in an interface's own terms."""
        return _spelled(self._parts, interface)

    def stored(self) -> Stored:
        """Plain values, from which `from_stored` makes the message again."""
        return [_stored(part) for part in self._parts]

    @staticmethod
    def from_stored(stored: Stored) -> "Message":
        return Message(*map(_from_stored, stored))


def option(name: str, *value: object) -> Message:
    """An option by its name in Python, and with a value if one is advised.

    ``option("outliers", "drop")`` reads ``outliers="drop"`` in Python and ``--outliers "drop"``
    on the command line. QGIS shows the parameter's label.
    """
    return Message(_Option(name, tuple(map(_plain, value))))


def worded(
    *, python: str, command: str, qgis: str | None = None, job: str | None = None
) -> Message:
    """Advice that differs by more than an option's name. `command` serves for those left out."""
    wordings = {"python": python, "command": command, "qgis": qgis, "job": job}
    return Message(
        _Alternatives({name: Message(text) for name, text in wordings.items() if text is not None})
    )


def aside(text: str) -> Message:
    """A remark in brackets, such as the option that had an effect. A client's report omits it."""
    return Message(_Alternatives({"python": Message(" (", text, ")"), "client": Message()}))


def paragraph(sentences: Iterable[str]) -> Message:
    """Join messages with spaces, keeping each interface's wording of them."""
    pieces = [piece for sentence in sentences for piece in (" ", sentence)]
    return Message(*pieces[1:])


def _spelled(parts: Iterable[_Part], interface: Interface) -> str:
    return "".join(part if isinstance(part, str) else part.spelled(interface) for part in parts)


def _stored(part: _Part) -> Stored:
    if isinstance(part, _Option):
        return {"option": part.name, "value": list(part.value)}
    if isinstance(part, _Alternatives):
        return {name: message.stored() for name, message in part.by_interface.items()}
    return str(part)


def _from_stored(stored: Stored) -> str:
    if isinstance(stored, str):
        return stored
    if "option" in stored:
        return option(str(stored["option"]), *stored["value"][:1])
    wordings = {"python": [], **stored}  # every interface falls back on Python's, so it must exist
    return Message(_Alternatives({name: Message.from_stored(m) for name, m in wordings.items()}))


def _plain(value: object) -> object:
    """A value that JSON can hold, as NumPy's numbers are not."""
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return float(value) if isinstance(value, Real) else str(value)


def _in_python(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_in_python, value))}]"
    if isinstance(value, float):
        return f"{value:.10g}"
    return f'"{value}"' if isinstance(value, str) else str(value)


def _in_toml(value: object) -> str:
    if value is None:
        return '"none"'
    return str(value).lower() if isinstance(value, bool) else _in_python(value)


def _as_flag(flag: str, value: object) -> str:
    if isinstance(value, bool):
        return flag if value else flag.replace("--", "--no-", 1)
    if isinstance(value, list):
        return " ".join(_as_flag(flag, entry) for entry in value)
    if value is None:
        return f"{flag} none"
    return f"{flag} {_in_python(value)}"


def _as_parameter(label: str, value: object) -> str:
    if isinstance(value, list):
        return f"{label} = {' '.join(map(_in_python, value))}"
    return f"{label} = {_in_toml(value)}"


def _method(class_name: str, name: str) -> Message:
    in_words = f'the method "{name}"'
    return worded(
        python=f"gk.{class_name}", command=f"--method {name}", qgis=in_words, job=in_words
    )


AUTO_KRIGING = _method("AutoKriging", "auto")
KRIGING = _method("Kriging", "kriging")
CLASS_KRIGING = _method("ClassKriging", "classes")
DIRECTION_KRIGING = _method("DirectionKriging", "directions")


def count(number: int, noun: str) -> str:
    """Spell a count: "1 row", "1,105 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def rounded(value: float, digits: int) -> str:
    """Spell a number to some significant digits, without an exponent for everyday sizes."""
    return f"{float(f'{value:.{digits}g}'):,.10g}"


def one_line(text: str) -> str:
    """Text with single spaces, and without the control characters that XML and fonts lack."""
    return "".join(filter(str.isprintable, " ".join(text.split())))


def rows(labels: Iterable[object], most: int = 5) -> str:
    """Name the first few rows: "rows 4, 17, 90" or, from an index with a name, "Well W4, W17"."""
    first = [str(label) for label in islice(labels, most + 1)]
    listed = ", ".join(first[:most]) + (", ..." if len(first) > most else "")
    noun = getattr(labels, "name", None) or f"row{'' if len(first) == 1 else 's'}"
    return f"{noun} {listed}"


def quoted(names: Iterable[object], most: int = 30, width: int | None = None) -> str:
    """List the first few names in quotes, each cut to a width: '"As", "Pb", ...'."""
    first = [f'"{str(name)[:width]}"' for name in islice(names, most + 1)]
    return ", ".join(first[:most]) + (", ..." if len(first) > most else "")


def suggestion(name: object, choices: Iterable[object]) -> str:
    """Return a sentence that offers the choices closest to a mistyped name, or else lists them."""
    names = [str(choice) for choice in choices]
    close = difflib.get_close_matches(str(name).lower(), {n.lower() for n in names}, n=3)
    matches = [f'"{n}"' for lowered in close for n in names if n.lower() == lowered]
    matches = matches or [f'"{n}"' for n in names if n.lower().startswith(f"{name} ".lower())]
    if matches:
        return f"Did you mean {' or '.join(matches)}?"
    return f"Choose from {quoted(names)}."
