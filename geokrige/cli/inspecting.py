"""``geokrige variogram``, ``validate`` and ``compare``."""

import warnings
from pathlib import Path
from typing import Any

import click

from geokrige.cli import options, shell
from geokrige.cli.options import PATH
from geokrige.errors import InputError


@click.command(cls=shell.Command, short_help="Fit and show a variogram.")
@options.survey
@options.model
@click.option("-o", "--output", type=PATH, help="Save it as .json, for --variogram.")
@click.option("--plot", type=PATH, help="Draw it in a .png file.")
@options.overwrite
@options.as_json
def variogram(output: Path | None, plot: Path | None, **given: Any) -> None:
    """Fit a variogram to a column of the survey POINTS."""
    from geokrige.io import staging

    shell.check_suffix(output, "--output", ".json")
    shell.check_suffix(plot, "--plot", ".png")
    inputs = options.Inputs(given)
    method = inputs.method(None)
    shell.check_outputs([output, plot], inputs.builder.files, given["overwrite"])
    fitted = inputs.fit(method, validate=False)
    model: Any = fitted.model
    lags = model._predictor.empirical()
    if output:
        staging.write_bytes(
            output, getattr(model, "coregionalization", model.variogram).to_json().encode()
        )
    if plot:
        from matplotlib.figure import Figure

        from geokrige.plot.axes import png

        staging.write_bytes(plot, png(model.plot(ax=Figure((6, 4)).subplots()).figure))
    text = shell.lines(shell.describe(fitted)) + (
        f"\n\n{lags.table.to_string(index=False)}" if lags else ""
    )
    shell.show(
        given["as_json"], fitted.plain() | {"lags": lags and lags.table.to_dict("records")}, text
    )


@click.command(cls=shell.Command, short_help="Cross-validate a method.")
@options.survey
@options.method
@options.model
@options.folds
@options.threshold
@options.interval
@click.option("--against", type=PATH, help="Validate on this independent survey instead.")
@click.option("-o", "--output", type=PATH, help="Save each sample's residual as .gpkg or .csv.")
@options.overwrite
@options.as_json
def validate(against: Path | None, output: Path | None, **given: Any) -> None:
    """Predict each sample of the survey POINTS without using it, and score the result."""
    from geokrige.batch import tables
    from geokrige.io import staging

    shell.check_suffix(output, "--output", ".gpkg", ".csv")
    inputs = options.Inputs(given)
    other = against and options.Inputs(given | {"points": against})
    method = inputs.method(given["method"])
    shell.check_outputs(
        [output], inputs.builder.files + (other.builder.files if other else []), given["overwrite"]
    )
    fitted = inputs.fit(method, validate=False)
    if other:
        held = other.points.rename(columns={other.value: inputs.value})
        result = fitted.model.validate(
            held, thresholds=given["threshold"], interval=given["interval"]
        )
    else:
        result = fitted.model.cross_validate(**inputs.folds(), interval=given["interval"])
    points = result.points.rename_axis("row").reset_index()
    if output and output.suffix.lower() == ".csv":
        staging.write_bytes(
            output, tables.csv(points.drop(columns="geometry").join(points.get_coordinates()))
        )
    elif output:
        with (
            staging.staged(output) as folder,
            warnings.catch_warnings(action="ignore"),
        ):  # of no CRS
            points.to_file(folder / "new.gpkg", layer="validation", VERSION="1.2")
            staging.publish(folder / "new.gpkg", output)
    fitted = fitted._replace(validation=result)
    shell.show(given["as_json"], fitted.plain(), shell.lines(shell.describe(fitted)))


@click.command(cls=shell.Command, short_help="Rank methods by cross-validation.")
@options.survey
@options.methods
@options.model
@options.folds
@options.threshold
@options.as_json
def compare(methods: tuple[str, ...], **given: Any) -> None:
    """Rank methods on the same folds of the survey POINTS. Each takes the options that it has."""
    from geokrige import settings
    from geokrige.batch import outcome
    from geokrige.model import compare as comparing
    from geokrige.model.summary import number

    inputs = options.Inputs(given)
    optional = {
        "regression_kriging": given["covariate"] or given["categorical"],
        "stratum_means": given["categorical"],
        "cokriging": given["secondary"],
        "indicator_kriging": given["threshold"],
    }
    usual = (
        "kriging",
        "inverse_distance",
        "thin_plate_spline",
        "moving_average",
        "nearest_neighbor",
        "trend_surface",
    )
    names = methods or (*usual, *(name for name, applies in optional.items() if applies))
    taken = {key for name in names for key in settings.fields(settings.method_class(name))}
    for key in inputs.arguments().keys() - taken - {"covariates", "trend"}:
        raise InputError(f'None of these methods has the option "{key}".')
    built = {name: inputs.method(name, lenient=True) for name in names}
    table = comparing.compare(
        built, inputs.points, inputs.value, working_crs=given["working_crs"], **inputs.folds()
    )
    plain = [{"method": name} | outcome.plain_scores(row) for name, row in table.iterrows()]
    shell.show(given["as_json"], plain, table.to_string(float_format=number, na_rep="-"))
