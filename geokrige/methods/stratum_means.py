"""Prediction from a classification: the mean of each stratum, which is a class of a map.

This is the model of a one-way analysis of variance. In a stratum with n samples, whose transformed
values have the mean m and the variance s², a new sample is taken to be N(m, s² (1 + 1/n)).
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.geo.covariates import Covariate, as_covariates
from geokrige.methods.shared.transform_options import fit_transform
from geokrige.model.shared_options import HasTransform
from geokrige.options.of_methods import StratumMeansOptions
from geokrige.predict.predictor import LeavesOneOut, Predictor
from geokrige.stats.distributions.predictive import Normal
from geokrige.stats.distributions.transforms import Transform
from geokrige.stats.records import Record
from geokrige.survey.cleaning import Preparation
from geokrige.survey.samples import Samples
from geokrige.warning_records import warn

# A smaller stratum takes the variance that is pooled over all strata. That ignores any difference
# between them, but a variance from so few samples would be mostly chance.
_FEWEST_FOR_VARIANCE = 5


class StratumPredictor(LeavesOneOut):
    """The strata's means and variances. The only covariate is the stratum's number."""

    transform: Transform

    def __init__(self, samples: Samples, transform: Transform) -> None:
        self.transform = transform
        self._labels = samples.samplers[0].labels or ()
        self._strata = _stratum_numbers(samples.covariates)  # (sample)
        self._values = transform.forward(samples.values)  # (sample)

        counts = np.bincount(self._strata, minlength=len(self._labels))
        #: (stratum): the number of samples, or NaN for none, so that it has no prediction.
        self.sizes = np.where(counts > 0, counts, np.nan)
        self._means = np.bincount(self._strata, self._values, len(counts)) / self.sizes
        self._residuals = self._values - self._means[self._strata]  # (sample)
        self._sums_of_squares = np.bincount(self._strata, self._residuals**2, len(counts))
        self._degrees_of_freedom = len(samples) - np.count_nonzero(counts)

        pooled = self._sums_of_squares.sum() / max(self._degrees_of_freedom, 1)
        self._variances = _within_variances(self.sizes, self._sums_of_squares, pooled)  # (stratum)

    def predict(self, coords: Array, covariates: Array) -> Normal:
        strata = _stratum_numbers(covariates)
        variances = self._variances * (1 + 1 / self.sizes)
        return Normal(self._means[strata], variances[strata], self.transform)

    def leave_one_out(self, by_sample: bool = False) -> Normal:
        # Without a sample whose residual is r, its error is e = r n / (n − 1), and the sum of
        # squares falls by e r. Every array here is by sample.
        sizes_without = np.where(self.sizes > 1, self.sizes - 1, np.nan)[self._strata]
        errors = self._residuals * (sizes_without + 1) / sizes_without
        removed_squares = errors * self._residuals
        total_squares = self._sums_of_squares.sum() - removed_squares
        pooled = total_squares / max(self._degrees_of_freedom - 1, 1)
        stratum_squares = self._sums_of_squares[self._strata] - removed_squares
        variances = np.maximum(_within_variances(sizes_without, stratum_squares, pooled), 0)
        return Normal(self._values - errors, variances * (1 + 1 / sizes_without), self.transform)

    def refitted(self, samples: Samples) -> Predictor:
        return StratumPredictor(samples, self.transform)

    def to_record(self) -> Record:
        return {"transform": self.transform.to_record()}

    def coefficients(self) -> pd.DataFrame:
        columns = {
            "estimate": self._means,
            "std_error": np.sqrt(self._variances / self.sizes),
            "samples": self.sizes.astype(int),
        }
        return pd.DataFrame(columns, pd.Index(self._labels, name="stratum"))


def _stratum_numbers(covariates: Array) -> Array:
    return covariates[:, 0].astype(int)


def _within_variances(sizes: Array, sums_of_squares: Array, pooled: Array | float) -> Array:
    """Each stratum's sample variance or, if it is small, the pooled one."""
    sample_variances = sums_of_squares / np.maximum(sizes - 1, 1)
    return np.where(sizes >= _FEWEST_FOR_VARIANCE, sample_variances, pooled)


@dataclass(frozen=True, kw_only=True, repr=False)
class StratumMeans(StratumMeansOptions, HasTransform):
    """The mean of the samples in each class of a map, such as soil type.

    Its maps have the layers `prediction`, `variance`, `std_error`, `lower`, `upper` and, with a
    transform, `median`. The variance is that of a new sample in the class. A class with fewer than
    five samples takes the pooled variance, and one with none has no prediction.

    Parameters
    ----------
    strata
        The classes: a raster, a `Covariate` (for polygons, with `column`), or the name of a column
        of both the samples and the targets (for `predict` only).
    transform
        The scale to work on, such as "log" for skewed values, or "auto" to choose; `Kriging` lists
        them. Results are always in the data's own units.
    duplicates
        "mean" averages the samples at one location, and "error" refuses them.

    Examples
    --------
    >>> import geokrige as gk
    >>> method = gk.StratumMeans(strata=gk.datasets.meuse_path("ffreq"))
    >>> model = method.fit(gk.datasets.meuse(), "zinc")
    >>> model.coefficients["estimate"].round(-1).tolist()  # the mean of each flood class
    [660.0, 330.0, 270.0]
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        strata = self.strata if isinstance(self.strata, Covariate) else Covariate(self.strata)
        vars(self)["strata"] = replace(strata, categorical=True)  # the dataclass is frozen

    def _preparation(self) -> Preparation:
        return replace(super()._preparation(), covariates=as_covariates({"strata": self.strata}))

    def _predictor(self, samples: Samples) -> Predictor:
        if len(samples.samplers) > 1:
            raise InputError(
                f"strata has {len(samples.samplers)} rasters or bands. Give one layer of classes."
            )
        transform = fit_transform(self.transform, samples, samples.design(samples.trend()))
        predictor = StratumPredictor(samples, transform)
        _warn_of_small_strata(predictor.sizes, samples)
        return predictor

    def _from_record(self, samples: Samples, stored: Record) -> Predictor:
        return StratumPredictor(samples, Transform.from_record(stored["transform"]))


def _warn_of_small_strata(sizes: Array, samples: Samples) -> None:
    """`sizes` is the number of samples in each stratum."""
    is_small = sizes < _FEWEST_FOR_VARIANCE
    if is_small.any():
        warn(
            "small-strata",
            f"There are fewer than {_FEWEST_FOR_VARIANCE} samples in {is_small.sum()} of the "
            f"strata (only one sample in {np.sum(sizes == 1)}), so they take the pooled "
            "variance.",
            rows=samples.names[is_small[_stratum_numbers(samples.covariates)]],
            columns=[samples.samplers[0].name],
        )
