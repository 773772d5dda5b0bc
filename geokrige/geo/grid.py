"""A raster's shape, transform and CRS, as one value."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from affine import Affine
from pyproj import CRS

from geokrige import arguments
from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.geo import crs as crss

Bounds = tuple[float, float, float, float]
Window = tuple[slice, slice]

#: Grids with more cells are refused, even lazy ones.
MOST_CELLS = 10**10


def check_bounds(bounds: object) -> Bounds:
    """Return (west, south, east, north) as floats."""
    if isinstance(bounds, str) or not isinstance(bounds, Sequence | np.ndarray) or len(bounds) != 4:
        raise InputError(f"bounds must be (west, south, east, north), not {bounds!r}.")
    west, south, east, north = (arguments.number("bounds", edge) for edge in bounds)
    if west >= east or south >= north:
        raise InputError(f"bounds must be (west, south, east, north), but {bounds!r} is empty.")
    return west, south, east, north


def bounds_of(xy: Array) -> Bounds:
    """The box around some points."""
    return xy[:, 0].min(), xy[:, 1].min(), xy[:, 0].max(), xy[:, 1].max()


def outline(bounds: Bounds) -> Array:
    """Points all over a box, for finding its extent in another CRS."""
    x, y = np.linspace(bounds[0], bounds[2], 21), np.linspace(bounds[1], bounds[3], 21)
    return np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)


def gap(one: Bounds, other: Bounds) -> float:
    """The distance between two boxes."""
    return math.hypot(
        max(one[0] - other[2], other[0] - one[2], 0), max(one[1] - other[3], other[1] - one[3], 0)
    )


def round_resolution(bounds: Bounds) -> float:
    """A round cell size that gives about 500 cells along the longer side."""
    ideal = max(bounds[2] - bounds[0], bounds[3] - bounds[1]) / 500 or 1.0
    power = math.floor(math.log10(ideal))
    sizes = (float(f"{digits}e{power}") for digits in (1, 2, 2.5, 4, 5, 8, 10))
    return min(sizes, key=lambda size: abs(math.log(size / ideal)))


@dataclass(frozen=True)
class Grid:
    """Cells in rows and columns. `transform` maps (column, row) to a cell's first corner."""

    shape: tuple[int, int]
    transform: Affine
    crs: CRS | None

    @classmethod
    def covering(cls, bounds: Bounds, resolution: float, crs: CRS | None) -> Self:
        """The north-up grid over the bounds whose edges are multiples of the resolution."""
        cells = (bounds[2] - bounds[0]) / resolution * (bounds[3] - bounds[1]) / resolution
        longest = max(bounds[2] - bounds[0], bounds[3] - bounds[1]) / resolution
        if cells > MOST_CELLS or longest >= 2**31:
            raise InputError(
                f"resolution={resolution:g} makes a grid of {cells:.2g} cells; the limit is "
                f"{MOST_CELLS:.0e}. {units_advice(bounds, crs)}"
            )
        # The allowance keeps an edge that is a multiple but for rounding from gaining a cell.
        west, south = (math.floor(edge / resolution + 1e-7) for edge in bounds[:2])
        east, north = (math.ceil(edge / resolution - 1e-7) for edge in bounds[2:])
        transform = Affine(resolution, 0, west * resolution, 0, -resolution, north * resolution)
        return cls((max(north - south, 1), max(east - west, 1)), transform, crs)

    @property
    def is_rotated(self) -> bool:
        return bool(self.transform.b or self.transform.d)

    @property
    def bounds(self) -> Bounds:
        rows, columns = self.shape
        return bounds_of(self.coordinates(np.array([0, 0, rows, rows]), np.array([0, columns] * 2)))

    @property
    def whole(self) -> Window:
        return slice(0, self.shape[0]), slice(0, self.shape[1])

    @property
    def columns_a_turn(self) -> int | None:
        """For a grid in degrees, how many columns circle the globe, if that is a whole number."""
        if self.crs is None or not self.crs.is_geographic or self.is_rotated:
            return None
        columns = 360 / abs(self.transform.a)
        return round(columns) if abs(columns - round(columns)) < 0.01 else None

    def facing(self, west: float, east: float) -> "Grid":
        """The same cells of the globe, with longitudes that run through these if they can."""
        first, _, last, _ = self.bounds
        if self.crs is None or not self.crs.is_geographic or first <= west <= east <= last:
            return self
        circles = (self.columns_a_turn or math.inf) <= self.shape[1]
        step = abs(self.transform.a) if circles else 360
        shift = step * round((west + east - first - last) / 2 / step)
        return Grid(self.shape, Affine.translation(shift, 0) * self.transform, self.crs)

    def coordinates(self, rows: Array, columns: Array) -> Array:
        """The points at fractional rows and columns, which broadcast against each other."""
        t = self.transform
        out = np.empty((*np.broadcast_shapes(rows.shape, columns.shape), 2))
        out[..., 0] = t.a * columns + (t.b * rows + t.c)
        out[..., 1] = t.d * columns + (t.e * rows + t.f)
        return out

    def centres(self, window: Window) -> Array:
        """A window's cell centres as (row, column, x | y); the same in any window."""
        rows, columns = (np.arange(part.start, part.stop) + 0.5 for part in window)
        return self.coordinates(rows[:, None], columns)

    def positions(self, xy: Array) -> tuple[Array, Array]:
        """The fractional rows and columns of points."""
        t, x, y = self.transform, xy[:, 0] - self.transform.c, xy[:, 1] - self.transform.f
        with np.errstate(invalid="ignore"):
            return (t.a * y - t.d * x) / t.determinant, (t.e * x - t.b * y) / t.determinant

    def turned(self, xy: Array) -> Array:
        """Points in the grid's CRS, with any longitudes written as the grid writes them."""
        return crss.turned_into(xy, self.crs, self.bounds)

    def tiles(self, height: int, width: int) -> Iterator[Window]:
        """Windows that cover the grid, row by row."""
        for row in range(0, self.shape[0], height):
            for column in range(0, self.shape[1], width):
                bottom, right = min(row + height, self.shape[0]), min(column + width, self.shape[1])
                yield slice(row, bottom), slice(column, right)

    def cropped(self, bounds: Bounds) -> "Grid | None":
        """The cells that touch the bounds, turned north-up; None if there are none."""
        rows, columns = self.positions(outline(bounds))
        top, left = (max(math.floor(part.min() + 1e-7), 0) for part in (rows, columns))
        bottom = min(math.ceil(rows.max() - 1e-7), self.shape[0])
        right = min(math.ceil(columns.max() - 1e-7), self.shape[1])
        if bottom <= top or right <= left:
            return None
        west, _, _, north = bounds_of(
            self.coordinates(np.array([top, bottom]), np.array([left, right]))
        )
        transform = Affine(abs(self.transform.a), 0, west, 0, -abs(self.transform.e), north)
        return Grid((bottom - top, right - left), transform, self.crs)


def units_advice(bounds: Bounds, crs: CRS | None) -> str:
    """A sentence for someone who may have given a resolution in the wrong units."""
    if crs is not None and crs.is_geographic:
        return f"The resolution is in degrees; try resolution={round_resolution(bounds):g}."
    return (
        f"The resolution is in {crss.units(crs)}, not degrees (the working CRS is "
        f"{crss.name(crs)}); try resolution={round_resolution(bounds):g}."
    )
