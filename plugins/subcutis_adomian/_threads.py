"""Spreading work over the cores."""

import functools
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from subcutis.plugin import cores, progress

T = TypeVar("T")


@functools.cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def in_threads(work: Callable[[Any], T], items: Sequence[Any], label: str) -> list[T]:
    """`work` on each item. The kernels release the GIL, and BLAS keeps to the thread that calls it."""
    if len(items) <= 1:
        return [work(item) for item in items]
    pool = ThreadPoolExecutor(cores())
    try:
        with _controller().limit(limits=1, user_api="blas"), progress(label, len(items)) as advance:
            results = []
            for result in pool.map(work, items):
                results.append(result)
                advance()
            return results
    finally:
        pool.shutdown(cancel_futures=True)
