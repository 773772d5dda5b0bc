"""`AutoKriging`, the method of the automatic map."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from geokrige import arguments
from geokrige.engine import threads
from geokrige.errors import InputError, InputTypeError
from geokrige.methods.auto import members
from geokrige.methods.auto.blend import Blend
from geokrige.methods.auto.bounds import has_outline
from geokrige.methods.auto.parts import BlendParts, in_spatial_order
from geokrige.methods.auto.screening import screen
from geokrige.methods.shared.variogram_options import FEWEST_TO_KRIGE
from geokrige.model.shared_options import (
    HasCensoring,
    HasCovariates,
    HasErrorVariance,
    HasLevelling,
)
from geokrige.options.of_methods import AutoKrigingOptions
from geokrige.predict.predictor import Predictor
from geokrige.stats.distributions.rounding import rounding_of
from geokrige.stats.fitting.diagnostics import FEW_POINTS
from geokrige.stats.records import Record
from geokrige.survey import limits as inference
from geokrige.survey.barrier_geometry import BarrierGeometry
from geokrige.survey.cleaning import Preparation
from geokrige.survey.geometry import KRIGING_GEOMETRIES
from geokrige.survey.limits import Limit
from geokrige.survey.samples import Samples
from geokrige.warning_records import recording, warn
from geokrige.wording import count, option, rows, worded

AUTOMATIC_GEOMETRIES = (*KRIGING_GEOMETRIES, BarrierGeometry)

# Outside Python, the option always takes two ends.
_NO_LIMITS = worded(
    python=option("limits", None),
    command=option("limits") + " none none",
    qgis=option("limits") + " = none none",
    job=option("limits", ["none", "none"]),
)


@dataclass(frozen=True, kw_only=True, repr=False)
class AutoKriging(AutoKrigingOptions, HasCensoring, HasErrorVariance, HasLevelling, HasCovariates):
    """The automatic map: a blend of krigings, calibrated on their own errors. Nothing to choose.

    It suits values that are skewed, bounded, often zero or partly below detection. Its `fit` takes
    a survey and returns a `Model`, whose maps have the layers `prediction`, `variance`,
    `std_error`, `lower`, `upper` and `median`. ``print(model)`` says what it chose and why.

    Parameters
    ----------
    covariates
        Maps that help to explain the value, such as elevation: ``{"dem": "dem.tif"}``, or a folder
        or stack of rasters. Wrap classes and polygons in a `Covariate`. There may be dozens: each
        counts as far as the data support it, as a line or a curve. A class with no samples is
        predicted, with a warning.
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
    duplicates
        "mean" averages the samples at one location, and "error" refuses them.

    Examples
    --------
    >>> import geokrige as gk
    >>> model = gk.AutoKriging().fit(gk.datasets.meuse(), "zinc")
    >>> model.parameters["limits"]  # a concentration cannot be negative
    [0.0, None]
    >>> list(model.predict_grid(resolution=100))
    ['prediction', 'variance', 'std_error', 'lower', 'upper', 'median']
    """

    _geometries = AUTOMATIC_GEOMETRIES
    _sure_layers = ("prediction", "variance", "std_error", "median")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.limits is None or arguments.is_word(self.limits, "auto"):
            return
        if not isinstance(self.limits, list | tuple | np.ndarray) or len(self.limits) != 2:
            example = worded(python="(0, None)", command="0 none", job='[0, "none"]')
            raise InputTypeError(
                'limits must be "auto" or (low, high), such as '
                + example
                + f", not {self.limits!r}."
            )
        low = _finite_limit(self.limits[0], open_end=-math.inf)
        high = _finite_limit(self.limits[1], open_end=math.inf)
        if low is not None and high is not None and low >= high:
            raise InputError(f"limits must be (low, high), but {low:g} is not below {high:g}.")
        vars(self)["limits"] = (low, high)  # the dataclass is frozen

    def _preparation(self) -> Preparation:
        return replace(super()._preparation(), new_classes=True)

    def _predictor(self, samples: Samples) -> Predictor:
        samples.require(FEWEST_TO_KRIGE, "the automatic map")
        stated_limits = None
        if not isinstance(self.limits, str):
            stated_limits = _stated_limits(self.limits, samples)
        screening = screen(samples, self.outliers)
        kriged_rows = in_spatial_order(samples, screening.is_kriged)
        trusted = samples.take(screening.is_kriged | screening.is_rare)
        parts = BlendParts(screening, kriged_rows, stated_limits or _infer_limits(trusted))
        limits = parts.limit_values
        kriged = parts.kriged(samples)
        used = samples.take(screening.is_used)
        rounding = None
        if not samples.noise.any():  # the error-free value is not rounded, though its readings are
            rounding = rounding_of(np.clip(used.values, *limits), used.censored, limits)
        parts = replace(parts, has_outline=has_outline(kriged, limits), rounding=rounding)
        with recording(silent=True), threads.single_blas:  # no one member's doubts are the map's
            fitted = members.fit_all(kriged, parts.evidence(kriged).censoring_sides, limits)
            blend = Blend(samples, replace(parts, members=fitted))

        if len(samples) < FEW_POINTS:
            warn_of_few_samples(samples)
        elif not any(member.is_structured or member.trend.sizes for member in fitted):
            warn(
                "no-spatial-structure",
                "There is little or no spatial structure: near samples are hardly more alike than "
                "far ones, so the map is nearly flat.",
                "Try covariates, or sample more densely.",
                columns=[samples.name],
            )
        return blend

    def _from_record(self, samples: Samples, stored: Record) -> Predictor:
        return Blend(samples, BlendParts.from_record(stored, samples))


def warn_of_few_samples(samples: Samples) -> None:
    warn(
        "few-samples",
        f"There are too few points ({len(samples)}) for a reliable map, which takes at "
        f"least {FEW_POINTS}. The intervals are widened for that.",
        columns=[samples.name],
    )


def _finite_limit(limit: object, open_end: float) -> float | None:
    """One end of the option `limits`, checked; None if it sets no limit."""
    if limit is None or limit == open_end:
        return None
    return arguments.number("A limit", limit)


def _stated_limits(limits: Sequence[float | None] | None, samples: Samples) -> tuple[Limit, Limit]:
    """The user's limits, which every sample must be within, outliers too."""
    low, high = limits or (None, None)
    low = -math.inf if low is None else low
    high = math.inf if high is None else high
    is_outside = (samples.values < low) | (samples.values > high)
    if is_outside.any():
        subject = worded(python=f"limits={limits}", command=f"The limits {low:g} and {high:g}")
        raise InputError(
            subject + f" are passed by {count(is_outside.sum(), 'value')} of "
            f'"{samples.name}" ({rows(samples.names[is_outside])}). Correct or clip those, or '
            "widen the limits."
        )
    return Limit(low, "that limit was given"), Limit(high, "that limit was given")


def _infer_limits(samples: Samples) -> tuple[Limit, Limit]:
    """The limits that the survey shows, with a warning of any readings that pass them."""
    low, high = inference.infer_limits(samples)
    is_below = samples.values < low.value
    if is_below.any():
        warn(
            "values-below-limit",
            f'"{samples.name}" has {count(is_below.sum(), "value")} slightly below {low.value:g} '
            f"({rows(samples.names[is_below])}), taken to be {low.value:g} with an error of "
            "measurement.",
            "If the quantity can be lower, use " + _NO_LIMITS + ".",
            rows=samples.names[is_below],
            columns=[samples.name],
        )
    return low, high
