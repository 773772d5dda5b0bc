"""Choosing and fitting a variogram.

The automatic choice is by BIC among fits by REML, with a weak prior. Each candidate is fitted to a
rough likelihood and scored by the full one, and only close rivals climb the full one too.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import pandas as pd

from geokrige import progress
from geokrige.engine import threads
from geokrige.engine.compiler import Array
from geokrige.errors import InputError, warn
from geokrige.stats.fitting import requirements, zonal
from geokrige.stats.fitting.directions import has_few_directions
from geokrige.stats.fitting.layout import Layout, Terms
from geokrige.stats.fitting.likelihood import Likelihood, Survey, scales_of
from geokrige.stats.fitting.optimizer import Objective, Point
from geokrige.stats.fitting.prior import no_prior, weak_prior
from geokrige.stats.kriging.trend import residuals
from geokrige.stats.variogram import empirical
from geokrige.stats.variogram.families import FAMILIES, Exponential
from geokrige.stats.variogram.free_parameters import Fixed, Template, parse_families
from geokrige.stats.variogram.model import Variogram, continuous, pack
from geokrige.stats.variogram.space import Space
from geokrige.stats.variogram.validity import check_axes

# The gain in deviance over a pure nugget that white noise seldom reaches
_EVIDENCE = 6.0
_TOLERANCE, _MOST_STEPS = 0.05, 15  # for a candidate
# Climbing the full likelihood seldom gains a candidate more than this, and one for each parameter.
_MARGIN = 4.0
_WORTH_THREADS = 600  # terms; with fewer, threads mostly wait for the interpreter
_FAMILIES: tuple[tuple[str, Fixed], ...] = (
    ("exponential", {}),
    ("spherical", {}),
    ("matern", {"smoothness": 1.0}),
    ("matern", {"smoothness": 2.5}),
)
_STEPS = len(_FAMILIES) + 6  # with four variants, the pure nugget, and refining


@dataclass(frozen=True)
class Settings:
    """What the user asked of the fit."""

    family: str = "auto"
    estimator: str = "auto"
    anisotropy: bool | None = None
    fixed: Fixed | None = None
    sill: float | None = None
    variance: float | None = None  # about the trend, if some values are stand-ins for bounds

    @property
    def guarded(self) -> bool:
        """Whether the prior and the screening of outliers apply."""
        return "auto" in (self.family, self.estimator)


class Fit(NamedTuple):
    """A fitted template."""

    template: Template
    variogram: Variogram
    deviance: float
    bic: float  # with the prior's penalty
    rough_bic: float  # the same, at the top of the rough likelihood
    unfinished: Point | None = None  # where it stands, if it has yet to climb the full likelihood


class Choice(NamedTuple):
    """The chosen variogram, and a row for each candidate."""

    variogram: Variogram
    candidates: pd.DataFrame
    structured: bool  # whether it clearly beats a pure nugget
    template: Template  # which of its parameters were fitted


class _Trial(NamedTuple):
    """A template to fit, first guesses, and the rough BIC above which it is of no interest."""

    template: Template
    starts: list[Array] | None = None
    needed: float = math.inf


class _Fitter:
    """Fits templates to one survey, by one estimator."""

    def __init__(
        self,
        survey: Survey,
        settings: Settings,
        layout: Layout | None,
        tick: Callable[[int], object] = lambda count: None,
    ) -> None:
        self.survey, self.settings, self._tick = survey, settings, tick
        named = () if settings.family == "auto" else parse_families(settings.family)
        requirements.check(survey, named, settings.estimator, bool(settings.anisotropy))
        self.layout = survey.layout(layout)
        self.scales, self._noise = scales_of(survey, self.layout), float(survey.noise.mean())
        if settings.variance is not None:
            self.scales = self.scales._replace(variance=settings.variance)
            self._noise = float(survey.noise.min())
        self.rough = self._likelihood(self.layout.rough)
        self.terms = self.rough.terms

    @cached_property
    def full(self) -> Likelihood:
        terms = self.layout.full
        return self.rough if terms is self.layout.rough else self._likelihood(terms)

    def _likelihood(self, terms: Terms) -> Likelihood:
        restricted = self.settings.estimator != "ml"
        return Likelihood(self.survey, terms, self.scales.variance, restricted=restricted)

    def _objective(self, likelihood: Likelihood, template: Template) -> Objective:
        weak = partial(weak_prior, template, self._noise)
        return Objective(likelihood, template, weak if self.settings.guarded else no_prior)

    def _charge(self, template: Template) -> float:
        turning = len(template.where("azimuth", "ratio")) * (self.scales.caution - 1)
        return (len(template.free) + turning) * math.log(self.terms)

    def template(self, families: tuple[str, ...], fixed: Fixed | None = None) -> Template:
        held = {**(fixed or {}), **(self.settings.fixed or {})}
        template = Template(
            families, self.scales, bool(self.settings.anisotropy), held, self.settings.sill
        )
        if self.survey.xy.shape[1] > 2 or {"z_range", "z_scale"} & set(held):  # before a long fit
            check_axes(
                template.build(template.low.clip(0)), self.survey.xy.shape[1], self.survey.space
            )
        return template

    def fit_all(self, trials: Sequence[_Trial]) -> list[Fit]:
        """Fit the templates side by side, where there is enough work for that to pay."""
        fit = partial(self.fit, scoring=self.full)
        fits = list(threads.stream(fit, trials, None if self.terms > _WORTH_THREADS else 1))
        self._tick(len(fits))
        return fits

    def fit(self, trial: _Trial, scoring: Likelihood) -> Fit:
        """Climb the rough likelihood, and score the result by another."""
        template, starts, needed = trial
        charge = self._charge(template)
        if self.settings.estimator == "wls":
            variogram = self._least_squares(template)
            deviance = float(scoring([pack(variogram, self.scales.extent / 2)]).deviance[0])
            return Fit(template, variogram, deviance, deviance + charge, deviance + charge)
        rough = self._objective(self.rough, template)
        theta = rough.best_start(starts or template.starts())
        if starts is None and template.where("azimuth"):
            theta = rough.best_start(template.turned(theta))
        top = rough.maximize(
            rough.at(theta), tolerance=_TOLERANCE, steps=_MOST_STEPS, needed=needed - charge
        )
        done = scoring is self.rough or not template.families  # a nugget needs no neighbours
        point = top if done else self._objective(scoring, template).at(top.theta)
        variogram, bic = template.build(top.theta), point.value + charge
        return Fit(
            template, variogram, point.deviance, bic, top.value + charge, None if done else point
        )

    def finish(self, fit: Fit, needed: float = math.inf) -> Fit:
        """Climb the full likelihood, while there is hope of the needed BIC."""
        if fit.unfinished is None:
            return fit
        charge = self._charge(fit.template)
        top = self._objective(self.full, fit.template).maximize(
            fit.unfinished, tolerance=_TOLERANCE, steps=_MOST_STEPS, needed=needed - charge
        )
        variogram = fit.template.build(top.theta)
        return Fit(fit.template, variogram, top.deviance, top.value + charge, fit.rough_bic)

    def ranked(self, fits: list[Fit]) -> list[Fit]:
        """The fits by BIC, once those that might yet overtake the first have been finished."""
        first, *others = fits = sorted(fits, key=lambda fit: fit.bic)
        close = [
            fit.unfinished is not None and fit.bic - first.bic < _MARGIN + len(fit.template.free)
            for fit in others
        ]
        if any(close):
            first = self.finish(first)
            rivals = zip(others, close, strict=True)
            fits = [first, *(self.finish(fit, first.bic) if near else fit for fit, near in rivals)]
        return sorted(fits, key=lambda fit: fit.bic)

    def _least_squares(self, template: Template) -> Variogram:
        xy, design, values, noise, space = self.survey
        azimuths = (
            (0, 45, 90, 135)
            if template.where("azimuth", "ratio") or "ratio" in (template.fixed or ())
            else ()
        )
        bins = empirical.lag_bins(space.across(xy), azimuths=azimuths)
        lags = empirical.variogram(
            xy, residuals(design, values), bins, azimuths, noise=noise.mean()
        )
        families = "+".join(template.families) or "nugget"
        return lags.fit(families, fixed=template.fixed, anisotropy=template.anisotropic)

    def refined(self, fit: Fit) -> Fit:
        """Converge fully, on more terms if there are more. The scores stay comparable."""
        if self.settings.estimator == "wls":
            return fit
        template, likelihood = fit.template, self.full
        tolerance, steps = (1e-3, 20) if self.terms > 500 else (1e-6, 60)
        if len(self.survey.xy) > self.terms:
            likelihood, tolerance, steps = (
                self._likelihood(self.layout.final),
                0.2,
                12,
            )
        objective = self._objective(likelihood, template)
        start = fit.unfinished if likelihood is self.full else None
        top = objective.maximize(
            start or objective.at(template.locate(fit.variogram)), tolerance=tolerance, steps=steps
        )
        fit = fit._replace(variogram=template.build(top.theta))
        if likelihood is self.full:
            fit = fit._replace(deviance=top.deviance, bic=top.value + self._charge(template))
        return fit


def _anisotropic(fit: Fit) -> _Trial:
    template = replace(fit.template, anisotropic=True)
    theta = template.locate(fit.variogram)
    theta[template.where("ratio")] = -0.5
    theta[template.where("range")] += 0.25
    return _Trial(template, list(template.turned(theta)))


def _nested(fit: Fit) -> _Trial:
    """Add an exponential structure, longer or shorter than the one there is."""
    template = replace(fit.template, families=(*fit.template.families, "exponential"))
    first, starts = fit.variogram.structures[1], []
    for longer, share in (8, 0.5), (30, 1.0), (1 / 8, 0.3), (1 / 30, 0.1):
        shape = {"azimuth": first.azimuth, "ratio": first.ratio}
        second = Exponential(partial_sill=share * first.sill, range=longer * first.range, **shape)
        starts.append(template.locate(fit.variogram + second))
    return _Trial(template, starts)


def _climate(fitter: _Fitter) -> _Trial:
    """Short, rough variation on a long, smooth one. No plane could stand for that on the sphere."""
    return _Trial(fitter.template(("exponential", "matern"), {"smoothness": 1.5}))


def _with_zonal(fitter: _Fitter, fits: list[Fit]) -> list[Fit]:
    """Each family in a sum-metric model; then the best with a structure more, and with fewer."""
    tried = set()
    for step in zonal.sum_metric, zonal.nested, zonal.pruned, zonal.pruned:
        trials, best = [], fits[0]
        for fit in fits if step is zonal.sum_metric else [best]:
            for guesses in step(fit.variogram, fitter.scales):
                families = tuple(term.family for term in continuous(guesses[0]))
                template = fitter.template(families, zonal.held(guesses[0], fitter.scales))
                if (key := repr((families, template.fixed))) not in tried:
                    tried.add(key)
                    starts = [template.locate(guess) for guess in guesses]
                    trials.append(_Trial(template, starts, best.rough_bic + 4 * _MARGIN))
        fits = fitter.ranked(fits + fitter.fit_all(trials))
    return fits


def _candidates(fitter: _Fitter) -> list[Fit]:
    """Each family; then the best two with anisotropy; then the best two with a second structure."""
    space, axes = fitter.survey.space, fitter.survey.xy.shape[1]
    trials = [
        _Trial(fitter.template((family,), held))
        for family, held in _FAMILIES
        if FAMILIES[family].most_axes >= axes
    ]
    fits = fitter.ranked(fitter.fit_all(trials))
    may_turn = fitter.settings.anisotropy is None and space is not Space.SPHERE
    may_nest = set(fitter.settings.fixed or ()) <= {"nugget"}
    if space is Space.LAYERS and may_nest:
        fits, may_nest = _with_zonal(fitter, fits), False
    if space is Space.SPHERE and may_nest:
        fits = fitter.ranked(fits + fitter.fit_all([_climate(fitter)]))
    variants = [_anisotropic] * may_turn + [_nested] * may_nest
    for variant in variants:
        # A variant matters if it comes first, or second while there are variants yet to try.
        rival = fits[variant is not variants[-1]]
        trials = [
            variant(fit)._replace(needed=fit.rough_bic - (fit.bic - rival.bic) + _MARGIN)
            for fit in fits[: 1 if space is Space.LAYERS else 2]
        ]
        with suppress(InputError):  # too few lags or directions for least squares
            fits = fitter.ranked(fits + fitter.fit_all(trials))
    return fits


def _check_directions(fit: Fit, layout: Layout) -> None:
    spread = layout.xy[layout.order[:500]]
    if fit.template.where("ratio") and has_few_directions(spread, fit.variogram.range):
        warn(
            "The samples lie along one line, or along lines farther apart than the range, so they "
            "say little of the variogram in other directions. Its azimuth and ratio, and the map "
            "away from the samples, are guesses. Use anisotropy=False, hold both with fixed=, or "
            "add samples across the lines."
        )


def _choice(fits: list[Fit], structured: bool) -> Choice:
    table = {
        "variogram": [fit.variogram for fit in fits],
        "parameters": [len(fit.template.free) for fit in fits],
        "deviance": [fit.deviance for fit in fits],
        "bic": [fit.bic for fit in fits],
    }
    return Choice(fits[0].variogram, pd.DataFrame(table), structured, fits[0].template)


def choose(survey: Survey, settings: Settings, layout: Layout | None = None) -> Choice:
    """Fit the named family, or else the candidates, and take the best.

    Fits at the same locations save work by sharing a `layout`, which changes no result.
    """
    with threads.single_blas, progress.bar("auto", _STEPS, "Fitting", "model") as bar:
        fitter = _Fitter(survey, settings, layout, bar.update)
        [flat] = fitter.fit_all([_Trial(Template((), fitter.scales))])
        if settings.family == "auto":
            fits = _candidates(fitter)
            if flat.deviance - fits[0].deviance < _EVIDENCE:
                fits[0] = fitter.finish(fits[0])
            # A flat map helps nobody, so structure is kept on less evidence than BIC asks for.
            weak = flat.deviance - fits[0].deviance < _EVIDENCE and not settings.fixed
            fits.insert(0 if weak else len(fits), flat)
        else:
            fits = fitter.fit_all([_Trial(fitter.template(parse_families(settings.family)))])
        fits[0] = fitter.refined(fits[0])
        _check_directions(fits[0], fitter.layout)
    return _choice(fits, flat.deviance - fits[0].deviance > 2 * math.log(fitter.terms))


def refit(
    survey: Survey,
    settings: Settings,
    start: Choice,
    layout: Layout | None = None,
    *,
    rough: bool = False,
) -> Choice:
    """Fit the structures of an earlier choice to other values or another design, starting from it.

    The values may be in other units. With `rough`, only the rough likelihood is climbed, which
    suits the inner rounds of an iteration. Whether there is structure is not judged again.
    """
    with threads.single_blas:
        fitter = _Fitter(survey, settings, layout)
        template = replace(start.template, scales=fitter.scales)
        trial = _Trial(template, [start.template.locate(start.variogram)])
        fit = fitter.fit(trial, fitter.rough if rough else fitter.full)
        if not rough:
            fit = fitter.refined(fit) if len(survey.xy) > fitter.terms else fitter.finish(fit)
    return _choice([fit], start.structured)


def least_deviance(survey: Survey, layout: Layout | None = None) -> float:
    """The better deviance of a jagged and a smooth family, in the values' own units."""
    with threads.single_blas:
        fitter = _Fitter(survey, Settings(estimator="ml"), layout)
        jagged = fitter.template(("exponential",))
        smooth = fitter.template(("matern",), {"smoothness": 1.5})
        fits = fitter.fit_all([_Trial(jagged), _Trial(smooth)])
        least = fitter.finish(fitter.ranked(fits)[0]).deviance
    return least + fitter.terms * math.log(fitter.scales.variance)
