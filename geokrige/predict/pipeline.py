"""The steps of every prediction, at points, over polygons and on grids alike.

Locations are prepared (`targets`), predicted (`supports`) and made into layers (`layers`). A
`Surface` joins the steps into one function of coordinates. `predict_table` evaluates it for a layer
of locations, and `tiles` for a grid.

Nothing here warns from a thread. What goes wrong at a place is counted as an `Incident`, and the
caller warns once of the totals.
"""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import geopandas as gpd
import numpy as np
import pandas as pd

from geokrige import progress
from geokrige.engine import threads
from geokrige.engine.compiler import Array
from geokrige.geo import polygons
from geokrige.geo.masks import Mask
from geokrige.predict import targets
from geokrige.predict.layers import LayerRequest
from geokrige.predict.predictor import Simulator
from geokrige.predict.supports import Support
from geokrige.predict.surveyed import SurveyReach
from geokrige.predict.targets import Targets
from geokrige.survey import limits
from geokrige.survey.barrier_geometry import BarrierGeometry
from geokrige.survey.samples import Samples
from geokrige.warning_records import Incident, Incidents, warn_of_incidents
from geokrige.wording import AUTO_KRIGING, worded

# How far past the sampled range, in widths of that range, a prediction or a covariate must be for
# a warning. Less would warn of ordinary extrapolation, and more would miss codes for no data.
_WILD_PREDICTION_SPANS = 1
_WILD_COVARIATE_SPANS = 3
# As shares of the largest sampled value: how far rounding may take a value past a range that has
# no width, and past a limit of the quantity.
_RANGE_TOLERANCE = 1e-6
_LIMIT_TOLERANCE = 1e-9

_WILD_PREDICTION = Incident(
    "wild-predictions",
    "the prediction is far outside the samples' range.",
    "Check the covariates and the trend there, or mask what is far from the samples.",
    seriousness="serious",
)


class Surface(Protocol):
    """Named layers that can be computed anywhere."""

    @property
    def names(self) -> list[str]: ...

    def __call__(self, coords: Array) -> tuple[Array, Incidents]:
        """The layers as (layer, location) at (location, axis), and counts of what happened."""


class _SampledRange(NamedTuple):
    """The range of the values, or of a covariate, at the samples."""

    lowest: float
    highest: float

    def count_beyond(self, values: Array, spans: float) -> int:
        """How many values lie more than so many of the range's widths outside it."""
        margin = spans * (self.highest - self.lowest) + _RANGE_TOLERANCE * abs(self.highest)
        is_beyond = (values < self.lowest - margin) | (values > self.highest + margin)
        return int(np.count_nonzero(is_beyond))


@dataclass
class PredictionSurface:
    """A predictor's layers. The first is always the prediction."""

    samples: Samples
    support: Support
    request: LayerRequest
    #: The samples' convex hull, if there is to be a last layer that marks extrapolation.
    hull: Mask | None = None

    def __post_init__(self) -> None:
        samples = self.samples
        self._value_range = _SampledRange(samples.values.min(), samples.values.max())
        self._covariate_ranges = [
            _SampledRange(covariate.min(), covariate.max()) for covariate in samples.covariates.T
        ]
        self._limits = (
            None if self.support.predictor.is_within_limits else limits.physical_limits(samples)
        )

    @cached_property
    def names(self) -> list[str]:
        names = list(self.request.layers(self.support.example()))
        if self.hull:
            names.append("extrapolation")
        return names

    def __call__(self, coords: Array) -> tuple[Array, Incidents]:
        return self.at_targets(targets.point_targets(self.samples, coords))

    def at_targets(self, prepared: Targets) -> tuple[Array, Incidents]:
        """The layers as (layer, location), with NaN where there is no prediction."""
        layers = np.full((len(self.names), len(prepared.coords)), np.nan)
        incidents = prepared.incidents.copy()
        for run, estimate in self.support.estimates(prepared):
            for i, layer in enumerate(self.request.layers(estimate).values()):
                layers[i, run] = layer
            incidents += estimate.incidents
        if self.hull:
            layers[-1] = self._is_extrapolated(self.hull, prepared.coords)
        prediction = layers[0]
        layers[:, np.isnan(prediction)] = np.nan

        incidents += self._count_wild_values(prediction, prepared.covariates)
        incidents += self._count_impossible_values(layers)
        return _for_all_locations(layers, prepared), incidents

    def _is_extrapolated(self, hull: Mask, coords: Array) -> Array:
        """Whether each target is outside the hull, or beyond the sampled depths or times."""
        is_outside = ~hull.contains(self.samples.geometry.on_map(coords))
        if self.samples.geometry.axis:
            levels = coords[:, 2]
            sampled_levels = self.samples.coords[:, 2]
            is_outside |= (levels < sampled_levels.min()) | (levels > sampled_levels.max())
        return is_outside

    def _count_wild_values(self, prediction: Array, covariates: Array) -> Incidents:
        """Count predictions, and covariates, that are far beyond any at the samples."""
        incidents = Incidents()
        if self.samples.kind.is_plain:
            wild_count = self._value_range.count_beyond(prediction, _WILD_PREDICTION_SPANS)
            incidents[_WILD_PREDICTION] = wild_count
        for i, sampler in enumerate(self.samples.samplers):
            wild_count = self._covariate_ranges[i].count_beyond(
                covariates[:, i], _WILD_COVARIATE_SPANS
            )
            incidents[_covariate_extrapolated(sampler.name)] = wild_count
        return incidents

    def _count_impossible_values(self, layers: Array) -> Incidents:
        """Count the targets at which some value is one that the quantity plainly cannot take."""
        if self._limits is None:
            return Counter()
        lower_limit, upper_limit = (limit.value for limit in self._limits)
        if math.isinf(lower_limit):
            return Counter()
        tolerance = _LIMIT_TOLERANCE * self._value_range.highest
        is_impossible = np.zeros(layers.shape[1], bool)
        for name, layer in zip(self.names, layers, strict=True):
            if name in ("prediction", "lower", "upper"):
                is_impossible |= layer < lower_limit - tolerance
                is_impossible |= layer > upper_limit + tolerance
        fault = "negative" if math.isinf(upper_limit) else f"outside 0 to {upper_limit:g}"
        incident = Incident(
            "impossible-predictions",
            f'the prediction or its interval is {fault}, which "{self.samples.name}" plainly '
            "cannot be.",
            "Use " + AUTO_KRIGING + ", which keeps within such limits.",
            columns=(self.samples.name,),
        )
        return Counter({incident: int(is_impossible.sum())})


def _covariate_extrapolated(name: str) -> Incident:
    return Incident(
        "covariate-extrapolated",
        f'"{name}" is far outside its sampled values, so its effect is extrapolated.',
        "If that is a code for no data, "
        + worded(
            python="give it as the Covariate's nodata=.",
            command="add #nodata=CODE to the covariate's path.",
            job="give it as the covariate's nodata.",
            qgis="set it as the raster file's no-data value.",
        ),
        columns=(name,),
    )


@dataclass
class SimulationSurface:
    """A simulator's realizations, a layer each."""

    simulator: Simulator
    count: int
    #: None for unconditional fields, which have no covariates.
    samples: Samples | None = None

    @property
    def names(self) -> list[str]:
        return ["simulation"] * self.count

    def __call__(self, coords: Array) -> tuple[Array, Incidents]:
        if self.samples is None:
            no_covariates = coords[:, :0]
            return self.simulator(coords, no_covariates)
        points = targets.point_targets(self.samples, coords)
        if not len(points.coords):
            return np.full((self.count, len(coords)), np.nan), points.incidents
        realizations, incidents = self.simulator(points.coords, points.covariates)
        return _for_all_locations(realizations, points), points.incidents + incidents


def _for_all_locations(layers: Array, prepared: Targets) -> Array:
    """From (layer, target) to (layer, location), with NaN at locations that are not targets."""
    if isinstance(prepared.rows, slice):
        return layers
    padded = np.full((len(layers), prepared.location_count), np.nan)
    padded[:, prepared.rows] = layers
    return padded


def predict_table(surface: PredictionSurface, frame: gpd.GeoDataFrame) -> pd.DataFrame:
    """The layers at a table's points, or over its polygons, as columns with the table's index."""
    samples = surface.samples
    if polygons.are_polygons(frame):
        prepared = targets.polygon_targets(samples, frame)
        layers, incidents = surface.at_targets(prepared)
        reach = SurveyReach.measure(prepared.shapes, samples)
        reach.warn_of_far_polygons(frame.iloc[prepared.rows], samples)
    else:
        layers, incidents = _predict_points(surface, frame)

    # Locations with no prediction get a general warning, unless an incident has said why.
    missing_count = int(np.isnan(layers[0]).sum())
    explained_count = sum(n for incident, n in incidents.items() if incident.leaves_no_prediction)
    incidents[_not_predicted(samples)] = max(missing_count - explained_count, 0)
    warn_of_incidents(incidents, "location")
    return samples.kind.with_labels(pd.DataFrame(layers.T, frame.index, surface.names))


def _not_predicted(samples: Samples) -> Incident:
    land = "land, or " if isinstance(samples.geometry, BarrierGeometry) else ""
    level = f'"{samples.geometry.axis.name}", ' if samples.geometry.axis else ""
    return Incident(
        "location-not-predicted",
        f"there is {land}no geometry, {level}covariate or neighbour, so there is no prediction.",
    )


def _predict_points(surface: PredictionSurface, frame: gpd.GeoDataFrame) -> tuple[Array, Incidents]:
    """The layers as (layer, row), from batches that the threads share."""
    samples = surface.samples
    coords = targets.point_coords(frame, samples)
    has_covariate_columns = any(sampler.layer is None for sampler in samples.samplers)

    def predict_batch(rows: Array) -> tuple[Array, Incidents]:
        attributes = frame.iloc[rows] if has_covariate_columns else None
        return surface.at_targets(targets.point_targets(samples, coords[rows], attributes))

    batches = targets.batches(coords)
    layers = np.full((len(surface.names), len(coords)), np.nan)
    incidents = Incidents()
    results = threads.stream(predict_batch, batches)
    tracked_results = progress.track(results, len(batches), "Predicting", "batch")
    for rows, (batch_layers, batch_incidents) in zip(batches, tracked_results, strict=True):
        layers[:, rows] = batch_layers
        incidents += batch_incidents
    return layers, incidents
