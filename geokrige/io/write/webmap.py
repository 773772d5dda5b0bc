"""An interactive map, which needs the network only for its base map.

The page holds the cells' own values, and a mesh that says which cell lies at each place of the
screen's projection. The browser draws from those (``templates/webmap.js``), so cells keep their
true edges at every zoom.

The screen's projection is Web Mercator, which is Mercator's on a sphere whose radius R is the
ellipsoid's semi-major axis (PROJ's manual, "Web Mercator / Pseudo Mercator")::

    x = R longitude        y = R asinh(tan(latitude))        with the angles in radians

A map with no place in it, such as one of a pole or with no CRS, is shown in its own coordinates
and without a base map. Its `mercator_box` is then None.
"""

from __future__ import annotations

import base64
import math
import zlib
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import geopandas as gpd
import numpy as np
import xarray as xr
from jinja2.utils import htmlsafe_json_dumps
from scipy.spatial import KDTree

from geokrige import memory
from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.geo import columns
from geokrige.geo import crs as crss
from geokrige.geo.grid import Bounds, Grid, bounds_of
from geokrige.io import pages, staging, symbology
from geokrige.io.color_scales import ColorScale, CyclicScale, NamedScale, scale_for
from geokrige.io.sample_values import shown_samples
from geokrige.io.styles import quantity_of
from geokrige.io.write.stream import MapStream, as_dataset
from geokrige.predict.maps import kind_of, metadata_of
from geokrige.survey import identifiers
from geokrige.survey.cleaning import check_points
from geokrige.survey.kinds import Kind
from geokrige.wording import count, worded

if TYPE_CHECKING:
    import folium

#: Limits that keep a page small enough to send. Maps with more values in all are thinned, and so
#: are more samples. More layers are refused. Each band counts, as it is a layer to the page.
MOST_VALUES = 4_000_000
MOST_LAYERS = 200
MOST_SAMPLES = 20_000

_EARTH_RADIUS = 6_378_137  # metres
_HIGHEST_LATITUDE = 85.0511  # where Web Mercator is cut off, so that the world is square
# A map that passes that latitude, and lies wholly beyond this one, is of a pole and not the world.
_POLAR_LATITUDE = 30
# Points along a side of the lattice that finds a map's extent in Web Mercator. It is odd, so that
# one is in the middle.
_EXTENT_POINTS = 101
# Nodes along a side of the mesh. The browser interpolates between them, so with too few the cells'
# edges are misplaced wherever the projection bends.
_MESH_NODES = 257
# The share of the ground that the samples' dots may cover, where they are as dense as usual. That
# density is judged by so many neighbours.
_MARKER_COVER = 0.06
_DENSITY_NEIGHBORS = 8


class _Marker(NamedTuple):
    """A sample on the page. The script reads these fields in this order."""

    x: float
    y: float
    value: float | None
    name: str
    value_text: str


@memory.explain_exhaustion
def explore(maps: xr.Dataset | xr.DataArray, points: gpd.GeoDataFrame | None = None) -> folium.Map:
    """Make an interactive map, with a switch for the layers, a legend, and values on a click.

    Maps of more than 4 million values in all are thinned, and so are more than 20,000 samples. For
    a page to send on, give `write` a name that ends in .html.

    Parameters
    ----------
    maps
        The result of `interpolate`, `krige`, `Model.predict_grid` or `Model.simulate`, or some of
        its layers.
    points
        Samples to show, in any CRS, with their values of the mapped column.

    Returns
    -------
    folium.Map
        It shows as the last line of a notebook's cell, and takes further folium layers.

    Examples
    --------
    >>> import geokrige as gk
    >>> points = gk.datasets.meuse()
    >>> maps = gk.krige(points, "zinc", variogram="spherical", transform="log", resolution=100)
    >>> interactive = gk.explore(maps, points)
    >>> type(interactive).__name__
    'Map'
    """
    return _build_map(MapStream(as_dataset(maps), "float32"), points, "auto")


def write(
    maps: MapStream, path: Path, show_progress: bool | str, points: gpd.GeoDataFrame | None = None
) -> None:
    """Write the map as one file."""
    web_map = _build_map(maps, points, show_progress)
    # folium's links to scripts and styles serve only what users add to a map.
    web_map.default_js = []
    web_map.default_css = []
    staging.write_bytes(path, web_map.get_root().render().encode(errors="replace"))


def check_layer_count(band_count: int) -> None:
    if band_count > MOST_LAYERS:
        raise InputError(
            f"A page holds up to {MOST_LAYERS} layers, but the maps have {band_count:,}. "
            + worded(
                python="Choose some with .isel(...)",
                command="Ask for fewer levels, thresholds or realizations",
            )
            + ", or write a .tif or .nc file."
        )


def _build_map(
    maps: MapStream, points: gpd.GeoDataFrame | None, show_progress: bool | str
) -> folium.Map:
    """A folium map that carries its own copy of Leaflet, the script and the script's data."""
    import folium

    mercator_box = _mercator_box(maps.grid)
    script_data = _script_data(maps, points, mercator_box, show_progress)
    if mercator_box is None:
        web_map = folium.Map(tiles=None, crs="Simple", minZoom=-30, maxZoom=30, zoomSnap=0.25)
    else:
        base_map = folium.TileLayer("OpenStreetMap", max_native_zoom=19, max_zoom=24)
        web_map = folium.Map(tiles=base_map, control_scale=True, zoomSnap=0.25)
    web_map.default_js = [(name, url) for name, url in web_map.default_js if name != "leaflet"]

    head = pages.render(
        "webmap.html",
        title=f"Map of {quantity_of(maps.dataset) or 'a field'}",
        styles=[_read_asset("leaflet/leaflet.css"), _read_asset("webmap.css")],
        scripts=[_read_asset("leaflet/leaflet.js"), _read_asset("webmap.js")],
    )
    call = f"geokrige({web_map.get_name()}, {htmlsafe_json_dumps(script_data)})"
    page = web_map.get_root()
    assert isinstance(page, folium.Figure)
    page.header.add_child(_verbatim(head))
    page.script.add_child(_verbatim(f'addEventListener("DOMContentLoaded", () => {call});'))
    return web_map


def _read_asset(name: str) -> str:
    return (resources.files("geokrige.io") / "templates" / name).read_text("utf-8")


def _verbatim(text: str) -> folium.Element:
    """Text for the page. folium would run it as a template, with any {{ }} in a column's name."""
    import folium

    element = folium.Element("{{ this.text }}")
    vars(element)["text"] = text
    return element


def _script_data(
    maps: MapStream,
    points: gpd.GeoDataFrame | None,
    mercator_box: Bounds | None,
    show_progress: bool | str,
) -> dict[str, object]:
    """All that the page's script needs. The head of ``webmap.js`` describes each entry."""
    grid = maps.grid
    bands = maps.bands()
    metadata = metadata_of(maps.dataset)
    check_layer_count(len(bands))
    value_name = str(metadata.get("value"))
    notes = ["Click the map for its values."]
    markers: list[_Marker] = []
    if points is not None:
        markers, located_count = _markers(
            check_points(points), value_name, kind_of(maps.dataset), grid, mercator_box
        )
        if len(markers) < located_count:
            notes.append(f"{len(markers):,} of the {count(located_count, 'sample')} are shown.")
    step = math.ceil(math.sqrt(math.prod(grid.shape) * len(bands) / MOST_VALUES))
    if step > 1:
        notes.append(f"One cell in every {step} × {step} is shown; the raster has them all.")
    if mercator_box is None:
        notes.append("There is no base map, as these coordinates have no place in Web Mercator.")

    images = maps.thinned_bands(step, show_progress)
    scales = maps.color_scales(images)
    layers = [
        {"title": maps.title_of(band), "values": _pack(images[band.name]), "scale": band.layer}
        for band in bands
    ]
    measured_values = np.array([marker.value for marker in markers], float)
    sample_scale = scales.get("prediction") or scale_for(
        "prediction", maps.dataset.attrs, measured_values
    )
    return {
        "shape": images[bands[0].name].shape,
        "box": mercator_box or grid.bounds,
        "plain": mercator_box is None,
        "mesh": [_pack(positions / step) for positions in _mesh(grid, mercator_box)],
        "layers": layers,
        "scales": {layer: _scale_entries(scale) for layer, scale in scales.items()},
        "samples": markers,
        "sampleScale": _scale_entries(sample_scale),
        "sampleRadius": _marker_radius(markers),
        "measured": symbology.with_units(
            f"Measured {quantity_of(maps.dataset)}", metadata.get("units")
        ),
        "notes": notes,
    }


def _scale_entries(scale: ColorScale) -> dict[str, object]:
    return {
        "stops": scale.stops,
        "classed": scale.is_classed,
        "names": scale.class_labels() if isinstance(scale, NamedScale) else None,
        "cyclic": isinstance(scale, CyclicScale),
        "colors": scale.strip().tolist(),
        "ticks": scale.ticks(),
        "thresholds": scale.thresholds,
        "probability": scale.is_percent,
    }


def _marker_radius(markers: list[_Marker]) -> float | None:
    """The radius, in the page's projection, at which dots cover `_MARKER_COVER` of the ground.

    It is None if they are too few to hide anything.
    """
    places = np.unique([[marker.x, marker.y] for marker in markers], axis=0)
    if len(places) <= _DENSITY_NEIGHBORS:
        return None
    distances, _neighbors = KDTree(places).query(places, _DENSITY_NEIGHBORS + 1)
    usual_reach = float(np.median(distances[:, -1]))  # of a circle with so many other samples
    return usual_reach * math.sqrt(_MARKER_COVER / _DENSITY_NEIGHBORS)


def _pack(values: Array) -> str:
    """An array of any shape as text: little-endian float32, byte-shuffled, deflated, in base64.

    The shuffle puts every value's first byte first, then every second byte, and so on. Neighbouring
    cells share their high bytes, which then compress well.
    """
    byte_planes = np.ascontiguousarray(values, "<f4").view(np.uint8).reshape(-1, 4).T
    return base64.b64encode(zlib.compress(byte_planes.tobytes(), level=3)).decode()


def _to_mercator(degrees: Array, central_longitude: float) -> Array:
    """(point, longitude | latitude) as (point, x | y), in metres of Web Mercator.

    x runs on past the antimeridian, to stay near the central longitude.
    """
    longitudes = np.radians(crss.longitudes_near(degrees[:, 0], central_longitude))
    latitudes = np.radians(degrees[:, 1].clip(-_HIGHEST_LATITUDE, _HIGHEST_LATITUDE))
    return _EARTH_RADIUS * np.column_stack([longitudes, np.arcsinh(np.tan(latitudes))])


def _from_mercator(xy: Array) -> Array:
    """The inverse of `_to_mercator`."""
    longitudes = xy[:, 0] / _EARTH_RADIUS
    latitudes = np.arctan(np.sinh(xy[:, 1] / _EARTH_RADIUS))
    return np.degrees(np.column_stack([longitudes, latitudes]))


def _mercator_box(grid: Grid) -> Bounds | None:
    """The box around the grid; None if it is not on the Earth, or is a map of a pole."""
    if grid.crs is None or grid.crs.is_engineering:
        return None
    rows, columns = (np.linspace(0, side, _EXTENT_POINTS) for side in grid.shape)
    xy = grid.coordinates(rows[:, None], columns).reshape(-1, 2)
    degrees = crss.convert(xy, grid.crs, crss.WGS84)
    central_longitude = degrees[len(xy) // 2, 0]  # of the lattice's middle point
    if not np.isfinite(central_longitude):
        return None
    degrees = degrees[np.isfinite(degrees).all(axis=1)]
    from_equator = abs(degrees[:, 1])
    if (from_equator > _HIGHEST_LATITUDE).any() and from_equator.min() > _POLAR_LATITUDE:
        return None

    west, south, east, north = bounds_of(_to_mercator(degrees, central_longitude))
    # The map's edges may bulge between the points. Even so, the box stays within one world's width.
    x_margin = (east - west) / 50
    y_margin = (north - south) / 50
    central_x = _EARTH_RADIUS * math.radians(central_longitude)
    half_world = _EARTH_RADIUS * math.pi * (1 - 1e-9)
    return (
        max(west - x_margin, central_x - half_world),
        south - y_margin,
        min(east + x_margin, central_x + half_world),
        north + y_margin,
    )


def _mesh(grid: Grid, mercator_box: Bounds | None) -> tuple[Array, Array]:
    """The grid's fractional row and column at each node, both (node,).

    The nodes run west to east, in lines from south to north.
    """
    west, south, east, north = mercator_box or grid.bounds
    x, y = np.meshgrid(np.linspace(west, east, _MESH_NODES), np.linspace(south, north, _MESH_NODES))
    xy = np.column_stack([x.ravel(), y.ravel()])
    if mercator_box is not None and grid.crs is not None:
        xy = grid.wrap_longitudes(crss.convert(_from_mercator(xy), crss.WGS84, grid.crs))
    return grid.positions(xy)


def _markers(
    points: gpd.GeoDataFrame, value_name: str, kind: Kind, grid: Grid, mercator_box: Bounds | None
) -> tuple[list[_Marker], int]:
    """The samples to show, with the highest drawn last, and how many have a location in all."""
    xy = columns.point_coordinates(points, "points")
    points_crs = crss.parse(points.crs) or grid.crs
    xy = crss.convert(xy, points_crs, grid.crs if mercator_box is None else crss.WGS84)
    rows = np.flatnonzero(np.isfinite(xy).all(axis=1))
    located_count = len(rows)
    if located_count > MOST_SAMPLES:
        rows = np.random.default_rng(0).choice(rows, MOST_SAMPLES, replace=False)
    values, texts = shown_samples(points, value_name, kind)
    rows = rows[np.argsort(np.nan_to_num(values[rows], nan=-np.inf))]
    xy = xy[rows]
    if mercator_box is not None:
        west, _south, east, _north = mercator_box
        xy = _to_mercator(xy, math.degrees((west + east) / 2 / _EARTH_RADIUS))

    names = identifiers.row_names(points)
    markers = []
    for (x, y), row, name in zip(xy.tolist(), rows, names[rows], strict=True):
        value = float(values[row]) if math.isfinite(values[row]) else None
        markers.append(_Marker(x, y, value, f"{names.name or 'Row'} {name}", texts[row]))
    return markers, located_count
