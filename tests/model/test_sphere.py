"""Surveys on the sphere: no seam at the antimeridian, and none at a pole."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import Geod

import geokrige as gk

RADIUS = 6_371_008.8
KRIGING = gk.Kriging(variogram=gk.Exponential(partial_sill=1, scale=2e6))


def survey(longitudes, latitudes):
    values = np.random.default_rng(0).normal(size=len(longitudes))
    places = gpd.points_from_xy(longitudes, latitudes)
    return gpd.GeoDataFrame({"v": values}, geometry=places, crs=4326)


def fitted(longitudes, latitudes):
    return KRIGING.fit(survey(longitudes, latitudes), "v", working_crs="sphere")


@pytest.fixture(scope="module")
def globe():
    random = np.random.default_rng(1)
    return random.uniform(-180, 180, 60), np.degrees(np.arcsin(random.uniform(-1, 1, 60)))


def test_a_map_of_the_globe_turns_with_its_survey(globe):
    maps = fitted(*globe).predict_grid(resolution=4, extrapolation=True)
    assert (maps.rio.crs.to_epsg(), maps.rio.bounds()) == (4326, (-180, -90, 180, 90))
    assert not maps.extrapolation.any()
    turned = fitted(globe[0] + 120, globe[1]).predict_grid(resolution=4, chunks=32)
    assert_allclose(turned.prediction, np.roll(maps.prediction, 30, axis=1), atol=1e-8)


def test_one_place_written_in_two_ways_is_one_place():
    with pytest.warns(gk.GeokrigeWarning, match="Merged 3 repeated"):
        fitted([180, -180, 10, 77, 350.1, -9.9, 40], [5, 5, 90, 90, 1, 1, 2])


def test_a_region_across_the_antimeridian():
    model = fitted([170, -170, -170, 170, 179], [50, 50, 60, 60, 55])
    maps = model.predict_grid(resolution=0.25, mask="hull")
    assert maps.rio.bounds() == (170, 50, 190, 60.5)  # the great circle bulges to 60.38°
    assert np.isfinite(maps.prediction.sel(x=180.125, y=[60.125, 50.125])).values.tolist() == [1, 0]
    box = model.predict_grid(
        resolution=1, bounds=(175, 52, -175, 58), mask=shapely.box(-180, 0, 0, 90)
    )
    assert_array_equal(np.isfinite(box.prediction[0]), box.x > 180)
    there = model.predict([(float(box.x[-1]) - 360, float(box.y[0]))])
    assert_allclose(there.prediction, box.prediction[0, -1])


def test_a_hull_around_a_pole():
    maps = fitted([0, 90, 180, -90], [-70] * 4).predict_grid(resolution=1, mask="hull")
    assert maps.rio.bounds() == (-180, -90, 180, -70)
    assert np.isfinite(maps.prediction.sel(y=slice(-76, -90))).all()
    assert np.isnan(maps.prediction.sel(x=45.5, y=-74.5))


def test_near_keeps_what_is_within_the_distance(globe):
    model = fitted(*globe)
    maps = model.predict_grid(resolution=5, mask=gk.Near(1.5e6))
    pairs = np.broadcast_arrays(*(a[..., None] for a in np.meshgrid(maps.x, maps.y)), *globe)
    arcs = Geod(a=RADIUS, b=RADIUS).inv(*pairs)[2].min(axis=-1)
    assert_array_equal(np.isfinite(maps.prediction), 2 * RADIUS * np.sin(arcs / RADIUS / 2) < 1.5e6)
    assert np.isfinite(model.predict_grid(resolution=5, mask="near").prediction).mean() > 0.9


def test_saving_validating_and_exploring(globe, tmp_path):
    model, points = fitted(*globe), survey(*globe)
    loaded = gk.load(model.save(tmp_path / "a.gkm"))
    assert_allclose(loaded.predict(points.to_crs(3857)).prediction, points["v"], atol=1e-6)
    assert_allclose(loaded.points.get_coordinates(), points.get_coordinates(), atol=1e-9)
    assert_allclose(model.cross_validate(folds=60).scores, model.cross_validate().scores)
    cloud = gk.variogram_cloud(points, "v", working_crs="sphere", cutoff=2 * RADIUS).table
    lags = gk.empirical_variogram(points, "v", working_crs="sphere", cutoff=2 * RADIUS).table
    assert len(cloud) == lags["pairs"].sum() == 60 * 59 / 2
    assert_allclose(cloud["distance"].sum(), lags["distance"] @ lags["pairs"])


def test_what_cannot_be_done_says_so(globe):
    model = fitted(*globe)
    for call, cause in [
        (lambda: model.predict_grid(resolution=50_000), "in degrees"),
        (lambda: model.predict_grid(bounds=(0, 0, 1e5, 1e5)), "in degrees"),
        (lambda: model.predict_grid(block="cell"), "blocks cannot"),
        (lambda: model.zonal_stats(shapely.box(0, 0, 9, 9)), "polygons cannot"),
    ]:
        with pytest.raises(gk.GeokrigeError, match=cause):
            call()
    with pytest.warns(gk.GeokrigeWarning, match='working_crs="sphere"'):
        KRIGING.fit(survey(*globe), "v")
