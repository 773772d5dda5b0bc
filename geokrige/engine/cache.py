"""Numba's cache of compiled kernels, made safe on disks that are read-only or full.

Numba tries each folder with `tempfile`, which on Windows retries almost for ever where it may not
write, as under Program Files. It has no public way to change that for one package alone.
"""

import secrets
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from numba.core import caching
from numba.core.dispatcher import Dispatcher


class _TriesOnce:
    get_cache_path: Callable[[], str]

    def ensure_cache_path(self) -> None:
        folder = Path(self.get_cache_path())
        folder.mkdir(parents=True, exist_ok=True)
        probe = folder / f"probe-{secrets.token_hex(8)}"
        probe.touch()
        with suppress(OSError):  # a virus scanner may hold it
            probe.unlink()


class _Results(caching.CompileResultCacheImpl):
    _locator_classes = tuple(  # type: ignore[assignment]
        type(kind.__name__, (_TriesOnce, kind), {})
        for kind in caching.CompileResultCacheImpl._locator_classes  # noqa: SLF001
    )


class _Cache(caching.FunctionCache):
    _impl_class = _Results

    def save_overload(self, sig: object, data: object) -> None:
        with suppress(OSError):  # it is compiled again next time
            super().save_overload(sig, data)


def enable(kernel: Dispatcher, function: Callable[..., object]) -> None:
    """Cache a function's kernel in the first of Numba's folders that can be written, if any."""
    with suppress(RuntimeError):
        vars(kernel)["_cache"] = _Cache(function)
