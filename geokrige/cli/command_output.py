"""Checking where a command will write, and printing its result as text or as JSON."""

import json
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click

from geokrige.cli import terminal
from geokrige.errors import FileError, InputError
from geokrige.warning_records import WarningRecord, stored_warnings
from geokrige.wording import count, option

if TYPE_CHECKING:
    import geopandas as gpd
    import pandas as pd

    from geokrige.workflow.outcome import Outcome


def check_suffix(path: Path | None, option_name: str, suffixes: Sequence[str]) -> None:
    """Refuse an output of the wrong format. None is an output that was not asked for."""
    from geokrige.io.staging import require_suffix

    if path is not None:
        require_suffix(path, suffixes, option(option_name).spelled(terminal.current_interface()))


def check_outputs(outputs: Iterable[Path | None], inputs: list[Path], overwrite: bool) -> None:
    """Refuse what cannot be written, an input, or an earlier output without --overwrite."""
    from geokrige.io.staging import check_writable
    from geokrige.workflow.input_files import protect_inputs

    paths = [path for path in outputs if path is not None]
    for path in paths:
        check_writable(path, may_be_folder=path.suffix.lower() == ".zarr")
    protect_inputs(inputs, paths)
    for path in paths:
        if path.exists() and not overwrite:
            raise InputError(f'"{path}" already exists. Add --overwrite to replace it.')


def print_result(json_result: object, text: str, as_json: bool) -> None:
    """Print the text or the JSON. The QGIS plugin reads the JSON, and has the text for its log."""
    if terminal.is_in_qgis():
        for line in text.splitlines():
            click.echo(f"Summary: {line}", err=True)
    try:
        click.echo(json.dumps(json_result, indent=2) if as_json else text)
    except BrokenPipeError:  # click ends quietly on this one
        raise
    except OSError as error:
        with suppress(OSError):  # or Python would try again as it exits
            sys.stdout.close()
        raise FileError(
            f"The result cannot be written to standard output: {error.strerror}. Free some space, "
            "or send it elsewhere."
        ) from error


def print_files(
    files: list[Path],
    contents: str,
    as_json: bool,
    outcome: "Outcome | None" = None,
    **json_entries: object,
) -> None:
    """Print the result of a command that writes files. `contents` is such as "12 rows".

    The `outcome` that they come from is described too, if it was validated.
    """
    names = [str(file) for file in files]
    lines = {"Wrote": f"{', '.join(names)} ({contents})"}
    text = describe_outcome(outcome, lines) if outcome and outcome.validation else _lay_out(lines)
    print_result({"files": names} | json_entries, text, as_json)


def write_table(
    table: "gpd.GeoDataFrame",
    output: Path,
    warnings: list[WarningRecord],
    as_json: bool,
    outcome: "Outcome | None" = None,
    **json_entries: object,
) -> None:
    """Write a command's table, and print that as its result."""
    from geokrige.io.write import tables

    file = tables.write(table, output)
    json_entries |= {"rows": len(table)} | stored_warnings(warnings)
    print_files([file], count(len(table), "row"), as_json, outcome, **json_entries)


def describe_outcome(
    outcome: "Outcome", further_lines: dict[str, str] | None = None, *, has_verdict: bool = True
) -> str:
    """The samples, the model, its scores, any further lines and a verdict, under headings."""
    from geokrige.model.model import fit_of
    from geokrige.model.summary import facts

    lines = facts(fit_of(outcome.model), terminal.current_interface())
    if outcome.non_detect_count:
        lines["Samples"] += f"; {outcome.non_detect_count:,} of the rows below detection"
    if outcome.validation:
        lines["Cross-validation"] = list_scores(outcome.validation.scores)
        lines["Held out"] = f"{outcome.validation.held_out.capitalize()}."
    lines |= further_lines or {}
    if has_verdict:
        lines["Verdict"] = _verdict(outcome, terminal.warnings_so_far())
    return _lay_out(lines)


def list_scores(scores: "pd.Series") -> str:
    """Such as "bias 1.242, mae 136.6"."""
    from geokrige.model.summary import format_number

    return ", ".join(f"{name} {format_number(score)}" for name, score in scores.dropna().items())


def _verdict(outcome: "Outcome", warnings: list[WarningRecord]) -> str:
    """How far to trust the result: in short, then by its validation, and then by the warnings."""
    from geokrige.model.model import fit_of
    from geokrige.reporting import reliability

    fit = fit_of(outcome.model)
    doubts = reliability.list_doubts(outcome.validation, fit.samples)
    worrying = [record for record in warnings if record.seriousness != "note"]
    doubts += dict.fromkeys(filter(None, map(reliability.plain_finding, worrying)))
    if worrying:
        doubts.append(f"See the {'warning' if len(warnings) == 1 else 'warnings'} above.")

    if any(record.seriousness == "serious" for record in worrying):
        in_short = "Do not rely on this result as it is."
    elif doubts:
        in_short = "Use this result with care."
    else:
        in_short = "The checks found no reason to doubt this result."
    return " ".join([in_short, reliability.describe_validation(outcome.validation, fit), *doubts])


def _lay_out(lines: dict[str, str]) -> str:
    """Labelled lines. QGIS wraps them itself, and lists the outputs under their final names."""
    from geokrige.model.summary import align_labels

    if not terminal.is_in_qgis():
        return align_labels(lines)
    return "\n".join(f"{label}: {text}" for label, text in lines.items() if label != "Wrote")
