"""A model in words: as text, as HTML, and as metadata."""

import math
import textwrap
from collections.abc import Mapping
from html import escape

from geokrige.engine.tree import location_numbers
from geokrige.geo import crs as crss
from geokrige.model.fit import Fit
from geokrige.predict.maps import VERSIONS, Metadata
from geokrige.stats.variogram.space import Space
from geokrige.stats.variogram.variogram_model import Variogram, continuous_structures
from geokrige.survey.barrier_geometry import BarrierGeometry
from geokrige.survey.levels import Axis
from geokrige.survey.samples import Samples
from geokrige.warning_records import WarningRecord, stored_warnings
from geokrige.wording import CLIENT, PYTHON, Interface, count, option, rounded, worded

# In characters. Together they make a line of 100.
_LABEL_WIDTH = 22
_TEXT_WIDTH = 78

_WITHOUT_CRS = "A map will have no place in a GIS. To give it one, " + worded(
    python="read the points with gk.read_points(..., crs=...).",
    command="read the points with " + option("crs") + ".",
    qgis="set the points' CRS in their layer's properties.",
)


def metadata(fit: Fit, warnings: list[WarningRecord]) -> Metadata:
    """How a model's outputs are made, as plain values. The keys are part of every output."""
    samples = fit.samples
    variogram = fit.variogram
    transform = fit.predictor.transform
    entries = {
        "value": samples.name,
        "units": samples.units,
        "method": {"name": fit.method, **fit.options},
        "variogram": None if variogram is None else variogram.to_dict(),
        "transform": transform.describe() if transform and transform.name else None,
        "parameters": fit.parameters,
        "working_crs": None if samples.crs is None else samples.crs.to_string(),
        "samples": fit.counts,
    }
    if not samples.kind.is_plain:
        entries["kind"] = samples.kind.to_record()
    return VERSIONS | entries | stored_warnings(warnings) | samples.geometry.metadata()


def format_number(value: float) -> str:
    """Four significant digits, without an exponent for everyday sizes."""
    return rounded(value, 4)


def facts(fit: Fit, interface: Interface = PYTHON) -> dict[str, str]:
    """The model's main facts, by label, in the order in which they are shown.

    Advice is in the terms of the `interface`, and a client gets none.
    """
    samples = fit.samples
    units = f" ({samples.units})" if samples.units else ""
    by_label = {
        "Value": samples.quantity + units,
        "Method": fit.method,
        "Samples": _sample_counts(fit.counts),
    }
    by_label |= _geometry_facts(samples)
    has_advice = interface != CLIENT
    if has_advice and samples.crs is None:
        by_label["Working CRS"] += ". " + _WITHOUT_CRS.spelled(interface)
    if offsets := samples.group_offsets:
        by_label["Levelling"] = f'By "{offsets.column}": {offsets.comparison(samples.units)}.'
    by_label |= fit.predictor.explanation() or _parameter_facts(fit)
    if has_advice and samples.covariate_hint:
        by_label["Other columns"] = samples.covariate_hint
    return by_label


def _sample_counts(counts: Mapping[str, int]) -> str:
    unused = f"{counts['dropped']:,} dropped, {counts['merged']:,} merged"
    if outlier_count := counts.get("outliers"):
        unused += f", {count(outlier_count, 'outlier')} left out"
    return f"{counts['used']:,} used of {counts['rows']:,} ({unused})"


def _geometry_facts(samples: Samples) -> dict[str, str]:
    if samples.space is Space.SPHERE:
        by_label = {"Working CRS": "the sphere (chords in metres; maps in EPSG:4326)"}
    else:
        by_label = {"Working CRS": crss.name(samples.crs)}
    if isinstance(samples.geometry, BarrierGeometry):
        by_label["Barriers"] = samples.geometry.explanation()
    if axis := samples.geometry.axis:
        label = "Time" if axis.is_time else "Vertical axis"
        by_label[label] = _axis_text(axis, samples)
    return by_label


def _axis_text(axis: Axis, samples: Samples) -> str:
    """The levels that were sampled: "depth, 0.1 to 0.8 m, at 155 locations"."""
    levels = samples.coords[:, 2]
    span = f"{axis.text(levels.min())} to {axis.text(levels.max())}"
    if axis.zone:
        span += " UTC"
    elif axis.units and not axis.has_dates:
        span += f" {axis.units}"
    location_count = location_numbers(samples.xy).max() + 1
    return f"{axis.name}, {span}, at {count(location_count, 'location')}"


def _parameter_facts(fit: Fit) -> dict[str, str]:
    """The transform, the parameters and the variogram of a method that has no `explanation`."""
    predictor = fit.predictor
    transform_name = predictor.transform.name if predictor.transform else None
    by_label = {"Transform": transform_name or "none"}
    for name, value in predictor.parameters().items():
        by_label[name.replace("_", " ").capitalize()] = _parameter_text(value)
    if predictor.variogram is not None:
        by_label |= variogram_facts(fit)
    return by_label


def variogram_facts(fit: Fit) -> dict[str, str]:
    """The values of a model's variogram with their units, as the option `fixed` takes them."""
    variogram = fit.predictor.variogram
    assert variogram is not None
    structures = continuous_structures(variogram)
    unit = _semivariance_unit(fit)
    by_label = {
        "Variogram": repr(variogram),
        "Family": "+".join(structure.family for structure in structures) or "nugget",
        "Nugget": _copyable(variogram.nugget) + unit,
    }
    axis = fit.samples.geometry.axis
    has_sill = 0 < variogram.sill < math.inf
    if has_sill and not axis:  # with depth or time, the sill varies by axis
        by_label["Partial sill"] = _copyable(variogram.partial_sill) + unit
        by_label["Sill"] = _copyable(variogram.sill) + unit
        by_label["Nugget-to-sill ratio"] = f"{variogram.nugget / variogram.sill:.0%}"
    if has_sill:
        by_label["Range"] = f"{_copyable(variogram.range)} {crss.distance_units(fit.samples.crs)}"
        if len(structures) > 1:
            by_label["Range"] += f" (the longest of {len(structures)} structures)"
    if has_sill and axis:
        label = "Range in time" if axis.is_time else "Vertical range"
        by_label[label] = f"{_copyable(variogram.z_range)} {axis.units or ''}".rstrip()
    for name in "smoothness", "slope", "exponent":
        if hasattr(variogram, name):
            by_label[name.capitalize()] = _copyable(getattr(variogram, name))
    by_label["Anisotropy"] = "none (ratio 1)"
    if variogram.ratio < 1:
        azimuth = _copyable(variogram.azimuth)
        by_label["Anisotropy"] = f"azimuth {azimuth}°, ratio {_copyable(variogram.ratio)}"
    return by_label


def _semivariance_unit(fit: Fit) -> str:
    """What follows a nugget or a sill: the transformed scale, or else the square of any unit."""
    transform = fit.predictor.transform
    if transform and transform.name:
        return f" ({transform.name.replace('_', ' ')} scale)"
    return f" ({fit.samples.units})²" if fit.samples.units else ""


def _copyable(value: float) -> str:
    """`format_number` without commas, so that the number can be entered as it is."""
    return format_number(value).replace(",", "")


def _parameter_text(value: object) -> str:
    """One of `Predictor.parameters`, which are plain values."""
    if isinstance(value, dict):
        is_variogram = "structures" in value and "sills" not in value  # not a coregionalization
        if is_variogram:
            return repr(Variogram.from_json(value))
        return ", ".join(f"{key}: {_parameter_text(entry)}" for key, entry in value.items())
    if isinstance(value, list):
        return f"[{', '.join(map(_parameter_text, value))}]"
    return format_number(value) if isinstance(value, float) else str(value)


def align_labels(entries: Mapping[str, str]) -> str:
    """Labelled lines. Sentences are wrapped; names, numbers and formulas stay whole."""
    line_break = "\n" + " " * _LABEL_WIDTH
    lines = []
    for label, text in entries.items():
        is_sentence = text.endswith(".")
        parts = textwrap.wrap(text, _TEXT_WIDTH, break_on_hyphens=False) if is_sentence else [text]
        lines.append(f"{label}:".ljust(_LABEL_WIDTH) + line_break.join(parts))
    return "\n".join(lines)


def as_text(fit: Fit, warnings: list[WarningRecord]) -> str:
    """The facts, the trend's coefficients and the warnings, for a terminal."""
    coefficients = fit.predictor.coefficients()
    lines = [align_labels(facts(fit))]
    if coefficients is not None and len(coefficients):
        table = coefficients.rename_axis(None).to_string(float_format=format_number)
        lines += ["", "Coefficients:", table]
    if warnings:
        lines += ["", "Warnings:"]
        lines += [f"- {warning}" for warning in warnings]
    return "\n".join(lines)


def as_html(fit: Fit, warnings: list[WarningRecord]) -> str:
    """The same as `as_text`, for a notebook."""
    coefficients = fit.predictor.coefficients()
    style = 'style="text-align:left"'
    parts = ["<table>"]
    for label, fact in facts(fit).items():
        parts.append(f"<tr><th {style}>{escape(label)}</th><td {style}>{escape(fact)}</td></tr>")
    parts.append("</table>")
    if coefficients is not None and len(coefficients):
        table = coefficients.rename_axis(None).to_html(
            float_format=format_number, border=0, na_rep=""
        )
        parts += ["<b>Coefficients</b>", table]
    if warnings:
        parts.append("<b>Warnings</b><ul>")
        parts += [f"<li>{escape(warning)}</li>" for warning in warnings]
        parts.append("</ul>")
    return f"<div>{''.join(parts)}</div>"
