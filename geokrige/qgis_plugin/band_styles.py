"""The style of each band of a map, from the .qml file that geokrige wrote beside it.

QGIS applies only the first band's. For another band it would keep that band's colours, and stretch
them from the minimum to the maximum. `BandFollower` puts the chosen band's own style in its place.
"""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import NamedTuple

from qgis import core
from qgis.PyQt.QtCore import QObject, QTimer
from qgis.PyQt.QtWidgets import QApplication
from qgis.PyQt.QtXml import QDomDocument, QDomElement


class BandStyle(NamedTuple):
    """One band of a file, and how it is drawn."""

    file: str
    number: int
    #: The name of the map's layer that it is a slice of, such as "std_error".
    layer: str
    title: str
    #: Its level or realization, such as "depth 0.3 m". It is empty for a flat map.
    slice_label: str
    low: float
    high: float
    renderer_element: QDomElement

    def renderer(self, raster: core.QgsRasterLayer) -> core.QgsRasterRenderer:
        """A new renderer. A scale is headed by the title, unless that is the raster's name."""
        element = self.renderer_element.cloneNode().toElement()
        element.setAttribute("band", str(self.number))
        if element.attribute("type") == "paletted":
            return core.QgsPalettedRasterRenderer.create(element, raster.dataProvider())
        element.setAttribute("classificationMin", repr(self.low))
        element.setAttribute("classificationMax", repr(self.high))
        heading = element.elementsByTagName("item").at(0).toElement()
        heading.setAttribute("label", f" {self.title}")
        if raster.name() == self.title:
            heading.parentNode().removeChild(heading)
        return core.QgsSingleBandPseudoColorRenderer.create(element, raster.dataProvider())


def read(file: str) -> list[BandStyle]:
    """The styles of a file's bands, in order. There are none if its .qml is the user's own."""
    try:
        text = Path(file).with_suffix(".qml").read_bytes().replace(b"\r\n", b"\n")
    except (OSError, ValueError):
        return []
    body, _, seal = text.rpartition(b"<!--")
    if hashlib.sha256(body).hexdigest().encode() not in seal:  # it may be of an earlier map
        return []
    document = QDomDocument()
    document.setContent(body)
    catalogue = document.documentElement().firstChildElement("geokrige")
    bands = catalogue.elementsByTagName("band")
    styles = []
    for index in range(bands.count()):
        band = bands.at(index).toElement()
        layer = band.parentNode().toElement()
        style = BandStyle(
            file=file,
            number=int(band.attribute("number")),
            layer=layer.attribute("name"),
            title=band.attribute("title"),
            slice_label=band.attribute("slice"),
            low=float(band.attribute("low")),
            high=float(band.attribute("high")),
            renderer_element=layer.firstChildElement("rasterrenderer"),
        )
        styles.append(style)
    return styles


class BandFollower(QObject):
    """Restyles a project's maps as their bands are chosen, from its making until `stop`."""

    def __init__(self, project: core.QgsProject) -> None:
        super().__init__()
        self._project = project
        #: The band that each raster was last seen to show, by its ID.
        self._shown_bands: dict[str, int | None] = {}
        # A dialog is still applying its settings when the renderer changes, so this waits for it.
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._restyle_changed_rasters)
        project.layersAdded.connect(self._watch)
        self._watch(list(project.mapLayers().values()))

    def stop(self) -> None:
        self._project.layersAdded.disconnect(self._watch)
        self._shown_bands.clear()

    def _watch(self, layers: list[core.QgsMapLayer]) -> None:
        for layer in layers:
            if isinstance(layer, core.QgsRasterLayer) and layer.providerType() == "gdal":
                self._shown_bands[layer.id()] = _shown_band(layer)
                layer.rendererChanged.connect(self._timer.start)

    def _restyle_changed_rasters(self) -> None:
        for layer_id, last_band in list(self._shown_bands.items()):
            raster = self._project.mapLayer(layer_id)
            if raster is None:
                del self._shown_bands[layer_id]
                continue
            band = _shown_band(raster)
            self._shown_bands[layer_id] = band
            if band and last_band and band != last_band:
                _restyle(raster, band)


def _shown_band(raster: core.QgsRasterLayer) -> int | None:
    """The band that it shows in pseudocolour or as a palette, if it does."""
    renderer = raster.renderer()
    is_colored = isinstance(
        renderer, (core.QgsSingleBandPseudoColorRenderer, core.QgsPalettedRasterRenderer)
    )
    return renderer.usesBands()[0] if is_colored and renderer.usesBands() else None


def _restyle(raster: core.QgsRasterLayer, band: int) -> None:
    """Give a raster a band's title and style. A name or colours that the user chose are kept."""
    styles = read(raster.source())
    if len(styles) != raster.bandCount():
        return
    style = styles[band - 1]
    if raster.name() in {each.title for each in styles}:
        raster.setName(style.title)

    one_of_each_layer = {each.layer: each for each in styles}.values()
    own_ramps = [_ramp_colors(each.renderer(raster)) for each in one_of_each_layer]
    # QGIS offers to empty a palette when its band changes.
    is_emptied = raster.renderer().type() == "paletted" and not raster.renderer().classes()
    if _ramp_colors(raster.renderer()) not in own_ramps and not is_emptied:
        return
    renderer = style.renderer(raster)
    renderer.copyCommonProperties(raster.renderer(), False)  # its opacity, and not its limits
    raster.setRenderer(renderer)
    raster.triggerRepaint()
    node = raster.project().layerTreeRoot().findLayer(raster)
    if node is not None:
        node.setExpanded(True)  # QGIS folds a long legend whenever it changes
    # After Apply, Layer Properties must read the layer again, or OK would undo the change. The
    # signal would crash a dialog that is still being built, which is not yet the active one.
    dialog = QApplication.activeModalWidget()
    if dialog is not None and dialog.inherits("QgsRasterLayerProperties"):
        manager = raster.styleManager()
        manager.currentStyleChanged.emit(manager.currentStyle())


def _ramp_colors(renderer: core.QgsRasterRenderer) -> list[str]:
    if isinstance(renderer, core.QgsPalettedRasterRenderer):
        return [entry.color.name() for entry in renderer.classes()]
    shader = renderer.shader()
    ramp = shader and shader.rasterShaderFunction().sourceColorRamp()
    if ramp is None:
        return []
    return [ramp.color(ramp.value(index)).name() for index in range(ramp.count())]
