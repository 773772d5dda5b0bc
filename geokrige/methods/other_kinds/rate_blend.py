"""The predictor of counts and proportions: a blend of spatial generalized linear models.

Each member kriges the underlying rate on the scale of one link function, from the stand-ins of
`stats.fitting.count_noise`. Counts say too little to choose a link and a variogram, so the members
differ in both, and the blend is a weighted mean of their quantiles. The weights follow how well
each predicts held-out samples.

If covariates matter, a *joint* member takes them as further axes beside x and y. Samples then count
by being alike as well as by being near, and a covariate may act differently from place to place.
"""

import copy
import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from geokrige import arguments, progress
from geokrige.engine import quantiles, threads
from geokrige.engine.compiler import Array
from geokrige.methods.auto import explanation, members
from geokrige.methods.auto.ensemble import MemberKrigings, MemberPredictions
from geokrige.methods.auto.lead_member import FollowsLead, LedDistribution
from geokrige.methods.auto.member_record import effect_from_record
from geokrige.methods.auto.members import Member
from geokrige.methods.other_kinds.kind_method import order_from_record, spatial_order, spread_rows
from geokrige.methods.shared.kriging_predictor import KrigingPredictor, has_barrier_axes
from geokrige.predict.predictor import LeavesOneOut
from geokrige.stats.distributions import warps
from geokrige.stats.distributions.learned_distribution import LearnedDistribution
from geokrige.stats.distributions.tabled import SCORES, Tabled
from geokrige.stats.distributions.warps import Warp
from geokrige.stats.fitting.count_noise import CountNoise, tilted_distribution
from geokrige.stats.fitting.fitter import FitSettings
from geokrige.stats.fitting.layout import Layout
from geokrige.stats.fitting.stand_ins import Cavities
from geokrige.stats.kriging.fast_grid.nested_boxes import GridCells
from geokrige.stats.kriging.shrunk_trend import Effect, effects_of
from geokrige.stats.records import Record, checked_array
from geokrige.stats.variogram.space import Space
from geokrige.survey.geometry import Geometry
from geokrige.survey.samples import Samples

# The joint member takes at most so many covariates, since near neighbours grow scarce with more
# axes. Each one's standard deviation is this share of that of the samples' coordinates.
_MOST_FURTHER_AXES = 3
_AXIS_SCALE = 0.5
# Held-out samples are not independent evidence, so their log-likelihood is divided by this.
_TEMPERATURE = 4.0
# A member with less weight changes nothing that is worth its time.
_SLIGHT_WEIGHT = 0.03


class _Recipe(NamedTuple):
    """What is settled of a member before it is fitted."""

    name: str
    link: Warp
    settings: FitSettings


class FurtherAxes(NamedTuple):
    """The covariates that the joint member has as axes."""

    lines: list[Effect]  # each gives a covariate in standard deviations
    length: float  # of one standard deviation, in the working CRS's units

    def coords(self, coords: Array, covariates: Array) -> Array:
        return np.hstack([coords, *(self.length * line.columns(covariates) for line in self.lines)])

    def samples(self, samples: Samples) -> Samples:
        coords = self.coords(samples.coords, samples.covariates)
        return replace(samples, coords=coords, covariates=samples.covariates[:, :0], samplers=[])


class _JointMember(NamedTuple):
    axes: FurtherAxes
    kriging: MemberKrigings  # of that one member


class RateBlend(FollowsLead, LeavesOneOut):
    """`order` has the survey's positions in the order of the members' samples.

    `weights` is (member,), with any joint member last. They are learned if they are not given. The
    lead is the heaviest of the others.
    """

    def __init__(
        self,
        order: Array,
        on_map: MemberKrigings,
        joint: _JointMember | None,
        weights: Array | None = None,
    ) -> None:
        self._order = order
        self.on_map = on_map
        self._joint = joint
        self._all_krigings = [on_map, joint.kriging] if joint else [on_map]
        self._members = [member for each in self._all_krigings for member in each.members]
        self._tallies = on_map.samples.tallies
        self._limits = (0.0, 1.0 if self._tallies.are_trials else math.inf)
        self._weights = self._learn_weights() if weights is None else weights
        self._lead_number = int(self._weights[: len(on_map.members)].argmax())
        self.candidates = explanation.table_of_members(self._all_krigings, self._weights)

    @classmethod
    def fit(cls, survey: Samples) -> Self:
        order = spatial_order(survey)
        samples = survey.take(order)
        layout = members.layout_of(samples)
        recipes = _recipes(samples)
        fitted = threads.stream(lambda recipe: _fit_member(recipe, samples, layout), recipes)
        on_map = list(progress.track(fitted, len(recipes), "Fitting", "member"))

        joint = None
        if axes := _further_axes(samples, on_map):
            in_joint_space = axes.samples(samples)
            name = "the same, among samples with like covariates"
            recipe = _Recipe(name, recipes[-1].link, FitSettings("exponential"))
            member = _fit_member(recipe, in_joint_space, members.layout_of(in_joint_space))
            joint = _JointMember(axes, MemberKrigings(in_joint_space, [member]))
        return cls(order, MemberKrigings(samples, on_map), joint)

    def _learn_weights(self) -> Array:
        """Weigh the members by how well they predict held-out samples.

        The chance of each count judges a member's whole distribution. That says little of its mean,
        which a long tail can ruin, so the quasi-likelihood of the mean counts too.
        """
        rows = spread_rows(len(self._order))
        held_out = self._held_out(None, rows)
        tallies = self._tallies.take(rows)
        deviances = np.array(
            [
                tallies.deviances(self._distribution(held_out, alone).mean).sum()
                for alone in np.eye(len(self._members))
            ]
        )
        dispersion = max(deviances.min() / len(rows), 1.0)
        log_chances = np.array(
            [
                tilted_distribution(
                    tallies,
                    member.warp,
                    Cavities(centres, spreads**2),
                    member.values[rows],
                    member.noise[rows],
                ).log_chance.sum()
                for member, centres, spreads in zip(self._members, *held_out, strict=True)
            ]
        )
        log_weights = (log_chances - deviances / (2 * dispersion)) / _TEMPERATURE
        if self._joint is not None:  # the others are much alike, so beforehand it counts as all
            log_weights[-1] += math.log(len(self.on_map.members))
        weights = special.softmax(log_weights)
        is_slight = weights < _SLIGHT_WEIGHT
        is_slight[log_weights[: len(self.on_map.members)].argmax()] = False  # it is the lead
        weights = np.where(is_slight, 0, np.maximum(weights, _SLIGHT_WEIGHT))
        return weights / weights.sum()

    def _held_out(self, groups: Array | None, rows: Array) -> MemberPredictions:
        predictions = self.on_map.held_out(groups, rows)
        if self._joint is None:
            return predictions
        return predictions.followed_by(self._joint.kriging.held_out(groups, rows))

    def _distribution(
        self, predictions: MemberPredictions, weights: Array, lead_number: int = 0
    ) -> Tabled:
        """The weighted mean of the members' quantiles. A link's levels are evenly spaced."""
        used = np.flatnonzero(weights)
        links = [self._members[i].warp for i in used]
        starts = np.array([link.levels[:1] for link in links])
        steps = np.array([np.diff(link.levels[:2]) for link in links])
        target_count = predictions.centres.shape[1]
        table = quantiles.blend(
            tables=np.array([link.values for link in links]) * weights[used, None],
            shapes=np.tile(SCORES, (len(used), 1)),
            centres=(predictions.centres[used] - starts) / steps,
            spreads=predictions.spreads[used] / steps,
            other=np.zeros((target_count, len(SCORES))),
            shares=np.zeros(target_count),
        )
        return Tabled(table, self._limits, predictions.spreads[lead_number])

    def _predict_with_lead(self, coords: Array, covariates: Array) -> LedDistribution:
        is_needed = self._weights > 0
        predictions = self.on_map.predict(coords, covariates, is_needed[: len(self.on_map.members)])
        if self._joint is not None and is_needed[-1]:
            joint_coords = self._joint.axes.coords(coords, covariates)
            of_joint = self._joint.kriging.predict(joint_coords, covariates[:, :0])
            predictions = predictions.followed_by(of_joint)
        distribution = self._distribution(predictions, self._weights, self._lead_number)
        return LedDistribution(distribution, predictions.centres[self._lead_number])

    @property
    def _lead(self) -> KrigingPredictor:
        return self.on_map.krigings[self._lead_number]

    @property
    def measurement_variance(self) -> float:
        return float(np.median(self._members[self._lead_number].noise))

    @cached_property
    def learned_distribution(self) -> LearnedDistribution:
        """The links and sills come from the samples, and a skewed rate's total rests on them."""
        held_out = self._held_out(None, spread_rows(len(self._order)))
        distribution = self._distribution(held_out, self._weights, self._lead_number)
        return LearnedDistribution(distribution, size=len(self._order))

    def for_grid(self, cells: GridCells) -> Self:
        other = copy.copy(self)
        other.on_map = self.on_map.for_grid(cells)
        return other

    def leave_one_out(self, by_sample: bool = False) -> Tabled:
        every_row = np.arange(len(self._order))
        held_out = self._held_out(every_row if by_sample else None, every_row)
        in_survey_order = held_out.take(np.argsort(self._order))
        return self._distribution(in_survey_order, self._weights, self._lead_number)

    def refitted(self, samples: Samples) -> "RateBlend":
        """The same links, variograms and effects. The stand-ins and the weights are found anew."""
        order = spatial_order(samples)
        ordered = samples.take(order)
        joint = self._joint
        if joint is not None:
            joint = joint._replace(kriging=_moved(joint.kriging, joint.axes.samples(ordered)))
        return RateBlend(order, _moved(self.on_map, ordered), joint)

    def parameters(self) -> dict[str, object]:
        return {
            "neighbors": self._lead.parameters()["neighbors"],
            "members": explanation.members_as_values(self._all_krigings, self._weights),
        }

    def explanation(self) -> dict[str, str]:
        counts, efforts, are_trials = self._tallies
        found = f"{counts.sum():,.0f} found"
        if are_trials:
            sampling = f"{found} in {efforts.sum():,.0f} trials. Each sample is a binomial draw"
        else:
            sampling = f"{found} in an exposure of {efforts.sum():,.6g}. Each is a Poisson draw"
        on_map_weights = self._weights[: len(self.on_map.members)]
        return {
            "Sampling": sampling + " about the underlying rate, which is what the map shows.",
            "Blend": explanation.members_by_weight(self._members, self._weights),
            **explanation.covariates(self.on_map, on_map_weights / on_map_weights.sum()),
        }

    def to_record(self) -> Record:
        joint = self._joint
        return {
            "order": self._order,
            "members": self.on_map.to_record(),
            "weights": self._weights,
            "joint": joint
            and {
                "lines": [line._asdict() for line in joint.axes.lines],
                "length": joint.axes.length,
                "members": joint.kriging.to_record(),
            },
        }

    @classmethod
    def from_record(cls, record: Record, survey: Samples) -> Self:
        order = order_from_record(record, survey)
        samples = survey.take(order)
        on_map = MemberKrigings.from_record(record["members"], samples)
        joint = None
        if entry := record["joint"]:
            length = arguments.number("length", entry["length"], above=0)
            axes = FurtherAxes(list(map(effect_from_record, entry["lines"])), length)
            kriging = MemberKrigings.from_record(entry["members"][:1], axes.samples(samples))
            joint = _JointMember(axes, kriging)
        weights = checked_array(record["weights"], len(on_map.members) + bool(joint))
        if weights.min() < 0 or not math.isclose(weights.sum(), 1):
            raise ValueError("its weights do not add up to 1")
        return cls(order, on_map, joint, weights)


def _recipes(samples: Samples) -> list[_Recipe]:
    """The members on the map. The joint member takes the link of the last, which is the mildest."""
    tallies = samples.tallies
    if tallies.are_trials:
        strong_name, mild_name = "the proportion's logit", "the proportion"
        strong = warps.logit_link()
        mild = warps.ramp_link()
    else:
        strong_name, mild_name = "the rate's logarithm", "the rate's square root"
        highest_rate = float(tallies.smoothed_rates()[0].max())
        strong = warps.log_link(tallies.mean_rate, highest_rate)
        mild = warps.root_link(tallies.mean_rate, highest_rate)

    has_directions = samples.space is not Space.SPHERE
    rough = FitSettings("exponential", anisotropy=has_directions)
    smooth = FitSettings("matern", fixed={"smoothness": 1.5})
    if samples.space is Space.LAYERS:  # only the search has the sums that depth and time call for
        smooth = FitSettings()
    return [
        _Recipe(f"{strong_name}, as a rough field", strong, rough),
        _Recipe(f"{strong_name}, as a smooth field", strong, smooth),
        _Recipe(f"{mild_name}, as a smooth field", mild, smooth),
        _Recipe(f"{mild_name}, as a rough field", mild, rough),
    ]


def _count_noise(samples: Samples, link: Warp, layout: Layout) -> CountNoise:
    return CountNoise(samples.fitting_data(samples.values), samples.tallies, link, layout)


def _fit_member(recipe: _Recipe, samples: Samples, layout: Layout) -> Member:
    stand_ins = _count_noise(samples, recipe.link, layout)
    has_plane = samples.tallies.may_show_trend and not has_barrier_axes(samples)
    member, _ = members.fit_member(
        recipe.name, recipe.link, samples, stand_ins, recipe.settings, has_plane=has_plane
    )
    return member


def _moved(krigings: MemberKrigings, samples: Samples) -> MemberKrigings:
    layout = Layout(samples.coords, space=samples.space)
    moved = [
        members.move_member(member, samples, _count_noise(samples, member.warp, layout))
        for member in krigings.members
    ]
    return MemberKrigings(samples, moved)


def _further_axes(samples: Samples, fitted: list[Member]) -> FurtherAxes | None:
    """The numeric covariates with the largest effects; None if none has any, or off the plane."""
    if type(samples.geometry) is not Geometry:
        return None
    strengths = np.zeros(len(samples.samplers))
    for member in fitted:
        trend = member.trend
        starts = len(trend.exponents) + np.cumsum([0, *(len(e.means) for e in trend.effects)])
        for effect, start in zip(trend.effects, starts, strict=False):
            strengths[effect.covariate] += 1 / trend.precisions[start]
    lines = [
        effect
        for effect in effects_of(samples.covariates, samples.columns)
        if effect.kind == "line" and strengths[effect.covariate]
    ]
    lines.sort(key=lambda line: -strengths[line.covariate])
    length = _AXIS_SCALE * math.sqrt(samples.coords.var(axis=0).mean())
    return FurtherAxes(lines[:_MOST_FURTHER_AXES], length) if lines else None
