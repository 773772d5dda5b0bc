"""Empirical variograms of samples with a depth or a time: across the map, and along z.

Samples are put in groups, and the groups are moved out of each other's reach. The variogram of the
plane then counts only the pairs within a group.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from geokrige import arguments
from geokrige.engine import pairs
from geokrige.engine.compiler import Array
from geokrige.engine.tree import location_numbers
from geokrige.errors import InputError
from geokrige.stats.variogram import empirical
from geokrige.stats.variogram.empirical import EmpiricalVariogram

_LAGS = 15


def _step(coords: Array) -> float:
    """The usual step along z within a profile or station; zero if most samples are in none."""
    steps = np.diff(coords[np.lexsort(coords.T[::-1])], axis=0)
    within = steps[~steps[:, :2].any(axis=1) & (steps[:, 2] > 0), 2]
    return float(np.median(within)) if len(within) > len(steps) / 4 else 0.0


def z_spacing(coords: Array) -> float:
    """The shortest lag along z of which the samples say much."""
    return _step(coords) or float(np.ptp(coords[:, 2])) / len(coords) ** 0.5


def _apart(xy: Array, groups: Array, bins: pairs.Bins) -> Array:
    side = np.ptp(xy, axis=0).max() + 4 * bins.far
    slots = np.divmod(location_numbers(groups), int(len(xy) ** 0.5) + 1)
    return xy - xy.min(axis=0) + side * np.column_stack(slots)


def sliced(coords: Array, bins: pairs.Bins) -> Array:
    """Places on a plane whose pairs lie in one slice. Slices are half a usual step thick."""
    thickness = (_step(coords) or 4 * z_spacing(coords) or 1.0) / 2
    slices = np.rint((coords[:, 2:] - coords[:, 2].min()) / thickness)
    return _apart(coords[:, :2], slices, bins)


def across(
    coords: Array,
    values: Array,
    bins: pairs.Bins,
    azimuths: Sequence[float] = (),
    *,
    robust: bool = False,
    noise: float = 0.0,
) -> EmpiricalVariogram:
    """The variogram on the map, of pairs in one slice."""
    xy = sliced(coords, bins)
    return empirical.variogram(xy, values, bins, azimuths, robust=robust, noise=noise)


def along(
    coords: Array,
    values: Array,
    cutoff: float | None = None,
    width: float | None = None,
    *,
    robust: bool = False,
    noise: float = 0.0,
) -> EmpiricalVariogram:
    """The variogram along z, of pairs in one profile or station.

    Scattered samples have none, and are paired within narrow columns. By default the lags reach
    half the extent, or thirty steps if that is less, and none is narrower than a step's half.
    """
    extent, step, columns = float(np.ptp(coords[:, 2])), _step(coords), coords[:, :2]
    if not extent:
        raise InputError("All samples are at one depth or time, so there are no lags along it.")
    if cutoff is None:
        cutoff = min(max(extent / 2, 1.5 * step), 2 * _LAGS * step or extent)
    far = arguments.number("cutoff", cutoff, above=0)
    if not step:
        side = 2 * np.ptp(columns, axis=0).max() / len(coords) ** 0.5 or 1.0
        columns = np.floor((columns - columns.min(axis=0)) / side)
    elif width is None:
        width = step if far >= 5 * step else step / 2
        width *= max(1, round(far / width / (2 * _LAGS)))
    line = np.column_stack([coords[:, 2], np.zeros(len(coords))])
    bins = empirical.lag_bins(line, far, width)
    found = empirical.variogram(
        _apart(line, columns, bins), values, bins, robust=robust, noise=noise
    )
    return replace(found, axis="z")
