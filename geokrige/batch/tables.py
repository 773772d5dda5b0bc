"""A batch's summary, as a spreadsheet and as an index page."""

from html import escape
from urllib.parse import quote

import pandas as pd

from geokrige.batch.job import INDEX, SUMMARY, Job, Task
from geokrige.errors import count
from geokrige.io import pages, staging
from geokrige.io.write.tables import csv
from geokrige.model.summary import html_list, number
from geokrige.settings import Table
from geokrige.stats.variogram.model import Variogram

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
]


def row(job: Job, task: Task, made: Table | None, failure: str | None = None) -> Table:
    """A map's row, from its stored metadata."""
    out: Table = {
        "value": task.value,
        "group": task.group,
        "reason": failure or "",
        "file": "",
        "warnings": [],
    }
    if not made:
        if failure and task.path.exists():
            out["warnings"] = [f"{task.path.name} is from before, and was left as it was."]
        return out | {"status": "failed" if failure else "pending", "rows": len(task.points)}
    out |= {
        "status": "ok",
        "file": task.path.relative_to(job.output).as_posix(),
        "warnings": made["warnings"],
    }
    out |= (
        made["samples"]
        | (made["cross_validation"] or {})
        | {"transform": (made["transform"] or {}).get("name")}
    )
    if made["variogram"]:
        variogram = Variogram.from_json(made["variogram"])
        out |= {
            "variogram": repr(variogram),
            "nugget": variogram.nugget,
            "sill": variogram.sill,
            "range": variogram.range,
        }
    return out


def write(job: Job, rows: list[Table]) -> pd.DataFrame:
    """Write the summary and the index, and return the summary."""
    table = pd.DataFrame(rows, columns=_COLUMNS).astype(
        dict.fromkeys(_COUNTS, "Int64") | dict.fromkeys(_SCORES, float)
    )
    table["warnings"] = table["warnings"].map(" | ".join)
    staging.write_bytes(job.output / SUMMARY, csv(table, float_format="%.6g"))
    done = int((table["status"] == "ok").sum())
    heads = ["Value", "Group", "Status", "Files", "Samples", "RMSE", "R²", "Coverage", "Notes"]
    parts = [
        f"<p>{done:,} of {count(len(rows), 'map')} made. The scores are from leave-one-out "
        f'cross-validation; <a href="{SUMMARY}">{SUMMARY}</a> has them all.</p>',
        f"<table><tr>{''.join(f'<th>{head}</th>' for head in heads)}</tr>",
        *(_html_row(job, entry) for entry in rows),
        "</table>",
    ]
    pages.write(job.output / INDEX, "Maps", parts)
    return table


def _html_row(job: Job, row: Table) -> str:
    page = row["file"].removesuffix(".tif") + ".html"
    files = {"GeoTIFF": row["file"], "report": page}
    links = [
        f'<a href="{quote(f)}">{k}</a>'
        for k, f in files.items()
        if row["file"] and (job.output / f).exists()
    ]
    figures = [
        "" if row.get(key) is None else number(row[key])
        for key in ("used", "rmse", "r2", "coverage")
    ]
    notes = escape(row["reason"])
    if row["warnings"]:
        label = count(len(row["warnings"]), "warning")
        notes += f"<details><summary>{label}</summary>{html_list(row['warnings'])}</details>"
    cells = [
        *(escape(row[key]) for key in ("value", "group", "status")),
        ", ".join(links),
        *figures,
        notes,
    ]
    return f"<tr>{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>"
