"""Grids as xarray objects, with the CF attributes that rioxarray and QGIS read."""

import re
from collections.abc import Hashable, Iterable

import numpy as np
import rioxarray
import xarray as xr
from affine import Affine
from xarray.backends import BackendArray
from xarray.core import indexing

from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.geo import crs as crss
from geokrige.geo.grid import Grid

MAPPING = "spatial_ref"
#: The coordinates that hold the x and the y of each cell of a rotated grid.
CENTRES = ("xc", "yc")
#: Stands for no CRS, in a file that must name one.
NO_CRS = 'LOCAL_CS["not known",UNIT["unknown",1]]'
_NO_CELL_SIZE = "The raster is one cell wide and has no transform, so it has no cell size."
_UNEVEN = "The raster's coordinates are not evenly spaced. Resample it first."
_AXES = (("y", "x"), ("lat", "lon"), ("latitude", "longitude"))


class _Centres(BackendArray):
    """The x or the y of every cell of a rotated grid, computed only where it is read."""

    def __init__(self, grid: Grid, axis: int) -> None:
        self.shape, self.dtype = grid.shape, np.dtype(float)
        self._grid, self._axis = grid, axis

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Array:
        outer = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, outer, self._read)

    def _read(self, key: tuple[int | slice | Array, ...]) -> Array:
        rows, columns = (np.arange(n)[part] + 0.5 for n, part in zip(self.shape, key, strict=True))
        rows = np.reshape(rows, np.shape(rows) + (1,) * np.ndim(columns))
        return self._grid.coordinates(rows, np.asarray(columns))[..., self._axis].copy()


def coordinates(grid: Grid) -> dict[str, xr.Variable]:
    """The coordinate variables of a grid. A rotated one has `xc` and `yc`, as in rioxarray."""
    mapping = {} if grid.crs is None else grid.crs.to_cf() | {MAPPING: grid.crs.to_wkt()}
    mapping["GeoTransform"] = " ".join(repr(float(x)) for x in grid.transform.to_gdal())
    coords = {MAPPING: xr.Variable((), np.int32(0), mapping)}
    described = {} if grid.crs is None else {a.get("axis"): a for a in grid.crs.cs_to_cf()}
    for axis, name in (1, "y"), (0, "x"):
        plain = {"axis": name.upper(), "standard_name": f"projection_{name}_coordinate"}
        attributes = described.get(name.upper(), plain)
        if grid.is_rotated:
            lazy = indexing.LazilyIndexedArray(_Centres(grid, axis))
            coords[CENTRES[axis]] = xr.Variable(("y", "x"), lazy, attributes)
            del coords[CENTRES[axis]].attrs["axis"]
        else:
            line = (grid.whole[0], slice(0, 1)) if axis else (slice(0, 1), grid.whole[1])
            coords[name] = xr.Variable(name, grid.centres(line)[..., axis].ravel(), attributes)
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
    named = not any(attrs.get(MAPPING) == NO_CRS for attrs in mappings)
    crs = crss.parse(data.rio.crs.to_wkt() if named and data.rio.crs else None)
    if row not in data.coords or column not in data.coords or (stored and (stored.b or stored.d)):
        if all(name in data.coords and data[name].ndim == 2 for name in CENTRES):
            centres = [data[name].variable.transpose(row, column) for name in CENTRES]
            return Grid(shape, _through(centres, stored), crs)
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


def _through(centres: list[xr.Variable], stored: Affine | None) -> Affine:
    """The transform of a rotated grid's centres. Slicing moves them, but not the stored one."""
    height, width = centres[0].shape
    if min(height, width) < 2 and stored is None:
        raise InputError(_NO_CELL_SIZE)
    top, left, bottom = (
        np.column_stack([part[key].values for part in centres]).astype(float)
        for key in (np.s_[0, :], np.s_[:, 0], np.s_[-1, :])
    )
    across, down, _ = np.array((stored or Affine.identity()).column_vectors)
    across = (top[-1] - top[0]) / (width - 1) if width > 1 else across
    down = (left[-1] - left[0]) / (height - 1) if height > 1 else down
    found = Affine(*np.column_stack([across, down, top[0] - (across + down) / 2]).ravel())
    rows = np.concatenate([np.zeros(width), np.arange(height), np.full(width, height - 1)]) + 0.5
    columns = np.concatenate([np.arange(width), np.zeros(height), np.arange(width)]) + 0.5
    side = min(np.hypot(*across), np.hypot(*down))
    for transform, tolerance in (stored, 1e-6), (found, 0.01):
        if transform is not None:
            expected = Grid((height, width), transform, None).coordinates(rows, columns)
            if abs(expected - np.vstack([top, left, bottom])).max() < tolerance * side:
                return transform
    raise InputError(_UNEVEN)


def _axis(centres: Array, stored: tuple[float, float] | None) -> tuple[float, float]:
    """The step and first edge of evenly spaced centres."""
    rounding = 4 * np.spacing(abs(centres).max()) if centres.dtype.kind == "f" else 0
    centres, cells = centres.astype(float), np.arange(len(centres)) + 0.5
    if stored and abs(stored[1] + stored[0] * cells - centres).max() <= 1e-6 * abs(stored[0]):
        return stored
    if len(centres) < 2 and not stored:
        raise InputError(_NO_CELL_SIZE)
    step = (
        stored[0]
        if stored and len(centres) < 2
        else (centres[-1] - centres[0]) / (len(centres) - 1)
    )
    edge = centres[0] - step / 2
    if not step or abs(edge + step * cells - centres).max() > 0.01 * abs(step) + rounding:
        raise InputError(_UNEVEN)
    return float(step), float(edge)
