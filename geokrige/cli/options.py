"""Options that several commands share, and turning them into the library's objects."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from geokrige.errors import InputError, remember

if TYPE_CHECKING:
    from geokrige.batch.outcome import Outcome

PATH = click.Path(path_type=Path, readable=False)
_METHODS = (
    "kriging (the default), regression_kriging, cokriging, indicator_kriging, probability_kriging, "
    "disjunctive_kriging, trend_surface, stratum_means, nearest_neighbor, moving_average, "
    "inverse_distance or thin_plate_spline."
)


def _one(context: click.Context, option: click.Parameter, values: tuple[str, ...]) -> str:
    if len(values) > 1:
        raise click.BadParameter("give one column. To map several, use geokrige batch.")
    return values[0]


def _together(*options: Any) -> Callable[[Any], Any]:
    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


survey = _together(
    click.argument("points", type=PATH),
    click.option(
        "--value",
        required=True,
        multiple=True,
        callback=_one,
        metavar="COLUMN",
        help="The column to map.",
    ),
    click.option(
        "--crs", metavar="CRS", help="The CRS that the coordinates are in, such as EPSG:4326."
    ),
    click.option("--working-crs", metavar="CRS", help="The projected CRS to measure distances in."),
    click.option("--x", metavar="COLUMN", help="The easting or longitude."),
    click.option("--y", metavar="COLUMN", help="The northing or latitude."),
    click.option("--layer", metavar="NAME", help="The layer or sheet to read."),
    click.option(
        "--nodata", multiple=True, metavar="CODE", help="A code for missing values. Repeatable."
    ),
    click.option(
        "--below-detection",
        type=click.Choice(["half", "limit", "missing"]),
        help='What "< 0.5" becomes; by default half the limit.',
    ),
    click.option(
        "--decimal", type=click.Choice([".", ","]), help="The decimal mark, if it is ambiguous."
    ),
    click.option("--encoding", metavar="NAME", help="The file's code page, such as cp1250."),
)
method = click.option("--method", metavar="NAME", help=_METHODS)
methods = click.option(
    "--method",
    "methods",
    multiple=True,
    metavar="NAME",
    help="A method to compare. Repeatable; by default, all that apply.",
)
model = _together(
    click.option(
        "--variogram", metavar="SPEC", help="auto, a family such as spherical, or a JSON file."
    ),
    click.option("--trend", type=int, metavar="DEGREE", help="A polynomial trend, 0 to 3."),
    click.option(
        "--covariate",
        multiple=True,
        metavar="NAME=PATH",
        help="A raster, or polygons as PATH#COLUMN. Repeatable.",
    ),
    click.option(
        "--categorical",
        multiple=True,
        metavar="NAME=PATH",
        help="A covariate of classes. Repeatable.",
    ),
    click.option(
        "--secondary",
        multiple=True,
        metavar="COLUMN[=PATH]",
        help="A variable for co-kriging. Repeatable.",
    ),
    click.option(
        "--transform", metavar="NAME", help="log, log1p, sqrt, boxcox, logit, normal_score or auto."
    ),
    click.option("--neighbors", metavar="COUNT", help="auto, all or a count."),
    click.option(
        "--option",
        multiple=True,
        metavar="KEY=VALUE",
        help="Any other argument of the method, such as power=3. Repeatable.",
    ),
)
threshold = click.option(
    "--threshold",
    multiple=True,
    type=float,
    metavar="T",
    help="A level whose exceedance is wanted. Repeatable.",
)
interval = click.option(
    "--interval",
    type=float,
    default=0.95,
    show_default=True,
    help="The probability between lower and upper.",
)
folds = _together(
    click.option(
        "--folds", default="loo", show_default=True, metavar="K", help="loo, or a number of folds."
    ),
    click.option("--block-size", type=float, help="Hold out whole squares of this side."),
    click.option("--refit", is_flag=True, help="Fit the variogram again for each fold."),
    click.option("--seed", type=int, default=0, help="Fixes the folds."),
)
overwrite = click.option("--overwrite", is_flag=True, help="Replace outputs that exist.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
running = _together(
    click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler to compute on."),
    click.option(
        "--progress/--no-progress",
        default=None,
        help="Show a progress bar; by default, in a terminal.",
    ),
)


def _pairs(option: str, entries: tuple[str, ...]) -> list[tuple[str, str]]:
    for entry in entries:
        if "=" not in entry.strip("="):
            raise InputError(f'--{option} needs a name, "=" and a value, not "{entry}".')
    return [(name, value) for name, _, value in (entry.partition("=") for entry in entries)]


class Inputs:
    """The survey and the method, as the shared options describe them."""

    def __init__(self, options: dict[str, Any]) -> None:
        from geokrige.settings import Builder, column_name, parsed

        reading = {
            key: options[key]
            for key in ("crs", "x", "y", "layer", "below_detection", "decimal", "encoding")
            if options[key] is not None
        }
        reading["nodata"] = [parsed(code) for code in options["nodata"]] or None
        self.options, self.builder = options, Builder(Path(), options["points"], reading)
        self.points = self.builder.points
        self.value = column_name(self.points, options["value"])

    def arguments(self) -> dict[str, Any]:
        """The method's arguments, as a job file would give them."""
        from geokrige.settings import parsed

        options = self.options
        table = {
            key: options[key]
            for key in ("variogram", "trend", "transform")
            if options[key] is not None
        }
        if options["neighbors"] is not None:
            table["neighbors"] = parsed(options["neighbors"])
        for option in "covariate", "categorical":
            for name, source in _pairs(option, options[option]):
                entry = {"source": source, "categorical": option == "categorical"}
                if "#" in source and not os.path.exists(source):
                    entry["source"], _, entry["column"] = source.rpartition("#")
                if table.setdefault("covariates", {}).setdefault(name, entry) is not entry:
                    raise InputError(f'Two covariates are named "{name}". Rename one.')
        if options["secondary"]:
            table["secondary"] = dict(entry.partition("=")[::2] for entry in options["secondary"])
        return table | {key: parsed(value) for key, value in _pairs("option", options["option"])}

    def method(self, name: str | None, *, lenient: bool = False) -> Any:
        """One method. If `lenient`, it ignores the arguments that it does not have."""
        from geokrige.settings import fields, method_class

        table = self.arguments()
        name = name or ("cokriging" if "secondary" in table else "kriging")
        known = fields(method_class(name))
        if "strata" in known and (
            classes := [c for c in table.get("covariates", {}).values() if c["categorical"]]
        ):
            if lenient or len(table["covariates"]) == 1:
                table.pop("covariates")
            table["strata"] = classes[0]
        if "degree" in known and "trend" in table:
            table["degree"] = table.pop("trend")
        table = {key: value for key, value in table.items() if key in known or not lenient}
        return self.builder.method({"name": name} | table, self.options.get("threshold", ()))

    def fit(self, method: Any, *, validate: bool) -> "Outcome":
        from geokrige.batch import outcome

        fitted = outcome.fit(
            method, self.points, self.value, self.options["working_crs"], validate=validate
        )
        for message in fitted.model.warnings:
            remember(message)
        return fitted

    def folds(self) -> dict[str, Any]:
        """The arguments of cross-validation."""
        from geokrige.settings import parsed

        chosen = {key: self.options[key] for key in ("block_size", "refit", "seed")}
        return chosen | {
            "folds": parsed(self.options["folds"]),
            "thresholds": self.options["threshold"],
        }
