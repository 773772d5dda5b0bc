"""Kriging an underlying rate from counts: a spatial generalized linear model, with `stand_ins`.

A Gaussian field f gives the rate g(f), where g is the inverse of a link function. A sample with the
effort e then has the count y, which is

    Poisson with the mean e g(f),    or    binomial with e trials and the chance g(f).

So a small effort makes a stand-in with a large error variance, and counts for little. The tilted
distribution has no closed form, and its moments come from the trapezoidal rule.

Half a case is shared out among the samples, in proportion to their efforts. For a rate that is the
same everywhere, that is Jeffreys' prior. It hardly moves a survey with many cases, and gives one
with none a small rate and an upper limit.
"""

import math
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from geokrige.engine import threads
from geokrige.engine.compiler import Array
from geokrige.stats.distributions.warps import Warp
from geokrige.stats.fitting.fitter import FitSettings
from geokrige.stats.fitting.layout import Layout
from geokrige.stats.fitting.likelihood import FittingData
from geokrige.stats.fitting.stand_ins import Cavities, StandIns, Tilt
from geokrige.stats.kriging.trend import residuals

# The nodes, in standard deviations of the present guess of the tilted distribution. They reach
# farther than a normal one would need, since it is skewed where nothing was found.
_NODES = np.linspace(-7.2, 7.2, 33)
# The first pass finds where the distribution lies, and the second measures it.
_PASSES = 2
_SAMPLES_AT_ONCE = 2**12
# The sill is known far less well than that of values which are seen without sampling noise.
_SILL_DEVIATION = 1.0
_FEWEST_FOR_TREND = 5
# Samples that all have one rate do not show that the field is any flatter than this.
_LEAST_VARIANCE = 0.1


class Tallies(NamedTuple):
    """Counts with their efforts. Both are (sample,)."""

    counts: Array
    efforts: Array
    #: Whether the efforts are trials, so that the counts are binomial. Otherwise they are Poisson.
    are_trials: bool

    @property
    def raw_rate(self) -> float:
        """All the counts over all the efforts."""
        return float(self.counts.sum() / self.efforts.sum())

    @property
    def mean_rate(self) -> float:
        """The survey's rate, which is neither 0 nor, for trials, 1."""
        return float((self.counts.sum() + 0.5) / (self.efforts.sum() + self.are_trials))

    @property
    def may_show_trend(self) -> bool:
        """Whether enough samples have a case, and enough lack one, to say where cases lie."""
        may_be_higher = self.counts < self.efforts if self.are_trials else self.efforts > 0
        return bool(min(np.count_nonzero(self.counts), may_be_higher.sum()) >= _FEWEST_FOR_TREND)

    def take(self, rows: Array | slice) -> Self:
        return self._replace(counts=self.counts[rows], efforts=self.efforts[rows])

    def with_half_case(self) -> Self:
        shares = self.efforts / self.efforts.sum()
        efforts = self.efforts + shares if self.are_trials else self.efforts
        return self._replace(counts=self.counts + shares / 2, efforts=efforts)

    def smoothed_rates(self) -> tuple[Array, Array]:
        """Each sample's own rate, drawn a little towards the survey's, and its variance."""
        added_effort = 1.0 if self.are_trials else 0.5 / self.mean_rate
        efforts = self.efforts + added_effort
        rates = (self.counts + added_effort * self.mean_rate) / efforts
        return rates, rates * (1 - rates if self.are_trials else 1) / efforts

    def log_likelihoods(self, rates: Array) -> Array:
        """For rates (..., sample), but for a term that does not depend on them."""
        rates = np.clip(rates, 1e-300, 1 - 1e-16 if self.are_trials else math.inf)
        if self.are_trials:
            return self.counts * np.log(rates) + (self.efforts - self.counts) * np.log1p(-rates)
        return self.counts * np.log(rates) - self.efforts * rates

    def deviances(self, rates: Array) -> Array:
        """Twice what the log-likelihood falls short of that of each sample's own ratio."""
        best = self.log_likelihoods(self.counts / self.efforts)
        return 2 * np.maximum(best - self.log_likelihoods(rates), 0)

    def flat_deviances(self) -> Array:
        """The deviances of a map that has the raw rate everywhere."""
        return self.deviances(np.full(len(self.counts), self.raw_rate))

    def chances_up_to(self, counts: Array, rates: Array) -> Array:
        """The chance of at most so many (sample,), for rates (..., sample)."""
        possible = np.maximum(counts, 0)
        if self.are_trials:
            failures = self.efforts - possible
            chances = special.betaincc(possible + 1, np.maximum(failures, 1), rates)
            chances = np.where(failures > 0, chances, 1.0)
        else:
            chances = special.pdtr(possible, self.efforts * rates)
        return np.where(counts < 0, 0.0, chances)


class Tilted(NamedTuple):
    """Each cavity times its count's likelihood. All are (sample,)."""

    mean: Array
    variance: Array
    #: Of the count, given the other samples, but for a term that no model changes.
    log_chance: Array


def tilted_distribution(
    tallies: Tallies, link: Warp, cavities: Cavities, stand_in_values: Array, stand_in_noise: Array
) -> Tilted:
    """Integrate it about a first guess, which is the cavity combined with the present stand-in."""
    gain = cavities.variance / (cavities.variance + stand_in_noise)
    mean = cavities.mean + gain * (stand_in_values - cavities.mean)
    variance = gain * stand_in_noise
    for _ in range(_PASSES):
        levels = mean + np.sqrt(variance) * _NODES[:, None]  # (node, sample)
        log_masses = tallies.log_likelihoods(link.inverse(levels))
        log_masses -= (levels - cavities.mean) ** 2 / (2 * cavities.variance)
        log_masses += np.log(variance / cavities.variance) / 2
        highest = log_masses.max(axis=0)
        masses = np.exp(log_masses - highest)
        total = masses.sum(axis=0)
        mean = np.sum(masses * levels, axis=0) / total
        # A distribution that is narrower than the nodes' spacing is closed in on by steps.
        variance = np.maximum(np.sum(masses * (levels - mean) ** 2, axis=0) / total, variance / 16)
    return Tilted(mean, variance, highest + np.log(total))


class CountNoise(StandIns):
    """A survey in which every sample is a stand-in for a count. `link` takes rates to the field.

    Only the coordinates and the design of `survey` are used. The first stand-ins are the samples'
    own rates, with error variances by the delta method. `expected_variance` is the field's, before
    the counts are seen; by default it is that of those first stand-ins.
    """

    warm_up_refits = 5

    def __init__(
        self,
        survey: FittingData,
        tallies: Tallies,
        link: Warp,
        layout: Layout,
        expected_variance: float | None = None,
    ) -> None:
        rates, variances = tallies.smoothed_rates()
        levels = link.forward(rates)
        step = 1e-3  # of the field
        slopes = (link.inverse(levels + step) - link.inverse(levels - step)) / (2 * step)
        first = survey._replace(values=levels, noise=variances / slopes**2)
        super().__init__(first, np.arange(len(levels)), layout)
        self._measurement_noise = np.zeros(len(levels))
        self._tallies = tallies.with_half_case()
        self._link = link
        self._expected_variance = expected_variance or max(float(levels.var()), _LEAST_VARIANCE)
        self.variance = self.total_variance = self._expected_variance

    def settings(self, settings: FitSettings) -> FitSettings:
        """With single trials, a nugget cannot be told from the sampling noise, so there is none."""
        tallies = self._tallies
        if tallies.are_trials and tallies.efforts.max() < 2:
            settings = replace(settings, fixed={**(settings.fixed or {}), "nugget": 0})
        return replace(
            settings, variance=self.variance, usual_noise=0.0, sill_deviation=_SILL_DEVIATION
        )

    def _tilt(self, cavities: Cavities) -> Tilt:
        def moments(part: slice) -> Array:
            some = Cavities(cavities.mean[part], cavities.variance[part])
            stand_ins = self.survey.values[part], self.survey.noise[part]
            tilted = tilted_distribution(self._tallies.take(part), self._link, some, *stand_ins)
            return np.array([tilted.mean, tilted.variance])

        parts = threads.slices(len(cavities.mean), _SAMPLES_AT_ONCE)
        means, variances = np.hstack(list(map(moments, parts)))
        return Tilt(means - cavities.mean, 1 - variances / cavities.variance)

    def _update_variances(self, cavities: Cavities, tilt: Tilt) -> None:
        means = cavities.mean + tilt.shift
        uncertainty = np.mean(cavities.variance * np.maximum(1 - tilt.variance_reduction, 0))
        about_trend = np.mean(residuals(self.survey.design, means) ** 2) + uncertainty
        # Weak counts hand back whatever variance they were given, so alone it could drift anywhere.
        self.variance = math.sqrt(about_trend * self._expected_variance)
        self.total_variance = float(means.var() + uncertainty)
