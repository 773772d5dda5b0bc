"""What a saved model is made of: plain values and arrays, which are checked as they are read."""

from typing import Any, TypeAlias

import numpy as np

from geokrige.engine.compiler import Array

#: JSON's values, and arrays. The keys are part of the file format, so they never change.
Record: TypeAlias = dict[str, Any]


def array(value: object, *shape: int | None, kind: type = float) -> Array:
    """A stored array of finite numbers with this shape; None is any length.

    Compiled kernels do not check their bounds, so nothing stored reaches them in another way.
    """
    if not isinstance(value, np.ndarray) or value.ndim != len(shape):
        raise ValueError("an array is missing")
    if any(wanted not in (None, size) for wanted, size in zip(shape, value.shape, strict=True)):
        raise ValueError(f"an array has the shape {value.shape} and not {shape}")
    if not np.isfinite(value).all():
        raise ValueError("an array has values that are not finite")
    return value.astype(kind, copy=False)
