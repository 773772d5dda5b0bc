"""Covariates, as users declare them."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import TypeAlias

import numpy as np

from geokrige import arguments
from geokrige.errors import InputError, InputTypeError
from geokrige.geo.raster import stacks
from geokrige.geo.raster.raster_sources import is_raster, portable
from geokrige.geo.sources import PolygonSource, RasterSource
from geokrige.wording import worded


class DefaultBand(int):
    """Band 1 where the user chose none. Unlike a plain 1, it gets a warning in a stack."""


@dataclass(frozen=True, eq=False)
class Covariate:
    """A map that helps to explain the value, such as elevation or soil type, and how to read it.

    A plain raster of numbers needs none: give its path in a method's `covariates`. Where a
    covariate has no data, there is no prediction.

    Parameters
    ----------
    source
        A raster's path or GDAL name, an open rasterio dataset, a DataArray, a folder of rasters, a
        polygon layer or its path, or the name of a column of both the samples and the targets (for
        `predict` only). It may be in any CRS.
    band
        The raster's band: its number from 1, or its name. "all" makes a covariate of each, as a
        folder does of each raster in it.
    column
        For polygons, the column that has the values.
    categorical
        Whether the values are classes, each with a mean of its own.
    resampling
        "nearest" takes the cell that holds a point; "bilinear" interpolates between cell centres.
    nodata
        A number, or several, that mean "no data" though the source does not say so.

    Examples
    --------
    >>> import geokrige as gk
    >>> flooding = gk.Covariate(gk.datasets.meuse_path("ffreq"), categorical=True)
    >>> method = gk.Kriging(variogram="spherical", transform="log", covariates={"flood": flooding})
    >>> method.fit(gk.datasets.meuse(), "zinc").coefficients.index.tolist()
    ['intercept', 'flood=2', 'flood=3']
    """

    source: RasterSource | PolygonSource
    _: KW_ONLY
    band: int | str = DefaultBand(1)
    column: str | None = None
    categorical: bool = False
    resampling: str = "nearest"
    nodata: float | Sequence[float] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.band, str):
            arguments.integer("band", self.band, at_least=1)
        arguments.choice("resampling", self.resampling, ("nearest", "bilinear"))
        if self.categorical and self.resampling != "nearest":
            raise InputError(
                "Classes cannot be interpolated. Use "
                + worded(python='resampling="nearest".', command='resampling = "nearest".')
            )
        nodata_codes(self)  # which refuses any that is not a number
        object.__setattr__(self, "source", portable(self.source))


def nodata_codes(covariate: Covariate) -> list[float]:
    """The codes for no data that the user declared. NaN needs no declaring, and is left out."""
    if covariate.nodata is None:
        return []
    codes = np.array(covariate.nodata, object).ravel()
    return [arguments.number("nodata", code) for code in codes if code == code]


#: What a method's `covariates` argument takes: sources by name, or one folder or stack.
CovariatesLike: TypeAlias = (
    Mapping[str, Covariate | RasterSource | PolygonSource] | Covariate | RasterSource
)


def as_covariates(covariates: object) -> dict[str, Covariate]:
    """Check a method's `covariates` argument. A stack that has no name is filed under ""."""
    if covariates is None:
        return {}
    if isinstance(covariates, Covariate):
        return {"": covariates}
    if stacks.is_folder(covariates) or is_raster(covariates):
        return {"": Covariate(covariates, band="all")}
    if not isinstance(covariates, Mapping):
        if isinstance(covariates, str | os.PathLike) and covariates:
            complaint = f'but "{covariates}" is neither.'
        else:
            complaint = f"not {type(covariates).__name__}."
        raise InputTypeError(
            'covariates must be a dict of names and sources, such as {"dist": "dist.tif"}, or a '
            f"folder or stack of rasters, {complaint}"
        )
    return {
        str(name): source if isinstance(source, Covariate) else Covariate(source)
        for name, source in covariates.items()
    }


def bands_of(name: str, covariate: Covariate) -> dict[str, Covariate]:
    """A folder or a stack as a covariate for each band, named as `open_samplers` names them.

    Any other covariate is returned alone, under its own name.
    """
    source = covariate.source
    is_stack = stacks.is_folder(source) or (covariate.band == "all" and is_raster(source))
    if not is_stack:
        return {name: covariate}
    return {
        stacks.covariate_name(band, name): of_band(covariate, band)
        for band in stacks.all_bands(source)
    }


def of_band(covariate: Covariate, band: stacks.Band) -> Covariate:
    """A covariate with the same options, whose source is one band of its stack."""
    return replace(covariate, source=band.source, band=band.number)
