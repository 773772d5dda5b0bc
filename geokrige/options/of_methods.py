"""The options of each method.

A method derives from its class here. A field that is added to that class is checked by its type,
and appears in the commands, in job files and in QGIS. What an option means in full is in the
method's own docstring.

A field reads ``name: type = Option(value_type, label, help).field(default)``. An option that
several methods share is declared once at the top, since one flag serves them all.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Protocol, runtime_checkable

from geokrige.options import value_types as types
from geokrige.options.declaration import Option, declared_in

if TYPE_CHECKING:
    import geopandas as gpd
    from numpy.typing import ArrayLike

    from geokrige.engine.compiler import Array
    from geokrige.geo.covariates import Covariate, CovariatesLike
    from geokrige.geo.sources import PolygonSource, RasterSource
    from geokrige.stats.kriging.neighborhood import Neighborhood
    from geokrige.stats.variogram.coregionalization import Coregionalization
    from geokrige.stats.variogram.variogram_model import Variogram

#: "auto", None for no limits, or a low and a high end, either of which may be None.
LimitsLike = str | Sequence[float | None] | None

_VARIOGRAM = Option(
    types.VariogramSpecification("SPEC"),
    "Variogram",
    "auto, a family such as spherical, or a JSON file.",
)
_TREND = Option(
    types.WholeNumber("DEGREE", at_most=3), "Degree of the trend", "A polynomial trend, 0 to 3."
)
_COVARIATES = Option(
    types.CovariateSources("NAME=PATH"),
    "Covariate rasters",
    "A raster, PATH#BAND, PATH#all, a folder, or polygons as PATH#COLUMN.",
    flags=("--covariate",),
)
_TRANSFORM = Option(
    types.Word("NAME"), "Transform", "log, log1p, sqrt, boxcox, logit, normal_score or auto."
)
_NEIGHBORS = Option(
    types.NeighborSelection("COUNT"), "Neighbours (auto, all or a count)", "auto, all or a count."
)
_CENSORED = Option(
    types.FlagColumn("COLUMN"),
    "Field that marks non-detects",
    "The column that marks non-detects, or auto for those that the file marks.",
)
_ERROR_VARIANCE = Option(
    types.NumberOrColumn("VARIANCE"),
    "Error variance",
    "The variance of measurement error, on any transformed scale: a number or a column.",
)
_LEVEL_BY = Option(
    types.GroupColumn("COLUMN[=GROUP]"),
    "Field to level by (such as: Machine, or Machine=B)",
    "Take out the offsets between a column's groups. The commonest, or this one, sets the level.",
)
# It has no flag: commands and jobs give these methods the thresholds of the grid.
_THRESHOLDS = Option(types.NumberList(), "Thresholds", "The levels to krige.", flags=())
_RADIUS = Option(
    types.Number("DISTANCE", above=0, or_word="auto"),
    "Search radius",
    "For averages: how far a neighbour may be, or auto to choose by cross-validation.",
)
_DECLUSTER = Option(
    types.Switch(), "Decluster", "For averages: give less weight to samples in clusters."
)


@dataclass(frozen=True, kw_only=True, repr=False)
class MethodOptions:
    """What every method has."""

    duplicates: str = Option(
        types.Choice(words=("mean", "error")),
        "Repeated locations",
        "Merge samples at one place into their mean, or refuse them.",
    ).field("mean")

    def __post_init__(self) -> None:
        """Check each value by its declared type. None passes wherever it is the default."""
        declarations = declared_in(type(self))
        for field in fields(self):
            value = getattr(self, field.name)
            is_unset = value is None and field.default is None
            if field.name in declarations and not is_unset:
                declarations[field.name].value_type.check(field.name, value)


@dataclass(frozen=True, kw_only=True, repr=False)
class AutoKrigingOptions(MethodOptions):
    covariates: CovariatesLike | None = _COVARIATES.field(None)
    limits: LimitsLike = Option(
        types.LowAndHigh("LOW HIGH"),
        "Limits (such as: 0 100, or 0 none)",
        "What no value can pass, each a number or none.",
    ).field("auto")
    censored: str | None = _CENSORED.field("auto")
    outliers: str = Option(
        types.Choice(words=("auto", "drop", "keep")),
        "Outliers (values far from all their neighbours)",
        "By default, a lone outlier has an even chance of being true, and counts only near its "
        "own place. Choose drop if they are mistakes, or keep if they are true.",
    ).field("auto")
    error_variance: float | str | None = _ERROR_VARIANCE.field(None)
    level_by: str | Mapping[str, object] | None = _LEVEL_BY.field(None)


@dataclass(frozen=True, kw_only=True, repr=False)
class CountKrigingOptions(MethodOptions):
    exposure: float | str | None = Option(
        types.NumberOrColumn("COLUMN"),
        "Exposure (the effort behind each count)",
        "For counts: the effort behind each, such as an area or a time. A column or a number.",
    ).field(None)
    covariates: CovariatesLike | None = _COVARIATES.field(None)


@dataclass(frozen=True, kw_only=True, repr=False)
class ProportionKrigingOptions(MethodOptions):
    trials: int | str | None = Option(
        types.NumberOrColumn("COLUMN"),
        "Trials (how many were examined)",
        "For proportions: how many were examined at each place. A column or a number.",
    ).field(None)
    covariates: CovariatesLike | None = _COVARIATES.field(None)


@dataclass(frozen=True, kw_only=True, repr=False)
class ClassKrigingOptions(MethodOptions):
    covariates: CovariatesLike | None = _COVARIATES.field(None)


@dataclass(frozen=True, kw_only=True, repr=False)
class CompositionKrigingOptions(MethodOptions):
    total: float | str = Option(
        types.Number("AMOUNT", above=0, or_word="auto"),
        "Total of the parts",
        "For a composition: what the parts add up to, or auto.",
    ).field("auto")
    texture: str | None = Option(
        types.Choice(words=("usda",)),
        "Soil texture classes",
        "For sand, silt and clay: also map their texture class.",
    ).field(None)
    covariates: CovariatesLike | None = _COVARIATES.field(None)


@dataclass(frozen=True, kw_only=True, repr=False)
class DirectionKrigingOptions(MethodOptions):
    period: float = Option(
        types.Number("ANGLE", above=0),
        "Period of directions (360, or 180 for strikes)",
        "For directions: the angle of a full turn, such as 360, or 180 for strikes.",
    ).field(360)
    covariates: CovariatesLike | None = _COVARIATES.field(None)


@dataclass(frozen=True, kw_only=True, repr=False)
class KrigingOptions(MethodOptions):
    variogram: str | Variogram = _VARIOGRAM.field("auto")
    estimator: str = Option(
        types.Choice(words=("auto", "reml", "ml", "wls")),
        "Estimator of the variogram",
        "Fit by restricted or full likelihood, or by weighted least squares.",
    ).field("auto")
    anisotropy: bool | None = Option(
        types.Switch(),
        "Anisotropy",
        "Whether to fit a direction; by default, if the data show one.",
    ).field(None)
    fixed: Mapping[str, float | Sequence[float | None]] | None = Option(
        types.TomlValue("TABLE"),
        "Fixed parameters of the variogram",
        "What to hold in the fit, such as {nugget = 0}.",
    ).field(None)
    mean: float | None = Option(
        types.Number(), "Known mean", "A known mean, on the transformed scale: simple kriging."
    ).field(None)
    trend: int = _TREND.field(0)
    covariates: CovariatesLike | None = _COVARIATES.field(None)
    transform: str | None = _TRANSFORM.field(None)
    neighbors: str | int | Neighborhood = _NEIGHBORS.field("auto")
    error_variance: float | str | None = _ERROR_VARIANCE.field(None)
    censored: str | None = _CENSORED.field(None)
    level_by: str | Mapping[str, object] | None = _LEVEL_BY.field(None)


@runtime_checkable
class Regressor(Protocol):
    """What scikit-learn's regressors have."""

    def fit(self, features: Array, values: Array, /) -> object: ...

    def predict(self, features: Array, /) -> ArrayLike: ...


@dataclass(frozen=True, kw_only=True, repr=False)
class RegressionKrigingOptions(MethodOptions):
    regressor: str | Regressor = Option(
        types.Word("NAME"), "Regressor", "gls or ols: generalized or ordinary least squares."
    ).field("gls")
    covariates: CovariatesLike | None = _COVARIATES.field(None)
    trend: int = _TREND.field(0)
    variogram: str | Variogram = _VARIOGRAM.field("auto")
    transform: str | None = _TRANSFORM.field(None)
    neighbors: str | int | Neighborhood = _NEIGHBORS.field("auto")


@dataclass(frozen=True, kw_only=True, repr=False)
class CoKrigingOptions(MethodOptions):
    secondary: Mapping[str, gpd.GeoDataFrame] = Option(
        types.SecondaryVariables("COLUMN[=PATH]"),
        "Fields to co-krige with",
        "Another measured variable.",
    ).field()
    variogram: str | Coregionalization = _VARIOGRAM.field("auto")
    transform: str | None = _TRANSFORM.field(None)
    neighbors: str | int | Neighborhood = _NEIGHBORS.field("auto")


@dataclass(frozen=True, kw_only=True, repr=False)
class ThresholdOptions(MethodOptions):
    """What indicator kriging and probability kriging share."""

    thresholds: Sequence[float] = _THRESHOLDS.field()
    neighbors: str | int | Neighborhood = _NEIGHBORS.field("auto")


@dataclass(frozen=True, kw_only=True, repr=False)
class IndicatorKrigingOptions(ThresholdOptions):
    variogram: str | Variogram | Mapping[float, str | Variogram] = _VARIOGRAM.field("auto")


@dataclass(frozen=True, kw_only=True, repr=False)
class ProbabilityKrigingOptions(ThresholdOptions):
    variogram: str = _VARIOGRAM.field("auto")


@dataclass(frozen=True, kw_only=True, repr=False)
class DisjunctiveKrigingOptions(MethodOptions):
    variogram: str | Variogram = _VARIOGRAM.field("auto")
    terms: int = Option(
        types.WholeNumber(at_least=1, at_most=100),
        "Hermite polynomials",
        "The number of Hermite polynomials.",
    ).field(24)
    neighbors: str | int | Neighborhood = _NEIGHBORS.field("auto")


@dataclass(frozen=True, kw_only=True, repr=False)
class TrendSurfaceOptions(MethodOptions):
    # It has no flag of its own: commands give it the value of --trend.
    degree: int = replace(_TREND, flags=()).field(1)
    covariates: CovariatesLike | None = _COVARIATES.field(None)
    transform: str | None = _TRANSFORM.field(None)


@dataclass(frozen=True, kw_only=True, repr=False)
class StratumMeansOptions(MethodOptions):
    # It has no flag of its own: commands give it the first --categorical.
    strata: Covariate | RasterSource | PolygonSource = Option(
        types.ClassSource(), "Covariate rasters of classes", "A map of classes.", flags=()
    ).field()
    transform: str | None = _TRANSFORM.field(None)


@dataclass(frozen=True, kw_only=True, repr=False)
class NearestNeighborOptions(MethodOptions):
    """It has only the options that every method has."""


@dataclass(frozen=True, kw_only=True, repr=False)
class MovingAverageOptions(MethodOptions):
    neighbors: str | int | Neighborhood = _NEIGHBORS.field("auto")
    radius: float | str | None = _RADIUS.field(None)
    decluster: bool = _DECLUSTER.field(False)


@dataclass(frozen=True, kw_only=True, repr=False)
class InverseDistanceOptions(MethodOptions):
    power: float | str = Option(
        types.Number("POWER", above=0, or_word="auto"),
        "Power of distance",
        "The power of distance, or auto to choose it by cross-validation.",
    ).field(2.0)
    neighbors: str | int | Neighborhood | None = _NEIGHBORS.field(None)
    radius: float | str | None = _RADIUS.field(None)
    decluster: bool = _DECLUSTER.field(False)


@dataclass(frozen=True, kw_only=True, repr=False)
class ThinPlateSplineOptions(MethodOptions):
    smoothing: float | str = Option(
        types.Number("AMOUNT", at_least=0, or_word="auto"),
        "Smoothing",
        "0 passes through every sample, and auto chooses by cross-validation.",
    ).field("auto")


#: By the method's name in commands and jobs. `workflow.method_names` finds the method itself by
#: the name of its class here: `geokrige.Kriging` for `KrigingOptions`, and so on.
METHOD_OPTIONS: dict[str, type[MethodOptions]] = {
    "auto": AutoKrigingOptions,
    "kriging": KrigingOptions,
    "regression_kriging": RegressionKrigingOptions,
    "cokriging": CoKrigingOptions,
    "indicator_kriging": IndicatorKrigingOptions,
    "probability_kriging": ProbabilityKrigingOptions,
    "disjunctive_kriging": DisjunctiveKrigingOptions,
    "trend_surface": TrendSurfaceOptions,
    "stratum_means": StratumMeansOptions,
    "nearest_neighbor": NearestNeighborOptions,
    "moving_average": MovingAverageOptions,
    "inverse_distance": InverseDistanceOptions,
    "thin_plate_spline": ThinPlateSplineOptions,
    "counts": CountKrigingOptions,
    "proportions": ProportionKrigingOptions,
    "classes": ClassKrigingOptions,
    "composition": CompositionKrigingOptions,
    "directions": DirectionKrigingOptions,
}
#: The methods for what is not a plain number. Each has the name of its kind of survey.
KIND_METHODS = ("counts", "proportions", "classes", "composition", "directions")
#: The methods that "auto" may stand for.
AUTOMATIC_METHODS = ("auto", *KIND_METHODS)


def options_of_any_method(names: Iterable[str] = METHOD_OPTIONS) -> dict[str, Option]:
    """The options of some methods, or all. Those of one name mean the same in each method."""
    options: dict[str, Option] = {}
    for name in names:
        options |= declared_in(METHOD_OPTIONS[name])
    return options


def methods_with(option_name: str) -> list[str]:
    """The names of the methods that have an option."""
    return [name for name, options in METHOD_OPTIONS.items() if option_name in declared_in(options)]
