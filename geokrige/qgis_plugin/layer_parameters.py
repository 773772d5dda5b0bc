"""The kinds of parameter that refer to the user's data: fields, layers, files and their place."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from qgis import core

from . import layer_files
from .parameters import AlgorithmRun, Parameter

SourceType = core.QgsProcessing.SourceType


# Fields


@dataclass(frozen=True)
class FieldParameter(Parameter):
    """One field of a layer."""

    #: The name of the parameter that holds the layer.
    layer_parameter: str = "INPUT"
    _allows_several = False

    def definition(self) -> core.QgsProcessingParameterDefinition:
        return core.QgsProcessingParameterField(
            self.name,
            self.label,
            parentLayerParameterName=self.layer_parameter,
            allowMultiple=self._allows_several,
            optional=self.is_optional,
        )

    def texts(self, run: AlgorithmRun) -> list[str]:
        return super().texts(run) if run.has(self.name) else []


class ValueFieldParameter(FieldParameter):
    """The field to map, and any other PARTS of a composition. A saved model has its own."""

    def definition(self) -> core.QgsProcessingParameterDefinition:
        definition = super().definition()
        # It starts empty, since QGIS would choose the first field: often an ID or a coordinate.
        definition.setGuiDefaultValueOverride("")
        return definition

    def texts(self, run: AlgorithmRun) -> list[str]:
        if run.has("MODEL"):
            return []
        fields = dict.fromkeys([*super().texts(run), *_fields_in(run, "PARTS")])
        return [",".join(fields)] if fields else []


class MultipleFieldParameter(FieldParameter):
    """Any number of a layer's fields."""

    _allows_several = True

    def texts(self, run: AlgorithmRun) -> list[str]:
        return _fields_in(run, self.name)


def _fields_in(run: AlgorithmRun, parameter_name: str) -> list[str]:
    if not run.has(parameter_name):
        return []
    if hasattr(run.algorithm, "parameterAsStrings"):  # since QGIS 3.32
        return run.algorithm.parameterAsStrings(run.values, parameter_name, run.context)
    return run.algorithm.parameterAsFields(run.values, parameter_name, run.context)


class DepthFieldsParameter(MultipleFieldParameter):
    """A field of depths, or the fields of the top and the bottom."""

    def texts(self, run: AlgorithmRun) -> list[str]:
        fields = super().texts(run)
        if fields and run.is_ticked("Z_GEOMETRY"):
            raise core.QgsProcessingException("Give a depth field or the points' Z, but not both.")
        return fields


class EffortFieldParameter(FieldParameter):
    """A field of exposures or trials. The parameter of its name and "_FOR_ALL" has one number."""

    def texts(self, run: AlgorithmRun) -> list[str]:
        fields = super().texts(run)
        if fields and float(run.text(f"{self.name}_FOR_ALL") or 0):
            raise core.QgsProcessingException(
                f"Give a field of the {self.name.lower()} or one number for all, but not both."
            )
        return fields


class DateFieldParameter(FieldParameter):
    """A field of dates, with any DATE_ORDER after it."""

    def texts(self, run: AlgorithmRun) -> list[str]:
        order = run.text("DATE_ORDER")
        return [f"{field}#{order}" if order else field for field in super().texts(run)]


# Layers and files


@dataclass(frozen=True)
class FeaturesParameter(Parameter):
    """A vector layer, which is exported for the command."""

    geometry_types: Sequence[int] = (SourceType.TypeVectorPolygon,)

    def definition(self) -> core.QgsProcessingParameterDefinition:
        return core.QgsProcessingParameterFeatureSource(
            self.name, self.label, list(self.geometry_types), optional=self.is_optional
        )

    def texts(self, run: AlgorithmRun) -> list[str]:
        features = run.features(self.name)
        if features is None:
            return []
        path = run.export_folder / f"{self.name.lower()}.gpkg"
        return [layer_files.export_features(features, path, run.context, run.text("FIELD"))]


class SurveyParameter(FeaturesParameter):
    """The points, unless a saved model stands in for them."""

    def texts(self, run: AlgorithmRun) -> list[str]:
        points = run.features(self.name)
        has_points = points is not None
        if has_points == run.has("MODEL"):
            raise core.QgsProcessingException("Give either points and a field, or a saved model.")
        field = run.text("FIELD")
        if points is not None and points.fields().indexOf(field) < 0:
            raise core.QgsProcessingException(f'The points have no field "{field}". Choose one.')
        return super().texts(run)


class ClassPolygonsParameter(FeaturesParameter):
    """Polygons and their CLASS_FIELD as a covariate: NAME=PATH#COLUMN."""

    def texts(self, run: AlgorithmRun) -> list[str]:
        paths = super().texts(run)
        field = run.text("CLASS_FIELD")
        if paths and not field:
            raise core.QgsProcessingException("Choose the field that holds the polygons' classes.")
        return [f"{field.replace('=', '_')}={path}#{field}" for path in paths]


class RasterParameter(Parameter):
    """A raster layer, which the command reads from its own file."""

    def definition(self) -> core.QgsProcessingParameterDefinition:
        return core.QgsProcessingParameterRasterLayer(
            self.name, self.label, optional=self.is_optional
        )

    def texts(self, run: AlgorithmRun) -> list[str]:
        if not run.has(self.name):
            return []
        algorithm = run.algorithm
        layer = algorithm.parameterAsRasterLayer(run.values, self.name, run.context)
        if layer is None:
            raise core.QgsProcessingException(algorithm.invalidRasterError(run.values, self.name))
        return [layer_files.raster_path(layer)]


class BandParameter(Parameter):
    """The number of a band of the raster INPUT. With none, it is the first."""

    def definition(self) -> core.QgsProcessingParameterDefinition:
        return core.QgsProcessingParameterBand(
            self.name, self.label, defaultValue=1, parentLayerParameterName="INPUT", optional=True
        )

    def texts(self, run: AlgorithmRun) -> list[str]:
        band = run.algorithm.parameterAsInt(run.values, self.name, run.context)
        return [str(max(1, band))]


class CovariatesParameter(Parameter):
    """Rasters as covariates, each as NAME=PATH and named after its layer."""

    def definition(self) -> core.QgsProcessingParameterDefinition:
        return core.QgsProcessingParameterMultipleLayers(
            self.name, self.label, SourceType.TypeRaster, optional=True
        )

    def texts(self, run: AlgorithmRun) -> list[str]:
        bands = "#all" if run.is_ticked("ALL_BANDS") else ""
        names: list[str] = []
        texts = []
        # Names must differ across both lists. So both are named, whichever this parameter is.
        for list_name in "COVARIATES", "CATEGORICAL":
            for layer in run.algorithm.parameterAsLayerList(run.values, list_name, run.context):
                name = layer.name().replace("=", "_") or "covariate"
                if name in names:
                    name = f"{name} {len(names) + 1}"
                names.append(name)
                if list_name == self.name:
                    texts.append(f"{name}={layer_files.raster_path(layer)}{bands}")
        return texts


@dataclass(frozen=True)
class FileParameter(Parameter):
    """A file that is not a layer."""

    #: For the file dialog, such as "JSON files (*.json)".
    file_filter: str = ""

    def definition(self) -> core.QgsProcessingParameterDefinition:
        return core.QgsProcessingParameterFile(
            self.name, self.label, optional=self.is_optional, fileFilter=self.file_filter
        )


# The map's place


class CrsParameter(Parameter):
    """The working CRS, by its EPSG code if it has one, and otherwise as WKT."""

    def definition(self) -> core.QgsProcessingParameterDefinition:
        return core.QgsProcessingParameterCrs(self.name, self.label, optional=True)

    def texts(self, run: AlgorithmRun) -> list[str]:
        crs = run.crs(self.name)
        if not crs.isValid():
            return []
        if run.is_ticked("SPHERE"):
            raise core.QgsProcessingException("Give a CRS or the sphere, but not both.")
        return [crs.authid() if crs.authid().startswith("EPSG:") else crs.toWkt()]


class ExtentParameter(Parameter):
    """West, south, east and north, which follow one flag."""

    def definition(self) -> core.QgsProcessingParameterDefinition:
        return core.QgsProcessingParameterExtent(self.name, self.label, optional=True)

    def arguments(self, run: AlgorithmRun) -> list[str]:
        if not run.has(self.name):
            return []
        box = run.algorithm.parameterAsExtent(run.values, self.name, run.context, _extent_crs(run))
        sides = box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()
        return [self.flag, *map(repr, sides)]


def _extent_crs(run: AlgorithmRun) -> core.QgsCoordinateReferenceSystem:
    """The working CRS, or longitude and latitude where only the command knows which that is."""
    working_crs = run.crs("WORKING_CRS")
    if working_crs.isValid():
        return working_crs
    points = run.features("INPUT")
    if points is None or points.sourceCrs().isGeographic() or run.is_ticked("SPHERE"):
        return core.QgsCoordinateReferenceSystem("EPSG:4326")
    return points.sourceCrs()
