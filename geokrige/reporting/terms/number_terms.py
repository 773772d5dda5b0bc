"""The terms of plain numbers."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from geokrige.engine.compiler import Array
from geokrige.io.symbology import with_units
from geokrige.model.validation import Validation
from geokrige.plot import lettering
from geokrige.plot.map_figures import histogram
from geokrige.predict.area_statistics import amount_column, share_column
from geokrige.predict.layers import exceedance_name, is_exceedance
from geokrige.reporting.area_summary import AreaSummary, Statement, mean_of_cells
from geokrige.reporting.estimate_tables import column_of
from geokrige.reporting.exhibits import (
    LISTED_SAMPLES,
    ReportColumn,
    ReportTable,
    locations_frame,
    make_table,
    number_column,
)
from geokrige.reporting.plain_language import (
    level_heading,
    limit_text,
    round_estimate,
    round_share,
    significant,
)
from geokrige.reporting.terms.base_terms import (
    EXTRAPOLATION_CAPTION,
    SampleChart,
    SampleMap,
    Score,
    Terms,
)
from geokrige.survey.samples import Samples


def captions_of(noun: str) -> dict[str, str]:
    """The captions of the layers of one quantity, which they call by a noun such as "value"."""
    return {
        "prediction": "The best estimate at each place.",
        "exceedance": "The chance that a place is above the limit.",
        "lower": f"The {noun} is unlikely to be below this.",
        "upper": f"The {noun} is unlikely to be above this.",
        "std_error": "The likely size of the estimate's error.",
        "median": f"The {noun} is as likely to be above this as below it.",
        "extrapolation": EXTRAPOLATION_CAPTION,
    }


class NumberTerms(Terms):
    captions = captions_of("value")
    companion_roles = ("exceedance", "std_error")
    has_order = True
    further_title = "Further limits"
    round_amount = staticmethod(round_estimate)
    #: What "the mean over the area" is called.
    mean_name: ClassVar[str] = "mean"
    scores: ClassVar[dict[str, Score]] = {
        "bias": Score("Bias", "Mean of predicted minus observed. It should be near 0.", "amount"),
        "mae": Score("Mean absolute error", "The usual size of an error.", "amount"),
        "rmse": Score("Root mean squared error", "It counts large errors more.", "amount"),
        "r2": Score(
            "R²",
            "The share of the variation that is predicted. 0 is no better than the mean.",
            "ratio",
        ),
        "msdr": Score("Mean squared z-score", "Near 1, the stated uncertainty is honest.", "ratio"),
        "crps": Score(
            "Ranked probability score",
            "The error of the whole distribution. Lower is better.",
            "amount",
        ),
        "coverage": Score("Coverage", "The share of samples within their interval.", "share"),
        "interval_score": Score(
            "Interval score", "The width, plus a penalty for misses. Lower is better.", "amount"
        ),
        "brier": Score(
            "Brier score", "Mean squared error of the chance of exceeding. Lower is better."
        ),
    }

    @property
    def subject(self) -> str:
        """What the ground has, as in "has zinc above 500 mg/kg"."""
        return self.samples.quantity

    @property
    def full_mean_name(self) -> str:
        return f"mean of {self.samples.quantity}"

    def role_of(self, layer: str) -> str:
        return "exceedance" if is_exceedance(layer) else layer

    def introduction(self) -> Statement | None:
        return None

    def total_statements(self, summary: AreaSummary, weights_name: str) -> list[Statement]:
        """What the value comes to over the weights, if that sum means anything."""
        return []

    def area_columns(
        self,
        rows: Sequence[pd.Series],
        amounts: Sequence[pd.Series],
        limits: Sequence[float],
        weights_name: str,
    ) -> list[ReportColumn]:
        heading = with_units(self.mean_name.capitalize(), self.samples.units)
        columns = [column_of(heading, rows, "mean", round_estimate)]
        for limit in limits:
            above = f"above {limit_text(limit, self.samples)}"
            columns.append(column_of(f"Share {above}", rows, share_column(limit), round_share))
            if amounts:
                name = amount_column(limit)
                heading = f"Amount of {weights_name} in places {above}"
                columns.append(column_of(heading, amounts, name, self.round_amount))
        return columns

    def cell_means(self, maps: xr.Dataset, limits: Sequence[float]) -> dict[str, object]:
        if "prediction" not in maps:
            return {}
        layers = {share_column(limit): exceedance_name(limit) for limit in limits}
        layers["mean"] = "prediction"
        return {name: mean_of_cells(maps[layer]) for name, layer in layers.items() if layer in maps}

    @property
    def _rising_order(self) -> Array:
        """The samples' positions. A non-detect ranks below a measurement that equals its limit."""
        return np.lexsort((~self.samples.censored, self.samples.values))

    def describe_values(self) -> str:
        samples = self.samples
        rows = self._rising_order[[0, (len(samples) - 1) // 2, -1]]
        lowest, median, highest = _measurement_texts(samples.values[rows], samples.censored[rows])
        text = f"The values run from {lowest} to {highest} {samples.units or ''}".rstrip()
        text += f", with a median of {median}."
        non_detect_count = int(samples.censored.sum())
        if non_detect_count:
            verb = "is" if non_detect_count == 1 else "are"
            text += f" Of these samples, {non_detect_count:,} {verb} below detection."
        return text

    def sample_maps(self) -> list[SampleMap]:
        title = f"Measured {self.samples.quantity}"
        return [SampleMap(title, "The samples, the highest on top.")]

    def sample_charts(self) -> list[SampleChart]:
        return [
            SampleChart("histogram", "How the values are spread.", partial(histogram, self.samples))
        ]

    def sample_tables(self) -> list[ReportTable]:
        highest = self.samples.take(self._rising_order[::-1][:LISTED_SAMPLES])
        frame = locations_frame(highest.names, highest.xy, highest.crs)
        columns = make_table("", frame, numeric_text_columns=frame.columns[1:]).columns
        if third_axis := highest.geometry.axis:
            level_texts = map(third_axis.text, highest.coords[:, 2])  # x, y, level
            columns.append(number_column(level_heading(third_axis), level_texts))
        return [ReportTable("The highest samples", columns + self._sample_columns(highest))]

    def _sample_columns(self, samples: Samples) -> list[ReportColumn]:
        texts = _measurement_texts(samples.values, samples.censored)
        return [number_column(with_units("Measured", samples.units), texts)]

    def _score(self, key: str) -> Score:
        if key in self.scores:
            return self.scores[key]
        name, threshold = key.split("_", 1)  # such as "brier_500"
        score = self.scores[name]
        return score._replace(name=f"{score.name} at {limit_text(float(threshold), self.samples)}")

    def error_sizes(self, points: pd.DataFrame) -> pd.Series:
        return points["residual"].abs()

    def error_columns(self, points: pd.DataFrame) -> list[ReportColumn]:
        units = self.samples.units
        spread = self.samples.values.std()
        is_non_detect = points.get("censored", points["observed"].isna())
        measurements = _measurement_texts(points["observed"], is_non_detect)
        predictions = [significant(value, spread) for value in points["prediction"]]
        return [
            number_column(with_units("Measured", units), measurements),
            number_column(with_units("Predicted", units), predictions),
        ]

    def validation_captions(self, validation: Validation) -> dict[str, str]:
        on_limits = " A triangle is a detection limit: any value below it is right."
        has_limits = "censored" in validation.points
        return {
            "observed": "On the line, a prediction is exact." + on_limits * has_limits,
            "coverage": "On the line, intervals hold what they promise; below it, less.",
            "residuals": "Patches of one colour would show where the map is biased.",
            "z_scores": "On the line, errors are spread as the model expects.",
        }

    def label_pairs(self, ax: Axes) -> None:
        for axis, adjective in (ax.xaxis, "Predicted"), (ax.yaxis, "Measured"):
            label = with_units(f"{adjective} {self.samples.quantity}", self.samples.units)
            lettering.set_text(axis.label, label)


def _measurement_texts(values: Iterable[float], is_non_detect: Iterable[bool]) -> list[str]:
    """Values as a laboratory gives them, with "<" before a detection limit."""
    return [
        f"< {value:,.7g}" if is_limit else f"{value:,.7g}"
        for value, is_limit in zip(values, is_non_detect, strict=True)
    ]
