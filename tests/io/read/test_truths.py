"""Columns of true and false are known as such, from every format."""

import geopandas as gpd
import pandas as pd
import pytest

import geokrige as gk
from geokrige.survey.class_columns import truths_as_numbers


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".gpkg"])
def test_truths_are_told_from_classes_and_numbers(tmp_path, suffix):
    table = pd.DataFrame(
        {
            "x": [500_000, 500_100, 500_200, 500_300],
            "y": [5_000_000, 5_000_200, 5_000_100, 5_000_300],
            "seen": [True, False, False, True],
            "with gap": pd.array([True, None, False, True], "boolean"),
            "spelled": ["TRUE", "false", "True", "FALSE"],
            "answer": ["true", "false", "unsure", "true"],
            "share": [1.0, None, 0.0, 1.0],
        }
    )
    path = tmp_path / f"survey{suffix}"
    if suffix == ".csv":
        table.to_csv(path, index=False)
    elif suffix == ".xlsx":
        table.to_excel(path, index=False)
    else:
        gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(table.x, table.y), crs=32631).to_file(
            path
        )
    points = gk.read_points(path, crs=32631)
    assert truths_as_numbers(points["seen"]).tolist() == [1, 0, 0, 1]
    assert truths_as_numbers(points["spelled"]).tolist() == [1, 0, 1, 0]
    assert truths_as_numbers(points["with gap"]).fillna(-1).tolist() == [1, -1, 0, 1]
    assert truths_as_numbers(points["answer"]) is None
    assert truths_as_numbers(points["share"]) is None
