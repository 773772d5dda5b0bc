"""Geodesic distances between landmarks that are spread over a basin.

Square blocks of cells are split into connected regions, and each region's middle is a landmark.
Landmarks that are close and in sight of one another are joined in a visibility graph. Dijkstra's
algorithm then gives the shortest paths through it.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist

from geokrige.engine.compiler import Array
from geokrige.geo.barriers.cut_cells import CutCells, label_components

# The sides of a landmark's block in cells, beside walls and elsewhere, in order of preference. If
# all give too many landmarks, ever larger blocks of one size follow.
_BLOCK_SIDES = ((2, 6), (2, 8), (3, 6), (5, 5), (4, 8))
_FIRST_UNIFORM_SIDE = 6
_ROW_FACTOR = 2**20  # more than any lattice's columns, so that a column and a row make one number
_WHOLE_SHARE = 0.999  # a cut cell with less of its cell's area has a wall in it
_HULL_DISTANCE = 2  # in cells: a wall this near to the convex hull is in no path's way
_WALL_TOLERANCE = 1 / 8  # in cells: walls are simplified by this much, which speeds up sight lines
_MOST_HOPS = 4  # landmarks so many regions apart are joined if they see each other
_ZIGZAG = 1.02  # about the most that such legs add to a straight line, among square cells
_OBLONG_ZIGZAG = math.sqrt(2)  # the most that they add among oblong cells, by following the axes
_OBLONG_RATIO = 1.01  # a cell with a side so much longer than the shortest is not a square one


class Landmarks(NamedTuple):
    """Places in a basin, and the distances between them."""

    cut_cells: Array  # (landmark,): the number of the cut cell that it is the centre of
    region_sizes: Array  # (landmark,): the number of cells that it stands for
    euclidean: Array  # (landmark, landmark)
    geodesic: Array  # (landmark, landmark)


def measure_landmarks(mesh: CutCells, walls: shapely.Geometry, most_landmarks: float) -> Landmarks:
    """Choose landmarks, and find the shortest paths whose legs run from one to another."""
    regions = _regions(mesh, walls, most_landmarks)
    landmark_cells = _middle_cells(mesh, regions)
    xy = mesh.centres[landmark_cells]
    euclidean = cdist(xy, xy)
    hops = _hops(mesh, regions, len(xy))
    cell_side = mesh.sides.min()
    walls = shapely.simplify(walls, cell_side * _WALL_TOLERANCE, preserve_topology=False)
    shapely.prepare(walls)

    # Adjacent regions are joined even if a corner is in the way, as it is in a winding channel.
    is_joined = (hops == 1) | _in_sight(xy, walls, (hops > 1) & (hops <= _MOST_HOPS))
    path_lengths = dijkstra(sparse.csr_array(euclidean * is_joined))

    # A path that is longer only because its legs zigzag is taken to be straight. So is the way
    # between landmarks that the graph does not connect.
    is_detour = np.isfinite(path_lengths) & (path_lengths > _ZIGZAG * euclidean)
    is_oblong = mesh.sides[landmark_cells].max(axis=1) > _OBLONG_RATIO * cell_side
    may_be_zigzag = (is_oblong | is_oblong[:, None]) & (path_lengths < _OBLONG_ZIGZAG * euclidean)
    is_detour &= ~_in_sight(xy, walls, is_detour & may_be_zigzag)

    has_region = regions >= 0
    region_sizes = np.bincount(regions[has_region], mesh.shares[has_region])
    geodesic = np.where(is_detour, path_lengths, euclidean)
    return Landmarks(landmark_cells, region_sizes, euclidean, geodesic)


def _hops(mesh: CutCells, regions: Array, region_count: int) -> Array:
    """The (region, region) steps through adjacent regions. Past `_MOST_HOPS` they are infinite."""
    pairs = regions[mesh.links]
    pairs = pairs[(pairs >= 0).all(axis=1)].astype(np.int32)  # as older SciPy needs them
    shape = (region_count, region_count)
    adjacency = sparse.csr_array((np.ones(len(pairs), bool), tuple(pairs.T)), shape)
    return dijkstra(adjacency, directed=False, unweighted=True, limit=_MOST_HOPS)


def _in_sight(xy: Array, walls: shapely.Geometry, is_tested: Array) -> Array:
    """Which of the tested (landmark, landmark) pairs have no wall on the line between them."""
    first, second = np.nonzero(np.triu(is_tested))
    sight_lines = shapely.linestrings(np.stack([xy[first], xy[second]], axis=1))
    is_clear = np.zeros_like(is_tested)
    is_clear[first, second] = ~shapely.intersects(walls, sight_lines)
    is_clear[second, first] = is_clear[first, second]
    return is_clear


def _regions(mesh: CutCells, walls: shapely.Geometry, most_regions: float) -> Array:
    """Each cut cell's region. Those of a region that is linked to no other get -1."""
    at_walls = np.flatnonzero(mesh.shares < _WHOLE_SHARE)
    hull = walls.convex_hull.boundary
    shapely.prepare(hull)
    centres = shapely.points(mesh.centres[at_walls])
    # An obstacle is a wall that paths must go round. Blocks are small beside it.
    at_obstacles = at_walls[~shapely.dwithin(hull, centres, _HULL_DISTANCE * mesh.sides.min())]

    uniform_sides = ((side, side) for side in itertools.count(_FIRST_UNIFORM_SIDE))
    candidate_sides = itertools.chain(_BLOCK_SIDES, uniform_sides)
    while True:
        small_side, large_side = next(candidate_sides)
        large_blocks = (mesh.cells // large_side) @ (1, _ROW_FACTOR)
        is_by_obstacle = np.isin(large_blocks, large_blocks[at_obstacles])
        sides = np.where(is_by_obstacle, small_side, large_side)[:, None]
        block_corners = mesh.cells // sides * sides
        first, second = mesh.links.T
        is_within_block = (block_corners[first] == block_corners[second]).all(axis=1)
        regions = label_components(len(mesh.cells), mesh.links[is_within_block])
        linked = np.unique(regions[mesh.links[~is_within_block]])
        if len(linked) <= most_regions:
            return np.where(np.isin(regions, linked), np.searchsorted(linked, regions), -1)


def _middle_cells(mesh: CutCells, regions: Array) -> Array:
    """For each region, the cut cell nearest to its centroid, with a preference for whole ones."""
    members = np.flatnonzero(regions >= 0)
    regions = regions[members]
    cells = mesh.cells[members]
    shares = mesh.shares[members]
    moments = np.column_stack([np.bincount(regions, shares * indices) for indices in cells.T])
    centroids = moments / np.bincount(regions, shares)[:, None]
    distances = np.hypot(*(cells - centroids[regions]).T)  # in cells
    order = np.lexsort([distances - shares, regions])  # being whole is worth one cell of distance
    _, best_of_region = np.unique(regions[order], return_index=True)
    return members[order[best_of_region]]
