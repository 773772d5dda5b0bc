"""A model in words: as text, as HTML, and as metadata."""

import math
from html import escape
from typing import TYPE_CHECKING, Any

import pandas as pd

from geokrige._version import __version__
from geokrige.geo import crs as crss
from geokrige.stats.variogram.model import Variogram

if TYPE_CHECKING:
    from geokrige.model.model import Model

FORMAT_VERSION = 1


def metadata(model: "Model") -> dict[str, Any]:
    """How the model's outputs are made, as plain values."""
    predictor, samples = model._predictor, model._samples
    return {
        "format_version": FORMAT_VERSION,
        "geokrige_version": __version__,
        "value": samples.name,
        "units": samples.units,
        "method": {"name": type(model.method).__name__, **model.method._options()},
        "variogram": None if model.variogram is None else model.variogram.to_dict(),
        "transform": predictor.transform.describe()
        if model.transform and predictor.transform
        else None,
        "parameters": model.parameters,
        "working_crs": None if model.crs is None else model.crs.to_string(),
        "samples": samples.counts,
        "warnings": model.warnings,
    }


def number(value: float) -> str:
    """Four significant digits, without an exponent for everyday sizes."""
    return f"{float(f'{value:.4g}'):,.10g}"


def facts(model: "Model") -> dict[str, str]:
    """The model's main facts, by label."""
    samples = model._samples
    counts = "{used:,} used of {rows:,} ({dropped:,} dropped, {merged:,} merged)"
    out = {
        "Value": samples.name + (f" ({samples.units})" if samples.units else ""),
        "Method": type(model.method).__name__,
        "Samples": counts.format(**samples.counts),
        "Working CRS": crss.name(model.crs),
        "Transform": model.transform or "none",
    }
    for name, value in model.parameters.items():
        out[name.replace("_", " ").capitalize()] = _text(value)
    if (variogram := model.variogram) is not None:
        out |= {"Variogram": repr(variogram), "Nugget": number(variogram.nugget)}
        if 0 < variogram.sill < math.inf:
            out |= {
                "Partial sill": number(variogram.sill - variogram.nugget),
                "Sill": number(variogram.sill),
                "Range": f"{number(variogram.range)} {crss.units(model.crs)}",
                "Nugget-to-sill ratio": f"{variogram.nugget / variogram.sill:.0%}",
            }
    return out


def _text(value: Any) -> str:
    if isinstance(value, dict) and "structures" in value and "sills" not in value:
        return repr(Variogram.from_json(value))
    if isinstance(value, dict):
        return ", ".join(f"{key}: {_text(entry)}" for key, entry in value.items())
    if isinstance(value, list):
        return f"[{', '.join(map(_text, value))}]"
    return number(value) if isinstance(value, float) else str(value)


def text(model: "Model") -> str:
    lines = [f"{label + ':':<22}{value}" for label, value in facts(model).items()]
    if model.coefficients is not None and len(model.coefficients):
        lines += [
            "",
            "Coefficients:",
            model.coefficients.rename_axis(None).to_string(float_format=number),
        ]
    if model.warnings:
        lines += ["", "Warnings:", *(f"- {message}" for message in model.warnings)]
    return "\n".join(lines)


def html_facts(entries: dict[str, str]) -> str:
    cell = 'style="text-align:left"'
    rows = (
        f"<tr><th {cell}>{escape(k)}</th><td {cell}>{escape(v)}</td></tr>"
        for k, v in entries.items()
    )
    return f"<table>{''.join(rows)}</table>"


def html_table(frame: pd.DataFrame) -> str:
    return frame.rename_axis(None).to_html(float_format=number, border=0, na_rep="")


def html_list(messages: list[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(message)}</li>' for message in messages)}</ul>"


def html(model: "Model") -> str:
    parts = [html_facts(facts(model))]
    if model.coefficients is not None and len(model.coefficients):
        parts += ["<b>Coefficients</b>", html_table(model.coefficients)]
    if model.warnings:
        parts += ["<b>Warnings</b>", html_list(model.warnings)]
    return f"<div>{''.join(parts)}</div>"
