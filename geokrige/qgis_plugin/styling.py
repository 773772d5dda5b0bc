"""Styling the layers that the algorithms load."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path

from qgis import core
from qgis.PyQt.QtGui import QColor

Style = Callable[[core.QgsMapLayer], None]

_BLUE_TO_RED = ("#0571b0", "#92c5de", "#f7f7f7", "#f4a582", "#ca0020")
_VIRIDIS = ("#440154", "#3b528b", "#21918c", "#5ec962", "#fde725")


class _Styler(core.QgsProcessingLayerPostProcessorInterface):
    """Styles one layer. If that fails, the layer stays as it is."""

    def __init__(self, style: Style) -> None:
        super().__init__()
        self._style = style

    def postProcessLayer(
        self,
        layer: core.QgsMapLayer,
        context: core.QgsProcessingContext,
        feedback: core.QgsProcessingFeedback,
    ) -> None:
        try:
            self._style(layer)
            layer.triggerRepaint()
        except Exception as error:
            feedback.pushWarning(f"The layer was loaded without its style: {error}")


_alive: list[_Styler] = []  # QGIS does not keep the Python objects alive


def attach(context: core.QgsProcessingContext, layer: str, style: Style) -> None:
    if context.willLoadLayerOnCompletion(layer):
        _alive.append(_Styler(style))
        context.layerToLoadOnCompletionDetails(layer).setPostProcessor(_alive[-1])


def as_written(layer: core.QgsRasterLayer) -> None:
    message, loaded = layer.loadNamedStyle(str(Path(layer.source()).with_suffix(".qml")))
    if not loaded:
        raise ValueError(message)


def _symbol(layer: core.QgsVectorLayer, color: QColor) -> core.QgsSymbol:
    symbol = core.QgsSymbol.defaultSymbol(layer.geometryType())
    symbol.setColor(color)
    return symbol


def _viridis(count: int) -> list[QColor]:
    first, *inner, last = map(QColor, _VIRIDIS)
    stops = [core.QgsGradientStop(i / 4, color) for i, color in enumerate(inner, 1)]
    ramp = core.QgsGradientColorRamp(first, last, False, stops)
    return [ramp.color(i / (count - 1) if count > 1 else 0.5) for i in range(count)]


def _span(low: float, high: float) -> str:
    return " to ".join(f"{float(f'{end:.4g}'):.10g}" for end in dict.fromkeys((low, high)))


def _numbers(layer: core.QgsVectorLayer, field: str) -> list[float]:
    return sorted(f[field] for f in layer.getFeatures() if isinstance(f[field], float))


def _classify(
    layer: core.QgsVectorLayer, field: str, edges: Sequence[float], colors: Sequence[QColor]
) -> None:
    ranges = [
        core.QgsRendererRange(*edges[i : i + 2], _symbol(layer, color), _span(*edges[i : i + 2]))
        for i, color in enumerate(colors)
    ]
    layer.setRenderer(core.QgsGraduatedSymbolRenderer(field, ranges))


def _label(layer: core.QgsVectorLayer, expression: str, *, along: bool = False) -> None:
    settings, text, halo = (
        core.QgsPalLayerSettings(),
        core.QgsTextFormat(),
        core.QgsTextBufferSettings(),
    )
    halo.setEnabled(True)
    text.setBuffer(halo)
    settings.setFormat(text)
    settings.fieldName, settings.isExpression = expression, True
    if along:
        settings.placement = core.QgsPalLayerSettings.Placement.Line
    layer.setLabeling(core.QgsVectorLayerSimpleLabeling(settings))
    layer.setLabelsEnabled(True)


def residuals(layer: core.QgsVectorLayer) -> None:
    sizes = sorted(map(abs, _numbers(layer, "residual")))
    small, large, most = sizes[len(sizes) // 3], sizes[len(sizes) * 4 // 5], sizes[-1]
    edges = [-most, -large, -small, small, large, most]
    _classify(layer, "residual", edges, [QColor(color) for color in _BLUE_TO_RED])


def graduated(field: str) -> Style:
    """Up to five classes of equal count."""

    def style(layer: core.QgsVectorLayer) -> None:
        if values := _numbers(layer, field):
            tops = sorted({values[(len(values) * i - 1) // 5] for i in range(1, 6)})
            _classify(layer, field, [values[0], *tops], _viridis(len(tops)))

    return style


def bands(layer: core.QgsVectorLayer) -> None:
    """A colour for each polygon that lies between a `lower` and an `upper` value."""
    ends = sorted((feature["lower"], feature["upper"]) for feature in layer.getFeatures())
    ranges = [
        core.QgsRendererRange(low, high, _symbol(layer, color), _span(low, high))
        for (low, high), color in zip(ends, _viridis(len(ends)))  # noqa: B905  (Python 3.9)
    ]
    layer.setRenderer(core.QgsGraduatedSymbolRenderer('("lower" + "upper") / 2', ranges))


def contours(layer: core.QgsVectorLayer) -> None:
    if layer.fields().indexOf("level") < 0:
        bands(layer)
    elif layer.featureCount():
        layer.renderer().setSymbol(_symbol(layer, QColor("#333333")))
        _label(layer, '"level"', along=True)


def ranked(layer: core.QgsVectorLayer) -> None:
    symbol = {"name": "star", "color": _BLUE_TO_RED[-1], "outline_color": "white", "size": "5"}
    layer.renderer().setSymbol(core.QgsMarkerSymbol.createSimple(symbol))
    _label(layer, '"fid"')
