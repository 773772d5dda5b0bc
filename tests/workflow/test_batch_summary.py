"""What a batch's summary and index say of each map, and the look that a job gives them."""

import base64
import html
import io
import json
import re
import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
from PIL import Image

import geokrige as gk
from geokrige.workflow.batch import run as batch_run
from geokrige.workflow.batch.job import load_job

JOB = """points = "survey.gpkg"
values = ["sound", "weak (mg/L)"]
output = "maps"
method = { name = "idw", power = 3 }
grid.resolution = 250
"""


@pytest.fixture
def job(tmp_path):
    random = np.random.default_rng(0)
    x, y = random.uniform(0, 5000, (2, 120))
    values = {
        "sound": np.sin(x / 900) + np.cos(y / 1100) + random.normal(0, 0.1, 120),
        "weak (mg/L)": random.normal(10, 1, 120),
    }
    points = gpd.points_from_xy(x + 500_000, y + 5_000_000)
    gpd.GeoDataFrame(values, geometry=points, crs=32631).to_file(tmp_path / "survey.gpkg")

    def write(more="", text=JOB):
        (tmp_path / "job.toml").write_text(text + more, "utf-8")
        return tmp_path / "job.toml"

    return write


def index_of(tmp_path):
    return (tmp_path / "maps" / "index.html").read_text("utf-8")


def test_a_worthless_map_is_doubted_with_no_report_and_on_resuming(job, tmp_path):
    for is_reused in False, True:
        summary = gk.run_batch(job())
        assert list(summary.reused) == [is_reused] * 2
        assert list(summary.status) == ["ok", "ok"]
        assert summary.warnings[0] == ""
        assert "do not rely" in summary.warnings[1]
        assert list(summary.seriousness) == ["", "serious"]
    assert list(summary.units) == ["", "mg/L"]
    index = index_of(tmp_path)
    assert index.index("<h3>weak") < index.index("do not rely") < index.index("<h3>sound")
    assert "<details>" not in index
    assert re.search(r"<dd>[\d.]{3,5} mg/L</dd>", index)


def test_a_range_has_its_units(job):
    text = JOB.replace('"idw", power = 3', '"kriging", variogram = "exponential"')
    assert list(gk.run_batch(job(text=text)).range_units) == ["metres", "metres"]


def test_a_row_has_the_very_doubts_of_its_report_worst_first(job, tmp_path):
    wide = "grid.bounds = [497000, 4997000, 508000, 5008000]\nreport = true"
    doubts = gk.run_batch(job(wide)).warnings[1].split(" | ")
    assert "do not rely" in doubts[0]
    assert "beyond the outermost samples" in doubts[1]
    report = html.unescape((tmp_path / "maps" / "weak (mg_L).html").read_text("utf-8"))
    assert [report.count(doubt) for doubt in doubts] == [1, 1]


def test_a_map_that_stored_no_doubts_resumes_and_is_judged(job, tmp_path):
    path = job("grid.bounds = [497000, 4997000, 508000, 5008000]")
    first = gk.run_batch(path)
    for file in first.file:
        with rasterio.open(tmp_path / "maps" / file, "r+", IGNORE_COG_LAYOUT_BREAK="YES") as raster:
            metadata = json.loads(raster.tags()["geokrige"])
            del metadata["doubts"]
            raster.update_tags(geokrige=json.dumps(metadata))
    again = gk.run_batch(path)
    assert again.reused.all()
    assert list(again.warnings) == list(first.warnings)


def test_pictures_lie_within_the_index_and_go_with_their_maps(job, tmp_path):
    def pictures():
        texts = re.findall(r'<img src="data:image/png;base64,([^"]+)"', index_of(tmp_path))
        assert len(texts) == 2
        assert max(map(len, texts)) < 12_000
        return set(texts)

    gk.run_batch(job())
    first = pictures()
    gk.run_batch(job())
    assert pictures() == first
    gk.run_batch(job('style.sound = { class_breaks = [0], colors = ["#0000ff", "#ff0000"] }'))
    [new] = pictures() - first
    with Image.open(io.BytesIO(base64.b64decode(new))).convert("RGBA") as picture:
        assert picture.getpixel((20, 150)) == (255, 0, 0, 255)  # the south-west is high
        assert picture.getpixel((135, 50)) == (0, 0, 255, 255)
    assert "<span>≤ 0</span> <span>&gt; 0</span>" in index_of(tmp_path)


def test_a_value_has_the_shared_style_under_its_own(job, tmp_path):
    style = (
        '[style]\ncolors = "Reds"\nbreaks = [1]\n[style.weak]\nlabel = "<b>Iron"\nbreaks = "9,11"'
    )
    styles = []
    for file in gk.run_batch(job(style)).file:
        with rasterio.open(tmp_path / "maps" / file) as raster:
            styles.append(json.loads(raster.tags()["geokrige"])["style"])
    assert styles == [
        {"colors": "Reds", "breaks": [1]},
        {"colors": "Reds", "breaks": [9, 11], "label": "<b>Iron"},
    ]
    assert "&lt;b&gt;Iron" in index_of(tmp_path)


def test_a_wrong_unit_is_a_doubt_in_the_summary(job, tmp_path):
    gk.run_batch(job('style.weak.unit = "µg/L"'))
    assert "No value was converted" in pd.read_csv(tmp_path / "maps" / "summary.csv").warnings[1]


def test_only_a_look_that_is_given_is_in_the_fingerprint(job):
    def fingerprints(more):
        return np.array([task.fingerprint for task in load_job(job(more)).tasks])

    assert list(fingerprints("[style]") == fingerprints("")) == [True, True]
    assert list(fingerprints('style.weak.label = "Iron"') == fingerprints("")) == [True, False]


@pytest.mark.parametrize(
    ("style", "cause"),
    [
        ('style.colours = "Reds"', 'Did you mean "colors"'),
        ('style.geometry.label = "A"', "among the values or the groups"),
        ("style = { breaks = [1], class_breaks = [2] }", "Give one"),
    ],
)
def test_a_style_is_checked_before_any_work(job, style, cause):
    with pytest.raises(gk.GeokrigeError, match=cause):
        load_job(job(style))


def test_a_text_column_that_cannot_be_classes_fails_alone(tmp_path):
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.uniform(0, 100, (40, 3)), columns=["x", "y", "depth"])
    table.assign(remark=["dry", "wet"] * 20).to_csv(tmp_path / "wells.csv", index=False)
    (tmp_path / "job.toml").write_text(
        'points = "wells.csv"\nvalues = ["depth", "remark"]\noutput = "maps"\n'
        'method = { name = "auto", limits = [0, 100] }\ngrid.resolution = 20\n'
    )
    assert list(gk.run_batch(tmp_path / "job.toml").status) == ["ok", "failed"]


def test_maps_that_overlap_in_hiding_warnings_do_not_hide_them_for_ever(
    meuse, tmp_path, monkeypatch
):
    attempt_map = batch_run._attempt_map

    def attempt_and_leave_a_filter(*arguments):
        warnings.simplefilter("ignore")
        return attempt_map(*arguments)

    monkeypatch.setattr(batch_run, "_attempt_map", attempt_and_leave_a_filter)
    meuse.to_file(tmp_path / "soil.gpkg")
    job = tmp_path / "job.toml"
    job.write_text('points = "soil.gpkg"\nvalues = ["zinc"]\noutput = "."\ngrid.resolution = 300\n')
    gk.run_batch(job)
    assert ("ignore", None, Warning, None, 0) not in warnings.filters
