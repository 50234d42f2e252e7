"""Kernels release the interpreter lock, so ordinary threads run them side by side."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from subcutis.plugin import cores
from subcutis.plugin import kernel as _kernel

T = TypeVar("T")
U = TypeVar("U")

# Kernels allocate nothing and so need no reference counts, which threads would fight over at every call.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
kernel: Any = _kernel(**_OPTIONS)


def in_order(work: Callable[[T], U], items: Iterable[T]) -> Iterator[U]:
    """`map` on all cores. Results come in order, so their sum is the same on any number of threads."""
    threads = cores()
    pool = ThreadPoolExecutor(threads)
    pending: deque[Future[U]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
