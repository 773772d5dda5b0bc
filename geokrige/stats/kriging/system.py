"""The kriging system. Simple, ordinary, universal and cokriging share it, with different trends.

A trend is global or local. A global trend has coefficients β, of covariance V, that are estimated
once from all samples. Simple kriging weights λ are applied to its residuals and to its design
matrix F. With r = f₀ - Fᵀλ, the part of the target's terms f₀ that the weights leave unexplained,

    prediction = f₀ᵀβ + λᵀ(z - Fβ),    variance = simple kriging variance + rᵀVr.

With all samples and generalized least squares, that is universal kriging. A local trend is instead
solved for within each neighbourhood.

The weights come from one of two solvers: `engine.dense` for all samples at once, and `engine.local`
for neighbourhoods. `fast_grid` speeds up the first on a grid, and `seams` smooths the second.
"""

import copy
import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from geokrige.engine import local, threads, vecchia
from geokrige.engine.compiler import Array
from geokrige.engine.covariance import (
    POINT_SUPPORT,
    Covariance,
    covariance_matrix,
    support_variance,
    without_nugget,
)
from geokrige.engine.dense import InverseFactor
from geokrige.engine.search import Search
from geokrige.engine.tree import maximin_order
from geokrige.stats.kriging import neighborhood as neighborhoods
from geokrige.stats.kriging import vertical_search
from geokrige.stats.kriging.fast_grid import nested_boxes
from geokrige.stats.kriging.fast_grid.charts import Chart
from geokrige.stats.kriging.fast_grid.nested_boxes import GridCells, NestedBoxes
from geokrige.stats.kriging.neighborhood import ALL_POINTS_UP_TO
from geokrige.stats.kriging.problem import Problem, Solution
from geokrige.stats.kriging.seams import choose_treatment
from geokrige.stats.kriging.seams.seam_treatment import SeamTreatment
from geokrige.stats.kriging.target_batch import LocalSolution, TargetBatch
from geokrige.stats.kriging.trend import least_squares
from geokrige.stats.variogram.validity import check_axes
from geokrige.stats.variogram.variogram_model import pack_variogram, radius_of
from geokrige.warning_records import Incident

#: Variances below this share of the sill are rounding error.
ROUNDING_SHARE = 1e-13
# A local trend with this many sills of variance is as good as singular, as it is beside a transect.
_SINGULAR_SILLS = 100
_RADIUS_PROBES = 200  # samples whose neighbourhoods give the usual radius

# A batch is a fraction of a second's work at the worst. Larger ones would save overhead, but answer
# an interrupt later. For n neighbours, a target costs n³ to solve and n covariances a support node.
_USUAL_BATCH = 2**14
_SMALLEST_BATCH = 8
_NESTED_BOXES_BATCH = 2**16  # the boxes have checkpoints of their own
_SOLVING_PER_BATCH = 2**31
_COVARIANCES_PER_BATCH = 2**26
_ALL_POINTS_AS_NEIGHBORS = 32  # the n that stands in for all samples: that solver has checkpoints

# The covariance of an ordinary least-squares trend takes about this many covariances at most, from
# no fewer than this many rows of K, in blocks of this many entries.
_MOST_TREND_COVARIANCES = 4 * 10**8
_FEWEST_TREND_ROWS = 400
_COVARIANCES_PER_BLOCK = 2**22

GLOBAL_TREND_USED = Incident(
    "global-trend-used",
    "the trend could not be estimated from the neighbours (a class was absent, a covariate "
    "constant, or they lay in a line or far off), so the global trend was used.",
)
TOO_FEW_NEIGHBORS = Incident(
    "too-few-neighbors",
    "there were too few neighbours, so there is no prediction.",
    leaves_no_prediction=True,
)


class GlobalTrend(NamedTuple):
    """The trend estimated from all samples."""

    coefficients: Array  # (term, column): β
    covariance: Array  # (term, term): V
    weights: Array  # (term, sample): makes the coefficients from the values
    columns: Array  # (sample, columns | terms): the residuals and the design, to krige together

    @property
    def residuals(self) -> Array:
        """z - Fβ, as (sample, column)."""
        return self.columns[:, : self.coefficients.shape[1]]

    @property
    def design(self) -> Array:
        """F, as (sample, term)."""
        return self.columns[:, self.coefficients.shape[1] :]


class System:
    """A kriging problem made ready to solve. With all samples, a singular one raises `LinAlgError`.

    A `leader` is a system of the same samples, whose neighbourhood and search this one takes over.
    `solve_together` then searches once for both. An `inverse` of the same matrix is used as it is.
    """

    problem: Problem
    #: With all samples: L⁻¹, and `GlobalTrend.columns` whitened by it. Otherwise it is None.
    inverse: InverseFactor | None
    whitened_columns: Array
    #: With neighbourhoods only.
    neighborhood: neighborhoods.Neighborhood
    search: Search

    def __init__(
        self,
        problem: Problem,
        leader: "System | None" = None,
        *,
        inverse: InverseFactor | None = None,
    ) -> None:
        if leader is not None:
            problem = replace(problem, neighborhood=leader.problem.neighborhood)
        self.problem = problem
        self.covariance = _packed_covariance(problem)
        #: With the nugget. It is finite even if the variogram has no sill: see `pack_variogram`.
        self.sill = support_variance(self.covariance)
        self.variance_floor = ROUNDING_SHARE * self.sill
        self.inverse = None
        self.boxes: NestedBoxes | None = None
        self.seams = SeamTreatment()
        self._mean_noise = float(problem.noise.mean())
        self._global_trend: GlobalTrend | None = None

        if problem.neighborhood is None:
            self.inverse = inverse or InverseFactor(self.covariance, problem.sites, problem.noise)
            self.whitened_columns = self.inverse.whiten(self.global_trend().columns)
            return
        self.neighborhood = problem.neighborhood
        self.search = self._new_search() if leader is None else leader.search
        if self.neighborhood.trend == "global" or len(problem.trend.names) > 1:
            self.global_trend()  # now, so that workers need not each estimate it
        if problem.is_seamless:
            self.seams = self._seam_treatment(leader)

    def _new_search(self) -> Search:
        problem = self.problem
        reach = neighborhoods.search_limits(self.neighborhood, problem.variogram)
        reach = vertical_search.adapt_reach(reach, problem.variogram, problem.xy, problem.space)
        variables = None if problem.sills is None else problem.sites[:, -1]
        search = Search(problem.xy, reach, variables)
        neighborhoods.check_size(search.typical_count)
        return search

    def _seam_treatment(self, leader: "System | None") -> SeamTreatment:
        if leader is not None and leader.seams.is_shareable:
            return leader.seams
        residuals = self.global_trend().residuals
        return choose_treatment(
            self.problem, self.search, self.radius, self.covariance, residuals, self.variance_floor
        )

    @property
    def has_local_trend(self) -> bool:
        return self.inverse is None and self.neighborhood.trend == "local"

    @cached_property
    def radius(self) -> float:
        """A neighbourhood's usual radius on the map: √2 times its median distance, as in a disc."""
        if self.inverse is not None:
            return math.inf
        xy = self.problem.xy
        probes = xy[self.search.order[:: max(1, len(xy) // _RADIUS_PROBES)]]
        neighbors = self.search.neighbors(probes)
        lags = xy[neighbors] - probes[:, None]
        distances = np.linalg.norm(self.problem.space.map_coords(lags), axis=2)
        return math.sqrt(2) * float(np.median(distances[neighbors >= 0]))

    @cached_property
    def dual_design(self) -> Array:
        """With all samples: K⁻¹F, as (sample, term)."""
        assert self.inverse is not None
        whitened_design = self.whitened_columns[:, self.problem.values.shape[1] :]
        return self.inverse.whiten_transposed(whitened_design)

    def samples_used(self, xy: Array) -> Array:
        """The numbers of the samples that targets are kriged from, once for each neighbourhood."""
        if self.inverse is not None:
            return np.arange(len(self.problem.sites))
        neighbors = self.search.neighbors(xy)
        return neighbors[neighbors >= 0]

    def for_grid(self, cells: GridCells) -> Self:
        """The system for a grid's cells. With all samples it may be faster, within a tolerance."""
        problem = self.problem
        # The boxes need covariances that vary smoothly over the map, and barriers break them.
        if self.inverse is None or problem.has_barrier_axes:
            return self
        if not nested_boxes.is_worthwhile(self.covariance, self.inverse, self.sill, cells):
            return self
        gridded = copy.copy(self)
        with threads.single_blas:  # its idle threads would spin while the first tiles are made
            gridded.boxes = NestedBoxes(
                self.covariance,
                problem.sites,
                self.inverse,
                self.whitened_columns,
                value_count=problem.values.shape[1],
                cells=cells,
                chart=Chart(problem.xy, problem.space),
            )
        return gridded

    def with_values(self, values: Array) -> "System":
        """The system for other values, as (sample, column)."""
        problem = replace(self.problem, values=values)
        system = System(problem, leader=self, inverse=self.inverse)
        return system if self.boxes is None else system.for_grid(self.boxes.cells)

    def global_trend(self) -> GlobalTrend:
        """The trend from all samples, which is estimated on the first call."""
        if self._global_trend is None:
            design = self.problem.design()
            values = self.problem.values
            weights, covariance = self._trend_estimator(design)
            coefficients = weights @ values
            columns = np.ascontiguousarray(np.hstack([values - design @ coefficients, design]))
            self._global_trend = GlobalTrend(coefficients, covariance, weights, columns)
        return self._global_trend

    def _trend_estimator(self, design: Array) -> tuple[Array, Array]:
        """`GlobalTrend.weights` and `GlobalTrend.covariance`.

        By generalized least squares they are VFᵀK⁻¹ and V = (FᵀK⁻¹F + prior precisions)⁻¹.
        """
        problem = self.problem
        if not design.shape[1]:
            return design.T, np.zeros((0, 0))
        if problem.has_ols_trend:
            weights = np.linalg.pinv(design)
            return weights, _covariance_of_sums(self.covariance, problem, weights)
        inverse = self._inverse_for_trend()
        whitened = inverse.whiten(design)
        with_priors = np.vstack([whitened, np.diag(np.sqrt(problem.trend.precisions))])
        _, covariance = least_squares(with_priors, with_priors[:, :0])
        return covariance @ inverse.whiten_transposed(whitened).T, covariance

    def _inverse_for_trend(self) -> InverseFactor | vecchia.SparseInverse:
        """The exact L⁻¹ if it is affordable and exists, or else Vecchia's approximation."""
        if self.inverse is not None:
            return self.inverse
        sites = self.problem.sites
        noise = self.problem.noise
        if len(sites) <= ALL_POINTS_UP_TO:
            with suppress(np.linalg.LinAlgError):
                return InverseFactor(self.covariance, sites, noise)
        stretch = self.search.reach.stretch
        return vecchia.inverse_of_all(self.covariance, sites, noise, self.variance_floor, stretch)

    def solve(
        self, xy: Array, encoded: Array, support: Array = POINT_SUPPORT, skip: Array | None = None
    ) -> Solution:
        """Krige at targets.

        Parameters
        ----------
        xy, encoded
            The targets, as (target, axis) and (target, covariate term).
        support
            (node, x offset | y offset | weight). Any but `POINT_SUPPORT` makes them blocks.
        skip
            (target, first | last): the labels of samples that a neighbourhood leaves out. A system
            of all samples ignores it.
        """
        [solution] = solve_together([self], xy, [encoded], support, skip)
        return solution

    def batch_size(self, support_nodes: int) -> int:
        """The most targets to solve between checkpoints."""
        if self.boxes is not None and support_nodes == 1:
            return _NESTED_BOXES_BATCH
        neighbors = (
            _ALL_POINTS_AS_NEIGHBORS if self.inverse is not None else self.search.typical_count
        )
        size = min(
            self.seams.batch_size(_USUAL_BATCH),
            _SOLVING_PER_BATCH // neighbors**3,
            _COVARIANCES_PER_BATCH // (neighbors * support_nodes),
        )
        return max(_SMALLEST_BATCH, size)

    def solve_batch(self, batch: TargetBatch, encoded: Array, support: Array) -> Solution:
        """Krige at no more targets than `batch_size`."""
        covariance = (
            self.covariance if support is POINT_SUPPORT else without_nugget(self.covariance)
        )
        prior_variance = (
            self.sill if support is POINT_SUPPORT else support_variance(covariance, support)
        )
        encoded = np.ascontiguousarray(encoded)
        targets = local.TargetSide(covariance, batch.xy, encoded, support, prior_variance)
        if self.inverse is not None:
            solution = self._solve_with_all_samples(self.inverse, targets)
        elif self.has_local_trend:
            solution = self._solve_with_local_trend(targets, batch)
        else:
            solution = self._solve_with_global_trend(targets, batch)
        solution.variance[solution.variance < self.variance_floor] = 0
        return solution

    def _solve_with_all_samples(
        self, inverse: InverseFactor, targets: local.TargetSide
    ) -> Solution:
        if self.boxes is not None and targets.support is POINT_SUPPORT:
            with threads.single_blas:  # so that every process builds the very same boxes
                kriged, explained_variance = self.boxes.krige(targets.xy)
        else:
            kriged, explained_variance = inverse.krige(
                targets.covariance, targets.xy, targets.support, self.whitened_columns
            )
        return self._add_global_trend(targets, kriged, targets.variance - explained_variance)

    def _solve_with_global_trend(self, targets: local.TargetSide, batch: TargetBatch) -> Solution:
        """Krige the global trend's residuals and design in neighbourhoods."""
        problem = self.problem
        # A variogram with no sill defines only weights that sum to one, so the constant stays.
        local_terms = 1 if math.isinf(problem.variogram.sill) else 0
        kriged = self._krige_in_neighborhoods(
            targets,
            batch,
            problem.trend.exponents[:local_terms],
            problem.encoded[:, :0],
            self.global_trend().columns,
        )
        if batch.skip is None:
            self.seams.adjust_residuals(targets.xy, kriged.columns[: problem.values.shape[1]])
        solution = self._add_global_trend(targets, kriged.columns, kriged.variance)
        _blank_where_too_few(solution, kriged.status)
        return solution

    def _solve_with_local_trend(self, targets: local.TargetSide, batch: TargetBatch) -> Solution:
        """Universal kriging in each neighbourhood, or with the global trend where that fails."""
        problem = self.problem
        kriged = self._krige_in_neighborhoods(
            targets, batch, problem.trend.exponents, problem.encoded, problem.values
        )
        solution = Solution(kriged.columns, kriged.variance, np.zeros(len(kriged.variance)))

        is_singular = kriged.status == local.SINGULAR_TREND
        if len(problem.trend.names) > 1:
            is_moderate = kriged.variance < _SINGULAR_SILLS * (self.sill + self._mean_noise)
            is_singular |= (kriged.status == local.SOLVED) & ~is_moderate
        rows = np.flatnonzero(is_singular)
        if len(rows):
            failed = targets._replace(xy=targets.xy[rows], covariates=targets.covariates[rows])
            skip = None if batch.skip is None else batch.skip[rows]
            fallback = self._solve_with_global_trend(failed, TargetBatch(failed.xy, skip))
            solution.put(rows, replace(fallback, incidents=Counter()))
            solution.incidents[GLOBAL_TREND_USED] = len(rows)
        _blank_where_too_few(solution, kriged.status)
        return solution

    def _krige_in_neighborhoods(
        self,
        targets: local.TargetSide,
        batch: TargetBatch,
        exponents: Array,
        encoded: Array,
        columns: Array,
    ) -> LocalSolution:
        """Krige (sample, column) `columns` with a local trend of these monomials and covariates."""
        samples = local.SampleSide(
            self.covariance,
            self.problem.sites,
            self.problem.noise,
            np.ascontiguousarray(exponents),
            np.ascontiguousarray(encoded),
            np.ascontiguousarray(columns),
            int(self.neighborhood.min_points),
            self.variance_floor,
        )
        return batch.krige(samples, targets, self.search, self.seams)

    def _add_global_trend(
        self, targets: local.TargetSide, kriged: Array, variance: Array
    ) -> Solution:
        """The solution from simple kriging of `GlobalTrend.columns`: (columns | terms, target)."""
        trend = self.global_trend()
        kriged_residuals, kriged_design = np.split(kriged, [self.problem.values.shape[1]])
        design = self.problem.trend.design(targets.xy, targets.covariates, targets.support).T
        unexplained = design - kriged_design
        trend_variance = np.einsum("it,it->t", unexplained, trend.covariance @ unexplained)
        means = kriged_residuals + trend.coefficients.T @ design
        return Solution(means, variance + trend_variance, trend_variance)


def solve_together(
    systems: Sequence[System],
    xy: Array,
    encoded_by_system: Sequence[Array],
    support: Array = POINT_SUPPORT,
    skip: Array | None = None,
) -> list[Solution]:
    """`System.solve` for each system, with one search for a leader and all that follow it."""
    if xy.shape[1] != systems[0].problem.xy.shape[1]:  # kernels do not check their bounds
        raise ValueError("The targets do not have the samples' axes.")
    solutions = [Solution.empty(system.problem.values.shape[1], len(xy)) for system in systems]
    batch_size = min(system.batch_size(len(support)) for system in systems)
    for part in threads.slices(len(xy), batch_size):
        batch = TargetBatch(xy[part], None if skip is None else skip[part])
        for system, encoded, solution in zip(systems, encoded_by_system, solutions, strict=True):
            threads.checkpoint()
            solution.put(part, system.solve_batch(batch, encoded[part], support))
    return solutions


def _packed_covariance(problem: Problem) -> Covariance:
    """The variogram in the engine's form, once it is known to be valid for the samples' axes."""
    axes = problem.xy.shape[1]
    check_axes(problem.variogram, axes, problem.space)
    # A power model's stand-in for a sill must grow with the number of axes.
    radius = radius_of(problem.xy) * math.sqrt(axes / 2)
    return pack_variogram(problem.variogram, radius, problem.sills)._replace(power=problem.power)


def _blank_where_too_few(solution: Solution, status: Array) -> None:
    rows = np.flatnonzero(status == local.TOO_FEW)
    if len(rows):
        solution.blank(rows)
        solution.incidents[TOO_FEW_NEIGHBORS] = len(rows)


def _covariance_of_sums(covariance: Covariance, problem: Problem, weights: Array) -> Array:
    """WKWᵀ, the covariance of sums of the samples with (sum, sample) weights W.

    Past 20,000 samples it is estimated from an evenly spread subset of K's rows. So it is then made
    symmetric, and any negative eigenvalues are set to zero.
    """
    sites = problem.sites
    row_count = max(_FEWEST_TREND_ROWS, _MOST_TREND_COVARIANCES // len(sites))
    rows = maximin_order(problem.xy)[:row_count]

    def contribution(part: slice) -> Array:
        block = covariance_matrix(covariance, sites[rows[part]], sites)
        return weights[:, rows[part]] @ (block @ weights.T)

    parts = threads.slices(len(rows), _COVARIANCES_PER_BLOCK // len(sites))
    from_field = np.sum(threads.run(contribution, parts), axis=0) * len(sites) / len(rows)
    total = from_field + (weights * problem.noise) @ weights.T
    eigenvalues, eigenvectors = np.linalg.eigh((total + total.T) / 2)
    return (eigenvectors * np.maximum(eigenvalues, 0)) @ eigenvectors.T
