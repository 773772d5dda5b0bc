import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import geokrige as gk
from geokrige.stats.distributions.predictive import Normal
from geokrige.stats.distributions.transforms import TRANSFORMS
from support import SPHERICAL

VALUES = np.random.default_rng(0).beta(1.2, 5, 300)
SCORES = special.ndtri((np.arange(400_000) + 0.5) / 400_000)


@pytest.mark.parametrize("name", TRANSFORMS)
@pytest.mark.parametrize("share", [0, 1e-3, 0.5, 1.3])
def test_layers_are_those_of_the_back_transformed_normal(name, share):
    transform = TRANSFORMS[name](VALUES)
    scaled = transform.forward(VALUES)
    assert_allclose(transform.inverse(scaled), VALUES, 1e-12)
    centre, spread = np.quantile(scaled, 0.3), share * scaled.std()
    draws = transform.inverse(centre + spread * SCORES)
    found = Normal(np.array([centre]), np.array([spread**2]), transform)
    # The normal score's inverse has a kink at every sample, which quadrature follows less closely.
    tolerance = 1e-2 if name == "normal_score" else 1e-3
    assert_allclose(found.mean, draws.mean(), tolerance)
    assert_allclose(found.variance, draws.var(), 10 * tolerance, 1e-20)
    assert_allclose(found.quantile(0.9), np.quantile(draws, 0.9), 1e-4)
    for threshold in -2, 0, 0.2, 50:
        assert_allclose(found.exceedance(threshold), np.mean(draws > threshold), 0, 1e-4)
    crps = abs(draws - 0.3).mean() - np.mean(draws * (2 * special.ndtr(SCORES) - 1))
    assert_allclose(found.crps(np.array([0.3])), crps, 2e-3)


def test_log_layers_in_the_datas_units(meuse, zinc_model, targets):
    logs = gk.Kriging(variogram=SPHERICAL).fit(meuse.assign(z=np.log(meuse.zinc)), "z")
    m, v = logs.predict(targets)[["prediction", "variance"]].to_numpy()[:-2].T
    found = zinc_model.predict(targets[:-2], thresholds=[500, 250.5], interval=0.9)
    expected = {
        "prediction": np.exp(m + v / 2),
        "variance": np.exp(2 * m + v) * np.expm1(v),
        "std_error": np.sqrt(np.exp(2 * m + v) * np.expm1(v)),
        "lower": np.exp(m - 1.6448536269514722 * v**0.5),
        "upper": np.exp(m + 1.6448536269514722 * v**0.5),
        "median": np.exp(m),
        "exceedance_500": special.ndtr((m - np.log(500)) / v**0.5),
        "exceedance_250.5": special.ndtr((m - np.log(250.5)) / v**0.5),
    }
    assert list(found) == [*expected, "geometry"]
    for name, values in expected.items():
        assert_allclose(found[name], values, 1e-9)


def test_normal_score_with_many_ties_at_a_detection_limit():
    values = np.maximum(VALUES, 0.15)
    transform = TRANSFORMS["normal_score"](values)
    assert_allclose(transform.inverse(transform.forward(values)), values)
    marginal = Normal(np.zeros(1), np.ones(1), transform)
    assert marginal.exceedance(0.15) == pytest.approx(np.mean(values > 0.15), abs=0.005)


def test_box_cox_does_not_depend_on_the_units(survey, targets):
    method = gk.Kriging(transform="boxcox", variogram="spherical")
    a, b = (
        method.fit(survey.assign(z=(9 - survey.z) ** 0.5 * unit), "z").predict(targets)[
            ["prediction", "std_error"]
        ]
        / unit
        for unit in (1, 1e-9)
    )
    assert_allclose(a, b, 1e-3)
