"""A clean survey as arrays, which is what every method is fitted to."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import geopandas as gpd
import numpy as np
import pandas as pd
from pyproj import CRS

from geokrige.engine.compiler import Array
from geokrige.engine.tree import location_numbers
from geokrige.errors import InputError
from geokrige.geo import plane
from geokrige.geo.samplers import Sampler
from geokrige.stats.fitting.count_noise import Tallies
from geokrige.stats.fitting.likelihood import FittingData
from geokrige.stats.kriging.shrunk_trend import effects_of
from geokrige.stats.kriging.trend import Column, Trend
from geokrige.stats.variogram.space import Space
from geokrige.survey.column_roles import flag_name
from geokrige.survey.geometry import Geometry
from geokrige.survey.group_offsets import GroupOffsets
from geokrige.survey.kinds import Kind, Proportions
from geokrige.survey.reading_notes import attach_unit
from geokrige.survey.units import strip_unit


@dataclass(frozen=True)
class Samples:
    """A survey in the working CRS, with nothing missing."""

    #: (sample, axis): what predictors see. `geometry` says what the axes are.
    coords: Array
    #: (sample,), in `units`. For a non-detect, its detection limit.
    values: Array
    #: (sample, covariate), in the order of `samplers`. Classes are numbered.
    covariates: Array
    #: (sample,): the variance of each measurement's error, in `units` squared.
    noise: Array
    #: (sample,): whether the value is a detection limit, with the truth below it.
    censored: Array
    #: The samples' entries in the index of the user's table.
    labels: pd.Index
    #: The column that the values come from.
    name: str
    units: str | None
    #: The working CRS.
    crs: CRS | None
    samplers: list[Sampler]
    #: How many "rows" the table had, and how many were "dropped", "merged" and "used".
    counts: dict[str, int] = field(default_factory=dict)
    #: In cross-validation, the held-out places (place, axis). No measurement there may be used,
    #: not even of a secondary variable.
    withheld: Array | None = None
    #: The entries of the survey's ID column, under its name, if it has one.
    ids: pd.Index | None = None
    geometry: Geometry = field(default_factory=Geometry)
    #: What `level_by` has taken out of the values.
    group_offsets: GroupOffsets | None = None
    #: A sentence on a column of the survey that would make a good covariate.
    covariate_hint: str | None = None
    #: What was measured and, unless that is plain numbers, its details as (sample, column).
    kind: Kind = field(default_factory=Kind)
    details: Array = field(default_factory=lambda: np.empty((0, 0)))

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def xy(self) -> Array:
        """Where the samples lie on the map, as (sample, 2) in the working CRS."""
        return self.geometry.on_map(self.coords)

    @property
    def planar(self) -> Array:
        """The places (sample, 2) in units of length, which on the sphere takes a projection."""
        return self.geometry.planar(self.coords)

    @property
    def space(self) -> Space:
        """What the axes of `coords` mean."""
        return self.geometry.space

    @property
    def quantity(self) -> str:
        """The name without its unit."""
        return strip_unit(self.name, self.units)

    @property
    def names(self) -> pd.Index:
        """What messages and pages call the samples. Results keep the survey's own `labels`."""
        return self.labels if self.ids is None else self.ids

    @property
    def columns(self) -> list[Column]:
        """The covariates' names and classes."""
        return [Column(sampler.name, sampler.labels) for sampler in self.samplers]

    @property
    def substituted_values(self) -> Array:
        """The values (sample,) with half the limit standing in for each non-detect."""
        return halve_limits(self.values, self.censored)

    @property
    def tallies(self) -> Tallies:
        """The details of a survey of counts or proportions."""
        counts, efforts = self.details.T
        return Tallies(counts, efforts, are_trials=isinstance(self.kind, Proportions))

    @property
    def floors(self) -> Array:
        """The level (sample,) below which each measurement could not have told values apart.

        For a non-detect it is the limit. For any other sample it is the survey's lowest limit, or
        the value itself if that is lower.
        """
        lowest_limit = self.values[self.censored].min() if self.censored.any() else -np.inf
        return np.where(self.censored, self.values, np.minimum(lowest_limit, self.values))

    def residuals(self, predicted: Array) -> Array:
        """Observed minus predicted (sample,). For a non-detect, the nearest to 0 that it can be."""
        errors = self.values - predicted
        return np.where(self.censored, np.minimum(errors, 0), errors)

    def take(self, rows: Array) -> Self:
        """Some of the samples, by their positions or by a mask."""
        return replace(
            self,
            coords=self.coords[rows],
            values=self.values[rows],
            covariates=self.covariates[rows],
            noise=self.noise[rows],
            censored=self.censored[rows],
            labels=self.labels[rows],
            ids=None if self.ids is None else self.ids[rows],
            details=self.details if self.kind.is_plain else self.details[rows],
        )

    def as_numbers(self, name: str, values: Array) -> Self:
        """The same places with plain numbers (sample,), such as one column of the details."""
        return replace(self, name=name, values=values, kind=Kind(), details=np.empty((0, 0)))

    def allows(self, coords: Array) -> Array:
        """Mark the places in `coords` (place, axis) that are not `withheld`."""
        if self.withheld is None:
            return np.ones(len(coords), bool)
        return ~are_among(coords, self.withheld)

    def trend(self, degree: int = 0, *, constant: bool = True) -> Trend:
        """A trend in the coordinates and all the covariates."""
        return Trend(
            self.coords, self.covariates, self.columns, degree, constant=constant, space=self.space
        )

    def design(self, trend: Trend | None = None) -> Array:
        """A trend's design matrix (sample, term); by default, that of a constant alone."""
        if trend is None:
            return np.ones((len(self), 1))
        return trend.design(self.coords, trend.encode(self.covariates))

    def plain_design(self) -> Array:
        """A constant, and the covariates as lines and class means, as (sample, term).

        It serves the checks that come before a fit, so its columns may be collinear. Covariates are
        left out if they are so many that they would explain anything.
        """
        effects = effects_of(self.covariates, self.columns)
        lines = [effect.columns(self.covariates) for effect in effects if effect.kind != "curve"]
        design = np.hstack([self.design(), *lines])
        return design if design.shape[1] < len(self) / 4 else self.design()

    def fitting_data(self, values: Array, design: Array | None = None) -> FittingData:
        """`values` (sample,) as a variogram is fitted to them; by default about a constant."""
        design = self.design() if design is None else design
        return FittingData(self.coords, design, values, self.noise, self.space)

    def require(self, least: int, purpose: str, remedy: str = "Add points.") -> None:
        """Refuse a survey with fewer than `least` samples. `purpose` reads like "a variogram"."""
        if len(self) < least:
            raise InputError(
                "Too few points: "
                + purpose
                + f' needs at least {least}, but "{self.name}" has {len(self)}. '
                + remedy
            )

    def frame(self, *, named: bool = False) -> gpd.GeoDataFrame:
        """The samples as a table, with their levels and non-detect flags if they have any.

        Its index is their `labels` or, if `named`, their `names`.
        """
        geometry = plane.points(self.xy, self.crs)
        measured = {self.name: self.values}
        if not self.kind.is_plain:
            measured = self.kind.table(self.name, self.details)
        frame = gpd.GeoDataFrame(
            measured | self.geometry.level_column(self.coords),
            index=self.names if named else self.labels,
            geometry=geometry,
        )
        if self.censored.any():
            frame[flag_name(self.name)] = self.censored
        attach_unit(frame, self.name, self.units)
        return frame


def are_among(coords: Array, others: Array) -> Array:
    """Mark the places in `coords` (place, axis) that are also in `others` (place, axis)."""
    locations = location_numbers(np.vstack([coords, others]))
    return np.isin(locations[: len(coords)], locations[len(coords) :])


def halve_limits(values: Array, censored: Array) -> Array:
    """Values (sample,) with the censored ones halved. A limit that is not positive stays."""
    return np.where(censored & (values > 0), values / 2, values)
