"""The shared flags as the library's objects: a survey and a method, or a saved model.

Flags are first put into the tables that a job file would have, and `workflow.building` takes them
from there. So commands and jobs convert and check every value in the same way.
"""

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from geokrige.cli.flags import FlagValues
from geokrige.errors import InputError
from geokrige.options.of_methods import options_of_any_method
from geokrige.options.of_steps import GEOMETRY, READING, VALIDATION
from geokrige.options.value_types import parse_toml_value
from geokrige.wording import option, worded

if TYPE_CHECKING:
    from geokrige.model.method import Method, SampleCheck
    from geokrige.survey.kinds import Value
    from geokrige.workflow.building import Builder
    from geokrige.workflow.outcome import Outcome
    from geokrige.workflow.plain_values import Table

#: The options of methods whose flags give their values as they are. Covariates have a notation.
_PLAIN_METHOD_OPTIONS = [
    name
    for name, declaration in options_of_any_method().items()
    if declaration.has_flag and name != "covariates"
]
#: What a saved model refuses. It does take covariates, since their files may have moved.
_FITTING_OPTIONS = [*GEOMETRY, "method", *_PLAIN_METHOD_OPTIONS, "option"]
# A comma with a space after it is within a level, as in "March 3, 2024".
_LEVEL_SEPARATOR = re.compile(",(?! )")
# A folder or an archive with fewer rasters is taken for one raster, and not for a stack.
_FEWEST_RASTERS_IN_STACK = 2
_READER_FLAGS_REMARK = worded(
    python="",
    command=" Options such as --crs and --x describe the survey, and no other file.",
    qgis="",
)


class Inputs(ABC):
    """What a command's POINTS stands for: a survey or a saved model."""

    #: It holds the points, and lists the input files.
    builder: "Builder"
    #: The exact name of the column to map, or those of a composition's parts.
    value: "Value"

    @abstractmethod
    def chosen_method(self) -> "Method":
        """The method that the flags describe, or the saved model's."""

    @abstractmethod
    def fit(self, method: "Method", *, validate: bool, check: "SampleCheck") -> "Outcome":
        """The model of that method, cross-validated if asked. A saved one is not fitted again."""


def open_inputs(flag_values: FlagValues, *, has_second_survey: bool = False) -> Inputs:
    """Read POINTS. A saved model refuses the reader's flags, unless they serve a second survey."""
    if _is_saved_model(flag_values["points"]):
        return SavedModelInputs(flag_values, has_second_survey)
    return SurveyInputs(flag_values)


def require_survey(flag_values: FlagValues, command_name: str) -> None:
    """Refuse a saved model, for a command that must fit."""
    if _is_saved_model(flag_values["points"]):
        raise InputError(
            f"geokrige {command_name} fits anew, so give it the survey and not a model."
        )


def _is_saved_model(path: Path) -> bool:
    return path.suffix.lower() == ".gkm"


class SurveyInputs(Inputs):
    """A survey, and the flags that say how to fit it."""

    def __init__(self, flag_values: FlagValues) -> None:
        from geokrige.workflow.building import Builder
        from geokrige.workflow.plain_values import find_value

        if flag_values["value"] is None:
            raise click.MissingParameter(param_hint="'--value'", param_type="option")
        self._flag_values = flag_values
        self.builder = Builder(Path(), flag_values["points"], _reader_options(flag_values))
        self.geometry = self.builder.geometry(supplied_options(flag_values, GEOMETRY))
        self.value = find_value(self.builder.points, flag_values["value"])

    def chosen_method(self) -> "Method":
        return self.build_method(self._flag_values.get("method"))

    def build_method(self, name: str | None, *, ignore_others: bool = False) -> "Method":
        """A method with the flags' options. Those it lacks are refused, unless `ignore_others`."""
        from geokrige.workflow.method_names import DEFAULT_METHOD, options_taken_by

        table = method_options(self._flag_values)
        if not name:
            name = "cokriging" if "secondary" in table else DEFAULT_METHOD
        declarations = options_taken_by(name)

        # The options `strata` and `degree` have no flags, and take --categorical and --trend.
        if "strata" in declarations:
            covariates = table.get("covariates", {}).values()
            class_covariates = [entry for entry in covariates if entry["categorical"]]
            if class_covariates:
                table["strata"] = class_covariates[0]
                if len(covariates) == 1:  # any others stay, to be refused
                    del table["covariates"]
        if "degree" in declarations and "trend" in table:
            table["degree"] = table.pop("trend")

        if ignore_others:
            table = {key: value for key, value in table.items() if key in declarations}
        return self.builder.method(
            {"name": name} | table, self.value, self._flag_values.get("thresholds", ())
        )

    def fit(self, method: "Method", *, validate: bool, check: "SampleCheck") -> "Outcome":
        from geokrige.workflow.outcome import fit_survey

        return fit_survey(
            method,
            self.builder.points,
            self.value,
            self.geometry,
            validate=validate,
            check=check,
            silent=False,
        )


class SavedModelInputs(Inputs):
    """A saved model. Flags that would fit it otherwise are refused, and never ignored."""

    def __init__(self, flag_values: FlagValues, has_second_survey: bool) -> None:
        from geokrige.geo import dataset_names
        from geokrige.geo.covariates import Covariate
        from geokrige.model.model import fit_of
        from geokrige.survey.kinds import Composition
        from geokrige.workflow.building import Builder
        from geokrige.workflow.loading import load

        path = flag_values["points"]
        _refuse_fitting_flags(flag_values, has_second_survey)
        entries = _covariate_entries(flag_values)
        covariates = {name: Covariate(**entry) for name, entry in entries.items()}
        self._model = load(path, covariates=covariates)

        samples = fit_of(self._model).samples
        self.value = samples.kind.parts if isinstance(samples.kind, Composition) else samples.name
        named_value = flag_values["value"] or samples.name
        if named_value.replace(", ", ",") != samples.name.replace(", ", ","):
            raise InputError(
                f'"{path.name}" is a model of "{samples.name}". Leave out ' + option("value") + "."
            )

        self.builder = Builder(Path(), path, {}, self._model.points)
        for sampler in samples.samplers:  # the covariates' files are inputs too
            if sampler.layer is not None:
                dataset_name = dataset_names.split(sampler.origin)
                if dataset_name:
                    self.builder.files.paths.append(dataset_name.file)

    def chosen_method(self) -> "Method":
        return self._model.method

    def fit(self, method: "Method", *, validate: bool, check: "SampleCheck") -> "Outcome":
        from geokrige.model.model import fit_of
        from geokrige.workflow.outcome import assess_saved_model

        check(fit_of(self._model).samples)
        return assess_saved_model(self._model, validate=validate)


def _refuse_fitting_flags(flag_values: FlagValues, has_second_survey: bool) -> None:
    names = _FITTING_OPTIONS if has_second_survey else [*READING, *_FITTING_OPTIONS]
    refused_names = list(supplied_options(flag_values, names))
    if flag_values.get("refit"):
        refused_names.append("refit")
    if refused_names:
        raise InputError(
            f'"{flag_values["points"].name}" is fitted already, so '
            + option(refused_names[0])
            + " cannot apply. Leave it out, or give the survey to fit anew."
            + _READER_FLAGS_REMARK
        )


def supplied_options(flag_values: FlagValues, names: Iterable[str]) -> "Table":
    """Those of the named options that have a value. The command need not have them all."""
    return {name: flag_values[name] for name in names if flag_values.get(name) not in (None, ())}


def grid_options(flag_values: FlagValues, names: Iterable[str]) -> "Table":
    """Some of the grid's options, as a job's [grid] would give them."""
    table = supplied_options(flag_values, names)
    if "levels" in table:
        table["levels"] = [
            level for text in table["levels"] for level in _LEVEL_SEPARATOR.split(text)
        ]
    return table


def validation_options(flag_values: FlagValues) -> "Table":
    """The arguments that `cross_validate` and `compare` share."""
    return supplied_options(flag_values, VALIDATION) | {
        "folds": parse_toml_value(flag_values["folds"]),
        "thresholds": flag_values["thresholds"],
    }


def method_options(flag_values: FlagValues) -> "Table":
    """The method's options, as a job's [method] would give them."""
    table = supplied_options(flag_values, _PLAIN_METHOD_OPTIONS)
    covariates = _covariate_entries(flag_values)
    if covariates:
        table["covariates"] = covariates
    if "secondary" in table:
        table["secondary"] = {}
        for text in flag_values["secondary"]:  # COLUMN, or COLUMN=PATH
            column, _, path = text.partition("=")
            table["secondary"][column] = path
    for key, text in _option_texts(flag_values).items():
        table[key] = parse_toml_value(text)
    return table


def _reader_options(flag_values: FlagValues) -> "Table":
    """The arguments of `read_points`."""
    from geokrige.workflow.building import with_non_detect_default
    from geokrige.workflow.method_names import DEFAULT_METHOD

    options = supplied_options(flag_values, READING)
    options["nodata"] = [parse_toml_value(code) for code in flag_values["nodata"]] or None
    options["where"] = list(flag_values["where"])
    # The method is built after the survey is read, but this much of it decides how to read.
    method_table = {
        "name": flag_values.get("method") or DEFAULT_METHOD,
        "censored": flag_values.get("censored"),
    }
    return with_non_detect_default(options, method_table | _option_texts(flag_values))


def _option_texts(flag_values: FlagValues) -> dict[str, str]:
    """The entries of --option KEY=VALUE."""
    return dict(_split_assignment("option", text) for text in flag_values["option"])


def _split_assignment(option_name: str, text: str) -> tuple[str, str]:
    """The two sides of NAME=VALUE."""
    if "=" not in text.strip("="):
        raise InputError(option(option_name) + f' needs a name, "=" and a value, not "{text}".')
    name, _, value = text.partition("=")
    return name, value


def _covariate_entries(flag_values: FlagValues) -> dict[str, "Table"]:
    """The arguments of each `Covariate` by its name, from --covariate and --categorical."""
    entries = {}
    for option_name in "covariates", "categorical":
        for text in flag_values[option_name]:
            name, entry = _parse_covariate(option_name, text)
            if name in entries:
                raise InputError(f'Two covariates are named "{name}". Rename one.')
            entries[name] = entry
    return entries


def _parse_covariate(option_name: str, text: str) -> tuple[str, "Table"]:
    """A covariate's name and arguments, from ``NAME=PATH[#BAND or #COLUMN][#nodata=CODE]``.

    A folder or a whole stack, ``PATH#all``, needs no name. A path may itself hold "=" or "#", so
    nothing is split off a text that names an existing file.
    """
    from geokrige.geo.raster import raster_sources, stacks

    def is_stack(path: str) -> bool:
        return stacks.is_folder(path, least=_FEWEST_RASTERS_IN_STACK)

    if os.path.isdir(text) or (os.path.exists(text) and is_stack(text)):
        text = f"{text}#all"
    is_nameless = text.endswith("#all") and (
        "=" not in text or os.path.exists(text.removesuffix("#all"))
    )
    if is_nameless:
        name = ""
        source = text
    else:
        name, source = _split_assignment(option_name, text)

    entry: Table = {"categorical": option_name == "categorical"}
    if "#nodata=" in source and not os.path.exists(source):
        source, _, codes = source.rpartition("#nodata=")
        entry["nodata"] = parse_toml_value(codes)
    if "#" in source and not os.path.exists(source):
        source, _, selector = source.rpartition("#")
        if is_stack(source) or raster_sources.is_raster(source) or is_nameless:
            entry["band"] = int(selector) if selector.isdecimal() else selector
        else:
            entry["column"] = selector
    return name, {"source": source} | entry
