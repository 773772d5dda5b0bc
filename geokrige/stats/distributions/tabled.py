"""Distributions of any shape, as tables of quantiles."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from geokrige.engine import quantiles, threads
from geokrige.engine.compiler import Array
from geokrige.stats.distributions.non_detects import scores_between
from geokrige.stats.distributions.predictive import Warped

_STEP = 0.25
#: The normal scores at which quantiles are held, and the probability that each stands for.
SCORES = (np.arange(32) - 15.5) * _STEP
MASSES = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()

Limits = tuple[float, float]


def _lookup(table: Array, scores: Array | float) -> Array:
    position = (scores - SCORES[0]) / _STEP
    below = np.clip(np.floor(np.nan_to_num(position)), 0, len(SCORES) - 2).astype(int)
    rows = np.arange(len(table)) if np.ndim(scores) else slice(None)
    low = table[rows, below]
    return low + (position - below) * (table[rows, below + 1] - low)


def pinball(table: Array, observed: Array) -> Array:
    """Each quantile's loss per unit of error. Twice its sum with the errors is the CRPS."""
    return (special.ndtr(SCORES) - (observed[:, None] < table)) * MASSES


class Tabled(Warped):
    """Quantiles at `SCORES`, joined by straight lines and then clipped to limits.

    What a row holds beyond a limit is the probability of a value at that limit.
    """

    def __init__(self, table: Array, limits: Limits, spread: Array) -> None:
        super().__init__(*quantiles.moments(table, MASSES, *limits))
        self.table, self.limits, self._spread = table, limits, spread

    @property
    def spread(self) -> Array:
        return self._spread

    def at_scores(self, scores: Array | float) -> Array:
        return np.clip(_lookup(self.table, scores), *self.limits)

    def _score_of(self, level: Array | float, *, last: bool) -> Array:
        """The first or the last score at which the quantiles are at a level."""
        column = np.reshape(level, (-1, 1))
        passed = np.count_nonzero(self.table <= column if last else self.table < column, axis=1)
        below, rows = np.clip(passed - 1, 0, len(SCORES) - 2), np.arange(len(passed))
        low = self.table[rows, below]
        rise = self.table[rows, below + 1] - low
        flat = np.where(passed > 0, np.inf, -np.inf)
        scores = SCORES[below] + _STEP * np.divide(level - low, rise, out=flat, where=rise > 0)
        under, over = (np.less, np.greater_equal) if last else (np.less_equal, np.greater)
        beyond = [under(level, self.limits[0]), over(level, self.limits[1])]
        return np.select(beyond, [-np.inf, np.inf], scores)

    def exceedance(self, threshold: float) -> Array:
        return special.ndtr(-self._score_of(threshold, last=True))

    def z_score(self, observed: Array) -> Array:
        ends = (np.clip(self._score_of(observed, last=last), -8, 8) for last in (False, True))
        return np.where(self.variance > 0, scores_between(*ends), np.nan)

    def crps(self, observed: Array, floors: Array | float = -math.inf) -> Array:
        floors, out = np.broadcast_to(floors, observed.shape), np.empty(len(observed))
        for part in threads.slices(len(observed), 2**14):
            table = np.clip(
                self.table[part], np.maximum(floors[part, None], self.limits[0]), self.limits[1]
            )
            out[part] = 2 * np.sum(
                pinball(table, observed[part]) * (observed[part, None] - table), axis=1
            )
        return out

    def block_means(self, weights: Array, correlation: Array) -> Callable[[Array | float], Array]:
        nodes = np.clip(self.table, *self.limits).reshape(len(correlation), len(weights), -1)
        pooled, own = weights @ nodes, np.sqrt(1 - correlation**2) * SCORES[:, None]
        return lambda score: (
            MASSES @ np.clip(_lookup(pooled, score * correlation + own), *self.limits)
        )
