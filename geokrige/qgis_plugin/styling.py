"""Naming, styling and grouping the layers that the algorithms load.

The colours and the labels are geokrige's. A map has them in its .qml file, which `band_styles`
reads, and a table has them in the "legend" of the command's JSON.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Any

from qgis import core, utils
from qgis.PyQt.QtGui import QColor

from .band_styles import BandStyle

#: A function that styles a layer once it is in its project.
Style = Callable[[core.QgsMapLayer], None]

_CONTOUR_COLOR = "#333333"
_STAR_COLOR = "#ca0020"
# More levels or realizations than this would bury the other layers of a project.
_MOST_SLICES = 6
#: The layers that are loaded only if they have files of their own.
_MINOR_LAYERS = re.compile(r"variance|median|(.*_)?(lower|upper)|probability_.*")
#: The custom property that marks the group of a map, and holds its path.
_GROUP_MARK = "geokrige/map"
#: The one that marks the layers that were loaded in it.
_BAND_MARK = "geokrige/band"


class _Styler(core.QgsProcessingLayerPostProcessorInterface):
    """Styles one layer. If that fails, the layer stays as it is."""

    def __init__(self, styles: Sequence[Style]) -> None:
        super().__init__()
        self._styles = styles

    def postProcessLayer(
        self,
        layer: core.QgsMapLayer,
        context: core.QgsProcessingContext,
        feedback: core.QgsProcessingFeedback,
    ) -> None:
        try:
            _move_out_of_maps(layer)
            for style in self._styles:
                style(layer)
            layer.triggerRepaint()
        except Exception as error:
            feedback.pushWarning(f"The layer was loaded without its style: {error}")


#: QGIS does not keep these Python objects alive until it needs them, so this list does.
_stylers: list[_Styler] = []


def apply_on_load(context: core.QgsProcessingContext, destination: str, *styles: Style) -> None:
    """Have QGIS style an output, if it is going to load that when the algorithm ends."""
    if context.willLoadLayerOnCompletion(destination):
        styler = _Styler(styles)
        _stylers.append(styler)
        context.layerToLoadOnCompletionDetails(destination).setPostProcessor(styler)


def _node_of(layer: core.QgsMapLayer) -> core.QgsLayerTreeLayer:
    return layer.project().layerTreeRoot().findLayer(layer)


def _move_out_of_maps(layer: core.QgsMapLayer) -> None:
    """QGIS adds a layer by the selected one. If that is in an earlier map's group, put it above."""
    node = _node_of(layer)
    ancestor = node.parent()
    while ancestor is not None and not ancestor.customProperty(_GROUP_MARK):
        ancestor = ancestor.parent()
    if ancestor is not None:
        _insert_above(ancestor, node.clone())
        node.parent().removeChildNode(node)
        _select(layer)


def _insert_above(node: core.QgsLayerTreeNode, new_node: core.QgsLayerTreeNode) -> None:
    parent = node.parent()
    parent.insertChildNode(parent.children().index(node), new_node)


def _select(layer: core.QgsMapLayer) -> None:
    if utils.iface is not None:
        utils.iface.setActiveLayer(layer)


# Maps


def bands_to_load(bands: Sequence[BandStyle]) -> list[list[BandStyle]]:
    """For the first few slices, their bands: the first layer, its probabilities, then the rest."""
    has_one_file = len({band.file for band in bands}) == 1
    first_layer = bands[0].layer

    def is_minor(band: BandStyle) -> bool:
        return band.layer != first_layer and bool(_MINOR_LAYERS.fullmatch(band.layer))

    def rank(band: BandStyle) -> tuple[bool, bool, bool]:
        is_probability = band.layer.startswith("exceedance_")
        return band.layer != first_layer, not is_probability, is_minor(band)

    bands_by_slice: dict[str, list[BandStyle]] = {}
    for band in sorted(bands, key=rank):
        if not (has_one_file and is_minor(band)):
            bands_by_slice.setdefault(band.slice_label, []).append(band)
    return list(bands_by_slice.values())[:_MOST_SLICES]


def as_group(slices: Sequence[Sequence[BandStyle]], name: str, path: str) -> Style:
    """Put a group of bands in the place of a raster, which becomes the first of them.

    Only that one is ticked and shows its legend. Slices with several bands each have a subgroup.
    The layers of an earlier map that was written to the same `path` are removed.
    """

    def style(first_raster: core.QgsRasterLayer) -> None:
        _remove_earlier_group(first_raster, path)
        _reopen(first_raster)
        first_node = _node_of(first_raster)
        group = core.QgsLayerTreeGroup(name)
        group.setCustomProperty(_GROUP_MARK, path)
        _insert_above(first_node, group)
        for bands in slices:
            is_first_slice = bands is slices[0]
            parent = group
            if len(slices) > 1 and len(bands) > 1:
                parent = group.addGroup(bands[0].slice_label)
                _show(parent, is_first_slice)
            for band in bands:
                is_top = band is bands[0]
                if is_first_slice and is_top:
                    node = parent.addLayer(_draw(first_raster, band))
                else:
                    node = parent.addLayer(_add(band, first_raster))
                node.setCustomProperty(_BAND_MARK, True)
                _show(node, is_top and (is_first_slice or parent is not group))
        first_node.parent().removeChildNode(first_node)
        _select(first_raster)

    return style


def _remove_earlier_group(first_raster: core.QgsRasterLayer, path: str) -> None:
    """Remove the layers whose files were just replaced. Any that the user added to them stay."""
    project = first_raster.project()
    for group in project.layerTreeRoot().findGroups(True):
        if group.customProperty(_GROUP_MARK) != path:
            continue
        band_nodes = [node for node in group.findLayers() if node.customProperty(_BAND_MARK)]
        project.removeMapLayers([node.layerId() for node in band_nodes])
        if not group.findLayers():
            group.parent().removeChildNode(group)
        return


def _reopen(raster: core.QgsRasterLayer) -> None:
    """If the project had a layer of this file, QGIS gives that one, as the old file left it."""
    crs = raster.crs()  # which may be the user's choice for a map that has none
    options = core.QgsDataProvider.ProviderOptions()
    raster.setDataSource(raster.source(), raster.name(), "gdal", options, True)
    if not raster.crs().isValid():
        raster.setCrs(crs)


def _add(band: BandStyle, first_raster: core.QgsRasterLayer) -> core.QgsRasterLayer:
    """Add a band's file to the project of the first, but not to its tree."""
    options = core.QgsRasterLayer.LayerOptions()
    options.skipCrsValidation = True  # or QGIS may ask for a missing CRS once for each band
    raster = core.QgsRasterLayer(band.file, band.title, "gdal", options)
    raster.setCrs(first_raster.crs())
    first_raster.project().addMapLayer(_draw(raster, band), False)
    return raster


def _draw(raster: core.QgsRasterLayer, band: BandStyle) -> core.QgsRasterLayer:
    raster.setName(band.title)
    raster.setRenderer(band.renderer(raster))
    return raster


def _show(node: core.QgsLayerTreeNode, is_shown: bool) -> None:
    node.setItemVisibilityChecked(is_shown)
    node.setExpanded(is_shown)


# Tables


def from_legend(legend: dict[str, Any]) -> Style:
    """Colour the features by a legend's classes, and add its title to the layer's name."""

    def style(layer: core.QgsVectorLayer) -> None:
        layer.setName(f"{layer.name()}: {legend['title']}")
        # A shapefile may have shortened a column's name, and no feature would then be drawn.
        has_columns = all(layer.fields().lookupField(name) >= 0 for name in legend["columns"])
        if not has_columns or not layer.isSpatial():
            return
        if legend.get("categories"):
            categories = [
                core.QgsRendererCategory(
                    entry["value"], _symbol(layer, entry["color"]), entry["label"]
                )
                for entry in legend["categories"]
            ]
            layer.setRenderer(core.QgsCategorizedSymbolRenderer(legend["columns"][0], categories))
        if not legend["classes"]:
            return
        columns = [core.QgsExpression.quotedColumnRef(name) for name in legend["columns"]]
        mean = f"({' + '.join(columns)}) / {len(columns)}"
        ranges = [
            core.QgsRendererRange(
                entry["lower"], entry["upper"], _symbol(layer, entry["color"]), entry["label"]
            )
            for entry in legend["classes"]
        ]
        field = legend["columns"][0] if len(columns) == 1 else mean
        layer.setRenderer(core.QgsGraduatedSymbolRenderer(field, ranges))

    return style


def contours(layer: core.QgsVectorLayer) -> None:
    """Dark lines with their levels along them. Filled contours are left as they are."""
    if layer.fields().indexOf("level") >= 0 and layer.featureCount():
        layer.renderer().setSymbol(_symbol(layer, _CONTOUR_COLOR))
        _add_labels(layer, '"level"', along_lines=True)


def ranked_stars(layer: core.QgsVectorLayer) -> None:
    """Red stars, each with its place in the layer's order."""
    symbol = {"name": "star", "color": _STAR_COLOR, "outline_color": "white", "size": "5"}
    layer.renderer().setSymbol(core.QgsMarkerSymbol.createSimple(symbol))
    _add_labels(layer, '"fid"')


def _symbol(layer: core.QgsVectorLayer, color: str) -> core.QgsSymbol:
    symbol = core.QgsSymbol.defaultSymbol(layer.geometryType())
    symbol.setColor(QColor(color))
    return symbol


def _add_labels(layer: core.QgsVectorLayer, expression: str, *, along_lines: bool = False) -> None:
    halo = core.QgsTextBufferSettings()
    halo.setEnabled(True)
    text_format = core.QgsTextFormat()
    text_format.setBuffer(halo)
    settings = core.QgsPalLayerSettings()
    settings.setFormat(text_format)
    settings.fieldName = expression
    settings.isExpression = True
    if along_lines:
        settings.placement = core.QgsPalLayerSettings.Placement.Line
    layer.setLabeling(core.QgsVectorLayerSimpleLabeling(settings))
    layer.setLabelsEnabled(True)
