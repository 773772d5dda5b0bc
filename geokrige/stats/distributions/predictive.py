"""Predictive distributions, one for each of many targets."""

import math
from collections import Counter
from functools import cached_property

import numpy as np
from scipy import special

from geokrige.engine.compiler import Array
from geokrige.stats.distributions.transforms import Transform


class Distribution:
    """A prediction alone, and the base of richer ones. What it cannot give is None."""

    def __init__(self, mean: Array, variance: Array | None = None) -> None:
        self.mean, self.variance = mean, variance
        #: Further layers of the method's own.
        self.extras: dict[str, Array] = {}
        #: Messages with a "{count}" in them, and how many targets each concerns.
        self.notes: Counter[str] = Counter()

    def median(self) -> Array | None:
        """The median, where it differs from the mean."""
        return None

    def quantile(self, probability: float) -> Array | None:
        return None

    def exceedance(self, threshold: float) -> Array | None:
        """The probability of a value above the threshold."""
        return None

    def crps(self, observed: Array) -> Array | None:
        """The continuous ranked probability score of each observation."""
        return None

    def z_score(self, observed: Array) -> Array | None:
        """Each observation's error in standard deviations, on the scale where it is normal."""
        if self.variance is None:
            return None
        return standardized(observed - self.mean, np.sqrt(self.variance))

    def observed_with(self, noise: Array) -> "Distribution":
        """The distribution of a measurement that has this error variance."""
        return self


def standardized(errors: Array, spread: Array) -> Array:
    """Errors divided by their spread; NaN where that is zero."""
    return np.divide(errors, spread, out=np.full(errors.shape, np.nan), where=spread > 0)


class Normal(Distribution):
    """Normal on the transformed scale, with the given centre and variance there."""

    def __init__(self, centre: Array, variance: Array, transform: Transform) -> None:
        super().__init__(*transform.moments(centre, variance))
        self.centre, self.centre_variance, self.transform = centre, variance, transform

    @cached_property
    def spread(self) -> Array:
        return np.sqrt(self.centre_variance)

    def median(self) -> Array | None:
        return self.transform.inverse(self.centre) if self.transform.name else None

    def quantile(self, probability: float) -> Array:
        return self.transform.inverse(self.centre + special.ndtri(probability) * self.spread)

    def exceedance(self, threshold: float) -> Array:
        cut = self.transform.cut(threshold)
        # A sample that equals the threshold does not exceed it, whatever the rounding.
        margin = (1e-10 * abs(cut) or 1e-14) if math.isfinite(cut) else 0
        above = self.centre - cut
        certain = np.where(above > margin, np.inf, -np.inf)
        return special.ndtr(np.divide(above, self.spread, out=certain, where=self.spread != 0))

    def crps(self, observed: Array) -> Array:
        if self.transform.name is None:
            error = observed - self.centre
            z = np.clip(error / np.maximum(self.spread, 1e-150), -40, 40)
            density = np.exp(-(z**2) / 2) * math.sqrt(2 / math.pi)
            return error * special.erf(z / 2**0.5) + self.spread * (density - math.pi**-0.5)
        # Twice the quantile loss, integrated over the probabilities.
        levels = np.linspace(-6, 6, 241)
        weights = np.exp(-(levels**2) / 2)
        total = np.zeros(len(observed))
        for probability, weight in zip(special.ndtr(levels), weights / weights.sum(), strict=True):
            error = observed - self.quantile(probability)
            total += 2 * weight * error * (probability - (error < 0))
        return total

    def z_score(self, observed: Array) -> Array:
        valid = self.transform.accepts(observed)
        transformed = np.full(len(observed), np.nan)
        transformed[valid] = self.transform.forward(observed[valid])
        return standardized(transformed - self.centre, self.spread)

    def observed_with(self, noise: Array) -> "Normal":
        return Normal(self.centre, self.centre_variance + noise, self.transform)
