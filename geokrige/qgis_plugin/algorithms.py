"""The Processing algorithms: they export their inputs and run the geokrige command."""

from __future__ import annotations

import re
import tempfile
from pathlib import Path

from processing.core.ProcessingConfig import ProcessingConfig
from qgis import core

from . import command
from .styling import Styler

TRANSFORMS = ["none", "auto", "log", "log1p", "sqrt", "boxcox", "logit", "normal_score"]
SCORES = ["bias", "mae", "rmse", "r2", "msdr", "crps", "coverage"]


def _export(
    source: core.QgsProcessingFeatureSource,
    path: Path,
    field: str | None,
    context: core.QgsProcessingContext,
) -> str:
    """Save a source's features, which honour the layer's filter and selection, as a GeoPackage."""
    fields = core.QgsFields()
    if field:
        fields.append(source.fields().field(field))
    options = core.QgsVectorFileWriter.SaveVectorOptions()
    options.driverName, options.layerOptions = (
        "GPKG",
        ["FID=geokrige_fid", "GEOMETRY_NAME=geokrige_shape"],
    )
    writer = core.QgsVectorFileWriter.create(
        str(path), fields, source.wkbType(), source.sourceCrs(), context.transformContext(), options
    )
    unchecked = core.QgsProcessingFeatureSource.FlagSkipGeometryValidityChecks
    for feature in source.getFeatures(core.QgsFeatureRequest(), unchecked):
        copy = core.QgsFeature(fields)
        copy.setGeometry(feature.geometry())
        copy.setAttributes([feature[field]] if field else [])
        if not writer.addFeature(copy):
            raise core.QgsProcessingException(
                f"The layer could not be exported: {writer.errorMessage()}"
            )
    del writer  # closes the file
    return str(path)


class _Algorithm(core.QgsProcessingAlgorithm):
    """The parameters and steps that both algorithms share."""

    def createInstance(self) -> _Algorithm:
        return type(self)()

    def initAlgorithm(self, config: object = None) -> None:
        points, raster = [core.QgsProcessing.TypeVectorPoint], core.QgsProcessing.TypeRaster
        line, polygon = core.QgsProcessing.TypeVectorLine, core.QgsProcessing.TypeVectorPolygon
        for parameter in (
            core.QgsProcessingParameterFeatureSource("INPUT", "Points", points),
            core.QgsProcessingParameterField("FIELD", "Field to map", None, "INPUT"),
            core.QgsProcessingParameterMultipleLayers(
                "COVARIATES", "Covariate rasters", raster, optional=True
            ),
            core.QgsProcessingParameterMultipleLayers(
                "CATEGORICAL", "Covariate rasters of classes", raster, optional=True
            ),
            core.QgsProcessingParameterEnum("TRANSFORM", "Transform", TRANSFORMS, defaultValue=0),
            core.QgsProcessingParameterString(
                "THRESHOLDS", "Thresholds (such as: 10 50)", optional=True
            ),
            core.QgsProcessingParameterBoolean(
                "ALL_BANDS", "Use every band of the covariate rasters", False
            ),
            core.QgsProcessingParameterFeatureSource(
                "WITHIN", "Keep within (such as a lake)", [polygon], optional=True
            ),
            core.QgsProcessingParameterFeatureSource(
                "BARRIERS", "Barriers (such as faults)", [line, polygon], optional=True
            ),
        ):
            self.addParameter(parameter)

    def _arguments(
        self, parameters: dict[str, object], context: core.QgsProcessingContext, folder: Path
    ) -> list[str]:
        source = self.parameterAsSource(parameters, "INPUT", context)
        if source is None:
            raise core.QgsProcessingException(self.invalidSourceError(parameters, "INPUT"))
        field = self.parameterAsString(parameters, "FIELD", context)
        if source.fields().indexOf(field) < 0:
            raise core.QgsProcessingException(f'The points have no field "{field}".')
        transform = TRANSFORMS[self.parameterAsEnum(parameters, "TRANSFORM", context)]
        arguments = [
            _export(source, folder / "points.gpkg", field, context),
            f"--value={field}",
            f"--transform={transform}",
        ]
        for key in "within", "barriers":
            if (shapes := self.parameterAsSource(parameters, key.upper(), context)) is not None:
                arguments.append(
                    f"--{key}={_export(shapes, folder / f'{key}.gpkg', None, context)}"
                )
        names: list[str] = []
        bands = "#all" if self.parameterAsBool(parameters, "ALL_BANDS", context) else ""
        for key, option in ("COVARIATES", "covariate"), ("CATEGORICAL", "categorical"):
            for layer in self.parameterAsLayerList(parameters, key, context):
                if layer.providerType() != "gdal":
                    raise core.QgsProcessingException(
                        f'"{layer.name()}" is not a file. Export it as a GeoTIFF first.'
                    )
                name = layer.name().replace("=", "_") or option
                names.append(f"{name} {len(names) + 1}" if name in names else name)
                arguments.append(f"--{option}={names[-1]}={layer.source()}{bands}")
        return arguments + [
            f"--threshold={t}"
            for t in _thresholds(self.parameterAsString(parameters, "THRESHOLDS", context))
        ]

    def _run(
        self, arguments: list[str], outputs: list[str], feedback: core.QgsProcessingFeedback
    ) -> command.Result | None:
        try:
            result = command.run(
                ProcessingConfig.getSetting(command.SETTING) or "geokrige",
                arguments,
                outputs,
                feedback,
            )
        except command.CommandError as error:
            raise core.QgsProcessingException(str(error)) from None
        if result:
            scores = (result["cross_validation"] or {}).items()
            feedback.pushInfo(
                "Samples: {used} used, {dropped} dropped, {merged} merged".format(
                    **result["samples"]
                )
            )
            feedback.pushInfo(
                "Cross-validation: " + ", ".join(f"{k} {v:.4g}" for k, v in scores if v is not None)
            )
        return result


def _thresholds(text: str) -> list[str]:
    """Split a list of numbers. A comma with no space after it could be a decimal mark."""
    if re.search(r"(^|[^\d.])0,\d|\d,\d{3}(?!\d)", text) and not re.search(r"\d,\d+,\d", text):
        raise core.QgsProcessingException(
            f'"{text}" is ambiguous. Put spaces between thresholds, and use a decimal point.'
        )
    return [part for part in re.split(r"[\s;,]+", text) if part]


class KrigedMap(_Algorithm):
    def name(self) -> str:
        return "map"

    def displayName(self) -> str:
        return "Kriged map"

    def shortHelpString(self) -> str:
        return (
            "Kriges a field, with an automatic variogram. The result has bands for the prediction, "
            "its variance, standard error and 95% interval, and the probability of exceeding each "
            "threshold. The cell size is in the points' units, or in metres if they are in degrees."
        )

    def initAlgorithm(self, config: object = None) -> None:
        super().initAlgorithm(config)
        polygons, double = (
            [core.QgsProcessing.TypeVectorPolygon],
            core.QgsProcessingParameterNumber.Double,
        )
        for parameter in (
            core.QgsProcessingParameterFeatureSource("MASK", "Mask", polygons, optional=True),
            core.QgsProcessingParameterNumber(
                "NEAR",
                "Or map only within this distance of a sample (0 chooses one)",
                double,
                optional=True,
                minValue=0,
            ),
            core.QgsProcessingParameterNumber(
                "CELL_SIZE", "Cell size", double, optional=True, minValue=0
            ),
            core.QgsProcessingParameterBoolean(
                "SEPARATE", "Load each band as a layer of its own", False
            ),
            core.QgsProcessingParameterRasterDestination("OUTPUT", "Kriged map"),
            core.QgsProcessingParameterFileDestination(
                "REPORT", "Report", "HTML files (*.html)", optional=True, createByDefault=False
            ),
        ):
            self.addParameter(parameter)

    def processAlgorithm(
        self,
        parameters: dict[str, object],
        context: core.QgsProcessingContext,
        feedback: core.QgsProcessingFeedback,
    ) -> dict[str, object]:
        output = self.parameterAsOutputLayer(parameters, "OUTPUT", context)
        with tempfile.TemporaryDirectory() as folder:
            arguments = ["map", *self._arguments(parameters, context, Path(folder))]
            if (mask := self.parameterAsSource(parameters, "MASK", context)) is not None:
                arguments.append(
                    "--mask=" + _export(mask, Path(folder, "mask.gpkg"), None, context)
                )
            if parameters.get("NEAR") not in (None, ""):
                if mask is not None:
                    raise core.QgsProcessingException("Give a mask or a distance, but not both.")
                distance = self.parameterAsDouble(parameters, "NEAR", context)
                arguments.append(f"--mask={distance or 'near'}")
            if size := self.parameterAsDouble(parameters, "CELL_SIZE", context):
                arguments.append(f"--resolution={size!r}")
            if report := self.parameterAsFileOutput(parameters, "REPORT", context):
                arguments.append(f"--report={report}")
            if separate := self.parameterAsBool(parameters, "SEPARATE", context):
                arguments.append("--separate")
            result = self._run(
                [*arguments, f"--output={output}", "--overwrite", "--progress"],
                [output, report or output],
                feedback,
            )
        if result is None:
            return {}
        if separate and context.willLoadLayerOnCompletion(output):
            loads = context.layersToLoadOnCompletion()
            project = loads.pop(output).project
            for path, layer in zip(result["files"], result["layers"]):  # noqa: B905  (Python 3.9)
                loads[path] = core.QgsProcessingContext.LayerDetails(
                    f"{result['value']} {layer}", project, layer
                )
            context.setLayersToLoadOnCompletion(loads)
        for path in result["files"] if separate else [output]:
            Styler.attach(context, path)
        return {"OUTPUT": result["files"][0] if separate else output, "REPORT": report or None}


class CrossValidation(_Algorithm):
    def name(self) -> str:
        return "validate"

    def displayName(self) -> str:
        return "Cross-validation"

    def shortHelpString(self) -> str:
        return "Predicts each point without using it, and gives the residuals and the scores."

    def initAlgorithm(self, config: object = None) -> None:
        super().initAlgorithm(config)
        self.addParameter(
            core.QgsProcessingParameterNumber(
                "FOLDS", "Folds (0 leaves out one point at a time)", defaultValue=0, minValue=0
            )
        )
        self.addParameter(
            core.QgsProcessingParameterFeatureSink(
                "OUTPUT", "Residuals", core.QgsProcessing.TypeVectorPoint
            )
        )
        for score in SCORES:
            self.addOutput(core.QgsProcessingOutputNumber(score.upper(), score))

    def processAlgorithm(
        self,
        parameters: dict[str, object],
        context: core.QgsProcessingContext,
        feedback: core.QgsProcessingFeedback,
    ) -> dict[str, object]:
        path = core.QgsProcessingUtils.generateTempFilename("validation.gpkg")
        folds = self.parameterAsInt(parameters, "FOLDS", context) or "loo"
        with tempfile.TemporaryDirectory() as folder:
            arguments = self._arguments(parameters, context, Path(folder))
            result = self._run(
                ["validate", *arguments, f"--folds={folds}", f"--output={path}"], [path], feedback
            )
        if result is None:
            return {}
        layer = core.QgsVectorLayer(path, "residuals", "ogr")
        sink, output = self.parameterAsSink(
            parameters, "OUTPUT", context, layer.fields(), layer.wkbType(), layer.crs()
        )
        sink.addFeatures(layer.getFeatures())
        Styler.attach(context, output)
        return {"OUTPUT": output} | {
            score.upper(): result["cross_validation"][score] for score in SCORES
        }
