"""The seam between methods and the rest: coordinates and covariates in, a distribution out."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.stats.distributions.predictive import Distribution, Normal
from geokrige.stats.distributions.transforms import Transform
from geokrige.stats.variogram.empirical import EmpiricalVariogram
from geokrige.stats.variogram.families import Nugget
from geokrige.stats.variogram.model import Variogram
from geokrige.survey.samples import Samples

#: Gives realizations as (realization, target) from coordinates and covariates, with any notes.
Simulator = Callable[[Array, Array], tuple[Array, Counter[str]]]


class Predictor(ABC):
    """A method with its parameters settled, on some samples. It is safe to share among threads."""

    #: The variogram, on the transformed scale, if the method has a single one.
    variogram: Variogram | None = None
    transform: Transform | None = None
    #: The alternatives that were compared in settling the parameters.
    candidates: pd.DataFrame | None = None
    #: Thresholds whose exceedance is given unasked.
    thresholds: tuple[float, ...] = ()

    @abstractmethod
    def predict(self, xy: Array, covariates: Array) -> Distribution:
        """Predict at points that have every covariate."""

    @abstractmethod
    def refitted(self, samples: Samples) -> "Predictor":
        """The same parameters on a subset of the samples."""

    @abstractmethod
    def leave_one_out(self) -> Distribution:
        """Predict each sample from those at other locations."""

    def parameters(self) -> dict[str, Any]:
        """What was settled, besides the variogram and the trend, as plain values."""
        return {}

    def coefficients(self) -> pd.DataFrame | None:
        """The trend's estimates and standard errors."""
        return None

    def empirical(self) -> EmpiricalVariogram | None:
        """The empirical counterpart of `variogram`."""
        return None

    def weights(self, xy: Array, covariates: Array) -> Array:
        """Each sample's weight at one point."""
        raise InputError("This method does not give weights. Use gk.Kriging.")

    def simulator(self, count: int, seed: int) -> Simulator:
        """Make conditional realizations."""
        raise InputError("This method cannot simulate. Use gk.Kriging.")


class JointPredictor(Predictor):
    """A predictor of `Normal` distributions that knows how its errors are correlated."""

    transform: Transform

    @abstractmethod
    def predict(self, xy: Array, covariates: Array) -> Normal: ...

    @abstractmethod
    def predict_block(self, xy: Array, covariates: Array, support: Array) -> Normal:
        """Predict means over a support, on the transformed scale.

        `covariates` is (target, node, covariate); `support` is (node, x | y offset | weight).
        """

    @abstractmethod
    def largest_block(self) -> float:
        """The longest side that `predict_block` suits."""

    @abstractmethod
    def error_covariance(self, xy: Array, covariates: Array) -> Array:
        """The covariances of the errors at points, on the transformed scale, without the nugget."""


class Flat(Predictor):
    """What any method makes of a survey whose values are all the same."""

    def __init__(self, samples: Samples, thresholds: tuple[float, ...] = ()) -> None:
        self._samples, self.thresholds, self.variogram = samples, thresholds, Nugget(0.0)

    def predict(self, xy: Array, covariates: Array) -> Distribution:
        level = self._samples.values[:1]
        return Normal(np.full(len(xy), level[0]), np.zeros(len(xy)), Transform(level))

    def refitted(self, samples: Samples) -> Predictor:
        return self

    def leave_one_out(self) -> Distribution:
        return self.predict(self._samples.xy, self._samples.covariates)

    def coefficients(self) -> pd.DataFrame:
        row = {"estimate": self._samples.values[0], "std_error": 0.0}
        return pd.DataFrame(row, index=pd.Index(["intercept"], name="term"))
