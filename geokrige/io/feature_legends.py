"""Legends for tables of points, lines and polygons, as plain values for a command's JSON.

The QGIS plugin draws from them, and so needs no colours or rounding of its own. A legend has a
"title", and its "classes" in rising order, each with a "lower" and an "upper" end, a "label" and a
"color". A feature is in the first class that holds the mean of its "columns".

A legend of named classes has "categories" instead, each with the "value" that its one column holds,
a "label" and a "color".
"""

import json
from collections.abc import Hashable, Mapping, Sequence
from itertools import pairwise
from typing import TypeAlias

import numpy as np
import pandas as pd

from geokrige.engine.compiler import Array
from geokrige.io import palettes
from geokrige.io.color_scales import ColorScale, CyclicScale, NamedScale, named_scale, scale_for
from geokrige.io.layer_roles import kind_in, labels_by_code
from geokrige.io.symbology import legend_title
from geokrige.io.write.qgis_style import as_plain_text
from geokrige.predict.maps import METADATA, Metadata
from geokrige.survey.kinds import Classes, Composition

FeatureLegend: TypeAlias = dict[str, object]

#: Cynthia Brewer's RdBu, from blue to red.
_RESIDUAL_COLORS = ("#0571b0", "#92c5de", "#f7f7f7", "#f4a582", "#ca0020")
# About the smallest third of the residuals are white, and the largest fifth are dark.
_RESIDUAL_QUANTILES = (1 / 3, 4 / 5)


def of_values(
    column: pd.Series, adjective: str, metadata: Metadata, thresholds: Sequence[float] | None
) -> FeatureLegend:
    """Classes between the round numbers and thresholds that a map of these values would have.

    `metadata` is the model's, and the title is its quantity after an `adjective` such as "mean".
    The column may also hold the names of classes, one class's shares, a part, or directions.
    """
    name = str(column.name)
    attributes = _attributes(adjective, metadata | {"thresholds": thresholds or []})
    kind = kind_in(attributes)
    layer = "prediction"
    if isinstance(kind, Composition):
        attributes["long_name"] = f"{adjective} {name}"
    if labels := kind.legends.get(name):
        title = legend_title(name, attributes | {"units": None})
        return _named_legend(title, name, named_scale(labels, attributes), set(column.dropna()))
    if isinstance(kind, Classes):
        layer = "confidence"
        attributes["long_name"] = name.replace("_", " of ", 1)

    values = _finite(column)
    smooth = scale_for(layer, attributes, values)
    title = legend_title(layer, attributes)
    if isinstance(smooth, CyclicScale):
        return _legend(title, [name], _sectors(smooth))
    breaks = sorted({*smooth.stops[1:-1], *smooth.thresholds})
    colors = palettes.resampled(smooth.colors, len(breaks) + 1)
    scale = ColorScale(tuple(breaks), colors, is_classed=True, is_percent=smooth.is_percent)
    return _legend(title, [column.name], _classes(scale, values))


def of_residuals(column: pd.Series, metadata: Metadata) -> FeatureLegend:
    """Blue below zero and red above."""
    attributes = _attributes("observed minus predicted", metadata)
    values = _finite(column)
    sizes = abs(values[values != 0])
    quantiles = np.quantile(sizes, _RESIDUAL_QUANTILES) if sizes.size else (1, 2)
    small, large = (float(f"{size:.2g}") for size in quantiles)
    if large == small:
        large *= 2
    scale = ColorScale((-large, -small, small, large), _RESIDUAL_COLORS, is_classed=True)
    return _legend(legend_title("residual", attributes), [column.name], _classes(scale, values))


def of_shapes(
    shapes: pd.DataFrame, layer: str, attributes: Mapping[Hashable, object]
) -> FeatureLegend:
    """A colour for each zone or filled contour of a layer. Contour lines have only the title."""
    title = legend_title(layer, attributes)
    if "class" in shapes:
        named = named_scale(labels_by_code(layer, attributes), attributes)
        return _named_legend(title, "class", named, set(shapes["class"]))
    if "lower" not in shapes or shapes.empty:
        return _legend(title, [], [])
    ends = shapes[["lower", "upper"]].to_numpy(float)  # (shape, lower | upper), in rising order
    scale = scale_for(layer, attributes, ends)
    if scale.is_percent or scale.is_classed:  # the colours have fixed meanings
        colors = scale.hex_colors(ends.mean(axis=1))
    else:
        colors = list(palettes.resampled(scale.colors, len(ends)))
    classes = []
    for (lower, upper), color in zip(ends.tolist(), colors, strict=True):
        texts = [scale.text(_rounded(end, scale)) for end in (lower, upper)]
        classes.append(_class(lower, upper, " to ".join(dict.fromkeys(texts)), color))
    return _legend(title, ["lower", "upper"], classes)


def _attributes(adjective: str, metadata: Metadata) -> dict[Hashable, object]:
    """Those that a layer of the model's quantity would have."""
    return {
        "long_name": f"{adjective} {metadata['value']}",
        "units": metadata["units"],
        METADATA: json.dumps(metadata),
    }


def _finite(column: pd.Series) -> Array:
    values = column.to_numpy(float)
    return values[np.isfinite(values)]


def _rounded(value: float, scale: ColorScale) -> float:
    """To a tenth of a percent, or else to four significant digits."""
    return round(value, 3) if scale.is_percent else float(f"{value:.4g}")


def _classes(scale: ColorScale, values: Array) -> list[dict[str, object]]:
    """The classes of a classed scale, from that of the lowest value to that of the highest."""
    if not values.size:
        return []
    # The ends are far out, so that they hold values that a shapefile has rounded.
    reach = 2 * max(float(abs(values).max()), *map(abs, scale.stops))
    ends = pairwise([-reach, *scale.stops, reach])
    classes = [
        _class(lower, upper, label, color)
        for (lower, upper), label, color in zip(
            ends, scale.class_labels(), scale.colors, strict=True
        )
    ]
    first, last = np.searchsorted(scale.stops, [values.min(), values.max()])
    return classes[first : last + 1]


def _sectors(scale: CyclicScale) -> list[dict[str, object]]:
    """A class for each step of the period, in the colour of its middle."""
    sectors = []
    for lower, upper in pairwise(scale.stops):
        [color] = scale.hex_colors(np.array([(lower + upper) / 2]))
        label = f"{scale.text(lower)} to {scale.text(upper)}"
        sectors.append(_class(lower, upper, label, color))
    return sectors


def _named_legend(title: str, column: str, scale: NamedScale, used: set[object]) -> FeatureLegend:
    """Those of a scale's classes whose labels are `used`."""
    categories = [
        {"value": label, "label": as_plain_text(str(label)), "color": color}
        for label, color in zip(scale.labels, scale.colors, strict=True)
        if label in used
    ]
    return _legend(title, [column], []) | {"categories": categories}


def _class(lower: float, upper: float, label: str, color: str) -> dict[str, object]:
    return {"lower": lower, "upper": upper, "label": label, "color": color}


def _legend(
    title: str, columns: Sequence[Hashable], classes: list[dict[str, object]]
) -> FeatureLegend:
    return {"title": as_plain_text(title), "columns": list(columns), "classes": classes}
