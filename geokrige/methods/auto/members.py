"""The krigings that the automatic map blends: their scales, trends and variograms.

Each member is trans-Gaussian kriging: it kriges the values after a warp, a rising function that
should make them normal. No one warp suits every survey, so several are fitted.

Choosing a variogram's structures is most of a fit, so one member does it, and the others fit those
structures on their own scales. For skewed values it is the square roots, which lie between the
other scales. Unless a survey is small, that predicts as well as a choice for each member does.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from geokrige import progress
from geokrige.engine import threads
from geokrige.engine.compiler import Array
from geokrige.stats.distributions import warps
from geokrige.stats.distributions.censored_normal import impute_non_detects, normal_fit
from geokrige.stats.distributions.tabled import Limits
from geokrige.stats.distributions.warps import Warp
from geokrige.stats.fitting import candidates
from geokrige.stats.fitting.candidates import VariogramChoice
from geokrige.stats.fitting.censoring import Censoring
from geokrige.stats.fitting.fitter import FitSettings
from geokrige.stats.fitting.layout import Layout
from geokrige.stats.fitting.likelihood import FittingData, whiten_columns
from geokrige.stats.fitting.relevance import prior_variances
from geokrige.stats.fitting.stand_ins import StandIns
from geokrige.stats.kriging.shrunk_trend import Effect, ShrunkTrend, effects_of
from geokrige.stats.variogram.space import Space
from geokrige.stats.variogram.variogram_model import Variogram, pack_variogram
from geokrige.survey.samples import Samples

# Below this coefficient of variation, a root or a logarithm is as good as a straight line.
_LEAST_VARIATION = 0.25
# Terms of the likelihood. The calibration mends more than a variogram from more of them would.
# Variograms are compared on the fewest, and a large survey's are refined on a share of its samples.
_FEWEST_TERMS = 2500
_MOST_TERMS = 10_000
_SAMPLES_PER_TERM = 4
# With fewer samples on the map, the choice of structures is a gamble. Each member then makes its
# own, which hedges the bet and keeps the upper tail wide enough.
_FEWEST_TO_SHARE = 150
# A plane goes on for this share of the survey's extent beyond the samples, and then stays level.
# That reaches the usual edge of a study area. Nothing shows that a slope lasts any farther.
_PLANE_MARGIN = 0.2

_SIMPLE = FitSettings("exponential")


@dataclass(frozen=True)
class Member:
    """A kriging of warped values, with everything settled."""

    name: str
    warp: Warp
    trend: ShrunkTrend
    variogram: Variogram
    is_structured: bool  # whether the variogram clearly beats a pure nugget
    #: The warped values that it kriges, by sample, and their error variances. For a sample that
    #: is only a bound or a count, they are those of its `StandIns`.
    values: Array
    noise: Array


class _Scale(NamedTuple):
    """What is settled of a member before it is fitted."""

    name: str
    warp: Warp
    #: Whether it hedges against the others' choices of a variogram, with an isotropic exponential
    #: one, and a plane if the data show one.
    is_simple: bool = False
    #: Whether it is the one that chooses the variogram's structures for all that are not simple.
    chooses: bool = False


def fit_all(samples: Samples, sides: Array, limits: Limits) -> list[Member]:
    """Fit a member on each scale that suits the values. The first is on the values' own.

    `sides` are the samples' `censoring_sides`.
    """
    layout = layout_of(samples)
    scales = _scales(samples, sides, limits)

    def fit(scale: _Scale, shared: VariogramChoice | None) -> tuple[Member, VariogramChoice]:
        censoring = Censoring(warped_survey(samples, scale.warp), sides, layout)
        if scale.is_simple:
            return fit_member(scale.name, scale.warp, samples, censoring, _SIMPLE, has_plane=True)
        may_share = len(samples) >= _FEWEST_TO_SHARE or samples.space is Space.LAYERS
        start = shared if may_share and shared and shared.is_structured else None
        return fit_member(scale.name, scale.warp, samples, censoring, FitSettings(), start=start)

    chooser, shared = fit(next(scale for scale in scales if scale.chooses), None)
    members = threads.stream(
        lambda scale: chooser if scale.chooses else fit(scale, shared)[0], scales
    )
    return list(progress.track(members, len(scales), "Fitting", "member"))


def layout_of(samples: Samples) -> Layout:
    """The order and the neighbours that the members' fits share."""
    final_terms = int(np.clip(len(samples) // _SAMPLES_PER_TERM, _FEWEST_TERMS, _MOST_TERMS))
    return Layout(samples.coords, _FEWEST_TERMS, final_terms, space=samples.space)


def on_other_samples(members: list[Member], samples: Samples, sides: Array) -> list[Member]:
    """The same warps, trends and variograms, with the values and stand-ins of other samples."""
    layout = Layout(samples.coords, space=samples.space)
    return [
        move_member(member, samples, Censoring(warped_survey(samples, member.warp), sides, layout))
        for member in members
    ]


def move_member(member: Member, samples: Samples, stand_ins: StandIns) -> Member:
    """A member with its variogram and the priors of its trend, on other samples."""
    has_stand_ins = stand_ins.variance is not None
    for _ in range(2 if has_stand_ins else 0):  # the trend and the stand-ins shape each other
        if member.trend.sizes:
            columns = _whitened_columns(member.trend, samples, stand_ins, member.variogram)
            _take_out_trend(member.trend, samples, stand_ins, columns)
        stand_ins.update(member.variogram)
    return replace(member, values=stand_ins.survey.values, noise=stand_ins.survey.noise)


def warped_survey(samples: Samples, warp: Warp) -> FittingData:
    """The values and their error variances on a member's scale.

    The variances follow by the delta method, with the warp's mean slope over one standard
    deviation either way, within the values' range. Its slope at one point may be all but infinite.
    """
    survey = samples.fitting_data(warp.forward(samples.values))
    if not samples.noise.any():
        return survey
    deviations = np.sqrt(samples.noise)
    low = np.maximum(samples.values - deviations, samples.values.min())
    high = np.minimum(samples.values + deviations, samples.values.max())
    rises = warp.forward(high) - warp.forward(low)
    slopes = np.divide(rises, high - low, out=np.zeros(len(rises)), where=high > low)
    return survey._replace(noise=samples.noise * slopes**2)


def _scales(samples: Samples, sides: Array, limits: Limits) -> list[_Scale]:
    """The members to fit: three, or four if the values may be skewed."""
    values = samples.values
    lowest = values.min()
    histogram = np.maximum(impute_non_detects(values, samples.censored), lowest)
    has_lower_pile = bool(sides[values.argmin()] < 0)
    has_upper_pile = bool(sides.max() > 0)
    lower_limit, _ = limits
    origin = min(lower_limit, 0) if math.isfinite(lower_limit) else 0.0
    is_skewable = lowest >= origin and values.std() > _LEAST_VARIATION * (values.mean() - origin)

    scales = [
        _Scale("the values", warps.plain(values), chooses=not is_skewable),
        _Scale(
            "their normal scores", warps.normal_scores(histogram, (has_lower_pile, has_upper_pile))
        ),
    ]

    if is_skewable:
        logarithm = warps.logarithm(values, sides, origin)
        scales.append(_Scale("their square roots", warps.square_root(values, origin), chooses=True))
        scales.append(_Scale("their logarithms, by a simple model", logarithm, is_simple=True))
    else:
        scales.append(_Scale("the values, by a simple model", warps.plain(values), is_simple=True))

    if not samples.censored.any() or lowest <= 0:
        return scales
    # Below the lowest detection limit, each scale falls away as the survey's lognormal fit does.
    log_deviation = normal_fit(np.log(values), sides).deviation
    faded = []
    for scale in scales:
        rate = log_deviation / normal_fit(scale.warp.forward(values), sides).deviation
        faded.append(scale._replace(warp=scale.warp.with_exponential_foot(lowest, rate)))
    return faded


def trend_of(
    samples: Samples, effects: list[Effect], has_plane: bool, plane_margin: float | None
) -> ShrunkTrend:
    return ShrunkTrend(
        samples.coords,
        samples.columns,
        effects,
        has_plane,
        samples.space,
        plane_margin=plane_margin,
    )


def fit_member(
    name: str,
    warp: Warp,
    samples: Samples,
    stand_ins: StandIns,
    settings: FitSettings,
    *,
    has_plane: bool = False,
    start: VariogramChoice | None = None,
) -> tuple[Member, VariogramChoice]:
    """Settle the trend, the variogram and the stand-ins, each given the others.

    With `has_plane`, the trend may have one. With `start`, its structures are fitted again.
    """
    effects = effects_of(samples.covariates, samples.columns)
    # Under a link, a plane that rose even a little further would let a rate explode.
    plane_margin = _PLANE_MARGIN if samples.kind.is_plain else 0.0
    full_trend = trend_of(samples, effects, has_plane, plane_margin)
    select_trend = partial(_supported_trend, full_trend, samples, stand_ins)
    stand_ins.warm_up(select_trend if full_trend.sizes else None)

    settings = stand_ins.settings(settings)
    if start is None:
        choice = candidates.choose(stand_ins.survey, settings, stand_ins.layout)
    else:
        choice = candidates.refit(stand_ins.survey, settings, start, stand_ins.layout)

    trend = select_trend(choice.variogram) if full_trend.sizes else full_trend
    stand_ins.update(choice.variogram)
    member = Member(
        name=name,
        warp=warp,
        trend=trend,
        variogram=choice.variogram,
        is_structured=choice.is_structured,
        values=stand_ins.survey.values,
        noise=stand_ins.survey.noise,
    )
    return member, choice


def _supported_trend(
    full_trend: ShrunkTrend, samples: Samples, stand_ins: StandIns, variogram: Variogram
) -> ShrunkTrend:
    """The part of a trend that the data support. Later variograms are fitted about it."""
    columns = _whitened_columns(full_trend, samples, stand_ins, variogram)
    kinds = ["plane"] * full_trend.degree
    kinds += ["curve" if effect.kind == "curve" else "plain" for effect in full_trend.effects]
    variance = stand_ins.total_variance
    variances = prior_variances(columns, full_trend.sizes, kinds, variance)
    trend = full_trend.with_variances(samples.coords, variances)
    # The constant comes first and the values last, and both stay.
    is_kept = np.repeat([True, *(variances > 0), True], [1, *full_trend.sizes, 1])
    _take_out_trend(trend, samples, stand_ins, columns[:, is_kept])
    return trend


def _whitened_columns(
    trend: ShrunkTrend, samples: Samples, stand_ins: StandIns, variogram: Variogram
) -> Array:
    """The trend's columns and, last, the values, with their spatial correlation taken out."""
    survey = stand_ins.survey
    terms = stand_ins.layout.full
    design = trend.design(samples.coords[terms.rows], trend.encode(samples.covariates[terms.rows]))
    columns = np.column_stack([design, survey.values[terms.rows]])
    covariance = pack_variogram(variogram, stand_ins.layout.extent / 2)
    return whiten_columns(survey, terms, covariance, columns, floor=1e-10 * variogram.sill)


def _take_out_trend(
    trend: ShrunkTrend, samples: Samples, stand_ins: StandIns, whitened_columns: Array
) -> None:
    """Let the variogram be that of what the trend leaves.

    The trend is fitted by generalized ridge regression, and enters the design as one column, so
    that dozens of shrunk coefficients cost the variogram only one degree of freedom.
    """
    design = whitened_columns[:, :-1]
    values = whitened_columns[:, -1]
    information = design.T @ design + np.diag(trend.precisions)
    coefficients = np.linalg.solve(information, design.T @ values)
    fitted = samples.design(trend)[:, 1:] @ coefficients[1:]
    columns = [np.ones(len(samples))]
    if fitted.std():
        columns.append((fitted - fitted.mean()) / fitted.std())
    stand_ins.set_design(np.column_stack(columns))
