import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

import geokrige as gk

XY = [(179500, 331000), (180500, 332000)]


def test_a_table_keeps_its_rows_and_its_cells(zinc_model, tmp_path):
    (path := tmp_path / "a.csv").write_text(
        "id;x;y;As;median\n007;179500;331000;< 0,5;a\n008;;;2,5;b\n"
        "009;180500;332000;3;c\n010;;;4;d\n"
    )
    with pytest.warns(gk.GeokrigeWarning) as caught:
        found = zinc_model.predict(path, keep=True, crs=28992)
    said = " ".join(str(warning.message) for warning in caught)
    assert "2 rows with no location" in said
    assert '"median" is now "median_input"' in said
    assert list(found)[:6] == ["id", "x", "y", "As", "median_input", "prediction"]
    assert found["id"].tolist() == ["007", "008", "009", "010"]
    assert found["As"][0] == "< 0,5"
    assert_allclose(found.prediction[[0, 2]], zinc_model.predict(XY).prediction)
    assert found.prediction[[1, 3]].isna().all()


def test_coordinates_alone_in_degrees_or_under_other_names(zinc_model, tmp_path):
    expected = zinc_model.predict(XY)
    degrees = expected.to_crs(4326).get_coordinates().set_axis(["lon", "lat"], axis=1)
    degrees.to_excel(tmp_path / "a.xlsx", index=False)
    assert_allclose(zinc_model.predict(tmp_path / "a.xlsx").prediction, expected.prediction, 1e-4)
    table = pd.DataFrame(XY, ["p", "p"], ["a", "b"]).assign(name=["one", "two"])
    found = zinc_model.predict(table, x="a", y="b", crs=28992, keep=["name"])
    assert (list(found.index), list(found["name"])) == (["p", "p"], ["one", "two"])
    assert_allclose(found.prediction, expected.prediction)
    with pytest.raises(ValueError, match='Did you mean "name"'):
        zinc_model.predict(table, x="a", y="b", crs=28992, keep=["nam"])


@pytest.mark.parametrize("name", ["a.gpkg", "a.csv"])
def test_polygon_files(name, zinc_model, tmp_path):
    shapes = shapely.buffer(shapely.points(np.array(XY, float)), 100, quad_segs=2)
    fields = gpd.GeoDataFrame({"field": ["a", "b"]}, geometry=shapes, crs=28992)
    if name == "a.csv":
        fields.to_wkt().rename(columns={"geometry": "WKT"}).to_csv(tmp_path / name, index=False)
    else:
        fields.to_file(tmp_path / name)
    found = zinc_model.predict(tmp_path / name, keep="field", crs=28992)
    assert found["field"].tolist() == ["a", "b"]
    assert_allclose(found.prediction, zinc_model.predict(fields).prediction, 1e-6)
