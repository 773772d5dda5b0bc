"""Looking at a survey's spatial structure before modelling it.

Each function cleans the survey as `Method.fit` does, removes a least-squares trend, and lays out
the lags. `stats.variogram.empirical` then does the sums over pairs.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import geopandas as gpd
import numpy as np

from geokrige import arguments, memory
from geokrige.engine.compiler import Array
from geokrige.engine.pairs import LagBins
from geokrige.errors import InputError
from geokrige.geo import columns
from geokrige.geo.covariates import CovariatesLike, as_covariates
from geokrige.geo.sources import CRSLike
from geokrige.io.read.shape_tables import read_covariates
from geokrige.stats.distributions.transforms import NAMES, TRANSFORMS
from geokrige.stats.kriging.trend import residuals
from geokrige.stats.variogram import empirical, layered
from geokrige.stats.variogram.empirical import (
    Covariogram,
    EmpiricalVariogram,
    VariogramCloud,
    VariogramMap,
)
from geokrige.stats.variogram.space import Space
from geokrige.survey import identifiers
from geokrige.survey.cleaning import Preparation, check_points, prepare
from geokrige.survey.geometry import GeometryOptions
from geokrige.survey.samples import Samples
from geokrige.warning_records import warn
from geokrige.wording import count, option

_PROJECTION_REMEDY = (
    "Variograms by direction need a plane, so give a projected " + option("working_crs") + "."
)
# A variogram map's default number of lags from its centre to an edge. More would leave fewer pairs
# in each of its cells.
_MAP_LAGS = 8


class _Residuals(NamedTuple):
    """Clean samples, and what a least-squares trend leaves of their transformed values."""

    samples: Samples
    values: Array  # (sample,)


def _residuals(
    points: gpd.GeoDataFrame,
    value: str,
    geometry_options: GeometryOptions,
    transform: str | None,
    trend: int = 0,
    covariates: CovariatesLike | None = None,
) -> _Residuals:
    if transform is not None:
        arguments.choice("transform", transform, NAMES)
    degree = arguments.integer("trend", trend, at_most=3)
    preparation = Preparation(read_covariates(as_covariates(covariates)), transform)
    samples = prepare(points, value, geometry_options, preparation)
    samples.require(3, "a variogram")
    design = samples.design(samples.trend(degree))
    return _Residuals(samples, residuals(design, _transformed_values(samples, transform)))


def _transformed_values(samples: Samples, transform: str | None) -> Array:
    return TRANSFORMS[transform](samples.values).forward(samples.values)


def _lags_on_map(
    samples: Samples,
    cutoff: float | None,
    width: float | None = None,
    azimuths: Sequence[float] = (),
    tolerance: float = 22.5,
    bandwidth: float | None = None,
) -> tuple[Array, LagBins]:
    """The coordinates in which to pair the samples, as (sample, axis), and the bins of lags.

    If there are depths or times, these coordinates pair only samples that are at one level.
    """
    if azimuths and samples.space is Space.SPHERE:
        raise samples.geometry.unsupported_error("azimuths", _PROJECTION_REMEDY)
    coords = samples.space.map_coords(samples.coords)
    bins = empirical.lag_bins(coords, cutoff, width, azimuths, tolerance, bandwidth)
    if samples.geometry.axis:
        coords = layered.separate_slices(samples.coords, bins)
    return coords, bins


def _directions(azimuths: Sequence[float] | float | None) -> list[float]:
    """The azimuths as a list, which is empty if all directions are pooled."""
    return [] if azimuths is None else np.ravel(azimuths).tolist()


@memory.explain_exhaustion
def empirical_variogram(
    points: gpd.GeoDataFrame,
    value: str,
    *,
    cutoff: float | None = None,
    width: float | None = None,
    azimuths: Sequence[float] | None = None,
    tolerance: float = 22.5,
    bandwidth: float | None = None,
    estimator: str = "matheron",
    axis: str = "map",
    trend: int = 0,
    covariates: CovariatesLike | None = None,
    transform: str | None = None,
    working_crs: CRSLike | None = None,
    z: str | Sequence[str] | None = None,
    time: str | Sequence[str] | None = None,
) -> EmpiricalVariogram:
    """Measure how the difference between samples grows with their distance.

    The semivariance of a pair of samples is half their squared difference, and this averages it by
    distance. All pairs are counted up to 30,000 samples. Above that, each band of lags uses a
    seeded draw of samples that gives it some 40 million pairs, or all that it has.

    Parameters
    ----------
    points
        The samples, as a GeoDataFrame of points, such as `read_points` gives.
    value
        The column of numbers to look at.
    cutoff
        The longest distance, in the working CRS's units. By default a third of the survey's
        diagonal.
    width
        The width of a lag, which is a band of distances that includes its far end. By default a
        fifteenth of `cutoff`.
    azimuths
        Directions to look along, in degrees clockwise from north, such as [0, 45, 90, 135]. By
        default all are pooled.
    tolerance
        How many degrees a pair may stray to each side of a direction.
    bandwidth
        How far a pair may stray from a direction's line. By default there is no limit.
    estimator
        "matheron" for the usual mean, or "cressie" for Cressie and Hawkins's, which resists
        outliers.
    axis
        With `z` or `time`, "map" pairs samples at one level. "z" or "time" pairs those of one
        profile or station, and `cutoff` and `width` are then in its units, or in days.
    trend
        The degree, 0 to 3, of a polynomial in the coordinates to take out first, by least squares.
    covariates
        Maps whose effect to take out first, such as ``{"dem": "dem.tif"}``.
    transform
        The scale to work on: "log", "log1p", "sqrt", "boxcox", "logit" or "normal_score".
    working_crs
        The projected CRS to measure distances in, or "sphere". By default the points' own or, for
        longitudes and latitudes, one in metres that is chosen for them.
    z, time
        A column of depths, or of dates. `axis` says how the samples are then paired.

    Returns
    -------
    EmpiricalVariogram
        Its `table` has each lag's number of `pairs`, mean `distance` and `semivariance`. Its `plot`
        draws them, and its `fit` fits a model.

    Examples
    --------
    >>> import geokrige as gk
    >>> lags = gk.empirical_variogram(gk.datasets.meuse(), "zinc", transform="log")
    >>> lags.table.head(3).round({"distance": 0, "semivariance": 2})
       pairs  distance  semivariance
    0     57      79.0          0.12
    1    299     164.0          0.22
    2    419     267.0          0.30
    """
    is_robust = arguments.choice("estimator", estimator, ("matheron", "cressie")) == "cressie"
    geometry_options = GeometryOptions(working_crs, z, time)
    samples, values = _residuals(points, value, geometry_options, transform, trend, covariates)
    directions = _directions(azimuths)
    if arguments.choice("axis", axis, ("map", "z", "time")) != "map":
        if samples.geometry.axis is None or directions:
            raise InputError(f'axis="{axis}" needs {axis}= to name a column, and has no azimuths.')
        along_axis = layered.variogram_along_z(
            samples.coords, values, cutoff, width, robust=is_robust
        )
        return replace(along_axis, axis=samples.geometry.axis.dimension)
    coords, bins = _lags_on_map(samples, cutoff, width, directions, tolerance, bandwidth)
    return empirical.variogram(coords, values, bins, directions, robust=is_robust)


@memory.explain_exhaustion
def cross_variogram(
    points: gpd.GeoDataFrame,
    first: str,
    second: str,
    *,
    cutoff: float | None = None,
    width: float | None = None,
    transform: str | None = None,
    working_crs: CRSLike | None = None,
    z: str | Sequence[str] | None = None,
    time: str | Sequence[str] | None = None,
) -> EmpiricalVariogram:
    """Measure how two columns change together with distance, to see if `CoKriging` would help.

    A pair's cross-semivariance is half the product of its differences in the two columns. It is
    negative if one falls where the other rises. Only rows that have both values are used.

    Parameters
    ----------
    points
        The samples, as a GeoDataFrame of points, such as `read_points` gives.
    first, second
        The two columns of numbers. A transform applies to both.
    cutoff
        The longest distance, in the working CRS's units. By default a third of the survey's
        diagonal.
    width
        The width of a lag, which is a band of distances. By default a fifteenth of `cutoff`.
    transform
        The scale to work on: "log", "log1p", "sqrt", "boxcox", "logit" or "normal_score".
    working_crs
        The projected CRS to measure distances in. By default the points' own or, for longitudes and
        latitudes, one in metres that is chosen for them.
    z, time
        A column of depths, or of dates. Samples are then paired at about the same one.

    Returns
    -------
    EmpiricalVariogram
        Its `table` has each lag's number of `pairs`, mean `distance` and `semivariance`, and its
        `plot` draws them.

    Examples
    --------
    >>> import geokrige as gk
    >>> lags = gk.cross_variogram(gk.datasets.meuse(), "zinc", "lead", transform="log")
    >>> lags.table["semivariance"].head(3).round(1).tolist()
    [0.1, 0.2, 0.3]
    """
    check_points(points)
    first_values = columns.numbers(columns.column(points, first))
    second_values = columns.numbers(columns.column(points, second))
    has_both = np.isfinite(first_values) & np.isfinite(second_values)
    if not has_both.any():
        raise InputError(
            f'No row has both "{first}" and "{second}", so they have no cross-variogram.'
        )
    if not has_both.all():
        warn(
            "rows-without-both-values",
            f'Dropped {count((~has_both).sum(), "row")} without both "{first}" and "{second}".',
            rows=identifiers.row_names(points)[~has_both],
            columns=[first, second],
            seriousness="note",
        )
    geometry_options = GeometryOptions(working_crs, z, time)
    of_first = _residuals(points[has_both], first, geometry_options, transform)
    of_second = _residuals(points[has_both], second, geometry_options, transform)
    coords, bins = _lags_on_map(of_first.samples, cutoff, width)
    return empirical.variogram(coords, of_first.values, bins, other=of_second.values)


@memory.explain_exhaustion
def covariogram(
    points: gpd.GeoDataFrame,
    value: str,
    *,
    cutoff: float | None = None,
    width: float | None = None,
    azimuths: Sequence[float] | None = None,
    tolerance: float = 22.5,
    bandwidth: float | None = None,
    trend: int = 0,
    covariates: CovariatesLike | None = None,
    transform: str | None = None,
    working_crs: CRSLike | None = None,
    z: str | Sequence[str] | None = None,
    time: str | Sequence[str] | None = None,
) -> Covariogram:
    """Measure how the covariance and the correlation of samples fall with their distance.

    Parameters
    ----------
    points
        The samples, as a GeoDataFrame of points, such as `read_points` gives.
    value
        The column of numbers to look at.
    cutoff
        The longest distance, in the working CRS's units. By default a third of the survey's
        diagonal.
    width
        The width of a lag, which is a band of distances. By default a fifteenth of `cutoff`.
    azimuths
        Directions to look along, in degrees clockwise from north, such as [0, 45, 90, 135]. By
        default all are pooled.
    tolerance
        How many degrees a pair may stray to each side of a direction.
    bandwidth
        How far a pair may stray from a direction's line. By default there is no limit.
    trend
        The degree, 0 to 3, of a polynomial in the coordinates to take out first, by least squares.
    covariates
        Maps whose effect to take out first, such as ``{"dem": "dem.tif"}``.
    transform
        The scale to work on: "log", "log1p", "sqrt", "boxcox", "logit" or "normal_score".
    working_crs
        The projected CRS to measure distances in. By default the points' own or, for longitudes and
        latitudes, one in metres that is chosen for them.
    z, time
        A column of depths, or of dates. Samples are then paired at about the same one.

    Returns
    -------
    Covariogram
        Its `table` has each lag's number of `pairs`, mean `distance`, `covariance` and
        `correlation`, and its `plot` draws them.

    Examples
    --------
    >>> import geokrige as gk
    >>> lags = gk.covariogram(gk.datasets.meuse(), "zinc", transform="log")
    >>> lags.table["correlation"].head(3).round(1).tolist()
    [0.6, 0.5, 0.3]
    """
    geometry_options = GeometryOptions(working_crs, z, time)
    samples, values = _residuals(points, value, geometry_options, transform, trend, covariates)
    directions = _directions(azimuths)
    coords, bins = _lags_on_map(samples, cutoff, width, directions, tolerance, bandwidth)
    return empirical.covariogram(coords, values, bins, directions)


@memory.explain_exhaustion
def variogram_map(
    points: gpd.GeoDataFrame,
    value: str,
    *,
    cutoff: float | None = None,
    width: float | None = None,
    trend: int = 0,
    covariates: CovariatesLike | None = None,
    transform: str | None = None,
    working_crs: CRSLike | None = None,
    z: str | Sequence[str] | None = None,
    time: str | Sequence[str] | None = None,
) -> VariogramMap:
    """Measure the difference between samples by distance and direction at once.

    If the low values in the middle form an ellipse, the values change most slowly along it. That is
    anisotropy.

    Parameters
    ----------
    points
        The samples, as a GeoDataFrame of points, such as `read_points` gives.
    value
        The column of numbers to look at.
    cutoff
        The longest distance, in the working CRS's units. By default a third of the survey's
        diagonal.
    width
        The side of a cell of lags. By default an eighth of `cutoff`.
    trend
        The degree, 0 to 3, of a polynomial in the coordinates to take out first, by least squares.
    covariates
        Maps whose effect to take out first, such as ``{"dem": "dem.tif"}``.
    transform
        The scale to work on: "log", "log1p", "sqrt", "boxcox", "logit" or "normal_score".
    working_crs
        The projected CRS to measure distances in. By default the points' own or, for longitudes and
        latitudes, one in metres that is chosen for them.
    z, time
        A column of depths, or of dates. Samples are then paired at about the same one.

    Returns
    -------
    VariogramMap
        Its `table` has each cell's lag to the east and north (`dx`, `dy`), its number of `pairs`
        and their `semivariance`, half their mean squared difference. Its `plot` draws them.

    Examples
    --------
    >>> import geokrige as gk
    >>> lags = gk.variogram_map(gk.datasets.meuse(), "zinc", transform="log")
    >>> list(lags.table.columns)
    ['dx', 'dy', 'pairs', 'semivariance']
    """
    geometry_options = GeometryOptions(working_crs, z, time)
    samples, values = _residuals(points, value, geometry_options, transform, trend, covariates)
    longest_lag = empirical.lag_bins(samples.xy, cutoff).far
    if samples.space is Space.SPHERE:
        raise samples.geometry.unsupported_error("variogram_map", _PROJECTION_REMEDY)
    if width is None:
        width = longest_lag / _MAP_LAGS
    coords, bins = _lags_on_map(samples, longest_lag, width)
    return empirical.variogram_map(coords, values, bins)


@memory.explain_exhaustion
def variogram_cloud(
    points: gpd.GeoDataFrame,
    value: str,
    *,
    cutoff: float | None = None,
    max_pairs: int = 1_000_000,
    trend: int = 0,
    covariates: CovariatesLike | None = None,
    transform: str | None = None,
    working_crs: CRSLike | None = None,
    z: str | Sequence[str] | None = None,
    time: str | Sequence[str] | None = None,
) -> VariogramCloud:
    """List the difference within each pair of samples, to find outliers.

    A sample that is in many close pairs with large differences is worth checking.

    Parameters
    ----------
    points
        The samples, as a GeoDataFrame of points, such as `read_points` gives.
    value
        The column of numbers to look at.
    cutoff
        The longest distance, in the working CRS's units. By default a third of the survey's
        diagonal.
    max_pairs
        With more pairs than about this, only those of a seeded draw of samples are listed.
    trend
        The degree, 0 to 3, of a polynomial in the coordinates to take out first, by least squares.
    covariates
        Maps whose effect to take out first, such as ``{"dem": "dem.tif"}``.
    transform
        The scale to work on: "log", "log1p", "sqrt", "boxcox", "logit" or "normal_score".
    working_crs
        The projected CRS to measure distances in. By default the points' own or, for longitudes and
        latitudes, one in metres that is chosen for them.
    z, time
        A column of depths, or of dates. Samples are then paired at about the same one.

    Returns
    -------
    VariogramCloud
        Its `table` has each pair's rows (`left`, `right`), `distance`, `azimuth`, `semivariance`
        (half its squared difference), `left_value` and `right_value`. Its `plot` draws them.

    Examples
    --------
    >>> import geokrige as gk
    >>> cloud = gk.variogram_cloud(gk.datasets.meuse(), "zinc", transform="log", cutoff=150)
    >>> cloud.table.nlargest(2, "semivariance")[["left", "right"]].to_numpy().tolist()
    [[58, 124], [59, 121]]
    """
    max_pairs = arguments.integer("max_pairs", max_pairs, at_least=1)
    geometry_options = GeometryOptions(working_crs, z, time)
    samples, values = _residuals(points, value, geometry_options, transform, trend, covariates)
    if not trend and not samples.samplers:  # show the values themselves, not their deviations
        values = _transformed_values(samples, transform)
    coords, bins = _lags_on_map(samples, cutoff)
    return empirical.cloud(coords, values, samples.labels, bins.far, max_pairs)
