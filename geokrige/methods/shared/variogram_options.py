"""The steps that kriging methods share in settling a transform and a variogram."""

import math
from typing import Any

import numpy as np
import pandas as pd

from geokrige import arguments
from geokrige.engine.compiler import Array
from geokrige.errors import InputError, InputTypeError, warn
from geokrige.geo import crs as crss
from geokrige.stats.distributions.transforms import TRANSFORMS, Transform
from geokrige.stats.fitting import doubts
from geokrige.stats.fitting.candidates import Settings
from geokrige.stats.fitting.likelihood import Survey
from geokrige.stats.fitting.transform_choice import choose_transform
from geokrige.stats.kriging.trend import residuals
from geokrige.stats.variogram.families import FAMILIES, Unbounded
from geokrige.stats.variogram.free_parameters import parse_families, share_out
from geokrige.stats.variogram.model import Variogram, radius_of
from geokrige.survey.samples import Samples


def is_unbounded(variogram: str | Variogram) -> bool:
    """Whether a `variogram` argument has no sill."""
    if isinstance(variogram, Variogram):
        return any(isinstance(structure, Unbounded) for structure in variogram.structures)
    families = () if variogram == "auto" else parse_families(variogram)
    return any(issubclass(FAMILIES[family], Unbounded) for family in families)


def check_variogram(variogram: Any) -> None:
    """Check a `variogram` argument."""
    if not isinstance(variogram, str | Variogram):
        raise InputTypeError(
            'variogram must be "auto", a family\'s name or a model such as '
            f"gk.Spherical(partial_sill=1, range=900), not {variogram!r}."
        )
    is_unbounded(variogram)


def check(method: Any) -> None:
    """Check a method's options for its variogram."""
    variogram, fixed = method.variogram, getattr(method, "fixed", None)
    estimator = getattr(method, "estimator", "auto")
    arguments.choice("estimator", estimator, ("auto", "reml", "ml", "wls"))
    if getattr(method, "anisotropy", None) not in (None, True, False):
        raise InputError(f"anisotropy must be True, False or None, not {method.anisotropy!r}.")
    check_variogram(variogram)
    if isinstance(variogram, str):
        share_out(("exponential",) if variogram == "auto" else parse_families(variogram), fixed)
        if estimator == "ml" and is_unbounded(variogram):
            raise InputError('A variogram with no sill has no likelihood. Use estimator="reml".')
    elif fixed or getattr(method, "anisotropy", None):
        raise InputError("A given variogram is used as it is. To fit one, give its family's name.")
    on_a_scale = (
        isinstance(variogram, Variogram) or fixed or getattr(method, "error_variance", None)
    )
    if getattr(method, "transform", None) == "auto" and (
        on_a_scale or getattr(method, "mean", None) is not None
    ):
        raise InputError(
            'With transform="auto" the transformed scale is not known in advance, so a variogram, '
            "mean, error_variance or fixed value cannot be given on it. Name the transform."
        )


def transform_for(name: str | None, samples: Samples, design: Array) -> Transform:
    """The named transform, or for "auto" the likeliest, fitted to the samples."""
    if name == "auto":
        _require_enough(samples, design)
        name = choose_transform(Survey(samples.xy, design, samples.values, samples.noise))
    return TRANSFORMS[name](samples.values)


def _require_enough(samples: Samples, design: Array) -> None:
    samples.require(
        design.shape[1] + 4, "fitting a variogram", "Add points, or give the variogram."
    )
    if not np.ptp(samples.xy, axis=0).any():
        raise InputError(
            "Too few points: all samples are at one location, so no variogram can be fitted."
        )


def _check_scale(variogram: Variogram, samples: Samples, design: Array, values: Array) -> None:
    """Warn of a given variogram that seems to be in other units than the data."""
    radius, variance = radius_of(samples.xy), residuals(design, values).var()
    if len(samples) < 20 or variance <= 1e-20 * np.mean(values**2):
        return
    level = float(variogram.semivariance(radius)) + samples.noise.mean()
    if level and not 1e-3 < level / variance < 1e3:
        warn(
            f"The given variogram rises to {level:.3g}, but the values' variance is "
            f"{variance:.3g}, "
            "so the uncertainty will be wrong. Is it for other units, or another transform?"
        )
    if 0 < variogram.range < 0.01 * radius / math.sqrt(len(samples)):
        warn(
            f"The given range, {variogram.range:g}, is far shorter than the samples' spacing, so "
            f"the map is flat. A range is in {crss.units(samples.crs)}, not degrees."
        )


def variogram_for(
    method: Any,
    samples: Samples,
    design: Array,
    values: Array,
    *,
    transformed: bool,
    sill: float | None = None,
) -> tuple[Variogram, pd.DataFrame | None]:
    """The method's variogram, fitted to these values unless it is given; and the candidates."""
    if isinstance(method.variogram, Variogram):
        _check_scale(method.variogram, samples, design, values)
        return method.variogram, None
    _require_enough(samples, design)
    options = {
        k: getattr(method, k) for k in ("estimator", "anisotropy", "fixed") if hasattr(method, k)
    }
    survey = Survey(samples.xy, design, values, samples.noise)
    choice = doubts.fit(
        survey,
        Settings(method.variogram, sill=sill, **options),
        samples.labels,
        transformed=transformed,
    )
    return choice.variogram, choice.candidates
