import re
import warnings
from html import unescape

import geopandas as gpd
import numpy as np
import pytest
import shapely
import xarray as xr
from affine import Affine
from click.testing import CliRunner
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pyproj import CRS, Geod, Transformer

import geokrige as gk
from geokrige.cli import main
from geokrige.geo.grid import Grid
from geokrige.geo.xarray_grids import coordinates
from geokrige.io import fonts
from geokrige.reporting import exhibits, plain_language
from geokrige.warning_records import WarningRecord
from geokrige.wording import CLIENT, aside, option

ODD = '<b>Zn & "Cu"</b> {{ 7*7 }}'


@pytest.fixture
def words(monkeypatch):
    """A function for the text of a report. The figures are made but, to save time, not painted."""
    monkeypatch.setattr(exhibits, "png_bytes", lambda figure, dpi: b"")
    return lambda path: unescape(
        re.sub(r"(<[^>]+>|\s)+", " ", path.read_text("utf-8").partition("<body>")[2])
    )


def test_the_report_opens_with_the_area_above_the_limit(zinc_model, zinc_maps, tmp_path, words):
    text = words(gk.report(zinc_model, zinc_maps, tmp_path / "a.html", title=ODD, author=ODD))
    assert text.startswith(f" {ODD} {ODD} ")
    pattern = r"estimated (\S+) ha, .*? zinc above 500 mg/kg. The 95% interval is (\S+) to (\S+) ha"
    area, low, high = map(float, re.search(pattern, text).groups())
    assert_allclose(area, zinc_maps.exceedance_500.sum() * 40**2 / 1e4, 0.02)
    assert low < area < high
    assert "raised none" in text
    assert "exceedance_500" not in text


def test_a_map_with_no_study_area_is_reported_where_it_was_surveyed(meuse, tmp_path, words):
    model = gk.Kriging().fit(meuse.to_crs(4326), "zinc")
    maps = model.predict_grid(resolution=40, thresholds=[500])
    text = words(gk.report(model, maps, tmp_path / "a.html"))
    pattern = r"estimated (\S+) ha, \S+ of the surveyed area.* rectangle, (\S+) ha.* within (\d+) m"
    surveyed, whole, reach = map(float, re.search(pattern, text).groups())
    cells = shapely.points(*np.meshgrid(maps.x, maps.y))
    near = shapely.distance(cells, model.points.union_all()) <= reach
    hectares = maps.exceedance_500.values * 40**2 / 1e4
    assert_allclose([surveyed, whole], [hectares[near].sum(), hectares.sum()], 0.03)
    site = shapely.box(*model.points.total_bounds)
    maps = model.predict_grid(resolution=100, mask=site, thresholds=[2500])
    text = words(gk.report(model, maps, tmp_path / "a.html"))
    assert "Under 0.1% of the mapped area has zinc above 2,500" in text
    assert "No study area" not in text
    assert "e-" not in re.sub(r"[a-z]e-", "", text)


def test_a_gross_error_and_a_unit_in_the_name(meuse, tmp_path, words):
    points = meuse[::2].assign(**{"Zn (ppm)": meuse.zinc})
    points.attrs["units"] = {"Zn (ppm)": "ppm"}
    clean = gk.AutoKriging().fit(points.drop(index=40), "Zn (ppm)").cross_validate().scores
    points.loc[40, "Zn (ppm)"] = 1e6
    doubting = gk.AutoKriging().fit(points, "Zn (ppm)")
    text = words(gk.report(doubting, doubting.predict_grid(resolution=200), tmp_path / "b.html"))
    assert f"off by {clean.mae:.0f} ppm" in text
    assert "78 rows, and all were used" in text
    assert "was doubted" in text
    model = gk.AutoKriging(outliers="drop").fit(points, "Zn (ppm)")
    maps = model.predict_grid(resolution=200, mask="hull", thresholds=[500])
    text = words(gk.report(model, maps, tmp_path / "a.html"))
    assert f"off by {clean.mae:.0f} ppm" in text
    assert "With 1 left out as a gross error, 77 remain" in text
    assert "has Zn above 500 ppm" in text
    titles = [gk.plot.layer(maps, n).get_title() for n in ("prediction", "exceedance_500")]
    assert [" ".join(title.split()) for title in titles] == [
        "Predicted Zn (ppm)",
        "Probability that Zn exceeds 500 ppm",
    ]


def test_clusters_non_detects_and_a_map_far_past_the_samples(tmp_path, words):
    random = np.random.default_rng(0)
    xy = np.repeat(random.uniform(0, 5000, (12, 2)), 8, axis=0) + random.normal(0, 15, (96, 2))
    z = np.exp(np.sin(xy[:, 0] / 900) + random.normal(0, 0.2, 96))
    table = {"Well": [f"W{i}" for i in range(96)], "z": z.clip(0.6), "z_censored": z < 0.6}
    points = gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(*xy.T))
    model = gk.Kriging(censored="z_censored").fit(points, "z")
    maps = model.predict_grid(bounds=(-3000, 0, 5000, 5000), resolution=250, thresholds=[2])
    text = words(gk.report(model, maps, tmp_path / "a.html"))
    assert "because the samples lie along tracks or in clusters" in text
    assert "of the mapped area lies beyond the outermost samples" in text
    assert "The values run from < 0.6" in text
    assert f"Well x y Measured W{z.argmax()} " in text
    triangles, dots = gk.plot.observed_predicted(model.cross_validate()).collections
    assert list(triangles.get_offsets()[:, 1]) == [0.6] * (z < 0.6).sum()
    assert len(dots.get_offsets()) == (z >= 0.6).sum()


def test_the_command_and_jobs_take_a_title_and_an_author(meuse, tmp_path, monkeypatch, words):
    monkeypatch.chdir(tmp_path)
    meuse.to_file("in.gpkg")
    command = "map in.gpkg --value zinc --method idw --resolution 200 -o z.tif --title T --author A"
    assert "add --report" in CliRunner().invoke(main, command.split()).output
    assert CliRunner().invoke(main, [*command.split(), "--report"]).exit_code == 0
    assert words(tmp_path / "z.html").startswith(" T A ")
    job = f"points = 'in.gpkg'\nvalues = ['zinc']\noutput = 'out'\ntitle = '{ODD}'\nauthor = 'A'\n"
    (tmp_path / "job.toml").write_text(job + "[method]\nname = 'idw'\n[grid]\nresolution = 200")
    gk.run_batch("job.toml", report=True)
    assert words(tmp_path / "out/zinc.html").startswith(f" {ODD}: zinc A ")
    assert words(tmp_path / "out/index.html").startswith(f" {ODD} A ")


@pytest.mark.parametrize(
    ("crs", "transform"),
    [
        (3857, Affine(1000, 0, 2e6, 0, -1000, 9e6)),  # whose metres are half a metre here
        (2263, Affine(300, 0, 1e6, 0, -300, 2e5)),  # feet
        (32660, Affine(10_000, 0, 550_000, 0, -10_000, 6e6)),  # across the antimeridian
        (4326, Affine(0.1, 0, -71, 0, -0.1, -52)),
    ],
)
def test_the_degrees_and_the_scale_bar_are_true(crs, transform):
    grid = Grid((30, 30), transform, CRS(crs))
    ax = gk.plot.layer(
        xr.DataArray(np.eye(30), coordinates(grid), ("y", "x")), ax=Figure().subplots()
    )
    ax.figure.draw_without_rendering()
    degrees = Transformer.from_crs(crs, 4326, always_xy=True).transform
    for side, labels in enumerate([ax.get_xticklabels(), ax.get_yticklabels()]):
        assert len(labels) >= 2
        for label in labels:
            place = list(ax.viewLim.p0)
            place[side] = label.get_position()[side]
            angle, letter = label.get_text().split("°")
            error = degrees(*place)[side] - float(angle) * (-1 if letter in ("W", "S") else 1)
            assert abs((error + 180) % 360 - 180) < 1e-4
    bar, (x, y) = ax.artists[0], grid.coordinates(np.array(15), np.array(15)).tolist()
    half = bar.size_bar.get_children()[0].get_width() / 2
    metres = Geod(ellps="WGS84").inv(*degrees(x - half, y), *degrees(x + half, y))[2]
    length, unit = bar.txt_label.get_text().split()
    assert_allclose(metres, float(length) * {"km": 1000, "m": 1}[unit], 0.01)


def test_chinese_and_japanese_names_have_their_characters(meuse):
    name = "锌と亜鉛"
    if not fonts._family_with(frozenset(name)):
        pytest.skip("No font has these characters")
    ax = gk.plot.post_plot(meuse.rename(columns={"zinc": name}), name)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        ax.figure.draw_without_rendering()
    assert ax.get_title() == f"Measured {name}"


def test_figures_keep_the_digits_that_matter():
    assert [plain_language.significant(1234.567, doubt) for doubt in (500, 0.3)] == [
        "1,230",
        "1,234.6",
    ]
    assert [plain_language.percent(p) for p in (0, 1e-5, 0.996, 1)] == [
        "0%",
        "under 0.1%",
        "99.6%",
        "100%",
    ]


def test_a_client_gets_the_doubt_without_the_advice_on_what_to_type():
    finding = "It is 0.5" + aside(option("nodata", "-9")) + ". So it is flat."
    said = WarningRecord("flat", finding, "Try " + option("transform", "log") + ".")
    assert said.finding.spelled(CLIENT) == "It is 0.5. So it is flat."


def test_a_validations_axes_have_units(zinc_model):
    assert zinc_model.cross_validate().plot().get_ylabel() == "Observed (mg/kg)"
