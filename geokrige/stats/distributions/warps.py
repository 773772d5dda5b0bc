"""The scales on which the automatic map kriges. None has a tail that inflates means.

Each is a table that goes on straight past its ends, and past a limit too, so that a pile of values
at the limit can be the end of a smooth field that is cut off there.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from geokrige.engine.compiler import Array
from geokrige.stats.distributions.hermite import hermite_means

_KNOTS = 1025
#: The slope of the normal scores' inverse is averaged over about this many standard deviations.
_SMOOTHING = 0.4


class Warp(NamedTuple):
    """Rising pairs of a warped level and a value."""

    levels: Array
    values: Array

    def forward(self, values: Array) -> Array:
        return _straight_on(values, self.values, self.levels)

    def inverse(self, levels: Array) -> Array:
        return _straight_on(levels, self.levels, self.values)

    def fading(self, limit: float, rate: float) -> "Warp":
        """The warp with values below a detection limit falling exponentially towards zero."""
        level, above = self.forward(np.array([limit]))[0], self.values > limit * (1 + 1e-9)
        falls = np.linspace(-25, 0, _KNOTS)
        return Warp(
            np.concatenate([level + falls / rate, self.levels[above]]),
            np.concatenate([limit * np.exp(falls), self.values[above]]),
        )


def _straight_on(x: Array, known: Array, found: Array) -> Array:
    slopes = (found[[1, -1]] - found[[0, -2]]) / (known[[1, -1]] - known[[0, -2]])
    beyond = slopes[0] * np.minimum(x - known[0], 0) + slopes[1] * np.maximum(x - known[-1], 0)
    return np.interp(x, known, found) + beyond


def plain(values: Array) -> Warp:
    """The values as they are."""
    ends = np.array([values.min(), values.max()])
    return Warp(ends, ends)


def root(values: Array, origin: float, degree: int) -> Warp:
    """A root of the distance above an origin, mirrored below it."""
    levels = np.linspace(-1, 1, _KNOTS) * (values.max() - origin) ** (1 / degree)
    return Warp(levels, origin + np.sign(levels) * abs(levels) ** degree)


def normal_scores(values: Array, piles: tuple[bool, bool]) -> Warp:
    """Smoothed normal scores. A pile at the low or the high end lies at its inner edge."""
    distinct, counts = np.unique(values, return_counts=True)
    edges = np.clip(special.ndtri(np.cumsum([0, *counts.tolist()]) / len(values)), -30, 30)
    scores = hermite_means(edges[:-1], edges[1:], 1)[0]
    scores[[0, -1]] = np.where(piles, edges[[1, -2]], scores[[0, -1]])
    levels = np.linspace(scores[0], scores[-1], _KNOTS // 4)
    middles = (levels[1:] + levels[:-1]) / 2
    kernel = np.exp(-(((middles[:, None] - middles) / _SMOOTHING) ** 2) / 2)
    rises = kernel @ np.diff(np.interp(levels, scores, distinct)) / kernel.sum(axis=1)
    climbed = np.cumsum(np.append(0, rises + 1e-6 * rises.mean()))
    return Warp(levels, distinct[0] + np.ptp(distinct) * climbed / climbed[-1])
