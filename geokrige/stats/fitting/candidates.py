"""Choosing and fitting a variogram.

The automatic choice is by BIC among fits by REML. A weak prior keeps the range, the sill, the
nugget and the anisotropy from the extremes that a small survey can wander to by chance.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from geokrige import progress
from geokrige.engine import threads
from geokrige.engine.compiler import Array
from geokrige.engine.search import Reach, Search
from geokrige.errors import InputError
from geokrige.stats.fitting.likelihood import Likelihood, Prior, Survey, best_start, maximize
from geokrige.stats.kriging.trend import residuals
from geokrige.stats.variogram import empirical
from geokrige.stats.variogram.families import Exponential
from geokrige.stats.variogram.free_parameters import Fixed, Scales, Template, parse_families
from geokrige.stats.variogram.model import Variogram, pack, radius_of

# Candidates are compared on this many terms of the likelihood; the winner is refined on more.
_SCREENING_TERMS, _FINAL_TERMS = 6000, 40_000
# The gain in deviance over a pure nugget that white noise seldom reaches
_EVIDENCE = 6.0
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


class Choice(NamedTuple):
    """The chosen variogram, and a row for each candidate."""

    variogram: Variogram
    candidates: pd.DataFrame
    structured: bool  # whether it clearly beats a pure nugget


def scales_of(survey: Survey) -> Scales:
    """The variance about the trend, the survey's diagonal and the samples' usual spacing."""
    variance = float(np.mean(residuals(survey.design, survey.values) ** 2))
    variance = max(variance, 1e-20 * float(np.mean(survey.values**2)), 1e-200)  # an exact trend
    search = Search(survey.xy, Reach(2))
    probes = survey.xy[search.order[:: max(1, len(survey.xy) // 2000)]]
    gaps = np.linalg.norm(survey.xy[search.neighbors(probes)] - probes[:, None], axis=2).max(axis=1)
    extent = 2 * radius_of(survey.xy)
    spacing = float(np.median(gaps[gaps > 0])) if gaps.any() else extent / 100
    return Scales(variance, extent, spacing)


def range_prior(log_ranges: Array) -> Array:
    """A range is about a third of the survey's diagonal, give or take a factor of 4.5."""
    return (log_ranges - math.log(0.3)) / 1.5


def _weak_prior(template: Template, noise: float, theta: Array) -> Array:
    """Normal priors on the logs of ranges, ratios, the nugget over the partial sill, and the sill.

    The likelihood hardly tells a sill from a larger one with a longer range. The prior keeps it
    near the samples' variance, which matters far from them, and most of all under a log.
    """
    ranges = theta[template.where("range")]
    terms = [range_prior(ranges), theta[template.where("ratio")] / 0.7]
    sizes = theta[template.where("partial_sill")]
    if len(sizes) > max(len(template.families), 1):
        terms.append((sizes[:1] - np.logaddexp.reduce(sizes[1:]) - math.log(0.15)) / 2.5)
    if len(ranges) and math.isfinite(sill := template.build(theta).sill + noise + 1e-300):
        terms.append(np.log([sill / template.scales.variance / 1.1]) / 0.25)
    return np.concatenate(terms)


class _Fitter:
    """Fits templates to one survey, by one estimator."""

    def __init__(
        self, survey: Survey, settings: Settings, tick: Callable[[], object] = lambda: None
    ) -> None:
        self._tick = tick
        self.survey, self.settings, self.scales = survey, settings, scales_of(survey)
        self.likelihood = self._likelihood(_SCREENING_TERMS)

    def _likelihood(self, most: int) -> Likelihood:
        restricted = self.settings.estimator != "ml"
        return Likelihood(self.survey, self.scales.variance, restricted=restricted, most=most)

    def _prior(self, template: Template) -> Prior:
        if not self.settings.guarded:
            return lambda theta: theta[:0]
        return partial(_weak_prior, template, float(self.survey.noise.mean()))

    def template(self, families: tuple[str, ...], fixed: Fixed | None = None) -> Template:
        held = {**(fixed or {}), **(self.settings.fixed or {})}
        return Template(
            families, self.scales, bool(self.settings.anisotropy), held, self.settings.sill
        )

    def fit(self, template: Template, starts: list[Array] | None = None) -> Fit:
        if self.settings.estimator == "wls":
            variogram, penalty = self._least_squares(template), 0.0
            deviance = self.likelihood(pack(variogram, self.scales.extent / 2)).deviance
        else:
            prior = self._prior(template)
            theta = best_start(self.likelihood, template, starts or template.starts(), prior)
            if starts is None and template.where("azimuth"):
                theta = best_start(self.likelihood, template, template.turned(theta), prior)
            theta, deviance, penalty = maximize(
                self.likelihood, template, theta, prior, tolerance=0.05, steps=15
            )
            variogram = template.build(theta)
        self._tick()
        charge = len(template.free) * math.log(self.likelihood.terms)
        return Fit(template, variogram, deviance, deviance + penalty + charge)

    def _least_squares(self, template: Template) -> Variogram:
        xy, design, values, noise = self.survey
        azimuths = (
            (0, 45, 90, 135)
            if template.where("azimuth", "ratio") or "ratio" in (template.fixed or ())
            else ()
        )
        bins = empirical.lag_bins(xy, azimuths=azimuths)
        lags = empirical.variogram(
            xy, residuals(design, values), bins, azimuths, noise=noise.mean()
        )
        families = "+".join(template.families) or "nugget"
        return lags.fit(families, fixed=template.fixed, anisotropy=template.anisotropic)

    def refine(self, fit: Fit) -> Variogram:
        """Converge fully, on more terms if there are more."""
        if self.settings.estimator == "wls":
            return fit.variogram
        likelihood, tolerance, steps = self.likelihood, 1e-6, 60
        if len(self.survey.xy) > _SCREENING_TERMS:
            likelihood, tolerance, steps = self._likelihood(_FINAL_TERMS), 0.2, 12
        elif likelihood.terms > 500:
            tolerance, steps = 1e-3, 20
        template = fit.template
        theta, prior = template.locate(fit.variogram), self._prior(template)
        return template.build(
            maximize(likelihood, template, theta, prior, tolerance=tolerance, steps=steps)[0]
        )


def _anisotropic(fitter: _Fitter, fit: Fit) -> Fit:
    template = replace(fit.template, anisotropic=True)
    theta = template.locate(fit.variogram)
    theta[template.where("ratio")] = -0.5
    theta[template.where("range")] += 0.25
    return fitter.fit(template, list(template.turned(theta)))


def _nested(fitter: _Fitter, fit: Fit) -> Fit:
    """Add an exponential structure, longer or shorter than the one there is."""
    template = replace(fit.template, families=(*fit.template.families, "exponential"))
    first, starts = fit.variogram.structures[1], []
    for longer, share in (8, 0.5), (30, 1.0), (1 / 8, 0.3), (1 / 30, 0.1):
        shape = {"azimuth": first.azimuth, "ratio": first.ratio}
        second = Exponential(partial_sill=share * first.sill, range=longer * first.range, **shape)
        starts.append(template.locate(fit.variogram + second))
    return fitter.fit(template, starts)


def _ranked(fits: list[Fit]) -> list[Fit]:
    return sorted(fits, key=lambda fit: fit.bic)


def _candidates(fitter: _Fitter) -> list[Fit]:
    """Each family; then the best two with anisotropy; then the best two with a second structure."""
    fits = _ranked([fitter.fit(fitter.template((family,), held)) for family, held in _FAMILIES])
    variants = [_anisotropic] if fitter.settings.anisotropy is None else []
    variants += [_nested] if set(fitter.settings.fixed or ()) <= {"nugget"} else []
    for variant in variants:
        with suppress(InputError):  # too few lags or directions for least squares
            fits = _ranked(fits + [variant(fitter, fit) for fit in fits[:2]])
    return fits


def choose(survey: Survey, settings: Settings) -> Choice:
    """Fit the named family, or else the candidates, and take the best."""
    with threads.single_blas, progress.bar("auto", _STEPS, "Fitting", "model") as bar:
        fitter = _Fitter(survey, settings, bar.update)
        flat = fitter.fit(Template((), fitter.scales))
        if settings.family == "auto":
            fits = _candidates(fitter)
            # A flat map helps nobody, so structure is kept on less evidence than BIC asks for.
            weak = flat.deviance - fits[0].deviance < _EVIDENCE and not settings.fixed
            fits.insert(0 if weak else len(fits), flat)
        else:
            fits = [fitter.fit(fitter.template(parse_families(settings.family)))]
        variogram = fitter.refine(fits[0])
    table = {
        "variogram": [variogram, *(fit.variogram for fit in fits[1:])],
        "parameters": [len(fit.template.free) for fit in fits],
        "deviance": [fit.deviance for fit in fits],
        "bic": [fit.bic for fit in fits],
    }
    gain = flat.deviance - fits[0].deviance
    return Choice(variogram, pd.DataFrame(table), gain > 2 * math.log(fitter.likelihood.terms))


def least_deviance(survey: Survey) -> float:
    """The better deviance of a rough and a smooth family, in the values' own units."""
    with threads.single_blas:
        fitter = _Fitter(survey, Settings(estimator="ml"))
        templates = (
            fitter.template(("exponential",)),
            fitter.template(("matern",), {"smoothness": 1.5}),
        )
        least = min(fitter.fit(template).deviance for template in templates)
    return least + fitter.likelihood.terms * math.log(fitter.scales.variance)
