"""All that is settled in an automatic map, and the record of it in a saved model."""

from dataclasses import dataclass, field, replace

import numpy as np

from geokrige import arguments
from geokrige.engine.compiler import Array
from geokrige.engine.simd import LANES
from geokrige.engine.tree import curve_order
from geokrige.methods.auto.bounds import Evidence
from geokrige.methods.auto.calibration import Calibration, GapWidening
from geokrige.methods.auto.ensemble import HeldOutErrors, InverseWarps, MemberPredictions
from geokrige.methods.auto.extrapolation import ConvexOutline, RimWidening
from geokrige.methods.auto.hold_out import Learned
from geokrige.methods.auto.marginal import MarginalCurve
from geokrige.methods.auto.member_record import (
    added_nugget_of,
    member_from_record,
    member_to_record,
)
from geokrige.methods.auto.members import Member
from geokrige.methods.auto.screening import Screening
from geokrige.stats.distributions.rounding import Rounding
from geokrige.stats.distributions.tabled import SCORES, Limits
from geokrige.stats.records import Record, checked_array
from geokrige.survey.limits import Limit
from geokrige.survey.samples import Samples


@dataclass(frozen=True)
class BlendParts:
    """What a `Blend` is built from. It works out for itself those parts that are None."""

    screening: Screening
    #: The positions in the survey of the kriged samples, in the order that the members have them.
    kriged_rows: Array
    limits: tuple[Limit, Limit]
    #: Whether the samples at a limit are a shore, and so exact.
    has_outline: bool = False
    rounding: Rounding | None = None
    members: list[Member] = field(default_factory=list)
    #: By member, as `rebuild_system` takes them.
    added_nuggets: list[float | None] | None = None
    between_locations: Learned | None = None
    within_profiles: Learned | None = None
    #: Whether it was first saved in format 1. That had no marginal curve and took the distribution
    #: as known, and such a model still gives the numbers that it gave then.
    is_format_1: bool = False

    @property
    def limit_values(self) -> Limits:
        low, high = self.limits
        return low.value, high.value

    def kriged(self, survey: Samples) -> Samples:
        """The samples that the members krige. A reading that is just past a limit is put at it."""
        samples = survey.take(self.kriged_rows)
        return replace(samples, values=np.clip(samples.values, *self.limit_values))

    def evidence(self, kriged: Samples) -> Evidence:
        return Evidence.of(kriged, self.limit_values, has_outline=self.has_outline)

    def on_subset(self, is_kept: Array) -> "BlendParts":
        """The parts for some of the survey's samples, with the calibration yet to be learned."""
        new_positions = np.cumsum(is_kept) - 1
        return replace(
            self,
            screening=self.screening.take(is_kept),
            kriged_rows=new_positions[self.kriged_rows[is_kept[self.kriged_rows]]],
            added_nuggets=[None] * len(self.members) if self.is_format_1 else None,
            between_locations=None,
            within_profiles=None,
        )

    def to_record(self) -> Record:
        added_nuggets = self.added_nuggets or [None] * len(self.members)
        record = {
            "used": self.screening.is_kriged,
            "doubted": self.screening.is_doubted,
            "rare": self.screening.is_rare,
            "order": self.kriged_rows,
            "limits": [{"value": limit.value, "reason": limit.reason} for limit in self.limits],
            "outline": self.has_outline,
            "readings": None if self.rounding is None else self.rounding.readings,
            "members": list(map(member_to_record, self.members, added_nuggets)),
            "from_format_1": self.is_format_1,
        }
        if self.between_locations:
            record["calibration"] = _learned_to_record(self.between_locations)
        if self.within_profiles:
            record["calibration_within_profiles"] = _learned_to_record(self.within_profiles)
        return record

    @classmethod
    def from_record(cls, record: Record, survey: Samples) -> "BlendParts":
        """Read a record of any format, and check it."""
        is_kriged = checked_array(record["used"], len(survey), kind=bool)
        if "from_format_1" not in record:
            record = _format_1_defaults(is_kriged) | record
        is_doubted = checked_array(record["doubted"], len(survey), kind=bool) & ~is_kriged
        is_rare = checked_array(record["rare"], len(survey), kind=bool) & ~is_kriged
        kriged_rows = checked_array(record["order"], None, kind=int)
        if not np.array_equal(np.sort(kriged_rows), np.flatnonzero(is_kriged)):
            raise ValueError("its order is not that of its samples")
        # The kernels have a lane for each member, and one more.
        if not 0 < len(record["members"]) < LANES or len(kriged_rows) < 2:
            raise ValueError("it has the wrong number of members or samples")

        low, high = (Limit(float(end["value"]), str(end["reason"])) for end in record["limits"])
        readings = record["readings"]
        samples = survey.take(kriged_rows)
        sizes = len(record["members"]), len(samples)
        within_profiles = record.get("calibration_within_profiles")
        return cls(
            screening=Screening(is_kriged, is_doubted, is_rare),
            kriged_rows=kriged_rows,
            limits=(low, high),
            has_outline=bool(record["outline"]),
            rounding=None if readings is None else Rounding(_rising(readings)),
            members=[member_from_record(entry, samples) for entry in record["members"]],
            added_nuggets=[added_nugget_of(entry) for entry in record["members"]],
            between_locations=_learned_from_record(record["calibration"], *sizes),
            within_profiles=within_profiles and _learned_from_record(within_profiles, *sizes),
            is_format_1=bool(record["from_format_1"]),
        )


def in_spatial_order(survey: Samples, is_kriged: Array) -> Array:
    """The positions of the kriged samples along a Hilbert curve, which no row order changes."""
    rows = np.flatnonzero(is_kriged)
    return rows[curve_order(survey.coords[rows])]


def _format_1_defaults(is_kriged: Array) -> Record:
    return {
        "doubted": np.zeros_like(is_kriged),
        "rare": np.zeros_like(is_kriged),
        "order": np.flatnonzero(is_kriged),
        "outline": False,
        "readings": None,
        "from_format_1": True,
    }


def _rising(stored: object) -> Array:
    values = checked_array(stored, None)
    if len(values) < 2 or np.diff(values).min() <= 0:
        raise ValueError("a table that should rise does not")
    return values


def _learned_to_record(learned: Learned) -> Record:
    calibration = learned.calibration
    predictions = learned.errors.predictions
    gaps = calibration.gaps
    curve = learned.curve
    rim = learned.rim
    return {
        "errors": np.array([predictions.centres, predictions.spreads, learned.errors.scores]),
        "tables": calibration.warps.tables,
        "starts": calibration.warps.starts,
        "steps": calibration.warps.steps,
        "usual": calibration.usual_sizes,
        "strengths": calibration.strengths,
        "shapes": calibration.shapes,
        "weights": calibration.weights,
        "local": calibration.local_weight,
        "gaps": gaps
        and {
            "near": gaps.near,
            "far": gaps.far,
            "factors": gaps.factors,
            "floors": gaps.track_spreads,
        },
        "curve": curve and {"blended": curve.blended, "calibrated": curve.calibrated},
        "rim": rim
        and {
            "normals": rim.hull.normals,
            "offsets": rim.hull.offsets,
            "width": rim.width,
            "factors": rim.factors,
        },
    }


def _learned_from_record(record: Record, members: int, samples: int) -> Learned:
    def by_member(key: str, *shape: int | None) -> Array:
        return checked_array(record[key], members, *shape)

    warps = InverseWarps(by_member("tables", None), by_member("starts"), by_member("steps"))
    weights = by_member("weights")
    if warps.tables.shape[1] < 2 or warps.steps.min() <= 0 or weights.max() <= 0:
        raise ValueError("its calibration is empty")
    if by_member("usual").min() <= 0:
        raise ValueError("its usual errors have no size")
    gaps = None
    if entry := record["gaps"]:
        gaps = GapWidening(
            near=float(entry["near"]),
            far=float(entry["far"]),
            factors=checked_array(entry["factors"], members),
            track_spreads=checked_array(entry["floors"], members),
        )
    curve = None
    if entry := record.get("curve"):
        blended = _rising(entry["blended"])
        curve = MarginalCurve(blended, checked_array(entry["calibrated"], len(blended)))
    rim = None
    if entry := record.get("rim"):
        normals = checked_array(entry["normals"], None, 2)
        rim = RimWidening(
            hull=ConvexOutline(normals, checked_array(entry["offsets"], len(normals))),
            width=arguments.number("width", entry["width"], above=0),
            factors=checked_array(entry["factors"], members),
        )
    calibration = Calibration(
        warps=warps,
        usual_sizes=by_member("usual"),
        strengths=by_member("strengths", 2),
        shapes=by_member("shapes", len(SCORES)),
        weights=weights,
        local_weight=arguments.number("local", record["local"]),
        gaps=gaps,
    )
    centres, spreads, scores = checked_array(record["errors"], 3, members, samples)
    errors = HeldOutErrors(MemberPredictions(centres, spreads), scores)
    return Learned(errors, calibration, curve, rim)
