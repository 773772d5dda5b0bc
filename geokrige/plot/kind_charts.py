"""Charts with a row for each class or part, and the rose diagram of directions."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.projections import PolarAxes

from geokrige.engine.compiler import Array
from geokrige.plot import lettering

# A longer name would leave no room for the chart, so it loses its middle.
_LONGEST_NAME = 22
# The rows of a chart share about so many points of height, which sets the size of their text.
_TOTAL_TEXT_HEIGHT = 180
_LARGEST_TEXT = 9
# With more classes, the numbers would not fit the cells of their matrix.
_MOST_NUMBERED_CLASSES = 14
_ROSE_SECTORS = 24
_ROSE_LABELS = 8


def shortened(name: object) -> str:
    """A name that fits an axis or a legend. Both its ends stay, since either may set it apart."""
    text = " ".join(str(name).split())
    end_length = _LONGEST_NAME // 2
    return text if len(text) <= _LONGEST_NAME else f"{text[:end_length]}…{text[1 - end_length :]}"


def _text_size(row_count: int) -> float:
    return min(_TOTAL_TEXT_HEIGHT / row_count, _LARGEST_TEXT)


def _name_ticks(axis: Axis, names: Iterable[object], **text_style: Any) -> None:
    """Put a user's names at 0, 1, 2 and on."""
    texts = list(map(shortened, names))
    axis.set_ticks(range(len(texts)), texts, fontsize=_text_size(len(texts)), **text_style)
    for label, text in zip(axis.get_ticklabels(), texts, strict=True):
        lettering.set_text(label, text)


def draw_bars(ax: Axes, lengths: pd.Series) -> None:
    """Draw a level bar for each name in the index, from the top down."""
    ax.barh(range(len(lengths)), lengths.to_numpy(float))
    _name_ticks(ax.yaxis, lengths.index)
    ax.invert_yaxis()


def draw_confusion(ax: Axes, confusion: pd.DataFrame) -> None:
    """Draw a `Validation.confusion`. A cell's shade is its share of its row, so rare ones show."""
    counts = confusion.to_numpy()  # (observed, predicted)
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    ax.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    _name_ticks(ax.xaxis, confusion.columns, rotation=45, ha="right", rotation_mode="anchor")
    _name_ticks(ax.yaxis, confusion.index)
    ax.set(xlabel="Predicted", ylabel="Observed")
    if len(counts) > _MOST_NUMBERED_CLASSES:
        return
    size = _text_size(2 * len(counts))
    for row, column in np.argwhere(counts):
        ink = "white" if shares[row, column] > 0.5 else "black"
        ax.text(column, row, f"{counts[row, column]:,}", ha="center", va="center", c=ink, size=size)


def draw_rose(angles: Array, period: float, *, ax: Axes) -> None:
    """Replace axes with a rose diagram, clockwise from the top. A petal's area is its count.

    Lines with no head, whose period is 180, are drawn both ways, so that they lie as on the map.
    """
    turn = period
    if period == 180:
        angles = np.concatenate([angles, angles + period])
        turn = 360
    sectors = np.round(angles / turn * _ROSE_SECTORS).astype(int) % _ROSE_SECTORS
    counts = np.bincount(sectors, minlength=_ROSE_SECTORS)

    rose = ax.figure.add_axes(ax.get_position().bounds, projection="polar")
    assert isinstance(rose, PolarAxes)
    ax.remove()
    rose.set_theta_zero_location("N")
    rose.set_theta_direction(-1)
    width = math.tau / _ROSE_SECTORS
    rose.bar(width * np.arange(_ROSE_SECTORS), np.sqrt(counts), width, edgecolor="white", zorder=2)
    shares = np.arange(_ROSE_LABELS) / _ROSE_LABELS
    unit = "°" if turn == 360 else ""
    rose.set_xticks(math.tau * shares, [f"{turn * share:.3g}{unit}" for share in shares])
    rose.set_yticks([])
