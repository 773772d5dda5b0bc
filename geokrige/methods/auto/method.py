"""`AutoKriging` and `interpolate`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import geopandas as gpd
import numpy as np
import xarray as xr

from geokrige import arguments, progress
from geokrige.engine import threads
from geokrige.engine.compiler import Array
from geokrige.errors import InputError, InputTypeError, count, recording, rows, warn
from geokrige.geo.covariates import CovariatesLike
from geokrige.geo.sources import (
    AxisSource,
    BoundsLike,
    CRSLike,
    LevelsLike,
    MaskSource,
    PolygonSource,
    RasterSource,
)
from geokrige.methods.auto import members
from geokrige.methods.auto.blend import Blend
from geokrige.model.options import HasCensoring, HasCovariates
from geokrige.predict.layers import Thresholds
from geokrige.predict.predictor import Predictor
from geokrige.stats.fitting.doubts import FEW_POINTS
from geokrige.stats.fitting.layout import Layout
from geokrige.stats.fitting.outliers import outliers
from geokrige.stats.kriging.shrunk_trend import effects_of
from geokrige.stats.records import Record
from geokrige.survey import limits as inference
from geokrige.survey.barred import Barred
from geokrige.survey.cleaning import Preparation
from geokrige.survey.geometry import KRIGED
from geokrige.survey.limits import Limit
from geokrige.survey.samples import Samples

# The calibration mends more than a variogram from more terms of the likelihood would.
_TERMS = 10_000
LimitsLike = str | Sequence[float | None] | None


@dataclass(frozen=True, kw_only=True, repr=False)
class AutoKriging(HasCensoring, HasCovariates):
    """The automatic map: a blend of krigings, calibrated on their own errors. Nothing to choose.

    It suits values that are skewed, bounded, often zero or partly below detection. All its layers
    come from one distribution for each place, and the model's summary says what it chose and why.

    Parameters
    ----------
    covariates
        As in `Kriging`, but there may be dozens: each counts as far as the data support it, as a
        line or a curve. A class with no samples is predicted, with a warning.
    limits
        (low, high), either of them None: values that the quantity cannot pass. "auto" infers them
        from the values and the unit, and None sets none.
    censored
        A boolean column: where it is true, the value is a detection limit and the truth is below
        it. "auto" looks for ``<value>_censored``, which ``below_detection="flag"`` adds.
    duplicates
        As in `Kriging`.

    Examples
    --------
    >>> import geokrige as gk
    >>> model = gk.AutoKriging().fit(gk.datasets.meuse(), "zinc")
    >>> model.parameters["limits"]
    [0.0, None]
    """

    covariates: CovariatesLike | None = None
    limits: LimitsLike = "auto"
    censored: str | None = "auto"
    _geometries = (*KRIGED, Barred)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.limits is None or arguments.is_word(self.limits, "auto"):
            return
        if not isinstance(self.limits, list | tuple | np.ndarray) or len(self.limits) != 2:
            raise InputTypeError(
                f'limits must be "auto" or (low, high), such as (0, None), not {self.limits!r}.'
            )
        low, high = (
            None if limit is None or limit == open_end else arguments.number("A limit", limit)
            for limit, open_end in zip(self.limits, (-math.inf, math.inf), strict=True)
        )
        if low is not None and high is not None and low >= high:
            raise InputError(f"limits must be (low, high), but {low:g} is not below {high:g}.")
        vars(self)["limits"] = low, high

    def _preparation(self) -> Preparation:
        return replace(super()._preparation(), new_classes=True)

    def _limits(self, samples: Samples) -> tuple[Limit, Limit]:
        if isinstance(self.limits, str):
            return inference.inferred(samples)
        low, high = self.limits or (None, None)
        low, high = -math.inf if low is None else low, math.inf if high is None else high
        if (outside := (samples.values < low) | (samples.values > high)).any():
            raise InputError(
                f"limits={self.limits} are passed by {count(outside.sum(), 'value')} of "
                f'"{samples.name}" ({rows(samples.names[outside])}). Correct or clip those, or '
                "widen the limits."
            )
        return Limit(low, "that limit was given"), Limit(high, "that limit was given")

    def _predictor(self, samples: Samples) -> Predictor:
        samples.require(5, "the automatic map")
        if not isinstance(self.limits, str):
            self._limits(samples)  # every sample must be within them, gross errors too
        used = _without_gross_errors(samples)
        kept = samples.take(used)
        limits = self._limits(kept)
        ends = limits[0].value, limits[1].value
        sides, layout = (
            members.sides_of(kept, ends),
            Layout(kept.coords, final=_TERMS, space=kept.space),
        )
        effects, recipes = (
            effects_of(kept.covariates, kept.columns),
            members.recipes(kept, sides, ends),
        )
        with recording(silent=True), threads.single_blas:  # no one member's doubts are the map's
            fitted, surveys, first = [], [], None
            for recipe in progress.tracked(recipes, len(recipes), "Fitting", "member"):
                member, survey, choice = members.fit(recipe, kept, sides, effects, layout, first)
                fitted.append(member)
                surveys.append(survey)
                first = first or choice
            blend = Blend(samples, used, limits, fitted, surveys)
        if len(samples) < FEW_POINTS:
            warn(
                f"There are too few points ({len(samples)}) for a reliable map, which takes at "
                f"least {FEW_POINTS}. The intervals are widened for that."
            )
        elif not any(member.structured or member.trend.sizes for member in fitted):
            warn(
                "There is little or no spatial structure: near samples are hardly more alike than "
                "far ones, so the map is nearly flat. Try covariates, or sample more densely."
            )
        return blend

    def _restored(self, samples: Samples, stored: Record) -> Predictor:
        return Blend.restored(samples, stored)


def _without_gross_errors(samples: Samples) -> Array:
    """Which samples to use. A long tail is no error, so amounts must be far off in ratio too."""
    values, used = samples.values, np.ones(len(samples), bool)
    survey = samples.to_fit(values)
    wild = outliers(survey, 5 if values.min() >= 0 else 8)
    if len(wild) and values.min() >= 0:
        ratios = np.arcsinh(10 * values / values.mean())  # a logarithm that can take zero
        wild = np.intersect1d(wild, outliers(survey._replace(values=ratios)))
    if len(wild) and samples.samplers:  # a covariate may explain it, as height does a cold station
        effects = effects_of(samples.covariates, samples.columns)
        lines = [e.columns(samples.covariates) for e in effects if e.kind != "curve"]
        if (design := np.hstack([survey.design, *lines])).shape[1] < len(samples) / 4:
            wild = np.intersect1d(wild, outliers(survey._replace(design=design), 5))
    used[wild] = False
    if len(wild):
        shown = ", ".join(f"{value:g}" for value in values[wild[:5]])
        warn(
            f"{count(len(wild), 'outlier')} ({rows(samples.names[wild])}: {shown}), far from all "
            "the neighbouring values, seemed a gross error and was left out of the map. Check "
            "such values: if one is real, sample around it."
        )
    return used


def interpolate(
    points: gpd.GeoDataFrame,
    value: str,
    *,
    covariates: CovariatesLike | None = None,
    limits: LimitsLike = "auto",
    censored: str | None = "auto",
    resolution: float | None = None,
    bounds: BoundsLike | None = None,
    like: RasterSource | None = None,
    mask: MaskSource | None = None,
    thresholds: Thresholds = (),
    interval: float | None = 0.95,
    working_crs: CRSLike | None = None,
    z: AxisSource | None = None,
    time: AxisSource | None = None,
    within: PolygonSource | None = None,
    barriers: PolygonSource | None = None,
    levels: LevelsLike | None = None,
) -> xr.Dataset:
    """Make the automatic map in one call: `AutoKriging`, its `fit`, and `Model.predict_grid`.

    Examples
    --------
    >>> import geokrige as gk
    >>> maps = gk.interpolate(gk.datasets.meuse(), "zinc", resolution=40, thresholds=[500])
    >>> list(maps)
    ['prediction', 'variance', 'std_error', 'lower', 'upper', 'median', 'exceedance_500']
    """
    method = AutoKriging(covariates=covariates, limits=limits, censored=censored)
    model = method.fit(
        points, value, working_crs=working_crs, z=z, time=time, within=within, barriers=barriers
    )
    return model.predict_grid(
        resolution=resolution,
        bounds=bounds,
        like=like,
        mask=mask,
        levels=levels,
        thresholds=thresholds,
        interval=interval,
    )
