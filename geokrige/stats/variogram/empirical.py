"""Empirical variograms, covariograms, variogram maps and clouds; and fits by least squares.

For the N pairs of samples (i, j) in a bin of lags, the two estimators of the semivariance are

    Matheron:             γ = mean((z_i - z_j)²) / 2
    Cressie and Hawkins:  γ = mean(|z_i - z_j|^½)⁴ / (0.457 + 0.494 / N) / 2

The second resists outliers. Both are in the GeoStats.jl manual,
https://juliaearth.github.io/GeoStatsDocs/stable/variography/empirical, whose divisor also has a
term 0.045 / N² that is left out here.

The engine sums over the pairs. Throughout, `coords` is (sample, axis), values are (sample,), and
azimuths are in degrees clockwise from north.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from geokrige import arguments, keywords
from geokrige.engine import pairs
from geokrige.engine.compiler import Array
from geokrige.engine.tree import curve_order
from geokrige.errors import InputError
from geokrige.plottable import Plottable
from geokrige.stats.variogram.free_parameters import (
    SurveyScales,
    VariogramTemplate,
    parse_families,
)
from geokrige.stats.variogram.variogram_model import Variogram, radius_of
from geokrige.wording import count, option, worded

#: All pairs are counted up to this many samples. Above it, samples are drawn for each band of lags.
ALL_PAIRS_UP_TO = 30_000
# The draw for a band aims at so many pairs up to its far end.
_PAIRS_A_BAND = 4e7
# The pairs among so many samples tell how large each band's draw should be.
_PILOT_SAMPLES = 10_000
#: The default number of lags. It and the default cutoff are those of gstat's `variogramST`.
DEFAULT_LAGS = 15
# Every bin takes memory in every thread, so a width that is far too small is refused.
_MOST_LAGS = 10_000
_MOST_MAP_LAGS = 200
# An ellipse of ranges has three unknowns.
_FEWEST_DIRECTIONS = 3
# Least squares has local minima, so it is run from this many of the best first guesses.
_LEAST_SQUARES_STARTS = 3
# The `near` of bins that include pairs at one location.
_FROM_ZERO = -1.0


def lag_bins(
    coords: Array,
    cutoff: float | None = None,
    width: float | None = None,
    azimuths: Sequence[float] = (),
    tolerance: float = 22.5,
    bandwidth: float | None = None,
) -> pairs.LagBins:
    """Check the lags' settings. By default there are 15, up to a third of the survey's diagonal.

    A pair counts for an azimuth if it runs within `tolerance` degrees of it, and strays no more
    than `bandwidth` from its line.
    """
    if cutoff is None:
        cutoff = 2 * radius_of(coords) / 3
    else:
        cutoff = arguments.number("cutoff", cutoff, above=0)
    width = cutoff / DEFAULT_LAGS if width is None else arguments.number("width", width, above=0)
    if cutoff / width > _MOST_LAGS:
        raise InputError(f"width={width:g} makes more than {_MOST_LAGS:,} lags. Use a wider one.")

    angles = np.radians([arguments.number("azimuths", azimuth) for azimuth in azimuths])
    tolerance = arguments.number("tolerance", tolerance, above=0, at_most=90)
    bandwidth = math.inf if bandwidth is None else arguments.number("bandwidth", bandwidth, above=0)
    least_cosine = math.sin(math.radians(90 - tolerance))  # exactly zero at 90°, as cos is not
    directions = [(math.sin(angle), math.cos(angle), least_cosine, bandwidth) for angle in angles]
    return pairs.LagBins(
        near=_FROM_ZERO,
        far=cutoff,
        width=width,
        lags=math.ceil(cutoff / width * pairs.RIGHT_CLOSED),
        directions=np.array(directions).reshape(-1, 4),
        square=False,
    )


def _bands(coords: Array, bins: pairs.LagBins) -> Iterator[tuple[pairs.LagBins, Array]]:
    """Bands of lags, each with the rows of the samples to pair in it.

    A small survey is one band. In a large one the bands double in length, and each has a seeded
    draw of samples. Short lags have few pairs, so they get the most samples.
    """
    order = curve_order(coords)
    if len(coords) <= ALL_PAIRS_UP_TO:
        yield bins, order
        return
    draw_ranks = np.random.default_rng(0).permutation(len(coords))
    pilot = coords[order[draw_ranks < _PILOT_SAMPLES]]
    any_values = np.zeros(len(pilot))  # only the number of pairs is used
    near = _FROM_ZERO
    far = bins.width
    while near < bins.far:
        band = bins._replace(near=near, far=min(far, bins.far))
        # The work grows with all pairs up to the band's far end, in any direction.
        up_to_band = band._replace(near=_FROM_ZERO, directions=bins.directions[:0])
        pilot_totals = pairs.sum_by_bin(
            pilot, any_values, any_values, pairs.DIFFERENCES, up_to_band
        )
        pilot_pairs = pilot_totals[..., 0].sum()  # the first of the totals is the count
        draw_size = len(pilot) * math.sqrt(_PAIRS_A_BAND / max(pilot_pairs, 1))
        yield band, order[draw_ranks < draw_size]
        near = far
        far = 2 * far


class _PairTotals(NamedTuple):
    """Sums over pairs, each as (direction, bin). The last three are scaled up to all pairs."""

    counted_pairs: Array
    all_pairs: Array
    distance_sums: Array
    statistic_sums: Array


def _pair_totals(
    coords: Array, values: Array, other_values: Array, statistic: int, bins: pairs.LagBins
) -> _PairTotals:
    """Sum one of the statistics in `pairs` over the pairs in each bin."""
    counted_pairs = []
    scaled_totals = []
    for band, rows in _bands(coords, bins):
        totals = pairs.sum_by_bin(coords[rows], values[rows], other_values[rows], statistic, band)
        counted_pairs.append(totals[..., 0])
        # The number of pairs grows with the square of the number of samples.
        scaled_totals.append(totals * (len(coords) / len(rows)) ** 2)
    all_pairs, distance_sums, statistic_sums = np.moveaxis(np.sum(scaled_totals, axis=0), -1, 0)
    return _PairTotals(np.sum(counted_pairs, axis=0), all_pairs, distance_sums, statistic_sums)


def _lag_table(totals: _PairTotals, bins: pairs.LagBins, azimuths: Sequence[float]) -> pd.DataFrame:
    """A row for each bin that has pairs.

    "mean" is that of the statistic, "pairs" the number counted, and "population" the estimated
    number among all the samples.
    """
    directions, lags = np.nonzero(totals.counted_pairs)
    if not len(lags):
        raise InputError(
            worded(
                python=f"No two points lie within cutoff={bins.far:g}. Use a longer cutoff.",
                command=f"No two points lie within {bins.far:g}, the empirical variogram's longest "
                "lag. Add samples that are closer together.",
            )
        )
    population = totals.all_pairs[directions, lags]
    columns = {}
    if len(azimuths):
        columns["azimuth"] = np.asarray(azimuths, float)[directions]
    columns["pairs"] = totals.counted_pairs[directions, lags].astype(np.int64)
    columns["distance"] = totals.distance_sums[directions, lags] / population
    columns["mean"] = totals.statistic_sums[directions, lags] / population
    columns["population"] = population
    return pd.DataFrame(columns)


@keywords.explain_wrong_keywords
@dataclass(frozen=True, eq=False)
class EmpiricalVariogram(Plottable):
    """Semivariance by distance, from `empirical_variogram` or `cross_variogram`.

    Attributes
    ----------
    table
        A DataFrame with a row for each lag, or band of distances, that has pairs: the number of
        `pairs`, their mean `distance`, their `semivariance` (half their mean squared difference)
        and, if there are directions, the `azimuth`.
    axis
        "map", "z" or "time". In the last two, `distance` is the lag within a profile or station.

    Examples
    --------
    >>> import geokrige as gk
    >>> lags = gk.empirical_variogram(gk.datasets.meuse(), "zinc", azimuths=[45, 135])
    >>> list(lags.table.columns)
    ['azimuth', 'pairs', 'distance', 'semivariance']
    """

    table: pd.DataFrame
    _population: Array = field(repr=False)  # each lag's pairs among all samples, counted or not
    axis: str = "map"
    _figure = "variogram"

    def fit(
        self,
        family: str = "spherical",
        *,
        fixed: Mapping[str, float | Sequence[float | None]] | None = None,
        anisotropy: bool | None = None,
        weights: str = "pairs/distance^2",
    ) -> Variogram:
        """Fit a variogram model with a nugget to the lags, by weighted least squares.

        Parameters
        ----------
        family
            "spherical", "exponential", "gaussian", "matern", "circular", "pentaspherical",
            "linear", "power", or several joined by "+".
        fixed
            Parameters to hold, such as ``{"nugget": 0, "range": 900}``. A list gives a value or
            None for each structure.
        anisotropy
            Whether to fit a range that depends on direction. By default it does when there are
            three or more `azimuths`.
        weights
            How much each lag counts: "pairs/distance^2" favours the short ones, which matter most
            to kriging. The others are "pairs" and "equal".

        Returns
        -------
        Variogram
            The model, with its `nugget` (the variance between samples side by side), `sill` (the
            total variance) and `range` (where samples stop being alike). Give it to `Kriging` with
            the same `transform` as the lags had.

        Examples
        --------
        >>> import geokrige as gk
        >>> lags = gk.empirical_variogram(gk.datasets.meuse(), "zinc", transform="log")
        >>> variogram = lags.fit("spherical")
        >>> round(variogram.nugget, 2), round(variogram.sill, 2), round(variogram.range, -2)
        (0.05, 0.64, 900.0)
        """
        arguments.choice("weights", weights, ("pairs/distance^2", "pairs", "equal"))
        is_used = self.table["distance"].to_numpy() > 0
        distance, semivariance = self.table[["distance", "semivariance"]].to_numpy()[is_used].T
        azimuth = self.table["azimuth"].to_numpy()[is_used] if "azimuth" in self.table else None
        is_anisotropic = _fits_anisotropy(anisotropy, azimuth)
        if not (semivariance > 0).any():
            raise InputError("The semivariance is nowhere positive, so there is nothing to fit.")

        weight = np.ones(len(distance)) if weights == "equal" else self._population[is_used]
        if weights == "pairs/distance^2":
            weight = weight / distance**2
        scales = SurveyScales(
            variance=float(abs(semivariance).mean()),
            extent=3 * distance.max(),  # as the default cutoff is a third of the diagonal
            spacing=distance.min(),
        )
        template = VariogramTemplate(parse_families(family), scales, is_anisotropic, fixed)
        return _fit_least_squares(template, distance, azimuth, semivariance, weight)


def _fits_anisotropy(anisotropy: bool | None, azimuth: Array | None) -> bool:
    """Whether to fit azimuth and ratio, from the user's choice and the lags' directions."""
    direction_count = 0 if azimuth is None else len(np.unique(azimuth % 180))
    if direction_count >= _FEWEST_DIRECTIONS:
        return anisotropy is not False
    if not anisotropy:
        return False
    finding = "Fitting anisotropy needs three or more directions. "
    if azimuth is None:
        raise InputError(finding + worded(python="Give azimuths=.", command="Turn it off."))
    raise InputError(
        finding
        + "Fewer have pairs here, as when the samples lie along one line. Use "
        + option("anisotropy", False)
        + worded(python=", or add directions or samples.", command=", or add samples.")
    )


def _fit_least_squares(
    template: VariogramTemplate,
    distance: Array,
    azimuth: Array | None,
    semivariance: Array,
    weight: Array,
) -> Variogram:
    """Minimize Σ weight · (γ(distance, azimuth) - semivariance)², over arrays of (lag,).

    The usual weights, pairs / distance², are the default of gstat's `fit.variogram`.
    """
    from scipy.optimize import least_squares

    if len(distance) < len(template.free):
        raise InputError(
            f"Too few points: {count(len(distance), 'lag')} cannot fix "
            f"{count(len(template.free), 'parameter')}. Use "
            + worded(python="a longer cutoff or narrower lags", command=option("estimator", "reml"))
            + ", or give the variogram."
        )
    if not template.free:
        return template.variogram_at(np.zeros(0))
    root_weight = np.sqrt(weight / weight.sum()) / template.scales.variance

    def misfit(theta: Array) -> Array:
        modelled = template.variogram_at(theta).semivariance(distance, azimuth=azimuth)
        return root_weight * (modelled - semivariance)

    starts = [theta for start in template.starts() for theta in template.rotations(start)]
    starts.sort(key=lambda theta: float(np.sum(misfit(theta) ** 2)))
    bounds = (template.low, template.high)
    solutions = [
        least_squares(misfit, start, bounds=bounds, ftol=1e-10, gtol=1e-13, max_nfev=100)
        for start in starts[:_LEAST_SQUARES_STARTS]
    ]
    return template.variogram_at(min(solutions, key=lambda solution: solution.cost).x)


def variogram(
    coords: Array,
    values: Array,
    bins: pairs.LagBins,
    azimuths: Sequence[float] = (),
    *,
    robust: bool = False,
    other: Array | None = None,
    noise: float = 0.0,
) -> EmpiricalVariogram:
    """Matheron's estimate or, if `robust`, Cressie and Hawkins's, less the error variance `noise`.

    With `other`, a second variable at the same samples, it is their cross-variogram.
    """
    statistic = pairs.ROOTS if robust else pairs.DIFFERENCES
    totals = _pair_totals(coords, values, values if other is None else other, statistic, bins)
    table = _lag_table(totals, bins, azimuths)
    mean = table.pop("mean")
    mean_square = mean**4 / (0.457 + 0.494 / table["pairs"]) if robust else mean
    table["semivariance"] = mean_square / 2 - noise
    population = table.pop("population").to_numpy()
    return EmpiricalVariogram(table, population)


@dataclass(frozen=True, eq=False)
class Covariogram(Plottable):
    """Covariance and correlation by distance, from `covariogram`.

    Attributes
    ----------
    table
        A DataFrame with a row for each lag, or band of distances, that has pairs: the number of
        `pairs`, their mean `distance`, their `covariance`, their `correlation` (that over the
        variance of all samples) and, if there are directions, the `azimuth`.
    """

    table: pd.DataFrame
    _figure = "covariogram"


def covariogram(
    coords: Array, values: Array, bins: pairs.LagBins, azimuths: Sequence[float]
) -> Covariogram:
    """The mean product of the pairs in each bin, for values that are already centred."""
    totals = _pair_totals(coords, values, values, pairs.PRODUCTS, bins)
    table = _lag_table(totals, bins, azimuths)
    table = table.drop(columns="population").rename(columns={"mean": "covariance"})
    return Covariogram(table.assign(correlation=table["covariance"] / np.mean(values**2)))


@dataclass(frozen=True, eq=False)
class VariogramMap(Plottable):
    """Semivariance by distance and direction, from `variogram_map`.

    Attributes
    ----------
    table
        A DataFrame with a row for each cell: its lag to the east and north (`dx`, `dy`), its number
        of `pairs`, and their `semivariance` (half their mean squared difference), which is NaN if
        there are none.
    """

    table: pd.DataFrame
    _figure = "variogram_map"


def variogram_map(coords: Array, values: Array, bins: pairs.LagBins) -> VariogramMap:
    """Matheron's estimate in square cells of lags, which are centred on multiples of the width."""
    lags_each_way = bins.lags
    if lags_each_way > _MOST_MAP_LAGS:
        raise InputError(
            f"width={bins.width:g} makes more than {_MOST_MAP_LAGS} cells a side. Use a wider one."
        )
    past_corners = 1.5 * (lags_each_way + 0.5) * bins.width  # as 1.5 is more than √2
    cells = bins._replace(lags=2 * lags_each_way + 1, far=past_corners, square=True)
    totals = _pair_totals(coords, values, values, pairs.DIFFERENCES, cells)

    def both_ways(sums: Array) -> Array:
        """A pair was counted at one of the lags h and -h, and belongs to both. Returns (cell,)."""
        return sums[0] + sums[0, ::-1]  # a map has one direction, which takes all pairs

    counted_pairs = both_ways(totals.counted_pairs)
    divisors = np.where(counted_pairs > 0, 2 * both_ways(totals.all_pairs), np.nan)
    semivariance = both_ways(totals.statistic_sums) / divisors
    counted_pairs[len(counted_pairs) // 2] /= 2  # the central cell is its own mirror image
    lags = np.arange(-lags_each_way, lags_each_way + 1) * bins.width
    dx, dy = np.meshgrid(lags, lags)
    columns = {
        "dx": dx.ravel(),
        "dy": dy.ravel(),
        "pairs": counted_pairs.astype(np.int64),
        "semivariance": semivariance,
    }
    return VariogramMap(pd.DataFrame(columns))


@dataclass(frozen=True, eq=False)
class VariogramCloud(Plottable):
    """Every pair of samples within the cutoff, from `variogram_cloud`.

    Attributes
    ----------
    table
        A DataFrame with a row for each pair: its samples' index labels (`left`, `right`), its
        `distance`, its `azimuth` in degrees clockwise from north, its `semivariance` (half its
        squared difference), and its values (`left_value`, `right_value`). Those are transformed,
        and with a trend or covariates they are residuals.
    """

    table: pd.DataFrame
    _figure = "cloud"


def cloud(
    coords: Array, values: Array, labels: pd.Index, cutoff: float, most_pairs: int
) -> VariogramCloud:
    """List the pairs or, if there would be too many, those among a seeded draw of samples."""
    from scipy.spatial import KDTree

    one_bin = lag_bins(coords, cutoff, width=cutoff)
    pair_count = _pair_totals(coords, values, values, pairs.DIFFERENCES, one_bin).all_pairs.sum()
    draw_size = int(len(coords) * min(1.0, math.sqrt(most_pairs / max(pair_count, 1))))
    rows = np.sort(np.random.default_rng(0).permutation(len(coords))[:draw_size])
    tree = KDTree(coords[rows])
    paired_rows = rows[
        tree.query_pairs(cutoff / pairs.RIGHT_CLOSED, output_type="ndarray")
    ]  # (pair, 2)
    left, right = paired_rows[np.lexsort(paired_rows.T[::-1])].T
    lags = coords[right] - coords[left]  # (pair, axis)
    bearings = np.degrees(np.arctan2(lags[:, 0], lags[:, 1])) % 180
    table = {
        "left": labels[left],
        "right": labels[right],
        "distance": np.hypot.reduce(lags, axis=1),
        "azimuth": bearings if coords.shape[1] == 2 else np.nan,
        "semivariance": (values[left] - values[right]) ** 2 / 2,
        "left_value": values[left],
        "right_value": values[right],
    }
    return VariogramCloud(pd.DataFrame(table))
