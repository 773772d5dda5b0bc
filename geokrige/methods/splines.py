"""Thin-plate smoothing splines.

The surface is a plane plus Σ aᵢ φ(|x − xᵢ|), where φ(r) = r² log r. With the matrix K of φ among
the samples, the plane's columns P and the smoothing λ, the coefficients solve::

    (K + λ I) a + P b = z
    Pᵀ a              = 0

Source: the manual of `scipy.interpolate.RBFInterpolator`, which cites Wahba (1990), "Spline Models
for Observational Data". SciPy fits and evaluates the spline. This module adds the leave-one-out
errors, and chooses λ by them.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from geokrige.engine import threads
from geokrige.engine.compiler import Array
from geokrige.engine.search import Search, SearchLimits
from geokrige.engine.tree import maximin_order
from geokrige.errors import InputError
from geokrige.model.method import Method
from geokrige.options.of_methods import ThinPlateSplineOptions
from geokrige.predict.predictor import LeavesOneOut, Predictor
from geokrige.stats.distributions.predictive import Estimate
from geokrige.stats.kriging.neighborhood import ALL_POINTS_UP_TO
from geokrige.stats.records import Record
from geokrige.stats.variogram.variogram_model import radius_of
from geokrige.survey.samples import Samples
from geokrige.wording import KRIGING

# In a large survey each prediction has a spline through this many samples. More would make smaller
# steps where the neighbours change, at a cost that grows with the cube of their number.
_NEIGHBORS = 48
# A constant, x and y.
_PLANE_TERMS = 3
# With one left out, a sample must remain beyond those that settle the plane.
_FEWEST_SAMPLES = _PLANE_TERMS + 2
# The smoothings that "auto" tries, in units of radius² / samples, which is about the squared
# spacing. They run from near interpolation towards a plane, at four to a factor of ten.
_RELATIVE_SMOOTHINGS = np.logspace(-4, 4, 33)
# Points that a thread takes at a time. In validation each needs several matrices of its own.
_VALIDATION_BATCH = 256
_PREDICTION_BATCH = 2048


def _kernel_matrix(coords: Array) -> Array:
    """r² log r between points, from (..., point, axis) to (..., point, point)."""
    squared_distances = ((coords[..., :, None, :] - coords[..., None, :, :]) ** 2).sum(axis=-1)
    return special.xlogy(squared_distances, squared_distances) / 2


def _rippa_errors(coords: Array, values: Array, smoothings: Array) -> Array:
    """Each point's value less its prediction from the others, as (..., point, smoothing).

    `coords` is (..., point, axis) and `values` is (..., point). Leading axes are separate splines.

    By Rippa's formula the error is aᵢ / Aᵢᵢ, where A is the matrix that gives a = A z. Let the
    columns of Q span the vectors with Pᵀa = 0, and let QᵀKQ = V D Vᵀ. Then A = QV (D + λ)⁻¹ (QV)ᵀ,
    so one eigendecomposition serves every smoothing.
    """
    plane_columns = np.concatenate([np.ones_like(coords[..., :1]), coords], axis=-1)
    null_space = np.linalg.qr(plane_columns, mode="complete").Q[..., _PLANE_TERMS:]
    eigenvalues, eigenvectors = np.linalg.eigh(
        null_space.swapaxes(-1, -2) @ _kernel_matrix(coords) @ null_space
    )
    modes = null_space @ eigenvectors  # (..., point, mode)
    # The floors only keep a degenerate layout from dividing by zero.
    gains = 1 / np.maximum(eigenvalues[..., None] + smoothings, 1e-18)  # (..., mode, smoothing)
    coefficients = modes @ (modes.swapaxes(-1, -2) @ values[..., None] * gains)
    diagonal = np.maximum(modes**2 @ gains, 1e-300)
    return coefficients / diagonal


class SplinePredictor(LeavesOneOut):
    """SciPy's thin-plate spline. A `smoothing` of None is chosen by cross-validation.

    Inside, coordinates are centred and divided by the survey's radius, to keep the system well
    conditioned. `smoothing` is for those of the working CRS, and so is divided by its square.
    """

    def __init__(self, samples: Samples, smoothing: float | None) -> None:
        from scipy.interpolate import RBFInterpolator

        samples.require(_FEWEST_SAMPLES, "a spline")
        samples.trend(1)  # refuses points on one line
        self._values = samples.values
        self._origin = samples.coords.mean(axis=0)
        self._radius = radius_of(samples.coords)
        self._scaled_coords = self._scale(samples.coords)  # (sample, axis)
        self._is_local = len(samples) > ALL_POINTS_UP_TO
        if smoothing is None:
            self.candidates = self._rank_smoothings()
            smoothing = float(self.candidates["smoothing"][0])
        self.smoothing = smoothing
        self._spline = RBFInterpolator(
            self._scaled_coords,
            self._values,
            neighbors=_NEIGHBORS if self._is_local else None,
            smoothing=smoothing / self._radius**2,
        )

    def _scale(self, coords: Array) -> Array:
        return (coords - self._origin) / self._radius

    def _rank_smoothings(self) -> pd.DataFrame:
        """Smoothings and their leave-one-out RMSE at evenly spread samples, the best first."""
        smoothings = self._radius**2 / len(self._values) * _RELATIVE_SMOOTHINGS
        rows = maximin_order(self._scaled_coords)[:ALL_POINTS_UP_TO]
        errors = self._held_out_errors(rows, smoothings)
        table = pd.DataFrame({"smoothing": smoothings, "rmse": np.sqrt(np.mean(errors**2, axis=0))})
        return table.sort_values("rmse", ignore_index=True)

    def _held_out_errors(self, rows: Array, smoothings: Array) -> Array:
        """The leave-one-out errors of some samples, as (row, smoothing)."""
        coords = self._scaled_coords
        scaled_smoothings = smoothings / self._radius**2
        if not self._is_local:
            return _rippa_errors(coords, self._values, scaled_smoothings)[rows]
        # One more, since a sample is among its own neighbours.
        search = Search(coords, SearchLimits(_NEIGHBORS + 1))

        def errors_of(batch: slice) -> Array:
            neighbors = search.neighbors(coords[rows[batch]])  # (row, neighbour)
            errors = _rippa_errors(coords[neighbors], self._values[neighbors], scaled_smoothings)
            is_itself = neighbors == rows[batch, None]
            return errors[is_itself]

        return np.concatenate(threads.run(errors_of, threads.slices(len(rows), _VALIDATION_BATCH)))

    def predict(self, coords: Array, covariates: Array) -> Estimate:
        batches = threads.slices(len(coords), _PREDICTION_BATCH)
        try:
            means = threads.run(self._spline, [self._scale(coords[batch]) for batch in batches])
        except np.linalg.LinAlgError:
            raise InputError(
                f"Somewhere the {_NEIGHBORS} nearest samples lie on one line, so a spline is not "
                "defined there. Thin the samples along their transects, or use " + KRIGING + "."
            ) from None
        return Estimate(np.concatenate(means))

    def leave_one_out(self, by_sample: bool = False) -> Estimate:
        errors = self._held_out_errors(np.arange(len(self._values)), np.array([self.smoothing]))
        return Estimate(self._values - errors[:, 0])

    def refitted(self, samples: Samples) -> Predictor:
        return SplinePredictor(samples, self.smoothing)

    def parameters(self) -> dict[str, object]:
        return {"smoothing": self.smoothing, "neighbors": _NEIGHBORS if self._is_local else "all"}

    def to_record(self) -> Record:
        return {"smoothing": self.smoothing}


@dataclass(frozen=True, kw_only=True, repr=False)
class ThinPlateSpline(ThinPlateSplineOptions, Method):
    """A thin-plate smoothing spline: the least bent surface that passes near the samples.

    Its maps have only the layer `prediction`, with no uncertainty. Above 2,000 samples, each
    prediction uses the nearest 48.

    Parameters
    ----------
    smoothing
        0 passes through every sample, and more gives a smoother map. "auto" chooses it by
        cross-validation. Its scale is that of `scipy.interpolate.RBFInterpolator`, for coordinates
        in the working CRS.
    duplicates
        "mean" averages the samples at one location, and "error" refuses them.

    Examples
    --------
    >>> import geokrige as gk
    >>> model = gk.ThinPlateSpline(smoothing=0).fit(gk.datasets.meuse(), "zinc")
    >>> model.predict([(179_500, 331_000)])["prediction"].round(-1).tolist()
    [710.0]
    """

    def _predictor(self, samples: Samples) -> Predictor:
        return SplinePredictor(samples, None if self.smoothing == "auto" else float(self.smoothing))

    def _from_record(self, samples: Samples, stored: Record) -> Predictor:
        return SplinePredictor(samples, float(stored["smoothing"]))
