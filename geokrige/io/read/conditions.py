"""The conditions of `where=`, parsed. Nothing in them is ever run as code."""

import datetime
import re
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import NamedTuple, TypeAlias

from geokrige.errors import InputError, InputTypeError

_Value: TypeAlias = str | float | datetime.date
#: "Depth <= 0.3 and Analyte = Arsenic", a list of such texts, or columns and the values to keep.
Where: TypeAlias = str | Sequence[str] | Mapping[str, _Value | Sequence[_Value]]

_QUOTED = r"""(?<!\w)(?:"[^"]*"|'[^']*'|`[^`]*`)(?!\w)"""
_OPERATOR = r"<=|>=|==|!=|<>|[=<>≤≥]|\s(?:not\s+)?in\s*(?=[(\[].*[)\]]\s*(?:$|and\s))"
_SPELLINGS = {"==": "=", "<>": "!=", "≤": "<=", "≥": ">=", "in": "=", "not in": "!="}


class Condition(NamedTuple):
    """A column compared with a value. "=" and "!=" may have several."""

    column: str
    operator: str
    values: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.column} {self.operator} {', '.join(self.values)}"


def parse_conditions(where: object) -> tuple[Condition, ...]:
    """Return the conditions that a row must all meet."""
    if where is None:
        return ()
    if isinstance(where, Mapping):
        return tuple(Condition(str(name), "=", _values(name, v)) for name, v in where.items())
    texts = [where] if isinstance(where, str) else where
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise InputTypeError(
            'where must be a condition such as "Depth <= 0.3", a list of them, or a table such as '
            f'{{"Analyte": "Arsenic"}}, not {where!r}.'
        )
    return tuple(_condition(part) for text in texts for part in _parts(text))


def _values(column: object, given: object) -> tuple[str, ...]:
    values = list(given) if isinstance(given, list | tuple | set) else [given]
    if not values or not all(isinstance(value, str | Real | datetime.date) for value in values):
        raise InputTypeError(
            f'where needs a text, a number, a date or a list of them for "{column}", not {given!r}.'
        )
    return tuple(str(value).strip() for value in values)


def _parts(text: str) -> Iterator[str]:
    """Split at each "and" between two conditions, but not in "Nitrate and nitrite"."""
    hidden, start = _hidden(text), 0
    for word in re.finditer(r"(?i)\s+and\s+", hidden):
        following = re.split(r"(?i)\s+and\s+", hidden[word.end() :])[0]
        if _operator(hidden[start : word.start()]) and _operator(following):
            yield text[start : word.start()]
            start = word.end()
    yield text[start:]


def _condition(text: str) -> Condition:
    hidden = _hidden(text)
    found = _operator(hidden)
    either = re.search(r"(?i)\sor\s.*[=<>]", hidden[found.end() :]) if found else None
    if not found or either or not text[: found.start()].strip() or not text[found.end() :].strip():
        raise InputError(
            f"where={text!r} is not understood. Write a column, one of = != < <= > >=, and a "
            'value, as in "Depth <= 0.3"; for several values, "Analyte in (As, Pb)".'
        )
    operator, values = " ".join(found[0].lower().split()), [text[found.end() :].strip()]
    if operator.endswith("in"):
        listed = values[0][1:-1]
        values = [
            listed[item.start() : item.end()] for item in re.finditer("[^,]+", _hidden(listed))
        ]
    column = _unquoted(text[: found.start()])
    return Condition(column, _SPELLINGS.get(operator, operator), tuple(map(_unquoted, values)))


def _operator(text: str) -> re.Match[str] | None:
    return re.search(_OPERATOR, text, flags=re.IGNORECASE)


def _hidden(text: str) -> str:
    """Blank what is in quotes, so that no operator is found there."""
    return re.sub(_QUOTED, lambda quoted: "_" * len(quoted[0]), text)


def _unquoted(text: str) -> str:
    text = text.strip()
    return text[1:-1] if re.fullmatch(_QUOTED, text) else text
