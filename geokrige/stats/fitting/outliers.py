"""Finding the few lone values that differ grossly from their neighbours."""

import numpy as np

from geokrige.engine.compiler import Array
from geokrige.engine.search import Reach, Search
from geokrige.stats.fitting.likelihood import Survey
from geokrige.stats.kriging.trend import residuals

# A neighbour bears a value out if it departs from the background by this share of as much.
_ECHO = 0.1


def outliers(survey: Survey, times: float = 8) -> Array:
    """The few samples that differ from their neighbours so many times as much as the rest.

    A hot spot, whose neighbours are high too, is none.
    """
    size = len(survey.xy)
    if size < 20:
        return np.zeros(0, int)
    values, numbers = residuals(survey.design, survey.values), np.arange(size)
    places = survey.layout().places
    search = Search(places, Reach(7)).labelled(numbers)
    order = search.order
    found = search.neighbors(places[order], np.column_stack([order, order]))
    gaps = np.empty(size)
    gaps[order] = abs(values[order] - np.median(values[found], axis=1))
    worst = np.argsort(-gaps)
    most = max(2, size // 40)
    rest = np.sqrt(
        np.cumsum(gaps[worst][::-1] ** 2)[::-1][1 : most + 1] / (size - 1 - numbers[:most])
    )
    # It must also stand out from the values as a whole, or a smooth field's steepest parts would.
    spread = np.std(values[worst[most:]])
    gross = gaps[worst[:most]] > np.maximum(times * rest, 3 * spread)
    if spread <= 1e-9 * values.std() or not gross.any():
        return np.zeros(0, int)
    last = np.flatnonzero(gross).max()
    rows = np.sort(worst[: last + 1])
    return rows[_alone(places, values, search, rows, rest[last])]


def _alone(xy: Array, values: Array, search: Search, rows: Array, usual: float) -> Array:
    """Whether no near sample departs from the background as each of these does."""
    skip = np.column_stack([rows, rows])
    near, wide = (values[search.taking(k).neighbors(xy[rows], skip)] for k in (4, 19))
    background = np.median(wide, axis=1)
    excess = values[rows] - background
    # The background's own scatter, which a smooth field's slope widens.
    scatter = np.maximum(usual, 1.48 * np.median(abs(wide - background[:, None]), axis=1))
    echoes = (near - background[:, None]) * np.sign(excess)[:, None]
    return echoes.max(axis=1) < np.maximum(_ECHO * abs(excess), 3 * scatter)
