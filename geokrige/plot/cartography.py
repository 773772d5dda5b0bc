"""What makes axes a map: longitude and latitude, a scale bar, a north arrow and an outline.

The axes stay in the map's own coordinates, so that more can be drawn on them.
"""

import math

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.offsetbox import AnchoredOffsetbox, DrawingArea
from matplotlib.patches import FancyArrow
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from pyproj import CRS, Geod

from geokrige.engine.compiler import Array
from geokrige.geo import crs as crss
from geokrige.geo.grid import Bounds

_EARTH = Geod(ellps="WGS84")
_INK = "0.15"


def outline(ax: Axes, area: shapely.Geometry) -> None:
    """Draw the edge of the study area."""
    rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(area))]
    ax.add_collection(LineCollection(rings, colors=_INK, linewidths=0.6, zorder=0.5))


def as_map(ax: Axes, crs: CRS | None, bounds: Bounds | None = None, *, small: bool = False) -> Axes:
    """Frame the bounds, or all that is drawn. Coordinates not on the Earth stay as they are."""
    ax.set_aspect("equal")
    ax.tick_params(labelsize="small")
    west, south, east, north = bounds or ax.dataLim.extents
    middle = np.array([[west + east, south + north]]) / 2
    if crs is None or crs.is_engineering or not np.isfinite(_degrees(middle, crs)).all():
        if bounds:
            ax.set(xlim=(west, east), ylim=(south, north))
        units = "" if crs is None else f" ({crss.units(crs)})"
        ax.set(xlabel=f"x{units}", ylabel=f"y{units}")
        ax.ticklabel_format(style="plain", useOffset=False)
        ax.locator_params(nbins=4)
        return ax
    aspect = 1 / max(math.cos(math.radians(middle[0, 1])), 0.1) if crs.is_geographic else 1
    size = max(east - west, (north - south) * aspect) or 1.0
    sides, ends = max(0.03 * size, (0.5 * size - (east - west)) / 2), 0.03 * size / aspect
    # The strip at the bottom is for the scale bar and the arrow, which then hide nothing.
    ax.set(
        xlim=(west - sides, east + sides),
        ylim=(south - (8 if small else 4.5) * ends, north + ends),
        aspect=aspect,
    )
    _graticule(ax, crs)
    _scale_bar(ax, crs, middle)
    _north_arrow(ax, crs, aspect)
    return ax


def _degrees(xy: Array, crs: CRS) -> Array:
    """Longitudes, which run on across the antimeridian, and latitudes; NaN off the globe."""
    degrees = np.array(crss.convert(xy, crs, crss.WGS84))
    known = np.isfinite(degrees).all(axis=1) & (abs(degrees[:, 1]) <= 90)
    degrees[known, 0], degrees[~known] = np.unwrap(degrees[known, 0], period=360), np.nan
    return degrees


def _round_degrees(degrees: Array) -> Array:
    known = degrees[np.isfinite(degrees)]
    if not known.size:
        return known
    steps = [1, 2, 5, 10] if np.ptp(known) < 60 else [1, 1.5, 3, 6, 9, 10]
    return np.asarray(MaxNLocator(4, steps=steps).tick_values(known.min(), known.max()))


class _Crossings(Locator):
    """Where round meridians cross the bottom of the frame, or round parallels its left side."""

    def __init__(self, ax: Axes, crs: CRS, side: int) -> None:
        self._ax, self._crs, self._side = ax, crs, side

    def _along(self, places: Array) -> Array:
        xy = np.tile(self._ax.viewLim.p0, (len(places), 1))
        if self._crs.is_geographic:  # the frame of a map of the world is below the pole
            xy[:, 1] = xy[:, 1].clip(-90)
        xy[:, self._side] = places
        return _degrees(xy, self._crs)[:, self._side]

    def levels(self) -> tuple[Array, Array, Array]:
        """Places along the side, their degrees, and the round degrees among those."""
        start, stop = self._ax.viewLim.get_points()[:, self._side]
        places = np.linspace(start, stop, 400)
        return places, (degrees := self._along(places)), _round_degrees(degrees)

    def __call__(self) -> list[float]:
        places, degrees, levels = self.levels()
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = (levels[:, None] - degrees[:-1]) / np.diff(degrees)
        crossed = (shares >= 0) & (shares < 1)
        crossed[:, : 20 * self._side] = False  # in the corner, two labels would collide
        return (places[:-1] + shares * np.diff(places))[crossed].tolist()

    def label(self, place: float, position: int | None = None) -> str:
        levels = self.levels()[2]
        decimals = max(0, -math.floor(math.log10(np.diff(levels)[0]) + 1e-6)) if levels.size else 0
        angle = round((self._along(np.array([place]))[0] + 180) % 360 - 180, decimals)
        letter = ("EW", "NS")[self._side][int(angle < 0)] if angle % 180 else ""
        return f"{abs(angle):.{decimals}f}°{letter}"


def _graticule(ax: Axes, crs: CRS) -> None:
    x, y = np.meshgrid(np.linspace(*ax.get_xlim(), 41), np.linspace(*ax.get_ylim(), 41))
    mesh = _degrees(np.column_stack([x.ravel(), y.ravel()]), crs).T.reshape(2, 41, 41)
    for side, axis in enumerate((ax.xaxis, ax.yaxis)):
        axis.set_major_locator(crossings := _Crossings(ax, crs, side))
        axis.set_major_formatter(FuncFormatter(crossings.label))
        jumps = (abs(np.diff(mesh[side], axis=0)) > 90).any()  # as longitude does around a pole
        if len(levels := crossings.levels()[2]) and not jumps:
            ax.contour(
                x,
                y,
                mesh[side],
                levels,
                colors="0.8",
                linewidths=0.4,
                linestyles="solid",
                zorder=-1,
            )
    if ax.get_data_ratio() > 0.7:  # tall enough for labels that run up its side
        ax.tick_params("y", labelrotation=90)
        for label in ax.get_yticklabels():
            label.set_verticalalignment("center")


def _scale_bar(ax: Axes, crs: CRS, middle: Array) -> None:
    """A round distance on the ground at the map's middle. No one scale holds for half a globe."""
    step = ax.viewLim.width / 1000
    start, end = _degrees(np.vstack([middle, middle + np.array([step, 0])]), crs)
    across = _EARTH.inv(*start.tolist(), *end.tolist())[2] * 1000
    if not 0 < across < 1e7:
        return
    power = 10 ** math.floor(math.log10(0.4 * across))
    metres = max(digit * power for digit in (1, 2, 5) if digit * power <= 0.4 * across)
    text = f"{metres / 1000:,g} km" if metres >= 1000 else f"{metres:g} m"
    bar = AnchoredSizeBar(
        ax.transData,
        metres / across * ax.viewLim.width,
        text,
        "lower left",
        pad=0.3,
        borderpad=0.3,
        frameon=False,
        label_top=True,
        color=_INK,
        size_vertical=ax.viewLim.height / 150,
    )
    bar.txt_label.get_children()[0].set(size="small")
    ax.add_artist(bar)


def _north_arrow(ax: Axes, crs: CRS, aspect: float) -> None:
    """True north, where the arrow stands."""
    corner = np.array([[ax.viewLim.x1, ax.viewLim.y0]])
    here = _degrees(corner, crs)
    pair = crss.convert(here + np.array([[0, 0], [0, 1e-5]]), crss.WGS84, crs)
    if not np.isfinite(pair).all():
        return
    way = (pair[1] - pair[0]) * (1, aspect)
    way /= np.hypot(*way)
    drawing = DrawingArea(34, 22)  # in points
    (x, y), (east, north) = 11 - 10 * way, 20 * way
    arrow = FancyArrow(x, y, east, north, width=1, head_width=6, length_includes_head=True)
    arrow.set(color=_INK, linewidth=0)
    drawing.add_artist(arrow)
    drawing.add_artist(Text(27, 11, "N", color=_INK, ha="center", va="center", size="small"))
    ax.add_artist(
        AnchoredOffsetbox("lower right", pad=0.1, borderpad=0.2, child=drawing, frameon=False)
    )
