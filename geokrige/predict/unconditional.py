"""Unconditional simulation: maps of Gaussian random fields that honour no samples."""

from __future__ import annotations

import xarray as xr

from geokrige import arguments, memory
from geokrige.errors import InputError, InputTypeError
from geokrige.geo import crs as crss
from geokrige.geo.grid import Grid, check_bounds, lattice_over
from geokrige.geo.sources import BoundsLike, CRSLike, RasterSource
from geokrige.predict import extent, tiles
from geokrige.predict.maps import VERSIONS, with_metadata
from geokrige.predict.pipeline import SimulationSurface
from geokrige.predict.tiles import Chunks
from geokrige.stats.kriging.random_fields import RandomFields
from geokrige.stats.variogram.variogram_model import Variogram


@memory.explain_exhaustion
def simulate(
    variogram: Variogram,
    n: int = 1,
    *,
    seed: int = 0,
    mean: float = 0.0,
    resolution: float | None = None,
    bounds: BoundsLike | None = None,
    like: RasterSource | None = None,
    crs: CRSLike | None = None,
    chunks: Chunks | None = None,
    progress: bool | str = "auto",
) -> xr.Dataset:
    """Simulate random fields that have a given variogram, with no survey behind them.

    Use them as made-up ground, to try out a sampling plan or a method. For maps that agree with
    samples, use `Model.simulate`.

    Parameters
    ----------
    variogram
        How rough the fields are, such as ``gk.Spherical(partial_sill=1, range=300)``: their
        variance, and the distance at which places stop being alike.
    n
        How many realizations.
    seed
        Fixes the random draws.
    mean
        The mean of the fields' normal distribution. If the variogram has no sill, it is their level
        at the middle of the grid.
    resolution
        The cell size, in the units of `bounds`. By default there are about 500 cells along the
        longer side.
    bounds
        (west, south, east, north). Give this or `like`.
    like
        A raster whose grid and CRS to copy, in place of `resolution` and `bounds`.
    crs
        The projected CRS of `bounds`, such as "EPSG:32631". By default the grid has none.
    chunks
        For maps too large for memory: a tile's side in cells, (rows, columns) or "auto". The layers
        are then Dask arrays, which `write` computes a tile at a time.
    progress
        Whether to show a progress bar. "auto" shows one on long work.

    Returns
    -------
    xarray.Dataset
        One layer, `simulation`, with dimensions `realization`, `y` and `x`.

    Examples
    --------
    >>> import geokrige as gk
    >>> variogram = gk.Exponential(partial_sill=1, range=30)
    >>> fields = gk.simulate(variogram, 3, bounds=(0, 0, 200, 100), resolution=5)
    >>> dict(fields["simulation"].sizes)
    {'realization': 3, 'y': 20, 'x': 40}
    """
    if not isinstance(variogram, Variogram):
        raise InputTypeError(
            f"variogram must be a model such as gk.Spherical(...), not {variogram!r}."
        )
    grid = _choose_grid(resolution, bounds, like, crs)
    n = arguments.integer("n", n, at_least=1)
    seed = arguments.integer("seed", seed)
    tiles.check_realizations(grid, n, chunks)

    fields = RandomFields(
        variogram, lattice_over(grid.bounds), n, seed, arguments.number("mean", mean)
    )
    tiled = tiles.TiledSurface(SimulationSurface(fields.simulate, n), grid, grid.crs, mask=None)
    realizations = tiles.to_dataset(tiled, chunks, progress)
    metadata = {
        "method": {"name": "simulate", "mean": mean},
        "variogram": variogram.to_dict(),
        "seed": seed,
    }
    return with_metadata(realizations, VERSIONS | metadata)


def _choose_grid(
    resolution: float | None,
    bounds: BoundsLike | None,
    like: RasterSource | None,
    crs: CRSLike | None,
) -> Grid:
    if like is not None:
        grid = extent.grid_like(like, resolution, bounds, crss.parse(crs))
    elif bounds is not None:
        grid = extent.grid_over(check_bounds(bounds), resolution, crss.parse(crs))
    else:
        raise InputError("Say where to simulate: give bounds=(west, south, east, north) or like=.")
    if grid.crs is not None and grid.crs.is_geographic:
        raise InputError("A variogram's distances are planar, so the grid needs a projected CRS.")
    return grid
