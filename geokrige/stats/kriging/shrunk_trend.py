"""A trend whose coefficients are drawn towards zero, so that it can have any number of terms."""

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from geokrige.engine.compiler import Array
from geokrige.stats.kriging.trend import Column, Trend
from geokrige.stats.variogram.space import Space

_WAVES = 4
_KNOTS = 9
_PROBES = 20_000


class Effect(NamedTuple):
    """One way in which a covariate may matter: a few columns, of total variance 1."""

    covariate: int
    kind: str  # "line", "curve" or "classes"
    knots: Array  # a curve's quantiles of the covariate, or the classes' numbers
    means: Array
    spread: float

    def columns(self, covariates: Array) -> Array:
        return (
            _raw(self.kind, self.knots, covariates[..., self.covariate]) - self.means
        ) / self.spread


def _raw(kind: str, knots: Array, values: Array) -> Array:
    if kind != "curve":
        return values[..., None] if kind == "line" else values[..., None] == knots
    # Cosines of the rank, which level off at the ends of the sampled range and stay level.
    cosine = np.cos(np.interp(values, knots, np.linspace(0, math.pi, len(knots))))
    waves = np.polynomial.chebyshev.chebvander(cosine, _WAVES)[..., 1:]
    return waves / np.arange(1, _WAVES + 1) ** 1.5


def effects_of(covariates: Array, columns: Sequence[Column]) -> list[Effect]:
    """A line and a curve for each number, and a mean for each class."""
    effects, probes = [], covariates[:: max(1, len(covariates) // _PROBES)]
    for i, (column, values) in enumerate(zip(columns, probes.T, strict=True)):
        if np.ptp(values) <= 1e-12 * abs(values).max():
            continue
        if column.classes is not None:  # -1 is any class that has no samples
            kinds, knots = ["classes"], np.arange(-1.0, len(column.classes))
        else:
            knots = np.unique(np.quantile(values, np.linspace(0, 1, _KNOTS)))
            kinds = ["line", "curve"] if len(np.unique(values)) > 2 else ["line"]
        for kind in kinds:
            raw = _raw(kind, knots, values)
            effects.append(
                Effect(i, kind, knots, raw.mean(axis=0), math.sqrt(raw.var(axis=0).sum()))
            )
    return effects


class ShrunkTrend(Trend):
    """A constant, perhaps a plane, and effects. All but the constant have a prior variance."""

    def __init__(
        self,
        coords: Array,
        columns: Sequence[Column],
        effects: Sequence[Effect],
        plane: bool,
        space: Space = Space.PLANE,
    ) -> None:
        self._place(coords, columns, int(plane), space, constant=True)
        self.effects = list(effects)
        #: The number of columns of the plane, if there is one, and then of each effect.
        self.sizes = [len(self.exponents) - 1] * plane + [len(effect.means) for effect in effects]
        self.names += [columns[e.covariate].name for e in effects for _ in e.means]
        self.precisions = np.zeros(len(self.names))

    def with_variances(self, coords: Array, variances: Array) -> "ShrunkTrend":
        """The trend with these prior variances, one for each of `sizes`. Zero drops a term."""
        of_effects = variances[self.degree :]
        kept = [e for e, variance in zip(self.effects, of_effects, strict=True) if variance]
        other = ShrunkTrend(
            coords, self.columns, kept, bool(self.degree and variances[0]), self.space
        )
        other.precisions[1:] = np.repeat(1 / variances[variances > 0], other.sizes)
        return other

    def on(self, xy: Array, covariates: Array) -> Self:
        return copy.copy(self)

    def covers(self, covariates: Array) -> Array:
        return np.ones(covariates.shape[:-1], bool)

    def encode(self, covariates: Array) -> Array:
        parts = [effect.columns(covariates) for effect in self.effects]
        return np.concatenate([covariates[..., :0], *parts], axis=-1)
