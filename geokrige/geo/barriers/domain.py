"""From the layers of `within=` and `barriers=` to basins, with the samples inside them.

The domain is the polygons of `within`, or else the whole plane, less the polygons of `barriers`.
The lines of `barriers` then either part it into basins, or stay inside one as faults.
"""

import math
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.geo import crs as crss
from geokrige.geo import outlines, placement, polygons, tracing
from geokrige.geo.grid import bounds_of
from geokrige.geo.sources import PolygonSource
from geokrige.warning_records import warn
from geokrige.wording import count, option, rows, worded

_UNDERSHOOT = 1e-4  # a line this share of the survey's size short of another is meant to meet it
_LEAST_REACH = 0.15  # of a barrier that leaves the samples' box, in sides of that box
_TOUCHING = 1e-9  # as a share of that reach: a barrier this near to the box touches it
_SNAPPING = 1e-10  # polygons are dissolved on a grid of this share of their largest coordinate
# A sample may lie this far outside and still be moved in: a GPS receiver's error, kept between two
# shares of the survey's size.
_GPS_ERROR_METRES = 15.0
_LEAST_MOVE_SHARE = 0.01
_MOST_MOVE_SHARE = 0.05
_INSET_SHARE = 1e-6  # of the survey's size: a moved sample ends up about this far inside
# Barriers that all lie so many diagonals from the survey have no effect, so are likely misplaced.
_FAR_DIAGONALS = 20

_WITHIN = worded(python="within", command=option("within"))
_BARRIERS = worded(python="barriers", command=option("barriers"))


class Domain(NamedTuple):
    """Where the field exists, in the working CRS."""

    basins: Array  # polygons between which there is no path
    faults: Array  # the lines that part no basin, but lie inside one
    is_open: bool  # whether it goes on beyond the basins' bounding box


class _LayerShapes(NamedTuple):
    area: shapely.Geometry  # all its polygons as one shape
    lines: Array


def read(
    within: PolygonSource | None, barriers: PolygonSource | None, xy: Array, crs: CRS | None
) -> Domain:
    """Read, repair and project the layers for (sample, x | y) samples, and find the basins."""
    excluded = shapely.Polygon()
    lines = np.empty(0, object)
    if barriers is not None:
        layer = _read_layer(barriers, "barriers", xy, crs)
        _check_distance(layer, xy, crs)
        excluded = layer.area
        lines = _with_longer_ends(layer.lines, _UNDERSHOOT * diagonal(xy))
    is_open = within is None
    if within is None:
        lines = np.append(lines, _extensions_of_clipped_barriers([excluded, *lines], xy))
        area = _stand_in_for_plane([excluded, *lines, shapely.multipoints(xy)])
    else:
        area = _read_layer(within, "within", xy, crs).area
    if not excluded.is_empty:
        area = area.difference(excluded)
        if area.is_empty:
            finding = _BARRIERS + " covers all of " + _WITHIN
            raise InputError(finding + ". Give the land, or the water, only once.")
    if not len(lines):
        return Domain(shapely.get_parts(area), lines, is_open)

    network = shapely.union_all([area.boundary, *lines])  # split wherever they cross
    faces, cut_edges, dangles, _ = shapely.polygonize_full([network])
    basins = shapely.get_parts(faces)
    faults = shapely.get_parts([cut_edges, dangles])
    shapely.prepare(area)
    basins = basins[shapely.contains(area, shapely.point_on_surface(basins))]
    faults = faults[shapely.contains(area, midpoints(faults))]
    return Domain(basins, faults, is_open)


def midpoints(lines: Array) -> Array:
    """The point halfway along each line."""
    return shapely.line_interpolate_point(lines, 0.5, normalized=True)


def box_corners(shapes: Array | list[shapely.Geometry]) -> Array:
    """The bounding box of some shapes, as (low | high, x | y)."""
    return shapely.total_bounds(shapes).reshape(2, 2)


def diagonal(xy: Array) -> float:
    """The diagonal of the bounding box of (point, x | y) places."""
    return math.hypot(*np.ptp(xy, axis=0))


def _stand_in_for_plane(shapes: list[shapely.Geometry]) -> shapely.Polygon:
    """A box around some shapes, with a margin as wide as they are."""
    low, high = box_corners(shapes)
    margin = (high - low).max()
    return shapely.box(*(low - margin), *(high + margin))


def _read_layer(
    source: PolygonSource, name: Literal["within", "barriers"], xy: Array, crs: CRS | None
) -> _LayerShapes:
    """One option's layer, in the working CRS. Only `barriers` may have lines."""
    allows_lines = name == "barriers"
    label = _BARRIERS if allows_lines else _WITHIN
    allowed = "lines or polygons" if allows_lines else "polygons"
    kinds = ("LineString", "Polygon") if allows_lines else ("Polygon",)
    frame = polygons.as_frame(source, name, crs, kinds=kinds)
    if not allows_lines:
        advice = "Give lines that are obstacles as " + option("barriers") + "."
        frame = outlines.as_polygons(frame, name, is_one_area=True, advice=advice)
    frame = placement.with_actual_place(name, frame, xy, crs)
    # Twice, since a collection may hold multipart shapes.
    parts = shapely.force_2d(shapely.get_parts(shapely.get_parts(frame.geometry.to_numpy())))
    parts = parts[~shapely.is_empty(parts)]
    dimensions = shapely.get_dimensions(parts)
    is_wrong = dimensions < (1 if allows_lines else 2)
    if is_wrong.any():
        wrong_parts = count(is_wrong.sum(), parts[is_wrong][0].geom_type)
        raise InputError(label + f" must be {allowed}, but has {wrong_parts}. Remove them.")

    # Polygons are dissolved before they are projected, so that no sliver opens between neighbours.
    area = _dissolve(polygons.shapes_of(polygons.as_frame(parts[dimensions == 2], name), name))
    lines = parts[(dimensions == 1) & (shapely.length(parts) > 0)]
    shapes = np.array([area, *lines])
    if shapely.is_empty(shapes).all():
        raise InputError(label + f" is empty: it has no {allowed}. Check its selection or filter.")
    shapes = polygons.project(shapes, crss.parse(frame.crs), crs)
    if not np.isfinite(shapely.get_coordinates(shapes)).all():
        raise InputError(
            "Part of " + label + f" cannot be projected to {crss.name(crs)}. Check its CRS, or "
            "clip it to the surroundings of the survey."
        )
    area = shapely.make_valid(shapes[0], method="structure", keep_collapsed=False)
    return _LayerShapes(area, shapes[1:])


def _check_distance(barriers: _LayerShapes, xy: Array, crs: CRS | None) -> None:
    """Warn of barriers that are nowhere near the box of the (sample, x | y) samples."""
    distances = shapely.distance(shapely.box(*bounds_of(xy)), [barriers.area, *barriers.lines])
    nearest = np.nanmin(distances)  # an empty area has no distance
    if nearest > _FAR_DIAGONALS * diagonal(xy) > 0:
        warn(
            "barriers-far-from-samples",
            "The nearest shape of " + _BARRIERS + f" is {nearest:,.0f} {crss.units(crs)} away "
            "from the samples, so none is in their way.",
            "Check that it is the right layer, and has the right CRS.",
        )


def _dissolve(areas: Array) -> shapely.Geometry:
    """The union of polygons, snapped to a fine grid so that shared edges meet."""
    grid_size = 0.0
    if len(areas) > 1:
        grid_size = _SNAPPING * np.nanmax(abs(shapely.bounds(areas)), initial=0)
    union = tracing.as_multipolygon(shapely.union_all(areas, grid_size=grid_size or None))
    return shapely.from_wkb(union.wkb)  # a fresh shape, which later operations do not snap


def _with_longer_ends(lines: Array, length: float) -> Array:
    """The lines, and a segment of this length straight on from each open end."""
    lines = shapely.remove_repeated_points(lines)
    open_lines = np.repeat(lines[~shapely.is_closed(lines)], 2)  # once for each end

    def vertices(at_start: int, at_end: int) -> Array:
        indices = np.resize((at_start, at_end), len(open_lines))
        return shapely.get_coordinates(shapely.get_point(open_lines, indices))

    ends = vertices(0, -1)
    last_steps = ends - vertices(1, -2)
    directions = last_steps / np.hypot(*last_steps.T)[:, None]
    segments = shapely.linestrings(np.stack([ends, ends + length * directions], axis=1))
    return np.append(lines, segments)


def _extensions_of_clipped_barriers(
    barriers: list[shapely.Geometry], xy: Array
) -> list[shapely.LineString]:
    """Lines onward from barriers that end just outside the samples' bounding box.

    Layers are often clipped to the study area. Values would leak round such an end, though nothing
    says that there is a path there.
    """
    box = shapely.box(*bounds_of(xy))
    if not box.area:
        return []
    least_reach = _LEAST_REACH * np.ptp(xy, axis=0).max()
    padded_box = box.buffer(_TOUCHING * least_reach, join_style="mitre")
    extensions = []
    for outer_part in shapely.get_parts(shapely.difference(barriers, box)):
        exits = shapely.intersection(outer_part, padded_box)
        if exits.is_empty or shapely.get_num_geometries(exits) > 1:
            continue  # it never meets the box, or it comes back
        vertices = shapely.get_coordinates(outer_part)
        distances = shapely.distance(box, shapely.points(vertices))
        reach = distances.max()
        if 0 < reach < least_reach:
            start = shapely.get_coordinates(exits.centroid)[0]
            end = vertices[distances.argmax()]
            direction = (end - start) / math.dist(end, start)
            extensions.append(shapely.LineString([end, end + (least_reach - reach) * direction]))
    return extensions


def move_inside(
    basins: Array, xy: Array, labels: pd.Index, crs: CRS | None, survey_xy: Array
) -> Array:
    """(point, x | y) places, with those just outside moved into the nearest basin.

    `labels` name their rows. Any that lie far outside, for a survey of this size, are an error.
    """
    outside = np.flatnonzero(polygons.Polygons(basins, None).locate(xy, None) < 0)
    if not len(outside):
        return xy
    points = shapely.points(xy[outside])
    if len(basins) > 1:
        nearest_basins = basins[shapely.STRtree(basins).nearest(points)]
    else:
        nearest_basins = basins.repeat(len(outside))
    shapely.prepare(nearest_basins)
    shortest_lines = shapely.shortest_line(nearest_basins, points)
    distances = shapely.length(shortest_lines)
    size = min(diagonal(survey_xy) or math.inf, diagonal(box_corners(basins)))
    _refuse_if_far(distances, labels[outside], size, len(survey_xy), crs)
    warn(
        "samples-moved-inside",
        f"Moved {count(len(outside), 'sample')} ({rows(labels[outside])}) that lay just ashore to "
        f"the nearest water, by at most {distances.max():,.3g} {crss.units(crs)}.",
        rows=labels[outside],
        seriousness="note",
    )

    moved = xy.copy()
    inset = _INSET_SHARE * size
    for row, basin, line in zip(outside, nearest_basins, shortest_lines, strict=True):
        on_boundary = np.array(line.coords[0])
        just_inside = shapely.clip_by_rect(basin, *(on_boundary - inset), *(on_boundary + inset))
        moved[row] = just_inside.point_on_surface().coords[0]
    return moved


def _refuse_if_far(
    distances: Array, labels: pd.Index, size: float, sample_count: int, crs: CRS | None
) -> None:
    """Refuse samples that lie too far outside, for a survey of this size and so many samples."""
    metre = 1 / crs.axis_info[0].unit_conversion_factor if crs and crs.axis_info else 0
    limit = np.clip(_GPS_ERROR_METRES * metre, _LEAST_MOVE_SHARE * size, _MOST_MOVE_SHARE * size)
    is_far = distances > limit
    if not is_far.any():
        return
    remedy = "Correct or remove such rows, or correct the shore."
    if is_far.mean() * len(distances) > sample_count / 2:
        roles = _WITHIN + " is the water and " + _BARRIERS + " the land."
        remedy = "Check the layers' CRS, and that " + roles
    units = crss.units(crs)
    raise InputError(
        f"{count(is_far.sum(), 'sample')} ({rows(labels[is_far])}) lay far ashore, by up to "
        f"{distances.max():,.4g} {units}: outside "
        + _WITHIN
        + ", or inside a polygon of "
        + _BARRIERS
        + f". Only those within {limit:,.3g} {units} are moved to the water. "
        + remedy
    )
