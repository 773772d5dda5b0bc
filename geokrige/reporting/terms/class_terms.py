"""The terms of classes: their areas, and which are confused with which."""

from collections.abc import Sequence
from string import ascii_uppercase
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from geokrige.model.validation import Validation
from geokrige.plot.kind_charts import draw_bars, shortened
from geokrige.reporting.area_summary import AreaSummary, Statement, mean_of_cells
from geokrige.reporting.estimate_tables import AreaEstimate, column_of, estimate_column
from geokrige.reporting.exhibits import ReportColumn, ReportTable, number_column
from geokrige.reporting.plain_language import NO_FIGURE, percent, round_briefly, round_share
from geokrige.reporting.terms.base_terms import (
    EXTRAPOLATION_CAPTION,
    SKILL,
    ComponentTerms,
    SampleChart,
    SampleMap,
    Score,
)
from geokrige.survey.class_columns import Label
from geokrige.survey.kinds import Classes
from geokrige.survey.samples import Samples

# A confusion table of more classes would not fit across the page.
_MOST_CONFUSION_COLUMNS = 14
# If the classes' names have more characters than this in all, letters head their columns.
_LONGEST_HEADINGS = 60


class ClassTerms(ComponentTerms):
    captions: ClassVar[dict[str, str]] = {
        "prediction": "The likeliest class at each place.",
        "confidence": "The chance that this class is the right one.",
        "probability": "The chance that a place is of this class.",
        "extrapolation": EXTRAPOLATION_CAPTION,
    }
    companion_roles = ("confidence",)
    block_note = "It is of a spot taken at random within each block."
    scores: ClassVar[dict[str, Score]] = {
        "brier": Score(
            "Brier score", "The squared errors of the classes' chances. Lower is better."
        ),
        "skill": SKILL,
        "accuracy": Score("Accuracy", "The share of samples whose class was named.", "share"),
        "confidence": Score(
            "Mean confidence", "Near the accuracy, the chances are honest.", "share"
        ),
    }

    def __init__(self, samples: Samples) -> None:
        super().__init__(samples)
        assert isinstance(samples.kind, Classes)
        self._kind = samples.kind
        #: How many samples each class has, the most first. One of mixed classes counts in part.
        self._sample_counts = pd.Series(samples.details.sum(axis=0), list(self._kind.labels))
        self._sample_counts = self._sample_counts.sort_values(ascending=False, kind="stable")

    def role_of(self, layer: str) -> str:
        return "probability" if layer in self._kind.probability_layers else layer

    def introduction(self) -> Statement:
        return Statement(
            "The map names the likeliest class at each place.",
            "Where its chance is low, another may well be found.",
        )

    def _largest_first(self, row: pd.Series) -> list[Label]:
        return sorted(self._kind.labels, key=lambda label: -row[f"share_{label}"])

    def area_statement(self, summary: AreaSummary) -> Statement:
        largest = self._largest_first(summary.statistics)[0]
        share = percent(summary.statistics[f"share_{largest}"])
        return Statement(
            f'The largest class is "{largest}", with an estimated {share} of the '
            f"{summary.extent_text}.",
            "The estimates count every place by its chance of each class, so a class that is "
            "seldom the likeliest may have more ground than the map shows.",
        )

    def area_tables(self, summary: AreaSummary) -> list[ReportTable]:
        labels = self._largest_first(summary.statistics)
        shares = [AreaEstimate.of(summary.statistics, f"share_{label}") for label in labels]
        columns = [
            ReportColumn("Class", list(map(str, labels))),
            estimate_column("Share of the area", shares, round_share),
        ]
        if summary.unit.name:
            sizes = [share.times(summary.unit.covered_area(summary.statistics)) for share in shares]
            columns.append(estimate_column(f"Area ({summary.unit.name})", sizes, round_briefly))
        if summary.amounts is not None:
            amounts = [AreaEstimate.of(summary.amounts, f"weight_{label}") for label in labels]
            columns.append(estimate_column("Amount in it", amounts, round_briefly))
        return [ReportTable("", columns)]

    def area_columns(
        self,
        rows: Sequence[pd.Series],
        amounts: Sequence[pd.Series],
        limits: Sequence[float],
        weights_name: str,
    ) -> list[ReportColumn]:
        labels = self._sample_counts.index
        columns = [
            column_of(f"Share of {shortened(label)}", rows, f"share_{label}", round_share)
            for label in labels
        ]
        if amounts:
            columns += [
                column_of(
                    f"Amount in {shortened(label)}", amounts, f"weight_{label}", round_briefly
                )
                for label in labels
            ]
        return columns

    def cell_means(self, maps: xr.Dataset, limits: Sequence[float]) -> dict[str, object]:
        layers = dict(zip(self._kind.labels, self._kind.probability_layers, strict=True))
        if not all(layer in maps for layer in layers.values()):
            return {}
        return {f"share_{label}": mean_of_cells(maps[layer]) for label, layer in layers.items()}

    def describe_values(self) -> str:
        counts = self._sample_counts[self._sample_counts > 0]
        if len(counts) == 1:
            return f'All are of the class "{counts.index[0]}".'
        shares = counts / len(self.samples)
        return (
            f'They fall into {len(counts)} classes, from "{shares.index[0]}" with '
            f'{percent(shares.iloc[0])} of them to "{shares.index[-1]}" with '
            f"{percent(shares.iloc[-1])}."
        )

    def sample_maps(self) -> list[SampleMap]:
        title = f"Observed {self.samples.quantity}"
        return [SampleMap(title, "The class of each sample.")]

    def sample_charts(self) -> list[SampleChart]:
        def draw(*, ax: Axes) -> None:
            draw_bars(ax, self._sample_counts)
            ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
            ax.set_xlabel("Samples")

        return [SampleChart("class_counts", "How many samples each class has.", draw)]

    def trust_tables(self, validation: Validation) -> list[ReportTable]:
        confusion = validation.confusion
        assert confusion is not None
        names = list(map(str, confusion.index))
        counts = confusion.to_numpy()  # (observed, predicted)
        if len(names) < 2:
            return []
        if len(names) > _MOST_CONFUSION_COLUMNS:
            title = "Which classes are confused"
            mistakes = counts - np.diag(counts.diagonal())
            commonest = [names[row.argmax()] if row.any() else NO_FIGURE for row in mistakes]
            middle = [ReportColumn("Most often mistaken for", commonest)]
        else:
            title = "Which classes are confused: hidden samples, by the class that the map named"
            headings = names
            if len("".join(names)) > _LONGEST_HEADINGS:
                headings = list(ascii_uppercase[: len(names)])
                names = [f"{key}: {name}" for key, name in zip(headings, names, strict=True)]
            middle = [
                number_column(heading, map("{:,}".format, counts[:, i]))._replace(bold_row=i)
                for i, heading in enumerate(headings)
            ]
        totals = counts.sum(axis=1)
        right = [
            percent(row[i] / row.sum()) if row.any() else NO_FIGURE for i, row in enumerate(counts)
        ]
        closing = [
            number_column("Samples", map("{:,}".format, totals)),
            number_column("Right", right),
        ]
        return [ReportTable(title, [ReportColumn("True class", names), *middle, *closing])]

    def error_sizes(self, points: pd.DataFrame) -> pd.Series:
        return points["brier"]

    def error_columns(self, points: pd.DataFrame) -> list[ReportColumn]:
        return [
            ReportColumn("Observed", list(map(str, points["observed"]))),
            ReportColumn("Predicted", list(map(str, points["prediction"]))),
            number_column("Its chance", map(percent, points["confidence"])),
        ]

    def validation_captions(self, validation: Validation) -> dict[str, str]:
        return {
            "observed": "On the diagonal, the class is right. A darker cell has more of its row.",
            "coverage": "On the line, a class is right as often as promised; below it, less.",
            "residuals": "Mistakes are to be expected where classes meet.",
        }
