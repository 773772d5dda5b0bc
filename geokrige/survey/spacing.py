"""Holding samples out as far from the rest as a map's cells are from the samples.

Along a track or in a cluster, a sample that is left out alone has close neighbours, which most
cells do not. Blocks are sized so that the two distributions of distances match (nearest-neighbour
distance matching; Linnenbrink et al., 2024).
"""

from functools import cached_property

import numpy as np

from geokrige.engine.compiler import Array
from geokrige.engine.search import Reach, Search
from geokrige.engine.tree import location_numbers
from geokrige.geo import polygons

_LEVELS = (np.arange(20) + 0.5) / 20
_PROBES = 2000
#: A cell is in a gap if it is this many times as far from any sample as samples usually are.
_GAP = 3.0


class Spacing:
    """How far samples are from each other, and the cells within their hull from them."""

    def __init__(self, xy: Array) -> None:
        self._xy, self._search = xy, Search(xy, Reach(1))
        self._probes = self._search.order[:: max(1, len(xy) // _PROBES)]
        cells = np.random.default_rng(0).uniform(xy.min(axis=0), xy.max(axis=0), (2 * _PROBES, 2))
        cells = cells[polygons.hull(xy, None).locate(cells, None) >= 0]
        #: Distances to the nearest sample: of samples, and of cells.
        self.of_samples = self.of_cells = self._held_out(location_numbers(xy))
        if len(cells) >= len(_LEVELS):  # not if the samples lie on one line
            self.of_cells = self._distances(cells, self._search.neighbors(cells))
        #: Those of the cells that are in gaps.
        self.of_gaps = self.of_cells[self.of_cells > _GAP * np.median(self.of_samples)]

    def _distances(self, places: Array, found: Array) -> Array:
        return np.linalg.norm(self._xy[found[:, 0]] - places, axis=1)

    def _held_out(self, groups: Array) -> Array:
        places, own = self._xy[self._probes], groups[self._probes]
        search = self._search.labelled(groups)
        return self._distances(places, search.neighbors(places, np.column_stack([own, own])))

    @property
    def gap_share(self) -> float:
        return len(self.of_gaps) / len(self.of_cells)

    @property
    def is_clustered(self) -> bool:
        """Whether leaving samples out one at a time says little about most of the map."""
        return self.gap_share > 0.5 and self.blocks is not None

    @cached_property
    def tracks(self) -> Array | None:
        """Each sample's strip of the survey, along its track; None if few samples lie in lines."""
        if self.gap_share <= 0.5:
            return None
        order = self._search.order
        near = np.empty((len(order), 6), complex)
        near[order] = (self._xy @ [1, 1j])[self._search.taking(6).neighbors(self._xy[order])]
        near -= near.mean(axis=1, keepdims=True)
        # Squaring doubles angles, so that both ways along a line add up.
        headings = np.sum(near**2, axis=1) / (np.sum(abs(near) ** 2, axis=1) + 1e-300)
        if np.mean(abs(headings) > 0.92) < 0.5:
            return None
        main = np.exp(-0.25j * np.angle(np.sum(headings**2)))
        turned, along = (
            (self._xy - self._xy.min(axis=0)) @ [1, 1j] * main,
            (headings * main**2).real > 0,
        )
        across = np.where(along, turned.imag, turned.real) / (4 * np.median(self.of_cells))
        strips = np.unique(2 * np.floor(across + 0.37) + along, return_inverse=True)[1]
        return strips if np.bincount(strips).max() <= 0.7 * len(strips) else self.blocks

    @cached_property
    def blocks(self) -> Array | None:
        """Each sample's block; None if single locations match the map best."""
        return self.blocks_like(self.of_cells)

    def blocks_like(self, distances: Array) -> Array | None:
        """Blocks whose samples are about this far from the rest."""

        def misfit(found: Array) -> float:
            return np.mean(abs(np.quantile(found, _LEVELS) - np.quantile(distances, _LEVELS)))

        best, least = None, 0.8 * misfit(self.of_samples)
        offsets = self._xy - self._xy.min(axis=0)
        sides = np.median(distances) * 2 ** np.arange(0, 4.1, 0.5)
        for side in sides[sides > 0]:
            cells = np.floor(offsets / side + 0.37).astype(np.int64)  # edges off round numbers
            groups = np.unique(
                cells[:, 0] * (cells[:, 1].max() + 1) + cells[:, 1], return_inverse=True
            )[1]
            if np.bincount(groups).max() > len(groups) / 2 or groups.max() < 3:
                break
            if (found := misfit(self._held_out(groups))) < least:
                best, least = groups, found
        return best
