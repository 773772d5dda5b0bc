"""Follow the QGIS tutorial in a real QGIS, and take its two pictures.

    xvfb-run -s "-screen 0 1280x900x24" python docs/tools/photograph_qgis.py [QGIS's program]

This file starts QGIS with a new profile, and QGIS then runs this same file.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import traceback
import zipfile
from pathlib import Path

# The plugin is on. The check for a new version, the news and the downloading of fonts are off.
SETTINGS = r"""
[PythonPlugins]
geokrige_qgis=true
processing=true
[qgis]
checkVersion=false
[core]
NewsFeed\httpsfeedqgisorg\disabled=true
[app]
news-feed\items\httpsfeedqgisorg\disabled=true
[fonts]
downloadMissingFonts=false
[plugins]
automatically-check-for-updates=false
"""


def start_qgis(program="qgis"):
    from run_examples import DOCS, save_small

    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(DOCS / "examples", folder, dirs_exist_ok=True)
        profile = Path(folder, "profiles", "default")
        (profile / "QGIS").mkdir(parents=True)
        (profile / "QGIS" / "QGIS3.ini").write_text(SETTINGS)
        plugin = Path(folder, "plugin.zip")
        subprocess.run(["geokrige", "qgis-plugin", plugin], check=True)
        with zipfile.ZipFile(plugin) as archive:
            archive.extractall(profile / "python" / "plugins")

        options = ["--nologo", "--noversioncheck", "--profiles-path", folder]
        command = [program, *options, "--code", Path(__file__).resolve()]
        subprocess.run(command, cwd=folder, check=True, timeout=300)
        for name in "qgis-dialog.png", "qgis-window.png":
            save_small(Path(folder, name), DOCS / "images" / name)


def follow_tutorial():
    import processing
    from qgis.core import QgsProject
    from qgis.PyQt.QtTest import QTest
    from qgis.PyQt.QtWidgets import QDockWidget
    from qgis.utils import iface

    def add_layer(file):
        return iface.addVectorLayer(os.path.abspath(file), "", "ogr")

    columns = {"XFIELD": "Longitude", "YFIELD": "Latitude", "TARGET_CRS": "EPSG:4326"}
    table = {"INPUT": add_layer("wells.xlsx"), "OUTPUT": "TEMPORARY_OUTPUT"}
    districts = add_layer("districts.geojson")
    made = processing.runAndLoadResults("native:createpointslayerfromtable", table | columns)
    choices = {
        "INPUT": QgsProject.instance().mapLayer(made["OUTPUT"]),
        "FIELD": "Arsenic (µg/L)",
        "MASK": districts,
        "THRESHOLDS": "10",
        "DISTRICTS": districts,
        "TITLE": "Arsenic in the county's wells",
        "OUTPUT": os.path.abspath("arsenic.tif"),
        "REPORT": os.path.abspath("arsenic.html"),
    }
    dialog = processing.createAlgorithmDialog("geokrige:report", choices)
    dialog.resize(860, 860)
    dialog.show()
    QTest.qWait(1000)
    dialog.grab().save("qgis-dialog.png")
    dialog.runButton().click()
    while not dialog.runButton().isEnabled():
        QTest.qWait(500)
    assert os.path.exists("arsenic.html")
    dialog.hide()

    for panel in iface.mainWindow().findChildren(QDockWidget):
        panel.setVisible(panel.objectName() == "Layers")
    iface.messageBar().clearWidgets()
    iface.mainWindow().resize(1000, 680)
    QgsProject.instance().setCrs(iface.activeLayer().crs())
    QTest.qWait(1000)
    iface.zoomFull()
    QTest.qWait(3000)
    iface.mainWindow().grab().save("qgis-window.png")


def run_in_qgis():
    try:
        follow_tutorial()
    except Exception:
        traceback.print_exc(file=sys.__stderr__)
        os._exit(1)
    os._exit(0)  # at once, or QGIS would ask whether to save the project


if "qgis.utils" in sys.modules:
    from qgis.PyQt.QtCore import QTimer

    QTimer.singleShot(1000, run_in_qgis)
else:
    start_qgis(*sys.argv[1:])
