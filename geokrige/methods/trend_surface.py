"""Trend-surface analysis: a polynomial in the coordinates, with independent errors.

With the design X and the transformed values z, ordinary least squares gives b = (XᵀX)⁻¹ Xᵀz and the
residual variance s². A new sample whose row of the design is x is taken to be N(xᵀb, s² (1 + h)),
where h = xᵀ (XᵀX)⁻¹ x is its leverage.

Leaving a sample out turns its residual r into the deletion residual r / (1 − h), so validation
needs no refit. Source: the page "Anova: PRESS" of the Stat-Ease manual.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geokrige.engine.compiler import Array
from geokrige.methods.shared.transform_options import fit_transform
from geokrige.model.shared_options import HasCovariates, HasTransform
from geokrige.options.of_methods import TrendSurfaceOptions
from geokrige.predict.predictor import LeavesOneOut, Predictor
from geokrige.stats.distributions.predictive import Normal
from geokrige.stats.distributions.transforms import Transform
from geokrige.stats.kriging.trend import least_squares
from geokrige.stats.records import Record
from geokrige.survey.samples import Samples

# A leverage within this of 1 is 1 but for rounding. Such a sample alone settles a coefficient, as
# the only one in a class does, so the others cannot predict it.
_LEVERAGE_TOLERANCE = 1e-9


class TrendSurfacePredictor(LeavesOneOut):
    """A polynomial, and any covariates, fitted by ordinary least squares."""

    transform: Transform

    def __init__(self, samples: Samples, degree: int, transform: Transform) -> None:
        self.transform = transform
        self._samples = samples
        self._trend = samples.trend(degree)
        self._values = transform.forward(samples.values)  # (sample)
        design = samples.design(self._trend)  # (sample, term)
        # These are b, (term), and (XᵀX)⁻¹, (term, term).
        self._coefficients, self._inverse_gram = least_squares(design, self._values)
        self._residuals = self._values - design @ self._coefficients
        self._degrees_of_freedom = len(samples) - design.shape[1]
        self._residual_variance = self._residuals @ self._residuals / self._degrees_of_freedom

    def _leverage(self, design: Array) -> Array:
        """The leverage of each row of a design, which is (point, term)."""
        return np.einsum("ij,ij->i", design @ self._inverse_gram, design)

    def predict(self, coords: Array, covariates: Array) -> Normal:
        design = self._trend.design(coords, self._trend.encode(covariates))
        mean = np.where(self._trend.covers(covariates), design @ self._coefficients, np.nan)
        variance = self._residual_variance * (1 + self._leverage(design))
        return Normal(mean, variance, self.transform)

    def leave_one_out(self, by_sample: bool = False) -> Normal:
        # Without a sample, the sum of squares falls by r² / (1 − h), and the variance of its
        # prediction is the new s² over 1 − h.
        complement = 1 - self._leverage(self._samples.design(self._trend))
        complement[complement < _LEVERAGE_TOLERANCE] = np.nan
        sum_of_squares = self._residual_variance * self._degrees_of_freedom
        squares_without = np.maximum(sum_of_squares - self._residuals**2 / complement, 0)
        variance = squares_without / max(self._degrees_of_freedom - 1, 1) / complement
        return Normal(self._values - self._residuals / complement, variance, self.transform)

    def refitted(self, samples: Samples) -> Predictor:
        return TrendSurfacePredictor(samples, self._trend.degree, self.transform)

    def to_record(self) -> Record:
        return {"transform": self.transform.to_record()}

    def coefficients(self) -> pd.DataFrame:
        return self._trend.table(self._coefficients, self._residual_variance * self._inverse_gram)


@dataclass(frozen=True, kw_only=True, repr=False)
class TrendSurface(TrendSurfaceOptions, HasTransform, HasCovariates):
    """A polynomial in the coordinates, by ordinary least squares. It shows only the broad trend.

    Its maps have the layers `prediction`, `variance`, `std_error`, `lower`, `upper` and, with a
    transform, `median`. The variance is that of a new sample, if the residuals are independent.

    Parameters
    ----------
    degree
        From 0 to 3: 0 is a constant, 1 a tilted plane, and 2 a bowl, a dome or a saddle.
    covariates
        Maps that help to explain the value, such as elevation: ``{"dem": "dem.tif"}``, or a folder
        or stack of rasters. Wrap classes and polygons in a `Covariate`.
    transform
        The scale to work on, such as "log" for skewed values, or "auto" to choose; `Kriging` lists
        them. Results are always in the data's own units.
    duplicates
        "mean" averages the samples at one location, and "error" refuses them.

    Examples
    --------
    >>> import geokrige as gk
    >>> model = gk.TrendSurface(degree=1, transform="log").fit(gk.datasets.meuse(), "zinc")
    >>> model.coefficients.index.tolist()
    ['intercept', 'x', 'y']
    """

    def _predictor(self, samples: Samples) -> Predictor:
        design = samples.design(samples.trend(self.degree))
        transform = fit_transform(self.transform, samples, design)
        return TrendSurfacePredictor(samples, self.degree, transform)

    def _from_record(self, samples: Samples, stored: Record) -> Predictor:
        return TrendSurfacePredictor(
            samples, self.degree, Transform.from_record(stored["transform"])
        )
