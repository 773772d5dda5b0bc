"""The algorithms, and their help.

Each runs one command. It has a parameter for each of that command's flags, as `widgets` chooses, so
an entry here says only which are basic and which are left out.
"""

from __future__ import annotations

from dataclasses import replace

from . import layer_parameters as layer_kinds
from . import parameters as kinds
from . import styling
from .algorithm import Tool
from .job_output import JobOutput
from .layer_parameters import SourceType
from .outputs import (
    FeatureOutput,
    FileOutput,
    PictureOutput,
    RankingOutput,
    RasterOutput,
    ResidualsOutput,
)
from .widgets import FIELD, MODEL, POINTS

# The groups in the toolbox
_MAPS = "Maps"
_MODELS = "Models and checks"
_ANSWERS = "Questions and answers"

# Inputs and outputs that several algorithms have
_SURVEY = (POINTS, FIELD)
_SURVEY_OR_MODEL = (replace(POINTS, is_optional=True), replace(FIELD, is_optional=True), MODEL)
_WRITTEN_MAP = (
    layer_kinds.RasterParameter(
        "INPUT", "Map", help="A map from geokrige, or any raster file.", is_optional=False
    ),
)
_REPORT = FileOutput(
    "Report", "HTML files (*.html)", name="REPORT", flag="--report", is_optional=True
)

# Paragraphs of help that several algorithms have
_BANDS_HELP = (
    "The map loads as a group: the prediction, the probability of exceeding each threshold, and "
    "the standard error. The 95% interval is in other bands, under Symbology. Read the log for "
    "warnings."
)
_SURVEY_OR_MODEL_HELP = (
    "Give points and a field, or a saved model. The method auto is that of the automatic map; to "
    "set a transform, a variogram or neighbours, choose another."
)

TOOLS = (
    Tool(
        name="auto",
        title="Automatic map",
        group=_MAPS,
        command_name="map",
        help=(
            "Start here: choose a layer and a field. It suits values that are skewed, often zero "
            'or partly below detection, written as "< 0.5". It blends several krigings, and '
            "calibrates its uncertainty on their errors.\n"
            f"{_BANDS_HELP}\n"
            "A field of text is mapped as classes, and one of true and false as a proportion. For "
            "counts, cases out of trials, directions or parts of a whole, fill in the exposure, "
            "the trials, the period or the other parts, among the advanced parameters.\n"
            "Names, colours, depth, time and barriers are there too."
        ),
        inputs=_SURVEY,
        outputs=[RasterOutput("Automatic map"), _REPORT],
        omitted_flags=("--option",),
        methods=("auto", "counts", "proportions", "classes", "composition", "directions"),
        is_method_fixed=True,
    ),
    Tool(
        name="map",
        title="Kriged map",
        group=_MAPS,
        command_name="map",
        help=(
            "Maps a field with the method, variogram and neighbourhood of your choice. What you "
            "leave empty is chosen from the data. Skewed values need a transform.\n"
            f"{_BANDS_HELP}\n"
            'To use what "Variogram" shows, choose the same transform and family, and copy its '
            "numbers. For a sum of several structures, give its saved file instead."
        ),
        inputs=_SURVEY,
        outputs=[RasterOutput("Kriged map"), _REPORT],
        basic_parameters=(
            "METHOD",
            "TRANSFORM",
            "VARIOGRAM",
            *("NUGGET", "SILL", "RANGE", "AZIMUTH", "RATIO", "SMOOTHNESS"),
            "NEIGHBORS",
            "EXTENT",
            "WORKING_CRS",
        ),
        default_method="kriging",
    ),
    Tool(
        name="report",
        title="Map and report",
        group=_MAPS,
        command_name="map",
        help=(
            "Makes a map, and a report for a client: the area above each threshold, how far to "
            "trust the map, and any doubts. Give your study area, and any districts. Open it from "
            "the Results Viewer, and print it for a PDF.\n"
            f"{_SURVEY_OR_MODEL_HELP}"
        ),
        inputs=_SURVEY_OR_MODEL,
        outputs=[RasterOutput("Map"), replace(_REPORT, is_optional=False)],
        basic_parameters=("DISTRICTS", "WEIGHTS", "TITLE", "AUTHOR", "LABEL", "UNIT", "METHOD"),
    ),
    Tool(
        name="export",
        title="Map for the web, Google Earth or NetCDF",
        group=_MAPS,
        command_name="map",
        help=(
            "Writes a map for use outside QGIS: one interactive page (.html), an overlay for "
            "Google Earth (.kmz), or NetCDF (.nc).\n"
            f"{_SURVEY_OR_MODEL_HELP}"
        ),
        inputs=_SURVEY_OR_MODEL,
        outputs=[
            FileOutput("Map file", "HTML files (*.html);;KMZ files (*.kmz);;NetCDF files (*.nc)")
        ],
        basic_parameters=("LABEL", "UNIT", "METHOD"),
        omitted_flags=("--separate", "--title", "--author", "--districts", "--weights"),
    ),
    Tool(
        name="simulate",
        title="Simulate maps",
        group=_MAPS,
        command_name="simulate",
        help=(
            "Makes equally likely maps that honour the samples, one a band. Each is as rough as "
            "the ground, where a kriged map is smooth.\n"
            f"{_SURVEY_OR_MODEL_HELP}"
        ),
        inputs=_SURVEY_OR_MODEL,
        outputs=[RasterOutput("Realizations")],
        basic_parameters=("N", "METHOD"),
    ),
    Tool(
        name="batch",
        title="Run a job file",
        group=_MAPS,
        command_name="batch",
        help=(
            "Makes the maps that a job file describes: of many fields, groups or regions. Those "
            "that are up to date are skipped, so a cancelled job goes on where it stopped.\n"
            "The job names its own files, and the maps are not loaded. Open their index from the "
            "Results Viewer, and add any of them from the job's folder, where each has its style."
        ),
        inputs=(
            layer_kinds.FileParameter(
                "JOB",
                "Job file",
                help="Paths in it are relative to its own folder.",
                is_optional=False,
                file_filter="Job files (*.toml)",
            ),
            kinds.SwitchParameter(
                "REPORTS",
                "Write a report beside each map",
                flag="--report",
                help="Even if the job does not ask for them.",
            ),
        ),
        outputs=[JobOutput("Folder of the maps")],
    ),
    Tool(
        name="variogram",
        title="Variogram",
        group=_MODELS,
        command_name="variogram",
        help=(
            "Fits a variogram and draws it; open the picture from the Results Viewer. The picture "
            'and the log give its values. "Kriged map" takes those, or the saved variogram, with '
            "the same transform and covariates."
        ),
        inputs=_SURVEY,
        outputs=[
            FileOutput("Variogram", "JSON files (*.json)"),
            PictureOutput(
                "Picture of the variogram", "PNG files (*.png)", name="PLOT", flag="--plot"
            ),
        ],
        basic_parameters=("TRANSFORM", "VARIOGRAM"),
        omitted_flags=("--value",),  # a composition has no variogram
        methods=("kriging", "cokriging"),
    ),
    Tool(
        name="compare",
        title="Compare methods",
        group=_MODELS,
        command_name="compare",
        help=(
            "Ranks methods by cross-validation on the same folds, best first. A lower rmse and "
            "crps are better, and coverage should be near 0.95. With none chosen, it tries all "
            "that apply. Counts, classes and the like are ranked by their first score, with and "
            "without the covariates."
        ),
        inputs=_SURVEY,
        outputs=[RankingOutput("Ranking", geometry_type=SourceType.TypeVector)],
        basic_parameters=("METHODS", "FOLDS"),
    ),
    Tool(
        name="validate",
        title="Cross-validation",
        group=_MODELS,
        command_name="validate",
        help=(
            "Predicts each point without using it, and gives the residuals and the scores. The "
            "uncertainty is honest if msdr is near 1 and coverage near 0.95. For classes, choose "
            "that method, and the log says which were taken for which."
        ),
        inputs=_SURVEY,
        outputs=[ResidualsOutput("Residuals", geometry_type=SourceType.TypeVectorPoint)],
        basic_parameters=("METHOD", "TRANSFORM", "FOLDS"),
        default_method="kriging",
    ),
    Tool(
        name="fit",
        title="Fit and save a model",
        group=_MODELS,
        command_name="fit",
        help=(
            "Fits once, for the algorithms that take a saved model. The file holds the samples, "
            "so share it only with those who may see them. It refers to covariate rasters by "
            "their paths."
        ),
        inputs=_SURVEY,
        outputs=[FileOutput("Model", MODEL.file_filter)],
        basic_parameters=("METHOD",),
    ),
    Tool(
        name="predict",
        title="Predict at points or over polygons",
        group=_ANSWERS,
        command_name="predict",
        help=(
            "Adds the prediction and its uncertainty to each point, or those of its mean to each "
            "polygon. A polygon's exceedance is the chance that its mean is above the threshold; "
            'for the share of its area, use "Zonal statistics".\n'
            f"{_SURVEY_OR_MODEL_HELP}"
        ),
        inputs=(
            *_SURVEY_OR_MODEL,
            layer_kinds.FeaturesParameter(
                "LOCATIONS",
                "Places to predict",
                help="For a model with depth or time, they need that field too.",
                is_optional=False,
                geometry_types=[SourceType.TypeVectorPoint, SourceType.TypeVectorPolygon],
            ),
        ),
        outputs=[FeatureOutput("Predictions")],
        basic_parameters=("METHOD",),
    ),
    Tool(
        name="zonal",
        title="Zonal statistics",
        group=_ANSWERS,
        command_name="zonal",
        help=(
            "Gives each polygon its mean, and the share of its area above each threshold, with "
            "intervals. With a raster of people, it counts those who live where the value is "
            "above it. Classes get the share and the area of each. For a total, such as a stock, "
            "give the area that the value is an amount for.\n"
            f"{_SURVEY_OR_MODEL_HELP}"
        ),
        inputs=(
            *_SURVEY_OR_MODEL,
            layer_kinds.FeaturesParameter(
                "POLYGONS", "Polygons", help="Such as districts or fields.", is_optional=False
            ),
        ),
        outputs=[
            FeatureOutput(
                "Zonal statistics",
                geometry_type=SourceType.TypeVectorPolygon,
            )
        ],
        basic_parameters=("WEIGHTS", "PER_AREA", "METHOD"),
    ),
    Tool(
        name="zones",
        title="Zones",
        group=_ANSWERS,
        command_name="zones",
        help=(
            "Divides a map into polygons by its values. Give the values between zones, or their "
            "number. A map is smoother than the ground, so take the area above a limit from "
            '"Zonal statistics".'
        ),
        inputs=_WRITTEN_MAP,
        outputs=[FeatureOutput("Zones", geometry_type=SourceType.TypeVectorPolygon)],
        basic_parameters=("BAND", "BREAKS", "COUNT", "MIN_AREA"),
        only_flags=("--map-layer", "--breaks", "--count", "--min-area"),
    ),
    Tool(
        name="contours",
        title="Contours",
        group=_ANSWERS,
        command_name="contours",
        help=(
            "Traces a map's contour lines, or the bands between them. With no levels, it chooses "
            "about ten round ones."
        ),
        inputs=_WRITTEN_MAP,
        outputs=[FeatureOutput("Contours", style=styling.contours)],
        basic_parameters=("BAND", "LEVELS", "COUNT", "FILLED"),
        only_flags=("--map-layer", "--levels", "--count", "--filled"),
    ),
    Tool(
        name="suggest",
        title="Where to sample next",
        group=_ANSWERS,
        command_name="suggest",
        help=(
            "Finds the places that most lower the map's uncertainty, best first.\n"
            f"{_SURVEY_OR_MODEL_HELP}"
        ),
        inputs=_SURVEY_OR_MODEL,
        outputs=[
            FeatureOutput(
                "New samples", geometry_type=SourceType.TypeVectorPoint, style=styling.ranked_stars
            )
        ],
        basic_parameters=("N", "WITHIN", "METHOD"),
        omitted_flags=("--z", "--time", "--barriers"),
    ),
)
