"""The kinds of output: where the command writes each, and how it then reaches QGIS."""

from __future__ import annotations

import re
from dataclasses import dataclass
from html import escape
from pathlib import Path
from urllib.parse import quote

from qgis import core

from . import band_styles, field_names, styling
from .command import CommandResult
from .layer_parameters import SourceType
from .parameters import AlgorithmRun

#: The scores of cross-validation that a Processing model in QGIS can use as numbers. Those that a
#: kind of survey lacks are NULL.
_SCORES = (
    *("bias", "mae", "rmse", "r2", "msdr", "crps", "coverage"),
    *("skill", "deviance", "brier", "accuracy"),
)


@dataclass(frozen=True)
class FileOutput:
    """A file that the command writes where the user wants it. It is the base of every kind."""

    label: str
    #: For the file dialog, such as "HTML files (*.html)".
    file_filter: str = ""
    name: str = "OUTPUT"
    flag: str = "--output"
    is_optional: bool = False

    def declare(self, algorithm: core.QgsProcessingAlgorithm) -> None:
        """Add its parameter, and any further results, to an algorithm."""
        destination = core.QgsProcessingParameterFileDestination(
            self.name,
            self.label,
            fileFilter=self.file_filter,
            optional=self.is_optional,
            createByDefault=not self.is_optional,
        )
        algorithm.addParameter(destination)

    def path(self, run: AlgorithmRun) -> str:
        """Where to write; empty if nowhere. Ask once, as a temporary name is new each time."""
        return run.algorithm.parameterAsFileOutput(run.values, self.name, run.context)

    def deliver(self, run: AlgorithmRun, path: str, result: CommandResult) -> dict[str, object]:
        """Hand what the command wrote to QGIS, and return the algorithm's results by name."""
        return {self.name: path or None}


class PictureOutput(FileOutput):
    """A PNG file, and a page with it for QGIS's Results Viewer."""

    def declare(self, algorithm: core.QgsProcessingAlgorithm) -> None:
        super().declare(algorithm)
        algorithm.addOutput(core.QgsProcessingOutputHtml("PAGE", self.label))

    def deliver(self, run: AlgorithmRun, path: str, result: CommandResult) -> dict[str, object]:
        page = Path(core.QgsProcessingUtils.generateTempFilename("picture.html"))
        address = escape(Path(path).resolve().as_uri())
        page.write_text(f'<!DOCTYPE html><img src="{address}" alt="{self.label}">', "utf-8")
        return {self.name: path, "PAGE": str(page)}


class RasterOutput(FileOutput):
    """A GeoTIFF or, with the parameter SEPARATE, one for each band. It loads as a group."""

    def declare(self, algorithm: core.QgsProcessingAlgorithm) -> None:
        algorithm.addParameter(core.QgsProcessingParameterRasterDestination(self.name, self.label))

    def path(self, run: AlgorithmRun) -> str:
        return run.algorithm.parameterAsOutputLayer(run.values, self.name, run.context)

    def deliver(self, run: AlgorithmRun, path: str, result: CommandResult) -> dict[str, object]:
        files = result["files"] if run.is_ticked("SEPARATE") else [path]
        if run.context.willLoadLayerOnCompletion(path):
            quantity = result.get("style", {}).get("label") or result.get("value")
            _load_as_group(run, path, files, quantity)
        return {self.name: files[0]}


def _load_as_group(run: AlgorithmRun, path: str, files: list[str], quantity: str | None) -> None:
    """Have QGIS load a map's bands from `files`, in place of the one layer at `path`."""
    details_by_file = run.context.layersToLoadOnCompletion()
    details = details_by_file.pop(path)
    details_by_file[files[0]] = details
    styles_by_file = {file: band_styles.read(file) for file in files}
    for file in files[1:]:
        if not styles_by_file[file]:  # it has the user's own style, which QGIS applies
            details_by_file[file] = core.QgsProcessingContext.LayerDetails(
                Path(file).stem, details.project
            )
    run.context.setLayersToLoadOnCompletion(details_by_file)

    bands = [band for styles in styles_by_file.values() for band in styles]
    if not bands:
        return
    slices = styling.bands_to_load(bands)
    slice_count = len({band.slice_label for band in bands})
    if len(slices) < slice_count:
        rest = "in files beside these" if len(files) > 1 else "bands: choose one under Symbology"
        run.feedback.pushInfo(
            f"The first {len(slices)} of {slice_count:,} levels or realizations are loaded. The "
            f"others are {rest}."
        )
    first_file = slices[0][0].file
    run.context.addLayerToLoadOnCompletion(first_file, details)
    style = styling.as_group(slices, _group_name(details.name, path, quantity), path)
    styling.apply_on_load(run.context, first_file, style)


def _group_name(output_name: str, path: str, quantity: str | None) -> str:
    """Such as "Kriged map: zinc", and the file's name unless that is temporary or says the same."""
    name = f"{output_name}: {quantity}" if quantity else output_name
    is_temporary = Path(core.QgsProcessingUtils.tempFolder()) in Path(path).parents
    if not is_temporary and Path(path).stem != quantity:
        name += f" ({Path(path).name})"
    return re.sub(r"\[(?=%.*%\])", "[ ", name)  # a print layout would evaluate "[% ... %]"


@dataclass(frozen=True)
class FeatureOutput(FileOutput):
    """Features, copied from the command's GeoPackage into any format that QGIS writes."""

    geometry_type: int = SourceType.TypeVectorAnyGeometry
    #: What it gets besides the colours of the command's legend.
    style: styling.Style | None = None

    def declare(self, algorithm: core.QgsProcessingAlgorithm) -> None:
        sink = core.QgsProcessingParameterFeatureSink(self.name, self.label, self.geometry_type)
        algorithm.addParameter(sink)

    def path(self, run: AlgorithmRun) -> str:
        return core.QgsProcessingUtils.generateTempFilename("result.gpkg")

    def deliver(self, run: AlgorithmRun, path: str, result: CommandResult) -> dict[str, object]:
        destination = self._copy_to_sink(run, core.QgsVectorLayer(path, "result", "ogr"))
        styles = [styling.from_legend(result["legend"])] if "legend" in result else []
        if self.style:
            styles.append(self.style)
        styling.apply_on_load(run.context, destination, *styles)
        return {self.name: destination}

    def _copy_to_sink(self, run: AlgorithmRun, layer: core.QgsVectorLayer) -> str:
        """Copy a layer's features to the user's destination, and return that."""
        fields = layer.fields()
        if self._destination_text(run).lower().endswith(field_names.SHAPEFILE_ENDINGS):
            fields = _shapefile_fields(fields, run.feedback)
        sink, destination = run.algorithm.parameterAsSink(
            run.values, self.name, run.context, fields, layer.wkbType(), layer.crs()
        )
        if sink is None:
            raise core.QgsProcessingException(run.algorithm.invalidSinkError(run.values, self.name))
        if not sink.addFeatures(layer.getFeatures()):
            raise core.QgsProcessingException(
                f"{destination} could not be written: {sink.lastError()}"
            )
        return destination

    def _destination_text(self, run: AlgorithmRun) -> str:
        """What was entered as the destination. Unlike QGIS's own reading, this creates nothing."""
        entry = run.values.get(self.name)
        if isinstance(entry, core.QgsProcessingOutputLayerDefinition):
            entry = entry.sink
        if isinstance(entry, core.QgsProperty):
            entry, _is_valid = entry.valueAsString(run.context.expressionContext())
        return str(entry)


def _shapefile_fields(
    fields: core.QgsFields, feedback: core.QgsProcessingFeedback
) -> core.QgsFields:
    """The fields under names that a shapefile can hold. A warning lists those that change."""
    renamed_fields = core.QgsFields()
    changes = []
    for index, short_name in enumerate(field_names.shortened(fields.names())):
        field = core.QgsField(fields.at(index))
        if short_name != field.name():
            changes.append(f'"{field.name()}" is "{short_name}"')
            field.setName(short_name)
        renamed_fields.append(field)
    if changes:
        feedback.pushWarning(
            f"A shapefile's fields have short names, so {', '.join(changes)}. To keep the whole "
            "names, write a GeoPackage."
        )
    return renamed_fields


class ResidualsOutput(FeatureOutput):
    """Each sample's residual, and the scores as numbers."""

    def declare(self, algorithm: core.QgsProcessingAlgorithm) -> None:
        super().declare(algorithm)
        for score in _SCORES:
            algorithm.addOutput(core.QgsProcessingOutputNumber(score.upper(), score))

    def deliver(self, run: AlgorithmRun, path: str, result: CommandResult) -> dict[str, object]:
        scores = {score.upper(): result["cross_validation"].get(score) for score in _SCORES}
        return super().deliver(run, path, result) | scores


class RankingOutput(FeatureOutput):
    """Each method's scores, and the best one's name. They come from the JSON, not from a file."""

    def declare(self, algorithm: core.QgsProcessingAlgorithm) -> None:
        super().declare(algorithm)
        algorithm.addOutput(core.QgsProcessingOutputString("BEST", "Best method"))

    def path(self, run: AlgorithmRun) -> str:
        return ""

    def deliver(self, run: AlgorithmRun, path: str, result: CommandResult) -> dict[str, object]:
        rows = result["ranking"]
        return {self.name: self._copy_to_sink(run, _ranking_layer(rows)), "BEST": rows[0]["method"]}


def _ranking_layer(rows: list[dict[str, object]]) -> core.QgsVectorLayer:
    """A table in memory, with no geometry, of each method's scores."""
    score_names = [name for name in rows[0] if name != "method"]
    score_fields = "".join(f"&field={quote(name)}:double" for name in score_names)
    layer = core.QgsVectorLayer(f"None?field=method:string{score_fields}", "ranking", "memory")
    for row in rows:
        feature = core.QgsFeature(layer.fields())
        feature.setAttributes([row[name] for name in ("method", *score_names)])
        layer.dataProvider().addFeature(feature)
    return layer
