"""What the samples around a place say: how large errors are there, and which values occur."""

from typing import NamedTuple

import numpy as np
from scipy import special

from geokrige.engine import nearby, threads, vecchia
from geokrige.engine.compiler import Array
from geokrige.engine.nearby import Nearby
from geokrige.engine.search import Reach, Search, stretched
from geokrige.engine.simd import LANES
from geokrige.stats.distributions.tabled import MASSES, SCORES
from geokrige.stats.kriging.system import System

_NEIGHBORS = 33
_EDGES = np.append(0, np.cumsum(MASSES))
# A few values have quantiles in steps, which would draw a disc around each sample in `lower` and
# `upper`. So the quantiles are averaged over this many standard deviations of their scores.
_BLUR = 0.6
_SMOOTHING = special.softmax(-(((SCORES[:, None] - SCORES) / _BLUR) ** 2) / 2, axis=0)


class Errors(NamedTuple):
    """Each member's prediction of samples that it did not use, as (member, sample)."""

    centres: Array
    spreads: Array
    scores: Array

    def take(self, rows: Array) -> "Errors":
        return Errors(*(part[:, rows] for part in self))


class Surroundings:
    """Kernel sums of ones and of each member's √|score|, and quantiles of the values.

    The errors were found with one of `groups` held out at a time. `stretch` multiplies z.
    """

    def __init__(
        self, coords: Array, values: Array, errors: Errors, stretch: float, groups: Array
    ) -> None:
        self._stretch, coords = stretch, stretched(coords, stretch)
        self._errors, self._order = errors, np.lexsort((*coords.T, values))
        self._ranks = np.argsort(self._order)
        self._coords, self._values = coords[self._order], values[self._order]
        self._columns = np.zeros((len(values), LANES))
        self._columns[:, 0] = 1
        self._columns[:, 1 : len(errors.scores) + 1] = np.sqrt(abs(errors.scores.T[self._order]))
        self._search = Search(self._coords, Reach(_NEIGHBORS))
        self._groups, self._apart = groups, self._search.labelled(groups[self._order])

    def _around(self, search: Search, coords: Array, skip: Array | None) -> Nearby:
        patches = search.patches(coords, skip)
        found = nearby.around(self._coords, self._values, self._columns, _EDGES, coords, patches)
        found.nearest[:, 1] = self._order[found.nearest[:, 1].astype(int)]
        return found._replace(quantiles=found.quantiles @ _SMOOTHING)

    def at(self, coords: Array) -> Nearby:
        return self._around(self._search, stretched(coords, self._stretch), None)

    def outside(self, rows: Array, groups: Array) -> Nearby:
        """Around some samples, without the others of their groups."""
        search, own = self._search.labelled(groups[self._order]), groups[rows]
        return self._around(search, self._coords[self._ranks[rows]], np.column_stack([own, own]))

    def without(self, rows: Array, systems: list[System]) -> Nearby:
        """Around some samples, as if each, and the others of its group, had never been measured.

        Its neighbours' errors were found with it, and are large where its own is. Left as they are
        they would seem to foretell it. With ρ the correlation of two such scores, the one that j
        would have had without i is (z_j - ρ z_i) / √(1 - ρ²).
        """
        coords, skip = self._coords[self._ranks[rows]], np.column_stack([self._groups[rows]] * 2)
        found, ranks = self._around(self._apart, coords, skip), self._apart.neighbors(coords, skip)
        squared = np.sum((self._coords[ranks] - coords[:, None]) ** 2, axis=2) * (ranks >= 0)
        kernels = nearby.weights.py_func(squared / squared.max(axis=1, keepdims=True))
        kernels = np.array(kernels) * (ranks >= 0)
        kernels *= kernels[0].max(axis=1, keepdims=True) ** 2
        others = np.where(ranks < 0, -1, self._order[ranks])
        table = np.column_stack([others, rows]).astype(np.int32)
        for member, system in enumerate(systems):
            threads.checkpoint()
            places, noise = system.problem.sites, system.problem.noise
            weights = vecchia.weights(system.covariance, places, noise, table, 1e-12 * system.sill)
            spreads, scores = self._errors.spreads[member], self._errors.scores[member]
            whole = np.sqrt(spreads[table] ** 2 + noise[table])
            rho = np.clip(-weights[:, :-1] * whole[:, :-1] / whole[:, -1:], -0.95, 0.95)
            sizes = abs(scores[others] - rho * scores[rows, None]) / np.sqrt(1 - rho**2)
            found.sums[:, :, member + 1] = np.einsum("kij,ij->ik", kernels, np.sqrt(sizes))
        return found
