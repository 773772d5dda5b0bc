"""Methods, grids and geometries from plain values, as job files and the command line give them.

Text is converted by its option's declared type. Columns are looked up in the survey and files are
opened once on trial, so that a mistake shows before any long work starts.
"""

import dataclasses
import json
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np

from geokrige import arguments
from geokrige.errors import InputError
from geokrige.geo import masks, samplers
from geokrige.geo.amounts import explain_missing_weights
from geokrige.geo.covariates import Covariate
from geokrige.geo.grid import check_bounds
from geokrige.geo.sources import Near
from geokrige.io.read import read_points, read_text
from geokrige.io.read.shape_tables import read_covariates, read_mask
from geokrige.io.styles import MapStyle
from geokrige.model.method import Method
from geokrige.options import value_types as types
from geokrige.options.declaration import Option, declared_in
from geokrige.options.of_methods import (
    AUTOMATIC_METHODS,
    AutoKrigingOptions,
    methods_with,
    options_of_any_method,
)
from geokrige.options.of_steps import GRID, STYLE
from geokrige.options.value_types import parse_toml_value
from geokrige.predict import extent
from geokrige.predict.layers import check_thresholds
from geokrige.predict.tiles import chunk_shape
from geokrige.stats.kriging.neighborhood import Neighborhood
from geokrige.stats.variogram.coregionalization import Coregionalization
from geokrige.stats.variogram.variogram_model import Variogram
from geokrige.survey import levels
from geokrige.survey.geometry import GeometryOptions
from geokrige.survey.kinds import Value
from geokrige.warning_records import recording
from geokrige.wording import option, quoted, worded
from geokrige.workflow.input_files import InputFiles
from geokrige.workflow.method_names import DEFAULT_METHOD, method_class, method_name
from geokrige.workflow.plain_values import (
    Table,
    as_name_list,
    check_keys,
    check_table,
    find_column,
    select_keys,
    value_name,
)

#: The geometry's options that name files, and those that name columns.
BARRIER_KEYS = ("within", "barriers")
AXIS_KEYS = ("z", "time")

# The reader's options that hold for a secondary variable's file as they do for the survey.
_SHARED_READER_OPTIONS = ("crs", "nodata", "below_detection")
_AUTO_BY_DEFAULT = [
    field.name for field in dataclasses.fields(AutoKrigingOptions) if field.default == "auto"
]
# (sample, axis), with no samples: enough to open a raster or a mask on trial.
_NO_LOCATIONS = np.zeros((0, 2))
_NUMBER_PATTERN = re.compile(r"[-+.\deE]*\d")
# The option `strata` has no flag, so `option` cannot spell it.
_STRATA = worded(
    python='"strata"',
    job='"strata"',
    command="--categorical",
    qgis='"Covariate rasters of classes"',
)
_GIVE_ALL_PARTS = worded(
    python="Give a list of them all.",
    command='Give them all with commas between, as in --value "sand,silt,clay".',
    job='Give them all as one value, as in values = [["sand", "silt", "clay"]].',
    qgis='Choose the rest under "Other parts of a composition".',
)


def with_non_detect_default(reader_options: Table, method_table: object) -> Table:
    """The reader's options, which by default flag non-detects for "auto" or with `censored`."""
    entries = method_table if isinstance(method_table, Mapping) else {}
    is_automatic = method_name(entries.get("name", DEFAULT_METHOD)) == "auto"
    is_censored = str(entries.get("censored")).strip().lower() not in ("none", "false", "")
    if is_automatic or is_censored:
        return {"below_detection": "flag"} | reader_options
    return reader_options


class Builder:
    """Builds the library's objects for one survey.

    Attributes
    ----------
    files : InputFiles
        The survey, and every file that what has been built so far reads.
    survey_path : Path
    points : GeoDataFrame
        The survey, in which columns are looked up.
    """

    def __init__(
        self,
        folder: Path,
        survey: object,
        reader_options: Table,
        points: gpd.GeoDataFrame | None = None,
    ) -> None:
        """Paths are relative to `folder`. The `survey` is read, unless its `points` are given."""
        self._reader_options = reader_options
        self.files = InputFiles(folder)
        self.survey_path = self.files.add_file(survey, "points")
        if points is None:
            with recording(silent=True):  # each model repeats what concerns its own column
                points = read_points(self.survey_path, **reader_options)
        self.points: gpd.GeoDataFrame = points

    def method(
        self,
        table: object,
        value: Value,
        thresholds: Collection[float] = (),
        *,
        chooses_kind: bool = True,
    ) -> Method:
        """The method for a value, from a table of its `name` and its options.

        `thresholds` are those of the map. A method that kriges indicators takes them by default.
        Unless it `chooses_kind`, "auto" is the automatic map of numbers, whatever the value holds.
        """
        entries = check_table(table, "[method]")
        name = method_name(entries.pop("name", DEFAULT_METHOD))
        if name == "auto" and chooses_kind:
            name, entries = self._automatic_choice(value, entries)
        _check_number_of_columns(name, value)
        method_type = method_class(name)
        declarations = declared_in(method_type)
        where = f"the options of {method_type.__name__}"
        _refuse_options_of_other_methods(entries.keys(), declarations, where)
        options = check_keys(entries, ["name", *declarations], where)
        if "thresholds" in declarations:
            options.setdefault("thresholds", thresholds)
        _check_required_options(method_type, options)
        for key, setting in options.items():
            options[key] = self._convert(key, declarations[key], setting)
        return method_type(**options)

    def _automatic_choice(self, value: Value, options: Table) -> tuple[str, Table]:
        """The method that "auto" stands for, and the options without those left at "auto"."""
        from geokrige.methods.other_kinds.interpolation import automatic_method_name

        options = {
            key: setting
            for key, setting in options.items()
            if key not in _AUTO_BY_DEFAULT or not arguments.is_word(setting, "auto")
        }
        # Any other key is refused later, with advice on what was meant.
        known_keys = [key for key in options if key in options_of_any_method(AUTOMATIC_METHODS)]
        return automatic_method_name(self.points, value, known_keys), options

    def geometry(self, table: Table) -> GeometryOptions:
        """The arguments of `fit` that follow the value, from a table that may hold others too."""
        options: Table = {"working_crs": table.get("working_crs")}
        for key in BARRIER_KEYS:
            if key in table:
                options[key] = self.files.add_dataset(table[key], key)
        for key in AXIS_KEYS:
            if table.get(key):
                options[key] = self._axis_source(table[key], key)
        return GeometryOptions(**options)

    def step_options(self, table: Table, declarations: Mapping[str, Option]) -> Table:
        """Those of a table's entries that are declared, each converted and checked."""
        options = {}
        for name, value in table.items():
            if name in declarations:
                options[name] = self._convert(name, declarations[name], value)
                declarations[name].value_type.check(name, options[name])
        return options

    def grid(self, table: object) -> Table:
        """The arguments of `predict_grid`, checked as far as they can be without a model."""
        options = self.step_options(check_keys(table, GRID, "the grid's options"), GRID)
        if "chunks" in options:
            chunk_shape(options["chunks"], 1)  # only to check it
        if "bounds" in options:
            check_bounds(options["bounds"])
        if "thresholds" in options:
            check_thresholds(options["thresholds"])
        if options.get("levels") == ["all"]:
            options["levels"] = "all"
        if "like" in options:
            options["like"] = self.files.add_dataset(options["like"], "like")
            # The raster must open, and must not clash with the other two options.
            extent.grid_like(
                options["like"], options.get("resolution"), options.get("bounds"), None
            )
        if "mask" in options:
            options["mask"] = self.mask(options["mask"])
        return {"chunks": "auto"} | options

    def weights(self, text: object, subject: str) -> Path | str:
        """A raster of amounts, which must exist. `subject` names it in errors."""
        with explain_missing_weights(text):
            return self.files.add_dataset(text, subject)

    def style(self, table: object, where: str = "the style's options") -> Table:
        """The keywords of `styled`, checked. `where` names the table in errors."""
        options = check_keys(table, [*STYLE, "class_breaks"], where)
        if "class_breaks" in options:  # as the flag is called
            if "breaks" in options:
                raise InputError(f'"breaks" and "class_breaks" in {where} are one key. Give one.')
            options["breaks"] = options.pop("class_breaks")
        for name, value in options.items():
            options[name] = self._convert(name, STYLE[name], value)
        return MapStyle.from_arguments(**options).entries()

    def mask(self, value: object, key: str = "mask") -> Path | str | Near:
        """A dataset, "hull", "near", or a distance from the samples. `key` names it in errors."""
        if isinstance(value, str):
            if value in masks.WORDS:
                return value
            if not self.files.exists(value, key) and _NUMBER_PATTERN.fullmatch(value):
                value = parse_toml_value(value)
        if isinstance(value, int | float):
            return Near(arguments.number(f"{key} (a distance)", value, above=0))
        source = self.files.add_dataset(value, key)
        with recording(silent=True):
            masks.Mask(read_mask(source), _NO_LOCATIONS, self.points.crs)  # it must open
        return source

    def _convert(self, name: str, declaration: Option, value: object) -> Any:
        """An option's value as Python gives it: text converted, and columns and files found."""
        value_type = declaration.value_type
        if isinstance(value, str):
            value = value_type.from_text(name, value)
        match value_type:
            case types.LowAndHigh() if isinstance(value, list | tuple):
                return [_parse_limit(end) for end in value]
            case types.NumberOrColumn():
                return self._number_or_column(value)
            case types.GroupColumn():
                return self._group_column(value)
            case types.FlagColumn():
                return self._flag_column(value)
            case types.NeighborSelection() if isinstance(value, Mapping):
                return Neighborhood(**check_keys(value, _field_names(Neighborhood), name))
            case types.VariogramSpecification():
                return self._variogram(value)
            case types.CovariateSources():
                return self._covariates(value)
            case types.ClassSource():
                return self._covariate(name, value, is_strata=True)
            case types.SecondaryVariables():
                return self._secondary_variables(value)
        return value

    def _number_or_column(self, value: object) -> object:
        """Text that could be either, such as "2020", is the column if the survey has it."""
        if not isinstance(value, str):
            return value
        if value not in self.points.columns:
            with suppress(ValueError):
                return float(value)
        return find_column(self.points, value)

    def _group_column(self, value: object) -> object:
        """A column, or a column with one of its groups, which text gives as "Machine=B"."""
        if isinstance(value, str) and value not in self.points.columns and "=" in value:
            column, _, group = value.partition("=")
            value = {column.strip(): group}
        if isinstance(value, Mapping):
            return {find_column(self.points, column): group for column, group in value.items()}
        return find_column(self.points, value)

    def _flag_column(self, value: object) -> str | None:
        word = str(value).strip().lower()
        if value is True or word == "auto":
            return "auto"
        if value is False or word == "none":
            return None
        return find_column(self.points, value)

    def _variogram(self, value: object) -> object:
        """A family's name stays. JSON text, a JSON file, a table or a list becomes a model."""
        if not isinstance(value, str):
            json_text = json.dumps(value, default=str)
        elif value.lower().endswith(".json"):
            json_text = read_text(self.files.add_file(value, "variogram"))
        elif value.lstrip().startswith(("{", "[")):
            json_text = value
        else:
            return value
        if "sills" in json_text:  # only a model of several variables has this key
            return Coregionalization.from_json(json_text)
        return Variogram.from_json(json_text)

    def _covariates(self, value: object) -> dict[str, Covariate]:
        """Covariates from a table of them by name, or from the path of one folder or stack."""
        if isinstance(value, str):
            value = {"": {"source": value, "band": "all"}}  # the bands bring their own names
        entries = check_table(value, "covariates")
        return {name: self._covariate(name, entry) for name, entry in entries.items()}

    def _covariate(self, name: str, entry: object, *, is_strata: bool = False) -> Covariate:
        """A covariate from a column, a path, or a table of the arguments of `Covariate`."""
        where = f'covariate "{name}"'
        table = entry if isinstance(entry, Mapping) else {"source": entry}
        options = check_keys(table, _field_names(Covariate), where)
        source = options.get("source")
        is_column = isinstance(source, str) and source in self.points.columns
        if not is_column:
            options["source"] = self.files.add_dataset(source, where)
        if is_strata:
            options["categorical"] = True
        covariate = Covariate(**options)
        with recording(silent=True):  # it must open
            covariates = read_covariates({name: covariate})
            samplers.open_samplers(covariates, self.points, _NO_LOCATIONS, self.points.crs)
        return covariate

    def _secondary_variables(self, value: object) -> dict[str, gpd.GeoDataFrame]:
        """The points by column, from a list of the survey's columns or a table of their files."""
        if isinstance(value, Mapping):
            file_by_column = value
        else:
            file_by_column = dict.fromkeys(as_name_list(value, "secondary"))
        points_by_column = {}
        for column, file in file_by_column.items():
            points = self._read_secondary(file) if file else self.points
            points_by_column[find_column(points, column)] = points
        return points_by_column

    def _read_secondary(self, file: object) -> gpd.GeoDataFrame:
        path = self.files.add_file(file, "secondary")
        if path == self.survey_path:
            return self.points
        with recording(silent=True):
            return read_points(path, **select_keys(self._reader_options, _SHARED_READER_OPTIONS))

    def _axis_source(self, value: object, key: str) -> list[str]:
        """The exact names of the columns of depths or dates. Any "#dmy" stays on the first."""
        spellings = as_name_list(value, key)
        if len(spellings) == 1 and spellings[0] not in self.points.columns:
            spellings = spellings[0].split(",")  # "top,bottom"
        loose_names, date_order = levels.axis_columns(spellings, self.points)
        column_names = [
            name if name == levels.GEOMETRY else find_column(self.points, name)
            for name in loose_names
        ]
        if date_order:
            column_names[0] += f"#{date_order}"
        return column_names


def _check_number_of_columns(name: str, value: Value) -> None:
    """A composition has several columns, and every other method one."""
    if name == "composition" and isinstance(value, str):
        raise InputError(f'"{value}" is only one part of a composition. ' + _GIVE_ALL_PARTS)
    if name != "composition" and not isinstance(value, str):
        raise InputError(
            f'The method "{name}" maps one column, but "{value_name(value)}" names several. If '
            'they are parts of a whole, use the method "composition". To map each, list them one '
            "by one in a job's values."
        )


def _refuse_options_of_other_methods(
    keys: Collection[str], declarations: Mapping[str, Option], where: str
) -> None:
    for key in keys:
        other_methods = methods_with(key)
        if key not in declarations and other_methods:
            raise InputError(
                f'Unknown key "{key}" in {where}. Leave it out, or choose a method that has it: '
                f"{quoted(other_methods)}."
            )


def _check_required_options(method_type: type[Method], options: Table) -> None:
    for field in dataclasses.fields(method_type):
        if field.default is dataclasses.MISSING and field.name not in options:
            missing = _STRATA if field.name == "strata" else option(field.name)
            raise InputError(f"{method_type.__name__} needs " + missing + ".")


def _field_names(record_type: type[Covariate | Neighborhood]) -> list[str]:
    return [field.name for field in dataclasses.fields(record_type)]


def _parse_limit(end: object) -> object:
    """One end of the limits. TOML has no None, so "none" or an empty text stands for it."""
    if isinstance(end, str):
        end = parse_toml_value(end)
    return None if str(end).strip().lower() in ("none", "") else end
