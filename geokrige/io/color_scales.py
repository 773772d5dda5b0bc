"""Which colour each value of a layer has, and what its legend says.

Figures, the report, the interactive map, KMZ and QGIS styles all draw from a `ColorScale`.

A smooth scale runs between round numbers, its *stops*, which are evenly spaced along the legend.
They rise in equal steps or, for skewed values, as 1, 2, 5, 10 do, so that low values differ too. A
few extreme cells are left beyond the ends, where they would otherwise take all the colours. A
*position* is a place along the legend, from 0 to 1.

Classes have a `NamedScale`, and directions a `CyclicScale`.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from geokrige.engine.compiler import Array
from geokrige.io import palettes
from geokrige.io.layer_roles import Attributes, Role, kind_in, labels_by_code, metadata_in, role_of
from geokrige.io.styles import MapStyle, class_colors_of
from geokrige.survey.class_columns import Label
from geokrige.survey.kinds import Directions
from geokrige.wording import one_line

# The percentiles that the colours cover. Equal ratios leave room for more of a long tail.
_LOW_PERCENTILE = 2
_HIGH_PERCENTILE = 98
_SKEWED_HIGH_PERCENTILE = 99.5
# Values are skewed if half of them would lie in this first share of a scale with equal steps. For
# normal values that share is 0.44.
_SKEWED_MEDIAN_SHARE = 0.22
# Over less than this ratio, equal ratios differ too little from equal steps to help.
_LEAST_RATIO = 5
# Below the highest value over this, nothing is told apart from zero.
_GREATEST_RATIO = 10**4
# Kriging of positive values may undershoot zero by this share of the highest.
_UNDERSHOOT_SHARE = 0.1
# The round numbers within a power of ten, from the finest choice to the coarsest.
_ROUND_RATIOS = ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,))
_ROUND_STEPS = (1, 2, 2.5, 5, 10, 20)
# More labels would crowd a legend.
_MOST_STOPS = 9
# Limits that differ by less than this share are equal but for the rounding of float32.
_LEAST_RELATIVE_SPAN = 1e-6
# Labels that are closer than this along the legend would overlap.
_LEAST_TICK_DISTANCE = 0.06
_STRIP_LENGTH = 256
_DARKEST_UNDER_BLACK = 0.3  # a colour's luma, from 0 for black to 1 for white
# A cyclic scale has the first of these numbers of steps that divides its period, or else quarters.
_CYCLE_STEP_COUNTS = (8, 6, 7, 5)
_COMPASS_POINTS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW", "N")


class LegendTick(NamedTuple):
    """A number on a legend."""

    value: float
    position: float
    label: str
    is_threshold: bool


@dataclass(frozen=True)
class ColorScale:
    """A layer's colours."""

    #: Rising. If it `is_classed` they are the breaks, and a value on one is in the class below.
    stops: tuple[float, ...]
    #: A ramp along the whole legend, or if it `is_classed` a colour for each class.
    colors: palettes.Ramp
    is_classed: bool = False
    #: Whether some values lie past the first stop, or the last, of a smooth scale.
    has_lower: bool = False
    has_higher: bool = False
    #: The maps' thresholds that lie on this scale.
    thresholds: tuple[float, ...] = ()
    #: Whether the values are probabilities, which legends give in percent.
    is_percent: bool = False

    @property
    def has_equal_steps(self) -> bool:
        """Whether positions are in proportion to values."""
        steps = np.diff(self.stops)
        return not self.is_classed and bool(np.allclose(steps, steps[0], rtol=1e-3, atol=0))

    @property
    def stop_positions(self) -> Array:
        if self.is_classed:
            return np.linspace(0, 1, len(self.stops) + 2)[1:-1]
        return np.linspace(0, 1, len(self.stops))

    def positions(self, values: Array) -> Array:
        """Where values of any shape lie. That of a class is its middle, and NaN stays NaN."""
        if not self.is_classed:
            return np.interp(values, self.stops, self.stop_positions)
        # A break such as 0.1 must equal a float32 cell that holds that number.
        breaks = np.array(self.stops, np.promote_types(values.dtype, np.float32))
        middles = (np.searchsorted(breaks, values) + 0.5) / len(self.colors)
        return np.where(np.isnan(values), np.nan, middles)

    def colors_at(self, positions: Array) -> Array:
        """The bytes (..., red | green | blue | alpha) at positions. NaN is transparent."""
        has_value = ~np.isnan(positions)
        along_ramp = np.where(has_value, positions, 0)
        if self.is_classed:
            along_ramp = np.floor(along_ramp * len(self.colors)) / max(len(self.colors) - 1, 1)
        alpha = np.uint8(255) * has_value[..., None]
        return np.concatenate([palettes.mix(self.colors, along_ramp), alpha], axis=-1)

    def hex_colors(self, values: Array) -> list[str]:
        """The colours of (value,) as "#rrggbb"."""
        return [f"#{color[:3].tobytes().hex()}" for color in self.rgba(values)]

    def rgba(self, values: Array) -> Array:
        """The bytes (..., red | green | blue | alpha) of values."""
        return self.colors_at(self.positions(values))

    def strip(self) -> Array:
        """The legend's colours from end to end, as the bytes (step, red | green | blue | alpha)."""
        length = _STRIP_LENGTH
        if self.is_classed:  # so that each class has whole steps
            length -= length % len(self.colors)
        return self.colors_at((np.arange(length) + 0.5) / length)

    def ink_at(self, value: float) -> str:
        """Black, or white where the colours are too dark for a black line to show."""
        red, green, blue, _alpha = self.rgba(np.array(float(value))) / 255
        luma = 0.299 * red + 0.587 * green + 0.114 * blue
        return "black" if luma > _DARKEST_UNDER_BLACK else "white"

    def text(self, value: float) -> str:
        """A round number as a legend spells it."""
        return f"{100 * value:.10g}%" if self.is_percent else f"{value:,.10g}"

    def ticks(self) -> list[LegendTick]:
        """The stops and the thresholds, in order. A stop gives way to a threshold beside it."""
        threshold_positions = np.interp(self.thresholds, self.stops, self.stop_positions)
        signs = {}
        if self.has_lower:
            signs[self.stops[0]] = "≤ "
        if self.has_higher:
            signs[self.stops[-1]] = "≥ "

        positions = dict(zip(self.thresholds, threshold_positions.tolist(), strict=True))
        for stop, position in zip(self.stops, self.stop_positions.tolist(), strict=True):
            is_clear = (abs(threshold_positions - position) >= _LEAST_TICK_DISTANCE).all()
            if is_clear or self.is_classed or stop in signs:
                positions[stop] = position
        return [
            LegendTick(
                value, position, signs.get(value, "") + self.text(value), value in self.thresholds
            )
            for value, position in sorted(positions.items())
        ]

    def class_labels(self) -> list[str]:
        """What each class of a classed scale holds: "≤ 10", "10 to 50", "> 50"."""
        texts = list(map(self.text, self.stops))
        inner = [f"{low} to {high}" for low, high in pairwise(texts)]
        return [f"≤ {texts[0]}", *inner, f"> {texts[-1]}"]


@dataclass(frozen=True)
class NamedScale(ColorScale):
    """A colour and a name for each class. The `stops` are their codes, in the legend's order."""

    is_classed: bool = True
    labels: tuple[Label, ...] = ()

    @property
    def stop_positions(self) -> Array:
        return (np.arange(len(self.stops)) + 0.5) / len(self.stops)

    def positions(self, values: Array) -> Array:
        """A number that is no class's code has no place."""
        positions = np.full(np.shape(values), np.nan)
        for code, position in zip(self.stops, self.stop_positions, strict=True):
            positions[values == code] = position
        return positions

    def text(self, value: float) -> str:
        return self.class_labels()[self.stops.index(value)]

    def ticks(self) -> list[LegendTick]:
        return [
            LegendTick(code, position, self.text(code), is_threshold=False)
            for code, position in zip(self.stops, self.stop_positions.tolist(), strict=True)
        ]

    def class_labels(self) -> list[str]:
        return [one_line(str(label)) for label in self.labels]


@dataclass(frozen=True)
class CyclicScale(ColorScale):
    """Colours that come round again. The `stops` run from 0 to the period."""

    @property
    def period(self) -> float:
        return self.stops[-1]

    @property
    def bearing_span(self) -> int | None:
        """The period in degrees, if it is a turn or half of one. Hours of a day point nowhere."""
        for degrees in 360, 180:
            if self.period == degrees or math.isclose(
                self.period, math.radians(degrees), rel_tol=1e-3
            ):
                return degrees
        return None

    def positions(self, values: Array) -> Array:
        return values / self.period % 1

    def text(self, value: float) -> str:
        return f"{value:,.4g}" + "°" * (self.period == self.bearing_span)

    def ticks(self) -> list[LegendTick]:
        """A whole turn has the points of the compass too."""
        ticks = super().ticks()
        if self.bearing_span != 360:
            return ticks
        points = _COMPASS_POINTS[:: (len(_COMPASS_POINTS) - 1) // (len(ticks) - 1)]
        return [
            tick._replace(label=f"{tick.label} ({point})")
            for tick, point in zip(ticks, points, strict=True)
        ]


def named_scale(labels: Mapping[int, Label], attributes: Attributes) -> NamedScale:
    """The scale of classes, which are given by their codes, in the style of these attributes."""
    colors = class_colors_of(attributes) or palettes.CLASSES
    return NamedScale(tuple(labels), colors[: len(labels)], labels=tuple(labels.values()))


def scale_for(layer: str, attributes: Attributes, values: Array) -> ColorScale:
    """The scale of a layer with these attributes. `values` are its cells, or a fair sample."""
    role = role_of(layer, attributes)
    if role is Role.PROBABILITIES:
        return ColorScale((0, 0.25, 0.5, 0.75, 1), palettes.PROBABILITIES, is_percent=True)
    if role is Role.ERRORS:
        return _smooth_scale(values, palettes.ERRORS, ())
    if labels := labels_by_code(layer, attributes, values):
        return named_scale(labels, attributes)

    style = MapStyle.of(attributes)
    kind = kind_in(attributes)
    if role is Role.DIRECTIONS and isinstance(kind, Directions):
        step_count = next((count for count in _CYCLE_STEP_COUNTS if kind.period % count == 0), 4)
        stops = np.linspace(0, kind.period, step_count + 1).tolist()
        ramp = palettes.for_directions(style.colors or palettes.DIRECTIONS)
        return CyclicScale(tuple(stops), ramp)

    thresholds = metadata_in(attributes).get("thresholds", [])
    ramp = palettes.ramp_of(style.colors or palettes.VALUES)
    if not style.breaks:
        return _smooth_scale(values, ramp, tuple(thresholds))
    return ColorScale(
        style.breaks,
        palettes.resampled(ramp, len(style.breaks) + 1),
        is_classed=True,
        thresholds=tuple(value for value in style.breaks if value in thresholds),
    )


def _smooth_scale(values: Array, ramp: palettes.Ramp, thresholds: tuple[float, ...]) -> ColorScale:
    values = values[np.isfinite(values)]
    if not values.size:
        return ColorScale((0, 0.25, 0.5, 0.75, 1), ramp)
    lowest = float(values.min())
    highest = float(values.max())
    crossed = [threshold for threshold in thresholds if lowest < threshold < highest]

    stops = _stops_by_ratio(values, crossed) or _stops_by_step(values, crossed)
    rounding = _LEAST_RELATIVE_SPAN * (stops[-1] - stops[0])
    return ColorScale(
        stops,
        ramp,
        has_lower=lowest < stops[0] - rounding,
        has_higher=highest > stops[-1] + rounding,
        thresholds=tuple(sorted(t for t in thresholds if stops[0] <= t <= stops[-1])),
    )


def _stops_by_step(values: Array, thresholds: list[float]) -> tuple[float, ...]:
    """Round numbers in equal steps, which cover most values and all these thresholds."""
    low, high = np.percentile(values, [_LOW_PERCENTILE, _HIGH_PERCENTILE]).tolist()
    if _is_flat(low, high):
        low = float(values.min())
        high = float(values.max())
    if _is_flat(low, high):
        margin = abs(high) / 10 or 1.0
        low -= margin
        high += margin
    low = min([low, *thresholds])
    high = max([high, *thresholds])

    power = 10.0 ** math.floor(math.log10((high - low) / _MOST_STOPS))
    for multiple in _ROUND_STEPS:
        step = multiple * power
        first = math.floor(low / step + _LEAST_RELATIVE_SPAN)
        last = math.ceil(high / step - _LEAST_RELATIVE_SPAN)
        if last - first < _MOST_STOPS:
            break
    return tuple(_round(number * step) for number in range(first, last + 1))


def _stops_by_ratio(values: Array, thresholds: list[float]) -> tuple[float, ...]:
    """Round numbers in about equal ratios, perhaps after a zero. Empty unless values are skewed."""
    percentiles = [_LOW_PERCENTILE, 50, _SKEWED_HIGH_PERCENTILE]
    low, median, high = np.percentile(values, percentiles).tolist()
    is_skewed = median - low < _SKEWED_MEDIAN_SHARE * (high - low)
    low = min([low, *thresholds])
    high = max([high, *thresholds])
    is_amount = low >= -_UNDERSHOOT_SHARE * high and min(thresholds, default=0) >= 0
    if not (is_skewed and is_amount and low < high / _LEAST_RATIO):
        return ()

    starts_at_zero = low < high / _GREATEST_RATIO
    if starts_at_zero:
        # The first step then holds the lowest quarter of the values that are told from zero.
        amounts = values[values >= high / _GREATEST_RATIO]
        positive_thresholds = [threshold for threshold in thresholds if threshold > 0]
        low = min(float(np.percentile(amounts, 25)), high / _LEAST_RATIO, *positive_thresholds)

    exponents = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for multiples in _ROUND_RATIOS:
        series = [_round(multiple * 10.0**power) for power in exponents for multiple in multiples]
        first = max(np.searchsorted(series, low, "right") - 1, 0)
        last = np.searchsorted(series, high)
        stops = [0.0] * starts_at_zero + series[first : last + 1]
        if len(stops) <= _MOST_STOPS:
            return tuple(stops)
    # Even powers of ten are too many, so some are skipped.
    stride = math.ceil(len(exponents) / (_MOST_STOPS - 2))
    powers = range(exponents[0], exponents[-1] + stride, stride)
    return (0.0,) * starts_at_zero + tuple(_round(10.0**power) for power in powers)


def _is_flat(low: float, high: float) -> bool:
    return high - low <= _LEAST_RELATIVE_SPAN * abs(high)


def _round(number: float) -> float:
    """A product without its rounding error: 0.3, and not 0.30000000000000004."""
    return float(f"{number:.12g}") + 0.0
