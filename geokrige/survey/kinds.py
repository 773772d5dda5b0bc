"""What a survey measures: plain numbers, or counts, proportions, classes, parts or directions.

A `Kind` reads its columns out of a table, refuses what they cannot hold, and says how repeats are
merged. One number does not describe such a sample, so it has a row of *details* too:

============  ======================================  ===========================================
Kind          Details, as (sample, column)            `Samples.values`
============  ======================================  ===========================================
Counts        The count, and its exposure             Their ratio
Proportions   The cases, and the trials               Their ratio
Classes       1 for its class, and 0 for each other   The class's code
Composition   The parts, which add up to the total    The first part
Directions    The cosine and the sine                 The angle, from 0 up to the period
============  ======================================  ===========================================

A method starts with a kind that knows only its options. Reading a survey fills in the rest, such as
the names of the classes. The names of the fields are keys of saved models and of maps' metadata.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from geokrige.engine.compiler import Array
from geokrige.errors import InputError, InputTypeError
from geokrige.geo import columns
from geokrige.stats.records import Record
from geokrige.survey import class_columns, soil_texture
from geokrige.survey.class_columns import Label
from geokrige.warning_records import warn
from geokrige.wording import AUTO_KRIGING, count, option, quoted, rows, worded

#: The column to map or, for a composition, those of its parts.
Value = str | Sequence[str]

#: Each part costs one automatic map.
MOST_PARTS = 20
# A count that was stored as a rate times an effort may miss a whole number by this share.
_COUNT_TOLERANCE = 1e-6
# Parts that were rounded to whole percentages miss their total by up to the first share. Up to the
# second, they are scaled to it with a warning. Past that, a part is missing or wrong.
_ROUNDED_SHARE = 0.0201
_MOST_MISSED_SHARE = 0.0501
_MAP_EACH = worded(
    python="fit them one at a time.",
    command="run the command once for each, or list them in a job's values.",
    job='list them without inner brackets, as in values = ["Pb", "Cd"].',
    qgis='run it once for each, with nothing under "Other parts of a composition".',
)
_USUAL_TOTALS = (1.0, 100.0, 1e3, 1e6)
# A map's coordinates and other layers, and the columns of `zonal_stats`,
# whose names a part cannot take.
_RESERVED_NAMES = {
    *("x", "y", "z", "time", "geometry", "spatial_ref", "simulation", "extrapolation"),
    *("area", "weight", "covered", "samples", "surveyed"),
}

_IF_NO_DATA = "If that stands for a missing value, give it to " + option("nodata") + " in reading."


class Readings(NamedTuple):
    """What a table holds of one kind."""

    kind: "Kind"
    details: Array  # (row, column), with NaN in a row that lacks something


@dataclass(frozen=True)
class Kind:
    """Plain numbers, which have no details; and the base of the other kinds."""

    name: ClassVar[str] = "numbers"
    #: Whether the details of samples at one place are added up. Otherwise they are averaged.
    adds_repeats: ClassVar[bool] = False

    @property
    def is_plain(self) -> bool:
        return type(self) is Kind

    @property
    def detail_count(self) -> int:
        return 0

    @property
    def legends(self) -> dict[str, dict[int, Label]]:
        """For each layer that holds codes of classes, what each code stands for."""
        return {}

    def sources(self, value: Value) -> list[str]:
        """The table's columns that it reads."""
        return [str(value)]

    @property
    def first_layer(self) -> str:
        return "prediction"

    def title(self, value: Value) -> str:
        """What messages and maps call the value."""
        return str(value)

    def quantity(self, title: str) -> str:
        """What the map shows, in words."""
        return title

    def units(self, value_units: str | None) -> str | None:
        """The map's unit, given that of the value's column."""
        return value_units

    def read(self, points: pd.DataFrame, value: Value) -> Readings:
        raise NotImplementedError

    def values(self, details: Array) -> Array:
        """One number (sample,) for each row of details; NaN if it lacks any."""
        raise NotImplementedError

    def table(self, name: str, details: Array) -> dict[str, Any]:
        """Samples as columns that `read` would read."""
        return {name: self.values(details)}

    def with_labels(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table of layers, with the classes' names in the place of their codes."""
        named = {
            layer: class_columns.labels_of(table[layer].to_numpy(), legend)
            for layer, legend in self.legends.items()
            if layer in table
        }
        return table.assign(**named)

    def to_record(self) -> Record:
        return {"name": self.name, **asdict(self)}


@dataclass(frozen=True)
class Counts(Kind):
    """Whole numbers of things, each found with some effort, such as an area or a time."""

    name = "counts"
    adds_repeats = True
    #: The method's option that gives the effort.
    effort_option: ClassVar[str] = "exposure"

    #: The column of efforts, or one effort for all the samples. None stands for 1.
    effort: str | float | None = None

    @property
    def detail_count(self) -> int:
        return 2

    def sources(self, value: Value) -> list[str]:
        return [str(value), self.effort] if isinstance(self.effort, str) else [str(value)]

    def quantity(self, title: str) -> str:
        return f"rate of {title}"

    def units(self, value_units: str | None) -> str | None:
        return f"per unit of {self.effort}" if isinstance(self.effort, str) else None

    def read(self, points: pd.DataFrame, value: Value) -> Readings:
        counts = self._whole_numbers(points, value)
        if isinstance(self.effort, str):
            efforts = self._efforts(points, self.effort)
            _refuse_rows(
                efforts <= 0,
                points,
                self.effort,
                "must be above zero",
                "Where nothing was searched or examined there is no sample, so leave those rows "
                "out, as with " + option("where", f"{self.effort} > 0") + " in reading.",
            )
        else:
            efforts = np.full(len(points), self.effort or 1.0)
        return Readings(self, np.column_stack([counts, efforts]))

    def _efforts(self, points: pd.DataFrame, name: str) -> Array:
        return _numbers(points, name)

    def _whole_numbers(self, points: pd.DataFrame, name: Value) -> Array:
        numbers = _numbers(points, name)
        _refuse_rows(numbers < 0, points, name, "cannot be negative", _IF_NO_DATA)
        whole = np.round(numbers)
        _refuse_rows(
            abs(numbers - whole) > _COUNT_TOLERANCE * np.maximum(whole, 1),
            points,
            name,
            "must be whole numbers",
            "Give the counts themselves, with "
            + option(self.effort_option)
            + ". If only their ratio is known, map it with "
            + AUTO_KRIGING
            + ".",
        )
        return whole

    def values(self, details: Array) -> Array:
        counts, efforts = details.T
        return counts / efforts

    def table(self, name: str, details: Array) -> dict[str, Any]:
        counts, efforts = details.T
        effort_name = self.effort if isinstance(self.effort, str) else self.effort_option
        return {name: counts, effort_name: efforts}


@dataclass(frozen=True)
class Proportions(Counts):
    """Cases out of so many trials, which are the effort."""

    name = "proportions"
    effort_option = "trials"

    def quantity(self, title: str) -> str:
        return f"proportion of {title}"

    def units(self, value_units: str | None) -> str | None:
        return None

    def _efforts(self, points: pd.DataFrame, name: str) -> Array:
        return self._whole_numbers(points, name)

    def read(self, points: pd.DataFrame, value: Value) -> Readings:
        readings = super().read(points, value)
        cases, trials = readings.details.T
        remedy: str
        if self.effort is None:
            fault = "has more cases than the one trial that each row is taken for"
            remedy = "Say how many were examined with " + option("trials") + "."
        else:
            fault = "has more cases than trials"
            remedy = "Correct those rows, or check that the two columns are not swapped."
        _refuse_rows(cases > trials, points, value, fault, remedy, joint=":")
        return readings


@dataclass(frozen=True)
class Classes(Kind):
    """Names, such as of soils or rocks, which have no order."""

    name = "classes"

    #: The classes, in the order of their layers. Whole numbers stay numbers.
    labels: tuple[Label, ...] = ()

    @property
    def detail_count(self) -> int:
        return len(self.labels)

    @property
    def codes(self) -> Array:
        """What a grid holds for each class, as (class,)."""
        return class_columns.codes_of(self.labels)

    @property
    def probability_layers(self) -> list[str]:
        return [f"probability_{label}" for label in self.labels]

    @property
    def legends(self) -> dict[str, dict[int, Label]]:
        return {"prediction": dict(zip(self.codes.tolist(), self.labels, strict=True))}

    def units(self, value_units: str | None) -> str | None:
        return None

    def read(self, points: pd.DataFrame, value: Value) -> Readings:
        """Any classes that it does not know yet follow those that it does."""
        labels, numbers = class_columns.read_classes(columns.column(points, value), self.labels)
        indicators = (numbers[:, None] == np.arange(len(labels))).astype(float)
        indicators[numbers < 0] = np.nan
        return Readings(replace(self, labels=labels), indicators)

    def values(self, details: Array) -> Array:
        """The code of the commonest class at each place."""
        return np.where(np.isnan(details[:, 0]), np.nan, self.codes[details.argmax(axis=1)])

    def table(self, name: str, details: Array) -> dict[str, Any]:
        return {name: class_columns.labels_of(self.values(details), self.legends["prediction"])}


@dataclass(frozen=True)
class Composition(Kind):
    """Parts of a whole, such as sand, silt and clay."""

    name = "composition"

    #: What the parts add up to; None until a survey has shown it.
    total: float | None = None
    #: The system of soil texture classes to map too, if any.
    texture: str | None = None
    parts: tuple[str, ...] = ()

    @property
    def detail_count(self) -> int:
        return len(self.parts)

    @property
    def legends(self) -> dict[str, dict[int, Label]]:
        return {"texture": dict(soil_texture.USDA_CLASSES)} if self.texture else {}

    def sources(self, value: Value) -> list[str]:
        """The parts, from a list of them or from one text with commas between."""
        if self.parts:
            return list(self.parts)
        if isinstance(value, str):
            return [part.strip() for part in value.split(",")]
        if not pd.api.types.is_list_like(value):
            raise InputTypeError(f"Give a list of the parts' columns, not {value!r}.")
        return list(map(str, value))

    @property
    def first_layer(self) -> str:
        return self.parts[0]

    def title(self, value: Value) -> str:
        return ", ".join(self.sources(value))

    def read(self, points: pd.DataFrame, value: Value) -> Readings:
        parts = self.sources(value)
        self._check_names(parts)
        points = points.rename(columns=str)
        amounts = np.column_stack([_numbers(points, part) for part in parts])
        for part, column in zip(parts, amounts.T, strict=True):
            _refuse_rows(column < 0, points, part, "cannot be negative", _IF_NO_DATA)
        sums = amounts.sum(axis=1)
        total = self.total or _usual_total(sums, parts)
        _check_sums(sums, total, parts, points.index)
        kind = replace(self, total=total, parts=tuple(parts))
        return Readings(kind, amounts * (total / sums)[:, None])

    def part_and_role(self, layer: str) -> tuple[str, str]:
        """The part that a layer is of, and whether it is its "prediction", "lower" or "upper"."""
        if layer in self.parts:
            return layer, "prediction"
        part, _, role = layer.rpartition("_")
        return part, role

    def _check_names(self, parts: list[str]) -> None:
        if not 2 <= len(parts) <= MOST_PARTS:
            example = worded(python='["sand", "silt", "clay"]', command='"sand,silt,clay"')
            raise InputError(
                f"A composition has from 2 to {MOST_PARTS} parts, not {len(parts)}. Name their "
                "columns, such as " + example + ", and add up the minor ones if there are more."
            )
        layers = [part + suffix for part in parts for suffix in ("", "_lower", "_upper")]
        layers += [*self.legends, *_RESERVED_NAMES]
        for part in parts:
            if layers.count(part) > 1:
                raise InputError(
                    f'The part "{part}" is given twice, or has the name of another result or of a '
                    "coordinate. Give each part once, and rename that column if need be."
                )
        if self.texture:
            soil_texture.fraction_positions(parts)

    def values(self, details: Array) -> Array:
        return details[:, 0]

    def table(self, name: str, details: Array) -> dict[str, Any]:
        return dict(zip(self.parts, details.T, strict=True))


@dataclass(frozen=True)
class Directions(Kind):
    """Angles, which come round again after a period: 360 for bearings, and 180 for strikes."""

    name = "directions"

    period: float = 360.0

    @property
    def detail_count(self) -> int:
        return 2

    @property
    def is_in_degrees(self) -> bool:
        return self.period in (180, 360)

    def units(self, value_units: str | None) -> str | None:
        return value_units or ("°" if self.is_in_degrees else None)

    def read(self, points: pd.DataFrame, value: Value) -> Readings:
        angles = _numbers(points, value)
        self._check_range(angles, str(value), points.index)
        return Readings(self, self.vectors(angles))

    def vectors(self, angles: Array) -> Array:
        """The unit vectors, as (angle, cosine | sine), on a circle of one period."""
        phases = angles * (math.tau / self.period)
        return np.column_stack([np.cos(phases), np.sin(phases)])

    def _check_range(self, angles: Array, name: str, row_names: pd.Index) -> None:
        """Refuse angles that span over two periods, and warn of two usual slips."""
        known = angles[np.isfinite(angles)]
        if not len(known):
            return
        if np.ptp(known) > 2 * self.period:
            raise InputError(
                f'"{name}" runs from {known.min():g} to {known.max():g}, which is more than two '
                f"turns of {self.period:g}. Check " + option("period") + ". If one of those stands "
                "for a calm or a missing value, give it to " + option("nodata") + " in reading."
            )
        if not self.is_in_degrees:
            return
        if 0 < abs(known).max() <= 1.001 * math.tau and (known % 1).any():
            warn(
                "directions-in-radians",
                f'No angle of "{name}" is above 2π, but they are taken as degrees.',
                "If they are radians, use " + option("period", math.radians(self.period)) + ".",
                columns=[name],
            )
        elif set(known[known < 0]) == {-1} and known.max() > self.period / 2:
            warn(
                "possible-direction-code",
                f'"{name}" has {count((known < 0).sum(), "value")} of -1, which often marks flat '
                "ground or a calm, but is taken as an angle.",
                _IF_NO_DATA,
                rows=row_names[angles < 0],
                columns=[name],
            )

    def values(self, details: Array) -> Array:
        cosines, sines = details.T
        return self.wrapped(np.arctan2(sines, cosines) * (self.period / math.tau))

    def wrapped(self, angles: Array) -> Array:
        """Angles from 0 up to, but never at, the period. That holds in single precision too."""
        angles = angles % self.period
        return np.where(angles > self.period * (1 - 1e-7), 0.0, angles)

    def differences(self, angles: Array, others: Array) -> Array:
        """How far `angles` are past `others`, the short way round."""
        return (angles - others + self.period / 2) % self.period - self.period / 2


_KINDS = {kind.name: kind for kind in (Kind, Counts, Proportions, Classes, Composition, Directions)}


def kind_from_record(record: Mapping[str, Any] | None) -> Kind:
    """The kind in a saved model or a map's metadata. Plain numbers are stored as nothing."""
    if not record:
        return Kind()
    fields = {
        key: tuple(entry) if isinstance(entry, list | tuple) else entry
        for key, entry in record.items()
        if key != "name"
    }
    return _KINDS[record["name"]](**fields)


def _numbers(points: pd.DataFrame, name: Value) -> Array:
    """A column as (row,), with NaN for what is missing or infinite."""
    column = columns.column(points, name)
    truths = class_columns.truths_as_numbers(column)
    numbers = columns.numbers(column if truths is None else truths)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _refuse_rows(
    is_wrong: Array,
    points: pd.DataFrame,
    name: Value,
    fault: str,
    remedy: str,
    joint: str = ", but",
) -> None:
    if is_wrong.any():
        example = _numbers(points, name)[is_wrong][0]
        raise InputError(
            f'"{name}" {fault}{joint} it has {example:g} ({rows(points.index[is_wrong])}). '
            + remedy
        )


def _usual_total(sums: Array, parts: list[str]) -> float:
    """The total that most rows' `sums` are near: a usual one, or else their median."""
    known = sums[sums > 0]
    if not len(known):
        raise InputError(f"No row has an amount for each of {quoted(parts)}.")
    median = float(np.median(known))
    nearest = min(_USUAL_TOTALS, key=lambda total: abs(math.log(median / total)))
    return nearest if abs(median / nearest - 1) <= _MOST_MISSED_SHARE else float(f"{median:.6g}")


def _check_sums(sums: Array, total: float, parts: list[str], row_names: pd.Index) -> None:
    misses = abs(sums / total - 1)
    is_wrong = misses > _MOST_MISSED_SHARE
    if is_wrong.any():
        raise InputError(
            f"The parts {quoted(parts)} do not add up to {total:g} in "
            f"{count(is_wrong.sum(), 'row')} ({rows(row_names[is_wrong])}), where the first sum is "
            f"{sums[is_wrong][0]:g}. Correct those rows, add a column for the rest of the whole, "
            "or check " + option("total") + ". Several columns are taken as parts of one whole. "
            "To map each on its own, " + _MAP_EACH
        )
    is_scaled = misses > _ROUNDED_SHARE
    if is_scaled.any():
        warn(
            "parts-rescaled",
            f"In {count(is_scaled.sum(), 'row')} ({rows(row_names[is_scaled])}) the parts miss "
            f"{total:g} by up to {np.nanmax(misses):.1%}, and were scaled to add up to it.",
            rows=row_names[is_scaled],
            columns=parts,
            seriousness="note",
        )
