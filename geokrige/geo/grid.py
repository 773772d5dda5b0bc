"""A raster's shape, transform and CRS as one value, and the boxes that grids are made from."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import shapely
from affine import Affine
from pyproj import CRS

from geokrige import arguments
from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.geo import crs as crss
from geokrige.wording import Message, option, worded

#: (west, south, east, north)
Bounds = tuple[float, float, float, float]
#: Some rows and some columns of a grid. Each slice has a start and a stop.
Window = tuple[slice, slice]

#: Grids with more cells are refused, even lazy ones.
MOST_CELLS = 10**10
#: In cells: a position this near a cell's edge is on it, but for rounding.
EDGE_TOLERANCE = 1e-7

# GDAL counts rows and columns in 32-bit integers.
_SIDE_LIMIT = 2**31
# Cells along the longer side of a default map: enough for a page, and quick to predict.
_DEFAULT_CELLS = 500
_ROUND_NUMBERS = (1, 2, 2.5, 4, 5, 8, 10)
# Points along a side of a box that is to be converted. An odd number includes the middle, where a
# projected side usually bulges most.
_LATTICE_SIDE = 21
# In columns: how far from a whole number 360° may be, as files round their cell sizes.
_TURN_TOLERANCE = 0.01


def check_bounds(bounds: object) -> Bounds:
    """Return (west, south, east, north) as floats."""
    rule = worded(python="bounds", command=option("bounds")) + " must be (west, south, east, north)"
    if isinstance(bounds, str) or not isinstance(bounds, Sequence | np.ndarray) or len(bounds) != 4:
        raise InputError(rule + f", not {bounds!r}.")
    west, south, east, north = (arguments.number("bounds", edge) for edge in bounds)
    if west >= east or south >= north:
        raise InputError(rule + f", but {bounds!r} is empty.")
    return west, south, east, north


def bounds_of(xy: Array) -> Bounds:
    """The box around points (point, 2)."""
    return xy[:, 0].min(), xy[:, 1].min(), xy[:, 0].max(), xy[:, 1].max()


def lattice_over(bounds: Bounds) -> Array:
    """Points (point, 2) all over a box, for finding its extent in another CRS.

    Its edges alone would miss an extreme that lies inside, such as a pole.
    """
    west, south, east, north = bounds
    x = np.linspace(west, east, _LATTICE_SIDE)
    y = np.linspace(south, north, _LATTICE_SIDE)
    return np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)


def bounds_of_shapes(shapes: Array) -> Bounds:
    """The box around Shapely geometries (shape,); NaN if there are none."""
    boxes = shapely.bounds(shapes)
    west, south = np.fmin.reduce(boxes[:, :2], initial=np.nan)
    east, north = np.fmax.reduce(boxes[:, 2:], initial=np.nan)
    return west, south, east, north


def distance_between(bounds: Bounds, other: Bounds) -> float:
    """The distance between two boxes; 0 if they meet."""
    west, south, east, north = bounds
    other_west, other_south, other_east, other_north = other
    x_gap = max(west - other_east, other_west - east, 0)
    y_gap = max(south - other_north, other_south - north, 0)
    return math.hypot(x_gap, y_gap)


def round_resolution(bounds: Bounds) -> float:
    """A round cell size that gives about 500 cells along the longer side."""
    west, south, east, north = bounds
    ideal = max(east - west, north - south) / _DEFAULT_CELLS or 1.0
    power = math.floor(math.log10(ideal))
    # Parsing gives the float nearest to a decimal, which multiplying may not.
    sizes = (float(f"{digits}e{power}") for digits in _ROUND_NUMBERS)
    return min(sizes, key=lambda size: abs(math.log(size / ideal)))


def units_advice(bounds: Bounds, crs: CRS | None) -> Message:
    """A sentence for someone who may have given a resolution in the wrong units."""
    if crss.is_in_degrees(crs):
        units = "degrees"
    else:
        units = f"{crss.units(crs)}, not degrees (the working CRS is {crss.name(crs)})"
    return (
        f"The resolution is in {units}; try " + option("resolution", round_resolution(bounds)) + "."
    )


@dataclass(frozen=True)
class Grid:
    """Cells in rows and columns.

    `shape` is (rows, columns). `transform` maps a fractional column and row to the CRS, by
    x = a column + b row + c and y = d column + e row + f. Whole numbers are the cells' corners, so
    the first cell's centre is at (0.5, 0.5).
    """

    shape: tuple[int, int]
    transform: Affine
    crs: CRS | None

    @classmethod
    def covering(cls, bounds: Bounds, resolution: float, crs: CRS | None) -> Self:
        """The north-up grid over the bounds whose edges are multiples of the resolution."""
        west, south, east, north = bounds
        cells = (east - west) / resolution * (north - south) / resolution
        longest_side = max(east - west, north - south) / resolution
        if cells > MOST_CELLS or longest_side >= _SIDE_LIMIT:
            raise InputError(
                option("resolution", resolution)
                + f" makes a grid of {cells:.2g} cells; the limit is {MOST_CELLS:.0e}. "
                + units_advice(bounds, crs)
            )
        # The edges are counted in cells from the CRS's origin.
        left = math.floor(west / resolution + EDGE_TOLERANCE)
        bottom = math.floor(south / resolution + EDGE_TOLERANCE)
        right = math.ceil(east / resolution - EDGE_TOLERANCE)
        top = math.ceil(north / resolution - EDGE_TOLERANCE)
        transform = Affine(resolution, 0, left * resolution, 0, -resolution, top * resolution)
        return cls((max(top - bottom, 1), max(right - left, 1)), transform, crs)

    @property
    def is_rotated(self) -> bool:
        return bool(self.transform.b or self.transform.d)

    @property
    def bounds(self) -> Bounds:
        """The box around the cells' outer edges."""
        height, width = self.shape
        corner_rows = np.array([0, 0, height, height])
        corner_columns = np.array([0, width, 0, width])
        return bounds_of(self.coordinates(corner_rows, corner_columns))

    @property
    def whole(self) -> Window:
        """The window of all the cells."""
        height, width = self.shape
        return slice(0, height), slice(0, width)

    @property
    def columns_around_globe(self) -> int | None:
        """For a grid in degrees, how many columns make 360°, if that is a whole number."""
        if not crss.is_in_degrees(self.crs) or self.is_rotated:
            return None
        columns = 360 / abs(self.transform.a)
        return round(columns) if abs(columns - round(columns)) < _TURN_TOLERANCE else None

    def shift_towards(self, west: float, east: float) -> "Grid":
        """The same cells of the globe, with longitudes that run from west to east if they can.

        A grid that circles the globe may start at any column. Others move by whole turns.
        """
        left, _bottom, right, _top = self.bounds
        if not crss.is_in_degrees(self.crs) or left <= west <= east <= right:
            return self
        _height, width = self.shape
        circles_globe = (self.columns_around_globe or math.inf) <= width
        step = abs(self.transform.a) if circles_globe else 360
        shift = step * round((west + east - left - right) / 2 / step)
        return self.moved(shift, 0)

    def moved(self, dx: float, dy: float) -> "Grid":
        """The same cells elsewhere. No operator joins two transforms in all versions of affine."""
        a, b, x, d, e, y = self.transform[:6]
        return Grid(self.shape, Affine(a, b, x + dx, d, e, y + dy), self.crs)

    def resampled(self, height: int, width: int) -> "Grid":
        """The same extent, cut into so many rows and columns."""
        old_height, old_width = self.shape
        # A transform's six terms are those of the column, the row and the origin, for x and then y.
        factors = np.tile([old_width / width, old_height / height, 1], 2)
        return Grid((height, width), Affine(*factors * self.transform[:6]), self.crs)

    def coordinates(self, rows: Array, columns: Array) -> Array:
        """The points (..., 2) at fractional rows and columns, which broadcast together."""
        transform = self.transform
        xy = np.empty((*np.broadcast_shapes(rows.shape, columns.shape), 2))
        xy[..., 0] = transform.a * columns + (transform.b * rows + transform.c)
        xy[..., 1] = transform.d * columns + (transform.e * rows + transform.f)
        return xy

    def centres(self, window: Window) -> Array:
        """A window's cell centres (row, column, 2). A cell's are exactly the same in any window."""
        rows, columns = (np.arange(span.start, span.stop) + 0.5 for span in window)
        return self.coordinates(rows[:, None], columns)

    def positions(self, xy: Array) -> tuple[Array, Array]:
        """The fractional rows (point,) and columns (point,) of points (point, 2) in its CRS."""
        transform = self.transform
        x = xy[:, 0] - transform.c
        y = xy[:, 1] - transform.f
        with np.errstate(invalid="ignore"):  # points that could not be converted are infinite
            rows = (transform.a * y - transform.d * x) / transform.determinant
            columns = (transform.e * x - transform.b * y) / transform.determinant
        return rows, columns

    def wrap_longitudes(self, xy: Array) -> Array:
        """Points (point, 2) in its CRS, with any longitudes written as the grid writes them."""
        return crss.wrap_into(xy, self.crs, self.bounds)

    def tiles(self, height: int, width: int) -> Iterator[Window]:
        """Windows of at most this size that cover the grid, row by row."""
        row_count, column_count = self.shape
        for top in range(0, row_count, height):
            rows = slice(top, min(top + height, row_count))
            for left in range(0, column_count, width):
                yield rows, slice(left, min(left + width, column_count))

    def crop(self, bounds: Bounds) -> "Grid | None":
        """The cells that overlap the bounds, as a north-up grid; None if there are none.

        The grid must not be rotated.
        """
        height, width = self.shape
        rows, columns = self.positions(lattice_over(bounds))
        top = max(math.floor(rows.min() + EDGE_TOLERANCE), 0)
        left = max(math.floor(columns.min() + EDGE_TOLERANCE), 0)
        bottom = min(math.ceil(rows.max() - EDGE_TOLERANCE), height)
        right = min(math.ceil(columns.max() - EDGE_TOLERANCE), width)
        if bottom <= top or right <= left:
            return None
        corners = self.coordinates(np.array([top, bottom]), np.array([left, right]))
        west, _south, _east, north = bounds_of(corners)
        transform = Affine(abs(self.transform.a), 0, west, 0, -abs(self.transform.e), north)
        return Grid((bottom - top, right - left), transform, self.crs)
