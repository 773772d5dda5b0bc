import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import geokrige as gk
from geokrige.stats.fitting import layout
from support import REFERENCE, coordinates, field, jura, points


def fit(data, **options):
    return gk.Kriging(**options).fit(data, "z")


def says(model, words):
    return any(words in warning for warning in model.warnings)


def test_recovers_an_isotropic_field():
    fits = [fit(field(450, seed=seed, scale=6, nugget=0.2)).variogram for seed in range(4)]
    assert all(v.ratio == 1 and len(v.structures) == 2 for v in fits)
    assert np.mean([v.sill for v in fits]) == pytest.approx(1.2, rel=0.2)
    truth = gk.Nugget(0.2) + gk.Exponential(partial_sill=1, scale=6)
    assert_allclose(
        np.mean([v.semivariance([2, 5, 15]) for v in fits], axis=0),
        truth.semivariance([2, 5, 15]),
        0.15,
    )


def test_recovers_anisotropy():
    variogram = fit(field(900, scale=12, azimuth=60, ratio=0.3)).variogram
    assert variogram.azimuth == pytest.approx(60, abs=8)
    assert variogram.ratio == pytest.approx(0.3, abs=0.1)


def test_recovers_smoothness_and_a_second_structure():
    smooth = field(500, scale=4, nugget=0.01, correlation=lambda h: (1 + h) * np.exp(-h))
    assert fit(smooth, variogram="matern", estimator="reml").variogram.smoothness == pytest.approx(
        1.5, rel=0.3
    )
    two = field(
        1500, nugget=0.02, correlation=lambda h: np.exp(-((h / 0.25) ** 2)) + 4 * np.exp(-h / 4)
    )
    assert len(fit(two).variogram.structures) == 3


@pytest.mark.parametrize("seed", range(4))
def test_white_noise_has_no_structure(seed):
    with pytest.warns(gk.GeokrigeWarning, match="no spatial structure"):
        model = fit(field(200, seed=seed, scale=1e-6))
    assert model.variogram.partial_sill == 0


def test_vecchia_fit_is_close_to_the_exact_one(monkeypatch):
    data = field(800)
    approximate = fit(data, variogram="exponential", estimator="reml").variogram
    monkeypatch.setattr(layout, "EXACT_UP_TO", 1000)
    exact = fit(data, variogram="exponential", estimator="reml").variogram
    assert_allclose(approximate.semivariance([1, 5, 15]), exact.semivariance([1, 5, 15]), 0.03)


def test_independent_of_units_and_of_row_order(survey):
    model = fit(survey)
    assert fit(survey).variogram == model.variogram
    other = points(coordinates(survey) / 1e3 - 500, z=survey.z * 1e4 + 7).sample(
        frac=1, random_state=0
    )
    lags = np.array([50, 300, 2000])
    assert_allclose(
        fit(other).variogram.semivariance(lags / 1e3) / 1e8,
        model.variogram.semivariance(lags),
        1e-3,
    )
    assert model.candidates["variogram"][0] == model.variogram
    assert model.candidates["bic"].is_monotonic_increasing


def test_a_few_outliers_do_not_throw_it():
    data = field(300)
    clean = fit(data).variogram
    data.loc[[5, 50, 200], "z"] += [15, -20, 300]
    model = fit(data)
    assert says(model, "3 outliers (rows 5, 50, 200)")
    assert_allclose(model.variogram.semivariance([2, 10, 30]), clean.semivariance([2, 10, 30]), 0.1)


@pytest.mark.parametrize("estimator", ["auto", "ml", "wls"])
def test_parameters_can_be_held(survey, estimator):
    held = {"nugget": 0.04, "smoothness": 1.2, "azimuth": 30}
    variogram = fit(survey, variogram="matern", estimator=estimator, fixed=held).variogram
    assert {key: getattr(variogram, key) for key in held} == held
    assert variogram.ratio < 0.9
    assert (
        fit(survey, variogram="gaussian", estimator=estimator, fixed={"scale": 400}).variogram.scale
        == 400
    )


@pytest.mark.parametrize("estimator", ["auto", "wls"])
@pytest.mark.parametrize(
    "family",
    ["auto", "gaussian", "circular", "pentaspherical", "linear", "power", "spherical+linear"],
)
def test_every_family_fits_meuse_well(survey, family, estimator):
    assert fit(survey, variogram=family, estimator=estimator).cross_validate().scores["r2"] > 0.55


def test_known_measurement_error_is_not_counted_in_the_nugget():
    data = field(450, nugget=0.5)
    options = {"variogram": "exponential", "estimator": "reml"}
    whole = fit(data, **options).variogram.nugget
    assert fit(data, error_variance=0.3, **options).variogram.nugget == pytest.approx(
        whole - 0.3, abs=0.01
    )


@pytest.mark.parametrize(
    ("inverse", "expected"),
    [
        (lambda z: z + 5, None),
        (lambda z: (z + 4) ** 2, "sqrt"),
        (np.exp, "log"),
        (lambda z: 1 / (1 + np.exp(-2 * z)), "logit"),
    ],
)
def test_automatic_transform(inverse, expected):
    data = field(400, scale=5)
    assert (
        fit(data.assign(z=inverse(data.z)), transform="auto", variogram="exponential").transform
        == expected
    )


def test_doubts_are_spoken():
    data = field(200)
    assert fit(data).warnings == []
    assert says(fit(data[:15]), "too few points")
    assert says(fit(data.assign(z=np.exp(data.z))), "skewed")
    assert says(fit(data.assign(z=data.z / 10 + data.geometry.x / 10)), "beyond the survey")
    capped = data.assign(z=np.where(data.z > 0, 100, 1) + data.z / 10)
    assert says(fit(capped, transform="log"), "too high on average")


@pytest.mark.slow
def test_jura_is_predicted_at_least_as_well_as_by_gstat():
    peer = pd.read_csv(REFERENCE / "jura_gstat_auto.csv", index_col="set")

    def scores(**options):
        rows = {
            m: gk.Kriging(**options).fit(jura("train"), m).validate(jura("validation")).scores
            for m in peer.index
        }
        return pd.DataFrame(rows).T

    plain = scores()
    assert (plain.rmse / peer.rmse).mean() <= 1
    assert 0.93 <= plain.coverage.mean() <= 0.97
    assert (scores(transform="auto").crps / peer.crps).mean() < (plain.crps / peer.crps).mean() <= 1


def test_least_squares_on_a_transect():
    data = points([(x, 0) for x in range(40)], z=np.sin(np.arange(40) / 5))
    assert fit(data, estimator="wls").cross_validate().scores["r2"] > 0.9


@pytest.mark.parametrize("estimator", ["reml", "wls"])
def test_a_fixed_sill_is_the_total(survey, estimator):
    options = {"variogram": "spherical", "estimator": estimator}
    assert fit(survey, fixed={"sill": 3}, **options).variogram.sill == pytest.approx(3)
    variogram = fit(survey, fixed={"sill": 3, "nugget": 0.5}, **options).variogram
    assert (variogram.nugget, variogram.partial_sill) == pytest.approx((0.5, 2.5))
    with pytest.raises(gk.GeokrigeError, match="nugget plus the partial sill"):
        fit(survey, fixed={"sill": 3, "nugget": 4}, **options)
