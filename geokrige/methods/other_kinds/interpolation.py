"""`interpolate`, and its choice of a method for what the survey measures."""

from collections.abc import Callable, Collection

import geopandas as gpd
import pandas as pd
import xarray as xr

from geokrige.errors import InputError
from geokrige.geo import columns
from geokrige.geo.covariates import CovariatesLike
from geokrige.geo.sources import (
    AxisSource,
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
from geokrige.survey.levelling import LevelBy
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
    value: Value,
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
    level_by: LevelBy | None = None,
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
    z: AxisSource | None = None,
    time: AxisSource | None = None,
    within: PolygonSource | None = None,
    barriers: PolygonSource | None = None,
    levels: LevelsLike | None = None,
) -> xr.Dataset:
    """Make the automatic map in one call: `AutoKriging`, its `fit`, and `Model.predict_grid`.

    `points` may be a file, which `read_points` reads with `crs`. Other kinds of survey get their
    own methods: counts with `exposure`, proportions with `trials` or in a boolean column, classes
    as text or a `Categorical`, a composition as a list of columns, and directions with `period`.

    Examples
    --------
    >>> import geokrige as gk
    >>> maps = gk.interpolate(gk.datasets.meuse(), "zinc", resolution=40, thresholds=[500])
    >>> list(maps)
    ['prediction', 'variance', 'std_error', 'lower', 'upper', 'median', 'exceedance_500']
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
