import json

import geopandas as gpd
import pytest
import rasterio
from click.testing import CliRunner
from shapely import LineString, box

from geokrige.cli import main
from support import field

CRS = "EPSG:32631"
LAYERS = "--value z --within lake.gpkg --barriers dam.geojson"


def run(line, code=0):
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def placed(shapes):
    return gpd.GeoSeries(shapes, crs=CRS).translate(500_000, 5_700_000)


def step(path):
    with rasterio.open(path) as raster:
        (west, *_), (east, *_) = raster.sample([(500_049, 5_700_051), (500_051, 5_700_051)])
    return east - west


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    survey = field(80)
    values = survey["z"] + 10 * (survey.geometry.x > 50)
    gpd.GeoDataFrame({"z": values}, geometry=placed(survey.geometry.array)).to_file("survey.gpkg")
    placed([box(0, 0, 100, 100)]).to_file("lake.gpkg")
    placed([LineString([(50, -5), (50, 105)])]).to_crs(4326).to_file("dam.geojson")


def test_commands_take_the_layers_and_a_saved_model_keeps_them():
    run(f"fit survey.gpkg {LAYERS} -o model.gkm")
    run("map model.gkm --resolution 2 -o map.tif")
    assert step("map.tif") > 7
    assert "fitted already" in run("map model.gkm --within lake.gpkg -o other.tif", 1).output
    assert "is an input" in run(f"validate survey.gpkg {LAYERS} -o lake.gpkg --overwrite", 1).output
    ranked = json.loads(run(f"compare survey.gpkg {LAYERS} --json").stdout)
    assert {row["method"] for row in ranked} == {"auto", "kriging", "kriging_normal_score"}


def test_a_job_is_made_again_when_its_barriers_change(tmp_path):
    (tmp_path / "job.toml").write_text(
        'points = "survey.gpkg"\nvalues = ["z"]\noutput = "out"\nwithin = "lake.gpkg"\n'
        'barriers = "dam.geojson"\n[grid]\nresolution = 2\n'
    )
    run("batch job.toml")
    assert step("out/z.tif") > 7
    placed([LineString([(90, -5), (90, 105)])]).to_crs(4326).to_file("dam.geojson")
    run("batch job.toml")
    assert step("out/z.tif") < 5
