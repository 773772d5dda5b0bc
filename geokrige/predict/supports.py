"""The second step of a prediction: estimating the value over each target's support.

A support is the ground that a value stands for: a point, a block around a point, or a polygon.
`block_means` does the work for small blocks, and `polygon_nodes` for large ones and polygons.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import shapely

from geokrige import arguments, progress
from geokrige.engine import threads
from geokrige.engine.compiler import Array
from geokrige.geo import amounts, placement, plane
from geokrige.predict import block_means
from geokrige.predict.polygon_nodes import (
    NEARLY_ALL,
    PolygonIntegrator,
    PolygonNodes,
    PredictedNodes,
    TargetPolygon,
)
from geokrige.predict.predictor import ConstantPredictor, CorrelatesErrors, Predictor
from geokrige.predict.targets import Targets, require_plane
from geokrige.stats.distributions.block_distribution import block_of_cells
from geokrige.stats.distributions.predictive import Estimate, Normal, Warped
from geokrige.stats.distributions.transforms import Transform
from geokrige.survey.barrier_geometry import BarrierGeometry
from geokrige.survey.samples import Samples
from geokrige.warning_records import Incident
from geokrige.wording import option

# With shores or faults every block is predicted as a polygon, so a fine grid would take very long.
_MOST_BLOCKS_WITH_BARRIERS = 10_000
# Small blocks are predicted so many nodes at a time, which bounds the working memory.
_NODES_AT_ONCE = 2**16

_PARTLY_MAPPED = Incident(
    "polygon-partly-mapped",
    "part of the area has no prediction (no covariate, or too few neighbours), so the mean is over "
    "the rest.",
    preposition="For",
)

#: Runs of targets with their estimates. A target that is in no run has no prediction.
Estimates = Iterator[tuple[slice, Estimate]]


class Support(Protocol):
    """A predictor, applied to targets of one kind."""

    predictor: Predictor

    def estimates(self, targets: Targets) -> Estimates: ...

    def example(self) -> Estimate:
        """An estimate of the type that all will have, which shows what layers there will be."""


@dataclass
class PointSupport:
    """The targets' points."""

    predictor: Predictor
    samples: Samples

    def estimates(self, targets: Targets) -> Estimates:
        if len(targets.coords):
            yield slice(None), self.predictor.predict(targets.coords, targets.covariates)

    def example(self) -> Estimate:
        return self.predictor.predict(self.samples.coords[:1], self.samples.covariates[:1])


@dataclass
class _AreaSupport:
    predictor: Predictor
    samples: Samples

    def example(self) -> Estimate:
        """The mean over a block of no size at the first sample."""
        samples = self.samples
        quadrature = block_means.quadrature_rule(np.zeros((2, 2)), detail=1.0)
        return block_means.means_over_blocks(
            self.predictor, samples, samples.coords[:1], samples.covariates[:1], quadrature
        )

    def _polygon_means(
        self, integrator: PolygonIntegrator, polygons: list[TargetPolygon]
    ) -> Iterator[tuple[int, Estimate | None]]:
        """Each polygon's number, and the mean over the part of it that has a prediction, if any."""

        def nodes_of(number: int) -> PolygonNodes:
            polygon = polygons[number]
            nodes = amounts.area_nodes(polygon.shape, integrator.node_counts[number])
            [covariates] = block_means.covariates_at_nodes(
                self.samples, nodes.xy[None], polygon.covariates[None]
            )
            coords = polygon.node_coords(self.samples, nodes.xy)
            return PolygonNodes(polygon, nodes, coords, covariates)

        def means_of(numbers: list[int]) -> list[Estimate | None]:
            batch = integrator.predict(list(map(nodes_of, numbers)))
            return [predicted and self._mean_of(predicted, integrator) for predicted in batch]

        return integrator.stream(means_of)

    def _mean_of(self, predicted: PredictedNodes, integrator: PolygonIntegrator) -> Estimate:
        threads.checkpoint()
        predictor = self.predictor
        places, at_nodes, weights, covered_share = predicted
        mean = at_nodes.averaged(weights)
        if isinstance(predictor, ConstantPredictor):
            mean = predictor.predict(places.coords[:1], places.covariates[:1])
        elif isinstance(predictor, CorrelatesErrors):
            assert isinstance(at_nodes, Warped)  # as it is for every such predictor, linear or not
            cell_numbers, covariance = integrator.cell_errors(places, predictor)
            if predictor.is_linear:
                cell_weights = np.bincount(cell_numbers, weights)
                variance = max(cell_weights @ covariance @ cell_weights, 0.0)
                mean = Normal(mean.mean, np.array([variance]), Transform(mean.mean))
            else:
                common_share = predictor.common_share()
                mean = block_of_cells(at_nodes, weights, cell_numbers, covariance, common_share)
        mean.incidents = Counter({_PARTLY_MAPPED: int(covered_share < NEARLY_ALL)})
        return block_means.with_extra_layers(mean, at_nodes, weights)


@dataclass
class SmallBlockSupport(_AreaSupport):
    """Blocks around the targets that share one quadrature rule, and are predicted together."""

    quadrature: Array  # (node, x | y | weight)

    def estimates(self, targets: Targets) -> Estimates:
        blocks_at_once = _NODES_AT_ONCE // len(self.quadrature)
        for run in threads.slices(len(targets.coords), blocks_at_once):
            estimate = block_means.means_over_blocks(
                self.predictor,
                self.samples,
                targets.coords[run],
                targets.covariates[run],
                self.quadrature,
            )
            yield run, estimate


@dataclass
class LargeBlockSupport(_AreaSupport):
    """Blocks around the targets that are each predicted as a polygon."""

    corners: Array  # (corner, x | y), as offsets from a block's centre

    def estimates(self, targets: Targets) -> Estimates:
        if not len(targets.coords):
            return
        whole_blocks = shapely.polygons(plane.xy_of(targets.coords)[:, None] + self.corners)
        shapes = self.samples.geometry.clip_to_domain(whole_blocks)
        polygons = list(map(TargetPolygon, shapes, targets.coords, targets.covariates))
        integrator = PolygonIntegrator(self.predictor, self.samples, polygons)
        yield from _as_runs(self._polygon_means(integrator, polygons))


@dataclass
class PolygonSupport(_AreaSupport):
    """The targets' shapes."""

    def estimates(self, targets: Targets) -> Estimates:
        polygons = list(map(TargetPolygon, targets.shapes, targets.coords, targets.covariates))
        integrator = PolygonIntegrator(self.predictor, self.samples, polygons)
        integrator.use_fast_path()
        means = self._polygon_means(integrator, polygons)
        return _as_runs(progress.track(means, len(polygons), "Predicting", "polygon"))


def _as_runs(means: Iterable[tuple[int, Estimate | None]]) -> Estimates:
    return ((slice(i, i + 1), mean) for i, mean in means if mean is not None)


def square_sides(block: object, samples: Samples) -> Array | None:
    """The square that the argument `block` describes, as (side, x | y); None for points."""
    if block is None:
        return None
    length = arguments.number('block (a side length or, for grids, "cell")', block, above=0)
    require_plane(samples, "Means over blocks")
    placement.check_length("block", length, samples.xy, samples.crs)
    return length * np.eye(2)


def points_or_blocks(
    predictor: Predictor, samples: Samples, sides: Array | None, target_count: int
) -> Support:
    """The support of points or, with `sides` as (side, x | y), of blocks centred on them."""
    if sides is None:
        return PointSupport(predictor, samples)
    require_plane(samples, "Means over blocks")
    # A shore or a fault may cut any block, so the blocks cannot share a quadrature rule.
    has_barriers = isinstance(samples.geometry, BarrierGeometry)
    if has_barriers and target_count > _MOST_BLOCKS_WITH_BARRIERS:
        raise samples.geometry.unsupported_error(
            f"More than {_MOST_BLOCKS_WITH_BARRIERS:,} blocks",
            "Leave out " + option("block") + ", or use a coarser resolution.",
        )
    if has_barriers or block_means.is_large(sides, predictor, samples):
        return LargeBlockSupport(predictor, samples, block_means.block_corners(sides))
    quadrature = block_means.quadrature_rule(sides, block_means.detail_length(predictor, samples))
    return SmallBlockSupport(predictor, samples, quadrature)
