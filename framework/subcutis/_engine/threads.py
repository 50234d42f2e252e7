"""Spreading work over the cores. Kernels release the interpreter lock, so plain threads will do."""

import ctypes
import functools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec
from typing import Any, TypeVar

from subcutis._progress import progress
from subcutis._resources import cores

T = TypeVar("T")
U = TypeVar("U")

_this_thread = threading.local()


def parallel_map(
    work: Callable[[T], U],
    items: Sequence[T],
    label: str = "",
    stop: threading.Event | None = None,
    then: float | None = None,
) -> list[U]:
    """`work` on each item, on all cores, with the results in order. A `label` shows the progress.

    After an error or Ctrl-C no further item starts, and `stop` is set so that long ones can end early.
    `then` is the work that follows, in multiples of this, as for `progress`.
    """
    results = []
    with progress(label, len(items), then) if label else nullcontext(lambda: None) as advance:
        for result in _in_order(work, items, len(items), stop) if len(items) > 1 else map(work, items):
            results.append(result)
            advance()
    return results


def parallel_stream(work: Callable[[T], U], items: Iterable[T]) -> Iterator[U]:
    """Like `parallel_map`, for results too large to keep: only two for each core are made ahead."""
    return _in_order(work, items, 2 * cores(), None)


def _in_order(
    work: Callable[[T], U], items: Iterable[T], ahead: int, stop: threading.Event | None
) -> Iterator[U]:
    if getattr(_this_thread, "is_worker", False):  # the cores are taken already
        yield from map(work, items)
        return
    pending: deque[Future[U]] = deque()
    # BLAS keeps to the thread that calls it, or each worker would start a pool of its own.
    with one_blas_thread():
        pool = ThreadPoolExecutor(cores(), initializer=setattr, initargs=(_this_thread, "is_worker", True))
        try:
            for item in items:
                pending.append(pool.submit(work, item))
                if len(pending) > ahead:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            if stop is not None:
                stop.set()
            pool.shutdown(cancel_futures=True)


def one_blas_thread() -> AbstractContextManager[Any]:
    """Inside it, sums round the same way on any number of cores."""
    return _libraries().limit(limits=1, user_api="blas")


@functools.cache
def _libraries() -> Any:
    """The search for loaded libraries is slow, so it is done once, with SciPy's BLAS among them."""
    from threadpoolctl import ThreadpoolController

    try:
        # Opening the file of one of SciPy's extensions loads its BLAS, in a twentieth of an import's time.
        scipy: Any = find_spec("scipy")
        folder = os.path.join(os.path.dirname(scipy.origin), "linalg")
        extension: Any = PathFinder.find_spec("cython_blas", [folder])
        ctypes.CDLL(extension.origin)
    except (AttributeError, OSError):  # on Windows, only the import tells where that BLAS lies
        import_module("scipy.linalg")
    return ThreadpoolController()
