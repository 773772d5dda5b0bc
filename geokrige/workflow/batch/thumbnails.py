"""The small picture of each map on a batch's index page.

Pictures lie within the page, so that it can be sent alone. Few colours keep each to a few kB.
"""

import base64
import io
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from PIL import Image

from geokrige.geo import xarray_grids
from geokrige.io.color_scales import ColorScale, scale_for
from geokrige.io.written_bands import read_reduced
from geokrige.predict.maps import kind_of
from geokrige.survey.kinds import Composition

# In pixels: the side of the square that holds the map, and the legend's strip and gap below it.
_SIDE = 160
_STRIP_HEIGHT = 8
_GAP = 4
_MOST_COLORS = 64


class Thumbnail(NamedTuple):
    """A picture of a map's first band, with a strip of its colours along the foot."""

    png_base64: str
    #: What the strip stands for at its ends and, unless it has classes, at its middle.
    labels: list[str]
    #: The band's level, for a cube.
    level: str
    #: The band's layer, if it is one part of a composition.
    part: str = ""
    #: In the place of the strip, the name and the colour of each named class in the picture.
    classes: Sequence[Sequence[str]] = ()


def thumbnail_of(map_path: Path) -> Thumbnail | None:
    """A map's picture; None if the map cannot be read now, as it is of use without one."""
    with suppress(OSError):
        return _draw(read_reduced(map_path, 1, _SIDE))
    return None


def _draw(band: xr.DataArray) -> Thumbnail:
    kind = kind_of(band)
    layer = kind.first_layer
    level = str(band.name).removeprefix(layer).removeprefix("_")
    scale = scale_for(layer, band.attrs, band.values)
    transform = xarray_grids.grid_of(band).transform
    north_up = band.values[:: -1 if transform.e > 0 else 1, :: -1 if transform.a < 0 else 1]
    sides = np.array([abs(transform.a) * band.sizes["x"], abs(transform.e) * band.sizes["y"]])
    width, height = np.maximum(np.round(_SIDE * sides / sides.max()), 1).astype(int).tolist()
    surface = Image.fromarray(scale.rgba(north_up))

    picture = Image.new("RGBA", (_SIDE, _SIDE + _GAP + _STRIP_HEIGHT))
    corner = ((_SIDE - width) // 2, (_SIDE - height) // 2)
    picture.paste(surface.resize((width, height), Image.Resampling.NEAREST), corner)

    legend: dict[str, Any] = {"labels": [], "level": level.replace("=", " ")}
    if isinstance(kind, Composition):
        legend["part"] = layer
    if layer in kind.legends:
        legend["classes"] = [
            [str(label), *scale.hex_colors(np.array([code], float))]
            for code, label in kind.legends[layer].items()
            if code in band.values
        ]
    else:
        strip = Image.fromarray(scale.strip()[None])
        strip = strip.resize((_SIDE, _STRIP_HEIGHT), Image.Resampling.NEAREST)
        picture.paste(strip, (0, _SIDE + _GAP))
        legend["labels"] = _strip_labels(scale)
    content = io.BytesIO()
    picture.quantize(_MOST_COLORS).save(content, "PNG")
    return Thumbnail(base64.b64encode(content.getvalue()).decode(), **legend)


def _strip_labels(scale: ColorScale) -> list[str]:
    """The middle one shows whether the scale runs in equal steps or in equal ratios."""
    if scale.is_classed:
        labels = scale.class_labels()
        return [labels[0], labels[-1]]
    middle = float(np.interp(0.5, scale.stop_positions, scale.stops))
    return [
        "≤ " * scale.has_lower + scale.text(scale.stops[0]),
        scale.text(middle),
        "≥ " * scale.has_higher + scale.text(scale.stops[-1]),
    ]
