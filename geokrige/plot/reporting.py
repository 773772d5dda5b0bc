"""A one-page report of a map and the evidence for it."""

import base64
import math
import threading
from collections.abc import Callable
from functools import partial
from html import escape
from pathlib import Path

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from geokrige import memory, plot
from geokrige.errors import InputError, recording
from geokrige.geo import labelled
from geokrige.geo.sources import PathLike
from geokrige.io import pages, staging
from geokrige.model import summary
from geokrige.model.model import Model, fit_of
from geokrige.model.summary import number
from geokrige.model.validation import Validation
from geokrige.plot.axes import expect, png
from geokrige.predict.maps import metadata_of

_DRAWING = threading.Lock()  # Matplotlib is not thread-safe, and a batch reports from threads
_MEANINGS = {
    "bias": "Mean of predicted minus observed. It should be near 0.",
    "mae": "The usual size of an error.",
    "rmse": "Root mean squared error, which counts large errors more.",
    "r2": "The share of the variation that is predicted. 0 is no better than the mean.",
    "msdr": "Squared errors over their stated variances. Near 1, the uncertainty is honest.",
    "crps": "The error of the whole predicted distribution. Lower is better.",
    "coverage": "The share of samples within their interval.",
    "interval_score": "The interval's width, plus a penalty for misses. Lower is better.",
}


@memory.guarded
def report(
    model: Model,
    maps: xr.Dataset,
    path: PathLike,
    *,
    validation: Validation | None = None,
) -> Path:
    """Write one self-contained HTML page: the data, the fit, its validation and the maps.

    Parameters
    ----------
    model, maps
        A fitted model, and the result of its `predict_grid`.
    path
        The page's file, ending in .html.
    validation
        The validation to show; by default, leave-one-out.
    """
    expect(model, Model, "fit")
    expect(maps, xr.Dataset, "predict_grid")
    target = check_target(path)
    if (mapped := metadata_of(maps).get("value", fit_of(model).samples.name)) != fit_of(
        model
    ).samples.name:
        raise InputError(
            f'The maps are of "{mapped}", but the model is of "{fit_of(model).samples.name}".'
        )
    with recording(silent=True) as messages:
        try:
            validation = validation or model.cross_validate()
        except InputError as error:
            messages.append(f"The model could not be cross-validated. {error}")
    warnings = list(
        dict.fromkeys(model.warnings + metadata_of(maps).get("warnings", []) + messages)
    )
    parts = [_overview(model, validation, warnings), _maps(model, maps), _data(model), _fit(model)]
    if validation:
        parts.append(_validation(validation))
    return pages.write(target, f"Map of {fit_of(model).samples.name}", parts)


def check_target(path: PathLike) -> Path:
    """Refuse a report's name before any work is done."""
    target = staging.as_path(path)
    if target.suffix.lower() not in (".html", ".htm"):
        raise InputError(f'A report\'s name must end in .html, not "{target.name}".')
    return target


def _figures(drawings: dict[str, Callable[..., object]], size: tuple[float, float] = (5, 4)) -> str:
    """Embed each figure that the method can give."""
    images = []
    for description, draw in drawings.items():
        with _DRAWING:
            figure = Figure(size)
            try:
                draw(ax=figure.subplots())
            except InputError:
                continue
            data = base64.b64encode(png(figure)).decode()
        images.append(f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">')
    return f'<div class="figures">{"".join(images)}</div>'


def _overview(model: Model, validation: Validation | None, warnings: list[str]) -> str:
    samples = fit_of(model).samples
    text = (
        f"{samples.name} was mapped from {len(samples):,} samples by {type(model.method).__name__}."
    )
    if validation:
        scores, units = validation.scores, f" {samples.units}" if samples.units else ""
        error = number(scores["mae"]) + units
        text += f" At samples that were held out, predictions were off by {error} on average"
        if scores["r2"] > 0.05:
            text += f" and explained {scores['r2']:.0%} of the variation."
        else:
            text += ", and were no better than the overall mean."
        if validation.interval and math.isfinite(scores["coverage"]):
            text += (
                f" The {validation.interval:.0%} intervals held {scores['coverage']:.0%} of them."
            )
    listed = (
        f'<div class="caution">{summary.html_list(warnings)}</div>' if warnings else "<p>None.</p>"
    )
    return f"<p>{escape(text)}</p><h2>Warnings</h2>{listed}"


def _maps(model: Model, maps: xr.Dataset) -> str:
    grid, (row, column) = labelled.grid_of(maps), labelled.axes_of(maps)
    step = slice(None, None, math.ceil(max(grid.shape) / 1000))
    names = [str(name) for name in maps.data_vars if name != "variance"]
    shown = maps[names].isel({row: step, column: step}).compute()
    points = model.points if len(fit_of(model).samples) <= 5000 else None
    drawings = {
        name: partial(plot.layer, shown, name, points=points if name == "std_error" else None)
        for name in names
    }
    return f"<h2>Maps</h2>{_figures(dict(drawings), (5, 5))}"


def _data(model: Model) -> str:
    samples = fit_of(model).samples
    counts = (
        "Of {rows:,} rows, {dropped:,} were dropped and {merged:,} were merged with another at "
        "the same location, which leaves {used:,}."
    ).format(**samples.counts)
    described = pd.Series(samples.values).describe().drop("count").to_frame(samples.name).T
    post = _figures({"The samples": partial(plot.post_plot, model.points, samples.name)}, (5, 5))
    return f"<h2>Data</h2><p>{counts}</p>{summary.html_table(described)}{post}"


def _fit(model: Model) -> str:
    parts = ["<h2>Model</h2>", summary.html_facts(summary.facts(fit_of(model)))]
    if model.variogram is not None:
        parts += [
            "<p>The variogram shows how the difference between two samples grows with their "
            "distance. The nugget is what remains at no distance at all, and past the range a "
            "sample says little about a place. The numbers by the points count pairs.</p>",
            _figures({"The variogram and its fit": model.plot}, (6, 4)),
        ]
    if model.coefficients is not None:
        scale = f", on the {escape(model.transform)} scale" if model.transform else ""
        parts += [
            f"<h3>Coefficients of the trend{scale}</h3>",
            summary.html_table(model.coefficients),
        ]
    if model.candidates is not None and len(model.candidates) > 1:
        table = model.candidates.head(10).dropna(axis=1, how="all").reset_index(drop=True)
        parts += [
            "<h3>Alternatives that were compared, the chosen one first</h3>",
            summary.html_table(table),
        ]
    return "".join(parts)


def _validation(validation: Validation) -> str:
    scores = validation.scores.dropna()
    brier = "Mean squared error of an exceedance probability. Lower is better."
    table = scores.to_frame("score").assign(meaning=[_MEANINGS.get(k, brier) for k in scores.index])
    drawings = {
        "Observed against predicted": plot.observed_predicted,
        "Z-scores against normal quantiles": plot.qq,
        "Coverage of the intervals": plot.coverage,
        "Map of the residuals": plot.residual_map,
    }
    return (
        "<h2>Validation</h2><p>Each sample was predicted without using it.</p>"
        + summary.html_table(table)
        + _figures({name: partial(draw, validation) for name, draw in drawings.items()})
    )
