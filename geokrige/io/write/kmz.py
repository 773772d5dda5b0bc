"""Ground overlays for Google Earth."""

import io
import math
import zipfile
from html import escape
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from affine import Affine
from pyproj import CRS

from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.geo import crs as crss
from geokrige.geo.grid import Grid, bounds_of, outline
from geokrige.io import staging, stretch
from geokrige.io.write.stream import Maps

#: The longest side of an overlay, in pixels. Larger maps are thinned.
_SIDE = 2048


def write(maps: Maps, path: Path, show: bool | str) -> None:
    """A folder for each layer, with its overlay and legend; the first is the one shown."""
    if maps.grid.crs is None:
        raise InputError("A KMZ lies on the globe, so the maps need a CRS. Give the points one.")
    step = math.ceil(max(maps.grid.shape) / _SIDE)
    images = maps.thinned(step, show)
    globe, rows, columns = _on_globe(maps.grid, step)
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = _add(root, "Document", name=path.stem, open=1)
    for key, text in maps.metadata().items():
        data = SubElement(SubElement(document, "ExtendedData"), "Data", name=key)
        SubElement(data, "value").text = text
    _add(SubElement(document, "Style", id="one"), "ListStyle", listItemType="radioFolder")
    layers = _add(document, "Folder", name="Layers", open=1, styleUrl="#one")
    files = {}
    for i, (name, layer, _) in enumerate(maps.bands()):
        title = stretch.title(name, maps.dataset[layer].attrs)
        limits = stretch.limits(layer, images[name])
        values = np.where(rows < 0, np.nan, images[name][rows, columns])
        files[f"{i}.png"], files[f"{i}-legend.png"] = _pictures(values, layer, limits, title)
        _describe(layers, i, name, title, globe)
    ElementTree.indent(root)
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as kmz:
        kmz.writestr("doc.kml", ElementTree.tostring(root, encoding="utf-8", xml_declaration=True))
        for name, content in files.items():
            kmz.writestr(f"files/{name}", content)
    staging.write_bytes(path, archive.getvalue())


def _on_globe(grid: Grid, step: int) -> tuple[Grid, Array, Array]:
    """A grid in degrees over the map, and its pixels' rows (-1 outside) and columns in the map."""
    degrees = crss.convert(outline(grid.bounds), grid.crs, CRS(4326))
    degrees = degrees[np.isfinite(degrees).all(axis=1)]
    if np.ptp(degrees[:, 0] % 360) < np.ptp(degrees[:, 0]) - 1e-6:  # across the antimeridian
        degrees[:, 0] %= 360
    west, south, east, north = bounds_of(degrees)
    height, width = (min(_SIDE, max(2 * side, 512)) for side in grid.shape)
    globe = Grid(
        (height, width),
        Affine((east - west) / width, 0, west, 0, (south - north) / height, north),
        CRS(4326),
    )
    centres = crss.convert(globe.centres(globe.whole).reshape(-1, 2), globe.crs, grid.crs)
    rows, columns = (part.reshape(height, width) for part in grid.positions(centres))
    inside = (rows >= 0) & (rows < grid.shape[0]) & (columns >= 0) & (columns < grid.shape[1])
    rows, columns = (np.where(inside, [rows, columns], -1) // step).astype(int)
    return globe, rows, columns


def _pictures(
    values: Array, layer: str, limits: tuple[float, float], title: str
) -> tuple[bytes, bytes]:
    """The overlay and its legend, as PNGs."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize
    from matplotlib.figure import Figure
    from matplotlib.image import imsave

    overlay, legend = io.BytesIO(), io.BytesIO()
    colors = ScalarMappable(Normalize(*limits), stretch.colormap(layer))
    imsave(overlay, colors.to_rgba(values, bytes=True), format="png")
    figure = Figure(figsize=(3.6, 0.25))
    bar = figure.colorbar(colors, cax=figure.add_axes((0, 0, 1, 1)), orientation="horizontal")
    bar.ax.set_title(title, fontsize=10, parse_math=False)
    figure.savefig(legend, format="png", dpi=100, bbox_inches="tight")
    return overlay.getvalue(), legend.getvalue()


def _add(parent: Element, tag: str, **children: object) -> Element:
    element = SubElement(parent, tag)
    for name, value in children.items():
        SubElement(element, name).text = "".join(c for c in str(value) if c.isprintable())
    return element


def _describe(parent: Element, number: int, name: str, title: str, globe: Grid) -> None:
    shown = int(number == 0)
    # Google Earth renders a description as HTML, so it is escaped for that as well as for XML.
    folder = _add(parent, "Folder", name=name, visibility=shown, description=escape(title))
    ground = _add(folder, "GroundOverlay", name=name, visibility=shown, color="d9ffffff")
    _add(ground, "Icon", href=f"files/{number}.png")
    west, south, east, north = globe.bounds
    _add(ground, "LatLonBox", north=north, south=south, east=east, west=west)
    legend = _add(folder, "ScreenOverlay", name="Legend", visibility=shown)
    _add(legend, "Icon", href=f"files/{number}-legend.png")
    for tag, x, y in ("overlayXY", "0", "0"), ("screenXY", "0.02", "0.08"):
        SubElement(legend, tag, x=x, y=y, xunits="fraction", yunits="fraction")
