"""Hermite polynomials, normalized under the standard normal density."""

import math

import numpy as np
from scipy import special

from geokrige.engine.compiler import Array


def hermite(x: Array, terms: int) -> Array:
    """Those of degrees 0 to `terms`, along a new first axis."""
    out = np.empty((terms + 1, *np.shape(x)))
    out[0], out[1] = 1, x
    for k in range(1, terms):
        out[k + 1] = (x * out[k] - math.sqrt(k) * out[k - 1]) / math.sqrt(k + 1)
    return out


def hermite_tails(cuts: Array, terms: int) -> Array:
    """Their integrals under the density, from each cut upward, for degrees 1 to `terms`."""
    density = np.exp(-(cuts**2) / 2) / math.sqrt(2 * math.pi)
    return hermite(cuts, terms)[:-1] * density / np.sqrt(np.arange(1, terms + 1))[:, None]


def hermite_means(low: Array, high: Array, terms: int) -> Array:
    """Their means between two scores, for degrees 1 to `terms`."""
    mass = special.ndtr(high) - special.ndtr(low)
    return (hermite_tails(low, terms) - hermite_tails(high, terms)) / mass
