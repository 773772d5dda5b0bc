"""Maps of classes, compositions, directions and rates, as files, pictures and polygons."""

import json
import math
import zipfile
from xml.etree import ElementTree

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pytest
import rasterio
import rioxarray
import xarray as xr
from affine import Affine
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from matplotlib.quiver import Quiver
from pyproj import CRS

import geokrige as gk
from geokrige.cli import main
from geokrige.geo.grid import Grid
from geokrige.geo.xarray_grids import coordinates
from geokrige.io import feature_legends, palettes
from geokrige.io.color_scales import scale_for
from geokrige.io.sample_values import shown_samples
from geokrige.io.write import cog, geotiff, tables
from geokrige.predict.maps import metadata_of, with_metadata
from geokrige.survey.kinds import Classes, Composition, Counts, Directions, Proportions

NAMES = ("sand/gravel", '<b>"peat" & mud</b>', "=1+1", "_$x^$", "long name " * 30 + "ends")
BELTS = np.tile([1.0, 1, 2, 3, 4, 5], (4, 1))


def maps_of(kind, **layers):
    shape = next(iter(layers.values())).shape
    grid = Grid(shape, Affine(10, 0, 5e5, 0, -10, 5e6), CRS(32631))
    maps = xr.Dataset({name: (("y", "x"), v) for name, v in layers.items()}, coordinates(grid))
    metadata = {"value": "soil", "units": None, "interval": 0.95, "kind": kind.to_record()}
    return with_metadata(maps, metadata)


def class_maps(labels=NAMES, codes=BELTS):
    kind = Classes(labels)
    chances = dict.fromkeys(kind.probability_layers, np.full(codes.shape, 0.2))
    return maps_of(kind, prediction=codes, confidence=np.full(codes.shape, 0.2), **chances)


def direction_maps(period=360, angles=BELTS):
    return maps_of(Directions(period), prediction=angles, half_width=angles * 0 + 5)


def part_maps():
    kind = Composition(100, "usda", ("sand", "silt", "clay"))
    return maps_of(kind, sand=10 * BELTS, silt=90 - 10 * BELTS, clay=BELTS * 0 + 10, texture=BELTS)


def scale_of(layer):
    return scale_for(layer.name, layer.attrs, layer.values)


def drawn(maps, *name):
    ax = gk.plot.layer(maps, *name, ax=Figure().add_subplot())
    ax.figure.draw_without_rendering()
    return ax


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.integers(-(2**24), 2**24), min_size=1, max_size=40, unique=True))
def test_each_code_has_its_own_color_in_any_order(codes):
    layer = class_maps(tuple(codes), np.array([codes, codes], np.float32)).prediction
    scale = scale_of(layer)
    colors = [f"#{color[:3].tobytes().hex()}" for color in scale.rgba(layer.values[0])]
    assert colors == list(palettes.CLASSES[: len(codes)])
    assert len(set(colors)) == len(codes)
    assert scale.class_labels() == list(map(str, codes))


def test_the_other_layers_have_the_scales_of_what_they_are():
    maps = class_maps()
    assert all(scale_of(maps[name]).is_percent for name in list(maps)[1:])
    assert scale_of(direction_maps().half_width).colors == palettes.ERRORS
    parts = maps_of(Composition(100, None, ("variance", "rest")), variance=BELTS)
    assert scale_of(parts["variance"]).colors == palettes.VALUES
    assert not scale_of(maps.prediction.copy(data=BELTS / 2)).is_classed
    assert scale_of(maps.prediction.rename("soil")).class_labels()[0] == NAMES[0]


@pytest.mark.parametrize("period", [360, 180, 24, math.tau, 365.25])
def test_directions_have_one_color_on_both_sides_of_zero(period):
    scale = scale_of(direction_maps(period, BELTS * 0 + 1).prediction)
    assert (scale.ticks()[0].value, scale.ticks()[-1].value) == (0, period)
    after, before, opposite = scale.rgba(period * np.array([1e-3, 1 - 1e-3, 0.5])).astype(int)
    assert abs(after - before).max() <= 2
    assert abs(after - opposite).max() > 100


def test_a_geotiff_names_its_classes(tmp_path):
    gk.write(gk.styled(class_maps(), colors="red,lime,blue,black,white"), tmp_path / "a.tif")
    style = ElementTree.parse(tmp_path / "a.qml").find("pipe/rasterrenderer")
    entries = style.findall(".//paletteEntry")
    assert style.get("type") == "paletted"
    assert [entry.get("label") for entry in entries] == list(NAMES)
    assert (entries[1].get("value"), entries[1].get("color")) == ("2", "#00ff00")
    row = ElementTree.parse(tmp_path / "a.tif.aux.xml").findall(".//Row")[1]
    assert [cell.text for cell in row] == ["2", NAMES[1], "0", "255", "0"]
    gk.write(direction_maps(), tmp_path / "a.tif")
    assert not (tmp_path / "a.tif.aux.xml").exists()


@pytest.mark.parametrize("long_copy_values", [0, 10**9])
def test_overviews_hold_no_means_of_codes_or_angles(tmp_path, monkeypatch, long_copy_values):
    monkeypatch.setattr(geotiff, "_LONG_COPY_VALUES", long_copy_values)
    is_odd = np.indices((8, 2 * cog.BLOCK_SIDE + 2)).sum(axis=0) % 2
    for maps in (
        class_maps(codes=1.0 + 4 * is_odd)[["prediction"]],
        direction_maps(360, 1.0 + 358 * is_odd),
    ):
        gk.write(maps, tmp_path / "a.tif")
        with rasterio.open(tmp_path / "a.tif", overview_level=0) as overview:
            assert np.isin(overview.read(1), maps.prediction).all()


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_cf_files_hold_any_names_at_any_levels(tmp_path, suffix, dtype):
    maps = class_maps(("a/b", "a:b", "黄土", "..", "x" * 300)).expand_dims(z=[0.1, 0.5])
    gk.write(maps.chunk(x=3), tmp_path / f"a{suffix}", dtype=dtype)
    with xr.open_dataset(tmp_path / f"a{suffix}", decode_coords="all") as stored:
        assert len(stored) == len(maps)
        assert stored["probability_a_b_2"].long_name == "probability that soil is a:b"
        flags = stored.prediction.flag_values
        assert list(flags) == [1, 2, 3, 4, 5]
        assert suffix == ".zarr" or flags.dtype == dtype
        assert gk.zones(stored.prediction.isel(z=1))["class"][2] == "黄土"


def test_a_kmz_and_a_page_keep_names_as_text(tmp_path):
    gk.write(class_maps(), tmp_path / "a.kmz")
    with zipfile.ZipFile(tmp_path / "a.kmz") as kmz:
        document = ElementTree.fromstring(kmz.read("doc.kml"))
    assert not any("<" in name.text for name in document.findall(".//{*}name"))
    page = gk.explore(class_maps()).get_root().render()
    assert '"names": ["sand/gravel", "\\u003cb\\u003e' in page


def test_a_figure_lists_the_classes():
    ax = drawn(class_maps())
    texts = [text.get_text() for text in ax.get_legend().get_texts()]
    assert texts[:4] == list(NAMES[:4])
    assert texts[4].endswith("name ends")
    image_colors = ax.images[0].to_rgba(BELTS[0, 1:])
    np.testing.assert_allclose(
        image_colors, [p.get_facecolor() for p in ax.get_legend().get_patches()]
    )


def test_shortened_names_still_differ():
    names = tuple(f"The formation numbered {number} of the upper basin" for number in range(40))
    texts = drawn(class_maps(names)).get_legend().get_texts()
    assert len({text.get_text() for text in texts}) == 40


@pytest.mark.parametrize(
    ("period", "angle", "has_head"),
    [(360, 90, True), (180, 90, False), (math.tau, math.pi / 2, True)],
)
def test_arrows_point_along_the_bearing(period, angle, has_head):
    ax = drawn(direction_maps(period, BELTS * 0 + angle))
    [arrows] = ax.findobj(Quiver)
    np.testing.assert_allclose(arrows.U, 1)
    np.testing.assert_allclose(arrows.V, 0, atol=1e-12)
    assert (arrows.headlength > 0) == has_head


def test_hours_have_no_arrows():
    assert not drawn(direction_maps(24, BELTS)).findobj(Quiver)


def test_a_compositions_first_part_is_the_default(tmp_path):
    assert drawn(part_maps()).get_title() == "Predicted sand"
    for suffix in ".tif", ".nc":
        gk.write(part_maps(), path := tmp_path / f"a{suffix}")
        assert gk.zones(path, breaks=25)["mean"].tolist() == pytest.approx([40 / 3, 40])
        assert gk.zones(path, layer="texture")["class"][1] == "loamy sand"


def test_styles_of_parts_leave_the_texture_unless_it_is_alone():
    maps = gk.styled(part_maps(), breaks=[20], colors="Reds")
    assert scale_of(maps.silt).stops == (20,)
    assert scale_of(maps.texture).colors == palettes.CLASSES[:12]
    assert scale_of(gk.styled(maps.texture, colors="Set3")).colors[1] == "#ffffb3"
    loop = scale_of(gk.styled(direction_maps(), colors=["red", "blue"]).prediction).colors
    assert loop == ("#ff0000", "#0000ff", "#ff0000")


@pytest.mark.parametrize(
    ("maps", "style", "message"),
    [
        (class_maps, {"breaks": [2]}, "breaks= cannot apply"),
        (class_maps, {"unit": "m"}, "unit= cannot apply"),
        (class_maps, {"colors": ["red", "blue"]}, "2 colours, but there are 5 classes"),
        (direction_maps, {"breaks": [90]}, "breaks= cannot apply"),
        (direction_maps, {"colors": "Reds"}, "Choose a cyclic"),
    ],
)
def test_styles_that_cannot_apply_are_refused(maps, style, message):
    with pytest.raises(gk.GeokrigeError, match=message):
        gk.styled(maps(), **style)


@pytest.mark.parametrize("suffix", [".tif", ".nc", ".zarr"])
def test_zones_of_classes_are_named(tmp_path, suffix):
    gk.write(gk.styled(class_maps(), colors="Set2"), path := tmp_path / f"a{suffix}")
    zones = gk.zones(path)
    assert zones["class"].tolist() == list(NAMES)
    assert zones["area"].tolist() == zones.area.tolist() == [800, 400, 400, 400, 400]
    arguments = ["zones", str(path), "-o", str(tmp_path / "a.gpkg"), "--json"]
    legend = json.loads(CliRunner().invoke(main, arguments).stdout)["legend"]
    assert legend["categories"][0] == {"value": NAMES[0], "label": NAMES[0], "color": "#66c2a5"}
    assert gpd.read_file(tmp_path / "a.gpkg")["class"].tolist() == list(NAMES)


def test_names_stay_text_in_spreadsheets(tmp_path):
    zones = gk.zones(class_maps())
    cell = openpyxl.load_workbook(tables.write(zones, tmp_path / "a.xlsx")).active["B4"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    assert pd.read_csv(tables.write(zones, tmp_path / "a.csv"))["class"][2] == "'=1+1"


def test_a_small_patch_joins_its_longest_border_whatever_the_codes():
    codes = np.array([[1.0, 1, 5, 5, 5], [1, 1, 2, 5, 5], [1, 1, 5, 5, 5]])
    assert gk.zones(class_maps(codes=codes), min_area=200)["area"].tolist() == [600, 900]


def test_what_cannot_be_traced_is_refused(tmp_path):
    with pytest.raises(gk.GeokrigeError, match="Classes have no contours"):
        gk.contours(class_maps())
    with pytest.raises(gk.GeokrigeError, match="breaks= cannot apply"):
        gk.zones(class_maps(), breaks=[2])
    with pytest.warns(gk.GeokrigeWarning, match="count= was not used"):
        assert len(gk.zones(class_maps(), count=2)) == 5
    for source in direction_maps(), *gk.write(direction_maps(), tmp_path / "a.nc"):
        with pytest.raises(gk.GeokrigeError, match="Directions have no"):
            gk.contours(source)
        assert len(gk.zones(source, breaks=1, layer="half_width")) == 1


def test_a_band_is_known_as_classes_at_a_level_or_alone(tmp_path):
    depths = xr.DataArray([0.1, 0.5], dims="z", attrs={"long_name": "mid_depth"})
    cube = class_maps().prediction.expand_dims(z=2).assign_coords(z=depths)
    gk.write(cube, tmp_path / "cube.tif")
    assert gk.zones(tmp_path / "cube.tif", layer="2")["class"].tolist() == list(NAMES)
    gk.write(class_maps().prediction, tmp_path / "a.tif")
    with rioxarray.open_rasterio(tmp_path / "a.tif") as band:
        assert gk.zones(band)["class"].tolist() == list(NAMES)


def test_legends_of_tables():
    def legend(maps, name, values):
        return feature_legends.of_values(
            pd.Series(values, name=name), "mean", metadata_of(maps), []
        )

    [category] = legend(class_maps(), "prediction", ["=1+1", None])["categories"]
    assert (category["value"], category["color"]) == ("=1+1", palettes.CLASSES[2])
    assert legend(class_maps(), "share_=1+1", [0.1])["classes"][0]["label"] == "≤ 25%"
    assert legend(part_maps(), "silt", [1.0, 9])["title"] == "Mean silt"
    assert legend(direction_maps(), "mean", [3.0])["classes"][-1]["label"] == "315° to 360°"


@pytest.mark.parametrize(
    ("kind", "table", "values", "text"),
    [
        (Counts("net"), {"z": [6, 1], "net": [0.5, 0]}, [12, np.nan], "12 (6 in 0.5)"),
        (Counts(2.0), {"z": [6, 1], "exposure": [0.3, 7]}, [3, 0.5], "3 (6 in 2)"),
        (Proportions(), {"z": [2, 0], "trials": [4, 1]}, [0.5, 0], "0.5 (2 in 4)"),
        (Classes(("a", "b")), {"z": ["B ", "c", None]}, [2, np.nan, np.nan], "b"),
        (Directions(), {"z": [-90.0]}, [270], "-90"),
        (Composition(1, None, ("a", "b")), {"a": [0.4], "b": [0.6]}, [np.nan], "0.4, 0.6"),
    ],
)
def test_samples_are_shown_in_the_terms_of_their_map(kind, table, values, text):
    shown = shown_samples(pd.DataFrame(table), "z", kind)
    np.testing.assert_array_equal(shown.values, values)
    assert shown.texts[0] == text
