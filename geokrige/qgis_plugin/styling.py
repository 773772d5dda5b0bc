"""Styling the layers that the algorithms load."""

from __future__ import annotations

from pathlib import Path

from qgis.core import (
    QgsGraduatedSymbolRenderer,
    QgsMapLayer,
    QgsMarkerSymbol,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsRasterLayer,
    QgsRendererRange,
    QgsVectorLayer,
)

_BLUE_TO_RED = ("#0571b0", "#92c5de", "#f7f7f7", "#f4a582", "#ca0020")


class Styler(QgsProcessingLayerPostProcessorInterface):
    """Styles one layer. If that fails, the layer stays as it is."""

    _alive: list[Styler] = []  # noqa: RUF012  (QGIS does not keep the Python object alive)

    @classmethod
    def attach(cls, context: QgsProcessingContext, layer: str) -> None:
        if context.willLoadLayerOnCompletion(layer):
            cls._alive.append(cls())
            context.layerToLoadOnCompletionDetails(layer).setPostProcessor(cls._alive[-1])

    def postProcessLayer(
        self, layer: QgsMapLayer, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        try:
            if isinstance(layer, QgsRasterLayer):
                message, loaded = layer.loadNamedStyle(
                    str(Path(layer.source()).with_suffix(".qml"))
                )
                if not loaded:
                    raise ValueError(message)
            else:
                layer.setRenderer(_by_residual(layer))
            layer.triggerRepaint()
        except Exception as error:
            feedback.pushWarning(f"The layer was loaded without its style: {error}")


def _by_residual(layer: QgsVectorLayer) -> QgsGraduatedSymbolRenderer:
    sizes = sorted(
        abs(f["residual"]) for f in layer.getFeatures() if isinstance(f["residual"], float)
    )
    small, large, most = sizes[len(sizes) // 3], sizes[len(sizes) * 4 // 5], sizes[-1]
    edges = [-most, -large, -small, small, large, most]
    ranges = [
        QgsRendererRange(
            edges[i],
            edges[i + 1],
            QgsMarkerSymbol.createSimple({"color": color}),
            f"{edges[i]:.3g} to {edges[i + 1]:.3g}",
        )
        for i, color in enumerate(_BLUE_TO_RED)
    ]
    return QgsGraduatedSymbolRenderer("residual", ranges)
