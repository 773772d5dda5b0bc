"""The regions of a job: the grid that they share, and the cells and samples of each.

A cell belongs to the region that holds its centre, and a sample to the one that holds it. If
several do, as on a border or in an overlap, it is the smallest's. So a city that is drawn on top of
its province keeps its ground. The test is made in the polygons' own CRS, since two copies of a
border may part when they are projected.
"""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import shapely
import xarray as xr
from affine import Affine
from pyproj import CRS

from geokrige import arguments
from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.geo import crs as crss
from geokrige.geo import masks, placement, polygons, xarray_grids
from geokrige.geo.grid import Bounds, Grid, Window, bounds_of_shapes
from geokrige.geo.masks import Mask
from geokrige.geo.polygons import Polygons
from geokrige.io.read.shape_tables import read_mask
from geokrige.model.method import Method, preparation_of
from geokrige.predict import extent, maps
from geokrige.predict.extent import GridOptions
from geokrige.survey.geometry import GeometryOptions
from geokrige.warning_records import WarningRecord, recording, warn
from geokrige.wording import count, option, quoted
from geokrige.workflow.batch.margins import MarginFinder
from geokrige.workflow.batch.region_layer import (
    read_regions,
    survey_sites,
    with_working_crs,
    working_xy,
)
from geokrige.workflow.building import Builder
from geokrige.workflow.plain_values import Table, check_keys

#: In place of a region's number, for what is in none.
OUTSIDE = -1
#: With fewer samples of its own, a region's map would be its neighbours' samples, extrapolated.
FEWEST_OWN_SAMPLES = 10


# A smaller overlap, as a share of a region's area, comes from digitizing a border twice.
_LEAST_OVERLAP = 0.001
# A region's cells are visited in squares of this side, which bounds the memory.
_TILE_SIDE = 256
_MOST_NAMES_IN_WARNING = 10
_NO_LOCATIONS = np.zeros((0, 2))


@dataclass(frozen=True, eq=False)
class Region:
    """One region, and its place in the job's grid. It can be pickled."""

    #: Its position among the job's regions, which are in the order of their names.
    number: int
    name: str
    #: In the working CRS, without what it yields to smaller regions.
    shape: shapely.Geometry
    crs: CRS | None  # the working CRS
    #: The smaller regions beside it, and last of all its own polygon.
    claimants: Polygons
    whole_grid: Grid
    window: Window

    @property
    def grid(self) -> Grid:
        """The cells of its window."""
        row_span, column_span = self.window
        whole = self.whole_grid
        x, y = whole.coordinates(np.array(row_span.start), np.array(column_span.start)).tolist()
        step = whole.transform
        shape = (row_span.stop - row_span.start, column_span.stop - column_span.start)
        return Grid(shape, Affine(step.a, step.b, x, step.d, step.e, y), whole.crs)

    def holds(self, xy: Array) -> Array:
        """Whether each point (point, 2), in the working CRS, is its own."""
        return self.claimants.locate(xy, self.crs) == len(self.claimants.shapes) - 1

    def require_samples(self, xy: Array) -> None:
        """Refuse to map it from samples (sample, 2) of which too few are its own."""
        own_count = int(self.holds(xy).sum())
        if own_count < FEWEST_OWN_SAMPLES:
            raise InputError(
                f"Too few samples: the region has {own_count} of its own, and needs "
                f"{FEWEST_OWN_SAMPLES}. To map it with a neighbour, give both polygons one name."
            )


class RegionMask(Mask):
    """The cells that are a region's own, and that the job's mask keeps."""

    def __init__(self, region: Region, job_mask: Mask | None) -> None:
        super().__init__(region.shape, _NO_LOCATIONS, region.crs)
        self._region = region
        self._job_mask = job_mask

    def contains(self, xy: Array) -> Array:
        # Two windows may round one cell's centre to either side of a border. The whole grid's
        # centres are the same for all regions.
        region = self._region
        grid = region.whole_grid
        on_grid = grid.wrap_longitudes(crss.convert(xy, region.crs, grid.crs))
        cell_rows, cell_columns = np.floor(grid.positions(on_grid))
        with np.errstate(invalid="ignore"):  # points that could not be converted are infinite
            centres = grid.coordinates(cell_rows + 0.5, cell_columns + 0.5)
        centres = crss.convert(centres, grid.crs, region.crs)
        is_kept = region.holds(centres)
        if self._job_mask is not None and is_kept.any():
            is_kept[is_kept] = self._job_mask.contains(centres[is_kept])
        return is_kept

    def kept_cells(self) -> Iterator[Array]:
        """Whether each cell of the region's window is kept, as (cell,) for one tile at a time."""
        grid = self._region.grid
        for tile in grid.tiles(_TILE_SIDE, _TILE_SIDE):
            centres = grid.centres(tile).reshape(-1, 2)
            yield self.contains(crss.convert(centres, grid.crs, self._region.crs))


class RegionSurvey(NamedTuple):
    """What one region's map of one value is made from."""

    region: Region
    #: (row,): the positions of its own rows and of those in its margin, in rising order.
    rows: Array
    #: The arguments of `predict_grid`.
    grid: Table
    #: What the map depends on, besides its rows and the job's settings.
    settings: list[object]


class Division(NamedTuple):
    """The samples of one value in one group, shared out among the regions."""

    surveys: list[RegionSurvey]
    #: The third axis that all their cubes have.
    levels: xr.Variable | None
    #: What the mosaic says of the samples.
    warnings: list[WarningRecord]


class Regions:
    """A job's `[regions]`.

    Attributes
    ----------
    regions
        Those that have cells on the grid.
    sites
        The survey's places in the working CRS, with no values.
    geometry
        The job's, with one working CRS.
    grid
        That of the mosaics.
    warnings
        What is doubtful in the polygons.
    """

    def __init__(
        self,
        entry: object,
        builder: Builder,
        geometry: GeometryOptions,
        grid_options: Table,
        method: Method,
    ) -> None:
        options = check_keys(entry, ("polygons", "name", "margin"), "[regions]")
        source = builder.files.add_dataset(options.get("polygons"), "polygons in [regions]")
        self._margin = _check_margin(options.get("margin", "auto"))
        _refuse_local_levelling(method)
        points = builder.points
        with recording(silent=True) as self.warnings:
            layer = read_regions(source, options.get("name"), points, geometry)
            self.geometry = with_working_crs(geometry, points, layer)
            with recording(silent=True):  # each map repeats what concerns it
                self.sites = survey_sites(points, self.geometry, method)
                maps.choose_levels(self.sites, grid_options.get("levels"))  # only to check them
                self._fixed_mask = self._open_fixed_mask(grid_options.get("mask"))
            axis = self.sites.geometry.axis
            if axis and axis.order:  # one region's dates alone may not show which part is the day
                dated = [f"{axis.sources[0]}#{axis.order}", *axis.sources[1:]]
                self.geometry = self.geometry._replace(time=dated)
            if self._margin:
                placement.check_length("The margin", self._margin, self.sites.xy, self.sites.crs)
            self._lay_out(layer, grid_options)

    def _open_fixed_mask(self, source: object) -> Mask | None:
        """The job's mask, unless it is drawn around the samples, and so differs by value."""
        source = source or self.geometry.within
        if source is None or _follows_samples(source):
            return None
        return Mask(read_mask(source), self.sites.xy, self.sites.crs)

    def _lay_out(self, layer: gpd.GeoSeries, grid_options: Table) -> None:
        """Choose the grid, and give each region its window. The `layer` is from the smallest up."""
        crs = self.sites.crs
        layer_crs = crss.parse(layer.crs)
        outlines = np.asarray(layer.values)
        if crss.is_in_degrees(crs) and not crss.is_in_degrees(layer_crs):
            _refuse_torn_outlines(polygons.project(outlines, layer_crs, crs))
        shapes = in_crs(outlines, layer_crs, crs)
        self.grid = self._choose_grid(shapes, grid_options)
        tree = shapely.STRtree(outlines)
        self._outlines = Polygons(outlines, layer_crs)
        self._numbers_by_rank = np.full(len(layer), OUTSIDE)
        self.regions: list[Region] = []
        overlapped_names = []
        unmapped_names = []
        for rank, name in sorted(enumerate(layer.index), key=lambda ranked: ranked[1]):
            neighbors = np.sort(tree.query(outlines[rank]))
            smaller = neighbors[neighbors < rank]
            shape = shapes[rank]
            if shape is not None:
                shape = shape.difference(shapely.union_all(shapes[smaller]))
                if shape.area < (1 - _LEAST_OVERLAP) * shapes[rank].area:
                    overlapped_names.append(name)
            if shape and (window := _window_around(shape, crs, self.grid)):
                claimants = Polygons(outlines[[*smaller, rank]], layer_crs)
                region = Region(len(self.regions), name, shape, crs, claimants, self.grid, window)
                if any(tile.any() for tile in self._mask(region, self._fixed_mask).kept_cells()):
                    self.regions.append(region)
                    self._numbers_by_rank[rank] = region.number
                    continue
            unmapped_names.append(name)
        if not self.regions:
            raise InputError(
                "No region holds the centre of a cell that is to be mapped. Check the regions' "
                "CRS, and the extent, mask and resolution under [grid]."
            )
        _warn_of_layout(overlapped_names, unmapped_names)

    def _choose_grid(self, shapes: Array, grid_options: Table) -> Grid:
        """The grid that the options give, by default over the regions as far as the mask goes."""
        options = GridOptions(*map(grid_options.get, ("resolution", "bounds", "like")))
        if options.bounds is None and options.like is None:
            bounds = bounds_of_shapes(shapes)
            if self._fixed_mask is not None:
                bounds = _common_bounds(bounds, self._fixed_mask.bounds())
            options = options._replace(bounds=bounds)
        return extent.choose_grid(self.sites, options, None)

    @staticmethod
    def _mask(region: Region, job_mask: Mask | None) -> RegionMask:
        with recording(silent=True):  # the polygons were judged as they were read
            return RegionMask(region, job_mask)

    def locate(self, xy: Array) -> Array:
        """The number of the region of each point (point, 2) in the working CRS, or `OUTSIDE`."""
        ranks = self._outlines.locate(xy, self.sites.crs)
        return np.where(ranks < 0, OUTSIDE, self._numbers_by_rank[ranks])

    def divide(self, points: gpd.GeoDataFrame, has_value: Array, grid_options: Table) -> Division:
        """Share out a group's `points`. `has_value` (row,) and the options are of one value."""
        xy = working_xy(points, self.sites.crs)
        is_sample = has_value & np.isfinite(xy).all(axis=1)
        finder = MarginFinder(xy, is_sample, self.sites.crs)
        options = {
            key: setting
            for key, setting in grid_options.items()
            if key not in ("resolution", "bounds")
        }
        level_axis = None
        job_mask = self._fixed_mask
        has_own_mask = _follows_samples(options.get("mask")) and is_sample.any()
        with recording(silent=True):  # each map repeats what concerns it
            if has_own_mask:
                job_mask = Mask(options["mask"], xy[is_sample], self.sites.crs)
            if axis := self.sites.geometry.axis:
                sampled = axis.levels_of(points, "The samples")[is_sample]
                sampled = sampled[np.isfinite(sampled)]
                if len(sampled):
                    map_levels = axis.levels_to_map(options.get("levels"), sampled)
                    level_axis = axis.coordinate(map_levels)
                    options["levels"] = list(axis.column(map_levels))

        surveys = []
        for region in self.regions:
            mask = self._mask(region, job_mask)
            like = xr.Dataset(coords=xarray_grids.coordinates(region.grid))
            settings = [
                digest_shapes(region.claimants.shapes),
                region.grid.shape,
                tuple(region.grid.transform),
                options.get("levels"),
                _digest_cells(mask) if has_own_mask else None,
            ]
            region_rows = finder.rows_for(region.shape, region.holds, self._margin)
            grid = options | {"like": like, "mask": mask}
            surveys.append(RegionSurvey(region, region_rows, grid, settings))
        return Division(surveys, level_axis, self._outside_warnings(xy[is_sample]))

    def _outside_warnings(self, sample_xy: Array) -> list[WarningRecord]:
        outside_count = int((self.locate(sample_xy) == OUTSIDE).sum())
        if not outside_count:
            return []
        finding = (
            f"The survey has {count(outside_count, 'sample')} outside the mapped regions, used "
            "only where they are in a margin."
        )
        return [WarningRecord("samples-outside-regions", finding, seriousness="note")]


def in_crs(shapes: Array, source: CRS | None, target: CRS | None) -> Array:
    """Polygons (polygon,) in another CRS, and valid there; None for those beyond its reach."""
    projected = polygons.project(shapes, source, target).copy()
    projected[~np.isfinite(shapely.bounds(projected)).all(axis=1)] = None
    return shapely.make_valid(projected, method="structure", keep_collapsed=False)


def digest_shapes(shapes: Array) -> str:
    return hashlib.sha256(b"".join(shapely.to_wkb(shapes))).hexdigest()


def _digest_cells(mask: RegionMask) -> str:
    """A digest of the cells that are kept, which changes only if the mask does in this region."""
    digest = hashlib.sha256()
    for tile in mask.kept_cells():
        digest.update(np.packbits(tile).tobytes())
    return digest.hexdigest()


def _follows_samples(mask: object) -> bool:
    return arguments.is_word(mask, "hull") or masks.as_near(mask) is not None


def _check_margin(margin: object) -> float | None:
    """A distance, or None for an automatic margin."""
    if arguments.is_word(margin, "auto"):
        return None
    return arguments.number('margin in [regions] ("auto", or a distance)', margin, at_least=0)


def _refuse_local_levelling(method: Method) -> None:
    level_by = preparation_of(method).level_by
    if isinstance(level_by, str):
        raise InputError(
            "With [regions], level_by must name the group that sets the level, or each region "
            f'would choose its own. Write level_by = "{level_by}=<group>".'
        )


def _refuse_torn_outlines(shapes: Array) -> None:
    """Refuse polygons whose longitudes jump by a turn, now that they are in degrees."""
    if any(np.ptp(part.bounds[::2]) > 180 for part in shapely.get_parts(shapes)):
        raise InputError(
            "On the sphere, regions that cross 180° or hold a pole must be in degrees. Convert "
            "their layer to EPSG:4326, or give a projected " + option("working_crs") + "."
        )


def _common_bounds(bounds: Bounds, other: Bounds) -> Bounds:
    """The part of a box that is within another, or the whole box if they do not meet."""
    common = shapely.box(*bounds).intersection(shapely.box(*other))
    return common.bounds if common.area else bounds


def _window_around(shape: shapely.Geometry, crs: CRS | None, grid: Grid) -> Window | None:
    """The cells around a shape that is in `crs`; None if it is off the grid."""
    corners = shapely.get_coordinates(polygons.project(np.array([shape]), crs, grid.crs))
    corners = corners[np.isfinite(corners).all(axis=1)]
    if not len(corners):
        return None
    wrapped = grid.wrap_longitudes(corners)
    corner_rows, corner_columns = grid.positions(wrapped)
    height, width = grid.shape
    turns = np.round((wrapped - corners)[:, 0] / 360)
    if np.ptp(turns):  # it leaves the grid at one side, and comes back at the other
        corner_columns = np.array([0, width])
    window = (_span(corner_rows, height), _span(corner_columns, width))
    return window if all(span.start < span.stop for span in window) else None


def _span(positions: Array, size: int) -> slice:
    """The whole rows or columns that cover some fractional ones, as far as a grid goes."""
    return slice(max(math.floor(positions.min()), 0), min(math.ceil(positions.max()), size))


def named_regions(names: list[str]) -> str:
    """A count of regions with the first few names: '2 regions ("North", "East")'."""
    return f"{count(len(names), 'region')} ({quoted(names, _MOST_NAMES_IN_WARNING)})"


def _warn_of_layout(overlapped_names: list[str], unmapped_names: list[str]) -> None:
    if overlapped_names:
        warn(
            "regions-overlap",
            f"Smaller regions overlap {named_regions(overlapped_names)}, and have taken that "
            "ground and its samples.",
            "If that is wrong, mend the polygons.",
        )
    if unmapped_names:
        warn(
            "regions-off-grid",
            f"Left out {named_regions(unmapped_names)} with no cell to map.",
            "If that is wrong, check the grid's extent, mask and resolution.",
            seriousness="note",
        )
