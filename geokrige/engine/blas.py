"""Triangular algebra in place, through SciPy's Cython BLAS so that the GIL is released.

Matrices are C-contiguous, so a lower triangle here is an upper one to Fortran.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
from numba.extending import get_cython_function_address

from geokrige.engine.compiler import Array


@cache
def _function(library: str, name: str, arguments: int) -> Callable[..., None]:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)


def _call(library: str, name: str, *arguments: Array | float | bytes) -> None:
    _function(library, name, len(arguments))(*map(_pointer, arguments))


def _pointer(argument: Array | float | bytes) -> object:
    if isinstance(argument, np.ndarray):
        return argument.ctypes.data
    if isinstance(argument, bytes):
        return argument
    kind = ctypes.c_double if isinstance(argument, float) else ctypes.c_int
    return ctypes.byref(kind(argument))


def cholesky(matrix: Array) -> bool:
    """Overwrite the lower triangle with its Cholesky factor; False if there is none."""
    info = np.zeros((), np.intc)
    _call("lapack", "dpotrf", b"U", len(matrix), matrix, matrix.strides[0] // 8, info)
    return not info


def invert(lower: Array) -> None:
    """Overwrite a lower triangle with its inverse."""
    _call("lapack", "dtrtri", b"U", b"N", len(lower), lower, lower.strides[0] // 8, 0)


def square(lower: Array) -> None:
    """Overwrite a lower triangle L with the whole of LᵀL."""
    _call("lapack", "dlauum", b"U", len(lower), lower, lower.strides[0] // 8, 0)
    for i in range(0, len(lower), 64):
        band = slice(i, i + 64)
        lower[band, band] = np.tril(lower[band, band]) + np.tril(lower[band, band], -1).T
        lower[band, i + 64 :] = lower[i + 64 :, band].T


def multiply(lower: Array, columns: Array, *, inverse: bool = False) -> Array:
    """Multiply contiguous columns, in place, by a lower triangle or its inverse."""
    rows, count = columns.shape
    if count:
        strides = max(lower.strides[0] // 8, rows), max(columns.strides[1] // 8, rows)
        flags = b"L", b"U", b"T", b"N"
        name = "dtrsm" if inverse else "dtrmm"
        _call("blas", name, *flags, rows, count, 1.0, lower, strides[0], columns, strides[1])
    return columns
