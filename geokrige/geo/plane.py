"""The part of coordinates that lies on the map. Any further axes follow x and y."""

import geopandas as gpd
import numpy as np
from pyproj import CRS

from geokrige.engine.compiler import Array


def of(coords: Array) -> Array:
    """The x and y of coordinates."""
    return coords[..., :2]


def moved(coords: Array, offsets: Array) -> Array:
    """Each place moved over the map by each offset, as (place, offset, axis)."""
    out = np.repeat(coords[:, None], len(offsets), axis=1)
    out[..., :2] += offsets
    return out


def points(coords: Array, crs: CRS | None) -> gpd.array.GeometryArray:
    """Coordinates as point geometries."""
    return gpd.points_from_xy(*of(coords).T, crs=crs)
