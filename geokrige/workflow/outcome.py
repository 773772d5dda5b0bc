"""Fitting and cross-validating one map's model, and recording how it went."""

import json
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from geokrige.io.write.geotiff import read_preview
from geokrige.model import summary
from geokrige.model.method import Method, SampleCheck, fit_checked
from geokrige.model.model import Model, fit_of
from geokrige.model.validation import Validation, default_validation
from geokrige.predict.maps import METADATA, metadata_of
from geokrige.survey import levels
from geokrige.survey.geometry import GeometryOptions
from geokrige.survey.kinds import Kind, Value
from geokrige.survey.reading_notes import ReadingNotes
from geokrige.warning_records import recording, warn
from geokrige.workflow.plain_values import Table, select_keys, value_name


class Outcome(NamedTuple):
    """A model, with what commands and batches report about it."""

    model: Model
    #: None if it was not asked for, or was not possible.
    validation: Validation | None
    #: How many of the survey's rows were below detection.
    non_detect_count: int

    @property
    def kind(self) -> Kind:
        return fit_of(self.model).samples.kind

    def metadata(self) -> Table:
        """The model's metadata with the count of non-detects and the scores, as JSON's values."""
        metadata = summary.metadata(fit_of(self.model), self.model.warnings)
        metadata["samples"] = metadata["samples"] | {"below_detection": self.non_detect_count}
        validation = self.validation
        metadata["held_out"] = validation.held_out if validation else None
        metadata["cross_validation"] = scores_for_json(validation.scores) if validation else None
        return metadata

    def annotate_maps(self, maps: xr.Dataset, **further_entries: object) -> xr.Dataset:
        """The maps, with the counts, the scores and any further entries in their metadata."""
        entries = select_keys(self.metadata(), ("samples", "held_out", "cross_validation"))
        metadata = metadata_of(maps) | entries | further_entries
        return maps.assign_attrs({METADATA: json.dumps(metadata)})

    def write_report(
        self,
        maps: xr.Dataset,
        map_files: list[Path],
        report_path: Path,
        title: str | None,
        author: str | None,
        **report_options: Any,
    ) -> None:
        """Write the report. If the maps went to GeoTIFFs, they are read back and not computed.

        `report_options` are further keywords of `report`. A job's districts are first of all for
        its own table, so if they are too many, the report does without them.
        """
        from geokrige.reporting.district_tables import TooManyDistrictsError
        from geokrige.reporting.document import report

        if map_files[0].suffix.lower() in (".tif", ".tiff"):
            maps = read_preview(levels.thin_levels(maps), map_files)
        write = partial(report, validation=self.validation, title=title, author=author)
        try:
            write(self.model, maps, report_path, **report_options)
        except TooManyDistrictsError:
            warn(
                "districts-not-reported",
                "There are too many districts for the report to list, so it has no table of them.",
                seriousness="note",
            )
            write(self.model, maps, report_path, **report_options | {"districts": None})


def scores_for_json(scores: pd.Series) -> dict[str, float | None]:
    """Scores with None for NaN, which JSON lacks."""
    return {name: float(score) if np.isfinite(score) else None for name, score in scores.items()}


def fit_survey(
    method: Method,
    points: gpd.GeoDataFrame,
    value: Value,
    geometry: GeometryOptions,
    *,
    validate: bool = True,
    check: SampleCheck | None = None,
    silent: bool = True,
) -> Outcome:
    """Fit, and cross-validate if asked. Warnings end up on the model; if `silent`, only there."""
    non_detect_count = ReadingNotes.of(points).non_detect_counts.get(value_name(value), 0)
    with recording(silent=silent) as warnings:
        model = fit_checked(method, points, value, geometry, check)
        fit = fit_of(model)
        is_mostly_non_detects = non_detect_count > len(points) / 2
        if is_mostly_non_detects and not fit.samples.censored.any():
            warn(
                "mostly-non-detects",
                f'{non_detect_count / len(points):.0%} of "{value}" is below detection, so the '
                "map and its scores mostly reflect the detection limits, not measurements.",
                columns=[value_name(value)],
                seriousness="serious",
            )
        validation = default_validation(fit) if validate else None
    model.warnings = warnings
    fit.samples.counts["below_detection"] = non_detect_count  # so that a saved model has it
    return Outcome(model, validation, non_detect_count)


def assess_saved_model(model: Model, *, validate: bool = True) -> Outcome:
    """The outcome of a model that was loaded."""
    fit = fit_of(model)
    # A model that was saved from Python has no such count, only its censored samples.
    non_detect_count = fit.samples.counts.get("below_detection", int(fit.samples.censored.sum()))
    validation = default_validation(fit) if validate else None
    return Outcome(model, validation, non_detect_count)
