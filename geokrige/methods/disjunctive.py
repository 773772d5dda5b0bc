"""Gaussian disjunctive kriging.

The values are a rising function of their normal scores Y, which is called the anamorphosis. It is
expanded in normalized Hermite polynomials::

    Z = φ₀ + Σ φₖ Hₖ(Y)

If pairs of scores are jointly normal with the correlation ρ, the factors Hₖ(Y) are uncorrelated
with each other, and that of degree k has the covariance ρᵏ. So each is predicted apart, by simple
kriging, as Hₖ* with the variance σₖ². Then, with Φ and g the normal distribution and density::

    prediction = φ₀ + Σ φₖ Hₖ*
    variance   = Σ φₖ² σₖ²
    P(Y > y)   = 1 − Φ(y) + Σ g(y) Hₖ₋₁(y) Hₖ* / √k

Source: Ortiz, Oz and Deutsch, "A Step by Step Guide to Bi-Gaussian Disjunctive Kriging".
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from scipy import special

from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.methods.shared.kriged_functions import KrigedFunctions, correct_order_relations
from geokrige.methods.shared.kriging_predictor import (
    KrigingPredictor,
    kriging_from_record,
    kriging_problem,
)
from geokrige.methods.shared.variogram_options import FEWEST_TO_KRIGE, HasVariogram, is_unbounded
from geokrige.model.shared_options import HasNeighbors
from geokrige.options.of_methods import DisjunctiveKrigingOptions
from geokrige.predict.predictor import Predictor
from geokrige.stats.distributions.hermite import hermite, hermite_means, hermite_tails
from geokrige.stats.distributions.predictive import Moments
from geokrige.stats.distributions.transforms import NormalScore, Transform
from geokrige.stats.fitting.fitter import FitSettings
from geokrige.stats.kriging.neighborhood import Neighbors
from geokrige.stats.records import Record
from geokrige.stats.variogram.empirical import EmpiricalVariogram
from geokrige.survey.samples import Samples

# Exceedances are put in order at these normal scores, so that they agree whichever are asked for.
_CUTOFFS = np.linspace(-4, 4, 81)
# The anamorphosis is integrated over these normal scores. They must be close enough to follow its
# kinks, and reach as far as a polynomial of high degree outweighs the density.
_QUADRATURE_SCORES = np.linspace(-9, 9, 7201)
# Normal scores that are closer than this differ only by rounding.
_SCORE_TOLERANCE = 1e-9
# High powers of a correlation reach only the nearest samples. So in a large survey, the factors
# above some degree save time with a small neighbourhood, unless the user has chosen one.
_HIGHEST_WIDE_DEGREE = 3
_LARGE_SURVEY = 500
_HIGH_DEGREE_NEIGHBORS = 32


class Anamorphosis(NamedTuple):
    """The values as a Hermite series in their normal scores. All is in the data's units."""

    transform: NormalScore
    mean: float  # φ₀
    coefficients: Array  # (factor): φₖ from degree 1
    truncated_variance: float  # that of the terms past the last, which no sample informs
    lower_limit: float  # zero if no sample is negative, since a truncated series can be


def _expand_anamorphosis(transform: NormalScore, samples: Samples, terms: int) -> Anamorphosis:
    """Integrate φₖ = E[Z Hₖ(Y)] over the standard normal Y."""
    density = np.exp(-(_QUADRATURE_SCORES**2) / 2)
    weights = density / density.sum()
    values = transform.inverse(_QUADRATURE_SCORES)
    by_degree = hermite(_QUADRATURE_SCORES, terms) @ (weights * values)
    mean = by_degree[0]
    coefficients = by_degree[1:]
    variance = weights @ (values - mean) ** 2
    return Anamorphosis(
        transform=transform,
        mean=mean,
        coefficients=coefficients,
        truncated_variance=max(variance - coefficients @ coefficients, 0),
        lower_limit=0.0 if samples.values.min() >= 0 else -math.inf,
    )


def _sample_factors(transform: NormalScore, values: Array, terms: int) -> Array:
    """The Hermite polynomials of the samples' normal scores, from degree 1, as (factor, sample).

    Tied values share a span of scores, and take each polynomial's mean over it.
    """
    factors = hermite(transform.forward(values), terms)[1:]
    lowest, highest = transform.spans(values)
    is_tied = highest > lowest + _SCORE_TOLERANCE
    factors[:, is_tied] = hermite_means(lowest[is_tied], highest[is_tied], terms)
    return factors


class HermiteExpansion(Moments):
    """The prediction, its variance and exceedances, from the kriged factors.

    `factors` and their kriging `variances` are (factor, target).
    """

    def __init__(self, anamorphosis: Anamorphosis, factors: Array, variances: Array) -> None:
        self._transform = anamorphosis.transform
        self._factors = factors
        # A truncated series misses a sample's own value. So there the value is taken from the
        # first factor, which is the normal score itself.
        self._scores = factors[0]
        self._is_at_sample = variances[0] == 0

        coefficients = anamorphosis.coefficients
        series_mean = anamorphosis.mean + coefficients @ factors
        series_variance = coefficients**2 @ variances + anamorphosis.truncated_variance
        mean = np.where(self._is_at_sample, self._transform.inverse(self._scores), series_mean)
        variance = np.where(self._is_at_sample, 0, series_variance)
        super().__init__(np.maximum(mean, anamorphosis.lower_limit), variance)

    @cached_property
    def _exceedances(self) -> Array:
        """The probability of a score above each of `_CUTOFFS`, as (cutoff, target)."""
        coefficients = hermite_tails(_CUTOFFS, len(self._factors)).T  # (cutoff, factor)
        unconditional = special.ndtr(-_CUTOFFS)[:, None]
        return correct_order_relations(unconditional + coefficients @ self._factors)

    def exceedance(self, threshold: float) -> Array:
        cutoff = self._transform.cut(threshold)
        position = float(np.interp(cutoff, _CUTOFFS, np.arange(len(_CUTOFFS))))
        previous = min(int(position), len(_CUTOFFS) - 2)
        at_previous = self._exceedances[previous]
        at_next = self._exceedances[previous + 1]
        interpolated = at_previous + (position - previous) * (at_next - at_previous)
        interpolated = np.clip(interpolated, at_next, at_previous)  # against rounding

        is_certain = self._is_at_sample | math.isinf(cutoff)
        return np.where(is_certain, self._scores > cutoff + _SCORE_TOLERANCE, interpolated)


class DisjunctivePredictor(KrigedFunctions):
    """Simple kriging of each factor. `krigings` are in order of degree, from 1."""

    transform: NormalScore

    def __init__(
        self, samples: Samples, transform: NormalScore, krigings: list[KrigingPredictor]
    ) -> None:
        self.transform = transform
        self.krigings = krigings
        self.variogram = krigings[0].variogram
        self._anamorphosis = _expand_anamorphosis(transform, samples, terms=len(krigings))

    def combine(self, means: Array, variances: Array) -> Moments:
        return HermiteExpansion(self._anamorphosis, means, variances)

    def empirical(
        self, *, along: bool = False, stand_ins: bool = False
    ) -> EmpiricalVariogram | None:
        return self.krigings[0].empirical(along=along, stand_ins=stand_ins)

    def to_record(self) -> Record:
        return super().to_record() | {"transform": self.transform.to_record()}


@dataclass(frozen=True, kw_only=True, repr=False)
class DisjunctiveKriging(DisjunctiveKrigingOptions, HasVariogram, HasNeighbors):
    """Disjunctive kriging: the chance of exceeding any threshold, from one variogram.

    It kriges a Hermite expansion of the values, which assumes only that pairs of their normal
    scores are jointly normal. The mean is taken to be the samples'. Its maps have the layers
    `prediction`, `variance`, `std_error` and any ``exceedance_<t>``, but no interval.

    Parameters
    ----------
    variogram
        That of the normal scores: "auto" to choose and fit a model, a family to fit, such as
        "spherical", or a `Variogram`. It is fitted with, or scaled to, a sill (total variance) of
        1.
    terms
        The number of Hermite polynomials, up to 100. More follow the values' histogram more
        closely, and take longer.
    neighbors
        The samples that each prediction uses: "all", a count of the nearest, or a `Neighborhood`.
        "auto" uses all up to 2,000, and above that the nearest in eight directions.
    duplicates
        "mean" averages the samples at one location, and "error" refuses them.

    Examples
    --------
    >>> import geokrige as gk
    >>> model = gk.DisjunctiveKriging(variogram="spherical").fit(gk.datasets.meuse(), "zinc")
    >>> list(model.predict_grid(resolution=200, thresholds=[500]))
    ['prediction', 'variance', 'std_error', 'exceedance_500']
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if is_unbounded(self.variogram):
            raise InputError("Disjunctive kriging needs a variogram with a sill.")

    def _fit_settings(self) -> FitSettings:
        return FitSettings(sill=1.0)

    def _predictor(self, samples: Samples) -> Predictor:
        samples.require(FEWEST_TO_KRIGE, "disjunctive kriging")
        transform = NormalScore(samples.values)
        # Every factor has a mean of zero, so the trend has no terms.
        trend = samples.trend(constant=False)
        design = np.empty((len(samples), 0))
        scores = transform.forward(samples.values)
        inputs = self._kriging_inputs(samples, design, scores, is_transformed=True)
        variogram = inputs.variogram * (1 / (inputs.variogram.sill or 1))

        krigings: list[KrigingPredictor] = []
        for degree, factor in enumerate(_sample_factors(transform, samples.values, self.terms), 1):
            neighbors = self._neighbors_for(degree, samples)
            problem = kriging_problem(samples, factor, variogram, trend, neighbors, inputs.noise)
            problem = replace(problem, power=degree)
            krigings.append(KrigingPredictor(samples, problem, Transform(factor)))
            variogram = krigings[0].variogram  # with any nugget that was added for stability
        predictor = DisjunctivePredictor(samples, transform, krigings)
        predictor.candidates = inputs.candidates
        return predictor

    def _neighbors_for(self, degree: int, samples: Samples) -> Neighbors:
        is_costly = degree > _HIGHEST_WIDE_DEGREE and len(samples) > _LARGE_SURVEY
        return _HIGH_DEGREE_NEIGHBORS if is_costly and self.neighbors == "auto" else self.neighbors

    def _from_record(self, samples: Samples, stored: Record) -> Predictor:
        trend = samples.trend(constant=False)
        krigings = [
            kriging_from_record(KrigingPredictor, samples, trend, record)
            for record in stored["parts"]
        ]
        transform = Transform.from_record(stored["transform"] | {"name": NormalScore.name})
        return DisjunctivePredictor(samples, cast(NormalScore, transform), krigings)
