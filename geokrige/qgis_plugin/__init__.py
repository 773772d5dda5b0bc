"""A QGIS Processing plugin. It runs in QGIS's own Python, and so imports nothing of geokrige."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .provider import Plugin


def classFactory(iface: object) -> Plugin:
    """QGIS's entry point."""
    from .provider import Plugin

    return Plugin(iface)
