"""Compiling on a second core. Numba holds the interpreter's lock, so that takes a second process.

While this process compiles each kernel as it is called, a worker goes through those that the solver will
probably call. They meet only in the stored files, so a list that is out of date costs time and nothing else.
"""

import atexit
import contextlib
import functools
import os
import subprocess
import sys
import tempfile
import threading
import zlib
from collections.abc import Iterator
from typing import IO, Any

from subcutis._engine.kernels import expected
from subcutis._resources import cores

_started: set[str] = set()


def start() -> None:
    """Start a worker for the packages whose kernels are expected, unless they have had one."""
    packages = [package for package in expected if package not in _started]
    if not packages or cores() < 2 or sys.platform == "win32":
        return
    _started.update(packages)
    with contextlib.suppress(OSError):
        claims = _claims().fileno()
        worker = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.worker", str(claims), *packages],
            stdin=subprocess.PIPE,  # it ends when this closes
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[claims],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
        )
        atexit.register(worker.communicate)
        atexit.register(worker.kill)
        threading.Thread(target=worker.wait, daemon=True).start()  # or it would stay on as a zombie


@contextlib.contextmanager
def awaiting(kernel: Any) -> Iterator[None]:
    """Waits if the worker is compiling this kernel, and then keeps the worker from it."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # where locks do not work, the worker gives up
            if _started:
                stack.enter_context(claim(kernel, _claims().fileno(), waits=True))
        yield


@contextlib.contextmanager
def claim(kernel: Any, claims: int, waits: bool) -> Iterator[None]:
    import fcntl

    byte = zlib.crc32(f"{kernel.__module__}.{kernel.__name__}".encode())
    fcntl.lockf(claims, fcntl.LOCK_EX | (0 if waits else fcntl.LOCK_NB), 1, byte)
    try:
        yield
    finally:
        fcntl.lockf(claims, fcntl.LOCK_UN, 1, byte)


@functools.cache
def _claims() -> IO[bytes]:
    """An empty file without a name. A lock on one of its bytes stands for one kernel."""
    return tempfile.TemporaryFile()
