"""All-points kriging within one box, from its near samples and polynomials for all the others.

A target's features are the monomials of its place in the box, then its covariances with the near
samples. Predictions are linear in the features, and the variance explained is quadratic.
"""

from typing import NamedTuple

import numpy as np

from geokrige.engine.compiler import Array, kernel
from geokrige.engine.covariance import Covariance, evaluate, further_squares, room_for_dz2
from geokrige.engine.simd import LANES, aligned, fma, item, load, splat, store

#: The polynomials' total degree, and each monomial's two exponents.
DEGREE = 9
EXPONENTS = np.array([(d - j, j) for d in range(DEGREE + 1) for j in range(d + 1)])
_TERMS, _SQUARED = len(EXPONENTS), 2 * DEGREE + 1
_PRODUCTS = ((EXPONENTS[:, None] + EXPONENTS) @ (_SQUARED, 1)).ravel()
_ROWS = 4  # multiplied at a time, so that they share loads


class Expansion(NamedTuple):
    """What `apply` needs to know of a box. Build one with `expansion`."""

    frame: Array  # the centre, then the two rows of the matrix that maps the box to [-1, 1]²
    near: Array  # (sample, axes | variable)
    rows: Array  # (row, feature): one for each near sample, then one for each column of values
    square: Array  # the polynomial that the far samples explain among themselves


def expansion(frame: Array, near: Array, quadratic: Array, far: Array, linear: Array) -> Expansion:
    """Pack a box. `quadratic` and `far` are the near samples' rows and the monomials' block of the
    symmetric form in the features; `linear` is (column, feature)."""
    count, used = len(near), len(near) + len(linear)
    rows = np.zeros((-(-used // _ROWS) * _ROWS, _TERMS + count))
    rows[:count], rows[count:used] = 2 * np.tril(quadratic, _TERMS), linear
    np.einsum("ii->i", rows[:count, _TERMS:])[:] /= 2
    return Expansion(frame, near, rows, np.bincount(_PRODUCTS, far.ravel()))


def apply(
    covariance: Covariance, box: Expansion, xy: Array, coords: Array, runs: Array, out: Array
) -> None:
    """Write the weighted columns, then the variance explained, to the rows of `out`.

    `xy` are the targets' places on the map and `coords` their coordinates, both as (axis, target).
    Each row of `runs` starts and stops some targets in the box.
    """
    work = aligned(5, (max(box.rows.shape) + len(coords)) * LANES)
    dz2 = room_for_dz2(len(coords), work.shape[1])
    _apply(covariance, *box, xy, coords, runs, np.empty(LANES, np.int64), work, dz2, out)


def block(matrix: Array, rows: Array, columns: Array) -> Array:
    """Some rows and columns of a matrix, several times as fast as NumPy picks them."""
    out = np.empty((len(rows), len(columns)))
    _pick(matrix, rows, columns, out)
    return out


@kernel
def _pick(matrix: Array, rows: Array, columns: Array, out: Array) -> None:
    for i in range(len(rows)):
        for j in range(len(columns)):
            out[i, j] = item(matrix, rows[i] * matrix.shape[1] + columns[j])


@kernel
def _apply(
    covariance: Covariance,
    frame: Array,
    near: Array,
    rows: Array,
    square: Array,
    xy: Array,
    coords: Array,
    runs: Array,
    targets: Array,
    work: Array,
    dz2: Array | None,
    out: Array,
) -> None:
    dx, dy, pair, features, sums = work[0], work[1], work[2], work[3], work[4]
    covariances, count, width = features[_TERMS * LANES :], len(near), rows.shape[1]
    for i in range(count):
        store(pair, i * LANES, splat(near[i, -1]))
    run, target = 0, runs[0, 0]
    while run < len(runs):
        for lane in range(LANES):  # the last target fills the lanes that are left over
            targets[lane], sums[lane], sums[LANES + lane] = target, xy[0, target], xy[1, target]
            if run < len(runs) and target + 1 < runs[run, 1]:
                target += 1
            else:
                run += 1
                target = runs[run, 0] if run < len(runs) else target
        x, y = load(sums, 0), load(sums, LANES)
        if dz2 is not None:
            for axis in range(len(coords)):
                for lane in range(LANES):
                    sums[axis * LANES + lane] = coords[axis, targets[lane]]
            for i in range(count):
                store(dz2, i * LANES, further_squares(sums, 0, LANES, near[i, :-1]))
        for i in range(count):
            store(dx, i * LANES, load(sums, 0) - item(near, near.shape[1] * i))
            store(dy, i * LANES, load(sums, LANES) - item(near, near.shape[1] * i + 1))
        evaluate(covariance, dx, dy, dz2, pair, count * LANES, covariances)

        x, y = x - frame[0], y - frame[1]
        u, v = fma(x, frame[2], y * frame[3]), fma(x, frame[4], y * frame[5])
        store(features, 0, splat(1.0))
        for degree in range(1, DEGREE + 1):
            at = degree * (degree + 1) // 2 * LANES
            for j in range(degree):
                store(features, at + j * LANES, load(features, at + (j - degree) * LANES) * u)
            store(features, at + degree * LANES, load(features, at - LANES) * v)
        explained = splat(0.0)
        for i in range(_SQUARED - 1, -1, -1):
            inner = splat(0.0)
            for j in range(_SQUARED - 1 - i, -1, -1):
                inner = fma(inner, v, item(square, i * _SQUARED + j))
            explained = fma(explained, u, inner)

        for row in range(0, len(rows), _ROWS):
            a = b = c = d = splat(0.0)
            for j in range(min(width, _TERMS + row + _ROWS)):
                feature, at = load(features, j * LANES), row * width + j
                a = fma(feature, item(rows, at), a)
                b = fma(feature, item(rows, at + width), b)
                c = fma(feature, item(rows, at + 2 * width), c)
                d = fma(feature, item(rows, at + 3 * width), d)
            store(sums, row * LANES, a)
            store(sums, (row + 1) * LANES, b)
            store(sums, (row + 2) * LANES, c)
            store(sums, (row + 3) * LANES, d)
        for at in range(0, count * LANES, LANES):
            explained = fma(load(covariances, at), load(sums, at), explained)
        store(sums, (count + len(out) - 1) * LANES, explained)
        for column in range(len(out)):
            for lane in range(LANES):
                out[column, targets[lane]] = item(sums, (count + column) * LANES + lane)
