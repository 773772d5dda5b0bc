"""A map's cells, classed into zones and joined into polygons.

The work is done on `cell_zones`, a (row, column) array of zone numbers from 1, with 0 for no data:

1. Each cell is classed by its value.
2. A sieve filter merges away the small *patches*, which are sets of cells of one zone that are
   joined by their sides. GDAL's filter (the manual of ``gdal_sieve``) gives a patch to its largest
   neighbour. Zones have an order, so this one gives it to the larger neighbour whose zone is
   nearest to its own. Named classes have none, so there the longest border decides.
3. The cells of each zone are outlined.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import shapely
import xarray as xr
from scipy import ndimage

from geokrige import arguments, memory
from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.geo import tracing
from geokrige.geo.grid import Grid
from geokrige.geo.sources import PathLike
from geokrige.predict.layers import check_thresholds
from geokrige.survey.class_columns import labels_of
from geokrige.vectorize.layer_values import LayerValues, read_layer
from geokrige.warning_records import warn
from geokrige.wording import option, worded

#: A zone's number must fit in a byte, and a legend is of no use well before that.
MOST_ZONES = 100
# Each patch becomes a polygon, so this bounds the time and memory of outlining them.
_MOST_PATCHES = 10**6
# A patch of just the least area stays, whatever the rounding in the sum of its cells.
_AREA_TOLERANCE = 1e-9
_MIN_AREA_OPTION = worded(python="min_area", command=option("min_area"))
_BREAKS_OR_COUNT = (
    "Give either breaks, such as "
    + worded(python="[200, 500]", command="200,500", job="[200, 500]", qgis="200 500")
    + ", or a count of zones, such as 3."
)


class _Patches(NamedTuple):
    """The patches, numbered from 1. Patch 0 is all the cells with no data."""

    of_cell: Array  # (row, column), each cell's patch
    zones: Array  # (patch,), each patch's zone


class _Borders(NamedTuple):
    """Each border between a patch that is too small and a larger one. All are (border,)."""

    small_patches: Array
    larger_patches: Array
    lengths: Array  # in sides of cells


def check_arguments(breaks: object, count: object, min_area: object) -> None:
    """Check the arguments of `zones`, as far as can be done before there is a map."""
    if breaks is not None and count is not None:
        raise InputError(_BREAKS_OR_COUNT)
    if count is not None:
        arguments.integer("count", count, at_least=1, at_most=MOST_ZONES)
    elif breaks is not None:
        break_count = len(check_thresholds(breaks, "breaks"))
        if not 0 < break_count < MOST_ZONES:
            raise InputError(f"breaks must have 1 to {MOST_ZONES - 1} values, not {break_count}.")
    arguments.number("min_area", min_area, at_least=0)


@memory.explain_exhaustion
def zones(
    maps: xr.Dataset | xr.DataArray | PathLike,
    *,
    breaks: float | Iterable[float] | None = None,
    count: int | None = None,
    layer: str = "prediction",
    min_area: float = 0,
) -> gpd.GeoDataFrame:
    """Divide a map into zones, as polygons. Each cell that has a value lies whole in exactly one.

    A map is smoother than the ground, so a zone's area is not the area that is truly above a limit.
    Take that from `Model.zonal_stats`.

    Parameters
    ----------
    maps
        The result of `interpolate`, `krige` or `Model.predict_grid`, one layer of it, or a file
        that it was written to.
    breaks
        The values between zones, in the layer's units: two breaks make three zones. A cell that
        equals one is in the zone below.
    count
        Instead of `breaks`, make this many zones of equal area.
    layer
        Which layer, such as "exceedance_500". One of classes needs no `breaks` or `count`, as each
        class is a zone.
    min_area
        The smallest patch to keep, in the CRS's units, squared; in square metres for a map in
        degrees. A smaller one joins the neighbouring zone that is most like it, if it has any.

    Returns
    -------
    geopandas.GeoDataFrame
        A multi-polygon for each zone that has cells, with its number `zone` (1 is below the first
        break), its `lower` and `upper` ends, its `area`, and the layer's `mean` over it. For
        classes, `zone` is the code, and beside it are only the name, `class`, and the `area`. Its
        `to_file` saves it.

    Examples
    --------
    >>> import geokrige as gk
    >>> points = gk.datasets.meuse()
    >>> maps = gk.krige(points, "zinc", variogram="spherical", transform="log", resolution=100)
    >>> zones = gk.zones(maps, breaks=[200, 500], min_area=30_000)
    >>> list(zones.columns)
    ['zone', 'lower', 'upper', 'area', 'mean', 'geometry']
    >>> zones["zone"].tolist()
    [1, 2, 3]
    """
    breaks = None if breaks is None else sorted(check_thresholds(breaks, "breaks"))
    check_arguments(breaks, count, min_area)
    layer_values = read_layer(maps, layer)
    values, grid, labels = layer_values
    has_value = np.isfinite(values)
    if not has_value.any():
        raise InputError(f'The layer "{layer}" has no values to make zones of. Check its mask.')
    if labels:
        _check_unused(breaks, count)
        return _zones_of_classes(layer_values, min_area)
    cell_areas = _cell_areas(grid)
    values = values[has_value]  # (cell,)
    areas = cell_areas[has_value]
    if count is not None:
        breaks = _equal_area_breaks(values, areas, count)
    if breaks is None:
        raise InputError(_BREAKS_OR_COUNT)

    cell_zones = np.zeros(grid.shape, np.uint8)
    cell_zones[has_value] = np.searchsorted(breaks, values) + 1
    cell_zones = _sieve(cell_zones, cell_areas, min_area, has_order=True)
    table = _zone_table(cell_zones[has_value], values, areas, breaks)
    if count is not None and len(table["zone"]) < count:
        warn(
            "fewer-zones",
            option("count", count)
            + f" gives only {len(table['zone'])}, as many cells have the same value or a zone's "
            "patches are all below " + _MIN_AREA_OPTION + ".",
        )
    return gpd.GeoDataFrame(table, geometry=_outlines(cell_zones, grid), crs=grid.crs)


def _check_unused(breaks: list[float] | None, count: int | None) -> None:
    """Classes take neither. A count is let pass, since QGIS gives one unless there are breaks."""
    if breaks is not None:
        raise InputError(
            "Each class is a zone, so " + option("breaks") + " cannot apply. Leave it out."
        )
    if count is not None:
        warn(
            "zones-are-classes",
            "Each class is a zone, so " + option("count") + " was not used.",
            seriousness="note",
        )


def _zones_of_classes(layer: LayerValues, min_area: float) -> gpd.GeoDataFrame:
    """A row for each class that has cells, in the order of the legend."""
    codes = np.array(list(layer.labels))
    cell_zones = np.zeros(layer.grid.shape, np.uint8)
    for number, code in enumerate(codes, 1):
        cell_zones[layer.values == code] = number
    cell_areas = _cell_areas(layer.grid)
    cell_zones = _sieve(cell_zones, cell_areas, min_area, has_order=False)
    class_areas = np.bincount(cell_zones.ravel(), cell_areas.ravel())[1:]
    occupied = np.flatnonzero(class_areas)
    table = {
        "zone": codes[occupied],
        "class": labels_of(codes[occupied], layer.labels),
        "area": class_areas[occupied],
    }
    return gpd.GeoDataFrame(table, geometry=_outlines(cell_zones, layer.grid), crs=layer.grid.crs)


def _zone_table(
    zone_numbers: Array, values: Array, areas: Array, breaks: list[float]
) -> dict[str, Array]:
    """The result's columns, for each zone that has cells. The three arrays are (cell,)."""
    zone_areas = np.bincount(zone_numbers, areas)
    zone_integrals = np.bincount(zone_numbers, areas * values)
    occupied = np.flatnonzero(zone_areas)
    ends = np.array([values.min(), *breaks, values.max()])
    return {
        "zone": occupied,
        "lower": ends[occupied - 1],
        "upper": ends[occupied],
        "area": zone_areas[occupied],
        "mean": zone_integrals[occupied] / zone_areas[occupied],
    }


def _cell_areas(grid: Grid) -> Array:
    """(row, column) areas: in the CRS's units squared or, for degrees, in square metres.

    On an ellipsoid of semi-minor axis b and eccentricity e, the element of area at latitude φ is
    b² cos φ / (1 − e² sin² φ)² dφ dλ.
    """
    plane_area = abs(grid.transform.determinant)
    crs = grid.crs
    ellipsoid = crs.get_geod() if crs is not None and crs.is_geographic else None
    if crs is None or ellipsoid is None:
        return np.broadcast_to(plane_area, grid.shape)
    radians_per_unit = crs.axis_info[0].unit_conversion_factor
    all_rows, _ = grid.whole
    # Unless the grid is rotated, one column has the latitudes of all.
    window = grid.whole if grid.is_rotated else (all_rows, slice(0, 1))
    latitudes = grid.centres(window)[..., 1] * radians_per_unit
    area_element = (
        ellipsoid.b**2 * np.cos(latitudes) / (1 - ellipsoid.es * np.sin(latitudes) ** 2) ** 2
    )
    # The mean of cos φ over a cell's height, as a share of its value at the centre.
    # For a height h in radians it is sin(h/2) / (h/2), and NumPy's sinc(x) is sin(πx) / (πx).
    mean_to_centre = np.sinc(grid.transform.e * radians_per_unit / (2 * math.pi))
    areas = plane_area * radians_per_unit**2 * mean_to_centre * abs(area_element)
    return np.broadcast_to(areas, grid.shape)


def _equal_area_breaks(values: Array, areas: Array, zone_count: int) -> list[float]:
    """Breaks that divide (cell,) values into zones of equal area, as nearly as ties allow.

    Each zone in turn aims at an equal share of the area that is left. So where one value fills
    more than its share, the other zones divide the rest evenly. A *level* here is a distinct value.
    """
    levels, level_of_cell = np.unique(values, return_inverse=True)
    area_up_to_level = np.bincount(level_of_cell, areas).cumsum()
    total_area = area_up_to_level[-1]
    breaks = []
    assigned_area = 0.0
    break_level = -1
    for zones_left in range(min(zone_count, len(levels)), 1, -1):
        target_area = assigned_area + (total_area - assigned_area) / zones_left
        closest_level = abs(area_up_to_level - target_area).argmin()
        # This zone gets at least one level, and so does each of those after it.
        break_level = int(np.clip(closest_level, break_level + 1, len(levels) - zones_left))
        assigned_area = area_up_to_level[break_level]
        breaks.append(float(levels[break_level]))
    return breaks


def _sieve(cell_zones: Array, cell_areas: Array, min_area: float, *, has_order: bool) -> Array:
    """Merge small patches into larger ones, round by round, until none that can merge is left."""
    while True:
        patches = _label_patches(cell_zones)
        borders = _borders_of_small_patches(patches, cell_areas, min_area)
        if not len(borders.lengths):
            break
        patch_zones = _zones_after_merging(patches.zones, borders, has_order)
        cell_zones = patch_zones.astype(np.uint8)[patches.of_cell]
    if len(patches.zones) > _MOST_PATCHES:
        raise InputError(
            f"The zones have {len(patches.zones):,} separate patches; the limit is "
            f"{_MOST_PATCHES:,}. Give a larger " + _MIN_AREA_OPTION + "."
        )
    return cell_zones


def _label_patches(cell_zones: Array) -> _Patches:
    """Number the connected components of each zone in turn."""
    patch_of_cell = np.zeros(cell_zones.shape, np.int64)
    patch_zones = [0]
    occupied_zones = np.flatnonzero(np.bincount(cell_zones.ravel())[1:]) + 1
    for zone in occupied_zones:
        is_in_zone = cell_zones == zone
        labels, patch_count = ndimage.label(is_in_zone)
        patch_of_cell[is_in_zone] = labels[is_in_zone] + len(patch_zones) - 1
        patch_zones += [int(zone)] * patch_count
    return _Patches(patch_of_cell, np.array(patch_zones))


def _borders_of_small_patches(patches: _Patches, cell_areas: Array, min_area: float) -> _Borders:
    patch_count = len(patches.zones)
    patch_areas = np.bincount(patches.of_cell.ravel(), cell_areas.ravel())
    is_small = patch_areas < min_area * (1 - _AREA_TOLERANCE)
    # Ranks put patches of equal area in an order too, so that two never join each other.
    area_ranks = np.argsort(np.argsort(patch_areas, kind="stable"))
    pair_codes = []  # for each side of a cell on a border, its two patches as one integer
    for labels in patches.of_cell, patches.of_cell.T:  # between rows, and then between columns
        is_border = (labels[1:] != labels[:-1]) & (labels[1:] > 0) & (labels[:-1] > 0)
        after = labels[1:][is_border]
        before = labels[:-1][is_border]
        is_after_smaller = area_ranks[after] < area_ranks[before]
        smaller = np.where(is_after_smaller, after, before)
        larger = np.where(is_after_smaller, before, after)
        pair_codes.append((smaller * patch_count + larger)[is_small[smaller]])
    border_codes, lengths = np.unique(np.concatenate(pair_codes), return_counts=True)
    small_patches, larger_patches = np.divmod(border_codes, patch_count)
    return _Borders(small_patches, larger_patches, lengths)


def _zones_after_merging(patch_zones: Array, borders: _Borders, has_order: bool) -> Array:
    """Each (patch,)'s zone after one round.

    A small patch joins the neighbour of the nearest zone, if zones have an order, and of those the
    one with the longest border.
    """
    small_patches, larger_patches, lengths = borders
    zone_gaps = abs(patch_zones[small_patches] - patch_zones[larger_patches]) * has_order
    by_preference = np.lexsort((-lengths, zone_gaps, small_patches))
    _, first_of_each_patch = np.unique(small_patches[by_preference], return_index=True)
    best_borders = by_preference[first_of_each_patch]
    joining = small_patches[best_borders]
    joined = larger_patches[best_borders]
    # A patch that others join waits a round, as it may then be large enough.
    is_ready = ~np.isin(joining, joined)
    merged_zones = patch_zones.copy()
    merged_zones[joining[is_ready]] = patch_zones[joined[is_ready]]
    return merged_zones


def _outlines(cell_zones: Array, grid: Grid) -> Array:
    """A multi-polygon for each zone that has cells, in the order of the zones.

    Neighbours share every vertex of their border, so they still fit together in any other CRS. For
    that, each outline gets a vertex at every corner of a cell, and then loses those at which it
    runs straight on between the same two zones.
    """
    traced = tracing.patches(cell_zones, cell_zones > 0)  # in columns and rows
    # The length is just over one cell, so that rounding never gives a side an extra piece.
    polygons = shapely.segmentize([patch for patch, _zone in traced], 1.0001)
    geometry_type, vertices, (ring_starts, polygon_starts) = shapely.to_ragged_array(polygons)
    columns, rows = vertices.round().astype(np.intp).T
    is_kept = _is_corner_or_junction(cell_zones, rows, columns)
    is_kept[ring_starts[:-1]] = True  # a ring's first vertex
    is_kept[ring_starts[1:] - 1] = True  # and its last, which closes it
    kept_ring_starts = np.concatenate([[0], is_kept.cumsum()])[ring_starts]
    polygons = shapely.from_ragged_array(
        geometry_type,
        grid.coordinates(rows[is_kept], columns[is_kept]),
        (kept_ring_starts, polygon_starts),
    )
    _, zone_indices = np.unique([zone for _, zone in traced], return_inverse=True)
    order = np.argsort(zone_indices, kind="stable")
    outlines = shapely.multipolygons(polygons[order], indices=zone_indices[order])
    return shapely.orient_polygons(outlines)


def _is_corner_or_junction(cell_zones: Array, rows: Array, columns: Array) -> Array:
    """Whether a border turns or branches at each (vertex,), as the four cells around it show."""
    padded = np.pad(cell_zones, 1)
    upper_left = padded[rows, columns]
    upper_right = padded[rows, columns + 1]
    lower_left = padded[rows + 1, columns]
    lower_right = padded[rows + 1, columns + 1]
    runs_along_row = (upper_left == upper_right) & (lower_left == lower_right)
    runs_along_column = (upper_left == lower_left) & (upper_right == lower_right)
    return ~(runs_along_row | runs_along_column)
