"""Polygons from arrays: the outline of cells, and the area between two contours."""

import threading

import contourpy
import numpy as np
import shapely
from affine import Affine
from rasterio import features

from geokrige.engine.compiler import Array

# rasterio hides a warning of its own as it starts to trace, which fails if two threads do at once.
_tracing_lock = threading.Lock()


def patches(
    codes: Array, is_traced: Array, transform: Affine | None = None
) -> list[tuple[shapely.Polygon, float]]:
    """Each patch of cells (row, column) with one code; with no transform, in columns and rows."""
    with _tracing_lock:
        traced = list(features.shapes(codes, is_traced, transform=transform or Affine.identity()))
    return [(shapely.geometry.shape(patch), code) for patch, code in traced]


def outline_of_cells(is_marked: Array, transform: Affine | None = None) -> shapely.MultiPolygon:
    """The marked cells (row, column) as one shape; with no transform, in columns and rows."""
    traced = patches(is_marked.astype(np.uint8), is_marked, transform)
    return shapely.MultiPolygon([patch for patch, _code in traced])


class FilledContours:
    """Filled contours of values (row, column), which vary linearly between a lattice's nodes.

    The nodes' `x` and `y` are (column,) and (row,), or else both (row, column).
    """

    def __init__(self, x: Array, y: Array, values: Array) -> None:
        self._generator = contourpy.contour_generator(x, y, values, fill_type="OuterOffset")

    def between(self, lower: float, upper: float) -> shapely.MultiPolygon:
        """The area whose values are between two levels."""
        polygons = []
        # Each polygon comes as the vertices of all its rings, and the offsets that divide them.
        for vertices, ring_offsets in zip(*self._generator.filled(lower, upper), strict=True):
            rings = np.split(vertices, ring_offsets[1:-1])
            shell = rings[0]
            holes = rings[1:]
            polygons.append((shell, holes))
        return as_multipolygon(shapely.MultiPolygon(polygons))


def as_multipolygon(shape: shapely.Geometry) -> shapely.MultiPolygon:
    """A valid multi-polygon, without the lines and points that cutting leaves."""
    if not shape.is_valid:
        shape = shapely.make_valid(shape, method="structure", keep_collapsed=False)
    parts = shapely.get_parts(shapely.get_parts(shape))  # a collection may hold multi-polygons
    return shapely.MultiPolygon([part for part in parts if isinstance(part, shapely.Polygon)])
