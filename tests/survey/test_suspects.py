import numpy as np
import pandas as pd
import pytest
from pyproj import CRS

from geokrige.survey.suspects import suspect_coordinates, suspect_values

WGS84, DUTCH = CRS(4326), CRS(28992)


def scatter(west, south, east, north, n=60, seed=0):
    return np.random.default_rng(seed).uniform([west, south], [east, north], (n, 2))


def coordinates(xy, crs=None):
    return suspect_coordinates(xy, crs, range(len(xy)))


@pytest.mark.parametrize("code", [-9999, -999, -99, -99.9, -999.25, 99999, -32768, 1e31])
def test_a_code_is_named_with_its_rows_and_remedy(code):
    values = np.random.default_rng(0).lognormal(5, 1, 50)
    values[[3, 7]], values[9] = code, np.nan
    (message,) = suspect_values(values, "zinc", pd.RangeIndex(100, 150))
    assert '"zinc" has 2 values' in message
    assert "rows 103, 107" in message
    assert float(message.split("nodata=")[1].split(",")[0]) == code


def test_one_code_does_not_hide_another():
    assert len(suspect_values(np.array([4, 5, 7, 6, -99, -9999]), "pH", "abcdef")) == 2


def test_a_code_in_single_precision():
    assert suspect_values(np.array([4, 5, 7, -9999.9], dtype="float32"), "pH", range(4))


@pytest.mark.parametrize(
    "values",
    [
        np.arange(-120, 50),
        np.arange(-99, 0),
        np.arange(1000),
        [20, 35, 60, 99],
        [1, 2, 3, 5000],
        [-9, -4, 0, 3, 7],
        np.logspace(18, 24, 30),
        [np.nan, np.inf],
        [],
    ],
)
def test_ordinary_values_pass(values):
    assert suspect_values(np.array(values), "v", range(len(values))) == []


@pytest.mark.parametrize("box", [(178e3, 329e3, 182e3, 334e3), (-10, 36, 30, 70)])
def test_the_origin_far_from_the_rest(box):
    xy = scatter(*box)
    xy[4], xy[5] = 0, np.nan
    (message,) = coordinates(xy)
    assert "(0, 0)" in message
    assert "row 4" in message


@pytest.mark.parametrize("n", [8, 500])
@pytest.mark.parametrize(("box", "crs"), [((88, 21, 92, 26), WGS84), ((2, 50, 3, 51), None)])
def test_a_swapped_row(box, crs, n):
    xy = scatter(*box, n=n)
    xy[6] = xy[6, ::-1]
    (message,) = coordinates(xy, crs)
    assert "swapped in 1 point (row 6)" in message


@pytest.mark.parametrize(
    ("box", "crs"),
    [
        ((88, 21, 92, 26), WGS84),
        ((178e3, 329e3, 182e3, 334e3), DUTCH),
        ((4e5, 5.5e6, 5e5, 5.6e6), CRS(32631)),
        ((-80, 35, -78, 37), CRS(4269)),
    ],
)
def test_a_swapped_file(box, crs):
    xy = scatter(*box)
    assert coordinates(xy, crs) == []
    (message,) = coordinates(xy[:, ::-1], crs)
    assert "swapped" in message


def test_ordinary_layouts_pass():
    steps = np.arange(0.0, 100, 10)
    layouts = [
        np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2),
        np.c_[steps, steps],
        np.r_[np.c_[steps, 0 * steps], np.c_[0 * steps, steps]],
        np.r_[scatter(9, 89, 11, 91, n=200), scatter(0, 0, 100, 100)],
        np.array([[0, 0], [1, 0], [0, 1], [1, 1]]),
        np.empty((0, 2)),
        *(np.r_[scatter(0, 0, 9, 9, n, seed), [[0, 0]]] for n in (6, 30) for seed in range(50)),
    ]
    assert [message for xy in layouts for message in coordinates(xy)] == []


def test_wide_surveys_pass():
    assert coordinates(scatter(-180, -90, 180, 90), WGS84) == []
    assert coordinates(np.r_[scatter(177, -19, 180, -16), [[-179, -17]]], WGS84) == []
    assert coordinates(scatter(8.5e5, 3e5, 9.5e5, 4e5), CRS(32636)) == []
