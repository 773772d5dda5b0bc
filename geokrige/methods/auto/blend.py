"""The automatic map's predictor."""

import copy
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from geokrige.engine import threads
from geokrige.engine.compiler import Array
from geokrige.engine.nearby import Nearby
from geokrige.engine.search import Reach, Search
from geokrige.engine.simd import LANES
from geokrige.engine.tree import location_numbers, spread_order
from geokrige.methods.auto import calibration, explanation, members, stored
from geokrige.methods.auto.calibration import Calibration, Held, Scales
from geokrige.methods.auto.members import Member
from geokrige.methods.auto.surroundings import Errors, Surroundings
from geokrige.methods.shared.kriged import Conditioned, Kriged, problem_of
from geokrige.predict.predictor import CorrelatesErrors, LeavesOneOut, Simulates, Simulator
from geokrige.stats.distributions.non_detects import scores_between
from geokrige.stats.distributions.predictive import Normal, standardized
from geokrige.stats.distributions.tabled import SCORES, Tabled
from geokrige.stats.distributions.transforms import Transform
from geokrige.stats.fitting.layout import Layout
from geokrige.stats.fitting.likelihood import Survey
from geokrige.stats.kriging.gap_lattice import smoothstep
from geokrige.stats.kriging.leave_one_out import leave_one_out
from geokrige.stats.kriging.nested_boxes import Cells
from geokrige.stats.kriging.system import solve_together
from geokrige.stats.records import Record, array
from geokrige.stats.variogram.empirical import EmpiricalVariogram
from geokrige.stats.variogram.model import Variogram
from geokrige.stats.variogram.space import Space
from geokrige.survey.limits import Limit
from geokrige.survey.samples import Samples
from geokrige.survey.spacing import Spacing

_PROBES = 3000  # samples that the calibration is learned from
_ENTRIES = 4096
_FOLDS = 5
_LESSONS = "calibration", "calibration_within_profiles"  # as a saved model names them
_GAPS = 0.1  # the share of a map in gaps that is worth a calibration of its own
_BESIDE = 0.2  # within this share of their spacing, a place is as good as in a profile


class _Lesson(NamedTuple):
    """What holding samples out in one way has taught."""

    errors: Errors
    surroundings: Surroundings
    known: Held
    calibration: Calibration


class Blend(CorrelatesErrors, LeavesOneOut, Simulates):
    """A weighted mean of its members' quantiles.

    `surveys` are what the members krige, and `used` marks the samples that are no gross errors.

    With depth or time it is calibrated twice: on whole profiles for the map, and on single samples
    for the gaps in a profile or in a station's series, where errors are smaller and of other shape.
    """

    keeps_limits = True
    used: Array

    def __init__(
        self,
        survey: Samples,
        used: Array,
        limits: tuple[Limit, Limit],
        fitted: list[Member],
        surveys: list[Survey],
        learned: Sequence[tuple[Calibration, Errors]] = (),
    ) -> None:
        self.survey, self.used, self.reasons, self.members = survey, used, limits, fitted
        self.samples = samples = survey.take(used)
        self.limits = limits[0].value, limits[1].value
        self.sides = members.sides_of(samples, self.limits)
        self.parts: list[Kriged] = []
        for member, (_, _, values, noise, _) in zip(fitted, surveys, strict=True):
            problem = problem_of(samples, values, member.variogram, member.trend, "auto", noise)
            beside = self.parts[0].system if self.parts else None
            self.parts.append(Kriged(samples, problem, Transform(values), beside=beside))
        self.variogram, self.transform = self.parts[0].variogram, Transform(samples.values)
        layout = Layout(samples.coords, space=samples.space)
        self._stretch, self._groups = layout.stretch, np.arange(len(samples))
        self._probes = np.sort(layout.order[:_PROBES])
        ways, self._profiles = [self._groups], None
        if samples.space is Space.LAYERS and len(layout.locations) < len(samples):
            self._groups = location_numbers(samples.xy)
            self._profiles = Search(layout.locations, Reach(1))
            self._beside_within = _BESIDE * layout.spacing
            ways.insert(0, self._groups)
        self._lessons = [self._lesson(*pair) for pair in zip_longest(ways, learned[: len(ways)])]
        self.calibration = self._lessons[0].calibration
        self._lead = int(self.calibration.weights.argmax())
        table = {"member": [member.name for member in fitted], "weight": self.calibration.weights}
        self.candidates = pd.DataFrame(table | {"variogram": [p.variogram for p in self.parts]})
        self.candidates = self.candidates.sort_values("weight", ascending=False, ignore_index=True)

    def _lesson(self, groups: Array, learned: tuple[Calibration, Errors] | None) -> _Lesson:
        samples = self.samples
        errors = learned[1] if learned else self._held_out(groups)
        surroundings = Surroundings(
            samples.coords, samples.substituted, errors, self._stretch, groups
        )
        known = self._held(self._probes, errors, surroundings)
        found = learned[0] if learned else calibration.learn(self._scales(), known, len(samples))
        if not learned and samples.space is not Space.LAYERS:
            found = self._with_gaps(found, known, surroundings)
        return _Lesson(errors, surroundings, known, found)

    def _scales(self) -> Scales:
        """Each warp as a table. It passes a limit only where a pile of samples is at that limit."""
        piled = [(self.samples.values == limit).any() for limit in self.limits]
        low, high = np.where(piled, [-math.inf, math.inf], self.limits)
        tables, spans = [], []
        for member, part in zip(self.members, self.parts, strict=True):
            ends = member.warp.forward(np.array([f(self.samples.values) for f in (np.min, np.max)]))
            margin = max(np.ptp(ends), 6 * math.sqrt(part.variogram.sill))
            spans.append(span := (ends[0] - margin, ends[1] + margin))
            tables.append(np.clip(member.warp.inverse(np.linspace(*span, _ENTRIES)), low, high))
        starts, stops = np.transpose(spans)
        return Scales(np.array(tables), starts, (stops - starts) / (_ENTRIES - 1), self.limits)

    def _held_out(self, groups: Array | None = None, rows: Array | None = None) -> Errors:
        """The members' errors, with one location or one group held out at a time."""
        rows = np.arange(len(self.samples)) if rows is None else rows
        sides, found = self.sides[rows], []
        for member, part in zip(self.members, self.parts, strict=True):
            solution = leave_one_out(part.system, rows, groups)
            spread = np.sqrt(np.maximum(solution.variance, 1e-12 * part.system.sill))
            scores = (member.warp.forward(self.samples.values[rows]) - solution.means[0]) / spread
            signs = -sides[sides != 0]
            scores[sides != 0] = signs * scores_between(-np.inf, signs * scores[sides != 0])
            found.append((solution.means[0], spread, scores))
        return Errors(*np.swapaxes(found, 0, 1))

    def _held(self, rows: Array, errors: Errors, surroundings: Surroundings) -> Held:
        around = surroundings.without(rows, [part.system for part in self.parts])
        return Held(errors.take(rows), around, self.samples.values[rows], self.samples.floors[rows])

    def _with_gaps(
        self, found: Calibration, known: Held, surroundings: Surroundings
    ) -> Calibration:
        """Where there are wide gaps, as between tracks, also learn how large errors are there."""
        spacing = Spacing(self.samples.planar)
        if spacing.gap_share < _GAPS or (blocks := spacing.blocks_like(spacing.of_gaps)) is None:
            return found

        def without(groups: Array) -> Held:
            errors = self._held_out(groups, self._probes)
            return known._replace(errors=errors, around=surroundings.outside(self._probes, groups))

        far, across = without(blocks), None if spacing.tracks is None else without(spacing.tracks)
        return calibration.with_gaps(found, known, far, across, spacing, int(blocks.max()) + 1)

    def _solved(self, coords: Array, covariates: Array) -> tuple[Tabled, Array]:
        """The distributions, and the leading member's predictions."""
        beside = self._beside(coords)
        rows, (main, *_), within = np.flatnonzero(beside), self._lessons, self._lessons[-1]
        used = np.flatnonzero(main.calibration.weights + len(rows) * within.calibration.weights)
        encoded = [self.members[i].trend.encode(covariates) for i in used]
        solved = solve_together([self.parts[i].system for i in used], coords, encoded)
        centres, spreads = np.zeros((2, len(self.parts), len(coords)))
        centres[used] = [solution.means[0] for solution in solved]
        spreads[used] = np.sqrt([solution.variance for solution in solved])
        around = main.surroundings.at(coords)
        sills = np.array([part.system.sill for part in self.parts])
        widened = main.calibration.restored(spreads, sills, around)
        table = main.calibration.table(centres, widened, around)
        if len(rows):
            there = centres[:, rows], spreads[:, rows], within.surroundings.at(coords[rows])
            table[rows] += beside[rows, None] * (within.calibration.table(*there) - table[rows])
        self._honour(table, around)
        return Tabled(table, self.limits, spreads[self._lead]), centres[self._lead]

    def _beside(self, coords: Array) -> Array:
        """1 in a profile or at a station, falling to 0 a little way from it."""
        if self._profiles is None:
            return np.zeros(len(coords))
        distances = np.sqrt(self._profiles.squared_reaches(coords[:, :2])[0])
        return smoothstep(1 - distances / self._beside_within)

    def _honour(self, table: Array, around: Nearby) -> None:
        """At a sample, the value is known, or known to be below its detection limit."""
        rows = np.flatnonzero(around.nearest[:, 0] == 0)
        own = around.nearest[rows, 1].astype(int)
        values, censored = self.samples.values[own, None], self.samples.censored[own, None]
        table[rows] = np.where(censored, np.minimum(table[rows], values), values)

    def predict(self, coords: Array, covariates: Array) -> Tabled:
        return self._solved(coords, covariates)[0]

    def leave_one_out(self, by_sample: bool = False) -> Tabled:
        """Each sample's fold takes a calibration that was learned from the other folds' errors."""
        size, places = len(self.samples), np.flatnonzero(self.used)
        lesson = self._lessons[-1 if by_sample else 0]
        groups = np.arange(size) if by_sample else self._groups
        order = spread_order(self.samples.xy[np.unique(groups, return_index=True)[1]])
        folds = np.empty(len(order), int)
        folds[order] = np.random.default_rng(0).permutation(len(order)) % _FOLDS
        folds = folds[groups]
        table, spread = np.empty((len(self.survey), len(SCORES))), np.empty(len(self.survey))
        spread[places] = lesson.errors.spreads[self._lead]

        def fill(fold: int) -> None:
            others = lesson.known.take(folds[self._probes] != fold)
            learned = calibration.learn(self.calibration.scales, others, size)
            learned, own = (
                replace(learned, gaps=self.calibration.gaps),
                np.flatnonzero(folds == fold),
            )
            for part in threads.slices(len(own), 2**14):
                errors, around, *_ = self._held(own[part], lesson.errors, lesson.surroundings)
                table[places[own[part]]] = learned.table(errors.centres, errors.spreads, around)

        threads.run(fill, np.unique(folds))
        if not self.used.all():
            rest = self.survey.take(~self.used)
            found = self.predict(rest.coords, rest.covariates)
            table[~self.used], spread[~self.used] = found.table, found.spread
        return Tabled(table, self.limits, spread)

    def refitted(self, samples: Samples) -> "Blend":
        """The same scales, variograms and effects. The calibration is learned anew."""
        used = self.used[samples.allows(self.survey.coords)]
        kept = samples.take(used)
        sides, layout = members.sides_of(kept, self.limits), Layout(kept.coords, space=kept.space)
        surveys = [members.stand_ins(member, kept, sides, layout) for member in self.members]
        return Blend(samples, used, self.reasons, self.members, surveys)

    def for_grid(self, cells: Cells) -> Self:
        other = copy.copy(self)
        other.parts = [part.for_grid(cells) for part in self.parts]
        return other

    @property
    def is_linear(self) -> bool:
        return False

    @property
    def error_variogram(self) -> Variogram:
        return self.parts[self._lead].variogram

    def predict_block(self, coords: Array, covariates: Array, support: Array) -> Normal:
        return self.parts[self._lead].predict_block(coords, covariates, support)

    def largest_block(self) -> float:
        return self.parts[self._lead].largest_warped_block()

    def error_covariance(self, coords: Array, covariates: Array) -> Array:
        return self.parts[self._lead].error_covariance(coords, covariates)

    def simulator(self, count: int, seed: int) -> Simulator:
        return _Realizations(self, Conditioned(self.parts[self._lead], count, seed))

    def realized(self, coords: Array, covariates: Array, levels: Array) -> Array:
        """Take realizations of the leading member through each place's quantiles."""
        distribution, centre = self._solved(coords, covariates)
        scores = standardized(levels - centre, distribution.spread)
        return distribution.at_scores(np.nan_to_num(scores))

    def empirical(self) -> EmpiricalVariogram:
        return self.parts[0].empirical()

    def empirical_along(self) -> EmpiricalVariogram | None:
        return self.parts[0].empirical_along()

    def parameters(self) -> dict[str, object]:
        shares = zip(self.members, self.parts, self.calibration.weights.tolist(), strict=True)
        return {
            "neighbors": self.parts[0].parameters()["neighbors"],
            "limits": [limit if math.isfinite(limit) else None for limit in self.limits],
            "members": [
                {"name": member.name, "weight": weight, "variogram": part.variogram.to_dict()}
                for member, part, weight in shares
            ],
            "local_weight": self.calibration.local,
            "set_aside": int((~self.used).sum()),
        }

    def settled(self) -> Record:
        pairs = zip(self.members, self.parts, strict=True)
        return {
            "used": self.used,
            "limits": [{"value": value, "reason": reason} for value, reason in self.reasons],
            "members": [stored.member(member, part.system.problem) for member, part in pairs],
        } | {
            key: stored.calibration(lesson.calibration, lesson.errors)
            for key, lesson in zip(_LESSONS, self._lessons, strict=False)
        }

    @classmethod
    def restored(cls, survey: Samples, record: Record) -> "Blend":
        """The blend whose `settled` gave this record."""
        kept = survey.take(used := array(record["used"], len(survey), kind=bool))
        low, high = (Limit(float(end["value"]), str(end["reason"])) for end in record["limits"])
        if not 0 < len(record["members"]) < LANES or len(kept) < 2:
            raise ValueError("it has the wrong number of members or samples")
        fitted, surveys = zip(
            *(stored.member_from(m, kept) for m in record["members"]), strict=True
        )
        ends = low.value, high.value
        learned = [
            stored.calibration_from(record[key], len(fitted), len(kept), ends)
            for key in _LESSONS
            if key in record or key == _LESSONS[0]
        ]
        return cls(survey, used, (low, high), list(fitted), list(surveys), learned)

    def explanation(self) -> dict[str, str]:
        found, samples = self.calibration, self.samples
        return {
            "Limits": explanation.limits(self.reasons, samples),
            **explanation.censoring(samples),
            "Blend": explanation.blend(self.members, found),
            **explanation.covariates(self.members, self.parts, found, samples),
            "Uncertainty": explanation.uncertainty(found, self._lessons[0].known, samples),
        }


class _Realizations:
    def __init__(self, blend: Blend, lead: Conditioned) -> None:
        self._blend, self._lead = blend, lead

    def __call__(self, coords: Array, covariates: Array) -> tuple[Array, Counter[str]]:
        levels, notes = self._lead(coords, covariates)
        return self._blend.realized(coords, covariates, levels), notes
