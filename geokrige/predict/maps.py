"""Making a model's maps and realizations, labelled with how they were made."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from geokrige import arguments
from geokrige._version import __version__
from geokrige.errors import InputError, InputTypeError
from geokrige.geo import crs as crss
from geokrige.geo.grid import Grid, bounds_of, check_bounds, outline
from geokrige.geo.masks import Mask
from geokrige.model import summary
from geokrige.predict import extent, layers, targets, tiles
from geokrige.predict.pipeline import Realizations, Surface
from geokrige.stats.kriging.random_fields import Fields
from geokrige.stats.variogram.model import Variogram
from geokrige.survey.samples import Samples

#: The attribute, and the GeoTIFF tag, that holds the metadata as JSON.
METADATA = "geokrige"


def job(
    samples: Samples,
    surface: Callable[[Grid], Surface],
    resolution: Any,
    bounds: Any,
    like: Any,
    mask: Any,
) -> tiles.Job:
    """Settle the grid and the mask for a survey."""
    for sampler in samples.samplers:
        sampler.raw(samples.xy[:1], None)  # a covariate that is only a column cannot be mapped
    area = None if mask is None else Mask(mask, samples.xy, samples.crs)
    grid = extent.choose(samples, resolution, bounds, like, area)
    reach = crss.convert(outline(grid.bounds), grid.crs, samples.crs)
    if (finite := np.isfinite(reach).all(axis=1)).any():
        targets.check_distance(bounds_of(reach[finite]), samples, "The grid is")
    return tiles.Job(surface(grid), grid, samples.crs, area)


def labelled(maps: xr.Dataset, metadata: dict[str, Any]) -> xr.Dataset:
    """Add the metadata, and each layer's meaning and units."""
    maps.attrs[METADATA] = json.dumps(metadata)
    about = metadata.get("value", "field"), metadata.get("units"), metadata.get("interval")
    for name, layer in maps.data_vars.items():
        # A layer carries the metadata too, so that it keeps it when it is taken out alone.
        layer.attrs |= layers.describe(str(name), *about) | {METADATA: maps.attrs[METADATA]}
    return maps


def metadata_of(maps: xr.Dataset | xr.DataArray) -> dict[str, Any]:
    """The metadata of maps; empty if they have lost it."""
    return json.loads(maps.attrs.get(METADATA, "{}"))


def simulate(
    variogram: Variogram,
    n: int = 1,
    *,
    seed: int = 0,
    mean: float = 0.0,
    resolution: float | None = None,
    bounds: Any = None,
    like: Any = None,
    crs: Any = None,
    chunks: Any = None,
    progress: bool | str = "auto",
) -> xr.Dataset:
    """Simulate unconditional Gaussian fields that have a variogram.

    Parameters
    ----------
    variogram
        The fields' variogram.
    n, seed
        How many realizations, and which.
    mean
        The fields' mean; with no sill, their level at the middle of the grid.
    resolution, bounds, like, chunks, progress
        As in `Model.predict_grid`. Give `bounds` or `like`.
    crs
        The projected CRS of `bounds`.

    Returns
    -------
    xarray.Dataset
        `simulation`, with dimensions `realization`, `y` and `x`.
    """
    if not isinstance(variogram, Variogram):
        raise InputTypeError(
            f"variogram must be a model such as gk.Spherical(...), not {variogram!r}."
        )
    if like is not None:
        grid = extent.copied(like, resolution, bounds, crss.parse(crs))
    elif bounds is not None:
        grid = extent.over(check_bounds(bounds), resolution, crss.parse(crs))
    else:
        raise InputError("Say where to simulate: give bounds=(west, south, east, north) or like=.")
    if grid.crs is not None and grid.crs.is_geographic:
        raise InputError("A variogram's distances are planar, so the grid needs a projected CRS.")
    n, seed = arguments.integer("n", n, at_least=1), arguments.integer("seed", seed)
    fields = Fields(variogram, outline(grid.bounds), n, seed, arguments.number("mean", mean))
    maps = tiles.dataset(
        tiles.Job(Realizations(fields.simulate, n), grid, grid.crs, None), chunks, progress
    )
    made = {
        "method": {"name": "simulate", "mean": mean},
        "variogram": variogram.to_dict(),
        "seed": seed,
    }
    return labelled(
        maps, {"format_version": summary.FORMAT_VERSION, "geokrige_version": __version__} | made
    )
