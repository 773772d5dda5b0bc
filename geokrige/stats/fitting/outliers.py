"""Finding the few values that differ grossly from their neighbours."""

import numpy as np

from geokrige.engine.compiler import Array
from geokrige.engine.search import Reach, Search
from geokrige.stats.fitting.likelihood import Survey
from geokrige.stats.kriging.trend import residuals

# An outlier differs from its neighbours by this many times as much as the other samples do.
_GROSS = 8


def outliers(survey: Survey) -> Array:
    """The few samples, if any, that differ from their neighbours far more than the rest do."""
    size = len(survey.xy)
    if size < 20:
        return np.zeros(0, int)
    values, numbers = residuals(survey.design, survey.values), np.arange(size)
    search = Search(survey.xy, Reach(7)).labelled(numbers)
    order = search.order
    found = search.neighbors(survey.xy[order], np.column_stack([order, order]))
    gaps = np.empty(size)
    gaps[order] = abs(values[order] - np.median(values[found], axis=1))
    worst = np.argsort(-gaps)
    most = max(2, size // 40)
    rest = np.sqrt(
        np.cumsum(gaps[worst][::-1] ** 2)[::-1][1 : most + 1] / (size - 1 - numbers[:most])
    )
    # It must also stand out from the values as a whole, or a smooth field's steepest parts would.
    spread = np.std(values[worst[most:]])
    gross = (gaps[worst[:most]] > np.maximum(_GROSS * rest, 3 * spread)) & (
        spread > 1e-9 * values.std()
    )
    return np.sort(worst[: np.flatnonzero(gross).max(initial=-1) + 1])
