"""From a GeoDataFrame to clean samples. All survey data come through `prepare`.

Its steps work on a `survey_table`, and each may drop some rows. `slips` has those that look for
mistakes in the rest.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geokrige.engine.compiler import Array
from geokrige.engine.tree import location_numbers
from geokrige.errors import InputError, InputTypeError
from geokrige.geo import columns, sphere
from geokrige.geo import crs as crss
from geokrige.geo import samplers as sampling
from geokrige.geo.covariates import Covariate
from geokrige.geo.raster import nodata
from geokrige.geo.samplers import Sampler
from geokrige.geo.working_crs import choose
from geokrige.stats.distributions import transforms
from geokrige.survey import (
    barrier_geometry,
    class_columns,
    column_groups,
    identifiers,
    levelling,
    long_tables,
    non_detects,
    slips,
    suspects,
    unlike_groups,
)
from geokrige.survey.geometry import Geometry, GeometryOptions, Layered, Sphere
from geokrige.survey.kinds import Kind, Value
from geokrige.survey.levelling import LevelBy
from geokrige.survey.levels import Axis, read_axis
from geokrige.survey.reading_notes import ReadingNotes
from geokrige.survey.repeats import merge_repeats
from geokrige.survey.samples import Samples
from geokrige.survey.survey_table import RowFilter, SurveyTable
from geokrige.warning_records import issue, recording, warn
from geokrige.wording import CLASS_KRIGING, count, option, paragraph, rows, worded

# A variance is a square, so a true one may pass `nodata.HUGE`. Only from here up is it a code.
_LEAST_VARIANCE_CODE = 1e10 * nodata.HUGE


@dataclass(frozen=True)
class Preparation:
    """What a method needs from a survey besides its values."""

    covariates: Mapping[str, Covariate] = field(default_factory=dict)
    #: The transform in whose domain the values must lie.
    transform: str | None = None
    #: The variance of the measurement errors, or the column that has it.
    error_variance: float | str | None = None
    #: What to do with samples at one location: "mean" or "error".
    duplicates: str = "mean"
    #: The column that flags non-detects, or "auto". None if the method cannot model them.
    censored: str | None = None
    #: Whether the method can predict in a covariate's class that has no samples.
    new_classes: bool = False
    #: The column whose groups' offsets are taken out of the values.
    level_by: LevelBy | None = None
    #: What the survey measures.
    kind: Kind = field(default_factory=Kind)


def prepare(
    points: gpd.GeoDataFrame,
    value: Value,
    geometry_options: GeometryOptions,
    preparation: Preparation,
) -> Samples:
    """Drop what is missing, project, sample the covariates and merge repeated locations."""
    table = _read_table(points, value, geometry_options, preparation)
    kind = table.kind
    sources = kind.sources(value)
    reader_warnings = table.notes.warnings_about(*sources)
    slips.carry_over(reader_warnings)

    row_filter = RowFilter(table.points.index)
    _drop_incomplete_rows(table, row_filter, preparation)
    slips.check_places_and_values(table, row_filter, reader_warnings)

    working_crs = _project(table, row_filter, geometry_options)
    if kind.is_plain:
        slips.screen_codes(table, row_filter)
        slips.check_for_lost_limits(table, row_filter, preparation.censored)
    geometry = _planar_geometry(table, row_filter, geometry_options, working_crs)

    samplers = sampling.open_samplers(
        preparation.covariates, table.points, table.xy[row_filter.kept], working_crs
    )
    if kind.is_plain:
        slips.check_for_other_kinds(table, row_filter)
    covariates = _sample_covariates(table, row_filter, samplers, preparation)

    kept = row_filter.kept  # no row is dropped from here on
    transforms.check_domain(preparation.transform, table.values[kept], table.name, row_filter.names)
    if geometry_options.is_on_sphere:  # made last, to centre its map on the rows that are left
        geometry = Sphere(sphere.central_longitude(table.xy[kept, 0]))
    samples = Samples(
        coords=geometry.coords(table.xy[kept], table.levels[kept]),
        values=table.values[kept],
        covariates=covariates,
        noise=table.noise[kept],
        censored=table.censored[kept],
        labels=table.labels[kept],
        name=table.name,
        units=kind.units(table.notes.units.get(sources[0])),
        crs=working_crs,
        samplers=samplers,
        ids=None if table.ids is None else table.ids[kept],
        geometry=geometry,
        kind=kind,
        details=table.details[kept],
    )

    locations = location_numbers(samples.coords)
    if kind.is_plain:
        samples = _handle_unlike_rows(table, kept, samples, locations, preparation)
    samples = merge_repeats(samples, locations, preparation.duplicates)
    non_detects.require_detects(samples)
    counts = {
        "rows": len(table.points),
        "dropped": row_filter.dropped_count,
        "merged": len(kept) - len(samples),
        "used": len(samples),
    }
    return replace(samples, counts=counts)


def check_points(points: object) -> gpd.GeoDataFrame:
    """Refuse anything but a GeoDataFrame with geometries. Only Python code can pass that."""
    if isinstance(points, gpd.GeoDataFrame) and points.active_geometry_name is not None:
        return points
    problem = f"points must be a GeoDataFrame, not {type(points).__name__}."
    if isinstance(points, str | os.PathLike):
        raise InputTypeError(f"{problem} Read the file with gk.read_points first.")
    raise InputTypeError(
        f"{problem} Make one with gk.read_points(table), or with "
        "gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(x, y), crs=...)."
    )


def error_variances(points: gpd.GeoDataFrame, error_variance: float | str | None) -> Array:
    """The measurement error variances (row,), in the value's unit squared; NaN if missing."""
    if not isinstance(error_variance, str):
        return np.full(len(points), float(error_variance or 0))
    variances = columns.numbers(columns.column(points, error_variance))
    is_code = np.isfinite(variances) & (abs(variances) >= _LEAST_VARIANCE_CODE)
    variances = np.where(is_code, np.nan, variances)
    is_negative = variances < 0
    if is_negative.any():
        raise InputError(
            worded(python="error_variance", command=option("error_variance"))
            + f' cannot be negative, but "{error_variance}" is at '
            f"{rows(points.index[is_negative])}."
        )
    return np.where(np.isinf(variances), np.nan, variances)


def _read_table(
    points: gpd.GeoDataFrame,
    value: Value,
    geometry_options: GeometryOptions,
    preparation: Preparation,
) -> SurveyTable:
    """Take the arrays that a fit needs out of the user's table, which is left as it is."""
    check_points(points)
    kind = preparation.kind
    name = kind.title(value)
    if kind.is_plain:
        _value_column(points, value)  # it must be there
        points = non_detects.restore_limits(points, name, preparation.censored)
    else:
        points = _without_flagged_limits(points, kind.sources(value))
    notes = ReadingNotes.of(points)

    labels = points.index
    names = identifiers.row_names(points)
    ids = None if names is labels else names
    if ids is not None:
        points = points.set_axis(ids)
    if kind.is_plain:
        values = _plain_numbers(_value_column(points, value), notes)
        details = np.empty((len(points), 0))
    else:
        kind, details = kind.read(points, value)
        values = kind.values(details)

    xy = columns.point_coordinates(points, "Samples")
    crs = crss.parse(points.crs)
    noise = error_variances(points, preparation.error_variance)
    censored = non_detects.censored_flags(points, name, preparation.censored)

    geometry_options.check()
    axis = None
    levels = np.zeros(len(points))
    if geometry_options.has_levels:
        axis, levels = read_axis(points, name, geometry_options.z, geometry_options.time)
    return SurveyTable(
        points=points,
        labels=labels,
        ids=ids,
        name=name,
        notes=notes,
        crs=crs,
        xy=xy,
        kind=kind,
        values=values,
        details=details,
        noise=noise,
        censored=censored,
        axis=axis,
        levels=levels,
    )


def _value_column(points: gpd.GeoDataFrame, value: Value) -> pd.Series:
    """The column to map. "z" or "Z" means the points' heights, if no column has either name."""
    is_named_z = isinstance(value, str) and value in ("z", "Z")
    if is_named_z and not {"z", "Z"} & set(points.columns) and points.has_z.any():
        heights = shapely.get_z(np.asarray(points.geometry.array))
        return pd.Series(heights, index=points.index, name=value)
    return columns.column(points, value)


def _without_flagged_limits(points: gpd.GeoDataFrame, names: list[str]) -> gpd.GeoDataFrame:
    """Halve any flagged non-detects in these columns, since only plain numbers can be censored."""
    for name in names:
        if non_detects.flag_name(name) in points.columns:
            points = non_detects.substitute_half_limits(points, name)
            warn(
                "non-detects-halved",
                f'This method cannot model the non-detects of "{name}", so each counts as half '
                "its limit.",
                columns=[name],
            )
    return points


def _plain_numbers(column: pd.Series, notes: ReadingNotes) -> Array:
    """The values (row,). If they are text, the error says that they are classes, or why not."""
    if class_columns.holds_classes(column):
        return columns.numbers(column, "If those are classes, use " + CLASS_KRIGING + ".")
    return columns.numbers(column, paragraph(notes.column_warnings.get(str(column.name), [])))


def _drop_incomplete_rows(
    table: SurveyTable, row_filter: RowFilter, preparation: Preparation
) -> None:
    """Drop the rows that lack a location, a value, an error variance or a level.

    It is an error if no row is left, or if all are at one level.
    """
    name = table.name
    row_filter.drop(~np.isfinite(table.xy.sum(axis=1)), "no geometry")

    is_missing = ~np.isfinite(table.values[row_filter.kept])
    sources = " or ".join(f'"{source}"' for source in table.kind.sources(name))
    row_filter.drop(is_missing, f"a missing or infinite {sources}", name)
    codes = suspects.impossible_codes(table.values[row_filter.kept]) if table.kind.is_plain else []
    for code in codes:
        is_code = table.values[row_filter.kept] == code
        row_filter.drop(is_code, f'"{name}" of {code:.10g}, a code for no data', name)

    noise_name = str(preparation.error_variance)
    has_no_noise = np.isnan(table.noise[row_filter.kept])
    row_filter.drop(has_no_noise, f'a missing "{noise_name}"', noise_name)

    if preparation.level_by is not None:
        group_name = levelling.column_of(preparation.level_by)
        groups = column_groups.by_label(columns.column(table.points, group_name))
        row_filter.drop(groups.numbers[row_filter.kept] < 0, f'no "{group_name}"', group_name)
    if table.axis and len(row_filter):
        has_no_level = ~np.isfinite(table.levels[row_filter.kept])
        row_filter.drop(has_no_level, f'a missing "{table.axis.name}"', table.axis.name)
        _check_levels(table.axis, table.levels[row_filter.kept], row_filter.names)
    if not len(row_filter):
        raise InputError(f'Too few points: no row has both a location and a value of "{name}".')


def _check_levels(axis: Axis, levels: Array, names: pd.Index) -> None:
    """Refuse depths or times (sample,) that never vary, and warn of no-data codes among them."""
    if not len(levels) or not np.ptp(levels):
        only_level = axis.text(levels[0]) if len(levels) else "missing"
        raise InputError(
            f'"{axis.name}" is {only_level} for every sample, so nothing shows how values change '
            "with it. Leave out " + option(axis.dimension) + "."
        )
    if not axis.has_dates:
        for warning in suspects.suspect_values(levels, axis.name, names):
            issue(warning)


def _handle_unlike_rows(
    table: SurveyTable, kept: Array, samples: Samples, locations: Array, preparation: Preparation
) -> Samples:
    """Level the groups that `level_by` names, and refuse or warn of any other unlike rows.

    `kept` and `locations` are (sample,): the samples' rows, and numbers for their distinct places.
    """
    points = table.points
    if preparation.level_by is not None:
        group_name = levelling.column_of(preparation.level_by)
        group_labels = columns.column(points, group_name).iloc[kept]
        samples = levelling.level(
            samples, group_labels, preparation.level_by, preparation.transform
        )
        points = points.drop(columns=group_name)
    with recording() as about_repeats:
        unit_from_column = long_tables.check_rows(points, kept, samples, locations)
    samples = replace(samples, units=unit_from_column or samples.units)
    explained_columns = {
        *(name for warning in about_repeats for name in warning.columns),
        *(sampler.origin for sampler in samples.samplers),
        *(table.axis.sources if table.axis else ()),
        preparation.error_variance,
        preparation.censored,
    }
    hint = unlike_groups.check_columns(points, kept, samples, explained_columns)
    return replace(samples, covariate_hint=hint)


def _project(
    table: SurveyTable, row_filter: RowFilter, geometry_options: GeometryOptions
) -> CRS | None:
    """Choose the working CRS, and convert the kept rows of `table.xy` to it, in place."""
    kept = row_filter.kept
    working_crs = choose(table.xy[kept], table.crs, geometry_options.working_crs)
    table.xy[kept] = crss.convert(table.xy[kept], table.crs, working_crs)
    has_failed = ~np.isfinite(table.xy[kept]).all(axis=1)
    if has_failed.any():
        raise InputError(
            f"{count(has_failed.sum(), 'point')} ({rows(row_filter.names[has_failed])}) cannot be "
            f"projected to {crss.name(working_crs)}. Check their coordinates, or give another "
            + worded(python="working_crs", command=option("working_crs"))
            + "."
        )
    return working_crs


def _planar_geometry(
    table: SurveyTable,
    row_filter: RowFilter,
    geometry_options: GeometryOptions,
    working_crs: CRS | None,
) -> Geometry:
    """The plane, with its levels or its barriers if it has any.

    With barriers, samples just outside the domain are moved into it, in `table.xy`.
    """
    if not geometry_options.has_barriers:
        return Layered(table.axis) if table.axis else Geometry()
    geometry, moved_xy = barrier_geometry.build_geometry(
        geometry_options.within,
        geometry_options.barriers,
        table.xy[row_filter.kept],
        row_filter.names,
        working_crs,
    )
    table.xy[row_filter.kept] = moved_xy
    return geometry


def _sample_covariates(
    table: SurveyTable, row_filter: RowFilter, samplers: list[Sampler], preparation: Preparation
) -> Array:
    """Drop the rows that lack a covariate, and return the others' as (kept row, covariate)."""
    if not samplers:
        return np.empty((len(row_filter), 0))
    xy = table.xy[row_filter.kept]
    raw_columns = sampling.raw_values(samplers, xy, table.points.iloc[row_filter.kept])
    screened_columns = [
        sampler.screen(raw) for sampler, raw in zip(samplers, raw_columns, strict=True)
    ]

    complete = np.arange(len(xy))  # positions in `xy` of the rows with every covariate so far
    for sampler, column in zip(samplers, screened_columns, strict=True):
        is_missing = pd.isna(column[complete])
        if is_missing.all():
            raise InputError(
                f'Covariate "{sampler.name}" does not overlap the points: it has no value at any '
                "of them. Check its CRS, extent and no-data value, and the points' CRS."
            )
        row_filter.drop(is_missing, f'no value of covariate "{sampler.name}"', sampler.name)
        complete = complete[~is_missing]

    covariates = np.empty((len(complete), len(samplers)))
    for i, (sampler, column) in enumerate(zip(samplers, screened_columns, strict=True)):
        sampler.learn(column[complete], new_classes=preparation.new_classes)
        if not sampler.categorical:
            for warning in suspects.suspect_angles(column[complete], sampler.name, xy[complete]):
                remedy = "Use its sine and its cosine instead, as two covariates."
                issue(warning.changed(finding="Covariate " + warning.finding, remedy=remedy))
        covariates[:, i] = sampler.encode(column[complete])
    return covariates
