"""How much each covariate may count, judged by the data.

An effect's prior variance is either zero or one of a few shares of the values' variance. Each is
weighed in turn by its marginal likelihood given the others, and by how often others of its kind
have proved real. So one covariate is given the benefit of the doubt, but not each of fifty.
"""

import numpy as np

from geokrige.engine.compiler import Array

_SHARES = 4.0 ** np.arange(-3, 1)
_SWEEPS = 6
_NEGLIGIBLE = 0.03  # an effect that keeps less than this share of its estimate is dropped


def prior_variances(white: Array, sizes: list[int], kinds: list[str], variance: float) -> Array:
    """A variance for each effect, in the values' units.

    `white` holds whitened columns: a constant, the effects' (so many each), and last the values.
    """
    products = white.T @ white
    products = (products - np.outer(products[0], products[0]) / products[0, 0])[1:, 1:]
    freedom, ends = len(white) - 1, np.cumsum([0, *sizes])
    found, chances = np.zeros(len(sizes)), np.full(len(sizes), 0.25)

    def widen(part: slice, change: float) -> None:
        """Add to an effect's variance, in the covariance by which all products are weighted."""
        if change:
            inner = np.eye(part.stop - part.start) / change + products[part, part]
            products[:] -= products[:, part] @ np.linalg.solve(inner, products[part])

    for _ in range(_SWEEPS if len(sizes) > 1 else 1):
        for i, kind in enumerate(kinds):
            part = slice(ends[i], ends[i + 1])
            widen(part, -found[i])
            information, axes = np.linalg.eigh(products[part, part])
            information, left = np.maximum(information, 1e-12 / variance), products[-1, -1]
            # The errors' own size is left free, as their variogram was fitted without the effect.
            trials = _SHARES[:, None] * variance * freedom / max(left, 1e-6 * freedom)
            gains = (trials * (products[-1, part] @ axes) ** 2 / (1 + trials * information)).sum(1)
            evidence = -np.log1p(trials * information).sum(axis=1) / 2
            evidence -= freedom / 2 * np.log(np.maximum(1 - gains / max(left, 1e-300), 1e-12))
            alike = np.array(kinds) == kind
            chance = (chances[alike].sum() - chances[i] + 0.5) / alike.sum()
            odds = np.append(np.log(1 - chance), evidence + np.log(chance / len(_SHARES)))
            posterior = np.exp(odds - np.logaddexp.reduce(odds))
            chances[i] = 1 - posterior[0]
            # One variance that shrinks the estimate as much as they do on average.
            typical = information @ information / information.sum()
            lost = posterior @ (1 / (1 + np.append(0, trials) * typical))
            found[i] = (1 / lost - 1) / typical if 1 - lost > _NEGLIGIBLE else 0
            widen(part, found[i])
    return found
