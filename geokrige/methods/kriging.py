"""Simple, ordinary, universal and external-drift kriging.

The model is Z(x) = f(x)ᵀβ + R(x), a trend plus a random residual with the variogram's covariance.
The prediction is Σ λᵢ zᵢ. The weights λ, with the Lagrange multipliers ν, solve::

    C λ + F ν = c
    Fᵀ λ      = f(x)

C has the covariances among the samples, c those with the target, and F the samples' rows of f. The
kriging variance is C(0) − λᵀc − νᵀf(x). The kinds of kriging differ only in f:

* Simple: f is empty, and a known mean is subtracted first.
* Ordinary: f = 1.
* Universal: f also has powers of the coordinates.
* External drift: f also has covariates.

Source: the page "Kriging" of the GeoStats.jl manual. `stats.kriging` solves the system.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import geopandas as gpd
import numpy as np
import xarray as xr

from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.geo.covariates import CovariatesLike
from geokrige.geo.sources import (
    BoundsLike,
    CRSLike,
    LevelsLike,
    MaskSource,
    PathLike,
    PolygonSource,
    RasterSource,
)
from geokrige.methods.shared.conditional_simulation import PlainKrigingPredictor
from geokrige.methods.shared.kriging_predictor import (
    KrigingPredictor,
    has_barrier_axes,
    kriging_from_record,
    kriging_problem,
)
from geokrige.methods.shared.transform_options import fit_transform, fit_with_best_transform
from geokrige.methods.shared.variogram_options import HasVariogram, is_unbounded
from geokrige.model.map_request import as_survey, fit_and_map
from geokrige.model.shared_options import (
    HasCensoring,
    HasCovariates,
    HasErrorVariance,
    HasLevelling,
    HasNeighbors,
    HasTransform,
)
from geokrige.options.of_methods import KrigingOptions
from geokrige.predict.layers import Thresholds
from geokrige.predict.predictor import Predictor
from geokrige.predict.tiles import Chunks
from geokrige.stats.fitting.fitter import FitSettings
from geokrige.stats.kriging.neighborhood import for_kriging
from geokrige.stats.kriging.trend import Trend
from geokrige.stats.records import Record
from geokrige.stats.variogram.variogram_model import Variogram
from geokrige.survey.barrier_geometry import BarrierGeometry
from geokrige.survey.geometry import KRIGING_GEOMETRIES, GeometryOptions
from geokrige.survey.samples import Samples
from geokrige.warning_records import warn
from geokrige.wording import option

# A known mean is questioned if it is this many times the samples' range from their mean. Only a
# slip of unit or transform is likely to put it so far away.
_MOST_MEAN_OFFSET = 10


@dataclass(frozen=True, kw_only=True, repr=False)
class Kriging(
    KrigingOptions,
    HasVariogram,
    HasCensoring,
    HasErrorVariance,
    HasLevelling,
    HasNeighbors,
    HasTransform,
    HasCovariates,
):
    """Kriging: ordinary by default, and simple, universal or with external drift by its options.

    This holds only the options. Its `fit` takes a survey and returns a `Model`, whose maps have the
    layers `prediction`, `variance`, `std_error`, `lower`, `upper` and, with a transform, `median`.

    Parameters
    ----------
    variogram
        How the difference between samples grows with distance. "auto" chooses and fits a model.
        Name a family to fit that: "spherical", "exponential", "gaussian", "matern", "circular",
        "pentaspherical", "linear", "power", or several joined by "+". A `Variogram` is used as it
        is.
    estimator
        How the variogram is fitted: by restricted or full maximum likelihood ("reml", "ml"), or by
        weighted least squares ("wls"). "auto" is "reml", steadied for small surveys, and leaves
        gross outliers out of the fit.
    anisotropy
        Whether to fit a range that depends on direction. By default ``variogram="auto"`` does so
        when the data support it, and a named family does not.
    fixed
        Parameters to hold in the fit, such as ``{"nugget": 0, "range": 900}``. The "nugget" is the
        variance between samples side by side, the "sill" is the total variance, with the nugget,
        and the "range" is the distance at which samples stop being alike. A list gives a value or
        None for each structure.
    mean
        A known mean, on the transformed scale (simple kriging). By default it is estimated.
    trend
        The degree, 0 to 3, of a polynomial trend in the coordinates (universal kriging). 0 is a
        constant mean, and 1 a tilted plane.
    covariates
        Maps that help to explain the value (external drift): ``{"dem": "dem.tif"}``, or a folder or
        stack of rasters. Wrap classes and polygons in a `Covariate`.
    transform
        The scale to krige on: "log" suits skewed concentrations. The others are "log1p", "sqrt",
        "boxcox", "logit" and "normal_score". "auto" takes the likeliest of none, "sqrt", "log",
        "boxcox" and "logit" that validates about as well as none, or better. By default there is
        none. Results are always in the data's own units.
    neighbors
        The samples that each prediction uses: "all", a count of the nearest, or a `Neighborhood`.
        "auto" uses all up to 2,000, and above that the nearest in eight directions.
    error_variance
        The variance of measurement error, on the transformed scale: a number or a column. The
        error-free value is then predicted, and repeats at one location stay apart.
    censored
        A column that is true for non-detects, whose value is a detection limit with the truth below
        it. "auto" takes those that `read_points` found, or a column ``<value>_censored``. By
        default every value is taken as measured.
    level_by
        A column whose groups, such as machines or laboratories, read higher or lower than each
        other. The offsets are estimated and taken out. The commonest group sets the level, or the
        one in ``{"Machine": "B"}``.
    duplicates
        "mean" averages the samples at one location, and "error" refuses them.

    Examples
    --------
    >>> import geokrige as gk
    >>> variogram = gk.Nugget(0.05) + gk.Spherical(partial_sill=0.59, range=900)
    >>> model = gk.Kriging(variogram=variogram, transform="log").fit(gk.datasets.meuse(), "zinc")
    >>> table = model.predict([(179_500, 331_000)])
    >>> table[["prediction", "lower", "upper"]].round(-1)
       prediction  lower  upper
    0       380.0  140.0  840.0
    """

    _geometries = (*KRIGING_GEOMETRIES, BarrierGeometry)
    _sure_layers = ("prediction", "variance", "std_error")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mean is None:
            return
        if self.trend or self.covariates:
            raise InputError(
                option("mean")
                + " says that the trend is known, but "
                + option("trend")
                + " and "
                + option("covariates")
                + " ask to estimate it. Leave out one or the other."
            )
        if is_unbounded(self.variogram):
            raise InputError(
                "Simple kriging needs a variogram with a sill. Leave out " + option("mean") + "."
            )

    def _fit_settings(self) -> FitSettings:
        return FitSettings(estimator=self.estimator, anisotropy=self.anisotropy, fixed=self.fixed)

    def _has_option_on_transformed_scale(self) -> bool:
        if self.fixed or self.error_variance or self.mean is not None:
            return True
        return super()._has_option_on_transformed_scale()

    def _trend_of(self, samples: Samples) -> Trend:
        return samples.trend(self.trend, constant=self.mean is None)

    def _predictor(self, samples: Samples) -> KrigingPredictor:
        for_kriging(self.neighbors, len(samples))  # refuse the impossible before a long fit
        if has_barrier_axes(samples) and is_unbounded(self.variogram):
            raise samples.geometry.unsupported_error(
                "A variogram with no sill", 'Use "exponential" or "matern", whose correlation ends.'
            )
        trend = self._trend_of(samples)
        design = samples.design(trend)
        fit_kriging = partial(self._fit_kriging, samples, trend, design)
        return fit_with_best_transform(self.transform, samples, design, fit_kriging)

    def _fit_kriging(
        self, samples: Samples, trend: Trend, design: Array, transform_name: str | None
    ) -> KrigingPredictor:
        """Fit with one transform. `design` is the trend's columns, (sample, term)."""
        transform = fit_transform(transform_name, samples, design, self.variogram)
        mean = float(self.mean or 0)
        centred = transform.forward(samples.values) - mean
        if self.mean is not None:
            _warn_of_distant_mean(mean, centred, samples.name)
        inputs = self._kriging_inputs(
            samples, design, centred, is_transformed=self.transform is not None
        )
        problem = kriging_problem(
            samples, inputs.values, inputs.variogram, trend, self.neighbors, inputs.noise
        )
        predictor = PlainKrigingPredictor(samples, problem, transform, mean)
        predictor.finish_fit(inputs.candidates)
        return predictor

    def _from_record(self, samples: Samples, stored: Record) -> Predictor:
        return kriging_from_record(PlainKrigingPredictor, samples, self._trend_of(samples), stored)


def _warn_of_distant_mean(mean: float, centred: Array, column: str) -> None:
    """`centred` is the transformed values less the known mean, (sample)."""
    offset = centred.mean()
    if abs(offset) > _MOST_MEAN_OFFSET * np.ptp(centred) > 0:
        warn(
            "mean-far-from-samples",
            option("mean", mean)
            + f" is far from the samples' mean on the transformed scale, {offset + mean:.4g}.",
            "Is it for other units, or another transform?",
            columns=[column],
            seriousness="serious",
        )


def krige(
    points: gpd.GeoDataFrame | PathLike,
    value: str,
    *,
    crs: CRSLike | None = None,
    variogram: str | Variogram = "auto",
    trend: int = 0,
    covariates: CovariatesLike | None = None,
    transform: str | None = None,
    level_by: str | Mapping[str, object] | None = None,
    resolution: float | None = None,
    bounds: BoundsLike | None = None,
    like: RasterSource | None = None,
    mask: MaskSource | None = None,
    thresholds: Thresholds = (),
    interval: float | None = 0.95,
    block: float | str | None = None,
    extrapolation: bool = False,
    chunks: Chunks | None = None,
    working_crs: CRSLike | None = None,
    z: str | Sequence[str] | None = None,
    time: str | Sequence[str] | None = None,
    within: PolygonSource | None = None,
    barriers: PolygonSource | None = None,
    levels: LevelsLike | None = None,
) -> xr.Dataset:
    """Make a kriged map and its uncertainty in one call, with a model of your choice.

    By default this is ordinary kriging with a fitted variogram.

    Parameters
    ----------
    points
        The samples: a GeoDataFrame of points, or a file such as a CSV table, a workbook or a
        GeoPackage. For a DataFrame, or a file that needs more options, use `read_points` first.
    value
        The column of numbers to map.
    crs
        The CRS that the survey's coordinates are in, such as "EPSG:28992", if it does not say so
        itself.
    variogram
        How the difference between samples grows with distance. "auto" chooses and fits a model.
        Name a family to fit that: "spherical", "exponential", "gaussian", "matern", "circular",
        "pentaspherical", "linear", "power", or several joined by "+". A `Variogram` is used as it
        is.
    trend
        The degree, 0 to 3, of a polynomial trend in the coordinates (universal kriging). 0 is a
        constant mean, and 1 a tilted plane.
    covariates
        Maps that help to explain the value, such as elevation: ``{"dem": "dem.tif"}``, or a folder
        or stack of rasters. Wrap classes and polygons in a `Covariate`.
    transform
        The scale to krige on: "log" suits skewed concentrations. The others are "log1p", "sqrt",
        "boxcox", "logit" and "normal_score"; "auto" chooses one if it helps. By default there is
        none. Results are always in the data's own units.
    level_by
        A column whose groups, such as machines or laboratories, read higher or lower than each
        other. The offsets are estimated and taken out. The commonest group sets the level, or the
        one in ``{"Machine": "B"}``.
    resolution
        The cell size, in the working CRS's units, usually metres. By default the cells are those of
        the first covariate raster, or else there are about 500 along the longer side.
    bounds
        (west, south, east, north) in the working CRS. By default the mask's, or else the samples'.
    like
        A raster whose grid and CRS to copy, in place of `resolution` and `bounds`.
    mask
        Where to map: polygons or their file, a raster (its cells that are neither zero nor
        no-data), "hull" for the samples' convex hull, or "near" or a `Near` for the ground close to
        them. Other cells are NaN. By default the whole rectangle is mapped.
    thresholds
        Values, such as legal limits, in the data's units. Each adds a layer ``exceedance_<t>``: the
        probability, from 0 to 1, that the true value is above it.
    interval
        The probability that the true value is between `lower` and `upper`. None leaves them out.
    block
        Predict the mean over a square of this side, in the working CRS's units, or over each
        "cell". By default the value at each cell's centre is predicted.
    extrapolation
        Whether to add the layer `extrapolation`, which is 1 outside the samples' convex hull.
    chunks
        For maps too large for memory: a tile's side in cells, (rows, columns) or "auto". The layers
        are then Dask arrays, which `write` computes a tile at a time.
    working_crs
        The projected CRS to measure distances and to map in. By default the points' own or, for
        longitudes and latitudes, one in metres that is chosen for them. "sphere" suits a survey of
        continents: it measures in metres, and maps in degrees.
    z
        For profiles and boreholes: a column of depths or heights, the (top, bottom) columns, or
        "geometry" for the points' own Z.
    time
        For repeated readings: a column of dates or of days, or the (date, time of day) columns. For
        a column "date", "date#dmy" or "date#mdy" says whether the day or the month is first.
    within
        Polygons, such as a lake, outside which the quantity does not exist. Distances then go round
        the land, and the polygons are the default mask.
    barriers
        Lines or polygons, such as faults or islands, that distances must go round.
    levels
        With `z` or `time`: the depths or dates to map, or "all" for each of the survey's. By
        default the survey's own if it has up to 12, and otherwise about six across its range.

    Returns
    -------
    xarray.Dataset
        The maps, with dimensions `y` and `x`, after any `z` or `time`. The layers are:

        * `prediction`: the expected value, in the data's units.
        * `variance`, `std_error`: how uncertain that is. The standard error is the variance's root,
          in the data's units.
        * `lower`, `upper`: the ends of the `interval`.
        * `median`: with a transform, the value that the truth is as likely to be above as below.
        * ``exceedance_<t>``: the probability of a value above each threshold.

    See Also
    --------
    interpolate : Makes the map with nothing to choose.

    Kriging : Has more options, and gives the model, to validate it or ask more of it.

    write : Saves the maps as a GeoTIFF or in another format.

    Examples
    --------
    >>> import geokrige as gk
    >>> points = gk.datasets.meuse()
    >>> maps = gk.krige(points, "zinc", transform="log", resolution=100, thresholds=[500])
    >>> list(maps)
    ['prediction', 'variance', 'std_error', 'lower', 'upper', 'median', 'exceedance_500']
    >>> dict(maps["prediction"].sizes)
    {'y': 40, 'x': 28}
    """
    method = Kriging(
        variogram=variogram,
        trend=trend,
        covariates=covariates,
        transform=transform,
        level_by=level_by,
    )
    return fit_and_map(
        method,
        as_survey(points, crs, method),
        value,
        GeometryOptions(working_crs, z, time, within, barriers),
        resolution=resolution,
        bounds=bounds,
        like=like,
        mask=mask,
        levels=levels,
        thresholds=thresholds,
        interval=interval,
        block=block,
        extrapolation=extrapolation,
        chunks=chunks,
    )
