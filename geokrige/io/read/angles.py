"""Longitudes and latitudes in degrees, minutes and seconds, or with a hemisphere."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from geokrige.io.read.sheet import matches

_PART = r"\d+(?:[.,]\d+)?"
_MINUTE = "'\u2032\u2019\u00b4"  # with the prime, and what word processors and keyboards put for it
_SECOND = '"\u2033\u201d'
_ANGLE = (
    rf"^(?P<before>[NSEWnsew]?) *(?P<sign>[-+−–]?) *(?P<degrees>{_PART})"
    rf"(?:(?: *(?:[°º˚*:dD-]|deg) *| +)(?P<minutes>{_PART})"
    rf"(?:(?: *[{_MINUTE}:mM-] *| +)(?P<seconds>{_PART})"
    rf" *(?P<mark>[{_SECOND}s]|[{_MINUTE}]{{2}})?| *[{_MINUTE}m]?)| *(?:[°º˚]|deg)?)"
    r" *(?P<after>[NSEWnsew]?)$"
)


def read_angles(text: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Return signed degrees, NaN where a cell is no angle, and each cell's hemisphere letter."""
    parts = pc.extract_regex(pc.replace_substring(text, "\u00a0", " "), _ANGLE)
    found = parts.is_valid().to_numpy(zero_copy_only=False)

    def part(name: str) -> pa.Array:
        return pc.fill_null(pc.struct_field(parts, name), "")

    degrees, minutes, seconds = (_floats(part(n)) for n in ("degrees", "minutes", "seconds"))
    # A final "s" is for seconds after "12d30m15", but for south after 12°30'15.
    south = pc.and_(pc.equal(part("mark"), "s"), pc.invert(pc.match_substring_regex(text, "[mM]")))
    after = pc.if_else(pc.and_(south, pc.equal(part("after"), "")), "S", part("after"))
    letter = pc.utf8_upper(pc.binary_join_element_wise(part("before"), after, ""))
    minus = matches(part("sign"), "[-−–]")
    valid = found & (minutes < 60) & (seconds <= 60) & matches(letter, "[NSEW]?")
    valid &= ~(minus & matches(letter, "[NE]"))
    valid &= ((degrees % 1 == 0) | (minutes == 0)) & ((minutes % 1 == 0) | (seconds == 0))
    sign = np.where(minus | matches(letter, "[SW]"), -1, 1)
    angles = np.where(valid, sign * (degrees + minutes / 60 + seconds / 3600), np.nan)
    return angles, np.where(valid, letter.to_numpy(zero_copy_only=False), "")


def counts_backward(label: str) -> bool:
    """Whether a name or unit, such as "Longitude (°W)", says that values run west or south."""
    words = set(re.findall("[a-z]+", label.lower()))
    # "D M S" is a format, and "E/W" or "west negative" describe signed values.
    others = {"n", "e", "north", "east", "d", "m", "negative"}
    return bool(words & {"w", "west", "s", "south"}) and not words & others


def _floats(text: pa.Array) -> np.ndarray:
    text = pc.if_else(pc.equal(text, ""), "0", pc.replace_substring(text, ",", "."))
    return text.cast(pa.float64()).to_numpy()
