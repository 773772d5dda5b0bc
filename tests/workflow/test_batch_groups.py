"""Thresholds and styles that a job gives to one group."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
from shapely import box

import geokrige as gk
from geokrige.workflow.batch.job import load_job

JOB = """
points = "lab.csv"
crs = "EPSG:32632"
values = ["Result"]
group_by = "Analyte"
output = "maps"
grid.resolution = 100
method.variogram = "exponential"
"""
LIMITS = "[thresholds]\nResult = [5]\nlead = [7]\n"


@pytest.fixture
def job(tmp_path):
    random = np.random.default_rng(0)
    x, y = random.uniform(0, 1000, (2, 40))
    sites = pd.DataFrame({"x": x + 500_000, "y": y + 5_000_000})
    pd.concat(
        sites.assign(Analyte=name, Result=3 + x / 200 + random.uniform(size=40))
        for name in ("Lead", "Zinc")
    ).to_csv(tmp_path / "lab.csv", index=False)
    halves = [box(west, 5_000_000, west + 500, 5_001_000) for west in (500_000, 500_500)]
    gpd.GeoDataFrame({"name": ["W", "E"]}, geometry=halves, crs=32632).to_file(tmp_path / "h.gpkg")

    def write(ending, opening=JOB):
        (tmp_path / "job.toml").write_text(opening + ending)
        return tmp_path / "job.toml"

    return write


@pytest.mark.parametrize("regions", ["", '[regions]\npolygons = "h.gpkg"\nname = "name"\n'])
def test_a_groups_thresholds_reach_its_outputs_and_no_others(job, tmp_path, regions):
    text = LIMITS + regions + '[zonal]\npolygons = "h.gpkg"\nformat = "csv"\n'
    assert set(gk.run_batch(job(text)).status) == {"ok"}
    for group, limit in ("Lead", 7), ("Zinc", 5):
        with rasterio.open(tmp_path / "maps" / group / "Result.tif") as raster:
            assert [n for n in raster.descriptions if "exceed" in n] == [f"exceedance_{limit}"]
        table = pd.read_csv(tmp_path / "maps" / group / "Result.zonal.csv")
        assert list(table.filter(regex=r"^share_above_\d$")) == [f"share_above_{limit}"]
    again = gk.run_batch(job(text.replace("7", "6")))
    assert list(again.reused) == list(again.group.str.startswith("Zinc"))


def test_a_groups_style_overrides_its_values(job):
    text = '[style.Lead]\nlabel = "Pb"\n[style.Result]\nlabel = "Metal"\nunit = "ppm"'
    styles = [task.style for task in load_job(job(text)).tasks]
    assert styles == [{"label": "Pb", "unit": "ppm"}, {"label": "Metal", "unit": "ppm"}]


def test_indicators_are_kriged_at_each_groups_thresholds(job):
    opening = JOB.replace('variogram = "exponential"', 'name = "indicator_kriging"')
    tasks = load_job(job("[thresholds]\nLead = [7]\nZinc = [5]", opening)).tasks
    assert [list(task.method.thresholds) for task in tasks] == [[7], [5]]


def test_a_value_wins_over_a_group_of_its_name(job, tmp_path):
    survey = tmp_path / "lab.csv"
    survey.write_text(survey.read_text().replace("Result", "Lead"))
    tasks = load_job(job("[thresholds]\nLead = [7]", JOB.replace("Result", "Lead"))).tasks
    assert [task.grid["thresholds"] for task in tasks] == [(7,), (7,)]


@pytest.mark.parametrize(
    ("ending", "cause"),
    [
        ("[thresholds]\nLed = [7]", 'values or the groups. Did you mean "Lead"'),
        ('[style.Led]\nunit = "ppm"', 'values or the groups. Did you mean "Lead"'),
        ('[thresholds]\nLead = "high"', "list of numbers"),
        ('[zonal]\npolygons = "h.gpkg"\nweights = "POP"', "not a column of the polygons"),
    ],
)
def test_mistakes_are_refused_before_any_work(job, tmp_path, ending, cause):
    with pytest.raises(gk.GeokrigeError, match=cause):
        gk.run_batch(job(ending))
    assert not (tmp_path / "maps").exists()


@pytest.mark.parametrize("ending", [LIMITS, LIMITS + '[zonal]\npolygons = "h.gpkg"\n', "[style]\n"])
def test_a_key_of_the_whole_job_under_a_heading(job, ending):
    line = 'group_by = "Analyte"\n'
    with pytest.raises(gk.GeokrigeError, match=r'"group_by" in \[.*above the first heading'):
        load_job(job(ending + line, JOB.replace(line, "")))
