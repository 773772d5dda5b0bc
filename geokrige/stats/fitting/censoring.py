"""Kriging with samples of which only a bound is known: the `stand_ins` of non-detects and piles.

For a sample that is below the bound b, the tilted distribution is the cavity N(m, s²) truncated at
b. With c = (b - m) / s and the inverse Mills ratio λ = φ(c) / Φ(c), its mean is m - s λ, and its
variance s² (1 - δ), where δ = λ (λ + c). A sample above a bound is the mirror image.
"""

import numpy as np

from geokrige.engine.compiler import Array
from geokrige.engine.tree import location_numbers
from geokrige.stats.distributions.censored_normal import (
    inverse_mills_ratio,
    normal_fit,
    scores_between,
)
from geokrige.stats.fitting.layout import Layout
from geokrige.stats.fitting.likelihood import FittingData
from geokrige.stats.fitting.stand_ins import Cavities, StandIns, Tilt
from geokrige.stats.kriging.trend import residuals
from geokrige.stats.variogram.variogram_model import Variogram

# With a variogram from the user there is only one update of the stand-ins, so it is a long one.
_STEPS_OF_ONLY_UPDATE = 20


class Censoring(StandIns):
    """A survey with stand-ins for its censored samples. At first they are the bounds themselves.

    `censoring_sides` is (sample,): -1 where the true value is below the one in `survey`, as for a
    non-detect, 1 where it is above, and 0 where it is exact. With only zeros, no value changes.
    """

    def __init__(self, survey: FittingData, censoring_sides: Array, layout: Layout) -> None:
        rows = np.flatnonzero(censoring_sides)
        super().__init__(survey, rows, layout)
        self._bounds = survey.values[rows]
        self._mirror = -censoring_sides[rows]  # turns each bound into an upper one
        if len(rows):
            self.variance = normal_fit(survey.values, censoring_sides).deviation ** 2

    def _bound_scores(self, cavities: Cavities) -> Array:
        """c: each bound's standard score, mirrored for a lower bound so that the value is below."""
        return self._mirror * (self._bounds - cavities.mean) / np.sqrt(cavities.variance)

    def _tilt(self, cavities: Cavities) -> Tilt:
        bound_scores = self._bound_scores(cavities)
        mills_ratio = inverse_mills_ratio(bound_scores)
        return Tilt(
            shift=-self._mirror * np.sqrt(cavities.variance) * mills_ratio,
            variance_reduction=mills_ratio * (mills_ratio + bound_scores),
        )

    def _update_variances(self, cavities: Cavities, tilt: Tilt) -> None:
        """They are those of the values with a typical draw in the place of each bound."""
        rows = self._rows
        order = location_numbers(self.survey.coords[rows])
        scores = scores_between(-np.inf, self._bound_scores(cavities), order=order)
        draws = cavities.mean + self._mirror * np.sqrt(cavities.variance) * scores
        imputed = self._first_survey.values.copy()
        imputed[rows] = draws
        self.total_variance = float(imputed.var())
        self.variance = float(np.mean(residuals(self.survey.design, imputed) ** 2))


def with_stand_ins(survey: FittingData, is_censored: Array, variogram: Variogram) -> FittingData:
    """The survey with stand-ins for its non-detects, under a variogram that is not fitted."""
    censoring = Censoring(survey, -is_censored.astype(int), survey.layout())
    censoring.update(variogram, _STEPS_OF_ONLY_UPDATE)
    return censoring.survey
