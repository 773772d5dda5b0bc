"""A `ColorScale` in Matplotlib's terms, and its colour bar or its list of classes."""

from functools import partial
from typing import cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import make_axes
from matplotlib.colors import BoundaryNorm, FuncNorm, ListedColormap, Normalize
from matplotlib.figure import Figure

from geokrige.engine.compiler import Array
from geokrige.io.class_keys import add_class_key
from geokrige.io.color_scales import ColorScale, NamedScale
from geokrige.plot import lettering

#: The width of a threshold's line, on a map and on its legend, in points.
THRESHOLD_WIDTH = 0.7
# Matplotlib puts a value that is on a break in the class above. So each break is raised by this
# share, which is just over the rounding of float32.
_BREAK_MARGIN = 2e-7
# The width that a figure of the usual size has to spare beside its map.
_BAR_INCHES = 1.0


def as_mappable(scale: ColorScale) -> ScalarMappable:
    """The norm and the colour map that give values a scale's colours."""
    if isinstance(scale, NamedScale):
        codes = np.sort(scale.stops)
        edges = np.append(codes - 0.5, codes[-1] + 0.5)
        colors = ListedColormap(scale.rgba(codes) / 255)
        return ScalarMappable(BoundaryNorm(edges, len(codes)), colors)
    colormap = ListedColormap(scale.strip() / 255)
    if scale.has_equal_steps:
        return ScalarMappable(Normalize(scale.stops[0], scale.stops[-1]), colormap)

    values = np.array(scale.stops, float)  # evenly spaced along the legend, as are its two ends
    if scale.is_classed:
        end_class_width = np.ptp(values) or abs(values[0]) or 1.0
        values += _BREAK_MARGIN * np.where(values == 0, 1e-6 * end_class_width, abs(values))
        values = np.r_[values[0] - end_class_width, values, values[-1] + end_class_width]
    positions = np.linspace(0, 1, len(values))
    to_position = partial(_piecewise_linear, values, positions)
    to_value = partial(_piecewise_linear, positions, values)
    return ScalarMappable(FuncNorm((to_position, to_value), values[0], values[-1]), colormap)


def _piecewise_linear(knots: Array, heights: Array, x: Array) -> Array:
    """Linear interpolation that goes on rising past the ends, so that it has an inverse."""
    slope = np.ptp(heights) / np.ptp(knots)
    return np.interp(x, knots, heights) + slope * (x - np.clip(x, knots[0], knots[-1]))


def add_legend(ax: Axes, scale: ColorScale, unit: str = "") -> None:
    """Add a scale's list of classes beside the axes, or its colour bar, as tall as they are."""
    if isinstance(scale, NamedScale):
        ax.set_anchor("E")  # or a layout would count the room beside a narrow map as the list's
        add_class_key(ax, scale, loc="center left", bbox_to_anchor=(1.02, 0.5))
    else:
        _draw_bar(ax.inset_axes((1.03, 0, 0.04, 1)), scale, unit)


def widen_for_classes(ax: Axes) -> None:
    """Give a figure that was made for these axes the room that any list of classes needs."""
    key = ax.get_legend()
    if key is not None and key.get_patches():
        figure = cast(Figure, ax.figure)
        key_inches = key.get_window_extent().width / figure.dpi
        figure.set_figwidth(figure.get_figwidth() + max(key_inches - _BAR_INCHES, 0))


def add_shared_legend(figure: Figure, scale: ColorScale, unit: str = "") -> None:
    """Add one legend beside all the panels of a figure that has a constrained layout."""
    if isinstance(scale, NamedScale):
        add_class_key(figure, scale, loc="outside right center")
    else:
        bar_axes, _settings = make_axes(figure.axes, shrink=0.7)
        _draw_bar(bar_axes, scale, unit)


def _draw_bar(bar_axes: Axes, scale: ColorScale, unit: str) -> None:
    """Fill narrow, upright axes with a scale's colours, its round numbers and its thresholds."""
    pointed_ends = {(0, 0): "neither", (1, 0): "min", (0, 1): "max", (1, 1): "both"}
    extend = pointed_ends[scale.has_lower, scale.has_higher]
    bar = bar_axes.figure.colorbar(as_mappable(scale), cax=bar_axes, extend=extend)

    ticks = scale.ticks()
    bar.set_ticks([tick.value for tick in ticks], labels=[tick.label for tick in ticks])
    bar.minorticks_off()
    bar.ax.tick_params(labelsize="small")
    for tick, label in zip(ticks, bar.ax.get_yticklabels(), strict=True):
        label.set_fontweight("bold" if tick.is_threshold else "normal")
    if scale.thresholds:
        across = bar.ax.get_yaxis_transform()
        inks = [scale.ink_at(threshold) for threshold in scale.thresholds]
        bar.ax.hlines(scale.thresholds, 0, 1, inks, transform=across, linewidths=THRESHOLD_WIDTH)
    lettering.set_text(bar.ax.yaxis.label, unit)
