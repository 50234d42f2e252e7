"""An interrupt that leaves the next call working, as a notebook needs.

An import that is cut off leaves its package half made, and Numba loses what it was registering. Both stay
broken until Python restarts. So an interrupt waits until they return, unless a second one follows.
"""

import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from types import FrameType
from typing import Any

_FRAGILE = ("importlib._bootstrap", "_frozen_importlib", "numba.", "llvmlite.")
"""How the names begin of the modules that must not be cut off."""


@contextlib.contextmanager
def careful_interrupts(wait: bool = True) -> Iterator[None]:
    """The outermost use decides whether to `wait`. A program's own handler of Ctrl-C is left alone."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    callers = set(_stack(sys._getframe(1)))  # the job itself may run inside an import
    awaited: list[FrameType] = []

    def raise_on_return(frame: FrameType, event: str, _: Any) -> None:
        if event == "return" and frame in awaited:
            awaited.clear()
            raise KeyboardInterrupt  # which also removes this function as the profiler

    def handle(_: int, frame: FrameType | None) -> None:
        fragile = [each for each in _stack(frame) if each not in callers and _is_fragile(each)]
        if awaited or not (wait and fragile):
            raise KeyboardInterrupt
        awaited.append(fragile[-1])
        sys.setprofile(raise_on_return)

    try:
        signal.signal(signal.SIGINT, handle)
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if sys.getprofile() is raise_on_return:
            sys.setprofile(None)


def _stack(frame: FrameType | None) -> Iterator[FrameType]:
    while frame:
        yield frame
        frame = frame.f_back


def _is_fragile(frame: FrameType) -> bool:
    return str(frame.f_globals.get("__name__")).startswith(_FRAGILE)
