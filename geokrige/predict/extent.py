"""Choosing the grid of a map.

A raster to copy (`like`) settles everything. Otherwise:

- The extent is the user's bounds, or else the mask's, or else the samples'.
- The cells have the user's resolution. Without one, they are those of the first covariate raster,
  so that it need not be resampled, or else they have a round size.
- Bounds in degrees for a projected survey give a grid in degrees if the resolution is in degrees
  too. Otherwise they are projected.
"""

import math
from typing import NamedTuple

import numpy as np
from pyproj import CRS

from geokrige import arguments
from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.geo import crs as crss
from geokrige.geo import placement
from geokrige.geo.grid import Bounds, Grid, bounds_of, check_bounds, lattice_over, round_resolution
from geokrige.geo.masks import Mask
from geokrige.geo.raster import point_sampling, raster_sources
from geokrige.geo.sources import BoundsLike, MaskSource, RasterSource
from geokrige.stats.variogram.space import Space
from geokrige.survey.samples import Samples
from geokrige.wording import option

# Default cell sizes, in degrees, that become 0.5, so that whole degrees fall on the cells' edges.
_NEAR_HALF_A_DEGREE = (0.4, 0.8)


class GridOptions(NamedTuple):
    """The arguments of `Model.predict_grid` that say which grid to use."""

    resolution: float | None = None
    bounds: BoundsLike | None = None
    like: RasterSource | None = None
    mask: MaskSource | None = None


def grid_like(
    like: RasterSource, resolution: float | None, bounds: BoundsLike | None, crs: CRS | None
) -> Grid:
    """The grid of another raster. `crs` serves if that raster has none."""
    if resolution is not None or bounds is not None:
        raise InputError(
            option("like")
            + " sets the whole grid, so leave out "
            + option("resolution")
            + " and "
            + option("bounds")
            + "."
        )
    return _with_default_crs(raster_sources.grid_of(like), crs)


def grid_over(bounds: Bounds, resolution: float | None, crs: CRS | None) -> Grid:
    """A north-up grid, by default of about 500 cells along the longer side."""
    if resolution is None:
        return Grid.covering(bounds, round_resolution(bounds), crs)
    return Grid.covering(bounds, arguments.number("resolution", resolution, above=0), crs)


def choose_grid(samples: Samples, options: GridOptions, mask: Mask | None) -> Grid:
    """The grid for a survey's map. `mask` is the one that the map will have, opened."""
    resolution = options.resolution
    if options.like is not None:
        grid = grid_like(options.like, resolution, options.bounds, None)
        subject = "The " + option("like") + " raster"
        grid = placement.with_actual_crs(subject, grid, samples.xy, samples.crs)
        return _with_default_crs(grid, samples.crs)

    if samples.space is Space.SPHERE:
        bounds = _bounds_on_sphere(options.bounds, mask or Mask("hull", samples.xy, samples.crs))
    elif options.bounds is None:
        bounds = mask.bounds() if mask else bounds_of(samples.xy)
    else:
        bounds = check_bounds(options.bounds)
        subject = "The box of " + option("bounds")
        if placement.are_degrees(subject, bounds, samples.xy, samples.crs):
            if _is_resolution_in_degrees(resolution, bounds):
                return grid_over(bounds, resolution, crss.WGS84)
            bounds = bounds_of(crss.convert(lattice_over(bounds), crss.WGS84, samples.crs))

    covariate_grid = _first_covariate_grid(samples)
    if resolution is None and covariate_grid is not None:
        if covariate_grid.is_rotated:  # the map is north-up, and takes only the cells' size
            resolution = float(f"{cell_size(covariate_grid, samples.crs):.2g}")
        elif window := _crop(covariate_grid, bounds, samples.crs):
            return window

    if samples.space is Space.SPHERE:
        return _grid_on_sphere(bounds, resolution)
    return grid_over(bounds, resolution, samples.crs)


def _with_default_crs(grid: Grid, crs: CRS | None) -> Grid:
    return Grid(grid.shape, grid.transform, grid.crs or crs)


def _is_resolution_in_degrees(resolution: float | None, bounds_in_degrees: Bounds) -> bool:
    """Whether a cell of so many degrees would be smaller than the bounds."""
    west, south, east, north = bounds_in_degrees
    longer_side = max(east - west, north - south)
    return resolution is not None and arguments.number("resolution", resolution) < longer_side


def _first_covariate_grid(samples: Samples) -> Grid | None:
    """The grid of the first covariate raster. On the sphere, it must be north-up in degrees."""
    for sampler in samples.samplers:
        if not isinstance(sampler.layer, point_sampling.Raster):
            continue
        grid = sampler.layer.grid
        if samples.space is Space.SPHERE and (
            crss.needs_conversion(grid.crs, samples.crs) or grid.is_rotated
        ):
            continue
        return _with_default_crs(grid, samples.crs)
    return None


def _crop(grid: Grid, bounds: Bounds, bounds_crs: CRS | None) -> Grid | None:
    """The part of a grid that covers some bounds; None if it has no such part."""
    grid_bounds = bounds_of(crss.convert(lattice_over(bounds), bounds_crs, grid.crs))
    if not np.isfinite(grid_bounds).all():
        return None
    west = grid_bounds[0]
    east = grid_bounds[2]
    is_in_degrees = grid.crs is not None and grid.crs.is_geographic
    if is_in_degrees and east - west > 180:  # as when the bounds straddle the antimeridian
        return None
    return grid.shift_towards(west, east).crop(grid_bounds)


def _bounds_on_sphere(bounds: BoundsLike | None, mask: Mask) -> Bounds:
    """The extent in degrees. Bounds whose west is past their east cross the antimeridian."""
    if bounds is None:
        west, south, east, north = mask.bounds()
        return west, max(south, -90), min(east, west + 360), min(north, 90)
    if np.shape(bounds) == (4,):
        west, south, east, north = (arguments.number("bounds", edge) for edge in bounds)
        if east < west:
            east += 360
        bounds = (west, south, east, north)
    west, south, east, north = check_bounds(bounds)
    if south < -90 or north > 90 or east - west > 360 or abs(west) > 360:
        raise InputError(
            f"On the sphere, bounds are in degrees, at most (-180, -90, 180, 90), not {bounds}."
        )
    return west, south, east, north


def _grid_on_sphere(bounds: Bounds, resolution: float | None) -> Grid:
    """A grid whose cells are counted from the globe's north-west corner, so they can fill it."""
    if resolution is None:
        resolution = round_resolution(bounds)
        if resolution in _NEAR_HALF_A_DEGREE:
            resolution = 0.5
    if arguments.number("resolution", resolution, above=0) > 90:
        raise InputError(
            f"On the sphere, resolution is in degrees, and not {resolution:g}. Try 0.5."
        )
    west, south, east, north = bounds
    from_corner = (west + 180, south - 90, east + 180, north - 90)
    grid = Grid.covering(from_corner, resolution, crss.WGS84)
    return grid.moved(-180, 90)


def cell_sides(grid: Grid, crs: CRS | None) -> Array:
    """The two sides of the grid's middle cell, as (side, x | y) in the given CRS."""
    row_count, column_count = grid.shape
    # One corner of the cell, the next along its row, and the next down its column
    rows = row_count // 2 + np.array([0, 0, 1])
    columns = column_count // 2 + np.array([0, 1, 0])
    corners = crss.convert(grid.coordinates(rows, columns), grid.crs, crs)
    return corners[1:] - corners[0]


def cell_size(grid: Grid, crs: CRS | None) -> float:
    """The side of a square with the area of the grid's middle cell, in the given CRS."""
    return math.sqrt(abs(np.linalg.det(cell_sides(grid, crs))))
