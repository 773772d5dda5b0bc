"""Indicator kriging and probability kriging.

The indicator of a threshold t is 1 where Z > t, and 0 elsewhere. Its expectation is P(Z > t), so
kriging it estimates that probability, and assumes no distribution. Indicator kriging kriges each
threshold's indicator alone. Probability kriging co-kriges it with the values' ranks, which tell a
sample that is just above t from one that is far above.

The thresholds part the values into classes. With mₖ the samples' mean in the class above tₖ, and m₀
that below the first, the prediction is the E-type estimate m₀ + Σ (mₖ − mₖ₋₁) P(Z > tₖ).

Sources: the help page "Indicator Kriging" of SADA, and "Understanding probability kriging" in the
ArcGIS manual, which co-kriges with the values and not their ranks.
"""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.methods.cokriging import CoKrigingPredictor, CoKrigingVariable, check_families
from geokrige.methods.shared.kriged_functions import KrigedFunctions, correct_order_relations
from geokrige.methods.shared.kriging_predictor import (
    KrigingPredictor,
    kriging_from_record,
    kriging_problem,
)
from geokrige.methods.shared.variogram_options import FEWEST_TO_KRIGE, check_variogram
from geokrige.model.model import Model
from geokrige.model.shared_options import HasNeighbors
from geokrige.options.of_methods import (
    IndicatorKrigingOptions,
    ProbabilityKrigingOptions,
    ThresholdOptions,
)
from geokrige.predict.layers import check_thresholds, threshold_text
from geokrige.predict.predictor import ConstantPredictor, Predictor
from geokrige.stats.distributions.predictive import Probabilities
from geokrige.stats.distributions.transforms import Transform
from geokrige.stats.fitting import candidates
from geokrige.stats.fitting.fitter import FitSettings
from geokrige.stats.records import Record
from geokrige.stats.variogram.variogram_model import Variogram
from geokrige.survey.geometry import KRIGING_GEOMETRIES
from geokrige.survey.samples import Samples
from geokrige.warning_records import warn
from geokrige.wording import count, option, worded

# With fewer samples on one side of a threshold, a handful of them settle its variogram.
_FEWEST_ON_A_SIDE = 10


class ThresholdProbabilities(Probabilities):
    """The probabilities of exceeding a few thresholds, and the E-type estimate.

    `exceedances` is (threshold, target). `class_means` is (class), from the lowest.
    """

    def __init__(
        self, thresholds: tuple[float, ...], exceedances: Array, class_means: Array
    ) -> None:
        super().__init__(class_means[0] + np.diff(class_means) @ exceedances)
        self._exceedances = dict(zip(thresholds, exceedances, strict=True))

    def exceedance(self, threshold: float) -> Array:
        if threshold not in self._exceedances:
            fitted = ", ".join(map(threshold_text, self._exceedances))
            where = worded(python="the method's thresholds", command=option("thresholds"))
            raise InputError(
                f"This model was fitted for the thresholds {fitted}, and not {threshold:g}. Add it "
                "to " + where + " and fit again."
            )
        return self._exceedances[threshold]


class IndicatorPredictor(KrigedFunctions):
    """One kriged indicator for each threshold, in rising order."""

    def __init__(
        self, samples: Samples, thresholds: tuple[float, ...], krigings: Sequence[KrigingPredictor]
    ) -> None:
        self.thresholds = thresholds
        self.krigings = krigings
        self._class_means = _class_means(samples.values, thresholds)

    @property
    def variograms(self) -> dict[float, Variogram]:
        pairs = zip(self.thresholds, self.krigings, strict=True)
        return {threshold: kriging.variogram for threshold, kriging in pairs}

    def combine(self, means: Array, variances: Array) -> Probabilities:
        exceedances = correct_order_relations(means)
        return ThresholdProbabilities(self.thresholds, exceedances, self._class_means)

    def parameters(self) -> dict[str, object]:
        parameters = super().parameters()
        for threshold, variogram in self.variograms.items():
            parameters[f"variogram_{threshold_text(threshold)}"] = variogram.to_dict()
        return parameters


def _class_means(values: Array, thresholds: tuple[float, ...]) -> Array:
    """The mean of the values in each class. One with no samples takes its midpoint."""
    classes = np.searchsorted(thresholds, values)
    means = pd.Series(values).groupby(classes).mean()
    edges = [thresholds[0], *thresholds, thresholds[-1]]  # an open class has only one
    midpoints = np.convolve(edges, [0.5, 0.5], "valid")
    return np.array([means.get(number, midpoint) for number, midpoint in enumerate(midpoints)])


class IndicatorModel(Model):
    """A fitted `IndicatorKriging` or `ProbabilityKriging`: a `Model` that also has `variograms`."""

    @property
    def variograms(self) -> dict[float, Variogram]:
        """By threshold, the variogram of its indicator: whether a sample is above it, as 1 or 0."""
        if not isinstance(self._predictor, IndicatorPredictor):  # the values were constant
            return {}
        return self._predictor.variograms


@dataclass(frozen=True, kw_only=True, repr=False)
class _IndicatorMethod(ThresholdOptions, HasNeighbors):
    """A method that kriges the indicator of each threshold, in the way that a subclass says."""

    _model = IndicatorModel

    def __post_init__(self) -> None:
        super().__post_init__()
        thresholds = tuple(sorted(check_thresholds(self.thresholds)))
        if not thresholds:
            subject = worded(python="thresholds", command=option("thresholds"))
            raise InputError(subject + " is empty. Give at least one.")
        vars(self)["thresholds"] = thresholds  # the dataclass is frozen

    def _constant(self, samples: Samples) -> Predictor:
        return ConstantPredictor(samples, tuple(self.thresholds))

    def _predictor(self, samples: Samples) -> Predictor:
        samples.require(FEWEST_TO_KRIGE, "kriging an indicator")
        krigings = [
            self._krige_indicator(samples, threshold, _indicator(samples, threshold))
            for threshold in self.thresholds
        ]
        return IndicatorPredictor(samples, tuple(self.thresholds), krigings)

    @abstractmethod
    def _krige_indicator(
        self, samples: Samples, threshold: float, indicator: Array
    ) -> KrigingPredictor:
        """Fit the kriging of one threshold's `indicator`, (sample)."""

    def _from_record(self, samples: Samples, stored: Record) -> Predictor:
        krigings: list[KrigingPredictor] = []
        for _, record in zip(self.thresholds, stored["parts"], strict=True):  # one for each
            if "coregionalization" in record:
                krigings.append(CoKrigingPredictor.from_record(samples, record))
            else:
                trend = samples.trend()
                krigings.append(kriging_from_record(KrigingPredictor, samples, trend, record))
        return IndicatorPredictor(samples, tuple(self.thresholds), krigings)


def _indicator(samples: Samples, threshold: float) -> Array:
    """By sample, 1 above the threshold and otherwise 0. Both must occur."""
    is_above = samples.values > threshold
    is_on_rarer_side = is_above if is_above.mean() <= 0.5 else ~is_above
    rarer_count = is_on_rarer_side.sum()
    if not rarer_count:
        raise InputError(
            f'The threshold {threshold:g} is outside the range of "{samples.name}", '
            f"{samples.values.min():g} to {samples.values.max():g}. Choose one with samples on "
            "both sides."
        )
    if rarer_count < _FEWEST_ON_A_SIDE:
        warn(
            "few-samples-past-threshold",
            f"The threshold {threshold:g} has only {count(rarer_count, 'sample')} on one side, so "
            "its probabilities are rough.",
            rows=samples.names[is_on_rarer_side],
            columns=[samples.name],
        )
    return is_above.astype(float)


@dataclass(frozen=True, kw_only=True, repr=False)
class IndicatorKriging(IndicatorKrigingOptions, _IndicatorMethod):
    """Ordinary kriging of whether each threshold is exceeded, which assumes no distribution.

    Its maps have a layer ``exceedance_<t>`` for each threshold, with probabilities from 0 to 1.
    Their `prediction` weights the samples' mean between each two thresholds, so it is as coarse as
    those. There is no variance or interval.

    Parameters
    ----------
    thresholds
        The values whose exceedance to map, such as legal limits, within the data's range.
    variogram
        That of every indicator: "auto" to choose and fit a model, a family to fit, such as
        "spherical", or a `Variogram` to use as it is. Or a dict with one for each threshold.
    neighbors
        The samples that each prediction uses: "all", a count of the nearest, or a `Neighborhood`.
        "auto" uses all up to 2,000, and above that the nearest in eight directions.
    duplicates
        "mean" averages the samples at one location, and "error" refuses them.

    Examples
    --------
    >>> import geokrige as gk
    >>> method = gk.IndicatorKriging(thresholds=[200, 500], variogram="spherical")
    >>> list(method.fit(gk.datasets.meuse(), "zinc").predict_grid(resolution=200))
    ['prediction', 'exceedance_200', 'exceedance_500']
    """

    _geometries = KRIGING_GEOMETRIES

    def __post_init__(self) -> None:
        super().__post_init__()
        for threshold in self.thresholds:
            check_variogram(self._variogram_of(threshold))

    def _variogram_of(self, threshold: float) -> str | Variogram:
        if not isinstance(self.variogram, Mapping):
            return self.variogram
        if threshold not in self.variogram:
            raise InputError(f"variogram has no entry for the threshold {threshold:g}.")
        return self.variogram[threshold]

    def _krige_indicator(
        self, samples: Samples, threshold: float, indicator: Array
    ) -> KrigingPredictor:
        variogram = self._variogram_of(threshold)
        if isinstance(variogram, str):
            # A rare class is no outlier, so nothing is screened out as it is for `Kriging`.
            choice = candidates.choose(samples.fitting_data(indicator), FitSettings(variogram))
            if not choice.is_structured:
                warn(
                    "no-spatial-structure",
                    f"The indicator of {threshold:g} shows little or no spatial structure.",
                    columns=[samples.name],
                )
            variogram = choice.variogram
        problem = kriging_problem(samples, indicator, variogram, samples.trend(), self.neighbors)
        return KrigingPredictor(samples, problem, Transform(indicator))


@dataclass(frozen=True, kw_only=True, repr=False)
class ProbabilityKriging(ProbabilityKrigingOptions, _IndicatorMethod):
    """Indicator kriging that also uses the values' ranks, to tell near misses from far ones.

    Its maps have a layer ``exceedance_<t>`` for each threshold, with probabilities from 0 to 1, and
    a `prediction` that is as coarse as the thresholds. There is no variance or interval.

    Parameters
    ----------
    thresholds
        The values whose exceedance to map, such as legal limits, within the data's range.
    variogram
        The model to fit to each indicator and the ranks together: "auto", a family such as
        "spherical", or several joined by "+".
    neighbors
        The samples that each prediction uses: "all", a count of the nearest, or a `Neighborhood`.
        "auto" uses all up to 2,000, and above that the nearest in eight directions.
    duplicates
        "mean" averages the samples at one location, and "error" refuses them.

    Examples
    --------
    >>> import geokrige as gk
    >>> method = gk.ProbabilityKriging(thresholds=[500], variogram="spherical")
    >>> list(method.fit(gk.datasets.meuse(), "zinc").predict_grid(resolution=200))
    ['prediction', 'exceedance_500']
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        check_families(self.variogram)

    def _krige_indicator(
        self, samples: Samples, threshold: float, indicator: Array
    ) -> KrigingPredictor:
        ranks = pd.Series(samples.values).rank(pct=True).to_numpy()
        variables = [
            CoKrigingVariable(samples.coords, indicator),
            CoKrigingVariable(samples.coords, ranks),
        ]
        return CoKrigingPredictor(
            samples, variables, self.variogram, self.neighbors, Transform(indicator)
        )
