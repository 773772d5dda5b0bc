"""Moments of a tabulated function of normal variables."""

import numpy as np

from geokrige.engine.compiler import Array, kernel
from geokrige.engine.functions import ROUNDER
from geokrige.engine.simd import LANES, fma, gather, load, padded, splat, store

# The trapezoid rule converges geometrically under a normal density, and unlike Gauss-Hermite's
# its nodes are close enough together to follow a function with kinks.
NODES = np.linspace(-7.875, 7.875, 64)
WEIGHTS = np.exp(-(NODES**2) / 2) / np.exp(-(NODES**2) / 2).sum()


def moments(table: Array, centre: Array, spread: Array) -> tuple[Array, Array]:
    """Mean and variance of a table, interpolated linearly, at normally distributed positions.

    Every node must fall within the table.
    """
    work = np.zeros((2, padded(len(centre))))
    work[:, : len(centre)] = centre, spread
    _moments(table, NODES, WEIGHTS, work)
    return work[0, : len(centre)], np.maximum(work[1, : len(centre)], 0)


@kernel
def _moments(table: Array, nodes: Array, weights: Array, work: Array) -> None:
    count = work.shape[1]
    for i in range(0, count, LANES):
        centre, spread = load(work, i), load(work, count + i)
        origin = gather(table, 0, centre)  # sums about a nearby value lose no precision
        first, second = splat(0.0), splat(0.0)
        for k in range(len(nodes)):
            position = fma(spread, nodes[k], centre)
            index = (position - 0.4999999 + ROUNDER) - ROUNDER
            low = gather(table, 0, index)
            value = fma(gather(table, 1, index) - low, position - index, low - origin)
            first, second = fma(value, weights[k], first), fma(value * value, weights[k], second)
        store(work, i, origin + first)
        store(work, count + i, second - first * first)
