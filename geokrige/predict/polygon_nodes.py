"""Integrating predictions and their errors over polygons, for `predict` and `zonal_stats` alike.

1. **Nodes.** A polygon is cut into 256 to 16,384 nodes xᵢ, each with an amount aᵢ: its area, or
   what a raster of weights holds there. Their number follows the polygon's area, in squares of
   `block_means.detail_length`.
2. **Estimates.** The nodes are predicted as any points are. With wᵢ = aᵢ / Σa over those that have
   a prediction, the polygon's mean is Σ wᵢ E[Z(xᵢ)].
3. **Cells.** The uncertainty needs a matrix over all pairs, so the nodes are grouped into 64 to
   1,024 cells. The predictor gives the covariance of the cells' mean errors.

Neighbouring polygons are predicted together, in batches that the threads share. If they have many
nodes in all, they take the fast path of a map with as many cells, and have its tolerance. But for
that, a polygon's result depends on no other.

Lengths are in the working CRS's units.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import shapely

from geokrige.engine import threads
from geokrige.engine.compiler import Array
from geokrige.engine.tree import curve_order
from geokrige.geo.amounts import Nodes
from geokrige.predict import block_means
from geokrige.predict.predictor import CorrelatesErrors, Predictor, predict_where_possible
from geokrige.stats.distributions.predictive import Estimate, Warped
from geokrige.stats.kriging.cell_nodes import CellNodes
from geokrige.stats.kriging.fast_grid.nested_boxes import GridCells
from geokrige.survey.samples import Samples

Result = TypeVar("Result")

#: With at least this share, a polygon counts as whole, so that slivers at an edge raise no warning.
NEARLY_ALL = 0.99
#: The most cells of one polygon.
MOST_CELLS = 1024

# A square of one detail length has 40 nodes and 20 cells along its side.
_NODES_PER_DETAIL_SQUARE = 1600
_FEWEST_NODES = 256
_FEWEST_NODES_WITH_COVARIATES = 1024  # which may vary faster than the detail length says
_MOST_NODES = 16384
_CELLS_PER_DETAIL_SQUARE = 400
_FEWEST_CELLS = 64
# A batch has about so many nodes, which spreads the overhead of a prediction thinly. There are
# still so many batches, if there are polygons enough, to keep threads and a progress bar moving.
_NODES_PER_BATCH = 2**13
_FEWEST_BATCHES = 8


class TargetPolygon(NamedTuple):
    """A polygon to predict, in the working CRS."""

    shape: shapely.Geometry
    centre: Array  # (axis,); only its depth or time is used for the nodes
    covariates: Array  # (covariate,), for nodes that have none; it may hold NaN

    def node_coords(self, samples: Samples, xy: Array) -> Array:
        """The coordinates of places at (node, x | y), as (node, axis); NaN outside the domain."""
        return samples.geometry.coords(xy, samples.geometry.levels(self.centre))


class PolygonNodes(NamedTuple):
    """A polygon's nodes, with what is needed to predict them."""

    polygon: TargetPolygon
    nodes: Nodes
    coords: Array  # (node, axis)
    covariates: Array  # (node, covariate)

    def take(self, rows: Array) -> "PolygonNodes":
        nodes = self.nodes.take(rows)
        return PolygonNodes(self.polygon, nodes, self.coords[rows], self.covariates[rows])


class PredictedNodes(NamedTuple):
    """Those of a polygon's nodes that have a prediction."""

    places: PolygonNodes
    estimate: Estimate
    weights: Array  # (node,), which sum to 1
    covered_share: float  # of the amount of all the polygon's nodes


class CellErrors(NamedTuple):
    """How the errors of a polygon's cells are correlated."""

    cell_numbers: Array  # (node,)
    covariance: Array  # (cell, cell): of their means on the normal scale, without the nugget


class PolygonIntegrator:
    """Takes some polygons through the steps at the top of this module. Threads may share it."""

    def __init__(
        self, predictor: Predictor, samples: Samples, polygons: Sequence[TargetPolygon]
    ) -> None:
        self._predictor = predictor
        self._samples = samples
        self._polygons = polygons
        self._detail_length = block_means.detail_length(predictor, samples)
        fewest = _FEWEST_NODES_WITH_COVARIATES if samples.samplers else _FEWEST_NODES
        ideal = [_NODES_PER_DETAIL_SQUARE * self._detail_squares(each) for each in polygons]
        #: (polygon,): about how many nodes each should have.
        self.node_counts = np.clip(ideal, fewest, _MOST_NODES).astype(int)
        self._shapes = np.array([polygon.shape for polygon in polygons], object)

    def _detail_squares(self, polygon: TargetPolygon) -> float:
        """The polygon's area, in squares whose side is the detail length."""
        return polygon.shape.area / self._detail_length**2 if self._detail_length else math.inf

    def use_fast_path(self) -> None:
        """Predict as for a grid that has as many cells at each level, over the polygons' box."""
        if not self._polygons:
            return
        west, south, east, north = shapely.total_bounds(self._shapes)
        centres = np.array([polygon.centre for polygon in self._polygons])
        level_count = len(np.unique(centres[:, 2])) if self._samples.geometry.axis else 1
        cell_count = self.node_counts.sum() / level_count
        spacing = math.sqrt((east - west) * (north - south) / cell_count)
        shape = (math.ceil((north - south) / spacing), math.ceil((east - west) / spacing))
        self._predictor = self._predictor.for_grid(GridCells(shape, spacing))

    def stream(self, work: Callable[[list[int]], Sequence[Result]]) -> Iterator[tuple[int, Result]]:
        """Each polygon's number and result, from `work` on the numbers of a batch."""
        batches = self._batches()
        for batch, results in zip(batches, threads.stream(work, batches), strict=True):
            yield from zip(batch, results, strict=True)

    def _batches(self) -> list[list[int]]:
        if not self._polygons:
            return []
        order = curve_order(shapely.bounds(self._shapes)[:, :2])
        size = min(_NODES_PER_BATCH, self.node_counts.sum() / _FEWEST_BATCHES)
        batch_numbers = self.node_counts[order].cumsum() // size
        starts = np.flatnonzero(np.diff(batch_numbers)) + 1
        return [batch.tolist() for batch in np.split(order, starts)]

    def predict(self, batch: Sequence[PolygonNodes]) -> list[PredictedNodes | None]:
        """Predict each polygon's nodes. It has None if none of them can be predicted."""
        # Only a `Warped` estimate can be shared out again.
        if len(batch) > 1 and not isinstance(self._predictor, CorrelatesErrors):
            return [self.predict([places])[0] for places in batch]
        predicted = predict_where_possible(
            self._predictor,
            np.concatenate([places.coords for places in batch]),
            np.concatenate([places.covariates for places in batch]),
        )
        results: list[PredictedNodes | None] = [None] * len(batch)
        if predicted is None:
            return results

        starts = np.cumsum([0, *(len(places.coords) for places in batch)])
        predicted_starts = np.searchsorted(predicted.rows, starts)
        for i, places in enumerate(batch):
            part = slice(predicted_starts[i], predicted_starts[i + 1])
            if part.start == part.stop:
                continue
            estimate = predicted.estimate
            if len(batch) > 1:
                assert isinstance(estimate, Warped)
                estimate = estimate.take(part)
            kept = places.take(predicted.rows[part] - starts[i])
            amount = kept.nodes.amounts.sum()
            covered_share = amount / places.nodes.amounts.sum()
            results[i] = PredictedNodes(kept, estimate, kept.nodes.amounts / amount, covered_share)
        return results

    def cell_errors(self, places: PolygonNodes, error_model: CorrelatesErrors) -> CellErrors:
        """Join nodes that have predictions into cells, and find their errors' covariance.

        A cell's centre is its centre of mass. Classes cannot be averaged, so a cell has the
        covariates of its middle node, which is the one nearest to that centre.
        """
        nodes = places.nodes
        ideal_count = _CELLS_PER_DETAIL_SQUARE * self._detail_squares(places.polygon)
        cell_numbers = nodes.groups(int(min(max(ideal_count, _FEWEST_CELLS), MOST_CELLS)))
        cells = nodes.merge(cell_numbers)

        distances_from_centre = np.hypot(*(nodes.xy - cells.xy[cell_numbers]).T)
        by_cell_then_distance = np.lexsort((distances_from_centre, cell_numbers))
        cell_starts = np.searchsorted(cell_numbers[by_cell_then_distance], np.arange(len(cells.xy)))
        middle_nodes = by_cell_then_distance[cell_starts]

        centres = places.polygon.node_coords(self._samples, cells.xy)
        is_outside_domain = np.isnan(centres[:, 0])  # a lake's cell may span a spit of land
        centres[is_outside_domain] = places.coords[middle_nodes[is_outside_domain]]

        # An amount weighs the node, while `areas` says over how much ground it is spread.
        shares = nodes.amounts / cells.amounts[cell_numbers]
        cell_nodes = CellNodes(places.coords, places.covariates, nodes.areas, cell_numbers, shares)
        covariates = places.covariates[middle_nodes]
        covariance = error_model.error_covariance(centres, covariates, cell_nodes)
        return CellErrors(cell_numbers, covariance)
