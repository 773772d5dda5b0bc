"""Grids as xarray objects, with the CF attributes that rioxarray and QGIS read."""

import re
from collections.abc import Hashable, Iterable

import numpy as np
import rioxarray
import xarray as xr
from affine import Affine

from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.geo import crs as crss
from geokrige.geo.grid import Grid

MAPPING = "spatial_ref"
_AXES = (("y", "x"), ("lat", "lon"), ("latitude", "longitude"))


def coordinates(grid: Grid) -> dict[str, object]:
    """The coordinate variables of a grid. A rotated one has only its transform."""
    mapping = {} if grid.crs is None else grid.crs.to_cf() | {MAPPING: grid.crs.to_wkt()}
    mapping["GeoTransform"] = " ".join(repr(float(x)) for x in grid.transform.to_gdal())
    coords: dict[str, object] = {MAPPING: ((), np.int32(0), mapping)}
    if grid.is_rotated:
        return coords
    described = {} if grid.crs is None else {a.get("axis"): a for a in grid.crs.cs_to_cf()}
    y = grid.centres((grid.whole[0], slice(0, 1)))[:, 0, 1]
    x = grid.centres((slice(0, 1), grid.whole[1]))[0, :, 0]
    for name, values in ("y", y), ("x", x):
        plain = {"axis": name.upper(), "standard_name": f"projection_{name}_coordinate"}
        coords[name] = (name, values, described.get(name.upper(), plain))
    return coords


def axes_of(data: xr.DataArray | xr.Dataset) -> tuple[Hashable, Hashable]:
    """The names of the row and column dimensions."""
    for names in _AXES:
        if set(names) <= set(data.dims):
            return names
    try:
        return data.rio.y_dim, data.rio.x_dim
    except rioxarray.exceptions.RioXarrayError:
        raise InputError(
            f'A raster needs dimensions "y" and "x", not {tuple(data.dims)}.'
        ) from None


def grid_of(data: xr.DataArray | xr.Dataset) -> Grid:
    """The grid of a raster. Its stored transform is used only where its coordinates agree."""
    row, column = axes_of(data)
    shape = data.sizes[row], data.sizes[column]
    mappings = [c.attrs for c in data.coords.values()]
    if isinstance(data, xr.Dataset):
        mappings += [variable.attrs for variable in data.data_vars.values()]
    text = next((attrs["GeoTransform"] for attrs in mappings if "GeoTransform" in attrs), None)
    stored = None if text is None else Affine.from_gdal(*map(float, text.split()))
    crs = crss.parse(data.rio.crs.to_wkt() if data.rio.crs else None)
    if row not in data.coords or column not in data.coords or (stored and (stored.b or stored.d)):
        if stored is None:
            raise InputError("The raster has neither x and y coordinates nor a transform.")
        return Grid(shape, stored, crs)
    x = data[column].values
    if 180 < np.ptp(x) <= 360 and np.count_nonzero(abs(np.diff(x)) > 180) == 1 < len(x) - 2:
        x = np.unwrap(x, period=360)  # longitudes that were relabelled, but not sorted
    a, c = _axis(x, (stored.a, stored.c) if stored else None)
    e, f = _axis(data[row].values, (stored.e, stored.f) if stored else None)
    described = [
        (f"{axis}#{key}", value)
        for axis in (row, column)
        for key, value in ({"axis": ""} | data[axis].attrs).items()
    ]
    grid = Grid(shape, Affine(a, 0, c, 0, e, f), crs)
    return with_implied_crs(grid, [*described, *data.attrs.items()])


def with_implied_crs(grid: Grid, described: Iterable[tuple[Hashable, object]]) -> Grid:
    """A grid with no CRS is on WGS 84 if its axes are longitude and latitude, as CF has it.

    `described` has the axes' attributes as GDAL lists them, such as ("lat#units", "degrees_north").
    """
    if grid.crs is not None or np.abs(grid.bounds).max() > 370:
        return grid
    said = [f"{key}={value}".lower() for key, value in described]
    if any(re.search(r"#standard_name=(projection|grid)_|^[xy]#units=k?m", text) for text in said):
        return grid
    north = any(re.search(r"^lat(itude)?#|#units=degrees?_?n|_name=latitude", s) for s in said)
    east = any(re.search(r"^lon(gitude)?#|#units=degrees?_?e|_name=longitude", s) for s in said)
    return Grid(grid.shape, grid.transform, crss.WGS84) if north and east else grid


def _axis(centres: Array, stored: tuple[float, float] | None) -> tuple[float, float]:
    """The step and first edge of evenly spaced centres."""
    rounding = 4 * np.spacing(abs(centres).max()) if centres.dtype.kind == "f" else 0
    centres, cells = centres.astype(float), np.arange(len(centres)) + 0.5
    if stored and abs(stored[1] + stored[0] * cells - centres).max() <= 1e-6 * abs(stored[0]):
        return stored
    if len(centres) < 2 and not stored:
        raise InputError(
            "The raster is one cell wide and has no transform, so it has no cell size."
        )
    step = (
        stored[0]
        if stored and len(centres) < 2
        else (centres[-1] - centres[0]) / (len(centres) - 1)
    )
    edge = centres[0] - step / 2
    if not step or abs(edge + step * cells - centres).max() > 0.01 * abs(step) + rounding:
        raise InputError("The raster's coordinates are not evenly spaced. Resample it first.")
    return float(step), float(edge)
