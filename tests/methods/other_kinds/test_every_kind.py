"""What all five methods get from the predictor interface, and how `interpolate` chooses one."""

import json
import pickle

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import geokrige as gk

PARTS = ["sand", "mud"]
KINDS = {
    "counts": (gk.CountKriging, {"exposure": "effort"}, "found"),
    "proportions": (gk.ProportionKriging, {"trials": "effort"}, "found"),
    "classes": (gk.ClassKriging, {}, "unit"),
    "composition": (gk.CompositionKriging, {}, PARTS),
    "directions": (gk.DirectionKriging, {"period": 360}, "bearing"),
}


@pytest.fixture(scope="module")
def survey():
    random = np.random.default_rng(0)
    xy = random.uniform(0, 1000, (16, 2)).repeat(3, axis=0) + random.normal(0, 40, (48, 2))
    wetness = random.normal(size=48)
    share = 1 / (1 + np.exp((500 - xy[:, 0]) / 300 - wetness / 2))
    columns = {
        "found": random.binomial(30, share),
        "effort": 30,
        "unit": np.where(share > 0.5, "east", "west"),
        "sand": 100 * share,
        "mud": 100 * (1 - share),
        "bearing": (300 + 120 * share) % 360,
        "wetness": wetness,
        "depth": np.tile([0.1, 0.4, 0.9], 16),
    }
    return gpd.GeoDataFrame(columns, geometry=shapely.points(np.add(xy, [5e5, 5e6])), crs=32631)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_a_model_with_a_covariate_is_saved_validated_and_compared(kind, survey, tmp_path):
    method_class, options, value = KINDS[kind]
    method = method_class(covariates={"wetness": "wetness"}, **options)
    model = method.fit(survey, value)
    beside = survey.set_geometry(survey.translate(15, 0))
    loaded = gk.load(model.save(tmp_path / "model.gkm"))
    pd.testing.assert_frame_equal(loaded.predict(beside), model.predict(beside), check_exact=True)
    assert loaded.summary() == model.summary()
    assert "wetness" in model.summary()

    validation = model.cross_validate(folds=3)
    assert validation.kind == kind
    assert validation.scores["skill"] > 0.3
    assert model.validate(model.points.assign(wetness=survey.wetness)).scores["skill"] > 0.6
    ranking = gk.compare({"without": method_class(**options), "with": method}, survey, value)
    assert list(ranking.index) == ["with", "without"]


@pytest.mark.parametrize("kind", KINDS)
def test_interpolate_chooses_the_method_and_a_lazy_map_is_the_same(kind, survey):
    method_class, options, value = KINDS[kind]
    grid = {"resolution": 100, "mask": "hull", "extrapolation": True}
    maps = gk.interpolate(survey, value, **options, **grid)
    assert json.loads(maps.attrs["geokrige"])["kind"]["name"] == kind
    model = method_class(**options).fit(survey, value)
    lazy = pickle.loads(pickle.dumps(model.predict_grid(chunks=4, **grid)))
    xr.testing.assert_allclose(lazy.compute(), maps)
    blocks = model.predict_grid(block="cell", **grid)
    first = next(iter(maps))
    is_close = abs(blocks[first] - maps[first]) < 0.1 * abs(maps[first])
    assert is_close.sum() > 0.8 * maps[first].count()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("geometry", ["depth", "sphere", "barriers"])
@pytest.mark.slow
def test_depth_the_sphere_and_barriers_work(kind, geometry, survey):
    method_class, options, value = KINDS[kind]
    fault = shapely.LineString([(500_500, 4_999_800), (500_500, 5_000_600)])
    arguments = {
        "depth": {"z": "depth"},
        "sphere": {"working_crs": "sphere"},
        "barriers": {"barriers": gpd.GeoSeries([fault], crs=32631)},
    }
    model = method_class(**options).fit(survey, value, **arguments[geometry])
    assert model.cross_validate().scores["skill"] > 0.15
    assert model.predict(survey).notna().all(axis=None)


def test_interpolate_takes_booleans_for_proportions_and_categories_for_classes(survey):
    def method_for(column, **options):
        maps = gk.interpolate(survey.assign(v=column), "v", resolution=300, **options)
        return json.loads(maps.attrs["geokrige"])["method"]["name"]

    assert method_for(survey.sand > 50) == "ProportionKriging"
    assert method_for(survey.sand > 50, outliers="keep") == "AutoKriging"
    assert method_for(pd.Categorical(survey.found // 11)) == "ClassKriging"
    with pytest.raises(gk.GeokrigeError, match=r"holds text.*n/a"):
        method_for(["n/a", *survey.found[1:].astype(str)])
    with pytest.raises(gk.GeokrigeError, match="as counts, to which limits"):
        method_for(survey.found, exposure="effort", limits=(0, 1))
    with pytest.raises(gk.GeokrigeError, match="as counts, to which trials"):
        method_for(survey.found, exposure="effort", trials="effort")


def test_methods_of_different_kinds_are_not_compared(survey):
    with pytest.raises(gk.GeokrigeError, match="counts and numbers"):
        gk.compare({"a": gk.CountKriging(), "b": gk.Kriging()}, survey, "found")
