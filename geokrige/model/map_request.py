"""Checking the request for a map on the clean samples, before the fit, which may take long.

The grid, the mask and the levels depend on the samples alone. So the steps of `Model.predict_grid`
are rehearsed with a surface that has the layers' names and no values.
"""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import geopandas as gpd
import xarray as xr

from geokrige import arguments
from geokrige.engine.compiler import Array
from geokrige.geo.grid import Grid
from geokrige.geo.sources import CRSLike, PathLike
from geokrige.io.read import read_points
from geokrige.io.read.shape_tables import read_mask
from geokrige.model.method import Method, fit_checked, preparation_of, sure_layers_of
from geokrige.predict import maps, supports, tiles
from geokrige.predict.extent import GridOptions
from geokrige.predict.layers import LayerRequest, exceedance_name
from geokrige.survey.geometry import GeometryOptions
from geokrige.survey.kinds import Value
from geokrige.survey.samples import Samples
from geokrige.warning_records import Incidents, recording


class MapSize(NamedTuple):
    """How large maps will be."""

    grid: Grid
    #: The least number of (row, column) arrays. The fit may add layers, such as a median.
    band_count: int
    has_levels: bool


@dataclass
class _UnfittedSurface:
    names: list[str]

    def __call__(self, coords: Array) -> tuple[Array, Incidents]:
        raise NotImplementedError


def check_map(method: Method, options: Mapping[str, Any], samples: Samples) -> MapSize:
    """Refuse arguments of `predict_grid` that no fit of a method to these samples could meet."""
    with recording(silent=True):  # the warnings come with the map itself
        block = options.get("block")
        if not arguments.is_word(block, "cell"):
            supports.square_sides(block, samples)
        request = LayerRequest.from_arguments(
            options.get("thresholds", ()), options.get("interval", 0.95), samples
        )
        names = [*sure_layers_of(method), *map(exceedance_name, request.thresholds)]
        if "variance" in names and request.interval is not None:
            names += ["lower", "upper"]
        if block is not None:  # a mean over an area may have fewer layers
            names = names[:1]
        tiled = _tiled_surface(names, options, samples)
        tiles.check_request(tiled, options.get("chunks"))
    return MapSize(tiled.grid, tiled.plane_count, tiled.levels is not None)


def check_simulation(count: int, options: Mapping[str, Any], samples: Samples) -> MapSize:
    """The same for the arguments of `simulate`."""
    with recording(silent=True):
        tiled = _tiled_surface(["simulation"], options, samples)
        chunks = options.get("chunks")
        tiles.check_realizations(tiled.grid, count, chunks, len(samples), tiled.plane_count)
        tiles.check_request(tiled, chunks)
    return MapSize(tiled.grid, count * tiled.plane_count, tiled.levels is not None)


def _tiled_surface(
    names: list[str], options: Mapping[str, Any], samples: Samples
) -> tiles.TiledSurface:
    layout = GridOptions(*map(options.get, GridOptions._fields))
    layout = layout._replace(mask=read_mask(layout.mask))
    levels = maps.choose_levels(samples, options.get("levels"))
    return maps.tiled_surface(samples, lambda grid: _UnfittedSurface(names), layout, levels)


def as_survey(
    source: gpd.GeoDataFrame | PathLike, crs: CRSLike | None, method: Method
) -> gpd.GeoDataFrame:
    """Read a file, or points that are given a CRS, as a command would for this method."""
    if not isinstance(source, str | os.PathLike) and crs is None:
        return source
    models_non_detects = preparation_of(method).censored is not None
    with recording(silent=True):  # the fit repeats what concerns its own column
        return read_points(
            source, crs=crs, below_detection="flag" if models_non_detects else "half"
        )


def fit_and_map(
    method: Method,
    points: gpd.GeoDataFrame,
    value: Value,
    geometry: GeometryOptions,
    **options: Any,
) -> xr.Dataset:
    """`fit` and then `predict_grid`, whose `options` are checked first."""
    for name in "thresholds", "levels":
        if isinstance(options.get(name), Iterator):  # the check would use it up
            options[name] = list(options[name])
    model = fit_checked(method, points, value, geometry, partial(check_map, method, options))
    return model.predict_grid(**options)
