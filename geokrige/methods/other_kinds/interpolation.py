"""`interpolate`, and its choice of a method for what the survey measures."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence

import geopandas as gpd
import pandas as pd
import xarray as xr

from geokrige.errors import InputError
from geokrige.geo import columns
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
from geokrige.methods.auto.auto_kriging import AutoKriging
from geokrige.methods.other_kinds.classes import ClassKriging
from geokrige.methods.other_kinds.parts_and_directions import CompositionKriging, DirectionKriging
from geokrige.methods.other_kinds.rates import CountKriging, ProportionKriging
from geokrige.model.map_request import as_survey, fit_and_map
from geokrige.model.method import Method
from geokrige.options.declaration import declared_in
from geokrige.options.of_methods import METHOD_OPTIONS, LimitsLike
from geokrige.predict.layers import Thresholds
from geokrige.predict.tiles import Chunks
from geokrige.survey.class_columns import holds_classes, truths_as_numbers
from geokrige.survey.cleaning import check_points
from geokrige.survey.geometry import GeometryOptions
from geokrige.survey.kinds import Composition, Value
from geokrige.wording import option

_METHODS: dict[str, Callable[..., Method]] = {
    "counts": CountKriging,
    "proportions": ProportionKriging,
    "classes": ClassKriging,
    "composition": CompositionKriging,
    "directions": DirectionKriging,
}
# The options that say what a survey measures, with their methods.
_METHOD_BY_OPTION = {
    "exposure": "counts",
    "trials": "proportions",
    "period": "directions",
    "total": "composition",
    "texture": "composition",
}


def automatic_method_name(points: pd.DataFrame, value: Value, options: Collection[str]) -> str:
    """The method that "auto" stands for, given the names of the options that were set."""
    name = _name_by_evidence(points, value, options)
    for key in options:
        if key not in declared_in(METHOD_OPTIONS[name]):
            raise InputError(
                f'"{Composition().title(value) if name == "composition" else value}" is mapped as '
                f"{name}, to which " + option(key) + " does not apply. Leave it out."
            )
    return name


def _name_by_evidence(points: pd.DataFrame, value: Value, options: Collection[str]) -> str:
    is_column = pd.api.types.is_hashable(value) and value in points.columns
    if not is_column and (
        isinstance(value, list | tuple | pd.Index) or _names_parts(points, value)
    ):
        return "composition"
    for key, name in _METHOD_BY_OPTION.items():
        if key in options:
            return name
    if not is_column:
        return "auto"  # which explains the mistake
    column = columns.column(points, value)
    if truths_as_numbers(column) is not None:
        # Options of the automatic map ask for that, which maps true and false as 1 and 0.
        has_own_options = any(key not in declared_in(ProportionKriging) for key in options)
        return "auto" if has_own_options else "proportions"
    return "classes" if holds_classes(column) else "auto"


def _names_parts(points: pd.DataFrame, value: Value) -> bool:
    """Whether text is several columns with commas between, as a command gives a composition."""
    return isinstance(value, str) and set(Composition().sources(value)) <= set(points.columns)


def interpolate(
    points: gpd.GeoDataFrame | PathLike,
    value: str | Sequence[str],
    *,
    crs: CRSLike | None = None,
    covariates: CovariatesLike | None = None,
    exposure: float | str | None = None,
    trials: int | str | None = None,
    period: float | None = None,
    limits: LimitsLike = "auto",
    censored: str | None = "auto",
    outliers: str = "auto",
    error_variance: float | str | None = None,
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
    """Make a map and its uncertainty in one call, with nothing to choose. Start here.

    Numbers are mapped by `AutoKriging`. Other kinds of survey get their own methods: counts with
    `exposure`, proportions with `trials` or in a column of true and false, classes as text or a
    `Categorical`, parts of a whole as a list of columns, and directions with `period`.

    Parameters
    ----------
    points
        The samples: a GeoDataFrame of points, or a file such as a CSV table, a workbook or a
        GeoPackage. For a DataFrame, or a file that needs more options, use `read_points` first.
    value
        The column to map, or a list of columns that add up to a whole, such as sand, silt and clay.
    crs
        The CRS that the survey's coordinates are in, such as "EPSG:28992", if it does not say so
        itself.
    covariates
        Maps that help to explain the value, such as elevation: ``{"dem": "dem.tif"}``, or a folder
        or stack of rasters. Wrap classes and polygons in a `Covariate`. There may be dozens: each
        counts as far as the data support it.
    exposure
        For counts: the effort behind each, such as an area or a time. A column, or one number for
        all. The map is then of the rate in one unit of effort.
    trials
        For cases out of so many examined: how many were examined. A column, or one number for all.
        The map is then of the proportion, from 0 to 1.
    period
        For directions: the angle of a full turn, such as 360 for bearings or 180 for strikes.
    limits
        (low, high), either of them None: values that the quantity cannot pass, such as (0, 100) for
        a percentage. "auto" infers them from the values and the unit, and None sets none.
    censored
        A column that is true for non-detects, whose value is a detection limit with the truth below
        it. "auto" takes those that `read_points` found, or a column ``<value>_censored``. None
        takes every value as measured.
    outliers
        What to do with a value that is far from all its neighbours. With "auto", one alone is given
        an even chance of being true, at its own place only, and several are kept. Use "drop" if you
        know that such values are slips, and "keep" if you know that they are not.
    error_variance
        The variance of measurement error, in the value's unit squared: a number or a column. The
        error-free value is then predicted, and repeats at one location stay apart.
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
        The maps, with dimensions `y` and `x`, after any `z` or `time`. Numbers, counts and
        proportions have these layers:

        * `prediction`: the expected value, in the data's units.
        * `variance`, `std_error`: how uncertain that is. The standard error is the variance's root,
          in the data's units.
        * `lower`, `upper`: the ends of the `interval`.
        * `median`: the value that the truth is as likely to be above as below.
        * ``exceedance_<t>``: the probability of a value above each threshold.

        Classes have `prediction`, `confidence` and each ``probability_<class>``. Parts have each
        ``<part>``, ``<part>_lower`` and ``<part>_upper``. Directions have `prediction` and
        `half_width`, the interval's reach to each side.

    See Also
    --------
    AutoKriging : Gives the model behind the map, to validate it, report on it or ask more of it.

    krige : Makes the map with a variogram and a transform of your choice.

    write : Saves the maps as a GeoTIFF or in another format.

    Examples
    --------
    >>> import geokrige as gk
    >>> points = gk.datasets.meuse()
    >>> maps = gk.interpolate(points, "zinc", resolution=100, mask="hull", thresholds=[500])
    >>> list(maps)
    ['prediction', 'variance', 'std_error', 'lower', 'upper', 'median', 'exceedance_500']
    >>> round(float(maps["prediction"].mean()), -2)  # in mg/kg
    400.0
    >>> round(float(maps["exceedance_500"].mean()), 1)  # the share of the area above 500
    0.3
    """
    # This is made first, so that a wrong option shows before a long file is read.
    method: Method = AutoKriging(
        covariates=covariates,
        limits=limits,
        censored=censored,
        outliers=outliers,
        error_variance=error_variance,
        level_by=level_by,
    )
    survey = as_survey(points, crs, method)
    options = vars(method) | {"exposure": exposure, "trials": trials, "period": period}
    given = {
        name: entry for name, entry in options.items() if entry != getattr(AutoKriging, name, None)
    }
    method_name = automatic_method_name(check_points(survey), value, given)
    if method_name != "auto":
        method = _METHODS[method_name](**given)
    return fit_and_map(
        method,
        survey,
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
