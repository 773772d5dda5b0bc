"""Any method as a scikit-learn regressor. It needs the "sklearn" extra."""

from __future__ import annotations

from dataclasses import fields, replace
from typing import Self

import geopandas as gpd
import numpy as np
from numpy.typing import ArrayLike

from geokrige import keywords
from geokrige.engine.compiler import Array
from geokrige.errors import InputError, InputTypeError, import_extra
from geokrige.geo.covariates import Covariate, as_covariates
from geokrige.geo.sources import CRSLike
from geokrige.methods.kriging import Kriging
from geokrige.model.method import Method, preparation_of
from geokrige.survey.kinds import Counts
from geokrige.wording import suggestion

import_extra("sklearn", "sklearn", "geokrige.sklearn")

from sklearn.base import BaseEstimator, RegressorMixin  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

# By scikit-learn's convention, a nested object's parameters have its name and two underscores.
_OPTION_PREFIX = "method__"
# The columns of X that come before the covariates.
_COORDINATE_COLUMNS = 2


def _option_names(method: Method) -> list[str]:
    return [field.name for field in fields(method)]


@keywords.explain_wrong_keywords
class KrigingRegressor(RegressorMixin, BaseEstimator):
    """A method as a scikit-learn regressor. The columns of X are x, y and then any covariates.

    The method's options are parameters too, as in ``{"method__transform": [None, "log"]}``.

    Parameters
    ----------
    method
        By default `Kriging()`. To make a named column of X a class, give the method
        ``covariates={"soil": gk.Covariate("soil", categorical=True)}``. Counts and proportions work
        with no `exposure` or `trials`. Classes, compositions and directions are refused.
    crs
        The CRS of x and y. It is needed for longitudes and latitudes, and beside raster covariates.

    Attributes
    ----------
    model_
        The fitted `Model`.

    Examples
    --------
    >>> import geokrige as gk
    >>> from geokrige.sklearn import KrigingRegressor
    >>> points = gk.datasets.meuse()
    >>> regressor = KrigingRegressor(gk.Kriging(variogram="spherical", transform="log"))
    >>> train, test = points[::2], points[1::2]
    >>> regressor = regressor.fit(train[["x", "y"]], train["zinc"])
    >>> round(float(regressor.score(test[["x", "y"]], test["zinc"])), 1)  # R²
    0.6
    """

    def __init__(self, method: Method | None = None, *, crs: CRSLike | None = None) -> None:
        self.method = method
        self.crs = crs

    def _checked_method(self) -> Method:
        """The method to fit. By scikit-learn's rules, the constructor may check nothing."""
        if not isinstance(self.method, Method | None):
            raise InputTypeError(f"method must be one such as gk.Kriging(), not {self.method!r}.")
        return self.method or Kriging()

    def get_params(self, deep: bool = True) -> dict[str, object]:
        """List the regressor's parameters.

        Parameters
        ----------
        deep
            Whether to add the method's options, as ``method__<option>``.

        Returns
        -------
        dict
            The values by name.

        Examples
        --------
        >>> import geokrige as gk
        >>> from geokrige.sklearn import KrigingRegressor
        >>> KrigingRegressor().get_params()["method__variogram"]
        'auto'
        """
        params = super().get_params(deep=False)
        if deep and isinstance(self.method, Method | None):
            options = vars(self.method or Kriging())
            params |= {_OPTION_PREFIX + name: value for name, value in options.items()}
        return params

    def set_params(self, **params: object) -> Self:
        """Set parameters. The method is replaced by one with the new options, and not changed.

        Parameters
        ----------
        **params
            `method`, `crs`, or any of the method's options as ``method__<option>``.

        Returns
        -------
        KrigingRegressor
            This regressor.

        Examples
        --------
        >>> import geokrige as gk
        >>> from geokrige.sklearn import KrigingRegressor
        >>> KrigingRegressor().set_params(method__transform="log").method
        Kriging(transform='log')
        """
        option_keys = [key for key in params if key.startswith(_OPTION_PREFIX)]
        options = {key.removeprefix(_OPTION_PREFIX): params.pop(key) for key in option_keys}
        super().set_params(**params)  # first, since it may set the method itself
        if not options:
            return self
        method = self._checked_method()
        option_names = _option_names(method)
        for name in options:
            if name not in option_names:
                advice = suggestion(name, option_names)
                raise InputError(f'{type(method).__name__} has no option "{name}". {advice}')
        self.method = replace(method, **options)  # type: ignore[arg-type]
        return self

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit the method to samples.

        Parameters
        ----------
        X
            A row for each sample, with its x, its y and then any covariates.
        y
            The value of each sample.

        Returns
        -------
        KrigingRegressor
            This regressor, with the fitted `Model` as `model_`.

        Examples
        --------
        >>> import geokrige as gk
        >>> from geokrige.sklearn import KrigingRegressor
        >>> points = gk.datasets.meuse()
        >>> regressor = KrigingRegressor(gk.Kriging(variogram="spherical", transform="log"))
        >>> regressor.fit(points[["x", "y", "dist"]], points["zinc"]).model_
        <Kriging model of "value" from 155 points>
        """
        method = self._checked_method()
        _require_one_quantity(method)
        table, values = validate_data(
            self, X, y, dtype=float, y_numeric=True, ensure_min_features=_COORDINATE_COLUMNS
        )
        default_names = [f"x{number}" for number in range(table.shape[1])]
        column_names = getattr(self, "feature_names_in_", default_names)
        self._covariate_names = list(column_names[_COORDINATE_COLUMNS:])
        if self._covariate_names:
            method = _with_covariate_columns(method, self._covariate_names)

        value_name = "value"
        while value_name in self._covariate_names:
            value_name += "_"
        points = self._as_points(table).assign(**{value_name: values})
        self.model_ = method.fit(points, value_name)
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Array | tuple[Array, Array]:
        """Predict at new places.

        Parameters
        ----------
        X
            A row for each place, with the columns that `fit` was given.
        return_std
            Whether to return the standard errors too. The method must give them.

        Returns
        -------
        numpy.ndarray or tuple of numpy.ndarray
            The predictions, in the unit of the values; or those and their standard errors.

        Examples
        --------
        >>> import geokrige as gk
        >>> from geokrige.sklearn import KrigingRegressor
        >>> points = gk.datasets.meuse()
        >>> regressor = KrigingRegressor(gk.Kriging(variogram="spherical", transform="log"))
        >>> regressor = regressor.fit(points[["x", "y"]].to_numpy(), points["zinc"])
        >>> mean, std = regressor.predict([[179_500, 331_000]], return_std=True)
        >>> mean.round(-2).tolist(), std.round(-2).tolist()
        ([400.0], [200.0])
        """
        check_is_fitted(self, "model_")
        points = self._as_points(validate_data(self, X, dtype=float, reset=False))
        layers = self.model_.predict(points, interval=None)
        predictions = np.array(layers["prediction"])
        if not return_std:
            return predictions
        if "std_error" not in layers:
            raise InputError(
                f"{type(self.model_.method).__name__} gives no standard error. Use gk.Kriging, or "
                "leave out return_std."
            )
        return predictions, np.array(layers["std_error"])

    def _as_points(self, table: Array) -> gpd.GeoDataFrame:
        """Points with covariate columns, from X as (row, x | y | covariates)."""
        geometry = gpd.points_from_xy(table[:, 0], table[:, 1], crs=self.crs)
        covariates = table[:, _COORDINATE_COLUMNS:]
        return gpd.GeoDataFrame(covariates, columns=self._covariate_names, geometry=geometry)


def _require_one_quantity(method: Method) -> None:
    """Refuse a method whose predictions are not on the scale of y, where R² would mislead."""
    kind = preparation_of(method).kind
    remedy = "Use the method's own fit, and the model's cross_validate for its scores."
    if isinstance(kind, Counts):
        if kind.effort not in (None, 1):
            raise InputError(
                f"With {kind.effort_option}, {type(method).__name__} predicts a ratio and not y, "
                f"so it is no regressor. {remedy}"
            )
    elif not kind.is_plain:
        raise InputError(
            f"{type(method).__name__} does not predict one quantity, so it is no regressor. "
            + remedy
        )


def _with_covariate_columns(method: Method, names: list[str]) -> Method:
    """The method with these columns as covariates. One that it already declares stays as it is."""
    if "covariates" not in _option_names(method):
        raise InputError(
            f"X has {_COORDINATE_COLUMNS + len(names)} columns, but {type(method).__name__} takes "
            "no covariates. Give only x and y, or use gk.Kriging."
        )
    covariates = {name: Covariate(name) for name in names}
    covariates |= as_covariates(vars(method)["covariates"])
    return replace(method, covariates=covariates)  # type: ignore[call-arg]
