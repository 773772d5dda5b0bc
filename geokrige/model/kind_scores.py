"""Comparing and scoring predictions of counts, proportions, classes, parts and directions.

Each kind has its own *loss*, a proper score in which lower is better:

============  ==========  ====================================================================
Kind          Loss
============  ==========  ====================================================================
Counts        deviance    Poisson's, 2 (y log(y / m) - y + m), for the predicted count m
Proportions   deviance    The binomial, 2 (y log(y / m) + (n - y) log((n - y) / (n - m)))
Classes       brier       The squared errors of the probabilities, summed over the classes
Composition   rmse        The root of the mean squared error, over all the parts
Directions    mae         The mean of the absolute error, the short way round
============  ==========  ====================================================================

`skill` is 1 less the ratio of that loss (for a composition, of its square) to the loss of a flat
map, which has the observations' mean everywhere. So it is 1 for a perfect map and 0 for a flat one.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import pandas as pd
from scipy import special

from geokrige.engine.compiler import Array
from geokrige.predict.composites import Composite
from geokrige.predict.layers import LayerRequest
from geokrige.stats.distributions.censored_normal import scores_between
from geokrige.stats.distributions.predictive import Estimate
from geokrige.stats.distributions.tabled import MASSES, MOST_Z_SCORE, Tabled
from geokrige.stats.fitting.count_noise import Tallies
from geokrige.survey.kinds import Classes, Composition, Counts, Directions, Kind, Proportions
from geokrige.survey.samples import Samples

K = TypeVar("K", bound=Kind)

# An observation that misses its interval by this share of the whole has missed only by rounding.
_COVERAGE_TOLERANCE = 1e-8


class Scorer(ABC, Generic[K]):
    """Compares and scores one kind of survey. A comparison has a row for each observation."""

    #: The name of its loss among the scores.
    loss: ClassVar[str]

    def __init__(self, kind: K) -> None:
        self._kind = kind

    @abstractmethod
    def columns(
        self, estimate: Estimate, observations: Samples, request: LayerRequest
    ) -> dict[str, Array]:
        """The comparison's columns. Those of the observations have names that start "observed"."""

    @abstractmethod
    def scores(self, comparison: pd.DataFrame) -> dict[str, float]:
        """The scores of rows that all have a prediction, with the loss first."""


def scorer_for(kind: Kind) -> Scorer[Any] | None:
    """None for plain numbers, which `validation` scores."""
    scorer_class = _SCORERS.get(type(kind))
    return scorer_class(kind) if scorer_class else None


def observed_tallies(comparison: pd.DataFrame, kind: Counts) -> Tallies:
    """What was counted in the rows of a comparison of counts or proportions."""
    counts = comparison["observed_count"].to_numpy()
    efforts = comparison[f"observed_{kind.effort_option}"].to_numpy()
    return Tallies(counts, efforts, are_trials=isinstance(kind, Proportions))


def _skill(loss: float, flat_loss: float) -> float:
    return 1 - loss / flat_loss if flat_loss > 1e-12 * loss and flat_loss else np.nan


def _mean_or_nan(comparison: pd.DataFrame, column: str) -> float:
    return comparison[column].mean() if column in comparison else np.nan


class _CountScorer(Scorer[Counts]):
    """`observed` is the count over its effort. The interval and the z-score are the count's own.

    A count spans a range of its distribution's probabilities. `held` is the share of that range
    which lies within the interval, so its mean is the coverage, however small the counts are.
    """

    loss = "deviance"

    def columns(
        self, estimate: Estimate, observations: Samples, request: LayerRequest
    ) -> dict[str, Array]:
        assert isinstance(estimate, Tabled)
        tallies = observations.tallies
        rates = estimate.bin_means().T  # (bin, observation)
        below = MASSES @ tallies.chances_up_to(tallies.counts - 1, rates)
        up_to = MASSES @ tallies.chances_up_to(tallies.counts, rates)
        lowest, highest = np.clip(
            special.ndtri(np.clip([below, up_to], 0, 1)), -MOST_Z_SCORE, MOST_Z_SCORE
        )
        columns = {
            "observed": observations.values,
            "observed_count": tallies.counts,
            f"observed_{self._kind.effort_option}": tallies.efforts,
            "prediction": estimate.mean,
            "residual": observations.values - estimate.mean,
            "z_score": scores_between(lowest, highest),
            "deviance": tallies.deviances(estimate.mean),
        }
        if request.interval:
            tail = (1 - request.interval) / 2
            span = np.maximum(up_to - below, 1e-12)
            within = np.minimum(below + span, 1 - tail) - np.maximum(below, tail)
            columns["held"] = np.clip(within / span, 0, 1)
        return columns

    def scores(self, comparison: pd.DataFrame) -> dict[str, float]:
        tallies = observed_tallies(comparison, self._kind)
        deviance = comparison["deviance"].mean()
        return {
            "deviance": deviance,
            "skill": _skill(deviance, tallies.flat_deviances().mean()),
            "bias": -np.average(comparison["residual"], weights=tallies.efforts),
            "msdr": (comparison["z_score"] ** 2).mean(),
            "coverage": _mean_or_nan(comparison, "held"),
        }


class _ClassScorer(Scorer[Classes]):
    """A place whose samples differ is scored by the commonest class among them."""

    loss = "brier"

    def columns(
        self, estimate: Estimate, observations: Samples, request: LayerRequest
    ) -> dict[str, Array]:
        assert isinstance(estimate, Composite)
        errors = (self._kind.codes[:, None] == observations.values).astype(float)
        errors[: len(estimate.components)] -= estimate.components  # any others are new classes
        layers = request.layers(estimate)
        # New classes may have changed the codes.
        likeliest = self._kind.codes[estimate.components.argmax(axis=0)]
        layers["prediction"] = np.where(np.isnan(estimate.mean), np.nan, likeliest)
        return {"observed": observations.values, **layers, "brier": np.sum(errors**2, axis=0)}

    def scores(self, comparison: pd.DataFrame) -> dict[str, float]:
        shares = comparison["observed"].value_counts(normalize=True)
        brier = comparison["brier"].mean()
        return {
            "brier": brier,
            "skill": _skill(brier, 1 - (shares**2).sum()),
            "accuracy": (comparison["observed"] == comparison["prediction"]).mean(),
            "confidence": comparison["confidence"].mean(),
        }


class _PartScorer(Scorer[Composition]):
    loss = "rmse"

    def columns(
        self, estimate: Estimate, observations: Samples, request: LayerRequest
    ) -> dict[str, Array]:
        observed = zip(self._kind.parts, observations.details.T, strict=True)
        return {f"observed_{part}": column for part, column in observed} | request.layers(estimate)

    def scores(self, comparison: pd.DataFrame) -> dict[str, float]:
        parts = self._kind.parts

        def by_part(pattern: str) -> Array:
            return comparison[[pattern.format(part) for part in parts]].to_numpy()

        observed = by_part("observed_{}")
        squared_errors = np.mean((observed - by_part("{}")) ** 2, axis=0)
        coverage = np.nan
        if f"{parts[0]}_lower" in comparison:
            misses = np.maximum(by_part("{}_lower") - observed, observed - by_part("{}_upper"))
            coverage = np.mean(misses <= _COVERAGE_TOLERANCE * (self._kind.total or 0))
        return {
            "rmse": squared_errors.mean() ** 0.5,
            "skill": _skill(squared_errors.mean(), observed.var(axis=0).mean()),
            "coverage": coverage,
        } | {f"rmse_{part}": error**0.5 for part, error in zip(parts, squared_errors, strict=True)}


class _DirectionScorer(Scorer[Directions]):
    loss = "mae"

    def columns(
        self, estimate: Estimate, observations: Samples, request: LayerRequest
    ) -> dict[str, Array]:
        residual = self._kind.differences(observations.values, estimate.mean)
        return {"observed": observations.values, **request.layers(estimate), "residual": residual}

    def scores(self, comparison: pd.DataFrame) -> dict[str, float]:
        kind = self._kind
        observed = comparison["observed"].to_numpy()
        flat = kind.values(kind.vectors(observed).mean(axis=0, keepdims=True))
        errors = comparison["residual"].abs()
        coverage = np.nan
        if "half_width" in comparison:
            coverage = (
                errors - comparison["half_width"] <= _COVERAGE_TOLERANCE * kind.period
            ).mean()
        return {
            "mae": errors.mean(),
            "skill": _skill(errors.mean(), abs(kind.differences(observed, flat)).mean()),
            "median_error": errors.median(),
            "bias": -comparison["residual"].mean(),
            "coverage": coverage,
        }


_SCORERS: dict[type[Kind], type[Scorer[Any]]] = {
    Counts: _CountScorer,
    Proportions: _CountScorer,
    Classes: _ClassScorer,
    Composition: _PartScorer,
    Directions: _DirectionScorer,
}
