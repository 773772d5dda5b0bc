"""What `zonal` works out for each polygon, which depends on what the survey measures.

An estimate is an average of the map's layers at the polygon's nodes xᵢ, with their weights wᵢ. So
it agrees with the map, and needs no random numbers:

    mean = Σ wᵢ E[Z(xᵢ)]      share above t = Σ wᵢ P(Z(xᵢ) > t)      share of k = Σ wᵢ P(k at xᵢ)

For intervals, `area_draws` makes 1,000 to 4,000 conditional realizations of the cells' errors, and
works out each statistic in every one. An interval is a pair of their quantiles, widened if need be
to hold the estimate. All polygons use the same normal values. So a polygon's result depends on the
seed, but not on the polygons' order or the threads.

A polygon's *statistics* are (statistic, estimate | lower | upper).
"""

from abc import ABC, abstractmethod
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import shapely

from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.predict.composites import Composite, PartAmounts
from geokrige.predict.layers import LayerRequest, threshold_text
from geokrige.predict.polygon_nodes import MOST_CELLS, PolygonIntegrator, PredictedNodes
from geokrige.predict.predictor import (
    ConstantPredictor,
    CorrelatesErrors,
    HasComponents,
    Predictor,
)
from geokrige.predict.surveyed import PointFinder
from geokrige.stats.distributions import area_draws
from geokrige.stats.distributions.area_draws import Statistic
from geokrige.stats.distributions.predictive import Probabilities, Warped
from geokrige.survey.kinds import Classes, Composition, Counts, Directions
from geokrige.survey.samples import Samples
from geokrige.wording import option

# There are enough realizations for so many to fall outside the interval, which steadies its ends.
_REALIZATIONS_OUTSIDE = 20
_FEWEST_REALIZATIONS = 1000
_MOST_REALIZATIONS = 4000
# Simulated shares this close to 0 or 1 come from the smoothing within cells, and mean 0 or 1.
_NEGLIGIBLE_SHARE = 1e-4
# Among the statistics of numbers, the mean comes first and the thresholds' shares follow.
_SHARES = slice(1, None)


def share_column(threshold: float) -> str:
    return f"share_above_{threshold_text(threshold)}"


def amount_column(threshold: float) -> str:
    return f"weight_above_{threshold_text(threshold)}"


class Amounts(NamedTuple):
    """How much each row of a layer holds, as (row,)."""

    area: Array
    weight: Array | None
    covered_share: Array

    @property
    def name(self) -> str:
        return "area" if self.weight is None else "weight"

    def of_share(self, shares: Array) -> Array:
        """Shares or means, (row, any), times the amount that has a prediction."""
        whole = self.area if self.weight is None else self.weight
        parts = shares * (whole * self.covered_share)[:, None]
        # A polygon that holds nothing has no share, but any part of its weight is certainly 0.
        return parts if self.weight is None else np.where(whole[:, None] == 0, 0, parts)


class AreaStatistics(ABC):
    """The statistics of one kind of survey. Threads may share it."""

    #: How many statistics a polygon has.
    count: int
    has_intervals: bool

    def __init__(self, interval: float | None, seed: int) -> None:
        self._interval = interval
        self._seed = seed
        self._common_share = cache(CorrelatesErrors.common_share)

    def of_polygon(self, predicted: PredictedNodes, integrator: PolygonIntegrator) -> Array:
        estimates = self._estimates(predicted)
        lower = upper = estimates
        if self.has_intervals:
            lower, upper = self._ends(predicted, estimates, integrator)
        # The mean of a skewed statistic may lie outside its quantiles, so they widen to hold it.
        return np.column_stack([estimates, np.fmin(lower, estimates), np.fmax(upper, estimates)])

    def columns(self, statistics: Array, amounts: Amounts) -> dict[str, Array]:
        """A table's columns, from the statistics of all its rows."""
        suffixes = ["", "_lower", "_upper"] if self.has_intervals else [""]
        return {
            name + suffix: quantity[:, i]
            for name, quantity in self._quantities(statistics.swapaxes(0, 1), amounts).items()
            for i, suffix in enumerate(suffixes)
        }

    @abstractmethod
    def _estimates(self, predicted: PredictedNodes) -> Array:
        """The estimates, as (statistic,)."""

    @abstractmethod
    def _ends(
        self, predicted: PredictedNodes, estimates: Array, integrator: PolygonIntegrator
    ) -> Array:
        """The intervals, as (lower | upper, statistic)."""

    @abstractmethod
    def _quantities(self, statistics: Array, amounts: Amounts) -> dict[str, Array]:
        """By name, as (row, estimate | lower | upper). `statistics` has one such for each."""

    def _simulated_ends(
        self,
        predicted: PredictedNodes,
        integrator: PolygonIntegrator,
        error_model: CorrelatesErrors,
        distribution: Warped,
        thresholds: tuple[float, ...],
    ) -> Array:
        """The (lower | upper, statistic) ends for a mean, and for the shares above thresholds."""
        assert self._interval is not None
        cell_numbers, covariance = integrator.cell_errors(predicted.places, error_model)
        statistics = [Statistic(t, self._common_share(error_model, t)) for t in (None, *thresholds)]
        realizations = area_draws.draw_statistics(
            distribution, predicted.weights, cell_numbers, covariance, statistics, self._normals
        )
        ends = area_draws.interval_of(realizations, self._interval)
        lower_shares, upper_shares = ends[:, _SHARES]  # views, which change the ends in place
        lower_shares[lower_shares < _NEGLIGIBLE_SHARE] = 0
        upper_shares[upper_shares > 1 - _NEGLIGIBLE_SHARE] = 1
        return ends

    @cached_property
    def _normals(self) -> Array:
        """Standard normal values as (cell, realization). A polygon takes the first rows."""
        chance_outside = 1 - (self._interval or 0)
        ideal = _REALIZATIONS_OUTSIDE / chance_outside
        count = int(np.clip(ideal, _FEWEST_REALIZATIONS, _MOST_REALIZATIONS))
        return np.random.default_rng(self._seed).standard_normal((MOST_CELLS, count))


def statistics_for(
    predictor: Predictor, samples: Samples, request: LayerRequest, per_area: float | None, seed: int
) -> AreaStatistics:
    """The statistics that suit a survey. `per_area` is the area that one value is an amount for."""
    if not isinstance(predictor, HasComponents):
        return _OfNumbers(predictor, samples, request, per_area, seed)
    if per_area is not None:
        raise InputError(
            option("per_area") + f" gives the total of an amount, and {samples.kind.name} have "
            "none. Leave it out."
        )
    return _OfComponents(predictor, samples, request.interval, seed)


class _OfNumbers(AreaStatistics):
    """The mean, and then the share above each threshold."""

    def __init__(
        self,
        predictor: Predictor,
        samples: Samples,
        request: LayerRequest,
        per_area: float | None,
        seed: int,
    ) -> None:
        super().__init__(request.interval, seed)
        self._predictor = predictor
        self._samples = samples
        self._thresholds = request.thresholds
        self._per_area = per_area
        self.count = 1 + len(request.thresholds)
        self.has_intervals = request.interval is not None and isinstance(
            predictor, CorrelatesErrors | ConstantPredictor
        )

    def _estimates(self, predicted: PredictedNodes) -> Array:
        estimate = predicted.estimate
        node_layers = [estimate.mean]
        if isinstance(estimate, Probabilities):  # as it must be, if there are thresholds
            node_layers += map(estimate.exceedance, self._thresholds)
        estimates = np.array(node_layers) @ predicted.weights
        estimates[_SHARES] = np.clip(estimates[_SHARES], 0, 1)
        return estimates

    def _ends(
        self, predicted: PredictedNodes, estimates: Array, integrator: PolygonIntegrator
    ) -> Array:
        predictor = self._predictor
        if not isinstance(predictor, CorrelatesErrors):
            return np.array([estimates, estimates])
        assert isinstance(predicted.estimate, Warped)
        ends = self._simulated_ends(
            predicted, integrator, predictor, predicted.estimate, self._thresholds
        )
        if predictor.learned_distribution is not None:
            shape = predicted.places.polygon.shape
            lower_shares = ends[0, _SHARES]
            lower_shares[self._is_zero_plausible(shape, estimates[_SHARES])] = 0
        return ends

    def _is_zero_plausible(self, shape: shapely.Geometry, shares: Array) -> Array:
        """Whether the polygon may well have no ground above each threshold, as (threshold,).

        Where no sample in it is above, the share rests on a tail that was learned elsewhere, and
        need not apply here. That doubt does not reach a polygon that is mostly above.
        """
        inside = self._sample_finder.inside(shape)
        detected = inside[~self._samples.censored[inside]]
        highest_value = self._samples.values[detected].max(initial=-np.inf)
        return (highest_value <= np.array(self._thresholds)) & (shares < 0.5)

    @cached_property
    def _sample_finder(self) -> PointFinder:
        return PointFinder(self._samples.xy)

    def _quantities(self, statistics: Array, amounts: Amounts) -> dict[str, Array]:
        mean = statistics[0]
        quantities = {"mean": mean}
        if self._per_area is not None:
            quantities["total"] = amounts.of_share(mean) / self._per_area
        elif amounts.weight is not None and isinstance(self._samples.kind, Counts):
            quantities["total"] = amounts.of_share(mean)
        for threshold, share in zip(self._thresholds, statistics[_SHARES], strict=True):
            quantities[share_column(threshold)] = share
            if amounts.weight is not None:
                quantities[amount_column(threshold)] = amounts.of_share(share)
        return quantities


class _OfComponents(AreaStatistics):
    """The mean of each component: a class's share, a part's amount, or a direction's vector."""

    def __init__(
        self, predictor: HasComponents, samples: Samples, interval: float | None, seed: int
    ) -> None:
        super().__init__(interval, seed)
        self._error_models = predictor.error_models
        self._kind = samples.kind
        self.count = samples.kind.detail_count
        self.has_intervals = interval is not None and not isinstance(self._kind, Directions)

    def _estimates(self, predicted: PredictedNodes) -> Array:
        assert isinstance(predicted.estimate, Composite)
        return predicted.estimate.components @ predicted.weights

    def _ends(
        self, predicted: PredictedNodes, estimates: Array, integrator: PolygonIntegrator
    ) -> Array:
        assert isinstance(predicted.estimate, Composite)
        ends = np.array([estimates, estimates])
        for i, error_model in enumerate(self._error_models):
            if error_model is None:
                continue
            distribution, threshold = predicted.estimate.errors_of(i)
            thresholds = () if threshold is None else (threshold,)
            simulated = self._simulated_ends(
                predicted, integrator, error_model, distribution, thresholds
            )
            ends[:, i] = simulated[:, -1]
            if threshold is None:  # the parts were scaled to their total, so their ends follow
                unscaled = distribution.mean @ predicted.weights
                scaled = ends[:, i] * estimates[i] / (unscaled or 1)
                ends[:, i] = np.minimum(scaled, estimates.sum())
        return ends

    def _quantities(self, statistics: Array, amounts: Amounts) -> dict[str, Array]:
        kind = self._kind
        if isinstance(kind, Composition):
            return dict(zip(kind.parts, statistics, strict=True))
        if isinstance(kind, Directions):
            return {"mean": kind.values(statistics[:, :, 0].T)[:, None]}
        assert isinstance(kind, Classes)
        quantities = {}
        for label, share in zip(kind.labels, statistics, strict=True):
            quantities[f"share_{label}"] = share
            quantities[f"{amounts.name}_{label}"] = amounts.of_share(share)
        return quantities

    def columns(self, statistics: Array, amounts: Amounts) -> dict[str, Array]:
        columns = super().columns(statistics, amounts)
        if isinstance(self._kind, Composition) and self._kind.texture:
            layers = PartAmounts(self._kind, statistics[:, :, 0].T).layers(None)
            columns["texture"] = layers["texture"]
        return columns
