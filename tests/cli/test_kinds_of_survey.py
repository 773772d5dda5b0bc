"""Counts, proportions, classes, compositions and directions on the command line."""

import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from click.testing import CliRunner
from numpy.testing import assert_allclose

import geokrige as gk
from geokrige.cli import main
from geokrige.workflow.plain_values import find_value

PARTS = ["Sand, %", "silt", "clay"]
AREA = shapely.box(500_100, 5_000_100, 500_900, 5_000_700)


def make_survey(count=40):
    random = np.random.default_rng(1)
    east, north = random.uniform(0, 1, (2, count))
    net = random.integers(1, 9, count)
    sand = np.round(20 + 50 * east)
    clay = np.round(5 + 20 * north)
    columns = {
        "eggs": random.poisson(net * np.exp(2 * east)),
        "net": net,
        "ill": random.binomial(net, east),
        "seen": east + random.normal(0, 0.1, count) > 0.5,
        "soil": np.where(east < 0.4, "sand / gravel", np.where(north < 0.5, "глина", "<b>till")),
        "wind": np.round(340 + 50 * east) % 360,
        **dict(zip(PARTS, [sand, 100 - sand - clay, clay], strict=True)),
    }
    points = gpd.points_from_xy(500_000 + 1000 * east, 5_000_000 + 1000 * north)
    return gpd.GeoDataFrame(columns, geometry=points, crs=32631)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make_survey().to_file("survey.gpkg")
    gpd.GeoDataFrame(geometry=[AREA], crs=32631).to_file("area.gpkg")


def run(*arguments):
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def run_json(*arguments):
    return json.loads(run(*arguments, "--json"))


@pytest.mark.parametrize(
    ("flags", "value", "options", "loss"),
    [
        (["eggs", "--exposure", "NET"], "eggs", {"exposure": "net"}, "deviance"),
        (["ill", "--trials", "8"], "ill", {"trials": 8}, "deviance"),
        (["soil", "--outliers", "auto"], "soil", {}, "brier"),
        (["Sand, %,Silt, clay"], PARTS, {}, "rmse"),
        (["wind", "--period", "360"], "wind", {"period": 360}, "mae"),
    ],
)
@pytest.mark.slow
def test_interpolate_chooses_as_python_does(flags, value, options, loss):
    result = run_json(
        "interpolate", "survey.gpkg", "--value", *flags, "--resolution", "250", "-o", "map.tif"
    )
    expected = gk.interpolate(make_survey(), value, resolution=250, **options)
    assert result["layers"] == list(expected)
    assert next(iter(result["cross_validation"])) == loss
    with rasterio.open("map.tif") as raster:
        assert_allclose(raster.read(), expected.to_dataarray(), rtol=1e-5, atol=1e-6)


def test_validating_classes_gives_the_confusion_table():
    arguments = ["validate", "survey.gpkg", "--value", "soil", "--method", "classes"]
    confusion = run_json(*arguments, "-o", "held.csv")["confusion"]
    totals = {label: sum(row.values()) for label, row in confusion.items()}
    assert totals == make_survey()["soil"].value_counts().to_dict()
    assert set(pd.read_csv("held.csv")["prediction"]) <= set(totals)
    assert "predicted" in run(*arguments).split("Verdict")[1]


def test_a_saved_composition_serves_other_commands():
    parts = ",".join(PARTS)
    flags = ["--value", parts, "--method", "auto", "--texture", "usda"]
    run("fit", "survey.gpkg", *flags, "-o", "soil.gkm")
    run("predict", "soil.gkm", "survey.gpkg", "--value", parts, "--keep", "net", "-o", "at.csv")
    assert_allclose(pd.read_csv("at.csv")[PARTS].sum(axis=1), 100)
    run("zonal", "soil.gkm", "area.gpkg", "-o", "zonal.csv")
    assert pd.read_csv("zonal.csv")["texture"].tolist() == ["loam"]
    make_survey(25).rename(columns={"clay": "CLAY"}).to_file("other.gpkg")
    scores = run_json("validate", "soil.gkm", "--against", "other.gpkg")["cross_validation"]
    assert scores["rmse_clay"] < 2


def test_per_area_gives_a_total():
    flags = ["--value", "eggs", "--method", "counts", "--exposure", "net", "--per-area", "100"]
    run("zonal", "survey.gpkg", "area.gpkg", *flags, "-o", "zonal.csv")
    row = pd.read_csv("zonal.csv").iloc[0]
    assert row["total"] == pytest.approx(row["mean"] * AREA.area / 100)
    assert row["total_lower"] < row["total"] < row["total_upper"]


def test_compare_ranks_a_kind_by_its_own_score():
    flags = ["--value", "ill", "--trials", "net", "--covariate", "zone=zones.gpkg#rank"]
    halves = [shapely.box(500_000 + x, 5e6, 500_500 + x, 5_001_000) for x in (0, 500)]
    gpd.GeoDataFrame({"rank": [1.5, 2.5]}, geometry=halves, crs=32631).to_file("zones.gpkg")
    rows = run_json("compare", "survey.gpkg", *flags)
    assert {row["method"] for row in rows} == {"proportions", "proportions_without_covariates"}
    assert rows[0]["deviance"] <= rows[1]["deviance"]


def test_true_and_false_can_still_be_compared_as_numbers():
    methods = ["--method", "auto", "--method", "idw"]
    rows = run_json("compare", "survey.gpkg", "--value", "seen", *methods)
    assert len(rows) == 2
    assert all(0 < row["rmse"] < 0.5 for row in rows)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--value", "silt,clay"], 'use the method "composition"'),
        (["--value", "silt", "--value", "clay"], "put commas between"),
        (["--value", "silt", "--method", "composition"], '--value "sand,silt,clay"'),
        (["--value", "silt,caly", "--method", "auto"], 'Did you mean "clay"'),
        (["--value", "soil"], "use --method classes"),
        (["--value", "soil", "--method", "auto", "--outliers", "drop"], "--outliers does not"),
        (["--value", "eggs", "--exposure", "net"], 'a method that has it: "counts"'),
    ],
)
def test_mistakes_are_named(flags, message):
    result = CliRunner().invoke(main, ["map", "survey.gpkg", *flags, "-o", "map.tif"])
    assert result.exit_code in (1, 2)
    assert message in " ".join(result.output.split())


def test_a_name_with_a_comma_is_one_column():
    assert find_value(make_survey(), "sand, %") == "Sand, %"
    assert find_value(make_survey(), "clay,Sand, %") == ("clay", "Sand, %")


def test_districts_are_coloured_by_their_commonest_class():
    flags = ["--value", "soil", "--method", "classes", "-o", "zonal.csv"]
    legend = run_json("zonal", "survey.gpkg", "area.gpkg", *flags)["legend"]
    shares = pd.read_csv("zonal.csv")[["share_<b>till", "share_sand / gravel", "share_глина"]]
    assert legend["columns"] == list(shares.idxmax(axis=1))
