"""Longitudes and latitudes as points on a sphere, where distance is the chord."""

import math

import numpy as np
import shapely
from scipy import optimize, special

from geokrige.engine.compiler import Array
from geokrige.geo import polygons
from geokrige.geo.crs import longitudes_near
from geokrige.geo.grid import Bounds

#: The Earth's mean radius, and the length of a degree on it, in metres.
RADIUS = 6_371_008.8
DEGREE = RADIUS * math.pi / 180
GLOBE = (-180.0, -90.0, 180.0, 90.0)
_POLES = np.array([[0.0, -90.0], [0.0, 90.0]])


def vectors(degrees: Array) -> Array:
    """Metres from the Earth's centre; the same however a place is written, and NaN past a pole."""
    longitude, latitude = np.where(np.isfinite(degrees), degrees, np.nan).T
    longitude = np.round(longitude % 360, 11) % 360
    latitude = np.where(abs(latitude) <= 90 + 1e-9, latitude, np.nan)
    across = special.cosdg(latitude)
    axes = special.cosdg(longitude) * across, special.sindg(longitude) * across
    return RADIUS * np.column_stack([*axes, special.sindg(latitude)]) + 0.0


def degrees(points: Array, middle: float = 0.0) -> Array:
    """The longitudes, within 180° of `middle`, and latitudes of vectors."""
    x, y, z = np.moveaxis(points, -1, 0)
    longitude = longitudes_near(np.degrees(np.arctan2(y, x)), middle)
    return np.stack([longitude, np.degrees(np.arctan2(z, np.hypot(x, y)))], axis=-1).round(11)


def middle(longitudes: Array) -> float:
    """The longitude that is opposite the widest gap; 0 for a survey that circles the globe."""
    ordered = np.sort(longitudes % 360)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    west = (np.roll(ordered, -1)[gaps.argmax()] + 180) % 360 - 180
    return float(west + 180 - gaps.max() / 2) if gaps.max() > 30 else 0.0


def _axes_around(centre: Array) -> Array:
    """Two directions across a vector, and its own, as columns."""
    up = centre / np.linalg.norm(centre)
    east = np.cross([0, 0, 1], up) if abs(up[2]) < 0.999999 else np.cross([1, 0, 0], up)
    east /= np.linalg.norm(east)
    return np.column_stack([east, np.cross(up, east), up])


def flattened(points: Array) -> Array:
    """Vectors on an equal-area plane about their middle, in metres."""
    centre = points.mean(axis=0)
    turned = points @ _axes_around(centre if np.linalg.norm(centre) > 1 else points[0])
    return turned[:, :2] * np.sqrt(2 / np.maximum(1 + turned[:, 2:] / RADIUS, 1e-12))


def widened(bounds: Bounds, angle: float) -> Bounds:
    """The box around all that is within so many degrees of a box."""
    west, south, east, north = bounds
    furthest = max(-south, north)
    if furthest + angle < 90:
        more = math.degrees(math.asin(special.sindg(angle) / special.cosdg(furthest)))
        if east - west + 2 * more < 360:
            return west - more, south - angle, east + more, north + angle
    return -180.0, max(south - angle, -90.0), 180.0, min(north + angle, 90.0)


class Hull:
    """The smallest area that holds every shortest way between some places.

    It is the whole globe unless they fit in a hemisphere. Seen from the Earth's centre, great
    circles are straight, so it is then a convex polygon on a plane that touches the globe.
    """

    def __init__(self, places: Array) -> None:
        units, self._middle = vectors(places) / RADIUS, middle(places[:, 0])
        # The point of their convex hull in space that is nearest the centre faces them all.
        system = np.vstack([units.T, np.ones(len(units))])
        centre = optimize.nnls(system, np.array([0.0, 0, 0, 1]))[0] @ units
        self._polygon = None
        if np.linalg.norm(centre) > 1e-6:
            self._axes = _axes_around(centre)
            turned = units @ self._axes
            shape = polygons.hull(turned[:, :2] / turned[:, 2:], None).shapes[0]
            self._polygon = polygons.Polygons(np.array([shape.buffer(1e-12, quad_segs=1)]), None)

    def contains(self, places: Array) -> Array:
        """Whether each place is inside."""
        if self._polygon is None:
            return np.ones(len(places), bool)
        turned = vectors(places) @ self._axes
        heights = np.where(turned[:, 2:] > 0, turned[:, 2:], np.nan)
        return self._polygon.locate(turned[:, :2] / heights, None) >= 0

    @property
    def bounds(self) -> Bounds:
        if self._polygon is None:
            return GLOBE
        flat = shapely.get_coordinates(self._polygon.shapes[0])
        corners = np.column_stack([flat, np.ones(len(flat))]) @ self._axes.T
        corners /= np.linalg.norm(corners, axis=1, keepdims=True)
        edges = np.linspace(corners[:-1], corners[1:], 200).reshape(-1, 3)
        outline = degrees(edges, self._middle).round(8)
        (west, south), (east, north) = outline.min(axis=0), outline.max(axis=0)
        if (poles := self.contains(_POLES)).any():
            return -180.0, -90.0 if poles[0] else south, 180.0, 90.0 if poles[1] else north
        return west, south, east, north

    def spread(self, count: int) -> tuple[Array, float]:
        """Random vectors inside, from this many in its box, and its area in square metres."""
        west, south, east, north = self.bounds
        low, high = [west, special.sindg(south)], [east, special.sindg(north)]
        places = np.random.default_rng(0).uniform(low, high, (count, 2))
        places[:, 1] = np.degrees(np.arcsin(places[:, 1]))
        inside, box = self.contains(places), DEGREE * RADIUS * np.prod(np.subtract(high, low))
        return vectors(places[inside]), float(box * inside.mean())
