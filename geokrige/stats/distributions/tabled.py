"""Distributions of any shape, as tables of quantiles with a row for each target.

A table is (target, score): each row holds the quantiles at the normal scores in `SCORES`, and never
falls. Between and beyond those scores, a quantile is linear in the score. So a normal distribution
is a straight line, and is held exactly.
"""

import math
from collections.abc import Callable
from typing import Self

import numpy as np
from scipy import special

from geokrige.engine import quantiles, threads
from geokrige.engine.compiler import Array
from geokrige.stats.distributions.censored_normal import scores_between
from geokrige.stats.distributions.predictive import Warped

# The scores reach 3.875 each way, which leaves about 1 in 20,000 beyond either end.
_STEP = 0.25
#: The normal scores at which quantiles are held, and the probability below each.
SCORES = (np.arange(32) - 15.5) * _STEP
PROBABILITIES = special.ndtr(SCORES)
#: Each quantile stands for a bin of probability: the bins' sizes, and their edges from 0 to 1.
MASSES = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()
EDGES = np.append(0, np.cumsum(MASSES))

#: The lowest and the highest possible value. Either may be infinite.
Limits = tuple[float, float]

#: An impossible observation has an infinite z-score, which would swamp any mean of them.
MOST_Z_SCORE = 8
# The CRPS takes several copies of a table, so it is worked out for so many targets at a time.
_CRPS_BATCH = 2**14


def lookup(table: Array, scores: Array | float) -> Array:
    """The quantiles at normal scores. Both are (..., target), or one score serves all targets."""
    position = (scores - SCORES[0]) / _STEP
    column = np.fmax(np.minimum(position, len(SCORES) - 2), 0).astype(int)  # 0 for NaN
    if np.shape(scores)[-1:] in ((), (1,)):  # all targets share each score, so whole columns serve
        shared_column = column.reshape(column.shape[:-1])
        low = table.T[shared_column]
        high = table.T[shared_column + 1]
    else:
        entry = column + len(SCORES) * np.arange(len(table))  # in the flattened table
        low = table.take(entry)
        high = table.take(entry + 1)
    return low + (position - column) * (high - low)


def score_of(table: Array, level: Array | float, *, last: bool) -> Array:
    """The inverse of `lookup`, for one level or one for each target. The result is (target,).

    Where a row is flat at the level, it is the first score there or, if `last`, the last. Where a
    flat end never reaches the level, it is infinite.
    """
    levels = np.reshape(level, (-1, 1))
    is_below = table <= levels if last else table < levels
    count_below = np.einsum("ij->i", is_below.view(np.uint8)).astype(int)  # faster than `sum`
    column = np.clip(count_below - 1, 0, len(SCORES) - 2)
    rows = np.arange(len(count_below))
    low = table[rows, column]
    rise = table[rows, column + 1] - low
    if_flat = np.where(count_below > 0, np.inf, -np.inf)
    return SCORES[column] + _STEP * np.divide(level - low, rise, out=if_flat, where=rise > 0)


def pinball(table: Array, observed: Array) -> Array:
    """The slope p - [y < q_p] of each quantile's pinball loss, times its mass, as (target, score).

    `observed` holds y, as (target,). Times the error y - q_p, it is the quantile's weighted loss.
    """
    return (PROBABILITIES - (observed[:, None] < table)) * MASSES


def crps(table: Array, observed: Array) -> Array:
    """Each row's continuous ranked probability score, by the integral in `Distribution.crps`."""
    return 2 * np.sum(pinball(table, observed) * (observed[:, None] - table), axis=1)


def with_errors(table: Array, variances: Array) -> Array:
    """The quantiles once normal errors with these (target,) variances are added to the values.

    Each quantile's distance from the median is added to the error's in quadrature, and the mean is
    then put back. That is exact for normal distributions.
    """
    if not variances.any():
        return table
    medians = lookup(table, 0.0)[:, None]
    distances = np.sqrt((table - medians) ** 2 + variances[:, None] * SCORES**2)
    widened = medians + np.sign(SCORES) * distances
    return widened + ((table - widened) @ MASSES)[:, None]


class Tabled(Warped):
    """Quantiles at `SCORES`, joined by straight lines and then clipped to limits.

    What a row holds beyond a limit is the probability of a value at that limit. `spread` is
    (target,): the standard deviation of the kriging error that blocks and realizations go by.
    """

    def __init__(self, table: Array, limits: Limits, spread: Array) -> None:
        self.table = table
        self.limits = limits
        self._spread = spread
        super().__init__(*self._moments())

    def _moments(self) -> tuple[Array, Array]:
        """Each target's mean and variance."""
        return quantiles.moments(self.table, MASSES, *self.limits)

    @property
    def spread(self) -> Array:
        return self._spread

    def take(self, targets: slice) -> Self:
        part = super().take(targets)
        vars(part).update(table=self.table[targets], _spread=self._spread[targets])
        return part

    def bin_means(self, rows: slice = slice(None)) -> Array:
        """Each bin of probability's mean, taken to be its quantile, as (target, bin)."""
        return np.clip(self.table[rows], *self.limits)

    def at_scores(self, scores: Array | float) -> Array:
        return np.clip(lookup(self.table, scores), *self.limits)

    def _score_of(self, value: Array | float, *, last: bool) -> Array:
        """The normal score of the probability below a value or, if `last`, at or below it."""
        low, high = self.limits
        is_under = np.less(value, low) if last else np.less_equal(value, low)
        is_over = np.greater_equal(value, high) if last else np.greater(value, high)
        scores = score_of(self.table, value, last=last)
        return np.select([is_under, is_over], [-np.inf, np.inf], scores)

    def observed_with(self, noise: Array) -> "Tabled":
        unlimited = (-math.inf, math.inf)  # a measurement may pass a limit that the truth cannot
        return Tabled(with_errors(self.bin_means(), noise), unlimited, self._spread)

    def exceedance(self, threshold: float) -> Array:
        return special.ndtr(-self._score_of(threshold, last=True))

    def z_score(self, observed: Array) -> Array:
        """An observation in a pile spans an interval of scores, and gets a draw from within it."""
        lowest = np.clip(self._score_of(observed, last=False), -MOST_Z_SCORE, MOST_Z_SCORE)
        highest = np.clip(self._score_of(observed, last=True), -MOST_Z_SCORE, MOST_Z_SCORE)
        return np.where(self.variance > 0, scores_between(lowest, highest), np.nan)

    def crps(self, observed: Array, floors: Array | float = -math.inf) -> Array:
        floors = np.broadcast_to(floors, observed.shape)
        losses = np.empty(len(observed))
        for rows in threads.slices(len(observed), _CRPS_BATCH):
            table = np.maximum(self.bin_means(rows), floors[rows, None])
            losses[rows] = crps(table, observed[rows])
        return losses

    def block_means(self, weights: Array, correlation: Array) -> Callable[[Array | float], Array]:
        # A block's mean if all its nodes had one score, as (block, score).
        block_table = weights @ self.bin_means().reshape(len(correlation), len(weights), -1)
        residual_scores = np.sqrt(1 - correlation**2) * SCORES[:, None]  # (score, block)

        def means_at(score: Array | float) -> Array:
            values = lookup(block_table, score * correlation + residual_scores)
            return MASSES @ np.clip(values, *self.limits)

        return means_at
