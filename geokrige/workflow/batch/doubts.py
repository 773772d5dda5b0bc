"""What a report would say against a map, kept in the map's metadata whether or not one is written.

Some doubts are about the ground that has values, which is known only once the map is computed. So
they are found as its last window passes on the way to the file.
"""

import json
import math
from collections.abc import Generator
from contextlib import closing, suppress

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from geokrige.errors import GeokrigeError
from geokrige.io.map_layers import REPORT_SIDE, thin
from geokrige.io.symbology import thinning_slices
from geokrige.io.write.lazy_windows import WindowValues, WindowWriter
from geokrige.io.write.stream import MapStream
from geokrige.io.written_bands import read_reduced
from geokrige.model.method import preparation_of
from geokrige.model.model import fit_of
from geokrige.model.validation import Validation
from geokrige.predict.maps import METADATA, Metadata
from geokrige.reporting.reliability import list_doubts
from geokrige.reporting.study_area import find_study_area
from geokrige.survey import levels
from geokrige.survey.cleaning import prepare
from geokrige.survey.samples import Samples
from geokrige.warning_records import WarningRecord, recording, stored_warnings, warnings_from
from geokrige.workflow.batch.tasks import Task
from geokrige.workflow.outcome import Outcome

_RANKS = {"serious": 0, "doubt": 1, "note": 2}


class JudgedStream(MapStream):
    """A model's maps, whose metadata gains their doubts once all windows have been computed."""

    def __init__(self, maps: xr.Dataset, outcome: Outcome) -> None:
        super().__init__(maps, "float32")
        self._outcome = outcome
        self._step = math.ceil(max(self.grid.shape) / REPORT_SIDE)
        self._band = self.bands()[0]
        layer = maps[self._band.layer]
        if dimension := levels.dimension_of(layer):
            layer = layer.isel({dimension: 0})
        layer = thin(layer, REPORT_SIDE)
        self._preview = layer.copy(data=np.empty(layer.shape, self.dtype))

    def windows(
        self, show_progress: bool | str, window_writer: WindowWriter | None = None
    ) -> Generator[WindowValues, None, None]:
        with closing(super().windows(show_progress, window_writer)) as windows:
            for window, layers in windows:
                band = layers[self._band.layer][self._band.position]
                in_preview = tuple(
                    slice(math.ceil(span.start / self._step), math.ceil(span.stop / self._step))
                    for span in window
                )
                self._preview.values[in_preview] = band[thinning_slices(window, self._step)]
                yield WindowValues(window, layers)

    def metadata(self) -> dict[str, str]:
        fit = fit_of(self._outcome.model)
        doubts = _judge(self._outcome.validation, fit.samples.take(fit.used_rows), self._preview)
        metadata = json.loads(super().metadata()[METADATA])
        return {METADATA: json.dumps(metadata | {"doubts": stored_warnings(doubts)})}


def _judge(
    validation: Validation | None, samples: Samples, preview: xr.DataArray
) -> list[WarningRecord]:
    """The report's doubts as records. `preview` is the map's first band, as (row, column)."""
    if not np.isfinite(preview).any():
        return [WarningRecord("map-is-empty", "No cell has a prediction.", seriousness="serious")]
    with recording(silent=True):
        area = find_study_area(preview.to_dataset(name="prediction"), samples)
    about_area = list_doubts(None, samples, area)
    return [
        WarningRecord("map-beyond-samples", doubt)
        if doubt in about_area
        else WarningRecord("poor-validation", doubt, seriousness="serious")
        for doubt in list_doubts(validation, samples, area)
    ]


def stored_in(metadata: Metadata) -> list[WarningRecord]:
    """The doubts and the warnings in a map's metadata."""
    return warnings_from(metadata.get("doubts", {})) + warnings_from(metadata)


def of_earlier_map(task: Task, metadata: Metadata) -> list[WarningRecord]:
    """The doubts of a map from a release that stored none, from its scores and its cells."""
    validation = None
    if scores := metadata["cross_validation"]:
        # Of the held-out samples themselves, only their number counts.
        tested = gpd.GeoDataFrame({"prediction": np.zeros(metadata["samples"]["used"])})
        validation = Validation(tested, pd.Series(scores, dtype=float))
    with suppress(GeokrigeError), recording(silent=True):  # an input on a server may have gone
        samples = prepare(task.points, task.value, task.geometry, preparation_of(task.method))
        return _judge(validation, samples, read_reduced(task.path, 1, REPORT_SIDE))
    return []


def worst_first(records: list[WarningRecord]) -> list[WarningRecord]:
    """Each warning once, by falling seriousness."""
    return sorted(dict.fromkeys(records), key=lambda record: _RANKS[record.seriousness])
