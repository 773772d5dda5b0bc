"""A QGIS Processing plugin.

It runs in QGIS's own Python, which may be as old as 3.9 and has other versions of GDAL and PROJ. So
it imports nothing of geokrige, and runs the `geokrige` command as another process.

- `provider` registers the algorithms that `toolbox` lists.
- Each `algorithm` turns its `parameters` and `layer_parameters` into arguments, runs the `command`,
  and loads its `outputs` with a style from `styling`. `widgets` chooses the parameters for each
  flag, and `dialog` adds the map's unit to their labels.
- `band_styles` gives each band of a map its own style, whenever that band is chosen.
- `installation` finds the command, or has `environment` install it with `package_index`'s help.
  `computer` says which builds suit, `proxies` how to reach them, and `failure_causes` why not.

Users' Processing models and scripts hold the names of algorithms and parameters, their defaults,
and positions in lists of choices, so none of those may change. The library's advice quotes the
labels.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .provider import Plugin


def classFactory(iface: object) -> Plugin:
    """QGIS's entry point."""
    from .provider import Plugin

    return Plugin(iface)
