"""Layouts that cannot carry a trend or anisotropy."""

import numpy as np
import pytest

import geokrige as gk
from support import points

ALONG = np.linspace(0, 1000, 60)
LAYOUTS = {
    "line": (ALONG, 0 * ALONG),
    "parallel": (ALONG, 700 * (np.arange(60) % 2)),
    "cross": (np.where(np.arange(60) % 2, ALONG, 500), np.where(np.arange(60) % 2, 500, ALONG)),
    "circle": (500 * np.cos(ALONG / 162), 500 * np.sin(ALONG / 162)),
    "three": (ALONG, 400 * (np.arange(60) % 3)),
    "strip": (ALONG, np.random.default_rng(1).uniform(0, 300, 60)),
}


def survey_along(layout, scatter=0.0, turn=0.6):
    random = np.random.default_rng(0)
    xy = np.column_stack(LAYOUTS[layout]) + random.normal(0, scatter, (60, 2))
    values = np.sin(xy[:, 0] / 40) + np.cos(xy[:, 1] / 40) + random.normal(0, 0.1, 60)
    rotation = [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]
    return points(xy @ rotation + [4e5, 5e6], z=values)


def said(method, survey):
    return " ".join(method.fit(survey, "z").warnings)


@pytest.mark.parametrize("turn", [0, 0.6])
@pytest.mark.parametrize(
    ("layout", "degree", "shape"),
    [
        ("line", 1, "one line"),
        ("parallel", 2, "two lines"),
        ("cross", 2, "two lines"),
        ("circle", 2, "a circle"),
        ("three", 3, "three lines"),
    ],
)
def test_a_curve_that_the_trend_can_follow_is_named(layout, degree, shape, turn):
    for asked in {degree, 3}:
        with pytest.raises(gk.GeokrigeError, match=f"lie along {shape}"):
            gk.Kriging(trend=asked).fit(survey_along(layout, 0, turn), "z")
    nearly = survey_along(layout, 5, turn)
    assert f"nearly along {shape}" in said(gk.TrendSurface(degree=degree), nearly)
    assert said(gk.TrendSurface(degree=degree - 1), nearly) == ""


@pytest.mark.parametrize("method", [gk.Kriging(trend=1), gk.ThinPlateSpline()])
def test_every_method_with_a_trend_warns(method):
    assert "nearly along one line" in said(method, survey_along("line", 2))


def test_long_surveys_still_carry_a_trend():
    assert said(gk.TrendSurface(degree=3), survey_along("strip")) == ""
    assert gk.TrendSurface(degree=3).fit(gk.datasets.meuse(), "zinc").warnings == []


@pytest.mark.parametrize(("layout", "scatter"), [("line", 0), ("line", 3), ("parallel", 3)])
def test_anisotropy_needs_pairs_across_the_lines(layout, scatter):
    survey = survey_along(layout, scatter)
    assert "azimuth and ratio" in said(gk.Kriging(variogram="gaussian", anisotropy=True), survey)
    for options in {}, {"fixed": {"azimuth": 10, "ratio": 0.5}}:
        assert "azimuth" not in said(gk.Kriging(variogram="gaussian", **options), survey)


def test_anisotropy_by_least_squares_on_a_line_names_the_cause():
    with pytest.raises(gk.GeokrigeError, match="along one line"):
        gk.Kriging(estimator="wls", anisotropy=True).fit(survey_along("line"), "z")


def test_a_strip_carries_anisotropy():
    method = gk.Kriging(variogram="gaussian", anisotropy=True)
    assert "azimuth" not in said(method, survey_along("strip"))
