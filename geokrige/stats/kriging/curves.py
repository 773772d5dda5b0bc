"""Whether samples lie along a line or a curve, across which no trend can be estimated."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from geokrige.engine.compiler import Array

# Samples are along a curve if their distance from it is under this share of their distance from
# their centre. For a straight strip, that is a width under 1/25 of its length.
_NARROW = 0.04


class Curve(NamedTuple):
    """The zeros of a polynomial."""

    degree: int
    shape: str  # in words

    @property
    def remedy(self) -> str:
        """What to do about samples that keep to it."""
        if self.degree == 1:
            return "Use a method with no trend, such as gk.Kriging(), or add samples off the line."
        return f"Lower the trend's degree to {self.degree - 1}, or add samples elsewhere."


def curve_through(monomials: Array, exponents: Array) -> Curve | None:
    """The curve of lowest degree that the samples keep close to, if there is one.

    `monomials` are the samples' centred coordinates to each row of `exponents`, by rising degree.
    The distance to a polynomial's zeros is about its value over its gradient, so the nearest curve
    solves an eigenproblem (Taubin's fit).
    """
    means = monomials.T @ monomials / len(monomials)
    degrees = exponents.sum(axis=1)
    scatter = means - np.outer(means[0], means[0])
    slopes = np.zeros_like(means)
    for axis, unit in enumerate(np.eye(exponents.shape[1], dtype=int)):
        derivative = (exponents[:, None] == exponents - unit).all(axis=2) * exponents[:, axis]
        slopes += derivative.T @ means @ derivative
    limit = _NARROW**2 * scatter.diagonal()[degrees == 1].sum()
    for degree in range(1, degrees.max() + 1):
        terms = slice(1, np.count_nonzero(degrees <= degree))
        squares, curves = linalg.eigh(scatter[terms, terms], slopes[terms, terms])
        if squares[0] <= limit:
            return Curve(degree, _shape(degree, curves[:, 0]))
    return None


def _shape(degree: int, coefficients: Array) -> str:
    if degree == 1:
        return "one line"
    if degree > 2:
        return "three lines or one winding curve"
    xx, xy, yy = coefficients[-3:]
    closed = xx * yy - xy**2 / 4 > 0.02 * (xx + yy) ** 2  # with axes no more unequal than 7 to 1
    return "a circle or an ellipse" if closed else "two lines or one bend"
