"""The result of fitting a method, as the rest of the package sees it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geokrige.engine.compiler import Array
from geokrige.predict.layers import LayerRequest, Thresholds, check_thresholds
from geokrige.predict.predictor import Predictor
from geokrige.stats.distributions.transforms import BoxCox
from geokrige.stats.variogram.value_scale import ValueScale, with_value_scale
from geokrige.stats.variogram.variogram_model import Variogram
from geokrige.survey.cleaning import Preparation
from geokrige.survey.samples import Samples


@dataclass(frozen=True)
class Fit:
    """All that a `Model` holds, for the code that validates, describes and draws it."""

    method: str  # the name of its class
    options: dict[str, object]  # the method's, as plain values
    preparation: Preparation  # how the survey was cleaned into the samples
    #: Fits every parameter anew to some of the samples, which `Predictor.refitted` does not.
    fit_predictor: Callable[[Samples], Predictor]
    samples: Samples
    predictor: Predictor

    @property
    def used_rows(self) -> Array:
        """The positions of the samples that were not left out as outliers."""
        is_used = self.predictor.is_used
        return np.arange(len(self.samples)) if is_used is None else np.flatnonzero(is_used)

    @property
    def trusted_rows(self) -> Array:
        """The positions of the samples that were neither left out nor doubted."""
        rows = self.used_rows
        is_doubted = self.predictor.is_doubted
        return rows if is_doubted is None else rows[~is_doubted[rows]]

    @property
    def counts(self) -> dict[str, int]:
        """What became of the survey's rows. An outlier that was left out is not "used"."""
        used_count = len(self.used_rows)
        outlier_count = len(self.samples) - used_count
        if not outlier_count:
            return self.samples.counts
        return self.samples.counts | {"used": used_count, "outliers": outlier_count}

    @property
    def parameters(self) -> dict[str, object]:
        """The predictor's parameters as plain values, and any offsets between groups."""
        offsets = self.samples.group_offsets
        return self.predictor.parameters() | ({"level_by": offsets.parameters()} if offsets else {})

    @property
    def value_scale(self) -> ValueScale | None:
        """The scale of the transformed values, which a saved variogram remembers."""
        transform = self.predictor.transform
        if transform is None:
            return None
        values = transform.forward(self.samples.values)
        exponent = transform.exponent if isinstance(transform, BoxCox) else None
        return ValueScale(transform.name, float(values.mean()), float(values.std()), exponent)

    @property
    def variogram(self) -> Variogram | None:
        """The predictor's variogram, marked with the scale of the values that it describes."""
        variogram = self.predictor.variogram
        return None if variogram is None else with_value_scale(variogram, self.value_scale)

    def layer_request(
        self, thresholds: Thresholds, interval: float | None, *, is_over_areas: bool = False
    ) -> LayerRequest:
        """The layers for a user's arguments. At points, a method's thresholds are the default."""
        thresholds = check_thresholds(thresholds)
        if not thresholds and not is_over_areas:
            thresholds = self.predictor.thresholds
        return LayerRequest.from_arguments(thresholds, interval, self.samples)
