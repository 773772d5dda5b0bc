"""The legend of classes in Matplotlib, for figures and KMZ: a swatch and a name for each."""

import math
import textwrap
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.patches import Patch

from geokrige.io import fonts
from geokrige.io.color_scales import NamedScale

# So many lines of text fit beside a map, and so many characters in a line of each of the columns.
_MOST_LINES = 20
_LINE_LENGTHS = {1: 30, 2: 24}
_MOST_LINES_A_NAME = 3
_WHOLE_NAME_LINE_LENGTH = 50


def add_class_key(parent: Axes | Figure, scale: NamedScale, **placement: Any) -> Legend:
    """`placement` has keywords of Matplotlib's `legend`."""
    class_count = len(scale.colors)
    column_count = math.ceil(class_count / _MOST_LINES)
    lines_a_name = min(_MOST_LINES * column_count // class_count, _MOST_LINES_A_NAME)
    names = [
        _fitted(name, _LINE_LENGTHS[column_count], lines_a_name) for name in scale.class_labels()
    ]
    if len(set(names)) < class_count:  # a wide legend is better than one that cannot be read
        names = [textwrap.fill(name, _WHOLE_NAME_LINE_LENGTH) for name in scale.class_labels()]
    swatches = [Patch(facecolor=color, edgecolor="0.3", linewidth=0.4) for color in scale.colors]
    key = parent.legend(
        swatches,
        ["class"] * class_count,  # Matplotlib would drop a name that starts with an underscore
        ncols=column_count,
        fontsize="small" if column_count == 1 else "x-small",
        frameon=False,
        handlelength=1.2,
        handletextpad=0.5,
        labelspacing=0.3,
        columnspacing=0.8,
        borderaxespad=0,
        **placement,
    )
    for label, name in zip(key.get_texts(), names, strict=True):
        fonts.set_literal(label, name)
    return key


def _fitted(name: str, line_length: int, line_count: int) -> str:
    """A name in so many lines. A longer one loses its middle, as like names differ at the end."""
    lines = textwrap.wrap(name, line_length)
    if len(lines) > line_count:
        half = line_length // 2
        lines[line_count - 1 :] = [f"{lines[line_count - 1][:half]}…{name[1 - half :]}"]
    return "\n".join(lines)
