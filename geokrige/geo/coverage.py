"""Exactly how much of each cell of a lattice a polygon covers, and where that part is centred.

By Green's theorem, each piece of the outline adds to its own cell what lies to its right, and a
whole strip to every cell further along the row. The cost is that of the outline plus the cells.
"""

import numpy as np
import shapely

from geokrige.engine.compiler import Array
from geokrige.geo.grid import Window


class Coverage:
    """A valid polygon whose coordinates are (column, row)."""

    def __init__(self, shape: shapely.Geometry) -> None:
        rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(shape)))
        xy, ring = shapely.get_coordinates(rings, return_index=True)
        joined = ring[1:] == ring[:-1]
        start, end = _cut(*_cut(xy[:-1][joined], xy[1:][joined], 0), 1)
        cells = np.floor((start + end) / 2)
        (x, y), (dx, dy) = ((start + end) / 2 - cells).T, (end - start).T
        self._columns, self._rows = cells.astype(np.int64).T
        # The area, and its moments in x and y about the cell's corner.
        self._own = -dy * [1 - x, (1 - x**2 - dx**2 / 12) / 2, y * (1 - x) - dx * dy / 12]
        self._onward = -dy * [np.ones_like(y), np.full_like(y, 0.5), y]

    def within(self, window: Window) -> tuple[Array, Array, Array]:
        """The covered cells as (column, row), the share of each, and that part's centroid."""
        rows, columns = window
        height, width = rows.stop - rows.start, columns.stop - columns.start + 2
        kept = (self._rows >= rows.start) & (self._rows < rows.stop)
        kept &= self._columns < columns.stop
        # A spare column on the left takes all the outline that lies before the window.
        at = np.maximum(self._columns[kept] - columns.start + 1, 0)
        at += (self._rows[kept] - rows.start) * width
        own, onward = (
            np.reshape([np.bincount(at + k, a, height * width) for a in parts], (3, height, width))
            for k, parts in enumerate((self._own[:, kept], self._onward[:, kept]))
        )
        sums = (own + onward.cumsum(axis=2))[:, :, 1:-1]
        row, column = np.nonzero(sums[0] > 1e-9)
        cells = np.column_stack([column + columns.start, row + rows.start])
        shares, moments = sums[0, row, column], sums[1:, row, column]
        return cells, shares, cells + np.clip(moments / shares, 0, 1).T


def _cut(start: Array, end: Array, axis: int) -> tuple[Array, Array]:
    """Cut segments wherever one coordinate passes a whole number."""
    first, last = np.floor(start[:, axis]), np.floor(end[:, axis])
    counts = abs(last - first).astype(np.int64) + 1
    segment = np.repeat(np.arange(len(start)), counts)
    piece = np.arange(len(segment)) - (counts.cumsum() - counts)[segment]
    origin, step = start[segment], (end - start)[segment]
    line = first[segment] + np.where(step[:, axis] > 0, piece, 1 - piece)
    along = np.divide(
        line - origin[:, axis], step[:, axis], out=np.zeros(len(piece)), where=piece > 0
    )
    starts = origin + along[:, None] * step
    ends = np.roll(starts, -1, axis=0)
    ends[counts.cumsum() - 1] = end
    return starts, ends
