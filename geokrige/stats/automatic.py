"""The guard rails of an automatic fit: outliers, the transform, and what remains doubtful."""

import math
from typing import Any

import numpy as np

from geokrige.engine.compiler import Array
from geokrige.engine.search import Reach, Search
from geokrige.errors import count, rows, warn
from geokrige.stats import selection
from geokrige.stats.likelihood import Survey
from geokrige.stats.selection import Choice, Settings
from geokrige.stats.transforms import TRANSFORMS
from geokrige.stats.trend import residuals
from geokrige.stats.variogram import radius_of

FEW_POINTS = 30
# An outlier differs from its neighbours by this many times as much as the other samples do.
_GROSS = 8


def outliers(survey: Survey) -> Array:
    """The few samples, if any, that differ from their neighbours far more than the rest do."""
    size = len(survey.xy)
    if size < 20:
        return np.zeros(0, int)
    values, numbers = residuals(survey.design, survey.values), np.arange(size)
    search = Search(survey.xy, Reach(7)).labelled(numbers)
    order = search.order
    found = search.neighbors(survey.xy[order], np.column_stack([order, order]))
    gaps = np.empty(size)
    gaps[order] = abs(values[order] - np.median(values[found], axis=1))
    worst = np.argsort(-gaps)
    most = max(2, size // 40)
    rest = np.sqrt(
        np.cumsum(gaps[worst][::-1] ** 2)[::-1][1 : most + 1] / (size - 1 - numbers[:most])
    )
    # It must also stand out from the values as a whole, or a smooth field's steepest parts would.
    spread = np.std(values[worst[most:]])
    gross = (gaps[worst[:most]] > np.maximum(_GROSS * rest, 3 * spread)) & (
        spread > 1e-9 * values.std()
    )
    return np.sort(worst[: np.flatnonzero(gross).max(initial=-1) + 1])


def fit(survey: Survey, settings: Settings, labels: Any, *, transformed: bool) -> Choice:
    """Fit a variogram, and warn of what is doubtful about it."""
    kept = survey
    if settings.guarded and len(wild := outliers(survey)):
        warn(
            f"{count(len(wild), 'outlier')} ({rows(labels[wild])}), far from the neighbouring "
            "values, did not count in fitting the variogram. The map still uses them: check them, "
            "or try a transform."
        )
        kept = survey.rows(np.delete(np.arange(len(survey.xy)), wild))
    choice = selection.choose(kept, settings)
    for doubt in _doubts(survey, choice, transformed):
        warn(doubt)
    return choice


def _doubts(survey: Survey, choice: Choice, transformed: bool) -> list[str]:
    variogram, size, extent = choice.variogram, len(survey.xy), 2 * radius_of(survey.xy)
    doubts = []
    if size < FEW_POINTS:
        doubts.append(
            f"There are too few points ({size}) for a reliable variogram, which takes at least "
            f"{FEW_POINTS}. The map and its intervals are rough guides."
        )
    if not choice.structured:
        doubts.append(
            "There is little or no spatial structure: near samples are hardly more alike than far "
            "ones, so the map stays close to the trend. Try a transform or covariates, or sample "
            "more densely."
        )
    elif extent < variogram.range < math.inf:
        doubts.append(
            f"The range ({variogram.range:.4g}) is beyond the survey's extent ({extent:.4g}), so "
            "the "
            "range and the sill are poorly known. There may be a trend: try trend=1 or covariates."
        )
    left = residuals(survey.design, survey.values)
    skewness = np.mean((left - left.mean()) ** 3) / (left.std() ** 3 or 1)
    if not transformed and abs(skewness) > max(1, 3 * math.sqrt(6 / size)):
        doubts.append(
            f"The values are skewed (skewness {skewness:.1f}) and have no transform, so intervals "
            'will be too wide in some places and too narrow in others. Try transform="auto".'
        )
    return doubts


def choose_transform(survey: Survey) -> str | None:
    """The transform under which the data are likeliest.

    Each is scaled to a geometric mean slope of 1, which makes their likelihoods comparable.
    """
    values = survey.values
    names = [
        name
        for name in (None, "sqrt", "log", "boxcox", "logit")
        if TRANSFORMS[name].accepts(values).all()
    ]
    deviances = []
    for name in names:
        transform = TRANSFORMS[name](values)
        scaled = transform.forward(values) / np.exp(transform.log_slope(values).mean())
        deviances.append(
            selection.least_deviance(survey._replace(values=scaled)) if len(names) > 1 else 0.0
        )
    charges = [math.log(len(values)) * (name == "boxcox") for name in names]  # BIC's, for λ
    return names[int(np.argmin(np.add(deviances, charges)))]
