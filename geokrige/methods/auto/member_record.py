"""A member of a blend in a saved model."""

import numpy as np

from geokrige import arguments
from geokrige.methods.auto.members import Member, trend_of
from geokrige.stats.distributions.warps import Warp
from geokrige.stats.kriging.shrunk_trend import Effect
from geokrige.stats.records import Record, checked_array
from geokrige.stats.variogram.variogram_model import Variogram
from geokrige.survey.samples import Samples


def member_to_record(member: Member, added_nugget: float | None) -> Record:
    return {
        "name": member.name,
        "warp": np.array([member.warp.levels, member.warp.values]),
        "variogram": member.variogram.to_dict(),
        "added_nugget": added_nugget,
        "structured": member.is_structured,
        "plane": bool(member.trend.degree),
        "plane_margin": member.trend.plane_margin,
        # The names of the fields of `Effect` are keys of the file format.
        "effects": [effect._asdict() for effect in member.trend.effects],
        "precisions": member.trend.precisions,
        "values": member.values,
        "noise": member.noise,
    }


def member_from_record(record: Record, samples: Samples) -> Member:
    effects = list(map(effect_from_record, record["effects"]))
    has_plane = bool(record["plane"])
    plane_margin = _optional_amount(record, "plane_margin")  # format 1 has none
    trend = trend_of(samples, effects, has_plane, plane_margin)
    trend.precisions = checked_array(record["precisions"], len(trend.names))
    return Member(
        name=str(record["name"]),
        warp=Warp(*checked_array(record["warp"], 2, None)),
        trend=trend,
        variogram=Variogram.from_json(record["variogram"]),
        is_structured=bool(record["structured"]),
        values=checked_array(record["values"], len(samples)),
        noise=checked_array(record["noise"], len(samples)),
    )


def added_nugget_of(record: Record) -> float | None:
    return _optional_amount(record, "added_nugget")


def _optional_amount(record: Record, key: str) -> float | None:
    amount = record.get(key)
    return None if amount is None else arguments.number(key, amount, at_least=0)


def effect_from_record(record: Record) -> Effect:
    return Effect(
        covariate=arguments.integer("covariate", record["covariate"]),
        kind=arguments.choice("kind", record["kind"], ("line", "curve", "classes")),
        knots=checked_array(record["knots"], None),
        means=checked_array(record["means"], None),
        spread=arguments.number("spread", record["spread"], above=0),
    )
