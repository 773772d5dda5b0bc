"""Tests in a real QGIS."""

import json
import os
import re
import shutil
import subprocess
from base64 import b64encode
from html import escape
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr
from click.testing import CliRunner
from matplotlib.image import imread
from numpy.testing import assert_allclose

import geokrige as gk
from geokrige.cli import main
from geokrige.io.color_scales import scale_for

pytestmark = pytest.mark.slow

SESSION = Path(__file__).with_name("session.py")
FIELD = '<b>Zn & "Cu"</b>'
PATH = gk.datasets.meuse_path
AREA, BOX = str(PATH("area")), (179_000, 330_000, 181_000, 332_000)
ZINC, SAVED = {"INPUT": "points.gpkg", "FIELD": "zinc"}, {"MODEL": "zinc.gkm"}
COARSE = {"MASK": AREA, "CELL_SIZE": 200}
FIRST_SCREEN = ["CELL_SIZE", "MASK", "THRESHOLDS", "COVARIATES"]
FAILING = ZINC | {"OUTPUT": "failed.tif"}
#: The algorithm and the parameters of each run. Each starts the command anew, so they are few.
RUNS = {
    "auto": ("auto", {"INPUT": "wells.gpkg", "FIELD": "As", "OUTPUT": "auto.tif"}),
    "map": (
        "map",
        {"INPUT": "selected", "FIELD": FIELD, "COVARIATES": ["dist é.tif"], "TRANSFORM": 2}
        | {"VARIOGRAM": "spherical", "NEIGHBORS": "12", "RADIUS": 900, "THRESHOLDS": "5, 10"}
        | {"EXTENT": "179000,181000,330000,332000 [EPSG:28992]", "CELL_SIZE": 100}
        | {"OUTPUT": "plugin é.tif", "REPORT": "map.html"},
    ),
    "apart": (
        "map",
        {"INPUT": "cores.gpkg", "FIELD": "zinc", "Z": ["depth"], "LEVELS": "0.2,0.4"}
        | {"NEAR": 0, "CELL_SIZE": 200, "SEPARATE": True, "OUTPUT": "apart.tif"},
    ),
    "variogram": (
        "variogram",
        ZINC | {"TRANSFORM": 2, "OUTPUT": "variogram.json", "PLOT": "variogram.png"},
    ),
    "compare": (
        "compare",
        ZINC | {"METHODS": ["inverse_distance", "kriging"], "OUTPUT": "ranks.csv"},
    ),
    "fit": (
        "fit",
        ZINC
        | {
            "METHOD": "kriging",
            "TRANSFORM": 2,
            "VARIOGRAM_FILE": "variogram.json",
            "OUTPUT": "zinc.gkm",
        },
    ),
    "report": (
        "report",
        SAVED
        | COARSE
        | {"TITLE": "--Zinc <&>", "AUTHOR": "Soil survey"}
        | {"OUTPUT": "report.tif", "REPORT": "report.html"},
    ),
    "export": ("export", SAVED | COARSE | {"OUTPUT": "map.nc"}),
    "simulate": ("simulate", SAVED | COARSE | {"N": 2, "SEED": 3, "OUTPUT": "simulated.tif"}),
    "predict": (
        "predict",
        ZINC
        | {"METHOD": "kriging", "WITHIN": "lake.gpkg", "BARRIERS": "fault.gpkg"}
        | {"LOCATIONS": "wells.gpkg", "OUTPUT": "predict.gpkg"},
    ),
    "zonal": (
        "zonal",
        SAVED | {"POLYGONS": "lake.gpkg", "THRESHOLDS": "500", "OUTPUT": "zonal.gpkg"},
    ),
    "zones": ("zones", {"INPUT": "written.tif", "BAND": 3, "COUNT": 3, "OUTPUT": "zones.gpkg"}),
    "fifths": ("zones", {"INPUT": "written.tif", "BAND": 3, "OUTPUT": "fifths.gpkg"}),
    "contours": ("contours", {"INPUT": "written.tif", "LEVELS": "500", "OUTPUT": "contours.gpkg"}),
    "suggest": ("suggest", SAVED | {"N": 2, "WITHIN": AREA, "OUTPUT": "suggest.gpkg"}),
    "numbers": (
        "map",
        ZINC
        | COARSE
        | {"TRANSFORM": 2, "VARIOGRAM": "spherical", "NUGGET": "0.05", "SILL": "0.64"}
        | {"RANGE": "900", "AZIMUTH": "30", "RATIO": "0.5", "OUTPUT": "numbers.tif"},
    ),
    "job": ("batch", {"JOB": "job.toml"}),
    "both": ("simulate", FAILING | SAVED),
    "ambiguous": ("map", FAILING | {"THRESHOLDS": "0,5"}),
    "refitted": ("simulate", SAVED | {"TRANSFORM": 2, "OUTPUT": "failed.tif"}),
    "unasked": ("setup", {}),
    "declared options": (
        "validate",
        ZINC | {"ANISOTROPY": "false", "MEAN": "0", "VARIOGRAM": "spherical", "OUTPUT": "0.gpkg"},
    ),
    "advice": ("validate", {"INPUT": "wells.gpkg", "FIELD": "As", "OUTPUT": "advice.gpkg"}),
    "text": ("map", {"INPUT": "wells.gpkg", "FIELD": "Well", "OUTPUT": "failed.tif"}),
    "parts": (
        "auto",
        {"INPUT": "plots.gpkg", "FIELD": "sand", "PARTS": ["silt", "clay"], "TEXTURE": "usda"}
        | {"CELL_SIZE": 400, "OUTPUT": "parts.tif"},
    ),
    "classes": (
        "validate",
        {"INPUT": "plots.gpkg", "FIELD": "soil", "METHOD": "auto", "OUTPUT": "classes.gpkg"},
    ),
    "stock": (
        "zonal",
        {"INPUT": "plots.gpkg", "FIELD": "worms", "EXPOSURE": "cores", "PER_AREA": "100"}
        | {"POLYGONS": "lake.gpkg", "OUTPUT": "stock.gpkg"},
    ),
}


def wells():
    """In degrees, with non-detects in a text field."""
    points = gk.datasets.meuse()[::5].to_crs(4326).reset_index(drop=True)
    text = [f"{value}" if value > 0.5 else "< 0.5" for value in points["cadmium"]]
    return gpd.GeoDataFrame(
        {"Well": [f"W{i}" for i in points.index], "As": text},
        points.index,
        geometry=points.geometry,
    )


def cores():
    points = gk.datasets.meuse()[::5]
    deep = points.assign(depth=0.5, zinc=points["lead"])
    return pd.concat([points.assign(depth=0.1), deep], ignore_index=True)


def plots():
    """With parts of a whole, classes as text, and counts with their effort."""
    points = gk.datasets.meuse()[::5].reset_index(drop=True)
    sand = (30 + 40 * points["dist"]).round()
    return points[["geometry"]].assign(
        sand=sand,
        silt=80 - sand,
        clay=20,
        soil=np.where(points["dist"] < 0.2, "bank", "plain"),
        worms=points["copper"],
        cores=1 + points.index % 3,
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory, zinc_maps, qgis_python, qgis_variables):
    folder = tmp_path_factory.mktemp("qgis") / "dossier de l'été"
    gk.write(zinc_maps, folder / "written.tif")
    lake, fault = (
        shapely.box(178_000, 329_000, 182_000, 334_000),
        shapely.LineString([(179_000, 331_501), (180_500, 331_001)]),
    )
    for name, layer in {
        "points": gk.datasets.meuse().rename(columns={"om": FIELD}),
        "wells": wells(),
        "cores": cores(),
        "plots": plots(),
        "lake": gpd.GeoDataFrame({"name": ["lake"]}, geometry=[lake], crs=28992),
        "fault": gpd.GeoDataFrame(geometry=[fault], crs=28992),
    }.items():
        layer.to_file(folder / f"{name}.gpkg", VERSION="1.2")
    shutil.copy(PATH("dist"), folder / "dist é.tif")
    job = 'points = "points.gpkg"\nvalues = ["zinc"]\noutput = "maps"\ngrid.resolution = 200'
    (folder / "job.toml").write_text(job)
    assert CliRunner().invoke(main, ["qgis-plugin", str(folder / "plugin.zip")]).exit_code == 0
    plan = {
        "runs": RUNS,
        "model": {"points": "points.gpkg", "area": AREA, "dist": "dist é.tif"}
        | {"map:result": "model.tif", "validate:result": "model.gpkg"},
        "endless": ZINC | {"CELL_SIZE": 0.5, "OUTPUT": str(folder / "cancelled.tif")},
    }
    (folder / "plan.json").write_text(json.dumps(plan))
    subprocess.run(
        [qgis_python, SESSION, folder, folder / "profiles" / "default"],
        env=qgis_variables(folder),
        check=True,
        timeout=600,
    )
    return folder


@pytest.fixture(scope="module")
def seen(folder):
    return json.loads((folder / "seen.json").read_text())


@pytest.fixture(scope="module")
def saved():
    return gk.Kriging(transform="log").fit(gk.datasets.meuse(), "zinc")


def assert_same_map(path, expected):
    with rasterio.open(path) as written:
        values = expected.to_dataarray() if isinstance(expected, xr.Dataset) else expected
        assert_allclose(written.read(), values.values.reshape(-1, *values.shape[-2:]), 1e-6, 1e-30)
        assert_allclose(written.bounds, expected.rio.bounds())


def assert_same_table(path, expected):
    written, numbers = gpd.read_file(path), list(expected.select_dtypes("number"))
    assert_allclose(written[numbers], expected[numbers], 1e-5)
    assert written.crs == expected.crs
    assert shapely.hausdorff_distance(written.geometry.array, expected.geometry.array).max() < 0.01


def test_a_written_map_opens_styled(folder, seen, zinc_maps):
    layer = seen["written"]
    assert (layer["crs"], layer["renderer"]) == ("EPSG:28992", "singlebandpseudocolor")
    assert layer["extent"] == list(zinc_maps.rio.bounds())
    assert (layer["bands"], layer["shown"]) == (list(zinc_maps), [1])
    drawn, values = imread(folder / "written.png")[3::6, 3::6], zinc_maps.prediction.values
    expected = scale_for("prediction", zinc_maps.prediction.attrs, values).rgba(values) / 255
    assert_allclose(drawn, np.where(np.isnan(values)[..., None], 1, expected), 0, 0.06)


def test_every_algorithm_has_help_and_is_run(seen):
    assert set(seen["declared"]) == {name for name, _ in RUNS.values()} | {"validate"}
    for name, declared in seen["declared"].items():
        assert len(declared["help"]) > 80
        assert name == "setup" or not declared["unexplained"]
    assert seen["formats"] == ["tif", "tiff"]
    failed = {key for key in RUNS if "error" in seen[key]}
    assert failed == {"both", "ambiguous", "refitted", "unasked", "text"}, [
        seen[key] for key in failed
    ]


def test_results_load_styled(seen):
    for key, count in ("auto", 2), ("map", 4), ("report", 2), ("simulate", 2):
        renderers = [layer["renderer"] for layer in seen[key]["layers"]]
        assert renderers == ["singlebandpseudocolor"] * count
    for key, count in ("predict", 31), ("zonal", 1), ("zones", 3), ("fifths", 5):
        (layer,) = seen[key]["layers"]
        assert (layer["renderer"], layer["drawn"]) == ("graduatedSymbol", count)
    assert all(seen[key]["layers"][0]["labels"] for key in ("contours", "suggest"))
    assert not [text for key in RUNS for text in seen[key].get("warnings", ()) if "style" in text]


def test_the_automatic_map_needs_only_a_layer_and_a_field(folder, seen):
    declared = seen["declared"]["auto"]
    assert declared["basic"] == ["INPUT", "FIELD", *FIRST_SCREEN, "OUTPUT", "REPORT"]
    assert declared["first field"] == [""]  # or QGIS would choose one, such as a coordinate
    assert {"LIMITS", "CENSORED", "Z", "TIME", "SPHERE", "BARRIERS"} < set(declared["defaults"])
    points = gk.read_points(folder / "wells.gpkg", below_detection="flag")
    assert_same_map(folder / "auto.tif", gk.AutoKriging().fit(points, "As").predict_grid())


def test_other_kinds_of_survey(folder, seen):
    method = gk.CompositionKriging(texture="usda")
    expected = method.fit(plots(), ["sand", "silt", "clay"]).predict_grid(resolution=400)
    assert_same_map(folder / "parts.tif", expected)

    scores = gk.ClassKriging().fit(plots(), "soil").cross_validate().scores
    assert seen["classes"]["results"]["ACCURACY"] == pytest.approx(scores["accuracy"])
    assert any('Samples of "bank" were predicted' in line for line in seen["classes"]["log"])

    model = gk.CountKriging(exposure="cores").fit(plots(), "worms")
    assert_same_table(folder / "stock.gpkg", model.zonal_stats(folder / "lake.gpkg", per_area=100))


def test_a_kriged_map_of_selected_points(folder, seen, meuse):
    method = gk.Kriging(
        variogram="spherical",
        transform="log",
        covariates={"dist": PATH("dist")},
        neighbors=gk.Neighborhood(max_points=12, radius=900),
    )
    model = method.fit(meuse.query("ffreq < 3 and lead > 50"), "om")
    expected = model.predict_grid(resolution=100, bounds=BOX, thresholds=[5, 10])
    assert_same_map(folder / "plugin é.tif", expected)
    assert any(FIELD in warning and "Dropped" in warning for warning in seen["map"]["warnings"])
    assert escape(FIELD) in (folder / "map.html").read_text("utf-8").replace("&#34;", "&quot;")


def test_the_log_names_features_by_their_ids_and_ends_with_a_verdict(seen):
    log = seen["map"]["log"]
    (dropped,) = (line for line in log if "Dropped" in line)
    assert "(feature ID 43)" in dropped  # in the whole layer, not in the selection
    assert log.index(dropped) < log.index("The grid has 20 × 20 cells of 100 metres, 400 in all.")
    for key in "auto", "map", "report", "simulate", "zonal", "compare":
        *_, verdict, results_by_qgis = seen[key]["log"]
        assert verdict.startswith("Verdict: ")
        assert results_by_qgis.startswith("Results: ")


def test_a_variogram_given_as_numbers(folder, seen, meuse):
    spherical = gk.Spherical(partial_sill=0.59, range=900, azimuth=30, ratio=0.5)
    model = gk.Kriging(variogram=gk.Nugget(0.05) + spherical, transform="log").fit(meuse, "zinc")
    assert_same_map(folder / "numbers.tif", model.predict_grid(resolution=200, mask=AREA))
    assert "Sill: 0.64 (log scale)" in seen["numbers"]["log"]


def test_a_job_file(folder, seen):
    assert seen["job"]["results"]["FAILED"] == 0
    assert Path(seen["job"]["results"]["PAGE"]).samefile(folder / "maps" / "index.html")


def test_separate_layers_at_each_depth(folder, seen):
    model = gk.Kriging().fit(cores(), "zinc", z="depth")
    expected = model.predict_grid(resolution=200, mask="near", levels=[0.2, 0.4])
    layers = {layer["bands"][0]: layer for layer in seen["apart"]["layers"]}
    assert len(layers) == 2 * len(expected)
    assert {layer["renderer"] for layer in layers.values()} == {"singlebandpseudocolor"}
    assert_same_map(folder / seen["apart"]["results"]["OUTPUT"], expected.prediction[0])


def test_the_variogram_and_the_ranking(folder, seen, saved, meuse):
    variogram = gk.Variogram.from_json((folder / "variogram.json").read_text())
    assert_allclose(
        variogram.semivariance([50, 500]), saved.variogram.semivariance([50, 500]), 1e-6
    )
    assert imread(folder / "variogram.png").std() > 0
    methods = {"kriging": gk.Kriging(), "inverse_distance": gk.InverseDistance()}
    expected, ranks = gk.compare(methods, meuse, "zinc"), pd.read_csv(folder / "ranks.csv")
    assert list(ranks["method"]) == list(expected.index)
    assert_allclose(ranks["rmse"], expected["rmse"], 1e-6)
    assert seen["compare"]["results"]["BEST"] == expected.index[0]


def test_maps_from_a_saved_model(folder, seen, saved):
    grid = {"resolution": 200, "mask": AREA}
    assert_same_map(folder / "report.tif", expected := saved.predict_grid(**grid))
    assert_same_map(folder / "simulated.tif", saved.simulate(2, seed=3, **grid))
    with xr.open_dataset(folder / "map.nc") as exported:
        assert_allclose(exported.prediction, expected.prediction, 1e-6)
    page = (folder / "report.html").read_text("utf-8")
    assert "--Zinc &lt;&amp;&gt;" in page
    assert "Soil survey" in page


def test_answers(folder, seen, saved, meuse):
    lake, fault, written = folder / "lake.gpkg", folder / "fault.gpkg", folder / "written.tif"
    barred = gk.Kriging().fit(meuse, "zinc", within=lake, barriers=fault)
    for name, expected in {
        "predict": barred.predict(wells()),
        "zonal": saved.zonal_stats(lake, thresholds=[500]),
        "zones": gk.zones(written, count=3, layer="std_error"),
        "fifths": gk.zones(written, count=5, layer="std_error"),
        "contours": gk.contours(written, levels=[500]),
        "suggest": saved.suggest_samples(2, within=AREA),
    }.items():
        assert_same_table(folder / f"{name}.gpkg", expected)
    assert list(gpd.read_file(folder / "predict.gpkg")["Well"]) == list(wells()["Well"])


def test_a_model_saved_with_the_first_plugin_runs_as_it_did(folder, seen, meuse):
    assert seen["model"]["issues"] == []
    model = gk.Kriging(transform="log", covariates={"dist": PATH("dist")}).fit(meuse, "zinc")
    expected = model.predict_grid(resolution=200, mask=AREA, thresholds=[200, 500])
    assert_same_map(folder / "model.tif", expected)
    validation = gk.Kriging().fit(meuse, "zinc").cross_validate()
    assert_same_table(folder / "model.gpkg", validation.points)
    rmse = seen["model"]["results"]["CHILD_RESULTS"]["validate"]["RMSE"]
    assert rmse == pytest.approx(validation.scores["rmse"])
    renderers = {layer["renderer"] for layer in seen["model"]["layers"]}
    assert renderers == {"singlebandpseudocolor", "graduatedSymbol"}
    defaults = seen["declared"]["map"]["defaults"] | seen["declared"]["validate"]["defaults"]
    assert [defaults[k] for k in ("TRANSFORM", "FOLDS", "SEPARATE", "CELL_SIZE")] == [0, 0, 0, None]


def test_an_option_that_is_only_declared_is_a_parameter(folder, seen, meuse):
    method = gk.Kriging(anisotropy=False, mean=0, variogram="spherical")
    assert_same_table(folder / "0.gpkg", method.fit(meuse, "zinc").cross_validate().points)
    assert "POWER" in seen["declared"]["map"]["defaults"]
    assert "POWER" not in seen["declared"]["auto"]["defaults"]


def test_advice_is_in_the_terms_of_qgis(seen):
    assert '("What non-detects become" = "half")' in " ".join(seen["advice"]["warnings"])
    for key in RUNS:
        for text in [*seen[key].get("warnings", ()), seen[key].get("error", "")]:
            assert not re.search(r"\s--[a-z]|\w=|gk\.|pandas", text), text


def test_qgis_process(folder, seen, qgis_variables):
    # Debian's script around it adds an option that it refuses.
    program = shutil.which("qgis_process.bin") or shutil.which("qgis_process")
    if "GEOKRIGE_QGIS_PYTHON" not in os.environ and not program:
        pytest.skip("qgis_process is not installed")
    settings = folder / "profiles" / "default" / "QGIS" / "QGIS3.ini"
    settings.parent.mkdir(exist_ok=True)
    settings.write_text("[PythonPlugins]\ngeokrige_qgis=true\n")
    given = ["INPUT=written.tif", "LEVELS=300 600", "FILLED=true", "OUTPUT=bands.gpkg"]
    subprocess.run(
        [program, "run", "geokrige:contours", "--", *given],
        env=qgis_variables(folder) | {"PATH": os.defpath},  # or it takes our Python for its own
        cwd=folder,
        check=True,
        timeout=100,
    )
    expected = gk.contours(folder / "written.tif", levels=[300, 600], filled=True)
    assert_same_table(folder / "bands.gpkg", expected)


def test_errors_and_cancelling(folder, seen):
    for key, words in {
        "both": "either points and a field, or a saved model",
        "ambiguous": "decimal point",
        "refitted": 'so "Transform" cannot apply',
        "unasked": "Nothing was downloaded",
        "no command": "Set its path",
        "not set up": 'Run "Set up geokrige"',
    }.items():
        assert words in seen[key]["error"]
    assert seen["cancelled"]
    assert not [*folder.glob("cancelled*"), *folder.glob("failed*"), *folder.glob(".geokrige*")]


def test_setting_up_goes_through_the_proxy_of_qgis(seen):
    assert seen["proxy"]["asked"] == [["simple/uv/", f"Basic {b64encode(b'me:p@ss').decode()}"]]
    assert "cannot be reached" in seen["proxy"]["error"]


def test_the_index_and_the_rest_each_get_their_own_proxy(seen):
    choices = seen["proxy"]["choices"]
    for_index, for_others = choices["qgis"]
    assert not for_index
    assert for_others.startswith("http://me:p%40ss@127.0.0.1:")
    assert choices["system"] == ["", "http://127.0.0.1:1"]
