"""Fitting variogram models to one survey, and ranking them.

Models are ranked by the Bayesian information criterion, BIC = deviance + k log n, for k parameters
and n terms of the likelihood. Lower is better. A fit's `bic` also includes the prior's penalty, if
there is a prior, but its `deviance` does not.

Most models lose, so the work is done in stages, on the three sets of terms of a `Layout`:

1. `fit` maximizes the rough likelihood, and evaluates the full one at that maximum.
2. `finish` maximizes the full likelihood. `rank` calls it for the leader and its close rivals.
3. `refine` converges tightly, on the final terms. It is for the winner alone.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from geokrige.engine import threads
from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.stats.fitting.layout import Layout, LikelihoodTerms
from geokrige.stats.fitting.likelihood import FittingData, Likelihood, scales_of
from geokrige.stats.fitting.optimizer import Iterate, Objective
from geokrige.stats.fitting.prior import no_prior, weak_prior
from geokrige.stats.kriging.trend import residuals
from geokrige.stats.variogram import empirical
from geokrige.stats.variogram.free_parameters import (
    Fixed,
    VariogramTemplate,
    is_unbounded_family,
    parse_families,
)
from geokrige.stats.variogram.space import Space
from geokrige.stats.variogram.validity import check_axes
from geokrige.stats.variogram.variogram_model import Variogram, pack_variogram
from geokrige.wording import option, worded


class _Convergence(NamedTuple):
    """When an optimizer stops: once a step is predicted to gain less deviance, or after so many."""

    tolerance: float
    most_steps: int


# A candidate's deviance need only be good enough to rank it.
_FOR_CANDIDATE = _Convergence(0.05, 15)
# The winner converges the more tightly, the cheaper a step is: on few terms, on many, and on the
# final terms of a survey too large for all its samples to have been compared.
_FOR_WINNER_ON_FEW_TERMS = _Convergence(1e-6, 60)
_FOR_WINNER_ON_MANY_TERMS = _Convergence(1e-3, 20)
_FOR_WINNER_ON_FINAL_TERMS = _Convergence(0.2, 12)
_MANY_TERMS = 500
#: Finishing a fit seldom gains more deviance than this, and one more for each parameter.
FINISHING_GAIN = 4.0
# With no more terms than this, threads would mostly wait for the interpreter.
_MOST_TERMS_FOR_ONE_THREAD = 600
# The directions of the empirical variogram to which least squares fits anisotropy.
_LEAST_SQUARES_AZIMUTHS = (0, 45, 90, 135)


@dataclass(frozen=True)
class FitSettings:
    """How to fit a variogram. The first four are the user's options."""

    family: str = "auto"
    estimator: str = "auto"  # or "reml", "ml" or "wls"
    anisotropy: bool | None = None  # None leaves it to BIC, if the family is "auto"
    fixed: Fixed | None = None
    #: A total sill to hold, such as 1 for normal scores.
    sill: float | None = None
    #: The variance about the trend, if some values are stand-ins and so misstate it.
    variance: float | None = None
    #: The part of that variance which is error of measurement; by default the survey's mean noise.
    usual_noise: float | None = None
    #: How loosely the prior holds the log of the sill to that variance, if not as usual.
    sill_deviation: float | None = None

    @property
    def is_automatic(self) -> bool:
        """Whether outliers are screened out and, unless by least squares, the prior applies."""
        return "auto" in (self.family, self.estimator)


class FittedVariogram(NamedTuple):
    """A fitted template, with its deviance and BIC."""

    template: VariogramTemplate
    variogram: Variogram
    deviance: float
    bic: float
    rough_bic: float  # at the maximum of the rough likelihood, and by that likelihood
    #: Where it stands on the full likelihood, if that has yet to be maximized.
    unfinished: Iterate | None = None


class Trial(NamedTuple):
    """A model to fit."""

    template: VariogramTemplate
    #: First guesses of theta; by default the template's.
    starts: list[Array] | None = None
    #: The fit is given up once it has no hope of a rough BIC as low as this.
    rough_bic_to_beat: float = math.inf


class Fitter:
    """Fits templates to one survey, by one estimator.

    `report_progress` is called with the number of models after each batch.
    """

    def __init__(
        self,
        survey: FittingData,
        settings: FitSettings,
        layout: Layout | None,
        report_progress: Callable[[int], object] = lambda count: None,
    ) -> None:
        _check_settings(survey, settings)
        self.survey = survey
        self.settings = settings
        self._report_progress = report_progress
        self.layout = survey.layout(layout)
        self.scales = scales_of(survey, self.layout)
        noise = settings.usual_noise
        self._usual_noise = float(survey.noise.mean()) if noise is None else noise
        if settings.variance is not None:
            self.scales = self.scales._replace(variance=settings.variance)
        self.rough_likelihood = self._likelihood(self.layout.rough)
        #: The number of terms in the rough likelihood, and in the full one.
        self.term_count = self.rough_likelihood.term_count

    @cached_property
    def full_likelihood(self) -> Likelihood:
        """In a small survey, it is the rough one."""
        if self.layout.full is self.layout.rough:
            return self.rough_likelihood
        return self._likelihood(self.layout.full)

    @property
    def has_unused_samples(self) -> bool:
        """Whether the survey has more samples than the candidates are compared on."""
        return len(self.survey.coords) > self.term_count

    def _likelihood(self, terms: LikelihoodTerms) -> Likelihood:
        is_restricted = self.settings.estimator != "ml"
        return Likelihood(self.survey, terms, self.scales.variance, is_restricted=is_restricted)

    def _objective(self, likelihood: Likelihood, template: VariogramTemplate) -> Objective:
        if not self.settings.is_automatic:
            return Objective(likelihood, template, no_prior)
        prior = partial(weak_prior, template, self._usual_noise, self.settings.sill_deviation)
        return Objective(likelihood, template, prior)

    def _bic_penalty(self, template: VariogramTemplate) -> float:
        """k log n, in which each parameter of anisotropy counts `repeat_factor` times."""
        anisotropy_count = len(template.positions("azimuth", "ratio"))
        extra_count = anisotropy_count * (self.scales.repeat_factor - 1)
        return (len(template.free) + extra_count) * math.log(self.term_count)

    def template(self, families: tuple[str, ...], fixed: Fixed | None = None) -> VariogramTemplate:
        """A model of these families. What the user has fixed overrides `fixed`."""
        all_fixed = {**(fixed or {}), **(self.settings.fixed or {})}
        template = VariogramTemplate(
            families, self.scales, bool(self.settings.anisotropy), all_fixed, self.settings.sill
        )
        # Any one of its variograms shows whether it suits the axes, which saves a long fit in vain.
        axis_count = self.survey.coords.shape[1]
        if axis_count > 2 or {"z_range", "z_scale"} & set(all_fixed):
            example = template.variogram_at(template.low.clip(0))  # an azimuth's bound is -inf
            check_axes(example, axis_count, self.survey.space)
        return template

    def fit_all(self, trials: Sequence[Trial]) -> list[FittedVariogram]:
        """Fit the models, side by side where there is enough work for that to pay."""
        fit = partial(self.fit, scoring=self.full_likelihood)
        thread_count = None if self.term_count > _MOST_TERMS_FOR_ONE_THREAD else 1
        fits = list(threads.stream(fit, trials, thread_count))
        self._report_progress(len(fits))
        return fits

    def fit(self, trial: Trial, scoring: Likelihood) -> FittedVariogram:
        """Maximize the rough likelihood, or use least squares; score the result by `scoring`."""
        template = trial.template
        penalty = self._bic_penalty(template)
        if self.settings.estimator == "wls":
            variogram = self._fit_least_squares(template)
            deviance = float(
                scoring([pack_variogram(variogram, self.scales.extent / 2)]).deviance[0]
            )
            bic = deviance + penalty
            return FittedVariogram(template, variogram, deviance, bic, rough_bic=bic)

        objective = self._objective(self.rough_likelihood, template)
        theta = objective.best_start(trial.starts or template.starts())
        if trial.starts is None and template.positions("azimuth"):
            theta = objective.best_start(template.rotations(theta))
        rough_optimum = _maximize(
            objective, objective.at(theta), _FOR_CANDIDATE, trial.rough_bic_to_beat - penalty
        )
        # Under a pure nugget the neighbours count for nothing, so both likelihoods are the same.
        is_finished = scoring is self.rough_likelihood or not template.families
        scored = rough_optimum
        if not is_finished:
            scored = self._objective(scoring, template).at(rough_optimum.theta)
        return FittedVariogram(
            template,
            template.variogram_at(rough_optimum.theta),
            scored.deviance,
            bic=scored.penalized_deviance + penalty,
            rough_bic=rough_optimum.penalized_deviance + penalty,
            unfinished=None if is_finished else scored,
        )

    def _fit_least_squares(self, template: VariogramTemplate) -> Variogram:
        """Fit to the empirical variogram of the residuals from a least-squares trend."""
        survey = self.survey
        is_directional = template.positions("azimuth", "ratio") or "ratio" in (template.fixed or ())
        azimuths = _LEAST_SQUARES_AZIMUTHS if is_directional else ()
        bins = empirical.lag_bins(survey.space.map_coords(survey.coords), azimuths=azimuths)
        detrended = residuals(survey.design, survey.values)
        lags = empirical.variogram(
            survey.coords, detrended, bins, azimuths, noise=survey.noise.mean()
        )
        families = "+".join(template.families) or "nugget"
        return lags.fit(families, fixed=template.fixed, anisotropy=template.is_anisotropic)

    def finish(self, fit: FittedVariogram, bic_to_beat: float = math.inf) -> FittedVariogram:
        """Maximize the full likelihood, for as long as there is hope of a BIC that low."""
        if fit.unfinished is None:
            return fit
        penalty = self._bic_penalty(fit.template)
        objective = self._objective(self.full_likelihood, fit.template)
        optimum = _maximize(objective, fit.unfinished, _FOR_CANDIDATE, bic_to_beat - penalty)
        return fit._replace(
            variogram=fit.template.variogram_at(optimum.theta),
            deviance=optimum.deviance,
            bic=optimum.penalized_deviance + penalty,
            unfinished=None,
        )

    def rank(self, fits: list[FittedVariogram]) -> list[FittedVariogram]:
        """Sort fits by BIC, having finished the leader and those that might yet overtake it."""
        leader, *others = sorted(fits, key=lambda fit: fit.bic)

        def may_overtake(fit: FittedVariogram) -> bool:
            possible_gain = FINISHING_GAIN + len(fit.template.free)
            return fit.unfinished is not None and fit.bic - leader.bic < possible_gain

        if not any(map(may_overtake, others)):
            return [leader, *others]
        finished_leader = self.finish(leader)
        others = [
            self.finish(fit, finished_leader.bic) if may_overtake(fit) else fit for fit in others
        ]
        return sorted([finished_leader, *others], key=lambda fit: fit.bic)

    def refine(self, fit: FittedVariogram) -> FittedVariogram:
        """Converge tightly, and on more terms if the survey has more."""
        if self.settings.estimator == "wls":
            return fit
        template = fit.template
        if self.has_unused_samples:
            objective = self._objective(self._likelihood(self.layout.final), template)
            start = objective.at(template.theta_of(fit.variogram))
            optimum = _maximize(objective, start, _FOR_WINNER_ON_FINAL_TERMS)
            # Its deviance and BIC stay those on the full terms, to compare with other candidates'.
            return fit._replace(variogram=template.variogram_at(optimum.theta))

        objective = self._objective(self.full_likelihood, template)
        start = fit.unfinished or objective.at(template.theta_of(fit.variogram))
        has_many_terms = self.term_count > _MANY_TERMS
        convergence = _FOR_WINNER_ON_MANY_TERMS if has_many_terms else _FOR_WINNER_ON_FEW_TERMS
        optimum = _maximize(objective, start, convergence)
        return fit._replace(
            variogram=template.variogram_at(optimum.theta),
            deviance=optimum.deviance,
            bic=optimum.penalized_deviance + self._bic_penalty(template),
        )


def _maximize(
    objective: Objective, start: Iterate, convergence: _Convergence, to_beat: float = math.inf
) -> Iterate:
    return objective.maximize(
        start, tolerance=convergence.tolerance, most_steps=convergence.most_steps, to_beat=to_beat
    )


def _check_settings(survey: FittingData, settings: FitSettings) -> None:
    """Refuse a fit that cannot be made on the sphere, or with depth or time."""
    families = () if settings.family == "auto" else parse_families(settings.family)
    if survey.space is Space.SPHERE and settings.anisotropy:
        raise InputError(
            option("anisotropy", True)
            + " needs directions that are the same everywhere, which the sphere does not have. "
            "Leave it out, or use a projected "
            + worded(python="working_crs", command=option("working_crs"))
            + "."
        )
    if survey.space is not Space.LAYERS:
        return
    if settings.estimator == "wls":
        raise InputError(
            option("estimator", "wls")
            + ' fits distances on the map only, and not depth or time. Use "reml".'
        )
    for family in families:
        if is_unbounded_family(family):
            raise InputError(
                f'The "{family}" variogram has no range, so it cannot have another along depth or '
                'time. Use "exponential" or "matern".'
            )
    x_extent, y_extent, z_extent = np.ptp(survey.coords, axis=0)
    if not z_extent:
        raise InputError(
            "All samples are at one depth or time, so no range along it can be fitted. Leave out "
            + option("z")
            + " or "
            + option("time")
            + ", or give the variogram."
        )
    if not x_extent and not y_extent:
        raise InputError(
            "All samples are of one profile or station, so no range on the map can be fitted. Add "
            "others, or give the variogram."
        )
