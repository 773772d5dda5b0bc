"""Setting up a survey's maps and realizations, and labelling them with how they were made."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import shapely
import xarray as xr

from geokrige._version import __version__
from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.geo import crs as crss
from geokrige.geo import sphere
from geokrige.geo.grid import Bounds, Grid, bounds_of, lattice_over
from geokrige.geo.masks import Mask
from geokrige.geo.sources import LevelsLike, MaskSource
from geokrige.predict import extent, layers, targets
from geokrige.predict.extent import GridOptions
from geokrige.predict.pipeline import Surface
from geokrige.predict.tiles import TiledSurface
from geokrige.stats.kriging.fast_grid.nested_boxes import GridCells
from geokrige.stats.variogram.space import Space
from geokrige.survey.kinds import Kind, kind_from_record
from geokrige.survey.samples import Samples
from geokrige.wording import option

#: How maps were made, as JSON holds it.
Metadata = dict[str, Any]
#: The attribute, and the GeoTIFF tag, that holds the metadata as JSON.
METADATA = "geokrige"
#: The CF conventions' "history" attribute.
HISTORY = f"Made with geokrige {__version__}"
#: What every output's metadata begins with.
VERSIONS = {"format_version": 1, "geokrige_version": __version__}


def choose_levels(samples: Samples, levels: LevelsLike | None) -> Array | None:
    """The depths or times at which to map, as (level,); None if the survey has no such axis."""
    if axis := samples.geometry.axis:
        return axis.levels_to_map(levels, samples.coords[:, 2])
    if levels is not None:
        raise InputError(
            option("levels")
            + " needs a model that was fitted with "
            + option("z")
            + " or "
            + option("time")
            + "."
        )
    return None


def tiled_surface(
    samples: Samples,
    surface_for: Callable[[Grid], Surface],
    options: GridOptions,
    levels: Array | None,
) -> TiledSurface:
    """Choose the grid and the mask of a survey's map, and make the surface for that grid."""
    for sampler in samples.samplers:
        # This refuses a covariate that is only a column of the survey, and so cannot be mapped.
        sampler.raw_values(samples.xy[:1], None)
    mask = _open_mask(samples, options.mask)
    grid = extent.choose_grid(samples, options, mask)
    lattice_xy = crss.convert(lattice_over(grid.bounds), grid.crs, samples.crs)
    is_finite = np.isfinite(lattice_xy).all(axis=1)
    if is_finite.any():
        _check_distance(bounds_of(lattice_xy[is_finite]), samples, options)
    return TiledSurface(
        surface_for(grid), grid, samples.crs, mask, geometry=samples.geometry, levels=levels
    )


def _check_distance(bounds: Bounds, samples: Samples, options: GridOptions) -> None:
    """Warn of a grid that is far from the samples, and name the mask if that put it there."""
    if options.mask is None or options.bounds is not None or options.like is not None:
        targets.check_distance(bounds, samples, "The grid is")
        return
    remedy = "Check that " + option("mask") + " is the area of this survey, and has the right CRS."
    is_bare = isinstance(options.mask, shapely.Geometry | list | tuple)
    targets.check_distance(bounds, samples, "The mask is", None if is_bare else remedy)


def _open_mask(samples: Samples, source: MaskSource | Mask | None) -> Mask | None:
    """The user's mask, or else the polygons that the model is confined to, if there are any."""
    if isinstance(source, Mask):  # a batch opens one for each of its regions
        return source
    if source is not None:
        return Mask(source, samples.xy, samples.crs)
    domain = samples.geometry.domain_polygons
    return None if domain is None else Mask(list(domain), samples.xy, samples.crs)


def grid_cells(grid: Grid, samples: Samples) -> GridCells:
    """A grid's shape and its cell size in the predictor's units, for `Predictor.for_grid`."""
    with np.errstate(invalid="ignore"):  # its middle may lie outside the working CRS
        size = extent.cell_size(grid, samples.crs)
    unit = sphere.DEGREE if samples.space is Space.SPHERE else 1
    return GridCells(grid.shape, unit * size)


def with_metadata(maps: xr.Dataset, metadata: Metadata) -> xr.Dataset:
    """Add the metadata, and each layer's meaning and units, in place."""
    metadata_json = json.dumps(metadata)
    maps.attrs[METADATA] = metadata_json
    maps.attrs["title"] = f"Map of {metadata.get('value', 'a simulated field')}"
    maps.attrs["history"] = HISTORY
    kind = kind_from_record(metadata.get("kind"))
    value = kind.quantity(metadata.get("value", "field"))
    for name, layer in maps.data_vars.items():
        layer.attrs |= layers.cf_attributes(
            str(name), value, metadata.get("units"), metadata.get("interval"), kind
        )
        # A layer carries the metadata too, so that it keeps it when it is taken out alone.
        layer.attrs[METADATA] = metadata_json
    return maps


def metadata_of(maps: xr.Dataset | xr.DataArray) -> Metadata:
    """The metadata of maps; empty if they have lost it."""
    return json.loads(maps.attrs.get(METADATA, "{}"))


def kind_of(maps: xr.Dataset | xr.DataArray) -> Kind:
    """What maps are of. Those that have lost their metadata are taken for plain numbers."""
    return kind_from_record(metadata_of(maps).get("kind"))
