import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import geokrige as gk
from support import SPHERICAL, coordinates, field


def test_scores_follow_their_definitions(survey):
    result = gk.Kriging(variogram=SPHERICAL).fit(survey[::2], "z").validate(survey[1::2])
    p, observed = result.points, survey.z[1::2]
    error, z = observed - p.prediction, (observed - p.prediction) / p.std_error
    outside = (p.lower - observed).clip(lower=0) + (observed - p.upper).clip(lower=0)
    expected = {
        "bias": -error.mean(),
        "mae": error.abs().mean(),
        "rmse": np.sqrt(np.mean(error**2)),
        "r2": 1 - np.mean(error**2) / np.var(observed),
        "msdr": np.mean(z**2),
        "crps": np.mean(
            p.std_error * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
        ),
        "coverage": np.mean(outside == 0),
        "interval_score": np.mean(p.upper - p.lower + 40 * outside),
    }
    pd.testing.assert_series_equal(result.scores, pd.Series(expected))
    assert_allclose(p[["residual", "z_score"]], np.column_stack([error, z]))
    assert p.crs == survey.crs


def test_the_true_model_is_calibrated_under_a_transform():
    data = field(1500, scale=4).assign(z=lambda d: np.exp(d.z))
    variogram = gk.Nugget(0.1) + gk.Exponential(partial_sill=1, scale=4)
    scores = gk.Kriging(variogram=variogram, transform="log").fit(data, "z").cross_validate().scores
    assert scores["msdr"] == pytest.approx(1, abs=0.1)
    assert scores["coverage"] == pytest.approx(0.95, abs=0.015)


@pytest.mark.parametrize("neighbors", ["all", 20])
def test_a_twin_does_not_leak(survey, neighbors):
    method = gk.Kriging(variogram=SPHERICAL, error_variance=0.01, neighbors=neighbors)
    twins = pd.concat([survey, survey[:1]], ignore_index=True)
    model = method.fit(twins, "z")
    without = method.fit(survey[1:], "z").predict(survey[:1])
    found = model.cross_validate().points.loc[[0, 155]]
    assert_allclose(
        found[["prediction", "variance"]], [[without.prediction[0], without.variance[0] + 0.01]] * 2
    )
    folds = model.cross_validate(folds=50).points.fold
    assert folds[0] == folds[155]


def test_folds_and_blocks(survey):
    method = gk.Kriging(variogram="exponential")
    model = method.fit(survey, "z")
    result = model.cross_validate(folds=3, block_size=800, refit=True, seed=1).points
    blocks = map(tuple, (coordinates(survey) - coordinates(survey).min(axis=0)) // 800)
    assert result.groupby(pd.Series(blocks)).fold.nunique().max() == 1
    held = result.fold == 0
    assert_allclose(
        result.prediction[held], method.fit(survey[~held], "z").predict(survey[held]).prediction
    )
    assert (
        model.cross_validate(block_size=800).scores["rmse"] > model.cross_validate().scores["rmse"]
    )
    with pytest.raises(gk.GeokrigeError, match="1 block"):
        model.cross_validate(block_size=1e5)


@pytest.mark.parametrize("folds", ["loo", 5])
@pytest.mark.parametrize("neighbors", ["all", 25])
def test_the_only_sample_of_a_class_is_left_out_of_the_scores(survey, folds, neighbors):
    survey.loc[4, "ffreq"] = 9
    covariates = {"f": gk.Covariate("ffreq", categorical=True)}
    model = gk.Kriging(variogram=SPHERICAL, covariates=covariates, neighbors=neighbors).fit(
        survey, "z"
    )
    with pytest.warns(gk.GeokrigeWarning, match="1 sample could not be predicted"):
        result = model.cross_validate(folds=folds)
    assert result.scores.notna().all()
