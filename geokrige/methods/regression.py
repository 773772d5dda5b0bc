"""Regression kriging: a regression on covariates, plus its kriged residuals.

The prediction is m(x) + Σ λᵢ (zᵢ − m(xᵢ)), with the regression m and the kriging weights λᵢ.
Source: Hengl, "A Practical Guide to Geostatistical Mapping", chapter 2, "Regression-kriging".

A linear m is the global trend of a kriging system, so `LinearTrendPredictor` has only to report
it. By generalized least squares, that equals kriging with external drift.

Any other regressor is fitted apart. One such as a forest all but reproduces its own samples, so
its residuals there are too small. `RegressorPredictor` therefore kriges out-of-fold residuals.
"""

import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Protocol, Self, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from geokrige import arguments
from geokrige.engine.compiler import Array
from geokrige.engine.covariance import POINT_SUPPORT
from geokrige.engine.tree import location_numbers
from geokrige.errors import InputError, InputTypeError, message_of
from geokrige.geo import plane
from geokrige.methods.shared.conditional_simulation import PlainKrigingPredictor
from geokrige.methods.shared.kriging_predictor import (
    KrigingPredictor,
    block_means,
    kriging_from_record,
    kriging_problem,
)
from geokrige.methods.shared.transform_options import fit_transform, fit_with_best_transform
from geokrige.methods.shared.variogram_options import FEWEST_TO_KRIGE, HasVariogram
from geokrige.model.folds import assign_folds
from geokrige.model.shared_options import HasCovariates, HasNeighbors, HasTransform
from geokrige.model.stored.regressor_record import StoredRegressor
from geokrige.options.of_methods import RegressionKrigingOptions, Regressor
from geokrige.predict.predictor import Predictor
from geokrige.stats.distributions.predictive import Normal
from geokrige.stats.distributions.transforms import Transform
from geokrige.stats.kriging.neighborhood import Neighbors
from geokrige.stats.kriging.problem import Solution
from geokrige.stats.kriging.trend import Trend
from geokrige.stats.records import Record, checked_array
from geokrige.stats.variogram.variogram_model import Variogram
from geokrige.survey.geometry import KRIGING_GEOMETRIES
from geokrige.survey.samples import Samples
from geokrige.wording import option, worded

# Each fold costs a fit. With more, a fold's regressor is more like the one fitted to all samples.
_FOLDS = 10
# For the folds and for a regressor that has none, so that the same survey gives the same map.
_SEED = 0
# The columns of values that `RegressorPredictor` kriges with the same weights.
_RESIDUALS = 0
_VALUES = 1


@runtime_checkable
class _HasRandomState(Protocol):
    random_state: object


@runtime_checkable
class _Classifier(Protocol):
    def predict_proba(self, features: Array, /) -> ArrayLike: ...


def _add_trend_layers(distribution: Normal, transformed_trend: Array) -> Normal:
    """Give a distribution the layers "trend" and "residual", which add up to its mean."""
    trend = distribution.transform.inverse(transformed_trend)
    distribution.extras = {"trend": trend, "residual": distribution.mean - trend}
    return distribution


class LinearTrendPredictor(PlainKrigingPredictor):
    """Kriging with one linear trend for all samples, which it also gives as a layer."""

    def predict(self, coords: Array, covariates: Array) -> Normal:
        distribution = super().predict(coords, covariates)
        trend = self._trend_at(coords, self._encode_covariates(covariates), POINT_SUPPORT)
        return _add_trend_layers(distribution, trend)

    def predict_block(self, coords: Array, covariates: Array, support: Array) -> Normal:
        encoded = block_means(self._encode_covariates(covariates), support)
        distribution = super().predict_block(coords, covariates, support)
        return _add_trend_layers(distribution, self._trend_at(coords, encoded, support))

    def _trend_at(self, coords: Array, encoded: Array, support: Array) -> Array:
        """The trend on the transformed scale, from encoded covariates, (target, column)."""
        design = self.system.problem.trend.design(coords, encoded, support)
        return design @ self.system.global_trend().coefficients[:, 0]


class _FeatureEncoder(NamedTuple):
    """What a regressor sees: the covariates, with classes one-hot, and perhaps the coordinates."""

    class_counts: list[int | None]  # by covariate; None for a number
    has_coordinates: bool

    @classmethod
    def for_samples(cls, samples: Samples, has_coordinates: bool) -> Self:
        labels = [sampler.labels for sampler in samples.samplers]
        return cls([None if each is None else len(each) for each in labels], has_coordinates)

    def features(self, coords: Array, covariates: Array) -> Array:
        """The features as (point, feature)."""
        columns = []
        for number, class_count in enumerate(self.class_counts):
            covariate = covariates[:, number, None]
            columns.append(
                covariate if class_count is None else covariate == np.arange(class_count)
            )
        # Even when it has no columns, this one makes the result floating-point.
        columns.append(coords if self.has_coordinates else coords[:, :0])
        return np.hstack(columns)


@dataclass(frozen=True, eq=False)
class FittedRegression:
    """A regressor that was fitted to the transformed values of all the samples."""

    unfitted: Regressor
    fitted: Regressor | StoredRegressor
    encoder: _FeatureEncoder
    #: (sample): each one's prediction by a regressor that was fitted without its fold.
    out_of_fold: Array

    @classmethod
    def fit(
        cls, regressor: Regressor, samples: Samples, values: Array, *, has_coordinates: bool
    ) -> Self:
        """Fit copies of a regressor to transformed `values`, (sample)."""
        encoder = _FeatureEncoder.for_samples(samples, has_coordinates)
        features = encoder.features(samples.coords, samples.covariates)
        fitted = _fit_copy(regressor, features, values)

        # The samples of a profile share a fold, since a regressor can learn a profile by heart.
        locations = samples.space.location_coords(samples.coords)
        location_count = int(location_numbers(locations).max()) + 1
        folds = assign_folds(locations, min(_FOLDS, location_count), None, _SEED)
        out_of_fold = np.empty(len(samples))
        for fold in np.unique(folds):
            is_held_out = folds == fold
            out_of_fold[is_held_out] = _checked_predictions(
                _fit_copy(regressor, features[~is_held_out], values[~is_held_out]),
                features[is_held_out],
            )
        return cls(regressor, fitted, encoder, out_of_fold)

    def predict(self, coords: Array, covariates: Array) -> Array:
        """The trend on the transformed scale, (target)."""
        return _checked_predictions(self.fitted, self.encoder.features(coords, covariates))

    def to_record(self) -> Record:
        return StoredRegressor.from_fitted(self.fitted).to_record() | {
            "out_of_fold": self.out_of_fold
        }

    @classmethod
    def from_record(
        cls, regressor: Regressor, samples: Samples, record: Record, *, has_coordinates: bool
    ) -> Self:
        """The regression whose `to_record` gave this record. Nothing is fitted."""
        encoder = _FeatureEncoder.for_samples(samples, has_coordinates)
        feature_count = encoder.features(samples.coords, samples.covariates).shape[1]
        fitted = StoredRegressor.from_record(record, feature_count)
        return cls(regressor, fitted, encoder, checked_array(record["out_of_fold"], len(samples)))


def _fit_copy(regressor: Regressor, features: Array, values: Array) -> Regressor:
    """Fit to `features`, (sample, feature), and leave the user's object as it is."""
    regressor = copy.deepcopy(regressor)
    if isinstance(regressor, _HasRandomState) and regressor.random_state is None:
        regressor.random_state = _SEED
    try:
        regressor.fit(features, values)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"The regressor {type(regressor).__name__} could not be fitted: " + message_of(error)
        ) from error
    return regressor


def _checked_predictions(regressor: Regressor | StoredRegressor, features: Array) -> Array:
    predictions = np.ravel(regressor.predict(features))
    is_numeric = predictions.dtype.kind in "iuf"
    if len(predictions) != len(features) or not is_numeric or not np.isfinite(predictions).all():
        raise InputError(
            f"The regressor {type(regressor).__name__} must predict one finite number for each row."
        )
    return predictions.astype(float)


class RegressorPredictor(KrigingPredictor):
    """A regressor's trend, plus ordinary kriging of its out-of-fold residuals.

    At a sample, the trend from all folds plus an out-of-fold residual is not quite its value. So
    the values are kriged too, as a second column, and are used where the variance is zero.
    """

    def __init__(
        self,
        samples: Samples,
        regression: FittedRegression,
        variogram: Variogram,
        neighbors: Neighbors,
        transform: Transform,
        noise: Array,
    ) -> None:
        self._regression = regression
        self._neighbors = neighbors
        values = transform.forward(samples.values)
        without_covariates = replace(samples, covariates=samples.covariates[:, :0], samplers=[])
        constant = without_covariates.trend()
        problem = kriging_problem(without_covariates, values, variogram, constant, neighbors, noise)
        residuals_and_values = np.column_stack([values - regression.out_of_fold, values])
        super().__init__(samples, replace(problem, values=residuals_and_values), transform)

    def predict(self, coords: Array, covariates: Array) -> Normal:
        solution = self.solve(coords, covariates)
        return self._point_distribution(solution, self._regression.predict(coords, covariates))

    def _held_out_distribution(self, solution: Solution, rows: Array) -> Normal:
        return self._point_distribution(solution, self._regression.out_of_fold[rows])

    def _point_distribution(self, solution: Solution, trend: Array) -> Normal:
        """Turn the residuals' column, which `_distribution` reads, into the prediction, in place.

        `trend` is (target), on the transformed scale.
        """
        is_at_sample = solution.variance == 0
        means = solution.means
        means[_RESIDUALS] = np.where(is_at_sample, means[_VALUES], means[_RESIDUALS] + trend)
        return _add_trend_layers(self._distribution(solution), trend)

    def predict_block(self, coords: Array, covariates: Array, support: Array) -> Normal:
        # A regressor is not linear, so it is averaged over the nodes, and not its covariates.
        node_offsets = support[:, :-1]  # (node, axis)
        node_weights = support[:, -1]
        # The regressor takes a row for each node of each target, target by target.
        nodes = plane.add_offsets(coords, node_offsets).reshape(-1, coords.shape[1])
        at_nodes = self._regression.predict(nodes, covariates.reshape(len(nodes), -1))
        trend = at_nodes.reshape(len(coords), -1) @ node_weights
        solution = self.solve(coords, covariates, support)
        solution.means[_RESIDUALS] += trend
        return _add_trend_layers(self._distribution(solution, is_block=True), trend)

    def refitted(self, samples: Samples) -> Self:
        regression = FittedRegression.fit(
            self._regression.unfitted,
            samples,
            self.transform.forward(samples.values),
            has_coordinates=self._regression.encoder.has_coordinates,
        )
        is_in_training = samples.allows(self.samples.coords)  # the fold does not withhold it
        noise = self.system.problem.noise[is_in_training]
        return type(self)(
            samples, regression, self.variogram, self._neighbors, self.transform, noise
        )

    def to_record(self) -> Record:
        kriging_record = super().to_record()
        return {
            "variogram": kriging_record["variogram"],
            "transform": kriging_record["transform"],
            "noise": kriging_record["noise"],
            "regression": self._regression.to_record(),
        }

    def coefficients(self) -> None:
        return None


@dataclass(frozen=True, kw_only=True, repr=False)
class RegressionKriging(
    RegressionKrigingOptions, HasVariogram, HasNeighbors, HasTransform, HasCovariates
):
    """A regression on covariates, plus its kriged residuals.

    Its maps have the layers `prediction`, `variance`, `std_error`, `lower`, `upper` and, with a
    transform, `median`. It adds `trend` and `residual`, which sum to `prediction`.

    With a linear trend the variance is that of the whole error, the coefficients' included. With a
    regressor it is the kriging variance of out-of-fold residuals: it holds the regressor's usual
    error, but does not grow where the covariates are unlike any that were sampled.

    Parameters
    ----------
    regressor
        "gls" or "ols" for a linear trend by generalized or ordinary least squares, or an object
        with scikit-learn's ``fit`` and ``predict``, such as a random forest. It is copied, and each
        class reaches it as a column of 0 and 1.
    covariates
        Maps that help to explain the value, such as elevation: ``{"dem": "dem.tif"}``, or a folder
        or stack of rasters. Wrap classes and polygons in a `Covariate`.
    trend
        The degree, 0 to 3, of a polynomial in the coordinates. Above 0, a regressor gets all the
        coordinates, with any depth or time. Give this or `covariates`, or both.
    variogram
        That of the residuals: "auto" to choose and fit a model, a family to fit, such as
        "spherical", or a `Variogram` to use as it is.
    transform
        The scale to work on, such as "log" for skewed values, or "auto" to choose; `Kriging` lists
        them. Results are always in the data's own units.
    neighbors
        The samples that each prediction uses: "all", a count of the nearest, or a `Neighborhood`.
        "auto" uses all up to 2,000, and above that the nearest in eight directions.
    duplicates
        "mean" averages the samples at one location, and "error" refuses them.

    Examples
    --------
    >>> import geokrige as gk
    >>> river = {"dist": gk.datasets.meuse_path("dist")}
    >>> method = gk.RegressionKriging(covariates=river, variogram="spherical", transform="log")
    >>> model = method.fit(gk.datasets.meuse(), "zinc")
    >>> model.coefficients["estimate"].round().to_dict()  # zinc falls away from the river
    {'intercept': 7.0, 'dist': -3.0}
    """

    _geometries = KRIGING_GEOMETRIES

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.regressor is None:
            vars(self)["regressor"] = "gls"  # the dataclass is frozen
        if isinstance(self.regressor, str):
            arguments.choice("regressor", self.regressor, ("gls", "ols"))
        elif isinstance(self.regressor, type) or not isinstance(self.regressor, Regressor):
            raise InputTypeError(
                'regressor must be "gls", "ols" or an object with fit and predict, such as '
                f"RandomForestRegressor(); not {self.regressor!r}."
            )
        elif isinstance(self.regressor, _Classifier):
            raise InputTypeError(
                f"{type(self.regressor).__name__} is a classifier. Give a regressor."
            )
        if not self.covariates and not self.trend:
            covariates = worded(python="covariates", command=option("covariates"))
            trend = worded(python="a trend", command=option("trend"))
            raise InputError(
                "Regression kriging needs " + covariates + ", or " + trend + " above 0."
            )

    def _predictor(self, samples: Samples) -> Predictor:
        if not isinstance(self.regressor, str):
            return self._fit_regressor(samples, self.regressor)
        trend = samples.trend(self.trend)
        design = samples.design(trend)
        fit_kriging = partial(self._fit_linear, samples, trend, design)
        return fit_with_best_transform(self.transform, samples, design, fit_kriging)

    def _fit_linear(
        self, samples: Samples, trend: Trend, design: Array, transform_name: str | None
    ) -> KrigingPredictor:
        """Fit with one transform. `design` is the trend's columns, (sample, term)."""
        transform = fit_transform(transform_name, samples, design, self.variogram)
        values = transform.forward(samples.values)
        inputs = self._kriging_inputs(samples, design, values, is_transformed=bool(self.transform))
        problem = kriging_problem(
            samples, inputs.values, inputs.variogram, trend, self.neighbors, inputs.noise
        )
        neighborhood = problem.neighborhood
        if neighborhood is not None:  # there is one regression, and not one in each neighbourhood
            neighborhood = replace(neighborhood, trend="global")
        problem = replace(problem, neighborhood=neighborhood, has_ols_trend=self.regressor == "ols")
        predictor = LinearTrendPredictor(samples, problem, transform)
        predictor.finish_fit(inputs.candidates)
        return predictor

    def _fit_regressor(self, samples: Samples, regressor: Regressor) -> Predictor:
        samples.require(FEWEST_TO_KRIGE, "regression kriging")
        design = samples.design()  # a constant alone
        transform = fit_transform(self.transform, samples, design, self.variogram)
        values = transform.forward(samples.values)
        regression = FittedRegression.fit(
            regressor, samples, values, has_coordinates=self.trend > 0
        )
        residuals = values - regression.out_of_fold
        inputs = self._kriging_inputs(
            samples, design, residuals, is_transformed=bool(self.transform)
        )
        # This method has no non-detects, so `inputs.values` are the residuals unchanged.
        predictor = RegressorPredictor(
            samples, regression, inputs.variogram, self.neighbors, transform, inputs.noise
        )
        predictor.finish_fit(inputs.candidates)
        return predictor

    def _from_record(self, samples: Samples, stored: Record) -> Predictor:
        if isinstance(self.regressor, str):
            trend = samples.trend(self.trend)
            return kriging_from_record(LinearTrendPredictor, samples, trend, stored)
        transform = Transform.from_record(stored["transform"])
        noise = checked_array(stored["noise"], len(samples))
        variogram = Variogram.from_json(stored["variogram"])
        regression = FittedRegression.from_record(
            self.regressor, samples, stored["regression"], has_coordinates=self.trend > 0
        )
        return RegressorPredictor(samples, regression, variogram, self.neighbors, transform, noise)
