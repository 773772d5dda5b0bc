"""``geokrige validate``."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from geokrige.cli import command_output, flags, terminal
from geokrige.cli.analysis import Analysis
from geokrige.cli.flags import PATH, FlagValues
from geokrige.cli.inputs import open_inputs, validation_options
from geokrige.warning_records import stored_warnings, warn
from geokrige.wording import worded

if TYPE_CHECKING:
    import geopandas as gpd
    import pandas as pd

    from geokrige.model.model import Model
    from geokrige.model.validation import Validation

# In characters, as for the lines above it. A wider table goes on in further blocks.
_TABLE_WIDTH = 100


@click.command("validate", cls=terminal.Command, short_help="Cross-validate a method.")
@flags.survey
@flags.method
@flags.method_options
@flags.validation
@flags.threshold
@flags.interval
@click.option("--against", type=PATH, help="Validate on this independent survey instead.")
@click.option("-o", "--output", type=PATH, help="Save each sample's residual as a table.")
@flags.overwrite
@flags.as_json
def validate_command(
    against: Path | None, output: Path | None, as_json: bool, **flag_values: Any
) -> None:
    """Predict each sample of the survey POINTS without using it, and score the result."""
    from geokrige.io import feature_legends
    from geokrige.io.write import tables

    command_output.check_suffix(output, "output", tables.SUFFIXES)
    analysis = Analysis(flag_values, has_second_survey=against is not None)
    test_points = _read_test_survey(against, analysis, flag_values) if against else None
    with analysis.writing(output) as warnings:
        outcome = analysis.fit(validate=False)
        if test_points is None:
            validation = _cross_validate(outcome.model, flag_values)
        else:
            validation = outcome.model.validate(
                test_points, thresholds=flag_values["thresholds"], interval=flag_values["interval"]
            )
        if output:
            survey = analysis.builder.points if test_points is None else test_points
            residuals = _with_row_numbers(validation.points, survey)
            tables.write(residuals, output, layer="validation")
    outcome = outcome._replace(validation=validation)
    text = command_output.describe_outcome(outcome)
    json_result = outcome.metadata() | stored_warnings(warnings)
    if validation.confusion is not None:
        text += "\n" + _describe_confusion(validation.confusion)
        json_result["confusion"] = validation.confusion.to_dict("index")
    if output and "residual" in residuals:
        json_result["legend"] = feature_legends.of_residuals(residuals["residual"], json_result)
    elif output:  # classes and compositions have no one residual
        predictions = residuals[outcome.kind.first_layer]
        json_result["legend"] = feature_legends.of_values(predictions, "predicted", json_result, ())
    command_output.print_result(json_result, text, as_json)


def _describe_confusion(confusion: "pd.DataFrame") -> str:
    """How many samples of each class were predicted as each."""
    if not terminal.is_in_qgis():
        return "\n" + confusion.to_string(line_width=_TABLE_WIDTH)
    lines = []  # QGIS's log cannot align a table
    for observed, counts in confusion.iterrows():
        predictions = [f'{number:,} as "{label}"' for label, number in counts.items() if number]
        if predictions:
            lines.append(f'Samples of "{observed}" were predicted: {", ".join(predictions)}.')
    return "\n".join(lines)


def _with_row_numbers(
    residuals: "gpd.GeoDataFrame", survey: "gpd.GeoDataFrame"
) -> "gpd.GeoDataFrame":
    """The residuals with a column of their rows in the survey, and one of any feature IDs."""
    from geokrige.geo.vector_datasets import FEATURE_ID

    table = residuals.rename_axis("row").reset_index()
    if FEATURE_ID in survey:
        table.insert(1, "feature_id", survey[FEATURE_ID].loc[residuals.index].to_numpy())
    return table


def _read_test_survey(
    path: Path, analysis: Analysis, flag_values: FlagValues
) -> "gpd.GeoDataFrame":
    """The independent survey, read by the same flags. Its columns get the model's names."""
    from geokrige.model.method import preparation_of

    changed_values = {
        "points": path,
        "value": flag_values["value"] or analysis.value,
        # So that its non-detects are flagged if the model's were, even for a saved model.
        "censored": preparation_of(analysis.method).censored,
    }
    test_inputs = open_inputs(flag_values | changed_values)
    analysis.files.paths += test_inputs.builder.files.paths
    kind = preparation_of(analysis.method).kind
    new_names = zip(kind.sources(test_inputs.value), kind.sources(analysis.value), strict=True)
    return test_inputs.builder.points.rename(columns=dict(new_names))


def _cross_validate(model: "Model", flag_values: FlagValues) -> "Validation":
    from geokrige.model.model import fit_of
    from geokrige.survey.spacing import Spacing

    options = validation_options(flag_values)
    validation = model.cross_validate(**options, interval=flag_values["interval"])
    is_leave_one_out = flag_values["folds"] == "loo" and flag_values["block_size"] is None
    if is_leave_one_out and Spacing(fit_of(model).samples.planar).is_clustered:
        warn(
            "validation-flatters",
            "The samples lie along tracks or in clusters, so leaving one out at a time "
            "flatters the map.",
            worded(
                python='Use folds="map".',
                command="Use --folds map.",
                qgis='Tick "Or choose folds that mimic the map".',
            ),
        )
    return validation
