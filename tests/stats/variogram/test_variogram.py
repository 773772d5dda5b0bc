import json
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

import geokrige as gk

H = np.concatenate([np.geomspace(1e-9, 1, 200), np.linspace(1, 60, 200)])
INSIDE = np.minimum(H, 1)
CORRELATIONS = {
    gk.Spherical: 1 - 1.5 * INSIDE + 0.5 * INSIDE**3,
    gk.Exponential: np.exp(-H),
    gk.Gaussian: np.exp(-(H**2)),
    gk.Circular: 2 / np.pi * (np.arccos(INSIDE) - INSIDE * np.sqrt(1 - INSIDE**2)),
    gk.Pentaspherical: 1 - 15 / 8 * INSIDE + 5 / 4 * INSIDE**3 - 3 / 8 * INSIDE**5,
}
NESTED = (
    gk.Nugget(0.1)
    + gk.Matern(partial_sill=2, range=700, smoothness=0.8, azimuth=35, ratio=0.4)
    + gk.Spherical(partial_sill=1 / 3, range=90)
)


@pytest.mark.parametrize("family", CORRELATIONS)
def test_correlation_to_rounding(family):
    assert_allclose(
        family(partial_sill=3, scale=2).correlation(2 * H), CORRELATIONS[family], 0, 1e-13
    )


@pytest.mark.parametrize("smoothness", [0.1, 0.5, 0.8, 1, 1.5, 2.5, 7, 13, 20.5])
def test_matern_of_any_smoothness(smoothness):
    expected = 2 * (H / 2) ** smoothness * special.kv(smoothness, H) / special.gamma(smoothness)
    model = gk.Matern(partial_sill=1, scale=1, smoothness=smoothness)
    assert_allclose(model.correlation(H), expected, 0, 1e-12)
    assert model.correlation(model.range) == pytest.approx(np.exp(-3))
    assert model.semivariance(0) == 0


def test_very_smooth_matern_approaches_the_gaussian():
    smooth = gk.Matern(partial_sill=1, range=10, smoothness=500)
    assert_allclose(
        smooth.correlation(H), gk.Gaussian(partial_sill=1, range=10).correlation(H), 0, 3e-3
    )


@given(st.floats(0.05, 1.95))
def test_power(exponent):
    lags = np.linspace(0.5, 60, 50)
    assert_allclose(
        gk.Power(slope=2, exponent=exponent).semivariance(lags), 2 * lags**exponent, 1e-8
    )


def test_range_and_scale():
    assert gk.Exponential(partial_sill=1, range=30).scale == 10
    assert gk.Gaussian(partial_sill=1, scale=10).range == pytest.approx(10 * 3**0.5)
    assert (NESTED.nugget, NESTED.azimuth, NESTED.ratio) == (0.1, 35, 0.4)
    assert_allclose([NESTED.range, NESTED.partial_sill, NESTED.sill], [700, 7 / 3, 7 / 3 + 0.1])


def test_anisotropy_is_clockwise_from_north():
    model = gk.Spherical(partial_sill=1, range=100, azimuth=30, ratio=0.25)
    assert model.semivariance(10, azimuth=120) == pytest.approx(model.semivariance(40, azimuth=210))
    assert model.semivariance(40) == pytest.approx(1.5 * 0.4 - 0.5 * 0.4**3)


def test_sums_and_multiples():
    total = sum([2 * NESTED, gk.Linear(slope=0.5) * 3])
    assert_allclose(
        total.semivariance(H, azimuth=35), 2 * NESTED.semivariance(H) + 1.5 * H, 0, 1e-11
    )


def test_round_trips():
    for model in NESTED, gk.Power(slope=1, exponent=1.4), gk.Linear(slope=2, ratio=0.5):
        assert gk.Variogram.from_json(model.to_json()) == model == pickle.loads(pickle.dumps(model))
    assert eval(repr(NESTED), {n: getattr(gk, n) for n in gk.__all__}).sill == pytest.approx(
        NESTED.sill, 1e-3
    )


def test_format_one_stays_readable():
    stored = """{"format_version": 1, "structures": [{"family": "nugget", "partial_sill": 0.5},
        {"family": "exponential", "partial_sill": 2.0, "scale": 10.0,
         "azimuth": 5.0, "ratio": 0.5}]}"""
    expected = gk.Nugget(0.5) + gk.Exponential(partial_sill=2, range=30, azimuth=5, ratio=0.5)
    assert gk.Variogram.from_json(stored) == expected
    assert json.loads(expected.to_json()) == json.loads(stored)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: gk.Spherical(partial_sill=1), "range or scale"),
        (lambda: gk.Spherical(partial_sill=1, range=1, scale=1), "range or scale"),
        (lambda: gk.Spherical(partial_sill=-1, range=1), "partial_sill"),
        (lambda: gk.Spherical(partial_sill=1, range=float("nan")), "finite"),
        (lambda: gk.Spherical(partial_sill=1, range=1, ratio=2), "ratio"),
        (lambda: gk.Power(slope=1, exponent=2), "exponent"),
        (lambda: -1 * NESTED, "above 0"),
        (lambda: gk.Linear(slope=1).covariance(1), "no sill"),
        (lambda: gk.Variogram.from_json("{"), "not a variogram"),
        (lambda: gk.Variogram.from_json('[{"family": "sperical"}]'), "spherical"),
        (lambda: gk.Variogram.from_json('{"format_version": 99}'), "newer"),
    ],
)
def test_bad_models(make, cause):
    with pytest.raises(gk.GeokrigeError, match=cause):
        make()


def test_a_variogram_is_made_only_of_structures():
    with pytest.raises(gk.GeokrigeError, match="sum of structures"):
        gk.Variogram([1])
