"""Cross-validation, and validation against an independent set.

Both make a "comparison": a table with a row for each observation, which has its layers and its
errors. `compare_held_out` and `compare_independent` make one, and `summarize` turns it into the
`Validation` that a user holds.

With an observation y, its prediction ŷ and an interval [l, u] of probability 1 - p, the scores are
means over the observations of:

==============  ==========================================================================
bias            ŷ - y
mae, rmse       |y - ŷ|, and (y - ŷ)² under a root
msdr            z², where z is the standardized error: the mean squared deviation ratio
crps            The continuous ranked probability score
coverage        Whether l ≤ y ≤ u
interval_score  Winkler's score: (u - l) + 2 / p times the distance from y to the interval
brier           (P(Y > t) - [y > t])², for a threshold t
==============  ==========================================================================

r2 is 1 - mean((y - ŷ)²) / var(y). For the interval score see
https://rdrr.io/cran/scoringfunctions/man/interval_sf.html, after Gneiting and Raftery (2007).

`kind_scores` has the scores of counts, classes, parts and directions.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import geopandas as gpd
import numpy as np
import pandas as pd

from geokrige import keywords, progress
from geokrige.engine import threads
from geokrige.engine.compiler import Array
from geokrige.engine.tree import location_numbers
from geokrige.errors import InputError, message_of
from geokrige.geo import columns, plane
from geokrige.geo import samplers as sampling
from geokrige.model.fit import Fit
from geokrige.model.folds import Folds, default_folds
from geokrige.model.kind_scores import scorer_for
from geokrige.plottable import Plottable
from geokrige.predict import targets
from geokrige.predict.layers import LayerRequest, exceedance_name, threshold_text
from geokrige.predict.predictor import LeavesOneOut, Predictor
from geokrige.stats.distributions.censored_normal import scores_between
from geokrige.stats.distributions.predictive import Distribution, Estimate, Moments
from geokrige.survey import identifiers, levelling, non_detects
from geokrige.survey.cleaning import check_points, error_variances
from geokrige.survey.kinds import Classes, Kind
from geokrige.survey.reading_notes import attach_unit
from geokrige.survey.samples import Samples, are_among
from geokrige.warning_records import Incidents, recording, warn, warn_of_incidents
from geokrige.wording import count

#: The interval that is scored where the user has no say.
DEFAULT_INTERVAL = 0.95
# An observation that misses its interval by this share of its size has missed only by rounding.
_COVERAGE_TOLERANCE = 1e-9


@keywords.explain_wrong_keywords
@dataclass(frozen=True, eq=False, repr=False)
class Validation(Plottable):
    """How predictions compare with observations that they did not use.

    Get one from `Model.cross_validate` or `Model.validate`. Print it to see the scores.

    Attributes
    ----------
    points
        A GeoDataFrame with a row for each observation: `observed`, the predicted layers, `residual`
        (observed minus predicted) and, where the method gives them, `z_score` (the error in
        standard errors) and `crps`. Where `censored` is true, `observed` is a detection limit, and
        any value below it counts as right.
    scores
        A Series, with NaN for any score that the method cannot give. For numbers it has:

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

        Other kinds of survey start with a loss, for which lower is better: `deviance` for counts
        and proportions, `brier` for classes, `rmse` for a composition and `mae` for directions.
        `skill` is 1 for a perfect map, and 0 for one that is no better than the survey's mean.
        Classes also have `accuracy`, the share that was predicted rightly.
    interval
        The probability of the interval that `coverage` and `interval_score` judge.
    held_out
        What was held out, in words.
    kind
        What the survey measures: "numbers", "counts", "proportions", "classes", "composition" or
        "directions".

    Examples
    --------
    >>> import geokrige as gk
    >>> points = gk.datasets.meuse()
    >>> model = gk.Kriging(variogram="spherical", transform="log").fit(points, "zinc")
    >>> validation = model.cross_validate()
    >>> validation.held_out
    'one location at a time'
    >>> list(validation.scores.index)
    ['bias', 'mae', 'rmse', 'r2', 'msdr', 'crps', 'coverage', 'interval_score']
    >>> validation.points["residual"].nlargest(2).index.tolist()  # the worst underestimates
    [81, 66]
    """

    points: gpd.GeoDataFrame
    scores: pd.Series
    interval: float | None = 0.95
    held_out: str = "independent samples"
    kind: str = "numbers"
    _figure = "observed_predicted"

    @property
    def confusion(self) -> pd.DataFrame | None:
        """A table of how many of each observed class (rows) were predicted as each (columns).

        It is None unless the survey is of classes.
        """
        if self.kind != Classes.name:
            return None
        table = pd.crosstab(self.points["observed"], self.points["prediction"])
        labels = table.index.union(table.columns)
        square = table.reindex(index=labels, columns=labels, fill_value=0)
        return square.rename_axis(index="observed", columns="predicted")

    def __repr__(self) -> str:
        return f"Validation of {count(len(self.points), 'point')}\n{self.scores.to_string()}"


def compare_held_out(
    fit: Fit,
    plan: Folds,
    request: LayerRequest,
    observations: Samples | None = None,
    *,
    refit: bool = False,
) -> pd.DataFrame:
    """Predict each sample from those outside its fold, and compare.

    `observations` are the samples as they are to be scored, if not as the method took them: it may
    have taken non-detects as numbers. With `refit`, every parameter is fitted again for each fold.
    """
    predictor = fit.predictor
    samples = fit.samples
    if observations is None:
        observations = samples
    fold_numbers = plan.numbers
    if fold_numbers is None:
        if not refit and isinstance(predictor, LeavesOneOut):
            estimate = predictor.leave_one_out(plan.is_by_sample)
            warn_of_incidents(estimate.incidents, "sample")
            return _comparison(estimate, observations, request)
        coords = (
            samples.coords if plan.is_by_sample else samples.space.location_coords(samples.coords)
        )
        fold_numbers = location_numbers(coords)
    fit_predictor = fit.fit_predictor if refit else predictor.refitted
    return _compare_by_fold(fit_predictor, samples, observations, fold_numbers, request)


def _compare_by_fold(
    fit_predictor: Callable[[Samples], Predictor],
    samples: Samples,
    observations: Samples,
    fold_numbers: Array,
    request: LayerRequest,
) -> pd.DataFrame:
    """Predict each fold from the others. `fold_numbers` is (sample,)."""

    def compare_fold(fold: int) -> pd.DataFrame:
        rows = np.flatnonzero(fold_numbers == fold)
        held_out = observations.take(rows)
        with recording(silent=True):  # or each fold would repeat the model's warnings
            training = replace(samples.take(fold_numbers != fold), withheld=held_out.coords)
            estimate = fit_predictor(training).predict(held_out.coords, held_out.covariates)
        return _comparison(estimate, held_out, request).set_axis(rows)

    folds = np.unique(fold_numbers)
    comparisons = threads.stream(compare_fold, folds)
    tracked_comparisons = progress.track(comparisons, len(folds), "Validating", "fold")
    return pd.concat(list(tracked_comparisons)).sort_index().assign(fold=fold_numbers)


def independent_samples(fit: Fit, points: gpd.GeoDataFrame) -> Samples:
    """Other points as samples of the same survey. Repeats stay, and what is missing is dropped."""
    samples = fit.samples
    preparation = fit.preparation
    points = non_detects.restore_limits(check_points(points), samples.name, preparation.censored)
    frame = targets.as_locations(points, samples)
    # The samples' name is text, but a table's column may be labelled with a number.
    labels_by_name = {str(label): label for label in frame.columns}
    value_label = labels_by_name.get(samples.name, samples.name)
    kind = samples.kind
    details = samples.details
    if kind.is_plain:
        values = columns.numbers(columns.column(frame, value_label))
    else:
        kind, details = kind.read(frame, value_label)
        values = kind.values(details)
    coords = targets.point_coords(frame, samples, is_measured=True)
    noise = error_variances(frame, preparation.error_variance)
    covariates = sampling.sample(samples.samplers, samples.geometry.on_map(coords), frame)
    is_censored = non_detects.censored_flags(frame, samples.name, preparation.censored)

    is_usable = np.isfinite(np.column_stack([coords, values, noise, covariates])).all(axis=1)
    group_numbers = np.zeros(len(frame), int)  # with no column of groups, all are the reference's
    if (offsets := samples.group_offsets) and offsets.column in frame:
        group_numbers = offsets.numbers_of(columns.column(frame, offsets.column))
        is_usable &= group_numbers >= 0
    _check_independent_rows(frame, is_usable, coords, samples)
    observations = replace(
        samples,
        coords=coords,
        values=values,
        covariates=covariates,
        noise=noise,
        censored=is_censored,
        labels=frame.index,
        ids=None,
        kind=kind,
        details=details,
    )
    if offsets:
        observations = levelling.apply_offsets(observations, group_numbers, preparation.transform)
    return observations.take(is_usable)


def _check_independent_rows(
    frame: gpd.GeoDataFrame, is_usable: Array, coords: Array, samples: Samples
) -> None:
    """Warn of rows that are dropped or are not independent. Raise if none is usable."""
    if not is_usable.any():
        raise InputError("No validation point has a location, a value and every covariate.")
    if not is_usable.all():
        warn(
            "validation-rows-dropped",
            f"Dropped {count((~is_usable).sum(), 'validation row')} with no value, geometry, "
            "covariate or known group.",
            rows=identifiers.row_names(frame)[~is_usable],
            seriousness="note",
        )
    is_at_sample = are_among(coords[is_usable], samples.coords)
    if is_at_sample.any():
        warn(
            "validation-at-samples",
            f"{count(is_at_sample.sum(), 'validation point')} at the model's own samples will "
            "flatter it.",
            rows=identifiers.row_names(frame)[is_usable][is_at_sample],
        )


def compare_independent(
    predictor: Predictor, observations: Samples, request: LayerRequest
) -> pd.DataFrame:
    """Predict independent samples, in batches that the threads share, and compare."""

    def compare_batch(rows: Array) -> tuple[pd.DataFrame, Incidents]:
        batch = observations.take(rows)
        estimate = predictor.predict(batch.coords, batch.covariates)
        return _comparison(estimate, batch, request).set_axis(rows), estimate.incidents

    results = threads.run(compare_batch, targets.batches(observations.coords))
    comparisons, incidents = zip(*results, strict=True)
    warn_of_incidents(sum(incidents, Counter()), "point")
    return pd.concat(comparisons).sort_index()


def _comparison(estimate: Estimate, observations: Samples, request: LayerRequest) -> pd.DataFrame:
    """A row for each observation, with NaN where there is no prediction."""
    scorer = scorer_for(observations.kind)
    columns_of = scorer.columns if scorer else _columns_of_numbers
    comparison = pd.DataFrame(columns_of(estimate, observations, request))
    is_predicted = ~comparison.columns.str.fullmatch("observed(_.*)?|censored")
    comparison.loc[np.isnan(estimate.mean), is_predicted] = np.nan
    return comparison


def _columns_of_numbers(
    estimate: Estimate, observations: Samples, request: LayerRequest
) -> dict[str, Array]:
    """An observation's measurement error is made part of the distribution."""
    if observations.noise.any():
        estimate = estimate.observed_with(observations.noise)
    is_censored = observations.censored
    table = {"observed": observations.values, **request.layers(estimate)}
    table["residual"] = observations.residuals(estimate.mean)
    if is_censored.any():
        table["censored"] = is_censored
    if isinstance(estimate, Moments):
        z_scores = estimate.z_score(observations.values)
        # A non-detect's score is only known to be below its limit's, so it gets a likely one.
        z_scores[is_censored] = scores_between(-np.inf, z_scores[is_censored])
        table["z_score"] = z_scores
    if isinstance(estimate, Distribution):
        table["crps"] = estimate.crps(observations.values, observations.floors)

    return table


def scores(comparison: pd.DataFrame, request: LayerRequest, kind: Kind) -> pd.Series:
    """The scores of the rows that have a prediction; NaN for any that the method cannot give."""
    comparison = comparison[comparison[kind.first_layer].notna()]
    if scorer := scorer_for(kind):
        return pd.Series(scorer.scores(comparison), dtype=float)
    residual = comparison["residual"]
    mean_squared_error = (residual**2).mean()
    variance = comparison["observed"].var(ddof=0)
    by_name = {
        "bias": -residual.mean(),
        "mae": residual.abs().mean(),
        "rmse": mean_squared_error**0.5,
        "r2": 1 - mean_squared_error / variance if variance > 0 else np.nan,
        "msdr": (comparison["z_score"] ** 2).mean() if "z_score" in comparison else np.nan,
        "crps": comparison["crps"].mean() if "crps" in comparison else np.nan,
    }
    by_name |= _interval_scores(comparison, request.interval)
    by_name |= _brier_scores(comparison, request.thresholds)
    return pd.Series(by_name, dtype=float)


def _is_censored(comparison: pd.DataFrame) -> pd.Series:
    """Whether each row is a non-detect. The column is NaN in folds or batches that have none."""
    if "censored" not in comparison:
        return pd.Series(False, comparison.index)
    return comparison["censored"].eq(True)


def _interval_scores(comparison: pd.DataFrame, interval: float | None) -> dict[str, float]:
    if "lower" not in comparison or not interval:
        return {"coverage": np.nan, "interval_score": np.nan}
    observed = comparison["observed"]
    distance_below = comparison["lower"] - observed
    # A non-detect may be anywhere below its limit, so a limit above the interval is no miss.
    distance_above = (observed - comparison["upper"]) * ~_is_censored(comparison)
    miss = np.maximum(distance_below, distance_above).clip(lower=0)
    width = comparison["upper"] - comparison["lower"]
    return {
        "coverage": (miss <= _COVERAGE_TOLERANCE * observed.abs()).mean(),
        "interval_score": (width + 2 * miss / (1 - interval)).mean(),
    }


def _brier_scores(comparison: pd.DataFrame, thresholds: tuple[float, ...]) -> dict[str, float]:
    """Each threshold's Brier score, after their mean."""
    if not thresholds:
        return {}
    observed = comparison["observed"]
    is_censored = _is_censored(comparison)
    by_name = {}
    for threshold in thresholds:
        squared_errors = (comparison[exceedance_name(threshold)] - (observed > threshold)) ** 2
        # A non-detect whose limit is above the threshold may be on either side of it.
        is_decided = ~is_censored | (observed <= threshold)
        by_name[f"brier_{threshold_text(threshold)}"] = squared_errors[is_decided].mean()
    return {"brier": float(np.mean(list(by_name.values())))} | by_name


def summarize(
    comparison: pd.DataFrame, observations: Samples, request: LayerRequest, held_out: str
) -> Validation:
    """Score a comparison, and give its rows their places. `held_out` is the plan in words."""
    kind = observations.kind
    is_missing = comparison[kind.first_layer].isna().to_numpy()
    if is_missing.all():
        raise InputError("No sample could be predicted from the others. Widen the neighbourhood.")
    if is_missing.any():
        warn(
            "samples-not-validated",
            f"{count(is_missing.sum(), 'sample')} could not be predicted (too few neighbours, or "
            "no other sample of the class), and the scores leave them out.",
            rows=observations.names[is_missing],
        )
    for name, levels in observations.geometry.level_column(observations.coords).items():
        free_name = f"{name}_input" if name in comparison else name
        comparison = comparison.assign(**{free_name: levels})
    labelled = kind.with_labels(comparison)
    if isinstance(kind, Classes):
        labelled = labelled.assign(**kind.table("observed", observations.details))
    geometry = plane.points(observations.xy, observations.crs)
    points = gpd.GeoDataFrame(labelled.set_axis(observations.labels), geometry=geometry)
    attach_unit(points, "observed", observations.units)
    return Validation(
        points, scores(comparison, request, kind), request.interval, held_out, kind.name
    )


def default_validation(fit: Fit) -> Validation | None:
    """The cross-validation that goes with a map; None, with a warning, if there can be none.

    It scores only the samples that the map trusts, since one slip would swamp all the rest.
    """
    request = fit.layer_request((), DEFAULT_INTERVAL)
    rows = fit.trusted_rows
    try:
        plan = default_folds(fit.samples)
        comparison = compare_held_out(fit, plan, request)
        held_out = plan.description
        if outlier_count := len(fit.samples) - len(rows):
            held_out += f", without {count(outlier_count, 'outlier')}"
        return summarize(comparison.iloc[rows], fit.samples.take(rows), request, held_out)
    except InputError as error:
        warn("not-cross-validated", "The model could not be cross-validated. " + message_of(error))
        return None
