"""Compositions and directions."""

import geopandas as gpd
import numpy as np
import pytest
import shapely

import geokrige as gk

PARTS = ["sand", "silt", "clay"]
RANDOM = np.random.default_rng(0)
XY = RANDOM.uniform(0, 1000, (100, 2))
PROBES = RANDOM.uniform(0, 1000, (300, 2))
NOISE = RANDOM.normal(size=(2, 100))
POINTS = gpd.GeoDataFrame(geometry=shapely.points(XY), crs=32631)


@pytest.fixture(scope="module")
def soil():
    """There is no clay in the west."""
    clay = np.maximum((XY[:, 0] - 400) / 12 + 2 * NOISE[0], 0).round()
    silt = (10 + XY[:, 1] / 35 + 2 * NOISE[1]).round()
    return POINTS.assign(sand=100 - silt - clay, silt=silt, clay=clay)


@pytest.fixture(scope="module")
def texture_model(soil):
    return gk.CompositionKriging(texture="usda").fit(soil, PARTS)


def test_parts_add_up_and_lie_within_their_intervals(texture_model):
    table = texture_model.predict(PROBES)
    assert table[PARTS].sum(axis=1).to_numpy() == pytest.approx(100)
    for part in PARTS:
        ends = table[[f"{part}_lower", part, f"{part}_upper"]].to_numpy()
        assert (np.diff(ends, prepend=0, append=100) >= 0).all()
    assert table.clay[PROBES[:, 0] < 200].max() < 1
    assert abs(table.silt - (10 + PROBES[:, 1] / 35)).mean() < 1.2


def test_texture_is_the_class_of_the_predicted_parts(texture_model):
    table = texture_model.predict([(100, 30), (980, 900)])
    assert list(table.texture) == ["sand", "clay"]
    maps = texture_model.predict_grid(resolution=100)
    assert maps["texture"].attrs["flag_meanings"].split()[1] == "loamy_sand"
    assert maps["clay_upper"].attrs["long_name"] == "upper end of the 95% interval of clay"


def test_the_order_of_the_parts_and_their_total_change_nothing(soil, texture_model):
    fractions = soil.assign(**(soil[PARTS] / 100))
    table = gk.CompositionKriging().fit(fractions, PARTS[::-1]).predict(PROBES)
    expected = texture_model.predict(PROBES)[PARTS].to_numpy()
    assert 100 * table[PARTS].to_numpy() == pytest.approx(expected, abs=0.1)


def test_a_part_that_is_always_zero_stays_zero(soil):
    model = gk.CompositionKriging().fit(soil.assign(gravel=0), [*PARTS, "gravel"])
    assert model.warnings == []
    assert not model.predict(PROBES).filter(like="gravel").any(axis=None)
    row = model.zonal_stats([shapely.box(0, 0, 1000, 1000)]).iloc[0]
    assert row["gravel_upper"] == 0
    assert row[PARTS].sum() == pytest.approx(100)
    assert row["silt_lower"] < 10 + 500 / 35 < row["silt_upper"] < row["silt_lower"] + 3


def true_bearing(xy):
    """It passes north, where the circle closes."""
    return 300 + xy[:, 0] / 8


def gap(first, second, period=360):
    return abs((np.asarray(first) - second + period / 2) % period - period / 2)


@pytest.fixture(scope="module")
def wind():
    return POINTS.assign(bearing=(true_bearing(XY) + 8 * NOISE[0]).round(-1) % 360)


@pytest.fixture(scope="module")
def wind_model(wind):
    return gk.DirectionKriging().fit(wind, "bearing")


def test_directions_cross_north_and_their_arcs_hold(wind_model):
    table = wind_model.predict(PROBES)
    assert table.prediction.between(0, 360, inclusive="left").all()
    assert gap(table.prediction, true_bearing(PROBES)).mean() < 4
    observed = true_bearing(PROBES) + np.random.default_rng(1).normal(0, 8, len(PROBES))
    assert 0.9 < (gap(table.prediction, observed) < table.half_width).mean() < 0.995
    assert 5 < wind_model.cross_validate().scores["mae"] < 9


@pytest.mark.parametrize("turn", [37.3, 180])
def test_turning_all_directions_turns_the_map(wind, wind_model, turn):
    turned = gk.DirectionKriging().fit(wind.assign(bearing=wind.bearing + turn), "bearing")
    table = turned.predict(PROBES)
    expected = wind_model.predict(PROBES)
    assert gap(table.prediction, expected.prediction + turn).max() < 1e-6
    assert table.half_width.to_numpy() == pytest.approx(expected.half_width)


def test_a_strike_is_the_same_from_either_end(wind, wind_model):
    strikes = wind.bearing / 2 + 180 * (NOISE[1] > 0)
    model = gk.DirectionKriging(period=180).fit(wind.assign(bearing=strikes), "bearing")
    table = model.predict(PROBES)
    expected = wind_model.predict(PROBES)
    assert gap(table.prediction, expected.prediction / 2, 180).max() < 1e-6
    assert table.half_width.to_numpy() == pytest.approx(expected.half_width / 2)


def test_the_mean_over_an_area_goes_the_short_way_round(wind_model):
    strip = shapely.box(280, 0, 680, 1000)  # from 335° to 25°
    assert gap(wind_model.zonal_stats([strip])["mean"], 0) < 3
    assert gap(wind_model.predict([strip]).prediction, 0) < 3


def test_random_directions_have_arcs_of_nearly_the_whole_circle():
    survey = POINTS.assign(bearing=np.random.default_rng(2).uniform(0, 360, len(POINTS)))
    half_widths = gk.DirectionKriging().fit(survey, "bearing").predict(PROBES).half_width
    assert 150 < half_widths.median() <= half_widths.max() <= 180


def test_a_front_between_opposite_winds_leaves_the_arcs_narrow_far_from_it():
    def bearing(xy):
        return np.where(xy[:, 0] + 150 * np.sin(xy[:, 1] / 120) > 500, 10, 190)

    model = gk.DirectionKriging().fit(POINTS.assign(wind=bearing(XY) + NOISE[0]), "wind")
    far = PROBES[abs(PROBES[:, 0] - 500) > 350]
    table = model.predict(far)
    assert gap(table.prediction, bearing(far)).max() < 5
    assert table.half_width.median() < 45
