import shutil
import subprocess
import sys
import time

import pandas as pd
import pytest
import rasterio
from click.testing import CliRunner
from numpy.testing import assert_allclose

import geokrige as gk
from geokrige.cli import main

JOB = """
points = "wells.csv"
crs = "EPSG:28992"
values = ["zinc", "lead"]
output = "maps"

[method]
name = "kriging"
transform = "log"
variogram = "exponential"

[grid]
resolution = 100
mask = "hull"

[thresholds]
zinc = [500]
"""


@pytest.fixture
def job(tmp_path, meuse):
    def write(text=JOB, table=meuse, folder="", **options):
        (tmp_path / folder).mkdir(exist_ok=True)
        table.drop(columns="geometry").to_csv(tmp_path / folder / "wells.csv", index=False)
        (tmp_path / folder / "job.toml").write_text(text, **{"encoding": "utf-8"} | options)
        return tmp_path / folder / "job.toml"

    return write


def files(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in folder.rglob("*")
        if path.is_file()
    }


def test_a_bad_column_costs_only_itself(job, meuse, tmp_path):
    path = job(JOB.replace('"lead"', '"landuse", "dist", "lead"'))
    result = CliRunner().invoke(main, ["batch", str(path), "--report"])
    assert result.exit_code == 3
    summary = pd.read_csv(tmp_path / "maps" / "summary.csv", index_col="value")
    assert list(summary.status) == ["ok", "failed", "failed", "ok"]
    assert "text" in summary.reason["landuse"]
    assert "positive" in summary.reason["dist"]
    model = gk.Kriging(transform="log", variogram="exponential").fit(meuse, "zinc")
    assert summary.rmse["zinc"] == pytest.approx(model.cross_validate().scores["rmse"], 1e-5)
    with rasterio.open(tmp_path / "maps" / "zinc.tif") as written:
        assert_allclose(
            written.read(),
            model.predict_grid(resolution=100, mask="hull", thresholds=[500]).to_dataarray(),
            1e-6,
            1e-30,
        )
    assert 'href="lead.html"' in (tmp_path / "maps" / "index.html").read_text("utf-8")


def test_a_method_with_thresholds_of_its_own_has_the_usual_summary(job):
    text = """points = "wells.csv"
        values = ["zinc"]
        output = "maps"
        method.name = "indicator_kriging"
        grid.resolution = 200
        grid.thresholds = [300, 500]"""
    summary = gk.run_batch(job(text))
    assert list(summary.status) == ["ok"]
    assert summary.rmse.notna().all()
    assert "brier" not in summary


def test_only_what_changed_is_made_again(job, meuse, tmp_path):
    def reused(*arguments):
        return list(gk.run_batch(job(*arguments)).reused)

    assert reused() == [False, False]
    assert reused() == [True, True]
    assert reused(JOB.replace("500", "600")) == [False, True]
    assert reused(JOB.replace("500", "600"), meuse.assign(lead=meuse.lead + 1)) == [True, False]
    drift = JOB.replace("[grid]", 'covariates = { d = "d.tif" }\n[grid]')
    for name in "dist", "soil":
        shutil.copy(gk.datasets.meuse_path(name), tmp_path / "d.tif")
        assert reused(drift) == [False, False]
    (tmp_path / "maps" / "lead.tif").write_text("damaged")
    assert reused(drift) == [True, False]


def test_names_cannot_escape_collide_or_become_formulas(job, meuse, tmp_path):
    groups = meuse.ffreq.map({1: "../../up", 2: "=1+1", 3: "<i>summary.csv"})
    table = meuse.assign(
        As=meuse.zinc.astype(str).mask(meuse.zinc < 300, "< 300"), AS=meuse.lead, region=groups
    )
    text = """points = "wells.csv"
        values = ["As", "AS"]
        group_by = "region"
        output = "maps"
        method.name = "idw"
        grid.resolution = 200"""
    summary = gk.run_batch(job(text, table))
    made = {path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*.tif")}
    assert made == {f"maps/{file}" for file in summary.file}
    assert len({name.lower() for name in made}) == 6
    assert list(summary.below_detection[::2]) == list((meuse.zinc < 300).groupby(groups).sum())
    assert "mostly reflect the detection limits" in summary.warnings[2]
    assert "'=1+1" in set(pd.read_csv(tmp_path / "maps" / "summary.csv").group)
    assert "<i>" not in (tmp_path / "maps" / "index.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("output", "ouput", 'Did you mean "output"'),
        ("transform", "transfrom", 'Did you mean "transform"'),
        ("resolution", "cell", 'Unknown key "cell"'),
        ("= 100", '= "fine"', "resolution must be a number"),
        ('"lead"', '"led"', 'Did you mean "lead"'),
        ("zinc = [", "copper = [", "among the values"),
        ('"hull"', '"area.gpkg"', "does not exist"),
        ('"log"', '"ln"', "transform"),
        ('"wells.csv"', '"data\\wells.csv"', "write / between folders"),
        ('"maps"', "“maps”", "straight quotes"),
        ('output = "maps"', "", 'needs the key "output"'),
    ],
)
def test_the_job_is_checked_before_any_work(job, tmp_path, old, new, cause):
    with pytest.raises(gk.GeokrigeError, match=cause):
        gk.run_batch(job(JOB.replace(old, new)))
    assert not (tmp_path / "maps").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_job_files_as_windows_saves_them(job, tmp_path, encoding):
    text = JOB.replace('"maps"', "'cartes\\été'").replace('"lead"', '" LEAD"')
    text = text.replace('"log"', '"LOG"').replace("= 100", '=\xa0"100"')
    assert list(gk.run_batch(job(text, encoding=encoding, newline="\r\n")).value) == [
        "zinc",
        "lead",
    ]
    assert (tmp_path / "cartes" / "été" / "lead.tif").exists()


@pytest.mark.slow
def test_a_killed_batch_resumes(job, tmp_path):
    text = JOB.replace('"lead"', '"lead", "copper", "cadmium", "elev"').replace("= 100", "= 8")
    killed, calm = job(text, folder="killed"), job(text, folder="calm")
    output = killed.parent / "maps"
    with subprocess.Popen([sys.executable, "-m", "geokrige", "batch", killed]) as process:
        while process.poll() is None and not (
            list(output.glob("*.qml")) and list(output.glob(".geokrige*/*.tif"))
        ):
            time.sleep(0.005)
        process.kill()
    finished = {
        path.with_suffix(".tif"): path.with_suffix(".tif").stat().st_mtime_ns
        for path in output.glob("*.qml")
    }
    assert 0 < len(finished) < 5
    assert gk.run_batch(killed).reused.sum() == len(finished)
    assert finished == {path: path.stat().st_mtime_ns for path in finished}
    gk.run_batch(calm)
    assert files(output) == files(calm.parent / "maps")
    assert not list(output.glob(".*"))


@pytest.mark.slow
def test_on_a_scheduler(job, client):
    summary = gk.run_batch(job(), scheduler=client.scheduler.address)
    assert list(summary.status) == ["ok", "ok"]
    ran = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.task_prefixes))
    assert {"fit", "geokrige-tile"} <= {name.lstrip("_") for name in ran}


def test_a_raster_that_no_batch_made_is_not_replaced(job, tmp_path):
    (tmp_path / "maps").mkdir()
    mine = shutil.copy(gk.datasets.meuse_path("dist"), tmp_path / "maps" / "lead.tif")
    assert list(gk.run_batch(job()).status) == ["ok", "failed"]
    assert mine.read_bytes() == gk.datasets.meuse_path("dist").read_bytes()
