"""Every method behind the one interface, and what is particular to each."""

import pickle

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.linear_model import LinearRegression

import geokrige as gk
from geokrige.methods import splines
from support import OTHERS, SPHERICAL, coordinates, field, jura, points

PATH = gk.datasets.meuse_path
DIST = {"dist": PATH("dist")}
LAYERS = ["prediction", "variance"]
PAIR = gk.Coregionalization(
    [
        (gk.Nugget(1), [[0.05, 0.04], [0.04, 0.05]]),
        (gk.Spherical(partial_sill=1, range=900), [[0.59, 0.53], [0.53, 0.51]]),
    ]
)
METHODS = {
    "kriging": gk.Kriging(transform="boxcox", covariates=DIST, neighbors=30),
    "gls": gk.RegressionKriging(covariates=DIST, transform="log"),
    "ols": gk.RegressionKriging(regressor="ols", covariates=DIST, neighbors=20),
    "forest": gk.RegressionKriging(regressor=RandomForestRegressor(5), covariates=DIST, trend=1),
    "cokriging": gk.CoKriging(secondary={"lead": gk.datasets.meuse()}, transform="log"),
    "indicator": gk.IndicatorKriging(thresholds=[500, 200]),
    "probability": gk.ProbabilityKriging(thresholds=[200, 500], neighbors=16),
    "disjunctive": gk.DisjunctiveKriging(),
    "trend": gk.TrendSurface(degree=2, transform="sqrt"),
    "strata": gk.StratumMeans(strata=PATH("ffreq")),
    "nearest": gk.NearestNeighbor(),
    "average": gk.MovingAverage(radius="auto", decluster=True),
    "idw": gk.InverseDistance(power="auto", neighbors="auto"),
    "spline": gk.ThinPlateSpline(),
}


@pytest.mark.parametrize("name", METHODS)
def test_every_method_everywhere(name, meuse, tmp_path):
    model = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(METHODS[name])).fit(meuse, "zinc")))
    options = {"resolution": 120, "mask": PATH("area"), "extrapolation": True}
    maps = model.predict_grid(**options)
    lazy = model.predict_grid(**options, chunks=16)
    xr.testing.assert_allclose(lazy.compute(), maps, rtol=1e-8, atol=1e-9)
    assert next(iter(maps)) == "prediction"
    assert all(maps[layer].isnull().equals(maps.prediction.isnull()) for layer in maps)

    cells = maps.to_dataframe().drop(columns="spatial_ref").dropna()
    at_points = model.predict(cells.reset_index()[["x", "y"]].to_numpy(), extrapolation=True)
    assert_allclose(at_points[list(maps)], cells, 1e-8, 1e-9)
    assert set(cells.extrapolation) == {0, 1}

    with rasterio.open(gk.write(lazy, tmp_path / "map.tif")[0]) as written:
        assert written.descriptions == tuple(maps)
        assert_allclose(written.read(), maps.to_dataarray(), 1e-6, 1e-9)

    for validation in model.cross_validate(), model.cross_validate(folds=3):
        assert validation.scores["r2"] > 0
        assert len(validation.points) == 155
    whole = model.predict(PATH("area")).prediction.item()
    assert whole == pytest.approx(cells.prediction.mean(), rel=0.05)
    assert model.predict_grid(**options, block="cell").prediction.mean() == pytest.approx(
        whole, rel=0.05
    )
    assert "zinc" in model.summary()


@pytest.mark.parametrize(
    "name", sorted(METHODS.keys() - {"forest", "ols", "average", "gls", "indicator", "probability"})
)
def test_the_leave_one_out_shortcut_equals_leaving_one_out(name, meuse):
    model = METHODS[name].fit(meuse[::4], "zinc")
    slow = model.cross_validate(folds=len(model.points)).points.drop(columns=["geometry", "fold"])
    assert_allclose(model.cross_validate().points[slow.columns], slow, 1e-6, 1e-7)


def test_regression_kriging_by_gls_is_external_drift_kriging(survey, targets):
    options = {"variogram": SPHERICAL, "covariates": {"dist": "dist"}}
    drift = gk.Kriging(**options).fit(survey, "z")
    found = gk.RegressionKriging(regressor="gls", **options).fit(survey, "z").predict(targets)
    assert_allclose(found[LAYERS], drift.predict(targets)[LAYERS], 1e-10)
    assert_allclose(
        found.trend, drift.coefficients.estimate @ np.array([targets.dist**0, targets.dist])
    )
    assert_allclose(found.trend + found.residual, found.prediction)


def test_regression_kriging_by_ols_has_the_variance_of_its_own_weights(survey, targets):
    model = gk.RegressionKriging(
        regressor="ols", variogram=SPHERICAL, covariates={"dist": "dist"}
    ).fit(survey, "z")
    assert_allclose(model.coefficients.estimate, np.polyfit(survey.dist, survey.z, 1)[::-1])
    weights, xy = model.weights(targets[:1]).to_numpy(), coordinates(survey)
    to_target = SPHERICAL.semivariance(cdist(xy, coordinates(targets[:1])))[:, 0]
    variance = 2 * weights @ to_target - weights @ SPHERICAL.semivariance(cdist(xy, xy)) @ weights
    assert_allclose(model.predict(targets[:1])[LAYERS], [[weights @ survey.z, variance]])


@pytest.mark.parametrize("neighbors", ["all", 10])
def test_leave_one_out_takes_the_sample_out_of_an_ordinary_regression(survey, neighbors):
    method = gk.RegressionKriging(
        regressor="ols", variogram=SPHERICAL, trend=3, neighbors=neighbors
    )
    model = method.fit(survey[::4], "z")
    assert_allclose(
        model.cross_validate().points.prediction, model.cross_validate(folds=39).points.prediction
    )


@pytest.mark.parametrize("method", [gk.Kriging(transform="normal_score"), gk.DisjunctiveKriging()])
def test_mostly_zeros_are_predicted_without_bias(method):
    data = field(450, scale=5).assign(z=lambda d: (d.z - d.z.quantile(0.8)).clip(lower=0))
    found = method.fit(data, "z").cross_validate(thresholds=[0]).points
    assert_allclose(found[["prediction", "exceedance_0"]].mean(), [data.z.mean(), 0.2], 0.1)


def test_a_regressor_is_judged_out_of_fold_and_left_untouched(meuse):
    forest = RandomForestRegressor(10)
    model = gk.RegressionKriging(regressor=forest, covariates=DIST, transform="log").fit(
        meuse, "zinc"
    )
    assert not hasattr(forest, "estimators_")
    assert_allclose(model.predict(meuse).prediction, meuse.zinc)
    assert 0.6 < model.cross_validate(folds=5).scores["msdr"] < 1.6


@pytest.mark.parametrize("neighbors", ["all", gk.Neighborhood(radius=1e5)])
def test_cokriging_agrees_with_gstat(survey, targets, neighbors):
    model = gk.CoKriging(secondary={"z2": survey}, variogram=PAIR, neighbors=neighbors).fit(
        survey[::3], "z"
    )
    found = model.predict(targets)
    assert_allclose(found.prediction, OTHERS["cokriging"]["prediction"], 0, 1e-8 * survey.z.std())
    assert_allclose(found.variance, OTHERS["cokriging"]["variance"], 0, 1e-8 * survey.z.var())
    assert gk.Coregionalization.from_json(model.coregionalization.to_json()) == PAIR


def test_cokriging_jura_cadmium():
    both = pd.concat([jura("train"), jura("validation")])
    model = gk.CoKriging(secondary={"Ni": both, "Zn": both}).fit(jura("train"), "Cd")
    assert model.validate(jura("validation")).scores["mae"] <= 0.48
    assert np.linalg.eigvalsh(model.coregionalization.sills).min() > 0


def test_cokriging_with_no_shared_location_and_a_negative_correlation():
    data = field(460, nugget=0.05)
    primary, other, test = data[:60], data[60:360].assign(w=lambda d: 7 - 100 * d.z), data[360:]
    helped = gk.CoKriging(secondary={"w": other}).fit(primary, "z").validate(test).scores["rmse"]
    alone, ideal = (
        gk.Kriging().fit(d, "z").validate(test).scores["rmse"] for d in (primary, data[:360])
    )
    assert helped - ideal < (alone - ideal) / 2


@pytest.mark.parametrize(
    "kind", [gk.IndicatorKriging, gk.ProbabilityKriging, gk.DisjunctiveKriging, gk.Kriging]
)
def test_exceedances_are_ordered_and_calibrated_on_a_lognormal_field(kind):
    data, levels = field(2000, scale=5).assign(z=lambda d: np.exp(d.z)), [0.5, 1, 2.5]
    options = {gk.Kriging: {"transform": "log"}, gk.DisjunctiveKriging: {}}.get(
        kind, {"thresholds": levels}
    )
    model = kind(variogram="exponential", **options).fit(data[:400], "z")
    result = model.validate(data[400:], thresholds=levels)
    found, happened = (
        result.points.filter(like="exceedance").to_numpy(),
        data.z.to_numpy()[400:, None] > levels,
    )
    assert 0 <= found.min() <= found.max() <= 1
    assert (np.diff(found) <= 0).all()
    for low in 0, 0.25, 0.5, 0.75:  # 0.06 is about three standard errors in the smallest class
        chosen = (found >= low) & (found <= low + 0.25)
        assert happened[chosen].mean() == pytest.approx(found[chosen].mean(), abs=0.06)
    assert result.scores["brier"] == pytest.approx(np.mean((found - happened) ** 2))
    assert result.scores["brier"] < happened.var(axis=0).mean()


def test_indicator_kriging_is_kriging_of_the_indicator(survey, targets):
    model = gk.IndicatorKriging(thresholds=[6], variogram={6: SPHERICAL}).fit(survey, "z")
    plain = gk.Kriging(variogram=SPHERICAL).fit(survey.assign(z=survey.z > 6), "z").predict(targets)
    assert_allclose(model.predict(targets).exceedance_6, plain.prediction.clip(0, 1), 0, 1e-12)
    assert model.variograms == {6: SPHERICAL}


def test_disjunctive_kriging_of_gaussian_data_approaches_simple_kriging():
    data = field(900, scale=3).assign(z=lambda d: (d.z - d.z.mean()) / d.z.std())
    variogram = gk.Nugget(0.1) + gk.Exponential(partial_sill=0.9, scale=3)
    methods = gk.DisjunctiveKriging(variogram=variogram), gk.Kriging(variogram=variogram, mean=0)
    a, b = (m.fit(data, "z").predict_grid(resolution=4, thresholds=[0.5]) for m in methods)
    for layer in "prediction", "variance", "exceedance_0.5":
        assert float(abs(a[layer] - b[layer]).mean()) < 0.04


def test_inverse_distance_agrees_with_gstat(survey, targets):
    for name, method in {
        "inverse_distance_power_2": gk.InverseDistance(power=2),
        "inverse_distance_power_1_of_8": gk.InverseDistance(power=1, neighbors=8),
    }.items():
        assert_allclose(method.fit(survey, "z").predict(targets).prediction, OTHERS[name], 1e-10)


def test_stratum_means(meuse):
    model = gk.StratumMeans(strata="ffreq").fit(meuse.assign(z=np.log10(meuse.lead)), "z")
    assert_allclose(model.coefficients.estimate, [2.2176, 1.9284, 1.9456], 0, 5e-5)
    assert list(model.coefficients.samples) == [84, 48, 23]
    assert model.predict(meuse[:1]).variance.item() == pytest.approx(
        np.log10(meuse.lead[meuse.ffreq == 1]).var() * 85 / 84
    )


def test_strata_with_one_sample_or_none(meuse):
    meuse.loc[0, "ffreq"] = 4
    with pytest.warns(gk.GeokrigeWarning, match="only one sample in 1"):
        model = gk.StratumMeans(strata="ffreq").fit(meuse, "zinc")
    with pytest.warns(gk.GeokrigeWarning, match="At 1 location .* class with no samples"):
        found = model.predict(meuse[:2].assign(ffreq=[4, 9]))
    assert found.variance[0] > 0
    assert np.isnan(found.prediction[1])


def test_trend_surface_is_least_squares(survey, targets):
    design, at = (
        np.column_stack([np.ones(len(d)), coordinates(d) / 1e3 - (180, 331)])
        for d in (survey, targets)
    )
    estimates, (squares,), *_ = np.linalg.lstsq(design, survey.z, rcond=None)
    variance = squares / 152 * (1 + np.diag(at @ np.linalg.inv(design.T @ design) @ at.T))
    assert_allclose(
        gk.TrendSurface().fit(survey, "z").predict(targets)[LAYERS],
        np.column_stack([at @ estimates, variance]),
    )


def test_averages_and_thiessen_polygons(survey, targets):
    distances, z = cdist(coordinates(targets), coordinates(survey)), survey.z.to_numpy()
    within = gk.MovingAverage(radius=600).fit(survey, "z").predict(targets).prediction
    assert_allclose(within, [z[row <= 600].mean() for row in distances])
    nearest = gk.NearestNeighbor().fit(survey, "z")
    assert_allclose(nearest.predict(targets).prediction, z[distances.argmin(axis=1)])
    cells = nearest.thiessen_polygons()
    assert cells.contains(survey.geometry).all()
    assert_allclose(nearest.predict(cells.representative_point()).prediction, cells.z)


def test_declustering_discounts_a_cluster():
    spread = 10.0 * np.array(list(np.ndindex(6, 6)))
    data = points(
        [*spread, *(25 + np.random.default_rng(0).random((36, 2)))], z=[0] * 36 + [1] * 36
    )
    plain, even = (
        gk.MovingAverage(neighbors="all", decluster=d).fit(data, "z").predict((3, 3))
        for d in (False, True)
    )
    assert plain.prediction.item() == pytest.approx(0.5)
    assert even.prediction.item() < 0.1


@pytest.mark.parametrize("local", [False, True])
def test_spline_is_scipys(survey, targets, local, monkeypatch):
    monkeypatch.setattr(splines, "ALL_POINTS_UP_TO", 100 if local else 2000)
    options, xy = {"smoothing": 5e3, "neighbors": 48 if local else None}, coordinates(survey)
    model = gk.ThinPlateSpline(smoothing=5e3).fit(survey, "z")
    assert_allclose(
        model.predict(targets).prediction,
        RBFInterpolator(xy, survey.z, **options)(coordinates(targets)),
        1e-7,
    )
    assert_allclose(
        model.cross_validate().points.prediction[0],
        RBFInterpolator(xy[1:], survey.z[1:], **options)(xy[:1]),
        1e-7,
    )


def test_compare_ranks_on_the_same_folds(meuse):
    methods = {name: METHODS[name] for name in ("nearest", "gls", "trend")}
    table = gk.compare(methods, meuse, "zinc", folds=5, seed=3, thresholds=[500])
    assert table.index[0] == "gls"
    assert table.rmse.is_monotonic_increasing
    assert np.isnan(table.brier["nearest"])
    alone = METHODS["gls"].fit(meuse, "zinc").cross_validate(folds=5, seed=3, thresholds=[500])
    assert_allclose(table.loc["gls", alone.scores.index], alone.scores)


@pytest.mark.parametrize(
    ("act", "cause"),
    [
        (lambda p: gk.IndicatorKriging(thresholds=[5000]).fit(p, "zinc"), "outside the range"),
        (lambda p: gk.IndicatorKriging(thresholds=[]), "empty"),
        (
            lambda p: METHODS["indicator"].fit(p, "zinc").predict(p, thresholds=[300]),
            "fitted for the thresholds 200, 500",
        ),
        (
            lambda p: gk.InverseDistance().fit(p, "zinc").predict_grid(thresholds=[500], chunks=8),
            "no variance",
        ),
        (lambda p: gk.NearestNeighbor().fit(p, "zinc").simulate(), "cannot simulate"),
        (lambda p: gk.RegressionKriging(regressor=object(), covariates=DIST), "fit and predict"),
        (
            lambda p: gk.RegressionKriging(regressor=LinearRegression, covariates=DIST),
            "fit and predict",
        ),
        (
            lambda p: gk.RegressionKriging(regressor=RandomForestClassifier(), covariates=DIST),
            "classifier",
        ),
        (
            lambda p: gk.Coregionalization([(gk.Nugget(1), [[1, 2], [2, 1]])]),
            "positive semi-definite",
        ),
        (lambda p: gk.Coregionalization([(gk.Nugget(1), [[1, 0.5], [0, 1]])]), "symmetric"),
        (
            lambda p: gk.CoKriging(secondary={"lead": p, "copper": p}, variogram=PAIR),
            "of 2 variables",
        ),
        (lambda p: gk.CoKriging(secondary={"led": p}).fit(p, "zinc"), 'Did you mean "lead"'),
    ],
)
def test_bad_input(meuse, act, cause):
    with pytest.raises(gk.GeokrigeError, match=cause):
        act(meuse)
