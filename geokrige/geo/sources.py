"""The types of what users pass for a CRS, a raster, polygons and an extent."""

import os
from collections.abc import Sequence
from typing import TypeAlias

import geopandas as gpd
import numpy as np
import rasterio
import shapely
import xarray as xr
from pyproj import CRS

PathLike: TypeAlias = str | os.PathLike[str]
#: A code such as "EPSG:32631" or 32631, WKT, a PROJ string, or a CRS object.
CRSLike: TypeAlias = str | int | CRS | rasterio.CRS
#: A file, an open dataset, or a georeferenced array.
RasterSource: TypeAlias = PathLike | rasterio.DatasetReader | xr.DataArray | xr.Dataset
#: A file, a layer, or shapes in the working CRS. Where "hull" is understood, it is one too.
PolygonSource: TypeAlias = (
    PathLike | gpd.GeoDataFrame | gpd.GeoSeries | shapely.Geometry | Sequence[shapely.Geometry]
)
MaskSource: TypeAlias = PolygonSource | RasterSource
#: Points or polygons as a `PolygonSource` gives them, or rows of coordinates in the working CRS.
LocationSource: TypeAlias = PolygonSource | np.ndarray | Sequence[float] | Sequence[Sequence[float]]
#: (west, south, east, north)
BoundsLike: TypeAlias = Sequence[float] | np.ndarray
