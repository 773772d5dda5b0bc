"""Estimates of what is not one number: the chances of classes, parts of a whole, and directions.

Each has several *components* at every target, and makes its own layers of them. Components can be
averaged over an area, which codes of classes and angles cannot.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from geokrige.engine.compiler import Array
from geokrige.stats.distributions.predictive import Estimate, Normal, Warped, block_averages
from geokrige.stats.distributions.transforms import Transform
from geokrige.survey import soil_texture
from geokrige.survey.kinds import Classes, Composition, Directions

# A chance is kept this far from 0 and 1, so that it has a normal score.
_LEAST_CHANCE = 1e-12
# A mean vector that is no longer than this is of directions that cancel.
_NO_LENGTH = 1e-6


class ComponentErrors(NamedTuple):
    """A component as a function of a normal error, which is what intervals over areas need."""

    distribution: Warped
    #: If given, the component is the chance of passing this. Otherwise it is the mean.
    threshold: float | None = None


class Composite(Estimate, ABC):
    """`components` is (component, target), and `mean` is the first layer."""

    def __init__(self, components: Array, first_layer: Array) -> None:
        super().__init__(np.where(np.isnan(components).any(axis=0), np.nan, first_layer))
        self.components = components

    @abstractmethod
    def layers(self, interval: float | None) -> dict[str, Array]: ...

    @abstractmethod
    def averaged(self, weights: Array) -> "Composite":
        """The components' means over blocks. They have no intervals."""

    def errors_of(self, component: int) -> ComponentErrors:
        """For a component that `HasComponents.error_models` has a model of."""
        raise NotImplementedError


class ClassChances(Composite):
    """The probability of each class.

    `spreads` is (class, target): the error of a normal variable that is positive where the class
    is, on the scale of the class's error model.
    """

    def __init__(self, kind: Classes, chances: Array, spreads: Array | None = None) -> None:
        super().__init__(chances, kind.codes[chances.argmax(axis=0)])
        self._kind = kind
        self._spreads = spreads

    def layers(self, interval: float | None) -> dict[str, Array]:
        by_class = zip(self._kind.probability_layers, self.components, strict=True)
        return {
            "prediction": self.mean,
            "confidence": self.components.max(axis=0),
            **dict(by_class),
        }

    def averaged(self, weights: Array) -> "ClassChances":
        return ClassChances(self._kind, block_averages(self.components, weights))

    def errors_of(self, component: int) -> ComponentErrors:
        assert self._spreads is not None
        spread = self._spreads[component]
        chances = np.clip(self.components[component], _LEAST_CHANCE, 1 - _LEAST_CHANCE)
        centre = special.ndtri(chances) * spread
        return ComponentErrors(Normal(centre, spread**2, Transform(centre)), threshold=0.0)


class PartAmounts(Composite):
    """Amounts that add up to the total, and each part's own distribution if there is one."""

    def __init__(
        self, kind: Composition, amounts: Array, distributions: Sequence[Warped] = ()
    ) -> None:
        super().__init__(amounts, amounts[0])
        self._kind = kind
        self._distributions = distributions

    def layers(self, interval: float | None) -> dict[str, Array]:
        kind = self._kind
        layers = {}
        for i, (part, amount) in enumerate(zip(kind.parts, self.components, strict=True)):
            layers[part] = amount
            if interval is not None and self._distributions:
                # The mean of a part that is mostly absent may lie above its upper quantile.
                quantile = self._distributions[i].quantile
                layers[f"{part}_lower"] = np.minimum(quantile((1 - interval) / 2), amount)
                layers[f"{part}_upper"] = np.maximum(quantile((1 + interval) / 2), amount)
        if kind.texture:
            percentages = 100 * self.components / self.components.sum(axis=0)
            fractions = percentages[soil_texture.fraction_positions(kind.parts)]
            layers["texture"] = soil_texture.usda_codes(*fractions)
        return layers

    def averaged(self, weights: Array) -> "PartAmounts":
        return PartAmounts(self._kind, block_averages(self.components, weights))

    def errors_of(self, component: int) -> ComponentErrors:
        return ComponentErrors(self._distributions[component])


class MeanDirection(Composite):
    """The expected unit vector, as (cosine | sine, target). It is short where directions vary.

    Let r be its length, and s the root of its components' total error variance. An error of the
    phase e then has the *score* 2 sin(|e| / 2) √r / s: the part of the distance from the expected
    vector to the observed one that is due to the turn, over s. `held_out_scores` are the sorted
    scores of samples that were predicted without themselves. Their quantile sets the arc.
    """

    def __init__(
        self,
        kind: Directions,
        vectors: Array,
        spread: Array | None = None,
        held_out_scores: Array | None = None,
    ) -> None:
        super().__init__(vectors, kind.values(vectors.T))
        self._kind = kind
        self._held_out_scores = held_out_scores
        self._length = np.hypot(*vectors)
        if spread is not None:
            self._error_scale = spread / np.sqrt(np.maximum(self._length, _NO_LENGTH))  # s / √r

    def scores(self, observed: Array) -> Array:
        """The scores of observed angles."""
        errors = abs(self._kind.differences(observed, self.mean)) * math.tau / self._kind.period
        return 2 * np.sin(errors / 2) / np.maximum(self._error_scale, 1e-12)

    def layers(self, interval: float | None) -> dict[str, Array]:
        if interval is None or self._held_out_scores is None:
            return {"prediction": self.mean}
        score = _quantile_of_sizes(self._held_out_scores, interval)
        sine = np.where(self._length > _NO_LENGTH, np.minimum(score * self._error_scale / 2, 1), 1)
        half_width = 2 * np.arcsin(sine) * self._kind.period / math.tau
        return {"prediction": self.mean, "half_width": half_width}

    def averaged(self, weights: Array) -> "MeanDirection":
        return MeanDirection(self._kind, block_averages(self.components, weights))


def _quantile_of_sizes(sizes: Array, probability: float) -> float:
    """The size that a new one stays below, from sorted ones. Past them it grows as |N(0, 1)|."""
    chances = np.arange(len(sizes) + 1) / (len(sizes) + 1)
    known = special.ndtri((1 + chances) / 2)
    wanted = special.ndtri((1 + probability) / 2)
    return float(np.interp(wanted, known, np.append(0, sizes)) * max(wanted / known[-1], 1))
