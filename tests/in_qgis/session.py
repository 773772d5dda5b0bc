"""Runs in QGIS's own Python: installs the plugin, uses it, and reports what it saw as JSON."""

import json
import os
import sys
import threading
import time
import zipfile
from pathlib import Path

from qgis import core, utils
from qgis.PyQt.QtCore import QSize

FOLDER, FIELD = Path(sys.argv[1]), sys.argv[2]
application = core.QgsApplication([], False, str(FOLDER / "profile"))
application.initQgis()
sys.path.append(str(Path(application.pkgDataPath(), "python", "plugins")))

import processing  # noqa: E402
from processing.core.Processing import Processing  # noqa: E402
from processing.core.ProcessingConfig import ProcessingConfig  # noqa: E402
from processing.gui.Postprocessing import handleAlgorithmResults  # noqa: E402

PROJECT = core.QgsProject.instance()


class Feedback(core.QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.warnings = []

    def pushWarning(self, text):
        self.warnings.append(text)


def describe(layer):
    renderer, extent = layer.renderer(), layer.extent()
    settings = core.QgsMapSettings()
    settings.setLayers([layer])
    settings.setExtent(extent)
    settings.setDestinationCrs(layer.crs())
    settings.setOutputSize(QSize(468, 624))
    job = core.QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    job.renderedImage().save(str(Path(layer.source()).with_suffix(".png")))
    return {
        "name": layer.name(),
        "crs": layer.crs().authid(),
        "extent": [extent.xMinimum(), extent.yMinimum(), extent.xMaximum(), extent.yMaximum()],
        "bands": [layer.bandName(i + 1) for i in range(layer.bandCount())],
        "renderer": [renderer.type(), *renderer.usesBands()],
        "limits": [renderer.classificationMin(), renderer.classificationMax()],
    }


def run(algorithm, parameters, feedback=None):
    """Run as the toolbox does. Return the results, the feedback and the layers that were loaded."""
    feedback, context, before = (
        feedback or Feedback(),
        core.QgsProcessingContext(),
        set(PROJECT.mapLayers()),
    )
    context.setProject(PROJECT)
    output = core.QgsProcessingOutputLayerDefinition(parameters["OUTPUT"], PROJECT)
    results = processing.run(
        algorithm, parameters | {"OUTPUT": output}, handleAlgorithmResults, feedback, context
    )
    return (
        results,
        feedback,
        [layer for key, layer in PROJECT.mapLayers().items() if key not in before],
    )


def failure(parameters):
    try:
        run("geokrige:map", parameters)
    except core.QgsProcessingException as error:
        return str(error)


def install():
    with zipfile.ZipFile(FOLDER / "plugin.zip") as archive:
        archive.extractall(FOLDER / "plugins")
    sys.path.append(str(FOLDER / "plugins"))
    utils.plugin_paths = [str(FOLDER / "plugins")]
    utils.updateAvailablePlugins()
    return utils.loadPlugin("geokrige_qgis") and utils.startProcessingPlugin("geokrige_qgis")


def main():
    Processing.initialize()
    seen = {
        "written": describe(core.QgsRasterLayer(str(FOLDER / "written.tif"))),
        "installed": install(),
    }
    # Any of these would break the command, were it passed on.
    os.environ.update(PYTHONHOME=str(FOLDER), PROJ_DATA=str(FOLDER), GDAL_DATA=str(FOLDER))
    points = core.QgsVectorLayer(str(FOLDER / "points.gpkg")).materialize(core.QgsFeatureRequest())
    PROJECT.addMapLayer(points)
    points.setSubsetString("ffreq < 3")
    points.selectByExpression("lead > 50")
    shared = {
        "INPUT": core.QgsProcessingFeatureSourceDefinition(points.id(), True),
        "FIELD": FIELD,
        "COVARIATES": [str(FOLDER / "dist é.tif")],
        "TRANSFORM": 2,
    }
    mapping = shared | {
        "MASK": str(FOLDER / "area.geojson"),
        "CELL_SIZE": 20,
        "THRESHOLDS": "5, 10",
    }
    _, feedback, layers = run(
        "geokrige:map",
        mapping | {"OUTPUT": str(FOLDER / "plugin é.tif"), "REPORT": str(FOLDER / "report.html")},
    )
    seen |= {
        "map": [*map(describe, layers)],
        "warnings": feedback.warnings,
        "progress": feedback.progress(),
    }
    apart = {"SEPARATE": True, "MASK": None, "NEAR": 0, "ALL_BANDS": True}
    layers = run("geokrige:map", mapping | apart | {"OUTPUT": str(FOLDER / "apart.tif")})[2]
    seen["apart"] = [*map(describe, layers)]
    results, _, (layer,) = run("geokrige:validate", shared | {"OUTPUT": "memory:"})
    seen["validation"] = [results["RMSE"], layer.featureCount(), layer.renderer().type()]

    seen["error"] = failure(mapping | {"FIELD": "landuse", "OUTPUT": str(FOLDER / "failed.tif")})
    feedback = Feedback()

    def cancel():
        while not list(FOLDER.glob(".geokrige*")) and "cancelled" not in seen:
            time.sleep(0.1)
        feedback.cancel()

    threading.Thread(target=cancel, daemon=True).start()
    processing.run(
        "geokrige:map",
        mapping | {"CELL_SIZE": 0.5, "OUTPUT": str(FOLDER / "cancelled.tif")},
        feedback=feedback,
    )
    seen["cancelled"] = feedback.isCanceled()
    ProcessingConfig.setSettingValue("GEOKRIGE_COMMAND", str(FOLDER / "nowhere"))
    seen["no_command"] = failure(mapping | {"OUTPUT": str(FOLDER / "failed.tif")})
    (FOLDER / "seen.json").write_text(json.dumps(seen))


main()
os._exit(0)  # QGIS can crash while Python takes its objects apart
