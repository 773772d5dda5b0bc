import math
import re
from html import unescape
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely
from affine import Affine
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.contour import ContourSet
from numpy.testing import assert_allclose

import geokrige as gk
from geokrige.cli import main
from geokrige.model.model import fit_of
from geokrige.reporting import district_tables
from geokrige.reporting.plain_language import round_estimate
from geokrige.workflow.outcome import Outcome

ODD = "<b>$x$ & {{ 7*7 }}"
WEST = 500_000
SOUTH = 4_600_000
CRS = 32615


def strip(start, stop):
    """A part of the square kilometre that is surveyed, between two distances from its west."""
    return shapely.box(WEST + start, SOUTH, WEST + stop, SOUTH + 1000)


SITE = strip(0, 1000)


@pytest.fixture
def no_figures(monkeypatch):
    for module in "map_pictures", "evidence":
        monkeypatch.setattr(f"geokrige.reporting.{module}.try_picture", lambda *_: [])


def text_of(html):
    return unescape(re.sub(r"(<[^>]+>|\s)+", " ", html.split("<body>")[-1])).strip()


def first_table(html):
    table = re.search(r"<table.*?</table>", html, re.DOTALL)[0]
    rows = re.findall(r"<tr>(.*?)</tr>", table, re.DOTALL)
    return [list(map(text_of, re.findall(r"<t[dh]\b.*?</t[dh]>", row, re.DOTALL))) for row in rows]


def number(text):
    return float(text.strip("%").replace(",", ""))


def page(model, maps, folder, **options):
    return gk.report(model, maps, folder / "report.html", **options).read_text("utf-8")


@pytest.fixture(scope="module")
def wells():
    """Very skewed values, which rise to the east."""
    random = np.random.default_rng(1)
    x, y = random.uniform(0, 1000, (2, 120))
    values = np.exp(x / 330 + 1.5 * random.normal(size=120))
    return gpd.GeoDataFrame(
        {"As": values}, geometry=gpd.points_from_xy(WEST + x, SOUTH + y, crs=CRS)
    )


@pytest.fixture(scope="module")
def model(wells):
    return gk.Kriging(transform="log").fit(wells, "As")


@pytest.fixture(scope="module")
def maps(model):
    maps = model.predict_grid(resolution=25, mask=SITE, thresholds=[10])
    return gk.styled(maps, label="arsenic", unit="µg/L")


@pytest.fixture
def people(tmp_path):
    """Ten people a hectare in the west half, and ninety in the east."""
    path = tmp_path / "people.tif"
    transform = Affine(100, 0, WEST, 0, -100, SOUTH + 1000)
    with rasterio.open(path, "w", "GTiff", 10, 10, 1, CRS, transform, "float32") as raster:
        raster.write(np.tile(np.repeat([10, 90], 5), (10, 1)), 1)
    return path


@pytest.fixture
def districts():
    names = {"code": ["A.1", "A.2", "A.3"], "country": "Here", "ward": ["West", ODD, "East"]}
    return gpd.GeoDataFrame(
        names, geometry=[strip(0, 200), strip(200, 800), strip(800, 1000)], crs=CRS
    )


def test_the_only_line_encloses_the_share_that_is_stated(model, maps, tmp_path, figures):
    text = text_of(page(model, maps, tmp_path)).partition("How far to trust it")[0]
    estimated = number(re.search(r"(\S+) of the mapped area, has arsenic above 10 µg/L", text)[1])
    enclosed = number(re.search(r"darker side, which is (\S+) of the area", text)[1])
    predicted = number(re.search(r"best estimate is above 10 µg/L on (\S+) of the area", text)[1])
    chances = maps.exceedance_10
    truths = [chances.mean(), (chances > 0.5).mean(), (maps.prediction > 10).mean()]
    assert_allclose([estimated, enclosed, predicted], 100 * np.array(truths), atol=0.6)
    assert predicted > estimated + 15
    assert f"The {enclosed:.0f}% on the black line's darker side is counted another way" in text

    def lines(figure):
        contours = [c for c in figure.axes[0].collections if isinstance(c, ContourSet)]
        return [list(contour.levels) for contour in contours if contour.zorder > 0]

    assert figures[1].axes[0].get_title().startswith("Probability that arsenic")
    assert lines(figures[1]) == [[0.5]]
    assert not any(lines(figure) for figure in figures if figure is not figures[1])
    lower, upper = (figure.axes[0].images[0].norm for figure in figures[2:4])
    assert (lower.vmin, lower.vmax) == (upper.vmin, upper.vmax)

    axes = [figure.axes[0] for figure in figures]
    labels = {text for ax in axes for text in (ax.get_title(), ax.get_xlabel(), ax.get_ylabel())}
    assert {"arsenic (µg/L)", "Measured arsenic (µg/L)", "Predicted arsenic (µg/L)"} <= labels
    assert not any(re.search(r"\bAs\b", label) for label in labels)


@pytest.mark.parametrize("method", [gk.AutoKriging(), gk.Kriging()])
def test_jargon_waits_for_the_appendix(wells, method, tmp_path, no_figures):
    model = method.fit(wells[:25], "As")
    maps = gk.styled(model.predict_grid(resolution=100), label="arsenic", unit="µg/L")
    body, appendix = text_of(page(model, maps, tmp_path)).split("Technical appendix")
    assert body.startswith("Map of arsenic")
    assert "so few samples" in body
    assert not re.search(r"(?i)variogram|nugget|sill\b|roots|matérn|member|transform|skew", body)
    assert "too few points" in appendix
    assert re.search(r"Mean absolute error \S+ µg/L", appendix)


def test_the_districts_table_is_that_of_zonal_stats(model, maps, districts, tmp_path, figures):
    html = page(model, maps, tmp_path, districts=districts.to_crs(4326))
    headings, *rows = first_table(html)
    assert headings == ["District", "Samples", "Mean (µg/L)", "Share above 10 µg/L"]
    expected = model.zonal_stats(districts, thresholds=[10])[::-1]
    assert [row[:2] for row in rows] == expected[["ward", "samples"]].astype(str).values.tolist()
    assert_allclose([number(row[2]) for row in rows], expected["mean"], 0.05)
    assert_allclose([number(row[4]) for row in rows], 100 * expected.share_above_10, atol=0.51)
    ends = [list(map(number, row[5].strip("()").split(" to "))) for row in rows]
    assert_allclose(
        ends, 100 * expected[["share_above_10_lower", "share_above_10_upper"]], atol=0.6
    )
    assert "<b>" not in html
    names = {" ".join(text.get_text().split()) for text in figures[0].axes[0].texts}
    assert names == {"West", ODD, "East"}


def test_far_districts_are_marked_or_left_out(model, tmp_path, no_figures):
    maps = model.predict_grid(resolution=100, mask=strip(0, 3000))
    shapes = [strip(0, 1000), strip(2000, 3000), strip(3000, 4000), None]
    layer = gpd.GeoDataFrame({"name": ["Near", "Far", "Next", "None"]}, geometry=shapes, crs=CRS)
    html = page(model, maps, tmp_path, districts=layer)
    assert sorted(row[:2] for row in first_table(html)[1:]) == [["Far †", "0"], ["Near", "120"]]
    assert 'off the map: 1 district ("Next")' in text_of(html)
    assert "far from every sample in 1 of the 2 districts" in text_of(html)
    with pytest.warns(gk.GeokrigeWarning, match="None of the districts lies on the map"):
        assert "<h2>Districts" not in page(model, maps, tmp_path, districts=shapes[2])


def test_weights_alone_give_the_amount_above_the_limit(model, maps, people, tmp_path, no_figures):
    text = text_of(page(model, maps, tmp_path, weights=people))
    amount = number(re.search(r'Counting "people", an estimated (\S+) of 5,000 ', text)[1])
    per_cell = np.where(maps.x < WEST + 500, 10, 90) / 16
    assert_allclose(amount, (maps.exceedance_10 * per_cell).sum(), 0.01)
    assert str(tmp_path) not in text


def test_many_limits_make_a_table(model, districts, people, tmp_path, no_figures):
    maps = model.predict_grid(resolution=100, mask=SITE, thresholds=[10, 5, 50])
    html = page(model, maps, tmp_path, districts=districts, weights=people)
    assert [row[0] for row in first_table(html)] == ["Limit", "5", "10", "50"]
    assert text_of(html).count("has As above") == 1
    further = first_table(html.partition("Further limits")[2])
    assert further[0][3:] == ["Share above 50", 'Amount of "people" in places above 50']
    assert [row[2] for row in further[1:]] == ["1,800", "3,000", "200"]


def test_a_method_with_no_variance_has_means_only(wells, districts, tmp_path, no_figures):
    model = gk.InverseDistance().fit(wells, "As")
    html = page(model, model.predict_grid(resolution=100), tmp_path, districts=districts.geometry)
    headings, *rows = first_table(html)
    assert headings == ["District", "Samples", "Mean"]
    means = model.zonal_stats(districts)["mean"]
    assert {row[0]: row[2] for row in rows} == {
        f"No. {i + 1}": f"{m:.3g}" for i, m in means.items()
    }


def test_several_depths_make_one_table(wells, districts, tmp_path, no_figures):
    cores = wells.iloc[np.repeat(np.arange(30), 3)].reset_index(drop=True)
    cores["depth"] = np.tile([1, 2, 3], 30)
    cores["pH"] = 4 + cores.depth + np.random.default_rng(0).normal(0, 0.3, 90)
    model = gk.Kriging().fit(cores, "pH", z="depth")
    maps = model.predict_grid(resolution=100, mask=SITE, thresholds=[6])
    html = page(model, maps, tmp_path, districts=districts[1:].assign(depth=99))
    headings, *rows = first_table(html)
    assert headings == ["Depth", "Mean", "Share above 6", "Marked off by the line"]
    assert_allclose([number(row[1]) for row in rows], maps.prediction.mean(["x", "y"]), atol=0.02)
    assert html.count("<strong>") == 1
    by_district = first_table(html.partition("<h2>Districts")[2])[1:]
    assert [row[0] for row in by_district] == [ODD, "", "", "East", "", ""]
    assert_allclose([number(row[3]) for row in by_district], [5, 6, 7] * 2, atol=0.25)


@pytest.mark.parametrize(
    ("columns", "names"),
    [
        ({"GID": ["B.1_1", "B.2_1"], "NAME_1": "Dhaka", "NAME_2": ["Tangail", "Savar"]}, None),
        ({"pcode": ["BD30", "BD31"], "ADM2_EN": ["Tangail", "Savar"]}, None),
        ({"hasc": ["BD.TA", "BD.SA"], "n": [1, 2], "জেলা": [" Tangail", "Savar"]}, None),
        ({"ID": [7, 9], "remark": [None, ""]}, ["7", "9"]),
    ],
)
def test_districts_are_named_by_their_best_column(model, columns, names):
    layer = gpd.GeoDataFrame(columns, geometry=[strip(0, 500), strip(500, 1000)], crs=CRS)
    found = district_tables.read_districts(layer, fit_of(model).samples).names
    assert list(found) == (names or ["Tangail", "Savar"])


def test_too_many_districts_are_refused_but_cost_a_job_no_report(model, maps, tmp_path, no_figures):
    with pytest.raises(gk.GeokrigeError, match="up to 1,000 districts, not 1,001"):
        page(model, maps, tmp_path, districts=[SITE] * 1001)
    path = tmp_path / "job.html"
    with pytest.warns(gk.GeokrigeWarning, match="too many districts"):
        Outcome(model, None, 0).write_report(
            maps, [Path("As.nc")], path, None, None, districts=[SITE] * 1001
        )
    assert "has arsenic above 10" in text_of(path.read_text("utf-8"))


def test_the_command_checks_districts_and_weights_first(
    wells, districts, people, tmp_path, monkeypatch, no_figures
):
    def run(flags):
        command = f"map wells.gpkg --value As --method idw --resolution 100 --overwrite {flags}"
        return CliRunner().invoke(main, command.split()).output

    monkeypatch.chdir(tmp_path)
    wells.to_file("wells.gpkg")
    districts.to_file("wards.gpkg")
    run("-o As.tif --report --districts wards.gpkg --weights people.tif")
    rows = first_table(Path("As.html").read_text("utf-8"))
    assert ["West", "200"] in [row[0:3:2] for row in rows]

    monkeypatch.setattr("geokrige.cli.analysis.Analysis.fit", lambda *_, **__: pytest.fail("fit"))
    assert "--districts is for the report" in run("-o As.tif --districts wards.gpkg")
    assert "does not exist" in run("-o As.tif --report --districts lost.gpkg")
    assert "must be polygons" in run("-o As.tif --report --districts wells.gpkg")
    assert "wards.gpkg" in run("-o As.tif --report --weights wards.gpkg")
    assert "is an input" in run("-o people.tif --report --weights people.tif")


@pytest.mark.parametrize(
    ("numbers", "texts"),
    [
        ((5.5432, 5.4811, 5.6004), ("5.54", "5.48 to 5.60")),
        ((1234.5, 612.3, 2345.6), ("1,200", "610 to 2,300")),
        ((0.0001, -1.23, 1.31), ("0", "-1.2 to 1.3")),
        ((2.34e-12, 1.11e-12, 3.99e-12), ("2.3e-12", "1.1e-12 to 4e-12")),
        ((7.0, 7.0, 7.0), ("7", "")),
        ((1234.5, math.nan, math.nan), ("1,230", "")),
    ],
)
def test_an_estimate_has_the_digits_that_its_interval_justifies(numbers, texts):
    assert round_estimate(*numbers) == texts


@given(st.floats(-1e6, 1e6), st.floats(0.01, 1e4), st.floats(0.01, 1e4))
def test_rounding_moves_no_number_by_much_of_its_interval(value, below, above):
    numbers = [value, value - below, value + above]
    text = round_estimate(*numbers)
    shown = list(map(number, [text.value, *text.interval.split(" to ")]))
    assert_allclose(shown, numbers, rtol=0, atol=0.051 * (below + above))
