"""How the errors of predictions at different places are correlated."""

import numpy as np

from geokrige.engine.compiler import Array
from geokrige.engine.covariance import POINT, matrix, sites, without_nugget
from geokrige.engine.dense import Inverse
from geokrige.engine.tree import curve_order
from geokrige.stats.kriging.system import System

_MOST = 3000  # samples in the one system


def error_covariance(system: System, xy: Array, encoded: Array) -> Array:
    """The covariances of the kriging errors at some points, without the nugget.

    With a neighbourhood they come from one system of all the points' neighbours together.
    """
    problem, trend = system.problem, system.global_trend()
    inverse, columns = system.inverse, problem.values.shape[1]
    rows: Array | slice = slice(None)
    if inverse is None:
        rows, noise = _shared_neighbors(system, xy)
        inverse = Inverse(system.covariance, problem.sites[rows], noise)
    design = inverse.whiten(trend.columns[rows, columns:])
    uncertainty = trend.covariance
    is_local = system.inverse is None and system.neighborhood.trend == "local"
    if is_local and design.size and np.linalg.matrix_rank(design) == design.shape[1]:
        uncertainty = np.linalg.inv(design.T @ design)
    continuous = without_nugget(system.covariance)
    white = inverse.whitened_covariances(continuous, xy, POINT)
    unexplained = problem.trend.design(xy, encoded) - white.T @ design
    prior = matrix(continuous, sites(xy), sites(xy))
    return prior - white.T @ white + unexplained @ uncertainty @ unexplained.T


def _shared_neighbors(system: System, xy: Array) -> tuple[Array, Array]:
    """The points' neighbours, and their error variances.

    If there are too many, they are cut into runs along a Hilbert curve, which are short where many
    points use them. A run's middle sample stands for it, with the nugget and error of its mean.
    """
    problem, found = system.problem, system.search.neighbors(xy)
    rows, uses = np.unique(found[found >= 0], return_counts=True)
    if len(rows) <= _MOST:
        return rows, problem.noise[rows]
    order = curve_order(problem.xy[rows])
    order = order[np.argsort(problem.sites[rows[order], -1], kind="stable")]
    rows, shares = rows[order], uses[order] / uses.sum()
    for _ in range(10):  # no sample needs more than a run of its own
        shares = np.minimum(shares / shares.sum(), 1 / _MOST)
    runs = (np.cumsum(shares / shares.sum()) * (_MOST - 1e-6)).astype(int)
    _, starts, sizes = np.unique(runs, return_index=True, return_counts=True)
    middles = rows[starts + sizes // 2]
    if problem.sills is not None:  # several variables share their nuggets
        return middles, problem.noise[middles]
    nugget = problem.variogram.nugget
    pooled = np.add.reduceat(nugget + problem.noise[rows], starts) / sizes**2
    return middles, pooled - nugget
