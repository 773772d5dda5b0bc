"""Which geokrige the algorithms run, and the algorithm that sets one up."""

from __future__ import annotations

import json
from pathlib import Path
from urllib.parse import quote

from processing.core.ProcessingConfig import ProcessingConfig
from qgis import core
from qgis.PyQt.QtNetwork import QNetworkProxy

from . import command, environment, package_index

SETTING = "GEOKRIGE_COMMAND"
_HERE = Path(__file__).parent
_DEFAULTS = json.loads((_HERE / "defaults.json").read_text("utf-8"))
_WHEEL = _HERE / _DEFAULTS["wheel"]


def _home() -> Path:
    return Path(core.QgsApplication.qgisSettingsDirPath(), "geokrige")


def find() -> str:
    """The command of the setting, or the private one, or that of the plugin's writer."""
    if chosen := ProcessingConfig.getSetting(SETTING) or environment.program(_home(), _WHEEL):
        return str(chosen)
    if _DEFAULTS["command"] and Path(_DEFAULTS["command"]).is_file():
        return _DEFAULTS["command"]
    raise command.CommandError(
        'geokrige is not set up for this version of the plugin. Run "Set up geokrige" once: it is '
        "in the Processing Toolbox, under geokrige > Settings."
    )


def _proxy(index: str) -> str:
    """The HTTP proxy of QGIS's options, if they give one for the index."""
    network = core.QgsNetworkAccessManager.instance()
    proxy, kinds = network.fallbackProxy(), QNetworkProxy.ProxyType
    exempt = tuple(filter(None, [*network.excludeList(), *network.noProxyList()]))
    if proxy.type() not in (kinds.HttpProxy, kinds.HttpCachingProxy) or not proxy.hostName():
        return ""
    if package_index.public(index).startswith(exempt):
        return ""
    user = ":".join(quote(part, safe="") for part in (proxy.user(), proxy.password()))
    return f"http://{f'{user}@' if proxy.user() else ''}{proxy.hostName()}:{proxy.port()}"


class SetUp(core.QgsProcessingAlgorithm):
    def createInstance(self) -> SetUp:
        return SetUp()

    def name(self) -> str:
        return "setup"

    def displayName(self) -> str:
        return "Set up geokrige"

    def group(self) -> str:
        return "Settings"

    def groupId(self) -> str:
        return "settings"

    def shortHelpString(self) -> str:
        return (
            "Run this once, and again after updating the plugin. It takes a few minutes.\n"
            "It downloads the installer uv and the packages that geokrige needs from the Python "
            "package index. If this computer has no Python 3.11 to 3.13, uv downloads one from its "
            "maker. geokrige itself comes with the plugin.\n"
            'It takes about 1.2 GB, in the folder "geokrige" of your QGIS profile. QGIS\'s own '
            "Python is left alone. To remove it, delete that folder."
        )

    def initAlgorithm(self, config: object = None) -> None:
        question = "Yes, download about 300 MB and install it"
        self.addParameter(core.QgsProcessingParameterBoolean("AGREE", question, False))
        index = core.QgsProcessingParameterString("INDEX", "Package index", optional=True)
        index.setHelp("By default the one that uv or pip is set to use, or else the usual one.")
        index.setFlags(index.flags() | core.QgsProcessingParameterDefinition.Flag.FlagAdvanced)
        self.addParameter(index)
        self.addOutput(core.QgsProcessingOutputString("COMMAND", "The geokrige command"))

    def processAlgorithm(
        self,
        parameters: dict[str, object],
        context: core.QgsProcessingContext,
        feedback: core.QgsProcessingFeedback,
    ) -> dict[str, object]:
        if not self.parameterAsBool(parameters, "AGREE", context):
            raise core.QgsProcessingException("Nothing was downloaded. Tick the box to agree.")
        index = self.parameterAsString(parameters, "INDEX", context).strip()
        try:
            index = index or package_index.configured(_DEFAULTS["index"])
            program = environment.set_up(_home(), _WHEEL, index, feedback, _proxy(index))
        except command.Cancelled:
            feedback.pushInfo("Cancelled. What had been downloaded is removed.")
            return {}
        except (command.CommandError, OSError) as error:
            raise core.QgsProcessingException(str(error)) from None
        feedback.pushInfo('geokrige is ready. Start with "Automatic map".')
        if chosen := ProcessingConfig.getSetting(SETTING):
            feedback.pushWarning(f"The algorithms still run {chosen}. {command.WHERE_TO_SET}")
        return {"COMMAND": str(program)}
