"""`CompositionKriging` and `DirectionKriging`: an automatic map of each of a few components.

Parts are mapped as they are, and then scaled to their total. Unlike log-ratios, that takes parts of
zero, and keeps each prediction a mean, so that amounts over areas are unbiased.

A direction is mapped as its unit vector, which has no seam where the circle closes. The vector's
axes lie along and across the survey's mean direction, so turning all the samples turns the map.
"""

import copy
import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from geokrige import arguments
from geokrige.engine.compiler import Array
from geokrige.methods.auto.auto_kriging import AutoKriging
from geokrige.methods.other_kinds.kind_method import KindMethod
from geokrige.model.method import fit_predictor, predictor_from_record
from geokrige.options.of_methods import CompositionKrigingOptions, DirectionKrigingOptions
from geokrige.predict.composites import Composite, MeanDirection, PartAmounts
from geokrige.predict.predictor import CorrelatesErrors, HasComponents, LeavesOneOut, Predictor
from geokrige.stats.distributions.predictive import Estimate, Warped
from geokrige.stats.kriging.fast_grid.nested_boxes import GridCells
from geokrige.stats.records import Record, checked_array
from geokrige.survey.kinds import Composition, Directions
from geokrige.survey.samples import Samples

# Components are rounded to so many decimals, so that those which differ by errors of arithmetic
# are equal: after a turn of all directions, or after parts were scaled to their total.
_DECIMALS = 9
# The arcs are learned from at most so many quantiles of the held-out scores.
_MOST_SCORES = 2000


@dataclass(frozen=True, kw_only=True, repr=False)
class CompositionKriging(CompositionKrigingOptions, KindMethod):
    """A map of parts that add up to a whole, such as sand, silt and clay.

    Fit it to a list of from 2 to 20 columns. The layers are each ``<part>``, with the ends of its
    interval, ``<part>_lower`` and ``<part>_upper``. The parts add up to the total everywhere,
    though the ends of their intervals do not. A part may be zero.

    Parameters
    ----------
    total
        What the parts add up to, such as 100. "auto" takes it from the samples. A sample that
        misses it by up to 5% is scaled to it, and a larger miss is an error.
    texture
        "usda" adds the layer `texture`, with the soil texture class of the predicted parts. Their
        names must hold "sand", "silt" and "clay".
    covariates
        Maps that help to explain the value, such as elevation: ``{"dem": "dem.tif"}``, or a folder
        or stack of rasters. Wrap classes and polygons in a `Covariate`. There may be dozens: each
        counts as far as the data support it.
    duplicates
        "mean" averages the samples at one location, and "error" refuses them.

    Examples
    --------
    >>> import geokrige as gk
    >>> soil = gk.datasets.meuse()[::3].eval("sand = 30 + 40 * dist").eval("clay = cadmium")
    >>> soil["silt"] = 100 - soil["sand"] - soil["clay"]
    >>> model = gk.CompositionKriging(texture="usda").fit(soil, ["sand", "silt", "clay"])
    >>> list(model.predict_grid(resolution=200, interval=None))
    ['sand', 'silt', 'clay', 'texture']
    """

    def _kind(self) -> Composition:
        total = None if isinstance(self.total, str) else float(self.total)
        return Composition(total, self.texture)

    def _predictor(self, samples: Samples) -> Predictor:
        return _PartMaps(samples)

    def _from_record(self, samples: Samples, stored: Record) -> Predictor:
        return _PartMaps(samples, stored)


@dataclass(frozen=True, kw_only=True, repr=False)
class DirectionKriging(DirectionKrigingOptions, KindMethod):
    """A map of directions, such as of wind, flow or strike, for which 359° is next to 1°.

    The layers are `prediction`, from 0 up to the period, and `half_width`. The interval is the arc
    that reaches so far to each side of the prediction.

    Parameters
    ----------
    period
        The angle after which directions come round again: 360 for bearings, 180 for strikes and
        other lines with no head, 2π for radians, or 24 for hours of the day.
    covariates
        Maps that help to explain the value, such as elevation: ``{"dem": "dem.tif"}``, or a folder
        or stack of rasters. Wrap classes and polygons in a `Covariate`. There may be dozens: each
        counts as far as the data support it.
    duplicates
        "mean" averages the directions at one location; "error" refuses them.

    Examples
    --------
    >>> import geokrige as gk
    >>> gauges = gk.datasets.meuse()[::3].eval("wind = (340 + 60 * dist) % 360")
    >>> list(gk.DirectionKriging().fit(gauges, "wind").predict_grid(resolution=200))
    ['prediction', 'half_width']
    """

    def _kind(self) -> Directions:
        return Directions(float(self.period))

    def _predictor(self, samples: Samples) -> Predictor:
        return _VectorMaps(samples)

    def _from_record(self, samples: Samples, stored: Record) -> Predictor:
        return _VectorMaps(samples, stored)


class _ComponentMaps(HasComponents):
    """An automatic map of each component, which is fitted unless it is `stored`.

    Outliers are kept, since all the components must rest on the same samples.
    """

    is_within_limits = True

    def __init__(
        self, samples: Samples, limits: tuple[float, float] | None, stored: Record | None
    ) -> None:
        method = AutoKriging(limits=limits, outliers="keep")
        components = self._components(samples)
        if stored is None:
            self.maps = [fit_predictor(method, component) for component in components]
        else:
            records = zip(components, stored["components"], strict=True)
            self.maps = [predictor_from_record(method, *pair) for pair in records]

    @abstractmethod
    def _components(self, samples: Samples) -> list[Samples]:
        """Each component as a survey of plain numbers."""

    @abstractmethod
    def _combine(self, distributions: list[Warped]) -> Composite: ...

    def _estimate(self, estimates: list[Estimate]) -> Composite:
        distributions = [estimate for estimate in estimates if isinstance(estimate, Warped)]
        return self._combine(distributions)

    def predict(self, coords: Array, covariates: Array) -> Composite:
        return self._estimate([each.predict(coords, covariates) for each in self.maps])

    def leave_one_out(self, by_sample: bool = False) -> Composite:
        maps = [each for each in self.maps if isinstance(each, LeavesOneOut)]  # as all are
        return self._estimate([each.leave_one_out(by_sample) for each in maps])

    @property
    def error_models(self) -> list[CorrelatesErrors | None]:
        return [each if isinstance(each, CorrelatesErrors) else None for each in self.maps]

    def for_grid(self, cells: GridCells) -> Self:
        other = copy.copy(self)
        other.maps = [each.for_grid(cells) for each in self.maps]
        return other

    def refitted(self, samples: Samples) -> Self:
        other = copy.copy(self)
        pairs = zip(self.maps, self._components(samples), strict=True)
        other.maps = [each.refitted(component) for each, component in pairs]
        return other

    def to_record(self) -> Record:
        return {"components": [each.to_record() for each in self.maps]}


class _PartMaps(_ComponentMaps):
    def __init__(self, samples: Samples, stored: Record | None = None) -> None:
        assert isinstance(samples.kind, Composition)
        self._kind = samples.kind
        self._total = arguments.number("total", samples.kind.total, above=0)
        super().__init__(samples, (0, self._total), stored)

    def _components(self, samples: Samples) -> list[Samples]:
        decimals = _DECIMALS - round(math.log10(self._total))
        amounts = np.minimum(samples.details.T.round(decimals), self._total)
        return list(map(samples.as_numbers, self._kind.parts, amounts))

    def _combine(self, distributions: list[Warped]) -> PartAmounts:
        means = np.maximum([each.mean for each in distributions], 0)
        sums = means.sum(axis=0)
        shares = np.divide(means, sums, out=np.full_like(means, 1 / len(means)), where=sums != 0)
        return PartAmounts(self._kind, self._total * shares, distributions)

    def explanation(self) -> dict[str, str]:
        by_label = {
            "Parts": f"Each has an automatic map, and they are scaled to add up to {self._total:g}."
        }
        for part, each in zip(self._kind.parts, self.maps, strict=True):
            lines = each.explanation()
            sentences = [lines[label] for label in ("Blend", "Covariates") if label in lines]
            by_label[f'Part "{part}"'] = " ".join(sentences) or "It is the same everywhere."
        return by_label


class _VectorMaps(_ComponentMaps):
    def __init__(self, samples: Samples, stored: Record | None = None) -> None:
        assert isinstance(samples.kind, Directions)
        self._kind = samples.kind
        self._mean_vector = samples.details.mean(axis=0)
        phase = math.atan2(self._mean_vector[1], self._mean_vector[0])
        #: Takes (along | across) the mean direction to (cosine | sine).
        self._rotation = np.array(
            [[math.cos(phase), -math.sin(phase)], [math.sin(phase), math.cos(phase)]]
        )
        self._held_out_scores: Array | None = None
        super().__init__(samples, None, stored)
        if stored is None:
            self._held_out_scores = self._learn_scores(samples)
        else:
            self._held_out_scores = np.sort(abs(checked_array(stored["scores"], None)))

    def _learn_scores(self, samples: Samples) -> Array:
        held_out = self.leave_one_out()
        assert isinstance(held_out, MeanDirection)
        scores = held_out.scores(samples.values)
        count = min(len(scores), _MOST_SCORES)
        return np.nanquantile(scores, np.arange(1, count + 1) / (count + 1), method="weibull")

    def _components(self, samples: Samples) -> list[Samples]:
        along_and_across = (samples.details @ self._rotation).T.round(_DECIMALS) + 0.0
        return [samples.as_numbers(samples.name, values) for values in along_and_across]

    def _combine(self, distributions: list[Warped]) -> MeanDirection:
        along, across = distributions
        vectors = self._rotation @ np.array([along.mean, across.mean])
        spread = np.sqrt(along.variance + across.variance)
        return MeanDirection(self._kind, vectors, spread, self._held_out_scores)

    def explanation(self) -> dict[str, str]:
        [mean] = self._kind.values(self._mean_vector[None])
        by_label = {
            "Directions": f"They come round at {self._kind.period:g}. Their mean is {mean:.4g}, "
            f"and the mean vector is {math.hypot(*self._mean_vector):.2f} long, where 1 is full "
            "agreement. Its components along and across the mean each have an automatic map.",
            "Uncertainty": "The arcs follow the errors at held-out samples.",
        }
        for side, each in zip(("along", "across"), self.maps, strict=True):
            if effects := each.explanation().get("Covariates"):
                by_label[f"Covariates {side}"] = effects
        return by_label

    def to_record(self) -> Record:
        return super().to_record() | {"scores": self._held_out_scores}
