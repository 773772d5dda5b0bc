"""What a predictor says of many targets: from a bare estimate to a whole distribution.

Each class can say more than the one before: `Estimate`, `Probabilities`, `Moments`, `Distribution`
and `Warped`. The class that a predictor returns decides which layers a map can have. Arrays are
(target,) and in the values' units, unless something else is stated.
"""

import copy
import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from geokrige.engine.compiler import Array
from geokrige.stats.distributions.transforms import Transform
from geokrige.warning_records import Incidents

# The CRPS is integrated over these scores. Each costs one quantile of every target.
_CRPS_SCORES = np.linspace(-6, 6, 241)
_CRPS_MASSES = np.exp(-(_CRPS_SCORES**2) / 2) / np.exp(-(_CRPS_SCORES**2) / 2).sum()


class Estimate:
    """A prediction alone."""

    def __init__(self, mean: Array) -> None:
        self.mean = mean
        #: Further layers that are particular to the method, by name.
        self.extras: dict[str, Array] = {}
        self.incidents: Incidents = Counter()

    def observed_with(self, noise: Array) -> "Estimate":
        """The estimate of a measurement that has this error variance."""
        return self

    def averaged(self, weights: Array) -> "Estimate":
        """The prediction alone of the means over blocks, as `block_averages` takes them."""
        return Estimate(block_averages(self.mean, weights))


def block_averages(node_values: Array, weights: Array) -> Array:
    """From (..., node) to (..., block), where each block's nodes in turn have these `weights`."""
    return node_values.reshape(*node_values.shape[:-1], -1, len(weights)) @ weights


class Probabilities(Estimate, ABC):
    """A prediction, with the chance of passing thresholds."""

    @abstractmethod
    def exceedance(self, threshold: float) -> Array:
        """The probability of a value above the threshold."""


class Moments(Probabilities):
    """Probabilities, with the variance of the prediction's error."""

    def __init__(self, mean: Array, variance: Array) -> None:
        super().__init__(mean)
        self.variance = variance

    def z_score(self, observed: Array) -> Array:
        """Each observation's error in standard deviations. Subclasses give its normal score."""
        return standardize(observed - self.mean, np.sqrt(self.variance))


class Distribution(Moments):
    """The whole distribution."""

    #: Whether it is symmetric, so that the median is the mean.
    is_symmetric = False

    @abstractmethod
    def quantile(self, probability: float) -> Array:
        """The value that is not exceeded with this probability."""

    def crps(self, observed: Array, floors: Array | float = -math.inf) -> Array:
        """The continuous ranked probability score of each observation y. Lower is better.

        It is twice the pinball loss of the quantiles q_p, averaged over p from 0 to 1:
        2 ∫ (y - q_p)(p - [y < q_p]) dp. The manual of the R package fabletools has that loss under
        `distribution_accuracy_measures`. Quantiles below `floors`, such as detection limits, count
        as at them.
        """
        total = np.zeros(len(observed))
        for probability, mass in zip(special.ndtr(_CRPS_SCORES), _CRPS_MASSES, strict=True):
            error = observed - np.maximum(self.quantile(probability), floors)
            total += 2 * mass * error * (probability - (error < 0))
        return total


class Warped(Distribution):
    """Values that are a rising function of a normal error, which is their Gaussian anamorphosis.

    That is all that blocks and realizations need.
    """

    @property
    @abstractmethod
    def spread(self) -> Array:
        """The normal error's standard deviation, on the transformed scale.

        At a point it includes the nugget.
        """

    @abstractmethod
    def at_scores(self, scores: Array | float) -> Array:
        """The values when the errors are so many standard deviations, as (..., target)."""

    @abstractmethod
    def block_means(self, weights: Array, correlation: Array) -> Callable[[Array | float], Array]:
        """The blocks' means (block,), as a function of each block's score.

        The targets are the nodes of one block after another, and `weights` is (node of a block,).
        A block's errors have its `correlation` with its score, and their other parts average out:
        see `block_distribution`.
        """

    def take(self, targets: slice) -> Self:
        """The distributions at some of the targets. A subclass takes its own arrays too."""
        part = copy.copy(self)
        part.mean = self.mean[targets]
        part.variance = self.variance[targets]
        part.extras = {name: layer[targets] for name, layer in self.extras.items()}
        return part

    def quantile(self, probability: float) -> Array:
        return self.at_scores(special.ndtri(probability))


def standardize(errors: Array, deviations: Array) -> Array:
    """Errors divided by their standard deviations; NaN where those are zero."""
    return np.divide(errors, deviations, out=np.full(errors.shape, np.nan), where=deviations > 0)


class Normal(Warped):
    """Normal on the transformed scale, where `centre` is its mean and `variance` its variance.

    The attributes `mean` and `variance` are those after the back-transform.
    """

    def __init__(self, centre: Array, variance: Array, transform: Transform) -> None:
        super().__init__(*transform.moments(centre, variance))
        self.centre = centre
        self.centre_variance = variance
        self.transform = transform
        self.is_symmetric = transform.name is None

    @cached_property
    def spread(self) -> Array:
        return np.sqrt(self.centre_variance)

    def take(self, targets: slice) -> Self:
        part = super().take(targets)
        part.centre = self.centre[targets]
        part.centre_variance = self.centre_variance[targets]
        part.spread = self.spread[targets]
        return part

    def at_scores(self, scores: Array | float) -> Array:
        return self.transform.inverse(self.centre + scores * self.spread)

    def block_means(self, weights: Array, correlation: Array) -> Callable[[Array | float], Array]:
        centres = self.centre.reshape(len(correlation), -1).T  # (node of a block, block)
        deviations = self.spread.reshape(len(correlation), -1).T
        residual_variances = (1 - correlation**2) * deviations**2

        def means_at(score: Array | float) -> Array:
            shifted_centres = centres + score * correlation * deviations
            node_means, _ = self.transform.moments(shifted_centres, residual_variances)
            return weights @ node_means

        return means_at

    def exceedance(self, threshold: float) -> Array:
        cut = self.transform.cut(threshold)
        excess = self.centre - cut
        # A sample that equals the threshold does not exceed it, whatever the rounding.
        rounding = (1e-10 * abs(cut) or 1e-14) if math.isfinite(cut) else 0
        if_certain = np.where(excess > rounding, np.inf, -np.inf)
        return special.ndtr(np.divide(excess, self.spread, out=if_certain, where=self.spread != 0))

    def crps(self, observed: Array, floors: Array | float = -math.inf) -> Array:
        """With no transform and no floors, σ (z (2 Φ(z) - 1) + 2 φ(z) - 1 / √π)."""
        if not self.is_symmetric or np.isfinite(floors).any():
            return super().crps(observed, floors)
        error = observed - self.centre
        z = np.clip(error / np.maximum(self.spread, 1e-150), -40, 40)  # σ is zero at a sample
        twice_density = np.exp(-(z**2) / 2) * math.sqrt(2 / math.pi)
        return error * special.erf(z / 2**0.5) + self.spread * (twice_density - math.pi**-0.5)

    def z_score(self, observed: Array) -> Array:
        is_in_domain = self.transform.accepts(observed)
        transformed = np.full(len(observed), np.nan)
        transformed[is_in_domain] = self.transform.forward(observed[is_in_domain])
        return standardize(transformed - self.centre, self.spread)

    def observed_with(self, noise: Array) -> "Normal":
        return Normal(self.centre, self.centre_variance + noise, self.transform)
