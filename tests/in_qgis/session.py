"""Runs in QGIS's own Python: installs the plugin, runs plan.json, and writes what it saw."""

import json
import os
import socket
import sys
import threading
import time
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from unittest.mock import patch

from qgis import core, utils
from qgis.PyQt.QtCore import QSize

FOLDER, PROFILE = map(Path, sys.argv[1:])
application = core.QgsApplication([], False, str(PROFILE))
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
        self.log = []
        self.percentages = []
        self.progressChanged.connect(self.percentages.append)

    def pushInfo(self, text):
        self.log.append(text)

    def pushWarning(self, text):
        self.warnings.append(text)
        self.log.append(text)


def describe(layer):
    if not layer.isSpatial():
        return {"name": layer.name()}
    renderer, extent = layer.renderer(), layer.extent()
    seen = {"name": layer.name(), "crs": layer.crs().authid(), "renderer": renderer.type()}
    if isinstance(layer, core.QgsVectorLayer):
        context = core.QgsRenderContext()
        renderer.startRender(context, layer.fields())
        drawn = 0
        for feature in layer.getFeatures():
            context.expressionContext().setFeature(feature)
            drawn += renderer.willRenderFeature(feature, context)
        renderer.stopRender(context)
        return seen | {"drawn": drawn, "labels": layer.labelsEnabled()}
    if seen["renderer"] == "paletted":  # classes have no limits
        return seen
    return seen | {
        "extent": [extent.xMinimum(), extent.yMinimum(), extent.xMaximum(), extent.yMaximum()],
        "bands": [layer.bandName(i + 1).partition(": ")[2] for i in range(layer.bandCount())],
        "shown": renderer.usesBands(),
        "limits": [renderer.classificationMin(), renderer.classificationMax()],
    }


def draw(layer):
    settings = core.QgsMapSettings()
    settings.setLayers([layer])
    settings.setExtent(layer.extent())
    settings.setDestinationCrs(layer.crs())
    settings.setOutputSize(QSize(468, 624))
    job = core.QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    job.renderedImage().save(str(Path(layer.source()).with_suffix(".png")))
    return describe(layer)


def run(algorithm, parameters, feedback=None):
    """Run as the toolbox does. Return the results, the feedback and the layers that were loaded."""
    feedback, context = feedback or Feedback(), core.QgsProcessingContext()
    before, parameters = set(PROJECT.mapLayers()), dict(parameters)
    context.setProject(PROJECT)
    for output in algorithm.destinationParameterDefinitions():
        if output.type() != "fileDestination":
            path = parameters[output.name()]
            parameters[output.name()] = core.QgsProcessingOutputLayerDefinition(path, PROJECT)
    try:
        results = processing.run(algorithm, parameters, handleAlgorithmResults, feedback, context)
    except core.QgsProcessingException as error:
        return {"error": str(error)}
    return {
        "results": results,
        "warnings": feedback.warnings,
        "log": feedback.log,
        "percentages": feedback.percentages,
        "layers": [describe(v) for key, v in PROJECT.mapLayers().items() if key not in before],
    }


def find(name):
    return application.processingRegistry().createAlgorithmById(f"geokrige:{name}")


def install():
    plugins = PROFILE / "python" / "plugins"
    with zipfile.ZipFile(FOLDER / "plugin.zip") as archive:
        archive.extractall(plugins)
    sys.path.append(str(plugins))
    utils.plugin_paths = [str(plugins)]
    utils.updateAvailablePlugins()
    assert utils.loadPlugin("geokrige_qgis")
    assert utils.startProcessingPlugin("geokrige_qgis")


def declared(algorithm):
    advanced = core.QgsProcessingParameterDefinition.Flag.FlagAdvanced
    parameters = algorithm.parameterDefinitions()
    return {
        "help": algorithm.shortHelpString(),
        "basic": [p.name() for p in parameters if not p.flags() & advanced],
        "defaults": {p.name(): p.defaultValue() for p in parameters},
        "first field": [p.defaultValueForGui() for p in parameters if p.name() == "FIELD"],
        "unexplained": [p.name() for p in parameters if not p.isDestination() and not p.help()],
    }


def cancelled(parameters):
    """Cancel once the command has begun to write."""
    feedback, ended = Feedback(), threading.Event()

    def cancel():
        while not ended.is_set() and not (list(FOLDER.glob(".geokrige*")) and feedback.progress()):
            time.sleep(0.05)
        feedback.cancel()

    threading.Thread(target=cancel, daemon=True).start()
    processing.run("geokrige:map", parameters, feedback=feedback)
    seen = feedback.isCanceled()
    ended.set()
    return seen


def set_up_through_a_proxy():
    """What a proxy in QGIS's options is asked. The index is a port that does not listen."""
    asked = []

    class Proxy(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append([self.path.split("/", 3)[3], self.headers["Proxy-Authorization"]])
            self.send_error(503)

    with HTTPServer(("127.0.0.1", 0), Proxy) as server, socket.socket() as deaf:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        deaf.bind(("127.0.0.1", 0))
        options = {"Enabled": True, "Type": "HttpProxy", "Host": "127.0.0.1"}
        options |= {"Port": str(server.server_port), "User": "me", "Password": "p@ss"}
        for key, value in options.items():
            core.QgsSettings().setValue(f"proxy/proxy{key}", value)
        core.QgsNetworkAccessManager.instance().setupDefaultProxyAndCache()
        os.environ["no_proxy"] = ""
        index = "http://{}:{}/simple".format(*deaf.getsockname())
        seen = run(find("setup"), {"AGREE": True, "INDEX": index})
        server.shutdown()
    return seen | {"asked": asked, "choices": proxy_choices()}


def proxy_choices():
    """The proxies for an index that QGIS exempts, and for one that the system does.

    Qt asks the system about each address in one way, whether it has a PAC script or variables.
    """
    from geokrige_qgis import installation

    def choices_with(setting, value):
        core.QgsSettings().setValue(f"proxy/{setting}", value)
        core.QgsNetworkAccessManager.instance().setupDefaultProxyAndCache()
        return installation._proxies_for("https://exempt.invalid/simple")

    by_qgis = choices_with("noProxyUrls", ["https://exempt.invalid"])
    core.QgsSettings().remove("proxy/noProxyUrls")
    with patch.dict(os.environ, https_proxy="http://127.0.0.1:1", no_proxy="exempt.invalid"):
        return {"qgis": by_qgis, "system": choices_with("proxyType", "DefaultProxy")}


def main():
    os.chdir(FOLDER)
    plan = json.loads(Path("plan.json").read_text())
    Processing.initialize()
    install()
    provider = application.processingRegistry().providerById("geokrige")
    seen = {
        "written": draw(core.QgsRasterLayer("written.tif")),
        "declared": {algorithm.name(): declared(algorithm) for algorithm in provider.algorithms()},
        "formats": provider.algorithm("map")
        .parameterDefinition("OUTPUT")
        .supportedOutputRasterLayerExtensions(),
    }
    # Any of these would break the command, were it passed on.
    os.environ.update(PYTHONHOME=str(FOLDER), PROJ_DATA=str(FOLDER), GDAL_DATA=str(FOLDER))
    points = core.QgsVectorLayer("points.gpkg").materialize(core.QgsFeatureRequest())
    PROJECT.addMapLayer(points)
    points.setSubsetString("ffreq < 3")
    points.selectByExpression("lead > 50")
    for key, (name, parameters) in plan["runs"].items():
        if parameters.get("INPUT") == "selected":
            parameters["INPUT"] = core.QgsProcessingFeatureSourceDefinition(points.id(), True)
        seen[key] = run(find(name), parameters)

    model = core.QgsProcessingModelAlgorithm()
    assert model.fromFile(str(Path(__file__).with_name("released.model3")))
    seen["model"] = {"issues": model.validate()[1]} | run(model, plan["model"])
    seen["cancelled"] = cancelled(plan["endless"])
    ProcessingConfig.setSettingValue("GEOKRIGE_COMMAND", str(FOLDER / "nowhere"))
    seen["no command"] = run(find("map"), plan["endless"])
    ProcessingConfig.setSettingValue("GEOKRIGE_COMMAND", "")
    sys.modules["geokrige_qgis.installation"]._DEFAULTS["command"] = str(FOLDER / "nowhere")
    seen["not set up"] = run(find("auto"), plan["endless"])
    seen["proxy"] = set_up_through_a_proxy()
    Path("seen.json").write_text(json.dumps(seen, default=lambda null: None))


main()
os._exit(0)  # QGIS can crash while Python takes its objects apart
