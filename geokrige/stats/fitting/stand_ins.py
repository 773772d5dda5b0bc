"""Kriging with samples whose likelihood is not normal, by expectation propagation (EP).

Each such sample is replaced by a stand-in: a value with an error variance, which EP calls a site.
The kriging system then needs no change, and the stand-ins' likelihood has the slope of the true one
(Minka, 2001; Rasmussen and Williams, 2006, sections 3.6 and 5.5). The R package tulpa outlines EP
after the same two sources: https://rdrr.io/cran/tulpa/src/R/ep.R.

One step updates all the stand-ins at once. For each sample:

1. Krige it from its neighbours alone. That gives the cavity distribution, N(m, s²).
2. Multiply that by the sample's likelihood. The product, which is called the tilted distribution,
   has the mean m + d and the variance s² (1 - δ).
3. Choose the stand-in that, combined with the cavity, gives this mean and variance. Its value is
   m + d / δ, and its precision is δ / ((1 - δ) s²).

Only the second step depends on the likelihood. `censoring` has it for bounds, and `count_noise` for
counts.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geokrige.engine import vecchia
from geokrige.engine.compiler import Array
from geokrige.engine.covariance import Covariance, sites
from geokrige.engine.search import nearest_others
from geokrige.stats.fitting import candidates
from geokrige.stats.fitting.candidates import VariogramChoice
from geokrige.stats.fitting.fitter import FitSettings
from geokrige.stats.fitting.layout import Layout
from geokrige.stats.fitting.likelihood import FittingData, whiten_columns
from geokrige.stats.variogram.variogram_model import Variogram, pack_variogram

# More neighbours bring a cavity closer to that of all samples, at a cost that grows as their cube.
_NEIGHBORS = 24
# The share of the way that a stand-in moves. As all move at once, they could otherwise oscillate.
_DAMPING = 0.7
# Steps in one update. A fit makes several updates, and each goes on from the last.
_STEPS = 6
# Bounds on δ, which keep a stand-in's value and its precision finite.
_LEAST_VARIANCE_REDUCTION = 1e-4
_MOST_VARIANCE_REDUCTION = 1 - 1e-6
# The least kriging variance, as a share of the values' variance.
_VARIANCE_FLOOR = 1e-10


class Cavities(NamedTuple):
    """What the neighbours alone say of each sample that has a stand-in. Both are (stand-in,)."""

    mean: Array
    variance: Array


class Tilt(NamedTuple):
    """What each sample's own likelihood does to its cavity. Both are (stand-in,)."""

    shift: Array  # d
    variance_reduction: Array  # δ


class StandIns(ABC):
    """A survey with stand-ins for the samples at some `rows`, which are improved in place."""

    #: How often the simple variogram of the warm-up is fitted again. Each time costs a rough fit.
    warm_up_refits = 3

    def __init__(self, survey: FittingData, rows: Array, layout: Layout) -> None:
        #: The survey with the present stand-ins.
        self.survey = survey
        self.layout = layout
        #: The variance about the trend, which the stand-ins misstate; None if there are none.
        self.variance: float | None = None
        #: The same about the mean. With no stand-ins, it is the values' own.
        self.total_variance = float(survey.values.var())

        self._first_survey = survey
        self._rows = rows
        self._measurement_noise = survey.noise[rows]
        self._precisions = np.zeros(len(rows))  # of the stand-ins
        if len(rows):
            other_samples = nearest_others(layout.search_coords, rows, _NEIGHBORS)
            #: (stand-in, its neighbours and last itself)
            self._neighbor_table = np.column_stack([other_samples, rows]).astype(np.int32)

    @abstractmethod
    def _tilt(self, cavities: Cavities) -> Tilt:
        """Step 2."""

    @abstractmethod
    def _update_variances(self, cavities: Cavities, tilt: Tilt) -> None:
        """Estimate `variance` and `total_variance` anew."""

    def set_design(self, design: Array) -> None:
        """Take another trend, whose design is (sample, column)."""
        self.survey = self.survey._replace(design=design)

    def update(self, variogram: Variogram, steps: int = _STEPS) -> None:
        """Bring the stand-ins into line with a variogram."""
        if not len(self._rows):
            return
        covariance = pack_variogram(variogram, self.layout.extent / 2)
        sample_sites = sites(self.survey.coords)
        for _ in range(steps):
            cavities = self._cavities(covariance, sample_sites)
            tilt = self._tilt(cavities)
            self._match_moments(cavities, tilt)
        self._update_variances(cavities, tilt)

    def _cavities(self, covariance: Covariance, sample_sites: Array) -> Cavities:
        """Step 1: simple kriging about the trend, from the neighbours' values or stand-ins."""
        survey = self.survey
        rows = self._rows
        floor = _VARIANCE_FLOOR * (self.variance or 0)
        detrended = survey.values - self._trend(covariance, floor)
        (errors,), (variances,) = vecchia.innovations(
            [covariance],
            sample_sites,
            survey.noise,
            detrended[:, None],
            self._neighbor_table,
            floor,
        )
        mean = survey.values[rows] - errors[0]  # of the only column
        # The likelihood is of the measurement, so its error counts, and not the stand-in's.
        variance = np.maximum(variances - survey.noise[rows] + self._measurement_noise, floor)
        return Cavities(mean, variance)

    def _trend(self, covariance: Covariance, floor: float) -> Array:
        """The trend at each sample, by generalized least squares on the rough terms."""
        survey = self.survey
        terms = self.layout.rough
        columns = np.column_stack([survey.design, survey.values])[terms.rows]
        columns = whiten_columns(survey, terms, covariance, columns, floor)
        coefficients = np.linalg.lstsq(columns[:, :-1], columns[:, -1], rcond=None)[0]
        return survey.design @ coefficients

    def _match_moments(self, cavities: Cavities, tilt: Tilt) -> None:
        """Step 3, with damping."""
        rows = self._rows
        reduction = np.clip(
            tilt.variance_reduction, _LEAST_VARIANCE_REDUCTION, _MOST_VARIANCE_REDUCTION
        )
        new_precisions = reduction / (1 - reduction) / cavities.variance
        new_values = cavities.mean + tilt.shift / reduction

        # Damping mixes the precisions, and weights the values by them. The first step has no old
        # stand-ins to mix in, and goes the whole way.
        old_weights = (1 - _DAMPING) / _DAMPING * self._precisions
        total_weights = new_precisions + old_weights
        values = self.survey.values.copy()
        values[rows] = (new_precisions * new_values + old_weights * values[rows]) / total_weights
        self._precisions = total_weights * _DAMPING if old_weights.any() else total_weights
        noise = self.survey.noise.copy()
        noise[rows] = self._measurement_noise + 1 / self._precisions
        self.survey = self.survey._replace(values=values, noise=noise)

    def settings(self, settings: FitSettings) -> FitSettings:
        """The settings for a fit to the stand-ins, with the variance that they misstate."""
        if self.variance is None:
            return settings
        # The stand-ins' noise is no error of measurement.
        return replace(settings, variance=self.variance, usual_noise=float(self.survey.noise.min()))

    def warm_up(self, after_update: Callable[[Variogram], object] | None = None) -> None:
        """Update the stand-ins and an exponential variogram in turn, before a family is chosen.

        `after_update` gets the variogram after each update, and may change the design.
        """
        has_stand_ins = len(self._rows) > 0
        if not has_stand_ins and after_update is None:
            return

        def follow(variogram: Variogram) -> None:
            self.update(variogram)
            if after_update is not None:
                after_update(variogram)

        # The first fit takes the first stand-ins as values, so its sill is scaled to `variance`.
        exponential = FitSettings("exponential")
        first_settings = replace(exponential, fixed=self.settings(exponential).fixed)
        choice = candidates.choose(self._first_survey, first_settings, self.layout)
        sill_factor = (self.variance or 0) / choice.variogram.sill or 1  # 1 with no stand-ins
        follow(choice.variogram * sill_factor)
        for _ in range(self.warm_up_refits if has_stand_ins else 0):
            settings = self.settings(exponential)
            choice = candidates.refit(self.survey, settings, choice, self.layout, is_rough=True)
            follow(choice.variogram)

    def choose(self, settings: FitSettings) -> VariogramChoice:
        """Fit the variogram and the stand-ins together."""
        self.warm_up()
        choice = candidates.choose(self.survey, self.settings(settings), self.layout)
        self.update(choice.variogram)
        return choice
