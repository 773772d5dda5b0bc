"""What the methods for other kinds of survey share."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from geokrige.engine import threads
from geokrige.engine.compiler import Array
from geokrige.engine.tree import curve_order
from geokrige.methods.auto.auto_kriging import AUTOMATIC_GEOMETRIES, warn_of_few_samples
from geokrige.methods.shared.variogram_options import FEWEST_TO_KRIGE
from geokrige.model.shared_options import HasCovariates
from geokrige.predict.predictor import Predictor
from geokrige.stats.fitting.diagnostics import FEW_POINTS
from geokrige.stats.records import Record, checked_array
from geokrige.survey.cleaning import Preparation
from geokrige.survey.kinds import Kind
from geokrige.survey.samples import Samples
from geokrige.warning_records import recording, warn

_MOST_HELD_OUT = 5000


class KindMethod(HasCovariates):
    """A method that reads a `Kind` of survey, and has nothing else to choose."""

    _geometries = AUTOMATIC_GEOMETRIES

    @abstractmethod
    def _kind(self) -> Kind: ...

    def _preparation(self) -> Preparation:
        return replace(super()._preparation(), kind=self._kind(), new_classes=True)

    def _fit(self, samples: Samples) -> Predictor:
        samples.require(FEWEST_TO_KRIGE, f"a map of {samples.kind.name}")
        with recording(silent=True), threads.single_blas:  # no one member's doubts are the map's
            predictor = self._predictor(samples)
        self._warn_if_flat(samples)
        if len(samples) < FEW_POINTS:
            warn_of_few_samples(samples)
        return predictor

    def _warn_if_flat(self, samples: Samples) -> None:
        if np.allclose(samples.details, samples.details[0], rtol=0, atol=1e-12):
            warn(
                "constant-values",
                f'"{samples.name}" is the same at all {len(samples):,} samples, so the map is '
                "flat.",
                columns=[samples.name],
            )


def spatial_order(survey: Samples) -> Array:
    """The samples' positions along a Hilbert curve. A fit in it is the same for any row order."""
    return curve_order(survey.coords)


def spread_rows(sample_count: int) -> Array:
    """The samples, in spatial order, whose held-out errors a blend learns from."""
    return np.arange(0, sample_count, sample_count // _MOST_HELD_OUT + 1)


def order_from_record(record: Record, survey: Samples) -> Array:
    order = checked_array(record["order"], len(survey), kind=int)
    if not np.array_equal(np.sort(order), np.arange(len(survey))):
        raise ValueError("its order is not that of its samples")
    return order
