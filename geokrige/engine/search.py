"""Finding the neighbours of targets among samples.

`Search` is the Python face of the search. It builds the trees (`tree`), and allocates the arrays
with which `patches` groups the targets and `patch_search` finds their neighbours.
"""

import copy
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from geokrige.engine import threads
from geokrige.engine.compiler import Array
from geokrige.engine.patch_search import (
    ALL_TARGETS,
    FURTHER_AXES,
    LABEL,
    OVERFLOW,
    PATCH_SIZE,
    RANK,
    SKIP_FROM,
    SKIP_TO,
    NeighborRule,
    SearchScratch,
)
from geokrige.engine.patches import Patches, find_patches, list_neighbors, measure_neighbors
from geokrige.engine.simd import LANES, aligned_zeros
from geokrige.engine.tree import build_forest, curve_order

# Sector edges are turned by this many radians, so that gridded samples never lie on one.
_EDGE_ROTATION = 1e-6
_SKIP_NOTHING = np.inf, -np.inf

# With no quota, the typical count of neighbours is measured at about this many samples. A guess at
# it sizes the arrays for that first search.
_PROBES = 64
_GUESSED_COUNT = 64

# The first sizes of a search's arrays, which grow if they prove too small. Larger ones cost memory,
# and smaller ones a second search.
_LEAST_ENTRIES = 1024
_CANDIDATES_PER_NEIGHBOR = 16
_SPARE_MEMBERS_PER_TARGET = 8
_CANDIDATE_GROWTH = 8
_MEMBER_GROWTH = 2
# The depths of the stacks. A walk stacks at most eight nodes for each level of the tree.
_NODE_STACK_DEPTH = 32 * LANES
_GROUP_STACK_DEPTH = 256

# A thread takes targets with about this many neighbours in all, which bounds its memory. It still
# takes enough to fill several patches.
_BATCH_NEIGHBORS = 2**19
_SMALLEST_BATCH = 256


@dataclass(frozen=True)
class SearchLimits:
    """The limits of a search, and how it measures distance."""

    quota: int = 0  # the most neighbours from each sector and variable; 0 for no limit
    radius: float = np.inf  # measured after `axes` and `stretch` are applied
    sectors: int = 1  # equal angles around the target, clockwise from north
    axes: tuple[float, ...] | None = None  # a 2 × 2 matrix, row by row, that is applied to x and y
    stretch: float = 1.0  # the multiplier of any further axes


def stretch_further_axes(coords: Array, stretch: float) -> Array:
    """Coordinates (point, axis), with the axes after x and y multiplied."""
    return coords if stretch == 1 else np.hstack([coords[:, :2], coords[:, 2:] * stretch])


class Search:
    """An exact neighbour search. Equally distant samples are taken in `curve_order`.

    Every `xy` is (point, axis), with any number of further axes. A search's *reach* is its limits.
    If `variable` (sample,) is given, each variable has its own quota. A `skip` is (target, first |
    last): the range of labels, from `with_labels`, that each target leaves out.
    """

    def __init__(self, xy: Array, reach: SearchLimits, variable: Array | None = None) -> None:
        self.reach = reach
        #: (sample, axis): the samples in the search's space.
        self.places = np.array(self.to_search_space(xy), float, order="C")
        #: (sample, field): the same, with the fields that `patch_search` names.
        self.samples = _search_rows(self.places)
        #: (sample,): the samples' numbers along a Hilbert curve.
        self.order = curve_order(self.places)
        self.samples[self.order, RANK] = np.arange(len(xy))
        if variable is None:
            groups = [self.order]
        else:
            groups = [self.order[variable[self.order] == number] for number in np.unique(variable)]
        self._forest = build_forest(self.places, groups)
        self._set_limits(reach)

    def _set_limits(self, reach: SearchLimits) -> None:
        """Take on other limits. Their axes and stretch must be those of the trees."""
        self.reach = reach
        sample_count = len(self.samples)
        edges = np.arange(reach.sectors + 1) % reach.sectors
        azimuths = _EDGE_ROTATION + 2 * np.pi * edges / reach.sectors
        self._rule = NeighborRule(
            quota=min(reach.quota, sample_count),
            radius=float(reach.radius),
            normals=np.column_stack([np.cos(azimuths), -np.sin(azimuths)]),
            rank_mask=(1 << sample_count.bit_length()) - 1,
        )
        if reach.quota:
            neighbor_count = reach.quota * reach.sectors * len(self._forest.roots)
        else:
            probes = self.places[:: max(1, sample_count // _PROBES)]
            patches = self._find_patches(probes, None, _GUESSED_COUNT)
            neighbor_count = max(_most_neighbors(patches), 1)
        #: About how many neighbours a well-surrounded target has.
        self.typical_count = min(sample_count, neighbor_count)

    def with_quota(self, quota: int) -> Self:
        """A search of the same trees for another number of neighbours, with no sectors."""
        search = copy.copy(self)
        search._set_limits(replace(self.reach, quota=quota, sectors=1))  # noqa: SLF001
        return search

    def with_labels(self, labels: Array) -> Self:
        """The same search with a number on each sample, by which targets can skip it."""
        search = copy.copy(self)
        search.samples = self.samples.copy()
        search.samples[:, LABEL] = labels
        return search

    def to_search_space(self, xy: Array) -> Array:
        """Coordinates in which the search's distances are Euclidean."""
        xy = stretch_further_axes(xy, self.reach.stretch)
        if self.reach.axes is None:
            return xy
        # Written out, because the rounding of a BLAS product depends on the row.
        u_per_x, u_per_y, v_per_x, v_per_y = self.reach.axes
        u = u_per_x * xy[:, 0] + u_per_y * xy[:, 1]
        v = v_per_x * xy[:, 0] + v_per_y * xy[:, 1]
        return np.column_stack([u, v, xy[:, 2:]])

    def patches(self, xy: Array, skip: Array | None = None) -> Patches:
        """Group one or more targets in patches, with their neighbours."""
        return self._find_patches(self.to_search_space(xy), skip, self.typical_count)

    def neighbors(self, xy: Array, skip: Array | None = None) -> Array:
        """Sample numbers as (target, neighbour), in no order. Short rows are padded with -1."""

        def search_batch(batch: slice) -> Patches:
            return self.patches(xy[batch], None if skip is None else skip[batch])

        batches = threads.slices(
            len(xy), max(_SMALLEST_BATCH, _BATCH_NEIGHBORS // self.typical_count)
        )
        patches_by_batch = threads.run(search_batch, batches)
        width = max(map(_most_neighbors, patches_by_batch), default=0)
        neighbors = np.full((len(xy), max(width, 1)), -1)
        for batch, patches in zip(batches, patches_by_batch, strict=True):
            list_neighbors(patches, np.zeros_like(patches.order), neighbors[batch])
        return neighbors

    def squared_neighbor_distances(self, xy: Array) -> Array:
        """Squared distances to neighbours in the search's space: (nearest | farthest, target)."""
        places = np.array(self.to_search_space(xy), float, order="C")
        extremes = np.empty((2, len(xy)))
        patches = self._find_patches(places, None, self.typical_count)
        measure_neighbors(patches, self.places, places, extremes)
        return extremes

    def _find_patches(self, places: Array, skip: Array | None, expected_count: int) -> Patches:
        """Search with arrays for so many neighbours, and with larger ones until they suffice."""
        target_count, axis_count = places.shape
        if not target_count:  # kernels do not check their bounds
            raise ValueError("There are no targets to search for.")
        targets = _search_rows(places)
        targets[:, SKIP_FROM : SKIP_TO + 1] = _SKIP_NOTHING if skip is None else skip
        further_centre = np.empty(axis_count - 2) if axis_count > 2 else None
        group_stack = np.empty((_GROUP_STACK_DEPTH, 2), np.int64)
        candidate_room = _LEAST_ENTRIES + _CANDIDATES_PER_NEIGHBOR * expected_count
        member_room = _LEAST_ENTRIES + (expected_count + _SPARE_MEMBERS_PER_TARGET) * target_count
        while True:
            patches = Patches(
                order=np.arange(target_count),
                table=np.empty((target_count, 4), np.int64),
                members=np.empty(member_room, np.int64),
                users=np.empty(member_room, np.int64),
            )
            scratch = self._scratch(min(candidate_room, len(self.samples) + LANES))
            patch_count = find_patches(
                self._forest,
                self.samples,
                self._rule,
                targets,
                scratch,
                group_stack,
                further_centre,
                patches,
            )
            if patch_count != OVERFLOW:
                return patches._replace(table=patches.table[:patch_count])
            candidate_room *= _CANDIDATE_GROWTH
            member_room *= _MEMBER_GROWTH

    def _scratch(self, candidate_room: int) -> SearchScratch:
        return SearchScratch(
            targets=aligned_zeros(self.samples.shape[1], PATCH_SIZE),
            candidates=np.empty(candidate_room, np.int64),
            candidate_distances=np.empty(candidate_room),
            keys=aligned_zeros(candidate_room, LANES),
            least_distances=np.zeros(self._rule.quota + 2 * LANES),
            node_stack=np.empty(_NODE_STACK_DEPTH, np.int64),
            distance_stack=np.empty(_NODE_STACK_DEPTH),
            child_distances=np.empty(LANES),
        )


def shared_patches(neighbors: Array, counts: Array) -> Patches:
    """Patches for runs of consecutive targets, in which all targets of a run have one set.

    `neighbors` is (run, neighbour), padded with -1, and `counts` is the runs' numbers of targets.
    """
    patches_per_run = -(-counts // PATCH_SIZE)
    members = neighbors.repeat(patches_per_run, axis=0)  # (patch, neighbour)
    member_counts = (members >= 0).sum(axis=1)
    patch_sizes = np.full(len(members), PATCH_SIZE)
    last_patches = np.cumsum(patches_per_run) - 1
    patch_sizes[last_patches] = (counts - 1) % PATCH_SIZE + 1
    target_stops = np.cumsum(patch_sizes)
    member_stops = np.cumsum(member_counts)
    table = np.column_stack(
        [target_stops - patch_sizes, target_stops, member_stops - member_counts, member_stops]
    )
    low_bits = (1 << (patch_sizes % PATCH_SIZE)) - 1
    users = np.where(patch_sizes == PATCH_SIZE, ALL_TARGETS, low_bits).repeat(member_counts)
    return Patches(np.arange(target_stops[-1]), table, members[members >= 0], users)


def nearest_others(coords: Array, rows: Array, count: int) -> Array:
    """The `neighbors` of some `rows` of `coords` (sample, axis), each without itself."""
    search = Search(coords, SearchLimits(count)).with_labels(np.arange(len(coords)))
    return search.neighbors(coords[rows], np.column_stack([rows, rows]))


def _search_rows(places: Array) -> Array:
    """Coordinates (point, axis) as the search's (point, field), with zeros in the other fields."""
    further_count = places.shape[1] - 2
    rows = np.zeros((len(places), FURTHER_AXES + further_count))
    rows[:, :2] = places[:, :2]
    rows[:, FURTHER_AXES:] = places[:, 2:]
    return rows


def _most_neighbors(patches: Patches) -> int:
    """The number of neighbours of the target that has most."""
    counts = np.zeros_like(patches.order)
    list_neighbors(patches, counts, np.empty((len(counts), 0), np.int64))
    return int(counts.max())
