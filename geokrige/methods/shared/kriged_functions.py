"""Predictors made of several kriging systems on the same samples."""

import copy
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from geokrige.engine.compiler import Array
from geokrige.methods.shared.kriged import Kriged
from geokrige.predict.predictor import Predictor
from geokrige.stats.distributions.predictive import Distribution, Normal
from geokrige.survey.samples import Samples


class Combined(Predictor):
    """Each part kriges one function of the values; `combine` makes a distribution of them."""

    parts: Sequence[Kriged]

    @abstractmethod
    def combine(self, means: Array, variances: Array) -> Distribution:
        """From the parts' predictions, as (part, target)."""

    def _combined(self, found: list[Normal]) -> Distribution:
        distribution = self.combine(
            np.array([d.mean for d in found]), np.array([d.variance for d in found])
        )
        distribution.notes = found[0].notes
        return distribution

    def predict(self, xy: Array, covariates: Array) -> Distribution:
        return self._combined([part.predict(xy, covariates) for part in self.parts])

    def leave_one_out(self) -> Distribution:
        return self._combined([part.leave_one_out() for part in self.parts])

    def refitted(self, samples: Samples) -> Self:
        other = copy.copy(self)
        other.parts = [part.refitted(samples) for part in self.parts]
        return other

    def parameters(self) -> dict[str, Any]:
        return {"neighbors": self.parts[0].parameters()["neighbors"]}


def ordered(probabilities: Array) -> Array:
    """Put exceedances of ascending thresholds within [0, 1] and in order.

    The result is the mean of an upward and a downward correction.
    """
    clipped = np.clip(probabilities, 0, 1)
    return (np.minimum.accumulate(clipped) + np.maximum.accumulate(clipped[::-1])[::-1]) / 2
