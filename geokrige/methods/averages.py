"""Baselines that average near samples: nearest neighbour, moving average and inverse distance.

All three predict Σ wᵢ zᵢ / Σ wᵢ over a neighbourhood, with wᵢ = cᵢ / dᵢᵖ. Here dᵢ is the distance
to sample i, and cᵢ is its declustering weight, or 1. That is inverse distance weighting, or
Shepard's method (source: the help page "idw" of R's phylin package). A moving average has p = 0,
and the nearest neighbour is a moving average of one sample.
"""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, replace
from typing import NamedTuple, Self

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geokrige import keywords
from geokrige.engine import threads
from geokrige.engine.compiler import Array
from geokrige.engine.search import Search
from geokrige.engine.tree import location_numbers, maximin_order
from geokrige.geo import plane, polygons
from geokrige.geo.sources import PolygonSource
from geokrige.io.read.shape_tables import read_shapes
from geokrige.model.method import Method, plain_value
from geokrige.model.model import Model
from geokrige.model.shared_options import HasNeighbors
from geokrige.options.of_methods import (
    InverseDistanceOptions,
    MovingAverageOptions,
    NearestNeighborOptions,
)
from geokrige.predict import targets
from geokrige.predict.predictor import LeavesOneOut, Predictor, Weighs
from geokrige.stats.distributions.predictive import Estimate
from geokrige.stats.kriging import neighborhood as neighborhoods
from geokrige.stats.kriging.neighborhood import ALL_POINTS_UP_TO, Neighborhood, Neighbors
from geokrige.stats.kriging.system import TOO_FEW_NEIGHBORS
from geokrige.stats.records import Record
from geokrige.stats.variogram.variogram_model import radius_of
from geokrige.survey.samples import Samples

# What "auto" tries. Each entry costs a cross-validation, so the steps grow with the values.
_CANDIDATE_COUNTS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
_CANDIDATE_POWERS = (0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0)
_CANDIDATE_RADII = np.geomspace(0.5, 8, 13)  # in mean spacings of the samples
# Candidates are compared at no more samples than this, spread evenly, which bounds the time.
_MOST_TUNING_SAMPLES = 3000
# Inverse distance takes this many neighbours by default where all samples would be too slow.
_NEIGHBORS_IN_LARGE_SURVEY = 32
# Pairs of a target and a neighbour that a thread takes at a time, so that an array is 1 MB.
_PAIRS_IN_BATCH = 2**17
# The side of a declustering cell, in mean spacings: an even survey has about four samples in each.
_CELL_SIDE = 2
# The cells' origin is arbitrary, so the weights are averaged over this many along each axis.
_ORIGINS_PER_AXIS = 5
# Leaving one sample out must leave another.
_FEWEST_SAMPLES = 2
# The squared distance that an unused place in a list of neighbours is given.
_FAR_AWAY = 1e300


def _mean_spacing(coords: Array) -> float:
    """The distance between samples, were they spread evenly over their hull or along their line."""
    area = polygons.hull(plane.xy_of(coords), None).shapes[0].area
    return max(math.sqrt(area / len(coords)), 2 * radius_of(coords) / len(coords))


def declustering_weights(coords: Array) -> Array:
    """Cell declustering: a sample's weight is one over the number of samples in its cell.

    `coords` is (sample, axis). Source: the help page of GSLIB's program DECLUS. Here the cells'
    size is not searched for, and the weights are not scaled to any sum.
    """
    positions = plane.xy_of(coords - coords.min(axis=0)) / (_CELL_SIDE * _mean_spacing(coords))
    weights_by_origin = []
    for shift in np.ndindex(_ORIGINS_PER_AXIS, _ORIGINS_PER_AXIS):
        cells = location_numbers(np.floor(positions + np.array(shift) / _ORIGINS_PER_AXIS))
        weights_by_origin.append(1 / np.bincount(cells)[cells])
    return np.mean(weights_by_origin, axis=0)


class _NeighborWeights(NamedTuple):
    """The samples that each target averages."""

    #: (target, neighbour), padded with -1; or (1, sample) if every target uses all the samples.
    rows: Array
    #: (target, neighbour): they sum to one, or are NaN if the target has too few neighbours.
    weights: Array


class AveragePredictor(LeavesOneOut, Weighs):
    """A mean of neighbours, weighted by distance to the power -`power`."""

    def __init__(
        self, samples: Samples, neighborhood: Neighborhood, power: float, decluster: bool
    ) -> None:
        samples.require(_FEWEST_SAMPLES, "an average")
        self.neighborhood = neighborhood
        self.power = power
        self._samples = samples
        self._is_declustered = decluster
        self._sample_weights = np.ones(len(samples))
        if decluster:
            self._sample_weights = declustering_weights(samples.coords)
        self._search = None
        if neighborhood.max_points or neighborhood.radius:
            search = Search(samples.coords, neighborhoods.search_limits(neighborhood))
            # Each sample is labelled with its row, so that a row can be skipped.
            self._search = search.with_labels(np.arange(len(samples)))

    def predict(self, coords: Array, covariates: Array) -> Estimate:
        return self._average(coords, None)

    def leave_one_out(self, by_sample: bool = False) -> Estimate:
        return self._average(self._samples.coords, np.arange(len(self._samples)))

    def leave_one_out_rmse(self, rows: Array) -> float:
        """The RMSE at some samples. One that has no neighbour is predicted by the survey's mean."""
        samples = self._samples
        predicted = self._average(samples.coords[rows], rows).mean
        predicted = np.nan_to_num(predicted, nan=samples.values.mean())
        return math.sqrt(np.mean((predicted - samples.values[rows]) ** 2))

    def weights(self, coords: Array, covariates: Array) -> Array:
        neighbors = self._neighbor_weights(coords, None)
        sample_count = len(self._samples)
        rows = neighbors.rows[0] % sample_count  # the padding adds nothing to the last sample
        return np.bincount(rows, neighbors.weights[0], sample_count)

    def _average(self, coords: Array, skipped_rows: Array | None) -> Estimate:
        """Predict targets. `skipped_rows`, (target), is a sample that each must not use."""

        def means_of(batch: slice) -> Array:
            skipped = None if skipped_rows is None else skipped_rows[batch]
            neighbors = self._neighbor_weights(coords[batch], skipped)
            return (neighbors.weights * self._samples.values[neighbors.rows]).sum(axis=1)

        neighbor_count = self._search.typical_count if self._search else len(self._samples)
        batches = threads.slices(len(coords), _PAIRS_IN_BATCH // neighbor_count)
        estimate = Estimate(np.concatenate(threads.run(means_of, batches)))
        estimate.incidents[TOO_FEW_NEIGHBORS] = int(np.isnan(estimate.mean).sum())
        return estimate

    def _neighbor_weights(self, coords: Array, skipped_rows: Array | None) -> _NeighborWeights:
        rows = self._neighbor_rows(coords, skipped_rows)
        if skipped_rows is None:
            skipped_rows = np.full(len(coords), -1)
        is_used = (rows >= 0) & (rows != skipped_rows[:, None])  # (target, neighbour)
        weights = self._sample_weights[rows] * is_used
        if self.power:
            weights *= self._distance_weights(coords, rows, is_used)
        has_enough = is_used.sum(axis=1, keepdims=True) >= self.neighborhood.min_points
        totals = np.where(has_enough, weights.sum(axis=1, keepdims=True), np.nan)
        return _NeighborWeights(rows, weights / totals)

    def _neighbor_rows(self, coords: Array, skipped_rows: Array | None) -> Array:
        if self._search is None:
            return np.arange(len(self._samples))[None]
        if skipped_rows is None:
            return self._search.neighbors(coords)
        skipped_range = np.column_stack([skipped_rows, skipped_rows])  # (target, first | last)
        return self._search.neighbors(coords, skipped_range)

    def _distance_weights(self, coords: Array, rows: Array, is_used: Array) -> Array:
        """(nearest distance / distance) to the power, as (target, neighbour).

        Unlike 1 / distance, the ratio cannot overflow. On a sample it is 1 for that sample and 0
        for the others.
        """
        squared_lags = (
            (sample_axis[rows] - target_axis[:, None]) ** 2
            for sample_axis, target_axis in zip(self._samples.coords.T, coords.T, strict=True)
        )
        squared = np.where(is_used, sum(squared_lags), _FAR_AWAY)
        nearest = squared.min(axis=1, keepdims=True)
        squared_ratios = np.divide(nearest, squared, out=np.ones_like(squared), where=squared > 0)
        return squared_ratios ** (self.power / 2)

    def refitted(self, samples: Samples) -> Predictor:
        return AveragePredictor(samples, self.neighborhood, self.power, self._is_declustered)

    def parameters(self) -> dict[str, object]:
        parameters = {"neighbors": plain_value(self.neighborhood) or "all"}
        if self.power:
            parameters["power"] = self.power
        return parameters

    def to_record(self) -> Record:
        return {
            "neighborhood": asdict(self.neighborhood),
            "power": float(self.power),
            "decluster": self._is_declustered,
        }

    @classmethod
    def from_record(cls, samples: Samples, record: Record) -> Self:
        """The average whose `to_record` gave this record."""
        neighborhood = Neighborhood(**record["neighborhood"])
        return cls(samples, neighborhood, float(record["power"]), bool(record["decluster"]))


def _candidate_neighborhoods(
    samples: Samples, neighbors: Neighbors | None, radius: float | str | None
) -> list[Neighborhood]:
    """The neighbourhoods that the options allow. There is only one unless an option is "auto"."""
    if radius is None:
        if neighbors == "auto":
            counts = [count for count in _CANDIDATE_COUNTS if count < len(samples)]
            return [Neighborhood(max_points=count) for count in counts]
        if neighbors is None and len(samples) > ALL_POINTS_UP_TO:
            return [Neighborhood(max_points=_NEIGHBORS_IN_LARGE_SURVEY)]

    neighborhood = neighborhoods.as_neighborhood("all" if neighbors is None else neighbors)
    if radius is None:
        return [neighborhood]
    radii = _mean_spacing(samples.coords) * _CANDIDATE_RADII if radius == "auto" else [radius]
    return [replace(neighborhood, radius=float(candidate)) for candidate in radii]


class _ScoredAverage(NamedTuple):
    neighborhood: Neighborhood
    power: float
    rmse: float


def _best_average(
    samples: Samples,
    neighbors: Neighbors | None,
    radius: float | str | None,
    powers: tuple[float, ...],
    decluster: bool,
) -> AveragePredictor:
    """Of the averages that the options allow, the one with the least leave-one-out error."""
    samples.require(_FEWEST_SAMPLES, "an average")
    candidates = _candidate_neighborhoods(samples, neighbors, radius)
    if len(candidates) == 1 and len(powers) == 1:
        return AveragePredictor(samples, candidates[0], powers[0], decluster)

    rows = np.sort(maximin_order(samples.coords)[:_MOST_TUNING_SAMPLES])
    scores = []
    for neighborhood in candidates:
        trial = AveragePredictor(samples, neighborhood, 0, decluster)
        for power in powers:
            trial.power = power  # one search and one declustering serve every power
            scores.append(_ScoredAverage(neighborhood, power, trial.leave_one_out_rmse(rows)))
    scores.sort(key=lambda score: score.rmse)

    best = AveragePredictor(samples, scores[0].neighborhood, scores[0].power, decluster)
    table = [
        (score.neighborhood.max_points, score.neighborhood.radius, score.power, score.rmse)
        for score in scores
    ]
    best.candidates = pd.DataFrame(table, columns=["max_points", "radius", "power", "rmse"])
    return best


@keywords.explain_wrong_keywords
class NearestNeighborModel(Model):
    """A fitted `NearestNeighbor`: a `Model` that also gives `thiessen_polygons`."""

    def thiessen_polygons(self, *, within: PolygonSource | None = None) -> gpd.GeoDataFrame:
        """Outline the area that is nearest to each sample: its Thiessen, or Voronoi, polygon.

        Parameters
        ----------
        within
            Polygons or their file to clip to, or "hull" for the samples' convex hull. By default,
            the samples' rectangle with a small margin.

        Returns
        -------
        geopandas.GeoDataFrame
            A polygon for each sample, with its value and index, in the working CRS. Those that lie
            wholly outside `within` are left out.

        Examples
        --------
        >>> import geokrige as gk
        >>> model = gk.NearestNeighbor().fit(gk.datasets.meuse(), "zinc")
        >>> cells = model.thiessen_polygons(within="hull")
        >>> len(cells), list(cells.columns)
        (155, ['zinc', 'geometry'])
        """
        xy = self._samples.xy
        if within is None:
            margin = radius_of(xy) / 20
            area = shapely.box(*(xy.min(axis=0) - margin), *(xy.max(axis=0) + margin))
        else:
            area = targets.area_of(read_shapes(within, targets.AREA.subject), self._samples)
        diagram = shapely.voronoi_polygons(shapely.multipoints(xy), extend_to=area, ordered=True)
        cells = shapely.intersection(shapely.get_parts(diagram), area)
        table = self.points.set_geometry(cells, crs=self.crs)
        return table[~table.is_empty]


@dataclass(frozen=True, kw_only=True, repr=False)
class NearestNeighbor(NearestNeighborOptions, Method):
    """The value of the nearest sample.

    Its maps have only the layer `prediction`, with no uncertainty. Its model also has
    `thiessen_polygons`.

    Parameters
    ----------
    duplicates
        "mean" averages the samples at one location, and "error" refuses them.

    Examples
    --------
    >>> import geokrige as gk
    >>> model = gk.NearestNeighbor().fit(gk.datasets.meuse(), "zinc")
    >>> model.predict([(181_070, 333_610)])["prediction"].round().tolist()
    [1022.0]
    """

    _model = NearestNeighborModel

    def _predictor(self, samples: Samples) -> Predictor:
        return AveragePredictor(samples, Neighborhood(max_points=1), power=0, decluster=False)

    def _from_record(self, samples: Samples, stored: Record) -> Predictor:
        return AveragePredictor.from_record(samples, stored)


@dataclass(frozen=True, kw_only=True, repr=False)
class MovingAverage(MovingAverageOptions, HasNeighbors):
    """The plain mean of the nearby samples.

    Its maps have only the layer `prediction`, with no uncertainty.

    Parameters
    ----------
    neighbors
        How many of the nearest samples to average, or a `Neighborhood`. "auto" chooses a count by
        cross-validation or, with a `radius`, takes all within it.
    radius
        How far away a sample may be, in the working CRS's units, or "auto" to choose by
        cross-validation. By default there is no limit. A place with no sample so near has no
        prediction.
    decluster
        Whether to give less weight to samples in clusters, by cell declustering.
    duplicates
        "mean" averages the samples at one location, and "error" refuses them.

    Examples
    --------
    >>> import geokrige as gk
    >>> model = gk.MovingAverage(neighbors=8).fit(gk.datasets.meuse(), "zinc")
    >>> model.predict([(179_500, 331_000)])["prediction"].round(-1).tolist()
    [290.0]
    """

    def _predictor(self, samples: Samples) -> Predictor:
        powers = (0.0,)
        return _best_average(samples, self.neighbors, self.radius, powers, self.decluster)

    def _from_record(self, samples: Samples, stored: Record) -> Predictor:
        return AveragePredictor.from_record(samples, stored)


@dataclass(frozen=True, kw_only=True, repr=False)
class InverseDistance(InverseDistanceOptions, HasNeighbors):
    """Inverse distance weighting (IDW): a mean in which nearer samples count for more.

    Its maps have only the layer `prediction`, with no uncertainty.

    Parameters
    ----------
    power
        A sample's weight is 1 / distance to this power, so a higher one gives a more local map.
        "auto" chooses it by cross-validation.
    neighbors
        How many of the nearest samples to use, "all", a `Neighborhood`, or "auto" to choose a count
        by cross-validation. By default all up to 2,000, and above that 32 unless there is a
        `radius`.
    radius
        How far away a sample may be, in the working CRS's units, or "auto" to choose by
        cross-validation. By default there is no limit. A place with no sample so near has no
        prediction.
    decluster
        Whether to give less weight to samples in clusters, by cell declustering.
    duplicates
        "mean" averages the samples at one location, and "error" refuses them.

    Examples
    --------
    >>> import geokrige as gk
    >>> model = gk.InverseDistance(power=2, neighbors=12).fit(gk.datasets.meuse(), "zinc")
    >>> model.predict([(179_500, 331_000)])["prediction"].round(-1).tolist()
    [520.0]
    """

    def _predictor(self, samples: Samples) -> Predictor:
        powers = _CANDIDATE_POWERS if self.power == "auto" else (float(self.power),)
        return _best_average(samples, self.neighbors, self.radius, powers, self.decluster)

    def _from_record(self, samples: Samples, stored: Record) -> Predictor:
        return AveragePredictor.from_record(samples, stored)
