"""How the errors of predictions at different places are correlated."""

import numpy as np

from geokrige.engine.compiler import Array
from geokrige.engine.covariance import POINT, matrix, sites, without_nugget
from geokrige.engine.dense import Inverse
from geokrige.stats.kriging.system import System


def error_covariance(system: System, xy: Array, encoded: Array) -> Array:
    """The covariances of the kriging errors at some points, without the nugget.

    With a neighbourhood they come from one system of all the points' neighbours together.
    """
    problem, trend = system.problem, system.global_trend()
    inverse, columns = system.inverse, problem.values.shape[1]
    rows: Array | slice = slice(None)
    if inverse is None:
        rows = _shared_neighbors(system, xy)
        inverse = Inverse(system.covariance, problem.sites[rows], problem.noise[rows])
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


def _shared_neighbors(system: System, xy: Array, most: int = 3000) -> Array:
    """The points' neighbours; if there are too many, those that the most points use."""
    found = system.search.neighbors(xy)
    rows, uses = np.unique(found[found >= 0], return_counts=True)
    if len(rows) <= most:
        return rows
    return rows[np.argsort(np.random.default_rng(0).exponential(size=len(rows)) / uses)[:most]]
