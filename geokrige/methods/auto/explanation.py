"""What the automatic map chose, and why, in plain words."""

import math

import numpy as np

from geokrige.errors import count
from geokrige.geo import crs as crss
from geokrige.methods.auto.calibration import Calibration, Held
from geokrige.methods.auto.members import Member
from geokrige.methods.shared.kriged import Kriged
from geokrige.survey.limits import Limit
from geokrige.survey.samples import Samples


def _listed(items: list[str]) -> str:
    shown = items if len(items) <= 8 else [*items[:7], f"{len(items) - 7} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def limits(found: tuple[Limit, Limit], samples: Samples) -> str:
    sentences = []
    for word, (value, reason) in zip(("below", "above"), found, strict=True):
        if math.isfinite(value):
            sentences.append(f"Nothing is {word} {value:g}, because {reason}.")
            if (piled := np.mean(samples.values == value)) >= 0.02:
                sentences.append(
                    f"That very value, as at {piled:.0%} of the samples, keeps its probability."
                )
    return " ".join(sentences) or "None, because neither the values nor the unit show any."


def censoring(samples: Samples) -> dict[str, str]:
    if not samples.censored.any():
        return {}
    levels = np.unique(samples.values[samples.censored])
    stated = (
        f"{levels[0]:g}" if len(levels) == 1 else f"limits from {levels[0]:g} to {levels[-1]:g}"
    )
    return {
        "Below detection": f"{count(samples.censored.sum(), 'sample')}, known only to be under "
        f"{stated}. They are modelled as that, and not replaced by a number."
    }


def blend(members: list[Member], found: Calibration) -> str:
    order = np.argsort(-found.weights)
    parts = [f"{members[i].name} ({found.weights[i]:.0%})" for i in order if found.weights[i]]
    parts[0] = parts[0].replace("their ", "the values' ")
    text = f"It kriges {'; '.join(parts)}. Each counts by how well it predicted held-out samples."
    if found.local >= 0.05:
        text += (
            f" Near samples, their own values count for up to {found.local:.0%}, which helped too."
        )
    return text


def covariates(
    members: list[Member], parts: list[Kriged], found: Calibration, samples: Samples
) -> dict[str, str]:
    if not samples.samplers:
        return {}
    shares, curved = np.zeros((2, len(samples.samplers)))
    probes = samples.covariates[:: max(1, len(samples) // 5000)]
    for member, part, weight in zip(members, parts, found.weights, strict=True):
        trend, fitted = member.trend, np.zeros((2, *probes.T.shape))
        coefficients = part.system.global_trend().coefficients[len(trend.exponents) :, 0]
        pieces = np.split(coefficients, np.cumsum([len(e.means) for e in trend.effects], dtype=int))
        for effect, piece in zip(trend.effects, pieces, strict=False):
            fitted[int(effect.kind == "curve"), effect.covariate] += effect.columns(probes) @ piece
        total = fitted.sum(axis=(0, 1)).var() + part.variogram.sill
        shares += weight * fitted.sum(axis=0).var(axis=1) / total
        curved += weight * fitted[1].var(axis=1) / total
    names = [sampler.name for sampler in samples.samplers]
    used = [
        f"{names[i]} ({'curved; ' * bool(curved[i] > shares[i] / 3)}{min(shares[i], 1):.0%})"
        for i in np.argsort(-shares)
        if shares[i] >= 0.005
    ]
    unused = [name for name, share in zip(names, shares, strict=True) if share < 0.005]
    sentences = [f"The share of the variation that each explains: {_listed(used)}."] if used else []
    sentences += [f"The data show little or no effect of {_listed(unused)}."] if unused else []
    return {"Covariates": " ".join(sentences)}


def uncertainty(found: Calibration, held: Held, samples: Samples) -> str:
    low, high = np.quantile(found.weights @ found.factors(held.around), [0.05, 0.95])
    text = "Intervals follow the errors at held-out samples, "
    if high < 1.5 * low:
        text += "which are much alike everywhere."
    else:
        text += f"which are {high / low:.1f} times as large in rough places as in calm ones."
    if found.gaps is not None:
        text += (
            " There are wide gaps between tracks or clusters, so whole blocks were held out too. "
            f"They set the intervals at {crss.length(found.gaps.far, samples.crs)} or more "
            "from a sample."
        )
    return text
