"""Polygons that a table lists as corners, or holds as text."""

import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pyproj import CRS

import geokrige as gk
from geokrige.io.read.shape_tables import read_mask, read_shapes
from geokrige.warning_records import recording

SQUARE = ["0,0", "10,0", "10,10", "0,10"]
OBLONG = ["10,0", "30,0", "30,10", "10,10"]
ELL = ["0,0", "20,0", "20,10", "10,10", "10,20", "0,20"]


def labelled(labels, corners):
    return [f"{label},{corner}" for label, corner in zip(labels, corners, strict=True)]


def read(folder, lines):
    (path := folder / "corners.csv").write_text("\n".join(lines), "utf-8")
    with recording(silent=True) as records:
        frame = read_shapes(path, "It")
    return frame, [record.code for record in records]


def areas(frame):
    return shapely.area(shapely.build_area(frame.geometry.values)).tolist()


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (["x,y", *ELL], [300]),
        (["x,y", *SQUARE, SQUARE[0], *OBLONG, OBLONG[0]], [100, 200]),
        (["x,y", *SQUARE, "", *OBLONG], [100, 200]),
        (["plot,x,y", *labelled("AAAABBBB", SQUARE + OBLONG)], [100, 200]),
        (["plot,x,y", *labelled(["A", "", "", "", "B", "", "", ""], SQUARE + OBLONG)], [100, 200]),
        (["corner,x,y", *labelled("12341234", SQUARE + OBLONG)], [100, 200]),
        (["plot,x,y", *labelled("ABABABAB", np.c_[SQUARE, OBLONG].ravel())], [100, 200]),
        (["x,y", "0,0", "10,0", "5,10"], [50]),
        (
            [
                "plot,x,y",
                *labelled("A" * 8 + "BBBB", [*SQUARE, "0,0", "2,2", "4,2", "4,6", *OBLONG]),
            ],
            [96, 200],
        ),
    ],
)
def test_clean_lists_need_no_warning(lines, expected, tmp_path):
    frame, codes = read(tmp_path, lines)
    assert (areas(frame), codes) == (expected, [])


def test_names_in_two_columns_are_kept_as_written(tmp_path):
    labels = [
        f"{farm},{plot},{n}"
        for farm, plot in [("NA", "1.10"), ("NA", "1.1"), ("B", "1.1")]
        for n in "1234"
    ]
    far = ["50,0", "90,0", "90,10", "50,10"]
    frame, _codes = read(tmp_path, ["farm,plot,n,x,y", *labelled(labels, SQUARE + OBLONG + far)])
    assert areas(frame) == [100, 200, 400]
    kept = frame.drop(columns="geometry").to_dict("list")
    assert kept == {"farm": ["NA", "NA", "B"], "plot": ["1.10", "1.1", "1.1"]}


@pytest.mark.parametrize(
    ("lines", "expected", "code"),
    [
        (["x,y", "0,0", "10,0", "0,10", "10,10"], [100], "corners-reordered"),
        (
            ["p,x,y", *sorted(labelled([f"P{n}" for n in range(6)], ELL), key=lambda r: r[3:])],
            [300],
            "corners-reordered",
        ),
        (["x,y", *(ELL[n] for n in (0, 1, 3, 2, 4, 5))], [300], "corners-may-be-out-of-order"),
        (
            ["day,x,y", *labelled("aaabbb", ["0,0", "9,-3", "18,0", "18,5", "9,8", "0,5"])],
            [27, 27],
            "corners-may-be-one-polygon",
        ),
        (["x,y", *SQUARE, "Surveyed in May,"], [100], "unreadable-coordinates"),
    ],
)
def test_what_had_to_be_chosen_is_said(lines, expected, code, tmp_path):
    frame, codes = read(tmp_path, lines)
    assert areas(frame) == expected
    assert code in codes


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["x,y", *(ELL[n] for n in (0, 2, 1, 3, 4, 5))], "crosses itself"),
        (["x,y", "0,0", "1,1"], "too few"),
        (["x,y", "0,0", "10,", "10,10", "0,10"], r"no location \(line 3\)"),
        (["a,b", *SQUARE], 'the titles "x" and "y"'),
    ],
)
def test_unusable_lists_are_refused(lines, message, tmp_path):
    with pytest.raises(gk.GeokrigeError, match=message):
        read(tmp_path, lines)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.permutations(range(12)))
@example([2, 1, 0, *range(3, 12)])
def test_named_and_numbered_corners_may_come_in_any_order(order):
    ell = np.array([corner.split(",") for corner in ELL], float)
    table = pd.DataFrame(np.r_[ell, 2 * ell + 30], columns=["x", "y"])
    table = table.assign(field=[*"AAAAAABBBBBB"], corner=[*range(6)] * 2)
    with recording(silent=True):
        frame = read_shapes(table.iloc[list(order)], "It").sort_values("field")
    assert areas(frame) == [300, 1200]


def test_text_shapes_in_a_code_page_with_a_prj_file(tmp_path):
    text = "name;x;y;shape\nKöln;1;1;POLYGON ((0 0, 9 0, 9 9, 0 9))\nDüren;;;\n"
    (tmp_path / "a.csv").write_text(text, "cp1252")
    (tmp_path / "a.prj").write_text(CRS(28992).to_wkt("WKT1_ESRI"))
    with recording(silent=True):
        frame = read_shapes(tmp_path / "a.csv", "It")
    assert frame["name"].tolist() == ["Köln", "Düren"]
    assert (frame.area[0], frame.crs.to_epsg()) == (81, 28992)


def test_a_grid_in_a_text_file_stays_a_raster_and_a_few_corners_do_not(tmp_path):
    (grid := tmp_path / "a.xyz").write_text(
        "".join(f"{x} {y} 1\n" for y in range(4) for x in range(4))
    )
    assert read_mask(grid) is grid
    (few := tmp_path / "b.csv").write_text("x,y,z\n0,0,1\n10,0,2\n0,10,3\n10,10,4\n")
    with recording(silent=True):
        assert areas(read_mask(few)) == [100]


@pytest.mark.parametrize("name", ["field.csv", "field.xlsx", "field.zip", "field.zip/in/field.csv"])
def test_every_use_takes_corners(name, meuse, zinc_model, tmp_path):
    field = shapely.box(178_000, 329_000, 182_000, 334_000)
    table = pd.DataFrame(field.exterior.coords[:4], columns=["x", "y"]).assign(
        soil="clay", EPSG=28992
    )
    table.to_csv(tmp_path / "field.csv", index=False)
    table.to_excel(tmp_path / "field.xlsx", index=False)
    with zipfile.ZipFile(tmp_path / "field.zip", "w") as archive:
        archive.write(tmp_path / "field.csv", "in/field.csv")
    path = tmp_path / name
    with recording(silent=True):
        assert zinc_model.zonal_stats(path, interval=None)["area"].tolist() == [field.area]
        assert zinc_model.predict_grid(resolution=500, mask=path).prediction.count() == 80
        if name != "field.csv":
            return
        assert len(zinc_model.predict(path)) == 4
        assert zinc_model.suggest_samples(1, within=path).within(field).all()
        nearest = gk.NearestNeighbor().fit(meuse, "zinc")
        assert nearest.thiessen_polygons(within=path).area.sum() == pytest.approx(field.area)
        method = gk.Kriging(variogram=zinc_model.variogram)
        confined = method.fit(meuse, "zinc", within=path)
        assert confined.predict_grid(resolution=500).rio.bounds() == field.bounds
        soil = gk.Covariate(path, column="soil", categorical=True)
        model = gk.Kriging(variogram=zinc_model.variogram, covariates={"soil": soil})
        saved = gk.load(model.fit(meuse, "zinc").save(tmp_path / "a.gkm"))
        assert saved.predict([(180_000, 331_000), (170_000, 331_000)]).prediction.count() == 1


def test_barriers_are_lines_through_the_corners():
    with recording(silent=True):
        frame = read_shapes(pd.DataFrame({"x": [0, 3, 3], "y": [0, 4, 0]}), "It", are_closed=False)
    assert isinstance(frame, gpd.GeoDataFrame)
    assert frame.length.tolist() == [9]


def test_a_table_of_corners_masks_a_map_made_in_one_call(tmp_path):
    points = gk.datasets.meuse()
    corners = {"x": [179_000, 180_000, 180_000, 179_000], "y": [330_000, 330_000, 331_000, 331_000]}
    pd.DataFrame(corners | {"EPSG": 28992}).to_csv(tmp_path / "corners.csv", index=False)
    maps = gk.krige(points, "zinc", mask=tmp_path / "corners.csv", resolution=100)
    assert maps["prediction"].count() == 100
