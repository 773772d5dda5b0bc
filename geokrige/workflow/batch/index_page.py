"""A batch's index page: its mosaics, and then its maps from the worst down."""

import math
from collections import Counter

from geokrige.io import pages
from geokrige.private_paths import without_folders
from geokrige.reporting.plain_language import percent, significant
from geokrige.wording import JOB, count
from geokrige.workflow.batch.tasks import INDEX_FILE, SUMMARY_FILE, Job
from geokrige.workflow.plain_values import Table

_STATUS_RANKS = {"failed": 0, "ok": 1, "pending": 2}


def write_index(job: Job, rows: list[Table], mosaic_rows: list[Table]) -> None:
    """Write the page from the rows of `summary_tables`."""
    statuses = Counter(row["status"] for row in rows)
    doubted_count = sum(_seriousness_counts(row)["serious"] > 0 for row in rows)
    sentences = [f"{statuses['ok']:,} of {count(len(rows), 'map')} made."]
    if statuses["failed"]:
        sentences.append(f"{statuses['failed']:,} failed.")
    if doubted_count:
        sentences.append(f"There are serious doubts about {count(doubted_count, 'map')}.")
    pages.write(
        job.output_folder / INDEX_FILE,
        "index.html",
        title=job.heading.get("title", "Maps"),
        author=job.heading.get("author"),
        made=" ".join(sentences),
        summary=SUMMARY_FILE,
        has_skill=any("skill" in row for row in rows),
        mosaics=[_entry(row) for row in mosaic_rows],
        maps=[_entry(row) for row in sorted(rows, key=_rank)],
    )


def _seriousness_counts(row: Table) -> Counter[str]:
    return Counter(record.seriousness for record in row["warnings"])


def _rank(row: Table) -> tuple[float, ...]:
    """Failures first, then by serious doubts, by other doubts and by the share explained."""
    counts = _seriousness_counts(row)
    explained = row.get("r2", row.get("skill"))
    if explained is None:
        explained = math.inf
    if counts["serious"]:  # a map that explains nothing is then the worst, whatever else is said
        return _STATUS_RANKS[row["status"]], 0, explained
    return _STATUS_RANKS[row["status"]], 1, -counts["doubt"], explained


def _entry(row: Table) -> Table:
    """A row, in the words and figures that the page gives it."""
    texts: dict[str, list[str]] = {"serious": [], "doubt": [], "note": []}
    for record in row["warnings"]:
        texts[record.seriousness].append(without_folders(record.spelled(JOB)))
    return row | texts | {"reason": without_folders(row["reason"]), "figures": _figures(row)}


def _figures(row: Table) -> dict[str, str]:
    """The figures that a map has, by their labels."""
    figures: dict[str, str] = {}
    if row["status"] != "ok":
        return figures
    if "regions" in row:
        figures["Regions"] = f"{row['mapped_regions']:,} of {row['regions']:,}"
    figures["Samples"] = f"{row['used']:,}"
    if row["inside"] is not None:
        figures["Samples"] = f"{row['inside']:,}"
        figures["In the margin"] = f"{row['used'] - row['inside']:,}"
    if row.get("rmse") is not None:
        figures["RMSE"] = _with_unit(row["rmse"], row["units"])
    elif row.get("mae") is not None:
        figures["Mean error"] = _with_unit(row["mae"], row["units"])
    if row.get("accuracy") is not None:
        figures["Right class"] = percent(row["accuracy"])
    for score, label in ("r2", "R²"), ("skill", "Skill"):
        if row.get(score) is not None:
            figures[label] = f"{round(row[score], 2) + 0:.2f}"  # adding zero takes the sign off -0
    if row.get("coverage") is not None:
        figures["Coverage"] = percent(row["coverage"])
    return figures


def _with_unit(number: float, unit: str) -> str:
    return significant(number) + (unit if unit in ("", "°") else f" {unit}")
