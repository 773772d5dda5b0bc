"""The terms of counts and proportions, whose maps are of the rate that lies behind the samples."""

from collections.abc import Sequence
from functools import partial
from typing import ClassVar

import pandas as pd
from matplotlib.axes import Axes

from geokrige.io.symbology import with_units
from geokrige.model.kind_scores import observed_tallies
from geokrige.model.validation import Validation
from geokrige.plot.map_figures import histogram
from geokrige.reporting.area_summary import AreaSummary, Statement
from geokrige.reporting.estimate_tables import AreaEstimate, column_of
from geokrige.reporting.exhibits import ReportColumn, number_column
from geokrige.reporting.plain_language import (
    round_briefly,
    round_estimate,
    significant,
    unit_suffix,
)
from geokrige.reporting.terms.base_terms import SKILL, SampleChart, SampleMap, Score
from geokrige.reporting.terms.number_terms import NumberTerms, captions_of
from geokrige.stats.fitting.count_noise import Tallies
from geokrige.survey.kinds import Counts
from geokrige.survey.samples import Samples


def _captions_of_rate(noun: str) -> dict[str, str]:
    return captions_of(noun) | {
        "prediction": f"The best estimate of the underlying {noun}.",
        "exceedance": f"The chance that a place's {noun} is above the limit.",
    }


class CountTerms(NumberTerms):
    noun: ClassVar[str] = "rate"
    captions = _captions_of_rate(noun)
    mean_name = "mean rate"
    further_title = "Further figures"
    round_amount = staticmethod(round_briefly)
    #: The headings of what a sample found, and of the sum of that over the weights.
    count_heading: ClassVar[str] = "Count"
    total_name: ClassVar[str] = "expected number"
    scores: ClassVar[dict[str, Score]] = {
        "deviance": Score(
            "Mean deviance",
            "The misfit of the counts, allowing for their efforts. Lower is better.",
        ),
        "skill": SKILL,
        "bias": Score(
            "Bias", "Predicted minus observed, over all the effort. It should be near 0.", "amount"
        ),
        "msdr": NumberTerms.scores["msdr"],
        "coverage": Score(
            "Coverage",
            "The share of counts within their interval, which allows for chance.",
            "share",
        ),
    }

    def __init__(self, samples: Samples) -> None:
        super().__init__(samples)
        assert isinstance(samples.kind, Counts)
        self._kind = samples.kind

    @property
    def subject(self) -> str:
        return f"a {self.noun}"

    @property
    def full_mean_name(self) -> str:
        return self.mean_name

    @property
    def _unit_of_effort(self) -> str:
        """What the rate is the expected count for."""
        effort = self._kind.effort
        if effort is None:
            return "one sample"
        if isinstance(effort, str):
            return f'one unit of "{effort}"'
        return f"one unit of exposure, of which each sample had {effort:,.10g}"

    def introduction(self) -> Statement:
        return Statement(
            "The map is of the underlying rate, and not of the raw counts.",
            f"That is the count to expect in {self._unit_of_effort}. A single count scatters about "
            "it by chance, which the intervals leave out.",
        )

    def weight_notes(self) -> list[str]:
        return [f"The {self.total_name} takes each unit of that amount as {self._unit_of_effort}."]

    def total_statements(self, summary: AreaSummary, weights_name: str) -> list[Statement]:
        amounts = summary.weighted
        if amounts is None:
            return []
        total = round_estimate(*AreaEstimate.of(amounts, "total"))
        lead = (
            f"Counting {weights_name}, with {significant(amounts['weight'])} in all, the "
            f"{self.total_name} is {total.value}."
        )
        details = [f"{summary.interval_opening} {total.interval}."] if total.interval else []
        return [Statement(lead, " ".join(details + self.weight_notes()))]

    def area_columns(
        self,
        rows: Sequence[pd.Series],
        amounts: Sequence[pd.Series],
        limits: Sequence[float],
        weights_name: str,
    ) -> list[ReportColumn]:
        columns = super().area_columns(rows, amounts, limits, weights_name)
        if amounts:
            after_first_limit = 3  # the mean, the share and the amount
            total = column_of(self.total_name.capitalize(), amounts, "total", round_estimate)
            columns.insert(after_first_limit, total)
        return columns

    def describe_values(self) -> str:
        samples = self.samples
        tallies = samples.tallies
        overall = significant(tallies.raw_rate) + unit_suffix(samples)
        text = f"They found {tallies.counts.sum():,.0f} in all, a raw {self.noun} of {overall}."
        if empty_count := (tallies.counts == 0).sum():
            text += f" Nothing was found in {empty_count:,} of them."
        least = tallies.efforts.min()
        most = tallies.efforts.max()
        if least < most:
            text += (
                f" Their {self._kind.effort_option} ran from {least:,.7g} to {most:,.7g}, and a "
                "larger sample counts for more."
            )
        return text

    def sample_maps(self) -> list[SampleMap]:
        caption = f"Each sample's own {self.noun}, the highest on top."
        return [SampleMap(f"Raw {self.noun}", caption)]

    def sample_charts(self) -> list[SampleChart]:
        raw = self.samples.as_numbers(f"Raw {self.noun}", self.samples.values)
        return [
            SampleChart(
                "histogram", f"How the raw {self.noun}s are spread.", partial(histogram, raw)
            )
        ]

    def _sample_columns(self, samples: Samples) -> list[ReportColumn]:
        heading = with_units(f"Raw {self.noun}", samples.units)
        raw = number_column(heading, map(significant, samples.values))
        return [*self._tally_columns(samples.tallies), raw]

    def _tally_columns(self, tallies: Tallies) -> list[ReportColumn]:
        effort_heading = self._kind.effort_option.capitalize()
        return [
            number_column(self.count_heading, map("{:,.0f}".format, tallies.counts)),
            number_column(effort_heading, map("{:,.7g}".format, tallies.efforts)),
        ]

    def error_sizes(self, points: pd.DataFrame) -> pd.Series:
        return points["deviance"]

    def error_columns(self, points: pd.DataFrame) -> list[ReportColumn]:
        tallies = observed_tallies(points, self._kind)
        heading = f"Expected {self.count_heading.lower()}"
        expected = number_column(heading, map(significant, points["prediction"] * tallies.efforts))
        return [*self._tally_columns(tallies), expected]

    def validation_captions(self, validation: Validation) -> dict[str, str]:
        return super().validation_captions(validation) | {
            "observed": "A larger mark is a larger sample. Small ones stray from the line by "
            "chance, even if the map is right."
        }

    def label_pairs(self, ax: Axes) -> None:
        """The figure's own labels say that these are rates."""


class ProportionTerms(CountTerms):
    noun = "proportion"
    captions = _captions_of_rate(noun)
    mean_name = "mean proportion"
    count_heading = "Cases"
    total_name = "expected number of cases"

    def weight_notes(self) -> list[str]:
        return ["Cases are counted as if all of that amount were examined."]

    def introduction(self) -> Statement:
        return Statement(
            "The map is of the underlying proportion, and not of the raw results.",
            "That is the share of cases, from 0 to 1, if very many were examined at a place. A "
            "sample scatters about it by chance, which the intervals leave out.",
        )
