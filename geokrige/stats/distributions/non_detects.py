"""Values of which only a bound is known, such as those below a detection limit."""

import math

import numpy as np
from scipy import special

from geokrige.engine.compiler import Array

#: Its multiples, less their whole parts, spread evenly between 0 and 1.
GOLDEN = (math.sqrt(5) - 1) / 2


def hazard(cut: Array) -> Array:
    """Minus the mean of a standard normal variable that is below a cut."""
    return math.sqrt(2 / math.pi) / special.erfcx(-np.minimum(cut, 30) / math.sqrt(2))


def scores_between(low: Array | float, high: Array) -> Array:
    """Normal scores between bounds, spread as draws would be but the same each time."""
    shares = (0.5 + GOLDEN * np.arange(len(high))) % 1
    start, stop = special.log_ndtr(low), special.log_ndtr(high)
    drawn = special.ndtri_exp(np.logaddexp(start + np.log1p(-shares), stop + np.log(shares)))
    return np.clip(drawn, low, high)


def normal_fit(values: Array, sides: Array) -> tuple[float, float]:
    """The likeliest mean and standard deviation, where a side of -1 or 1 marks a bound."""
    from scipy.optimize import minimize

    origin, unit = float(values.mean()), float(values.std())
    rows = slice(None, None, max(1, len(values) // 20_000))
    scaled, sides = (values[rows] - origin) / unit, sides[rows]

    def deviance(theta: Array) -> float:
        z = (scaled - theta[0]) / math.exp(theta[1])
        return float(np.mean(np.where(sides, -special.log_ndtr(-sides * z), theta[1] + z**2 / 2)))

    mean, log_spread = minimize(deviance, np.zeros(2), bounds=[(-30, 30), (-3, 3)]).x
    return origin + unit * mean, unit * math.exp(log_spread)


def completed(values: Array, censored: Array) -> Array:
    """The values, with those below each limit spread out as a fitted lognormal has them.

    They show the histogram that a transform should suit, and are never mapped. Where some value is
    not positive, the fit is normal.
    """
    if not censored.any():
        return values
    positive = values.min() > 0
    scaled = np.log(values) if positive else values
    mean, spread = normal_fit(scaled, -censored.astype(int))
    drawn = mean + spread * scores_between(-np.inf, (scaled[censored] - mean) / spread)
    out = values.copy()
    out[censored] = np.exp(drawn) if positive else drawn
    return out
