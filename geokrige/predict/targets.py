"""The first step of a prediction: from a user's locations to coordinates, shapes and covariates.

The locations become a GeoDataFrame in their own CRS (`as_locations`), and then `Targets` in the
working CRS (`point_targets` or `polygon_targets`). At the end, `with_results` joins the results to
the locations' columns.
"""

import os
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geokrige import arguments
from geokrige.engine import threads
from geokrige.engine.compiler import Array
from geokrige.engine.tree import curve_order
from geokrige.errors import InputError, InputTypeError
from geokrige.geo import columns, masks, placement, plane, polygons
from geokrige.geo import crs as crss
from geokrige.geo import samplers as sampling
from geokrige.geo.grid import Bounds, bounds_of, distance_between
from geokrige.geo.near import SampleBuffer
from geokrige.geo.sources import LocationSource, Near, PolygonSource
from geokrige.predict.predictor import is_complete
from geokrige.stats.variogram.space import Space
from geokrige.stats.variogram.variogram_model import radius_of
from geokrige.survey.samples import Samples
from geokrige.warning_records import Incident, Incidents, warn
from geokrige.wording import option, worded

# In radii of the survey: the side of a polygon that is in effect a point, and the gap beyond which
# a wrong CRS is a likelier cause than a wish to extrapolate.
_TINY_SIDE = 2e-4
_FAR_AWAY = 10
# Several batches for each thread keep all of them busy to the end. A small batch spends its time
# on the overhead of a call, and a large one takes much working memory.
_BATCHES_PER_THREAD = 4
_SMALLEST_BATCH = 1024
_LARGEST_BATCH = 2**16

_TINY_AREA = Incident(
    "tiny-area",
    "the area is tiny, so the block is in effect a point without its nugget.",
    preposition="For",
)


class InputRole(NamedTuple):
    """What a layer of geometries is for: what messages call it, and what it should hold."""

    subject: str
    layer_subject: str  # for sentences about the file or the layer as a whole
    kinds: Collection[str]  # a file's layer with geometries of these kinds is preferred


LOCATIONS = InputRole("The locations", "The layer of locations", ("Point", "Polygon"))
POLYGONS = InputRole("The polygons", "The layer of polygons", ("Polygon",))
AREA = InputRole("The area", "The area", ("Polygon",))


class Targets(NamedTuple):
    """The locations that can be predicted, in the working CRS. The others are left out."""

    location_count: int  # including those that are left out
    rows: Array | slice  # each target's position among the locations; a slice if all are targets
    coords: Array  # (target, axis); a polygon's are those of its centre
    covariates: Array  # (target, covariate); a polygon has NaN but for columns of its table
    incidents: Incidents
    shapes: Array = np.empty(0, object)  # (target,), for polygons

    @property
    def positions(self) -> Array:
        """`rows`, always as an array."""
        return np.arange(self.location_count)[self.rows]


def as_locations(
    source: LocationSource, samples: Samples, role: InputRole = LOCATIONS
) -> gpd.GeoDataFrame:
    """Geometries as a GeoDataFrame. Bare coordinates and shapes are in the working CRS."""
    if isinstance(source, list | tuple | np.ndarray):
        try:
            numbers = np.array(source, float, ndmin=2)
        except (TypeError, ValueError):
            pass  # it may be a list of shapes
        else:
            source = _points_from_numbers(numbers, samples)
    subject = role.layer_subject if isinstance(source, str | os.PathLike) else role.subject
    frame = polygons.as_frame(source, subject, samples.crs, kinds=role.kinds)
    has_points = (shapely.get_dimensions(frame.geometry.values) == 0).any()
    if role is LOCATIONS and has_points:  # to predict at, and so no labels beside outlines
        return placement.with_actual_place(role.layer_subject, frame, samples.xy, samples.crs)
    return polygons.as_areas(
        frame, role.layer_subject, samples.xy, samples.crs, is_one_area=role is AREA
    )


def columns_needed(samples: Samples) -> list[str]:
    """The columns of the locations that a prediction reads: covariates, and depths or times."""
    names = [sampler.origin for sampler in samples.samplers if sampler.layer is None]
    axis = samples.geometry.axis
    return [*names, *axis.sources, axis.name] if axis else names


def _points_from_numbers(numbers: Array, samples: Samples) -> gpd.GeoDataFrame:
    """A layer from (point, x | y), or from (point, x | y | level) if the model has levels."""
    axis = samples.geometry.axis
    if axis and axis.has_dates:
        raise InputTypeError(f'Coordinates have no dates. Give a table with "{axis.name}".')
    names = ["x", "y", axis.name] if axis else ["x", "y"]
    if numbers.ndim != 2 or numbers.shape[1] != len(names):
        raise InputTypeError(
            f"Coordinates must be rows of ({', '.join(names)}), not of shape {numbers.shape}."
        )
    points = plane.points(numbers, samples.crs)
    return gpd.GeoDataFrame(samples.geometry.level_column(numbers), geometry=points)


def point_coords(frame: gpd.GeoDataFrame, samples: Samples, *, is_measured: bool = False) -> Array:
    """A layer's points as predictors see them, as (row, axis); NaN where there is no place.

    A point at which something was measured cannot truly lie beyond a shore, so it is moved back
    inside, as the survey's samples were.
    """
    xy = columns.point_coordinates(frame, LOCATIONS.subject)
    crs = crss.parse(frame.crs)
    crss.check_latitudes(xy, crs, frame.index)
    xy = crss.convert(xy, crs, samples.crs)
    has_place = np.isfinite(xy).all(axis=1)
    if has_place.any():
        check_distance(bounds_of(xy[has_place]), samples, "The locations are")
    if is_measured:
        xy = samples.geometry.move_inside(xy, frame.index, samples.crs, samples.xy)
    coords = samples.geometry.row_coords(xy, frame, LOCATIONS.subject)
    _check_levels(coords, samples, "location")
    return coords


def point_targets(samples: Samples, coords: Array, frame: pd.DataFrame | None = None) -> Targets:
    """Points at (location, axis), with their covariates. `frame` has those that are columns."""
    incidents: Incidents = Counter()
    xy = samples.geometry.on_map(coords)
    covariates = sampling.sample(samples.samplers, xy, frame, incidents)
    if np.isfinite(coords).all() and np.isfinite(covariates).all():  # usual, and needs no copy
        return Targets(len(coords), slice(None), coords, covariates, incidents)
    rows = np.flatnonzero(is_complete(coords, covariates))
    return Targets(len(coords), rows, coords[rows], covariates[rows], incidents)


def polygon_targets(
    samples: Samples, frame: gpd.GeoDataFrame, role: InputRole = LOCATIONS
) -> Targets:
    """A layer's polygons that have an area, clipped to the model's domain.

    If the model has depths or times, each polygon is at the level in its row.
    """
    require_plane(samples, "Means over polygons")
    axis = samples.geometry.axis
    levels = axis.levels_of(frame, POLYGONS.subject) if axis else np.zeros(len(frame))
    shapes = polygons.shapes_of(frame, role.layer_subject)
    shapes = polygons.project(shapes, crss.parse(frame.crs), samples.crs)
    shapes = samples.geometry.clip_to_domain(shapes)

    areas = shapely.area(shapes)
    rows = np.flatnonzero(np.isfinite(areas) & np.isfinite(levels) & (areas > 0))
    shapes = shapes[rows]
    if len(rows):
        check_distance(tuple(shapely.total_bounds(shapes)), samples, "The polygons are")
    is_tiny = areas[rows] < (_TINY_SIDE * radius_of(samples.xy)) ** 2
    incidents = Counter({_TINY_AREA: int(is_tiny.sum())})

    covariates = _covariates_in_columns(frame, samples, role)[rows]
    centres = _centres(shapes, levels[rows], samples)
    return Targets(len(frame), rows, centres, covariates, incidents, shapes)


def _covariates_in_columns(frame: gpd.GeoDataFrame, samples: Samples, role: InputRole) -> Array:
    """The covariates that are columns of the table, as (row, covariate); NaN for the others."""
    covariates = np.full((len(frame), len(samples.samplers)), np.nan)
    no_places = np.empty((len(frame), 0))
    for i, sampler in enumerate(samples.samplers):
        if sampler.layer is None:
            # This only refuses a missing column. The sampler would call any table "The locations".
            columns.column(frame, sampler.origin, role.subject)
            covariates[:, i] = sampler.encode(sampler.raw_values(no_places, frame))
    return covariates


def _centres(shapes: Array, levels: Array, samples: Samples) -> Array:
    """The coordinates of polygons' centroids, as (polygon, axis)."""
    centroids = shapely.get_coordinates(shapely.centroid(shapes))
    centres = samples.geometry.coords(centroids, levels)
    _check_levels(centres, samples, "polygon")
    is_outside_domain = np.isnan(centres[:, 0])  # as a lake's centroid may be on an island
    if is_outside_domain.any():
        inner_points = shapely.point_on_surface(shapes[is_outside_domain])
        centres[is_outside_domain] = samples.geometry.coords(shapely.get_coordinates(inner_points))
    return centres


def area_of(within: PolygonSource | Near, samples: Samples) -> shapely.Geometry:
    """Polygons, "hull" or "near" as one shape in the working CRS."""
    if arguments.is_word(within, "hull"):
        return polygons.hull(samples.xy, samples.crs).shapes[0]
    if near := masks.as_near(within):
        return SampleBuffer(near, samples.xy).shape()
    frame = as_locations(within, samples, AREA)
    shapes = polygons.shapes_of(frame, AREA.layer_subject)
    area = shapely.union_all(polygons.project(shapes, crss.parse(frame.crs), samples.crs))
    if not area.area > 0:
        raise InputError("The area is empty. Give polygons that have an area.")
    check_distance(area.bounds, samples, "The area is")
    return area


def require_plane(samples: Samples, work: str) -> None:
    """Refuse some work on areas, such as "Means over blocks", if the model is on the sphere."""
    if samples.space is Space.SPHERE:
        raise samples.geometry.unsupported_error(
            work,
            "Fit with a projected " + option("working_crs") + ", or work from the cells of a map.",
        )


def _check_levels(coords: Array, samples: Samples, noun: str) -> None:
    """Warn of depths or times that are far beyond the samples'."""
    if axis := samples.geometry.axis:
        axis.check_reach(coords[:, 2], samples.coords[:, 2], noun)


def check_distance(
    bounds: Bounds, samples: Samples, subject: str, remedy: str | None = None
) -> None:
    """Warn of targets nowhere near the samples. `subject` ends in its verb: "The grid is".

    The default `remedy` is for targets that may have been given without a CRS.
    """
    if samples.space is Space.SPHERE:
        return
    distance = distance_between(bounds, bounds_of(samples.xy))
    if len(samples) > 2 and distance > _FAR_AWAY * radius_of(samples.xy):
        rule = f"Bare coordinates must be in the working CRS, {crss.name(samples.crs)}."
        warn(
            "far-from-samples",
            f"{subject} {distance:,.0f} {crss.units(samples.crs)} away from the samples.",
            remedy
            or worded(python=rule, command=rule, qgis="Check each layer's CRS in its properties."),
            seriousness="serious",
        )


def batches(coords: Array) -> list[Array]:
    """The rows of (location, axis) that have coordinates, in batches for the threads.

    They follow a Hilbert curve, so a batch's locations are close together and share neighbours.
    """
    rows = np.flatnonzero(np.isfinite(coords).all(axis=1))
    rows = rows[curve_order(plane.xy_of(coords)[rows])]
    even_size = len(rows) // (_BATCHES_PER_THREAD * threads.thread_count())
    size = int(np.clip(even_size, _SMALLEST_BATCH, _LARGEST_BATCH))
    return [rows[batch] for batch in threads.slices(len(rows), size)]


def kept_columns(frame: gpd.GeoDataFrame, keep: object) -> pd.DataFrame:
    """The columns of the locations that the argument `keep` names, without the geometry."""
    attributes = pd.DataFrame(frame.drop(columns=frame.active_geometry_name))
    if isinstance(keep, bool | np.bool_ | None):
        return attributes if keep else attributes.iloc[:, :0]
    names = [keep] if isinstance(keep, str) else keep
    if not isinstance(names, list | tuple | pd.Index):
        raise InputTypeError(f"keep must be True, False or a list of columns, not {keep!r}.")
    labels = [
        columns.column(attributes, name, LOCATIONS.subject).name
        for name in dict.fromkeys(names)
        if name != frame.active_geometry_name
    ]
    return attributes[labels]


def with_results(
    frame: gpd.GeoDataFrame,
    attributes: pd.DataFrame,
    results: pd.DataFrame,
    role: InputRole = LOCATIONS,
) -> gpd.GeoDataFrame:
    """A layer of some of the frame's columns, then the results, with the frame's geometry.

    If a column has a result's name, in any case of letters, it is the column that is renamed.
    """
    result_names = {str(name).casefold() for name in [*results, "geometry"]}
    new_names = {}
    for name in attributes:
        if str(name).casefold() in result_names:
            new_names[name] = f"{name}_input"
            while new_names[name] in attributes:
                new_names[name] += "_"
    if new_names:
        changes = ", ".join(f'"{old}" is now "{new}"' for old, new in new_names.items())
        warn(
            "input-columns-renamed",
            f"Columns of {role.subject.lower()} had the names of results, so {changes}.",
            columns=list(new_names),
            seriousness="note",
        )
    # The index may repeat its labels, so the rows are joined by position.
    parts = [
        part.reset_index(drop=True) for part in (attributes.rename(columns=new_names), results)
    ]
    table = pd.concat(parts, axis=1).set_axis(results.index)
    return gpd.GeoDataFrame(table, geometry=frame.geometry.values.copy())
