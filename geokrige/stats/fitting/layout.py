"""What fits at the same locations share: their order, their neighbours and their spacing."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from geokrige.engine import vecchia
from geokrige.engine.compiler import Array
from geokrige.engine.search import Reach, Search
from geokrige.engine.tree import spread_order
from geokrige.stats.variogram.model import radius_of

#: The likelihood is exact up to this many samples, and Vecchia's approximation above.
EXACT_UP_TO = 500
#: Above this many samples, a rough likelihood finds the way at a fraction of the cost.
ROUGH_ABOVE = 200
_NEIGHBORS, _ROUGH_NEIGHBORS = 30, 10


class Terms(NamedTuple):
    """The likelihood as a product: which samples it takes, and what each is conditioned on."""

    rows: Array  # the samples that take part
    table: Array | None  # `vecchia.conditioning`, in positions among `rows`; None for all earlier

    @property
    def size(self) -> int:
        """The number of terms."""
        return len(self.rows if self.table is None else self.table)


class Layout:
    """Samples' locations, and what follows from them alone. Each part is worked out once."""

    def __init__(self, xy: Array) -> None:
        self.xy = xy
        self._terms: dict[tuple[int, int], Terms] = {}

    @staticmethod
    def of(xy: Array, known: "Layout | None") -> "Layout":
        """The known layout if it is of these locations in this order, and otherwise a new one."""
        return known if known is not None and np.array_equal(known.xy, xy) else Layout(xy)

    @cached_property
    def extent(self) -> float:
        """The survey's diagonal."""
        return 2 * radius_of(self.xy)

    @cached_property
    def spacing(self) -> float:
        """The usual distance to the nearest sample."""
        search = Search(self.xy, Reach(2))
        probes = self.xy[search.order[:: max(1, len(self.xy) // 2000)]]
        lags = self.xy[search.neighbors(probes)] - probes[:, None]
        gaps = np.linalg.norm(lags, axis=2).max(axis=1)
        return float(np.median(gaps[gaps > 0])) if gaps.any() else self.extent / 100

    @cached_property
    def _order(self) -> Array:
        return spread_order(self.xy)

    def terms(self, most: int, *, rough: bool = False) -> Terms:
        """The terms of the likelihood, or the same ones with fewer neighbours.

        Past `most` samples it keeps that many: the coarsest quarter, which tell of long ranges, and
        a seeded draw from the rest. Each is still conditioned on its nearest predecessors among all
        the samples.
        """
        if len(self.xy) <= (ROUGH_ABOVE if rough else EXACT_UP_TO):
            return Terms(self._order, None)
        key = min(most, len(self.xy)), _ROUGH_NEIGHBORS if rough else _NEIGHBORS
        if key not in self._terms:
            self._terms[key] = self._conditioned(*key)
        return self._terms[key]

    def _conditioned(self, most: int, neighbors: int) -> Terms:
        size, kept = len(self.xy), None
        if size > most:
            drawn = np.random.default_rng(0).choice(size - most // 4, most - most // 4, False)
            kept = np.concatenate([np.arange(most // 4), most // 4 + np.sort(drawn)])
        table = vecchia.conditioning(self.xy, self._order, neighbors, kept)
        used = np.zeros(size, bool)
        used[table[table >= 0]] = True
        positions = np.where(table < 0, -1, (np.cumsum(used) - 1)[table])
        return Terms(np.flatnonzero(used), positions.astype(np.int32))
