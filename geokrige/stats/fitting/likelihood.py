"""Fitting a variogram by maximum likelihood or REML, with the trend estimated jointly."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

import numpy as np

from geokrige.engine import vecchia
from geokrige.engine.compiler import Array
from geokrige.engine.covariance import Covariance, sites
from geokrige.engine.dense import Factor
from geokrige.engine.tree import spread_order
from geokrige.stats.variogram.free_parameters import Template

#: The likelihood is exact up to this many samples, and Vecchia's approximation above.
EXACT_UP_TO = 500
_NEIGHBORS = 30


class Survey(NamedTuple):
    """What a variogram is fitted to."""

    xy: Array
    design: Array
    values: Array
    noise: Array

    def rows(self, rows: Array) -> "Survey":
        return Survey(*(part[rows] for part in self))


class Evaluation(NamedTuple):
    """The likelihood as a product: each sample given earlier ones."""

    deviance: float  # -2 log likelihood, for values divided by their standard deviation
    z: Array
    log_variance: Array


class Likelihood:
    """A survey's Gaussian likelihood.

    Past `most` samples it keeps that many of Vecchia's terms: the coarsest quarter, which tell of
    long ranges, and a seeded draw from the rest. Each is still conditioned on its nearest
    predecessors among all the samples.
    """

    def __init__(
        self,
        survey: Survey,
        variance: float,
        *,
        restricted: bool,
        most: int,
        variable: Array | None = None,
    ) -> None:
        self._variance, self._restricted = variance, restricted
        self._table = None
        size, order = len(survey.xy), spread_order(survey.xy)
        if size > EXACT_UP_TO:
            terms = None
            if size > most:
                drawn = np.random.default_rng(0).choice(size - most // 4, most - most // 4, False)
                terms = np.concatenate([np.arange(most // 4), most // 4 + np.sort(drawn)])
            table = vecchia.conditioning(survey.xy, order, _NEIGHBORS, terms)
            order = np.unique(table[table >= 0])
            self._table = np.where(table < 0, -1, np.searchsorted(order, table)).astype(np.int32)
        survey = survey.rows(order)
        self._sites, self._noise = (
            sites(survey.xy, 0.0 if variable is None else variable[order]),
            survey.noise,
        )
        self._columns = np.column_stack([survey.values, survey.design])
        self.terms = min(size, most) if size > EXACT_UP_TO else size

    def __call__(self, covariance: Covariance) -> Evaluation:
        floor = 1e-12 * self._variance
        factor: Factor | vecchia.SparseInverse
        try:
            if self._table is None:
                factor = Factor(covariance, self._sites, self._noise + floor)
            else:
                factor = vecchia.SparseInverse(
                    covariance, self._sites, self._noise, self._table, floor
                )
        except np.linalg.LinAlgError:
            return Evaluation(math.inf, np.ones(self.terms), np.zeros(self.terms))
        white = factor.whiten(self._columns)
        z, design = white[:, 0], white[:, 1:] * math.sqrt(self._variance)
        log_variance = np.log(factor.variances / self._variance)
        deviance = log_variance.sum()
        if not np.isfinite(white).all():
            return Evaluation(math.inf, np.ones(self.terms), np.zeros(self.terms))
        if design.shape[1]:
            coefficients, _, rank, singular = np.linalg.lstsq(design, z, rcond=1e-10)
            z = z - design @ coefficients
            deviance += 2 * np.log(singular[:rank]).sum() * self._restricted
        return Evaluation(float(deviance + z @ z), z, log_variance)


class Parameters(Protocol):
    """Numbers within bounds that stand for a covariance."""

    low: Array
    high: Array

    def covariance(self, theta: Array) -> Covariance: ...


#: Maps the optimizer's numbers to terms whose squares are added to the deviance.
Prior = Callable[[Array], Array]


def best_start(
    likelihood: Likelihood, template: Template, starts: Iterable[Array], prior: Prior
) -> Array:
    """The likeliest of some guesses, each with its variances scaled to suit the data."""
    sizes = template.where("partial_sill", "slope")
    scalable = len(sizes) > len(template.families) and not template.sill

    def scored(theta: Array) -> tuple[float, Array]:
        deviance, z, _ = likelihood(template.covariance(theta))
        if scalable and math.isfinite(deviance):
            square = max(float(z @ z) / len(z), 1e-12)
            deviance += len(z) * (math.log(square) + 1 - square)
            theta = theta.copy()
            theta[sizes] += math.log(square)
        theta = np.clip(theta, template.low, template.high)
        return deviance + float(np.sum(prior(theta) ** 2)), theta

    return min(map(scored, starts), key=lambda pair: pair[0])[1]


def maximize(
    likelihood: Likelihood,
    template: Parameters,
    theta: Array,
    prior: Prior,
    *,
    tolerance: float = 1e-6,
    steps: int = 60,
) -> tuple[Array, float, float]:
    """Fisher scoring within a trust region, until a step gains less deviance than `tolerance`.

    Each term is a normal density, so differences of its mean and log variance give the gradient
    and the information together. That takes several times fewer evaluations than quasi-Newton.
    Returns the optimizer's numbers, the deviance and the prior's penalty.
    """
    from scipy.optimize import lsq_linear

    def evaluate(theta: Array) -> tuple[float, Evaluation, Array]:
        evaluation, penalties = likelihood(template.covariance(theta)), prior(theta)
        return evaluation.deviance + float(penalties @ penalties), evaluation, penalties

    (value, here, penalties), radius = evaluate(theta), 1.0
    for _ in range(steps if len(theta) and math.isfinite(value) else 0):
        gradient, slopes = np.empty(len(theta)), []
        for i, unit in enumerate(np.eye(len(theta))):
            delta = -1e-5 if theta[i] + 1e-5 > template.high[i] else 1e-5
            moved, there, other = evaluate(theta + delta * unit)
            gradient[i] = (moved - value) / delta
            spread = there.log_variance - here.log_variance
            shift = there.z - here.z + here.z * spread / 2
            slopes.append(
                np.concatenate([2**0.5 * shift, spread, 2**0.5 * (other - penalties)]) / delta
            )
        if not np.isfinite(gradient).all():
            break
        information = np.inner(slopes, slopes)
        information += np.diag(1e-9 * np.diag(information) + 1e-9)
        root = np.linalg.cholesky(information)
        gain = 0.0
        while radius > 1e-4 and gain <= 0:
            box = (
                np.maximum(template.low - theta, -radius),
                np.minimum(template.high - theta, radius),
            )
            step = lsq_linear(root.T, -np.linalg.solve(root, gradient), box, method="bvls").x
            promised = -(gradient @ step + step @ information @ step / 2)
            if promised < tolerance / 10:
                break
            ahead = np.clip(theta + step, template.low, template.high)
            trial = evaluate(ahead)
            gain = value - trial[0]
            if gain < promised / 4:
                radius = abs(step).max() / 3
            elif gain > promised / 2:
                radius = min(2 * radius, 2.0)
        if gain > 0:
            theta, (value, here, penalties) = ahead, trial
        if gain <= 0 or promised < tolerance:
            break
    return theta, here.deviance, float(penalties @ penalties)
