import re
from html import unescape

import geopandas as gpd
import numpy as np
import pytest
import shapely
import xarray as xr
from matplotlib.collections import PathCollection

import geokrige as gk
from geokrige.errors import InputError
from geokrige.model.model import fit_of
from geokrige.reporting import reliability
from geokrige.reporting.plain_language import round_briefly

ODD = '<b>till</b> & "co" $x^$'
PARTS = ["sand", "silt", "clay"]
SQUARE = shapely.box(0, 0, 1000, 1000)
HALVES = gpd.GeoDataFrame(
    {"name": ["West", "East"]},
    geometry=[shapely.box(0, 0, 500, 1000), shapely.box(500, 0, 1000, 1000)],
    crs=32632,
)


@pytest.fixture(scope="module")
def survey():
    """One square kilometre. Its western 30% is of one class, and its winds are near north."""
    rng = np.random.default_rng(0)
    east, north = rng.uniform(size=(2, 60))
    tested = rng.integers(5, 200, 60)
    sand = 50 + 20 * east + rng.uniform(0, 4, 60)
    columns = {
        "tested": tested,
        "sick": rng.binomial(tested, 0.1 + 0.4 * east),
        "soil": np.where(east < 0.3, ODD, "peat"),
        "sand": sand,
        "silt": 90 - sand,
        "clay": 10.0,
        "wind": (340 + 40 * east + rng.normal(0, 3, 60)) % 360,
    }
    places = gpd.points_from_xy(1000 * east, 1000 * north)
    return gpd.GeoDataFrame(columns, geometry=places, crs=32632)


@pytest.fixture(scope="module")
def classes(survey):
    return gk.ClassKriging().fit(survey, "soil")


@pytest.fixture
def report_text(figures, tmp_path):
    def write(model, has_people=False, **grid):
        maps = model.predict_grid(resolution=100, mask=SQUARE, **grid)
        people = None
        if has_people:  # 10,000 in all
            people = xr.full_like(maps["prediction"], 100).rename("people")
        path = gk.report(model, maps, tmp_path / "a.html", districts=HALVES, weights=people)
        body = path.read_text("utf-8").partition("<body>")[2]
        assert "<b>" not in body
        return unescape(re.sub(r"(<[^>]+>|\s)+", " ", body))

    return write


def numbers(pattern, text):
    return [float(group.replace(",", "")) for group in re.search(pattern, text).groups()]


def dots_in(figures, title):
    """How many samples are painted on the map with this title."""
    [ax] = [ax for figure in figures for ax in figure.axes if ax.get_title().startswith(title)]
    marks = [each for each in ax.collections if isinstance(each, PathCollection)]
    return sum((each.get_facecolors()[:, 3] > 0).sum() for each in marks)


def test_proportions_give_the_expected_cases(survey, report_text, figures):
    model = gk.ProportionKriging(trials="tested").fit(survey, "sick")
    text = report_text(model, has_people=True, thresholds=[0.3])
    assert "underlying proportion, and not of the raw results" in text
    cases, low, high = numbers(r"number of cases is (\S+)\. .*? is (\S+) to (\S+)\.", text)
    assert low < cases < high
    assert cases == pytest.approx(3000, rel=0.06)
    assert f"and {survey['sick'].sum():,} were found" in text
    assert "Expected number of cases East" in text
    assert "R²" not in text
    assert dots_in(figures, "Raw proportion") == 60


def test_classes_give_areas_and_confusion(survey, classes, report_text, figures):
    text = report_text(classes, has_people=True)
    pattern = r"peat \d+% \(.*?\) (\S+) \((\S+) to (\S+)\) (\S+) "
    hectares, low, high, people = numbers(pattern, text)
    assert low < hectares < high
    assert hectares == pytest.approx(70, abs=5)
    assert people == pytest.approx(100 * hectares, rel=0.02)
    peat_count = (survey["soil"] == "peat").sum()
    assert f'"peat", would be right at {peat_count / 60:.0%}' in text
    wrong, right, total = numbers(r"Samples Right .*?% peat (\d+) (\d+) (\d+) ", text)
    assert wrong < 5
    assert wrong + right == total == peat_count
    assert not re.search("mean over|highest|off by|squared error ", text)
    assert dots_in(figures, "Observed soil") == 60


def test_a_composition_gives_each_part_and_the_texture(survey, report_text):
    text = report_text(gk.CompositionKriging(texture="usda").fit(survey, PARTS))
    means = numbers(r"Part Mean sand (\S+) .*? silt (\S+) .*? clay (\S+) ", text)
    assert means == pytest.approx([62, 28, 10], abs=1)
    assert "The texture map shows sandy loam on" in text
    assert text.count("Both ends have the same colours") == 3


def test_directions_near_north_at_two_depths(survey, report_text):
    profiles = survey.iloc[np.repeat(range(30), 2)].assign(depth=[1, 2] * 30)
    profiles["wind"] = (profiles["wind"] + 10 * profiles["depth"] - 10) % 360
    model = gk.DirectionKriging().fit(profiles.reset_index(drop=True), "wind", z="depth")
    text = report_text(model, levels=[1, 2])
    upper, lower = numbers(r"Depth Mean direction 1 (\d+)° 2 (\d+)°", text)
    assert min(upper, 360 - upper) <= 3
    assert lower == pytest.approx(10, abs=3)
    assert numbers(r"off by (\S+)° on average", text)[0] < 8
    assert "Root mean" not in text


def test_chances_that_promise_too_much_are_doubted(classes):
    validation = classes.cross_validate()
    samples = fit_of(classes).samples
    assert reliability.list_doubts(validation, samples) == []
    validation.scores[["confidence", "accuracy", "skill"]] = [0.9, 0.6, 0.0]
    flat, too_sure = reliability.list_doubts(validation, samples)
    assert "the classes' overall shares" in flat
    assert "larger than the chances say" in too_sure


def test_results_of_another_kind_are_refused(survey, classes, tmp_path):
    plain = gk.InverseDistance().fit(survey.assign(soil=survey["sand"]), "soil")
    with pytest.raises(InputError, match="maps are of numbers, but the model is of classes"):
        gk.report(classes, plain.predict_grid(resolution=200), tmp_path / "a.html")
    maps = classes.predict_grid(resolution=200)
    with pytest.raises(InputError, match="validation is of another kind"):
        gk.report(classes, maps, tmp_path / "a.html", validation=plain.cross_validate())


def test_a_model_of_classes_has_no_variogram_to_draw(classes):
    with pytest.raises(InputError, match=r"no single variogram.*cross_validate"):
        classes.plot()


def test_a_narrow_interval_gets_no_more_digits():
    assert round_briefly(504.53824, 504.53823, 504.53825) == ("505", "")
    assert round_briefly(49.8, 49.6, 50.04) == ("49.8", "49.6 to 50")
    assert round_briefly(393.2, 363.1, 427.4) == ("393", "363 to 427")
