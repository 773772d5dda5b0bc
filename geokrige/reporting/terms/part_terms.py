"""The terms of a composition: each part, and any soil texture."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from geokrige.engine.compiler import Array
from geokrige.io.symbology import with_units
from geokrige.model.validation import Validation
from geokrige.plot.kind_charts import shortened
from geokrige.reporting.area_summary import AreaSummary, Statement, mean_of_cells, share_of_cells
from geokrige.reporting.estimate_tables import AreaEstimate, column_of, estimate_column
from geokrige.reporting.exhibits import ReportColumn, ReportTable, number_column
from geokrige.reporting.plain_language import (
    NO_FIGURE,
    listed,
    percent,
    round_briefly,
    significant,
    unit_suffix,
)
from geokrige.reporting.terms.base_terms import (
    EXTRAPOLATION_CAPTION,
    INTERVAL_ENDS,
    SKILL,
    ComponentTerms,
    SampleMap,
    Score,
)
from geokrige.survey.kinds import Composition
from geokrige.survey.samples import Samples

# A sentence names up to so many texture classes. The map has the rest.
_MOST_NAMED = 3


class PartTerms(ComponentTerms):
    captions: ClassVar[dict[str, str]] = {
        "texture": "The USDA class.",
        "prediction": "The best estimate of this part.",
        "lower": "This part is unlikely to be below this.",
        "upper": "This part is unlikely to be above this.",
        "extrapolation": EXTRAPOLATION_CAPTION,
    }
    companion_roles = ("prediction",)
    most_companions = 3
    further_title = "Further parts"
    scores: ClassVar[dict[str, Score]] = {
        "rmse": Score("Root mean squared error", "Over all the parts.", "amount"),
        "skill": SKILL._replace(
            meaning="The share of the variation that is predicted. 0 is no better than the mean."
        ),
        "coverage": Score("Coverage", "The share of the parts within their interval.", "share"),
    }

    def __init__(self, samples: Samples) -> None:
        super().__init__(samples)
        assert isinstance(samples.kind, Composition)
        self._kind = samples.kind
        self._parts = list(samples.kind.parts)

    def role_of(self, layer: str) -> str:
        part, role = self._kind.part_and_role(layer)
        return role if part in self._parts else layer

    def rank_of(self, layer: str) -> int:
        """All ends of intervals rank alike, which keeps those of each part together."""
        is_end = self.role_of(layer) in INTERVAL_ENDS
        return super().rank_of(f"{self._parts[0]}_lower" if is_end else layer)

    def introduction(self) -> Statement:
        total = f"{self._kind.total:,.10g}{unit_suffix(self.samples)}"
        return Statement(
            f"The maps are of {len(self._parts)} parts of a whole.",
            f"At every place, {listed(self._parts)} add up to {total}.",
        )

    def area_statement(self, summary: AreaSummary) -> Statement:
        statistics = summary.statistics
        largest = max(self._parts, key=lambda part: statistics[part])
        mean = round_briefly(*AreaEstimate.of(statistics, largest)).value
        lead = (
            f"Over the {summary.extent_text} the largest part is {largest}, with a mean of "
            f"{mean}{unit_suffix(self.samples)}."
        )
        return Statement(lead, self._describe_texture(summary.maps))

    def _describe_texture(self, maps: xr.Dataset) -> str:
        if not self._kind.texture or "texture" not in maps:
            return ""
        layer = maps["texture"]
        legend = self._kind.legends["texture"]
        shares = pd.Series(
            {name: share_of_cells(layer, layer == code) for code, name in legend.items()}
        )
        commonest = shares[shares > 0].nlargest(_MOST_NAMED)
        texts = [f"{name} on {percent(share)}" for name, share in commonest.items()]
        return (
            f"The texture map shows {listed(texts)} of the area. It is the class of the best "
            "estimates, so a single sample may well fall in a neighbouring one."
        )

    def area_tables(self, summary: AreaSummary) -> list[ReportTable]:
        rows = {"Mean": summary.statistics, "Mean, weighted by the amount": summary.weighted}
        columns = [ReportColumn("Part", self._parts)]
        for heading, row in rows.items():
            if row is not None:
                means = [AreaEstimate.of(row, part) for part in self._parts]
                columns.append(estimate_column(self._with_units(heading), means, round_briefly))
        return [ReportTable("", columns)]

    def area_columns(
        self,
        rows: Sequence[pd.Series],
        amounts: Sequence[pd.Series],
        limits: Sequence[float],
        weights_name: str,
    ) -> list[ReportColumn]:
        columns = [
            column_of(self._with_units(f"Mean {shortened(part)}"), rows, part, round_briefly)
            for part in self._parts
        ]
        if "texture" in rows[0] and self._kind.texture:
            names = [NO_FIGURE if pd.isna(row["texture"]) else row["texture"] for row in rows]
            columns.append(ReportColumn("Texture of the means", names))
        return columns

    def cell_means(self, maps: xr.Dataset, limits: Sequence[float]) -> dict[str, object]:
        if not all(part in maps for part in self._parts):
            return {}
        return {part: mean_of_cells(maps[part]) for part in self._parts}

    def describe_values(self) -> str:
        return f"Each has an amount of {listed(self._parts)}."

    def sample_maps(self) -> list[SampleMap]:
        caption = "The samples, the highest on top."
        return [SampleMap(f"Measured {part}", caption, part) for part in self._parts]

    def sample_tables(self) -> list[ReportTable]:
        statistics = pd.DataFrame(self.samples.details).describe()
        names = {"min": "Lowest", "50%": "Median", "mean": "Mean", "max": "Highest"}
        columns = [
            number_column(self._with_units(name), map(significant, statistics.loc[key]))
            for key, name in names.items()
        ]
        return [ReportTable("The samples' parts", [ReportColumn("Part", self._parts), *columns])]

    def _score(self, key: str) -> Score:
        if key in self.scores:
            return self.scores[key]
        part = key.removeprefix("rmse_")
        return Score(
            f"Error in {part}", "The root mean squared error of this part alone.", "amount"
        )

    def _observed(self, points: pd.DataFrame) -> Array:
        """A validation's observations, as (sample, part)."""
        return points[[f"observed_{part}" for part in self._parts]].to_numpy()

    def error_sizes(self, points: pd.DataFrame) -> pd.Series:
        return (points[self._parts] - self._observed(points)).abs().max(axis=1)

    def error_columns(self, points: pd.DataFrame) -> list[ReportColumn]:
        observed = self._observed(points)
        predicted = points[self._parts].to_numpy()
        worst = abs(observed - predicted).argmax(axis=1)
        rows = np.arange(len(points))
        return [
            ReportColumn("Worst part", [self._parts[position] for position in worst]),
            number_column(self._with_units("Measured"), map(significant, observed[rows, worst])),
            number_column(self._with_units("Predicted"), map(significant, predicted[rows, worst])),
        ]

    def validation_captions(self, validation: Validation) -> dict[str, str]:
        return {
            "observed": "On the line, a part is predicted exactly.",
            "coverage": "A bar that reaches the line holds what its intervals promise.",
            "residuals": "Dark patches show where the parts are hardest to predict.",
        }

    def _with_units(self, heading: str) -> str:
        return with_units(heading, self.samples.units)
