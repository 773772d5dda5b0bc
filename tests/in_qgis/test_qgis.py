"""Tests in a real QGIS. GEOKRIGE_QGIS_PYTHON names its Python, and makes skipping an error."""

import json
import os
import shutil
import subprocess
from html import escape
from pathlib import Path

import numpy as np
import pytest
import rasterio
from click.testing import CliRunner
from matplotlib import colormaps
from matplotlib.image import imread
from numpy.testing import assert_allclose

import geokrige as gk
from geokrige.cli import main

FIELD = '<b>Zn & "Cu"</b>'
PATH = gk.datasets.meuse_path


@pytest.fixture(scope="module")
def folder(tmp_path_factory, zinc_maps):
    python = os.environ.get("GEOKRIGE_QGIS_PYTHON")
    if python is None:
        python = "/usr/bin/python3"
        if (
            not shutil.which(python)
            or subprocess.run([python, "-c", "import qgis.core"], capture_output=True).returncode
        ):
            pytest.skip("QGIS is not installed")
    folder = tmp_path_factory.mktemp("qgis") / "dossier de l'été"
    gk.write(zinc_maps, folder / "written.tif")
    gk.datasets.meuse().rename(columns={"om": FIELD}).to_file(folder / "points.gpkg", VERSION="1.2")
    shutil.copy(PATH("dist"), folder / "dist é.tif")
    shutil.copy(PATH("area"), folder)
    assert CliRunner().invoke(main, ["qgis-plugin", str(folder / "plugin.zip")]).exit_code == 0
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("GDAL", "PROJ"))}
    environment |= {"QT_QPA_PLATFORM": "offscreen", "XDG_CONFIG_HOME": str(folder / "config")}
    subprocess.run(
        [python, Path(__file__).with_name("session.py"), folder, FIELD],
        env=environment,
        check=True,
        timeout=400,
    )
    return folder


@pytest.fixture(scope="module")
def seen(folder):
    return json.loads((folder / "seen.json").read_text())


@pytest.fixture(scope="module")
def model():
    chosen = gk.datasets.meuse().query("ffreq < 3 and lead > 50")
    return gk.Kriging(transform="log", covariates={"dist": PATH("dist")}).fit(chosen, "om")


def test_a_written_map_opens_styled(folder, seen, zinc_maps):
    layer = seen["written"]
    assert (layer["crs"], layer["renderer"]) == ("EPSG:28992", ["singlebandpseudocolor", 1])
    assert layer["extent"] == list(zinc_maps.rio.bounds())
    assert [band.partition(": ")[2] for band in layer["bands"]] == list(zinc_maps)
    drawn, values = imread(folder / "written.png")[3::6, 3::6], zinc_maps.prediction.values
    expected = colormaps["viridis"]((values - layer["limits"][0]) / np.ptp(layer["limits"]))
    assert_allclose(drawn, np.where(np.isnan(values)[..., None], 1, expected), 0, 0.06)


def test_the_plugins_map_equals_the_librarys(folder, seen, model):
    assert seen["installed"]
    with rasterio.open(folder / "plugin é.tif") as written:
        expected = model.predict_grid(resolution=20, mask=PATH("area"), thresholds=[5, 10])
        assert_allclose(written.read(), expected.to_dataarray(), 1e-6, 1e-30)
        assert json.loads(written.tags()["geokrige"])["value"] == FIELD
    assert [layer["renderer"] for layer in seen["map"]] == [["singlebandpseudocolor", 1]]
    assert seen["progress"] == 100
    assert any(FIELD in warning and "Dropped" in warning for warning in seen["warnings"])
    assert escape(FIELD) in (folder / "report.html").read_text("utf-8")


def test_separate_layers_near_the_samples(seen, model):
    expected = model.predict_grid(resolution=20, mask="near")
    assert seen["apart"][0]["extent"] == list(expected.rio.bounds())
    limits = {layer["bands"][0].partition(": ")[2]: layer["limits"] for layer in seen["apart"]}
    assert len(limits) == 8
    assert limits["exceedance_5"] == [0, 1]
    assert limits["lower"] == limits["prediction"]


def test_cross_validation(seen, model):
    rmse = pytest.approx(model.cross_validate().scores["rmse"])
    assert seen["validation"] == [rmse, len(model.points), "graduatedSymbol"]


def test_errors_and_cancelling(folder, seen):
    assert "holds text" in seen["error"]
    assert "Set its path" in seen["no_command"]
    assert seen["cancelled"]
    assert not [*folder.glob("cancelled*"), *folder.glob("failed*"), *folder.glob(".geokrige*")]
