"""The report's maps, with their districts, their lines and their captions.

The only line is on a map of chances, around the ground that is more likely than not above the
limit, and its caption says how much that is. A contour of the prediction would be read as the edge
of the ground above the limit, which for skewed values it is far from being.
"""

from dataclasses import replace
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geokrige.geo import crs as crss
from geokrige.geo import polygons, xarray_grids
from geokrige.io.color_scales import ColorScale, scale_for
from geokrige.io.map_layers import select_layer
from geokrige.plot import map_figures
from geokrige.plot.cartography import draw_districts, name_districts
from geokrige.predict.layers import is_exceedance
from geokrige.predict.maps import metadata_of
from geokrige.reporting.area_estimates import EVEN_CHANCE
from geokrige.reporting.area_summary import share_of_cells
from geokrige.reporting.district_tables import Districts
from geokrige.reporting.estimate_tables import flat_maps_of
from geokrige.reporting.exhibits import ReportPicture, try_picture
from geokrige.reporting.plain_language import percent
from geokrige.reporting.terms.base_terms import INTERVAL_ENDS, Terms
from geokrige.survey import levels


class MapPainter(NamedTuple):
    """Draws the layers of maps that are in memory."""

    maps: xr.Dataset
    #: The samples, in the working CRS.
    points: gpd.GeoDataFrame
    districts: Districts | None
    terms: Terms

    @property
    def is_cube(self) -> bool:
        return levels.dimension_of(self.maps) is not None

    def picture(
        self, name: str, size: tuple[float, float], *, has_dots: bool = False
    ) -> list[ReportPicture]:
        """A layer with its caption, at a width and a height in inches."""

        def draw(*, ax: Axes) -> None:
            self._draw(ax, name, self.points if has_dots else None)

        return try_picture(name, self._caption(name, has_dots), draw, size)

    def _caption(self, name: str, has_dots: bool) -> str:
        sentences = [self.terms.captions.get(self.terms.role_of(name), "")]
        if metadata_of(self.maps).get("block"):
            sentences.append(self.terms.block_note)
        if is_exceedance(name):
            sentences.append(self._describe_line(name))
        if self._sharing_scale(name)[1:] == [name]:
            sentences.append("Both ends have the same colours.")
        if has_dots:
            sentences.append("The dots are the samples.")
            sentences += ["Up to six levels are shown, on one scale."] * self.is_cube
        return " ".join(sentences)

    def _describe_line(self, name: str) -> str:
        if self.is_cube:
            return "The black line is at 50%."
        share = share_of_cells(self.maps[name], self.maps[name] > EVEN_CHANCE)
        if share in (0, 1):
            return f"{'Every' if share else 'No single'} place is more likely than not above it."
        return (
            "The black line is at 50%. The chance is higher on its darker side, which is "
            f"{percent(share)} of the area."
        )

    def _sharing_scale(self, name: str) -> list[str]:
        """The layers whose values set a layer's colours, with itself among them.

        An interval's ends are compared, so they share a scale. On one so wide, the prediction would
        lose its detail.
        """
        role = self.terms.role_of(name)
        if role not in INTERVAL_ENDS:
            return [name]
        ends = [name.removesuffix(role) + end for end in INTERVAL_ENDS]
        return [end for end in ends if end in self.maps]

    def _scale(self, name: str) -> ColorScale:
        values = np.array([self.maps[layer].values for layer in self._sharing_scale(name)])
        scale = scale_for(name, self.maps[name].attrs, values)
        return replace(scale, thresholds=(EVEN_CHANCE,)) if is_exceedance(name) else scale

    def _draw(self, ax: Axes, name: str, points: gpd.GeoDataFrame | None) -> None:
        rasters = [select_layer(flat_map, name) for flat_map in flat_maps_of(self.maps)]
        scale = self._scale(name)
        has_contours = is_exceedance(name)
        if self.is_cube:  # its slices need the whole figure
            figure = ax.figure
            assert isinstance(figure, Figure)
            ax.remove()
            panels = map_figures.draw_slices(
                figure, rasters, points, scale, has_contours=has_contours
            )
            for panel in panels:
                panel.tick_params(bottom=False, labelbottom=False)
        else:
            panels = [
                map_figures.draw_map(ax, rasters[0], points, scale, has_contours=has_contours)
            ]
        if self.districts is None:
            return
        map_crs = xarray_grids.grid_of(self.maps).crs
        shapes = polygons.project(self.districts.shapes, crss.parse(self.points.crs), map_crs)
        for panel in panels:
            draw_districts(panel, shapes)
        if not self.is_cube and name == next(iter(self.maps)):  # the others are drawn smaller
            name_districts(ax, shapes, self.districts.names)
