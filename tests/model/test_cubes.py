"""Surveys with a depth or a time, from the table to the files."""

import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal

import geokrige as gk
from geokrige.cli import main

VARIOGRAM = gk.Exponential(partial_sill=1, scale=300, z_scale=2) + gk.Nugget(0.1)
KRIGING = gk.Kriging(variogram=VARIOGRAM)
WEST, SOUTH = 500_000, 5_000_000


@pytest.fixture(scope="module")
def points():
    random = np.random.default_rng(0)
    xy = np.repeat(random.uniform(0, 1000, (20, 2)), 4, axis=0)
    depth = np.tile([1.0, 2, 3, 5], 20)
    table = {
        "v": np.sin(xy[:, 0] / 300) + depth / 3 + random.normal(0, 0.2, 80),
        "depth": depth,
        "date": [f"{d + 10:.0f}/01/2024" for d in depth],
    }
    return gpd.GeoDataFrame(
        table, geometry=gpd.points_from_xy(*(xy + np.array([WEST, SOUTH])).T), crs=32631
    )


@pytest.fixture(scope="module")
def model(points):
    return KRIGING.fit(points, "v", z="depth")


@pytest.fixture(scope="module")
def cube(model):
    return model.predict_grid(resolution=100, levels=[1.5, 4], thresholds=[1], mask="hull")


def direct(points, x, y, z):
    """Ordinary kriging with VARIOGRAM, written out."""
    known = np.column_stack([points.get_coordinates() / 300, points["depth"] / 2])
    system = np.ones((len(known) + 1,) * 2)
    system[:-1, :-1] = np.exp(-np.linalg.norm(known[:, None] - known, axis=2))
    system += np.diag([0.1] * len(known) + [-1])
    right = np.exp(-np.linalg.norm(known - [x / 300, y / 300, z / 2], axis=1))
    return np.linalg.solve(system, [*right, 1])[:-1] @ points["v"]


def test_a_cube_equals_a_direct_solution(points, model, cube):
    assert cube.prediction.dims == ("z", "y", "x")
    for z in 1.5, 4:
        cell = cube.prediction.sel(z=z)[5, 4]
        place = float(cell.x), float(cell.y), z
        assert_allclose(cell, direct(points, *place), 1e-8)
        assert_allclose(model.predict([place]).prediction, cell, 1e-8)


def test_lazy_cubes_equal_eager_ones(model, cube):
    lazy = model.predict_grid(
        resolution=100, levels=[4, 1.5, 4], thresholds=[1], mask="hull", chunks=4
    )
    xr.testing.assert_allclose(lazy.compute(), cube)
    fields = [model.simulate(2, resolution=200, levels=[1, 2, 4], chunks=c) for c in (None, 3)]
    assert fields[0].simulation.dims == ("realization", "z", "y", "x")
    xr.testing.assert_allclose(fields[0], fields[1].compute())
    alone = model.simulate(2, resolution=200, levels=2)
    xr.testing.assert_allclose(alone, fields[0].sel(z=[2]), atol=1e-5)


def test_every_way_to_give_the_axis_agrees(points, model):
    expected = model.predict(points.assign(depth=2.5)).prediction
    raised = points.set_geometry(points.force_3d(points["depth"].to_numpy()))
    pair = points.assign(top=points["depth"] - 0.5, bottom=points["depth"] + 0.5)
    text = pair.assign(depth=[f"{d - 1:g}-{d + 1:g} m" for d in points["depth"]])
    spans = points.assign(depth=pd.to_timedelta(points["depth"], "D"))
    clocked = points.assign(hour="6:00 am")
    for survey, axis, targets in [
        (raised, {"z": "geometry"}, points.force_3d(2.5)),
        (pair, {"z": ("top", "bottom")}, pair.assign(top=2, bottom=3)),
        (text, {"z": "depth"}, points.assign(depth="2-3")),
        (points, {"time": "date"}, points.assign(date="2024-01-12 12:00")),
        (spans, {"time": "depth"}, points.assign(depth=pd.Timedelta(hours=60))),
        (clocked, {"time": ("date", "hour")}, clocked.assign(date="12.1.24", hour="18:00")),
        (points, {"time": "depth"}, points.assign(depth=2.5)),
    ]:
        assert_allclose(KRIGING.fit(survey, "v", **axis).predict(targets).prediction, expected)


def test_levels_without_a_zone_are_in_the_surveys(points):
    moments = pd.to_datetime(points["date"], dayfirst=True).dt.tz_localize("Europe/Berlin")
    timed = KRIGING.fit(points.assign(date=moments), "v", time="date")
    maps = timed.predict_grid(resolution=500, levels="2024-01-12")
    assert_array_equal(maps.time, [np.datetime64("2024-01-11T23:00")])
    assert_allclose(timed.predict(timed.points).prediction, points["v"])


def test_default_levels(points, model):
    assert_array_equal(model.predict_grid(resolution=500).z, [1, 2, 3, 5])
    scattered = points.assign(depth=np.linspace(0.3, 6.4, 80))
    maps = KRIGING.fit(scattered, "v", z="depth").predict_grid(resolution=500)
    assert_array_equal(maps.z, [0.4, 1, 2, 3, 4, 5, 6])


def test_only_repeats_at_one_level_are_merged(points):
    with pytest.warns(gk.GeokrigeWarning, match="Merged 1 repeated"):
        assert len(KRIGING.fit(points.iloc[[0, *range(80)]], "v", z="depth").points) == 80
    raised = points.set_geometry(points.force_3d(points["depth"].to_numpy()))
    for survey, advice in [
        (points.drop(columns="date"), 'z="depth"'),
        (points.drop(columns="depth"), 'time="date"'),
        (raised[["v", "geometry"]], 'z="geometry"'),
    ]:
        with pytest.warns(gk.GeokrigeWarning) as caught:
            gk.InverseDistance().fit(survey, "v")
        assert any(advice in str(warning.message) for warning in caught)


def test_profiles_are_held_out_whole(points, model):
    place = *points.get_coordinates().iloc[0], 1
    for by, rest in ("location", points[4:]), ("sample", points[1:]):
        found = model.cross_validate(by=by).points
        assert_allclose(found["prediction"][0], direct(rest, *place), 1e-8)
    assert_array_equal(found["depth"], points["depth"])
    for options in {"folds": 4}, {"block_size": 300}:
        folds = model.cross_validate(**options).points["fold"].to_numpy().reshape(20, 4)
        assert not np.ptp(folds, axis=1).any()
    folds = model.cross_validate(folds=4, by="sample").points["fold"].to_numpy().reshape(20, 4)
    assert np.ptp(folds, axis=1).any()
    ranked = gk.compare({"k": KRIGING}, points, "v", z="depth", by="sample")
    assert_allclose(ranked["rmse"], (found["residual"] ** 2).mean() ** 0.5)


def test_areas_are_taken_at_their_own_level(model):
    box = WEST + 200, SOUTH + 200, WEST + 600, SOUTH + 600
    squares = gpd.GeoDataFrame({"depth": [1.5, 4]}, geometry=[shapely.box(*box)] * 2, crs=32631)
    means = model.predict_grid(bounds=box, resolution=10, levels=[1.5, 4]).prediction
    means = means.mean(["y", "x"])
    assert_allclose(model.predict(squares).prediction, means, 1e-3)
    assert_allclose(model.zonal_stats(squares, interval=None)["mean"], means, 1e-3)
    assert_allclose(
        model.predict(squares.set_geometry(squares.centroid), block=400).prediction, means, 1e-3
    )


def test_variograms_pair_samples_at_one_level_or_in_one_profile(points):
    values = points["v"].to_numpy().reshape(20, 4)
    along = gk.empirical_variogram(points, "v", z="depth", axis="z", cutoff=1, width=1)
    assert_allclose(along.table["semivariance"], np.mean(np.diff(values[:, :3]) ** 2) / 2)
    across = gk.empirical_variogram(points, "v", z="depth", cutoff=2000, width=2000)
    assert_allclose(across.table["semivariance"], values.var(axis=0, ddof=1).mean())
    assert len(gk.variogram_cloud(points, "v", z="depth", cutoff=2000).table) == 4 * 190


def test_what_cannot_be_done_says_so(points, model, cube):
    flat = points.drop(columns="depth")
    for call, cause in [
        (lambda: gk.InverseDistance().fit(points, "v", z="depth"), "InverseDistance cannot"),
        (lambda: KRIGING.fit(points, "v", z="depth", time="date"), "cannot be combined"),
        (lambda: KRIGING.fit(points, "v", time="date", working_crs="sphere"), "sphere"),
        (lambda: KRIGING.fit(points[::4], "v", z="depth"), "1 for every sample"),
        (lambda: KRIGING.fit(points, "v", z="geometry"), "no Z"),
        (lambda: model.predict(flat), 'need "depth"'),
        (lambda: model.predict_grid(levels=[]), "one level or more"),
        (lambda: model.suggest_samples(1), "suggest_samples cannot"),
        (lambda: gk.InverseDistance().fit(points[::4], "v").predict_grid(levels=[1]), "z= or"),
        (lambda: gk.zones(cube, count=2), r"sel\(z="),
    ]:
        with pytest.raises(gk.GeokrigeError, match=cause):
            call()
    with pytest.warns(gk.GeokrigeWarning, match="far outside the survey's 1 to 5"):
        model.predict_grid(resolution=500, levels=[30])


def test_written_cubes(points, cube, tmp_path):
    gk.write(cube, tmp_path / "cube.tif")
    with rasterio.open(tmp_path / "cube.tif") as file:
        assert file.descriptions[:3] == (
            "prediction_depth=1.5",
            "prediction_depth=4",
            "variance_depth=1.5",
        )
        assert_allclose(file.read(2), cube.prediction[1], 1e-6)
    gk.write(cube, tmp_path / "cube.nc")
    with xr.open_dataset(tmp_path / "cube.nc") as read:
        assert (read.z.axis, read.z.positive) == ("Z", "down")
    days = gk.krige(points, "v", variogram=VARIOGRAM, time="date", resolution=250)
    for name in "days.nc", "days.zarr":
        gk.write(days, tmp_path / name)
        with xr.open_dataset(tmp_path / name) as read:
            assert_array_equal(read.time.dt.day, [11, 12, 13, 15])
            assert_allclose(read.prediction, days.prediction, 1e-6)


def test_figures(model, cube):
    figure = gk.plot.slices(cube)
    assert [ax.get_title() for ax in figure.axes[:2]] == ["depth 1.5", "depth 4"]
    assert figure.axes[0].images[0].get_clim() == figure.axes[1].images[0].get_clim()
    lags, curve = model.plot(axis="z").lines[1].get_data()
    assert_allclose(curve, 1.1 - np.exp(-lags / 2))


def test_commands_jobs_and_saved_models(points, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dated = points.assign(date=[f"0{d:.0f}.02.2024" for d in points["depth"]])
    dated.join(points.get_coordinates()).drop(columns="geometry").to_csv("a.csv", index=False)
    (tmp_path / "v.json").write_text(VARIOGRAM.to_json())
    (tmp_path / "job.toml").write_text(
        'points = "a.csv"\ncrs = 32631\nvalues = "v"\noutput = "out"\ntime = "date#dmy"\n'
        '[method]\nvariogram = "v.json"\n[grid]\nresolution = 250\nlevels = [2024-02-04]'
    )
    fit = "fit a.csv --crs 32631 --value v --variogram v.json -o a.gkm --time date"
    assert "ambiguous" in CliRunner().invoke(main, fit).output
    for line in (
        f"{fit}#dmy",
        "map a.gkm -o a.tif --resolution 250 --levels 02.02.2024,2024-02-04",
        "batch job.toml",
        "validate a.gkm --by sample --json",
    ):
        result = CliRunner().invoke(main, line, catch_exceptions=False)
        assert result.exit_code == 0, result.output
    assert json.loads(result.stdout)["held_out"] == "one sample at a time"
    expected = gk.krige(points, "v", variogram=VARIOGRAM, z="depth", resolution=250, levels=4)
    for path, band in ("a.tif", 2), ("out/v.tif", 1):
        with rasterio.open(path) as file:
            assert file.descriptions[band - 1] == "prediction_date=2024-02-04"
            assert_allclose(file.read(band), expected.prediction[0], 1e-6)
