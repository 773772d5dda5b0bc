"""The automatic map's predictor: from the members' krigings to one distribution for each place."""

import copy
import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from geokrige.engine import threads
from geokrige.engine.compiler import Array
from geokrige.engine.nearby import Nearby
from geokrige.engine.search import Search, SearchLimits
from geokrige.engine.tree import location_numbers
from geokrige.methods.auto import explanation, members
from geokrige.methods.auto.ensemble import Ensemble, MemberPredictions
from geokrige.methods.auto.hold_out import HoldOutCalibration, Learned
from geokrige.methods.auto.lead_member import FollowsLead, LedDistribution
from geokrige.methods.auto.outlier_mixture import OutlierMixture
from geokrige.methods.auto.parts import BlendParts
from geokrige.methods.shared.kriging_predictor import KrigingPredictor
from geokrige.predict.predictor import LeavesOneOut
from geokrige.stats.distributions.learned_distribution import LearnedDistribution
from geokrige.stats.distributions.rounding import reading_distribution
from geokrige.stats.distributions.tabled import SCORES, Tabled
from geokrige.stats.distributions.transforms import Transform
from geokrige.stats.fitting.layout import Layout
from geokrige.stats.kriging.fast_grid.nested_boxes import GridCells
from geokrige.stats.kriging.seams.seam_treatment import smoothstep
from geokrige.stats.records import Record
from geokrige.stats.variogram.empirical import EmpiricalVariogram
from geokrige.stats.variogram.space import Space
from geokrige.survey.samples import Samples

# Within this share of the profiles' spacing, a place is as good as in a profile.
_PROFILE_REACH = 0.2
# Tables of quantiles are worked on for so many targets at a time, which fit in the cache.
_TARGETS_AT_ONCE = 2**13


class _Quantiles(NamedTuple):
    """The blend at some targets, with the leading member's kriging there."""

    table: Array  # (target, score)
    lead_centres: Array  # (target), on that member's warped scale
    lead_spreads: Array  # (target), likewise
    nearest_sample: Array  # (target)
    is_at_sample: Array  # (target)


class Blend(FollowsLead, LeavesOneOut):
    """A calibrated, weighted mean of its members' quantiles.

    With depth or time it is calibrated twice: on whole profiles for the map, and on single samples
    for the gaps in a profile or in a station's series, where errors are smaller and of other shape.

    The member with the most weight leads.
    """

    is_used: Array
    is_doubted: Array

    def __init__(self, survey: Samples, parts: BlendParts) -> None:
        self._survey = survey
        self._parts = parts
        self.is_used = parts.screening.is_used
        self.is_doubted = parts.screening.is_doubted
        self._kriged_rows = parts.kriged_rows
        samples = parts.kriged(survey)
        self._samples = samples
        self._limits = parts.limit_values
        self._rounding = parts.rounding
        evidence = parts.evidence(samples)
        self.ensemble = Ensemble(
            samples, evidence, self._limits, parts.members, parts.added_nuggets
        )

        layout = Layout(samples.coords, space=samples.space)
        each_sample = np.arange(len(samples))
        has_profiles = samples.space is Space.LAYERS and len(layout.locations) < len(samples)
        groups = each_sample
        if has_profiles or samples.noise.any():  # a location may then have several samples
            groups = location_numbers(samples.space.location_coords(samples.coords))
        self._between_locations = self._calibrate(layout, groups, parts.between_locations)
        self._within_profiles = None
        if has_profiles:
            self._within_profiles = self._calibrate(layout, each_sample, parts.within_profiles)
            self._profiles = Search(layout.locations, SearchLimits(1))
            self._profile_reach = _PROFILE_REACH * layout.spacing
        self._location_count = len(layout.locations)

        self._weights = self._between_locations.calibration.weights
        self._lead_number = int(self._weights.argmax())
        # The first member's, and not the lead's, since that one is on the values' own scale.
        self.variogram = self.ensemble.krigings[0].variogram
        self.transform = Transform(samples.values)
        self.candidates = explanation.table_of_members([self.ensemble], self._weights)

        mixed_in = survey.take(parts.screening.is_mixed_in)
        kriged_table = np.empty((0, len(SCORES)))
        if len(mixed_in):
            kriged_table = self._calibrated_quantiles(mixed_in.coords, mixed_in.covariates).table
        self._outliers = OutlierMixture(survey, parts.screening, kriged_table, layout.stretch)

    def _calibrate(
        self, layout: Layout, groups: Array, learned: Learned | None
    ) -> HoldOutCalibration:
        return HoldOutCalibration(
            self.ensemble,
            layout,
            groups,
            self._rounding,
            learned,
            is_format_1=self._parts.is_format_1,
        )

    # Points

    def _predict_with_lead(self, coords: Array, covariates: Array) -> LedDistribution:
        quantiles = self._quantiles(coords, covariates)
        distribution = self._distribution(quantiles.table, quantiles.lead_spreads)
        return LedDistribution(distribution, quantiles.lead_centres)

    def _distribution(self, table: Array, lead_spreads: Array) -> Tabled:
        return reading_distribution(table, self._limits, lead_spreads, self._rounding)

    def _quantiles(self, coords: Array, covariates: Array) -> _Quantiles:
        kriged = self._calibrated_quantiles(coords, covariates)
        table = self._outliers.anywhere(kriged.table)
        self._outliers.add_spots(table, coords)
        self._honour_samples(table, kriged)
        return kriged._replace(table=table)

    def _calibrated_quantiles(self, coords: Array, covariates: Array) -> _Quantiles:
        """The calibrated blend, which knows nothing of the outliers."""
        within = self._within_profiles
        profile_weight = self._profile_weight(coords)
        is_needed = self._weights > 0
        if within and profile_weight.any():
            is_needed |= within.calibration.weights > 0
        predictions = self.ensemble.predict(coords, covariates, is_needed)

        quantiles = _Quantiles(
            table=np.empty((len(coords), len(SCORES))),
            lead_centres=predictions.centres[self._lead_number],
            lead_spreads=predictions.spreads[self._lead_number],
            nearest_sample=np.empty(len(coords), int),
            is_at_sample=np.empty(len(coords), bool),
        )
        for part in threads.slices(len(coords), _TARGETS_AT_ONCE):
            nearby = self._between_locations.local_errors.at(coords[part])
            quantiles.table[part] = self._blended(
                coords[part], predictions.take(part), nearby, profile_weight[part]
            )
            quantiles.nearest_sample[part] = nearby.nearest_sample
            quantiles.is_at_sample[part] = nearby.squared_distance == 0
        return quantiles

    def _blended(
        self, coords: Array, predictions: MemberPredictions, nearby: Nearby, profile_weight: Array
    ) -> Array:
        """The quantiles, as (target, score), from the members' predictions and the neighbours."""
        between = self._between_locations
        widened = between.calibration.widened_where_isolated(
            predictions, self.ensemble.sills, nearby
        )
        if between.rim is not None:
            widened = between.rim.widened(widened, self.ensemble.sills, coords)
        table = between.table(widened, nearby)

        within = self._within_profiles
        profile_rows = np.flatnonzero(profile_weight)
        if within and len(profile_rows):
            along_profile = within.local_errors.at(coords[profile_rows])
            in_profile = within.table(predictions.take(profile_rows), along_profile)
            change = in_profile - table[profile_rows]
            table[profile_rows] += profile_weight[profile_rows, None] * change
        return table

    def _profile_weight(self, coords: Array) -> Array:
        """1 in a profile or at a station, falling to 0 a little way from it."""
        if self._within_profiles is None:
            return np.zeros(len(coords))
        squared_distances, _ = self._profiles.squared_neighbor_distances(coords[:, :2])
        return smoothstep(1 - np.sqrt(squared_distances) / self._profile_reach)

    def _honour_samples(self, table: Array, kriged: _Quantiles) -> None:
        """At a sample, the value is known, or known to be below its detection limit.

        If it has an error of measurement, the lead's own kriging holds there, since the calibration
        knows only of places that were not measured.
        """
        targets = np.flatnonzero(kriged.is_at_sample)
        has_error = self._samples.noise[kriged.nearest_sample[targets]] > 0
        noisy = targets[has_error]
        levels = kriged.lead_centres[noisy, None] + kriged.lead_spreads[noisy, None] * SCORES
        table[noisy] = self.ensemble.members[self._lead_number].warp.inverse(levels)

        targets = targets[~has_error]
        rows = kriged.nearest_sample[targets]
        values = self._samples.values[rows, None]
        is_censored = self._samples.censored[rows, None]
        bounds = values if self._rounding is None else self._rounding.cut_below(values)
        table[targets] = np.where(is_censored, np.minimum(table[targets], bounds), values)

    def for_grid(self, cells: GridCells) -> Self:
        other = copy.copy(self)
        other.ensemble = self.ensemble.for_grid(cells)
        return other

    # Validation

    def leave_one_out(self, by_sample: bool = False) -> Tabled:
        hold_out = self._between_locations
        if by_sample and self._within_profiles:
            hold_out = self._within_profiles
        table = np.empty((len(self._survey), len(SCORES)))
        spreads = np.empty(len(self._survey))
        table[self._kriged_rows] = hold_out.cross_validated()
        spreads[self._kriged_rows] = hold_out.errors.predictions.spreads[self._lead_number]

        is_outlier = ~self._parts.screening.is_kriged
        if is_outlier.any():
            outliers = self._survey.take(is_outlier)
            quantiles = self._calibrated_quantiles(outliers.coords, outliers.covariates)
            table[is_outlier] = quantiles.table
            spreads[is_outlier] = quantiles.lead_spreads
        return self._distribution(self._outliers.anywhere(table), spreads)

    def refitted(self, samples: Samples) -> "Blend":
        """The same scales, variograms and effects. The calibration is learned anew."""
        parts = self._parts.on_subset(samples.allows(self._survey.coords))
        kriged = parts.kriged(samples)
        sides = parts.evidence(kriged).censoring_sides
        moved = members.on_other_samples(parts.members, kriged, sides)
        return Blend(samples, replace(parts, members=moved))

    # Areas and realizations

    @property
    def _lead(self) -> KrigingPredictor:
        return self.ensemble.krigings[self._lead_number]

    @property
    def measurement_variance(self) -> float:
        lead_warp = self.ensemble.members[self._lead_number].warp
        return float(members.warped_survey(self._samples, lead_warp).noise.mean())

    @cached_property
    def learned_distribution(self) -> LearnedDistribution | None:
        if self._parts.is_format_1:
            return None
        hold_out = self._between_locations
        predictions = hold_out.training.errors.predictions
        table = self._outliers.anywhere(hold_out.table(predictions, hold_out.training.nearby))
        held_out = self._distribution(table, predictions.spreads[self._lead_number])
        pooled = hold_out.pooled_size
        # The samples of one profile or station are neither independent nor all alike.
        size = math.sqrt(pooled * min(pooled, self._location_count))
        return LearnedDistribution(held_out, size, hold_out.unused_share)

    # Describing and saving

    def empirical(
        self, *, along: bool = False, stand_ins: bool = False
    ) -> EmpiricalVariogram | None:
        return self.ensemble.krigings[0].empirical(along=along, stand_ins=stand_ins)

    @property
    def variogram_name(self) -> str:
        return explanation.first_member(self.ensemble.members, self._weights, self._parts.screening)

    def parameters(self) -> dict[str, object]:
        ensemble = self.ensemble
        return {
            "neighbors": ensemble.krigings[0].parameters()["neighbors"],
            "limits": [limit if math.isfinite(limit) else None for limit in self._limits],
            "members": explanation.members_as_values([ensemble], self._weights),
            "local_weight": self._between_locations.calibration.local_weight,
            "set_aside": int((~self.is_used).sum()),
            "doubted": int(self.is_doubted.sum()),
        }

    def explanation(self) -> dict[str, str]:
        calibration = self._between_locations.calibration
        return {
            **explanation.outliers(self._survey, self._parts.screening),
            "Limits": explanation.limits(self._parts, self._samples),
            **explanation.censoring(self._samples),
            **explanation.rounding(self._rounding, self._samples),
            "Blend": explanation.blend(self.ensemble.members, calibration),
            **explanation.covariates(self.ensemble, self._weights),
            "Uncertainty": explanation.uncertainty(self._between_locations, self._samples),
        }

    def to_record(self) -> Record:
        within_profiles = self._within_profiles
        parts = replace(
            self._parts,
            added_nuggets=[system.problem.added_nugget for system in self.ensemble.systems],
            between_locations=self._between_locations.learned,
            within_profiles=within_profiles.learned if within_profiles else None,
        )
        return parts.to_record()
