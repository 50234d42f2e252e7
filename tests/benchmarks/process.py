"""The wall time and the memory of one command, with all the processes that it starts."""

import contextlib
import os
import subprocess
import sys
import threading
import time
from dataclasses import dataclass

import psutil

_SAMPLE_SECONDS = 0.25
"""A sample takes a millisecond or two, so it slows the command by under 1 %."""
_MAXRSS_BYTES = 1 if sys.platform == "darwin" else 1024


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_bytes: float
    """The peak of the largest process, or the largest of the `samples` if that is more."""
    samples: list[int]
    """The resident bytes of all the processes together, at even intervals."""
    code: int | None
    """None if it was stopped at its limit."""
    output: str
    messages: str


def run(command, environment, log, limit, folder=None):
    """Standard output and error go to `log` with `.out` and `.err` added, where they can be watched."""
    output, messages = (log.with_name(f"{log.name}.{kind}") for kind in ("out", "err"))
    samples, ended, is_late = [], threading.Event(), threading.Event()

    def watch(root):
        while not ended.wait(_SAMPLE_SECONDS):
            samples.append(sum(_each(root, lambda process: process.memory_info().rss)))
            if time.perf_counter() - started > limit:
                is_late.set()
                _each(root, psutil.Process.kill)

    with output.open("wb") as stdout, messages.open("wb") as stderr:
        streams = {"stdin": subprocess.DEVNULL, "stdout": stdout, "stderr": stderr}
        started = time.perf_counter()
        child = subprocess.Popen(list(map(str, command)), env=environment, cwd=folder, **streams)
    root = psutil.Process(child.pid)
    threading.Thread(target=watch, args=(root,), daemon=True).start()
    try:
        _, status, usage = os.wait4(child.pid, 0)
    except BaseException:
        _each(root, psutil.Process.kill)
        raise
    finally:
        ended.set()
    seconds, child.returncode = time.perf_counter() - started, os.waitstatus_to_exitcode(status)
    peak = max([usage.ru_maxrss * _MAXRSS_BYTES, *samples])
    texts = (path.read_text(encoding="utf-8", errors="replace") for path in (output, messages))
    return Run(seconds, peak, samples, None if is_late.is_set() else child.returncode, *texts)


def fault_of(finished):
    """Why a run failed, in one line; empty if it did not."""
    if finished.code is None:
        return f"stopped after {finished.seconds:.0f} s"
    last = finished.messages.strip().rpartition("\n")[2][:200]
    return f"exit code {finished.code}: {last}" if finished.code else ""


def _each(root, action):
    """`action` on a process and its descendants, any of which may end meanwhile."""
    family, found = [], []
    with contextlib.suppress(psutil.Error):
        family = [root, *root.children(recursive=True)]
    for process in family:
        with contextlib.suppress(psutil.Error):
            found.append(action(process))
    return found
