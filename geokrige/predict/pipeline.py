"""Layers at any batch of locations. Points and tiles both come through here."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd
import shapely

from geokrige.engine import threads
from geokrige.engine.compiler import Array
from geokrige.geo import covariates
from geokrige.geo.polygons import Polygons
from geokrige.predict import blocks
from geokrige.predict.layers import Request
from geokrige.predict.predictor import Predictor, Simulator
from geokrige.stats.distributions.predictive import Distribution
from geokrige.survey.samples import Samples

_WILD = (
    "At {count} the prediction is far outside the samples' range. Check the covariates and the "
    "trend there, or mask what is far from the samples."
)


def _beyond(values: Array, limits: tuple[float, float], spans: float) -> int:
    margin = spans * (limits[1] - limits[0]) + 1e-6 * abs(limits[1])
    return int(np.count_nonzero((values < limits[0] - margin) | (values > limits[1] + margin)))


class Surface(Protocol):
    """Named layers that can be computed anywhere."""

    @property
    def names(self) -> list[str]: ...

    def __call__(self, xy: Array) -> tuple[Array, Counter[str]]:
        """The layers as (layer, location), and counts of what happened."""


def covered(
    samples: Samples, xy: Array, frame: pd.DataFrame | None
) -> tuple[Array | slice, Array, Counter[str]]:
    """The locations that have every covariate, and those covariates."""
    notes: Counter[str] = Counter()
    sampled = covariates.sample(samples.samplers, xy, frame, notes)
    if np.isfinite(xy).all() and np.isfinite(sampled).all():
        return slice(None), sampled, notes
    rows = np.flatnonzero(np.isfinite(xy).all(axis=1) & np.isfinite(sampled).all(axis=1))
    return rows, sampled[rows], notes


@dataclass
class Predictions:
    """A predictor's layers, at points or for blocks of one shape."""

    predictor: Predictor
    samples: Samples
    request: Request
    sides: Array | None = None  # a block's two sides, as rows
    hull: Polygons | None = None

    def __post_init__(self) -> None:
        self._ranges = [
            (c.min(), c.max()) for c in (self.samples.values, *self.samples.covariates.T)
        ]
        self._support = self._outline = None
        if self.sides is not None and blocks.is_large(self.sides, self.predictor, self.samples):
            self._outline = blocks.outline(self.sides)
        if self.sides is not None:
            sides = self.sides * (self._outline is None)
            self._support = blocks.support(sides, blocks.detail(self.predictor, self.samples))

    @cached_property
    def names(self) -> list[str]:
        xy, sampled = self.samples.xy[:1], self.samples.covariates[:1]
        layers = self.request.layers(self._distribution(xy, sampled))
        return [*layers, *(["extrapolation"] if self.hull else [])]

    def _distribution(self, xy: Array, sampled: Array) -> Distribution:
        if self._support is None:
            return self.predictor.predict(xy, sampled)
        return blocks.of_shape(self.predictor, self.samples, xy, sampled, self._support)

    def __call__(self, xy: Array, frame: pd.DataFrame | None = None) -> tuple[Array, Counter[str]]:
        rows, sampled, notes = covered(self.samples, xy, frame)
        out = np.full((len(self.names), len(xy)), np.nan)
        size = len(xy) if self._support is None else 2**16 // len(self._support)
        usable = xy[rows]
        found = out if isinstance(rows, slice) else np.full((len(out), len(usable)), np.nan)
        for part in threads.slices(len(usable), size if self._outline is None else 1):
            distribution: Distribution | None
            if self._outline is None:
                distribution = self._distribution(usable[part], sampled[part])
            else:
                shape = shapely.Polygon(usable[part] + self._outline)
                distribution = blocks.of_polygon(
                    self.predictor, self.samples, shape, sampled[part][0], 1024
                )
            if distribution is not None:
                self.fill(found[:, part], distribution, usable[part])
                notes += distribution.notes
        notes += self._far_outside(found[0], sampled)
        if found is not out:
            out[:, rows] = found
        return out, notes

    def _far_outside(self, prediction: Array, sampled: Array) -> Counter[str]:
        """Count predictions, and covariates, that are far beyond any at the samples."""
        notes = Counter({_WILD: _beyond(prediction, self._ranges[0], 1)})
        for i, sampler in enumerate(self.samples.samplers):
            message = (
                f'"{sampler.name}" is far outside its sampled values, so its effect is '
                "extrapolated. If that is a code for no data, declare it as the raster's no-data."
            )
            notes["At {count} " + message] = _beyond(sampled[:, i], self._ranges[i + 1], 3)
        return notes

    def fill(self, out: Array, distribution: Distribution, xy: Array) -> None:
        """Write a distribution's layers, all with the prediction's no-data."""
        for i, layer in enumerate(self.request.layers(distribution).values()):
            out[i] = layer
        if self.hull:
            out[-1] = self.hull.locate(xy, self.samples.crs) < 0
        out[:, np.isnan(out[0])] = np.nan


@dataclass
class Realizations:
    """A simulator's realizations, a layer each."""

    simulator: Simulator
    count: int
    samples: Samples | None = None

    @property
    def names(self) -> list[str]:
        return ["simulation"] * self.count

    def __call__(self, xy: Array) -> tuple[Array, Counter[str]]:
        if self.samples is None:
            return self.simulator(xy, xy[:, :0])
        rows, sampled, notes = covered(self.samples, xy, None)
        out = np.full((self.count, len(xy)), np.nan)
        if len(sampled):
            out[:, rows], more = self.simulator(xy[rows], sampled)
            notes += more
        return out, notes
