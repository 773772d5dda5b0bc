"""Predicting each sample from the others, with no new system for each."""

import copy
from dataclasses import replace

import numpy as np

from geokrige.engine import threads
from geokrige.engine.compiler import Array
from geokrige.engine.dense import Inverse
from geokrige.engine.tree import curve_order, location_numbers
from geokrige.stats.kriging.problem import Problem, Solution
from geokrige.stats.kriging.system import System


def leave_one_out(system: System, rows: Array, groups: Array | None = None) -> Solution:
    """Predict some samples, each without anything measured at its location, or in its group.

    A whole profile or station is one location.
    """
    problem = system.problem
    places = location_numbers(problem.space.located(problem.xy)) if groups is None else groups
    if problem.ordinary:
        return _with_ordinary_trend(system, places).take(rows)
    if system.inverse is not None:
        return _closed_form(system, system.inverse, places).take(rows)
    apart = copy.copy(system)
    apart.search = system.search.labelled(places)
    skip = np.column_stack([places, places])
    order = curve_order(system.search.places[rows])
    out = Solution.empty(problem.values.shape[1], len(rows))
    pieces = [order[part] for part in threads.slices(len(rows), 4096)]
    parts = threads.run(
        lambda i: apart.solve(problem.xy[i], problem.encoded[i], skip=skip[i]),
        [rows[piece] for piece in pieces],
    )
    for piece, part in zip(pieces, parts, strict=True):
        out.put(piece, part)
    _remove_from_trend(out, problem, rows)
    return out


def _remove_from_trend(out: Solution, problem: Problem, rows: Array) -> None:
    """Take each sample out of the global trend too, which was estimated with it.

    Its leverage h on its own prediction is the trend's variance over the rest. Without it, the
    error and that rest both grow by 1 / (1 - h).
    """
    noise, values = problem.noise[rows], problem.values[rows].T
    rest = np.maximum(out.variance - out.trend_variance + noise, 1e-300)
    kept = 1 - np.minimum(out.trend_variance / rest, 0.9)
    out.means = values - (values - out.means) / kept
    out.variance = np.maximum(rest / kept - noise, 0)
    basis = np.linalg.qr(problem.design()[:, problem.trend.precisions == 0]).Q[rows]
    alone = np.einsum("ij,ij->i", basis, basis) > 1 - 1e-9  # such as the only sample of its class
    out.means[:, alone] = out.variance[alone] = np.nan


def _with_ordinary_trend(system: System, places: Array) -> Solution:
    """Krige the residuals and the trend's columns, then take each sample out of the regression."""
    problem, trend = system.problem, system.global_trend()
    bare = System(replace(problem.without_trend(), values=trend.columns))
    out = leave_one_out(bare, np.arange(len(problem.sites)), places)
    errors = trend.columns.T - out.means
    rest = 1 - np.einsum("ij,ji->i", trend.columns[:, 1:], trend.weights)
    rest[rest < 1e-9] = np.nan
    shift = np.einsum("ji,ji->i", errors[1:], trend.weights) * trend.columns[:, 0] / rest
    out.means = problem.values.T - errors[0] - shift
    out.variance += np.einsum("ji,ji->i", errors[1:], trend.covariance @ errors[1:]) / rest
    return out


def _closed_form(system: System, inverse: Inverse, places: Array) -> Solution:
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
    means = (problem.values - errors).T
    return Solution(means, np.maximum(variance - problem.noise, 0), np.zeros(len(variance)))
