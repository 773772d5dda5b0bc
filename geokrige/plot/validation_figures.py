"""Figures of a validation: how the predictions of held-out samples compare with their values.

Each public function asks the `_Comparison` of the survey's kind what to draw.
"""

from __future__ import annotations

from typing import ClassVar

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.ticker import PercentFormatter
from scipy import special

from geokrige import keywords
from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.io import symbology
from geokrige.model.validation import Validation
from geokrige.plot import kind_charts, lettering
from geokrige.plot.axes import (
    add_color_bar,
    axes_or_new,
    is_long_tailed,
    marker_style,
    require_result,
    scatter_samples,
    scatter_values,
    set_title,
)
from geokrige.plot.cartography import frame_as_map
from geokrige.survey.kinds import Classes, Composition, Counts, Directions, Proportions
from geokrige.survey.reading_notes import ReadingNotes
from geokrige.wording import rounded

_OBSERVED_PREFIX = "observed_"
# The marks of the least and the greatest efforts, as multiples of the usual area.
_MARK_AREA_LIMITS = (0.15, 8)
# A reliability diagram has up to so many groups, of at least so many samples, to steady its dots.
_MOST_GROUPS = 10
_LEAST_GROUP_SIZE = 25
# An observation that misses its interval by this share of the whole has missed only by rounding.
_ROUNDING_SHARE = 1e-8
_ARC_GROUPS = ("Narrowest third", "Middle third", "Widest third")


@keywords.explain_wrong_keywords
def observed_predicted(validation: Validation, *, ax: Axes | None = None) -> Axes:
    """Draw observed against predicted values. The nearer the diagonal, the better.

    A non-detect is a triangle at its limit. For counts and proportions, a mark's area follows its
    sample's effort. Classes get a confusion matrix, a composition a colour for each part, and
    directions their errors, the short way round.

    Parameters
    ----------
    validation
        The result of `Model.cross_validate` or `Model.validate`.
    ax
        The Matplotlib axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. ``ax.figure.savefig("name.png")`` saves the picture.

    Examples
    --------
    >>> import geokrige as gk
    >>> points = gk.datasets.meuse()
    >>> model = gk.Kriging(variogram="spherical", transform="log").fit(points, "zinc")
    >>> ax = gk.plot.observed_predicted(model.cross_validate())
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('Predicted (mg/kg)', 'Observed (mg/kg)')
    """
    comparison = _comparison_of(validation)
    ax = axes_or_new(ax)
    comparison.draw_pairs(ax)
    return ax


@keywords.explain_wrong_keywords
def qq(validation: Validation, *, ax: Axes | None = None) -> Axes:
    """Draw the z-scores against the normal quantiles that they should follow.

    A z-score is a sample's error, counted in standard errors. Points on the line mean that the
    stated uncertainty is right, and steeper ends that large errors are commoner than it says.

    The i-th smallest of n is drawn at the quantile of (i − ½) / n, Hazen's plotting position.
    Classes, compositions and directions have no z-scores.

    Parameters
    ----------
    validation
        The result of `Model.cross_validate` or `Model.validate`.
    ax
        The Matplotlib axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. ``ax.figure.savefig("name.png")`` saves the picture.

    Examples
    --------
    >>> import geokrige as gk
    >>> points = gk.datasets.meuse()
    >>> model = gk.Kriging(variogram="spherical", transform="log").fit(points, "zinc")
    >>> gk.plot.qq(model.cross_validate()).get_ylabel()
    'z-score'
    """
    points = _comparison_of(validation).rows_by_z_score()
    ax = axes_or_new(ax)
    normal_quantiles = special.ndtri((np.arange(len(points)) + 0.5) / len(points))
    pairs = np.column_stack([normal_quantiles, points["z_score"]])
    scatter_samples(ax, pairs, points["censored"].to_numpy())
    ax.axline((0, 0), slope=1, color="0.5", linewidth=0.8)
    ax.set(xlabel="Normal quantile", ylabel="z-score")
    set_title(ax, f"Mean squared z-score {validation.scores['msdr']:.2f}")
    return ax


@keywords.explain_wrong_keywords
def coverage(validation: Validation, *, ax: Axes | None = None) -> Axes:
    """Draw the share of observations within each central interval against its probability.

    This is the accuracy plot. On the diagonal the intervals are right, and below it they are too
    narrow. An observation is within the interval of probability p if the size of its z-score is
    below the normal quantile of (1 + p) / 2.

    Classes get a reliability diagram: how often the class is right, against its probability. For a
    composition there is a bar for each part, and for directions one for each width of arc.

    Parameters
    ----------
    validation
        The result of `Model.cross_validate` or `Model.validate`.
    ax
        The Matplotlib axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. ``ax.figure.savefig("name.png")`` saves the picture.

    Examples
    --------
    >>> import geokrige as gk
    >>> points = gk.datasets.meuse()
    >>> model = gk.Kriging(variogram="spherical", transform="log").fit(points, "zinc")
    >>> gk.plot.coverage(model.cross_validate()).get_xlabel()
    'Probability of the interval'
    """
    return _comparison_of(validation).draw_coverage(ax)


@keywords.explain_wrong_keywords
def residual_map(validation: Validation, *, ax: Axes | None = None) -> Axes:
    """Map the errors at held-out samples: red where the observation is above the prediction.

    Patches of one colour suggest that a trend or a covariate is missing. Counts and proportions
    show z-scores, which allow for the effort. Classes show where they were wrong, and a composition
    the size of each sample's error.

    Parameters
    ----------
    validation
        The result of `Model.cross_validate` or `Model.validate`.
    ax
        The Matplotlib axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. ``ax.figure.savefig("name.png")`` saves the picture.

    Examples
    --------
    >>> import geokrige as gk
    >>> points = gk.datasets.meuse()
    >>> model = gk.Kriging(variogram="spherical", transform="log").fit(points, "zinc")
    >>> gk.plot.residual_map(model.cross_validate()).get_title()
    'Errors at held-out samples'
    """
    comparison = _comparison_of(validation)
    ax = axes_or_new(ax)
    comparison.draw_errors(ax, comparison.points.get_coordinates().to_numpy())
    set_title(ax, "Errors at held-out samples")
    return frame_as_map(ax, comparison.points.crs)


class _Comparison:
    """The figures of plain numbers, and the base of those of the other kinds."""

    without_z_scores: ClassVar[str] = (
        "This method gives no variance, so its errors have no z-scores to draw."
    )

    def __init__(self, validation: Validation) -> None:
        self.validation = validation
        self.scores = validation.scores
        self.unit = ReadingNotes.of(validation.points).units.get("observed")
        points = validation.points[validation.points[self.first_layer].notna()]
        is_censored = points["censored"].eq(True) if "censored" in points else False
        #: The rows that have a prediction, with a boolean `censored` always among the columns.
        self.points = points.assign(censored=is_censored)

    @property
    def first_layer(self) -> str:
        return "prediction"

    def rows_by_z_score(self) -> pd.DataFrame:
        """The rows that have a z-score, from the lowest to the highest."""
        if "z_score" not in self.points:
            raise InputError(self.without_z_scores)
        return self.points.dropna(subset="z_score").sort_values("z_score")

    def draw_pairs(self, ax: Axes) -> None:
        pairs = self.points[["prediction", "observed"]].to_numpy()
        scatter_samples(ax, pairs, self.points["censored"].to_numpy())
        if pairs.min() > 0 and is_long_tailed(self.points["observed"].to_numpy()):
            ax.set(xscale="log", yscale="log")
            for axis in ax.xaxis, ax.yaxis:
                axis.set_major_formatter("{x:,g}")
        self._frame_pairs(ax, pairs)
        set_title(ax, f"RMSE {self._score_text('rmse')}, R² {self.scores['r2']:.2f}")

    def draw_coverage(self, ax: Axes | None) -> Axes:
        absolute_z_scores = np.sort(self.rows_by_z_score()["z_score"].abs())
        ax = axes_or_new(ax)
        probabilities = np.linspace(0, 0.999, 200)
        counts_within = np.searchsorted(absolute_z_scores, special.ndtri((1 + probabilities) / 2))
        ax.plot(probabilities, counts_within / max(len(absolute_z_scores), 1))
        _frame_shares(ax, "Probability of the interval", "Share of observations in it")
        self._state_coverage(ax)
        return ax

    def draw_errors(self, ax: Axes, xy: Array) -> None:
        """Mark the errors at their places, which are (sample, x | y)."""
        self._draw_signed(ax, xy, "residual", self._with_units("Observed − predicted"))

    def _draw_signed(self, ax: Axes, xy: Array, column: str, label: str) -> None:
        errors = self.points[column]
        color_limit = errors.abs().quantile(0.98) or 1.0
        color_scale = ScalarMappable(Normalize(-color_limit, color_limit), "coolwarm")
        scatter_values(ax, xy, self.points["censored"].to_numpy(), errors.to_numpy(), color_scale)
        add_color_bar(ax, color_scale, label, "both")

    def _frame_pairs(
        self, ax: Axes, values: Array, x_label: str = "Predicted", y_label: str = "Observed"
    ) -> None:
        """Add the line of exact predictions across all the values, and the axes' labels."""
        diagonal = [values.min(), values.max()]
        ax.plot(diagonal, diagonal, color="0.5", linewidth=0.8)
        lettering.set_text(ax.xaxis.label, self._with_units(x_label))
        lettering.set_text(ax.yaxis.label, self._with_units(y_label))

    def _require_interval(self) -> None:
        if not self.validation.interval:
            raise InputError("This validation has no intervals. Make it again with an interval.")

    def _draw_shares_held(self, ax: Axes | None, shares: pd.Series) -> Axes:
        """Draw each named group's coverage, with a line at the intervals' probability."""
        ax = axes_or_new(ax)
        kind_charts.draw_bars(ax, shares)
        ax.axvline(self.validation.interval or 0, color="black", linewidth=0.8)
        ax.set(xlabel="Share of observations in their interval", xlim=(0, 1))
        ax.xaxis.set_major_formatter(PercentFormatter(1))
        self._state_coverage(ax)
        return ax

    def _state_coverage(self, ax: Axes) -> None:
        interval = self.validation.interval
        if interval and np.isfinite(self.scores["coverage"]):
            set_title(ax, f"{interval:.0%} intervals hold {self.scores['coverage']:.0%}")

    def _score_text(self, name: str) -> str:
        return f"{rounded(self.scores[name], 3)} {self.unit or ''}".rstrip()

    def _with_units(self, text: str) -> str:
        return symbology.with_units(text, self.unit)


class _RateComparison(_Comparison):
    effort = Counts.effort_option
    noun = "rate"

    def draw_pairs(self, ax: Axes) -> None:
        pairs = self.points[["prediction", "observed"]].to_numpy()
        efforts = self.points[_OBSERVED_PREFIX + self.effort].to_numpy()
        style = marker_style(len(pairs))
        areas = style["s"] * np.clip(efforts / efforts.mean(), *_MARK_AREA_LIMITS)
        predicted, observed = pairs.T
        ax.scatter(
            predicted, observed, areas, alpha=0.5, linewidths=0, rasterized=style["rasterized"]
        )
        if self.effort == Counts.effort_option:
            # The root steadies the scatter of counts and, unlike the logarithm, keeps their zeros.
            ax.set_xscale("function", functions=(_signed_root, _signed_square))
            ax.set_yscale("function", functions=(_signed_root, _signed_square))
            for axis in ax.xaxis, ax.yaxis:
                axis.set_ticks(_root_ticks(pairs.max()))
                axis.set_major_formatter("{x:,g}")
        self._frame_pairs(ax, pairs, f"Predicted {self.noun}", f"Observed {self.noun}")
        set_title(ax, f"Mean deviance {rounded(self.scores['deviance'], 3)}{_skill_text(self)}")

    def draw_errors(self, ax: Axes, xy: Array) -> None:
        self._draw_signed(ax, xy, "z_score", "z-score of the observed count")


class _ProportionComparison(_RateComparison):
    effort = Proportions.effort_option
    noun = "proportion"


class _ComponentComparison(_Comparison):
    without_z_scores = (
        "Classes, compositions and directions have no z-scores. To see whether their uncertainty "
        "is honest, draw gk.plot.coverage."
    )


class _ClassComparison(_ComponentComparison):
    @property
    def _is_right(self) -> Array:
        return (self.points["observed"] == self.points["prediction"]).to_numpy(bool)

    def draw_pairs(self, ax: Axes) -> None:
        kind_charts.draw_confusion(ax, self.validation.confusion)
        set_title(ax, f"Right at {self.scores['accuracy']:.0%} of the samples")

    def draw_coverage(self, ax: Axes | None) -> Axes:
        confidence = self.points["confidence"].to_numpy()
        is_right = self._is_right
        group_count = np.clip(len(confidence) // _LEAST_GROUP_SIZE, 1, _MOST_GROUPS)
        groups = np.array_split(np.argsort(confidence), group_count)
        ax = axes_or_new(ax)
        promised = [confidence[rows].mean() for rows in groups]
        ax.plot(promised, [is_right[rows].mean() for rows in groups], "o-", clip_on=False)
        _frame_shares(ax, "Probability of the predicted class", "Share that were right")
        set_title(ax, f"{self.scores['confidence']:.0%} sure, {self.scores['accuracy']:.0%} right")
        return ax

    def draw_errors(self, ax: Axes, xy: Array) -> None:
        style = marker_style(len(xy))
        is_right = self._is_right
        ax.scatter(*xy[is_right].T, color="0.7", label="right class", **style)
        ax.scatter(*xy[~is_right].T, color="C3", marker="X", label="wrong class", **style)
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")


class _PartComparison(_ComponentComparison):
    @property
    def _parts(self) -> list[str]:
        names = self.scores.index
        return [name.removeprefix("rmse_") for name in names if name.startswith("rmse_")]

    @property
    def first_layer(self) -> str:
        return self._parts[0]

    def _by_part(self, prefix: str = "", suffix: str = "") -> Array:
        """Columns as (sample, part)."""
        return self.points[[prefix + part + suffix for part in self._parts]].to_numpy()

    def draw_pairs(self, ax: Axes) -> None:
        predicted = self._by_part()
        observed = self._by_part(_OBSERVED_PREFIX)
        style = marker_style(observed.size)
        palette = colormaps["tab10" if len(self._parts) <= 10 else "tab20"]
        marks = [
            ax.scatter(predicted[:, i], observed[:, i], color=palette(i), alpha=0.6, **style)
            for i in range(len(self._parts))
        ]
        legend = ax.legend(
            marks,
            ["part"] * len(marks),  # Matplotlib would skip a name that starts with "_"
            loc="upper left",
            bbox_to_anchor=(1, 1),
            frameon=False,
            fontsize="small",
            markerscale=6 / style["s"] ** 0.5,  # 6 points wide, however small the marks are
            handletextpad=0,
        )
        for label, part in zip(legend.get_texts(), self._parts, strict=True):
            lettering.set_text(label, kind_charts.shortened(part))
        self._frame_pairs(ax, np.array([predicted, observed]))
        set_title(ax, f"RMSE {self._score_text('rmse')}{_skill_text(self)}")

    def draw_coverage(self, ax: Axes | None) -> Axes:
        self._require_interval()
        observed = self._by_part(_OBSERVED_PREFIX)
        ends = np.clip(observed, self._by_part(suffix="_lower"), self._by_part(suffix="_upper"))
        is_held = np.isclose(observed, ends, rtol=0, atol=_ROUNDING_SHARE * observed[0].sum())
        return self._draw_shares_held(ax, pd.Series(is_held.mean(axis=0), self._parts))

    def draw_errors(self, ax: Axes, xy: Array) -> None:
        errors = self._by_part(_OBSERVED_PREFIX) - self._by_part()
        sizes = np.sqrt(np.mean(errors**2, axis=1))
        color_scale = ScalarMappable(Normalize(0, np.quantile(sizes, 0.98) or 1.0), "Reds")
        scatter_values(ax, xy, self.points["censored"].to_numpy(), sizes, color_scale)
        add_color_bar(ax, color_scale, self._with_units("RMSE of the parts"), "max")


class _DirectionComparison(_ComponentComparison):
    def draw_pairs(self, ax: Axes) -> None:
        pairs = self.points[["prediction", "residual"]].to_numpy()
        scatter_samples(ax, pairs, self.points["censored"].to_numpy())
        ax.axhline(0, color="0.5", linewidth=0.8)
        lettering.set_text(ax.xaxis.label, self._with_units("Predicted"))
        lettering.set_text(ax.yaxis.label, self._with_units("Observed − predicted, the short way"))
        error = self._score_text("mae").replace(" °", "°")
        set_title(ax, f"Mean error {error}{_skill_text(self)}")

    def draw_coverage(self, ax: Axes | None) -> Axes:
        self._require_interval()
        half_widths = self.points["half_width"].to_numpy()
        misses = self.points["residual"].abs().to_numpy() - half_widths
        is_held = misses <= _ROUNDING_SHARE * self.points["observed"].max()
        groups = zip(_ARC_GROUPS, np.array_split(np.argsort(half_widths), 3), strict=True)
        shares = {name: is_held[rows].mean() for name, rows in groups if len(rows)}
        return self._draw_shares_held(ax, pd.Series(shares))


_COMPARISONS = {
    Counts.name: _RateComparison,
    Proportions.name: _ProportionComparison,
    Classes.name: _ClassComparison,
    Composition.name: _PartComparison,
    Directions.name: _DirectionComparison,
}


def _comparison_of(validation: Validation) -> _Comparison:
    require_result(validation, Validation, "cross_validate or validate")
    return _COMPARISONS.get(validation.kind, _Comparison)(validation)


def _skill_text(comparison: _Comparison) -> str:
    """The end of a title. A survey that does not vary has no skill to give."""
    skill = comparison.scores["skill"]
    return f", skill {skill:.2f}" if np.isfinite(skill) else ""


def _frame_shares(ax: Axes, x_label: str, y_label: str) -> None:
    """Make both axes run from 0% to 100%, with the line on which they agree."""
    ax.axline((0, 0), slope=1, color="0.5", linewidth=0.8)
    ax.set(xlabel=x_label, ylabel=y_label, xlim=(0, 1), ylim=(0, 1))
    for axis in ax.xaxis, ax.yaxis:
        axis.set_major_formatter(PercentFormatter(1))


def _signed_root(values: Array) -> Array:
    return np.sign(values) * np.sqrt(np.abs(values))


def _signed_square(values: Array) -> Array:
    return values * np.abs(values)


def _root_ticks(highest: float) -> list[float]:
    """Numbers of one digit that lie about evenly along an axis of square roots."""
    return sorted({float(f"{highest * share**2:.1g}") for share in np.linspace(0, 0.9, 5)})
