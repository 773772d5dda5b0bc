"""Columns that qualify a result: as not detected, above the range, or rejected."""

from typing import NamedTuple

import numpy as np

from geokrige.io.read.cells.inline_qualifiers import BELOW_CODE, UNDETECTED
from geokrige.io.read.cells.text import Text
from geokrige.survey.column_roles import NO, YES

# In a column of its own, a "U" may stand among other codes, or be spelled out.
_NOT_DETECTED = (
    rf"{UNDETECTED}|{BELOW_CODE}|[<≤].*|(?-i:[BDHJ*]{{0,2}}U[A-Z*+-]{{0,2}})"
    r"|(?:.*[ ,;/])?uj?(?:[ ,;/].*)?"
    r"|.*below (?:\w+ )?(?:detection|reporting|quantif|quantit).*"
)
_OTHER_CODE = r"|[a-z*+=>≥ ,;/-]{1,6}|detect(?:ed)?|estimated|rejected|invalid"
_SIGNS = ["", "<", ">", "=", "<=", ">=", "≤", "≥"]
# This share of a column's filled cells must be codes. A lower share would allow more stray
# remarks among them, but would also take more columns of remarks for qualifiers.
_CODE_SHARE = 0.8
# Every column of text is tested for signs, and so many first cells rule most out at once.
_CELLS_INSPECTED_FIRST = 100


class Qualifiers(NamedTuple):
    """What a column of qualifiers says of each row's result."""

    is_below: np.ndarray
    is_above: np.ndarray
    is_rejected: np.ndarray


def read_codes(text: Text) -> Qualifiers | None:
    """Read a column of codes such as "U", "J" and "<", unless it holds numbers or remarks."""
    labels, inverse = text.distinct()
    # These masks are (label,).
    means_below = labels.matches(_NOT_DETECTED)
    is_code = means_below | labels.matches(_OTHER_CODE)
    means_above = labels.matches("[>≥]=?|gt")
    means_rejected = labels.matches("u?r|rejected|invalid")

    is_filled = text.lengths() > 0
    if is_code[inverse][is_filled].sum() < _CODE_SHARE * is_filled.sum():
        return None
    if 2 * means_rejected[inverse].sum() >= len(text):  # then "R" is for "raw" or "ratified"
        means_rejected &= ~labels.matches("u?r")
    return Qualifiers(
        is_below=(means_below & ~means_rejected)[inverse],
        is_above=means_above[inverse],
        is_rejected=means_rejected[inverse],
    )


def read_yes_or_no(text: Text, *, yes_means_detected: bool) -> Qualifiers | None:
    """Read a column that says whether each result was detected, or whether it was not."""
    labels, inverse = text.distinct()
    if not holds_yes_or_no(labels):
        return None
    means_below = labels.matches(NO if yes_means_detected else YES)
    never = np.zeros(len(text), dtype=bool)
    return Qualifiers(is_below=means_below[inverse], is_above=never, is_rejected=never)


def holds_yes_or_no(text: Text) -> bool:
    """Whether every cell is a yes, a no or empty."""
    labels, _ = text.distinct()
    return bool(labels.matches(f"{YES}|{NO}|").all())


def holds_signs(text: Text) -> bool:
    """Whether a column holds "<" and nothing but such signs, whatever its name."""
    return bool(
        text[:_CELLS_INSPECTED_FIRST].isin(_SIGNS).all()
        and text.isin(_SIGNS).all()
        and text.contains("[<≤]").any()
    )
