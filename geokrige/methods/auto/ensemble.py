"""The automatic map's members, kriged side by side on the same samples."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from geokrige.engine import threads
from geokrige.engine.compiler import Array
from geokrige.methods.auto.bounds import Evidence
from geokrige.methods.auto.member_record import (
    added_nugget_of,
    member_from_record,
    member_to_record,
)
from geokrige.methods.auto.members import Member, warped_survey
from geokrige.methods.shared.kriging_predictor import KrigingPredictor, kriging_problem
from geokrige.stats.distributions.censored_normal import scores_between
from geokrige.stats.distributions.tabled import Limits
from geokrige.stats.distributions.transforms import Transform
from geokrige.stats.kriging.fast_grid.nested_boxes import GridCells
from geokrige.stats.kriging.leave_one_out import leave_one_out_together
from geokrige.stats.kriging.stability import rebuild_system, stable_system
from geokrige.stats.kriging.system import System, solve_together
from geokrige.stats.records import Record
from geokrige.survey.samples import Samples

# Entries in the table of an inverse warp: fine enough that straight lines between them do.
_TABLE_ENTRIES = 4096
# The table reaches at least this many standard deviations of the field beyond the samples. Past its
# ends, the blend goes on in a straight line.
_TABLE_REACH = 6
# The `GridCells.slack` of the members' maps. It is far below what a blend of them can know.
_GRID_SLACK = 2e-4
# Of all the members' systems together, which is 640 MB.
_MOST_MATRIX_ENTRIES = 80_000_000


class MemberPredictions(NamedTuple):
    """Kriging means and standard deviations on the warped scales, as (member, target)."""

    centres: Array
    spreads: Array

    def take(self, targets: Array | slice) -> "MemberPredictions":
        return MemberPredictions(self.centres[:, targets], self.spreads[:, targets])

    def followed_by(self, others: "MemberPredictions") -> "MemberPredictions":
        """These members and then some others, at the same targets."""
        centres = np.vstack([self.centres, others.centres])
        return MemberPredictions(centres, np.vstack([self.spreads, others.spreads]))


class HeldOutErrors(NamedTuple):
    """The members' predictions of samples that they did not use."""

    predictions: MemberPredictions
    #: (member, sample): the error over its standard deviation, which is the spread with any error
    #: of measurement. For a bound or a point of an outline, which has none, it is a typical one.
    scores: Array

    def take(self, samples: Array) -> "HeldOutErrors":
        return HeldOutErrors(self.predictions.take(samples), self.scores[:, samples])


class InverseWarps(NamedTuple):
    """The values at evenly spaced levels of each member's scale, for the compiled blend."""

    tables: Array  # (member, entry)
    starts: Array  # (member): the first entry's level
    steps: Array  # (member): from one entry's level to the next


class _MemberKriging(KrigingPredictor):
    """Kriging on a member's scale, where a sample in a pile at a limit is a bound too."""

    def __init__(self, samples: Samples, system: System, is_bound: Array | None) -> None:
        super().__init__(samples, system, Transform(samples.values))
        self._is_bound = samples.censored if is_bound is None else is_bound

    @property
    def is_bound(self) -> Array:
        return self._is_bound


class MemberKrigings:
    """Members with their kriging systems, which share one search for neighbours.

    A saved model gives the `added_nuggets` that stabilized its systems, as `rebuild_system`
    takes them. `is_bound` marks the samples (sample,) whose values only bound the field.
    """

    def __init__(
        self,
        samples: Samples,
        members: list[Member],
        added_nuggets: Sequence[float | None] | None = None,
        is_bound: Array | None = None,
    ) -> None:
        self.samples = samples
        self.members = members
        self.krigings: list[KrigingPredictor] = []
        if not members:  # as in a survey of one class
            return
        # Each system of all the samples holds a matrix, so many members take neighbourhoods sooner.
        most_points = math.isqrt(_MOST_MATRIX_ENTRIES // len(members))
        problems = [
            kriging_problem(
                samples,
                member.values,
                member.variogram,
                member.trend,
                "auto",
                member.noise,
                most_points,
            )
            for member in members
        ]
        problems = [replace(problem, sites=problems[0].sites) for problem in problems]  # one copy

        def kriging_of(i: int, leader: System | None = None) -> KrigingPredictor:
            if added_nuggets is None:
                system = stable_system(problems[i], leader)
            else:
                system = rebuild_system(problems[i], added_nuggets[i], leader)
            return _MemberKriging(samples, system, is_bound)

        numbers = range(len(members))
        if problems[0].neighborhood is None:  # no search is shared, and a factor takes a thread
            self.krigings = threads.run(kriging_of, numbers)
        else:
            first = kriging_of(0)
            self.krigings = [first, *(kriging_of(i, first.system) for i in numbers[1:])]

    @property
    def systems(self) -> list[System]:
        return [kriging.system for kriging in self.krigings]

    @property
    def sills(self) -> Array:
        return np.array([system.sill for system in self.systems])

    def for_grid(self, cells: GridCells) -> Self:
        """The ensemble to make a map with."""
        other = copy.copy(self)
        cells = cells._replace(slack=_GRID_SLACK)
        other.krigings = [kriging.for_grid(cells) for kriging in self.krigings]
        return other

    def predict(
        self, coords: Array, covariates: Array, is_needed: Array | None = None
    ) -> MemberPredictions:
        """Krige with the members that are needed. The others' rows are zero."""
        needed = np.arange(len(self.members)) if is_needed is None else np.flatnonzero(is_needed)
        systems = [self.krigings[i].system for i in needed]
        encoded = [self.members[i].trend.encode(covariates) for i in needed]
        centres = np.zeros((len(self.members), len(coords)))
        spreads = np.zeros_like(centres)
        solutions = solve_together(systems, coords, encoded) if systems else []
        for i, solution in zip(needed, solutions, strict=True):
            centres[i] = solution.means[0]
            spreads[i] = np.sqrt(solution.variance)
        return MemberPredictions(centres, spreads)

    def held_out(self, groups: Array | None, rows: Array) -> MemberPredictions:
        """Predict some samples, each without its group, as `leave_one_out` takes those."""
        if not self.members:
            return MemberPredictions(*np.empty((2, 0, len(rows))))
        solutions = leave_one_out_together(self.systems, rows, groups)
        centres = np.array([solution.means[0] for solution in solutions])
        variances = np.array([solution.variance for solution in solutions])
        return MemberPredictions(
            centres, np.sqrt(np.maximum(variances, 1e-12 * self.sills[:, None]))
        )

    def to_record(self) -> list[Record]:
        return [
            member_to_record(member, system.problem.added_nugget)
            for member, system in zip(self.members, self.systems, strict=True)
        ]

    @staticmethod
    def from_record(records: list[Record], samples: Samples) -> "MemberKrigings":
        members = [member_from_record(record, samples) for record in records]
        return MemberKrigings(samples, members, list(map(added_nugget_of, records)))


class Ensemble(MemberKrigings):
    """The members of the automatic map, which krige measured values within limits."""

    def __init__(
        self,
        samples: Samples,
        evidence: Evidence,
        limits: Limits,
        members: list[Member],
        added_nuggets: Sequence[float | None] | None = None,
    ) -> None:
        super().__init__(samples, members, added_nuggets, evidence.censoring_sides != 0)
        self.limits = limits
        self.censoring_sides = evidence.censoring_sides
        self.is_on_outline = evidence.is_on_outline

    def held_out_errors(self, groups: Array, rows: Array) -> HeldOutErrors:
        """Predict some samples, each without its group. `groups` has a number for every sample."""
        sides = self.censoring_sides[rows]
        bounds = np.flatnonzero(sides)
        mirror = -sides[bounds]  # turns each bound into an upper one
        centres, spreads = self.held_out(groups, rows)
        scores = np.empty_like(centres)
        for i, member in enumerate(self.members):
            measured = warped_survey(self.samples, member.warp).take(rows)
            scores[i] = (measured.values - centres[i]) / np.hypot(spreads[i], measured.noise**0.5)
            highest_scores = mirror * scores[i, bounds]
            scores[i, bounds] = mirror * scores_between(-np.inf, highest_scores, order=bounds)
        outline = np.flatnonzero(self.is_on_outline[rows])
        scores[:, outline] = scores_between(-np.inf, np.full(len(outline), np.inf), order=outline)
        return HeldOutErrors(MemberPredictions(centres, spreads), scores)

    def inverse_warps(self) -> InverseWarps:
        """Tabulate the warps. One passes a limit only where samples lie at that limit.

        What lies past the limit there is the probability of a value exactly at it.
        """
        values = self.samples.values
        is_reached = [(values == limit).any() for limit in self.limits]
        low, high = np.where(is_reached, [-math.inf, math.inf], self.limits)
        tables = []
        starts = []
        steps = []
        for member, kriging in zip(self.members, self.krigings, strict=True):
            first, last = member.warp.forward(np.array([values.min(), values.max()]))
            margin = max(last - first, _TABLE_REACH * math.sqrt(kriging.variogram.sill))
            levels, step = np.linspace(first - margin, last + margin, _TABLE_ENTRIES, retstep=True)
            tables.append(np.clip(member.warp.inverse(levels), low, high))
            starts.append(levels[0])
            steps.append(step)
        return InverseWarps(np.array(tables), np.array(starts), np.array(steps))
