"""The kinds of parameter: how each appears in QGIS, and the arguments that it becomes.

A kind overrides up to three methods of `Parameter`. `definition` makes its widget, `texts` reads
what the user entered, and `arguments` joins each text to the flag. Some kinds also read other
parameters by name, where several widgets make up one flag or rule each other out.
`layer_parameters` has the kinds that refer to layers, fields and files.

A "saved model" is a .gkm file, given as MODEL. A "Processing model" is a user's chain of algorithms
in QGIS, which stores the value of each parameter.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from qgis import core

# "0,5" and "1,000" may each be one number, but "0,5,10" can only be a list.
_COMMA_WITHIN_NUMBER = re.compile(r"(^|[^\d.])0,\d|\d,\d{3}(?!\d)")
_COMMAS_BETWEEN_NUMBERS = re.compile(r"\d,\d+,\d")
_DEFAULT_ZONE_COUNT = 5


class AlgorithmRun(NamedTuple):
    """One run of an algorithm, with ways to read a parameter by its name."""

    algorithm: core.QgsProcessingAlgorithm
    #: What was entered, by the parameter's name.
    values: dict[str, object]
    context: core.QgsProcessingContext
    #: A temporary folder for the layers that the command reads.
    export_folder: Path
    feedback: core.QgsProcessingFeedback

    def has(self, name: str) -> bool:
        """Whether anything was entered. A parameter that the algorithm lacks has nothing."""
        return self.values.get(name) not in (None, "", [], core.NULL)

    def text(self, name: str) -> str:
        return self.algorithm.parameterAsString(self.values, name, self.context)

    def is_ticked(self, name: str) -> bool:
        return self.algorithm.parameterAsBool(self.values, name, self.context)

    def crs(self, name: str) -> core.QgsCoordinateReferenceSystem:
        """A CRS, which is not valid if none was entered."""
        return self.algorithm.parameterAsCrs(self.values, name, self.context)

    def features(self, name: str) -> core.QgsProcessingFeatureSource | None:
        """A layer's features, or None if no layer was entered."""
        source = self.algorithm.parameterAsSource(self.values, name, self.context)
        if source is None and self.has(name):
            raise core.QgsProcessingException(self.algorithm.invalidSourceError(self.values, name))
        return source


@dataclass(frozen=True)
class Parameter:
    """A line of text, and the base of every kind."""

    name: str
    label: str = ""
    #: Empty for a bare argument. `widgets` fills it in for the parameters of a flag.
    flag: str = ""
    help: str = ""
    default: object = None
    #: QGIS calls a Processing model broken if it lacks a parameter that is not optional.
    is_optional: bool = True
    choices: Sequence[str] = ()
    #: If true, it gives the command nothing by itself, and another parameter reads it.
    is_auxiliary: bool = False

    def definition(self) -> core.QgsProcessingParameterDefinition:
        """QGIS's description of it, from which the dialog makes a widget."""
        return core.QgsProcessingParameterString(
            self.name, self.label, self.default, optional=self.is_optional
        )

    def texts(self, run: AlgorithmRun) -> list[str]:
        """What was entered, as a text for each time that the flag is to be given."""
        text = run.text(self.name)
        return [text] if text else []

    def arguments(self, run: AlgorithmRun) -> list[str]:
        """Its part of the command line. The "=" keeps a text such as "-5" from being a flag."""
        if self.is_auxiliary:
            return []
        if not self.flag:
            return self.texts(run)
        return [f"{self.flag}={text}" for text in self.texts(run)]


# Text


class LinesParameter(Parameter):
    """Several texts, one a line."""

    def definition(self) -> core.QgsProcessingParameterDefinition:
        return core.QgsProcessingParameterString(
            self.name, self.label, multiLine=True, optional=True
        )

    def texts(self, run: AlgorithmRun) -> list[str]:
        return [line.strip() for line in run.text(self.name).splitlines() if line.strip()]


class NumberListParameter(Parameter):
    """Numbers with spaces, semicolons or commas between. A comma that is ambiguous is refused."""

    def texts(self, run: AlgorithmRun) -> list[str]:
        text = run.text(self.name)
        if _COMMA_WITHIN_NUMBER.search(text) and not _COMMAS_BETWEEN_NUMBERS.search(text):
            raise core.QgsProcessingException(
                f'"{text}" is ambiguous. Put spaces between the numbers, and use a decimal point.'
            )
        return [part for part in re.split(r"[\s;,]+", text) if part]


class CommaListParameter(NumberListParameter):
    """Numbers that follow one flag, with commas between."""

    def texts(self, run: AlgorithmRun) -> list[str]:
        numbers = super().texts(run)
        return [",".join(numbers)] if numbers else []


class LimitsParameter(NumberListParameter):
    """A low and a high end, which follow one flag."""

    def arguments(self, run: AlgorithmRun) -> list[str]:
        ends = self.texts(run)
        if not ends:
            return []
        if len(ends) != 2:
            raise core.QgsProcessingException(
                f'Limits needs a low and a high end, as in "0 none", not "{run.text(self.name)}".'
            )
        return [self.flag, *ends]


class NeighborsParameter(Parameter):
    """The count of neighbours. With RADIUS, MIN_POINTS or SECTORS, it becomes a TOML table."""

    def texts(self, run: AlgorithmRun) -> list[str]:
        neighborhood = {}
        for key in "radius", "min_points", "sectors":
            text = run.text(key.upper())
            if text and float(text) != 0:  # zero stands for not set
                neighborhood[key] = text
        if not neighborhood:
            return super().texts(run)
        count = run.text(self.name).strip()
        if count not in ("", "auto", "all"):
            neighborhood["max_points"] = count
        entries = ", ".join(f"{key}={text}" for key, text in neighborhood.items())
        return ["{" + entries + "}"]


# Numbers


class NumberParameter(Parameter):
    """A number that is not negative. Zero stands for not set."""

    _number_type = core.QgsProcessingParameterNumber.Type.Double

    def definition(self) -> core.QgsProcessingParameterDefinition:
        return core.QgsProcessingParameterNumber(
            self.name,
            self.label,
            self._number_type,
            self.default,
            optional=self.is_optional,
            minValue=0,
        )

    def number(self, run: AlgorithmRun) -> float | None:
        """The number, or None if it has neither a value nor a default."""
        if not run.has(self.name) and self.default is None:
            return None
        return run.algorithm.parameterAsDouble(run.values, self.name, run.context)

    def texts(self, run: AlgorithmRun) -> list[str]:
        number = self.number(run)
        return [repr(number).removesuffix(".0")] if number else []


class CountParameter(NumberParameter):
    """A whole number. Zero stands for not set."""

    _number_type = core.QgsProcessingParameterNumber.Type.Integer


class IntegerParameter(CountParameter):
    """A whole number for which zero is a value like any other, as for a trend's degree."""

    def texts(self, run: AlgorithmRun) -> list[str]:
        number = self.number(run)
        return [] if number is None else [str(int(number))]


class ZoneCountParameter(CountParameter):
    """The number of zones. It has a default only if there are no BREAKS."""

    def texts(self, run: AlgorithmRun) -> list[str]:
        texts = super().texts(run)
        if texts or run.text("BREAKS").strip():
            return texts
        return [str(_DEFAULT_ZONE_COUNT)]


class NearParameter(NumberParameter):
    """A distance from the samples, as the mask. Zero leaves the distance to geokrige."""

    def texts(self, run: AlgorithmRun) -> list[str]:
        if self.number(run) is None:
            return []
        if run.has("MASK"):
            raise core.QgsProcessingException("Give a study area or a distance, but not both.")
        return super().texts(run) or ["near"]


# Choices


class SwitchParameter(Parameter):
    """A box to tick, which gives its flag as it is. That may hold a value: "--z=geometry"."""

    def definition(self) -> core.QgsProcessingParameterDefinition:
        return core.QgsProcessingParameterBoolean(
            self.name, self.label, defaultValue=False, optional=True
        )

    def arguments(self, run: AlgorithmRun) -> list[str]:
        if self.is_auxiliary or not run.is_ticked(self.name):
            return []
        return [self.flag]


class ChoiceParameter(Parameter):
    """One of some words. Processing models save the word, so the list is free to change."""

    _allows_several = False

    def definition(self) -> core.QgsProcessingParameterDefinition:
        return core.QgsProcessingParameterEnum(
            self.name,
            self.label,
            list(self.choices),
            allowMultiple=self._allows_several,
            defaultValue=self.default,
            optional=True,
            usesStaticStrings=True,
        )


class MultipleChoiceParameter(ChoiceParameter):
    """Any number of the words."""

    _allows_several = True

    def texts(self, run: AlgorithmRun) -> list[str]:
        if not run.has(self.name):
            return []
        return run.algorithm.parameterAsEnumStrings(run.values, self.name, run.context)


class TruthParameter(ChoiceParameter):
    """True, false, or left for the method to settle: a flag, its "--no-" form, or neither."""

    def definition(self) -> core.QgsProcessingParameterDefinition:
        return ChoiceParameter(self.name, self.label, choices=("true", "false")).definition()

    def arguments(self, run: AlgorithmRun) -> list[str]:
        flag_by_word = {"true": self.flag, "false": self.flag.replace("--", "--no-", 1)}
        return [flag_by_word[word.lower()] for word in self.texts(run)]


class MethodParameter(ChoiceParameter):
    """The method's name. It is left out wherever the command should decide."""

    def texts(self, run: AlgorithmRun) -> list[str]:
        # With no name, the command uses kriging, or co-kriging if there are secondary fields.
        omitted_names: list[object] = ["kriging"]
        if run.has("MODEL"):  # it refuses --method, so pass only one that the user chose
            omitted_names.append(self.default)
        return [name for name in super().texts(run) if name not in omitted_names]


class TransformParameter(Parameter):
    """The transform. Processing models save its position in the list, so a new one goes last."""

    _NAMES = ("none", "auto", "log", "log1p", "sqrt", "boxcox", "logit", "normal_score")

    def definition(self) -> core.QgsProcessingParameterDefinition:
        return core.QgsProcessingParameterEnum(self.name, self.label, self._NAMES, defaultValue=0)

    def texts(self, run: AlgorithmRun) -> list[str]:
        name = self._NAMES[run.algorithm.parameterAsEnum(run.values, self.name, run.context)]
        return [] if name == "none" else [name]
