"""The interface between methods and the rest: coordinates and covariates in, an estimate out.

A predictor declares what else it can do by the classes here that it derives from.

In every signature, `coords` is (target, axis) as the samples' geometry makes it, and `covariates`
is (target, covariate) in the order of `Samples.samplers`, with classes as their numbers.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from geokrige.engine.compiler import Array
from geokrige.stats.distributions.learned_distribution import LearnedDistribution
from geokrige.stats.distributions.predictive import Estimate, Normal, Warped
from geokrige.stats.distributions.transforms import Transform
from geokrige.stats.kriging.cell_nodes import CellNodes
from geokrige.stats.kriging.fast_grid.nested_boxes import GridCells
from geokrige.stats.records import Record
from geokrige.stats.variogram.empirical import EmpiricalVariogram
from geokrige.stats.variogram.families import Nugget
from geokrige.stats.variogram.variogram_model import Variogram
from geokrige.survey.samples import Samples
from geokrige.warning_records import Incidents

#: Gives realizations as (realization, target) from coordinates and covariates, with any incidents.
Simulator = Callable[[Array, Array], tuple[Array, Incidents]]


class Predictor(ABC):
    """A method with its parameters fitted to some samples. It is safe to share among threads."""

    #: The variogram and the transform, for summaries, if the method has just one of each.
    variogram: Variogram | None = None
    transform: Transform | None = None
    #: The alternatives that were compared in choosing the parameters.
    candidates: pd.DataFrame | None = None
    #: The thresholds whose exceedance is mapped when the user names none.
    thresholds: tuple[float, ...] = ()
    #: Whether it ensures that no layer passes the limits of the quantity, such as zero.
    is_within_limits = False
    #: If it screens for outliers: which samples it uses, and which of those it doubts. (sample,)
    is_used: Array | None = None
    is_doubted: Array | None = None

    @abstractmethod
    def predict(self, coords: Array, covariates: Array) -> Estimate:
        """Predict at points that have every covariate. The mean is NaN where that fails.

        The type of the result says which layers there are: `Moments` has a variance, and
        `Distribution` has intervals.
        """

    @abstractmethod
    def refitted(self, samples: Samples) -> "Predictor":
        """A predictor with the same parameters, on a subset of the samples."""

    def for_grid(self, cells: GridCells) -> Self:
        """The predictor to make a map with. It may trade the last digits for speed."""
        return self

    def parameters(self) -> dict[str, object]:
        """What was fitted, besides the variogram and the trend, as plain values."""
        return {}

    @abstractmethod
    def to_record(self) -> Record:
        """All that was fitted, exactly, for a saved model. Its method's `_from_record` reads it."""

    def explanation(self) -> dict[str, str]:
        """Its choices in words, by label, if a summary should give those and not `parameters`."""
        return {}

    def coefficients(self) -> pd.DataFrame | None:
        """The trend's estimates and standard errors."""
        return None

    @property
    def variogram_name(self) -> str:
        """What a figure calls `variogram`."""
        return "model"

    def empirical(
        self, *, along: bool = False, stand_ins: bool = False
    ) -> EmpiricalVariogram | None:
        """The empirical counterpart of `variogram`, from the samples' values.

        With `along`, the lags are in depth or time, within profiles or stations. With `stand_ins`,
        each censored sample takes a likely value beyond its limit, and the result is None if no
        sample is censored.
        """
        return None


class LeavesOneOut(Predictor):
    """It cross-validates without a refit for each sample."""

    @abstractmethod
    def leave_one_out(self, by_sample: bool = False) -> Estimate:
        """Predict each sample from those at other locations.

        A whole profile or station is one location, unless `by_sample`.
        """


class Weighs(Predictor):
    """Its prediction is a weighted sum of the samples."""

    @abstractmethod
    def weights(self, coords: Array, covariates: Array) -> Array:
        """The weights for a single target, as (sample,)."""


class Simulates(Predictor):
    """It makes conditional realizations, which honour the samples."""

    @abstractmethod
    def simulator(self, count: int, seed: int) -> Simulator:
        """A function that evaluates the same `count` realizations at any targets."""


class CorrelatesErrors(Predictor):
    """It knows how its errors are correlated, so it gives the uncertainty of means over areas.

    Its values are an increasing function of a Gaussian field that is kriged. The "normal errors"
    are the kriging errors of that field.
    """

    @property
    @abstractmethod
    def is_linear(self) -> bool:
        """Whether the normal errors are those of the values themselves."""

    @property
    @abstractmethod
    def measurement_variance(self) -> float:
        """The samples' mean error variance, on the scale of the normal errors."""

    @property
    @abstractmethod
    def error_variogram(self) -> Variogram:
        """The variogram of the Gaussian field."""

    @property
    def learned_distribution(self) -> LearnedDistribution | None:
        """What is uncertain in the errors' distribution; None if that is taken as exact."""
        return None

    def common_share(self, threshold: float | None = None) -> float:
        """The share of the errors' variance that this uncertainty makes common to all places.

        It is for the chance of exceeding the threshold or, with none, for the mean.
        """
        distribution = self.learned_distribution
        return 0.0 if distribution is None else distribution.common_share(threshold)

    @abstractmethod
    def predict(self, coords: Array, covariates: Array) -> Warped: ...

    @abstractmethod
    def predict_block(self, coords: Array, covariates: Array, support: Array) -> Normal:
        """Predict the Gaussian field's means over blocks that are centred on the targets.

        `covariates` is (target, node, covariate). `support` is (node, x | y | weight), where x and
        y are offsets from a block's centre.
        """

    @abstractmethod
    def largest_block(self) -> float:
        """The longest side that `predict_block` suits, in the working CRS's units."""

    @abstractmethod
    def error_covariance(
        self, coords: Array, covariates: Array, nodes: CellNodes | None = None
    ) -> Array:
        """The covariances of the normal errors, without the nugget, as (target, target).

        With `nodes`, the targets are the centres of cells, and the errors are the cells' means.
        """

    @abstractmethod
    def planning_covariance(self, coords: Array, covariates: Array) -> Array:
        """The `error_covariance` if samples that only bound the field had been readings.

        Between non-detects the field is poorly known, but a new sample would be one more of them.
        """


class HasComponents(LeavesOneOut):
    """It predicts several things at once, such as the chance of each class: a `Composite`."""

    @property
    @abstractmethod
    def error_models(self) -> Sequence[CorrelatesErrors | None]:
        """How each component's errors are correlated; None for one that has no errors."""


class ConstantPredictor(LeavesOneOut):
    """What any method makes of a survey whose values are all the same: that value, exactly."""

    def __init__(self, samples: Samples, thresholds: tuple[float, ...] = ()) -> None:
        self._samples = samples
        self.thresholds = thresholds
        self.variogram = Nugget(0.0)

    def predict(self, coords: Array, covariates: Array) -> Normal:
        values = self._samples.values
        mean = np.full(len(coords), values[0])
        variance = np.zeros(len(coords))
        return Normal(mean, variance, Transform(values[:1]))

    def refitted(self, samples: Samples) -> Predictor:
        return self

    def to_record(self) -> Record:
        return {"constant": True}

    def leave_one_out(self, by_sample: bool = False) -> Normal:
        return self.predict(self._samples.coords, self._samples.covariates)

    def coefficients(self) -> pd.DataFrame:
        row = {"estimate": self._samples.values[0], "std_error": 0.0}
        return pd.DataFrame(row, index=pd.Index(["intercept"], name="term"))


class PartialEstimate(NamedTuple):
    """An estimate for some of the targets."""

    rows: Array  # the positions of those targets, in increasing order
    estimate: Estimate


def is_complete(coords: Array, covariates: Array) -> Array:
    """Whether each target has all its coordinates and covariates, as (target,)."""
    has_place = np.isfinite(coords).all(axis=1)
    return np.asarray(has_place & np.isfinite(covariates).all(axis=1))


def predict_where_possible(
    predictor: Predictor, coords: Array, covariates: Array
) -> PartialEstimate | None:
    """Predict the targets that have every input and enough neighbours; None if none has."""
    rows = np.flatnonzero(is_complete(coords, covariates))
    # Rows cannot be taken out of an estimate, so it is made again without those that failed.
    while len(rows):
        estimate = predictor.predict(coords[rows], covariates[rows])
        is_predicted = ~np.isnan(estimate.mean)
        if is_predicted.all():
            return PartialEstimate(rows, estimate)
        rows = rows[is_predicted]
    return None
