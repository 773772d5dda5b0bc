"""How much memory this process may still take, and what to say when it cannot."""

import errno
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import NamedTuple, ParamSpec, TypeVar

import psutil

from geokrige.errors import GeokrigeError, OutOfMemoryError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
#: Smaller requests are not worth the look.
_SMALL = 2**25
#: The share of what is left under a hard limit that one request may take; the rest is to work in.
_USABLE = 0.9
#: How GEOS, GDAL, threads and the loader say it, in errors of their own types.
_SIGNS = (
    "bad_alloc",
    "bad allocation",
    "out of memory",
    "cannot allocate",
    "can't start new thread",
    "failed to map segment",
)


class Room(NamedTuple):
    """The bytes that one request may take, and what sets that limit."""

    size: float
    cause: str


def amount(size: float) -> str:
    """A number of bytes in words."""
    unit, name = (1e9, "GB") if size >= 1e8 else (1e6, "MB") if size >= 1e6 else (1e3, "kB")
    return f"{float(f'{size / unit:.3g}'):,.12g} {name}"


def _under(limit: int, used: int, setter: str) -> Room:
    left = _USABLE * max(limit - used, 0)
    return Room(left, f"{setter} allows {amount(limit)}, of which {amount(left)} is free")


def _ulimits() -> Iterator[Room]:
    if sys.platform == "linux":  # macOS does not enforce them
        import resource

        used = psutil.Process().memory_info()
        for kind, size, flag in (
            (resource.RLIMIT_AS, used.vms, "-v"),
            (resource.RLIMIT_DATA, used.data, "-d"),
        ):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield _under(limit, size, f"ulimit {flag}")


def _cgroups() -> Iterator[Room]:
    """The limits of this process's control group and of those above it, in versions 1 and 2."""
    try:
        groups = [line.split(":", 2) for line in _MEMBERSHIP.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, group in groups:
        if not controllers:
            root, file, key = _CGROUPS, "memory.max", "anon"
        elif "memory" in controllers.split(","):
            root, file, key = _CGROUPS / "memory", "memory.limit_in_bytes", "total_rss"
        else:
            continue
        # A container may see its own group as the root, under a name that is the host's.
        own = Path(group.lstrip("/"))
        for folder in (root / part for part in (own, *own.parents)):
            with suppress(OSError, ValueError):  # no such group, or a limit of "max"
                limit = int((folder / file).read_text())
                yield _under(limit, _held(folder, key), "the container")


def _held(group: Path, key: str) -> int:
    """The memory that a group's processes hold, without the files' cache, which gives way."""
    try:
        lines = (group / "memory.stat").read_text().splitlines()
        return int(dict(line.split() for line in lines)[key])
    except (OSError, ValueError, KeyError):
        return psutil.Process().memory_info().rss


def room(*, half: bool = False) -> Room:
    """The tightest of the limits. With `half`, only half of the computer's memory counts."""
    total = psutil.virtual_memory().total
    whole = Room(total, f"this computer has {amount(total)}")
    part = Room(total / 2, f"the limit is half of this computer's {amount(total)}")
    return min(part if half else whole, *_ulimits(), *_cgroups(), whole)


def holds(size: float) -> bool:
    """Whether there is room for this much. It is cheap enough to ask for each tile."""
    return size <= 5 * _SMALL or size <= room().size


def require(size: float, what: str, remedy: str, *, half: bool = False) -> None:
    """Refuse work that cannot fit. Past a container's limit, the process would just be killed."""
    if size > _SMALL and size > (found := room(half=half)).size:
        raise OutOfMemoryError(
            f"{what} needs {amount(size)} of memory, but {found.cause}. {remedy}".strip()
        )


def _is_exhaustion(error: Exception) -> bool:
    if isinstance(error, OSError) and error.errno == errno.ENOMEM:
        return True
    return isinstance(error, MemoryError) or any(words in str(error).lower() for words in _SIGNS)


def guarded(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make a function raise the package's own error when the memory runs out."""

    @wraps(function)
    def call(*args: Arguments.args, **options: Arguments.kwargs) -> Result:
        try:
            return function(*args, **options)
        except Exception as error:
            if isinstance(error, GeokrigeError) or not _is_exhaustion(error):
                raise
            detail = f" ({str(error).rstrip('.')})" if str(error) else ""
            raise OutOfMemoryError(
                f"The memory ran out{detail}; {room().cause}. Allow more, or ask for less at once: "
                "smaller chunks, a coarser resolution, fewer neighbors or fewer threads."
            ) from error

    return call
