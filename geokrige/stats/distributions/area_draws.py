"""Conditional simulation of an area's mean, and of its shares above thresholds.

The area's nodes are grouped into cells. The cells' mean errors are drawn together from their
covariance, which is conditional on the samples. What varies within a cell, the nugget included,
averages out over any area, so it is integrated and not drawn: drawn at a finite number of nodes,
it would widen the intervals.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse, special

from geokrige.engine import threads
from geokrige.engine.compiler import Array
from geokrige.stats.distributions.predictive import Warped

_STEP = 0.25
_SCORES = np.arange(-22, 23) * _STEP
_MASSES = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
_OWN, _OWN_MASSES = np.polynomial.hermite_e.hermegauss(12)
_OWN_MASSES /= _OWN_MASSES.sum()


def draws(
    nodes: Warped,
    weights: Array,
    cells: Array,
    covariance: Array,
    thresholds: Sequence[float],
    normals: Array,
) -> Array:
    """The weighted mean, then the share above each threshold, as (statistic, realization).

    `cells` numbers each node's cell, `covariance` is that of the cells' mean errors, and `normals`
    holds independent standard normal values as (cell, realization).
    """
    pool = sparse.csr_array((weights, (cells, np.arange(len(cells)))))
    masses = pool.sum(axis=1)
    factor = _factor(covariance)
    deviations = np.linalg.norm(factor, axis=1)
    spread = np.maximum(pool @ nodes.spread / masses, 1e-300)
    shared = np.minimum(deviations, spread)[:, None] / spread[:, None]
    own = np.sqrt(np.maximum(1 - shared**2, 1e-6))

    # Each table has what a cell adds to a statistic, by the score of that cell's error.
    values = pool @ nodes.at_scores(np.repeat(_SCORES[:, None], len(cells), axis=1)).T
    around = (shared * _SCORES)[..., None] + own[..., None] * _OWN
    means = _lookup(values[None], around.reshape(len(masses), -1)).reshape(around.shape)
    tables = [_with_mean(means @ _OWN_MASSES, float(nodes.mean @ weights))]
    for threshold in thresholds:
        margins = special.ndtri(nodes.exceedance(threshold))[:, None]
        tables.append(pool @ special.ndtr((margins + shared[cells] * _SCORES) / own[cells]))
    factor /= np.maximum(deviations, 1e-300)[:, None]
    slopes = tables[0] @ (_MASSES * _SCORES)
    scores = factor @ _stratified(normals[: len(masses)], slopes @ factor)
    stacked, parts = np.array(tables), threads.slices(len(scores), 16)  # each stays in the cache
    return np.sum([_lookup(stacked[:, p], scores[p]).sum(axis=1) for p in parts], axis=0)


def _factor(covariance: Array) -> Array:
    try:
        return linalg.cholesky(covariance, lower=True, check_finite=False)
    except linalg.LinAlgError:
        variances, vectors = linalg.eigh(covariance, driver="evd")
        return vectors * np.sqrt(np.maximum(variances, 0))


def _stratified(normals: Array, direction: Array) -> Array:
    """Give draws evenly spaced quantiles in the direction that matters most, to cut their noise."""
    direction = direction / (np.linalg.norm(direction) or 1.0)
    even = special.ndtri((np.arange(normals.shape[1]) + 0.5) / normals.shape[1])
    return normals + np.outer(direction, even - direction @ normals)


def _lookup(tables: Array, scores: Array) -> Array:
    """Interpolate (table, cell, score) at each cell's own row of scores."""
    position = (scores - _SCORES[0]) / _STEP
    below = np.clip(position.astype(np.intp), 0, len(_SCORES) - 2)
    position -= below
    below += len(_SCORES) * np.arange(len(scores))[:, None]
    flat = tables.reshape(len(tables), -1)
    return flat.take(below, axis=1) + position * np.diff(flat).take(below, axis=1)


def _with_mean(table: Array, mean: float) -> Array:
    """Undo the slight bias of straight lines through a curved transform."""
    rises = table - table[:, :1]
    expected = rises.sum(axis=0) @ _MASSES
    stretch = (mean - table[:, 0].sum()) / expected if expected > 0 else 1.0
    return table[:, :1] + rises * stretch
