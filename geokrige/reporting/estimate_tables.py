"""The figures of `zonal_stats` for several districts, levels or limits, as tables to read."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from geokrige.reporting.exhibits import ReportColumn, ReportTable
from geokrige.reporting.plain_language import EstimateText, level_heading
from geokrige.survey import levels
from geokrige.survey.samples import Samples

# So many figures fit across a page beside the leading one and the opening columns.
_MOST_OTHER_FIGURES = 4


class AreaEstimate(NamedTuple):
    """A figure of `zonal_stats`. The ends of its interval are NaN if it has none."""

    value: float
    lower: float
    upper: float

    @classmethod
    def of(cls, row: pd.Series, column: str) -> "AreaEstimate":
        return cls(row[column], *(row.get(f"{column}_{end}", np.nan) for end in ("lower", "upper")))

    def times(self, factor: float) -> "AreaEstimate":
        return AreaEstimate(*(number * factor for number in self))


def at_level(polygons: gpd.GeoDataFrame, maps: xr.Dataset, samples: Samples) -> gpd.GeoDataFrame:
    """Polygons with the depth or the time of a flat map, if its model needs one."""
    axis = samples.geometry.axis
    if axis is None:
        return polygons
    level = maps[axis.dimension].values[()]
    return polygons.assign(**{axis.name: pd.Timestamp(level, tz="UTC") if axis.zone else level})


def flat_maps_of(maps: xr.Dataset) -> list[xr.Dataset]:
    """Each slice of a cube, or a flat map alone."""
    level_dim = levels.dimension_of(maps)
    if level_dim is None:
        return [maps]
    return [maps.isel({level_dim: level}) for level in range(maps.sizes[level_dim])]


def level_column(flat_maps: Sequence[xr.Dataset], samples: Samples) -> ReportColumn:
    """The depth or the time of each of a cube's slices."""
    axis = samples.geometry.axis
    assert axis is not None
    texts = [levels.label(flat_map[axis.dimension].values[()]) for flat_map in flat_maps]
    return ReportColumn(level_heading(axis), texts)


def estimate_column(
    heading: str, estimates: Sequence[AreaEstimate], spell: Callable[..., EstimateText]
) -> ReportColumn:
    """A column of estimates with their intervals. `spell` rounds each."""
    texts = [spell(*estimate) for estimate in estimates]
    return ReportColumn(
        heading,
        [text.value for text in texts],
        is_numeric=True,
        intervals=[text.interval for text in texts],
    )


def column_of(
    heading: str, rows: Sequence[pd.Series], name: str, spell: Callable[..., EstimateText]
) -> ReportColumn:
    """The figure `name` in each of some rows of `zonal_stats`."""
    return estimate_column(heading, [AreaEstimate.of(row, name) for row in rows], spell)


def estimate_tables(
    title: str, opening_columns: list[ReportColumn], figures: list[ReportColumn], further_title: str
) -> list[ReportTable]:
    """A table of a leading figure and some others. Those that do not fit go on in further ones."""
    lead, *others = figures
    tables = [ReportTable(title, [*opening_columns, lead, *others[:_MOST_OTHER_FIGURES]])]
    for start in range(_MOST_OTHER_FIGURES, len(others), _MOST_OTHER_FIGURES):
        further_columns = others[start : start + _MOST_OTHER_FIGURES]
        tables.append(ReportTable(further_title, [*opening_columns, *further_columns]))
    return tables


def interval_note(row: pd.Series, interval: float) -> str:
    """What a table's brackets hold, going by one of its rows."""
    if row.index.str.endswith("_lower").any():
        return f"The {interval * 100:g}% intervals are in brackets."
    return "This method gives no interval for a whole area."
