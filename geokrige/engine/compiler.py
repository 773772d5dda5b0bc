"""How kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import numba
from numpy.typing import NDArray

from geokrige.engine import cache

Array: TypeAlias = NDArray[Any]
#: A compiled function or intrinsic. Numba infers its types, which a checker cannot follow.
Compiled: TypeAlias = Any

# Numba notices a change only in a kernel's own file, not in the files it calls into. Putting a
# digest of the whole engine in each cache name keeps an upgrade from running stale code.
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:10]

# Kernels never allocate: their callers pass the work arrays in. That lets them drop reference
# counting (`_nrt`), which otherwise costs an atomic operation per array at every call.
_compile: Compiled = numba.njit
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
_INNER = {**_OPTIONS, "no_cpython_wrapper": True}


def kernel(function: Callable[..., object]) -> Compiled:
    """Compile a function that Python calls, and cache it on disk if any cache is writable."""
    function.__qualname__ += f"_{_DIGEST}"
    compiled = _compile(function, **_OPTIONS)
    cache.enable(compiled, function)
    return compiled


def routine(function: Callable[..., object]) -> Compiled:
    """Compile a function that only kernels call. Python must use its `py_func`."""
    return _compile(function, **_INNER)


def inlined(function: Callable[..., object]) -> Compiled:
    """Compile a short routine into its callers."""
    return _compile(function, forceinline=True, **_INNER)
