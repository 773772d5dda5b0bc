"""The samples' weights in one prediction."""

from dataclasses import replace

import numpy as np

from geokrige.engine.compiler import Array
from geokrige.engine.covariance import POINT, matrix, sites
from geokrige.stats.kriging.system import FALLBACK, ROUNDING, System


def weights(system: System, xy: Array, encoded: Array) -> Array:
    """Each sample's weight at one target; NaN if it has too few neighbours."""
    problem = system.problem
    design = problem.trend.design(xy, encoded)[0]
    trend = system.global_trend()
    out = np.zeros(len(problem.sites))
    if system.inverse is not None:
        white = system.inverse.whitened_covariances(system.covariance, xy, POINT)
        out = system.inverse.transposed(white)[:, 0]
    else:
        solved = system.solve(xy, encoded)
        if np.isnan(solved.variance[0]):
            return out * np.nan
        # Kriging the identity matrix from just the neighbours gives their weights.
        rows = system.search.neighbors(xy)[0]
        is_local = system.neighborhood.trend == "local" and not solved.notes[FALLBACK]
        identity = np.eye(len(rows))
        small = replace(problem.rows(rows), values=identity, neighborhood=None, seamless=False)
        small = small if is_local else small.without_trend()
        out[rows] = System(small).solve(xy, encoded[:, : None if is_local else 0]).means[:, 0]
        if system.far_field is not None and (share := system.far_field[0].share(xy)[0]):
            right = matrix(system.covariance, problem.sites, sites(xy))
            whole = system.far_field[0].solve(right, ROUNDING * system.sill)
            out = out if whole is None else out + share * (whole[:, 0] - out)
    return out + (design - out @ problem.design()) @ trend.weights
