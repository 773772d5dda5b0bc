"""NetCDF files and Zarr stores that follow CF."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from geokrige.errors import FileError, import_extra
from geokrige.geo import labelled
from geokrige.io import staging
from geokrige.io.write.stream import Maps
from geokrige.predict.maps import METADATA

_CHUNK = 512


def _skeleton(maps: Maps) -> xr.Dataset:
    """The coordinates and attributes, without the layers."""
    dataset = maps.dataset.drop_vars(list(maps.dataset.data_vars)).drop_encoding()
    mapping = labelled.coordinates(maps.grid)[labelled.MAPPING]
    return dataset.assign_coords({labelled.MAPPING: mapping}).compute()


def _fill(
    maps: Maps,
    create: Callable[[str, xr.DataArray, tuple[int, ...], dict[str, Any]], Any],
    show: bool | str,
) -> None:
    arrays = {}
    for name, layer in maps.dataset.data_vars.items():
        chunks = (*[1] * (layer.ndim - 2), *(min(_CHUNK, side) for side in layer.shape[-2:]))
        attributes = {k: v for k, v in layer.attrs.items() if k not in ("_FillValue", METADATA)}
        attributes |= {"grid_mapping": labelled.MAPPING, "coordinates": labelled.MAPPING}
        arrays[name] = create(str(name), layer, chunks, attributes)
    with closing(maps.pieces(show)) as pieces:
        for window, found in pieces:
            for name, values in found.items():
                arrays[name][..., *window] = values


def netcdf(maps: Maps, path: Path, show: bool | str) -> None:
    import netCDF4

    def create(
        name: str, layer: xr.DataArray, chunks: tuple[int, ...], attributes: dict[str, Any]
    ) -> Any:
        for dimension in set(layer.dims) - set(store.dimensions):
            store.createDimension(str(dimension), layer.sizes[dimension])
        dimensions = tuple(map(str, layer.dims))
        options: dict[str, Any] = {
            "zlib": True,
            "complevel": 1,
            "chunksizes": chunks,
            "fill_value": np.nan,
        }
        variable = store.createVariable(name, maps.dtype, dimensions, **options)
        variable.setncatts(attributes)
        if not any(size % _CHUNK for sizes in (layer.chunks or ())[-2:] for size in sizes[:-1]):
            # Windows fill whole chunks, so a cache would only put off their compression until the
            # file is closed, which cannot be interrupted.
            variable.set_var_chunk_cache(size=1)
        return variable

    with staging.staged(path) as folder:
        skeleton = _skeleton(maps)
        skeleton.to_netcdf(
            folder / "new.nc",
            engine="netcdf4",
            encoding={c: {"_FillValue": None} for c in skeleton.coords},
        )
        with netCDF4.Dataset(folder / "new.nc", "a") as store:
            _fill(maps, create, show)
            store.setncatts(maps.metadata())
        staging.publish(folder / "new.nc", path, [path.with_name(path.name + ".aux.xml")])


def zarr(maps: Maps, path: Path, show: bool | str) -> None:
    """Zarr format 2, which GDAL reads too."""
    library = import_extra("zarr", "zarr", "Writing Zarr")
    is_store = any((path / name).exists() for name in (".zgroup", "zarr.json"))
    if path.is_dir() and not is_store and any(path.iterdir()):
        raise FileError(
            f"{path} is a folder that is not a Zarr store, so it is not replaced. Choose another "
            "name."
        )

    def create(
        name: str, layer: xr.DataArray, chunks: tuple[int, ...], attributes: dict[str, Any]
    ) -> Any:
        attributes["_ARRAY_DIMENSIONS"] = list(layer.dims)
        if maps.grid.crs is not None:
            attributes["_CRS"] = {"wkt": maps.grid.crs.to_wkt()}
        return group.create_array(
            name,
            shape=layer.shape,
            chunks=chunks,
            dtype=maps.dtype,
            fill_value=np.nan,
            attributes=attributes,
        )

    with staging.staged(path) as folder:
        _skeleton(maps).to_zarr(folder / "new", zarr_format=2, consolidated=False)
        group = library.open_group(folder / "new", mode="a", zarr_format=2)
        _fill(maps, create, show)
        group.attrs.update(maps.metadata())
        library.consolidate_metadata(folder / "new", zarr_format=2)
        staging.publish(folder / "new", path)
