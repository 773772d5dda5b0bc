"""The figures of a whole study area, and the form in which the first page states them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import CRS

from geokrige.geo import xarray_grids
from geokrige.io.map_layers import select_layer
from geokrige.reporting.exhibits import ReportTable
from geokrige.reporting.plain_language import significant


class Statement(NamedTuple):
    """A sentence that the report sets in bold, and those that qualify it."""

    lead: str
    details: str


class Headline(NamedTuple):
    """What the first page says of the whole area."""

    statements: list[Statement]
    tables: list[ReportTable]
    #: How to read the first statement beside the maps.
    notes: list[str]
    #: These would push the doubts off the page, so they follow those.
    long_tables: Sequence[ReportTable] = ()


class AreaUnit(NamedTuple):
    #: Empty if there is no CRS, so that areas can be given only as shares.
    name: str
    per_crs_unit: float  # how many of it make one square unit of the working CRS

    def covered_area(self, statistics: pd.Series) -> float:
        """The size of the part of a polygon that has predictions, from its `zonal_stats`."""
        return statistics["area"] * statistics["covered"] * self.per_crs_unit


class AreaSummary(NamedTuple):
    """The rows of `zonal_stats` at one level, and the terms in which to put them."""

    maps: xr.Dataset  # flat
    statistics: pd.Series  # of the study area
    #: Those of the `StudyArea`'s hull or rectangle, by the words that open a sentence on each.
    other_statistics: dict[str, pd.Series]
    #: Those of the study area by the weights, if there are any.
    amounts: pd.Series | None
    unit: AreaUnit
    adjective: str  # the "mapped" or the "surveyed" area
    interval_opening: str  # such as "The 95% interval is"

    @property
    def extent_text(self) -> str:
        """Such as "mapped 496 ha"."""
        if not self.unit.name:
            return f"{self.adjective} area"
        size = significant(self.unit.covered_area(self.statistics))
        return f"{self.adjective} {size} {self.unit.name}"

    @property
    def weighted(self) -> pd.Series | None:
        """The `amounts`, unless the area holds none of the weights."""
        return self.amounts if self.amounts is not None and self.amounts["weight"] > 0 else None


def area_unit(area: float, crs: CRS | None) -> AreaUnit:
    """A unit that suits an area, which is in the CRS's units squared."""
    if crs is None or not crs.axis_info:
        return AreaUnit("", 1)
    square_metres_per_unit = crs.axis_info[0].unit_conversion_factor ** 2
    square_metres = area * square_metres_per_unit
    if square_metres >= 1e7:
        return AreaUnit("km²", square_metres_per_unit / 1e6)
    if square_metres >= 1e4:
        return AreaUnit("ha", square_metres_per_unit / 1e4)
    return AreaUnit("m²", square_metres_per_unit)


def mean_of_cells(layer: xr.DataArray) -> float:
    """The mean of a flat layer's cells that have a value, by their areas; NaN if none has."""
    grid = xarray_grids.grid_of(layer)
    values = select_layer(layer, "").values
    cell_areas = np.ones(grid.shape)
    if grid.crs is not None and grid.crs.is_geographic:
        cell_areas = np.cos(np.radians(grid.centres(grid.whole)[..., 1]))  # of the latitudes
    has_value = np.isfinite(values)
    if not has_value.any():
        return np.nan
    return float(np.average(values[has_value], weights=cell_areas[has_value]))


def share_of_cells(layer: xr.DataArray, is_counted: xr.DataArray) -> float:
    """The share of a flat layer's area in which a condition holds."""
    return mean_of_cells(layer.copy(data=is_counted.where(layer.notnull()).values))
