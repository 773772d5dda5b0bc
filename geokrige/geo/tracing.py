"""Polygons from arrays: the outline of cells, and the area between two contours."""

import contourpy
import numpy as np
import shapely
from affine import Affine
from rasterio import features

from geokrige.engine.compiler import Array


def of_cells(marked: Array, transform: Affine | None = None) -> shapely.MultiPolygon:
    """The marked cells as one shape; with no transform, in columns and rows."""
    parts = features.shapes(
        marked.astype(np.uint8), marked, transform=transform or Affine.identity()
    )
    return shapely.MultiPolygon([shapely.geometry.shape(part) for part, _ in parts])


class Bands:
    """Values at the nodes of a lattice, joined by straight lines."""

    def __init__(self, x: Array, y: Array, values: Array) -> None:
        self._tracer = contourpy.contour_generator(x, y, values, fill_type="OuterOffset")

    def between(self, lower: float, upper: float) -> shapely.MultiPolygon:
        filled = zip(*self._tracer.filled(lower, upper), strict=True)
        rings = [np.split(xy, offsets[1:-1]) for xy, offsets in filled]
        return areas(shapely.MultiPolygon([(outer, holes) for outer, *holes in rings]))


def areas(shape: shapely.Geometry) -> shapely.MultiPolygon:
    """A valid multi-polygon, without the lines and points that cutting leaves."""
    if not shape.is_valid:
        shape = shapely.make_valid(shape, method="structure", keep_collapsed=False)
    parts = shapely.get_parts(shapely.get_parts(shape))
    return shapely.MultiPolygon([part for part in parts if isinstance(part, shapely.Polygon)])
