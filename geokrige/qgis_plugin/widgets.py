"""The commands' options as parameters.

`commands.json` is written into the zip from the commands themselves, with each option's type,
default, choices, label and help. That is enough for most. This file gives a widget to those for
which text would not do, and a label to the flags that only commands have. `algorithm.Tool` decides
which of the parameters are advanced.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from . import fixed_variogram
from . import layer_parameters as layer_kinds
from . import parameters as kinds
from .layer_parameters import SourceType


class FlagDescription(NamedTuple):
    """One flag's entry in `commands.json`. `cli.plugin_command` writes these keys."""

    #: click's name for its type, or "true or false" for a flag that has a "--no-" form.
    type: str
    choices: list[str]
    default: object
    #: Whether the flag may be repeated.
    multiple: bool
    #: Empty unless the option is declared in `geokrige.options`.
    label: str
    help: str
    #: The methods that have the option. Empty if it is not a method's.
    methods: list[str]

    def applies_to(self, methods: Sequence[str]) -> bool:
        """Whether it is of use with any of some methods. No methods stand for all."""
        if not methods or not self.methods:
            return True
        return any(method in self.methods for method in methods)


#: By command, and then by flag.
_COMMANDS = json.loads(Path(__file__).with_name("commands.json").read_text("utf-8"))
#: Any other type gets a line of text. So does a float, since QGIS's own widget for numbers could
#: not tell 0 from nothing.
_KIND_BY_FLAG_TYPE = {
    "boolean": kinds.SwitchParameter,
    "true or false": kinds.TruthParameter,
    "integer": kinds.IntegerParameter,
    "choice": kinds.ChoiceParameter,
}
#: The flags for which `parameters_by_flag` makes no parameter.
_HIDDEN_FLAGS = {
    # A layer brings these with it.
    *("--crs", "--x", "--y", "--layer", "--encoding", "--at-crs", "--at-x", "--at-y", "--at-layer"),
    # An algorithm's inputs and outputs give these, or it always passes them.
    *("--output", "--report", "--plot", "--overwrite", "--json", "--progress"),
    "--radius",  # the parameter RADIUS, under "--neighbors", serves every method
}
#: What messages call the options that QGIS takes from a layer.
LAYER_PROPERTIES = {
    f"--{prefix}{name}": words
    for prefix in ("", "at-")
    for name, words in {
        "crs": "the layer's CRS (Layer Properties > Source)",
        "x": "the X field (Add Delimited Text Layer)",
        "y": "the Y field",
        "layer": "the layer",
        "encoding": "the layer's encoding (Layer Properties > Source)",
    }.items()
}
_UNITS_HELP = "In the points' units, or in metres if they are in degrees."

# The inputs of most algorithms
POINTS = layer_kinds.SurveyParameter(
    "INPUT",
    "Points",
    help="The samples. The layer's filter and selection are honoured.",
    is_optional=False,
    geometry_types=[SourceType.TypeVectorPoint],
)
FIELD = layer_kinds.ValueFieldParameter(
    "FIELD",
    "Field to map",
    flag="--value",
    help='Numbers, or text that holds numbers and non-detects such as "< 0.5". The method auto '
    "maps other text as classes, and true and false as a proportion.",
    is_optional=False,
)
MODEL = layer_kinds.FileParameter(
    "MODEL",
    "Or a saved model",
    help='A file from "Fit and save a model", in place of the points and how to fit them.',
    file_filter="geokrige models (*.gkm)",
)

#: By flag, or by command and flag. Within the advanced parameters, this is their order.
#:
#: Each takes the flag that it is listed under, with that flag's label, help and default where it
#: has none. Two sorts take nothing: one with a flag of its own, and an *auxiliary* one, which gives
#: no argument and is only read by another parameter.
#:
#: If two parameters of one flag are both filled, the flag is passed twice. The later then wins, or
#: both count if it is repeatable. NEAR, Z, WORKING_CRS, EXPOSURE and TRIALS refuse to be used with
#: their partners.
_CUSTOM_PARAMETERS: dict[str, list[kinds.Parameter]] = {
    "--threshold": [
        kinds.NumberListParameter("THRESHOLDS", help="Levels whose exceedance is wanted.")
    ],
    "--mask": [
        layer_kinds.FeaturesParameter(
            "MASK", "Study area (the mask)", help="Map only inside these polygons."
        ),
        kinds.NearParameter("NEAR", "Or only this near a sample (0 chooses)", help=_UNITS_HELP),
    ],
    "--resolution": [
        kinds.NumberParameter(
            "CELL_SIZE",
            "Cell size (in the map's unit: metres for longitude and latitude)",
            help="By default, about 500 cells span the map, or they are the first covariate's.",
        )
    ],
    "--bounds": [
        layer_kinds.ExtentParameter("EXTENT", help="By default the mask's, or the samples'.")
    ],
    "--like": [layer_kinds.RasterParameter("LIKE")],
    "--exposure": [
        layer_kinds.EffortFieldParameter(
            "EXPOSURE", help="For counts: the field of the area, time or other effort behind each."
        ),
        kinds.NumberParameter(
            "EXPOSURE_FOR_ALL",
            "Or one exposure for all",
            help="1 for counts that all took the same effort.",
        ),
    ],
    "--trials": [
        layer_kinds.EffortFieldParameter(
            "TRIALS", help="For proportions: the field of how many were examined at each place."
        ),
        kinds.CountParameter(
            "TRIALS_FOR_ALL",
            "Or one number of trials for all",
            help="If as many were examined at every place.",
        ),
    ],
    "--period": [kinds.NumberParameter("PERIOD")],
    "--value": [  # FIELD, among an algorithm's inputs, gives this flag
        layer_kinds.MultipleFieldParameter(
            "PARTS",
            "Other parts of a composition",
            is_auxiliary=True,
            help="With the field to map they make up a whole, as silt and clay do with sand.",
        )
    ],
    "--total": [kinds.Parameter("TOTAL")],
    "--texture": [kinds.ChoiceParameter("TEXTURE")],
    "--label": [kinds.Parameter("LABEL")],
    "--unit": [kinds.Parameter("UNIT")],
    "--class-breaks": [
        kinds.CommaListParameter(
            "CLASS_BREAKS",
            "Class breaks (such as: 10 50 200)",
            help="The values at which the colour changes.",
        )
    ],
    "--colors": [kinds.Parameter("COLORS")],
    "--title": [kinds.Parameter("TITLE", "Report's title")],
    "--author": [kinds.Parameter("AUTHOR", "Report's author")],
    "--districts": [layer_kinds.FeaturesParameter("DISTRICTS")],
    "--weights": [layer_kinds.RasterParameter("WEIGHTS", "Raster of amounts (such as people)")],
    "--method": [kinds.MethodParameter("METHOD", "Method")],
    "compare --method": [
        kinds.MultipleChoiceParameter("METHODS", "Methods", help="By default, all that apply.")
    ],
    "--transform": [
        kinds.TransformParameter(
            "TRANSFORM", help="For skewed values. The method auto chooses its own."
        )
    ],
    "--variogram": [
        kinds.ChoiceParameter("VARIOGRAM", help="The family to fit; by default the best one."),
        layer_kinds.FileParameter(
            "VARIOGRAM_FILE",
            "Or a saved variogram",
            help='A file from "Variogram".',
            file_filter="JSON files (*.json)",
        ),
    ],
    "--fixed": [fixed_variogram.FixedParameter("FIXED"), *fixed_variogram.NUMBERS],
    "--neighbors": [
        kinds.NeighborsParameter("NEIGHBORS"),
        kinds.NumberParameter("RADIUS", "Search radius", is_auxiliary=True, help=_UNITS_HELP),
        kinds.CountParameter(
            "MIN_POINTS",
            "Fewest neighbours",
            is_auxiliary=True,
            help="With fewer, there is no prediction.",
        ),
        kinds.CountParameter(
            "SECTORS",
            "Search sectors",
            is_auxiliary=True,
            help="Each gives its share of the neighbours.",
        ),
    ],
    "--covariate": [
        layer_kinds.CovariatesParameter(
            "COVARIATES", help="Rasters that help to explain the value."
        ),
        kinds.SwitchParameter(
            "ALL_BANDS",
            "Use every band of the covariate rasters",
            is_auxiliary=True,
            help="Otherwise the first.",
        ),
    ],
    "--categorical": [
        layer_kinds.CovariatesParameter(
            "CATEGORICAL", "Covariate rasters of classes", help="Such as soil types."
        ),
        layer_kinds.ClassPolygonsParameter(
            "CLASS_POLYGONS", "Covariate polygons", help="Such as a geological map."
        ),
        layer_kinds.FieldParameter(
            "CLASS_FIELD",
            "Their field of classes",
            is_auxiliary=True,
            help="Of the covariate polygons.",
            layer_parameter="CLASS_POLYGONS",
        ),
    ],
    "--secondary": [
        layer_kinds.MultipleFieldParameter("SECONDARY", help="Other measured variables.")
    ],
    "--trend": [kinds.IntegerParameter("TREND")],
    "--limits": [kinds.LimitsParameter("LIMITS")],
    "--censored": [
        layer_kinds.FieldParameter("CENSORED", help='Not needed for text such as "< 0.5".')
    ],
    "--nodata": [kinds.NumberListParameter("NODATA")],
    "--z": [
        layer_kinds.DepthFieldsParameter("Z", help="For a map in three dimensions."),
        kinds.SwitchParameter(
            "Z_GEOMETRY",
            "Or take heights from the points' Z",
            flag="--z=geometry",
            help="In place of a depth field.",
        ),
    ],
    "--time": [
        layer_kinds.DateFieldParameter("TIME", help="For a map in space and time."),
        kinds.ChoiceParameter(
            "DATE_ORDER",
            "Order of the dates' parts",
            is_auxiliary=True,
            help="For text such as 03/04/2020.",
            choices=("dmy", "mdy"),
        ),
    ],
    "--levels": [
        kinds.Parameter("LEVELS", help="Such as 0.1,0.5 or all. Each gets its own bands.")
    ],
    "--working-crs": [
        layer_kinds.CrsParameter(
            "WORKING_CRS",
            help="By default the points' own, or a local projection if they are in degrees.",
        ),
        kinds.SwitchParameter(
            "SPHERE",
            "Or measure on the sphere",
            flag="--working-crs=sphere",
            help="For a survey of a continent or the globe. The cell size is then in degrees.",
        ),
    ],
    "--within": [layer_kinds.FeaturesParameter("WITHIN")],
    "--barriers": [
        layer_kinds.FeaturesParameter(
            "BARRIERS",
            geometry_types=[SourceType.TypeVectorLine, SourceType.TypeVectorPolygon],
        )
    ],
    "--interval": [kinds.NumberParameter("INTERVAL")],
    "--separate": [kinds.SwitchParameter("SEPARATE", "Load each band as a layer of its own")],
    "--folds": [
        kinds.CountParameter(
            "FOLDS",
            help="Each is predicted from the others.",
            default=0,  # which passes no flag, so the command leaves out one at a time
            is_optional=False,
        ),
        kinds.SwitchParameter(
            "MAP_FOLDS",
            "Or choose folds that mimic the map",
            flag="--folds=map",
            help="For samples along tracks or in clusters.",
        ),
    ],
    "--block-size": [kinds.NumberParameter("BLOCK_SIZE")],
    "--against": [
        layer_kinds.FeaturesParameter(
            "AGAINST",
            "Or validate on these other points",
            geometry_types=[SourceType.TypeVectorPoint],
        )
    ],
    "--keep": [
        layer_kinds.MultipleFieldParameter(
            "KEEP", "Fields to keep", help="By default, all.", layer_parameter="LOCATIONS"
        )
    ],
    "simulate --n": [kinds.CountParameter("N", "Number of realizations", is_optional=False)],
    "suggest --n": [
        kinds.CountParameter("N", "Number of new samples", default=10, is_optional=False)
    ],
    "suggest --within": [
        layer_kinds.FeaturesParameter(
            "WITHIN", "Area to sample", help="By default, the samples' hull."
        )
    ],
    "--breaks": [kinds.NumberListParameter("BREAKS", "Breaks (such as: 200 500)")],
    "zones --count": [
        kinds.ZoneCountParameter("COUNT", "Or this many zones of equal area (by default 5)")
    ],
    "--min-area": [kinds.NumberParameter("MIN_AREA", "Smallest area of a patch")],
    "contours --levels": [kinds.NumberListParameter("LEVELS", "Levels (such as: 200 500)")],
    "contours --count": [kinds.CountParameter("COUNT", "Or about this many levels")],
    "--filled": [kinds.SwitchParameter("FILLED", "Make bands between the levels, and not lines")],
    "--map-layer": [
        layer_kinds.BandParameter("BAND", "Band", help="Such as the prediction, or an exceedance.")
    ],
    "--option": [kinds.LinesParameter("OPTION", "Other options of the method, one a line")],
    "--seed": [kinds.CountParameter("SEED", "Random seed")],
    "--scheduler": [kinds.Parameter("SCHEDULER", "Address of a Dask scheduler")],
}


def parameters_by_flag(
    command_name: str, methods: Sequence[str] = ()
) -> dict[str, list[kinds.Parameter]]:
    """The parameters for each of a command's flags, in the dialog's order.

    If `methods` are named, the options that none of them has are left out.
    """
    descriptions = {
        flag: FlagDescription(**entry)
        for flag, entry in _COMMANDS[command_name].items()
        if flag not in _HIDDEN_FLAGS
    }
    parameters = {}
    for flag in sorted(descriptions, key=lambda flag: _position(command_name, flag)):
        description = descriptions[flag]
        if description.applies_to(methods):
            custom = _CUSTOM_PARAMETERS.get(_custom_key(command_name, flag))
            drafts = custom or [_generic_parameter(flag, description)]
            parameters[flag] = [_complete(draft, flag, description) for draft in drafts]
    return parameters


def constant_flags(command_name: str) -> list[str]:
    """What every run passes. QGIS has asked already before it replaces a file."""
    return [flag for flag in ("--overwrite", "--progress") if flag in _COMMANDS[command_name]]


def _custom_key(command_name: str, flag: str) -> str:
    """The key that a flag has, or would have, in `_CUSTOM_PARAMETERS`."""
    command_key = f"{command_name} {flag}"
    return command_key if command_key in _CUSTOM_PARAMETERS else flag


def _position(command_name: str, flag: str) -> int:
    """A flag's place in the dialog. Those with no custom parameters come last."""
    keys = list(_CUSTOM_PARAMETERS)
    key = _custom_key(command_name, flag)
    return keys.index(key) if key in keys else len(keys)


def _generic_parameter(flag: str, description: FlagDescription) -> kinds.Parameter:
    """The parameter that a flag's type calls for. That of --block-size would be BLOCK_SIZE."""
    name = flag.removeprefix("--").replace("-", "_").upper()
    if description.multiple:
        return kinds.LinesParameter(name)
    return _KIND_BY_FLAG_TYPE.get(description.type, kinds.Parameter)(name)


def _complete(draft: kinds.Parameter, flag: str, description: FlagDescription) -> kinds.Parameter:
    """Fill in what a parameter leaves to its flag's description."""
    if draft.flag or draft.is_auxiliary:  # the description is not of such a parameter
        return draft
    return replace(
        draft,
        flag=flag,
        label=draft.label or description.label or draft.name.replace("_", " ").capitalize(),
        help=draft.help or description.help,
        default=description.default if draft.default is None else draft.default,
        choices=description.choices,
    )
