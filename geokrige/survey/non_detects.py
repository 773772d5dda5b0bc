"""Which values are detection limits."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geokrige.engine.compiler import Array
from geokrige.errors import InputError, InputTypeError, count, rows, warn
from geokrige.geo import columns
from geokrige.survey.column_roles import flag_name
from geokrige.survey.samples import Samples, halved

_FEWEST_MEASURED = 3
_MOST_HALVES = 1000  # pandas copies a frame's attrs at every step


def flag_column(value: str, censored: str | None) -> str:
    """The column that a `censored` argument names, or that is looked for."""
    return flag_name(value) if censored in (None, "auto") else str(censored)


def record_of_halving(values: Array, below: Array) -> dict[str, object]:
    """What `restored` needs to know of a column in which the reader has halved these rows."""
    return {
        "halves": np.unique(values[below & (values > 0)])[:_MOST_HALVES].tolist(),
        "rows": np.packbits(below).tobytes().hex(),
        "size": len(values),
    }


def _halved_rows(values: Array, index: pd.Index, record: dict[str, Any]) -> Array | None:
    """The rows that the reader halved, if their labels and their values both still say so."""
    size = record["size"]
    if (
        index.dtype.kind not in "iu"
        or not index.is_unique
        or not ((index >= 0) & (index < size)).all()
    ):
        return None
    marks = np.unpackbits(np.frombuffer(bytes.fromhex(record["rows"]), np.uint8))
    rows, halves = marks[index.to_numpy()] == 1, np.isin(values, record["halves"])
    # A selection may have been numbered anew, so there no other row may look like a half.
    agree = halves[rows].all() if len(index) == size else np.array_equal(rows, halves)
    return rows if agree and rows.any() else None


def restored(points: gpd.GeoDataFrame, value: str, censored: str | None) -> gpd.GeoDataFrame:
    """For "auto": the points with the non-detects that the reader halved unasked flagged again."""
    record, name = points.attrs.get("halved", {}).get(str(value)), flag_name(value)
    if censored != "auto" or not record or name in points.columns or value not in points.columns:
        return points
    values = columns.numbers(columns.column(points, value))
    if (below := _halved_rows(values, points.index, record)) is None:
        return points
    out = points.copy(deep=False)
    out[value], out[name] = np.where(below, 2 * values, values), below
    said = points.attrs.get("column_warnings", {}).get(value, [])
    out.attrs["column_warnings"] = {value: [m for m in said if 'detection="half"' not in m]}
    warn(
        f'"{value}" has {count(below.sum(), "value")} of half a detection limit, which were '
        'put back at the limit and flagged as censored (below_detection="flag").'
    )
    return out


def flags(points: pd.DataFrame, value: str, censored: str | None) -> Array:
    """Whether each row is to be modelled as below its value. A missing flag means no."""
    name, none = flag_column(value, censored), np.zeros(len(points), bool)
    if censored in (None, "auto") and name not in points.columns:
        counts = points.attrs.get("below_detection")
        if censored and isinstance(counts, dict) and counts.get(value):
            warn(
                f'The non-detects of "{value}" were replaced when the file was read. Read it with '
                'below_detection="flag" to have them modelled, which gives a better map.'
            )
        return none
    series = columns.column(points, name)
    cells = series.astype(object).where(series.notna(), False)
    found = cells.isin([True, "True", "true", "TRUE"]).to_numpy()
    if censored is None:
        if found.any():
            warn(
                f'"{name}" marks {count(found.sum(), "value")} as below detection, but this method '
                "takes their limits as measurements. Use gk.AutoKriging, or gk.Kriging with "
                f'censored="{name}".'
            )
        return none
    if (odd := ~found & ~cells.isin([False, "False", "false", "FALSE"]).to_numpy()).any():
        raise InputTypeError(
            f'censored needs a column of true and false, but "{name}" holds {cells[odd].iloc[0]!r} '
            f'({rows(points.index[odd], 3)}). Read the file with below_detection="flag", or make '
            "the column with a comparison."
        )
    return found


def substituted(points: gpd.GeoDataFrame, value: str) -> gpd.GeoDataFrame:
    """The points with half the limit in the place of each flagged value, and no flags."""
    if (name := flag_name(value)) not in points.columns or value not in points.columns:
        return points
    out = points.drop(columns=name)
    out[value] = halved(columns.numbers(points[value]), flags(points, value, name))
    return out


def check(samples: Samples) -> None:
    """Refuse a survey with too little above its detection limits."""
    measured = samples.values[~samples.censored]
    if samples.censored.any() and len(np.unique(measured)) < _FEWEST_MEASURED:
        raise InputError(
            f"Too few points: {samples.censored.sum():,} of the {len(samples):,} values of "
            f'"{samples.name}" are below detection, and a map needs at least {_FEWEST_MEASURED} '
            "different values above it. Report the detection limit instead of a map."
        )
