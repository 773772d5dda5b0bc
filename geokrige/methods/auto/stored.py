"""The automatic map's members and calibration, as a saved model holds them."""

import numpy as np

from geokrige import arguments
from geokrige.engine.compiler import Array
from geokrige.methods.auto.calibration import Calibration, Gaps, Scales
from geokrige.methods.auto.members import Member
from geokrige.methods.auto.surroundings import Errors
from geokrige.stats.distributions.tabled import SCORES, Limits
from geokrige.stats.distributions.warps import Warp
from geokrige.stats.fitting.likelihood import Survey
from geokrige.stats.kriging.problem import Problem
from geokrige.stats.kriging.shrunk_trend import Effect, ShrunkTrend
from geokrige.stats.records import Record, array
from geokrige.stats.variogram.model import Variogram
from geokrige.survey.samples import Samples


def member(fitted: Member, problem: Problem) -> Record:
    """A member, with the values that it kriges."""
    effects = [
        {
            "covariate": effect.covariate,
            "kind": effect.kind,
            "knots": effect.knots,
            "means": effect.means,
            "spread": effect.spread,
        }
        for effect in fitted.trend.effects
    ]
    return {
        "name": fitted.name,
        "warp": np.array([fitted.warp.levels, fitted.warp.values]),
        "variogram": fitted.variogram.to_dict(),
        "structured": fitted.structured,
        "plane": bool(fitted.trend.degree),
        "effects": effects,
        "precisions": fitted.trend.precisions,
        "values": problem.values[:, 0],
        "noise": problem.noise,
    }


def member_from(stored: Record, samples: Samples) -> tuple[Member, Survey]:
    effects = [
        Effect(
            arguments.integer("covariate", entry["covariate"]),
            arguments.choice("kind", entry["kind"], ("line", "curve", "classes")),
            array(entry["knots"], None),
            array(entry["means"], None),
            arguments.number("spread", entry["spread"], above=0),
        )
        for entry in stored["effects"]
    ]
    trend = ShrunkTrend(
        samples.coords, samples.columns, effects, bool(stored["plane"]), samples.space
    )
    trend.precisions = array(stored["precisions"], len(trend.names))
    warp, variogram = (
        Warp(*array(stored["warp"], 2, None)),
        Variogram.from_json(stored["variogram"]),
    )
    values, noise = (array(stored[key], len(samples)) for key in ("values", "noise"))
    fitted = Member(str(stored["name"]), warp, trend, variogram, bool(stored["structured"]))
    return fitted, samples.to_fit(values)._replace(noise=noise)


def calibration(found: Calibration, errors: Errors) -> Record:
    """A calibration, and the errors that it was learned from."""
    scales, gaps = found.scales, found.gaps
    return {
        "errors": np.array([errors.centres, errors.spreads, errors.scores]),
        "tables": scales.tables,
        "starts": scales.starts,
        "steps": scales.steps,
        "usual": found.usual,
        "strengths": found.strengths,
        "shapes": found.shapes,
        "weights": found.weights,
        "local": found.local,
        "gaps": gaps
        and {"near": gaps.near, "far": gaps.far, "factors": gaps.factors, "floors": gaps.floors},
    }


def calibration_from(
    stored: Record, members: int, size: int, limits: Limits
) -> tuple[Calibration, Errors]:
    def each(key: str, *shape: int | None) -> Array:
        return array(stored[key], members, *shape)

    scales = Scales(each("tables", None), each("starts"), each("steps"), limits)
    if scales.tables.shape[1] < 2 or scales.steps.min() <= 0 or each("weights").max() <= 0:
        raise ValueError("its calibration is empty")
    if (gaps := stored["gaps"]) is not None:
        factors, floors = (array(gaps[key], members) for key in ("factors", "floors"))
        gaps = Gaps(float(gaps["near"]), float(gaps["far"]), factors, floors)
    found = Calibration(
        scales=scales,
        usual=each("usual"),
        strengths=each("strengths", 2),
        shapes=each("shapes", len(SCORES)),
        weights=each("weights"),
        local=arguments.number("local", stored["local"]),
        gaps=gaps,
    )
    return found, Errors(*array(stored["errors"], 3, members, size))
