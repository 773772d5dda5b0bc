"""Conditional simulation of an area's mean, and of its shares above thresholds.

The area's nodes are grouped into cells. The cells' mean errors are drawn together from their
covariance, which is conditional on the samples. What varies within a cell, the nugget included,
averages out over any area, so it is integrated and not drawn: drawn at a finite number of nodes,
it would widen the intervals.

Within a cell this is the discrete Gaussian model of `block_distribution`: a node's score is
r Y + √(1 - r²) U, for the cell's score Y and a residual U. So what each cell adds to a statistic is
tabulated against Y, and a realization is a sum of look-ups. Besides its kriging error, Y may have
a part that all places have in common: see `learned_distribution`.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from geokrige.engine import quantiles
from geokrige.engine.compiler import Array
from geokrige.stats.distributions.block_distribution import (
    mean_by_cell,
    sum_by_cell,
    support_coefficient,
)
from geokrige.stats.distributions.censored_normal import GOLDEN_FRACTION
from geokrige.stats.distributions.predictive import Warped

# The tables' values of Y, which reach 5.5 standard deviations each way, and their probabilities.
_SCORE_STEP = 0.25
_SCORES = np.arange(-22, 23) * _SCORE_STEP
_MASSES = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
# Gauss-Hermite quadrature over U.
_RESIDUAL_SCORES, _RESIDUAL_MASSES = np.polynomial.hermite_e.hermegauss(12)
_RESIDUAL_MASSES /= _RESIDUAL_MASSES.sum()
# The least value of a divisor that is zero at a sample.
_TINY = 1e-300


class Statistic(NamedTuple):
    """The share of an area that is above a threshold or, with none, the area's mean."""

    threshold: float | None
    #: The share of each error's variance that all places have in common, besides kriging's.
    common_share: float = 0.0


def draw_statistics(
    nodes: Warped,
    weights: Array,
    cells: Array,
    covariance: Array,
    statistics: Sequence[Statistic],
    normals: Array,
) -> Array:
    """Realizations of statistics, as (statistic, realization). The first must be the mean.

    `weights` is (node,) and sums to 1, and `cells` has the number of each node's cell. `covariance`
    is (cell, cell): that of the cells' mean errors on the normal scale. `normals` holds independent
    standard normal values, as (at least as many as the cells, realization).
    """
    factor = _covariance_factor(covariance)
    cell_deviations = np.linalg.norm(factor, axis=1)
    node_deviations = mean_by_cell(nodes.spread, weights, cells)
    common_shares = np.array([statistic.common_share for statistic in statistics])[:, None]
    # r, as (statistic, cell).
    correlations = support_coefficient(cell_deviations, node_deviations, common_shares)

    mean_table = _mean_table(nodes, weights, cells, correlations[0])
    tables = [mean_table]
    for statistic, correlation in zip(statistics[1:], correlations[1:], strict=True):
        assert statistic.threshold is not None
        chances = nodes.exceedance(statistic.threshold)
        tables.append(_share_table(chances, weights, cells, correlation[cells]))

    factor /= np.maximum(cell_deviations, _TINY)[:, None]  # now it gives scores
    mean_slopes = mean_table @ (_MASSES * _SCORES)  # of the area's mean, in each cell's Y
    stratified = _stratify(normals[: len(factor)], mean_slopes @ factor)
    # These and the stratified draws make a Fibonacci lattice, which covers both evenly.
    common_scores = special.ndtri((0.5 + GOLDEN_FRACTION * np.arange(normals.shape[1])) % 1)
    draws = np.vstack([stratified, common_scores])

    realizations = np.zeros((len(statistics), normals.shape[1]))
    for i, table in enumerate(tables):
        common_loadings = math.sqrt(statistics[i].common_share) / np.maximum(correlations[i], _TINY)
        kriging_loadings = np.sqrt(np.maximum(1 - common_loadings**2, 0))
        loadings = np.column_stack([kriging_loadings[:, None] * factor, common_loadings])
        scores = loadings @ draws  # (cell, realization)
        realizations[i] = quantiles.sum_of_lookups(table, _SCORES[0], _SCORE_STEP, scores)
    return realizations


def interval_of(realizations: Array, interval: float) -> Array:
    """The (lower | upper, statistic) quantiles of (statistic, realization) draws.

    Hazen's rule puts the k-th of n values at (k - 1/2) / n, as they were stratified.
    """
    count = realizations.shape[1]
    ranks = count * np.array([1 - interval, 1 + interval]) / 2 - 0.5
    return np.transpose([np.interp(ranks, np.arange(count), row) for row in np.sort(realizations)])


def _residual_deviation(correlation: Array) -> Array:
    """√(1 - r²), kept above zero so that it can be a divisor."""
    return np.sqrt(np.maximum(1 - correlation**2, 1e-6))


def _mean_table(nodes: Warped, weights: Array, cells: Array, correlation: Array) -> Array:
    """What each cell adds to the mean, as (cell, score). `correlation` is (cell,)."""
    # What it would add if all its nodes had one score, as (cell, score).
    sums = sum_by_cell(nodes.at_scores(_SCORES[:, None]) * weights, cells).T
    cell_parts = correlation[:, None, None] * _SCORES[:, None]
    residual_parts = _residual_deviation(correlation)[:, None, None] * _RESIDUAL_SCORES
    node_scores = cell_parts + residual_parts  # (cell, score, residual score)
    values = _interpolate(sums, node_scores.reshape(len(sums), -1)).reshape(node_scores.shape)
    return _match_mean(values @ _RESIDUAL_MASSES, float(nodes.mean @ weights))


def _match_mean(table: Array, mean: float) -> Array:
    """Stretch a table (cell, score) from its lowest values, so that its expected total is `mean`.

    That undoes the slight bias of straight lines through a curved transform.
    """
    rises = table - table[:, :1]
    expected_rise = rises.sum(axis=0) @ _MASSES
    stretch = (mean - table[:, 0].sum()) / expected_rise if expected_rise > 0 else 1.0
    return table[:, :1] + rises * stretch


def _share_table(chances: Array, weights: Array, cells: Array, correlation: Array) -> Array:
    """What each cell adds to a share, as (cell, score). `chances` and `correlation` are (node,).

    A node that exceeds with the chance p does so, given Y, with Φ((Φ⁻¹(p) + r Y) / √(1 - r²)).
    """
    margins = special.ndtri(chances) + correlation * _SCORES[:, None]  # (score, node)
    chances_given_score = special.ndtr(margins / _residual_deviation(correlation))
    return sum_by_cell(chances_given_score * weights, cells).T


def _covariance_factor(covariance: Array) -> Array:
    """F for which F Fᵀ is the covariance: Cholesky's or, if it is singular, from eigenvectors."""
    try:
        return linalg.cholesky(covariance, lower=True, check_finite=False)
    except linalg.LinAlgError:
        eigenvalues, eigenvectors = linalg.eigh(covariance, driver="evd")
        return eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))


def _stratify(normals: Array, direction: Array) -> Array:
    """Give draws (cell, realization) evenly spaced quantiles along a direction (cell,).

    Stratified sampling along the direction that matters most to the mean cuts the draws' noise.
    """
    direction = direction / (np.linalg.norm(direction) or 1.0)
    even_scores = special.ndtri((np.arange(normals.shape[1]) + 0.5) / normals.shape[1])
    return normals + np.outer(direction, even_scores - direction @ normals)


def _interpolate(table: Array, scores: Array) -> Array:
    """Each row of a table (cell, score), read linearly at that cell's `scores`, (cell, any)."""
    positions = (scores - _SCORES[0]) / _SCORE_STEP
    indices = np.clip(positions.astype(np.intp), 0, len(_SCORES) - 2)
    positions -= indices  # now the fraction of a step
    indices += len(_SCORES) * np.arange(len(scores))[:, None]  # now into the flattened table
    flat_table = table.ravel()
    return flat_table.take(indices) + positions * np.diff(flat_table).take(indices)
