"""Covariances of nested, anisotropic structures, for one variable or several."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from geokrige.engine.compiler import Array, kernel, routine
from geokrige.engine.functions import TABLE_SIZE, decay, lookup, polynomial
from geokrige.engine.simd import (
    LANES,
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
DAMPED = 1  # p(h) exp(-h)
BELL = 2  # exp(-h²)
COMPACT = 3  # p(1 - h) up to h = 1
COMPACT_ROOT = 4  # p(1 - h) sqrt(1 - h) up to h = 1
CONE = 5  # p(h)
TABLE = 6  # a tabulated function of h², and p(0) at h = 0

_FORM, _AXES, _TERMS, _TABLE, _POLYNOMIAL, _ROW = 0, 1, 5, 6, 7, 32


class Shape(NamedTuple):
    """A correlation function. The polynomial has its highest power first."""

    form: int
    polynomial: Sequence[float] = (1.0,)
    table: Array | None = None


class Covariance(NamedTuple):
    """Structures packed for the kernels. Build one with `pack`."""

    rows: Array
    sills: Array  # (structure, variable, variable)
    tables: Array
    power: int  # the sum is raised to this power, as Hermite polynomials' covariances are


def pack(shapes: Sequence[Shape], axes: Sequence[Array], sills: Array) -> Covariance:
    """Pack structures: their shapes, the 2 × 2 matrices that scale a lag, and their sills."""
    rows = np.zeros((len(shapes), _ROW))
    tables: list[Array] = []
    for row, shape, matrix in zip(rows, shapes, axes, strict=True):
        terms = len(shape.polynomial)
        row[:_POLYNOMIAL] = shape.form, *matrix.ravel(), terms, len(tables) * TABLE_SIZE
        row[_POLYNOMIAL : _POLYNOMIAL + terms] = shape.polynomial
        if shape.table is not None:
            tables.append(shape.table)
    joined = np.concatenate([np.zeros(0), *tables])
    return Covariance(rows, np.array(sills, dtype=float, order="C"), joined, 1)


def without_nugget(covariance: Covariance) -> Covariance:
    """The continuous part, which is all that a block mean keeps."""
    continuous = covariance.rows[:, _FORM] != SPIKE
    return covariance._replace(sills=covariance.sills * continuous[:, None, None])


@routine
def evaluate(
    covariance: Covariance, dx: Array, dy: Array, pair: Array, count: int, out: Array
) -> None:
    """Write the covariances of `count` lags to `out`.

    With several variables, `pair` holds each lag's flat index into a matrix of sills.
    """
    rows, sills, tables, power = covariance
    pairs = sills.shape[1] * sills.shape[2]
    for i in range(0, count, LANES):
        store(out, i, splat(0.0))
    for s in range(len(rows)):
        row = rows[s]
        form, terms, table = int(row[_FORM]), int(row[_TERMS]), int(row[_TABLE])
        xx, xy, yx, yy = row[_AXES], row[_AXES + 1], row[_AXES + 2], row[_AXES + 3]
        for i in range(0, count, LANES):
            x, y = load(dx, i), load(dy, i)
            u, v = fma(x, xx, y * xy), fma(x, yx, y * yy)
            squared = fma(u, u, v * v)
            if form == SPIKE:
                value = where(squared > 0.0, 0.0, 1.0)
            elif form == DAMPED:
                h = sqrt(squared)
                value = decay(h) * polynomial(h, row, _POLYNOMIAL, terms)
            elif form == BELL:
                value = decay(squared)
            elif form == CONE:
                value = polynomial(sqrt(squared), row, _POLYNOMIAL, terms)
            elif form == TABLE:
                value = where(squared > 0.0, lookup(squared, tables, table), row[_POLYNOMIAL])
            else:
                left = 1.0 - minimum(sqrt(squared), 1.0)
                value = polynomial(left, row, _POLYNOMIAL, terms)
                if form == COMPACT_ROOT:
                    value = value * sqrt(left)
            sill = splat(item(sills, s)) if pairs == 1 else gather(sills, s * pairs, load(pair, i))
            store(out, i, fma(sill, value, load(out, i)))
    if power > 1:
        for i in range(0, count, LANES):
            base = load(out, i)
            for _ in range(1, power):
                store(out, i, load(out, i) * base)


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
    """Covariances between two sets of (x, y, variable), the second averaged over a support.

    With `lower`, entries above the diagonal are left unset.
    """
    columns = np.zeros((3, padded(len(second))))
    columns[:, : len(second)] = second.T
    out, work = np.empty((len(first), columns.shape[1])), np.empty((4, columns.shape[1]))
    _fill(covariance, np.array(first, order="C"), columns, support, lower, work, out)
    return out[:, : len(second)]


def sites(xy: Array, variable: Array | float = 0.0) -> Array:
    """Join coordinates and variable numbers as rows of (x, y, variable)."""
    out = np.empty((len(xy), 3))
    out[:, :2], out[:, 2] = xy, variable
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
    out: Array,
) -> None:
    width = columns.shape[1]
    dx, dy, pair, values = work[0], work[1], work[2], work[3]
    for i in range(len(first)):
        count = i + 1 if lower else width
        for node in range(len(support)):
            x, y = first[i, 0] - support[node, 0], first[i, 1] - support[node, 1]
            variable = first[i, 2] * covariance.sills.shape[1]
            for j in range(0, count, LANES):
                store(dx, j, load(columns, j) - x)
                store(dy, j, load(columns, width + j) - y)
                store(pair, j, load(columns, 2 * width + j) + variable)
            evaluate(covariance, dx, dy, pair, count, values)
            for j in range(0, count, LANES):
                before = load(out, i * width + j) if node else splat(0.0)
                store(out, i * width + j, fma(load(values, j), support[node, 2], before))
