"""Each layer's colours and the range that they span, the same in figures, QGIS and Google Earth."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Hashable, Mapping

import numpy as np

from geokrige.engine.compiler import Array
from geokrige.geo.grid import Window
from geokrige.predict.layers import is_exceedance
from geokrige.predict.maps import METADATA
from geokrige.survey.units import without


def is_probability(layer: str) -> bool:
    return is_exceedance(layer) or layer == "extrapolation"


def colormap(layer: str) -> str:
    """The name of a perceptually uniform Matplotlib colour map."""
    if is_probability(layer):
        return "inferno"
    return "cividis" if layer in ("variance", "std_error") else "viridis"


def title(layer: str, attributes: Mapping[Hashable, object]) -> str:
    """What a legend says of a layer: words, with the units."""
    text, units = str(attributes.get("long_name", layer)), attributes.get("units") or "1"
    made = json.loads(str(attributes.get(METADATA, "{}")))
    text = without(text, made.get("units", units))
    if "long_name" in attributes and made:  # so it begins with a word of ours, and not with "pH"
        text = text[:1].upper() + text[1:]
    if is_exceedance(layer) and made.get("units"):
        return f"{text} {made['units']}"
    units = re.sub(r"^\((.*)\)\^2$", r"\1, squared", str(units))
    return text if units == "1" else f"{text} ({units})"


def limits(layer: str, values: Array) -> tuple[float, float]:
    """0 to 1 for a probability, and otherwise the 2nd to the 98th percentile."""
    values = values[np.isfinite(values)]
    if is_probability(layer) or not values.size:
        return 0.0, 1.0
    low, high = map(float, np.percentile(values, [2, 98]))
    if high - low <= 1e-6 * abs(high):
        low, high = float(values.min()), float(values.max())
    if high - low <= 1e-6 * abs(high):
        margin = abs(high) / 100 or 1.0
        return low - margin, high + margin
    return low, high


class Stretch:
    """Keeps an even sample of each layer's cells as windows go by."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._step = max(1, math.ceil(math.sqrt(math.prod(shape) / 500_000)))
        self._kept: dict[str, list[Array]] = defaultdict(list)

    def add(self, window: Window, layers: Mapping[str, Array]) -> None:
        rows, columns = (slice(-part.start % self._step, None, self._step) for part in window)
        for name, values in layers.items():
            self._kept[name].append(
                values.reshape(-1, *values.shape[-2:])[0, rows, columns].flatten()
            )

    def limits(self, layer: str) -> tuple[float, float]:
        return limits(layer, np.concatenate(self._kept[layer]))
