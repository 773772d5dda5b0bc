"""Areas and realizations of a blend, from the errors of its leading member.

A blend gives each place a distribution, but not how those of different places go together. The
lead's kriging errors say that, as a Gaussian copula: its error at a place, in standard deviations,
picks the quantile of the blend's distribution there.
"""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from geokrige.engine.compiler import Array
from geokrige.methods.shared.conditional_simulation import ConditionalSimulator
from geokrige.methods.shared.kriging_predictor import KrigingPredictor
from geokrige.predict.predictor import CorrelatesErrors, Simulates, Simulator
from geokrige.stats.distributions.predictive import Normal, Warped, standardize
from geokrige.stats.kriging.cell_nodes import CellNodes
from geokrige.stats.variogram.variogram_model import Variogram
from geokrige.warning_records import Incidents

# The stream of a realization's random numbers that no kriged field uses.
_DISTRIBUTION_STREAM = 5


class LedDistribution(NamedTuple):
    """A blend at some targets. Its `spread` is that of the lead."""

    distribution: Warped
    lead_centres: Array  # (target,), on that member's warped scale


class FollowsLead(CorrelatesErrors, Simulates):
    """A blend whose errors are correlated as those of one member are."""

    is_within_limits = True

    @property
    @abstractmethod
    def _lead(self) -> KrigingPredictor: ...

    @abstractmethod
    def _predict_with_lead(self, coords: Array, covariates: Array) -> LedDistribution: ...

    def predict(self, coords: Array, covariates: Array) -> Warped:
        return self._predict_with_lead(coords, covariates).distribution

    @property
    def is_linear(self) -> bool:
        return False

    @property
    def error_variogram(self) -> Variogram:
        return self._lead.variogram

    def predict_block(self, coords: Array, covariates: Array, support: Array) -> Normal:
        return self._lead.predict_block(coords, covariates, support)

    def largest_block(self) -> float:
        return self._lead.largest_transformed_block()

    def error_covariance(
        self, coords: Array, covariates: Array, nodes: CellNodes | None = None
    ) -> Array:
        return self._lead.error_covariance(coords, covariates, nodes)

    def planning_covariance(self, coords: Array, covariates: Array) -> Array:
        return self._lead.planning_covariance(coords, covariates)

    def simulator(self, count: int, seed: int) -> Simulator:
        return _BlendSimulator(self, ConditionalSimulator(self._lead, count, seed), seed)

    def realize(self, coords: Array, covariates: Array, levels: Array, seed: int) -> None:
        """Take the lead's realized `levels`, (realization, target), to values, in place."""
        distribution, lead_centres = self._predict_with_lead(coords, covariates)
        learned = self.learned_distribution
        for realization, row in enumerate(levels):
            scores = np.nan_to_num(standardize(row - lead_centres, distribution.spread))
            if learned is not None:
                random = np.random.default_rng([seed, realization, _DISTRIBUTION_STREAM])
                scores = learned.resampled(scores, random)
            row[:] = distribution.at_scores(scores)


class _BlendSimulator:
    """A blend's simulator. Unlike a closure, it can be sent to a cluster's workers."""

    def __init__(self, blend: FollowsLead, lead: ConditionalSimulator, seed: int) -> None:
        self._blend = blend
        self._lead = lead
        self._seed = seed

    def __call__(self, coords: Array, covariates: Array) -> tuple[Array, Incidents]:
        realizations, incidents = self._lead(coords, covariates)
        self._blend.realize(coords, covariates, realizations, self._seed)
        return realizations, incidents
