"""The QGIS layer style (.qml) that goes with a GeoTIFF, which QGIS applies as it opens the map.

A style shows one band in pseudocolour, by a list of *items*: values with colours and labels. The
legend lists the items, as QGIS's colour bar can label only its ends, and keeps those labels when
the band changes. A band of classes is shown as a palette of their names instead.

When a user chooses another band, QGIS discards the items and spreads the style's ramp between two
limits. It finds these anew if the style says that they are the band's minimum and maximum. It does
so whenever the dialog is accepted, and keeps the items only if the limits come out the same. So the
limits are the band's exact extremes, and have nothing to do with the items.

QGIS itself ignores the element <geokrige>. It has each layer's renderer, and each band's title and
limits, for the plugin's `band_styles`.
"""

import hashlib
import math
import re
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from geokrige.engine.compiler import Array
from geokrige.io import palettes
from geokrige.io.color_scales import ColorScale, NamedScale
from geokrige.wording import one_line

# QGIS mixes colours linearly between items. Items are added until that strays from the scale by no
# more than this, of 255, which is hard to see. A legend with more rows than the most is unwieldy.
_COLOR_TOLERANCE = 10
_MOST_ITEMS = 24
# QGIS divides another band's range into so many steps, which are tenths for a probability.
_OTHER_BAND_STEPS = 10
# The heading is a transparent item. This many powers of ten below any cell, it does not fade them.
_HEADING_DISTANCE = 3
# QGIS evaluates such text in the legend of a print layout.
_EXPRESSION_START = re.compile(r"\[(?=%.*%\])")

_SEAL = b"<!-- geokrige replaces this file unless it is edited. SHA-256 of the above: %b -->\n"
# The releases up to 543eec9 wrote no seal. Their styles had 11 items in equal steps, and without
# their numbers they have these digests: three colour maps, each with and without legend settings.
_UNSEALED_ITEM_COUNT = 11
_UNSEALED_NUMBERS = re.compile(
    rb'(?:classificationM..|m..imumValue|labelPrecision|label|item value|"decimals" value)="(.*?)"'
)
_UNSEALED_DIGESTS = (
    *("176dc8b77a9c0d2e", "be978404ffbf10af"),
    *("63e8f126b8e700ef", "e202f48936053bd9"),
    *("f521d59e1c4d75c0", "db3727f264e1882c"),
)


class StyledBand(NamedTuple):
    """What a style needs to know of one band of its file."""

    layer: str
    #: The layer's, such as "Predicted zinc (mg/kg)".
    title: str
    #: Its level or realization, such as "depth 0.3 m". It is empty for a flat layer.
    slice_label: str
    #: The layer's, which all its bands share.
    scale: ColorScale
    #: Of all its cells, as they are stored. They are NaN if it has none.
    lowest: float
    highest: float


class _Item(NamedTuple):
    value: float
    color: str
    label: str
    alpha: int = 255


def qml(bands: Sequence[StyledBand]) -> bytes:
    """The style of a file with these bands. It shows the first, and no-data is transparent."""
    bands_by_layer: dict[str, dict[int, StyledBand]] = {}
    for number, band in enumerate(bands, 1):
        bands_by_layer.setdefault(band.layer, {})[number] = band
    has_one_scale = len(bands_by_layer) == 1

    root = Element("qgis", version="3.22.0", styleCategories="Symbology")
    pipe = SubElement(root, "pipe")
    catalogue = SubElement(root, "geokrige")
    for name, layer_bands in bands_by_layer.items():
        layer = SubElement(catalogue, "layer", name=as_plain_text(name))
        for number, band in layer_bands.items():
            low, high = _limits(band, has_one_scale)
            entry = SubElement(layer, "band", number=str(number), low=repr(low), high=repr(high))
            entry.set("title", _heading(band))
            entry.set("slice", as_plain_text(band.slice_label))
        layer.append(_renderer(layer_bands, has_one_scale, _decimals(bands)))
    pipe.append(_renderer(bands_by_layer[bands[0].layer], has_one_scale, _decimals(bands)))

    ElementTree.indent(root)
    return _sealed(b"<!DOCTYPE qgis>\n" + ElementTree.tostring(root, encoding="utf-8") + b"\n")


def as_plain_text(text: str) -> str:
    """Text that XML can hold, and in which QGIS finds no expression."""
    return _EXPRESSION_START.sub("[ ", one_line(text))


def is_generated(path: Path) -> bool:
    """Whether a style is just as some release wrote it. One that anybody has edited is theirs."""
    try:
        text = path.read_bytes().replace(b"\r\n", b"\n")
        body, _, _seal = text.rpartition(b"<!--")
        return text == _sealed(body) or _is_unsealed_original(text)
    except (OSError, ValueError, OverflowError):
        return False


def _sealed(body: bytes) -> bytes:
    return body + _SEAL % hashlib.sha256(body).hexdigest().encode()


def _is_unsealed_original(text: bytes) -> bool:
    """Whether a style has an earlier release's form, and the numbers that its limits then gave."""
    form = _UNSEALED_NUMBERS.sub(b"", text)
    if not hashlib.sha256(form).hexdigest().startswith(_UNSEALED_DIGESTS):
        return False
    numbers = [number.decode() for number in _UNSEALED_NUMBERS.findall(text)]
    low, high = map(float, numbers[:2])
    decimals = _decimals_for(high - low)
    expected = [repr(low), repr(high), repr(low), repr(high), str(decimals)]
    for value in np.linspace(low, high, _UNSEALED_ITEM_COUNT).tolist():
        expected += [repr(value), f"{value:.{decimals}f}"]
    return numbers in (expected, [*expected, str(decimals)])


def _heading(band: StyledBand) -> str:
    return as_plain_text(f"{band.title}, {band.slice_label}" if band.slice_label else band.title)


def _limits(band: StyledBand, has_one_scale: bool) -> tuple[float, float]:
    """The band's extremes or, if every band of the file shares its scale, the ends of that."""
    if has_one_scale or math.isnan(band.lowest):
        return _ends(band.scale)
    return band.lowest, band.highest


def _ends(scale: ColorScale) -> tuple[float, float]:
    """The first and last stops. The open classes of a classed scale are given some width."""
    low = float(min(scale.stops))
    high = float(max(scale.stops))
    margin = (high - low or abs(high) or 1.0) if scale.is_classed else 0.0
    return low - margin, high + margin


def _decimals(bands: Sequence[StyledBand]) -> int:
    """How many decimals QGIS's own labels need, whichever band is chosen."""
    spans = {high - low for low, high in (_ends(band.scale) for band in bands)}
    return _decimals_for(min(spans))


def _decimals_for(span: float) -> int:
    """Enough for three digits of a span."""
    return max(0, 2 - math.floor(math.log10(span)))


def _renderer(layer_bands: dict[int, StyledBand], has_one_scale: bool, decimals: int) -> Element:
    """The renderer of the first of a layer's bands, which are given by their numbers."""
    number, band = next(iter(layer_bands.items()))
    scale = band.scale
    if isinstance(scale, NamedScale):
        return _paletted_renderer(number, scale)
    low, high = _limits(band, has_one_scale)
    renderer = Element(
        "rasterrenderer",
        classificationMin=repr(low),
        classificationMax=repr(high),
        type="singlebandpseudocolor",
        band=str(number),
        opacity="1",
    )
    origin = SubElement(renderer, "minMaxOrigin")
    SubElement(origin, "limits").text = "None" if has_one_scale else "MinMax"
    SubElement(origin, "extent").text = "WholeRaster"
    SubElement(origin, "statAccuracy").text = "Exact"
    shader = SubElement(
        SubElement(renderer, "rastershader"),
        "colorrampshader",
        colorRampType="DISCRETE" if scale.is_classed else "INTERPOLATED",
        classificationMode="1",  # an item for each colour of the ramp
        clip="0",
        minimumValue=repr(low),
        maximumValue=repr(high),
        labelPrecision=str(decimals),
    )

    items = _class_items(scale) if scale.is_classed else _smooth_items(scale)
    shader.append(_ramp_of_items(scale, items) if has_one_scale else _even_ramp(scale))
    lowest_cells = [each.lowest for each in layer_bands.values() if math.isfinite(each.lowest)]
    magnitude = max(map(abs, [*_ends(scale), *lowest_cells]))
    far_below = -(10.0 ** (math.ceil(math.log10(magnitude)) + _HEADING_DISTANCE))
    for item in [_Item(far_below, items[0].color, _heading(band), alpha=0), *items]:
        # Without the space, QGIS would take what follows a number as a unit, and give it to the
        # labels of the next band. It would also fill in the empty labels.
        label = f" {item.label}"
        value = repr(item.value)
        SubElement(
            shader, "item", value=value, color=item.color, alpha=str(item.alpha), label=label
        )
    SubElement(shader, "rampLegendSettings", useContinuousLegend="0")
    return renderer


def _paletted_renderer(band_number: int, scale: NamedScale) -> Element:
    renderer = Element("rasterrenderer", type="paletted", band=str(band_number), opacity="1")
    palette = SubElement(renderer, "colorPalette")
    for code, color in zip(scale.stops, scale.colors, strict=True):
        label = as_plain_text(scale.text(code))
        SubElement(palette, "paletteEntry", value=str(code), color=color, alpha="255", label=label)
    return renderer


def _class_items(scale: ColorScale) -> list[_Item]:
    """An item at the upper end of each class."""
    items = []
    upper_ends = [*scale.stops, math.inf]
    for end, color, label in zip(upper_ends, scale.colors, scale.class_labels(), strict=True):
        # A float32 cell that holds a break such as 0.1 may be just above it, and is not to be.
        value = max(float(end), float(np.float32(end)))
        items.append(_Item(value, color, label + " (threshold)" * (end in scale.thresholds)))
    return items


def _smooth_items(scale: ColorScale) -> list[_Item]:
    """An item for each stop and threshold, and unlabelled ones where the colours need them."""
    labels = {tick.value: tick.label + " (threshold)" * tick.is_threshold for tick in scale.ticks()}
    labels = {stop: scale.text(stop) for stop in scale.stops} | labels
    step_count = len(scale.stops) - 1
    for parts in count(1):
        positions = np.linspace(0, 1, parts * step_count + 1)
        if _follows_colors(scale, positions) or (parts + 1) * step_count >= _MOST_ITEMS:
            break
    between = np.interp(positions, scale.stop_positions, scale.stops).tolist()
    # Those on the stops are left out, since rounding would move them off an irrational one.
    unlabelled = [float(f"{value:.12g}") for i, value in enumerate(between) if i % parts]
    values = sorted({*map(float, labels), *unlabelled})
    colors = scale.hex_colors(np.array(values))
    return [
        _Item(value, color, labels.get(value, ""))
        for value, color in zip(values, colors, strict=True)
    ]


def _follows_colors(scale: ColorScale, positions: Array) -> bool:
    """Whether mixing the colours at these evenly spaced positions gives those of the scale."""
    knots = np.linspace(0, 1, len(scale.colors))
    mixed = palettes.mix(palettes.resampled(scale.colors, len(positions)), knots)
    errors = mixed.astype(int) - palettes.mix(scale.colors, knots)
    return bool(abs(errors).max() <= _COLOR_TOLERANCE)


def _even_ramp(scale: ColorScale) -> Element:
    """A ramp for a band of any other quantity."""
    colors = palettes.resampled(scale.colors, _OTHER_BAND_STEPS + (not scale.is_classed))
    return _ramp(colors, np.linspace(0, 1, len(colors)).tolist(), is_discrete=False)


def _ramp_of_items(scale: ColorScale, items: list[_Item]) -> Element:
    """A ramp from which QGIS makes the same items again, so that other bands keep the scale."""
    low, high = _ends(scale)
    colors = [item.color for item in items]
    values = [item.value for item in items]
    if scale.is_classed:  # a discrete ramp has each colour at the start of its class
        colors.append(colors[-1])
        values = [low, *values[:-1], high]
    offsets = [(value - low) / (high - low) for value in values]
    return _ramp(colors, offsets, is_discrete=scale.is_classed)


def _ramp(colors: Sequence[str], offsets: Sequence[float], *, is_discrete: bool) -> Element:
    """A gradient with these colours at offsets that run from 0 to 1."""
    texts = ["{},{},{},255".format(*bytes.fromhex(color[1:])) for color in colors]
    stops = [f"{offset!r};{text}" for offset, text in zip(offsets, texts, strict=True)]
    entries = {
        "color1": texts[0],
        "color2": texts[-1],
        "discrete": str(int(is_discrete)),
        "rampType": "gradient",
        "stops": ":".join(stops[1:-1]),
    }
    ramp = Element("colorramp", type="gradient", name="[source]")
    options = SubElement(ramp, "Option", type="Map")
    for name, value in entries.items():
        SubElement(options, "Option", type="QString", name=name, value=value)
    return ramp
