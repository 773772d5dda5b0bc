"""The krigings that the automatic map blends: their scales, trends and variograms."""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from geokrige.engine.compiler import Array
from geokrige.stats.distributions import warps
from geokrige.stats.distributions.non_detects import completed, normal_fit
from geokrige.stats.distributions.tabled import Limits
from geokrige.stats.distributions.warps import Warp
from geokrige.stats.fitting import candidates
from geokrige.stats.fitting.candidates import Choice
from geokrige.stats.fitting.censoring import Censoring
from geokrige.stats.fitting.fitter import Settings
from geokrige.stats.fitting.layout import Layout
from geokrige.stats.fitting.likelihood import Survey, whitened
from geokrige.stats.fitting.relevance import prior_variances
from geokrige.stats.kriging.shrunk_trend import Effect, ShrunkTrend
from geokrige.stats.variogram.model import Variogram, pack
from geokrige.stats.variogram.space import Space
from geokrige.survey.samples import Samples

#: A pile at a limit is a field that is cut off there, if it and the rest have so many samples.
_FEWEST_PILED, _FEWEST_FREE = 3, 8


@dataclass(frozen=True)
class Member:
    """A kriging of warped values, with everything settled."""

    name: str
    warp: Warp
    trend: ShrunkTrend
    variogram: Variogram
    structured: bool


class Recipe(NamedTuple):
    name: str
    warp: Warp
    simple: bool = False  # with a plain exponential variogram, and a plane if the data show one


def sides_of(samples: Samples, limits: Limits) -> Array:
    """-1 where a sample only bounds the field from above, 1 from below, and otherwise 0."""
    sides = -samples.censored.astype(int)
    piled = sides.copy()
    for side, limit in zip((-1, 1), limits, strict=True):
        if (at := samples.values == limit).sum() >= _FEWEST_PILED:
            piled[at] = side
    return piled if len(np.unique(samples.values[piled == 0])) >= _FEWEST_FREE else sides


def recipes(samples: Samples, sides: Array, limits: Limits) -> list[Recipe]:
    """The scales that suit the values. The first is the values' own."""
    values = samples.values
    shown = np.maximum(completed(values, samples.censored), values.min())
    piles = bool(sides[values.argmin()] < 0), bool(sides.max() > 0)
    found = [
        Recipe("the values", warps.plain(values)),
        Recipe("their normal scores", warps.normal_scores(shown, piles)),
    ]
    origin = min(limits[0], 0) if math.isfinite(limits[0]) else 0.0
    variation = values.std() / (values.mean() - origin) if values.min() >= origin else 0
    hedge = found[0]
    if variation > 0.25:
        found.append(hedge := Recipe("their square roots", warps.root(values, origin, 2)))
    if variation > 0.5:
        hedge = Recipe("their fourth roots", warps.root(values, origin, 4))
    found.append(Recipe(f"{hedge.name}, by a simple model", hedge.warp, simple=True))
    if not samples.censored.any() or values.min() <= 0:
        return found
    # Below all that is known, each scale falls away as the lognormal that fits the survey does.
    spread = normal_fit(np.log(values), sides)[1]
    rates = (spread / normal_fit(recipe.warp.forward(values), sides)[1] for recipe in found)
    return [
        r._replace(warp=r.warp.fading(values.min(), rate))
        for r, rate in zip(found, rates, strict=True)
    ]


def fit(
    recipe: Recipe,
    samples: Samples,
    sides: Array,
    effects: list[Effect],
    layout: Layout,
    first: Choice | None,
) -> tuple[Member, Survey, Choice]:
    """Settle the trend, the variogram and the stand-ins for bounds, each given the others.

    With depth or time, choosing the structures takes long, so those of the `first` member serve.
    """
    state = Censoring(samples.to_fit(recipe.warp.forward(samples.values)), sides, layout)
    trend = every = ShrunkTrend(
        samples.coords, samples.columns, effects, recipe.simple, samples.space
    )
    state.warm_up(partial(_relevant, every, samples, state) if every.sizes else None)
    settings = state.settings(Settings("exponential" if recipe.simple else "auto"))
    if first and first.structured and samples.space is Space.LAYERS and not recipe.simple:
        choice = candidates.refit(state.survey, settings, first, layout)
    else:
        choice = candidates.choose(state.survey, settings, layout)
    if every.sizes:
        trend = _relevant(every, samples, state, choice.variogram)
    state.update(choice.variogram)
    member = Member(recipe.name, recipe.warp, trend, choice.variogram, choice.structured)
    return member, state.survey, choice


def stand_ins(member: Member, samples: Samples, sides: Array, layout: Layout) -> Survey:
    """What a member kriges on other samples."""
    state = Censoring(samples.to_fit(member.warp.forward(samples.values)), sides, layout)
    for _ in range(2 * sides.any()):
        if member.trend.sizes:
            _follow(
                member.trend,
                samples,
                state,
                _whitened(member.trend, samples, state, member.variogram),
            )
        state.update(member.variogram)
    return state.survey


def _whitened(
    trend: ShrunkTrend, samples: Samples, state: Censoring, variogram: Variogram
) -> Array:
    """The trend's columns, and last the values, with their spatial correlation taken out."""
    terms = state.layout.full
    design = trend.design(samples.coords[terms.rows], trend.encode(samples.covariates[terms.rows]))
    columns = np.column_stack([design, state.survey.values[terms.rows]])
    covariance = pack(variogram, state.layout.extent / 2)
    return whitened(state.survey, terms, covariance, columns, 1e-10 * variogram.sill)


def _relevant(
    every: ShrunkTrend, samples: Samples, state: Censoring, variogram: Variogram
) -> ShrunkTrend:
    """The part of a trend that the data support."""
    white = _whitened(every, samples, state, variogram)
    curved = ["curve" if effect.kind == "curve" else "plain" for effect in every.effects]
    kinds = ["plane"] * every.degree + curved
    variances = prior_variances(white, every.sizes, kinds, float(state.completed.var()))
    trend = every.with_variances(samples.coords, variances)
    kept = np.repeat([True, *(variances > 0), True], [1, *every.sizes, 1])
    _follow(trend, samples, state, white[:, kept])
    return trend


def _follow(trend: ShrunkTrend, samples: Samples, state: Censoring, white: Array) -> None:
    """Let the variogram be that of what the trend leaves, by fitting it as one column."""
    normal = white[:, :-1].T @ white
    coefficients = np.linalg.solve(normal[:, :-1] + np.diag(trend.precisions), normal[:, -1])
    fitted = samples.design(trend)[:, 1:] @ coefficients[1:]
    scaled = [(fitted - fitted.mean()) / fitted.std()] if fitted.std() else []
    state.with_design(np.column_stack([np.ones(len(samples)), *scaled]))
