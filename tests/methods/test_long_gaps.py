"""Gaps in depth or time that are far longer than a neighbourhood reaches."""

import json
import math
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import geokrige as gk
from support import points

TIDES = (
    gk.Nugget(0.05)
    + gk.Exponential(partial_sill=0.3, range=2000, z_range=math.inf)
    + gk.Exponential(partial_sill=0.25, range=math.inf, z_range=0.3)
    + gk.Matern(partial_sill=12, range=math.inf, z_range=18, smoothness=2.5)
)


def gauges(count=5, hours=560):
    """Hourly water levels: a swing of three weeks, surges that all share, and an offset each."""
    random = np.random.default_rng(4)
    day = np.arange(hours) / 24
    surges = lfilter([0.37], [1, -0.66], random.normal(size=hours))
    level = 4 * np.sin(2 * np.pi * (day - 6) / 21) + surges + random.normal(0, 0.5, (count, 1))
    level += random.normal(0, 0.22, level.shape)
    xy = random.uniform(0, 3000, (count, 2)).repeat(hours, axis=0)
    return points(xy, level=level.ravel(), day=np.tile(day, count))


def rms(errors):
    return math.sqrt(np.mean(np.square(errors)))


@pytest.fixture(scope="module")
def outage():
    """The readings that were made, and those that were missed at the top of the swing."""
    table = gauges()
    missed = table.day.between(9, 13.5)
    return table[~missed], table[missed]


@pytest.mark.parametrize(("start", "stop"), [(9, 13.5), (21, 24)], ids=["gap", "forecast"])
def test_neighbourhoods_carry_the_slow_swing_as_all_samples_do(start, stop):
    table = gauges()
    missed = table.day.between(start, stop)
    near, every = (
        gk.Kriging(variogram=TIDES, neighbors=neighbors)
        .fit(table[~missed], "level", time="day")
        .predict(table[missed])
        for neighbors in ("auto", "all")
    )
    assert rms((near.prediction - every.prediction) / every.std_error) < 0.35
    assert 1 <= rms(near.std_error / every.std_error) < 1.1


@pytest.mark.parametrize("method", [gk.Kriging, gk.AutoKriging])
@pytest.mark.slow
def test_the_fit_tells_the_slow_swing_from_the_surges(method):
    table = gauges(count=4, hours=400)
    missed = table.day.between(9, 13.5)
    found = method().fit(table[~missed], "level", time="day").predict(table[missed])
    true = table.level[missed]
    assert abs((found.prediction - true).mean()) < 0.5
    assert true.between(found.lower, found.upper).mean() > 0.88


def test_a_cube_in_a_gap_does_not_depend_on_its_tiles(outage):
    model = gk.Kriging(variogram=TIDES).fit(outage[0], "level", time="day")
    options = {"resolution": 100, "levels": [9.1, 11.0]}
    whole = model.predict_grid(**options)
    tiled = model.predict_grid(**options, chunks=7).compute()
    assert_allclose(tiled.prediction, whole.prediction, atol=1e-9)


def test_a_saved_model_keeps_the_neighbourhoods_that_it_was_fitted_with(outage, tmp_path):
    made, missed = outage
    model = gk.Kriging(variogram=TIDES).fit(made, "level", time="day")
    path = model.save(tmp_path / "new.gkm")
    assert_allclose(gk.load(path).predict(missed).prediction, model.predict(missed).prediction)

    with zipfile.ZipFile(path) as new, zipfile.ZipFile(tmp_path / "old.gkm", "w") as old:
        document = json.loads(new.read("model.json"))
        del document["samples"]["spans_gaps"]
        for name in new.namelist():
            old.writestr(name, json.dumps(document) if name == "model.json" else new.read(name))
    resaved = gk.load(gk.load(tmp_path / "old.gkm").save(tmp_path / "again.gkm"))
    as_released = [2.33338242, 1.666300887, 2.663766098, 3.753107811, 3.58018544, 2.927283153]
    assert_allclose(resaved.predict(missed[::100]).prediction, as_released, atol=1e-8)
