"""Keeping a nearly singular kriging system from giving a wild map."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from geokrige.engine.compiler import Array
from geokrige.engine.search import Reach, Search
from geokrige.errors import InputError, warn
from geokrige.stats.kriging.problem import Problem
from geokrige.stats.kriging.system import System
from geokrige.stats.kriging.trend import Trend, residuals
from geokrige.stats.variogram.families import Gaussian, Matern, Nugget, Power
from geokrige.stats.variogram.model import Variogram, continuous, radius_of

_SINGULAR = 1e-8  # a sample whose variance given the others is below this share of the sill
_SAFE = 1e-3  # with this share of nugget or noise, no check is needed
_NUGGETS = (1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.03, 0.1, 0.3, 1.0)


def stable_system(problem: Problem, beside: System | None = None) -> System:
    """Build the system, adding the smallest nugget that it needs to be sound."""
    variogram = problem.variogram
    sill = variogram.sill
    if math.isinf(sill):
        sill = float(variogram.semivariance(radius_of(problem.xy)))
    if sill + problem.noise.min() == 0:
        raise InputError(f"{variogram!r} has a sill of zero. Give a positive partial_sill.")
    if _unshared(problem) + problem.noise.min() >= _SAFE * sill:
        return System(problem, beside)

    probes, closest = _probes(problem.xy)
    for share in (0, *_NUGGETS):
        with suppress(np.linalg.LinAlgError):
            system = System(_with_nugget(problem, share * sill) if share else problem, beside)
            if _least_variance(system, closest) < _SINGULAR * sill / 2:
                continue
            if share == _NUGGETS[-1] or _overshoot(system.problem, probes) < (
                0.25 if share else 0.5
            ):
                break
    else:
        raise InputError(
            "The kriging system is singular even with a nugget. Give repeated measurements a "
            "larger error_variance."
        )
    if share:
        warn(
            "The kriging system was nearly singular (a very smooth variogram with no nugget, or "
            f"nearly coincident points), so it was stabilized with a nugget of {share * sill:.3g}, "
            f"{share:g} of the sill. A fitted nugget would be better."
        )
    return system


def _with_nugget(problem: Problem, size: float) -> Problem:
    sills = problem.sills
    if sills is not None:
        sills = np.concatenate([sills, [size * np.eye(sills.shape[1])]])
    return replace(problem, variogram=problem.variogram + Nugget(size), sills=sills)


def _least_variance(system: System, closest: Array) -> float:
    """The least variance of a sample given others: all of them, or else its closest."""
    if system.inverse is not None:
        return float(system.inverse.variances.min())
    across, along = np.hypot(*closest.T[:2]), np.linalg.norm(closest[:, 2:], axis=1)
    least = system.problem.variogram.semivariance(across, z_lag=along).min()
    return float(2 * least + system.problem.noise.min())


def _unshared(problem: Problem) -> float:
    """The variance that no sample shares with any other."""
    if problem.sills is None:
        return problem.variogram.nugget
    nuggets = [structure.family == "nugget" for structure in problem.variogram.structures]
    return float(np.linalg.eigvalsh(problem.sills[nuggets].sum(axis=0))[0])


def _probes(xy: Array) -> tuple[Array, Array]:
    """Where a wild map would show: on a coarse grid, and around the closest pairs of samples.

    Also returns the lags of those pairs.
    """
    xy = np.unique(xy, axis=0)
    low, high = xy.min(axis=0), xy.max(axis=0)
    if xy.shape[1] == 2:
        grid = np.stack(np.meshgrid(*np.linspace(low, high, 24).T), axis=-1).reshape(-1, 2)
    else:
        grid = np.random.default_rng(0).uniform(low, high, (24**2, xy.shape[1]))
    if len(xy) < 2:
        return grid, np.ones((1, xy.shape[1]))
    numbers = np.arange(len(xy))
    search = Search(xy, Reach(1)).labelled(numbers)
    lags = xy[search.neighbors(xy, np.column_stack([numbers, numbers]))[:, 0]] - xy
    distances = np.linalg.norm(lags, axis=1)
    rows = np.argsort(distances)[:200]
    steps = lags[rows] * (np.median(distances) / distances[rows])[:, None]
    return np.vstack([grid, xy[rows] + steps / 2]), lags[rows]


def _is_smooth(variogram: Variogram) -> bool:
    return any(
        isinstance(s, Gaussian)
        or (isinstance(s, Matern) and s.smoothness > 1)
        or (isinstance(s, Power) and s.exponent > 1.8)
        for s in continuous(variogram)
    )


def _overshoot(problem: Problem, probes: Array) -> float:
    """How far kriged residuals leave the samples' range, as a share of that range."""
    if not _is_smooth(problem.variogram):
        return 0.0
    values = residuals(problem.design(), problem.values[:, :1])
    plain = Trend(problem.xy, problem.encoded[:, :0], constant=problem.trend.constant)
    flat = replace(
        problem, trend=plain, encoded=problem.encoded[:, :0], values=values, seamless=False
    )
    kriged = System(flat).solve(probes, probes[:, :0]).means
    kriged = kriged[np.isfinite(kriged)]
    beyond = np.maximum(kriged - values.max(), values.min() - kriged).max(initial=0)
    return float(beyond / (np.ptp(values) or math.inf))
