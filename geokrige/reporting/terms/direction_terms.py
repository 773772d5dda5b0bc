"""The terms of directions, whose means are of vectors and whose errors go the short way round."""

import math
from collections.abc import Sequence
from functools import partial
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from geokrige.model.validation import Validation
from geokrige.plot.kind_charts import draw_rose
from geokrige.reporting.area_summary import AreaSummary, Statement, mean_of_cells
from geokrige.reporting.exhibits import ReportColumn, number_column
from geokrige.reporting.plain_language import NO_FIGURE, angle_text
from geokrige.reporting.terms.base_terms import (
    EXTRAPOLATION_CAPTION,
    SKILL,
    ComponentTerms,
    SampleChart,
    SampleMap,
    Score,
)
from geokrige.survey.kinds import Directions
from geokrige.survey.samples import Samples

# A mean of unit vectors that is shorter than this belongs to directions that point many ways. For a
# normal spread of angles, it is a standard deviation of 67° in 360°.
_LEAST_AGREEMENT = 0.5


class DirectionTerms(ComponentTerms):
    captions: ClassVar[dict[str, str]] = {
        "prediction": "The best estimate of the direction at each place.",
        "half_width": "The direction is unlikely to be off by more than this, either way.",
        "extrapolation": EXTRAPOLATION_CAPTION,
    }
    companion_roles = ("half_width",)
    has_dots = False  # they would hide the arrows
    scores: ClassVar[dict[str, Score]] = {
        "mae": Score("Mean error", "The usual size of an error, the short way round.", "amount"),
        "skill": SKILL,
        "median_error": Score("Median error", "Half of the errors are smaller.", "amount"),
        "bias": Score(
            "Bias", "Mean turn from observed to predicted. It should be near 0.", "amount"
        ),
        "coverage": Score("Coverage", "The share of samples within their arc.", "share"),
    }

    def __init__(self, samples: Samples) -> None:
        super().__init__(samples)
        assert isinstance(samples.kind, Directions)
        self._kind = samples.kind

    def _amount_text(self, amount: float) -> str:
        return angle_text(amount, self.samples)

    def _direction_text(self, direction: float) -> str:
        """To a whole degree, or as finely for another period. A full turn is given as 0."""
        if math.isnan(direction):
            return NO_FIGURE
        decimals = 2 - math.floor(math.log10(self._kind.period))
        return self._amount_text(round(direction, decimals) % self._kind.period)

    def introduction(self) -> Statement:
        turn = self._amount_text(self._kind.period)
        return Statement(
            f"The map is of directions, which come round again at {turn}.",
            f"So just under {turn} is next to 0, and errors are measured the short way round.",
        )

    def area_statement(self, summary: AreaSummary) -> Statement:
        mean = self._direction_text(summary.statistics["mean"])
        details = []
        maps = summary.maps
        if "prediction" in maps and math.hypot(*self._mean_vector(maps)) < _LEAST_AGREEMENT:
            details.append("The map points many ways, so that mean says little.")
        if summary.weighted is not None:
            weighted = self._direction_text(summary.weighted["mean"])
            details.append(f"Weighted by the amount, it is {weighted}.")
        if "half_width" in summary.maps:
            half_width = self._amount_text(mean_of_cells(summary.maps["half_width"]))
            details.append(f"On average, a place's interval reaches {half_width} to either side.")
        lead = f"The mean direction over the {summary.extent_text} is {mean}."
        return Statement(lead, " ".join(details))

    def area_columns(
        self,
        rows: Sequence[pd.Series],
        amounts: Sequence[pd.Series],
        limits: Sequence[float],
        weights_name: str,
    ) -> list[ReportColumn]:
        return [
            number_column("Mean direction", (self._direction_text(row["mean"]) for row in rows))
        ]

    def _mean_vector(self, maps: xr.Dataset) -> list[float]:
        """The mean cosine and sine of a flat map's directions."""
        layer = maps["prediction"]
        components = self._kind.vectors(layer.values.ravel()).T
        return [mean_of_cells(layer.copy(data=each.reshape(layer.shape))) for each in components]

    def cell_means(self, maps: xr.Dataset, limits: Sequence[float]) -> dict[str, object]:
        if "prediction" not in maps:
            return {}
        return {"mean": self._kind.values(np.array([self._mean_vector(maps)])).item()}

    def describe_values(self) -> str:
        mean_vector = self.samples.details.mean(axis=0, keepdims=True)
        mean = self._kind.values(mean_vector)
        spread = float(np.median(abs(self._kind.differences(self.samples.values, mean))))
        return (
            f"Their mean direction is {self._direction_text(mean.item())}, and half of them are "
            f"within {self._amount_text(spread)} of it."
        )

    def sample_maps(self) -> list[SampleMap]:
        title = f"Measured {self.samples.quantity}"
        return [SampleMap(title, "The direction of each sample.")]

    def sample_charts(self) -> list[SampleChart]:
        draw = partial(draw_rose, self.samples.values, self._kind.period)
        return [
            SampleChart("rose", "A petal's area shows how many samples have that direction.", draw)
        ]

    def error_sizes(self, points: pd.DataFrame) -> pd.Series:
        return points["residual"].abs()

    def error_columns(self, points: pd.DataFrame) -> list[ReportColumn]:
        return [
            number_column("Measured", map(self._direction_text, points["observed"])),
            number_column("Predicted", map(self._direction_text, points["prediction"])),
            number_column("Error", map(self._amount_text, self.error_sizes(points))),
        ]

    def validation_captions(self, validation: Validation) -> dict[str, str]:
        return {
            "observed": "On the line, a direction is exact.",
            "coverage": "The samples by the width of their arcs. A bar that reaches the line holds "
            "what they promise.",
            "residuals": "Patches of one colour would show where the map is turned to one side.",
        }
