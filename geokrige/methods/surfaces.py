"""Baselines with independent errors: the trend surface and stratum means."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from geokrige import arguments
from geokrige.engine.compiler import Array
from geokrige.errors import warn
from geokrige.geo.covariates import Covariate
from geokrige.methods import fitting
from geokrige.model.method import Method
from geokrige.model.predictor import Predictor
from geokrige.model.samples import Samples
from geokrige.stats.distributions import Normal
from geokrige.stats.transforms import Transform
from geokrige.stats.trend import least_squares

_OWN_VARIANCE_FROM = 5


class Polynomial(Predictor):
    """Ordinary least squares."""

    transform: Transform

    def __init__(self, samples: Samples, degree: int, transform: Transform) -> None:
        self.transform, self._samples, self._trend = transform, samples, samples.trend(degree)
        design, self._values = (
            self._design(samples.xy, samples.covariates),
            transform.forward(samples.values),
        )
        self._estimates, self._unscaled = least_squares(design, self._values)
        self._residuals = self._values - design @ self._estimates
        self._freedom = len(design) - design.shape[1]
        self._variance = self._residuals @ self._residuals / self._freedom

    def _design(self, xy: Array, covariates: Array) -> Array:
        return self._trend.design(xy, self._trend.encode(covariates))

    def _leverage(self, design: Array) -> Array:
        return np.einsum("ij,ij->i", design @ self._unscaled, design)

    def predict(self, xy: Array, covariates: Array) -> Normal:
        design = self._design(xy, covariates)
        centre = np.where(self._trend.covers(covariates), design @ self._estimates, np.nan)
        return Normal(centre, self._variance * (1 + self._leverage(design)), self.transform)

    def leave_one_out(self) -> Normal:
        rest = 1 - self._leverage(self._design(self._samples.xy, self._samples.covariates))
        rest[rest < 1e-9] = np.nan
        squares = np.maximum(self._variance * self._freedom - self._residuals**2 / rest, 0)
        variance = squares / max(self._freedom - 1, 1) / rest
        return Normal(self._values - self._residuals / rest, variance, self.transform)

    def refitted(self, samples: Samples) -> Predictor:
        return Polynomial(samples, self._trend.degree, self.transform)

    def coefficients(self) -> pd.DataFrame:
        return self._trend.table(self._estimates, self._variance * self._unscaled)


@dataclass(frozen=True, kw_only=True, repr=False)
class TrendSurface(Method):
    """A polynomial in the coordinates, by ordinary least squares.

    Its variance is that of a new sample, if the residuals are independent.

    Parameters
    ----------
    degree
        From 0 to 3.
    covariates, transform, duplicates
        As in `Kriging`.
    """

    degree: int = 1
    covariates: Mapping[str, Any] | None = None
    transform: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        arguments.integer("degree", self.degree, at_most=3)

    def _predictor(self, samples: Samples) -> Predictor:
        trend = samples.trend(self.degree)
        design = trend.design(samples.xy, trend.encode(samples.covariates))
        return Polynomial(
            samples, self.degree, fitting.transform_for(self.transform, samples, design)
        )


class Strata(Predictor):
    """The mean of each class."""

    transform: Transform

    def __init__(self, samples: Samples, transform: Transform) -> None:
        self.transform, self._labels = transform, samples.samplers[0].labels or ()
        self._classes, self._values = (
            samples.covariates[:, 0].astype(int),
            transform.forward(samples.values),
        )
        sizes = np.bincount(self._classes, minlength=len(self._labels))
        self.sizes = np.where(sizes > 0, sizes, np.nan)
        self._means = np.bincount(self._classes, self._values, len(sizes)) / self.sizes
        self._residuals = self._values - self._means[self._classes]
        self._squares = np.bincount(self._classes, self._residuals**2, len(sizes))
        self._freedom = len(samples) - np.count_nonzero(sizes)

    def _variances(self, sizes: Array, squares: Array, pooled: Array | float) -> Array:
        return np.where(sizes >= _OWN_VARIANCE_FROM, squares / np.maximum(sizes - 1, 1), pooled)

    def _within(self) -> Array:
        return self._variances(
            self.sizes, self._squares, self._squares.sum() / max(self._freedom, 1)
        )

    def predict(self, xy: Array, covariates: Array) -> Normal:
        classes, variance = covariates[:, 0].astype(int), self._within() * (1 + 1 / self.sizes)
        return Normal(self._means[classes], variance[classes], self.transform)

    def leave_one_out(self) -> Normal:
        others = np.where(self.sizes > 1, self.sizes - 1, np.nan)[self._classes]
        errors = self._residuals * (others + 1) / others
        removed = errors * self._residuals
        pooled = (self._squares.sum() - removed) / max(self._freedom - 1, 1)
        within = np.maximum(
            self._variances(others, self._squares[self._classes] - removed, pooled), 0
        )
        return Normal(self._values - errors, within * (1 + 1 / others), self.transform)

    def refitted(self, samples: Samples) -> Predictor:
        return Strata(samples, self.transform)

    def coefficients(self) -> pd.DataFrame:
        columns = {"estimate": self._means, "std_error": np.sqrt(self._within() / self.sizes)}
        return pd.DataFrame(
            columns | {"samples": self.sizes.astype(int)}, pd.Index(self._labels, name="stratum")
        )


@dataclass(frozen=True, kw_only=True, repr=False)
class StratumMeans(Method):
    """The mean of the samples in each class of a map, such as soil type.

    Its variance is that of a new sample in the stratum. One with fewer than five samples takes the
    pooled variance, and one with none has no prediction.

    Parameters
    ----------
    strata
        A raster of classes, a `Covariate` (for polygons, with `column`) or a column's name.
    transform, duplicates
        As in `Kriging`.
    """

    strata: Any
    transform: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        given = self.strata if isinstance(self.strata, Covariate) else Covariate(self.strata)
        vars(self)["strata"] = replace(given, categorical=True)

    def _covariates(self) -> Mapping[str, Covariate]:
        return {"strata": self.strata}

    def _predictor(self, samples: Samples) -> Predictor:
        design = samples.trend().design(samples.xy, samples.trend().encode(samples.covariates))
        predictor = Strata(samples, fitting.transform_for(self.transform, samples, design))
        if small := int((predictor.sizes < _OWN_VARIANCE_FROM).sum()):
            single = int((predictor.sizes == 1).sum())
            warn(
                f"There are fewer than {_OWN_VARIANCE_FROM} samples in {small} of the strata (only "
                f"one sample in {single}), so they take the pooled variance."
            )
        return predictor
