"""The plan of a job: the maps that it is to make."""

import os
from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd
import xarray as xr

from geokrige.geo.grid import Grid
from geokrige.model.method import Method
from geokrige.survey.geometry import GeometryOptions
from geokrige.survey.kinds import Value
from geokrige.warning_records import WarningRecord
from geokrige.workflow.batch.region_outputs import MosaicOutput
from geokrige.workflow.batch.regions import Region
from geokrige.workflow.batch.side_outputs import ENDINGS, SideOutput, path_beside
from geokrige.workflow.plain_values import Table, value_name

SUMMARY_FILE = "summary.csv"
INDEX_FILE = "index.html"


@dataclass(frozen=True, kw_only=True)
class PlannedMap:
    """A GeoTIFF to make, of one value in one group."""

    #: The column to map, or those of a composition's parts.
    value: Value
    group_name: str
    path: Path
    points: gpd.GeoDataFrame
    #: The keywords of `styled`.
    style: Table
    #: A digest of all that the map depends on.
    fingerprint: str
    #: Those of the files that stand beside it.
    side_endings: list[str]
    #: What is doubtful in the job's regions.
    warnings: list[WarningRecord]

    @property
    def value_name(self) -> str:
        return value_name(self.value)

    @property
    def report_path(self) -> Path:
        return self.path.with_suffix(".html")

    @property
    def side_paths(self) -> list[Path]:
        return [path_beside(self.path, ending) for ending in self.side_endings]


@dataclass(frozen=True, kw_only=True)
class Task(PlannedMap):
    """A map that has a model. It must pickle, to be fitted on a cluster."""

    method: Method
    #: The arguments of `predict_grid`.
    grid: Table
    geometry: GeometryOptions
    side_outputs: list[SideOutput]
    #: The region that it is cut to. Its `points` then include those in the margin.
    region: Region | None = None


@dataclass(frozen=True, kw_only=True)
class Mosaic(PlannedMap):
    """A map that is joined from regions' maps."""

    parts: list[Task]
    grid: Grid
    #: The third axis of a cube.
    levels: xr.Variable | None
    side_outputs: list[MosaicOutput]


@dataclass(frozen=True)
class Job:
    """The maps to make, and where."""

    output_folder: Path
    tasks: list[Task]
    mosaics: list[Mosaic]
    has_reports: bool
    #: The "title" and the "author", if they are given.
    heading: dict[str, str]
    #: Every file that it reads or writes, resolved.
    own_files: frozenset[Path]

    def leftovers(self, planned: PlannedMap) -> dict[str, Path]:
        """The files, by ending, that are named as a map's side outputs but are not asked for."""
        paths = {ending: path_beside(planned.path, ending) for ending in ENDINGS}
        return {
            ending: path
            for ending, path in paths.items()
            if os.path.isfile(path) and path.resolve() not in self.own_files
        }
