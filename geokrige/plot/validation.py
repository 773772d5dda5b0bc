"""Figures of a validation."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import special

from geokrige import keywords
from geokrige.errors import InputError
from geokrige.model.validation import Validation
from geokrige.plot.axes import as_map, color_bar, dots, expect, given_or_new


def _predicted(validation: Validation) -> pd.DataFrame:
    expect(validation, Validation, "cross_validate or validate")
    return validation.points[validation.points["prediction"].notna()]


def _z_scores(validation: Validation) -> pd.Series:
    if "z_score" not in (points := _predicted(validation)):
        raise InputError("This method gives no variance, so its errors have no z-scores to draw.")
    return points["z_score"].dropna().sort_values()


@keywords.checked
def observed_predicted(validation: Validation, *, ax: Axes | None = None) -> Axes:
    """Draw observed against predicted values."""
    points, ax = _predicted(validation), given_or_new(ax)
    ax.scatter(points["prediction"], points["observed"], alpha=0.7, **dots(len(points)))
    ax.axline((points["observed"].mean(),) * 2, slope=1, color="0.5", linewidth=0.8)
    title = f"RMSE {validation.scores['rmse']:.4g}, R² {validation.scores['r2']:.2f}"
    ax.set(xlabel="predicted", ylabel="observed", title=title)
    return ax


@keywords.checked
def qq(validation: Validation, *, ax: Axes | None = None) -> Axes:
    """Draw the z-scores against the normal quantiles that they should follow."""
    z, ax = _z_scores(validation), given_or_new(ax)
    ax.scatter(special.ndtri((np.arange(len(z)) + 0.5) / len(z)), z, **dots(len(z)))
    ax.axline((0, 0), slope=1, color="0.5", linewidth=0.8)
    ax.set(
        xlabel="normal quantile",
        ylabel="z-score",
        title=f"Mean squared z-score {validation.scores['msdr']:.2f}",
    )
    return ax


@keywords.checked
def coverage(validation: Validation, *, ax: Axes | None = None) -> Axes:
    """Draw the share of observations within each central interval against its probability."""
    z, ax = np.sort(_z_scores(validation).abs()), given_or_new(ax)
    levels = np.linspace(0, 0.999, 200)
    ax.plot(levels, np.searchsorted(z, special.ndtri((1 + levels) / 2)) / max(len(z), 1))
    ax.axline((0, 0), slope=1, color="0.5", linewidth=0.8)
    ax.set(
        xlabel="probability of the interval",
        ylabel="share of observations in it",
        xlim=(0, 1),
        ylim=(0, 1),
    )
    if validation.interval and np.isfinite(held := validation.scores["coverage"]):
        ax.set_title(f"{validation.interval:.0%} intervals hold {held:.0%}")
    return ax


@keywords.checked
def residual_map(validation: Validation, *, ax: Axes | None = None) -> Axes:
    """Map the residuals: red where the observation is above the prediction."""
    points, ax = _predicted(validation), given_or_new(ax)
    limit = points["residual"].abs().quantile(0.98) or 1.0
    options = dots(len(points))
    options["linewidths"] = 0.3 * (len(points) < 2000)
    drawn = ax.scatter(
        points.geometry.x,
        points.geometry.y,
        c=points["residual"],
        cmap="RdBu_r",
        vmin=-limit,
        vmax=limit,
        edgecolors="0.3",
        **options,
    )
    color_bar(ax, drawn, "observed − predicted", "both")
    return as_map(ax, points.crs)
