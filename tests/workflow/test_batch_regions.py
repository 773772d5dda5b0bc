"""A job with regions: a model for each, one grid, one mosaic and one table."""

import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.transform import from_origin

import geokrige as gk
from geokrige.cli import main
from geokrige.workflow.batch.job import load_job
from geokrige.workflow.batch.margins import MarginFinder

EAST = 500_000
NORTH = 5_000_000
KRIGING = """name = "kriging"
variogram.nugget = 0.01
variogram.structures = [{ family = "spherical", partial_sill = 1, range = 900 }]
"""
IDW = 'name = "idw"\npower = 2'


def box(west, south, east, north):
    return shapely.box(EAST + west, NORTH + south, EAST + east, NORTH + north)


def layer(shapes_by_name, **columns):
    names = list(shapes_by_name)
    shapes = list(shapes_by_name.values())
    return gpd.GeoDataFrame({"name": names, **columns}, geometry=shapes, crs=32631)


def make_survey(count=240):
    random = np.random.default_rng(0)
    x = random.uniform(0, 3000, count)
    y = random.uniform(0, 1000, count)
    values = 5 + np.sin(x / 300) + np.cos(y / 250) + random.normal(0, 0.1, count)
    points = gpd.points_from_xy(EAST + x, NORTH + y)
    return gpd.GeoDataFrame({"v": values}, geometry=points, crs=32631)


# The borders run through the centres of cells of 100 m.
THIRDS = {"A": box(0, 0, 1050, 1000), "B": box(1050, 0, 2050, 1000), "C": box(2050, 0, 3000, 1000)}
SURVEY = make_survey()
WITHOUT_C = SURVEY[SURVEY.geometry.x < EAST + 2050]


@pytest.fixture
def job(tmp_path):
    def write(more="", survey=SURVEY, regions=None, method=IDW, grid="resolution = 100", margin=""):
        survey.to_parquet(tmp_path / "survey.parquet")
        (layer(THIRDS) if regions is None else regions).to_parquet(tmp_path / "regions.parquet")
        (tmp_path / "job.toml").write_text(
            f'points = "survey.parquet"\nvalues = ["v"]\noutput = "maps"\n{more}\n'
            f"[method]\n{method}\n[grid]\n{grid}\n"
            f'[regions]\npolygons = "regions.parquet"\nname = "name"\n{margin}',
            "utf-8",
        )
        return tmp_path / "job.toml"

    pytest.importorskip("pyarrow")
    return write


def read(path):
    """A raster's bands by name, and its metadata."""
    with rasterio.open(path) as raster:
        bands = dict(zip(raster.descriptions, raster.read(), strict=True))
        return bands, json.loads(raster.tags()["geokrige"])


def codes(path):
    return {record["code"] for record in read(path)[1]["warning_records"]}


def assert_is_mosaic_of(folder, summary):
    """Each cell that has a value is in just one region's file, and is the same there."""
    with rasterio.open(folder / "v.tif") as mosaic:
        joined = np.full((mosaic.count, *mosaic.shape), np.nan, np.float32)
        for file in summary.file[summary.status == "ok"]:
            with rasterio.open(folder / file) as part:
                assert part.crs == mosaic.crs
                row, column = mosaic.index(*part.xy(0, 0))
                assert_allclose(mosaic.xy(row + 1, column + 1), part.xy(1, 1), 1e-12)
                window = joined[:, row:, column:][:, : part.height, : part.width]
                has_value = np.isfinite(part.read(1))
                assert np.isnan(window[:, has_value]).all()
                window[:, has_value] = part.read()[:, has_value]
        assert_array_equal(mosaic.read(), joined)
    return joined


def test_with_all_samples_in_the_margin_the_mosaic_is_the_one_map(job, tmp_path):
    summary = gk.run_batch(job('style.label = "Lead"', margin="margin = 5000"))
    assert list(summary.group) == list(summary.region) == ["A", "B", "C"]
    assert list(summary.file) == ["A/v.tif", "B/v.tif", "C/v.tif"]
    assert list(summary.used) == [240] * 3
    assert summary.inside.sum() == 240
    joined = assert_is_mosaic_of(tmp_path / "maps", summary)
    model = gk.InverseDistance(power=2).fit(SURVEY, "v")
    whole = model.predict_grid(resolution=100, bounds=box(0, 0, 3000, 1000).bounds)
    assert_allclose(joined[0], whole["prediction"], 1e-6)

    _, metadata = read(tmp_path / "maps" / "v.tif")
    scores = model.cross_validate().scores
    for name in "bias", "mae", "rmse", "r2":
        assert metadata["cross_validation"][name] == pytest.approx(scores[name])
    assert metadata["style"] == {"label": "Lead"}
    assert metadata["regions"] == {name: f"{name}/v.tif" for name in "ABC"}
    assert (tmp_path / "maps" / "v.qml").exists()


@pytest.mark.slow
def test_an_automatic_margin_all_but_hides_the_seams(job, tmp_path):
    def mosaic(margin):
        gk.run_batch(job(method=KRIGING, margin=margin))
        return read(tmp_path / "maps" / "v.tif")[0]["prediction"]

    seamless = mosaic("margin = 5000")
    automatic = abs(mosaic("") - seamless)[:, [10, 11, 20, 21]].max()
    assert automatic < 0.02 < 0.1 < abs(mosaic("margin = 0") - seamless).max()


@given(st.floats(0, 1500), st.integers(0, 100))
def test_a_margin_holds_the_samples_within_its_distance(margin, seed):
    xy = np.random.default_rng(seed).uniform(-2000, 2000, (200, 2))
    shape = shapely.Polygon([(0, 0), (900, 100), (300, 300), (100, 900)])
    finder = MarginFinder(xy, np.ones(200, bool), None)
    rows = finder.rows_for(shape, lambda xy: shapely.intersects_xy(shape, xy), margin)
    distances = shapely.distance(shape, shapely.points(xy))
    assert (distances[rows] <= margin + 1e-9).all()
    assert set(np.flatnonzero(distances <= 0.998 * margin)) <= set(rows)


@pytest.mark.parametrize(
    ("more", "grid", "crs"),
    [
        ("", "", 4326),
        ("working_crs = 3035", "resolution = 70", 32631),
        ('working_crs = "sphere"', "resolution = 0.001", 4326),
        ("", 'resolution = 100\nmask = "hull"', 32631),
        ("", "resolution = 100\nmask = 60", 32631),
        ("", 'like = "like.tif"', 32631),
        ("", 'like = "rotated.tif"', 32631),
    ],
)
@pytest.mark.slow
def test_regions_share_one_grid_with_no_gaps(job, tmp_path, more, grid, crs):
    transforms = {
        "like.tif": (4326, from_origin(2.999, 45.164, 0.001, 0.001)),
        "rotated.tif": (32631, rasterio.Affine(90, 20, EAST - 200, 20, -90, NORTH + 900)),
    }
    for name, (raster_crs, transform) in transforms.items():
        with rasterio.open(
            tmp_path / name, "w", "GTiff", 40, 12, 1, raster_crs, transform, "uint8"
        ):
            pass
    regions = layer(THIRDS).to_crs(crs)
    path = job(more, SURVEY.to_crs(crs), regions, KRIGING, grid)
    has_value = np.isfinite(assert_is_mosaic_of(tmp_path / "maps", gk.run_batch(path))[0])
    with rasterio.open(tmp_path / "maps" / "v.tif") as mosaic:
        x, y = mosaic.xy(*np.indices(mosaic.shape).reshape(2, -1))
        centres = gpd.GeoSeries.from_xy(x, y, crs=mosaic.crs).to_crs(crs)
    is_kept = centres.intersects(regions.union_all())
    if "hull" in grid:
        is_kept &= centres.intersects(SURVEY.union_all().convex_hull)
    elif "mask" in grid:
        is_kept &= centres.distance(SURVEY.union_all()) <= 60
    assert is_kept.sum() > 100
    assert_array_equal(has_value.ravel(), is_kept)


def test_a_smaller_region_keeps_an_overlap_and_rows_of_one_name_are_one(job, tmp_path):
    shapes = [box(0, 0, 1500, 1000), box(1500, 0, 3000, 1000), box(1000, 0, 2000, 1000)]
    regions = gpd.GeoDataFrame({"name": ["all", "all ", "city"]}, geometry=shapes, crs=32631)
    summary = gk.run_batch(job(regions=regions))
    assert list(summary.region) == ["all", "city"]
    assert summary.inside[1] == SURVEY.within(shapes[2]).sum()
    assert np.isfinite(assert_is_mosaic_of(tmp_path / "maps", summary)).all()
    assert "regions-overlap" in codes(tmp_path / "maps" / "v.tif")
    assert 'overlap 1 region ("all")' in summary.warnings[0]


def test_regions_beyond_the_bounds_are_left_out(job, tmp_path):
    summary = gk.run_batch(
        job(grid=f"resolution = 100\nbounds = {list(box(0, 0, 1500, 500).bounds)}")
    )
    assert list(summary.region) == ["A", "B"]
    assert assert_is_mosaic_of(tmp_path / "maps", summary).shape == (1, 5, 15)
    assert codes(tmp_path / "maps" / "v.tif") == {"regions-off-grid", "samples-outside-regions"}


def test_names_neither_escape_nor_take_the_mosaics_files(job, tmp_path):
    regions = layer(dict(zip(["V.tif", "../<b>ঢাকা", "v.qml"], THIRDS.values(), strict=True)))
    summary = gk.run_batch(job(regions=regions))
    assert list(summary.file) == ["_.__b_ঢাকা/v.tif", "V.tif_2/v.tif", "v.qml_2/v.tif"]
    assert_is_mosaic_of(tmp_path / "maps", summary)


def test_a_region_that_loses_its_samples_is_a_failed_row_and_a_hole(job, tmp_path):
    gk.run_batch(job())
    result = CliRunner().invoke(main, ["batch", str(job(survey=WITHOUT_C))])
    assert result.exit_code == 3
    assert "Mosaic of 2 of 3 regions" in result.stdout
    summary = pd.read_csv(tmp_path / "maps" / "summary.csv")
    assert list(summary.status) == ["ok", "ok", "failed"]
    assert "Too few samples" in summary.reason[2]
    joined = assert_is_mosaic_of(tmp_path / "maps", summary)[0]
    assert np.isfinite(joined[:, :20]).all()
    assert np.isnan(joined[:, 21:]).all()
    assert "mosaic-has-holes" in codes(tmp_path / "maps" / "v.tif")
    index = (tmp_path / "maps" / "index.html").read_text("utf-8")
    assert index.index("has a hole") < index.index("<h3>v, C") < index.index("<h3>v, A")


def test_a_mosaic_that_cannot_be_written_is_a_failed_row(job, tmp_path):
    (tmp_path / "maps" / "v.tif").mkdir(parents=True)
    summary = gk.run_batch(job())
    assert list(summary.status) == ["ok", "ok", "ok", "failed"]
    assert "is a folder" in summary.reason[3]


@pytest.mark.parametrize("crs", [32631, 4326])
@pytest.mark.slow
def test_a_change_remakes_only_the_regions_that_use_it(job, tmp_path, crs):
    def reused(survey):
        mosaic = tmp_path / "maps" / "v.tif"
        before = mosaic.exists() and mosaic.stat().st_mtime_ns
        summary = gk.run_batch(
            job(survey=survey.to_crs(crs), grid='resolution = 100\nmask = "hull"')
        )
        return [*summary.reused, mosaic.stat().st_mtime_ns == before]

    def with_sample(survey, x, y):
        added = gpd.GeoDataFrame(
            {"v": [5.0]}, geometry=[box(x, y, x + 1, y + 1).centroid], crs=32631
        )
        return pd.concat([added, survey], ignore_index=True)

    assert reused(SURVEY) == [False] * 4
    assert reused(SURVEY) == [True] * 4
    survey = with_sample(SURVEY, 100, 500)
    assert reused(survey) == [False, True, True, False]
    survey = with_sample(survey, 2100, 500)
    assert reused(survey) == [True, False, False, False]
    (tmp_path / "maps" / "v.qml").unlink()
    assert reused(survey) == [True, True, True, False]


DISTRICTS = {
    "failed": box(2200, 0, 2900, 1000),
    "straddling": box(700, 0, 1800, 600),
    "sliver": box(100, 600, 1053, 1000),
    "outside": box(0, 2000, 500, 2500),
    "partly": box(1800, 0, 2200, 600),
    "blank": None,
}


@pytest.mark.parametrize("has_weights", [False, True])
def test_the_table_has_each_district_once_and_agrees_with_the_mosaic(job, tmp_path, has_weights):
    districts = layer(DISTRICTS, code=["06", "05", "04", "03", "02", "01"])
    districts.set_geometry(districts.segmentize(10)).to_crs(4326).to_file(
        tmp_path / "districts.gpkg"
    )
    people = np.tile(np.arange(1.0, 61), (50, 1))
    transform = from_origin(EAST, NORTH + 2500, 50, 50)
    with rasterio.open(
        tmp_path / "w.tif", "w", "GTiff", 60, 50, 1, 32631, transform, "float64"
    ) as w:
        w.write(people, 1)
    zonal = 'zonal.polygons = "districts.gpkg"\n' + 'zonal.weights = "w.tif"' * has_weights
    path = job(zonal, WITHOUT_C, method=KRIGING, grid="resolution = 50\nthresholds = [5]")
    gk.run_batch(path)
    table = gpd.read_file(tmp_path / "maps" / "v.zonal.gpkg")
    assert table.crs == "EPSG:4326"
    assert list(table.code) == list(districts.code)
    table = table.set_index("name")
    assert_allclose(table["area"], districts.area.fillna(0), 1e-6)
    assert list(table["mean"].isna()) == [True, False, False, True, False, True]
    assert list(table.samples.isna()) == list(table["mean"].isna())
    share = people[0, 36:41].sum() / people[0, 36:44].sum() if has_weights else 250 / 400
    assert_allclose(table.covered, [0, 1, 1, 0, share, 0], 1e-4)
    assert {"polygons-not-in-mosaic", "polygons-partly-in-mosaic"} <= codes(tmp_path / "maps/v.tif")

    bands, _ = read(tmp_path / "maps" / "v.tif")
    cells = np.s_[8:, 14:36]
    weights = people[30:][cells] if has_weights else None
    row = table.loc["straddling"]
    assert row["mean"] == pytest.approx(np.average(bands["prediction"][cells], None, weights), 1e-3)
    above = np.average(bands["exceedance_5"][cells], None, weights)
    assert row.share_above_5 == pytest.approx(above, abs=0.01)
    assert row.samples == WITHOUT_C.within(DISTRICTS["straddling"]).sum()
    if has_weights:
        assert row.weight == pytest.approx(weights.sum())
        assert row.weight_above_5 == pytest.approx(row.share_above_5 * row.weight)
    else:
        variogram = gk.Nugget(0.01) + gk.Spherical(partial_sill=1, range=900)
        model = gk.Kriging(variogram=variogram).fit(WITHOUT_C, "v")
        whole = model.zonal_stats(DISTRICTS["straddling"]).iloc[0]
        ratio = (row.mean_upper - row.mean_lower) / (whole.mean_upper - whole.mean_lower)
        assert 1 < ratio < 1.5

    own = gpd.read_file(tmp_path / "maps" / "B" / "v.zonal.gpkg")
    assert list(own.name) == ["straddling", "partly"]
    assert_allclose(own.to_crs(32631).area, [750 * 600, 250 * 600], 1e-6)


def test_a_sample_on_a_border_counts_once(job, tmp_path):
    x, y = np.mgrid[50:3000:200, 100:1000:200].reshape(2, -1)
    points = gpd.points_from_xy(EAST + x, NORTH + y)
    survey = gpd.GeoDataFrame({"v": x + y}, geometry=points, crs=32631)
    layer({"all": box(0, 0, 3000, 1000)}).to_file(tmp_path / "districts.gpkg")
    gk.run_batch(job('zonal = { polygons = "districts.gpkg", format = "csv" }', survey))
    assert pd.read_csv(tmp_path / "maps" / "v.zonal.csv").samples.item() == len(survey)


def test_every_side_output(job, tmp_path):
    at = {
        "c": box(2500, 500, 2502, 502),
        "out": box(0, 5000, 2, 5002),
        "a": box(549, 549, 551, 551),
    }
    layer({name: shape.centroid for name, shape in at.items()}).to_file(tmp_path / "at.gpkg")
    layer({"Westwood": box(0, 0, 500, 500)}).to_file(tmp_path / "districts.gpkg")
    outputs = """explore = true\nmodel = true\nsimulate.n = 2\nsuggest.n = 3\nzones.breaks = [5]
        contours.levels = [5]\npredict.locations = "at.gpkg"\nzonal.polygons = "districts.gpkg" """
    summary = gk.run_batch(job(outputs, method=KRIGING))
    assert list(summary.reason) == ["", "", ""]
    folder = tmp_path / "maps"
    endings = {path.name.removeprefix("v.") for path in folder.glob("v.*")}
    tables = {"contours.gpkg", "zones.gpkg", "zonal.gpkg", "predictions.csv"}
    assert endings == {"tif", "qml", "map.html", *tables}
    predictions = pd.read_csv(folder / "v.predictions.csv")
    assert list(predictions.name) == list(at)
    assert list(predictions.prediction.isna()) == [False, True, False]
    assert predictions.prediction[2] == pytest.approx(read(folder / "v.tif")[0]["prediction"][4, 5])
    assert list(pd.read_csv(folder / "A" / "v.predictions.csv").name) == ["a"]
    assert gpd.read_file(folder / "B" / "v.zonal.gpkg").empty
    assert gpd.read_file(folder / "v.zones.gpkg").area.sum() == pytest.approx(3e6)
    assert gpd.read_file(folder / "B" / "v.suggestions.gpkg").within(THIRDS["B"]).sum() == 3
    realization = next(iter(read(folder / "B" / "v.realizations.tif")[0].values()))
    assert_array_equal(np.isnan(realization), np.isnan(read(folder / "B/v.tif")[0]["prediction"]))

    gk.run_batch(job(method=KRIGING))
    assert {path.suffix for path in folder.rglob("v.*")} == {".tif", ".qml"}


def test_a_regions_report_has_only_its_own_districts(job, tmp_path):
    districts = {"Westwood": box(0, 0, 500, 500), "Eastwick": box(2500, 0, 3000, 500)}
    layer(districts).to_file(tmp_path / "districts.gpkg")
    regions = layer({"A": box(0, 0, 1500, 1000), "B": box(1500, 0, 3000, 1000)})
    summary = gk.run_batch(job('zonal.polygons = "districts.gpkg"', regions=regions), report=True)
    assert list(summary.reason) == ["", ""]
    report = (tmp_path / "maps" / "A" / "v.html").read_text("utf-8")
    assert "Westwood" in report
    assert "Eastwick" not in report


def test_a_region_with_no_median_has_its_prediction_for_one(job, tmp_path):
    is_skewed = SURVEY.geometry.x > EAST + 2050
    survey = SURVEY.assign(v=SURVEY.v.where(is_skewed, SURVEY.v - 5))
    survey.loc[is_skewed, "v"] = np.exp(2 * survey.v[is_skewed] - 10)
    method = 'name = "kriging"\nvariogram = "exponential"\ntransform = "auto"'
    gk.run_batch(job(survey=survey, method=method, margin="margin = 0"))
    assert "median" not in read(tmp_path / "maps" / "A" / "v.tif")[0]
    bands, _ = read(tmp_path / "maps" / "v.tif")
    assert_array_equal(bands["median"][:, :10], bands["prediction"][:, :10])
    assert (bands["median"][:, 21:] < bands["prediction"][:, 21:]).all()


@pytest.mark.parametrize(
    ("key", "levels", "names"),
    [
        ("z", [1, 2, 3], ["at=1", "at=2", "at=3"]),
        (
            "time",
            pd.to_datetime(["2024-01-02", "2024-02-01", "2024-03-13"]).tz_localize("Etc/GMT-6"),
            ["at=2024-01-01T18:00", "at=2024-01-31T18:00", "at=2024-03-12T18:00"],
        ),
    ],
)
@pytest.mark.slow
def test_cubes_agree_on_their_levels(job, tmp_path, key, levels, names):
    west = SURVEY[SURVEY.geometry.x < EAST + 500]
    parts = zip([SURVEY, SURVEY, west], levels, strict=True)
    survey = pd.concat([part.assign(at=level) for part, level in parts], ignore_index=True)
    survey["v"] += np.arange(len(survey)) / 500
    method = f"{KRIGING}neighbors = 8".replace("900", "900, z_range = 50")
    summary = gk.run_batch(job(f'{key} = "at"', survey, method=method, grid="resolution = 250"))
    assert list(summary.reason) == ["", "", ""]
    assert np.isfinite(assert_is_mosaic_of(tmp_path / "maps", summary)).all()
    for file in "v.tif", "C/v.tif":
        assert list(read(tmp_path / "maps" / file)[0])[:3] == [f"prediction_{n}" for n in names]


def test_each_group_has_a_mosaic(job, tmp_path):
    summary = gk.run_batch(job('group_by = "year"', SURVEY.assign(year=[2020, 2021] * 120)))
    assert list(summary.group) == [f"{year} {name}" for year in (2020, 2021) for name in "ABC"]
    assert summary.file[4] == "2021/B/v.tif"
    for year in "2020", "2021":
        bands, metadata = read(tmp_path / "maps" / year / "v.tif")
        assert np.isfinite(bands["prediction"]).all()
        assert metadata["samples"]["used"] == 120


def test_a_mosaic_of_several_windows(job, tmp_path):
    regions = layer({name: shape & box(0, 500, 3000, 540) for name, shape in THIRDS.items()})
    path = job(
        survey=make_survey(3000),
        regions=regions,
        method='name = "nearest_neighbor"',
        grid="resolution = 2.5",
    )
    joined = assert_is_mosaic_of(tmp_path / "maps", gk.run_batch(path))
    assert np.isfinite(joined).sum() == 16 * 1200


def test_regions_across_the_antimeridian(job, tmp_path):
    def moved(frame):
        shapes = frame.translate(-EAST - 1500, -NORTH)
        return frame.set_geometry(shapes).set_crs("+proj=aeqd +lon_0=180", allow_override=True)

    inputs = {"survey": moved(SURVEY).to_crs(4326), "regions": moved(layer(THIRDS))}
    joined = assert_is_mosaic_of(tmp_path / "maps", gk.run_batch(job(**inputs)))
    assert np.isfinite(joined).sum() == 300
    with pytest.raises(gk.GeokrigeError, match="cross 180°"):
        load_job(job('working_crs = "sphere"', **inputs))


@pytest.mark.slow
def test_on_a_cluster(job, tmp_path, client):
    summary = gk.run_batch(job(grid='resolution = 100\nmask = "near"'))
    assert list(summary.reason) == ["", "", ""]
    assert_is_mosaic_of(tmp_path / "maps", summary)
    ran = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.task_prefixes))
    assert {"fit", "geokrige-tile"} <= {name.lstrip("_") for name in ran}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"margin": "margin = -1"}, "margin in"),
        ({"margin": 'margin = "wide"'}, '"auto", or a distance'),
        ({"margin": "buffer = 1"}, 'Unknown key "buffer"'),
        ({"regions": layer(THIRDS).rename(columns={"name": "names"})}, 'Did you mean "names"'),
        ({"regions": layer(THIRDS).assign(name=["A", None, "C"])}, "Name or remove"),
        ({"regions": layer({"far": box(0, 5000, 10, 5010)})}, "No sample lies in any region"),
        ({"regions": SURVEY.assign(name="A")}, "must be polygons"),
        (
            {"grid": "resolution = 100\nbounds = [400000, 4000000, 401000, 4001000]"},
            "No region holds",
        ),
        ({"method": 'level_by = "v"'}, "must name the group"),
        ({"more": 'predict.locations = "wide.gpkg"'}, r"under \[zonal\]"),
    ],
)
def test_regions_are_checked_before_any_work(job, tmp_path, changes, cause):
    layer({"wide": box(0, 0, 2000, 500)}).to_file(tmp_path / "wide.gpkg")
    with pytest.raises(gk.GeokrigeError, match=cause):
        load_job(job(**changes))
