"""A survey as arrays."""

from dataclasses import dataclass, field, replace
from typing import Self

import geopandas as gpd
import numpy as np
import pandas as pd
from pyproj import CRS

from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.geo.covariates import Sampler
from geokrige.stats.kriging.trend import Column, Trend


@dataclass(frozen=True)
class Samples:
    """A survey in the working CRS, with nothing missing."""

    xy: Array
    values: Array
    covariates: Array  # (sample, covariate); classes are numbered
    noise: Array
    labels: pd.Index
    name: str
    units: str | None
    crs: CRS | None
    samplers: list[Sampler]
    counts: dict[str, int] = field(default_factory=dict)
    #: In cross-validation, the places at which nothing that was measured may be used.
    withheld: Array = field(default_factory=lambda: np.zeros((0, 2)))

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: Array) -> Self:
        """Some of the samples."""
        names = "xy", "values", "covariates", "noise", "labels"
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def allows(self, xy: Array) -> Array:
        """Whether measurements at these places may be used."""
        return ~np.isin(xy[:, 0] + 1j * xy[:, 1], self.withheld[:, 0] + 1j * self.withheld[:, 1])

    def trend(self, degree: int = 0, *, constant: bool = True) -> Trend:
        """A trend in the coordinates and all the covariates."""
        described = [Column(sampler.name, sampler.labels) for sampler in self.samplers]
        return Trend(self.xy, self.covariates, described, degree, constant=constant)

    def require(self, least: int, purpose: str, remedy: str = "Add points.") -> None:
        """Refuse too small a survey."""
        if len(self) < least:
            raise InputError(
                f'Too few points: {purpose} needs at least {least}, but "{self.name}" has '
                f"{len(self)}. {remedy}"
            )

    def frame(self) -> gpd.GeoDataFrame:
        """The samples' values and places."""
        geometry = gpd.points_from_xy(*self.xy.T, crs=self.crs)
        frame = gpd.GeoDataFrame({self.name: self.values}, index=self.labels, geometry=geometry)
        frame.attrs["units"] = {self.name: self.units} if self.units else {}
        return frame
