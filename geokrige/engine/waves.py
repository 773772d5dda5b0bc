"""Random fields as sums of plane waves. A value depends on its place alone, not on any grid."""

import math

import numpy as np

from geokrige.engine.compiler import Array, kernel
from geokrige.engine.functions import ROUNDER
from geokrige.engine.simd import LANES, fma, item, load, minimum, padded, splat, store

# cos(2πt) for |t| <= ½, as a polynomial in t²; the error is 4e-8.
_C = tuple(
    np.polynomial.Chebyshev.interpolate(lambda s: np.cos(2 * math.pi * np.sqrt(s)), 6, [0, 0.25])
    .convert(kind=np.polynomial.Polynomial)
    .coef.tolist()
)


def total(waves: Array, xy: Array) -> Array:
    """Sum the waves, rows of (each axis's frequency, phase, amplitude) in cycles, at points."""
    work = np.zeros((xy.shape[1] + 1, padded(len(xy))))
    work[:-1, : len(xy)] = xy.T
    _total(waves, work, work[2:-1] if xy.shape[1] > 2 else None)
    return work[-1, : len(xy)]


@kernel
def _total(waves: Array, work: Array, further: Array | None) -> None:
    count, axes = work.shape[1], len(work) - 1
    for start in range(0, count, 64 * LANES):  # a block of points stays in the nearest cache
        for wave in range(0, waves.size, axes + 2):
            east, north = splat(item(waves, wave)), splat(item(waves, wave + 1))
            phase, amplitude = splat(item(waves, wave + axes)), splat(item(waves, wave + axes + 1))
            for i in range(start, min(start + 64 * LANES, count), LANES):
                t = fma(load(work, i), east, fma(load(work, count + i), north, phase))
                if further is not None:
                    for axis in range(len(further)):
                        t = fma(load(further, axis * count + i), item(waves, wave + 2 + axis), t)
                t = t - ((t + ROUNDER) - ROUNDER)
                s = minimum(t * t, 0.25)  # bounded even if the phase is too large to reduce
                s2 = s * s
                high = fma(s2, _C[6], fma(s, _C[5], _C[4]))
                cosine = fma(s2, fma(s2, high, fma(s, _C[3], _C[2])), fma(s, _C[1], _C[0]))
                store(work, axes * count + i, fma(cosine, amplitude, load(work, axes * count + i)))


def white_noise(xy: Array, key: int) -> Array:
    """Independent standard normal values, hashed from the coordinates with SplitMix64."""
    from scipy.special import ndtri

    state = np.full(len(xy), key, np.uint64)
    for axis in (xy + 0.0).T:
        state = state + np.ascontiguousarray(axis).view(np.uint64)
        for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1):
            state = (state ^ state >> np.uint64(shift)) * np.uint64(factor)
    return ndtri(((state >> np.uint64(12)).astype(float) + 0.5) / 2**52)
