"""Point surveys to maps with honest uncertainty.

Names are imported at first use, so that the command line starts at once. ``__init__.pyi`` lists
them.
"""

import sys

import lazy_loader

if sys.platform == "win32":  # before any library that needs it
    from geokrige import cpp_runtime

    cpp_runtime.provide()

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    from geokrige.keywords import prepare_export

    globals()[name] = member = prepare_export(_load(name))
    return member
