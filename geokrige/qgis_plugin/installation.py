"""Which geokrige the algorithms run, and the algorithm that sets one up."""

from __future__ import annotations

import json
from pathlib import Path
from urllib.parse import quote

from processing.core.ProcessingConfig import ProcessingConfig
from qgis import core
from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtNetwork import QNetworkProxy, QNetworkProxyQuery

from . import command, environment, package_index
from .proxies import Proxies

#: The key of the setting in which users may give the program's path.
PROGRAM_SETTING = "GEOKRIGE_COMMAND"
_PLUGIN_FOLDER = Path(__file__).parent
#: What `geokrige qgis-plugin` recorded: its own "command", the "wheel" and the usual "index".
_DEFAULTS = json.loads((_PLUGIN_FOLDER / "defaults.json").read_text("utf-8"))
_WHEEL = _PLUGIN_FOLDER / _DEFAULTS["wheel"]
#: It stands for the internet in asking which proxy applies, and is never visited.
_ANY_SITE = "https://example.org/"


def find_program() -> str:
    """The geokrige in the setting, or the private one, or the one that wrote the plugin's zip."""
    program = ProcessingConfig.getSetting(PROGRAM_SETTING)
    if not program:
        program = environment.find_program(_home(), _WHEEL)
    if program:
        return str(program)
    recorded_program = Path(_DEFAULTS["command"] or "").expanduser()
    if recorded_program.is_file():
        return str(recorded_program)
    raise command.CommandError(
        'geokrige is not set up for this version of the plugin. Run "Set up geokrige" once: it is '
        "in the Processing Toolbox, under geokrige > Settings."
    )


def _home() -> Path:
    """The folder for the private environment, in the user's QGIS profile."""
    return Path(core.QgsApplication.qgisSettingsDirPath(), "geokrige")


def _proxies_for(index: str) -> Proxies:
    return Proxies(_proxy_for(package_index.without_credentials(index)), _proxy_for(_ANY_SITE))


def _proxy_for(address: str) -> str:
    """The HTTP proxy through which QGIS would reach an address. Empty if none.

    QGIS heeds its own exemptions and, if it is set to use the system's proxy, any PAC script.
    """
    factory = core.QgsNetworkAccessManager.instance().proxyFactory()
    answers = factory.queryProxy(QNetworkProxyQuery(QUrl(address))) if factory else []
    http_types = QNetworkProxy.ProxyType.HttpProxy, QNetworkProxy.ProxyType.HttpCachingProxy
    if not answers or answers[0].type() not in http_types or not answers[0].hostName():
        return ""
    proxy = answers[0]
    credentials = ""
    if proxy.user():
        credentials = f"{quote(proxy.user(), safe='')}:{quote(proxy.password(), safe='')}@"
    return f"http://{credentials}{proxy.hostName()}:{proxy.port()}"


class SetUpAlgorithm(core.QgsProcessingAlgorithm):
    """Installs the plugin's wheel in a private environment, once the user agrees."""

    def createInstance(self) -> SetUpAlgorithm:
        return SetUpAlgorithm()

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
        self.addParameter(core.QgsProcessingParameterBoolean("AGREE", question, defaultValue=False))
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
            index = index or package_index.configured_index(_DEFAULTS["index"])
            program = environment.set_up(_home(), _WHEEL, index, feedback, _proxies_for(index))
        except command.Cancelled:
            feedback.pushInfo("Cancelled. What had been downloaded is removed.")
            return {}
        except (command.CommandError, OSError) as error:
            raise core.QgsProcessingException(str(error)) from None
        feedback.pushInfo('geokrige is ready. Start with "Automatic map".')
        other_program = ProcessingConfig.getSetting(PROGRAM_SETTING)
        if other_program:
            feedback.pushWarning(
                f"The algorithms still run {other_program}. {command.SETTING_ADVICE}"
            )
        return {"COMMAND": str(program)}
