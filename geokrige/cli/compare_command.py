"""``geokrige compare``."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from geokrige.cli import command_output, flags, terminal
from geokrige.cli.flags import FlagValues
from geokrige.cli.inputs import SurveyInputs, method_options, require_survey, validation_options
from geokrige.errors import InputError

if TYPE_CHECKING:
    from geokrige.model.method import Method
    from geokrige.survey.geometry import Geometry

#: The methods that need nothing but the survey.
_USUAL_METHODS = (
    "auto",
    "kriging",
    "inverse_distance",
    "thin_plate_spline",
    "moving_average",
    "nearest_neighbor",
    "trend_surface",
)
#: Other methods, each of which joins in if one of these flags is given.
_FLAGS_BY_OPTIONAL_METHOD = {
    "regression_kriging": ("covariates", "categorical"),
    "stratum_means": ("categorical",),
    "cokriging": ("secondary",),
    "indicator_kriging": ("thresholds",),
}


@click.command("compare", cls=terminal.Command, short_help="Rank methods by cross-validation.")
@flags.survey
@flags.methods
@flags.method_options
@flags.validation
@flags.threshold
@flags.as_json
def compare_command(methods: tuple[str, ...], as_json: bool, **flag_values: Any) -> None:
    """Rank methods on the same folds of the survey POINTS. Each takes the options that it has."""
    from geokrige.model.compare import compare
    from geokrige.model.summary import format_number
    from geokrige.workflow.method_names import method_name
    from geokrige.workflow.outcome import scores_for_json

    require_survey(flag_values, "compare")
    if not methods or "auto" in map(method_name, methods):
        # The survey is then read as for the automatic map, with its non-detects flagged.
        flag_values["method"] = "auto"
    inputs = SurveyInputs(flag_values)
    _take_truths_as_numbers(inputs)
    if methods:
        method_by_name = _build_methods(methods, inputs, flag_values)
    else:
        method_by_name = _default_methods(inputs, flag_values)
    method_by_name |= _without_covariates(method_by_name)

    ranking = compare(
        method_by_name,
        inputs.builder.points,
        inputs.value,
        **inputs.geometry._asdict(),
        **validation_options(flag_values),
    )
    rows = [{"method": name} | scores_for_json(scores) for name, scores in ranking.iterrows()]
    text = ranking.to_string(float_format=format_number, na_rep="-")
    if terminal.is_in_qgis():  # whose log cannot align a table
        lines = [
            f"{name}: {command_output.list_scores(scores)}" for name, scores in ranking.iterrows()
        ]
        verdict = f'Verdict: "{ranking.index[0]}" predicted the held-out samples best.'
        if len(ranking) == 1:
            verdict = f'Verdict: "{ranking.index[0]}" had no other method to be compared with.'
        text = "\n".join([*lines, verdict])
    command_output.print_result(rows, text, as_json)


def _take_truths_as_numbers(inputs: SurveyInputs) -> None:
    """Make true and false 1 and 0, so that "auto" can be ranked among the methods for numbers."""
    from geokrige.survey.class_columns import truths_as_numbers

    points = inputs.builder.points
    numbers = truths_as_numbers(points[inputs.value]) if isinstance(inputs.value, str) else None
    if numbers is not None:
        points[inputs.value] = numbers


def _without_covariates(method_by_name: "dict[str, Method]") -> "dict[str, Method]":
    """The only rivals that a method for another kind of survey has: itself with no covariates."""
    from geokrige.model.method import preparation_of

    return {
        f"{name}_without_covariates": replace(method, covariates=None)  # type: ignore[call-arg]
        for name, method in method_by_name.items()
        if preparation_of(method).covariates and not preparation_of(method).kind.is_plain
    }


def _build_methods(
    names: Sequence[str], inputs: SurveyInputs, flag_values: FlagValues
) -> "dict[str, Method]":
    """Each method with those of the options that it has. An option that none has is refused."""
    from geokrige.workflow.method_names import options_taken_by

    # Some methods take these two under other names: as `strata` and `degree`.
    usable_options = {"covariates", "trend"}
    for name in names:
        usable_options |= options_taken_by(name).keys()
    for key in method_options(flag_values):
        if key not in usable_options:
            raise InputError(f'None of these methods has the option "{key}".')
    return {name: inputs.build_method(name, ignore_others=True) for name in names}


def _default_methods(inputs: SurveyInputs, flag_values: FlagValues) -> "dict[str, Method]":
    """All the methods that suit the flags and the geometry, and kriging with each transform."""
    from geokrige.model.method import preparation_of, supports_geometry

    kind = preparation_of(inputs.build_method("auto", ignore_others=True)).kind
    if not kind.is_plain:
        return _build_methods([kind.name], inputs, flag_values)
    names = list(_USUAL_METHODS)
    for name, flag_names in _FLAGS_BY_OPTIONAL_METHOD.items():
        if any(flag_values[flag_name] for flag_name in flag_names):
            names.append(name)
    candidates = _build_methods(names, inputs, flag_values)
    geometry_type = _geometry_type(flag_values)
    suitable = {
        name: method
        for name, method in candidates.items()
        if supports_geometry(method, geometry_type)
    }
    if "transform" in method_options(flag_values):
        return suitable
    return suitable | _transformed_krigings(suitable["kriging"], inputs)


def _geometry_type(flag_values: FlagValues) -> "type[Geometry]":
    from geokrige.geo.working_crs import is_sphere
    from geokrige.survey.barrier_geometry import BarrierGeometry
    from geokrige.survey.geometry import Geometry, Layered, Sphere

    if flag_values["within"] or flag_values["barriers"]:
        return BarrierGeometry
    if flag_values["z"] or flag_values["time"]:
        return Layered
    return Sphere if is_sphere(flag_values["working_crs"]) else Geometry


def _transformed_krigings(kriging: "Method", inputs: SurveyInputs) -> "dict[str, Method]":
    """Kriging with each transform that the values allow, unless its options fix the scale."""
    import numpy as np

    from geokrige.geo.columns import numbers
    from geokrige.methods.kriging import Kriging
    from geokrige.stats.distributions.transforms import NAMES, TRANSFORMS

    if not isinstance(kriging, Kriging):
        return {}
    try:
        # This refuses options that hold on one scale only, such as a known mean.
        replace(kriging, transform="auto")
        values = numbers(inputs.builder.points[inputs.value])  # (row,)
    except (InputError, KeyError):
        return {}
    values = values[np.isfinite(values)]
    transforms = [name for name in NAMES if TRANSFORMS[name].accepts(values).all()]
    if "log" in transforms:  # log1p is only its stand-in for values that include zero
        transforms = [name for name in transforms if name != "log1p"]
    return {f"kriging_{name}": replace(kriging, transform=name) for name in transforms}
