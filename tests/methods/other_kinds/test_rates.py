"""Counts and proportions: the underlying rate, with sampling noise taken out."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import special, stats

import geokrige as gk

SIDE = 1000
SQUARE = shapely.box(0, 0, SIDE, SIDE)


def field(xy):
    return np.sin(xy[:, 0] / 170) + np.cos(xy[:, 1] / 130) / 2


def places(count, seed=0):
    xy = np.random.default_rng(seed).uniform(0, SIDE, (count, 2))
    return xy, gpd.GeoDataFrame(geometry=shapely.points(xy), crs=32631)


def true_rate(xy):
    return 0.3 * np.exp(field(xy))


@pytest.fixture(scope="module")
def hauls():
    xy, points = places(150)
    random = np.random.default_rng(1)
    area = 100 ** random.uniform(size=len(xy))
    return points.assign(eggs=random.poisson(area * true_rate(xy)), area=area)


@pytest.fixture(scope="module")
def model(hauls):
    return gk.CountKriging(exposure="area").fit(hauls, "eggs")


def test_the_map_is_of_the_rate_and_beats_the_map_of_ratios(hauls, model):
    xy, points = places(500, seed=2)
    predicted = model.predict(points)
    ratios = gk.AutoKriging().fit(hauls.eval("ratio = eggs / area"), "ratio").predict(points)
    truth = true_rate(xy)
    error = abs(predicted.prediction - truth).mean()
    assert error < 0.8 * abs(ratios.prediction - truth).mean()
    assert ((predicted.lower < truth) & (truth < predicted.upper)).mean() > 0.9
    assert (predicted.upper - predicted.lower).mean() < 0.7 * (ratios.upper - ratios.lower).mean()
    assert model.warnings == []


def test_a_total_is_the_mean_rate_times_the_area(model):
    xy, _ = places(20_000, seed=3)
    true_total = true_rate(xy).mean() * SIDE**2 / 100
    row = model.zonal_stats([SQUARE], per_area=100).iloc[0]
    assert row["total"] == pytest.approx(row["mean"] * SIDE**2 / 100)
    assert (
        0.8 * true_total < row["total_lower"] < true_total < row["total_upper"] < 1.2 * true_total
    )
    assert "total" not in model.zonal_stats([SQUARE])


def test_weights_give_the_expected_cases(model):
    people = model.predict_grid(resolution=50, bounds=SQUARE.bounds)["prediction"] * 0 + 7
    row = model.zonal_stats([SQUARE], weights=people).iloc[0]
    assert row["total"] == pytest.approx(row["mean"] * 7 * 400)
    with pytest.raises(gk.GeokrigeError, match="only one of"):
        model.zonal_stats([SQUARE], weights=people, per_area=1)


def test_the_unit_of_exposure_only_scales_the_rate(hauls, model):
    _, points = places(30, seed=4)
    in_hundreds = gk.CountKriging(exposure="area").fit(hauls.eval("area = area / 100"), "eggs")
    layers = ["prediction", "lower", "upper"]
    expected = 100 * model.predict(points)[layers]
    pd.testing.assert_frame_equal(in_hundreds.predict(points)[layers], expected, rtol=1e-3)


def test_realizations_have_the_maps_mean(model):
    realizations = model.simulate(200, resolution=200)["simulation"]
    maps = model.predict_grid(resolution=200)
    misses = (realizations.mean("realization") - maps["prediction"]) / maps["std_error"]
    assert abs(misses).max() < 0.3
    assert realizations.min() >= 0


def test_validation_scores_the_counts(hauls, model):
    validation = model.cross_validate()
    expected = validation.points.prediction * hauls["area"]
    by_scipy = stats.poisson.logpmf(hauls.eggs, hauls.eggs) - stats.poisson.logpmf(
        hauls.eggs, expected
    )
    assert validation.scores["deviance"] == pytest.approx(2 * by_scipy.mean())
    assert 0.9 < validation.scores["coverage"] < 0.99
    assert validation.scores["skill"] > 0.6


@pytest.fixture(scope="module")
def villages():
    xy, points = places(80, seed=5)
    cases = np.random.default_rng(6).binomial(20, special.expit(field(xy) - 2))
    return points.assign(cases=cases, examined=20)


def test_one_of_two_counts_for_less_than_a_hundred_of_two_hundred(villages):
    def at_first_village(cases, examined):
        survey = villages.copy()
        survey.loc[0, ["cases", "examined"]] = [cases, examined]
        method = gk.ProportionKriging(trials="examined")
        return method.fit(survey, "cases").predict(survey.iloc[:1]).iloc[0]

    few = at_first_village(1, 2)
    many = at_first_village(100, 200)
    assert few.prediction < 0.25
    assert 0.38 < many.prediction < 0.5


def test_cases_and_non_cases_give_mirror_images(villages):
    _, points = places(30, seed=4)
    method = gk.ProportionKriging(trials=20)
    of_cases = method.fit(villages, "cases").predict(points)
    of_rest = method.fit(villages.eval("cases = 20 - cases"), "cases").predict(points)
    assert of_rest.prediction.to_numpy() == pytest.approx(1 - of_cases.prediction, abs=1e-3)
    assert of_rest.lower.to_numpy() == pytest.approx(1 - of_cases.upper, abs=1e-3)


def test_people_listed_one_by_one_are_pooled_by_village(villages):
    people = villages.loc[villages.index.repeat(20)]
    people = people.assign(ill=people.groupby(level=0).cumcount() < people.cases)
    pooled = gk.ProportionKriging().fit(people, "ill")
    direct = gk.ProportionKriging(trials="examined").fit(villages, "cases")
    _, points = places(30, seed=4)
    pd.testing.assert_frame_equal(pooled.predict(points), direct.predict(points))


@pytest.mark.parametrize("method", [gk.CountKriging, gk.ProportionKriging])
def test_a_survey_with_no_positive_gives_a_small_rate_with_an_upper_limit(villages, method):
    effort = {"exposure" if method is gk.CountKriging else "trials": "examined"}
    model = method(**effort).fit(villages.assign(cases=0), "cases")
    assert [warning.code for warning in model.warnings] == ["no-variation-in-counts"]
    row = model.zonal_stats([SQUARE]).iloc[0]
    jeffreys = stats.gamma(0.5, scale=1 / villages.examined.sum())
    assert jeffreys.mean() / 2 < row["mean"] < 3 * jeffreys.mean()
    assert jeffreys.ppf(0.975) / 2 < row["mean_upper"] < 4 * jeffreys.ppf(0.975)


def test_a_covariate_that_matters_in_one_half_is_used_there():
    xy, points = places(250, seed=7)
    random = np.random.default_rng(8)
    depth = random.normal(size=len(xy))
    rate = 5 * np.exp(depth * (xy[:, 0] > SIDE / 2))
    survey = points.assign(depth=depth, fish=random.poisson(rate))
    model = gk.CountKriging(covariates={"depth": "depth"}).fit(survey, "fish")
    probes = gpd.GeoDataFrame(
        {"depth": [-1, 1, -1, 1]}, geometry=shapely.points([200, 200, 800, 800], 500), crs=32631
    )
    west_low, west_high, east_low, east_high = model.predict(probes).prediction
    assert west_high / west_low < 1.6
    assert east_high / east_low > 4


def test_a_rate_does_not_grow_without_bound_beyond_the_samples(hauls):
    xy = hauls.get_coordinates().to_numpy()
    rising = hauls.assign(eggs=np.random.default_rng(9).poisson(np.exp(xy[:, 0] / 300)))
    model = gk.CountKriging().fit(rising, "eggs")
    near, far = model.predict([(8 * SIDE, 500), (30 * SIDE, 500)]).prediction
    assert far == pytest.approx(near, rel=0.1)
    assert far < 3 * rising.eggs.max()
