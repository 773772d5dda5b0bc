"""The report's later sections, which hold the evidence: the data, the method and the validation."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from pyproj import CRS

from geokrige import plot
from geokrige.io import symbology
from geokrige.model import summary
from geokrige.model.fit import Fit
from geokrige.model.model import Model, fit_of
from geokrige.model.validation import Validation
from geokrige.plot.axes import set_title
from geokrige.plot.cartography import draw_outline
from geokrige.plot.map_figures import draw_samples
from geokrige.reporting.exhibits import (
    FULL_WIDTH,
    HALF_WIDTH,
    LISTED_SAMPLES,
    SMALL_MAP_SIZE,
    Drawer,
    ReportPicture,
    ReportTable,
    locations_frame,
    make_table,
    try_picture,
)
from geokrige.reporting.plain_language import (
    describe_variogram,
    level_heading,
    method_name,
)
from geokrige.reporting.study_area import StudyArea
from geokrige.reporting.terms import terms_for
from geokrige.reporting.terms.base_terms import VALUE_COLUMN, SampleMap, Terms
from geokrige.stats.variogram.variogram_model import Variogram
from geokrige.survey.reading_notes import attach_unit
from geokrige.survey.samples import Samples
from geokrige.wording import CLIENT, count

# The table is kept short enough to share a printed page.
_LISTED_CANDIDATES = 8


class DataSection(NamedTuple):
    """What was measured."""

    description: str
    pictures: list[ReportPicture]
    tables: list[ReportTable]


class MethodSection(NamedTuple):
    """How the map was made."""

    facts: dict[str, str]
    pictures: list[ReportPicture]
    tables: list[ReportTable]


class ValidationSection(NamedTuple):
    """How well held-out samples were predicted."""

    pictures: list[ReportPicture]
    tables: list[ReportTable]


def data_section(terms: Terms, area: StudyArea) -> DataSection:
    """The section on the samples that the map uses."""
    samples = terms.samples

    def post_plot(sample_map: SampleMap, *, ax: Axes) -> None:
        points = replace(samples, name=VALUE_COLUMN).frame()
        draw_samples(ax, points, sample_map.column, area.maps.attrs)
        set_title(ax, symbology.with_units(sample_map.title, samples.units))

    pictures = []
    for sample_map in terms.sample_maps():
        draw = _with_outline(area, partial(post_plot, sample_map))
        pictures += try_picture("samples", sample_map.caption, draw, SMALL_MAP_SIZE)
    for name, caption, draw in terms.sample_charts():
        pictures += try_picture(name, caption, draw, (HALF_WIDTH, 3.4))
    description = f"{_describe_rows(samples)} {terms.describe_values()}"
    return DataSection(description, pictures, terms.sample_tables())


def _describe_rows(samples: Samples) -> str:
    """What became of the survey's rows."""
    opening = f"The survey has {count(samples.counts['rows'], 'row')}"
    counts_by_fate = {
        "dropped": samples.counts["dropped"],
        "merged with another at the same place": samples.counts["merged"],
        "left out as a gross error": samples.counts["used"] - len(samples),
    }
    losses = [f"{row_count:,} {fate}" for fate, row_count in counts_by_fate.items() if row_count]
    if not losses:
        return f"{opening}, and all were used."
    return f"{opening}. With {' and '.join(losses)}, {len(samples):,} remain."


def method_section(model: Model, samples: Samples) -> MethodSection:
    """The section on the method, its variogram, its trend, and any alternatives that it tried."""
    facts = summary.facts(fit_of(model), CLIENT) | {"Method": method_name(model).capitalize()}
    facts["Value"] = symbology.with_units(samples.quantity, samples.units)
    if samples.quantity != fit_of(model).samples.quantity:
        facts["Value"] += f', from the column "{fit_of(model).samples.name}"'
    facts.pop("Samples", None)  # the section on the data has them
    on_scale = f", on the {model.transform} scale" if model.transform else ""
    tables = []
    coefficients = model.coefficients
    if coefficients is not None and len(coefficients):
        frame = coefficients.rename_axis(coefficients.index.name or "term").reset_index()
        tables.append(make_table(f"Coefficients of the trend{on_scale}", _with_headings(frame)))
    candidates = model.candidates
    if candidates is not None and len(candidates) > 1:
        tables.append(_candidates_table(candidates, model.crs))
    return MethodSection(facts, _variogram_pictures(model, on_scale), tables)


def _candidates_table(candidates: pd.DataFrame, crs: CRS | None) -> ReportTable:
    """The members of the automatic map's blend, or the variograms that a fit chose among."""

    def in_words(cell: object) -> object:
        return describe_variogram(cell, crs) if isinstance(cell, Variogram) else cell

    if "member" not in candidates:
        title = "Alternatives compared, the chosen one first"
        candidates = candidates.head(_LISTED_CANDIDATES)
    elif "weight" in candidates:
        title = "Members of the blend"
        candidates = candidates.head(_LISTED_CANDIDATES).assign(
            member=candidates["member"].str.replace(r"^the(ir)? ", "Kriging of the ", regex=True),
            weight=candidates["weight"].map("{:.0%}".format),
        )
    else:  # all count alike, so none is left out
        title = "Members of the blend"
        candidates = candidates.assign(member="Kriging of the " + candidates["member"])
    frame = candidates.map(in_words).dropna(axis=1, how="all")
    return make_table(title, _with_headings(frame))


def _variogram_pictures(model: Model, on_scale: str) -> list[ReportPicture]:
    """The variogram on the map and, if the survey has a depth or a time, along that."""
    if model.variogram is None:
        return []
    size = (FULL_WIDTH, 2.8)
    caption = (
        f"The variogram{on_scale}: how the difference between two samples grows with their "
        "distance. Where it levels off, a sample no longer says much about a place. The numbers "
        "count pairs."
    )
    pictures = try_picture("variogram", caption, model.plot, size)
    third_axis = fit_of(model).samples.geometry.axis
    if third_axis:
        caption = f"The same within one {'station' if third_axis.is_time else 'profile'}."
        draw = partial(model.plot, axis=third_axis.dimension)
        pictures += try_picture("variogram_along", caption, draw, size)
    return pictures


def validation_section(validation: Validation, fit: Fit, area: StudyArea) -> ValidationSection:
    """The section with the scores, the largest errors, and the figures of a validation."""
    terms = terms_for(fit.samples)
    validation = replace(validation, points=validation.points.copy())
    attach_unit(validation.points, "observed", fit.samples.units)
    tables = [_scores_table(validation, terms), _largest_errors_table(validation, fit, terms)]

    def observed_predicted(*, ax: Axes) -> None:
        plot.observed_predicted(validation, ax=ax)
        terms.label_pairs(ax)

    drawers: dict[str, Drawer] = {
        "observed": observed_predicted,
        "coverage": partial(plot.coverage, validation),
        "residuals": _with_outline(area, partial(plot.residual_map, validation)),
        "z_scores": partial(plot.qq, validation),
    }
    pictures = []
    for name, caption in terms.validation_captions(validation).items():
        pictures += try_picture(name, caption, drawers[name], (HALF_WIDTH, HALF_WIDTH))
    return ValidationSection(pictures, tables)


def _scores_table(validation: Validation, terms: Terms) -> ReportTable:
    rows = [terms.score_row(key, score) for key, score in validation.scores.dropna().items()]
    frame = pd.DataFrame(rows, columns=["Score", "Value", "Meaning"])
    return make_table(f"Scores (held out: {validation.held_out})", frame, ["Value"])


def _largest_errors_table(validation: Validation, fit: Fit, terms: Terms) -> ReportTable:
    points = _with_sample_names(validation, fit)
    largest_first = np.argsort(-terms.error_sizes(points).to_numpy())
    worst = points.iloc[largest_first[:LISTED_SAMPLES]]
    worst = worst[worst[fit.samples.kind.first_layer].notna()]
    frame = locations_frame(worst.index, worst.get_coordinates().to_numpy(), fit.samples.crs)
    third_axis = fit.samples.geometry.axis
    if third_axis and third_axis.name in worst:
        levels = third_axis.levels_of(worst, "The validation's samples")
        frame[level_heading(third_axis)] = list(map(third_axis.text, levels))
    places = make_table("", frame, numeric_text_columns=frame.columns[1:]).columns
    return ReportTable("The largest errors", places + terms.error_columns(worst))


def _with_sample_names(validation: Validation, fit: Fit) -> gpd.GeoDataFrame:
    """A validation's rows, under the survey's own IDs if they are the fit's samples.

    `cross_validate` scores all the samples, and a map's default validation only the trusted ones.
    """
    points = validation.points
    if validation.held_out != "independent samples":
        for samples in (fit.samples, fit.samples.take(fit.trusted_rows)):
            if points.index.equals(samples.labels):
                return points.set_axis(samples.names)
    return points


def _with_outline(area: StudyArea, draw: Drawer) -> Drawer:
    """The same map, with the edge of the study area on it."""

    def draw_with_outline(*, ax: Axes) -> None:
        draw_outline(ax, area.shape)
        draw(ax=ax)

    return draw_with_outline


def _with_headings(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with column names such as "std_error" made into "Std error"."""
    return frame.rename(columns=lambda name: str(name).replace("_", " ").capitalize())
