"""Where a map is wanted."""

import numpy as np
import shapely
from pyproj import CRS

from geokrige import arguments
from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.geo import crs as crss
from geokrige.geo import polygons, raster
from geokrige.geo.grid import Bounds, bounds_of, outline
from geokrige.geo.sources import MaskSource


class Mask:
    """Polygons, the samples' hull, or the cells of a raster that are neither zero nor no-data."""

    def __init__(self, source: MaskSource, samples: Array, crs: CRS | None) -> None:
        self._crs = crs
        self.area: polygons.Polygons | raster.Raster
        if arguments.is_word(source, "hull"):
            self.area = polygons.hull(samples, crs)
        elif raster.is_raster(source):
            self.area = raster.Raster(source)
        else:
            frame = polygons.as_frame(source, "The mask", crs)
            shapes = polygons.shapes_of(frame, "The mask")
            if not shapely.is_geometry(shapes).any():
                raise InputError(
                    "The mask is empty: it has no polygons. Check its selection or filter."
                )
            self.area = polygons.Polygons(shapes, crss.parse(frame.crs))
        crss.check_match("The mask", self.area.crs, crs)

    def bounds(self) -> Bounds:
        """The extent in the working CRS."""
        if isinstance(self.area, raster.Raster):
            xy = crss.convert(outline(self.area.grid.bounds), self.area.crs, self._crs)
        else:
            xy = shapely.get_coordinates(
                polygons.project(self.area.shapes, self.area.crs, self._crs)
            )
        if not len(xy) or not np.isfinite(xy).all():
            raise InputError("The mask has no extent in the working CRS. Give bounds= as well.")
        return bounds_of(xy)

    def contains(self, xy: Array) -> Array:
        """Whether each point, in the working CRS, is wanted."""
        if isinstance(self.area, raster.Raster):
            return abs(self.area.sample(xy, self._crs)) > 0
        return self.area.locate(xy, self._crs) >= 0
