"""Values and coordinates that are more likely slips than measurements."""

from collections.abc import Sequence

import numpy as np
import pyproj

from geokrige.errors import count, rows

_NINES = [10.0**n - last for n in range(2, 8) for last in (1, 0.1, 0.01)]
_OTHERS = [-9, -777, -888, -999.25, -7777, -8888, -9998, -32767, -32768, 32767, 65535, -(2**31)]
# In single precision, so that a code that was stored that way still matches.
_CODES = np.array([*_NINES, *(-code for code in _NINES), *_OTHERS], dtype=np.float32)
_HUGE = 1e20  # GSLIB's 1e21, GeoEAS's 1e31, NetCDF's 9.97e36, the largest float32


def suspect_values(values: np.ndarray, column: str, labels: Sequence) -> list[str]:
    """Describe the usual codes for "no data", such as -9999, that lie far outside the rest.

    Parameters
    ----------
    values
        One column, which may hold NaN.
    column
        Its name, for the messages.
    labels
        The name of each row, by position.
    """
    values = np.asarray(values, dtype=float)
    return [
        f'"{column}" has {count(int((values == code).sum()), "value")} of {code:.10g} '
        f"({_rows(values == code, labels)}), far outside the others. If that is a code for "
        f"no data, read the file with nodata={code:.10g}, or replace it with NaN."
        for code in outlying_codes(values[np.isfinite(values)])
    ]


def suspect_coordinates(xy: np.ndarray, crs: pyproj.CRS | None, labels: Sequence) -> list[str]:
    """Describe points at (0, 0) or elsewhere far from the rest, and those that look swapped.

    Parameters
    ----------
    xy
        Coordinates of shape (n, 2), east then north, which may hold NaN.
    crs
        Their CRS. Without one, a swap of every row cannot be seen.
    labels
        The name of each row, by position.
    """
    xy = np.asarray(xy, dtype=float)
    x, y = xy[:, 0], xy[:, 1]
    origin = (x == 0) & (y == 0)
    usable = np.isfinite(x) & np.isfinite(y) & ~origin
    swapped = np.zeros(len(xy), dtype=bool)
    swapped[usable] = _swapped_rows(x[usable], y[usable])
    rest = xy[usable & ~swapped]
    messages = []
    if origin.any() and _far_from_origin(rest):
        messages.append(
            f"Found {count(origin.sum(), 'point')} at (0, 0), far from the rest "
            f"({_rows(origin, labels)}). If the location is unknown, remove the row."
        )
    if swapped.any():
        messages.append(
            f"x and y look swapped in {count(swapped.sum(), 'point')} ({_rows(swapped, labels)}): "
            "far from the rest as given, but among them when exchanged. Correct the coordinates."
        )
    strays = usable & ~swapped
    strays[strays] = _strays(rest, crs)
    if strays.any():
        messages.append(
            f"Found {count(strays.sum(), 'point')} very far from the rest "
            f"({_rows(strays, labels)}). Check the coordinates for a slip."
        )
    if crs is not None and len(rest) and _all_swapped(rest, crs):
        messages.append(
            f"x and y look swapped: the points lie outside the area of {crs.name}, but inside it "
            "when exchanged. x must be the easting or longitude, and y the northing or latitude; "
            "in read_points, name them with x= and y=."
        )
    return messages


def _rows(chosen: np.ndarray, labels: Sequence) -> str:
    return rows(labels[int(i)] for i in np.flatnonzero(chosen))


def outlying_codes(values: np.ndarray) -> list[float]:
    """The usual codes for "no data" that lie far outside the other values."""
    with np.errstate(over="ignore"):
        coded = np.isin(values.astype(np.float32), _CODES) | (np.abs(values) >= _HUGE)
    codes, rest = np.unique(values[coded]), values[~coded]
    if codes.size == 0:
        return []
    if rest.size < 3:  # too few to show a range, so only what is hardly ever a measurement
        return codes[codes <= -999].tolist()[:3]
    low, quartile, high = np.quantile(rest, [0, 0.25, 1])
    # Skewed data have a long upper tail, but a short lower one that seldom crosses zero.
    below = (low - codes > 2 * (quartile - low) + 5) | ((codes <= -99) & (low >= 0))
    above = codes - high > 2 * (high - low) + abs(high) / 2
    huge = np.abs(codes) >= _HUGE
    if np.count_nonzero(huge) > 3:  # a quantity that really is that large
        return codes[(below | above) & ~huge].tolist()
    return codes[below | above].tolist()


def _far_from_origin(xy: np.ndarray) -> bool:
    if len(xy) < 2:
        return False
    low, high = np.quantile(xy, [0.01, 0.99], axis=0, method="nearest")
    if np.all((low <= 0) & (high >= 0)):
        return False
    # The fewer the points, the wider the gaps that are normal between them.
    normal_gap = np.hypot(*(high - low)) * (0.25 + 20 / len(xy))
    return bool(np.quantile(np.hypot(*xy.T), 0.01, method="nearest") > normal_gap)


def _strays(xy: np.ndarray, crs: pyproj.CRS | None) -> np.ndarray:
    """Mark the few points that lie ten times as far from the middle as all the others do."""
    if len(xy) < 20:
        return np.zeros(len(xy), dtype=bool)
    lags = xy - np.quantile(xy, 0.5, axis=0, method="nearest")
    if crs is not None and crs.is_geographic:
        lags[:, 0] = (lags[:, 0] + 180) % 360 - 180
    distances = np.hypot(*lags.T)
    most = min(max(2, len(xy) // 50), 20)
    furthest = np.sort(np.partition(distances, -most - 1)[-most - 1 :])
    jumps = np.flatnonzero((furthest[1:] > 10 * furthest[:-1]) & (furthest[:-1] > 0))
    return distances > (furthest[jumps[0]] if len(jumps) else np.inf)


def _swapped_rows(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Mark the points far from the bulk whose mirror image is within it."""
    if len(x) < 5:
        return np.zeros(len(x), dtype=bool)
    east, north = np.median(x), np.median(y)
    given, mirrored = np.hypot(x - east, y - north), np.hypot(y - east, x - north)
    candidate = 3 * mirrored < given
    if not 0 < candidate.mean() <= 0.4:
        return np.zeros(len(x), dtype=bool)
    reach = np.quantile(given[~candidate], 0.98, method="nearest")
    slack = 1 + 20 / len(x)  # a small sample shows its extent poorly
    return candidate & (given > 2 * slack * reach) & (mirrored <= 1.5 * slack * reach)


def _all_swapped(xy: np.ndarray, crs: pyproj.CRS) -> bool:
    if crs.is_geographic and crs.axis_info[0].unit_name.lower().startswith("deg"):
        widest_x, widest_y = np.abs(xy).max(axis=0)
        if widest_x <= 90 < widest_y <= 360 and np.mean(np.abs(xy[:, 1]) > 90) > 0.05:
            return True
    if crs.area_of_use is None:
        return False
    sample = xy[:: len(xy) // 500 + 1]
    try:
        to_degrees = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError:
        return False
    # A CRS is often used somewhat beyond its area, such as a UTM zone for a whole country.
    area, (x, y) = crs.area_of_use.bounds, sample.T
    given = _share_inside(to_degrees.transform(x, y), area, margin=0.25)
    mirrored = _share_inside(to_degrees.transform(y, x), area, margin=0.02)
    return given < 0.1 and mirrored > 0.9


def _share_inside(degrees: Sequence[np.ndarray], bounds: Sequence[float], margin: float) -> float:
    (lon, lat), (west, south, east, north) = degrees, bounds
    width, height = (east - west) % 360 or 360, north - south  # it may cross the antimeridian
    with np.errstate(invalid="ignore"):
        along = (lon - west + margin * width) % 360 <= (1 + 2 * margin) * width
    across = np.abs(lat - (south + north) / 2) <= (0.5 + margin) * height
    return float(np.mean(along & across))
