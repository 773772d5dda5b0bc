"""Ground overlays for Google Earth.

A KMZ is a zip of one KML document and its pictures. An overlay is a picture stretched over a box of
longitudes and latitudes, so each band is resampled to such a box, by the nearest cell.
"""

import io
import math
import textwrap
import zipfile
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from affine import Affine
from pyproj import CRS

from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.geo import crs as crss
from geokrige.geo.grid import Grid, bounds_of, lattice_over
from geokrige.io import staging
from geokrige.io.color_scales import ColorScale, NamedScale
from geokrige.io.write.stream import MapStream
from geokrige.wording import option, worded

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.text import Text

# Limits to the sides of an overlay, in pixels. Within them there are two pixels to a cell. A map
# with more cells along a side than the longest is thinned.
_LONGEST_SIDE = 2048
_SHORTEST_SIDE = 512
_TITLE_LINE_LENGTH = 60  # in characters, which is about the width of a legend
_OVERLAY_TINT = "d9ffffff"  # alpha, blue, green, red: 85% opaque, and otherwise unchanged
_OUTSIDE = -1
# A viewer may take a name for HTML, or for plain text. Without these signs it is text to both.
_WITHOUT_TAGS = str.maketrans("<>", "⟨⟩")


class _Resampling(NamedTuple):
    """Which cell of the thinned map each pixel of an overlay shows."""

    overlay_grid: Grid
    #: Both are (pixel row, pixel column), and `_OUTSIDE` where there is no cell.
    cell_rows: Array
    cell_columns: Array

    def apply(self, image: Array) -> Array:
        """A band's (row, column) values as (pixel row, pixel column), with NaN outside it."""
        values = image[self.cell_rows, self.cell_columns]
        return np.where(self.cell_rows == _OUTSIDE, np.nan, values)


def require_crs(grid: Grid) -> None:
    if grid.crs is None:
        raise InputError(
            "A KMZ lies on the globe, so the maps need a CRS. "
            + worded(
                python="Give the points one.",
                command="Give the points one, with " + option("crs") + ".",
                qgis="Set the points' CRS in their layer's properties.",
            )
        )


def write(maps: MapStream, path: Path, show_progress: bool | str) -> None:
    """Write a KML folder for each band, with its overlay and legend. The first is the one shown."""
    require_crs(maps.grid)
    step = math.ceil(max(maps.grid.shape) / _LONGEST_SIDE)
    images = maps.thinned_bands(step, show_progress)
    scales = maps.color_scales(images)
    resampling = _resampling(maps.grid, step)
    kml, layers_folder = _new_document(path.stem, maps.metadata())
    pictures = {}
    for number, band in enumerate(maps.bands()):
        image = images[band.name]
        title = maps.title_of(band)
        scale = scales[band.layer]
        pictures[f"files/{number}.png"] = _draw_overlay(resampling.apply(image), scale)
        pictures[f"files/{number}-legend.png"] = _draw_legend(scale, title)
        _add_band(
            layers_folder,
            number,
            band.name.translate(_WITHOUT_TAGS),
            title,
            resampling.overlay_grid,
        )

    ElementTree.indent(kml)
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as kmz:
        kmz.writestr("doc.kml", ElementTree.tostring(kml, encoding="utf-8", xml_declaration=True))
        for name, content in pictures.items():
            kmz.writestr(name, content)
    staging.write_bytes(path, archive.getvalue())


def _overlay_grid(grid: Grid) -> Grid:
    """A north-up grid of pixels, in degrees, that covers the map."""
    degrees = crss.convert(lattice_over(grid.bounds), grid.crs, CRS(4326))  # (point, lon | lat)
    degrees = degrees[np.isfinite(degrees).all(axis=1)]
    longitudes = degrees[:, 0]
    # Such a map is narrower from 0° to 360° than from -180° to 180°, by more than rounding.
    is_across_antimeridian = np.ptp(longitudes % 360) < np.ptp(longitudes) - 1e-6
    if is_across_antimeridian:
        degrees[:, 0] %= 360
    west, south, east, north = bounds_of(degrees)
    height, width = (min(_LONGEST_SIDE, max(2 * side, _SHORTEST_SIDE)) for side in grid.shape)
    transform = Affine((east - west) / width, 0, west, 0, (south - north) / height, north)
    return Grid((height, width), transform, CRS(4326))


def _resampling(grid: Grid, step: int) -> _Resampling:
    """Find the cell under each pixel's centre, in a map thinned to every `step`-th cell."""
    overlay = _overlay_grid(grid)
    centres = crss.convert(overlay.centres(overlay.whole).reshape(-1, 2), overlay.crs, grid.crs)
    rows, columns = (positions.reshape(overlay.shape) for positions in grid.positions(centres))
    height, width = grid.shape
    is_inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
    # `_OUTSIDE` is -1, which the floor division leaves as it is.
    rows, columns = (np.where(is_inside, [rows, columns], _OUTSIDE) // step).astype(int)
    return _Resampling(overlay, rows, columns)


def _draw_overlay(pixels: Array, scale: ColorScale) -> bytes:
    """A PNG of (pixel row, pixel column) values."""
    from matplotlib.image import imsave

    overlay = io.BytesIO()
    imsave(overlay, scale.rgba(pixels), format="png")
    return overlay.getvalue()


def _draw_legend(scale: ColorScale, title: str) -> bytes:
    """A PNG of a scale's bar, or of its list of classes."""
    from matplotlib.figure import Figure

    from geokrige.io import class_keys, fonts

    figure = Figure(figsize=(4.2, 0.25))
    if isinstance(scale, NamedScale):
        heading = class_keys.add_class_key(figure, scale, title=" ", alignment="left").get_title()
    else:
        heading = _draw_bar(figure, scale)
    heading.set_fontsize(10)
    fonts.set_literal(heading, textwrap.fill(title, _TITLE_LINE_LENGTH))
    legend = io.BytesIO()
    figure.savefig(legend, format="png", dpi=100, bbox_inches="tight")
    return legend.getvalue()


def _draw_bar(figure: "Figure", scale: ColorScale) -> "Text":
    """Fill a figure with a scale that lies on its side, and return its empty title."""
    bar = figure.add_axes((0, 0, 1, 1))
    bar.imshow(scale.strip()[None], extent=(0, 1, 0, 1), aspect="auto")
    ticks = scale.ticks()
    labels = [tick.label.replace(" (", "\n(") for tick in ticks]  # a compass point goes beneath
    bar.set_xticks([tick.position for tick in ticks], labels, fontsize=9)
    bar.set_yticks([])
    for tick, label in zip(ticks, bar.get_xticklabels(), strict=True):
        if tick.is_threshold:
            label.set_fontweight("bold")
            bar.axvline(tick.position, color=scale.ink_at(tick.value), linewidth=1)
    return bar.title


def _new_document(name: str, metadata: dict[str, str]) -> tuple[Element, Element]:
    """The KML's root, and its folder for the bands, which shows one of them at a time."""
    kml = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = _add_element(kml, "Document", name=name, open=1)
    for key, text in metadata.items():
        entry = SubElement(SubElement(document, "ExtendedData"), "Data", name=key)
        SubElement(entry, "value").text = text
    _add_element(SubElement(document, "Style", id="one"), "ListStyle", listItemType="radioFolder")
    return kml, _add_element(document, "Folder", name="Layers", open=1, styleUrl="#one")


def _add_band(parent: Element, number: int, name: str, title: str, overlay_grid: Grid) -> None:
    """Add a folder that places a band's overlay on the ground, and its legend on the screen."""
    visibility = int(number == 0)
    # Google Earth renders a description as HTML, so it is escaped for that as well as for XML.
    folder = _add_element(
        parent, "Folder", name=name, visibility=visibility, description=escape(title)
    )
    overlay = _add_element(
        folder, "GroundOverlay", name=name, visibility=visibility, color=_OVERLAY_TINT
    )
    _add_element(overlay, "Icon", href=f"files/{number}.png")
    west, south, east, north = overlay_grid.bounds
    _add_element(overlay, "LatLonBox", north=north, south=south, east=east, west=west)

    legend = _add_element(folder, "ScreenOverlay", name="Legend", visibility=visibility)
    _add_element(legend, "Icon", href=f"files/{number}-legend.png")
    # The legend's lower left corner goes near that of the screen.
    SubElement(legend, "overlayXY", x="0", y="0", xunits="fraction", yunits="fraction")
    SubElement(legend, "screenXY", x="0.02", y="0.08", xunits="fraction", yunits="fraction")


def _add_element(parent: Element, tag: str, **children: object) -> Element:
    """Add an element with a child of text for each keyword. XML allows no control characters."""
    element = SubElement(parent, tag)
    for child_tag, value in children.items():
        SubElement(element, child_tag).text = "".join(filter(str.isprintable, str(value)))
    return element
