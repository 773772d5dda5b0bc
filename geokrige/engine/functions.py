"""Vector versions of the functions that covariances need, accurate to rounding."""

import math
from collections.abc import Callable

import numpy as np

from geokrige.engine.compiler import Array, inlined
from geokrige.engine.simd import (
    Vector,
    fma,
    gather_runs,
    item,
    maximum,
    minimum,
    replace_bits,
    shift_bits,
    splat,
    where,
)

#: Adding this rounds a double to a whole number and leaves it in the low mantissa bits.
ROUNDER = 1.5 * 2.0**52
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_T = tuple(1 / math.factorial(k) for k in range(14))

# A table splits each octave of its argument into 16 pieces, each a polynomial of degree 7. The
# piece is read off the argument's bits, and a branch point at zero stays 30 half-widths away
# from every piece, which puts the truncation error near 1e-14.
_FIRST_OCTAVE, _LAST_OCTAVE, _PIECES, _TERMS = -80, 60, 16, 8
TABLE_SIZE = (_LAST_OCTAVE - _FIRST_OCTAVE) * _PIECES * _TERMS
_SMALLEST, _LARGEST = 2.0**_FIRST_OCTAVE, 2.0**_LAST_OCTAVE * (1 - 2.0**-53)
_FIRST_PIECE = 2.0**52 + (1023 + _FIRST_OCTAVE) * _PIECES


@inlined
def decay(h: Vector) -> Vector:
    """exp(-h) for h >= 0. Past 80 it is zero, which keeps slow subnormals out of the solves."""
    x = 0.0 - minimum(h, 80.0)
    shifted = fma(x, 1 / _LN2_HIGH, ROUNDER + 1023)
    twos = shifted - (ROUNDER + 1023)
    r = fma(twos, -_LN2_LOW, fma(twos, -_LN2_HIGH, x))
    # Estrin's scheme: its chains are a third as long as Horner's.
    r2 = r * r
    r4 = r2 * r2
    low = fma(r2, fma(r, _T[3], _T[2]), r)
    mid = fma(r2, fma(r, _T[7], _T[6]), fma(r, _T[5], _T[4]))
    top = fma(r4, _T[12], fma(r2, fma(r, _T[11], _T[10]), fma(r, _T[9], _T[8])))
    series = fma(r4, fma(r4, top, mid), low) + 1.0
    return where(h < 80.0, series * shift_bits(shifted, 52, 0), 0.0)


@inlined
def polynomial(x: Vector, coefficients: Array, first: int, terms: int) -> Vector:
    """A polynomial whose coefficients start at a flat offset, the highest power first."""
    total = splat(item(coefficients, first))
    for k in range(1, terms):
        total = fma(total, x, item(coefficients, first + k))
    return total


def tabulate(function: Callable[[Array], Array]) -> Array:
    """Tabulate a function that is smooth for positive arguments, for `lookup`."""
    nodes = np.cos((np.arange(_TERMS) + 0.5) * np.pi / _TERMS)
    within = 1 + (np.arange(_PIECES)[:, None] + (nodes + 1) / 2) / _PIECES
    arguments = 2.0 ** np.arange(_FIRST_OCTAVE, _LAST_OCTAVE)[:, None, None] * within
    values = function(arguments.reshape(-1, _TERMS))
    return np.linalg.solve(np.vander(nodes), values.T).T.ravel()


@inlined
def lookup(x: Vector, tables: Array, first: int) -> Vector:
    """Evaluate the table that starts at a flat offset."""
    x = minimum(maximum(x, _SMALLEST), _LARGEST)
    piece = replace_bits(shift_bits(x, 0, 48), -1, 0x433 << 52) - _FIRST_PIECE
    t = fma(replace_bits(shift_bits(x, 16, 12), -1, 0x3FF << 52), 2.0, -3.0)
    c = gather_runs(tables, first, piece * _TERMS)
    t2 = t * t
    high = fma(fma(c[0], t, c[1]), t2, fma(c[2], t, c[3]))
    return fma(high, t2 * t2, fma(fma(c[4], t, c[5]), t2, fma(c[6], t, c[7])))
