"""Choosing a variogram: which models are tried, and which one wins.

The automatic choice is a greedy search by BIC, by default among REML fits with a weak prior:

1. A nugget and one structure, of each of a few families.
2. With depth or time, the sums in `sum_metric`. On the sphere, a rough and a smooth structure.
3. The leaders with anisotropy.
4. The leaders with a second structure.

A pure nugget is fitted too, as the measure of whether there is any spatial structure at all.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from geokrige import progress
from geokrige.engine import threads
from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.stats.fitting import sum_metric
from geokrige.stats.fitting.fitter import (
    FINISHING_GAIN,
    FitSettings,
    FittedVariogram,
    Fitter,
    Trial,
)
from geokrige.stats.fitting.layout import Layout
from geokrige.stats.fitting.likelihood import FittingData
from geokrige.stats.variogram.families import Exponential
from geokrige.stats.variogram.free_parameters import (
    FIRST_LOG_RATIO,
    Fixed,
    VariogramTemplate,
    parse_families,
)
from geokrige.stats.variogram.space import Space
from geokrige.stats.variogram.validity import is_valid
from geokrige.stats.variogram.variogram_model import Variogram
from geokrige.warning_records import warn
from geokrige.wording import option

# The gain in deviance over a pure nugget that white noise seldom reaches. It is less than BIC asks
# for, since a flat map helps nobody.
_LEAST_GAIN_OVER_NUGGET = 6.0
# From rough to smooth, each with the parameters that it holds.
_FAMILIES_TRIED: tuple[tuple[str, Fixed], ...] = (
    ("exponential", {}),
    ("spherical", {}),
    ("matern", {"smoothness": 1.0}),
    ("matern", {"smoothness": 2.5}),
)
# For the progress bar: the families, four variants, the pure nugget, and refining the winner.
_PROGRESS_STEPS = len(_FAMILIES_TRIED) + 6
# First guesses of a second structure: its range and its sill, as multiples of the first's.
_SECOND_STRUCTURE_GUESSES = ((8, 0.5), (30, 1.0), (1 / 8, 0.3), (1 / 30, 0.1))
# Directions are judged from the pairs among so many evenly spread samples.
_MOST_DIRECTION_SAMPLES = 500
# The least eigenvalue in `_has_few_directions`. Pairs in all directions give 0.25, and those of a
# strip a tenth as wide as the range give about this.
_LEAST_DIRECTION_SPREAD = 0.02


class VariogramChoice(NamedTuple):
    """The chosen variogram, and how it was chosen."""

    variogram: Variogram
    candidates: pd.DataFrame  # a row for each model that was tried, the chosen one first
    is_structured: bool  # whether it clearly beats a pure nugget
    template: VariogramTemplate  # which of its parameters were fitted


def choose(
    survey: FittingData, settings: FitSettings, layout: Layout | None = None
) -> VariogramChoice:
    """Fit the named family, or else the candidates, and take the best.

    Fits at the same locations save work by sharing a `layout`, which changes no result.
    """
    with threads.single_blas, progress.bar("auto", _PROGRESS_STEPS, "Fitting", "model") as bar:
        fitter = Fitter(survey, settings, layout, bar.update)
        [pure_nugget] = fitter.fit_all([Trial(VariogramTemplate((), fitter.scales))])
        if settings.family == "auto":
            fits = _rank_with_pure_nugget(fitter, _search(fitter), pure_nugget)
        else:
            fits = fitter.fit_all([Trial(fitter.template(parse_families(settings.family)))])
        winner = fitter.refine(fits[0])
        _check_directions(winner, fitter.layout)
    # What BIC asks of two more parameters, which are a partial sill and a range.
    is_structured = pure_nugget.deviance - winner.deviance > 2 * math.log(fitter.term_count)
    return _as_choice([winner, *fits[1:]], is_structured)


def refit(
    survey: FittingData,
    settings: FitSettings,
    start: VariogramChoice,
    layout: Layout | None = None,
    *,
    is_rough: bool = False,
) -> VariogramChoice:
    """Fit the structures of an earlier choice to other values or another design, starting from it.

    The values may be in other units. If `is_rough`, only the likelihood on `Layout.rough` is
    maximized, which suits the inner rounds of an iteration. `is_structured` is not judged again.
    """
    with threads.single_blas:
        fitter = Fitter(survey, settings, layout)
        template = replace(start.template, scales=fitter.scales)
        trial = Trial(template, [start.template.theta_of(start.variogram)])
        if is_rough:
            fit = fitter.fit(trial, fitter.rough_likelihood)
        else:
            fit = fitter.fit(trial, fitter.full_likelihood)
            fit = fitter.refine(fit) if fitter.has_unused_samples else fitter.finish(fit)
    return _as_choice([fit], start.is_structured)


def _as_choice(fits: list[FittedVariogram], is_structured: bool) -> VariogramChoice:
    """The choice of the first of some fits."""
    table = {
        "variogram": [fit.variogram for fit in fits],
        "parameters": [len(fit.template.free) for fit in fits],
        "deviance": [fit.deviance for fit in fits],
        "bic": [fit.bic for fit in fits],
    }
    return VariogramChoice(fits[0].variogram, pd.DataFrame(table), is_structured, fits[0].template)


def _search(fitter: Fitter) -> list[FittedVariogram]:
    """Fit the candidates that are listed at the top of this module. Return them, best first."""
    space = fitter.survey.space
    trials = [
        Trial(fitter.template((family,), fixed))
        for family, fixed in _FAMILIES_TRIED
        if is_valid(family, fitter.survey.coords.shape[1])
    ]
    fits = fitter.rank(fitter.fit_all(trials))

    # A fixed range, say, would not tell which of two structures it was meant for.
    may_add_structures = set(fitter.settings.fixed or ()) <= {"nugget"}
    if may_add_structures and space is Space.LAYERS:
        fits = sum_metric.search(fitter, fits)
    if may_add_structures and space is Space.SPHERE:
        # Local variation on a smooth global one such as climate, for which no plane could stand.
        template = fitter.template(("exponential", "matern"), {"smoothness": 1.5})
        fits = fitter.rank(fits + fitter.fit_all([Trial(template)]))

    may_nest = may_add_structures and space is not Space.LAYERS  # the sums have been nested
    if fitter.settings.anisotropy is None and space is not Space.SPHERE:
        # If the best two are yet to be nested, a variant matters even if it comes second.
        fits = _try_variants(fitter, fits, _with_anisotropy, rival=fits[1] if may_nest else fits[0])
    if may_nest:
        fits = _try_variants(fitter, fits, _with_second_structure, rival=fits[0])
    return fits


def _try_variants(
    fitter: Fitter,
    fits: list[FittedVariogram],
    make_variant: Callable[[FittedVariogram], Trial],
    rival: FittedVariogram,
) -> list[FittedVariogram]:
    """Add variants of the leading fits. Each is given up once it cannot beat the rival."""
    leader_count = 1 if fitter.survey.space is Space.LAYERS else 2  # sums are slow to fit
    trials = []
    for fit in fits[:leader_count]:
        # The variant must gain on its original as much as that is behind the rival.
        to_beat = fit.rough_bic - (fit.bic - rival.bic) + FINISHING_GAIN
        trials.append(make_variant(fit)._replace(rough_bic_to_beat=to_beat))
    with suppress(InputError):  # too few lags or directions for least squares
        fits = fitter.rank(fits + fitter.fit_all(trials))
    return fits


def _with_anisotropy(fit: FittedVariogram) -> Trial:
    """Free the azimuth and the ratio, starting from ellipses of the same area as the circle."""
    template = replace(fit.template, is_anisotropic=True)
    theta = template.theta_of(fit.variogram)
    theta[template.positions("ratio")] = FIRST_LOG_RATIO
    theta[template.positions("range")] -= FIRST_LOG_RATIO / 2
    return Trial(template, list(template.rotations(theta)))


def _with_second_structure(fit: FittedVariogram) -> Trial:
    """Add an exponential structure, longer or shorter than the one there is."""
    template = replace(fit.template, families=(*fit.template.families, "exponential"))
    first = fit.variogram.structures[1]  # after the nugget
    starts = []
    for range_multiple, sill_multiple in _SECOND_STRUCTURE_GUESSES:
        second = Exponential(
            partial_sill=sill_multiple * first.sill,
            range=range_multiple * first.range,
            azimuth=first.azimuth,
            ratio=first.ratio,
        )
        starts.append(template.theta_of(fit.variogram + second))
    return Trial(template, starts)


def _rank_with_pure_nugget(
    fitter: Fitter, fits: list[FittedVariogram], pure_nugget: FittedVariogram
) -> list[FittedVariogram]:
    """Put the pure nugget last, or first if the leader hardly beats it and nothing is fixed."""
    leader, *others = fits
    if pure_nugget.deviance - leader.deviance < _LEAST_GAIN_OVER_NUGGET:
        leader = fitter.finish(leader)
    is_weak = pure_nugget.deviance - leader.deviance < _LEAST_GAIN_OVER_NUGGET
    if is_weak and not fitter.settings.fixed:
        return [pure_nugget, leader, *others]
    return [leader, *others, pure_nugget]


def _check_directions(fit: FittedVariogram, layout: Layout) -> None:
    """Warn of a fitted anisotropy that the samples' layout cannot support."""
    coords = layout.coords[layout.order[:_MOST_DIRECTION_SAMPLES]]
    if fit.template.positions("ratio") and _has_few_directions(coords, fit.variogram.range):
        warn(
            "anisotropy-uncertain",
            "The samples lie along one line, or along lines farther apart than the range, so they "
            "say little of the variogram in other directions. Its azimuth and ratio, and the map "
            "away from the samples, are guesses.",
            "Use "
            + option("anisotropy", False)
            + ", hold both with "
            + option("fixed")
            + ", or add samples across the lines.",
        )


def _has_few_directions(coords: Array, variogram_range: float) -> bool:
    """Whether the near pairs among samples (sample, axis) run in under three directions.

    An ellipse has three unknowns, which multiply dx², dx dy and dy². To tell them apart, these
    three terms must vary independently among the pairs' directions.
    """
    dx = coords[:, 0, None] - coords[:, 0]  # (sample, sample)
    dy = coords[:, 1, None] - coords[:, 1]
    squared_distances = dx**2 + dy**2
    squared_distances[squared_distances == 0] = np.inf
    # Pairs are near if they are within the range, or within three times the usual spacing.
    squared_spacing = np.median(squared_distances.min(axis=1))
    squared_reach = max(variogram_range**2, 9 * squared_spacing)
    is_near = np.isfinite(squared_distances) & (squared_distances <= squared_reach)
    dx = dx[is_near]
    dy = dy[is_near]
    # (term, pair). With √2, each pair's terms are a unit vector, however the survey is turned.
    terms = np.array([dx**2, 2**0.5 * dx * dy, dy**2]) / squared_distances[is_near]
    return bool(np.linalg.eigvalsh(terms @ terms.T)[0] < _LEAST_DIRECTION_SPREAD * len(dx))
