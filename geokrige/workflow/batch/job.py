"""Reading a job file, and checking it whole before any work starts."""

import re
import tomllib
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import geopandas as gpd

from geokrige._version import __version__
from geokrige.errors import FileError, InputError, InputTypeError
from geokrige.geo.sources import CRSLike, PathLike
from geokrige.io import pages, staging
from geokrige.io.read import read_text
from geokrige.io.write import geotiff
from geokrige.model.method import Method, preparation_of
from geokrige.options.of_steps import GEOMETRY, READING
from geokrige.predict.layers import check_thresholds
from geokrige.survey import levels
from geokrige.survey.class_columns import holds_classes
from geokrige.survey.geometry import GeometryOptions
from geokrige.survey.kinds import Kind, Value
from geokrige.workflow.batch import fingerprints, groups, side_outputs
from geokrige.workflow.batch.groups import Group
from geokrige.workflow.batch.region_outputs import RegionOutputs
from geokrige.workflow.batch.regions import Regions
from geokrige.workflow.batch.side_outputs import SideOutput
from geokrige.workflow.batch.tasks import INDEX_FILE, SUMMARY_FILE, Job, Mosaic, PlannedMap, Task
from geokrige.workflow.building import AXIS_KEYS, BARRIER_KEYS, Builder, with_non_detect_default
from geokrige.workflow.input_files import protect_inputs
from geokrige.workflow.plain_values import (
    Table,
    UnknownKeyError,
    check_keys,
    check_table,
    find_value,
    select_keys,
    value_name,
)

FORMAT_VERSION = 1

_REQUIRED_KEYS = ("points", "values", "output")
_KEYS = [
    *_REQUIRED_KEYS,
    "group_by",
    "regions",
    *GEOMETRY,
    "report",
    "title",
    "author",
    "method",
    "grid",
    "thresholds",
    "style",
    "format_version",
    *READING,
    *side_outputs.PLANNERS,
]
# Those that can be written as one line, which TOML gives to the table that it stands under.
_PLAIN_KEYS = [
    key for key in _KEYS if key not in ("regions", "method", "grid", "thresholds", "style")
]
# Text that is pasted from a word processor or a web page may have these, which TOML refuses.
_NO_BREAK_SPACES_AT_EQUALS = re.compile(r"(?<==)\xa0+|\xa0+(?==)")


def load_job(path: PathLike, report: bool = False) -> Job:
    """Read a job and all its inputs. `report` adds reports that the file does not ask for."""
    path = staging.as_path(path)
    table = _read_job_table(path)
    reader_options = with_non_detect_default(select_keys(table, READING), table.get("method"))
    builder = Builder(path.absolute().parent, table["points"], reader_options)
    output_folder = builder.files.resolve(table["output"], "output")
    if output_folder.exists() and not output_folder.is_dir():
        raise FileError(f'output: "{output_folder}" is a file. Name a folder.')

    staging.check_writable(output_folder / SUMMARY_FILE, may_be_held=True)

    try:
        planner = _TaskPlanner(table, builder, output_folder)
    except UnknownKeyError as error:
        if error.key not in _PLAIN_KEYS:
            raise
        raise InputError(
            f"{error.finding} If it is for the whole job, move it above the first heading in "
            "brackets."
        ) from None
    planned_maps = list(planner.plan_maps())
    tasks = [planned for planned in planned_maps if isinstance(planned, Task)]
    mosaics = [planned for planned in planned_maps if isinstance(planned, Mosaic)]

    outputs = [output_folder / SUMMARY_FILE, output_folder / INDEX_FILE]
    outputs += [planned.path for planned in planned_maps]
    outputs += [side_path for planned in planned_maps for side_path in planned.side_paths]
    inputs = [*builder.files.paths, path]
    protect_inputs(inputs, outputs)
    own_files = frozenset(file.resolve() for file in inputs + outputs)
    has_reports = report or table.get("report", False)
    return Job(output_folder, tasks, mosaics, has_reports, planner.heading, own_files)


def _read_job_table(path: Path) -> Table:
    """The file's contents, with the keys of its top level checked."""
    text = _NO_BREAK_SPACES_AT_EQUALS.sub(" ", read_text(path))
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        message = f'"{path.name}" is not valid TOML: {error}.'
        if "\\" in text or not text.isascii():
            message += " Put text in straight quotes, and write / between folders."
        raise InputError(message) from None
    table = check_keys(table, _KEYS, f'"{path.name}"')
    if table.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(f"Job format {table['format_version']!r} needs a newer geokrige.")
    for key in _REQUIRED_KEYS:
        if key not in table:
            raise InputError(f'"{path.name}" needs the key "{key}", above its first [table].')
    if not isinstance(table.get("report", False), bool):
        raise InputError(f"report must be true or false, not {table['report']!r}.")
    return table


class _MapRecipe(NamedTuple):
    """How one value is mapped in one group."""

    method: Method
    kind: Kind
    #: The arguments of `predict_grid`.
    grid: Table
    #: The keywords of `styled`.
    style: Table


class _TaskPlanner:
    """Builds once what all of a job's groups share, and then a task for each value and group."""

    def __init__(self, table: Table, builder: Builder, output_folder: Path) -> None:
        self._table = table
        self._points = builder.points
        self._output_folder = output_folder
        self._side_output_entries = side_outputs.requested_entries(table)
        self._side_outputs = {
            key: side_outputs.PLANNERS[key](builder, entry)
            for key, entry in self._side_output_entries.items()
        }
        self._values = _find_values(table["values"], builder.points)
        reserved_names = [SUMMARY_FILE, INDEX_FILE]
        self._groups = list(
            groups.split_survey(self._points, table.get("group_by"), reserved_names)
        )
        group_names = [group.name for group in self._groups]
        self._recipes = _build_recipes(table, builder, self._values, group_names)
        self._geometry = builder.geometry(table)
        # By now the builder has met every input file but that of the regions. Each region's
        # fingerprint has its own polygon, so that moving one border costs no other maps.
        self._input_digests = fingerprints.digest_inputs(builder, table)
        self._axis_sources = {
            key: getattr(self._geometry, key) for key in AXIS_KEYS if getattr(self._geometry, key)
        }
        self.heading = pages.check_heading(table.get("title"), table.get("author"))
        self._regions = None
        if "regions" in table:
            # The recipes differ only in what regions do not ask, such as thresholds and kinds.
            recipe = self._recipes[group_names[0]][self._values[0]]
            self._regions = Regions(
                table["regions"], builder, self._geometry, recipe.grid, recipe.method
            )

    def plan_maps(self) -> Iterator[PlannedMap]:
        """The tasks, by group and then by value, and any mosaics."""
        values = self._values
        # The report of a value named "index" would otherwise replace the index page.
        file_stems = staging.safe_file_names(
            list(map(value_name, values)), taken=[Path(INDEX_FILE).stem]
        )
        files = {value: f"{stem}.tif" for value, stem in zip(values, file_stems, strict=True)}
        if self._regions:
            yield from self._plan_regions(self._regions, files)
            return
        for group in self._groups:
            working_crs = groups.shared_working_crs(group.points, self._table.get("working_crs"))
            geometry = self._geometry._replace(working_crs=working_crs)
            outputs = list(self._side_outputs.values())
            for value, recipe in self._recipes[group.name].items():
                yield self._task(value, recipe, group, files[value], geometry, outputs)

    def _task(
        self,
        value: Value,
        recipe: _MapRecipe,
        group: Group,
        file: str,
        geometry: GeometryOptions,
        outputs: list[SideOutput],
        further_settings: Sequence[object] = (),
    ) -> Task:
        method = recipe.method
        used = groups.select_columns(group.points, value, method, self._level_columns())
        points = groups.with_columns_to_check(group.points, used.columns, value_name(value))
        if group.folder:
            groups.restate_notes(points, recipe.kind.sources(value), group)
        settings = [*self._settings(value, recipe, group, geometry.working_crs), *further_settings]
        return Task(
            value=value,
            group_name=group.name,
            path=self._output_folder / group.folder / file,
            points=points,
            style=recipe.style,
            fingerprint=fingerprints.digest_map(settings, points[used.columns]),
            side_endings=[ending for output in outputs for ending in output.endings],
            warnings=[],
            method=method,
            grid=recipe.grid,
            geometry=geometry,
            side_outputs=outputs,
        )

    def _plan_regions(self, regions: Regions, files: dict[Value, str]) -> Iterator[PlannedMap]:
        """For each group, the tasks by region and then by value, and a mosaic for each value."""
        kinds = [recipe.kind for recipe in next(iter(self._recipes.values())).values()]
        outputs = RegionOutputs(self._side_outputs, regions, kinds)
        warnings = regions.warnings + outputs.warnings
        names = [region.name for region in regions.regions]
        folders = staging.safe_file_names(names, taken=_names_beside_regions(files.values()))
        for group in self._groups:
            divisions = {}
            recipes = self._recipes[group.name]
            for value, recipe in recipes.items():
                has_value = groups.has_value(group.points, value, recipe.method)
                divisions[value] = regions.divide(group.points, has_value, recipe.grid)
            parts_by_value: dict[Value, list[Task]] = {value: [] for value in files}
            for region, folder in zip(regions.regions, folders, strict=True):
                own_outputs = outputs.for_region(region)
                output_settings = outputs.settings_of(region)
                for value, file in files.items():
                    survey = divisions[value].surveys[region.number]
                    subgroup = group._replace(
                        name=f"{group.name} {region.name}".lstrip(),
                        folder=str(Path(group.folder, folder)),
                        points=group.points.iloc[survey.rows],
                    )
                    settings = [*survey.settings, *output_settings]
                    task = self._task(
                        value,
                        recipes[value],
                        subgroup,
                        file,
                        regions.geometry,
                        own_outputs,
                        settings,
                    )
                    task = replace(task, grid=survey.grid, region=region, warnings=warnings)
                    parts_by_value[value].append(task)
                    yield task
            for value, parts in parts_by_value.items():
                points = groups.select_columns(group.points, value, parts[0].method, [])
                settings = [[part.fingerprint for part in parts], str(regions.grid), warnings]
                yield Mosaic(
                    value=value,
                    group_name=group.name,
                    path=self._output_folder / group.folder / files[value],
                    points=points,
                    style=recipes[value].style,
                    fingerprint=fingerprints.digest_map(settings, points),
                    side_endings=[output.ending for output in outputs.for_mosaic],
                    warnings=warnings + group.warnings + divisions[value].warnings,
                    parts=parts,
                    grid=regions.grid,
                    levels=divisions[value].levels,
                    side_outputs=outputs.for_mosaic,
                )

    def _level_columns(self) -> list[str]:
        """The columns of the depths or dates."""
        level_columns: list[str] = []
        for source in self._axis_sources.values():
            names, _date_order = levels.axis_columns(source, self._points)
            level_columns += names
        return level_columns

    def _settings(
        self, value: Value, recipe: _MapRecipe, group: Group, working_crs: CRSLike | None
    ) -> list[object]:
        """What a map's fingerprint covers, besides its points."""
        kind = recipe.kind
        return [
            __version__,
            self._input_digests,
            self._table.get("method"),
            self._table.get("grid"),
            recipe.grid["thresholds"],
            value,
            group.name,
            *self._side_output_entries.items(),
            *self._axis_sources.items(),
            *select_keys(self._table, BARRIER_KEYS).items(),
            *self.heading.items(),
            *recipe.style.items(),
            str(group.points.crs),
            str(working_crs),
            *([] if kind.is_plain else [kind.to_record()]),
        ]


def _method_and_kind(
    table: Table, builder: Builder, value: Value, thresholds: Collection[float]
) -> tuple[Method, Kind]:
    """One value's method, and the kind that all its maps share.

    Under "auto", a column of text that cannot be mapped as classes does not stop the job's other
    values. It gets the method for numbers, with which its own maps fail.
    """
    entries = table.get("method", {})
    try:
        method = builder.method(entries, value, thresholds)
        if "group_by" in table or "regions" in table:
            return groups.settle_kind(builder.points, value, method)
        return method, preparation_of(method).kind
    except InputError as error:
        is_alone = len(_find_values(table["values"], builder.points)) == 1
        if is_alone or not isinstance(value, str) or not holds_classes(builder.points[value]):
            raise
        with suppress(InputError):
            method = builder.method(entries, value, thresholds, chooses_kind=False)
            if preparation_of(method).kind.is_plain:
                return method, Kind()
        raise error


def _names_beside_regions(mosaic_files: Iterable[str]) -> list[str]:
    """The names that no region's folder may have, since a file beside it may have them."""
    names = [SUMMARY_FILE, INDEX_FILE]
    for file in map(Path, mosaic_files):
        names += [file.stem + ending for ending in (".tif", ".qml", ".html", *side_outputs.ENDINGS)]
        names += [sidecar.name for sidecar in geotiff.sidecars(file)]
    return names


def _build_recipes(
    table: Table, builder: Builder, values: list[Value], group_names: list[str]
) -> dict[str, dict[Value, _MapRecipe]]:
    """Each map's recipe, by its group's name and then its value.

    What is given for a group overrides what is given for a value, which overrides what all share.
    """
    by_owner = partial(_by_owner, points=builder.points, values=values, group_names=group_names)
    shared_grid = builder.grid(table.get("grid", {}))
    style_entries = check_table(table.get("style", {}), "[style]")
    own_entries = {name: entry for name, entry in style_entries.items() if isinstance(entry, dict)}
    shared_entries = {key: entry for key, entry in style_entries.items() if key not in own_entries}
    shared_style = builder.style(shared_entries, "[style]")
    value_thresholds, group_thresholds = by_owner(
        check_table(table.get("thresholds", {}), "[thresholds]"), "[thresholds], whose keys"
    )
    for entry in value_thresholds.values():
        check_thresholds(entry)  # even if every group replaces it
    value_styles, group_styles = by_owner(
        {name: builder.style(entry, f"[style.{name}]") for name, entry in own_entries.items()},
        "[style], whose tables",
    )

    # A method that kriges indicators depends on the thresholds.
    method_and_kind = cache(partial(_method_and_kind, table, builder))
    recipes: dict[str, dict[Value, _MapRecipe]] = {name: {} for name in group_names}
    for group_name, value in product(group_names, values):
        name = value_name(value)
        entry = value_thresholds.get(name, shared_grid.get("thresholds"))
        thresholds = check_thresholds(group_thresholds.get(group_name, entry))
        method, kind = method_and_kind(value, tuple(thresholds))
        grid = shared_grid | {"thresholds": thresholds}
        style = shared_style | value_styles.get(name, {}) | group_styles.get(group_name, {})
        recipes[group_name][value] = _MapRecipe(method, kind, grid, style)
    return recipes


def _by_owner(
    entries: Table,
    where: str,
    points: gpd.GeoDataFrame,
    values: list[Value],
    group_names: list[str],
) -> tuple[Table, Table]:
    """The entries that are named after values, and those named after groups, by their exact names.

    A key that names both is the value's. `where` says what is named so, in errors.
    """
    value_names = list(map(value_name, values))
    named_groups = list(filter(None, group_names))
    of_values, of_groups, unknown = {}, {}, {}
    for key, entry in entries.items():
        name = None
        with suppress(InputError):
            name = value_name(find_value(points, key))
        if name in value_names:
            of_values[name] = entry
        elif group_name := groups.find_name(key, named_groups):
            of_groups[group_name] = entry
        else:
            unknown[key] = entry
    # A stray `group_by` is refused first, since it explains why no group is known.
    check_keys(
        select_keys(unknown, _PLAIN_KEYS) | unknown,
        value_names + named_groups,
        f"{where} must be among the values or the groups",
    )
    return of_values, of_groups


def _find_values(entry: object, points: gpd.GeoDataFrame) -> list[Value]:
    """What each map is of. A list within the list has the parts of one composition."""
    spellings = [entry] if isinstance(entry, str) else entry
    if (
        not isinstance(spellings, list)
        or not spellings
        or not all(isinstance(spelling, str | list) for spelling in spellings)
    ):
        raise InputTypeError(
            f'values must be a list of columns, such as ["As", "Fe"], not {entry!r}.'
        )
    return list(dict.fromkeys(find_value(points, spelling) for spelling in spellings))
