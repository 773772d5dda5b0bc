"""Microsoft's C++ runtime, which Numba needs on Windows and does not bring.

python.org's Python does not bring it either, and Windows need not have it. But the wheel of
llvmlite, which Numba depends on, has a copy under a name of its own. Windows looks for a library
first among those that are loaded, by name. So a copy with the usual name, once loaded, serves.
"""

import ctypes
import os
import shutil
import sys
import tempfile
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path

_LIBRARY = "msvcp140.dll"


@cache
def provide() -> bool:
    """Load the runtime if it is needed and can be had. Return whether Numba can be imported."""
    if sys.platform != "win32":
        return True
    return _load(_LIBRARY) or any(map(_load_under_usual_name, _bundled_copies()))


def require() -> None:
    if not provide():
        raise ImportError(
            f"geokrige needs Microsoft's C++ runtime ({_LIBRARY}), which this computer lacks. "
            'Install the "Microsoft Visual C++ Redistributable" for x64.'
        )


def _load(name: str) -> bool:
    with suppress(OSError):
        return bool(ctypes.CDLL(name))
    return False


def _bundled_copies() -> list[Path]:
    """Such as llvmlite.libs/msvcp140-8f14.dll. Older llvmlite has none, but NumPy has."""
    copies: list[Path] = []
    for package in "llvmlite", "numpy":
        spec = find_spec(package)
        if spec and spec.origin:
            copies += Path(spec.origin).parents[1].glob(f"{package}.libs/msvcp140-*.dll")
    return copies


def _load_under_usual_name(bundled: Path) -> bool:
    """The copy is kept among the user's own files, in a folder that is named for its version."""
    parent = os.environ.get("LOCALAPPDATA") or tempfile.gettempdir()
    copy = Path(parent, "geokrige", bundled.stem, _LIBRARY)
    # If another process is there first, its copy cannot be replaced, and serves as well.
    with suppress(OSError):
        if not copy.exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            unfinished = shutil.copyfile(bundled, copy.with_suffix(f".{os.getpid()}"))
            unfinished.rename(copy)
    return _load(str(copy))
