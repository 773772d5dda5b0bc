import pickle

import pytest
from numpy.testing import assert_allclose

import geokrige as gk
import support

pytest.importorskip("sklearn")
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from geokrige.sklearn import KrigingRegressor


def test_it_is_the_method_with_columns_as_covariates(meuse):
    options = {"variogram": support.SPHERICAL, "transform": "log"}
    table = meuse.get_coordinates().assign(elev=meuse.elev)
    regressor = clone(KrigingRegressor(gk.Kriging(**options))).fit(table[::2], meuse.zinc[::2])
    mean, std = pickle.loads(pickle.dumps(regressor)).predict(table[1::2], return_std=True)
    model = gk.Kriging(**options, covariates={"elev": "elev"}).fit(meuse[::2], "zinc")
    assert_allclose([mean, std], model.predict(meuse[1::2])[["prediction", "std_error"]].T)
    with pytest.raises(ValueError, match="feature names"):
        regressor.predict(table[["y", "x", "elev"]])


def test_pipelines_and_searches_over_the_methods_options(meuse):
    xy, folds = support.coordinates(meuse), KFold(3, shuffle=True, random_state=0)
    pipeline = make_pipeline(FunctionTransformer(), KrigingRegressor(gk.InverseDistance()))
    grid = {"krigingregressor__method__power": [0.1, 3]}
    search = GridSearchCV(pipeline, grid, cv=folds).fit(xy, meuse.zinc)
    best = KrigingRegressor(gk.InverseDistance(power=3))
    assert search.best_score_ == pytest.approx(
        cross_val_score(best, xy, meuse.zinc, cv=folds).mean()
    )
    assert KrigingRegressor().set_params(method__trend=1).method == gk.Kriging(trend=1)
    with pytest.raises(ValueError, match='Did you mean "power"'):
        best.set_params(method__powr=1)
    with pytest.raises(ValueError, match="no standard error"):
        best.fit(xy, meuse.zinc).predict(xy, return_std=True)
