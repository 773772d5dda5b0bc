"""Values that a quantity plainly cannot pass."""

import math
import re
from typing import NamedTuple

import numpy as np

from geokrige.engine.compiler import Array
from geokrige.survey.samples import Samples

_PERCENT = re.compile(r"%|per ?cent|(?<![a-z])pct(?![a-z])", re.IGNORECASE)
_AMOUNT = re.compile(
    r"(?<![a-z])([kmµμun]?g|[mµμu]?mol|[mµμu]s|bq|cfu|t)\s?(/|(kg|l|m|ha)\^?[-−⁻])|(?<![a-z])pp[mb]\b",
    re.IGNORECASE,
)
# Quantities whose zero is a convention, so that being positive at every sample says nothing.
_SIGNED = re.compile(
    r"°|(?<![a-z])(temp|deg ?[cf]|celsius|t_?(max|min|mean|avg)|elev|altitude|anomal|change|diff)",
    re.IGNORECASE,
)


class Limit(NamedTuple):
    """A limit, and the reason for it as the end of a sentence."""

    value: float
    reason: str = ""


def _presses(gaps: Array) -> bool:
    """Whether values at these distances from a limit would have passed it, if they could."""
    if gaps.min() < 0:
        return False
    size, spread = len(gaps), gaps.std()
    skewness = np.mean((gaps - gaps.mean()) ** 3) / spread**3
    return bool(
        np.count_nonzero(gaps == 0) >= 3
        or np.count_nonzero(gaps < spread / 2) >= max(4, size / 20)
        or np.count_nonzero(gaps > 2 * np.median(gaps)) >= max(4, size / 200)  # mirrored, they do
        or (skewness > max(0.5, 4 / math.sqrt(size)) and spread > 0.3 * gaps.mean())
    )


def plain(samples: Samples) -> tuple[Limit, Limit]:
    """Zero, and 1 or 100, where the unit says so or the values press against them."""
    values, label = samples.values, f"{samples.name} {samples.units or ''}"
    low, high = Limit(-math.inf), Limit(math.inf)
    if values.min() < 0 or not np.ptp(values) or _SIGNED.search(label):
        return low, high
    pressed = "the values press against it"
    top = 1.0 if values.max() <= 1 else 100.0
    if _PERCENT.search(label) and values.max() <= 100:
        high = Limit(100.0, "the unit is a percentage")
    elif _AMOUNT.search(label):
        return Limit(0.0, "the unit is that of an amount"), high
    elif values.max() > 0.9 * top and _presses(top - values):
        high = Limit(top, pressed)
    if _presses(values):
        low = Limit(0.0, pressed)
    elif samples.censored.any():
        low = Limit(0.0, "some values are below detection")
    elif high.reason:
        low = Limit(0.0, "the values are shares")
    return low, high


def inferred(samples: Samples) -> tuple[Limit, Limit]:
    """The `plain` limits, or else an extreme value that a great many samples share."""
    low, high = plain(samples)
    distinct, counts = np.unique(samples.values, return_counts=True)
    if len(distinct) < 2:
        return low, high
    piled = (counts[[0, -1]] >= max(5, len(samples) / 20)) & (
        counts[[0, -1]] >= 2 * counts[[1, -2]]
    )
    if piled[0] and distinct[0] != low.value and not samples.censored.any():
        low = Limit(float(distinct[0]), f"{counts[0]:,} samples have that value and none is lower")
    if piled[1] and distinct[-1] != high.value and not samples.censored[samples.values.argmax()]:
        high = Limit(
            float(distinct[-1]), f"{counts[-1]:,} samples have that value and none is higher"
        )
    return low, high
