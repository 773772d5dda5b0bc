"""Zonal statistics: a table with each polygon's mean, and its shares and amounts.

`polygon_nodes` gives each polygon's nodes with their weights, and `area_statistics` works out the
estimates and their intervals from those. Only a few numbers are kept from each polygon, so memory
depends on neither the number of polygons nor their size.

`supports.PolygonSupport` answers another question for `Model.predict`: its exceedance is the
chance that the polygon's mean is above t, and not the share of the ground that is.
"""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from geokrige import arguments, progress
from geokrige.engine import threads
from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.geo import amounts, polygons
from geokrige.geo import crs as crss
from geokrige.geo import samplers as sampling
from geokrige.geo.amounts import AmountRaster
from geokrige.geo.sources import RasterSource
from geokrige.predict import targets
from geokrige.predict.area_statistics import Amounts, AreaStatistics, statistics_for
from geokrige.predict.layers import LayerRequest
from geokrige.predict.polygon_nodes import (
    NEARLY_ALL,
    PolygonIntegrator,
    PolygonNodes,
    PredictedNodes,
    TargetPolygon,
)
from geokrige.predict.predictor import (
    Predictor,
)
from geokrige.predict.supports import PointSupport
from geokrige.predict.surveyed import SurveyReach
from geokrige.survey.samples import Samples
from geokrige.warning_records import Incident, Incidents, warn_of_incidents
from geokrige.wording import option

_NOT_MAPPED = Incident(
    "polygon-not-mapped",
    "there is no area to map, covariate or neighbour, so there are no statistics.",
    "Check the polygons' geometry and CRS.",
    preposition="For",
)
_PARTLY_MAPPED = Incident(
    "polygon-partly-mapped",
    "a part has no prediction (no covariate, or too few neighbours), so the statistics are of the "
    'rest. The column "covered" says how much that is.',
    preposition="For",
)
_BEYOND_WEIGHTS = Incident(
    "weights-fall-short",
    "the raster of weights does not reach all of the area, and nothing is counted beyond.",
    preposition="For",
)


class _PolygonSummary(NamedTuple):
    """The results for one polygon."""

    amount: float  # its area or its weight; NaN if the raster of weights misses it
    covered_share: float  # the share of that amount which has a prediction
    statistics: Array  # (statistic, estimate | lower | upper)
    incidents: Incidents


def check_per_area(per_area: object, weights: object) -> float | None:
    """The argument `per_area` as a number, if it is given and `weights` is not."""
    if per_area is None:
        return None
    if weights is not None:
        raise InputError(
            "A total is either over the area or over the weights, so give only one of "
            + option("per_area")
            + " and "
            + option("weights")
            + "."
        )
    return arguments.number("per_area", per_area, above=0)


def statistics_table(
    predictor: Predictor,
    samples: Samples,
    used_samples: Samples,
    frame: gpd.GeoDataFrame,
    request: LayerRequest,
    weights: RasterSource | None,
    per_area: float | None,
    seed: int,
) -> pd.DataFrame:
    """The columns that `Model.zonal_stats` adds to a layer of polygons, with the layer's index.

    `samples` are all that the predictor was fitted to. `used_samples` lack the outliers that it
    left out, and are the ones that count towards a polygon's being surveyed.
    """
    # This refuses thresholds that the predictor cannot give, before any work is done.
    request.layers(PointSupport(predictor, samples).example())
    area_statistics = statistics_for(predictor, samples, request, per_area, seed)
    # The shapes are repaired in their own CRS too, from which they are laid on the weights.
    repaired_shapes = polygons.shapes_of(frame, targets.POLYGONS.layer_subject)
    frame = frame.set_geometry(gpd.array.from_shapely(repaired_shapes, frame.crs))
    zones = targets.polygon_targets(samples, frame, targets.POLYGONS)
    if not len(zones.shapes):
        raise InputError("There are no polygons with an area. Check the selection or filter.")

    weight_raster = None if weights is None else AmountRaster(weights, samples.xy, samples.crs)
    rows = zones.positions
    summarizer = _PolygonSummarizer(
        predictor, samples, frame, zones, area_statistics, weight_raster
    )
    summary_by_number = dict(progress.track(summarizer.stream(), len(rows), "Summing", "polygon"))
    summaries = [summary_by_number[number] for number in range(len(rows))]

    def by_row(entries: ArrayLike, missing: float) -> Array:
        """An entry for each row of the layer, from one for each polygon that has an area."""
        column = np.full((len(frame), *np.shape(entries)[1:]), missing)
        column[rows] = entries
        return column

    amount = by_row([summary.amount for summary in summaries], np.nan)
    covered_share = by_row([summary.covered_share for summary in summaries], 0.0)
    statistics = by_row([summary.statistics for summary in summaries], np.nan)
    if weight_raster and np.isnan(amount).all():
        raise InputError("The raster of weights reaches none of the polygons. Check their CRSs.")
    incidents = Counter({_NOT_MAPPED: len(frame) - len(rows)})
    warn_of_incidents(sum((summary.incidents for summary in summaries), incidents), "polygon")
    reach = SurveyReach.measure(zones.shapes, used_samples)
    reach.warn_of_far_polygons(frame.iloc[rows], used_samples)

    area = by_row(shapely.area(zones.shapes), 0.0)
    columns = {"area": area}
    if weight_raster:
        columns["weight"] = amount
    columns["covered"] = covered_share
    columns |= area_statistics.columns(
        statistics, Amounts(area, columns.get("weight"), covered_share)
    )
    columns["samples"] = by_row(reach.sample_counts, 0)
    columns["surveyed"] = by_row(reach.surveyed_shares, 0.0)
    return samples.kind.with_labels(pd.DataFrame(columns, frame.index))


class _PolygonSummarizer:
    """Summarizes the polygons of one layer. It holds what they share, and threads may share it."""

    def __init__(
        self,
        predictor: Predictor,
        samples: Samples,
        frame: gpd.GeoDataFrame,
        zones: targets.Targets,
        statistics: AreaStatistics,
        weight_raster: AmountRaster | None,
    ) -> None:
        self._samples = samples
        self._frame = frame
        self._statistics = statistics
        self._weight_raster = weight_raster
        self._rows = zones.positions
        self._polygons = list(map(TargetPolygon, zones.shapes, zones.coords, zones.covariates))
        self._integrator = PolygonIntegrator(predictor, samples, self._polygons)
        self._integrator.use_fast_path()
        self._layer_crs = crss.parse(frame.crs)
        self._shapes_in_layer_crs = np.asarray(frame.geometry.values)
        self._has_covariate_columns = any(sampler.layer is None for sampler in samples.samplers)

    def stream(self) -> Iterator[tuple[int, _PolygonSummary]]:
        """Each polygon's number among the zones, and its summary."""
        return self._integrator.stream(self._summarize_batch)

    def _summarize_batch(self, numbers: list[int]) -> list[_PolygonSummary]:
        places, shares_on_raster = zip(*map(self._nodes_of, numbers), strict=True)
        predicted = self._integrator.predict(places)
        return list(map(self._summarize, places, shares_on_raster, predicted))

    def _nodes_of(self, number: int) -> tuple[PolygonNodes, float]:
        """A polygon's nodes, and the share of it that any raster of weights reaches."""
        polygon = self._polygons[number]
        row = self._rows[number]
        node_count = self._integrator.node_counts[number]
        if self._weight_raster is None:
            nodes = amounts.area_nodes(polygon.shape, node_count)
            share_on_raster = 1.0
        else:
            nodes, share_on_raster = self._weight_raster.within(
                self._shapes_in_layer_crs[row], self._layer_crs, polygon.shape.area, node_count
            )

        attributes = None
        if self._has_covariate_columns:  # every node takes those from the polygon's row
            attributes = self._frame.iloc[np.full(len(nodes.xy), row)]
        coords = polygon.node_coords(self._samples, nodes.xy)
        covariates = sampling.sample(self._samples.samplers, nodes.xy, attributes)
        return PolygonNodes(polygon, nodes, coords, covariates), share_on_raster

    def _summarize(
        self, places: PolygonNodes, share_on_raster: float, predicted: PredictedNodes | None
    ) -> _PolygonSummary:
        threads.checkpoint()
        no_statistics = np.full((self._statistics.count, 3), np.nan)
        incidents = Counter({_BEYOND_WEIGHTS: int(share_on_raster < NEARLY_ALL)})
        if not len(places.coords):
            amount = 0.0 if share_on_raster else math.nan
            return _PolygonSummary(amount, math.nan, no_statistics, incidents)
        amount = float(places.nodes.amounts.sum())
        if predicted is None:
            return _PolygonSummary(amount, 0.0, no_statistics, incidents + Counter([_NOT_MAPPED]))
        covered_share = predicted.covered_share
        incidents[_PARTLY_MAPPED] = int(covered_share < NEARLY_ALL)

        statistics = self._statistics.of_polygon(predicted, self._integrator)
        return _PolygonSummary(amount, covered_share, statistics, incidents)
