"""Looking at a survey's spatial structure before modelling it."""

from collections.abc import Sequence

import geopandas as gpd
import numpy as np

from geokrige import arguments, memory
from geokrige.engine.compiler import Array
from geokrige.errors import InputError, count, warn
from geokrige.geo import columns
from geokrige.geo.covariates import declared
from geokrige.geo.sources import CRSLike
from geokrige.model.options import Covariates
from geokrige.stats.distributions.transforms import NAMES, TRANSFORMS
from geokrige.stats.kriging.trend import residuals
from geokrige.stats.variogram import empirical
from geokrige.stats.variogram.empirical import (
    Covariogram,
    EmpiricalVariogram,
    VariogramCloud,
    VariogramMap,
)
from geokrige.survey.cleaning import Preparation, check_points, prepare
from geokrige.survey.samples import Samples


def _residuals(
    points: gpd.GeoDataFrame,
    value: str,
    trend: int,
    covariates: Covariates | None,
    transform: str | None,
    working_crs: CRSLike | None,
) -> tuple[Samples, Array]:
    """The samples, and what a least-squares trend leaves of their transformed values."""
    if transform is not None:
        arguments.choice("transform", transform, NAMES)
    degree = arguments.integer("trend", trend, at_most=3)
    samples = prepare(points, value, working_crs, Preparation(declared(covariates), transform))
    samples.require(3, "a variogram")
    terms = samples.trend(degree)
    design = terms.design(samples.xy, terms.encode(samples.covariates))
    return samples, residuals(design, TRANSFORMS[transform](samples.values).forward(samples.values))


def _directions(azimuths: Sequence[float] | float | None) -> list[float]:
    return [] if azimuths is None else np.ravel(azimuths).tolist()


@memory.guarded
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
    trend: int = 0,
    covariates: Covariates | None = None,
    transform: str | None = None,
    working_crs: CRSLike | None = None,
) -> EmpiricalVariogram:
    """Compute the semivariance of pairs of samples, by distance and direction.

    All pairs are counted up to 30,000 samples. Above that, each band of lags uses a seeded draw
    of samples that gives it some 40 million pairs, or all that it has.

    Parameters
    ----------
    points, value
        The samples and the column.
    cutoff
        The longest lag; by default a third of the survey's diagonal.
    width
        The width of a lag, which is closed on the right; by default a fifteenth of the cutoff.
    azimuths
        Directions, in degrees clockwise from north. By default all are pooled.
    tolerance, bandwidth
        How far a pair may stray from a direction: in degrees, and as a distance from its axis.
    estimator
        "matheron", or "cressie" for Cressie and Hawkins's, which resists outliers.
    trend, covariates, transform, working_crs
        As in `Kriging`. The variogram is that of the residuals from a least-squares trend.
    """
    robust = arguments.choice("estimator", estimator, ("matheron", "cressie")) == "cressie"
    samples, values = _residuals(points, value, trend, covariates, transform, working_crs)
    directions = _directions(azimuths)
    bins = empirical.lag_bins(samples.xy, cutoff, width, directions, tolerance, bandwidth)
    return empirical.variogram(samples.xy, values, bins, directions, robust=robust)


@memory.guarded
def cross_variogram(
    points: gpd.GeoDataFrame,
    first: str,
    second: str,
    *,
    cutoff: float | None = None,
    width: float | None = None,
    transform: str | None = None,
    working_crs: CRSLike | None = None,
) -> EmpiricalVariogram:
    """Compute half the mean product of two columns' differences, over the rows that have both.

    The options are those of `empirical_variogram`.
    """
    both = np.isfinite(
        [columns.numbers(columns.column(check_points(points), c)) for c in (first, second)]
    ).all(axis=0)
    if not both.any():
        raise InputError(
            f'No row has both "{first}" and "{second}", so they have no cross-variogram.'
        )
    if not both.all():
        warn(f'Dropped {count((~both).sum(), "row")} without both "{first}" and "{second}".')
    (samples, a), (_, b) = (
        _residuals(points[both], c, 0, None, transform, working_crs) for c in (first, second)
    )
    return empirical.variogram(
        samples.xy, a, empirical.lag_bins(samples.xy, cutoff, width), other=b
    )


@memory.guarded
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
    covariates: Covariates | None = None,
    transform: str | None = None,
    working_crs: CRSLike | None = None,
) -> Covariogram:
    """Compute covariance and correlation by lag, with the options of `empirical_variogram`."""
    samples, values = _residuals(points, value, trend, covariates, transform, working_crs)
    directions = _directions(azimuths)
    bins = empirical.lag_bins(samples.xy, cutoff, width, directions, tolerance, bandwidth)
    return empirical.covariogram(samples.xy, values, bins, directions)


@memory.guarded
def variogram_map(
    points: gpd.GeoDataFrame,
    value: str,
    *,
    cutoff: float | None = None,
    width: float | None = None,
    trend: int = 0,
    covariates: Covariates | None = None,
    transform: str | None = None,
    working_crs: CRSLike | None = None,
) -> VariogramMap:
    """Compute semivariance on a grid of east and north lags, to show anisotropy.

    The options are those of `empirical_variogram`, but `width` is by default an eighth of `cutoff`.
    """
    samples, values = _residuals(points, value, trend, covariates, transform, working_crs)
    far = empirical.lag_bins(samples.xy, cutoff).far
    bins = empirical.lag_bins(samples.xy, far, far / 8 if width is None else width)
    return empirical.variogram_map(samples.xy, values, bins)


@memory.guarded
def variogram_cloud(
    points: gpd.GeoDataFrame,
    value: str,
    *,
    cutoff: float | None = None,
    max_pairs: int = 1_000_000,
    trend: int = 0,
    covariates: Covariates | None = None,
    transform: str | None = None,
    working_crs: CRSLike | None = None,
) -> VariogramCloud:
    """List each pair's semivariance with its two rows, to find outliers.

    With more than about `max_pairs`, the pairs are those of a seeded draw of samples. The other
    options are those of `empirical_variogram`.
    """
    most = arguments.integer("max_pairs", max_pairs, at_least=1)
    samples, values = _residuals(points, value, trend, covariates, transform, working_crs)
    if not trend and not samples.samplers:  # show the values themselves, not their deviations
        values = TRANSFORMS[transform](samples.values).forward(samples.values)
    far = empirical.lag_bins(samples.xy, cutoff).far
    return empirical.cloud(samples.xy, values, samples.labels, far, most)
