"""The report's districts: reading and naming them, and the table of their figures."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geokrige.errors import InputError
from geokrige.geo import crs as crss
from geokrige.geo import outlines, polygons
from geokrige.geo.sources import PolygonSource, RasterSource
from geokrige.io.read.shape_tables import read_shapes
from geokrige.model.model import Model, fit_of
from geokrige.predict import targets
from geokrige.predict.area_statistics import share_column
from geokrige.predict.polygon_nodes import NEARLY_ALL
from geokrige.reporting import estimate_tables
from geokrige.reporting.exhibits import ReportColumn, ReportTable
from geokrige.reporting.plain_language import NO_FIGURE, significant, weights_name
from geokrige.reporting.study_area import StudyArea
from geokrige.reporting.terms.base_terms import Terms
from geokrige.survey import identifiers
from geokrige.survey.column_roles import words
from geokrige.survey.samples import Samples
from geokrige.warning_records import recording, warn
from geokrige.wording import count, option, quoted, worded

# Their table takes 20 to 40 pages.
_MOST_DISTRICTS = 1000
_SUBJECT = "The layer of districts"
# A district that shares less with the map, of the smaller of the two, only borders on it: the
# overlap is that of the cells' corners.
_LEAST_OVERLAP = 0.03
# A column can name the districts if so many of its cells differ, since a few names may repeat.
_LEAST_DISTINCT_SHARE = 0.7
# Names are mostly letters, and codes such as "BD.BA.04" are not.
_LEAST_LETTER_SHARE = 0.8
# A district is marked if less of it than this is near a sample.
_LEAST_SURVEYED = 0.5
_MOST_NAMES_IN_A_NOTE = 12
_UNSURVEYED_MARK = "†"
_UNMAPPED_MARK = "‡"


class TooManyDistrictsError(InputError):
    """There are more districts than a report can list."""


class Districts(NamedTuple):
    """A user's districts. Each field has an entry for each."""

    #: In their own CRS, with only the columns that the model needs.
    frame: gpd.GeoDataFrame
    names: np.ndarray
    #: In the working CRS.
    shapes: np.ndarray

    def take(self, is_kept: np.ndarray) -> "Districts":
        return Districts(self.frame[is_kept], self.names[is_kept], self.shapes[is_kept])


class DistrictSection(NamedTuple):
    """The figures of the districts that are on the map."""

    districts: Districts
    tables: list[ReportTable]
    notes: list[str]
    doubts: list[str]


def check_readable(source: PolygonSource) -> None:
    """Refuse what can be refused of districts before there is a model."""
    with recording(silent=True):  # `read_districts` gives the same warnings
        frame = polygons.as_frame(read_shapes(source, _SUBJECT), _SUBJECT)
        _checked_shapes(outlines.as_polygons(frame, _SUBJECT, is_one_area=False))


def read_districts(source: PolygonSource, samples: Samples) -> Districts:
    """Read anything that `zonal_stats` takes. Rows without a shape are left out."""
    targets.require_plane(samples, "A report's districts")
    needed = targets.columns_needed(samples)
    role = targets.InputRole("The districts", _SUBJECT, ("Polygon",))
    frame = targets.as_locations(read_shapes(source, _SUBJECT, needed), samples, role)
    level_columns = []
    if axis := samples.geometry.axis:  # the maps' levels take the place of the districts' own
        level_columns = [*axis.sources, axis.name]
        frame = frame[~frame.geometry.to_wkb().duplicated().to_numpy()]
    shapes = _checked_shapes(frame)
    covariates = [name for name in frame if name in needed and name not in level_columns]
    districts = Districts(
        gpd.GeoDataFrame(frame[covariates].reset_index(drop=True), geometry=shapes, crs=frame.crs),
        _names(frame),
        shapely.make_valid(polygons.project(shapes, crss.parse(frame.crs), samples.crs)),
    )
    return districts.take(~shapely.is_missing(shapes))


def _checked_shapes(frame: gpd.GeoDataFrame) -> np.ndarray:
    if len(frame) > _MOST_DISTRICTS:
        raise TooManyDistrictsError(
            f"A report can list up to {_MOST_DISTRICTS:,} districts, not {len(frame):,}. Give "
            "larger ones as "
            + option("districts")
            + ", and take the full table from "
            + worded(python="zonal_stats", command="geokrige zonal", qgis="Zonal statistics")
            + "."
        )
    shapes = polygons.shapes_of(frame, _SUBJECT)
    if shapely.is_missing(shapes).all():
        raise InputError(f"{_SUBJECT} has no polygons. Check the selection or filter.")
    return shapes


def _names(frame: gpd.GeoDataFrame) -> np.ndarray:
    """The best column of text, or else the IDs or the index, or else numbers from 1."""
    numbers = pd.Series([f"No. {number}" for number in range(1, len(frame) + 1)])
    candidates = [
        cells.astype(object).str.strip().replace("", None)
        for _name, cells in frame.items()
        if pd.api.types.infer_dtype(cells.astype(object).dropna()) == "string"
    ]
    candidates = [c for c in candidates if c.nunique() >= _LEAST_DISTINCT_SHARE * len(frame)]
    if candidates:
        best = max(candidates, key=_merit_as_names)
        return best.reset_index(drop=True).fillna(numbers).to_numpy(object)
    ids = identifiers.row_names(frame)
    is_row_number = ids.name is None and ids.dtype.kind in "iu"
    return numbers.to_numpy(object) if is_row_number else np.array(list(map(str, ids)), object)


def _merit_as_names(cells: pd.Series) -> tuple[bool, int, bool]:
    """Words come before codes, then the more distinct, and then a heading such as "NAME_2"."""
    text = "".join(cells.dropna())
    code_characters = sum(character.isdigit() or character in "._" for character in text)
    is_words = code_characters <= (1 - _LEAST_LETTER_SHARE) * len(text)
    return is_words or "name" in words(str(cells.name)), cells.nunique(), is_words


def district_section(
    model: Model,
    districts: Districts,
    area: StudyArea,
    weights: RasterSource | None,
    terms: Terms,
) -> DistrictSection | None:
    """The section, or None if no district is on the map."""
    extent = area.shape if area.rectangle is None else area.rectangle
    overlaps = shapely.area(shapely.intersection(districts.shapes, extent))
    is_on_map = overlaps > _LEAST_OVERLAP * np.minimum(shapely.area(districts.shapes), extent.area)
    if not is_on_map.any():
        warn(
            "districts-off-map",
            "None of the districts lies on the map, so the report has no table of them.",
            "Check their CRS, and the map's mask or bounds.",
        )
        return None
    names_off_map = districts.names[~is_on_map]
    districts = districts.take(is_on_map)

    flat_maps = estimate_tables.flat_maps_of(area.maps)
    with recording(silent=True):  # the table marks what these warnings would say
        statistics_by_level = [
            model.zonal_stats(
                estimate_tables.at_level(districts.frame, flat_map, fit_of(model).samples),
                thresholds=area.limits,
                weights=weights,
                interval=area.interval,
            ).reset_index(drop=True)
            for flat_map in flat_maps
        ]
    statistics = statistics_by_level[0]
    is_unsurveyed = (statistics["surveyed"] < _LEAST_SURVEYED).to_numpy()
    is_partly_mapped = (statistics["covered"] < NEARLY_ALL).to_numpy()
    marks = np.where(is_unsurveyed, f" {_UNSURVEYED_MARK}", "").astype(object)
    marks += np.where(is_partly_mapped, f" {_UNMAPPED_MARK}", "").astype(object)

    title = "Each district, at each level" if len(flat_maps) > 1 else "Each district"
    if len(flat_maps) == 1 and terms.has_order:
        key = share_column(area.limits[0]) if area.limits else "mean"
        statistics = statistics.sort_values(key, ascending=False, kind="stable")
        title += f", the highest {'share' if area.limits else 'mean'} first"
    columns = _opening_columns(districts.names + marks, statistics, len(flat_maps))
    if len(flat_maps) > 1:
        columns.append(estimate_tables.level_column(flat_maps * len(statistics), terms.samples))
    rows = [table.loc[row] for row in statistics.index for table in statistics_by_level]
    amounts = [] if weights is None else rows
    figures = terms.area_columns(rows, amounts, area.limits, weights_name(weights))
    tables = estimate_tables.estimate_tables(title, columns, figures, terms.further_title)

    notes = [_describe_figures(rows[0], area, weights, terms)]
    doubts = []
    if is_unsurveyed.any():
        notes.append(
            f"{_UNSURVEYED_MARK} Not surveyed, or only in part: most of it is far from every "
            "sample. Its figures come from the survey as a whole, and say little of the place."
        )
        doubts.append(
            f"Most of the ground is far from every sample in {is_unsurveyed.sum():,} of the "
            f"{count(len(statistics), 'district')}, marked {_UNSURVEYED_MARK} in their table."
        )
    if is_partly_mapped.any():
        notes.append(f"{_UNMAPPED_MARK} Some or all of it has no estimate, and is not counted.")
    if len(names_off_map):
        notes.append(
            f"Left out, as lying off the map: {count(len(names_off_map), 'district')} "
            f"({quoted(names_off_map, _MOST_NAMES_IN_A_NOTE)})."
        )
    return DistrictSection(districts, tables, notes, doubts)


def _opening_columns(
    names: np.ndarray, statistics: pd.DataFrame, level_count: int
) -> list[ReportColumn]:
    """What holds at every level, and so is only in the first of a district's rows."""

    def spaced(texts: list[str]) -> list[str]:
        return [cell for text in texts for cell in [text] + [""] * (level_count - 1)]

    sample_counts = [f"{number:,}" for number in statistics["samples"]]
    columns = [
        ReportColumn("District", spaced(list(names[statistics.index]))),
        ReportColumn("Samples", spaced(sample_counts), is_numeric=True),
    ]
    if "weight" in statistics:
        totals = [
            NO_FIGURE if np.isnan(total) else significant(total) for total in statistics.weight
        ]
        columns.append(ReportColumn("Total amount", spaced(totals), is_numeric=True))
    return columns


def _describe_figures(
    row: pd.Series, area: StudyArea, weights: RasterSource | None, terms: Terms
) -> str:
    sentences = ["The figures are of each whole district, even where it runs off the map."]
    if weights is not None:
        sentences.append(
            f"Amounts are of {weights_name(weights)}. Means and shares count each place by its "
            "amount, and not by its area."
        )
        sentences += terms.weight_notes()
    elif any(name.startswith("share_") for name in row.index):
        sentences.append("Shares are of its area.")
    return " ".join([*sentences, estimate_tables.interval_note(row, area.interval)])
