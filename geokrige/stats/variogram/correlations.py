"""The correlation functions of the variogram families, in distance divided by scale."""

import math
from functools import cache, lru_cache

import numpy as np
from scipy import special

from geokrige.engine import covariance as engine
from geokrige.engine.compiler import Array
from geokrige.engine.covariance import Shape
from geokrige.engine.functions import tabulate

NUGGET = Shape(engine.SPIKE)
EXPONENTIAL = Shape(engine.DECAY)
GAUSSIAN = Shape(engine.BELL)
# 1 - 3h/2 + h³/2 and 1 - 15h/8 + 5h³/4 - 3h⁵/8, as polynomials in 1 - h
SPHERICAL = Shape(engine.COMPACT, (-0.5, 1.5, 0, 0))
PENTASPHERICAL = Shape(engine.COMPACT, (0.375, -1.875, 2.5, 0, 0, 0))
_HALF_INTEGER_MATERN = {0.5: (1.0,), 1.5: (1.0, 1.0), 2.5: (1 / 3, 1.0, 1.0)}


@cache
def circular() -> Shape:
    """(2/π)(arccos h - h √(1 - h²)), which is √(1 - h) times a smooth function."""

    def smooth(left: Array) -> Array:
        # The derivative in t = 1 - h is (4/π) √t √(2 - t); integrate its binomial series.
        k = np.arange(60)
        terms = special.binom(0.5, k) * (-left[:, None] / 2) ** k / (k + 1.5)
        return 4 * math.sqrt(2) / math.pi * terms.sum(axis=1)

    fit = np.polynomial.Chebyshev.interpolate(smooth, 14, domain=[0, 1])
    powers = fit.convert(kind=np.polynomial.Polynomial).coef
    return Shape(engine.COMPACT_ROOT, (*powers[::-1] / powers.sum(), 0.0))


def matern_correlation(h: Array, smoothness: float) -> Array:
    """h^κ K_κ(h), scaled to start at 1."""
    if smoothness > 12:  # K overflows; climb from low orders by a recurrence of positive terms
        order = smoothness - math.ceil(smoothness) + 2
        before, now = matern_correlation(h, order), matern_correlation(h, order + 1)
        for nu in order + np.arange(1, math.ceil(smoothness) - 2):
            before, now = now, now + before * h * h / (4 * nu * (nu - 1))
        return now
    h = np.clip(h, 1e-20, 700)
    value = 2 * (h / 2) ** smoothness * special.kv(smoothness, h) / special.gamma(smoothness)
    return np.where(h < 700, value, 0)


@lru_cache(maxsize=32)
def matern(smoothness: float) -> Shape:
    """A closed form where there is a short one, and otherwise a table."""
    if smoothness in _HALF_INTEGER_MATERN:
        return Shape(engine.DAMPED, _HALF_INTEGER_MATERN[smoothness])
    table = tabulate(lambda squared: matern_correlation(np.sqrt(squared), smoothness))
    return Shape(engine.TABLE, table=np.where(abs(table) < 1e-35, 0, table))


@lru_cache(maxsize=256)
def matern_range(smoothness: float) -> float:
    """Where the Matérn correlation falls to exp(-3), in scales."""
    from scipy.optimize import brentq

    return brentq(
        lambda h: matern_correlation(h, smoothness) - math.exp(-3), 1e-19, 600, xtol=1e-14
    )


def power_ceiling(exponent: float) -> float:
    """A constant A for which A - h^exponent is a covariance within a disc of radius 1.

    This is twice the least such constant, Γ(1 + α/2) Γ(1 - α/2). Kriging with an unknown mean
    gives the same answer whatever A is.
    """
    return 2 * math.gamma(1 + exponent / 2) * math.gamma(1 - exponent / 2)


@lru_cache(maxsize=32)
def power(exponent: float) -> Shape:
    """A - h^exponent."""
    ceiling = power_ceiling(exponent)
    if exponent == 1:
        return Shape(engine.CONE, (-1.0, ceiling))
    return Shape(engine.TABLE, (ceiling,), tabulate(lambda s: ceiling - s ** (exponent / 2)))
