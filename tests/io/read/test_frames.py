"""Tables that are already in memory, and the codes for no data in their typed columns."""

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy import nan
from numpy.testing import assert_array_equal

from geokrige.errors import InputError


@pytest.mark.usefixtures("either_text")
def test_a_data_frame_is_read_as_its_file_is(tmp_path, read_any):
    columns = {
        " Easting": [1.5, 2, 3],
        "Northing": ["4,5", "5", "6"],
        "As (ppm)": ["<1", 2.125, None],
        "Cd": pd.Categorical(["<4", "5", "5"]),
        "Zn": [10, 20, -9999],
        "Zn flag": ["U", None, ""],
    }
    frame = pd.DataFrame(columns, index=pd.Index(["a", "b", "c"], name="site"))
    before = frame.copy(deep=True)
    frame.to_csv(tmp_path / "a.csv")
    options = {"crs": 28992, "nodata": -9999, "below_detection": "flag"}
    points, from_file = (read_any(source, **options)[0] for source in (frame, tmp_path / "a.csv"))
    assert_array_equal(
        points[["As (ppm)", "Cd", "Zn"]], [[1, 4, 10], [2.125, 5, 20], [nan, 5, nan]]
    )
    pd.testing.assert_frame_equal(points, from_file, check_dtype=False)
    points.iloc[0, 1] = 99
    pd.testing.assert_frame_equal(frame, before)
    assert frame.attrs == {}


def test_types_are_kept_and_rows_numbered(read_any):
    columns = {"lon": [5.0, 6], "lat": [51.0, 52], 7: np.float32([1.1, 2]), "wet": [True, False]}
    frame = pd.DataFrame(columns, index=[8, 3]).assign(n=pd.array([1, None], "Int64"))
    points, _ = read_any(frame)
    assert (points.crs, list(points.index)) == ("EPSG:4326", [0, 1])
    assert points.dtypes[:-1].tolist() == frame.dtypes.tolist()


def test_shapes_in_a_plain_data_frame(read_any):
    points, _ = read_any(pd.DataFrame({"v": [1], "at": [shapely.Point(3, 4)]}), crs=28992)
    assert (points.geometry.y[0], points.crs) == (4, "EPSG:28992")


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (pd.DataFrame(), {}, "empty"),
        (pd.DataFrame({"a": [1], "b": [2]}), {}, "x= and y="),
        (pd.DataFrame({"x": [1], "y": [2]}), {"layer": "a"}, "layer"),
    ],
)
def test_unusable_data_frames(read_any, frame, options, message):
    with pytest.raises(InputError, match=message):
        read_any(frame, **options)


@pytest.mark.parametrize(
    ("stored", "pasted"),
    [
        (np.finfo("f4").min, [-3.4e38, "-3.40282e+38", -3.4028235e38, "-3,402823E+38"]),
        (np.finfo("f8").min, [-1.79e308, "-1.797693135e+308", "-1.8e308"]),
        (np.float32(9.96921e36), [9.97e36]),
        (np.float32(-9999.9), [-9999.9]),
        (np.int32(-(2**31)), [-2.14748e9]),
    ],
)
def test_a_code_as_people_paste_it(read_any, lab, stored, pasted):
    frame = pd.DataFrame({"x": [1, 2], "y": [3, 4], "v": np.array([stored, 5], stored.dtype)})
    for code in pasted:
        from_text = lab(
            "v", f"{float(stored):.15g}".replace("-9999.900390625", "-9999.9"), 5, nodata=code
        )
        for points, warned in read_any(frame, nodata=code), from_text:
            assert_array_equal(points["v"], [nan, 5])
            assert not warned
