"""Running a job: each map on its own, so that one that fails costs no other.

A map's fingerprint and scores are in its own GeoTIFF, and a batch keeps no other state. So the two
cannot fall out of step, and a batch that was killed resumes from the files that it had finished.
A map is replaced together with all that stands beside it. If a kill interrupts even that, some file
is missing, and the map is made again. Mosaics come last, and are made from the regions' files.
"""

from __future__ import annotations

import json
import os
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple
from warnings import catch_warnings

import pandas as pd
import rasterio
import xarray as xr

from geokrige import memory
from geokrige import progress as bars
from geokrige.engine import threads
from geokrige.errors import GeokrigeError, InputError, message_of
from geokrige.geo.sources import PathLike
from geokrige.io import pages, staging
from geokrige.io.styles import styled
from geokrige.io.write import geotiff, writer
from geokrige.io.write.lazy_windows import active_client
from geokrige.model.map_request import check_map
from geokrige.model.method import SampleCheck, preparation_of
from geokrige.predict.maps import METADATA, metadata_of
from geokrige.survey.cleaning import prepare
from geokrige.survey.samples import Samples
from geokrige.warning_records import WarningRecord, recording, stored_warnings, warnings_from
from geokrige.wording import JOB
from geokrige.workflow.batch import (
    fingerprints,
    groups,
    mosaics,
    side_outputs,
    summary_tables,
)
from geokrige.workflow.batch.doubts import JudgedStream
from geokrige.workflow.batch.job import load_job
from geokrige.workflow.batch.mosaics import RegionMap
from geokrige.workflow.batch.region_layer import working_xy
from geokrige.workflow.batch.region_outputs import MappedMosaic
from geokrige.workflow.batch.side_outputs import MappedModel, path_beside
from geokrige.workflow.batch.tasks import Job, Mosaic, PlannedMap, Task
from geokrige.workflow.outcome import Outcome, fit_survey
from geokrige.workflow.plain_values import Table
from geokrige.workflow.scheduler import on_scheduler

if TYPE_CHECKING:
    from distributed import Client

# More maps at once keep a large cluster busy, but this process holds and writes every one.
_MOST_CONCURRENT_MAPS = 16
# The summary is written whole, so doing it after each of many quick maps would take quadratic time.
_SUMMARY_INTERVAL_SECONDS = 5


@memory.explain_exhaustion
def run_batch(
    job: PathLike,
    *,
    scheduler: str | None = None,
    report: bool = False,
    progress: bool | str = "auto",
) -> pd.DataFrame:
    """Make every map of a job file, with `summary.csv` and `index.html` beside them.

    A map that fails is recorded with its reason, and the rest go on. A map whose inputs and
    settings have not changed is not made again.

    Parameters
    ----------
    job
        The TOML file. It names the survey (`points`), the columns to map (`values`) and the
        `output` folder, and may have tables such as ``[method]`` and ``[grid]``. Its paths are
        relative to it.
    scheduler
        The address of a Dask scheduler. By default an active `distributed.Client` is used, or else
        this computer's threads.
    report
        Whether to write a report beside each map, even if the job does not ask for it.
    progress
        Whether to show a progress bar. "auto" shows one on long work.

    Returns
    -------
    pandas.DataFrame
        The summary, with a row for each map: its `value`, its `status` ("ok" or "failed"), the
        `reason` for a failure, its `file`, its scores and its `warnings`. `reused` tells which were
        up to date. Each region has a row, and a mosaic has one only if it cannot be written.

    Examples
    --------
    >>> import pathlib, shutil, tempfile
    >>> import geokrige as gk
    >>> settings = '''
    ... points = "meuse.csv"
    ... crs = "EPSG:28992"
    ... values = ["zinc", "lead"]
    ... output = "maps"
    ... method = { name = "kriging", variogram = "spherical", transform = "log" }
    ... grid = { resolution = 200 }
    ... '''
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = shutil.copy(gk.datasets.meuse_path("points"), folder)
    ...     job = pathlib.Path(folder, "job.toml")
    ...     _ = job.write_text(settings)
    ...     summary = gk.run_batch(job, progress=False)
    >>> summary[["value", "status"]]
      value status
    0  zinc     ok
    1  lead     ok
    """
    bars.check(progress)
    return run_job(load_job(job, report), scheduler, progress).summary


class JobResult(NamedTuple):
    """How a job went."""

    #: What `run_batch` returns.
    summary: pd.DataFrame
    #: A row for each mosaic, with the same keys as the summary's.
    mosaic_rows: list[Table]


def run_job(job: Job, scheduler: str | None, progress: bool | str) -> JobResult:
    """Make those of a loaded job's maps that are not up to date, and then its mosaics."""
    for folder in {planned.path.parent for planned in [*job.tasks, *job.mosaics]}:
        staging.remove_abandoned_folders(folder)
    rows = [_initial_row(job, task) for task in job.tasks]
    pending = [index for index, row in enumerate(rows) if not row["reused"]]
    mosaic_rows = [summary_tables.pending_row(mosaic) for mosaic in job.mosaics]
    summary_tables.write_summary(job, rows, mosaic_rows)

    with on_scheduler(scheduler), bars.bar(progress, len(pending), "Maps", "map") as bar:
        client = active_client()
        last_summary_time = time.monotonic()
        new_rows = threads.stream(
            lambda index: _attempt_map(job, job.tasks[index], client),
            pending,
            _concurrent_maps(client),
        )
        # Libraries hide warnings for a moment by changing the whole process's filters. If two maps
        # overlap in that, the last to leave restores the other's "ignore". So they are put back.
        with catch_warnings(), closing(new_rows):
            for index, row in zip(pending, new_rows, strict=True):
                rows[index] = row
                bar.update()
                if time.monotonic() > last_summary_time + _SUMMARY_INTERVAL_SECONDS:
                    summary_tables.write_summary(job, rows, mosaic_rows)
                    last_summary_time = time.monotonic()

    if job.mosaics:
        summary_tables.write_summary(job, rows, mosaic_rows)
        row_by_path = {task.path: row for task, row in zip(job.tasks, rows, strict=True)}
        new_rows = threads.stream(partial(_attempt_mosaic, job, row_by_path), job.mosaics)
        with (
            catch_warnings(),
            closing(new_rows),
            bars.bar(progress, len(job.mosaics), "Mosaics", "mosaic") as bar,
        ):
            for index, row in enumerate(new_rows):
                mosaic_rows[index] = row
                bar.update()
    summary = summary_tables.write_summary(job, rows, mosaic_rows, is_final=True)
    return JobResult(summary, mosaic_rows)


def _concurrent_maps(client: Client | None) -> int | None:
    """How many maps to make at once. None leaves it to this computer's number of threads."""
    if not client:
        return None
    return min(sum(client.nthreads().values()), _MOST_CONCURRENT_MAPS)


def _read_metadata(path: Path) -> Table | None:
    """geokrige's metadata in a raster, which may be empty. None if there is no readable raster."""
    try:
        with rasterio.open(path) as dataset:
            return json.loads(dataset.tags().get(METADATA, "{}"))
    except (OSError, ValueError):
        return None


def _row_from_map(job: Job, planned: PlannedMap) -> Table:
    """The row of the map on disk if it has the plan's fingerprint, and otherwise a pending row."""
    metadata = _read_metadata(planned.path)
    if metadata and metadata.get("fingerprint") == planned.fingerprint:
        return summary_tables.finished_row(job, planned, metadata)
    return summary_tables.pending_row(planned)


def _initial_row(job: Job, planned: PlannedMap) -> Table:
    """A map's row before any work. It is finished if it is up to date and lacks no file."""
    files = [planned.path, planned.path.with_suffix(".qml")]
    if job.has_reports and isinstance(planned, Task):
        files.append(planned.report_path)
    if not all(map(os.path.exists, files + planned.side_paths)):
        return summary_tables.pending_row(planned)
    row = _row_from_map(job, planned)
    return row | {"reused": row["status"] == "ok"}


def _attempt(job: Job, planned: PlannedMap, make: Callable[[], None]) -> Table:
    """Make one map, and return its row whether or not that succeeds."""
    try:
        _refuse_foreign_raster(planned.path)
        with recording(silent=True):  # the warnings reach the summary through the map's metadata
            make()
        return _row_from_map(job, planned)
    except GeokrigeError as error:
        return summary_tables.failed_row(planned, message_of(error).spelled(JOB))
    except Exception as error:  # a bug or a lost worker must not end the batch
        return summary_tables.failed_row(planned, f"Unexpected {type(error).__name__}: {error}")


def _attempt_map(job: Job, task: Task, client: Client | None) -> Table:
    return _attempt(job, task, lambda: _write_outputs(job, task, _check_and_fit(job, task, client)))


def _attempt_mosaic(job: Job, row_by_path: dict[Path, Table], mosaic: Mosaic) -> Table:
    """Join the regions' maps that are up to date. An old map of a region that failed is not."""
    tasks = [task for task in mosaic.parts if row_by_path[task.path]["status"] == "ok"]
    mapped_names = [task.group_name for task in tasks]
    mosaic = replace(mosaic, fingerprint=fingerprints.extend(mosaic.fingerprint, mapped_names))
    if not tasks:
        row = summary_tables.failed_row(mosaic, "None of its regions could be mapped.")
    else:
        is_unchanged = all(row_by_path[task.path]["reused"] for task in tasks)
        row = _initial_row(job, mosaic) if is_unchanged else summary_tables.pending_row(mosaic)
        if not row["reused"]:
            row = _attempt(job, mosaic, partial(_write_mosaic, job, mosaic, tasks))
    return row | {"mapped_regions": len(tasks)}


def _refuse_foreign_raster(path: Path) -> None:
    """A batch replaces its own maps and files that are damaged, but no other raster."""
    metadata = _read_metadata(path)
    if metadata is not None and "fingerprint" not in metadata:
        raise InputError(
            f'"{path.name}" is a raster that no batch made, so it is not replaced. Move it, or '
            "choose another output."
        )


def _check_and_fit(job: Job, task: Task, client: Client | None) -> Outcome:
    """Fit a map's model, once its files and its grid are seen to be possible."""
    if task.region:
        has_value = groups.has_value(task.points, task.value, task.method)
        task.region.require_samples(working_xy(task.points[has_value], task.region.crs))
    reports = [task.report_path] if job.has_reports else []
    for path in task.path, *task.side_paths, *reports:
        staging.check_writable(path)
    check = partial(_check_grid, task)
    if client is None:
        return _fit(task, check)
    # A worker may not see the mask, or the output's disk.
    check(prepare(task.points, task.value, task.geometry, preparation_of(task.method)))
    return client.submit(_fit, task, pure=False).result()


def _check_grid(task: Task, samples: Samples) -> None:
    if task.region:  # cleaning may have dropped or merged some
        task.region.require_samples(samples.xy)
    size = check_map(task.method, task.grid, samples)
    writer.check_capacity(task.path, size.grid, size.band_count)


def _fit(task: Task, check: SampleCheck | None = None) -> Outcome:
    return fit_survey(task.method, task.points, task.value, task.geometry, check=check)


@memory.explain_exhaustion
def _write_outputs(job: Job, task: Task, outcome: Outcome) -> None:
    """Write the side outputs, the map and the report: all of them, or none."""
    maps = outcome.model.predict_grid(**task.grid)
    entries: Table = {"fingerprint": task.fingerprint, "side_outputs": task.side_endings}
    if task.region:
        outcome = mosaics.within_region(outcome, task.region)
        entries |= mosaics.region_entries(outcome, task.region, maps)
    with staging.together(task.path, _outdated_files(job, task)):
        with recording(silent=True) as warnings:
            maps = styled(outcome.annotate_maps(maps, **entries), **task.style)
            mapped = MappedModel(outcome.model, maps, task.grid)
            for output in task.side_outputs:
                output.write(output.options, mapped, path_beside(task.path, output.ending))
        maps = _with_entries(maps, warnings)
        geotiff.write(JudgedStream(maps, outcome), task.path, separate=False, show_progress=False)
        if job.has_reports:
            title = _report_title(job, task)
            author = job.heading.get("author")
            options = side_outputs.report_options(task.side_outputs)
            outcome.write_report(maps, [task.path], task.report_path, title, author, **options)


@memory.explain_exhaustion
def _write_mosaic(job: Job, mosaic: Mosaic, tasks: list[Task]) -> None:
    """Write the mosaic of some regions' maps, and its side outputs: all of them, or none."""
    parts = [
        RegionMap(task.region, task.path, _read_metadata(task.path) or {})
        for task in tasks
        if task.region
    ]
    map_paths = {part.region.number: part.path for part in parts}
    for path in mosaic.path, *mosaic.side_paths:
        staging.check_writable(path)
    with staging.together(mosaic.path, _outdated_files(job, mosaic)):
        with recording(silent=True) as warnings:
            maps = styled(mosaics.join_maps(mosaic, parts), **mosaic.style)
            for output, path in zip(mosaic.side_outputs, mosaic.side_paths, strict=True):
                output.write(MappedMosaic(maps, mosaic.points, map_paths), path)
        entries = {"fingerprint": mosaic.fingerprint, "side_outputs": mosaic.side_endings}
        maps = _with_entries(maps, warnings + mosaic.warnings, **entries)
        writer.write(maps, mosaic.path, progress=False)


def _with_entries(maps: xr.Dataset, warnings: list[WarningRecord], **entries: object) -> xr.Dataset:
    """The maps, with further warnings and entries in their metadata."""
    metadata = metadata_of(maps)
    metadata |= stored_warnings(list(dict.fromkeys(warnings_from(metadata) + warnings)))
    return maps.assign_attrs({METADATA: json.dumps(metadata | entries)})


def _outdated_files(job: Job, planned: PlannedMap) -> list[Path]:
    """The old map's report, and those side outputs that it lists and the job no longer asks for."""
    old_endings = (_read_metadata(planned.path) or {}).get("side_outputs", [])
    files = [path for ending, path in job.leftovers(planned).items() if ending in old_endings]
    rasters = [path for path in files if path.suffix == ".tif"]
    files += [sidecar for raster in rasters for sidecar in geotiff.sidecars(raster)]
    if pages.is_generated(planned.report_path):
        files.append(planned.report_path)
    return files


def _report_title(job: Job, task: Task) -> str:
    subject = ", ".join(filter(None, [task.value_name, task.group_name]))
    if "title" in job.heading:
        return f"{job.heading['title']}: {subject}"
    return f"Map of {subject}"
