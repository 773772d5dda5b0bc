"""Choosing and fitting a variogram.

The automatic choice is by BIC among fits by REML. A weak prior keeps the range, the nugget's share
and the anisotropy away from the extremes that a small survey can wander to by chance.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from geokrige.engine import threads
from geokrige.engine.compiler import Array
from geokrige.engine.search import Reach, Search
from geokrige.engine.tree import spread_order
from geokrige.errors import InputError
from geokrige.stats import empirical
from geokrige.stats.likelihood import Fit, Likelihood, Survey, best_start, maximize, no_prior
from geokrige.stats.template import Fixed, Scales, Template, parse_families
from geokrige.stats.trend import residuals
from geokrige.stats.structures import FAMILIES
from geokrige.stats.variogram import Variogram, radius_of, resized

import os


def P(k, d):
    return float(os.environ.get(k, d))


# Candidates are compared on this many terms of the likelihood; the winner is refined on more.
_SCREENING_TERMS, _FINAL_TERMS = 6000, 40_000
# The gain in deviance over a pure nugget that white noise seldom reaches
_EVIDENCE = 6.0


@dataclass(frozen=True)
class Settings:
    """What the user asked of the fit."""

    family: str = "auto"
    estimator: str = "auto"
    anisotropy: bool | None = None
    fixed: Fixed | None = None

    @property
    def guarded(self) -> bool:
        """Whether the prior and the screening of outliers apply."""
        return "auto" in (self.family, self.estimator)


class Choice(NamedTuple):
    """The chosen variogram, and a row for each candidate."""

    variogram: Variogram
    candidates: pd.DataFrame
    structured: bool  # whether it clearly beats a pure nugget


def scales_of(survey: Survey) -> Scales:
    """The variance about the trend, the survey's diagonal and the samples' usual spacing."""
    variance = float(np.mean(residuals(survey.design, survey.values) ** 2))
    variance = max(variance, 1e-24 * float(np.mean(survey.values**2)), 1e-200)  # an exact trend
    probes = survey.xy[spread_order(survey.xy)[:2000]]
    found = Search(survey.xy, Reach(2)).neighbors(probes)
    gaps = np.linalg.norm(survey.xy[found] - probes[:, None], axis=2).max(axis=1)
    extent = 2 * radius_of(survey.xy)
    return Scales(
        variance, extent, float(np.median(gaps[gaps > 0])) if gaps.any() else extent / 100
    )


def weak_prior(template: Template, theta: Array) -> Array:
    """Normal priors on log ranges, log ratios and the log of the nugget over the partial sill."""
    ranges = (theta[template.where("range")] - math.log(P("R0", 0.3))) / P("RS", 1.5)
    ratios = theta[template.where("ratio")] / P("AS", 0.7)
    sizes = theta[template.where("partial_sill")]
    terms = [ranges, ratios]
    if len(sizes) > max(len(template.families), 1):
        terms.append(
            (sizes[:1] - np.logaddexp.reduce(sizes[1:]) - math.log(P("N0", 0.15))) / P("NS", 2.5)
        )
    return np.concatenate(terms)


class _Fitter:
    """Fits templates to one survey, by one estimator."""

    def __init__(self, survey: Survey, settings: Settings) -> None:
        self.survey, self.settings, self.scales = survey, settings, scales_of(survey)
        self.prior = weak_prior if settings.guarded else no_prior
        self.likelihood = self._likelihood(_SCREENING_TERMS)

    def _likelihood(self, most: int) -> Likelihood:
        restricted = self.settings.estimator != "ml"
        return Likelihood(self.survey, self.scales.variance, restricted=restricted, most=most)

    def template(self, families: tuple[str, ...], anisotropic: bool, **fixed: object) -> Template:
        held = {**fixed, **(self.settings.fixed or {})}
        held = held if families else {key: held[key] for key in held.keys() & {"nugget"}}
        return Template(families, self.scales, anisotropic, held)  # type: ignore[arg-type]

    def fit(self, template: Template, starts: list[Array] | None = None) -> Fit:
        if self.settings.estimator == "wls":
            return self._least_squares(template)
        theta = best_start(self.likelihood, template, starts or template.starts(), self.prior)
        if starts is None and template.where("azimuth"):
            theta = best_start(self.likelihood, template, template.turned(theta), self.prior)
        return maximize(self.likelihood, template, theta, self.prior, tolerance=0.02, steps=15)

    def _least_squares(self, template: Template) -> Fit:
        xy, design, values, noise = self.survey
        azimuths = (0, 45, 90, 135) if template.where("azimuth", "ratio") else ()
        bins = empirical.lag_bins(xy, azimuths=azimuths)
        lags = empirical.variogram(
            xy, residuals(design, values), bins, azimuths, noise=noise.mean()
        )
        families = "+".join(template.families) or "nugget"
        variogram = lags.fit(families, fixed=template.fixed, anisotropy=template.anisotropic)
        return Fit(template, variogram, self.likelihood(variogram).deviance, 0.0)

    def refine(self, fit: Fit) -> Variogram:
        """Converge fully, on more terms if there are more."""
        if self.settings.estimator == "wls":
            return fit.variogram
        large = len(self.survey.xy) > _SCREENING_TERMS
        likelihood = self._likelihood(_FINAL_TERMS) if large else self.likelihood
        theta = fit.template.locate(fit.variogram)
        tolerance, steps = (0.05, 12) if large else (1e-6, 60 if likelihood.terms < 1000 else 20)
        return maximize(
            likelihood, fit.template, theta, self.prior, tolerance=tolerance, steps=steps
        ).variogram

    def score(self, fit: Fit) -> float:
        """BIC, with the prior."""
        return fit.deviance + fit.penalty + len(fit.template.free) * math.log(self.likelihood.terms)


def _single(fitter: _Fitter) -> list[Fit]:
    anisotropic = bool(fitter.settings.anisotropy)
    return [
        fitter.fit(fitter.template(("exponential",), anisotropic)),
        fitter.fit(fitter.template(("spherical",), anisotropic)),
        fitter.fit(fitter.template(("matern",), anisotropic, smoothness=1.0)),
        fitter.fit(fitter.template(("matern",), anisotropic, smoothness=2.5)),
    ]


def _anisotropic(fitter: _Fitter, fit: Fit) -> Fit:
    template = Template(fit.template.families, fitter.scales, True, fit.template.fixed)
    theta = template.locate(fit.variogram)
    theta[template.where("ratio")] = -0.5
    theta[template.where("range")] += 0.25
    return fitter.fit(template, list(template.turned(theta)))


def _nested(fitter: _Fitter, fit: Fit) -> Fit:
    """Add an exponential structure, longer or shorter than the one there is."""
    template = Template(
        (*fit.template.families, "exponential"),
        fitter.scales,
        fit.template.anisotropic,
        fit.template.fixed,
    )
    nugget, first = fit.variogram.structures
    starts = []
    for longer, share in ((8, 0.5), (30, 1.0), (1 / 8, 0.3), (1 / 30, 0.1)):
        second = FAMILIES["exponential"](
            partial_sill=share * first.sill,
            range=first.range * longer,
            azimuth=first.azimuth,
            ratio=first.ratio,
        )
        starts.append(template.locate(nugget + first + second))
    return fitter.fit(template, starts)


def _candidates(fitter: _Fitter) -> list[Fit]:
    fits = sorted(_single(fitter), key=fitter.score)
    singles = list(fits)
    if fitter.settings.anisotropy is None:
        singles = sorted(fits + [_anisotropic(fitter, fit) for fit in fits[:2]], key=fitter.score)
    fits = list(singles)
    if set(fitter.settings.fixed or ()) <= {"nugget"}:
        fits += [_nested(fitter, fit) for fit in singles[:2]]
    return fits


def choose(survey: Survey, settings: Settings) -> Choice:
    """Fit the named family, or else the candidates, and take the best."""
    with threads.single_blas:
        fitter = _Fitter(survey, settings)
        flat = fitter.fit(Template((), fitter.scales))
        if settings.family == "auto":
            fits = sorted(_candidates(fitter), key=fitter.score)
            # A flat map helps nobody, so structure is kept on less evidence than BIC asks for.
            weak = flat.deviance - fits[0].deviance < _EVIDENCE and not settings.fixed
            fits.insert(0 if weak else len(fits), flat)
        else:
            families = parse_families(settings.family)
            fits = [fitter.fit(fitter.template(families, bool(settings.anisotropy)))]
        variogram = fitter.refine(fits[0])
    table = {
        "variogram": [variogram, *(fit.variogram for fit in fits[1:])],
        "parameters": [len(fit.template.free) for fit in fits],
        "deviance": [fit.deviance for fit in fits],
        "bic": [fitter.score(fit) for fit in fits],
    }
    gain = flat.deviance - fits[0].deviance
    return Choice(variogram, pd.DataFrame(table), gain > 2 * math.log(fitter.likelihood.terms))


def deviance(survey: Survey) -> float:
    """The least deviance of two contrasting families, in the values' own units."""
    with threads.single_blas:
        fitter = _Fitter(survey, Settings(estimator="ml"))
        templates = (
            fitter.template(("exponential",), False),
            fitter.template(("matern",), False, smoothness=1.5),
        )
        least = min(fitter.fit(template).deviance for template in templates)
    return least + fitter.likelihood.terms * math.log(fitter.scales.variance)
