"""The scales on which the automatic map kriges.

A warp is a rising function that should make the values normal, as a transform does. But it is a
table that goes on straight past its ends, and past a limit too, so that a pile of values at the
limit can be the end of a smooth field that is cut off there. Values are (sample,) throughout.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from geokrige.engine.compiler import Array
from geokrige.stats.distributions.censored_normal import normal_fit
from geokrige.stats.distributions.hermite import hermite_means

# An odd number, so that the square root has a knot at its origin.
_KNOTS = 1025
# Smoothing compares every two knots, and leaves no detail for more of them to follow.
_NORMAL_SCORE_KNOTS = _KNOTS // 4
# The slope of the normal scores' inverse is averaged over about this many standard deviations.
_SMOOTHING_WIDTH = 0.4
# The shifts that a logarithm may have, in medians. With the largest it is nearly straight.
_LOG_SHIFTS = np.array([0, 0.03, 0.1, 0.3, 1, 3])
# In logarithms: how far the curve runs past the largest value at most. Where the values span many
# orders of magnitude, a standard deviation is too far.
_MOST_LOG_REACH = 2.0
# In standard deviations: how far an unshifted logarithm runs below the smallest value, where it is
# close to the origin.
_REACH_BELOW = 4
# An exponential foot ends at exp(-25) of the detection limit, which is as good as zero.
_FOOT_LOG_DEPTH = 25
# A link, which is the warp of an underlying rate, runs down to this level and has so many knots.
_LINK_DEPTH = 25
_LINK_KNOTS = 4097
# The levels over which `ramp_link` rises from about 0.1 to 0.9.
_RAMP_WIDTH = 8


class Warp(NamedTuple):
    """A piecewise linear function, as its knots. Both arrays are (knot,), and rise."""

    levels: Array  # on the warped scale
    values: Array

    def forward(self, values: Array) -> Array:
        return _interpolate_or_extend(values, self.values, self.levels)

    def inverse(self, levels: Array) -> Array:
        return _interpolate_or_extend(levels, self.levels, self.values)

    def with_exponential_foot(self, limit: float, rate: float) -> "Warp":
        """The warp with values below a detection limit falling exponentially towards zero.

        There, value = limit · exp(rate · (level - the limit's level)).
        """
        limit_level = self.forward(np.array([limit]))[0]
        is_above = self.values > limit * (1 + 1e-9)
        log_ratios = np.linspace(-_FOOT_LOG_DEPTH, 0, _KNOTS)
        return Warp(
            np.concatenate([limit_level + log_ratios / rate, self.levels[is_above]]),
            np.concatenate([limit * np.exp(log_ratios), self.values[is_above]]),
        )


def _interpolate_or_extend(x: Array, knots_x: Array, knots_y: Array) -> Array:
    """Linear interpolation, which goes on past the outer knots at their slopes."""
    first_slope = (knots_y[1] - knots_y[0]) / (knots_x[1] - knots_x[0])
    last_slope = (knots_y[-1] - knots_y[-2]) / (knots_x[-1] - knots_x[-2])
    below = first_slope * np.minimum(x - knots_x[0], 0)
    above = last_slope * np.maximum(x - knots_x[-1], 0)
    return np.interp(x, knots_x, knots_y) + (below + above)


def plain(values: Array) -> Warp:
    """The values as they are."""
    ends = np.array([values.min(), values.max()])
    return Warp(ends, ends)


def square_root(values: Array, origin: float) -> Warp:
    """The root of the distance above an origin, mirrored below it."""
    levels = np.linspace(-1, 1, _KNOTS) * np.sqrt(values.max() - origin)
    return Warp(levels, origin + levels * abs(levels))


def logarithm(values: Array, censoring_sides: Array, origin: float) -> Warp:
    """log(value - origin + shift), with the shift under which the values are likeliest normal.

    A survey seldom holds the field's highest values, so the curve runs up to one standard deviation
    past the largest. Any further, and its tail would dominate the mean. `origin` is at or below
    every value, and `censoring_sides` is as in `censored_normal`.
    """
    amounts = values - origin
    positive = amounts[amounts > 0]
    least_shift = 0.0 if amounts.min() > 0 else np.quantile(positive, 0.1)  # zero has no logarithm
    is_exact = censoring_sides == 0

    def log_likelihood(shift: float) -> float:
        logs = np.log(amounts + shift)
        log_jacobian = -np.mean(logs * is_exact)  # a bound has a probability, and so no Jacobian
        return normal_fit(logs, censoring_sides).log_likelihood + log_jacobian

    shift = max(least_shift + np.median(positive) * _LOG_SHIFTS, key=log_likelihood)
    logs = np.log(amounts + shift)
    deviation = normal_fit(logs, censoring_sides).deviation
    lowest = logs.min() if shift else logs.min() - _REACH_BELOW * deviation
    highest = logs.max() + min(deviation, _MOST_LOG_REACH)
    levels = np.linspace(lowest, highest, _KNOTS)
    return Warp(levels, origin + np.exp(levels) - shift)


def normal_scores(values: Array, has_piles: tuple[bool, bool]) -> Warp:
    """The normal score transform, with its slope smoothed by a Gaussian kernel.

    Tied values span an interval of scores, and get its mean. `has_piles` says whether the lowest
    and the highest value are piles at a limit. Those get the inner end of their interval.
    """
    distinct_values, counts = np.unique(values, return_counts=True)
    shares_below = np.cumsum([0, *counts.tolist()]) / len(values)
    edges = np.clip(special.ndtri(shares_below), -30, 30)  # the outer two would be infinite
    scores = hermite_means(edges[:-1], edges[1:], 1)[0]
    has_low_pile, has_high_pile = has_piles
    if has_low_pile:
        scores[0] = edges[1]
    if has_high_pile:
        scores[-1] = edges[-2]

    levels = np.linspace(scores[0], scores[-1], _NORMAL_SCORE_KNOTS)
    middles = (levels[1:] + levels[:-1]) / 2
    kernel = np.exp(-(((middles[:, None] - middles) / _SMOOTHING_WIDTH) ** 2) / 2)
    rises = kernel @ np.diff(np.interp(levels, scores, distinct_values)) / kernel.sum(axis=1)
    rises = rises + 1e-6 * rises.mean()  # never flat, so that it has an inverse
    heights = np.cumsum(np.append(0, rises))
    return Warp(levels, distinct_values[0] + np.ptp(distinct_values) * heights / heights[-1])


def log_link(mean_rate: float, highest_rate: float) -> Warp:
    """log(rate / the mean rate). It turns straight past the highest rate, as `logarithm` does."""
    highest = math.log(max(highest_rate / mean_rate, 1)) + _MOST_LOG_REACH
    levels = np.linspace(-_LINK_DEPTH, highest, _LINK_KNOTS)
    return Warp(levels, mean_rate * np.exp(levels))


def root_link(mean_rate: float, highest_rate: float) -> Warp:
    """A square root for high rates, which turns into a logarithm for low ones.

    Its inverse is the square of the softplus function, rate = mean rate · (log(1 + e^(f/2)) / 2)².
    """
    highest = 4 * math.sqrt(max(highest_rate / mean_rate, 1) * math.exp(_MOST_LOG_REACH))
    levels = np.linspace(-_LINK_DEPTH, highest, _LINK_KNOTS)
    return Warp(levels, mean_rate * (np.logaddexp(0, levels / 2) / 2) ** 2)


def logit_link() -> Warp:
    """log(p / (1 - p)), for a proportion p."""
    levels = np.linspace(-_LINK_DEPTH, _LINK_DEPTH, _LINK_KNOTS)
    return Warp(levels, special.expit(levels))


def ramp_link() -> Warp:
    """A proportion itself in mid-range, which turns into its logit near 0 and 1."""
    levels = np.linspace(-_LINK_DEPTH, _LINK_DEPTH, _LINK_KNOTS)
    half = _RAMP_WIDTH / 2
    lower_half = np.logaddexp(0, half - abs(levels)) - np.logaddexp(0, -half - abs(levels))
    lower_half /= _RAMP_WIDTH  # the upper half mirrors it, which keeps its digits
    return Warp(levels, np.where(levels < 0, lower_half, 1 - lower_half))
