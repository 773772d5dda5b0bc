"""What each kind of survey supplies to the report: its words, its tables and its pictures.

Whatever could be false of another kind is abstract here. The sentences on a validation are in
`reliability`, since the commands print those too, and should not wait for Matplotlib.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from geokrige.model.validation import Validation
from geokrige.reporting.area_summary import AreaSummary, Statement
from geokrige.reporting.exhibits import Drawer, ReportColumn, ReportTable
from geokrige.reporting.plain_language import percent, unit_suffix
from geokrige.survey.samples import Samples
from geokrige.wording import rounded

#: The roles of the layers that bound an interval.
INTERVAL_ENDS = ("lower", "upper")
#: What the samples' value is called in their table, since a label need not be fit to name a column.
VALUE_COLUMN = "mapped value"
EXTRAPOLATION_CAPTION = "100% marks the places beyond the outermost samples."


class Score(NamedTuple):
    """How the table of scores names, explains and spells one."""

    name: str
    meaning: str
    #: "amount" has the map's unit, "share" is in percent, "ratio" has two decimals.
    form: str = "number"


SKILL = Score("Skill", "The share of a flat map's error that is avoided. 0 is no better.", "ratio")


class SampleMap(NamedTuple):
    """A picture of what was measured at each place."""

    title: str
    caption: str
    column: str = VALUE_COLUMN  # of `Samples.frame`


class SampleChart(NamedTuple):
    name: str
    caption: str
    draw: Drawer


class Terms(ABC):
    """`samples` have the maps' label and unit."""

    #: The caption of each role that a layer can have, in the order in which a client needs them.
    captions: ClassVar[dict[str, str]]
    #: Which layers may join the leading one on the first page, by their roles, and how many.
    companion_roles: ClassVar[tuple[str, ...]]
    most_companions: ClassVar[int] = 1
    #: Whether the leading map has a dot at each sample.
    has_dots: ClassVar[bool] = True
    block_note: ClassVar[str] = "It is of the mean over a block, and not of a single spot."
    #: Whether one district can be said to be higher than another.
    has_order: ClassVar[bool] = False
    #: The title of a table that goes on with the `area_columns` that did not fit.
    further_title: ClassVar[str] = "Further figures"
    scores: ClassVar[dict[str, Score]]

    def __init__(self, samples: Samples) -> None:
        self.samples = samples

    def role_of(self, layer: str) -> str:
        """What a layer is for, such as "exceedance" for the layer of any threshold."""
        return layer

    def rank_of(self, layer: str) -> int:
        """How soon a client needs a layer."""
        roles = list(self.captions)
        role = self.role_of(layer)
        return roles.index(role) if role in roles else len(roles)

    @abstractmethod
    def introduction(self) -> Statement | None:
        """What is mapped, unless that goes without saying."""

    @abstractmethod
    def area_columns(
        self,
        rows: Sequence[pd.Series],
        amounts: Sequence[pd.Series],
        limits: Sequence[float],
        weights_name: str,
    ) -> list[ReportColumn]:
        """The figures in `rows` of `zonal_stats`. `amounts` are the same rows with any weights."""

    @abstractmethod
    def cell_means(self, maps: xr.Dataset, limits: Sequence[float]) -> dict[str, object]:
        """The estimates of `zonal_stats`, from a flat map's cells; none if it lacks the layers."""

    def weight_notes(self) -> list[str]:
        """How the weights were understood, if they give more than weighted means and shares."""
        return []

    @abstractmethod
    def describe_values(self) -> str:
        """What the samples hold, in a sentence or two."""

    @abstractmethod
    def sample_maps(self) -> list[SampleMap]: ...

    def sample_charts(self) -> list[SampleChart]:
        return []

    def sample_tables(self) -> list[ReportTable]:
        return []

    def trust_tables(self, validation: Validation) -> list[ReportTable]:
        """What a client should see of a validation, besides its sentences."""
        return []

    def score_row(self, key: str, value: float) -> tuple[str, str, str]:
        """A score's name, value and meaning."""
        score = self._score(key)
        texts = {
            "amount": self._amount_text(value),
            "share": percent(value),
            "ratio": f"{value:,.2f}",
            "number": rounded(value, 3),
        }
        return score.name, texts[score.form], score.meaning

    def _score(self, key: str) -> Score:
        return self.scores[key]

    def _amount_text(self, amount: float) -> str:
        return rounded(amount, 3) + unit_suffix(self.samples)

    @abstractmethod
    def error_sizes(self, points: pd.DataFrame) -> pd.Series:
        """How badly each of a validation's rows was predicted."""

    @abstractmethod
    def error_columns(self, points: pd.DataFrame) -> list[ReportColumn]:
        """What was observed and what was predicted, in some of a validation's rows."""

    @abstractmethod
    def validation_captions(self, validation: Validation) -> dict[str, str]:
        """By the name of each figure to show: observed, coverage, residuals and z_scores."""

    def label_pairs(self, ax: Axes) -> None:
        """Reword the axes of `plot.observed_predicted`, if they can be put better."""
        return


class ComponentTerms(Terms):
    """The terms of a map that is not of one quantity, and so has no thresholds."""

    @abstractmethod
    def area_statement(self, summary: AreaSummary) -> Statement:
        """The main thing to say of the whole area."""

    def area_tables(self, summary: AreaSummary) -> list[ReportTable]:
        """The whole area's figures, with a row for each component."""
        return []
