"""What else a kriging system gives: weights, leave-one-out predictions and error covariances."""

import copy
import math
from dataclasses import replace

import numpy as np

from geokrige.engine import threads
from geokrige.engine.compiler import Array
from geokrige.engine.covariance import POINT, matrix, sites, without_nugget
from geokrige.engine.dense import Inverse
from geokrige.stats.system import FALLBACK, ROUNDING, Problem, Solution, System
from geokrige.stats.trend import Trend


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
        small = problem.rows(rows, values=np.eye(len(rows)), neighborhood=None, seamless=False)
        small = small if is_local else _without_trend(small)
        out[rows] = System(small).solve(xy, encoded[:, : None if is_local else 0]).means[:, 0]
        if system.far_field is not None and (share := system.far_field[0].share(xy)[0]):
            right = matrix(system.covariance, problem.sites, sites(xy))
            whole = system.far_field[0].solve(right, ROUNDING * system.sill)
            out = out if whole is None else out + share * (whole[:, 0] - out)
    return out + (design - out @ problem.design()) @ trend.weights


def _without_trend(problem: Problem) -> Problem:
    """The simple kriging that a global trend's residuals get; ordinary, if there is no sill."""
    none = problem.encoded[:, :0]
    trend = Trend(problem.xy, none, constant=math.isinf(problem.variogram.sill))
    return replace(problem, trend=trend, encoded=none, ordinary=False, seamless=False)


def location_numbers(xy: Array) -> Array:
    """Number the locations, so that samples at the same place share a number."""
    return np.unique(xy[:, 0] + 1j * xy[:, 1], return_inverse=True)[1]


def leave_one_out(system: System, targets: int) -> Solution:
    """Predict the first samples, each without anything that was measured at its location."""
    problem = system.problem
    if problem.ordinary:
        return _with_ordinary_trend(system, targets)
    places = location_numbers(problem.xy)
    if system.inverse is not None:
        return _closed_form(system, system.inverse, places, targets)
    apart = copy.copy(system)
    apart.search = system.search.labelled(places)
    skip = np.column_stack([places, places])
    order = system.search.order[system.search.order < targets]
    out = Solution.empty(problem.values.shape[1], targets)
    pieces = [order[part] for part in threads.slices(targets, 4096)]
    parts = threads.run(
        lambda i: apart.solve(problem.xy[i], problem.encoded[i], skip=skip[i]), pieces
    )
    for rows, part in zip(pieces, parts, strict=True):
        out.put(rows, part)
    _remove_from_trend(out, problem, targets)
    return out


def _remove_from_trend(out: Solution, problem: Problem, targets: int) -> None:
    """Take each sample out of the global trend too, which was estimated with it.

    Its leverage h on its own prediction is the trend's variance over the rest. Without it, the
    error and that rest both grow by 1 / (1 - h).
    """
    noise, values = problem.noise[:targets], problem.values[:targets].T
    rest = np.maximum(out.variance - out.trend_variance + noise, 1e-300)
    kept = 1 - np.minimum(out.trend_variance / rest, 0.9)
    out.means = values - (values - out.means) / kept
    out.variance = np.maximum(rest / kept - noise, 0)
    basis = np.linalg.qr(problem.design()).Q[:targets]
    alone = np.einsum("ij,ij->i", basis, basis) > 1 - 1e-9  # such as the only sample of its class
    out.means[:, alone] = out.variance[alone] = np.nan


def _with_ordinary_trend(system: System, targets: int) -> Solution:
    """Krige the residuals and the trend's columns, then take each sample out of the regression."""
    problem, trend = system.problem, system.global_trend()
    out = leave_one_out(System(replace(_without_trend(problem), values=trend.columns)), targets)
    errors = trend.columns.T - out.means
    rest = 1 - np.einsum("ij,ji->i", trend.columns[:, 1:], trend.weights)
    rest[rest < 1e-9] = np.nan
    shift = np.einsum("ji,ji->i", errors[1:], trend.weights) * trend.columns[:, 0] / rest
    out.means = problem.values.T - errors[0] - shift
    out.variance += np.einsum("ji,ji->i", errors[1:], trend.covariance @ errors[1:]) / rest
    return out


def _closed_form(system: System, inverse: Inverse, places: Array, targets: int) -> Solution:
    """With P the samples' block of the inverse kriging matrix, a held-out set S has errors
    P[S, S]⁻¹ (P z)[S], whose covariance is P[S, S]⁻¹."""
    problem, trend = system.problem, system.global_trend()
    columns = problem.values.shape[1]
    solved = inverse.transposed(system.white)
    dual, design = solved[:, :columns], solved[:, columns:]
    adjustment = design @ trend.covariance
    diagonal = inverse.precision_diagonal()
    precision = diagonal - np.einsum("ij,ij->i", adjustment, design)
    precision[precision < 1e-9 * diagonal] = np.nan  # such as the only sample of its class
    errors, variance = dual / precision[:, None], 1 / precision
    for place in np.flatnonzero(np.bincount(places) > 1):
        rows = np.flatnonzero(places == place)
        block = inverse.precision(rows) - adjustment[rows] @ design[rows].T
        scaled = block / np.sqrt(np.outer(diagonal[rows], diagonal[rows]))
        sound = np.linalg.eigvalsh(scaled)[0] > 1e-11
        covariance = np.linalg.inv(block) if sound else block * np.nan
        errors[rows], variance[rows] = covariance @ dual[rows], np.diag(covariance)
    means = (problem.values - errors)[:targets].T
    return Solution(means, np.maximum(variance - problem.noise, 0)[:targets], np.zeros(targets))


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
