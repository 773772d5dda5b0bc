"""Reading counts, proportions, classes, parts and directions, and telling codes from amounts."""

import math

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import geokrige as gk
from geokrige.survey import class_columns, soil_texture
from geokrige.survey.cleaning import Preparation, prepare
from geokrige.survey.geometry import GeometryOptions
from geokrige.survey.kinds import Classes, Composition, Counts, Directions, Kind, Proportions
from geokrige.warning_records import recording


def read(kind, value="v", xy=None, **columns):
    """The samples, and the codes of the warnings."""
    table = pd.DataFrame(columns)
    xy = np.random.default_rng(0).uniform(0, 1000, (len(table), 2)) if xy is None else xy
    points = gpd.GeoDataFrame(table, geometry=shapely.points(xy), crs=32631)
    with recording() as warnings:
        samples = prepare(points, value, GeometryOptions(), Preparation(kind=kind))
    return samples, [warning.code for warning in warnings]


@pytest.mark.parametrize(
    ("kind", "columns", "message"),
    [
        (Counts(), {"v": [1, -9999, 2]}, r"negative.*-9999 \(row 1\).*nodata"),
        (Counts(), {"v": [1, 2.5, 2]}, "whole numbers.*2.5.*exposure"),
        (Counts("e"), {"v": [1, 0, 2], "e": [1, 0, 2]}, r'"e" must be above zero.*row 1'),
        (Proportions("n"), {"v": [1, 7, 2], "n": [5, 5, 5]}, "more cases than trials.*row 1"),
        (Proportions("n"), {"v": [1, 2, 2], "n": [5, 4.5, 5]}, '"n" must be whole'),
        (Proportions(), {"v": [0, 3, 1]}, "one trial.*trials="),
        (Proportions(), {"v": [0.2, 0.4, 1]}, "whole numbers.*AutoKriging"),
        (Classes(), {"v": [f"c{i}" for i in range(41)]}, "41 classes.*at most 40"),
        (Classes(), {"v": [None, " ", None]}, "no row has a class"),
        (Directions(), {"v": [10, 999, 200]}, "two turns of 360.*nodata"),
        (Directions(math.tau), {"v": [10, 90, 200]}, "two turns of 6.28.*period"),
        (Kind(), {"v": ["sand", "till", "sand"]}, "holds text.*ClassKriging"),
    ],
)
def test_impossible_values_are_refused_with_their_rows(kind, columns, message):
    with pytest.raises(gk.GeokrigeError, match=message):
        read(kind, **columns)


@pytest.mark.parametrize(
    ("kind", "parts", "b", "message"),
    [
        (Composition(), ["a", "b"], [60, 40, 60], r"add up to 100 in 1 row \(row 1\).*80"),
        (Composition(total=1), ["a", "b"], [60, 60, 60], "add up to 1 in 3 rows"),
        (Composition(), ["a", "b"], [60, -1, 60], '"b" cannot be negative'),
        (Composition(), ["a"], [60, 60, 60], "from 2 to 20 parts"),
        (Composition(), ["a", "a"], [60, 60, 60], "given twice"),
        (Composition(), ["a", "c"], [60, 60, 60], 'no column "c"'),
        (Composition(texture="usda"), ["a", "b"], [60, 60, 60], '"sand", "silt" and "clay"'),
    ],
)
def test_parts_that_make_no_whole_are_refused(kind, parts, b, message):
    with pytest.raises(gk.GeokrigeError, match=message):
        read(kind, parts, a=[40, 40, 40], b=b)


def test_rounded_parts_are_scaled_to_their_total():
    samples, codes = read(Composition(), "a, b", a=[40, 40, 40, np.nan], b=[59, 61, 60, 60])
    assert samples.kind == Composition(total=100, parts=("a", "b"))
    assert samples.details.sum(axis=1) == pytest.approx([100, 100, 100])
    assert codes == ["rows-dropped"]
    assert read(Composition(), "a,b", a=[40, 40, 40], b=[56, 60, 60])[1] == ["parts-rescaled"]


def test_a_part_below_detection_counts_as_half_its_limit():
    flags = [False, True, False]
    samples, codes = read(Composition(), "a,b", a=[90, 99, 80], b=[10, 2, 20], b_censored=flags)
    assert samples.details[1] == pytest.approx([99, 1])
    assert codes == ["non-detects-halved"]


def test_repeats_pool_counts_and_average_directions_round_the_circle():
    xy = [(0, 0), (0, 0), (900, 500)]
    counts, _ = read(Counts("e"), xy=xy, v=[1, 8, 3], e=[2, 1, 1])
    assert counts.values == pytest.approx([3, 3])
    directions, _ = read(Directions(), xy=xy, v=[350, 20, -90])
    assert directions.values == pytest.approx([5, 270])


def test_doubtful_directions_are_warned_of():
    assert read(Directions(), v=[0.3, 2.5, 6.1])[1] == ["directions-in-radians"]
    assert read(Directions(), v=[-1, 120, 300])[1] == ["possible-direction-code"]
    assert read(Directions(), v=[-1, -120, 170])[1] == []


def test_spellings_of_one_class_are_joined_aloud():
    samples, codes = read(Classes(), v=["Till", "sand ", "till", "sand"])
    assert samples.kind.labels == ("sand", "Till")
    assert list(samples.values) == [2, 1, 2, 1]
    assert codes == ["class-spellings-joined"]
    assert read(Classes(), v=[30.0, 4.0, np.nan])[0].kind.labels == (4, 30)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["sand", "type 1", "2b"], True),
        (["ND", "ND", "ND", "ND", "< 0.5", "1,5", "3 mg/kg"], False),
        (["10", "20", "n/a"], False),
    ],
)
def test_text_is_classes_unless_it_is_mostly_numbers(cells, expected):
    assert class_columns.holds_classes(pd.Series(cells)) is expected


def test_codes_are_told_from_scores_and_counts():
    random = np.random.default_rng(1)
    xy = random.uniform(0, 1000, (300, 2))
    nearest = np.linalg.norm(xy[:, None] - random.uniform(0, 1000, (25, 2)), axis=2).argmin(axis=1)
    patches = random.choice([1, 2, 3, 4, 5], 25)[nearest]
    smooth = np.sin(xy[:, 0] / 150) + np.cos(xy[:, 1] / 200)

    def is_warned(name, values):
        return "looks-like-classes" in read(Kind(), name, xy, **{name: values})[1]

    assert is_warned("v", patches)
    assert is_warned("LandUse", random.permutation(patches))
    assert is_warned("v", pd.Categorical(random.permutation(patches)))
    assert not is_warned("v", random.permutation(patches))
    assert not is_warned("soil_ph", np.round(6 + smooth))
    assert not is_warned("v", random.poisson(4 * np.maximum(smooth, 0)))
    assert not is_warned("type", patches > 2)


@pytest.mark.parametrize(
    ("sand", "clay", "name"),
    [
        (92, 3, "sand"),
        (82, 6, "loamy sand"),
        (65, 10, "sandy loam"),
        (48, 4, "sandy loam"),
        (42, 18, "loam"),
        (46, 25, "loam"),
        (20, 15, "silt loam"),
        (7, 5, "silt"),
        (60, 27, "sandy clay loam"),
        (32, 34, "clay loam"),
        (10, 34, "silty clay loam"),
        (52, 42, "sandy clay"),
        (6, 47, "silty clay"),
        (22, 58, "clay"),
    ],
)
def test_soils_fall_in_their_part_of_the_texture_triangle(sand, clay, name):
    [code] = soil_texture.usda_codes(*np.array([[sand], [100 - sand - clay], [clay]]))
    assert soil_texture.USDA_CLASSES[code] == name


@given(st.integers(0, 200), st.integers(0, 200))
def test_the_texture_triangle_has_no_gaps(first, second):
    cuts = sorted([first / 2, second / 2])
    [code] = soil_texture.usda_codes(*np.diff([0, *cuts, 100])[:, None])
    assert code in soil_texture.USDA_CLASSES
