"""Maximizing a likelihood, times a prior, by Fisher scoring.

Derivatives are differences between covariances that are evaluated together, so a new parameter or
geometry needs nothing here.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

import numpy as np

from geokrige.engine.compiler import Array
from geokrige.engine.covariance import Covariance
from geokrige.stats.fitting.likelihood import Likelihood

_DELTA = 1e-5


class Parameters(Protocol):
    """Numbers within bounds that stand for a covariance."""

    low: Array
    high: Array
    scaling: list[int]  # the numbers that, raised together, multiply the covariance, if any do

    def covariance(self, theta: Array) -> Covariance: ...


#: Maps rows of the optimizer's numbers to rows of terms whose squares are added to the deviance.
Prior = Callable[[Array], Array]


class Point(NamedTuple):
    """The optimizer's numbers, with the likelihood and the prior there."""

    theta: Array
    deviance: float
    z: Array
    log_variance: Array
    penalties: Array

    @property
    def value(self) -> float:
        """What is minimized: the deviance and the prior's penalty."""
        return self.deviance + float(self.penalties @ self.penalties)


class Objective(NamedTuple):
    """A likelihood and a prior, as functions of the optimizer's numbers."""

    likelihood: Likelihood
    template: Parameters
    prior: Prior

    def at(self, theta: Array) -> Point:
        """Evaluate at one point."""
        deviance, z, log_variance = self.likelihood([self.template.covariance(theta)])
        return Point(theta, float(deviance[0]), z[0], log_variance[0], self.prior(theta[None])[0])

    def best_start(self, starts: Iterable[Array]) -> Array:
        """The likeliest of some guesses, each with its variances scaled to suit the data."""
        thetas, template = np.array(list(starts)), self.template
        deviance, z, _ = self.likelihood([template.covariance(theta) for theta in thetas])
        if template.scaling:
            squares = np.where(np.isfinite(deviance), np.maximum((z**2).mean(axis=1), 1e-12), 1)
            deviance += z.shape[1] * (np.log(squares) + 1 - squares)
            thetas[:, template.scaling] += np.log(squares)[:, None]
        thetas = np.clip(thetas, template.low, template.high)
        return thetas[np.argmin(deviance + (self.prior(thetas) ** 2).sum(axis=1))]

    def maximize(
        self, here: Point, *, tolerance: float, steps: int, needed: float = math.inf
    ) -> Point:
        """Climb within a trust region, until a step gains less deviance than `tolerance`.

        It gives up once the steps left, if as good as the last, would not bring the value down to
        `needed`.
        """
        low, high, radius = self.template.low, self.template.high, 1.0
        for left in reversed(range(steps if len(here.theta) and math.isfinite(here.value) else 0)):
            gradient, information = self.slopes(here)
            if not np.isfinite(gradient).all():
                break
            theta, gain = here.theta, 0.0
            while radius > 1e-4 and gain <= 0:
                box = np.maximum(low - theta, -radius), np.minimum(high - theta, radius)
                step = _step(gradient, information, *box)
                promised = -(gradient @ step + step @ information @ step / 2)
                if promised < tolerance / 10:
                    break
                trial = self.at(np.clip(theta + step, low, high))
                gain = here.value - trial.value
                if gain < promised / 4:
                    radius = abs(step).max() / 3
                elif gain > promised / 2:
                    radius = min(2 * radius, 2.0)
            if gain <= 0:
                break
            here = trial
            if promised < tolerance or here.value - left * max(gain, promised) > needed:
                break
        return here

    def slopes(self, here: Point) -> tuple[Array, Array]:
        """The value's gradient, and Fisher's information.

        Each term is a normal density, so the slopes of its mean and log variance give both. That
        takes several times fewer evaluations than quasi-Newton.
        """
        likelihood, template = self.likelihood, self.template
        deltas = np.where(here.theta + _DELTA > template.high, -_DELTA, _DELTA)[:, None]
        moved = here.theta + deltas * np.eye(len(deltas))
        # Multiplying the covariance moves no mean and every log variance alike, so the slopes of
        # one of the variances follow from those of the others.
        scaling = template.scaling if likelihood.noiseless else []
        tried = [i for i in range(len(moved)) if i not in scaling[-1:]]
        gradient = np.zeros(len(moved))
        shift, spread = np.zeros((2, len(moved), likelihood.terms))
        if tried:
            there = likelihood([template.covariance(moved[i]) for i in tried])
            change, spread[tried] = there.z - here.z, there.log_variance - here.log_variance
            shift[tried] = (change + here.z * spread[tried] / 2) / deltas[tried]
            spread /= deltas
            gradient[tried] = (there.deviance - here.deviance) / deltas[tried, 0]
        if not np.isfinite(gradient).all():
            return gradient, np.eye(len(moved))
        for last in scaling[-1:]:
            gradient[last] = likelihood.freedom - here.z @ here.z - gradient[scaling].sum()
            shift[last], spread[last] = -shift[scaling].sum(axis=0), 1 - spread[scaling].sum(axis=0)
        pulls = (self.prior(moved) - here.penalties) / deltas
        information = 2 * (shift @ shift.T + pulls @ pulls.T) + spread @ spread.T
        information += np.diag(1e-9 * information.diagonal() + 1e-9)
        return gradient + 2 * pulls @ here.penalties, information


def _step(gradient: Array, information: Array, low: Array, high: Array) -> Array:
    """The best step within a box, by the quadratic model."""
    step = np.linalg.solve(information, -gradient)
    if ((low <= step) & (step <= high)).all():
        return step
    from scipy.optimize import lsq_linear

    root = np.linalg.cholesky(information)
    return lsq_linear(root.T, -np.linalg.solve(root, gradient), (low, high), method="bvls").x
