import io
import json
import pickle
import pkgutil
import shutil
import socket
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray
import shapely
import xarray as xr
from pandas.testing import assert_frame_equal

import geokrige as gk
import support
from geokrige.io import model_file
from geokrige.methods.auto import calibration
from geokrige.model.model import fit_of
from geokrige.stats.fitting import candidates, censoring, coregionalization_fit

pytestmark = pytest.mark.filterwarnings("ignore::geokrige.GeokrigeWarning")
PATH = gk.datasets.meuse_path
CLASSES = gk.Covariate(PATH("ffreq"), categorical=True)
PLACES = [(179500, 331000), (180500, 332000), (179200, 330100), (181072, 333611)]
GIVEN = support.SPHERICAL
METHODS = {
    "auto": gk.AutoKriging(covariates={"d": PATH("dist"), "f": CLASSES}),
    "censored": gk.Kriging(variogram="exponential", transform="boxcox", censored="auto", trend=1),
    "scores": gk.Kriging(variogram=GIVEN, transform="normal_score", mean=0, neighbors=12),
    "stabilized": gk.Kriging(variogram=gk.Gaussian(partial_sill=1, range=3000), transform="log"),
    "regression": gk.RegressionKriging(
        regressor="ols", covariates={"f": CLASSES}, variogram=GIVEN, transform="log"
    ),
    "cokriging": gk.CoKriging(secondary={"lead": gk.datasets.meuse()[::3]}, variogram="spherical"),
    "indicator": gk.IndicatorKriging(
        thresholds=[300, 500], variogram={300: GIVEN, 500: "spherical"}
    ),
    "probability": gk.ProbabilityKriging(thresholds=[500], variogram="spherical"),
    "disjunctive": gk.DisjunctiveKriging(variogram=GIVEN, terms=4),
    "trend": gk.TrendSurface(degree=2, transform="sqrt"),
    "strata": gk.StratumMeans(strata=PATH("ffreq")),
    "nearest": gk.NearestNeighbor(),
    "average": gk.MovingAverage(decluster=True),
    "idw": gk.InverseDistance(power="auto", neighbors=gk.Neighborhood(max_points=9)),
    "spline": gk.ThinPlateSpline(),
}


def forbidden(*arguments, **options):
    raise AssertionError("Something was fitted again.")


@pytest.mark.parametrize("name", METHODS)
def test_a_loaded_model_is_the_same_with_no_refit(name, meuse, tmp_path, monkeypatch):
    points = pd.concat([meuse[::3], meuse[:1]]).rename(index="s{}".format)
    points = points.assign(zinc=points.zinc.clip(150), zinc_censored=points.zinc < 150)
    model = METHODS[name].fit(points, "zinc")
    path = model.save(tmp_path / "m.gkm")
    with monkeypatch.context() as patch:
        patch.setattr(candidates, "choose", forbidden)
        patch.setattr(coregionalization_fit, "fit", forbidden)
        patch.setattr(censoring.Censoring, "update", forbidden)
        patch.setattr(calibration.Learner, "learn", forbidden)
        loaded = gk.load(path)
    assert type(loaded) is type(model)
    assert (loaded.summary(), loaded.warnings) == (model.summary(), model.warnings)
    assert_frame_equal(loaded.points, model.points)
    if model.candidates is not None:
        assert_frame_equal(loaded.candidates, model.candidates)
    assert_frame_equal(loaded.predict(PLACES), model.predict(PLACES), check_exact=True)
    xr.testing.assert_identical(*(m.predict_grid(resolution=400) for m in (loaded, model)))
    assert_frame_equal(loaded.cross_validate().points, model.cross_validate().points)
    if name in ("auto", "scores"):
        xr.testing.assert_identical(*(m.simulate(2, resolution=400) for m in (loaded, model)))
    if name in ("censored", "cokriging"):
        scores = [m.cross_validate(folds=2, refit=True).scores for m in (loaded, model)]
        pd.testing.assert_series_equal(*scores)
    assert loaded.save(tmp_path / "again.gkm").read_bytes() == path.read_bytes()


def test_a_constant_survey_with_no_crs(tmp_path):
    model = gk.Kriging().fit(support.points([(0, 0), (1, 0), (0, 2)], z=[4, 4, 4]), "z")
    assert gk.load(model.save(tmp_path / "m.gkm")).predict([(3, 3)]).prediction.item() == 4


def with_covariates(points, **covariates):
    return gk.Kriging(variogram=GIVEN, transform="log", covariates=covariates).fit(points, "zinc")


def test_arrays_and_polygons_are_embedded_and_columns_stay_columns(meuse, tmp_path):
    halves = [shapely.box(178000, y, 182000, y + 3000) for y in (328500, 331500)]
    zones = gpd.GeoDataFrame(
        {"n": ["s", None, "n"]}, geometry=[halves[0], None, halves[1]], crs=28992
    )
    model = with_covariates(
        meuse,
        d=rioxarray.open_rasterio(PATH("dist")),
        zone=gk.Covariate(zones, column="n", categorical=True),
        height="elev",
    )
    places = meuse.set_geometry(meuse.translate(15, 15))
    assert_frame_equal(
        gk.load(model.save(tmp_path / "m.gkm")).predict(places), model.predict(places)
    )


@pytest.fixture
def saved(meuse, tmp_path):
    (tmp_path / "old" / "rasters").mkdir(parents=True)
    dist = shutil.copy(PATH("dist"), tmp_path / "old" / "rasters" / "d.tif")
    model = with_covariates(meuse, d=dist)
    model.save(tmp_path / "old" / "m.gkm")
    expected = model.predict(PLACES)
    return (tmp_path / "old").rename(tmp_path / "new") / "m.gkm", expected


def test_covariates_move_with_the_model_or_are_given_anew(saved):
    path, expected = saved
    assert_frame_equal(gk.load(path).predict(PLACES), expected)
    folder = (path.parent / "rasters").rename(path.parent / "other")
    with pytest.raises(FileNotFoundError, match=r'"d" should be at.*covariates='):
        gk.load(path)
    for covariates in {"d": PATH("dist")}, folder:
        assert_frame_equal(gk.load(path, covariates=covariates).predict(PLACES), expected)
    with pytest.raises(ValueError, match='no covariate "e"'):
        gk.load(path, covariates={"e": PATH("dist")})


def test_a_covariate_that_has_changed_is_refused(saved):
    with rasterio.open(saved[0].parent / "rasters" / "d.tif", "r+") as raster:
        raster.write(raster.read(masked=True) * 1.01)
    with pytest.raises(gk.GeokrigeError, match="values differ at"):
        gk.load(saved[0])


def rewrite(path, edit=lambda document: None, **members):
    with zipfile.ZipFile(path) as archive:
        old = {name: archive.read(name) for name in archive.namelist()}
    edit(document := json.loads(old["model.json"]))
    old["model.json"] = json.dumps(document)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in (old | members).items():
            archive.writestr(name, content)
    return path


def mosaic(source):
    with rasterio.open(PATH("dist")) as raster:
        return (
            f'<VRTDataset rasterXSize="{raster.width}" rasterYSize="{raster.height}">'
            f"<SRS>EPSG:28992</SRS><GeoTransform>{str(raster.transform.to_gdal())[1:-1]}"
            '</GeoTransform><VRTRasterBand dataType="Float64" band="1"><SimpleSource>'
            f'<SourceFilename relativeToVRT="1">{source}</SourceFilename></SimpleSource>'
            "</VRTRasterBand></VRTDataset>"
        )


def test_a_file_cannot_send_loading_to_a_server(saved):
    path, expected = saved

    def naming(**parts):
        return rewrite(path, lambda d: d["samples"]["covariates"][0]["source"].update(parts))

    with socket.create_server(("127.0.0.1", 0)) as server, rasterio.Env(GDAL_HTTP_TIMEOUT=1):
        url = f"http://127.0.0.1:{server.getsockname()[1]}/d.tif"
        for name in "far.vrt", "far.tif", "far.bil", "rasters/d.tif.msk":
            (path.parent / name).write_text(mosaic(f"/vsicurl/{url}"))
        (path.parent / "far.hdr").write_text("NROWS 2\nNCOLS 2\nNBITS 8\n")
        for name in url, f"/vsicurl/{url}", "far.vrt", "far.tif", "far.bil", ".", "rasters/d.tif":
            with pytest.raises(gk.GeokrigeError, match="not trusted"):
                gk.load(naming(path=name))
        (path.parent / "rasters/d.tif.msk").unlink()
        before = path.read_bytes()
        with pytest.raises(gk.GeokrigeError, match="is damaged"):
            gk.load(rewrite(path, lambda d: d["method"]["options"].update(covariates=url)))
        path.write_bytes(before)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
    (path.parent / "near.vrt").write_text(mosaic("rasters/d.tif"))
    assert_frame_equal(gk.load(naming(path="near.vrt")).predict(PLACES), expected)


def npy(array, **header):
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        stream, np.lib.format.header_data_from_array_1_0(array) | header
    )
    return stream.getvalue() + (pickle.dumps(array) if array.dtype == object else array.tobytes())


@pytest.mark.parametrize(
    "content",
    [npy(np.zeros(3), shape=(10**12,)), npy(np.array([{}])), npy(np.zeros((3, 2))), b"\x93NUMPY"],
)
def test_a_wrong_array_is_damage(content, zinc_model, tmp_path):
    path = rewrite(zinc_model.save(tmp_path / "m.gkm"), **{"arrays/1.npy": content})
    with pytest.raises(gk.GeokrigeError, match="is damaged"):
        gk.load(path)


def test_cut_newer_and_oversized_files(zinc_model, tmp_path, monkeypatch):
    path = zinc_model.save(tmp_path / "m.gkm")
    (cut := tmp_path / "cut.gkm").write_bytes(path.read_bytes()[:-200])
    with pytest.raises(gk.GeokrigeError, match="is damaged"):
        gk.load(cut)
    with pytest.raises(gk.GeokrigeError, match="format 99, which needs a newer geokrige"):
        gk.load(rewrite(path, lambda document: document.update(format_version=99)))
    monkeypatch.setattr(model_file, "MOST_TOTAL_BYTES", 10**6)
    with pytest.raises(gk.GeokrigeError, match="too large"):
        gk.load(rewrite(path, padding=bytes(10**6)))


def test_a_regressor_is_refused_and_the_old_file_stays(meuse, tmp_path):
    class Mean:
        def fit(self, features, values):
            self.mean = values.mean()

        def predict(self, features):
            return np.full(len(features), self.mean)

    method = gk.RegressionKriging(regressor=Mean(), trend=1, variogram=GIVEN, transform="log")
    (path := tmp_path / "m.gkm").write_text("old")
    with pytest.raises(ValueError, match=r'runs code.*regressor="gls"'):
        method.fit(meuse, "zinc").save(path)
    assert path.read_text() == "old"


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("linear_model.Ridge", {"alpha": 0.1}),
        ("tree.DecisionTreeRegressor", {}),
        ("ensemble.RandomForestRegressor", {"n_estimators": 3}),
        ("ensemble.GradientBoostingRegressor", {"n_estimators": 3, "loss": "huber"}),
    ],
)
@pytest.mark.slow
def test_lines_and_trees_are_saved_as_numbers(name, options, meuse, tmp_path, monkeypatch):
    pytest.importorskip("sklearn")
    kind = pkgutil.resolve_name(f"sklearn.{name}")
    covariates = {"d": PATH("dist"), "f": CLASSES}
    model = gk.RegressionKriging(
        regressor=kind(**options), covariates=covariates, trend=1, variogram=GIVEN, transform="log"
    ).fit(meuse, "zinc")
    with monkeypatch.context() as patch:
        patch.setattr(kind, "fit", forbidden)
        loaded = gk.load(gk.load(model.save(tmp_path / "m.gkm")).save(tmp_path / "again.gkm"))
    xr.testing.assert_allclose(loaded.predict_grid(), model.predict_grid(), rtol=1e-9, atol=1e-9)
    assert_frame_equal(*(m.cross_validate(folds=2).points for m in (loaded, model)))


@pytest.mark.slow
def test_the_report_is_the_same_and_names_samples_by_their_ids(meuse, tmp_path):
    points = meuse[::4].assign(sample_id="well-" + meuse.index[::4].astype(str))
    model = with_covariates(points, d=PATH("dist"))
    loaded, maps = gk.load(model.save(tmp_path / "m.gkm")), model.predict_grid(resolution=400)
    pd.testing.assert_index_equal(fit_of(loaded).samples.ids, pd.Index(points.sample_id))
    for name, each in ("a.html", model), ("b.html", loaded):
        gk.report(each, maps, tmp_path / name)
    assert (tmp_path / "a.html").read_bytes() == (tmp_path / "b.html").read_bytes()
