"""A polygon's area, or the amount of something within it, shared out among nodes.

A polygon's mean is an integral, and `Nodes` are its quadrature points and weights. `area_nodes`
weighs by area. `AmountRaster` weighs by a raster of amounts, such as people. Both lay a lattice
over the polygon, and put a node at the centroid of each cell's covered part (see `coverage`), so
the weights add up to the polygon's exact area or amount. `predict/` uses them for means
over polygons.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import shapely
from affine import Affine
from pyproj import CRS

from geokrige.engine import threads
from geokrige.engine.compiler import Array
from geokrige.errors import InputError, MissingFileError
from geokrige.geo import crs as crss
from geokrige.geo import placement, polygons
from geokrige.geo.coverage import Coverage
from geokrige.geo.grid import Grid
from geokrige.geo.raster.point_sampling import Raster
from geokrige.geo.sources import RasterSource
from geokrige.wording import option, worded

#: The most cells of a raster of amounts that the box around one polygon may hold.
MOST_CELLS = 10**10
# The side, in cells, of the largest lattice that is in memory at once.
_TILE = 512
# As multiples of the nodes that were requested: how many even blocks a raster's cells are first
# merged into, and how many nodes a quadtree then keeps. More of either follows the amounts more
# closely, and takes longer.
_BLOCKS_PER_NODE = 8
_KEPT_PER_NODE = 2
# Priorities that differ only by rounding are equal, so that even amounts give even squares.
_TIE = 1 + 1e-9


class Nodes(NamedTuple):
    """Parts of a polygon. Each lies in a cell of a square lattice, and holds an amount."""

    #: (node, 2): the column and row of its cell.
    cells: Array
    #: (node, 2): its centre of mass, in the working CRS.
    xy: Array
    #: (node,): its area, or its amount in the raster's unit.
    amounts: Array
    #: (node,): the area that its amount would cover if it were spread evenly.
    areas: Array

    def take(self, rows: Array) -> "Nodes":
        return Nodes(*(field[rows] for field in self))

    def merge(self, groups: Array) -> "Nodes":
        """One node for each group, at its centre of mass. `groups` (node,) counts from 0.

        A group's area is 1 / Σ (share² / area): its members' sum if the amount is even, and less
        if it is concentrated.
        """
        amounts = np.bincount(groups, self.amounts)
        shares = self.amounts / amounts[groups]
        cells = np.empty((len(amounts), 2), np.int64)
        cells[groups] = self.cells  # any one member's
        xy = np.column_stack([np.bincount(groups, shares * axis) for axis in self.xy.T])
        areas = 1 / np.bincount(groups, shares**2 / self.areas)
        return Nodes(cells, xy, amounts, areas)

    def groups(self, most: int) -> Array:
        """Group the nodes into about `most` squares of a quadtree. Return each one's (node,).

        A square's priority is its amount times the root of its side, so a parent always outranks
        its quarters. Squares are split in that order, and end up small where the amount is large.
        """
        node_count = len(self.amounts)
        if node_count <= most:
            return np.arange(node_count)
        levels = _quadtree(self.cells - self.cells.min(axis=0), self.amounts)
        priorities = np.concatenate([level.priorities for level in levels])
        gains = np.concatenate([level.gains for level in levels])
        order = np.argsort(-priorities, kind="stable")
        first_unsplit = order[np.searchsorted(gains[order].cumsum(), most)]
        threshold = priorities[first_unsplit] * _TIE

        # Each node ends in its largest unsplit square. Each level has its own range of labels.
        labels = np.arange(node_count)
        for height, level in enumerate(levels, 1):
            is_unsplit = level.priorities[level.squares] <= threshold
            labels = np.where(is_unsplit, height * node_count + level.squares, labels)
        return _renumber(labels)


class _QuadtreeLevel(NamedTuple):
    """The squares of one size that hold some node."""

    #: (node,): the number of each node's square.
    squares: Array
    #: (square,): the higher, the sooner it is split.
    priorities: Array
    #: (square,): the groups that splitting it adds, which is its occupied quarters less one.
    gains: Array


def _quadtree(cells: Array, amounts: Array) -> list[_QuadtreeLevel]:
    """The levels above cells (node, 2) that count from 0: from squares of 2 × 2 up to the root."""
    levels = []
    quarters = np.arange(len(cells))
    for index in range(int(cells.max()).bit_length()):
        squares = _square_numbers(cells, side=2 ** (index + 1))
        priorities = np.bincount(squares, amounts) * 2 ** (index / 2)
        parent_of_quarter = np.empty(quarters.max() + 1, np.int64)
        parent_of_quarter[quarters] = squares
        levels.append(_QuadtreeLevel(squares, priorities, np.bincount(parent_of_quarter) - 1))
        quarters = squares
    return levels


def _square_numbers(cells: Array, side: int) -> Array:
    """Number the squares of `side` cells a side that hold cells (node, 2). Return (node,)."""
    columns, rows = (cells // side).T
    return _renumber(rows * (columns.max() + 1) + columns)


def _renumber(labels: Array) -> Array:
    """Replace labels with 0, 1, 2 and so on, in their order."""
    _distinct, numbers = np.unique(labels, return_inverse=True)
    return numbers


def _merge_by_cell(nodes: Nodes) -> Nodes:
    return nodes.merge(_square_numbers(nodes.cells, side=1))


def _no_nodes() -> Nodes:
    return Nodes(np.empty((0, 2), np.int64), np.empty((0, 2)), np.empty(0), np.empty(0))


def _cell_side(shape: shapely.Geometry, count: int) -> float:
    """The side of cells of which a shape covers about `count`, in the shape's units.

    A long thin shape, or one in distant parts, gets larger cells so that its box fits in one tile.
    """
    west, south, east, north = shape.bounds
    return max(math.sqrt(shape.area / count), max(east - west, north - south) / _TILE)


def _to_map(grid: Grid, positions: Array) -> Array:
    """The x and y (point, 2) of fractional columns and rows (point, 2)."""
    columns, rows = positions.T
    return grid.coordinates(rows, columns)


def _to_positions(grid: Grid, xy: Array) -> Array:
    """The fractional columns and rows (point, 2) of x and y (point, 2)."""
    rows, columns = grid.positions(xy)
    return np.transpose((columns, rows))


def area_nodes(shape: shapely.Geometry, count: int) -> Nodes:
    """About `count` nodes over a polygon in the working CRS, whose amounts are their areas."""
    west, south, east, north = shape.bounds
    side = _cell_side(shape, count)
    height = math.ceil((north - south) / side)
    width = math.ceil((east - west) / side)
    lattice = Grid((height, width), Affine(side, 0, west, 0, side, south), None)
    coverage = Coverage(shapely.transform(shape, lambda xy: (xy - (west, south)) / side))
    covered = coverage.within(lattice.whole)
    areas = covered.shares * side**2
    return Nodes(covered.cells, _to_map(lattice, covered.centroids), areas.copy(), areas)


class _Subgrid(NamedTuple):
    """A raster's cells in the box around a polygon, each divided into equal subcells."""

    raster_grid: Grid
    #: Subcells along a side of one cell.
    divisions: int
    #: (2,): the raster's column and row at which it starts, counted in subcells.
    corner: Array
    #: Its rows and columns of subcells.
    shape: tuple[int, int]

    def to_map(self, positions: Array) -> Array:
        """Its fractional columns and rows (point, 2) as points in the raster's CRS."""
        return _to_map(self.raster_grid, (positions + self.corner) / self.divisions)


def _subgrid_around(shape: shapely.Geometry, grid: Grid, count: int) -> _Subgrid:
    """A subgrid of which a polygon, in the raster's columns and rows, covers `count` or more."""
    divisions = math.ceil(1 / _cell_side(shape, count))
    low, high = np.reshape(shape.bounds, (2, 2)) * divisions
    corner = np.floor(low)
    width, height = (np.ceil(high) - corner).astype(int).tolist()
    if width * height > MOST_CELLS:
        raise InputError(
            f"A polygon spans {width:,} × {height:,} cells of the raster of weights; the limit "
            f"is {MOST_CELLS:.0e}. Sum the raster into larger cells first."
        )
    return _Subgrid(grid, divisions, corner, (height, width))


@contextmanager
def explain_missing_weights(source: object) -> Iterator[None]:
    """Say what weights are, if no file has their name and it could be a column's."""
    try:
        yield
    except MissingFileError:
        if not isinstance(source, str) or any(mark in source for mark in "./\\"):
            raise
        raise MissingFileError(
            f'There is no file "{source}". Weights are not a column of the polygons: give '
            + option("weights")
            + " a raster of the amount in each cell, such as people. If a column's amount is "
            "spread evenly, multiply it by each polygon's share in the table instead."
        ) from None


class AmountRaster:
    """A raster of the amount in each cell, which is taken to be spread evenly over that cell.

    `samples` (sample, 2), in the working CRS `crs`, show which CRS the raster is really in.
    """

    def __init__(self, source: RasterSource, samples: Array, crs: CRS | None) -> None:
        self._working_crs = crs
        with explain_missing_weights(source):
            self._raster = Raster(source)
        self._raster.grid = placement.with_actual_crs(
            "The raster of weights", self._raster.grid, samples, crs
        )
        first_sample = crss.convert(samples[:1], crs, self._raster.crs)
        #: If the raster is in degrees, a longitude at which the survey lies.
        self._survey_longitude = first_sample[0, 0]

    def within(
        self, shape: shapely.Geometry, crs: CRS | None, area: float, count: int
    ) -> tuple[Nodes, float]:
        """Nodes that hold a polygon's whole amount, and the share of the polygon on the raster.

        `shape` is in `crs`, or if that is None in the working CRS. Its `area`, and the nodes, are
        in the working CRS. Cells are divided or merged to give of the order of `count` nodes.
        """
        grid = self._raster.grid
        shape = self._in_raster_crs(shape, crs)
        shape = shapely.transform(shape, lambda xy: _to_positions(grid, xy))
        if not shape.area > 0 or math.isinf(shape.area):
            return _no_nodes(), 0.0
        subgrid = _subgrid_around(shape, grid, count)
        # Blocks merge cells only if they were not divided, so this counts subcells as well.
        block_side = max(int(_cell_side(shape, _BLOCKS_PER_NODE * count)), 1)
        nodes, share_on_raster = self._sum_blocks(shape, area, subgrid, block_side)
        if len(nodes.amounts):
            nodes = _merge_by_cell(nodes)  # a block may lie in several tiles
            nodes = nodes.merge(nodes.groups(_KEPT_PER_NODE * count))
        xy = crss.convert(subgrid.to_map(nodes.xy), grid.crs, self._working_crs)
        return nodes._replace(xy=xy), share_on_raster

    def _in_raster_crs(self, shape: shapely.Geometry, crs: CRS | None) -> shapely.Geometry:
        """Convert a polygon. In degrees, it stays in one piece across the antimeridian."""
        shape = polygons.project(np.array([shape]), crs or self._working_crs, self._raster.crs)[0]
        if not crss.is_in_degrees(self._raster.crs):
            return shape

        def near_survey(degrees: Array) -> Array:
            longitudes, latitudes = degrees.T
            longitudes = crss.longitudes_near(longitudes, self._survey_longitude)
            return np.column_stack([longitudes, latitudes])

        return shapely.transform(shape, near_survey)

    def _sum_blocks(
        self, shape: shapely.Geometry, area: float, subgrid: _Subgrid, block_side: int
    ) -> tuple[Nodes, float]:
        """A node for each block of subcells in each tile, and the polygon's share on the raster.

        `shape` is in the raster's columns and rows, and the nodes' `xy` in the subgrid's.
        """
        grid, divisions, corner, subgrid_shape = subgrid
        coverage = Coverage(shapely.transform(shape, lambda xy: xy * divisions - corner))
        subcell_area = area / shape.area / divisions**2  # in the working CRS
        nodes_by_tile = [_no_nodes()]
        share_on_raster = 0.0
        for window in Grid(subgrid_shape, Affine.identity(), None).tiles(_TILE, _TILE):
            threads.checkpoint()
            cells, shares, centroids = coverage.within(window)
            centres = _to_map(grid, (cells + corner + 0.5) / divisions)
            amounts = self._cell_amounts(centres) * shares / divisions**2
            share_on_raster += shares @ self._is_on_raster(centres) / shape.area / divisions**2
            nodes = Nodes(cells // block_side, centroids, amounts, shares * subcell_area)
            nodes = nodes.take(amounts > 0)  # which also drops no-data
            if len(nodes.amounts):
                nodes_by_tile.append(_merge_by_cell(nodes))
        return Nodes(*map(np.concatenate, zip(*nodes_by_tile, strict=True))), share_on_raster

    def _cell_amounts(self, xy: Array) -> Array:
        """The amount of the whole cell at each point (point, 2) in the raster's CRS."""
        amounts = self._raster.sample(xy, self._raster.crs)
        if (amounts < 0).any():
            raise InputError(
                worded(python="weights", command=option("weights"))
                + " must be amounts, such as people in each cell, but the raster holds "
                f"{np.nanmin(amounts):g}. If that stands for no data, declare it as the raster's "
                "no-data value"
                + worded(python=".", command=".", qgis=", with GDAL's Translate algorithm.")
            )
        return amounts

    def _is_on_raster(self, xy: Array) -> Array:
        """Whether each point (point, 2), in the raster's CRS, is within its extent."""
        grid = self._raster.grid
        height, width = grid.shape
        rows, columns = grid.positions(grid.wrap_longitudes(xy))
        return (rows >= 0) & (rows <= height) & (columns >= 0) & (columns <= width)
