"""Ranking methods by cross-validation on the same folds.

Each method cleans the survey in its own way, so their samples may differ: one may drop the rows
that lack its covariates. The folds are therefore planned over the locations of all the methods
together, and the scores are taken over those that every method predicts.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from geokrige.engine.compiler import Array
from geokrige.engine.tree import location_numbers
from geokrige.errors import InputError, InputTypeError
from geokrige.geo.sources import CRSLike, PolygonSource
from geokrige.model import validation
from geokrige.model.fit import Fit
from geokrige.model.folds import Folds, plan_folds
from geokrige.model.kind_scores import scorer_for
from geokrige.model.method import Method, preparation_of
from geokrige.model.model import fit_of
from geokrige.predict import layers
from geokrige.predict.layers import LayerRequest, Thresholds
from geokrige.survey import non_detects
from geokrige.survey.cleaning import check_points
from geokrige.survey.geometry import GeometryOptions
from geokrige.survey.kinds import Kind, Value
from geokrige.warning_records import recording, warn
from geokrige.wording import count


class _Locations(NamedTuple):
    """The distinct locations among several methods' samples, numbered from 0."""

    coords: Array  # (location, axis)
    #: (location,): the limit wherever some method has a non-detect, and otherwise NaN.
    detection_limits: Array
    #: By method, the number of each of its samples' locations, as (sample,).
    numbers: dict[str, Array]


def compare(
    methods: Mapping[str, Method],
    points: gpd.GeoDataFrame,
    value: str | Sequence[str],
    *,
    folds: int | str = "loo",
    block_size: float | None = None,
    by: str = "location",
    refit: bool = False,
    seed: int = 0,
    thresholds: Thresholds = (),
    working_crs: CRSLike | None = None,
    z: str | Sequence[str] | None = None,
    time: str | Sequence[str] | None = None,
    within: PolygonSource | None = None,
    barriers: PolygonSource | None = None,
) -> pd.DataFrame:
    """Cross-validate several methods on the same folds, and rank them.

    The scores are over the locations that every method can predict. Beside a method that models
    non-detects, the others take half the detection limit.

    Parameters
    ----------
    methods
        The methods by any names, such as
        ``{"auto": gk.AutoKriging(), "idw": gk.InverseDistance()}``. They must all be for one kind
        of survey, such as numbers or counts.
    points
        The samples, as a GeoDataFrame of points, such as `read_points` gives.
    value
        The column to predict or, for a composition, a list of its parts' columns.
    folds
        "loo" leaves out one location at a time, and a number makes that many random folds. "map"
        holds samples out as far from the rest as the map's cells are from any sample: use it where
        samples lie along tracks or in clusters.
    block_size
        Hold out whole squares of this side, in the working CRS's units, instead of single
        locations. It shows how well gaps of that size are filled.
    by
        With `z` or `time`, "location" holds a profile or a station out whole, as for a new place.
        "sample" leaves in its other levels, as for filling gaps in it.
    refit
        Whether to fit the variogram and the transform again for each fold. That is slower. Without
        it, the scores flatter a small survey slightly.
    seed
        Fixes the random folds.
    thresholds
        Values, in the data's units. Each adds a Brier score, which judges the predicted
        probabilities of exceeding it.
    working_crs
        The projected CRS to measure distances and to map in. By default the points' own or, for
        longitudes and latitudes, one in metres that is chosen for them. "sphere" suits a survey of
        continents: it measures in metres, and maps in degrees.
    z
        For profiles and boreholes: a column of depths or heights, the (top, bottom) columns, or
        "geometry" for the points' own Z.
    time
        For repeated readings: a column of dates or of days, or the (date, time of day) columns. For
        a column "date", "date#dmy" or "date#mdy" says whether the day or the month is first.
    within
        Polygons, such as a lake, outside which the quantity does not exist. Distances then go round
        the land, and the polygons are the default mask.
    barriers
        Lines or polygons, such as faults or islands, that distances must go round.

    Returns
    -------
    pandas.DataFrame
        A row for each method, with the lowest `rmse` first. A score that a method cannot give is
        NaN. The intervals are of 95%.

        * `bias`: the mean of predicted minus observed, in the data's units. Best near 0.
        * `mae`, `rmse`: the mean absolute and the root mean squared error, in the data's units.
        * `r2`: the share of the observations' variance that is explained. 1 is perfect.
        * `msdr`: the mean squared ratio of the errors to their standard errors, on any transformed
          scale. Near 1 the stated uncertainty is right, and above 1 it is too small.
        * `crps`: the continuous ranked probability score, which is like `mae` but judges the whole
          predicted distribution. Lower is better.
        * `coverage`: the share of observations within their interval. Best near its probability.
        * `interval_score`: the intervals' mean width plus a penalty for misses. Lower is better.
        * `brier`, ``brier_<t>``: with thresholds, the mean squared error of the probabilities of
          exceeding them. Lower is better.

        Other kinds of survey are ranked by the first of their own scores, which `Validation`
        describes.

    Examples
    --------
    >>> import geokrige as gk
    >>> methods = {
    ...     "inverse distance": gk.InverseDistance(),
    ...     "kriging": gk.Kriging(variogram="spherical", transform="log"),
    ... }
    >>> ranking = gk.compare(methods, gk.datasets.meuse(), "zinc")
    >>> ranking["rmse"].round(-1).to_dict()
    {'kriging': 220.0, 'inverse distance': 280.0}
    """
    if (
        not isinstance(methods, Mapping)
        or not methods
        or not all(isinstance(method, Method) for method in methods.values())
    ):
        raise InputTypeError('methods must be a dict such as {"kriging": gk.Kriging()}.')
    thresholds = layers.check_thresholds(thresholds)
    check_points(points)
    kind_names = {preparation_of(method).kind.name for method in methods.values()}
    if len(kind_names) > 1:
        raise InputError(
            f"These methods map {' and '.join(sorted(kind_names))}, which have different scores. "
            "Compare methods of one kind, such as with and without covariates."
        )
    geometry_options = GeometryOptions(working_crs, z, time, within, barriers)

    requests = {}
    comparisons = {}
    with recording():  # so that a warning about the data comes once, and not for each method
        fits = _fit_each(methods, points, value, geometry_options)
        locations = _pool_locations(fits)
        first_samples = next(iter(fits.values())).samples
        geometry = first_samples.geometry
        plan = plan_folds(locations.coords, folds, block_size, seed, geometry, by)
        for name, fit in fits.items():
            requests[name] = _possible_request(fit, thresholds)
            comparisons[name] = _cross_validate(
                fit, locations, locations.numbers[name], plan, requests[name], refit=refit
            )

    kind = first_samples.kind
    shared_locations = _predicted_by_all(comparisons.values(), len(locations.coords), kind)
    scores = [
        validation.scores(comparison[comparison.index.isin(shared_locations)], requests[name], kind)
        for name, comparison in comparisons.items()
    ]
    ranking = pd.DataFrame(scores, pd.Index(list(comparisons), name="method"))
    scorer = scorer_for(kind)
    return ranking.sort_values(scorer.loss if scorer else "rmse", kind="stable")


def _fit_each(
    methods: Mapping[str, Method],
    points: gpd.GeoDataFrame,
    value: Value,
    geometry_options: GeometryOptions,
) -> dict[str, Fit]:
    """Fit every method. If some model the non-detects, the others take half of each limit."""
    censoring = {name: preparation_of(method).censored for name, method in methods.items()}
    for censored in censoring.values():
        points = non_detects.restore_limits(points, str(value), censored)
    fits = {}
    for name, method in methods.items():
        survey = points
        if any(censoring.values()) and not censoring[name]:
            survey = non_detects.substitute_half_limits(points, str(value))
        fits[name] = fit_of(method.fit(survey, value, **geometry_options._asdict()))
    return fits


def _pool_locations(fits: Mapping[str, Fit]) -> _Locations:
    sample_sets = [fit.samples for fit in fits.values()]
    coords = np.vstack([samples.coords for samples in sample_sets])
    values = np.concatenate([samples.values for samples in sample_sets])
    is_censored = np.concatenate([samples.censored for samples in sample_sets])

    numbers = location_numbers(coords)
    _, first_rows = np.unique(numbers, return_index=True)
    detection_limits = np.full(len(first_rows), np.nan)
    detection_limits[numbers[is_censored]] = values[is_censored]
    ends = np.cumsum([len(samples) for samples in sample_sets])
    numbers_by_method = dict(zip(fits, np.split(numbers, ends[:-1]), strict=True))
    return _Locations(coords[first_rows], detection_limits, numbers_by_method)


def _possible_request(fit: Fit, thresholds: tuple[float, ...]) -> LayerRequest:
    """The layers to score, with no thresholds unless this method gives the chance of each."""
    request = fit.layer_request(thresholds, validation.DEFAULT_INTERVAL)
    samples = fit.samples
    try:
        request.layers(fit.predictor.predict(samples.coords[:1], samples.covariates[:1]))
    except InputError:
        return LayerRequest((), request.interval)
    return request


def _cross_validate(
    fit: Fit,
    locations: _Locations,
    sample_locations: Array,
    plan: Folds,
    request: LayerRequest,
    *,
    refit: bool,
) -> pd.DataFrame:
    """One method's comparison, indexed by `sample_locations`, its samples' location numbers.

    `plan` has a fold for each location. A non-detect is scored as one, against its limit, even if
    this method was fitted to half the limit.
    """
    limits = locations.detection_limits[sample_locations]
    is_censored = np.isfinite(limits)
    values = np.where(is_censored, limits, fit.samples.values)
    observations = replace(fit.samples, values=values, censored=is_censored)
    if plan.numbers is not None:
        plan = plan._replace(numbers=plan.numbers[sample_locations])
    comparison = validation.compare_held_out(fit, plan, request, observations, refit=refit)
    return comparison.set_axis(sample_locations)


def _predicted_by_all(
    comparisons: Iterable[pd.DataFrame], location_count: int, kind: Kind
) -> Array:
    """The numbers of the locations that have a prediction in every comparison."""
    shared = np.arange(location_count)
    for comparison in comparisons:
        predicted = comparison.index[comparison[kind.first_layer].notna()]
        shared = shared[np.isin(shared, predicted)]
    if not len(shared):
        raise InputError("There is no sample that every method can predict.")
    if len(shared) < location_count:
        warn(
            "comparison-omits-locations",
            f"The scores leave out {count(location_count - len(shared), 'location')} that some "
            "method cannot predict.",
        )
    return shared
