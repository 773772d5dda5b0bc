"""A Processing algorithm that exports its inputs, runs a command and loads what it wrote."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import TYPE_CHECKING

from qgis import core

from . import command, installation, widgets
from .outputs import FileOutput
from .parameters import AlgorithmRun, Parameter

if TYPE_CHECKING:
    from qgis.PyQt.QtWidgets import QWidget

#: Any of these that an algorithm has follow its inputs, so that they are on its first screen.
_FIRST_PARAMETERS = ("CELL_SIZE", "MASK", "THRESHOLDS", "COVARIATES")


@dataclass(frozen=True)
class Tool:
    """The description of one algorithm in the toolbox."""

    #: Its ID, as in "geokrige:map".
    name: str
    title: str
    group: str
    #: The command of geokrige that it runs.
    command_name: str
    help: str
    #: The command's bare arguments, and what belongs with them. They come first in the dialog.
    inputs: Sequence[Parameter]
    outputs: Sequence[FileOutput]
    #: The names of the parameters that follow `_FIRST_PARAMETERS`. All others are advanced.
    basic_parameters: Sequence[str] = ()
    #: The command's flags that it leaves out, or else the only ones that it has.
    omitted_flags: Sequence[str] = ()
    only_flags: Sequence[str] = ()
    default_method: str = "auto"
    #: If true, it always uses the default method, and has no parameter METHOD.
    is_method_fixed: bool = False
    #: The methods whose options it offers, if not all.
    methods: Sequence[str] = ()

    def parameters(self) -> list[Parameter]:
        """Its parameters in the dialog's order: the inputs, the basic ones, the advanced ones."""
        by_name = {}
        for flag, parameters in widgets.parameters_by_flag(self.command_name, self.methods).items():
            if self._offers(flag):
                by_name.update({parameter.name: parameter for parameter in parameters})
        if self.is_method_fixed:
            del by_name["METHOD"]
        elif "METHOD" in by_name:
            by_name["METHOD"] = replace(by_name["METHOD"], default=self.default_method)
        basic = [by_name.pop(name) for name in _FIRST_PARAMETERS if name in by_name]
        basic += [by_name.pop(name) for name in self.basic_parameters]
        return [*self.inputs, *basic, *by_name.values()]

    def is_advanced(self, parameter: Parameter) -> bool:
        is_basic = parameter.name in (*_FIRST_PARAMETERS, *self.basic_parameters)
        return not is_basic and parameter not in self.inputs

    def _offers(self, flag: str) -> bool:
        if self.only_flags and flag not in self.only_flags:
            return False
        return flag not in self.omitted_flags


class Algorithm(core.QgsProcessingAlgorithm):
    """A `Tool` as QGIS needs it. The methods in camel case are those that QGIS calls."""

    def __init__(self, tool: Tool) -> None:
        super().__init__()
        self._tool = tool
        self._parameters = tool.parameters()

    def createInstance(self) -> Algorithm:
        return Algorithm(self._tool)

    def name(self) -> str:
        return self._tool.name

    def displayName(self) -> str:
        return self._tool.title

    def group(self) -> str:
        return self._tool.group

    def groupId(self) -> str:
        return self._tool.group.lower().replace(" ", "_")

    def tags(self) -> list[str]:
        return ["kriging", "interpolation", "geostatistics"]

    def shortHelpString(self) -> str:
        return escape(self._tool.help, quote=False)

    def initAlgorithm(self, config: object = None) -> None:
        advanced = core.QgsProcessingParameterDefinition.Flag.FlagAdvanced
        for parameter in self._parameters:
            definition = parameter.definition()
            definition.setHelp(escape(parameter.help, quote=False))
            if self._tool.is_advanced(parameter):
                definition.setFlags(definition.flags() | advanced)
            self.addParameter(definition)
        for output in self._tool.outputs:
            output.declare(self)

    def createCustomParametersWidget(self, parent: QWidget | None = None) -> QWidget | None:
        try:
            from .dialog import MapDialog
        except ImportError:  # the class that it extends is no part of QGIS's stable API
            return None
        return MapDialog(self, parent)

    def processAlgorithm(
        self,
        parameters: dict[str, object],
        context: core.QgsProcessingContext,
        feedback: core.QgsProcessingFeedback,
    ) -> dict[str, object]:
        outputs = self._tool.outputs
        with command.scratch_folder() as export_folder:
            run = AlgorithmRun(self, parameters, context, export_folder, feedback)
            try:
                program = installation.find_program()
                arguments = self._input_arguments(run)
                path_by_name = {output.name: output.path(run) for output in outputs}
                for output in outputs:
                    if path_by_name[output.name]:
                        arguments.append(f"{output.flag}={path_by_name[output.name]}")
                paths = [path for path in path_by_name.values() if path]
                result = command.run(program, arguments, paths, feedback, self._label_by_flag())
            except command.CommandError as error:
                raise core.QgsProcessingException(str(error)) from None
        if result is None:  # the user cancelled
            return {}
        qgis_results: dict[str, object] = {}
        for output in outputs:
            qgis_results |= output.deliver(run, path_by_name[output.name], result)
        feedback.setProgress(100)
        for line in result["summary"]:
            feedback.pushInfo(line)
        return qgis_results

    def _input_arguments(self, run: AlgorithmRun) -> list[str]:
        """The command's name and all its arguments but the outputs. This exports the layers."""
        tool = self._tool
        arguments = [tool.command_name]
        for parameter in self._parameters:
            arguments += parameter.arguments(run)
        if tool.is_method_fixed:
            arguments.append(f"--method={tool.default_method}")
        return arguments + widgets.constant_flags(tool.command_name)

    def _label_by_flag(self) -> dict[str, str]:
        """What the dialog calls each flag, so that the command's messages can do the same."""
        labels: dict[str, str] = {}
        for parameter in self._parameters:
            if parameter.flag:
                labels.setdefault(parameter.flag, parameter.label)  # the first of several names it
        labels |= {output.flag: output.label for output in self._tool.outputs}
        return widgets.LAYER_PROPERTIES | {flag: _quote(label) for flag, label in labels.items()}


def _quote(label: str) -> str:
    """A label in quotes, without any remark in brackets."""
    name, _, _remark = label.partition(" (")
    return f'"{name}"'
