"""Automatic fits to profiles, to stations and on the globe, against fields that are known."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import geokrige as gk
from geokrige.errors import InputError
from support import points

pytestmark = pytest.mark.filterwarnings("error")


def soil(holes=80, depths=6, seed=0):
    """Profiles with a trend in depth, a field in three dimensions and an offset each."""
    random = np.random.default_rng(seed)
    xy = random.uniform(0, 1000, (holes, 2)).repeat(depths, axis=0)
    depth = np.tile(np.linspace(0.1, 1.6, depths), holes) + random.uniform(0, 0.1, len(xy))
    h, v = cdist(xy, xy), abs(depth[:, None] - depth)
    field = np.exp(-np.hypot(h / 200, v / 0.6)) + 0.3 * (h == 0) + 0.03 * np.eye(len(xy))
    trend = 8 * (1 - np.exp(-2 * depth))
    z = trend + np.linalg.cholesky(field) @ random.normal(size=len(xy))
    return points(xy, z=z, depth=depth, hole=np.arange(len(xy)) // depths), field, trend


def best_errors(data, field, trend, held):
    """The errors of kriging with the true trend and covariances."""
    left = data.z.to_numpy() - trend
    return field[held][:, ~held] @ np.linalg.solve(field[~held][:, ~held], left[~held]) - left[held]


def rms(errors):
    return math.sqrt(np.mean(np.square(errors)))


@pytest.mark.parametrize("method", [gk.Kriging, gk.AutoKriging])
@pytest.mark.slow
def test_new_profiles_and_gaps_in_old_ones_are_predicted_well_and_honestly(method):
    data, field, trend = soil(140)
    new = data.hole.to_numpy() % 4 == 0
    gaps = ~new & (np.arange(len(data)) % 5 == 0)
    model = method().fit(data[~new & ~gaps], "z", z="depth")
    best = np.zeros(len(data))
    best[new | gaps] = best_errors(data, field, trend, new | gaps)
    for held in new, gaps:
        found, z = model.predict(data[held]), data.z[held]
        assert rms(found.prediction - z) < 1.1 * rms(best[held])
        assert 0.9 <= z.between(found.lower, found.upper).mean() <= 0.99
    used = data[~new & ~gaps]
    precision = np.linalg.inv(field[np.ix_(used.index, used.index)])
    dual, same = precision @ (used.z - trend[used.index]), np.equal.outer(*[used.hole.values] * 2)
    for blocks, by in (same, {}), (np.eye(len(used)), {"by": "sample"}):
        found = model.cross_validate(**by).points
        least = rms(np.linalg.solve(precision * blocks, dual))
        assert rms(found.prediction - found.observed) == pytest.approx(least, rel=0.06)


def test_the_fit_finds_the_trend_with_depth_in_any_unit():
    data = soil(30)[0]
    metres, centimetres = (
        gk.Kriging().fit(data.assign(depth=data.depth * unit), "z", z="depth") for unit in (1, 100)
    )
    assert any(s.range == math.inf and s.sill > 2 for s in metres.variogram.structures)
    assert centimetres.variogram.z_range == pytest.approx(100 * metres.variogram.z_range, rel=0.01)


def test_a_named_family_recovers_both_ranges():
    random = np.random.default_rng(0)
    coords = random.uniform(0, [1000, 1000, 10], (700, 3))
    field = np.exp(-cdist(*[coords / [100, 100, 2.5]] * 2)) + 0.05 * np.eye(700)
    z = np.linalg.cholesky(field) @ random.normal(size=700)
    data = points(coords[:, :2], z=z, depth=coords[:, 2])
    found = gk.Kriging(variogram="exponential").fit(data, "z", z="depth").variogram
    assert_allclose([found.scale, found.z_scale], [100, 2.5], rtol=0.3)
    held = gk.Kriging(variogram="exponential", fixed={"z_range": math.inf})
    assert held.fit(data, "z", z="depth").variogram.structures[1].z_range == math.inf


def test_realizations_of_a_cube_have_the_kriging_variance():
    data = soil(20)[0]
    variogram = gk.Nugget(0.1) + gk.Exponential(partial_sill=4, scale=200, z_scale=0.6)
    model = gk.Kriging(variogram=variogram).fit(data, "z", z="depth")
    grid = {"resolution": 100, "levels": [0.3, 1.0]}
    drawn, maps = model.simulate(n=60, seed=0, **grid), model.predict_grid(**grid)
    scores = (drawn.to_dataarray() - maps.prediction) / maps.std_error
    assert float(scores.std()) == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize(
    ("options", "change", "message"),
    [
        ({"estimator": "wls"}, {}, "wls"),
        ({"variogram": "linear"}, {}, "has no range"),
        ({"variogram": "circular"}, {}, "at most 2 dimensions"),
        ({}, {"geometry": points([(0, 0)] * 30).geometry}, "one profile"),
    ],
)
def test_fits_that_cannot_be_made(options, change, message):
    data = soil(30, 1)[0].assign(**change)
    with pytest.raises(InputError, match=message):
        gk.Kriging(**options).fit(data, "z", z="depth")


def test_a_given_variogram_must_say_how_far_it_reaches():
    data = soil(12)[0]
    method = gk.Kriging(variogram=gk.Nugget(1) + gk.Exponential(partial_sill=4, range=300))
    with pytest.warns(UserWarning, match="no z_range"):
        method.fit(data, "z", z="depth")
    dates = np.datetime64("2020-01-01") + np.arange(len(data)) % 6
    with pytest.raises(InputError, match="z_range in days"):
        method.fit(data.assign(date=dates), "z", time="date")
