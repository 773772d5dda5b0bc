"""The flags that several commands share. Most are made from the declarations in `options`.

Each name at the foot of this file is a decorator that adds one flag, or several, to a command.
"""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import click

from geokrige.options import value_types as types
from geokrige.options.declaration import Option
from geokrige.options.of_methods import (
    AUTOMATIC_METHODS,
    KIND_METHODS,
    METHOD_OPTIONS,
    methods_with,
    options_of_any_method,
)
from geokrige.options.of_steps import GEOMETRY, GRID, READING, STYLE, VALIDATION

_Callback: TypeAlias = Callable[..., None]
_Decorator: TypeAlias = Callable[[_Callback], _Callback]

#: The values of a command's flags, by their names in Python. A flag that was not given has its
#: default if it has one, and otherwise None or, if it is repeatable, an empty tuple.
FlagValues: TypeAlias = dict[str, Any]

#: click checks nothing about a path, since the library's own messages are better.
PATH = click.Path(path_type=Path, readable=False)

#: The grid's options that say where its cells are.
GRID_LAYOUT = ("resolution", "bounds", "like", "mask")


class DeclaredFlag(click.Option):
    """A flag that keeps its declaration, for the QGIS plugin."""

    def __init__(self, flags: list[str], *, declaration: Option, **settings: Any) -> None:
        super().__init__(flags, **settings)
        self.declaration = declaration


def _flag_for(name: str, option: Option, remark: str = "") -> _Decorator:
    """The flag of a declared option. A remark is added to its help."""
    flags = option.flags or ("--" + name.replace("_", "-"),)
    settings = _click_settings(option.value_type)
    if isinstance(option.value_type, types.Switch) and option.default is None:
        # It has three states: --anisotropy, --no-anisotropy, or neither.
        flags = (f"{flags[0]}/--no-{flags[0].removeprefix('--')}",)
        settings = {"default": None}
    elif option.default not in (None, ()):
        settings |= {"default": option.default, "show_default": True}
    sentences = [option.help, remark, "Repeatable." if settings.get("multiple") else ""]
    return click.option(
        *flags,
        name,
        cls=DeclaredFlag,
        declaration=option,
        metavar=option.value_type.placeholder,
        help=" ".join(filter(None, sentences)),
        **settings,
    )


def _click_settings(value_type: types.ValueType) -> dict[str, Any]:
    """How click reads a type of value. What it leaves as text, the type itself converts later."""
    match value_type:
        case types.Switch():
            return {"is_flag": True}
        case types.WholeNumber():
            return {"type": int}
        case types.Number(or_word=None):
            return {"type": float}
        case types.Choice(words=words):
            return {"type": click.Choice(words)}
        case types.NumberList():
            return {"type": float, "multiple": True}
        case types.TextList():
            return {"multiple": True}
        case types.BoundingBox():
            return {"type": float, "nargs": 4}
        case types.LowAndHigh():
            return {"nargs": 2}
    return {}


def together(*decorators: _Decorator) -> _Decorator:
    """Several flags as one decorator, in the order of the help."""

    def decorate(command: _Callback) -> _Callback:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def from_declarations(options: Mapping[str, Option], *names: str) -> _Decorator:
    """The flags of some declared options, or of them all."""
    return together(*(_flag_for(name, options[name]) for name in names or options))


def _method_flags() -> _Decorator:
    """A flag for each option of any method. Its help names the method, if only one has it."""
    decorators = []
    for name, option in options_of_any_method().items():
        if option.has_flag:
            method_names = methods_with(name)
            # The help of an option that only one kind of survey has names that kind already.
            needs_remark = len(method_names) == 1 and method_names[0] not in KIND_METHODS
            remark = f"For the method {method_names[0]}." if needs_remark else ""
            decorators.append(_flag_for(name, option, remark))
    return together(*decorators)


def _single_value(
    context: click.Context, parameter: click.Parameter, values: tuple[str, ...]
) -> str | None:
    """Refuse a repeated --value, of which click would keep the last in silence."""
    if len(values) > 1:
        raise click.BadParameter(
            "give one column. To map several, use geokrige batch. For the parts of a composition, "
            "put commas between them."
        )
    return values[0] if values else None


def _progress_choice(
    context: click.Context, parameter: click.Parameter, is_shown: bool | None
) -> bool | str:
    return "auto" if is_shown is None else is_shown


def output(formats: str) -> _Decorator:
    """The required --output, whose help lists the `formats` that it may have."""
    return click.option("-o", "--output", required=True, type=PATH, help=f"A {formats} file.")


#: POINTS, --value and the flags for reading and geometry. `suggest` has a --within of its own.
survey_without_within = together(
    click.argument("points", type=PATH),
    click.option(
        "--value",
        multiple=True,
        callback=_single_value,
        metavar="COLUMN",
        help="The column to map, or a composition's parts with commas between. It is required "
        "with a survey, but not with a saved model.",
    ),
    from_declarations(READING),
    from_declarations(GEOMETRY, *(name for name in GEOMETRY if name != "within")),
)
survey = together(survey_without_within, from_declarations(GEOMETRY, "within"))
method = click.option(
    "--method",
    metavar="NAME",
    help=f"One of {', '.join(METHOD_OPTIONS)}. auto is the automatic map; the default is kriging.",
)
methods = click.option(
    "--method",
    "methods",
    multiple=True,
    metavar="NAME",
    help="A method to compare. Repeatable; by default, all that apply.",
)
_further_method_flags = together(
    click.option(
        "--categorical",
        multiple=True,
        metavar="NAME=PATH",
        help="A covariate of classes. Repeatable.",
    ),
    click.option(
        "--option",
        multiple=True,
        metavar="KEY=VALUE",
        help="Any option of the method, as in a job file: power=3. Repeatable.",
    ),
)
method_options = together(_method_flags(), _further_method_flags)
automatic_options = together(
    from_declarations(options_of_any_method(AUTOMATIC_METHODS)), _further_method_flags
)
grid = from_declarations(GRID, *GRID_LAYOUT)
levels = from_declarations(GRID, "levels")
#: For a command that takes one map, and has a --levels of its own or none.
single_level = click.option(
    "--level", "levels", multiple=True, metavar="A", help="The depth or date to map."
)
block = from_declarations(GRID, "block")
threshold = from_declarations(GRID, "thresholds")
interval = from_declarations(GRID, "interval")
extrapolation = from_declarations(GRID, "extrapolation")
style = from_declarations(STYLE)
validation = from_declarations(VALIDATION)
table_output = output(".csv, .xlsx, .gpkg, .geojson, .fgb or .parquet")
overwrite = click.option("--overwrite", is_flag=True, help="Replace outputs that exist.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
progress = click.option(
    "--progress/--no-progress",
    default=None,
    callback=_progress_choice,
    help="Show a progress bar; by default, in a terminal.",
)
scheduler_and_progress = together(
    click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler to compute on."), progress
)
