"""Agreement with R's gstat and nlme, and with worked examples. See reference/README.md."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import geokrige as gk
from support import OTHERS, REFERENCE, SPHERICAL, points

CASES = json.loads((REFERENCE / "cases.json").read_text())
ANSWERS = pd.read_csv(REFERENCE / "kriging.csv")
LAGS = {"cutoff": 1300, "width": 90}


def agree(found, expected, survey, tolerance=1e-8):
    spread = survey.z.std()
    assert_allclose(found["prediction"], expected["prediction"], 0, tolerance * spread)
    assert_allclose(found["variance"], expected["variance"], 0, tolerance * spread**2)


@pytest.mark.parametrize("name", CASES)
def test_kriging_case(name, survey, targets):
    case = CASES[name]
    covariates = {column: column for column in case.get("covariates", [])}
    covariates |= {c: gk.Covariate(c, categorical=True) for c in case.get("categorical", [])}
    limits = {key: case[key] for key in ("max_points", "radius", "min_points") if key in case}
    model = gk.Kriging(
        variogram=gk.Variogram.from_json(case["variogram"]),
        covariates=covariates,
        neighbors=gk.Neighborhood(**limits) if limits else "all",
        **{key: case[key] for key in ("mean", "trend", "error_variance") if key in case},
    ).fit(survey, "z")
    found = model.predict(targets, block=case.get("block"))
    agree(found, ANSWERS[ANSWERS.case == name], survey, 5e-3 if "block" in case else 1e-8)
    assert model.warnings == []


def test_drift_from_rasters_equals_drift_from_columns(survey, targets):
    flood = gk.Covariate(gk.datasets.meuse_path("ffreq"), categorical=True)
    covariates = {"dist": gk.datasets.meuse_path("dist"), "ffreq": flood}
    model = gk.Kriging(variogram=SPHERICAL, covariates=covariates).fit(survey, "z")
    agree(model.predict(targets), ANSWERS[ANSWERS.case == "drift_classes"], survey)


def test_seven_points():
    xy = [(63, 140), (61, 139), (71, 140), (64, 129), (73, 141), (68, 128), (75, 128)]
    method = gk.Kriging(variogram=gk.Exponential(partial_sill=10, range=10), mean=0)
    model = method.fit(points(xy, z=np.arange(7.0)), "z")
    weights = [0.267402, 0.116334, 0.102261, 0.063672, -0.001373, 0.028465, 0.007389]
    assert_allclose(model.weights((65, 137)), weights, atol=1e-6)
    assert model.predict((65, 137))["variance"].item() == pytest.approx(8.579037, abs=1e-6)


def test_baltimore():
    data = points([(908.5, 565), (907.5, 563), (910, 562)], z=[-4.44, -3.82, -8.14])
    method = gk.Kriging(variogram=gk.Exponential(partial_sill=440, range=28.2), mean=0)
    model = method.fit(data, "z")
    assert_allclose(model.weights((909, 564)), [0.555455, 0.200865, 0.248700], atol=1e-6)
    found = model.predict((909, 564))[["prediction", "variance"]]
    assert_allclose(found, [[-5.257944, 63.787881]], atol=1e-6)


def test_transect():
    data = points([(x, 0) for x in (1, 2, 4, 4.5, 6)], z=[1, 2, 3, 4, 2.5])
    model = gk.Kriging(variogram=gk.Exponential(partial_sill=1, scale=0.5)).fit(data, "z")
    weights = [0.158001, 0.287675, 0.260815, 0.122633, 0.170876]
    assert_allclose(model.weights((3, 0)), weights, atol=1e-6)
    found = model.predict([(3, 0), (4, 0)])[["prediction", "variance"]]
    assert_allclose(found, [[2.433518, 1.095731], [3, 0]], atol=1e-6)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("variogram", {}),
        ("variogram_cressie", {"estimator": "cressie"}),
        ("variogram_residual_of_dist", {"covariates": {"dist": "dist"}}),
        ("variogram_directional", {"azimuths": [0, 45, 90, 135]}),
    ],
)
def test_empirical_variogram(name, options, survey):
    table = gk.empirical_variogram(survey, "z", **LAGS, **options).table
    for column in table:
        assert_allclose(table[column], OTHERS[name][column], rtol=1e-9)


def test_cloud_within_72_metres(survey):
    assert len(gk.variogram_cloud(survey, "z", cutoff=72).table) == 19


def same_parameters(variogram, expected):
    for name in ("nugget", "partial_sill", "scale"):
        assert getattr(variogram, name) == pytest.approx(expected[name], rel=0.01)


def test_weighted_least_squares(survey):
    fitted = gk.empirical_variogram(survey, "z", **LAGS).fit("spherical")
    same_parameters(fitted, OTHERS["wls_spherical"])


@pytest.mark.parametrize("estimator", ["ml", "reml"])
def test_likelihood(estimator, survey):
    method = gk.Kriging(variogram="exponential", estimator=estimator, covariates={"dist": "dist"})
    model, expected = method.fit(survey, "z"), OTHERS[f"{estimator}_exponential_with_dist"]
    same_parameters(model.variogram, expected)
    assert_allclose(model.coefficients["estimate"], expected["coefficients"], rtol=0.01)


@pytest.mark.parametrize("neighbors", ["all", 16])
def test_kriged_mean(neighbors, survey):
    model = gk.Kriging(variogram=SPHERICAL, neighbors=neighbors).fit(survey, "z")
    estimate, std_error = model.coefficients.loc["intercept"]
    assert_allclose([estimate, std_error**2], list(OTHERS["kriged_mean"].values()), rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("leave_one_out", {}),
        ("leave_one_out_with_dist", {"covariates": {"dist": "dist"}}),
        ("leave_one_out_16_neighbors", {"neighbors": 16}),
    ],
)
def test_leave_one_out(name, options, survey):
    model = gk.Kriging(variogram=SPHERICAL, **options).fit(survey, "z")
    agree(model.cross_validate().points, OTHERS[name], survey)
