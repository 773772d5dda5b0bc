"""A mosaic as maps whose values are read from its regions' GeoTIFFs, a window at a time.

The maps are lazy but not Dask arrays, so they are read in this process. A cluster's workers may not
see the output's disk. Each cell is one region's, so codes of classes and angles are never blended.
"""

import math
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import rasterio
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.geo import xarray_grids
from geokrige.model import validation
from geokrige.model.model import fit_of
from geokrige.predict.layers import LayerRequest
from geokrige.predict.maps import VERSIONS, Metadata, with_metadata
from geokrige.survey import levels
from geokrige.warning_records import warn
from geokrige.wording import quoted
from geokrige.workflow.batch import doubts, pooled_scores
from geokrige.workflow.batch.region_tables import layer_stand_ins
from geokrige.workflow.batch.regions import Region, named_regions
from geokrige.workflow.batch.tasks import Mosaic
from geokrige.workflow.outcome import Outcome
from geokrige.workflow.plain_values import select_keys

# The entries of the metadata that follow from the job, and so are the same in every region.
_SHARED_ENTRIES = (
    *("value", "kind", "units", "method", "working_crs", "interval", "thresholds", "block"),
    *levels.DIMENSIONS,
)


class RegionMap(NamedTuple):
    """A region's map that is up to date."""

    region: Region
    path: Path
    metadata: Metadata

    @property
    def layer_numbers(self) -> dict[str, int]:
        """Where each layer is among those of the file, counted from 0."""
        numbers = {name: number for number, name in enumerate(self.metadata["layers"])}
        return numbers | layer_stand_ins(numbers)


class _JoinedLayer(BackendArray):
    """One layer of a mosaic, as (row, column) or (level, row, column)."""

    def __init__(self, name: str, parts: list[RegionMap], shape: tuple[int, ...]) -> None:
        self.shape = shape
        self.dtype = np.dtype(np.float32)
        self._name = name
        self._parts = parts
        # Each is (part, row | column).
        self._starts = np.array([[span.start for span in part.region.window] for part in parts])
        self._stops = np.array([[span.stop for span in part.region.window] for part in parts])

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Array:
        basic = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, basic, self._read)

    def _read(self, key: tuple[int | slice, ...]) -> Array:
        """The values at a position or a slice along each axis. A position drops its axis."""
        chosen = [np.arange(size)[index] for size, index in zip(self.shape, key, strict=True)]
        shape = [positions.size for positions in chosen if positions.ndim]
        if not math.prod(shape):
            return np.empty(shape, self.dtype)
        *level_positions, rows, columns = map(np.atleast_1d, chosen)
        start = np.array([rows.min(), columns.min()])
        stop = np.array([rows.max(), columns.max()]) + 1
        box = self._read_box(level_positions[0] if level_positions else np.array([0]), start, stop)
        return box[:, rows[:, None] - start[0], columns - start[1]].reshape(shape)

    def _read_box(self, level_positions: Array, start: Array, stop: Array) -> Array:
        """The cells between two (row | column,) corners, as (level, row, column)."""
        box = np.full((len(level_positions), *(stop - start)), np.nan, self.dtype)
        level_count = math.prod(self.shape[:-2])
        common_starts = np.maximum(self._starts, start)
        common_stops = np.minimum(self._stops, stop)
        for i in np.flatnonzero((common_starts < common_stops).all(axis=1)):
            part = self._parts[i]
            bands = part.layer_numbers[self._name] * level_count + level_positions + 1
            common = np.column_stack([common_starts[i], common_stops[i]])  # (axis, start | stop)
            with rasterio.open(part.path) as raster:
                in_file = tuple(map(tuple, (common - self._starts[i, :, None]).tolist()))
                values = raster.read(bands.tolist(), window=in_file)
            in_box = [slice(*ends) for ends in common - start[:, None]]
            np.copyto(box[:, *in_box], values, where=~np.isnan(values))
        return box


def join_maps(mosaic: Mosaic, parts: list[RegionMap]) -> xr.Dataset:
    """The mosaic of those of its regions that have a map, with warnings of what it lacks."""
    _require_one_unit(parts)
    _warn_of_regions(mosaic, parts)
    coords = xarray_grids.coordinates(mosaic.grid)
    sizes = dict(zip(("y", "x"), mosaic.grid.shape, strict=True))
    if mosaic.levels is not None:
        dimension = str(mosaic.levels.dims[0])
        coords[dimension] = mosaic.levels
        sizes = {dimension: mosaic.levels.size} | sizes

    layer_lists = sorted((part.metadata["layers"] for part in parts), key=len, reverse=True)
    variables = {}
    for name in dict.fromkeys(name for names in layer_lists for name in names):
        holders = [part for part in parts if name in part.layer_numbers]
        if lacking := [part.region.name for part in parts if name not in part.layer_numbers]:
            warn(
                "mosaic-layer-incomplete",
                f'The layer "{name}" is empty in {named_regions(lacking)}, whose models do not '
                "give it.",
            )
        values = indexing.LazilyIndexedArray(_JoinedLayer(name, holders, tuple(sizes.values())))
        encoding = {"grid_mapping": xarray_grids.GRID_MAPPING}
        variables[name] = xr.Variable(tuple(sizes), values, encoding=encoding)
    return with_metadata(xr.Dataset(variables, coords), _metadata(mosaic, parts))


def _require_one_unit(parts: list[RegionMap]) -> None:
    units = sorted({part.metadata["units"] for part in parts} - {None})
    if len(units) > 1:
        raise InputError(
            f"The regions' values are in different units ({quoted(units)}), so their maps cannot "
            "be joined. Convert the survey to one."
        )


def _warn_of_regions(mosaic: Mosaic, parts: list[RegionMap]) -> None:
    mapped = {part.region.number for part in parts}
    regions = [task.region for task in mosaic.parts if task.region]
    if holes := [region.name for region in regions if region.number not in mapped]:
        warn(
            "mosaic-has-holes",
            f"The mosaic has a hole for {named_regions(holes)} that could not be mapped.",
            "See the reasons in the summary.",
            seriousness="serious",
        )
    doubted = [
        part.region.name
        for part in parts
        if any(record.seriousness == "serious" for record in doubts.stored_in(part.metadata))
    ]
    if doubted:
        warn(
            "regions-in-doubt",
            f"There are serious doubts about the maps of {named_regions(doubted)}.",
            "See their rows in the summary.",
            seriousness="serious",
        )


def _metadata(mosaic: Mosaic, parts: list[RegionMap]) -> Metadata:
    """How the mosaic was made. What a fit settled is in each region's own file."""
    files = {part.region.name: part.path.relative_to(mosaic.path.parent) for part in parts}
    names = [task.region.name for task in mosaic.parts if task.region]
    return {
        **VERSIONS,
        **select_keys(parts[0].metadata, _SHARED_ENTRIES),
        "variogram": None,
        "transform": None,
        "parameters": {},
        "samples": {"used": sum(part.metadata["region"]["samples"] for part in parts)},
        "cross_validation": pooled_scores.pool([part.metadata for part in parts]),
        "regions": {name: files[name].as_posix() if name in files else None for name in names},
    }


def within_region(outcome: Outcome, region: Region) -> Outcome:
    """An outcome that is scored on the region's own samples, since the margin is not mapped."""
    whole = outcome.validation
    if whole is None:
        return outcome
    points = whole.points[region.holds(whole.points.get_coordinates().to_numpy())]
    if not points[outcome.kind.first_layer].count():
        return outcome._replace(validation=None)
    scores = validation.scores(points, LayerRequest((), whole.interval), outcome.kind)
    held_out = f"{whole.held_out}, within the region"
    own = replace(whole, points=points, scores=scores, held_out=held_out)
    return outcome._replace(validation=own)


def region_entries(outcome: Outcome, region: Region, maps: xr.Dataset) -> Metadata:
    """What a region's map records for the mosaic. The `outcome` is `within_region`."""
    fit = fit_of(outcome.model)
    own_count = int(region.holds(fit.samples.xy[fit.used_rows]).sum())
    entry: Metadata = {"name": region.name, "samples": own_count}
    if outcome.validation:
        entry["observed"] = pooled_scores.summarize(outcome.validation.points, outcome.kind)
    return {"region": entry, "layers": list(maps.data_vars)}
