"""A trend whose coefficients are shrunk towards zero, so that it can have any number of terms.

This is ridge regression within kriging, or Bayesian kriging: every coefficient but the constant has
a normal prior with mean zero. Terms come in groups that share one prior variance: the plane, and
each `Effect` of a covariate.
"""

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from geokrige.engine.compiler import Array
from geokrige.engine.covariance import POINT_SUPPORT
from geokrige.stats.kriging.trend import CONSTANT_SHARE, Column, Trend
from geokrige.stats.variogram.space import Space

# A curve is a sum of so many cosines of the covariate's rank. More would allow sharper bends, and
# cost a term each. The kth is divided by k ** `_COSINE_DECAY`, which favours gentle curves.
_COSINES = 4
_COSINE_DECAY = 1.5
_KNOTS = 9  # quantiles between which the rank is interpolated
_PROBES = 20_000  # about so many samples set an effect's knots and scale, which bounds the cost


class Effect(NamedTuple):
    """One way in which a covariate may matter: a few terms, whose variances add up to 1."""

    covariate: int  # its position among the covariates
    kind: str  # "line", "curve" or "classes"
    knots: Array  # a curve's quantiles of the covariate, or the classes' numbers
    means: Array  # (term,): of the unscaled terms at the samples
    spread: float  # the root of their total variance

    def columns(self, covariates: Array) -> Array:
        """The effect's part of the design, as (..., term), from (..., covariate)."""
        values = covariates[..., self.covariate]
        return (_unscaled_terms(self.kind, self.knots, values) - self.means) / self.spread


def _unscaled_terms(kind: str, knots: Array, values: Array) -> Array:
    """One covariate's values as (..., term)."""
    if kind == "line":
        return values[..., None]
    if kind != "curve":
        return values[..., None] == knots
    # Cosines of the rank level off at the ends of the sampled range, and stay level beyond it.
    # Chebyshev polynomials give them all from the first, since Tₖ(cos θ) = cos kθ.
    first_cosine = np.cos(np.interp(values, knots, np.linspace(0, math.pi, len(knots))))
    cosines = np.polynomial.chebyshev.chebvander(first_cosine, _COSINES)[..., 1:]
    return cosines / np.arange(1, _COSINES + 1) ** _COSINE_DECAY


def effects_of(covariates: Array, columns: Sequence[Column]) -> list[Effect]:
    """The candidate effects of (sample, covariate) `covariates`.

    A number has a line and, if it takes over two values, a curve. A categorical covariate has a
    mean for each class. A constant covariate has no effects.
    """
    probes = covariates[:: max(1, len(covariates) // _PROBES)]
    effects = []
    for i, (column, values) in enumerate(zip(columns, probes.T, strict=True)):
        if np.ptp(values) <= CONSTANT_SHARE * abs(values).max():
            continue
        if column.classes is not None:
            kinds = ["classes"]
            knots = np.arange(-1.0, len(column.classes))  # -1 is any class that has no samples
        else:
            kinds = ["line", "curve"] if len(np.unique(values)) > 2 else ["line"]
            knots = np.unique(np.quantile(values, np.linspace(0, 1, _KNOTS)))
        for kind in kinds:
            terms = _unscaled_terms(kind, knots, values)
            spread = math.sqrt(terms.var(axis=0).sum())
            effects.append(Effect(i, kind, knots, terms.mean(axis=0), spread))
    return effects


class ShrunkTrend(Trend):
    """A constant, perhaps a plane, and effects. They have no priors until `with_variances`.

    The priors keep collinear terms solvable, so `Trend`'s set-up and check of covariates is unused.
    The plane stays level beyond the box around the samples, once that is widened on every side by
    the share `plane_margin` of its extent. With None, the plane goes on for ever.
    """

    def __init__(
        self,
        coords: Array,
        columns: Sequence[Column],
        effects: Sequence[Effect],
        has_plane: bool,
        space: Space = Space.PLANE,
        *,
        plane_margin: float | None = None,
    ) -> None:
        self.plane_margin = plane_margin
        self._box = None
        if has_plane and plane_margin is not None:
            margins = plane_margin * np.ptp(coords, axis=0)
            self._box = (coords.min(axis=0) - margins, coords.max(axis=0) + margins)
        self.columns = tuple(columns)
        self._set_up_polynomial(coords, int(has_plane), space, has_constant=True)
        self.effects = list(effects)
        plane_sizes = [len(self.exponents) - 1] if has_plane else []
        #: The number of terms in each group: the plane, if there is one, and then each effect.
        self.sizes = plane_sizes + [len(effect.means) for effect in effects]
        self.names += [columns[effect.covariate].name for effect in effects for _ in effect.means]
        self.precisions = np.zeros(len(self.names))

    def with_variances(self, coords: Array, variances: Array) -> "ShrunkTrend":
        """The trend with these (group,) prior variances. A group with zero is dropped."""
        has_plane = bool(self.degree and variances[0])
        effect_variances = variances[1:] if self.degree else variances
        effects = [
            effect
            for effect, variance in zip(self.effects, effect_variances, strict=True)
            if variance
        ]
        trend = ShrunkTrend(
            coords, self.columns, effects, has_plane, self.space, plane_margin=self.plane_margin
        )
        trend.precisions[1:] = np.repeat(1 / variances[variances > 0], trend.sizes)
        return trend

    def for_samples(self, xy: Array, covariates: Array) -> Self:
        """The same trend, since the priors hold only for the terms as they are scaled."""
        return copy.copy(self)

    def design(self, xy: Array, encoded: Array, support: Array = POINT_SUPPORT) -> Array:
        if self._box is not None:
            xy = np.clip(xy, *self._box)
        return super().design(xy, encoded, support)

    def covers(self, covariates: Array) -> Array:
        """Always true, since a class with no samples still has its prior."""
        return np.ones(covariates.shape[:-1], bool)

    def encode(self, covariates: Array) -> Array:
        parts = [effect.columns(covariates) for effect in self.effects]
        return np.concatenate([covariates[..., :0], *parts], axis=-1)
