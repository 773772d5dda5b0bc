"""Whether a survey's layout can tell how a variogram varies with direction."""

import numpy as np

from geokrige.engine.compiler import Array

# Pairs in all directions give 0.25, and those of a strip a tenth as wide as the range about this.
_LEAST_SPREAD = 0.02


def has_few_directions(xy: Array, reach: float) -> bool:
    """Whether the pairs within reach, or else near neighbours, run in under three directions.

    An ellipse has three unknowns, which multiply the squares and the product of a lag's parts.
    Those terms must vary independently among the pairs.
    """
    dx, dy = (axis[:, None] - axis for axis in xy.T[:2])
    squared = dx**2 + dy**2
    squared[squared == 0] = np.inf
    near = np.isfinite(squared) & (squared <= max(reach**2, 9 * np.median(squared.min(axis=1))))
    dx, dy = dx[near], dy[near]
    terms = np.array([dx**2, 2**0.5 * dx * dy, dy**2]) / squared[near]
    return bool(np.linalg.eigvalsh(terms @ terms.T)[0] < _LEAST_SPREAD * len(dx))
