"""Change of support: the distribution of a block's mean, when values are warped normal ones.

A block is a weighted set of nodes. The value at node i is f_i(Y_i), where Y_i is the score of its
kriging error and f_i is its Gaussian anamorphosis. A mean of such values has no closed form, so it
follows the discrete Gaussian model. Each score is split as

    Y_i = r Y + √(1 - r²) U_i

where the block shares Y, and the U_i average out. The block's mean is then a rising function of
one standard normal variable, Σ w_i E[f_i(Y_i) | Y], and r is the change-of-support coefficient.
See Rivoirard, Introduction to Disjunctive Kriging and Non-linear Geostatistics, which the Isatis
manual gives for the theory:
https://docs.dataminesoftware.com/IsatisNeo/Latest/Isatis-Tech-Refs/Anamorphosis.html.
"""

from functools import cached_property

import numpy as np
from scipy import special

from geokrige.engine.compiler import Array
from geokrige.engine.quadrature import NODES, WEIGHTS
from geokrige.stats.distributions.hermite import hermite
from geokrige.stats.distributions.predictive import Distribution, Warped, block_averages

# Gauss-Hermite quadrature over Y. Each of its scores costs a pass over all nodes, as does each step
# of the search for the score at which a block passes a threshold.
_BLOCK_SCORES, _BLOCK_MASSES = np.polynomial.hermite_e.hermegauss(13)
_BLOCK_MASSES /= _BLOCK_MASSES.sum()
_ROOT_STEPS = 3
# The Hermite series of a variance ends at this degree, or once a term is negligible.
_MOST_DEGREE = 24
# (degree from 1, score): gives the Hermite coefficients of a function from its values at `NODES`.
_TO_HERMITE = hermite(NODES, _MOST_DEGREE)[1:] * WEIGHTS


class BlockMean(Distribution):
    """The means of blocks, by the discrete Gaussian model. Their expected values are exact.

    `nodes` has the nodes of one block after another. `weights` is (node of a block,) and sums to 1.
    `correlation` is the coefficient r, as (block,). The `variance` is by default the model's.
    """

    def __init__(
        self, nodes: Warped, weights: Array, correlation: Array, variance: Array | None = None
    ) -> None:
        self._means_at = nodes.block_means(weights, np.clip(correlation, 0, 1))
        mean = block_averages(nodes.mean, weights)
        if variance is None:
            variance = _BLOCK_MASSES @ (self._table - _BLOCK_MASSES @ self._table) ** 2
        super().__init__(mean, variance)

    @cached_property
    def _table(self) -> Array:
        """The blocks' means at the scores of the quadrature, as (score, block)."""
        return np.array([self._means_at(score) for score in _BLOCK_SCORES])

    def quantile(self, probability: float) -> Array:
        return self._means_at(special.ndtri(probability))

    def exceedance(self, threshold: float) -> Array:
        score_count = len(_BLOCK_SCORES)
        count_above = (self._table > threshold).sum(axis=0)
        first_above = np.clip(score_count - count_above, 1, score_count - 1)
        crossing = self._crossing_scores(threshold, first_above)
        is_never_above = count_above == 0
        is_always_above = count_above == score_count
        return np.select([is_never_above, is_always_above], [0.0, 1.0], special.ndtr(-crossing))

    def _crossing_scores(self, threshold: float, first_above: Array) -> Array:
        """The Y at which each block's mean is the threshold, by a bisection and then regula falsi.

        `first_above` is (block,): the row of the table that ends the bracket round the crossing.
        """
        blocks = np.arange(len(first_above))
        bracket = np.array([first_above - 1, first_above])  # (low | high, block), as are the next
        scores = _BLOCK_SCORES[bracket]
        excesses = self._table[bracket, blocks] - threshold
        guess = scores[0] + 0.5 * (scores[1] - scores[0])
        for _ in range(_ROOT_STEPS):
            excess = self._means_at(guess) - threshold
            replaced_end = (excess > 0).astype(int)
            scores[replaced_end, blocks] = guess
            excesses[replaced_end, blocks] = excess
            fraction = excesses[0] / np.minimum(excesses[0] - excesses[1], -1e-300)
            guess = scores[0] + np.clip(fraction, 0, 1) * (scores[1] - scores[0])
        return guess


def sum_by_cell(node_values: Array, cells: Array) -> Array:
    """From (..., node) to (..., cell). `cells` has the number of each node's cell."""
    order = np.argsort(cells, kind="stable")
    starts = np.searchsorted(cells[order], np.arange(cells.max() + 1))
    return np.add.reduceat(node_values.take(order, axis=-1), starts, axis=-1)


def mean_by_cell(node_values: Array, weights: Array, cells: Array) -> Array:
    """The weighted means (cell,). All three arguments are (node,)."""
    return np.bincount(cells, weights * node_values) / np.bincount(cells, weights)


def support_coefficient(
    block_spread: Array, node_spread: Array, common_share: Array | float
) -> Array:
    """The coefficient r, from the spread of a block's mean and the mean spread of its nodes.

    By kriging alone it is their ratio. To that is added the `common_share` of the errors' variance
    that all places have in common. The three broadcast together.
    """
    node_spread = np.maximum(node_spread, 1e-300)  # it is zero at a sample
    by_kriging = np.minimum(block_spread, node_spread) / node_spread
    return np.sqrt((1 - common_share) * by_kriging**2 + common_share)


def block_of_cells(
    nodes: Warped, weights: Array, cells: Array, covariance: Array, common_share: float
) -> BlockMean:
    """One block, whose coefficient r gives its mean the variance that follows from its cells.

    `weights` and `cells` are (node,). `covariance` is (cell, cell): that of the mean errors on the
    transformed scale, to which is added a `common_share` that all places have in common.

    Write a cell's part of the mean as the Hermite series Σ c_ik H_k. If the scores have the
    correlations ρ_ij, then two parts have the covariance Σ c_ik c_jk ρ_ij^k, over k from 1. In the
    discrete Gaussian model, every ρ is r². If even r = 1 gives too little, the quantiles are those
    of r = 1, but the block still reports its variance.
    """
    from scipy.optimize import brentq

    parts = sum_by_cell(nodes.at_scores(NODES[:, None]) * weights, cells)  # (score, cell)
    coefficients = _TO_HERMITE @ parts  # (degree from 1, cell)
    spreads = mean_by_cell(nodes.spread, weights, cells)
    covariance = (1 - common_share) * covariance + common_share * np.outer(spreads, spreads)
    deviations = np.where(spreads > 0, spreads, np.inf)
    correlations = np.clip(covariance / np.outer(deviations, deviations), -1, 1)
    variance = _variance_of_sum(coefficients, correlations)

    terms_if_correlated = coefficients.sum(axis=1) ** 2
    degrees = np.arange(1, _MOST_DEGREE + 1)

    def excess(squared_coefficient: float) -> float:
        return float(terms_if_correlated @ squared_coefficient**degrees) - variance

    squared_coefficient = brentq(excess, 0, 1, xtol=1e-18, rtol=1e-6) if excess(1) > 0 else 1.0
    return BlockMean(nodes, weights, np.sqrt([squared_coefficient]), np.array([variance]))


def _variance_of_sum(coefficients: Array, correlations: Array) -> float:
    """Σ c_ik c_jk ρ_ij^k, over all pairs of cells and all degrees that matter."""
    terms_if_correlated = abs(coefficients).sum(axis=1) ** 2
    terms_if_independent = np.sum(coefficients**2, axis=1)
    variance = 0.0
    correlation_powers = np.ones_like(correlations)
    for k, of_degree in enumerate(coefficients):
        if terms_if_correlated[k] < 1e-7 * variance and terms_if_independent[k] < 1e-9 * variance:
            break
        correlation_powers *= correlations
        variance += of_degree @ correlation_powers @ of_degree
    return max(variance, 0.0)
