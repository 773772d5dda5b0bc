"""Covariances of nested, anisotropic structures, for one variable or several.

Any number of further axes may follow x and y. A structure has one scale for them all, so kernels
need only `dz2`, the sum of their squared lags. In the plane it is None, and Numba then compiles
none of the code that depends on it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from geokrige.engine.compiler import Array, inlined, kernel, routine
from geokrige.engine.functions import TABLE_SIZE, decay, lookup, polynomial
from geokrige.engine.simd import (
    LANES,
    Vector,
    aligned,
    fma,
    gather,
    item,
    load,
    minimum,
    padded,
    splat,
    sqrt,
    store,
    where,
)

# The forms a correlation can take, in the scaled distance h and a polynomial p:
SPIKE = 0  # 1 at h = 0, else 0
DECAY = 1  # exp(-h)
DAMPED = 2  # p(h) exp(-h)
BELL = 3  # exp(-h²)
COMPACT = 4  # p(1 - h) up to h = 1
COMPACT_ROOT = 5  # p(1 - h) sqrt(1 - h) up to h = 1
CONE = 6  # p(h)
TABLE = 7  # a tabulated function of h², and p(0) at h = 0

_FORM, _AXES, _FURTHER, _TERMS, _TABLE, _POLYNOMIAL, _ROW = 0, 1, 5, 6, 7, 8, 32


class Shape(NamedTuple):
    """A correlation function. The polynomial has its highest power first."""

    form: int
    polynomial: Sequence[float] = (1.0,)
    table: Array | None = None


class Covariance(NamedTuple):
    """Structures packed for the kernels. Build one with `pack`."""

    rows: Array  # the continuous structures
    sills: Array  # (structure, variable, variable), and last the nugget's
    tables: Array
    power: int  # the sum is raised to this power, as Hermite polynomials' covariances are


def pack(
    shapes: Sequence[Shape], axes: Sequence[Array], z_scales: Sequence[float], sills: Array
) -> Covariance:
    """Pack structures. `axes` are the 2 × 2 matrices that scale a lag in the plane."""
    rows = np.zeros((sum(shape.form != SPIKE for shape in shapes) or 1, _ROW))
    rows[0, : _AXES + 4] = BELL, 1, 0, 0, 1  # a pure nugget rides on a structure with no sill
    packed = np.zeros((len(rows) + 1, *sills.shape[1:]))
    tables: list[Array] = []
    s = 0
    for i, (form, coefficients, table) in enumerate(shapes):
        if form == SPIKE:
            packed[-1] += sills[i]
            continue
        metric = *axes[i].ravel().tolist(), z_scales[i] ** -2
        head = form, *metric, len(coefficients), len(tables) * TABLE_SIZE
        rows[s, : _POLYNOMIAL + len(coefficients)] = *head, *coefficients
        packed[s], s = sills[i], s + 1
        if table is not None:
            tables.append(table)
    joined = tables[0] if len(tables) == 1 else np.concatenate([np.zeros(0), *tables])
    return Covariance(rows, packed, joined, 1)


def without_nugget(covariance: Covariance) -> Covariance:
    """The continuous part, which is all that a block mean keeps."""
    return covariance._replace(
        sills=np.concatenate([covariance.sills[:-1], 0 * covariance.sills[-1:]])
    )


def metrics(covariance: Covariance) -> tuple[Array, Array, Array]:
    """Each structure's matrix that scales a lag, its factor for `dz2`, and whether it ends at 1."""
    forms = covariance.rows[:, _FORM]
    matrices = covariance.rows[:, _AXES : _AXES + 4].reshape(-1, 2, 2)
    return matrices, covariance.rows[:, _FURTHER], (forms == COMPACT) | (forms == COMPACT_ROOT)


def room_for_dz2(axes: int, size: int) -> Array | None:
    """A kernel's scratch array for the further lags of coordinates with so many axes."""
    return aligned(size) if axes > 2 else None


@inlined
def _correlation(form: int, squared: Vector, row: Array, tables: Array) -> Vector:
    terms = int(row[_TERMS])
    if form == DECAY:
        return decay(sqrt(squared))
    if form == DAMPED:
        return decay(sqrt(squared)) * polynomial(sqrt(squared), row, _POLYNOMIAL, terms)
    if form == BELL:
        return decay(squared)
    if form == CONE:
        return polynomial(sqrt(squared), row, _POLYNOMIAL, terms)
    if form == TABLE:
        return where(squared > 0.0, lookup(squared, tables, int(row[_TABLE])), row[_POLYNOMIAL])
    left = 1.0 - minimum(sqrt(squared), 1.0)
    value = polynomial(left, row, _POLYNOMIAL, terms)
    return value * sqrt(left) if form == COMPACT_ROOT else value


@inlined
def _add(
    form: int,
    pairs: int,
    covariance: Covariance,
    s: int,
    lags: tuple[Array, Array, Array],
    dz2: Array | None,
    count: int,
    out: Array,
) -> None:
    """Add a structure to `out`. The first one instead starts `out`, and brings the nugget."""
    row, sills, last = covariance.rows[s], covariance.sills, len(covariance.rows) * pairs
    xx, xy, yx, yy = row[_AXES], row[_AXES + 1], row[_AXES + 2], row[_AXES + 3]
    sill, nugget = splat(item(sills, s)), splat(item(sills, last))
    for i in range(0, count, LANES):
        x, y = load(lags[0], i), load(lags[1], i)
        u, v = fma(x, xx, y * xy), fma(x, yx, y * yy)
        squared = apart = fma(u, u, v * v)
        if dz2 is not None:  # with an infinite scale, `squared` is zero for places that differ
            squared = fma(load(dz2, i), row[_FURTHER], squared)
            apart = fma(x, x, fma(y, y, load(dz2, i)))
        if pairs > 1:
            pair = load(lags[2], i)
            sill, nugget = gather(sills, s * pairs, pair), gather(sills, last, pair)
        before = load(out, i) if s else where(apart > 0.0, 0.0, nugget)
        store(out, i, fma(sill, _correlation(form, squared, row, covariance.tables), before))


@routine
def evaluate(
    covariance: Covariance,
    dx: Array,
    dy: Array,
    dz2: Array | None,
    pair: Array,
    count: int,
    out: Array,
) -> None:
    """Write the covariances of `count` lags to `out`.

    With several variables, `pair` holds each lag's flat index into a matrix of sills.
    """
    pairs = covariance.sills.shape[1] * covariance.sills.shape[2]
    for s in range(len(covariance.rows)):
        form = int(covariance.rows[s, _FORM])
        if form == DECAY and pairs == 1:  # the commonest case, compiled apart with no branch in it
            _add(np.int64(DECAY), np.int64(1), covariance, s, (dx, dy, pair), dz2, count, out)
        else:
            _add(form, pairs, covariance, s, (dx, dy, pair), dz2, count, out)
    if covariance.power > 1:
        for i in range(0, count, LANES):
            base = load(out, i)
            for _ in range(1, covariance.power):
                store(out, i, load(out, i) * base)


@inlined
def further_squares(columns: Array, at: int, stride: int, place: Array) -> Vector:
    """`dz2` between a place and eight others, whose axes lie `stride` apart in `columns`."""
    total = splat(0.0)
    for axis in range(2, len(place)):
        lag = load(columns, axis * stride + at) - place[axis]
        total = fma(lag, lag, total)
    return total


#: The support of a point: one node (x offset, y offset, weight).
POINT = np.array([[0.0, 0.0, 1.0]])


def matrix(
    covariance: Covariance,
    first: Array,
    second: Array,
    support: Array = POINT,
    *,
    lower: bool = False,
) -> Array:
    """Covariances between two sets of `sites`, the first averaged over a support.

    With `lower`, entries above the diagonal are left unset.
    """
    columns = aligned(second.shape[1], padded(len(second)))
    columns[:, : len(second)] = second.T
    out, work = np.empty((len(first), columns.shape[1])), aligned(4, columns.shape[1])
    dz2 = room_for_dz2(len(columns) - 1, columns.shape[1])
    _fill(covariance, np.array(first, order="C"), columns, support, lower, work, dz2, out)
    return out[:, : len(second)]


def sites(xy: Array, variable: Array | float = 0.0) -> Array:
    """Join coordinates and variable numbers as rows of (x, y, any further axes, variable)."""
    out = np.empty((len(xy), xy.shape[1] + 1))
    out[:, :-1], out[:, -1] = xy, variable
    return out


def self_covariance(covariance: Covariance, support: Array = POINT) -> float:
    """The variance of the first variable's mean over a support."""
    nodes = sites(support[:, :2])
    return float(support[:, 2] @ matrix(covariance, nodes, nodes) @ support[:, 2])


@kernel
def _fill(
    covariance: Covariance,
    first: Array,
    columns: Array,
    support: Array,
    lower: bool,
    work: Array,
    dz2: Array | None,
    out: Array,
) -> None:
    width, axes = columns.shape[1], len(columns) - 1
    dx, dy, pair, values = work[0], work[1], work[2], work[3]
    for i in range(len(first)):
        count = i + 1 if lower else width
        if dz2 is not None:
            for j in range(0, count, LANES):
                store(dz2, j, further_squares(columns, j, width, first[i, :axes]))
        for node in range(len(support)):
            x, y = first[i, 0] + support[node, 0], first[i, 1] + support[node, 1]
            variable = first[i, axes] * covariance.sills.shape[1]
            for j in range(0, count, LANES):
                store(dx, j, load(columns, j) - x)
                store(dy, j, load(columns, width + j) - y)
                store(pair, j, load(columns, axes * width + j) + variable)
            evaluate(covariance, dx, dy, dz2, pair, count, values if len(support) > 1 else out[i])
            for j in range(0, count if len(support) > 1 else 0, LANES):
                before = load(out, i * width + j) if node else splat(0.0)
                store(out, i * width + j, fma(load(values, j), support[node, 2], before))
