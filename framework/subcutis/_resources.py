"""The machine: its cores and its memory."""

import contextlib
import os
from pathlib import Path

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
