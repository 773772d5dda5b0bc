"""A batch's summary: a row for each map, and the spreadsheet of them.

A row is a table of the spreadsheet's columns, and of what else the index page shows. Its "warnings"
are records, from the worst down.
"""

import os
from functools import partial

import pandas as pd

from geokrige.errors import FileError, message_of
from geokrige.geo import crs as crss
from geokrige.io import staging
from geokrige.io.write.tables import csv_bytes
from geokrige.private_paths import without_folders
from geokrige.stats.variogram.variogram_model import Variogram
from geokrige.survey.kinds import Kind, kind_from_record
from geokrige.warning_records import WarningRecord, warn
from geokrige.wording import JOB
from geokrige.workflow.batch import doubts, index_page, thumbnails
from geokrige.workflow.batch.tasks import SUMMARY_FILE, Job, Mosaic, PlannedMap, Task
from geokrige.workflow.plain_values import Table

_COUNTS = ["rows", "used", "dropped", "merged", "below_detection"]
_SCORES = ["bias", "mae", "rmse", "r2", "msdr", "crps", "coverage", "interval_score"]
_COLUMNS = [
    "value",
    "group",
    "status",
    "reason",
    "file",
    *_COUNTS,
    "transform",
    "variogram",
    "nugget",
    "sill",
    "range",
    *_SCORES,
    "warnings",
    "seriousness",
    "units",
    "range_units",
]
#: Only a job with regions has these: the region's name, and how many of the used samples it holds.
_REGION_COLUMNS = ["region", "inside"]
_LINK_BY_OUTPUT = {"map": "interactive map", "zonal": "districts"}


def pending_row(planned: PlannedMap) -> Table:
    """The row of a map that is still to be made. The other kinds of row add to it."""
    row: Table = {
        "value": planned.value_name,
        "group": planned.group_name,
        "status": "pending",
        "reason": "",
        "file": "",
        "rows": len(planned.points),
        "warnings": [],
        "units": "",
        "range_units": "",
        "region": "",
        "reused": False,
        "label": planned.style.get("label") or planned.value_name,
        "links": {},
        "scores": {},
        "picture": None,
    }
    if isinstance(planned, Mosaic):
        row |= {"regions": len(planned.parts), "mapped_regions": 0}
    if isinstance(planned, Task) and planned.region:
        row["region"] = planned.region.name
    return row


def failed_row(planned: PlannedMap, reason: str) -> Table:
    row = pending_row(planned) | {"status": "failed", "reason": reason}
    if os.path.exists(planned.path):
        finding = f"{planned.path.name} is from before, and was left as it was."
        row["warnings"] = [WarningRecord("earlier-map-kept", finding)]
    return row


def finished_row(job: Job, planned: PlannedMap, metadata: Table) -> Table:
    """The row of a map that is up to date, from the metadata in its GeoTIFF."""
    warnings = doubts.stored_in(metadata) + planned.warnings
    if isinstance(planned, Task) and "doubts" not in metadata:
        warnings = doubts.of_earlier_map(planned, metadata) + warnings
    warnings += [
        WarningRecord(
            "leftover-file",
            f"{path.name} was not made with this map, and may be out of date.",
            "Move or delete it.",
        )
        for path in job.leftovers(planned).values()
    ]
    file = planned.path.relative_to(job.output_folder).as_posix()
    row = pending_row(planned) | {
        "status": "ok",
        "file": file,
        "warnings": doubts.worst_first(warnings),
        "units": metadata["units"] or "",
        "inside": metadata.get("region", {}).get("samples"),
        "links": _links(planned, file.removesuffix(".tif")),
        "picture": thumbnails.thumbnail_of(planned.path),
    }
    row |= metadata["samples"]
    row["kind"] = kind_from_record(metadata.get("kind")).name
    scores = metadata["cross_validation"] or {}
    row |= scores | {"scores": scores}
    transform = metadata["transform"] or {}
    row["transform"] = transform.get("name")
    if metadata["variogram"]:
        variogram = Variogram.from_json(metadata["variogram"])
        working_crs = metadata["working_crs"]
        crs = crss.WGS84 if working_crs == "sphere" else crss.parse(working_crs)
        row |= {
            "variogram": repr(variogram),
            "nugget": variogram.nugget,
            "sill": variogram.sill,
            "range": variogram.range,
            "range_units": crss.distance_units(crs),
        }
    return row


def _links(planned: PlannedMap, stem: str) -> dict[str, str]:
    """The files that the index page links to, by their labels."""
    links = {"GeoTIFF": f"{stem}.tif"}
    # A report is not in the fingerprint, and one that exists is always its map's.
    if planned.report_path.exists():
        links["report"] = f"{stem}.html"
    for ending in planned.side_endings:
        kind = ending.split(".")[1]
        if kind in _LINK_BY_OUTPUT:
            links.setdefault(_LINK_BY_OUTPUT[kind], stem + ending)
    return links


def write_summary(
    job: Job, rows: list[Table], mosaic_rows: list[Table], *, is_final: bool = False
) -> pd.DataFrame:
    """Write the spreadsheet and the index page, and return the spreadsheet's table.

    The files go out with the maps, so only the table that is returned has folders in its reasons.
    It also has the column "reused".

    A mosaic has no model, so it has no row. But a failure must show, and it gets one, at the end,
    unless the rows of its regions say why. If some map is not of plain numbers, the last columns
    are each map's kind and the scores that those kinds have.
    """
    failures = [row for row in mosaic_rows if row["status"] == "failed" and row["mapped_regions"]]
    columns = _COLUMNS + _REGION_COLUMNS if job.mosaics else _COLUMNS
    scores = _SCORES
    if any(row.get("kind", Kind.name) != Kind.name for row in rows):
        scores = list(dict.fromkeys([*_SCORES, *(name for row in rows for name in row["scores"])]))
        columns = [*columns, "kind", *scores[len(_SCORES) :]]
    table = pd.DataFrame(rows + failures, columns=[*columns, "reused"])
    counts = [name for name in [*_COUNTS, "inside"] if name in table]
    table = table.astype(dict.fromkeys(counts, "Int64") | dict.fromkeys(scores, float))
    table["seriousness"] = [records[0].seriousness if records else "" for records in table.warnings]
    table["warnings"] = [
        " | ".join(without_folders(record.spelled(JOB)) for record in records)
        for records in table["warnings"]
    ]
    public_table = table[columns].assign(reason=table["reason"].map(without_folders))
    spreadsheet = csv_bytes(public_table, float_format="%.6g")
    for write in (
        partial(staging.write_bytes, job.output_folder / SUMMARY_FILE, spreadsheet),
        partial(index_page.write_index, job, rows, mosaic_rows),
    ):
        try:
            with staging.together(is_worth_keeping=is_final):
                write()
        except FileError as error:  # it may be open in a spreadsheet, which must not stop the maps
            if is_final:
                warn("summary-not-written", message_of(error))
    return table
