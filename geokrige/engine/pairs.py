"""Sums over pairs of samples, by distance and direction, in constant memory."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from geokrige.engine import threads
from geokrige.engine.compiler import Array, kernel, routine
from geokrige.engine.covariance import further_squares
from geokrige.engine.functions import ROUNDER
from geokrige.engine.simd import (
    LANES,
    absolute,
    aligned,
    fma,
    load,
    maximum,
    minimum,
    padded,
    splat,
    sqrt,
    store,
    where,
)

# What is summed over the pairs (i, j) of two columns a and b:
DIFFERENCES = 0  # (a_i - a_j)(b_i - b_j)
ROOTS = 1  # |a_i - a_j|^½
PRODUCTS = 2  # (a_i b_j + a_j b_i) / 2

_BLOCK = 128
_FEW = 5  # a block's pairs in at most this many bins are summed faster by bin than by pair


class Bins(NamedTuple):
    """Pairs at distances in (near, far], binned by `width`; `near` is negative to include zero."""

    near: float
    far: float
    width: float
    lags: int
    directions: Array  # (direction, east | north | cosine of the tolerance | bandwidth)
    square: bool  # bin by (north, east) lag on a square of `lags` a side, instead of by distance


def totals(xy: Array, a: Array, b: Array, statistic: int, bins: Bins) -> Array:
    """Return (direction, bin, pairs | sum of distances | sum of the statistic).

    Far blocks of samples are skipped, so samples should come in `curve_order`.
    """
    columns = aligned(xy.shape[1] + 2, padded(len(xy)) + LANES)
    columns[:, : len(xy)] = *xy.T, a, b
    places = np.ascontiguousarray(xy) if xy.shape[1] > 2 else None
    starts = np.arange(0, len(xy), _BLOCK)
    boxes = np.hstack([f.reduceat(xy[:, :2], starts) for f in (np.minimum, np.maximum)])
    boxes = np.ascontiguousarray(boxes)
    cells = bins.lags**2 if bins.square else bins.lags
    shape = max(len(bins.directions), 1), cells + 1, 3, LANES

    def add(part: slice) -> Array:
        out, work = aligned(*shape), aligned(6, _BLOCK + LANES)
        _add(columns, places, len(xy), boxes, part.start, part.stop, statistic, bins, work, out)
        return out[:, :-1].sum(axis=3)

    parts = threads.slices(len(boxes), max(4, len(boxes) // 64))
    return reduce(np.add, threads.stream(add, parts))


@kernel
def _add(
    columns: Array,
    places: Array | None,
    count: int,
    boxes: Array,
    start: int,
    stop: int,
    statistic: int,
    bins: Bins,
    work: Array,
    out: Array,
) -> None:
    for one in range(start, stop):
        for two in range(one, len(boxes)):
            dx = max(0.0, max(boxes[one, 0] - boxes[two, 2], boxes[two, 0] - boxes[one, 2]))
            dy = max(0.0, max(boxes[one, 1] - boxes[two, 3], boxes[two, 1] - boxes[one, 3]))
            if np.sqrt(dx * dx + dy * dy) > bins.far:
                continue
            for i in range(one * _BLOCK, min((one + 1) * _BLOCK, count)):
                first = max(two * _BLOCK, i + 1)
                size = min((two + 1) * _BLOCK, count) - first
                _measure(columns, places, i, first, size, statistic, work)
                for direction in range(len(out)):
                    low, high = _classify(size, bins, direction, out.shape[1] - 1, work)
                    if high - low < _FEW:
                        for cell in range(low, high + 1):
                            _sum_bin(size, direction, cell, work, out)
                    else:
                        _sum_pairs(size, direction, work, out)


@routine
def _sum_bin(size: int, direction: int, cell: int, work: Array, out: Array) -> None:
    row, at = work.shape[1], (direction * out.shape[1] + cell) * 3 * LANES
    count, distance, value = load(out, at), load(out, at + LANES), load(out, at + 2 * LANES)
    for j in range(0, size, LANES):
        found = load(work, 4 * row + j)
        inside = (found >= cell) & (found < cell + 1)
        count = where(inside, count + 1.0, count)
        distance = where(inside, distance + load(work, 2 * row + j), distance)
        value = where(inside, value + load(work, 3 * row + j), value)
    store(out, at, count)
    store(out, at + LANES, distance)
    store(out, at + 2 * LANES, value)


@routine
def _sum_pairs(size: int, direction: int, work: Array, out: Array) -> None:
    sums = out[direction]
    for j in range(size):
        cell, lane = np.uint64(np.int64(work[4, j])), j & LANES - 1
        sums[cell, 0, lane] += 1.0
        sums[cell, 1, lane] += work[2, j]
        sums[cell, 2, lane] += work[3, j]


@routine
def _measure(
    columns: Array, places: Array | None, i: int, first: int, size: int, statistic: int, work: Array
) -> None:
    """Put the lags, distances and statistics from sample i in the first rows of `work`.

    `places` are the samples' coordinates, if they have more than two axes.
    """
    width, row, axes = columns.shape[1], work.shape[1], len(columns) - 2
    own_a, own_b = columns[axes, i], columns[axes + 1, i]
    for j in range(0, size, LANES):
        dx = load(columns, first + j) - columns[0, i]
        dy = load(columns, width + first + j) - columns[1, i]
        squared, at = dx * dx + dy * dy, axes * width + first + j
        if places is not None:
            squared = squared + further_squares(columns, first + j, width, places[i])
        a, b = load(columns, at), load(columns, at + width)
        if statistic == DIFFERENCES:
            value = (a - own_a) * (b - own_b)
        elif statistic == ROOTS:
            value = sqrt(absolute(a - own_a))
        else:
            value = fma(a, own_b, b * own_a) * 0.5
        store(work, j, dx)
        store(work, row + j, dy)
        store(work, 2 * row + j, sqrt(squared))
        store(work, 3 * row + j, value)


#: Scaling distances by this closes the bins on the right, whatever the rounding of gridded lags.
CLOSED = 1 - 1e-12


@routine
def _classify(size: int, bins: Bins, direction: int, outside: int, work: Array) -> tuple[int, int]:
    """Put each pair's bin in row 4 of `work`, to be rounded down. Return bounds on the bins."""
    row, half = work.shape[1], bins.lags // 2
    lows, highs = splat(outside), splat(-1.0)
    for j in range(0, size, LANES):
        dx, dy, distance = load(work, j), load(work, row + j), load(work, 2 * row + j)
        shrunk = distance * CLOSED
        inside = (shrunk > bins.near) & (shrunk <= bins.far)
        if bins.square:
            east = fma(dx, 1 / bins.width, ROUNDER) - ROUNDER
            north = fma(dy, 1 / bins.width, ROUNDER) - ROUNDER
            inside = inside & (absolute(east) <= half) & (absolute(north) <= half)
            cell = fma(north + half, bins.lags, east + half)
        else:
            cell = shrunk * (1 / bins.width)
        if len(bins.directions):
            axis = bins.directions[direction]
            along, across = fma(dx, axis[0], dy * axis[1]), dx * axis[1] - dy * axis[0]
            inside = inside & (absolute(along) >= shrunk * axis[2])
            inside = inside & (absolute(across) * CLOSED <= axis[3])
        found = where(inside, cell, outside)
        store(work, 4 * row + j, found)
        lows, highs = minimum(lows, found), maximum(highs, where(inside, cell, -1.0))
    store(work, 4 * row + size, splat(outside))  # the last vector's spare lanes
    store(work, 5 * row, lows)
    store(work, 5 * row + LANES, highs)
    low, high = work[5, 0], work[5, LANES]
    for lane in range(1, LANES):
        low, high = min(low, work[5, lane]), max(high, work[5, LANES + lane])
    return int(low), int(high)
