"""The types of what users pass for a CRS, a raster, polygons, a mask and an extent."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import shapely
import xarray as xr
from pyproj import CRS

from geokrige import arguments


@dataclass(frozen=True)
class Near:
    """A mask that keeps what lies within some distance of a sample.

    Parameters
    ----------
    distance
        In the working CRS's units, usually metres. By default, as with ``mask="near"``, it bridges
        the usual gaps between samples or tracks, and leaves out bays and holes that are much wider.

    Examples
    --------
    >>> import geokrige as gk
    >>> model = gk.InverseDistance().fit(gk.datasets.meuse(), "zinc")
    >>> maps = model.predict_grid(resolution=100, mask=gk.Near(250))
    >>> round(int(maps["prediction"].count()), -2)  # the cells that have a value
    600
    """

    distance: float | None = None

    def __post_init__(self) -> None:
        if self.distance is not None:
            distance = arguments.number("distance", self.distance, above=0)
            object.__setattr__(self, "distance", distance)


PathLike: TypeAlias = str | os.PathLike[str]
#: A code such as "EPSG:32631" or 32631, WKT, a PROJ string, or a CRS object.
CRSLike: TypeAlias = str | int | CRS | rasterio.CRS
#: A file, an open dataset, or a georeferenced array.
RasterSource: TypeAlias = PathLike | rasterio.DatasetReader | xr.DataArray | xr.Dataset
#: A file, a layer, a table of corners, or shapes in the working CRS. Some arguments also take
#: "hull" and "near".
PolygonSource: TypeAlias = (
    PathLike | pd.DataFrame | gpd.GeoSeries | shapely.Geometry | Sequence[shapely.Geometry]
)
#: Polygons, a raster whose cells are kept unless they are 0 or no-data, or a distance.
MaskSource: TypeAlias = PolygonSource | RasterSource | Near
#: Points or polygons as a `PolygonSource` gives them, a table, or rows of coordinates.
LocationSource: TypeAlias = PolygonSource | np.ndarray | Sequence[float] | Sequence[Sequence[float]]
#: (west, south, east, north)
BoundsLike: TypeAlias = Sequence[float] | np.ndarray
#: A column of depths or dates; a pair of them (top and bottom, or date and time); or "geometry".
AxisSource: TypeAlias = str | Sequence[str]
#: Depths or dates, one of them, or "all" for those of the survey.
LevelsLike: TypeAlias = float | str | date | np.datetime64 | Iterable[object]
