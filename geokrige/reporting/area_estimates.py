"""What a map says of its study area as a whole: the area above each threshold, and the mean.

The area above a limit is the sum of every place's chance of being above it. That is neither the
area in which the chance is over a half, nor that in which the prediction is above the limit. A
reader sees both of those on the first page, so `_reconcile` says how large they are, and why.
"""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr

from geokrige.errors import InputError, message_of
from geokrige.geo.sources import RasterSource
from geokrige.io.map_layers import level_labels
from geokrige.model.model import Model
from geokrige.predict.area_statistics import amount_column, share_column
from geokrige.predict.layers import exceedance_name
from geokrige.reporting import estimate_tables
from geokrige.reporting.area_summary import (
    AreaSummary,
    AreaUnit,
    Headline,
    Statement,
    area_unit,
    share_of_cells,
)
from geokrige.reporting.estimate_tables import AreaEstimate
from geokrige.reporting.exhibits import ReportColumn, ReportTable
from geokrige.reporting.plain_language import (
    limit_text,
    percent,
    round_estimate,
    round_share,
    significant,
    unit_suffix,
    weights_name,
)
from geokrige.reporting.study_area import StudyArea
from geokrige.reporting.terms.base_terms import ComponentTerms, Terms
from geokrige.reporting.terms.number_terms import NumberTerms
from geokrige.stats.variogram.space import Space
from geokrige.survey.samples import Samples
from geokrige.warning_records import recording, warn

#: The chance at which a map of chances has its line.
EVEN_CHANCE = 0.5
# A smaller share of the area is mere rounding, in any unit, so its size is not given.
_LEAST_SHARE = 0.001
# The chances at which a place is "very likely" above a limit, and very likely below it.
_HIGH_CHANCE = 0.9
_LOW_CHANCE = 0.1
# Shares of the area that differ by less than this look alike on a map.
_LEAST_VISIBLE_DIFFERENCE = 0.02
# More limits than this get a table, since their sentences would fill the page.
_MOST_LIMITS_IN_SENTENCES = 2
# A longer table of classes or parts would push the doubts off the first page.
_MOST_FIRST_PAGE_ROWS = 8


def headline(model: Model, area: StudyArea, weights: RasterSource | None, terms: Terms) -> Headline:
    """The area above each threshold and the mean, or what another kind has in their place."""
    third_axis = terms.samples.geometry.axis
    if third_axis and third_axis.dimension not in area.maps.coords:
        return Headline([], [], [])  # the maps no longer say which level they are of
    summaries = []
    for flat_map in estimate_tables.flat_maps_of(area.maps):
        summary = _summarize(model, flat_map, area, weights, terms)
        if summary is None:
            return Headline([], [], [])
        summaries.append(summary)
    if isinstance(terms, ComponentTerms):
        return _component_headline(summaries, area, weights, terms)
    assert isinstance(terms, NumberTerms)
    if len(summaries) > 1:
        return _cube_headline(summaries, area, weights, terms)
    return _flat_headline(summaries[0], area, weights, terms)


def _component_headline(
    summaries: list[AreaSummary],
    area: StudyArea,
    weights: RasterSource | None,
    terms: ComponentTerms,
) -> Headline:
    """A sentence, and a table with a row for each class or part or, in a cube, for each level."""
    first = summaries[0]
    statement = terms.area_statement(first)
    if len(summaries) > 1:
        tables = _level_tables(summaries, area, weights, terms)
    else:
        tables = terms.area_tables(first)
    details = [statement.details]
    if tables and terms.samples.space is Space.SPHERE:
        details.append("On the sphere there is no interval for a whole area.")
    elif tables:
        details.append(estimate_tables.interval_note(first.statistics, area.interval))
    if weights is not None and first.amounts is not None:
        details.append(_total_amount_sentence(weights, first.amounts))
    statements = _at_level([Statement(statement.lead, " ".join(details).strip())], first)
    if sum(len(table.columns[0].cells) for table in tables) > _MOST_FIRST_PAGE_ROWS:
        tables[0] = tables[0]._replace(title="The whole area")
        return Headline(statements, [], [], long_tables=tables)
    return Headline(statements, tables, [])


def _at_level(statements: list[Statement], summary: AreaSummary) -> list[Statement]:
    """The statements, under the depth or the time of their map if it has one."""
    level = level_labels(summary.maps[next(iter(summary.maps))])
    if not level:
        return statements
    return [Statement(f"At {level[0]}: {lead}", details) for lead, details in statements]


def _level_tables(
    summaries: list[AreaSummary], area: StudyArea, weights: RasterSource | None, terms: Terms
) -> list[ReportTable]:
    """A cube's figures, with a row for each level."""
    rows = [summary.statistics for summary in summaries]
    amounts = [summary.amounts for summary in summaries if summary.amounts is not None]
    levels = estimate_tables.level_column([summary.maps for summary in summaries], terms.samples)
    figures = terms.area_columns(rows, amounts, area.limits, weights_name(weights))
    return estimate_tables.estimate_tables("", [levels], figures, terms.further_title)


def _total_amount_sentence(weights: RasterSource, amounts: pd.Series) -> str:
    return f"Amounts are of {weights_name(weights)}, with {significant(amounts['weight'])} in all."


def _flat_headline(
    summary: AreaSummary, area: StudyArea, weights: RasterSource | None, terms: NumberTerms
) -> Headline:
    samples = terms.samples
    limits = [limit for limit in area.limits if share_column(limit) in summary.statistics]
    is_tabled = len(limits) > _MOST_LIMITS_IN_SENTENCES
    statements: list[Statement] = []
    for limit in limits[:1] if is_tabled else limits:
        statements.append(_exceedance_statement(summary, limit, terms, is_full=not statements))
        if weights is not None:
            statements.append(_amount_statement(summary, limit, weights, samples))
    statements.append(_mean_statement(summary, weights, terms))
    if weights is not None:
        statements += terms.total_statements(summary, weights_name(weights))
    statements = _at_level(statements, summary)

    notes = [_reconcile([summary], limits[0], samples)] if limits else []
    tables = [_limits_table(summary, limits, area.interval, samples, weights)] if is_tabled else []
    return Headline(statements, tables, notes)


def _cube_headline(
    summaries: list[AreaSummary], area: StudyArea, weights: RasterSource | None, terms: NumberTerms
) -> Headline:
    """One sentence on the lowest and the highest level, and a table with a row for each."""
    samples = terms.samples
    first = summaries[0]
    column = share_column(area.limits[0]) if area.limits else "mean"

    def figure_at(summary: AreaSummary) -> str:
        estimate = AreaEstimate.of(summary.statistics, column)
        mean = round_estimate(*estimate).value + unit_suffix(samples)
        level = level_labels(summary.maps[next(iter(summary.maps))])[0]
        return f"{percent(estimate.value) if area.limits else mean} at {level}"

    subject = f"The {terms.full_mean_name} over the {first.extent_text}"
    if area.limits:
        above = f"{terms.subject} above {limit_text(area.limits[0], samples)}"
        subject = f"The estimated share of the {first.extent_text} that has {above}"
    lowest, *_, highest = sorted(summaries, key=lambda summary: summary.statistics[column])
    lead = f"{subject} runs from {figure_at(lowest)} to {figure_at(highest)}."
    details = estimate_tables.interval_note(first.statistics, area.interval)
    if weights is not None and first.amounts is not None:
        if area.limits or "total" in first.amounts:
            details += " " + _total_amount_sentence(weights, first.amounts)
        details = " ".join([details, *terms.weight_notes()])

    tables = _level_tables(summaries, area, weights, terms)
    notes = []
    if area.limits and exceedance_name(area.limits[0]) in area.maps:
        enclosed = [_enclosed_share(summary.maps, area.limits[0]) for summary in summaries]
        texts = [round_share(share, np.nan, np.nan).value for share in enclosed]
        # The level, the mean, the share, and any amount.
        after_first_limit = 3 if first.amounts is None else 4
        line_column = ReportColumn("Marked off by the line", texts, is_numeric=True)
        tables[0].columns.insert(after_first_limit, line_column)
    if area.limits:
        notes.append(_reconcile(summaries, area.limits[0], samples))
    return Headline([Statement(lead, details)], tables, notes)


def _summarize(
    model: Model, maps: xr.Dataset, area: StudyArea, weights: RasterSource | None, terms: Terms
) -> AreaSummary | None:
    """The zonal statistics of the study area; None, with a warning, if there can be none."""
    samples = terms.samples
    adjective = "mapped" if area.rectangle is None else "surveyed"
    if samples.space is Space.SPHERE:
        return _spherical_summary(maps, area.limits, adjective, terms)
    other_extents: dict[str, shapely.Geometry] = {}
    if area.within_hull is not None:
        other_extents["Within the outermost samples"] = area.within_hull
    if area.rectangle is not None:
        other_extents["Over the raster's whole rectangle"] = area.rectangle
    polygons = gpd.GeoDataFrame(geometry=[area.shape, *other_extents.values()], crs=samples.crs)
    polygons = estimate_tables.at_level(polygons, maps, samples)
    try:
        with recording(silent=True):  # the map has given the same warnings, of its cells
            table = model.zonal_stats(polygons, thresholds=area.limits, interval=area.interval)
    except InputError as error:
        # Only the report shows this warning, so the cause belongs in its finding.
        warn("no-area-estimates", "The map could not be summed over its area. " + message_of(error))
        return None
    statistics = table.iloc[0]
    return AreaSummary(
        maps,
        statistics,
        other_statistics={name: table.iloc[row] for row, name in enumerate(other_extents, 1)},
        amounts=None if weights is None else _sum_amounts(model, polygons[:1], area, weights),
        unit=area_unit(statistics["area"], samples.crs),
        adjective=adjective,
        interval_opening=f"The {area.interval * 100:g}% interval is",
    )


def _sum_amounts(
    model: Model, outline: gpd.GeoDataFrame, area: StudyArea, weights: RasterSource
) -> pd.Series:
    with recording(silent=True) as warnings:
        table = model.zonal_stats(
            outline, thresholds=area.limits, weights=weights, interval=area.interval
        )
    if any(record.code == "weights-fall-short" for record in warnings):
        warn(
            "weights-fall-short",
            f"The raster of {weights_name(weights)} does not reach all of the area, and nothing is "
            "counted beyond it.",
        )
    return table.iloc[0]


def _spherical_summary(
    maps: xr.Dataset, limits: list[float], adjective: str, terms: Terms
) -> AreaSummary | None:
    """On the sphere there are only the means of the cells, with no sizes and no intervals."""
    means = terms.cell_means(maps, limits)
    if not means:
        return None
    statistics = pd.Series(means | {"area": np.nan, "covered": 1.0})
    return AreaSummary(maps, statistics, {}, None, AreaUnit("", 1), adjective, "")


def _enclosed_share(maps: xr.Dataset, limit: float) -> float:
    chances = maps[exceedance_name(limit)]
    return share_of_cells(chances, chances > EVEN_CHANCE)


def _exceedance_statement(
    summary: AreaSummary, limit: float, terms: NumberTerms, *, is_full: bool
) -> Statement:
    """How much of the area is above a limit, and its interval. One that `is_full` says more."""
    share = AreaEstimate.of(summary.statistics, share_column(limit))
    unit = summary.unit
    size = round_estimate(*share.times(unit.covered_area(summary.statistics)))
    has_size = bool(unit.name) and share.value >= _LEAST_SHARE
    share_text = f"{percent(share.value)} of the {summary.adjective} area"
    if has_size:
        subject = f"An estimated {size.value} {unit.name}, {share_text},"
    elif share.value < _LEAST_SHARE:
        subject = f"Under {percent(_LEAST_SHARE)} of the {summary.adjective} area"
    else:
        subject = f"An estimated {share_text}"

    details = []
    if share.upper >= _LEAST_SHARE and share.upper > share.lower:
        interval = f"{percent(share.lower)} to {percent(share.upper)}"
        if has_size and size.interval:
            interval = f"{size.interval} {unit.name} ({interval})"
        details.append(f"{summary.interval_opening} {interval}.")
    if is_full and exceedance_name(limit) in summary.maps:
        details.append(_certainty_sentence(summary.maps[exceedance_name(limit)]))
    if is_full:
        details += _other_extent_sentences(summary, share_column(limit))
    lead = f"{subject} has {terms.subject} above {limit_text(limit, terms.samples)}."
    return Statement(lead, " ".join(details))


def _amount_statement(
    summary: AreaSummary, limit: float, weights: RasterSource, samples: Samples
) -> Statement:
    """How much of the weights, such as people, is where the value is above a limit."""
    amounts = summary.amounts
    assert amounts is not None
    opening = f"Counting {weights_name(weights)}"
    if not amounts["weight"] > 0:
        return Statement(f"{opening}, the {summary.adjective} area has none.", "")
    amount = round_estimate(*AreaEstimate.of(amounts, amount_column(limit)))
    share = percent(amounts[share_column(limit)])
    return Statement(
        f"{opening}, an estimated {amount.value} of {significant(amounts['weight'])} ({share}) are "
        f"where it is above {limit_text(limit, samples)}.",
        amount.interval and f"{summary.interval_opening} {amount.interval}.",
    )


def _limits_table(
    summary: AreaSummary,
    limits: list[float],
    interval: float,
    samples: Samples,
    weights: RasterSource | None,
) -> ReportTable:
    """A row for each limit, from the lowest."""
    limits = sorted(limits)
    shares = [AreaEstimate.of(summary.statistics, share_column(limit)) for limit in limits]
    columns = [
        ReportColumn("Limit", [limit_text(limit, samples) for limit in limits]),
        estimate_tables.estimate_column("Share of the area above it", shares, round_share),
    ]
    if summary.unit.name:
        sizes = [share.times(summary.unit.covered_area(summary.statistics)) for share in shares]
        heading = f"Area above it ({summary.unit.name})"
        columns.append(estimate_tables.estimate_column(heading, sizes, round_estimate))
    if summary.amounts is not None:
        amounts = [AreaEstimate.of(summary.amounts, amount_column(limit)) for limit in limits]
        heading = f"Amount of {weights_name(weights)} in places above it"
        columns.append(estimate_tables.estimate_column(heading, amounts, round_estimate))
    has_intervals = "mean_lower" in summary.statistics
    return ReportTable(
        "Each limit" + f", with {interval * 100:g}% intervals" * has_intervals, columns
    )


def _reconcile(summaries: list[AreaSummary], limit: float, samples: Samples) -> str:
    """Why the maps show other shares above a limit, at the level where they differ the most."""

    def estimated(summary: AreaSummary) -> float:
        return summary.statistics[share_column(limit)]

    def predicted(summary: AreaSummary) -> float:
        layer = summary.maps["prediction"]
        return share_of_cells(layer, layer > limit)

    maps = summaries[0].maps
    sentences = []
    if exceedance_name(limit) in maps:
        sentences.append(
            "The estimate counts every place by its chance, so ground with a chance of one in "
            "four counts for a quarter of its size."
        )
        enclosed = [_enclosed_share(summary.maps, limit) for summary in summaries]
        if any(0 < share < 1 for share in enclosed):
            share_text = percent(enclosed[0]) if len(enclosed) == 1 else "share"
            sentences.append(
                f"The {share_text} on the black line's darker side is counted another way: a "
                "place counts whole if its chance is over 50%, and otherwise not at all."
            )
    if "prediction" in maps:
        summary = max(summaries, key=lambda each: abs(predicted(each) - estimated(each)))
        if abs(predicted(summary) - estimated(summary)) >= _LEAST_VISIBLE_DIFFERENCE:
            level = "".join(f" at {label}" for label in level_labels(summary.maps["prediction"]))
            sentences.append(
                f"The best estimate is above {limit_text(limit, samples)} on "
                f"{percent(predicted(summary))} of the area{level}, but it is an average, "
                + _why_an_average_misleads(predicted(summary), estimated(summary))
            )
    return " ".join(sentences)


def _why_an_average_misleads(predicted_share: float, estimated_share: float) -> str:
    if predicted_share > estimated_share:
        return "which can be above the limit though many of the spots there are below it."
    return "which can be below the limit though some of the spots there are above it."


def _certainty_sentence(chances: xr.DataArray) -> str:
    """How much of a map is clearly on one side of a limit, by its layer of exceedance."""

    def extent_of(is_clear: xr.DataArray) -> str:
        share = share_of_cells(chances, is_clear)
        return f"{percent(share)} of the area" if share else "no single place"

    above = extent_of(chances >= _HIGH_CHANCE)
    below = extent_of(chances <= _LOW_CHANCE)
    return (
        f"{above.capitalize()} is very likely above the limit (a chance of {_HIGH_CHANCE:.0%} or "
        f"more), and {below} is very likely below it."
    )


def _other_extent_sentences(summary: AreaSummary, column: str) -> list[str]:
    """How much is above a limit in each of the other extents."""
    unit = summary.unit
    sentences = []
    for opening, statistics in summary.other_statistics.items():
        whole_area = unit.covered_area(statistics)
        share = statistics[column]
        if whole_area > 0 and share >= _LEAST_SHARE:
            amount = percent(share)
            if unit.name:
                amount = f"{significant(share * whole_area)} {unit.name} ({amount})"
            sentences.append(f"{opening}, {amount} is above it.")
    return sentences


def _mean_statement(
    summary: AreaSummary, weights: RasterSource | None, terms: NumberTerms
) -> Statement:
    """The mean over the area, to as many digits as its interval warrants."""
    samples = terms.samples
    units = unit_suffix(samples)
    statistics = summary.statistics
    mean = round_estimate(*AreaEstimate.of(statistics, "mean"))
    details = [f"{summary.interval_opening} {mean.interval}{units}."] if mean.interval else []
    if "mean_lower" not in statistics:
        mean = mean._replace(value=significant(statistics["mean"], samples.values.std()))
        subject = "On the sphere there is" if samples.space is Space.SPHERE else "This method gives"
        details.append(f"{subject} no interval for a whole area.")
    if weights is not None and summary.weighted is not None:
        weighted = round_estimate(*AreaEstimate.of(summary.weighted, "mean")).value
        details.append(f"Weighted by {weights_name(weights)}, the mean is {weighted}{units}.")
    lead = f"The {terms.mean_name} over the {summary.extent_text} is {mean.value}{units}."
    return Statement(lead, " ".join(details))
