"""Reading a job file, and checking it whole before any work starts."""

import hashlib
import inspect
import json
import re
import tomllib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from geokrige._version import __version__
from geokrige.batch import extras
from geokrige.errors import FileError, InputError, count, recording
from geokrige.geo import columns
from geokrige.geo import crs as crss
from geokrige.geo.sources import CRSLike, PathLike
from geokrige.io import pages, staging
from geokrige.io.read import read_points, read_text
from geokrige.model.method import Method, preparation_of
from geokrige.predict.layers import check_thresholds
from geokrige.settings import (
    BARRIER_KEYS,
    Builder,
    Table,
    check_keys,
    column_name,
    listed,
    reading_for,
)
from geokrige.survey import identifiers, levels, long_tables
from geokrige.survey.non_detects import flag_column

FORMAT_VERSION = 1
SUMMARY, INDEX = "summary.csv", "index.html"
_READING = [name for name in inspect.signature(read_points).parameters if name != "path"]
_KEYS = [
    "points",
    "values",
    "output",
    "group_by",
    "working_crs",
    "z",
    "time",
    *BARRIER_KEYS,
    "report",
    "title",
    "author",
    "method",
    "grid",
    "thresholds",
    "format_version",
    *_READING,
    *extras.KINDS,
]


@dataclass(frozen=True)
class Task:
    """One map."""

    value: str
    group: str
    path: Path
    points: gpd.GeoDataFrame
    method: Method
    grid: Table
    placing: Table  # the further arguments of `fit`
    fingerprint: str  # of all that the map depends on
    extras: list[extras.Extra]


@dataclass(frozen=True)
class Job:
    """The maps to make, and where."""

    output: Path
    tasks: list[Task]
    report: bool
    heading: dict[str, str]  # the title and the author, if they are given


def _parse(path: Path) -> Table:
    try:
        table = tomllib.loads(text := re.sub(r"(?<==)\xa0+|\xa0+(?==)", " ", read_text(path)))
    except tomllib.TOMLDecodeError as error:
        hint = (
            "Put text in straight quotes, and write / between folders."
            if "\\" in text or not text.isascii()
            else ""
        )
        raise InputError(f'"{path.name}" is not valid TOML: {error}. {hint}'.strip()) from None
    table = check_keys(table, _KEYS, f'"{path.name}"')
    if table.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(f"Job format {table['format_version']!r} needs a newer geokrige.")
    for key in ("points", "values", "output"):
        if key not in table:
            raise InputError(f'"{path.name}" needs the key "{key}", above its first [table].')
    if not isinstance(table.get("report", False), bool):
        raise InputError(f"report must be true or false, not {table['report']!r}.")
    return table


def load(path: PathLike, report: bool = False) -> Job:
    """Read a job and all its inputs."""
    path = staging.as_path(path)
    table = _parse(path)
    reading = reading_for(
        table.get("method"), {key: table[key] for key in _READING if key in table}
    )
    builder = Builder(path.absolute().parent, table["points"], reading)
    points, output = builder.points, builder.path(table["output"], "output")
    if output.exists() and not output.is_dir():
        raise FileError(f'output: "{output}" is a file. Name a folder.')
    values = list(dict.fromkeys(column_name(points, v) for v in listed(table["values"], "values")))
    grid = builder.grid(table.get("grid", {}))
    thresholds = _thresholds(table.get("thresholds", {}), points, values)
    grids = {
        v: grid | {"thresholds": check_thresholds(thresholds.get(v, grid.get("thresholds")))}
        for v in values
    }
    methods = {v: builder.method(table.get("method", {}), grids[v]["thresholds"]) for v in values}
    asked = extras.asked(table)
    beside = [extras.KINDS[key](builder, entry) for key, entry in asked.items()]
    placing = builder.placing(table)
    inputs = _digests(builder, table)
    axes = {key: placing[key] for key in ("z", "time") if key in placing}
    levelled = [name for source in axes.values() for name in levels.names(source, points)[0]]
    names = staging.file_names(values, taken=["index"])
    censored = _censored(builder, reading, values) if "group_by" in table else None
    heading, tasks = pages.heading(table.get("title"), table.get("author")), []
    for group, folder, rows, notes in _groups(points, table.get("group_by")):
        working = _working_crs(rows, table.get("working_crs"))
        for value, name in zip(values, names, strict=True):
            own = _only(rows, value, methods[value], censored, notes, levelled)
            settings = [
                __version__,
                inputs,
                table.get("method"),
                table.get("grid"),
                grids[value]["thresholds"],
                value,
                group,
                *asked.items(),
                *axes.items(),
                *((key, table[key]) for key in BARRIER_KEYS if key in table),
            ]
            fingerprint = _fingerprint(
                [*settings, *heading.items(), str(own.crs), str(working)], own
            )
            target = output / folder / f"{name}.tif"
            tasks.append(
                Task(
                    value,
                    group,
                    target,
                    own,
                    methods[value],
                    grids[value],
                    placing | {"working_crs": working},
                    fingerprint,
                    beside,
                )
            )
    maps = [task.path for task in tasks]
    others = [extra.beside(target) for target in maps for extra in beside]
    protect([*builder.files, path], [output / SUMMARY, output / INDEX, *maps, *others])
    return Job(output, tasks, report or table.get("report", False), heading)


def protect(inputs: list[Path], outputs: list[Path]) -> None:
    """Refuse to write over an input."""
    for output in filter(Path.exists, outputs):
        if any(output.samefile(source) for source in inputs):
            raise InputError(
                f'"{output}" is an input, so it is never replaced. Choose another output.'
            )


def _thresholds(table: object, points: gpd.GeoDataFrame, values: list[str]) -> Table:
    if isinstance(table, dict):
        table = {column_name(points, key): entry for key, entry in table.items()}
    return check_keys(table, values, "[thresholds], whose keys must be among the values")


def _groups(
    points: gpd.GeoDataFrame, group_by: object
) -> Iterator[tuple[str, str, gpd.GeoDataFrame, list[str]]]:
    """Each group's name, folder and rows, and what there is to say of the grouping."""
    if group_by is None:
        yield "", "", points, []
        return
    keys = points[[column_name(points, name) for name in listed(group_by, "group_by")]]
    known = keys.notna().all(axis=1)
    if not known.any():
        raise InputError(f"group_by: no row has a value of {group_by!r}.")
    notes = (
        []
        if known.all()
        else [f"{count((~known).sum(), 'row')} of the file with no group are in no map."]
    )
    groups = keys[known].groupby(list(keys.columns), observed=True).indices
    names = [" ".join(map(_label, key if isinstance(key, tuple) else [key])) for key in groups]
    folders = staging.file_names(names, taken=[SUMMARY, INDEX])
    spellings = defaultdict(list)
    for name in names:
        spellings[name.strip().casefold()].append(name)
    for name, folder, rows in zip(names, folders, groups.values(), strict=True):
        alike = [n for n in spellings[name.strip().casefold()] if n != name]
        doubts = [
            f'"{other}" is a group of its own. If it is this one, spell them alike.'
            for other in alike
        ]
        yield name, folder, points.iloc[np.flatnonzero(known)[rows]], notes + doubts


def _label(key: object) -> str:
    if isinstance(key, float) and key.is_integer():
        return str(int(key))
    if isinstance(key, pd.Timestamp | np.datetime64):
        return str(pd.Timestamp(key)).removesuffix(" 00:00:00")
    return str(key)


def _working_crs(points: gpd.GeoDataFrame, requested: CRSLike | None) -> CRSLike | None:
    """One CRS for all of a group's maps, so that they overlay whichever values are missing."""
    xy, crs = columns.point_coordinates(points, "Samples"), crss.parse(points.crs)
    xy = xy[np.isfinite(xy).all(axis=1)]
    with recording(silent=True):
        return (
            crss.working(xy, crs, requested)
            if len(xy) and not crss.is_sphere(requested)
            else requested
        )


def _censored(builder: Builder, reading: Table, values: list[str]) -> pd.DataFrame:
    """Which cells were below detection: those that the two treatments read differently."""
    names = [value for value in values if builder.points.attrs["below_detection"].get(value)]
    if not names:
        return pd.DataFrame()
    with recording(silent=True):
        kept, lost = (
            read_points(builder.survey, **Table(reading, below_detection=how))
            for how in ("limit", "missing")
        )
    return kept[names].notna() & lost[names].isna()


def _only(
    points: gpd.GeoDataFrame,
    value: str,
    method: Method,
    censored: pd.DataFrame | None,
    notes: list[str],
    levelled: list[str],
) -> gpd.GeoDataFrame:
    """The columns that one map uses, with the reader's notes restated for its group."""
    asked = preparation_of(method)
    sources = [covariate.source for covariate in asked.covariates.values()]
    used = {value, asked.error_variance, points.active_geometry_name, *sources, *levelled}
    used.add(identifiers.column(points))
    used |= {flag_column(value, asked.censored), *long_tables.consulted(points, value)}
    own = points[[name for name in points.columns if name in used]]
    if censored is not None:
        said = [
            f"In the whole file: {text}" for text in own.attrs["column_warnings"].get(value, [])
        ]
        below = int(censored[value][own.index].sum()) if value in censored else 0
        own.attrs = own.attrs | {
            "column_warnings": {value: said + notes},
            "below_detection": {value: below},
        }
    return own


def _digests(builder: Builder, table: Table) -> list[str]:
    """The contents of the other inputs, with their sidecars; for a huge file, its size and date."""
    files = {
        path
        for path in builder.files
        if path != builder.survey or "secondary" in table.get("method", {})
    }
    for path in list(files):
        files |= {path.with_suffix(end) for end in (".dbf", ".prj", ".tfw")}
        files |= {Path(f"{path}{end}") for end in (".aux.xml", ".msk", "-wal")} | set(
            path.rglob("*")
        )
    digests = [str(table.get(key)) for key in _READING if "secondary" in table.get("method", {})]
    for path in sorted(filter(Path.is_file, files)):
        if (status := path.stat()).st_size > 2**28:
            digests.append(f"{status.st_size} {status.st_mtime_ns}")
        else:
            digests.append(hashlib.sha256(path.read_bytes()).hexdigest())
    return digests


def _fingerprint(settings: list[object], points: gpd.GeoDataFrame) -> str:
    digest = hashlib.sha256(json.dumps(settings, sort_keys=True, default=str).encode())
    table = pd.DataFrame(points.drop(columns=points.active_geometry_name))
    digest.update(pd.util.hash_pandas_object(table, index=False).to_numpy().tobytes())
    digest.update(columns.point_coordinates(points, "Samples").tobytes())
    if points.has_z.any():
        digest.update(points.get_coordinates(include_z=True).to_numpy().tobytes())
    digest.update(
        str(
            [points.attrs[key].get(c) for key in ("units", "below_detection") for c in table]
        ).encode()
    )
    return digest.hexdigest()
