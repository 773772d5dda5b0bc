"""The stand-ins of counts, against numerical integration and SciPy's distributions."""

import numpy as np
import pytest
from scipy import integrate, stats

from geokrige.stats.distributions import warps
from geokrige.stats.fitting.count_noise import CountNoise, Tallies
from geokrige.stats.fitting.likelihood import FittingData
from geokrige.stats.fitting.stand_ins import Cavities

COUNTS = np.array([0.0, 0, 1, 7, 5000])
EFFORTS = np.array([1.0, 400, 2, 9, 20_000])


@pytest.mark.parametrize(
    ("link", "are_trials"),
    [
        (warps.log_link(0.25, 1), False),
        (warps.root_link(0.25, 1), False),
        (warps.logit_link(), True),
        (warps.ramp_link(), True),
    ],
)
@pytest.mark.parametrize(("mean", "variance"), [(0.5, 0.3), (-3, 9)])
def test_the_tilted_moments_are_those_of_the_integral(link, are_trials, mean, variance):
    coords = np.random.default_rng(0).uniform(size=(5, 2))
    survey = FittingData(coords, np.ones((5, 1)), COUNTS, np.zeros(5))
    tallies = Tallies(COUNTS, EFFORTS, are_trials)
    stand_ins = CountNoise(survey, tallies, link, survey.layout())
    cavities = Cavities(np.full(5, mean), np.full(5, variance))
    stand_ins._match_moments(cavities, stand_ins._tilt(cavities))  # each step starts from the last
    tilt = stand_ins._tilt(cavities)

    levels = np.linspace(-24, 12, 72_001)[:, None]
    counts, efforts, _ = tallies.with_half_case()
    rates = link.inverse(levels)
    log_density = counts * np.log(rates) - (levels - mean) ** 2 / (2 * variance)
    log_density += (efforts - counts) * np.log1p(-rates) if are_trials else -efforts * rates
    density = np.exp(log_density - log_density.max(axis=0))
    density /= integrate.simpson(density, axis=0)
    exact_mean = integrate.simpson(density * levels, axis=0)
    exact_variance = integrate.simpson(density * (levels - exact_mean) ** 2, axis=0)
    assert abs(mean + tilt.shift - exact_mean).max() < 0.01
    assert variance * (1 - tilt.variance_reduction) == pytest.approx(exact_variance, rel=0.02)


def test_the_chances_of_counts_are_scipys():
    rates = np.array([[0.001], [0.25], [0.9]])
    for counts in COUNTS - 1, COUNTS, EFFORTS:
        poisson = Tallies(COUNTS, EFFORTS, False).chances_up_to(counts, rates)
        binomial = Tallies(COUNTS, EFFORTS, True).chances_up_to(counts, rates)
        assert poisson == pytest.approx(stats.poisson.cdf(counts, EFFORTS * rates))
        assert binomial == pytest.approx(stats.binom.cdf(counts, EFFORTS, rates))
