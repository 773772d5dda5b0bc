"""Running pieces of work on threads."""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from geokrige import arguments
from geokrige.errors import InputError

Piece = TypeVar("Piece")
Result = TypeVar("Result")


class _Role(threading.local):
    """Whether a thread is one worker among several, and the events that call its work off."""

    serial = False
    stops: tuple[threading.Event, ...] = ()


_chosen: int | None = None
_local = _Role()


def set_threads(count: int | None) -> None:
    """Set how many threads geokrige computes on.

    Parameters
    ----------
    count
        A positive number, or None for the default: the environment variable ``GEOKRIGE_THREADS``,
        or else one thread for each processor that this process may run on.
    """
    global _chosen
    _chosen = None if count is None else arguments.integer("count", count, at_least=1)


def thread_count() -> int:
    """How many threads work started from this thread may use."""
    if _local.serial:
        return 1
    if _chosen is not None:
        return _chosen
    if setting := os.environ.get("GEOKRIGE_THREADS"):
        if not setting.strip().isdigit() or int(setting) < 1:
            raise InputError(f"GEOKRIGE_THREADS must be a positive whole number, not {setting!r}.")
        return int(setting)
    if hasattr(os, "sched_getaffinity"):  # not on Windows or macOS
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)

    return ThreadpoolController().select(user_api="blas")


class _BlasLimit:
    """Holds BLAS to one thread. The setting is the whole process's, so its users are counted."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._restore: Callable[[], None] = lambda: None

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._restore = _controller().limit(limits=1).restore_original_limits
                self._let_go()
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._restore()
                self._let_go()

    @staticmethod
    def _let_go() -> None:
        """The last user to leave need not be the first that came.

        From version 3.8, threadpoolctl heeds only the thread that last set OpenBLAS's limit, until
        that thread leaves a `with` block.
        """
        with _controller().limit(limits=None):
            pass


single_blas = _BlasLimit()


class _Abandoned(Exception):
    """Ends a worker's piece early, because nobody waits for it any more."""


def checkpoint() -> None:
    """Give up here if the work that this thread serves was interrupted or has failed."""
    if any(stop.is_set() for stop in _local.stops):
        raise _Abandoned


@contextmanager
def serial(*stops: threading.Event) -> Iterator[None]:
    """Mark this thread as one worker among several, so that it starts no threads of its own."""
    before = _local.serial, _local.stops
    _local.serial, _local.stops = True, (*before[1], *stops)
    try:
        with single_blas, _controller().limit(limits=1):  # MKL has a limit for each thread
            yield
    finally:
        _local.serial, _local.stops = before


def stream(
    function: Callable[[Piece], Result], pieces: Iterable[Piece], threads: int | None = None
) -> Generator[Result, None, None]:
    """Yield the results in order, computing only a few ahead of the consumer."""
    pieces = list(pieces)
    threads = min(threads or thread_count(), len(pieces))
    if threads <= 1:
        for piece in pieces:
            checkpoint()
            with single_blas:
                result = function(piece)
            yield result
        return

    stops = *_local.stops, threading.Event()

    def work(piece: Piece) -> Result:
        with serial(*stops):
            checkpoint()
            return function(piece)

    pending: deque[Future[Result]] = deque()
    with single_blas, ThreadPoolExecutor(threads, "geokrige") as pool:
        try:
            for piece in pieces:
                pending.append(pool.submit(work, piece))
                if len(pending) > 2 * threads:
                    yield _result(pending.popleft())
            while pending:
                yield _result(pending.popleft())
        finally:
            stops[-1].set()


def _result(future: Future[Result]) -> Result:
    while not future.done():  # on Windows, Ctrl-C cannot interrupt a wait that has no timeout
        wait([future], timeout=0.2)
    return future.result()


def interruptibly(function: Callable[[], Result]) -> Result:
    """Make one long foreign call on a thread of its own, so that Ctrl-C need not wait for it."""
    future: Future[Result] = Future()

    def work() -> None:
        try:
            future.set_result(function())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return _result(future)


def run(function: Callable[[Piece], Result], pieces: Iterable[Piece]) -> list[Result]:
    """Apply a function to each piece, on threads."""
    return list(stream(function, pieces))


def slices(count: int, size: int) -> list[slice]:
    """Cut `count` items into equal slices of at most `size`."""
    parts = -(-count // max(size, 1))
    return [slice(count * i // parts, count * (i + 1) // parts) for i in range(parts)]
