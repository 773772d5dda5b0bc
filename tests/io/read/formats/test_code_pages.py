"""Files that are not Unicode, and do not say what they are."""

import geopandas as gpd
import pytest

WORDS = [
    ("cp1251", "Скважина Москва Тверь Новгород"),
    ("koi8-r", "Скважина Москва Тверь Новгород"),
    ("cp866", "Скважины Москва Тверь Новгород"),
    ("cp1250", "Miejscowość Łódź Gdańsk Wrocław"),
    ("cp1250", "Název Plzeň Třebíč Děčín"),
    ("cp1250", "Hely Győr Pécs Gödöllő"),
    ("cp932", "地点名 東京 横浜市 北海道"),
    ("gbk", "采样点 北京 上海 广州市"),
    ("big5", "採樣點 高雄 新竹市 花蓮縣"),
    ("cp1252", "Lieu Liège Châteauroux Nîmes"),
    ("cp1252", "Ort Tromsø Coruña Forlì"),
    ("cp1252", "Staður Þingvellir Höfn Ísafjörður"),
    ("cp1252", "Note 5°C µg/m³ m²"),
]


@pytest.mark.parametrize(("page", "words"), WORDS)
@pytest.mark.parametrize("suffix", ["csv", "geojson", "shp"])
def test_a_code_page_is_detected(tmp_path, read_any, page, words, suffix):
    name, *places = words.split()
    name, path = name[:9], tmp_path / f"a.{suffix}"
    shapes = gpd.points_from_xy([5, 6, 7], [51, 52, 53], crs=4326)
    frame = gpd.GeoDataFrame({name: places}, geometry=shapes)
    if suffix == "shp":
        frame.to_file(path, encoding=page)
        path.with_suffix(".cpg").unlink()
    else:
        text = frame.to_csv(index=False) if suffix == "csv" else frame.to_json(ensure_ascii=False)
        path.write_bytes(text.encode(page))
    points, warned = read_any(path)
    assert points[name].tolist() == places
    assert "encoding=" in warned or (suffix, page) == ("shp", "cp1252")


def test_a_shapefile_in_utf8_that_does_not_say_so(tmp_path, read_any):
    frame = gpd.GeoDataFrame({"a": ["Łódź"]}, geometry=gpd.points_from_xy([5], [51], crs=4326))
    frame.to_file(tmp_path / "a.shp")
    (tmp_path / "a.cpg").unlink()
    points, warned = read_any(tmp_path / "a.shp")
    assert (points["a"][0], warned) == ("Łódź", "")
