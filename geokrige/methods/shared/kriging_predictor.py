"""A kriging system as a `Predictor`.

`stats.kriging` solves a `Problem`, which is made of arrays and knows no transform. Here
`kriging_problem` makes one from samples, and `KrigingPredictor` turns its solutions into
distributions in the data's units. With a transform g, that is trans-Gaussian kriging: g(Z) at a
target is normal, with the kriging mean and variance.
"""

import copy
import math
from dataclasses import asdict, replace
from functools import cached_property
from typing import NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd

from geokrige import arguments
from geokrige.engine.compiler import Array
from geokrige.engine.covariance import POINT_SUPPORT, sites
from geokrige.engine.tree import location_numbers
from geokrige.errors import InputError
from geokrige.model.method import plain_value
from geokrige.predict.predictor import CorrelatesErrors, LeavesOneOut
from geokrige.stats.distributions.censored_normal import scores_between
from geokrige.stats.distributions.predictive import Normal
from geokrige.stats.distributions.transforms import Transform
from geokrige.stats.kriging import neighborhood as neighborhoods
from geokrige.stats.kriging.cell_nodes import CellNodes
from geokrige.stats.kriging.error_covariance import error_covariance
from geokrige.stats.kriging.fast_grid.nested_boxes import GridCells
from geokrige.stats.kriging.leave_one_out import leave_one_out
from geokrige.stats.kriging.neighborhood import Neighborhood, Neighbors
from geokrige.stats.kriging.problem import Problem, Solution
from geokrige.stats.kriging.stability import stable_system
from geokrige.stats.kriging.system import System
from geokrige.stats.kriging.trend import Trend, residuals
from geokrige.stats.records import Record, checked_array
from geokrige.stats.variogram import empirical, layered
from geokrige.stats.variogram.empirical import EmpiricalVariogram
from geokrige.stats.variogram.space import Space
from geokrige.stats.variogram.variogram_model import Variogram, continuous_structures
from geokrige.survey.geometry import Layered
from geokrige.survey.samples import Samples
from geokrige.warning_records import warn
from geokrige.wording import AUTO_KRIGING, option, worded

# A transform is judged by leaving out at most this many samples, which bounds the time it takes.
_MOST_CHECKED_SAMPLES = 20_000
# A mean leave-one-out error above this share of the values' mean is blamed on the transform. A
# lower share would also warn of what a few large values do by chance.
_MOST_RELATIVE_BIAS = 0.25
# A block's side, in radii of a neighbourhood. The corners of such a square are half a radius from
# its centre, so the centre's neighbours still surround all of it.
_BLOCK_SIDE_IN_RADII = 0.7


def kriging_problem(
    samples: Samples,
    values: Array,
    variogram: Variogram,
    trend: Trend,
    neighbors: Neighbors,
    noise: Array | None = None,
    all_points_up_to: int = neighborhoods.ALL_POINTS_UP_TO,
) -> Problem:
    """The problem of kriging transformed `values`, (sample).

    `noise` is their error variances, (sample), and by default the samples' own.
    `all_points_up_to` may lower the size of survey from which "auto" takes neighbourhoods.
    """
    _require_time_ranges(variogram, samples)
    all_points_up_to = min(all_points_up_to, neighborhoods.ALL_POINTS_UP_TO)
    if has_barrier_axes(samples):
        all_points_up_to = min(all_points_up_to, neighborhoods.ALL_POINTS_AROUND_BARRIERS)
    neighborhood = neighborhoods.for_kriging(neighbors, len(samples), all_points_up_to)
    sampling_noise = 0.0 if samples.kind.is_plain or noise is None else float(np.median(noise))
    neighborhood = neighborhoods.adapt_to_variogram(
        neighborhood, variogram, samples.space, sampling_noise
    )
    return Problem(
        variogram,
        sites(samples.coords),
        samples.noise if noise is None else noise,
        trend,
        trend.encode(samples.covariates),
        values[:, None],
        neighborhood,
        is_seamless=neighborhood is not None and neighbors == "auto",
        space=samples.space,
        spans_gaps=isinstance(samples.geometry, Layered) and samples.geometry.spans_gaps,
    )


def has_barrier_axes(samples: Samples) -> bool:
    """Whether the coordinates have further axes, which lengthen distances around barriers."""
    return samples.space is Space.PLANE and samples.coords.shape[1] > 2


def _require_time_ranges(variogram: Variogram, samples: Samples) -> None:
    """A range in metres can stand in for one in depth, but not for one in days."""
    axis = samples.geometry.axis
    if not axis or not axis.is_time:
        return
    if any("z_scale" not in structure.parameters for structure in continuous_structures(variogram)):
        remedy = worded(
            python="Give each a z_range in days (math.inf if it lasts)",
            command='Give each a "z_range" in days in the variogram\'s file',
        )
        raise InputError(
            f"{variogram!r} does not say how far in time every structure reaches. "
            + remedy
            + ", or fit one with "
            + option("variogram", "auto")
            + "."
        )


def _fold_problem(problem: Problem, training: Samples) -> Problem:
    """The problem without anything that was measured at the places that a fold withholds."""
    smaller = problem.take(np.flatnonzero(training.allows(problem.xy)))
    if _is_cokriging(problem):  # its trend is a mean for each variable, whatever the samples
        return smaller
    covariates = training.covariates[:, : len(problem.trend.columns)]
    trend = problem.trend.for_samples(training.coords, covariates)
    return replace(smaller, trend=trend, encoded=trend.encode(covariates))


def _is_cokriging(problem: Problem) -> bool:
    return problem.sills is not None


def block_means(at_nodes: Array, support: Array) -> Array:
    """Average (target, node, column) over a block's nodes, to give (target, column)."""
    node_weights = support[:, -1]
    return np.einsum("tnc,n->tc", at_nodes, node_weights)


class LeaveOneOutErrors(NamedTuple):
    """Some samples, and how well the others predict each, in the data's units."""

    observed: Array  # (sample)
    overestimates: Array  # (sample): predicted minus observed


class KrigingPredictor(CorrelatesErrors, LeavesOneOut):
    """Kriging of transformed values, from which a known `mean` has been subtracted.

    A `Problem` is given a nugget if its system would be unstable. A `System` is used as it is.
    """

    variogram: Variogram
    transform: Transform

    def __init__(
        self,
        samples: Samples,
        problem: Problem | System,
        transform: Transform,
        mean: float = 0.0,
    ) -> None:
        self.samples = samples
        self.transform = transform
        self.mean = mean
        self.system = problem if isinstance(problem, System) else stable_system(problem)
        self.system.seams.prepare()  # cached now, so that workers need not each solve for it
        self.variogram = self.system.problem.variogram

    @property
    def is_bound(self) -> Array:
        """By sample, whether it only bounds the field, so that a stand-in is kriged for it."""
        return self.samples.censored

    # Points

    def predict(self, coords: Array, covariates: Array) -> Normal:
        return self._distribution(self.solve(coords, covariates))

    def solve(self, coords: Array, covariates: Array, support: Array = POINT_SUPPORT) -> Solution:
        """Krige points or blocks, on the transformed scale and without the known mean."""
        encoded = self._encode_covariates(covariates)
        if support is not POINT_SUPPORT:
            encoded = block_means(encoded, support)
        solution = self.system.solve(coords, encoded, support)
        if self.samples.samplers:
            # The trend has no coefficient for a class without samples.
            is_node_covered = self.system.problem.trend.covers(covariates)
            is_uncovered = ~is_node_covered.reshape(len(coords), -1).all(axis=1)
            solution.means[:, is_uncovered] = np.nan
            solution.variance[is_uncovered] = np.nan
        return solution

    def _encode_covariates(self, covariates: Array) -> Array:
        """From (..., covariate) to the trend's columns, (..., column)."""
        trend = self.system.problem.trend
        # The trend takes none of the covariates if a regressor has them.
        return trend.encode(covariates[..., : len(trend.columns)])

    def _distribution(self, solution: Solution, *, is_block: bool = False) -> Normal:
        """The distribution of the solution's first column. Any others are ignored."""
        variance = solution.variance
        # Tied values share one normal score, which hides some variance. It returns at points that
        # are not samples, and averages out over a block.
        hidden_variance = self.transform.hidden_variance
        if hidden_variance and not is_block:
            variance = variance + np.where(variance > 0, hidden_variance, 0.0)
        distribution = Normal(solution.means[0] + self.mean, variance, self.transform)
        distribution.incidents = solution.incidents
        return distribution

    def for_grid(self, cells: GridCells) -> Self:
        predictor = copy.copy(self)
        predictor.system = self.system.for_grid(cells)
        return predictor

    # Blocks

    @property
    def is_linear(self) -> bool:
        return self.transform.name is None

    @property
    def measurement_variance(self) -> float:
        return float(self.samples.noise.mean())

    @property
    def error_variogram(self) -> Variogram:
        return self.variogram

    def predict_block(self, coords: Array, covariates: Array, support: Array) -> Normal:
        return self._distribution(self.solve(coords, covariates, support), is_block=True)

    def largest_block(self) -> float:
        if self.transform.name:
            return self.largest_transformed_block()
        neighborhood = self.system.problem.neighborhood
        if neighborhood is not None and neighborhood.trend == "local":
            return math.inf  # as in gstat, a block then takes the neighbours of its centre
        return _BLOCK_SIDE_IN_RADII * self.system.radius

    def largest_transformed_block(self) -> float:
        """The longest side for the discrete Gaussian model, which needs little variation within."""
        half_range = self.variogram.range / 2 or math.inf  # a pure nugget sets no limit
        return min(_BLOCK_SIDE_IN_RADII * self.system.radius, half_range)

    def error_covariance(
        self, coords: Array, covariates: Array, nodes: CellNodes | None = None
    ) -> Array:
        if nodes is not None:
            nodes = nodes._replace(covariates=self._encode_covariates(nodes.covariates))
        return error_covariance(self.system, coords, self._encode_covariates(covariates), nodes)

    def planning_covariance(self, coords: Array, covariates: Array) -> Array:
        system = self.system
        if self.is_bound.any():
            noise = system.problem.noise
            usual_noise = np.median(noise[~self.is_bound])
            noise = np.where(self.is_bound, usual_noise, noise)
            system = stable_system(replace(system.problem, noise=noise))
        return error_covariance(system, coords, self._encode_covariates(covariates))

    # Validation

    def leave_one_out(self, by_sample: bool = False) -> Normal:
        every_row = np.arange(len(self.samples))
        return self._held_out_distribution(self._solve_held_out(every_row, by_sample), every_row)

    def _held_out_distribution(self, solution: Solution, rows: Array) -> Normal:
        return self._distribution(solution)

    def _solve_held_out(self, rows: Array, by_sample: bool) -> Solution:
        """Krige some samples, each without its whole profile or, if `by_sample`, just itself."""
        groups = location_numbers(self.system.problem.xy) if by_sample else None
        return leave_one_out(self.system, rows, groups)

    def refitted(self, samples: Samples) -> Self:
        predictor = copy.copy(self)
        predictor.samples = samples
        predictor.system = System(_fold_problem(self.system.problem, samples))
        return predictor

    @cached_property
    def leave_one_out_errors(self) -> LeaveOneOutErrors:
        """The errors of the back-transformed mean, by which a transform is judged."""
        rows = np.arange(min(len(self.samples), _MOST_CHECKED_SAMPLES))
        predicted = self._held_out_distribution(leave_one_out(self.system, rows), rows).mean
        overestimates = -self.samples.take(rows).residuals(predicted)
        is_predicted = np.isfinite(overestimates)
        observed = self.samples.values[rows]
        return LeaveOneOutErrors(observed[is_predicted], overestimates[is_predicted])

    def finish_fit(self, candidates: pd.DataFrame | None) -> None:
        """Keep the table of variograms that were compared, and check the back-transform.

        `candidates` is None if the user gave the variogram, and then nothing is checked.
        """
        if candidates is None:
            return
        self.candidates = candidates
        if self.transform.name is not None:
            self._warn_of_inflated_mean()

    def _warn_of_inflated_mean(self) -> None:
        """Warn if the transform's upper tail inflates the mean, as a log's can."""
        errors = self.leave_one_out_errors
        if not len(errors.observed) or errors.observed.min() < 0:
            return
        bias = errors.overestimates.mean()
        observed_mean = errors.observed.mean()
        if bias > _MOST_RELATIVE_BIAS * observed_mean > 0:
            warn(
                "transform-inflates-mean",
                f"In cross-validation the prediction is {bias / observed_mean:.0%} too high on "
                "average: the values have a shorter upper tail than "
                f'"{self.transform.name}" implies.',
                "Rely on the median and the exceedance layers, or try "
                + option("transform", "normal_score")
                + " or "
                + AUTO_KRIGING
                + ".",
                columns=[self.samples.name],
                seriousness="serious",
            )

    # The empirical variogram

    def empirical(
        self, *, along: bool = False, stand_ins: bool = False
    ) -> EmpiricalVariogram | None:
        samples = self.samples
        is_layered = samples.space is Space.LAYERS
        if along and not (is_layered and np.ptp(samples.coords[:, 2])):
            return None
        if stand_ins and not self.is_bound.any():
            return None

        coords, trend_residuals = self._trend_residuals(draws_bounds=stand_ins)
        noise = samples.noise.mean()
        if along:
            return layered.variogram_along_z(coords, trend_residuals, noise=noise)
        azimuths = []
        if self.variogram.ratio < 1:  # along the long axis, and across it
            azimuths = [round(self.variogram.azimuth + turn) % 180 for turn in (0, 90)]
        bins = empirical.lag_bins(samples.space.map_coords(coords), azimuths=azimuths)
        estimate = layered.variogram_on_map if is_layered else empirical.variogram
        return estimate(coords, trend_residuals, bins, azimuths, noise=noise)

    def _trend_residuals(self, *, draws_bounds: bool) -> tuple[Array, Array]:
        """The coordinates, (sample, axis), and least-squares residuals of all but the outliers.

        A sample that is a bound has the bound as its value or, with `draws_bounds`, a likely value.
        """
        samples = self.samples
        # Co-kriging's other variables come after the samples, and have columns of their own.
        problem = self.system.problem.take(np.arange(len(samples)))
        design = problem.design()
        if _is_cokriging(problem):
            design = design[:, :1]

        values = problem.values[:, 0].copy()
        bound_rows = np.flatnonzero(self.is_bound)
        if draws_bounds:
            values[bound_rows] = self._draw_likely_values(bound_rows)
        else:
            values[bound_rows] = self.transform.forward(samples.values[bound_rows]) - self.mean
        # The fit left outliers out, and they are known by the error variance that it gave them.
        is_kept = self.is_bound | (problem.noise <= samples.noise)
        return samples.coords[is_kept], residuals(design[is_kept], values[is_kept])

    def _draw_likely_values(self, rows: Array) -> Array:
        """A typical draw of the transformed value at each of some samples that are bounds.

        The other samples predict N(μ, σ²) there, and the stand-in s counts as a measurement with
        an error variance τ². With the gain k = σ² / (σ² + τ²), the value is N(μ + k (s − μ), k τ²).
        """
        problem = self.system.problem
        stand_ins = problem.values[rows, 0]
        stand_in_variance = problem.noise[rows] - self.samples.noise[rows]
        prior = self._solve_held_out(rows, by_sample=True)
        prior_mean = prior.means[0]
        gain = prior.variance / (prior.variance + stand_in_variance)
        posterior_mean = prior_mean + gain * (stand_ins - prior_mean)
        order = location_numbers(problem.xy[rows])  # so that the order of the rows does not matter
        scores = scores_between(-np.inf, np.full(len(rows), np.inf), order)
        draws = posterior_mean + np.sqrt(gain * stand_in_variance) * scores
        return np.where(np.isnan(draws), stand_ins, draws)

    # Describing and saving

    def parameters(self) -> dict[str, object]:
        parameters = {"neighbors": plain_value(self.system.problem.neighborhood) or "all"}
        for key, value in self.transform.describe().items():
            if key != "name":  # only Box-Cox has more to describe
                parameters[f"boxcox_{key}"] = value
        return parameters

    def coefficients(self) -> pd.DataFrame | None:
        trend = self.system.problem.trend
        if not trend.has_constant:  # simple kriging
            row = {"estimate": self.mean, "std_error": 0.0}
            return pd.DataFrame(row, pd.Index(["intercept"], name="term"))
        global_trend = self.system.global_trend()
        table = trend.table(global_trend.coefficients[:, 0], global_trend.covariance)
        if math.isinf(self.variogram.sill):  # with no sill, the level has no finite variance
            table.loc["intercept", "std_error"] = np.nan
        return table

    def to_record(self) -> Record:
        problem = self.system.problem
        return {
            "variogram": problem.variogram.to_dict(),
            "transform": self.transform.to_record(),
            "mean": self.mean,
            "values": problem.values[:, 0],
            "noise": problem.noise,
            "neighborhood": None if problem.neighborhood is None else asdict(problem.neighborhood),
            "seamless": problem.is_seamless,
            "least_squares_trend": problem.has_ols_trend,
            "power": problem.power,
        }


_Kriging = TypeVar("_Kriging", bound=KrigingPredictor)


def kriging_from_record(
    predictor_class: type[_Kriging], samples: Samples, trend: Trend, record: Record
) -> _Kriging:
    """The predictor for which `KrigingPredictor.to_record` gave this record."""
    values = checked_array(record["values"], len(samples))
    noise = checked_array(record["noise"], len(samples))
    variogram = Variogram.from_json(record["variogram"])
    neighbors = neighbors_from_record(record)
    is_seamless = bool(record["seamless"])
    problem = kriging_problem(
        samples, values, variogram, trend, "auto" if is_seamless else neighbors, noise
    )
    # What "auto" chose when the model was fitted holds, whatever it would choose now.
    problem = replace(
        problem,
        neighborhood=neighbors if isinstance(neighbors, Neighborhood) else None,
        is_seamless=is_seamless,
        has_ols_trend=bool(record["least_squares_trend"]),
        power=arguments.integer("power", record["power"], at_least=1, at_most=100),
    )
    transform = Transform.from_record(record["transform"])
    # The stored variogram already has any nugget that was added for stability.
    return predictor_class(samples, System(problem), transform, float(record["mean"]))


def neighbors_from_record(record: Record) -> Neighborhood | str:
    """The neighbourhood in a kriging predictor's record, or "all"."""
    return "all" if record["neighborhood"] is None else Neighborhood(**record["neighborhood"])
