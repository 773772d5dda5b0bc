"""The trend's columns: a constant, a polynomial in the coordinates, and covariates."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from geokrige.engine.compiler import Array
from geokrige.engine.covariance import POINT
from geokrige.errors import InputError, count, warn
from geokrige.stats.kriging.curves import curve_through


class Column(NamedTuple):
    """A covariate. A categorical one's values are positions in `classes`."""

    name: str
    classes: tuple[object, ...] | None = None


class Trend:
    """Makes trend columns, centred and scaled on the samples so that they are well conditioned.

    The first class that has samples is the baseline of a categorical covariate. With
    `constant=False` and nothing else there are no columns, as in simple kriging.
    """

    def __init__(
        self,
        xy: Array,
        covariates: Array,
        columns: Sequence[Column] = (),
        degree: int = 0,
        *,
        constant: bool = True,
    ) -> None:
        self._place(xy, columns, degree, constant=constant)
        self._classes: dict[int, Array] = {}
        for i, column in enumerate(columns):
            if column.classes is None:
                self.names.append(column.name)
            else:
                self._classes[i] = np.unique(covariates[:, i]).astype(int)
                self.names += [f"{column.name}={column.classes[k]}" for k in self._classes[i][1:]]
        expanded = self._expand(covariates)
        self._means = expanded.mean(axis=0)
        spreads = expanded.std(axis=0)
        self._spreads = np.where(spreads > 1e-12 * abs(self._means), spreads, np.inf)
        #: One over each coefficient's prior variance; zero where it is free.
        self.precisions = np.zeros(len(self.names))
        self._check(self.design(xy, self.encode(covariates)))

    def _place(self, xy: Array, columns: Sequence[Column], degree: int, *, constant: bool) -> None:
        """Set up the polynomial."""
        self.columns, self.degree, self.constant = tuple(columns), degree, constant
        powers = [(d - j, j) for d in range(degree + 1) for j in range(d + 1) if constant]
        self.exponents = np.array(powers, np.int64).reshape(-1, 2)
        self._origin, self._unit = xy.mean(axis=0), float(xy.std(axis=0).max()) or 1.0
        self.names = [_monomial_name(i, j) for i, j in powers]

    def on(self, xy: Array, covariates: Array) -> "Trend":
        """The same terms, for other samples."""
        return Trend(xy, covariates, self.columns, self.degree, constant=self.constant)

    def _expand(self, covariates: Array) -> Array:
        parts = [covariates[..., :0]]
        for i in range(len(self.columns)):
            values = covariates[..., i, None]
            parts.append(values == self._classes[i][1:] if i in self._classes else values)
        return np.concatenate(parts, axis=-1)

    def covers(self, covariates: Array) -> Array:
        """Whether each row's classes all had samples."""
        known = np.ones(covariates.shape[:-1], bool)
        for i, classes in self._classes.items():
            known &= np.isin(covariates[..., i], classes)
        return known

    def encode(self, covariates: Array) -> Array:
        """The covariates' columns of the design."""
        return (self._expand(covariates) - self._means) / self._spreads

    def design(self, xy: Array, encoded: Array, support: Array = POINT) -> Array:
        """All columns. The polynomial is averaged over the support."""
        out = np.zeros((len(xy), len(self.names)))
        out[:, : self.constant] = 1
        for dx, dy, weight in support if self.degree else ():
            x, y = ((xy + (dx, dy) - self._origin) / self._unit).T  # noqa: RUF005
            for term, (i, j) in enumerate(self.exponents[1:].tolist(), 1):
                out[:, term] += weight * x**i * y**j
        out[:, len(self.exponents) :] = encoded
        return out

    def _check(self, design: Array) -> None:
        if len(design) <= len(self.names):
            raise InputError(
                f"Too few points: {count(len(design), 'point')} cannot support a trend of "
                f"{count(len(self.names), 'term')}. Add points, or use fewer covariates or a "
                "lower trend degree."
            )
        triangle = np.asarray(np.linalg.qr(design, mode="r")) if self.names else design[:0]
        monomials = design[:, : len(self.exponents)]
        curve = curve_through(monomials, self.exponents) if len(self.exponents) > 1 else None
        # float32 rasters that are multiples of each other still differ by 1e-7
        for k in np.flatnonzero(abs(np.diag(triangle)) < 1e-6 * math.sqrt(len(design)))[:1]:
            if k < len(self.exponents) and curve:
                raise InputError(
                    f"The samples lie along {curve.shape}, so a trend of degree {self.degree} "
                    f"cannot be estimated across it (collinear terms). {curve.remedy}"
                )
            shares = np.linalg.solve(triangle[:k, :k], triangle[:k, k])
            others = [f'"{self.names[j]}"' for j in range(1, k) if abs(shares[j]) > 1e-4]
            cause = f"collinear with {' and '.join(others)}" if others else "constant"
            remedy = "Lower the trend's degree" if k < len(self.exponents) else "Leave it out"
            raise InputError(
                f'The trend term "{self.names[k]}" is {cause} at the samples, so its effect cannot '
                f"be told apart (collinear terms). {remedy}."
            )
        if curve:
            warn(
                f"The samples lie nearly along {curve.shape}, so a trend of degree {self.degree} "
                "is hardly known across it, and the map may be wild away from them. "
                f"{curve.remedy}"
            )

    def table(self, estimates: Array, covariance: Array) -> pd.DataFrame:
        """Coefficients and their standard errors, in the coordinates' and covariates' own units."""
        monomials = len(self.exponents)
        change = np.diag(np.concatenate([np.zeros(monomials), 1 / self._spreads]))
        change[:1, monomials:] = -self._means / self._spreads
        for column, (i, j) in enumerate(self.exponents.tolist()):
            for row, (a, b) in enumerate(self.exponents.tolist()):
                if a <= i and b <= j:
                    shift = (-self._origin[0]) ** (i - a) * (-self._origin[1]) ** (j - b)
                    ways = math.comb(i, a) * math.comb(j, b)
                    change[row, column] = ways * shift / self._unit ** (i + j)
        errors = np.sqrt(np.maximum(np.diag(change @ covariance @ change.T), 0))
        index = pd.Index(self.names, name="term")
        return pd.DataFrame({"estimate": change @ estimates, "std_error": errors}, index=index)


def _monomial_name(i: int, j: int) -> str:
    factors = [axis + (f"^{k}" if k > 1 else "") for axis, k in (("x", i), ("y", j)) if k]
    return "*".join(factors) or "intercept"


def least_squares(design: Array, values: Array) -> tuple[Array, Array]:
    """Return the coefficients and (designᵀ design)⁻¹."""
    basis, triangle = np.linalg.qr(design)
    inverse = np.linalg.inv(triangle)
    return inverse @ (basis.T @ values), inverse @ inverse.T


def residuals(design: Array, values: Array) -> Array:
    """What ordinary least squares leaves."""
    return values - design @ np.linalg.lstsq(design, values, rcond=None)[0]
