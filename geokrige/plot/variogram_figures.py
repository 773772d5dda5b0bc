"""Figures of spatial structure: variograms, covariograms, clouds and variogram maps."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from geokrige import arguments, keywords
from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.geo import crs as crss
from geokrige.io import symbology
from geokrige.model import summary
from geokrige.model.model import Model, fit_of
from geokrige.plot import lettering
from geokrige.plot.axes import add_color_bar, axes_or_new, marker_style, require_result
from geokrige.stats.variogram.empirical import (
    Covariogram,
    EmpiricalVariogram,
    VariogramCloud,
    VariogramMap,
)
from geokrige.stats.variogram.variogram_model import Variogram
from geokrige.wording import option, worded

# A curve starts at this share of the longest lag. At zero itself it would drop below the nugget.
_FIRST_LAG_SHARE = 1e-9
_CURVE_POINTS = 300
# With more lags than this, their counts of pairs would overlap.
_MOST_COUNTED_LAGS = 60
#: These facts of a model's summary follow from the others, so its figure leaves them out.
_UNSTATED_FACTS = ("Variogram", "Partial sill", "Nugget-to-sill ratio")

#: A model's value at (lag,) distances, given an `azimuth` in degrees or None.
_Curve = Callable[..., Array]


@keywords.explain_wrong_keywords
def variogram(
    source: EmpiricalVariogram | Model,
    model: Variogram | None = None,
    *,
    counts: bool = True,
    axis: str = "map",
    ax: Axes | None = None,
) -> Axes:
    """Draw how the difference between samples grows with distance, and a model's curve.

    The curve starts at the nugget, and levels off at the sill once it reaches the range.

    Parameters
    ----------
    source
        The result of `empirical_variogram`, or a fitted `Model` to show with the variogram of its
        residuals. Outliers that the fit left out are left out here. Non-detects count at their
        limit, and crosses show the same pairs as the model sees them.
    model
        The `Variogram` to draw through the points. By default, a fitted model's own.
    counts
        Whether to write the number of pairs over each lag.
    axis
        For a fitted model, "z" or "time" draws the variogram within a profile or a station.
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
    >>> gk.plot.variogram(model).get_xlabel()
    'distance (metres)'
    """
    require_result(source, EmpiricalVariogram | Model, "empirical_variogram or fit")
    arguments.choice("axis", axis, ("map", "z", "time"))
    if isinstance(source, Model):
        ax = _draw_fitted_variogram(source, model, counts, axis, ax)
    else:
        ax = _draw_variogram(ax, source, model, counts, is_along_axis=source.axis != "map")
        if source.axis != "map":
            ax.set_xlabel("lag (days)" if source.axis == "time" else "vertical lag")
        _start_at_zero(ax, source)
    return ax


def _draw_fitted_variogram(
    fitted: Model, model: Variogram | None, counts: bool, axis: str, ax: Axes | None
) -> Axes:
    """Draw the variogram of a fitted model's residuals, in the units of its survey."""
    fit = fit_of(fitted)
    third_axis = fit.samples.geometry.axis
    is_along_axis = axis != "map"
    if is_along_axis and third_axis is None:
        raise InputError(
            option("axis", axis) + " needs a model that was fitted with " + option(axis) + "."
        )
    empirical = fit.predictor.empirical(along=is_along_axis)
    with_stand_ins = fit.predictor.empirical(along=is_along_axis, stand_ins=True)
    if empirical is None and not fit.samples.kind.is_plain:
        raise InputError(
            f"This {fit.method} model blends several krigings, so it has no single "
            "variogram to draw. "
            + worded(
                python="To see how well it fits, use model.cross_validate().plot().",
                command="To see how well it fits, make its report.",
            )
        )
    if empirical is None:
        raise InputError("This model has no single variogram to draw.")
    model_name = "model"
    is_own_model = model is None
    if is_own_model:
        model = fitted.variogram
        model_name = fit.predictor.variogram_name

    ax = _draw_variogram(ax, empirical, model, counts, is_along_axis, model_name)
    if with_stand_ins is not None:
        replaced = "non-detects" if fit.samples.censored.any() else "values at a limit"
        _draw_stand_ins(ax, with_stand_ins.table, replaced)
    # A model that explains itself, as a blend does, has no one variogram that could be copied.
    if model is not None and is_own_model and not fit.predictor.explanation():
        _state_values(ax, summary.variogram_facts(fit))
    if third_axis is None or not is_along_axis:
        _, longest_lag = ax.get_xlim()
        unit_length, unit = crss.readable_unit(longest_lag, fitted.crs)
        ax.set_xlabel(f"distance ({unit})")
        ax.xaxis.set_major_formatter(lambda lag, _: f"{lag / unit_length:,.10g}")
    elif third_axis.is_time:
        ax.set_xlabel("lag (days)")
    else:
        label = symbology.with_units(f"lag in {third_axis.name}", third_axis.units)
        lettering.set_text(ax.xaxis.label, label)
    _start_at_zero(ax, empirical)
    return ax


def _state_values(ax: Axes, facts: dict[str, str]) -> None:
    """List a variogram's values at the head of the legend, which keeps clear of the data."""
    lines = [f"{label}: {text}" for label, text in facts.items() if label not in _UNSTATED_FACTS]
    legend = ax.legend(frameon=False, fontsize="small", title_fontsize="small", alignment="left")
    lettering.set_text(legend.get_title(), " ".join(lines))  # for its choice of a font
    legend.set_title("\n".join(lines))


def _draw_variogram(
    ax: Axes | None,
    empirical: EmpiricalVariogram,
    model: Variogram | None,
    counts: bool,
    is_along_axis: bool,
    model_name: str = "model",
) -> Axes:
    """Draw semivariance by lag on the map or, if `is_along_axis`, in depth or time."""
    curve: _Curve | None = None
    if model is not None:
        curve = partial(_semivariance_along_axis, model) if is_along_axis else model.semivariance
    return _draw_lags(axes_or_new(ax), empirical.table, "semivariance", curve, counts, model_name)


def _semivariance_along_axis(model: Variogram, lags: Array, azimuth: float | None) -> Array:
    """A `_Curve` for lags in depth or time alone, which have no azimuth."""
    return model.semivariance(np.zeros_like(lags), z_lag=lags)


def _start_at_zero(ax: Axes, empirical: EmpiricalVariogram) -> None:
    if empirical.table["semivariance"].min() >= 0:  # a cross-variogram may be negative
        _, top = ax.get_ylim()
        ax.set_ylim(0, 1.08 * top)  # with room for the counts of pairs


def _by_azimuth(table: pd.DataFrame) -> list[tuple[float | None, pd.DataFrame]]:
    """The lags of each azimuth, or all of them under None."""
    return list(table.groupby("azimuth")) if "azimuth" in table else [(None, table)]


def _draw_lags(
    ax: Axes,
    table: pd.DataFrame,
    statistic: str,
    curve: _Curve | None,
    counts: bool,
    curve_name: str = "model",
) -> Axes:
    """Draw the column `statistic` against distance, with a model's curve, a colour an azimuth."""
    curve_lags = np.linspace(_FIRST_LAG_SHARE, 1.05, _CURVE_POINTS) * table["distance"].max()
    for number, (azimuth, lags) in enumerate(_by_azimuth(table)):
        color = f"C{number}"
        label = "pairs of samples"
        if azimuth is not None:
            label += f", azimuth {azimuth:g}°"
        ax.plot(lags["distance"], lags[statistic], "o", color=color, markersize=5, label=label)
        if counts and len(table) <= _MOST_COUNTED_LAGS:
            _write_pair_counts(ax, lags, statistic)
        if curve is not None:
            curve_label = curve_name if number == 0 else None
            ax.plot(curve_lags, curve(curve_lags, azimuth=azimuth), color=color, label=curve_label)
    ax.set(xlabel="distance", ylabel=statistic, xlim=(0, curve_lags[-1]))
    ax.margins(y=0.1)
    ax.legend(frameon=False, fontsize="small")
    return ax


def _write_pair_counts(ax: Axes, lags: pd.DataFrame, statistic: str) -> None:
    for x, y, pair_count in lags[["distance", statistic, "pairs"]].to_numpy():
        text = _short_count(pair_count)
        ax.annotate(text, (x, y), (0, 5), textcoords="offset points", ha="center", size=7, c="0.4")


def _short_count(pair_count: float) -> str:
    if pair_count < 1e4:
        return f"{pair_count:.0f}"
    if pair_count < 1e6:
        return f"{pair_count / 1e3:.0f}k"
    return f"{pair_count / 1e6:.0f}M"


def _draw_stand_ins(ax: Axes, table: pd.DataFrame, replaced: str) -> None:
    """Draw as crosses the semivariances with stand-ins for the values at a limit.

    A stand-in is a likely value beyond the limit. The model's field goes on past the limit too, so
    its curve follows the crosses and not the dots.
    """
    for number, (_, lags) in enumerate(_by_azimuth(table)):
        label = f"with stand-ins for {replaced}" if number == 0 else None
        ax.plot(
            lags["distance"], lags["semivariance"], "x", color=f"C{number}", alpha=0.6, label=label
        )
    ax.legend(frameon=False, fontsize="small")


@keywords.explain_wrong_keywords
def covariogram(
    source: Covariogram,
    model: Variogram | None = None,
    *,
    correlation: bool = False,
    counts: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw how the covariance, or the correlation, of samples falls with distance.

    Parameters
    ----------
    source
        The result of `geokrige.covariogram`.
    model
        A `Variogram` with a sill, whose curve to draw through the points.
    correlation
        Whether to draw the correlation (a correlogram) in place of the covariance.
    counts
        Whether to write the number of pairs over each lag.
    ax
        The Matplotlib axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. ``ax.figure.savefig("name.png")`` saves the picture.

    Examples
    --------
    >>> import geokrige as gk
    >>> lags = gk.covariogram(gk.datasets.meuse(), "zinc", transform="log")
    >>> gk.plot.covariogram(lags, correlation=True).get_ylabel()
    'correlation'
    """
    require_result(source, Covariogram, "covariogram")
    statistic = "correlation" if correlation else "covariance"
    curve = None if model is None else getattr(model, statistic)
    ax = _draw_lags(axes_or_new(ax), source.table, statistic, curve, counts)
    ax.axhline(0, color="0.7", linewidth=0.8, zorder=0)
    return ax


@keywords.explain_wrong_keywords
def cloud(
    source: VariogramCloud, model: Variogram | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw each pair's semivariance, half its squared difference, against its distance.

    Pairs at the top left are close together yet very different, and may hold an outlier.

    Parameters
    ----------
    source
        The result of `variogram_cloud`.
    model
        A `Variogram` whose curve to draw through the points.
    ax
        The Matplotlib axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. ``ax.figure.savefig("name.png")`` saves the picture.

    Examples
    --------
    >>> import geokrige as gk
    >>> cloud = gk.variogram_cloud(gk.datasets.meuse(), "zinc", transform="log", cutoff=300)
    >>> gk.plot.cloud(cloud).get_title()
    '696 pairs'
    """
    require_result(source, VariogramCloud, "variogram_cloud")
    ax = axes_or_new(ax)
    pairs = source.table
    style = marker_style(len(pairs) // 4)  # a cloud gets four times the ink of a map's samples
    ax.scatter(pairs["distance"], pairs["semivariance"], alpha=0.5, **style)
    if model is not None:
        lags = np.linspace(_FIRST_LAG_SHARE, 1, _CURVE_POINTS) * pairs["distance"].max()
        ax.plot(lags, model.semivariance(lags), color="C1")
    ax.set(
        xlabel="distance",
        ylabel="semivariance",
        xlim=(0, None),
        ylim=(0, None),
        title=f"{len(pairs):,} pairs",
    )
    return ax


@keywords.explain_wrong_keywords
def h_scatter(source: VariogramCloud, low: float, high: float, *, ax: Axes | None = None) -> Axes:
    """Draw the two values of each pair against each other, for pairs at about one distance.

    The nearer the points are to the diagonal, the more alike are samples so far apart.

    Parameters
    ----------
    source
        The result of `variogram_cloud`.
    low, high
        The pairs that are more than `low` and at most `high` apart are drawn. Both are in the
        working CRS's units.
    ax
        The Matplotlib axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. ``ax.figure.savefig("name.png")`` saves the picture.

    Examples
    --------
    >>> import geokrige as gk
    >>> cloud = gk.variogram_cloud(gk.datasets.meuse(), "zinc", transform="log", cutoff=300)
    >>> gk.plot.h_scatter(cloud, 0, 100).get_title()
    '0 to 100: 52 pairs, r = 0.67'
    """
    require_result(source, VariogramCloud, "variogram_cloud")
    pairs = source.table[source.table["distance"].between(low, high, inclusive="right")]
    if len(pairs) < 2:
        raise InputError(
            f"The cloud has too few pairs between {low:g} and {high:g}. Widen the lag."
        )
    ax = axes_or_new(ax)
    values = pairs[["left_value", "right_value"]].to_numpy()  # (pair, end)
    ax.scatter(*values.T, alpha=0.6, **marker_style(len(pairs)))
    ax.axline((values.mean(), values.mean()), slope=1, color="0.5", linewidth=0.8)
    # A pair's ends have no order, so each pair counts both ways round.
    correlation = np.corrcoef(values.ravel(), values[:, ::-1].ravel())[0, 1]
    title = f"{low:g} to {high:g}: {len(pairs):,} pairs, r = {correlation:.2f}"
    ax.set(aspect="equal", xlabel="value at one end", ylabel="value at the other", title=title)
    return ax


@keywords.explain_wrong_keywords
def variogram_map(
    source: VariogramMap, model: Variogram | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw the semivariance by east and north lag. An ellipse in the middle shows anisotropy.

    Parameters
    ----------
    source
        The result of `geokrige.variogram_map`.
    model
        A `Variogram` whose contours to draw over it.
    ax
        The Matplotlib axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. ``ax.figure.savefig("name.png")`` saves the picture.

    Examples
    --------
    >>> import geokrige as gk
    >>> lags = gk.variogram_map(gk.datasets.meuse(), "zinc", transform="log")
    >>> gk.plot.variogram_map(lags).get_xlabel()
    'east lag'
    """
    require_result(source, VariogramMap, "variogram_map")
    ax = axes_or_new(ax)
    by_lag = source.table.pivot(index="dy", columns="dx", values="semivariance")
    color_limit = source.table["semivariance"].quantile(0.98)
    mesh = ax.pcolormesh(by_lag.columns, by_lag.index, by_lag, vmin=0, vmax=color_limit)
    add_color_bar(ax, mesh, "semivariance", "max")
    if model is not None:
        lags = np.linspace(by_lag.index.min(), by_lag.index.max(), 100)
        dx, dy = np.meshgrid(lags, lags)
        azimuths = np.degrees(np.arctan2(dx, dy))  # clockwise from north
        semivariances = model.semivariance(np.hypot(dx, dy), azimuth=azimuths)
        ax.contour(dx, dy, semivariances, 4, colors="white", linewidths=0.8)
    pair_count = source.table["pairs"].sum() // 2  # each pair is at a lag and at its opposite
    ax.set(aspect="equal", xlabel="east lag", ylabel="north lag", title=f"{pair_count:,} pairs")
    return ax
