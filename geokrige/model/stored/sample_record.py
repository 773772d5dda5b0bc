"""The samples in a saved model, with their geometry."""

from dataclasses import asdict
from pathlib import Path

import numpy as np

from geokrige.model.stored import barrier_record, covariate_record, table_record
from geokrige.stats.records import Record, check_numbers, checked_array, checked_name
from geokrige.survey import dates
from geokrige.survey.barrier_geometry import BarrierGeometry
from geokrige.survey.geometry import Geometry, Layered, Sphere
from geokrige.survey.group_offsets import GroupOffsets
from geokrige.survey.kinds import kind_from_record
from geokrige.survey.levels import Axis
from geokrige.survey.samples import Samples

_REQUIRED_COUNTS = ("rows", "dropped", "merged", "used")
# Any other key is from a later release, and may change what the samples mean, so it is refused.
_SAMPLE_KEYS = {
    "name",
    "units",
    "crs",
    "counts",
    "index",
    "ids",
    "coords",
    "values",
    "noise",
    "censored",
    "covariates",
    "covariate_values",
    "group_offsets",
    "covariate_hint",
    "kind",
    "details",
}
_GEOMETRY_KEYS = {"axis", "spans_gaps", "sphere", "barriers"}


def to_record(samples: Samples, folder: Path) -> Record:
    """The samples of a model that is saved in this folder."""
    covariate_record.check_unchanged(samples, "Put the old file back, or fit again.")
    return {
        "name": samples.name,
        "units": samples.units,
        "crs": table_record.crs_to_record(samples.crs),
        "counts": samples.counts,
        "index": table_record.index_to_record(samples.labels),
        "ids": None if samples.ids is None else table_record.index_to_record(samples.ids),
        "coords": samples.coords,
        "values": samples.values,
        "noise": samples.noise,
        "censored": samples.censored,
        "covariates": [covariate_record.to_record(sampler, folder) for sampler in samples.samplers],
        "covariate_values": samples.covariates,
        # The names of the fields of `GroupOffsets` are keys of the file format.
        "group_offsets": samples.group_offsets and asdict(samples.group_offsets),
        "covariate_hint": samples.covariate_hint,
        **_geometry_to_record(samples.geometry),
        **_kind_to_record(samples),
    }


def from_record(stored: Record) -> Samples:
    """The samples, whose covariates have yet to be opened."""
    if unknown_keys := stored.keys() - _SAMPLE_KEYS - _GEOMETRY_KEYS:
        raise ValueError(f'"{min(unknown_keys)}" may need a newer geokrige')
    check_numbers({key: stored.get(key) for key in ("counts", "noise", *_GEOMETRY_KEYS)})
    sample_count = len(stored["values"])
    labels = table_record.index_from_record(stored["index"])
    ids = table_record.index_from_record(stored["ids"]) if stored.get("ids") else None
    has_wrong_ids = ids is not None and len(ids) != sample_count
    if not sample_count or len(labels) != sample_count or has_wrong_ids:
        raise ValueError("its samples and their labels do not match")

    geometry = _geometry_from_record(stored)
    axis_count = geometry.coords(np.zeros((1, 2)), 0).shape[1]  # any place and level will show it
    return Samples(
        geometry=geometry,
        coords=checked_array(stored["coords"], sample_count, axis_count),
        values=checked_array(stored["values"], sample_count),
        covariates=checked_array(
            stored["covariate_values"], sample_count, len(stored["covariates"])
        ),
        noise=checked_array(stored["noise"], sample_count),
        censored=checked_array(stored["censored"], sample_count, kind=bool),
        labels=labels,
        ids=ids,
        name=str(stored["name"]),
        units=stored["units"] and str(stored["units"]),
        crs=table_record.crs_from_record(stored["crs"]),
        samplers=[],
        counts=stored["counts"] | {key: int(stored["counts"][key]) for key in _REQUIRED_COUNTS},
        group_offsets=_offsets_from_record(stored.get("group_offsets")),
        covariate_hint=str(stored.get("covariate_hint") or "") or None,
        **_kind_from_record(stored, sample_count),
    )


def _kind_to_record(samples: Samples) -> Record:
    if samples.kind.is_plain:
        return {}
    return {"kind": samples.kind.to_record(), "details": samples.details}


def _kind_from_record(stored: Record, sample_count: int) -> Record:
    """The fields `kind` and `details` of the samples, unless they are plain numbers."""
    if "kind" not in stored:
        return {}
    kind = kind_from_record(stored["kind"])
    details = checked_array(stored["details"], sample_count, kind.detail_count)
    if not np.allclose(kind.values(details), stored["values"], rtol=1e-6, atol=1e-6):
        raise ValueError("its samples' values do not follow from what was measured")
    return {"kind": kind, "details": details}


def _offsets_from_record(stored: Record | None) -> GroupOffsets | None:
    if stored is None:
        return None
    labels = [checked_name(label) for label in stored["labels"]]
    starts = stored["starts"]
    return GroupOffsets(
        column=checked_name(stored["column"]),
        labels=labels,
        are_factors=bool(stored["are_factors"]),
        offsets=checked_array(stored["offsets"], len(labels)),
        std_errors=checked_array(stored["std_errors"], len(labels)),
        starts=None if starts is None else checked_array(starts, len(labels)),
    )


def _geometry_to_record(geometry: Geometry) -> Record:
    """Further keys for the samples' record: none for the plane, so it opens in any release."""
    if isinstance(geometry, BarrierGeometry):
        return {"barriers": barrier_record.to_record(geometry.embedding)}
    if isinstance(geometry, Layered):
        # The names of the fields of `Axis` are keys of the file format.
        axis = asdict(geometry.axis) | {"sources": list(geometry.axis.sources)}
        return {"axis": axis, "spans_gaps": geometry.spans_gaps}
    if isinstance(geometry, Sphere):
        return {"sphere": {"middle": geometry.middle}}
    return {}


def _geometry_from_record(stored: Record) -> Geometry:
    if "barriers" in stored:
        return BarrierGeometry(barrier_record.from_record(stored["barriers"]))
    if axis := stored.get("axis"):
        return Layered(_axis_from_record(axis), bool(stored.get("spans_gaps")))
    if "sphere" in stored:
        return Sphere(float(stored["sphere"]["middle"]))
    return Geometry()


def _axis_from_record(stored: Record) -> Axis:
    fields: Record = stored | {"sources": tuple(map(checked_name, stored["sources"]))}
    axis = Axis(**fields)
    if not (
        isinstance(stored["sources"], list)
        and len(axis.sources) in (1, 2)
        and all(isinstance(flag, bool) for flag in (axis.is_time, axis.has_dates))
        and all(isinstance(text, str | None) for text in (axis.units, axis.zone))
        and axis.positive in (None, "up", "down")
        and axis.order in (None, *dates.ORDERS)
    ):
        raise ValueError("its depths or times are not described as they can be")
    return axis
