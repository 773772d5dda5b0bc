"""What the figures share."""

import io
from types import UnionType
from typing import TypedDict

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from pyproj import CRS

from geokrige.errors import InputTypeError
from geokrige.geo import crs as crss


def given_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def literal(text: object) -> str:
    """Text that Matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def expect(value: object, kind: type | UnionType, source: str) -> None:
    """Refuse to draw the wrong kind of thing."""
    if not isinstance(value, kind):
        raise InputTypeError(
            f"This figure needs the result of {source}, not {type(value).__name__}."
        )


def as_map(ax: Axes, crs: CRS | None) -> Axes:
    """Equal scales, and few, plain coordinates."""
    units = "" if crs is None else f" ({crss.units(crs)})"
    ax.set(aspect="equal", xlabel=f"x{units}", ylabel=f"y{units}")
    ax.ticklabel_format(style="plain", useOffset=False)
    ax.locator_params(nbins=4)
    ax.tick_params(labelsize="small")
    return ax


def color_bar(ax: Axes, colored: ScalarMappable, label: str, extend: str = "neither") -> None:
    """A colour bar as tall as the axes."""
    ax.figure.colorbar(
        colored, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=literal(label), extend=extend
    )


class Dots(TypedDict):
    s: float
    linewidths: float
    rasterized: bool


def dots(count: int) -> Dots:
    """Marker options that stay legible for any number of points."""
    return {
        "s": float(np.clip(6000 / max(count, 1), 1, 24)),
        "linewidths": 0,
        "rasterized": count > 5000,
    }


def png(figure: Figure, *, trim: bool = True) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110, bbox_inches="tight" if trim else None)
    return buffer.getvalue()
