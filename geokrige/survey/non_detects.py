"""Which values are detection limits."""

import geopandas as gpd
import numpy as np
import pandas as pd

from geokrige.engine.compiler import Array
from geokrige.errors import InputError, InputTypeError, count, rows, warn
from geokrige.geo import columns
from geokrige.survey.column_roles import flag_name
from geokrige.survey.samples import Samples, halved

_FEWEST_MEASURED = 3


def flag_column(value: str, censored: str | None) -> str:
    """The column that a `censored` argument names, or that is looked for."""
    return flag_name(value) if censored in (None, "auto") else str(censored)


def restored(points: gpd.GeoDataFrame, value: str, censored: str | None) -> gpd.GeoDataFrame:
    """For "auto": the points with the non-detects that the reader halved unasked flagged again.

    They are known by their values, and so in any order or selection. A measurement that happens
    to equal half a limit goes with them, and it is indeed below that limit.
    """
    halves, name = points.attrs.get("halved", {}).get(str(value)), flag_name(value)
    if censored != "auto" or not halves or name in points.columns or value not in points.columns:
        return points
    values = columns.numbers(columns.column(points, value))
    if not (below := np.isin(values, halves)).any():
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
