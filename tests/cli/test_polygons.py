import shutil

import geopandas as gpd
import pandas as pd
import pytest
from click.testing import CliRunner

import geokrige as gk
from geokrige.cli import main
from support import ROOT

SURVEY = "meuse.csv --crs EPSG:28992 --value zinc --variogram spherical"
JOB = """
points = "meuse.csv"
crs = "EPSG:28992"
values = ["zinc"]
output = "maps"
method = { variogram = "spherical" }
grid = { resolution = 100 }
thresholds = { zinc = [500] }
zonal = { polygons = "area.geojson", weights = "ffreq.tif", format = "csv" }
zones = { breaks = [300, 600] }
contours = { levels = [0.5], layer = "exceedance_500" }
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data" / "meuse", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "job.toml").write_text(JOB)


def run(line, status=0):
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def test_commands_and_jobs_give_the_same_tables():
    run("batch job.toml")
    run(f"zonal {SURVEY} area.geojson --threshold 500 --weights ffreq.tif -o zonal.csv")
    table = pd.read_csv("zonal.csv")
    pd.testing.assert_frame_equal(table, pd.read_csv("maps/zinc.zonal.csv"))
    assert 0 < table.weight_above_500_lower[0] < table.weight_above_500_upper[0] < table.weight[0]
    for source in f"{SURVEY} --resolution 100 --threshold 500", "maps/zinc.tif":
        run(f"zones {source} --breaks 300,600 -o zones.gpkg --overwrite")
        layer = "--map-layer exceedance_500"
        run(f"contours {source} --levels 0.5 {layer} -o contours.gpkg --overwrite")
        for name in "zones", "contours":
            found, job = gpd.read_file(f"{name}.gpkg"), gpd.read_file(f"maps/zinc.{name}.gpkg")
            assert found.length.sum() == pytest.approx(job.length.sum(), rel=1e-4)


def test_options_that_cannot_apply_are_refused():
    assert "finished map" in run("zones dist.tif --count 3 --mask hull -o z.gpkg", 1)
    assert "either breaks" in run("zones dist.tif -o z.gpkg", 1)
    assert 'no layer "upper"' in run("contours dist.tif --map-layer upper -o z.gpkg", 1)


def test_a_job_is_checked_before_it_starts(tmp_path):
    (tmp_path / "job.toml").write_text(JOB.replace("breaks = [300, 600]", "count = 0"))
    with pytest.raises(gk.GeokrigeError, match="count must be at least 1"):
        gk.run_batch("job.toml")
    assert not (tmp_path / "maps").exists()
