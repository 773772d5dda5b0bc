"""Which kinds of survey can be a scikit-learn regressor."""

import pytest
from numpy.testing import assert_allclose

import geokrige as gk
from geokrige.errors import InputError

pytest.importorskip("sklearn")
from geokrige.sklearn import KrigingRegressor


def test_counts_with_no_exposure_are_a_regression(meuse):
    points = meuse[::4]
    xy = points.get_coordinates()
    regressor = KrigingRegressor(gk.CountKriging(), crs=points.crs).fit(xy, points["copper"])
    expected = gk.CountKriging().fit(points, "copper").predict(points)["prediction"]
    assert_allclose(regressor.predict(xy), expected)


@pytest.mark.parametrize(
    "method",
    [
        gk.CountKriging(exposure=2),
        gk.ProportionKriging(trials="examined"),
        gk.ClassKriging(),
        gk.CompositionKriging(),
        gk.DirectionKriging(),
    ],
)
def test_what_does_not_predict_y_is_refused(meuse, method):
    with pytest.raises(InputError, match="so it is no regressor"):
        KrigingRegressor(method).fit(meuse.get_coordinates(), meuse["copper"])
