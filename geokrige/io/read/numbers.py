"""Numbers in text: decimal marks, thousands separators, and signs such as "<"."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from geokrige.io.read.names import UNIT
from geokrige.io.read.sheet import Cells, matches

MISSING = (
    r"|na|n/a|n\.a\.?|#?nan|-nan|<na>|null|\(null\)|none|nil|missing|no[ _-]?data|unknown|\\n"
    r"|[-–—−]+|\.+|\?+|\*+|n\.?s\.?|not (?:available|analy[sz]ed|measured|sampled|recorded)"
    r"|#(?:n/a|nv|div/0!|value!|ref!|num!|null!|name\?)"
)
_PLAIN = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?"
_HOPEFUL = "[^a-z]*[0-9\uff10-\uff19].*"  # a digit before any letter
_SPACE = "[ \u00a0\u202f\u2009'\u2019]"
_BELOW, _ABOVE = "<=?|[≤\uff1c]", ">=?|[≥\uff1e]"
_EITHER = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"


def _spelling(decimal: str, thousands: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:{thousands}\d{{3}})+|(?:{_SPACE}\d{{3}})+)"
    if thousands == ",":
        grouped += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # lakhs and crores
    return rf"[-+]?(?:(?:\d+|{grouped})(?:{decimal}\d*)?|{decimal}\d+)(?:e[-+]?\d+)?"


_SPELLINGS = {".": _spelling(r"\.", ","), ",": _spelling(",", r"\.")}


@dataclass(frozen=True)
class Numbers:
    """A column's cells as numbers, read with each decimal mark. NaN is no number."""

    point: np.ndarray
    comma: np.ndarray
    missing: np.ndarray
    below: np.ndarray
    above: np.ndarray
    unit: str = ""  # written after the numbers

    @property
    def valid(self) -> np.ndarray:
        """Mark the cells that are a number with either mark."""
        return ~(np.isnan(self.point) & np.isnan(self.comma))

    @property
    def ambiguous(self) -> np.ndarray:
        """Mark the cells, such as "1,250", whose value depends on the mark."""
        return (self.point < self.comma) | (self.point > self.comma)

    def only(self, decimal: str) -> np.ndarray:
        """Mark the cells that are a number with this mark alone."""
        return self.valid & np.isnan(self.comma if decimal == "." else self.point)

    @property
    def marks(self) -> set[str]:
        """The decimal marks that some cell proves to be in use."""
        return {decimal for decimal in ".," if self.only(decimal).any()}

    def values(self, decimal: str) -> np.ndarray:
        """Return the numbers, with `decimal` as the mark wherever a cell allows it."""
        first, second = (self.point, self.comma) if decimal == "." else (self.comma, self.point)
        return np.where(np.isnan(first), second, first)


def scan(cells: Cells, nodata: Iterable[str] = ()) -> Numbers:
    """Read every cell in each way that it can be read."""
    text = cells.text
    if words := list(nodata):
        text = pc.if_else(pc.is_in(pc.utf8_lower(text), pa.array(words)), "", text)
    point, comma = np.full((2, len(text)), np.nan)
    missing, below, above = np.zeros((3, len(text)), dtype=bool)
    plain, unit = matches(text, _PLAIN), ""
    point[plain], comma[plain] = _scan_plain(text.filter(plain), cells.native[plain])
    rest = ~plain
    rest[rest] = matches(text.filter(rest), f"{MISSING}|{_HOPEFUL}")
    if rest.any():  # few cells get here, and fewer distinct ones
        distinct = text.filter(rest).dictionary_encode()
        odd, which = _scan_odd(distinct.dictionary), distinct.indices.to_numpy()
        point[rest], comma[rest], unit = odd.point[which], odd.comma[which], odd.unit
        missing[rest], below[rest] = odd.missing[which], odd.below[which]
        above[rest] = odd.above[which]
    point[np.isinf(point)] = comma[np.isinf(comma)] = np.nan
    return Numbers(point, comma, missing, below, above, unit)


def _scan_plain(text: pa.Array, native: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Read numbers with one separator at most, taking a point and then a comma for decimals."""
    dots, commas = (pc.find_substring(text, mark).to_numpy() for mark in ".,")
    values = _floats(pc.replace_substring(text, ",", ".") if (commas >= 0).any() else text)
    either = (pc.binary_length(text).to_numpy() - np.maximum(dots, commas) == 4) & ~native
    either[either] = matches(text.filter(either), _EITHER)
    thousands = np.full(len(text), np.nan)
    thousands[either] = np.round(1000 * values[either])
    point = np.where(commas >= 0, thousands, values)
    return point, np.where((dots >= 0) & ~native, thousands, values)


def _scan_odd(text: pa.Array) -> Numbers:
    """Read the cells that are not plain numbers."""
    missing = matches(text, MISSING)
    point, comma = np.full((2, len(text)), np.nan)
    below, above = matches(text, f"(?:{_BELOW}).*"), matches(text, f"(?:{_ABOVE}).*")
    hopeful = matches(text, _HOPEFUL)
    bare, unit = _without_unit(_bare(text.filter(hopeful)))
    point[hopeful], comma[hopeful] = _read(bare, "."), _read(bare, ",")
    valid = ~(np.isnan(point) & np.isnan(comma))
    return Numbers(point, comma, missing, below & valid, above & valid, unit)


def _bare(text: pa.Array) -> pa.Array:
    """Remove limit signs and spreadsheets' text marks, and respell minus signs and exponents."""
    wide = matches(text, "[ -~\uff01-\uff5e]*")  # as typed on East Asian keyboards
    text = pc.if_else(wide, pc.utf8_normalize(text, "NFKC"), text)
    for pattern, replacement in [
        (f"^(?:{_BELOW}|{_ABOVE}|')[\\s\u00a0]*", ""),
        ("[−–]", "-"),
        (r"^([-+]?\d*\.\d*)[dD]([-+]?\d+)$", r"\1e\2"),
    ]:
        if pc.any(pc.match_substring_regex(text, pattern)).as_py():
            text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def _without_unit(text: pa.Array) -> tuple[pa.Array, str]:
    """Split off a unit, as in "12 mg/kg", unless the column mixes several."""
    pattern = f"(?i)^(?P<number>.*?\\d)[ \u00a0\u202f]?(?P<unit>{UNIT})$"
    suffixed = matches(text, f".*\\d[ \u00a0\u202f]?(?:{UNIT})")
    units = pc.unique(pc.extract_regex(text.filter(suffixed), pattern).field("unit"))
    if len(units) != 1:
        return text, ""
    return pc.replace_substring_regex(text, pattern, r"\1"), units[0].as_py()


def _read(text: pa.Array, decimal: str) -> np.ndarray:
    valid = matches(text, _SPELLINGS[decimal])
    digits = pc.replace_substring(text.filter(valid), "," if decimal == "." else ".", "")
    if pc.any(pc.match_substring_regex(digits, _SPACE)).as_py():
        digits = pc.replace_substring_regex(digits, _SPACE, "")
    values = np.full(len(text), np.nan)
    values[valid] = _floats(pc.replace_substring(digits, ",", "."))
    return values


def _floats(text: pa.Array) -> np.ndarray:
    return pc.utf8_ltrim(text, "+").cast(pa.float64()).to_numpy(zero_copy_only=False)
