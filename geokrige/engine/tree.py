"""A search tree: points in the order of a Hilbert curve, boxed eight at a time."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from geokrige.engine.compiler import Array, kernel
from geokrige.engine.simd import LANES, padded

_DEPTH = 30


class Forest(NamedTuple):
    """One tree for each variable, in shared arrays.

    A node holds the boxes of eight children. In a leaf they are points; spare ones are NaN.
    """

    boxes: Array  # (node, west | south | east | north, child)
    children: Array  # (node, child): a node's number, or -1 - a sample's number
    roots: Array


def curve_order(xy: Array) -> Array:
    """Sort points along a Hilbert curve. The order depends on neither units nor row order."""
    if not len(xy):
        return np.zeros(0, np.int64)
    low = np.array([axis.min() for axis in xy.T])  # many times faster than xy.min(axis=0)
    side = max(float(np.ptp(axis)) for axis in xy.T) or 1.0
    # The odd margins keep gridded points off the curve's cell edges, where rounding would decide.
    cells = (((xy - low) / side * 0.99731 + 0.00113) * 2**_DEPTH).astype(np.int64, order="C")
    keys = np.empty(len(xy), np.int64)
    _hilbert(cells, keys)
    order = np.argsort(keys, kind="stable")
    if (np.diff(keys[order]) == 0).any():
        order = np.lexsort((xy[:, 1], xy[:, 0], keys))
    return order


def spread_order(xy: Array) -> Array:
    """Sort points so that any first few are spread evenly among them all."""
    position = np.arange(len(xy))
    reversed_bits = np.zeros_like(position)
    for bit in range(len(xy).bit_length()):
        reversed_bits = reversed_bits << 1 | position >> bit & 1
    return curve_order(xy)[np.argsort(reversed_bits)]


def location_numbers(coords: Array) -> Array:
    """Number the locations in sorted order, so that points at the same place share a number."""
    order = np.lexsort(coords.T[::-1])
    numbers = np.zeros(len(coords), np.int64)
    numbers[order[1:]] = np.cumsum((coords[order[1:]] != coords[order[:-1]]).any(axis=1))
    return numbers


@kernel
def _hilbert(cells: Array, keys: Array) -> None:
    for i in range(len(keys)):
        x, y, key = cells[i, 0], cells[i, 1], 0
        for level in range(_DEPTH - 1, -1, -1):
            right, up = x >> level & 1, y >> level & 1
            key = key << 2 | (3 * right ^ up)
            mirror = -(right & (up ^ 1))
            swap = (x ^ y) & (up - 1)
            x, y = x ^ mirror ^ swap, y ^ mirror ^ swap
        keys[i] = key


def plant(xy: Array, groups: list[Array]) -> Forest:
    """Build a tree for each group of sample numbers, each given in `curve_order`."""
    boxes, children, roots = [], [], []
    nodes = 0
    for members in groups:
        level, numbers = np.hstack([xy[members], xy[members]]), -1 - members
        while True:
            spare = padded(len(level)) - len(level)
            level = np.vstack([level, np.full((spare, 4), np.nan)]).reshape(-1, LANES, 4)
            boxes.append(level.transpose(0, 2, 1))
            children.append(np.pad(numbers, (0, spare)).reshape(-1, LANES))
            numbers = nodes + np.arange(len(level))
            nodes += len(level)
            if len(level) == 1:
                break
            sides = level.T  # a reduction along so short an axis would be several times slower
            lows = [reduce(np.fmin, side) for side in sides[:2]]
            level = np.column_stack([*lows, *(reduce(np.fmax, side) for side in sides[2:])])
        roots.append(nodes - 1)
    joined = np.ascontiguousarray(np.concatenate(boxes))
    return Forest(joined, np.concatenate(children), np.array(roots))
