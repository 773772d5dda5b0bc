"""Jobs of counts, proportions, classes, compositions and directions."""

import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from numpy.testing import assert_allclose

import geokrige as gk
from geokrige.errors import InputError
from geokrige.model import validation
from geokrige.model.model import fit_of
from geokrige.predict.layers import LayerRequest
from geokrige.predict.maps import METADATA
from geokrige.workflow.batch import pooled_scores
from geokrige.workflow.batch.job import load_job

PARTS = ["sand", "silt", "clay"]
REGIONS = """
regions = { polygons = "regions.gpkg", name = "name", margin = 0 }
zonal = { polygons = "districts.gpkg", format = "csv" }
predict.locations = "places.gpkg"
"""


def box(west, east):
    return shapely.box(500_000 + west, 5_000_000, 500_000 + east, 5_001_000)


def make_survey(count=50):
    random = np.random.default_rng(2)
    east, north = random.uniform(0, 1, (2, count))
    net = random.integers(1, 9, count)
    sand = np.round(5 + 85 * east)
    columns = {
        "side": np.where(east < 0.5, "west", "east"),
        "eggs": random.poisson(net * np.exp(2 * east)),
        "net": net,
        "ill": random.binomial(net, east),
        "soil": np.where(north < 0.5, "till", np.where(east < 0.5, "Clay loam", "sand")),
        "wind": (300 + 120 * east + random.normal(0, 10, count)) % 360,
        "sand": sand,
        "silt": 0.7 * (100 - sand),
        "clay": 0.3 * (100 - sand),
    }
    points = gpd.points_from_xy(500_000 + 1000 * east, 5_000_000 + 1000 * north)
    return gpd.GeoDataFrame(columns, geometry=points, crs=32631)


def write_job(folder, text, survey=None):
    (make_survey() if survey is None else survey).to_file(folder / "survey.gpkg")
    layers = {
        "regions": {"west": box(0, 500), "east": box(500, 1000)},
        "districts": {"middle": box(0, 900)},
        "places": {"in": shapely.Point(500_900, 5_000_900), "out": shapely.Point(499_000, 5e6)},
    }
    for name, shapes in layers.items():
        layer = gpd.GeoDataFrame({"name": list(shapes)}, geometry=list(shapes.values()), crs=32631)
        layer.to_file(folder / f"{name}.gpkg")
    heading = (
        'points = "survey.gpkg"\noutput = "out"\ngrid.resolution = 250\nmethod.name = "auto"\n'
    )
    (folder / "job.toml").write_text(heading + text)
    return folder / "job.toml"


def run(job):
    summary = gk.run_batch(job)
    assert (summary["status"] == "ok").all(), summary["reason"].tolist()
    return summary


def metadata_in(path):
    with rasterio.open(path) as raster:
        return json.loads(raster.tags()[METADATA])


def pieces_in(folder, stem):
    return pd.concat(pd.read_csv(folder / side / f"{stem}.zonal.csv") for side in ("west", "east"))


def test_regions_share_the_codes_of_classes(tmp_path):
    job = write_job(tmp_path, 'values = ["soil"]' + REGIONS)
    summary = run(job)
    out = tmp_path / "out"
    for path in "soil.tif", "west/soil.tif", "east/soil.tif":
        assert metadata_in(out / path)["kind"]["labels"] == ["Clay loam", "sand", "till"]
    with rasterio.open(out / "soil.tif") as mosaic:
        assert mosaic.read(1)[[0, 0, -1, -1], [0, -1, 0, -1]].tolist() == [1, 2, 3, 3]

    district = pd.read_csv(out / "soil.zonal.csv").iloc[0]
    assert district["area_till"] == pytest.approx(pieces_in(out, "soil")["area_till"].sum())
    assert district["share_till"] == pytest.approx(district["area_till"] / 900_000)
    predictions = pd.read_csv(out / "soil.predictions.csv")["prediction"]
    assert predictions.fillna("").tolist() == ["sand", ""]

    assert summary["kind"].tolist() == ["classes"] * 2
    assert (pd.read_csv(out / "summary.csv")["accuracy"] > 0.7).all()
    assert "Right class" in (out / "index.html").read_text("utf-8")
    assert run(job)["reused"].all()


def test_a_joined_district_has_the_texture_of_its_joined_parts(tmp_path):
    run(write_job(tmp_path, f'values = [{PARTS}]\nmethod.texture = "usda"' + REGIONS))
    (path,) = (tmp_path / "out").glob("*.zonal.csv")
    district = pd.read_csv(path).iloc[0]
    assert district[PARTS].sum() == pytest.approx(100)
    assert district["sand"] == pytest.approx(5 + 85 * 0.45, abs=1)
    assert district["texture"] == "loam"
    pieces = pieces_in(tmp_path / "out", path.name.removesuffix(".zonal.csv"))
    assert pieces["texture"].tolist() == ["silt loam", "sandy loam"]


def test_a_joined_total_is_the_sum_of_its_pieces(tmp_path):
    text = REGIONS.replace('format = "csv"', 'format = "csv", per_area = 100')
    run(write_job(tmp_path, 'values = ["eggs"]\nmethod.exposure = "net"' + text))
    totals = ["total", "total_lower", "total_upper"]
    district = pd.read_csv(tmp_path / "out" / "eggs.zonal.csv").iloc[0]
    assert_allclose(
        district[totals].astype(float), pieces_in(tmp_path / "out", "eggs")[totals].sum()
    )
    assert district["total"] == pytest.approx(district["mean"] * 9000)


def test_the_direction_of_a_straddling_district_is_refused(tmp_path):
    job = write_job(tmp_path, 'values = ["wind"]\nmethod.period = 360' + REGIONS)
    with pytest.raises(InputError, match=r"\[zonal\] of directions cannot be used"):
        gk.run_batch(job)


def test_each_value_gets_its_own_method_and_groups_share_a_total(tmp_path):
    survey = make_survey()
    survey[PARTS] = survey[PARTS].mul(np.where(survey["side"] == "west", 0.6, 0.61), axis=0)
    text = 'values = ["eggs", "soil", "sand,silt,clay"]\ngroup_by = "side"'
    tasks = load_job(write_job(tmp_path, text, survey)).tasks
    names = [type(task.method).__name__ for task in tasks]
    assert names == ["AutoKriging", "ClassKriging", "CompositionKriging"] * 2
    assert tasks[2].method.total == tasks[5].method.total != "auto"


def test_a_new_class_in_one_group_outdates_the_others(tmp_path):
    text = 'values = ["soil"]\ngroup_by = "side"'
    survey = make_survey()
    before = load_job(write_job(tmp_path, text, survey)).tasks[0]
    survey.loc[survey["side"].eq("west").idxmax(), "soil"] = "bog"
    after = load_job(write_job(tmp_path, text, survey)).tasks[0]
    assert before.group_name == "east"
    assert before.fingerprint != after.fingerprint


@pytest.mark.parametrize(
    ("method", "value"),
    [
        (gk.Kriging(), "wind"),
        (gk.CountKriging(exposure="net"), "eggs"),
        (gk.ProportionKriging(trials="net"), "ill"),
        (gk.ClassKriging(), "soil"),
        (gk.CompositionKriging(), PARTS),
        (gk.DirectionKriging(), "wind"),
    ],
)
def test_pooled_scores_are_those_of_all_the_samples_together(method, value):
    model = method.fit(make_survey(), value)
    kind = fit_of(model).samples.kind
    whole = model.cross_validate()
    regions = [
        {
            "kind": kind.to_record(),
            "cross_validation": validation.scores(points, LayerRequest((), 0.95), kind).to_dict(),
            "region": {"observed": pooled_scores.summarize(points, kind)},
        }
        for _, points in whole.points.groupby(whole.points.geometry.x < 500_300)
    ]
    pooled = pd.Series(pooled_scores.pool(json.loads(json.dumps(regions)))).dropna()
    expected = whole.scores.drop("median_error", errors="ignore")
    assert list(pooled.index) == list(expected.index)
    # Angles are kept to half a degree.
    assert_allclose(
        pooled.astype(float), expected, atol=5e-3 if "median_error" in whole.scores else 1e-9
    )
