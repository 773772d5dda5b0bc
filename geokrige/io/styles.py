"""QGIS layer styles."""

import math
import re
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from geokrige.io import stretch

_STOPS = 11
_LEGEND = re.compile(rb"(?s)\s*<rampLegendSettings.*</rampLegendSettings>")  # older styles lack it
_ONE_OF_EACH_COLOR = ("prediction", "std_error", "extrapolation")


def qml(layer: str, low: float, high: float) -> bytes:
    """A style that shows the first band in pseudocolour. No-data is transparent."""
    from matplotlib import colormaps
    from matplotlib.colors import to_hex

    colors = [
        to_hex(color) for color in colormaps[stretch.colormap(layer)](np.linspace(0, 1, _STOPS))
    ]
    root = Element("qgis", version="3.22.0", styleCategories="Symbology")
    span = {"classificationMin": repr(low), "classificationMax": repr(high)}
    renderer = SubElement(
        SubElement(root, "pipe"),
        "rasterrenderer",
        span,
        type="singlebandpseudocolor",
        band="1",
        opacity="1",
    )
    SubElement(SubElement(renderer, "minMaxOrigin"), "limits").text = "None"
    decimals = max(0, 2 - math.floor(math.log10(high - low)))
    shader = SubElement(
        SubElement(renderer, "rastershader"),
        "colorrampshader",
        colorRampType="INTERPOLATED",
        classificationMode="1",
        clip="0",
        minimumValue=repr(low),
        maximumValue=repr(high),
        labelPrecision=str(decimals),
    )
    _add_ramp(shader, colors)
    for value, color in zip(np.linspace(low, high, _STOPS).tolist(), colors, strict=True):
        SubElement(
            shader,
            "item",
            value=repr(value),
            color=color,
            alpha="255",
            label=f"{value:.{decimals}f}",
        )
    legend = SubElement(shader, "rampLegendSettings", useContinuousLegend="1", orientation="2")
    numbers = SubElement(SubElement(legend, "numericFormat", id="basic"), "Option", type="Map")
    SubElement(numbers, "Option", type="int", name="decimals", value=str(decimals))
    ElementTree.indent(root)
    return b"<!DOCTYPE qgis>\n" + ElementTree.tostring(root, encoding="utf-8") + b"\n"


def is_ours(path: Path) -> bool:
    """Whether a style is just as `qml` writes it. One that anybody has edited is theirs."""
    try:
        text = path.read_bytes().replace(b"\r\n", b"\n")
        low, high = map(float, re.findall(rb'classification(?:Min|Max)="([^"]*)"', text))
        ours = [qml(layer, low, high) for layer in _ONE_OF_EACH_COLOR]
        return text in ours or text in [_LEGEND.sub(b"", style) for style in ours]
    except (OSError, ValueError, OverflowError):
        return False


def _add_ramp(shader: Element, colors: list[str]) -> None:
    """The ramp itself, so that it survives when someone changes the limits in QGIS."""
    rgba = [",".join(map(str, [*bytes.fromhex(color[1:]), 255])) for color in colors]
    stops = ":".join(f"{i / (len(rgba) - 1):g};{rgba[i]}" for i in range(1, len(rgba) - 1))
    options = SubElement(
        SubElement(shader, "colorramp", type="gradient", name="[source]"), "Option", type="Map"
    )
    entries = {
        "color1": rgba[0],
        "color2": rgba[-1],
        "discrete": "0",
        "rampType": "gradient",
        "stops": stops,
    }
    for name, value in entries.items():
        SubElement(options, "Option", type="QString", name=name, value=value)
