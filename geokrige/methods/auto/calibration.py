"""What the automatic map learns from its members' errors, and the quantiles that follow."""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

from geokrige.engine import quantiles
from geokrige.engine.compiler import Array
from geokrige.engine.nearby import Nearby
from geokrige.methods.auto.surroundings import Errors
from geokrige.stats.distributions.tabled import MASSES, SCORES, Limits, pinball
from geokrige.survey.spacing import Spacing

# What is learned from n samples, or blocks, counts n / (n + this) against its default.
_SHAPE_DOUBT, _WEIGHT_DOUBT, _BLOCK_DOUBT = 100, 150, 5
# Errors of samples that also settled the variogram are too small, as if this many were free.
_FITTED = 2
# How much a neighbour's error may count against the survey's usual one.
_STRENGTHS = np.array([0, 0.03, 0.1, 0.3, 1, 3])
# The neighbours' own values count half at this much narrow weight, and so fade in gaps.
_FADING = 0.3
# Below this much wide weight, the samples' errors say nothing of a place.
_ALONE = 0.05
# A member with less weight changes nothing that is worth its time.
_SLIGHT = 0.05


class Scales(NamedTuple):
    """The members' inverse warps as tables, (member, entry), with their first level and step."""

    tables: Array
    starts: Array
    steps: Array
    limits: Limits


class Held(NamedTuple):
    """Samples that were held out. Values below `floors` are not told apart."""

    errors: Errors
    around: Nearby
    observed: Array
    floors: Array

    def take(self, rows: Array) -> "Held":
        around = Nearby(*(part[rows] for part in self.around))
        return Held(self.errors.take(rows), around, self.observed[rows], self.floors[rows])


class Gaps(NamedTuple):
    """Each member's spread grows by a factor, from a near to a far distance from any sample.

    Beside a track, nothing shows how fast values change across it, or what error the whole track
    shares. So there the spread gains a floor, within a few of the samples' own steps.
    """

    near: float
    far: float
    factors: Array
    floors: Array

    def widened(self, spreads: Array, around: Nearby) -> Array:
        distances = np.sqrt(around.nearest[:, 0])
        depth = np.clip((distances - self.near) / (self.far - self.near), 0, 1)
        beside = np.clip(distances / self.near - 1, 0, 1)
        grown = spreads * (1 + (self.factors[:, None] - 1) * depth * (2 - depth))
        return np.hypot(grown, self.floors[:, None] * beside * (2 - beside))


@dataclass(frozen=True)
class Calibration:
    """Arrays have a row for each member."""

    scales: Scales
    usual: Array  # the mean root of the absolute scores
    strengths: Array  # of the wide and the narrow kernel
    shapes: Array  # the scores' quantiles
    weights: Array
    local: float = 0.0  # the share of the neighbours' own values
    gaps: Gaps | None = None

    def factors(self, around: Nearby) -> Array:
        """How much larger than usual errors are, as (member, target)."""
        sums, members = around.sums.transpose(1, 2, 0), slice(1, len(self.usual) + 1)
        wide, narrow = self.strengths.T[..., None]
        sizes = (wide * sums[0, members] + narrow * sums[1, members]) / self.usual[:, None]
        return ((sizes + 1) / (wide * sums[0, 0] + narrow * sums[1, 0] + 1)) ** 2

    def restored(self, spreads: Array, sills: Array, around: Nearby) -> Array:
        """Undo any narrowing by the held-out errors where no sample is near and none informs."""
        sizes = np.sqrt(self.shapes**2 @ MASSES) * (1 if self.gaps is None else self.gaps.factors)
        alone = np.maximum(1 - around.sums[:, 0, 0] / _ALONE, 0)
        if not alone.any():
            return spreads
        unknown = np.minimum(spreads**2 / sills[:, None], 1) * alone
        return spreads * (1 + np.maximum(1 / np.maximum(sizes[:, None], 0.01) - 1, 0) * unknown)

    def table(self, centres: Array, spreads: Array, around: Nearby) -> Array:
        """The quantiles at `SCORES`, before they are clipped."""
        tables, starts, steps, _ = self.scales
        used, narrow = self.weights > 0, around.sums[:, 1, 0]
        spreads = spreads * self.factors(around)
        if self.gaps is not None:
            spreads = self.gaps.widened(spreads, around)
        return quantiles.blend(
            (tables * self.weights[:, None])[used],
            self.shapes[used],
            ((centres - starts[:, None]) / steps[:, None])[used],
            (spreads / steps[:, None])[used],
            around.quantiles,
            self.local * narrow / (narrow + _FADING),
        )


def learn(scales: Scales, held: Held, size: int) -> Calibration:
    """Settle the spreads, then the shapes, then the weights. `size` is the survey's."""
    scores, members = held.errors.scores, len(held.errors.scores)
    usual = np.maximum(np.sqrt(abs(scores)).mean(axis=1), 1e-12)
    found = Calibration(scales, usual, np.zeros((members, 2)), scores[:, :0], np.ones(members))
    found = replace(found, strengths=_strengths(found, held))
    shapes = [_shape(row, size) for row in scores / found.factors(held.around)]
    found = replace(found, shapes=np.array(shapes))

    def tried(weights: Array, local: float = 0.0) -> Array:
        return replace(found, weights=weights, local=local).table(*held.errors[:2], held.around)

    trust = len(held.observed) / (len(held.observed) + _WEIGHT_DOUBT)
    weights = _best_mixture(
        np.array([tried(unit) for unit in np.eye(members)]), held, scales.limits
    )
    weights = _without_slight(trust * weights + (1 - trust) / members)
    local = _best_mixture(np.array([tried(weights), tried(weights, 1.0)]), held, scales.limits)[1]
    return replace(found, weights=weights, local=float(trust * local))


def _without_slight(weights: Array) -> Array:
    kept = np.where(weights < _SLIGHT, 0, weights)
    return kept / kept.sum()


def _strengths(found: Calibration, held: Held) -> Array:
    """The kernels' strengths, averaged by the Laplace likelihood of the errors under each pair."""
    pairs, sizes, fits = np.array(list(product(_STRENGTHS, repeat=2))), abs(held.errors.scores), []
    for pair in pairs:
        factors = replace(found, strengths=np.tile(pair, (len(sizes), 1))).factors(held.around)
        spread = np.maximum((sizes / factors).mean(axis=1), 1e-12)
        fits.append(-np.log(factors * spread[:, None]).sum(axis=1))
    # Halved, because neighbouring errors are not independent evidence.
    chances = special.softmax(np.array(fits) / 2, axis=0)
    return np.maximum(np.exp(chances.T @ np.log(pairs + 0.01)) - 0.01, 0)


def _shape(scores: Array, size: int) -> Array:
    """The scores' own quantiles, drawn towards Student's t, and widened for a small survey."""
    count, spread = len(scores), float(np.sqrt(np.mean(scores**2)))
    known = special.ndtri((np.arange(count) + 2 / 3) / (count + 1 / 3))
    own = np.interp(SCORES, known, np.sort(scores))
    own += spread * (SCORES - np.clip(SCORES, known[0], known[-1]))
    usual = spread * special.stdtrit(max(size - _FITTED, 4), special.ndtr(SCORES))
    trust = count / (count + _SHAPE_DOUBT)
    return (trust * own + (1 - trust) * usual) * np.sqrt(1 + _FITTED / size)


def _best_mixture(tables: Array, held: Held, limits: Limits) -> Array:
    """The shares of some tables that give the least product of CRPS and RMSE."""
    from scipy.optimize import minimize

    observed, floors = held.observed, np.maximum(held.floors, limits[0])
    tiny = 1e-9 * (float(np.ptp(observed)) or 1.0)

    def loss(shares: Array) -> tuple[float, Array]:
        mixed = np.tensordot(shares, tables, 1)
        table = np.clip(mixed, floors[:, None], limits[1])
        slopes, errors = pinball(table, observed), observed - table @ MASSES
        crps = np.vdot(slopes, observed[:, None] - table) + tiny
        squares = errors @ errors + tiny**2
        gradient = -(slopes / crps + np.outer(errors, MASSES / squares)) * (table == mixed)
        return float(np.log(crps) + np.log(squares) / 2), np.tensordot(tables, gradient, 2)

    ones = np.ones(len(tables))
    whole = {"type": "eq", "fun": lambda shares: shares.sum() - 1, "jac": lambda shares: ones}
    shares = minimize(
        loss,
        ones / len(ones),
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * len(ones),
        constraints=whole,
        tol=1e-6,
    ).x.clip(0, 1)
    return shares / shares.sum()


def with_gaps(
    found: Calibration, near: Held, far: Held, across: Held | None, spacing: Spacing, blocks: int
) -> Calibration:
    """Learn also from blocks that were held out, and from whole tracks if there are any."""

    def usual(held: Held) -> Array:
        scaled = held.errors.scores / found.factors(held.around)
        return np.sqrt(np.mean(scaled**2, axis=1)) + 1e-12

    def squares(held: Held) -> Array:
        return np.mean((held.errors.scores * held.errors.spreads) ** 2, axis=1)

    floors = np.sqrt(np.maximum(squares(far) - squares(near), 0)) * (across is not None)
    trust = blocks / (blocks + _BLOCK_DOUBT)
    factors = (np.maximum(usual(far), usual(across or far)) / usual(near)) ** trust
    start, end = (float(np.median(each)) for each in (spacing.of_samples, spacing.of_gaps))
    share = trust * spacing.gap_share
    in_gaps = learn(found.scales, across or far, len(far.observed)).weights
    weights = (1 - share) * found.weights + share * in_gaps
    gaps = Gaps(start, end, factors, floors / usual(near))
    return replace(found, weights=_without_slight(weights), gaps=gaps)
