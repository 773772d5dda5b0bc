"""What the figures share."""

import io
from types import UnionType
from typing import TypedDict

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from geokrige.engine.compiler import Array
from geokrige.errors import InputTypeError
from geokrige.plot import lettering


def given_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def expect(value: object, kind: type | UnionType, source: str) -> None:
    """Refuse to draw the wrong kind of thing."""
    if not isinstance(value, kind):
        raise InputTypeError(
            f"This figure needs the result of {source}, not {type(value).__name__}."
        )


def color_bar(ax: Axes, colored: ScalarMappable, label: str, extend: str = "neither") -> Colorbar:
    """A colour bar as tall as the axes."""
    bar = ax.figure.colorbar(colored, cax=ax.inset_axes((1.03, 0, 0.04, 1)), extend=extend)
    bar.ax.tick_params(labelsize="small")
    lettering.write(bar.ax.yaxis.label, label)
    return bar


def title(ax: Axes, text: str) -> None:
    ax.title.set_fontsize("medium")
    lettering.write(ax.title, text, 40)


class Dots(TypedDict):
    s: float
    linewidths: float
    rasterized: bool


def dots(count: int) -> Dots:
    """Marker options that stay legible for any number of points."""
    return {
        "s": float(np.clip(15_000 / max(count, 1), 1, 24)),
        "linewidths": 0,
        "rasterized": count > 5000,
    }


def is_long_tailed(values: Array) -> bool:
    """Whether a linear axis would crowd most values into a corner, and a logarithmic one can do."""
    return bool(values.min() > 0 and values.max() > 20 * np.median(values))


def scatter(
    ax: Axes,
    xy: Array,
    below: Array,
    colors: Array | None = None,
    norm: Normalize | None = None,
    cmap: str | None = None,
) -> ScalarMappable:
    """Draw samples in their order. Those known only to be below a limit are triangles, beneath."""
    colored, options = ScalarMappable(norm, cmap), dots(len(xy))
    paint = np.tile(to_rgba("C0", 0.7), (len(xy), 1)) if colors is None else colored.to_rgba(colors)
    options["linewidths"] = 0.3 * (colors is not None and len(xy) < 2000)
    if below.any():
        faces = to_rgba("C1", 0.7) if colors is None else paint[below]
        ax.scatter(*xy[below].T, facecolors=faces, edgecolors="0.3", marker="v", **options)
        key = Line2D([], [], linestyle="", marker="v", color="C1" if colors is None else "0.4")
        ax.legend(
            [key],
            ["below detection"],
            loc="upper right" if colors is not None else "lower right",
            fontsize="x-small",
            handletextpad=0,
        )
    ax.scatter(*xy[~below].T, facecolors=paint[~below], edgecolors="0.3", **options)
    return colored


def png(figure: Figure, *, trim: bool = True, dpi: int = 110) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, bbox_inches="tight" if trim else None)
    return buffer.getvalue()
