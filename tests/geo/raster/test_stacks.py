"""Covariates from many bands, and with codes for no data."""

import re

import numpy as np
import pytest
import rasterio
import rioxarray
from affine import Affine
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal

import geokrige as gk
from geokrige.cli import main
from geokrige.geo.raster import point_sampling, stacks
from geokrige.warning_records import recording
from geokrige.workflow.building import Builder
from support import SPHERICAL, write_raster

pytestmark = pytest.mark.filterwarnings("error::geokrige.GeokrigeWarning")
CELLS = Affine(100, 0, 178_000, 0, -100, 334_500)
NAMES = ["clay", "ndvi", "slope"]
PIXELS = np.random.default_rng(0).random((3, 55, 40)).astype("float32")


def fit(survey, covariates):
    return gk.Kriging(variogram=SPHERICAL, covariates=covariates).fit(survey, "z")


@pytest.fixture
def stack(tmp_path):
    path = write_raster(tmp_path / "stack.tif", PIXELS, CELLS)
    with rasterio.open(path, "r+") as dataset:
        dataset.descriptions = NAMES
    return path


@pytest.fixture
def folder(tmp_path):
    (at := tmp_path / "layers").mkdir()
    for name, pixels in zip(NAMES, PIXELS, strict=True):
        write_raster(at / f"{name}.tif", pixels, CELLS)
    for clutter in "clay.tif.aux.xml", "notes.txt", "._clay.tif", "preview.png", "samples.csv":
        (at / clutter).write_text("<PAMDataset/>")
    return at


def test_a_stack_or_a_folder_is_its_bands_one_by_one(survey, targets, stack, folder):
    expected = fit(survey, {name: folder / f"{name}.tif" for name in NAMES})
    array = rioxarray.open_rasterio(stack)
    labelled = array.drop_attrs(deep=False).assign_coords(band=NAMES)
    for covariates, prefix in [
        *((source, "") for source in (folder, str(folder), stack, array, labelled)),
        (labelled.to_dataset("band"), ""),
        (gk.Covariate(stack, band="all"), ""),
        ({"s": gk.Covariate(stack, band="all")}, "s_"),
        ({"s": folder}, "s_"),
        ({name: gk.Covariate(stack, band=name.upper()) for name in NAMES}, ""),
        ({name: gk.Covariate(array[::-1], band=name) for name in NAMES}, ""),
    ]:
        model = fit(survey, covariates)
        assert list(model.coefficients.index[1:]) == [prefix + name for name in NAMES]
        assert_allclose(model.coefficients, expected.coefficients)
    assert_allclose(
        fit(survey, stack).predict(targets[1:]).prediction, expected.predict(targets[1:]).prediction
    )


def test_one_band_of_many_is_taken_in_silence_only_if_it_is_asked_for(survey, stack, zinc_model):
    times = rioxarray.open_rasterio(stack).rename(band="time")
    for source in stack, times, gk.Covariate(stack, resampling="bilinear"):
        with pytest.warns(gk.GeokrigeWarning, match="3 bands, and only the first"):
            fit(survey, {"s": source})
    fit(survey, {"s": gk.Covariate(stack, band=1), "t": times[1]})
    with pytest.warns(gk.GeokrigeWarning, match="mask has 3 bands") as caught:
        zinc_model.predict_grid(resolution=500, mask=stack)
    zinc_model.predict_grid(
        resolution=500, mask=re.search("mask='(.*)'", str(caught[0].message))[1]
    )


def test_mistakes(survey, stack, tmp_path):
    (tmp_path / "empty").mkdir()
    for covariates, message in [
        ({"s": gk.Covariate(stack, band="slop")}, 'Did you mean "slope"'),
        ({"s": gk.Covariate(stack, band="all"), "s_clay": "dist"}, 'named "s_clay"'),
        ({"s": tmp_path / "empty"}, "no raster in the folder"),
        ("dist", "a dict of names"),
    ]:
        with pytest.raises(gk.GeokrigeError, match=message):
            fit(survey, covariates)


def test_the_command_line_and_jobs(survey, stack, folder, tmp_path):
    survey.to_file(tmp_path / "survey.gpkg")
    (tmp_path / "v.json").write_text(SPHERICAL.to_json())
    expected = fit(survey, stack).predict_grid().prediction
    for given in [folder], [f"s={stack}#all"], [f"a={stack}#1", f"b={stack}#ndvi", f"c={stack}#3"]:
        command = ["map", tmp_path / "survey.gpkg", "--value", "z", "-o", tmp_path / "o.tif"]
        command += ["--overwrite", "--variogram", tmp_path / "v.json"]
        run = CliRunner().invoke(main, [*map(str, command), *(f"--covariate={g}" for g in given)])
        assert run.exit_code == 0, run.output
        with rasterio.open(tmp_path / "o.tif") as out:
            assert_allclose(out.read(1), expected, rtol=1e-6)
    builder = Builder(tmp_path, "survey.gpkg", {})
    for covariates in "layers", {"s": {"source": "stack.tif", "band": "all"}}:
        method = builder.method({"variogram": "v.json", "covariates": covariates}, "z")
        assert_allclose(method.fit(survey, "z").predict_grid().prediction, expected)


@pytest.mark.parametrize("resampling", ["nearest", "bilinear"])
@pytest.mark.parametrize("count", [3, 5000])
def test_bands_sampled_together_are_as_sampled_alone(resampling, count, stack, monkeypatch):
    xy = np.random.default_rng(0).uniform((177_900, 328_900), (182_100, 334_600), (count, 2))
    bands = [point_sampling.Raster(band, resampling=resampling) for band in stacks.all_bands(stack)]
    alone = [band.sample(xy, None) for band in bands]
    monkeypatch.setattr(point_sampling, "_BLOCK_SIDE", 16)
    assert_array_equal(point_sampling.sample(bands, xy, None), alone)


def holed(path, code, dtype, **options):
    pixels = (100 * PIXELS[0]).astype(dtype)
    pixels[30:40] = code
    return write_raster(path, pixels, CELLS, **options)


@pytest.mark.parametrize(
    ("code", "dtype", "sure"),
    [
        *((np.finfo(kind).min, kind, True) for kind in ("float32", "float64")),
        *((np.finfo(kind).max, kind, True) for kind in ("float32", "float64")),
        *((code, "float32", True) for code in (1e20, 9.96921e36, 1.70141e38, -9.99e8)),
        *((-9999, "int16", True), (-32768, "int16", True), (-(2**31), "int32", True)),
        *((65535, "uint16", False), (2**32 - 1, "uint32", False), (-999.9, "float32", False)),
    ],
)
def test_an_undeclared_code_and_the_advice_about_it(code, dtype, sure, survey, tmp_path):
    def mapped(path, **options):
        covariate = gk.Covariate(path, resampling="bilinear" if sure else "nearest", **options)
        model = fit(survey, {"c": covariate})
        return model.warnings, model.predict_grid(resolution=330).prediction

    with recording(silent=True):
        expected = mapped(holed(tmp_path / "a.tif", 111, dtype, nodata=111))[1]
        said, found = mapped(path := holed(tmp_path / "b.tif", code, dtype))
        if sure:
            assert_allclose(found, expected)
        said, found = mapped(path, nodata=float(re.search(r"nodata=(.*?)\)", said[0])[1]))
    assert_allclose(found, expected)
    assert not any("code" in message for message in said)


def test_a_code_is_outside_a_mask(zinc_model, tmp_path):
    path = holed(tmp_path / "m.tif", -3.4028235e38, "float32")
    kept = zinc_model.predict_grid(like=path, mask=path).prediction.notnull()
    assert_array_equal(kept.any("x"), ~np.isin(np.arange(55), range(30, 40)))


def test_a_covariate_and_a_mask_persisted_on_a_cluster(survey, stack):
    from distributed import Client

    def mapped(array, chunks):
        return fit(survey, {"c": array}).predict_grid(mask=array > 0.2, chunks=chunks).prediction

    array = rioxarray.open_rasterio(stack)[:1].load()
    loopback = dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")
    with Client(
        processes=False, threads_per_worker=1, host="127.0.0.1", protocol="tcp://", **loopback
    ):
        assert_allclose(mapped(array.chunk(20).persist(), 64), mapped(array, None))


def test_strata_are_one_layer(survey, tmp_path):
    path = write_raster(tmp_path / "classes.tif", PIXELS.round(), CELLS)
    with pytest.raises(gk.GeokrigeError, match="strata has 3"):
        gk.StratumMeans(strata=gk.Covariate(path, band="all", categorical=True)).fit(survey, "z")
