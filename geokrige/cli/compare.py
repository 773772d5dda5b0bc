"""``geokrige compare``."""

from typing import Unpack

import click

from geokrige.cli import options, terminal
from geokrige.cli.inputs import Inputs
from geokrige.cli.options import Given
from geokrige.errors import InputError


@click.command("compare", cls=terminal.Command, short_help="Rank methods by cross-validation.")
@options.survey
@options.methods
@options.model
@options.folds
@options.threshold
@options.as_json
def compare_command(methods: tuple[str, ...], **given: Unpack[Given]) -> None:
    """Rank methods on the same folds of the survey POINTS. Each takes the options that it has."""
    from geokrige import settings
    from geokrige.batch import outcome
    from geokrige.model import compare as comparing
    from geokrige.model.summary import number

    inputs = Inputs(given)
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
    terminal.show(given["as_json"], plain, table.to_string(float_format=number, na_rep="-"))
