"""A report of a map: first what a client needs, and then the evidence for it.

This module gathers the contents. ``io/templates/report.html`` lays them out.
"""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import repeat
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from geokrige import memory
from geokrige.errors import InputError
from geokrige.geo.amounts import AmountRaster
from geokrige.geo.sources import PathLike, PolygonSource, RasterSource
from geokrige.io import pages, staging
from geokrige.io.map_layers import REPORT_SIDE, thin
from geokrige.io.styles import quantity_of
from geokrige.model.fit import Fit
from geokrige.model.model import Model, fit_of
from geokrige.model.validation import Validation, default_validation
from geokrige.plot.axes import require_result
from geokrige.predict import targets
from geokrige.predict.maps import kind_of, metadata_of
from geokrige.private_paths import without_folders
from geokrige.reporting import area_estimates, evidence, reliability
from geokrige.reporting.district_tables import Districts, district_section, read_districts
from geokrige.reporting.exhibits import FULL_WIDTH, HALF_WIDTH, SMALL_MAP_SIZE, ReportPicture
from geokrige.reporting.map_pictures import MapPainter
from geokrige.reporting.plain_language import method_name
from geokrige.reporting.study_area import StudyArea, find_study_area
from geokrige.reporting.terms import terms_for
from geokrige.reporting.terms.base_terms import INTERVAL_ENDS, Terms
from geokrige.survey import levels
from geokrige.survey.kinds import Kind
from geokrige.survey.samples import Samples
from geokrige.warning_records import as_record, recording, warnings_from
from geokrige.wording import CLIENT, count

# A map whose height is under this share of its width would be tiny beside another.
_FLATTEST_ABREAST = 0.5
# Other kinds of survey take more words, which leaves less room to stack their maps.
_FLATTEST_ABREAST_OF_OTHER_KINDS = 0.25
# Widths and heights in inches: a cube's slices abreast and alone, and a map with room for names.
_SLICES_SIZE = (HALF_WIDTH + 0.8, 5.6)
_LARGE_SLICES_SIZE = (FULL_WIDTH, 6.4)
_DISTRICT_MAP_SIZE = (FULL_WIDTH + 1, 9.5)
#: Those of the first page's maps, by the style sheet's class for each way to lay them out.
_FIRST_PAGE_SIZES = {
    "abreast": [(4.9, 6.2), (3.7, 4.9)],
    "cube": [_SLICES_SIZE, _SLICES_SIZE],
    "stacked": [(FULL_WIDTH, 3.2), (FULL_WIDTH, 2.4)],
    "trio": [(3.0, 3.8)] * 3,
    "quartet": [(HALF_WIDTH, 3.2)] * 4,
}
# The names of up to so many districts mostly fit the first page's map.
_FEW_DISTRICTS = 12


class _ClientWarnings(NamedTuple):
    """The findings of warnings, without their remedies, since a client has no options to give."""

    serious: list[str]
    doubts: list[str]
    #: For the appendix.
    notes: list[str]


@memory.explain_exhaustion
def report(
    model: Model,
    maps: xr.Dataset,
    path: PathLike,
    *,
    validation: Validation | None = None,
    title: str | None = None,
    author: str | None = None,
    districts: PolygonSource | None = None,
    weights: RasterSource | None = None,
) -> Path:
    """Write a report to send to a client, as one self-contained HTML page that prints on A4.

    It opens with the map beside the chance of exceeding the first threshold, the area above each
    threshold, how far to trust it, and any doubts. The districts, the other layers and the samples
    follow, and an appendix has the method and the validation. `styled` sets the label and the unit.

    Counts, proportions, classes, compositions and directions are each put in their own terms, such
    as the area of each class and a table of which classes are confused.

    Parameters
    ----------
    model
        A fitted model, such as ``gk.AutoKriging().fit(points, "zinc")``.
    maps
        The result of its `predict_grid`. Give that your limits as `thresholds`, and your study area
        as `mask`, since the report's areas are of the mapped cells.
    path
        The page's file, ending in .html. For a PDF, print it from a browser.
    validation
        The result of `Model.cross_validate` or `Model.validate` to show. By default each sample is
        predicted from the others or, where they lie along tracks or in clusters, whole blocks are
        held out.
    title
        The heading. By default it is "Map of" and the quantity.
    author
        A name for the head of the first page.
    districts
        Up to 1,000 polygons, as a GeoDataFrame or a file. The maps outline them, and a table has
        their figures, under the names in their best column of text.
    weights
        A raster of the amount in each cell, such as people. The first page then gives the amount
        above each threshold, and the districts' figures are weighted by it. For counts and
        proportions, both also give the expected number of cases.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Examples
    --------
    >>> import tempfile
    >>> import geokrige as gk
    >>> points = gk.datasets.meuse()
    >>> model = gk.Kriging(variogram="spherical", transform="log").fit(points, "zinc")
    >>> maps = model.predict_grid(resolution=100, mask="hull", thresholds=[500])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     print(gk.report(model, maps, f"{folder}/zinc.html", title="Zinc in topsoil").name)
    zinc.html
    """
    require_result(model, Model, "fit")
    require_result(maps, xr.Dataset, "predict_grid")
    require_result(validation, Validation | None, "cross_validate or validate")
    pages.check_heading(title, author)
    target = staging.require_suffix(path, pages.SUFFIXES, "A report's name")
    staging.check_writable(target)
    model_value = fit_of(model).samples.name
    mapped_value = metadata_of(maps).get("value", model_value)
    if mapped_value != model_value:
        raise InputError(f'The maps are of "{mapped_value}", but the model is of "{model_value}".')
    _check_kinds(fit_of(model).samples.kind, maps, validation)
    fit = _as_labelled(fit_of(model), maps)
    with recording() as input_warnings:
        district_layer = read_inputs(fit.samples, districts, weights)
    today = datetime.date.today()
    return pages.write(
        target,
        "report.html",
        title=title or f"Map of {fit.samples.quantity}",
        author=author,
        date=f"{today.day} {today:%B %Y}",
        **_contents(model, fit, maps, validation, district_layer, weights, input_warnings),
    )


def read_inputs(
    samples: Samples, districts: PolygonSource | None = None, weights: RasterSource | None = None
) -> Districts | None:
    """Read the districts and open the weights, so that what is wrong shows before any long work."""
    if weights is not None:
        targets.require_plane(samples, "A report's weights")
        AmountRaster(weights, samples.xy, samples.crs)
    return None if districts is None else read_districts(districts, samples)


def _check_kinds(kind: Kind, maps: xr.Dataset, validation: Validation | None) -> None:
    """Refuse maps or a validation that took the model's column for another kind of survey."""
    if metadata_of(maps) and kind_of(maps).name != kind.name:
        raise InputError(
            f"The maps are of {kind_of(maps).name}, but the model is of {kind.name}. Give the "
            "model that made them."
        )
    if validation and (validation.kind != kind.name or kind.first_layer not in validation.points):
        raise InputError("The validation is of another kind of survey. Give the model's own.")


def _as_labelled(fit: Fit, maps: xr.Dataset) -> Fit:
    """The fit, with the name and the unit that `styled` gave to its maps."""
    samples = fit.samples
    name = quantity_of(maps) or samples.name
    units = metadata_of(maps).get("units", samples.units)
    return replace(fit, samples=replace(samples, name=name, units=units))


def _contents(
    model: Model,
    fit: Fit,
    maps: xr.Dataset,
    validation: Validation | None,
    districts: Districts | None,
    weights: RasterSource | None,
    input_warnings: Sequence[str],
) -> dict[str, object]:
    """All that the template shows under its heading. `fit` is `_as_labelled`."""
    samples = fit.samples.take(fit.used_rows)
    terms = terms_for(samples)
    area = find_study_area(_layers_to_show(maps, terms), samples)
    with recording(silent=True) as report_warnings:
        headline = area_estimates.headline(model, area, weights, terms)
        validation = validation or default_validation(fit_of(model))
    with recording() as district_warnings:
        section = district_section(model, districts, area, weights, terms) if districts else None
    map_warnings = warnings_from(metadata_of(maps))
    warnings = _for_client(
        [*model.warnings, *map_warnings, *input_warnings, *report_warnings, *district_warnings]
    )
    doubts = warnings.serious + reliability.list_doubts(validation, samples, area) + warnings.doubts

    painter = MapPainter(area.maps, model.points, section.districts if section else None, terms)
    first_page, further = _split_layers(area.maps, terms)
    layout = _first_page_layout(area, len(first_page), samples.kind)
    further_size = SMALL_MAP_SIZE
    if painter.is_cube:  # its slices are small on the first page, so they come again
        further = first_page + further
        further_size = _LARGE_SLICES_SIZE
    is_crowded = section is not None and len(section.districts.names) > _FEW_DISTRICTS
    district_layers = first_page[:1] if is_crowded and not painter.is_cube else []
    return {
        "layout": layout,
        "first_maps": _map_pictures(painter, first_page, _FIRST_PAGE_SIZES[layout], terms.has_dots),
        "introduction": terms.introduction(),
        "headline": headline,
        "source": f"The map comes from {count(len(samples), 'sample')} by {method_name(model)}.",
        "trust": reliability.describe_validation(validation, fit),
        "doubts": doubts + (section.doubts if section else []),
        "trust_tables": terms.trust_tables(validation) if validation else [],
        "districts": section,
        "district_maps": _map_pictures(painter, district_layers, [_DISTRICT_MAP_SIZE], False),
        "further_maps": _map_pictures(painter, further, repeat(further_size), False),
        "data": evidence.data_section(terms, area),
        "notes": warnings.notes,
        "method": evidence.method_section(model, samples),
        "validation": validation and evidence.validation_section(validation, fit, area),
    }


def _for_client(warnings: list[str]) -> _ClientWarnings:
    """Each warning's finding once. A technical one is put plainly, and kept whole as a note."""
    findings = _ClientWarnings(serious=[], doubts=[], notes=[])
    destinations = {"serious": findings.serious, "doubt": findings.doubts, "note": findings.notes}
    for record in map(as_record, dict.fromkeys(warnings)):
        # The fit has its own warning of the rows that the reader found to have no location.
        if record.code == "rows-without-location":
            continue
        finding = without_folders(record.finding.spelled(CLIENT))
        if plain_finding := reliability.plain_finding(record):
            findings.notes.append(finding)
            finding = plain_finding
        if finding not in destinations[record.seriousness]:
            destinations[record.seriousness].append(finding)
    return findings


def _layers_to_show(maps: xr.Dataset, terms: Terms) -> xr.Dataset:
    """The layers as a client needs them, thinned and computed, at a few levels of a cube."""
    names = list(map(str, maps.data_vars))
    # The standard error says the same as the variance, more plainly.
    names = [name for name in names if terms.role_of(name) != "variance"] or names
    maps = levels.thin_levels(maps[sorted(names, key=terms.rank_of)])
    level_dim = levels.dimension_of(maps)
    if level_dim and maps.sizes[level_dim] == 1:
        maps = maps.squeeze(level_dim)
    return thin(maps, REPORT_SIDE).compute()


def _split_layers(maps: xr.Dataset, terms: Terms) -> tuple[list[str], list[str]]:
    """The first page's layers, and the others. An interval's ends open those, to be abreast."""
    lead, *others = map(str, maps.data_vars)
    companions = [name for name in others if terms.role_of(name) in terms.companion_roles]
    companions = companions[: terms.most_companions]
    further = [name for name in others if name not in companions]
    further.sort(key=lambda name: terms.role_of(name) not in INTERVAL_ENDS)
    return [lead, *companions], further


def _first_page_layout(area: StudyArea, map_count: int, kind: Kind) -> str:
    """A key of `_FIRST_PAGE_SIZES`."""
    if levels.dimension_of(area.maps):
        return "cube"
    west, south, east, north = area.shape.bounds
    flattest = _FLATTEST_ABREAST if kind.is_plain else _FLATTEST_ABREAST_OF_OTHER_KINDS
    is_flat = north - south < flattest * (east - west)
    if map_count > 2:
        return "trio" if map_count == 3 and not is_flat else "quartet"
    return "stacked" if is_flat else "abreast"


def _map_pictures(
    painter: MapPainter, names: list[str], sizes: Iterable[tuple[float, float]], has_dots: bool
) -> list[ReportPicture]:
    """A picture of each layer. With `has_dots`, the first shows the samples."""
    pictures: list[ReportPicture] = []
    for name, size in zip(names, sizes, strict=False):
        pictures += painter.picture(name, size, has_dots=has_dots and not pictures)
    return pictures
