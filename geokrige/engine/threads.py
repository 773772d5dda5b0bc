"""Running pieces of work on threads.

Kernels and BLAS release the GIL, so plain threads are enough. `run` and `stream` hand pieces to a
pool of workers, under three rules:

- Threads do not nest. A worker, as marked by `serial`, does any inner pieces itself, unless
  `stream` is given a number of threads.
- BLAS is held to one thread meanwhile, so that its threads do not compete with the workers.
- A thread cannot be stopped from outside. So long work calls `checkpoint` now and then, which
  ends it after Ctrl-C, or when another piece has failed.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from geokrige import arguments
from geokrige.errors import InputError

Piece = TypeVar("Piece")
Result = TypeVar("Result")

# `stream` queues this many pieces for each thread. More would keep threads busier when pieces are
# uneven, but hold more results in memory.
_QUEUED_PER_THREAD = 2
# On Windows, Ctrl-C cannot interrupt a wait that has no timeout. So waits last this many seconds.
_POLL_SECONDS = 0.2


class _ThreadState(threading.local):
    """Whether a thread is one worker among several, and the events that cancel its work."""

    is_worker = False
    stops: tuple[threading.Event, ...] = ()


_chosen_count: int | None = None
_this_thread = _ThreadState()


def set_threads(count: int | None) -> None:
    """Set how many threads geokrige computes on, from now on.

    Parameters
    ----------
    count
        A positive number, or None for the default: the environment variable ``GEOKRIGE_THREADS``,
        or else one thread for each processor that this process may run on.

    Examples
    --------
    >>> import geokrige as gk
    >>> gk.set_threads(2)  # leave the other processors free
    >>> gk.set_threads(None)
    """
    global _chosen_count
    _chosen_count = None if count is None else arguments.integer("count", count, at_least=1)


def thread_count() -> int:
    """How many threads work started from this thread may use."""
    if _this_thread.is_worker:
        return 1
    if _chosen_count is not None:
        return _chosen_count
    setting = os.environ.get("GEOKRIGE_THREADS")
    if setting:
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
        self._user_count = 0
        self._restore: Callable[[], None] = lambda: None

    def __enter__(self) -> None:
        with self._lock:
            if not self._user_count:
                self._restore = _controller().limit(limits=1).restore_original_limits
                self._release_ownership()
            self._user_count += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._user_count -= 1
            if not self._user_count:
                self._restore()
                self._release_ownership()

    @staticmethod
    def _release_ownership() -> None:
        """Let another thread change the limit, since the last to leave may not be the first in.

        From version 3.8, threadpoolctl heeds only the thread that last set OpenBLAS's limit, until
        that thread leaves a `with` block.
        """
        with _controller().limit(limits=None):
            pass


single_blas = _BlasLimit()


class _WorkCancelled(Exception):
    """Ends a worker's piece early, because nobody waits for it any more."""


def checkpoint() -> None:
    """End this thread's piece here if the whole work was interrupted or has failed."""
    if any(stop.is_set() for stop in _this_thread.stops):
        raise _WorkCancelled


@contextmanager
def serial(*stops: threading.Event) -> Iterator[None]:
    """Mark this thread as one worker among several, so that it starts no threads of its own.

    Setting any of the `stops` cancels its work at the next `checkpoint`.
    """
    was_worker = _this_thread.is_worker
    outer_stops = _this_thread.stops
    _this_thread.is_worker = True
    _this_thread.stops = (*outer_stops, *stops)
    try:
        with single_blas, _controller().limit(limits=1):  # MKL has a limit for each thread
            yield
    finally:
        _this_thread.is_worker = was_worker
        _this_thread.stops = outer_stops


def stream(
    function: Callable[[Piece], Result],
    pieces: Iterable[Piece],
    threads: int | None = None,
    *,
    queues_all: bool = False,
) -> Generator[Result, None, None]:
    """Yield the function's result for each piece in order, computing only a few ahead.

    With `queues_all`, no thread waits behind a slow piece, but all the results may be held at once.
    Each piece runs in the caller's context, so its warnings are recorded or silenced as those are.
    """
    pieces = list(pieces)
    threads = min(threads or thread_count(), len(pieces))
    if threads <= 1:
        for piece in pieces:
            checkpoint()
            with single_blas:
                result = function(piece)
            yield result
        return

    finished = threading.Event()
    stops = (*_this_thread.stops, finished)

    def work(piece: Piece) -> Result:
        with serial(*stops):
            checkpoint()
            return function(piece)

    pending: deque[Future[Result]] = deque()
    with single_blas, ThreadPoolExecutor(threads, "geokrige") as pool:
        try:
            for piece in pieces:
                pending.append(pool.submit(copy_context().run, work, piece))
                if not queues_all and len(pending) > _QUEUED_PER_THREAD * threads:
                    yield _wait_for(pending.popleft())
            while pending:
                yield _wait_for(pending.popleft())
        finally:
            finished.set()  # cancels any pieces that are left


def _wait_for(future: Future[Result]) -> Result:
    while not future.done():
        wait([future], timeout=_POLL_SECONDS)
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
    return _wait_for(future)


def run(function: Callable[[Piece], Result], pieces: Iterable[Piece]) -> list[Result]:
    """Apply a function to each piece, on threads."""
    return list(stream(function, pieces, queues_all=True))


def slices(count: int, size: int) -> list[slice]:
    """Cut `count` items into nearly equal slices of at most `size`."""
    parts = -(-count // max(size, 1))
    return [slice(count * i // parts, count * (i + 1) // parts) for i in range(parts)]
