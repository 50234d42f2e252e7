"""The machine: cores, memory, and progress on the terminal."""

import contextlib
import contextvars
import os
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from subcutis._errors import InputError


def cores() -> int:
    """How many threads to use. `NUMBA_NUM_THREADS` sets it for all solvers."""
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(os.environ.get("NUMBA_NUM_THREADS") or available or 1)


def memory() -> float:
    """The bytes that this process may use: the machine's, or its container's if that is less."""
    import psutil

    limits = [float(psutil.virtual_memory().total)]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(float(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse work that cannot fit, before it starts."""
    if needed > 0.8 * memory():
        raise InputError(
            f"{what} needs about {needed / 1e9:.3g} GB of memory, and this machine has "
            f"{memory() / 1e9:.3g} GB. {remedy}"
        )


_display: contextvars.ContextVar[Any] = contextvars.ContextVar("display", default=None)


@contextlib.contextmanager
def progress(label: str, total: float) -> Iterator[Callable[..., None]]:
    """Yields `advance(amount=1)`. A bar shows on standard error if that is a terminal. Bars nest."""
    if not sys.stderr.isatty() or threading.current_thread() is not threading.main_thread():
        yield lambda amount=1: None
        return
    with contextlib.ExitStack() as stack:
        display = _display.get()
        if display is None:
            from rich.console import Console
            from rich.progress import Progress

            display = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
            stack.enter_context(display)
            stack.callback(_display.reset, _display.set(display))
        task = display.add_task(label, total=total)
        stack.callback(display.remove_task, task)
        yield lambda amount=1: display.advance(task, amount)
