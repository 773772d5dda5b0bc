"""What the automatic map chose, and why, in plain words.

A function that returns a dictionary gives a labelled line of the summary, or none if it has
nothing to say.
"""

import math

import numpy as np
import pandas as pd

from geokrige.engine.compiler import Array
from geokrige.geo import crs as crss
from geokrige.methods.auto.calibration import Calibration
from geokrige.methods.auto.ensemble import MemberKrigings
from geokrige.methods.auto.hold_out import HoldOutCalibration
from geokrige.methods.auto.members import Member
from geokrige.methods.auto.parts import BlendParts
from geokrige.methods.auto.screening import Screening
from geokrige.methods.shared.kriging_predictor import KrigingPredictor
from geokrige.stats.distributions.rounding import Rounding
from geokrige.survey.samples import Samples
from geokrige.wording import count, rows

# Smaller shares are not worth a reader's time: of samples in a pile, of the neighbours' own values
# in the blend, and of the variation that a covariate explains.
_LEAST_PILE = 0.02
_LEAST_LOCAL_WEIGHT = 0.05
_LEAST_EXPLAINED = 0.005
# Samples enough to measure how much a covariate's effect varies.
_PROBES = 5000


def _join_names(items: list[str]) -> str:
    shown = items if len(items) <= 8 else [*items[:7], f"{len(items) - 7} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def outliers(survey: Samples, screening: Screening) -> dict[str, str]:
    sentences = []
    if (is_doubted := screening.is_doubted).any():
        sentences.append(
            f"{count(is_doubted.sum(), 'sample')} doubted ({rows(survey.names[is_doubted])}): "
            "given an even chance at its own place, and none beyond the nearest sample."
        )
    if (is_rare := screening.is_rare).any():
        sentences.append(
            f"{count(is_rare.sum(), 'sample')} of a rare kind ({rows(survey.names[is_rare])}): "
            "others like them may lie anywhere, and count in every mean."
        )
    if (is_dropped := ~screening.is_used).any():
        sentences.append(
            f"{count(is_dropped.sum(), 'sample')} left out ({rows(survey.names[is_dropped])})."
        )
    return {"Outliers": " ".join(sentences)} if sentences else {}


def limits(parts: BlendParts, samples: Samples) -> str:
    sentences = []
    for side, limit in zip(("below", "above"), parts.limits, strict=True):
        if math.isinf(limit.value):
            continue
        sentences.append(f"Nothing is {side} {limit.value:g}, because {limit.reason}.")
        piled = np.mean(samples.values == limit.value)
        if piled >= _LEAST_PILE:
            sentences.append(
                f"That very value, as at {piled:.0%} of the samples, keeps its probability."
            )
    if parts.has_outline:
        sentences.append("Those samples outline the rest, as a shore does, and are taken as exact.")
    return " ".join(sentences) or "None, because neither the values nor the unit show any."


def censoring(samples: Samples) -> dict[str, str]:
    if not samples.censored.any():
        return {}
    levels = np.unique(samples.values[samples.censored])
    stated = f"{levels[0]:g}"
    if len(levels) > 1:
        stated = f"limits from {levels[0]:g} to {levels[-1]:g}"
    return {
        "Below detection": f"{count(samples.censored.sum(), 'sample')}, known only to be under "
        f"{stated}. They are modelled as that, and not replaced by a number."
    }


def rounding(steps: Rounding | None, samples: Samples) -> dict[str, str]:
    if steps is None:
        return {}
    readings = steps.readings[steps.readings >= samples.values[~samples.censored].min()]
    examples = ", ".join(f"{reading:g}" for reading in readings[:3])
    return {
        "Steps": f"The values come in steps, such as {examples}. So do the interval's ends and "
        "the median, and a value that equals a threshold does not exceed it."
    }


def members_as_values(krigings: list[MemberKrigings], weights: Array) -> list[dict[str, object]]:
    """Each member's name, weight and variogram, as plain values."""
    return [
        {"name": name, "weight": weight, "variogram": variogram.to_dict()}
        for name, weight, variogram in _table(krigings, weights).itertuples(index=False)
    ]


def table_of_members(krigings: list[MemberKrigings], weights: Array) -> pd.DataFrame:
    """The same for `Model.candidates`, with the heaviest first."""
    return _table(krigings, weights).sort_values("weight", ascending=False, ignore_index=True)


def _table(krigings: list[MemberKrigings], weights: Array) -> pd.DataFrame:
    names = [member.name for each in krigings for member in each.members]
    variograms = [kriging.variogram for each in krigings for kriging in each.krigings]
    return pd.DataFrame({"member": names, "weight": weights, "variogram": variograms})


def members_by_weight(members: list[Member], weights: Array) -> str:
    shares = [f"{members[i].name} ({weights[i]:.0%})" for i in np.argsort(-weights) if weights[i]]
    shares[0] = shares[0].replace("their ", "the values' ")
    return f"It kriges {'; '.join(shares)}. Each counts by how well it predicted held-out samples."


def blend(members: list[Member], calibration: Calibration) -> str:
    text = members_by_weight(members, calibration.weights)
    weighted_members = zip(members, calibration.weights, strict=True)
    if any(member.trend.degree and weight for member, weight in weighted_members):
        text += " The simple model has a slope across the whole survey."
    if calibration.local_weight >= _LEAST_LOCAL_WEIGHT:
        text += (
            f" Near samples, their own values count for up to {calibration.local_weight:.0%}, "
            "which helped too."
        )
    return text


def first_member(members: list[Member], weights: Array, screening: Screening) -> str:
    """Whose variogram a figure shows."""
    without = "" if screening.is_kriged.all() else ", less outliers"
    share = f"1 of {len(members)} members, weight {weights[0]:.0%}"
    return f"model of {members[0].name}{without}\n({share})"


def covariates(ensemble: MemberKrigings, weights: Array) -> dict[str, str]:
    samples = ensemble.samples
    if not samples.samplers:
        return {}
    training = samples.covariates[:: max(1, len(samples) // _PROBES)]
    explained = np.zeros(len(samples.samplers))
    by_curves = np.zeros(len(samples.samplers))
    for member, kriging, weight in zip(ensemble.members, ensemble.krigings, weights, strict=True):
        straight, curved = _fitted_effects(member, kriging, training)
        effects = straight + curved
        variance = effects.sum(axis=0).var() + kriging.variogram.sill
        explained += weight * effects.var(axis=1) / variance
        by_curves += weight * curved.var(axis=1) / variance

    used = []
    unused = []
    for i in np.argsort(-explained, kind="stable"):
        name = samples.samplers[i].name
        if explained[i] < _LEAST_EXPLAINED:
            unused.append(name)
        else:
            shape = "curved; " if by_curves[i] > explained[i] / 3 else ""
            used.append(f"{name} ({shape}{min(explained[i], 1):.0%})")
    sentences = []
    if used:
        sentences.append(f"The share of the variation that each explains: {_join_names(used)}.")
    if unused:
        sentences.append(f"The data show little or no effect of {_join_names(unused)}.")
    return {"Covariates": " ".join(sentences)}


def _fitted_effects(
    member: Member, kriging: KrigingPredictor, training: Array
) -> tuple[Array, Array]:
    """A member's lines and class means, and apart from them its curves, as (covariate, probe)."""
    straight = np.zeros(training.T.shape)
    curved = np.zeros(training.T.shape)
    coefficients = kriging.system.global_trend().coefficients[:, 0]
    start = len(member.trend.exponents)  # the constant and any plane come first
    for effect in member.trend.effects:
        stop = start + len(effect.means)
        total = curved if effect.kind == "curve" else straight
        total[effect.covariate] += effect.columns(training) @ coefficients[start:stop]
        start = stop
    return straight, curved


def uncertainty(hold_out: HoldOutCalibration, samples: Samples) -> str:
    calibration = hold_out.calibration
    error_scales = calibration.weights @ calibration.error_scales(hold_out.training.nearby)
    calm, rough = np.quantile(error_scales, [0.05, 0.95])
    text = "Intervals follow the errors at held-out samples, "
    if rough < 1.5 * calm:
        text += "which are much alike everywhere."
    else:
        text += f"which are {rough / calm:.1f} times as large in rough places as in calm ones."
    if calibration.gaps is not None:
        text += (
            " There are wide gaps between tracks or clusters, so whole blocks were held out too. "
            f"They set the intervals at {crss.length(calibration.gaps.far, samples.crs)} or more "
            "from a sample."
        )
    if hold_out.rim is not None:
        widening = calibration.weights @ hold_out.rim.factors
        text += (
            f" Beyond the outermost samples they are up to {widening:.1f} times as wide, since the "
            "survey's rim was hard to predict from within."
        )
    return text
