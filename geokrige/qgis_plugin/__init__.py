"""A QGIS Processing plugin. It runs in QGIS's own Python, and so imports nothing of geokrige."""

from __future__ import annotations

from typing import Any


def classFactory(iface: Any) -> Any:
    """QGIS's entry point."""
    from .provider import Plugin

    return Plugin()
