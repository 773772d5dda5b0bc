"""A survey while it is being cleaned: its columns as arrays, and the rows that are still in use.

The arrays have an entry for every row, and keep that length. A `RowFilter` holds the positions of
the rows that are left, and each step may drop some. The arrays are cut down only at the end, when
they become `Samples`.
"""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
from pyproj import CRS

from geokrige.engine.compiler import Array
from geokrige.survey.kinds import Kind
from geokrige.survey.levels import Axis
from geokrige.survey.reading_notes import ReadingNotes
from geokrige.warning_records import warn
from geokrige.wording import count, rows

# Most surveys lose a few rows. A larger loss may have a cause that biases the map.
_MOST_HARMLESS_DROPPED_SHARE = 0.05


class SurveyTable(NamedTuple):
    """The columns that a fit uses, before any row is dropped. NaN marks what is missing."""

    #: The table itself. Its index is the ID column if there is one, so that messages give IDs.
    points: gpd.GeoDataFrame
    labels: pd.Index  # the index that the user's table has
    ids: pd.Index | None
    name: str
    notes: ReadingNotes
    crs: CRS | None  # the points' own
    xy: Array  # (row, 2), in `crs` until `cleaning` projects the kept rows in place
    kind: Kind
    values: Array  # (row,)
    details: Array  # (row, column), as `kind` has them
    noise: Array  # (row,): variances of the measurement errors
    censored: Array  # (row,): whether the value is a detection limit
    axis: Axis | None
    levels: Array  # (row,): depths or times; zeros if there is no axis


class RowFilter:
    """The rows of a survey that are still in use."""

    def __init__(self, names: pd.Index) -> None:
        self._all_names = names
        #: (kept row,): positions in the survey.
        self.kept = np.arange(len(names))

    def __len__(self) -> int:
        return len(self.kept)

    @property
    def names(self) -> pd.Index:
        """What messages call the kept rows."""
        return self._all_names[self.kept]

    @property
    def dropped_count(self) -> int:
        return len(self._all_names) - len(self.kept)

    def drop(self, is_unusable: Array, reason: str, column: str | None = None) -> None:
        """Drop the rows that `is_unusable` (kept row,) marks, and warn of them.

        If no row is left there is no warning, because the caller then raises an error.
        """
        dropped_names = self._all_names[self.kept[is_unusable]]
        self.kept = self.kept[~is_unusable]
        if not len(dropped_names) or not len(self.kept):
            return
        dropped_share = self.dropped_count / len(self._all_names)
        warn(
            "rows-dropped",
            f"Dropped {count(len(dropped_names), 'row')} with {reason} ({rows(dropped_names)}).",
            rows=dropped_names,
            columns=[] if column is None else [column],
            seriousness="note" if dropped_share <= _MOST_HARMLESS_DROPPED_SHARE else "doubt",
        )
