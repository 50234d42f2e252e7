"""What a long job is doing and how long it expects to take, for a terminal, a log file or a notebook.

Work only counts its steps. A thread of its own reads the counts and writes the line, so that a long step
cannot delay it, and a short job ends before anything is shown.
"""

import bisect
import contextlib
import math
import os
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

TICK_S = 0.25
FIRST_LINE_S = 2.0
"""A job that ends sooner shows nothing."""
FIRST_LOGGED_S = 5.0
"""A log keeps its lines, so it waits this long, unless twice as much is known to remain."""
_LOG_GAPS_S = (30.0, 600.0)
"""A log's next line comes when the job is half as old again, within these limits."""


@contextlib.contextmanager
def progress(label: str, total: float, then: float | None = None) -> Iterator[Callable[..., None]]:
    """Show the progress of `total` steps of work. Yields `advance(amount=1)`, which counts finished steps.

    `then` says how much of the solve follows this stage, in multiples of the stage's own time: 0 for the last
    stage, 9 for one that is a tenth of the work. The measured pace then gives the time of the whole solve on
    any machine. Stages nest. Inside a stage that has a `then`, it counts to the end of that stage's step.

    Nothing shows for a short job, in a worker thread or process, or if `SUBCUTIS_QUIET` is set.
    """
    global _job
    if not _may_show():
        yield lambda amount=1: None
        return
    job = _job or _Job()
    stage, is_outermost = Stage(label, total, then, [(job.clock(), 0.0)]), _job is None
    try:
        _job = job
        job.stages.append(stage)
        if is_outermost:
            job.start()
        yield lambda amount=1: stage.advance(job.clock(), amount)
    finally:
        if is_outermost:
            _job = None
            job.finish()
        else:
            job.leave(stage)


@contextlib.contextmanager
def one_off(label: str) -> Iterator[None]:
    """Work such as compilation, on any thread. It is shown, but does not count towards any stage's pace."""
    with progress(label, 1) if _job is None else contextlib.nullcontext():
        job = _job
        with job.pausing(label) if job else contextlib.nullcontext():
            yield


def make_room() -> None:
    """Take the line off a terminal, before something else is written there."""
    if (job := _job) and isinstance(job.display, _Terminal):
        job.display.close()


def _may_show() -> bool:
    processes = sys.modules.get("multiprocessing.process")
    is_worker = threading.current_thread() is not threading.main_thread() or (
        processes is not None and processes.parent_process() is not None
    )
    return not is_worker and os.environ.get("SUBCUTIS_QUIET", "") in ("", "0")


@dataclass(eq=False)
class Stage:
    """Times are those of the job's clock, in s."""

    label: str
    total: float
    then: float | None
    marks: list[tuple[float, float]]
    """Each time that the count changed, with the count. The first is the start."""
    step_end: float = -math.inf
    """When the current step should end, by the word of a stage inside it."""

    def advance(self, now: float, amount: float) -> None:
        self.marks.append((now, self.marks[-1][1] + amount))
        self.step_end = -math.inf

    def end(self, now: float) -> float | None:
        """When the stage should end, if that can be told."""
        marks = self.marks
        last, done = marks[count := len(marks) - 1]
        # The later half sets the pace, since first steps often prepare what the others reuse.
        middle = bisect.bisect_right(marks, ((marks[0][0] + last) / 2, math.inf), hi=count)
        since, before = marks[max(middle - 1, 0)]
        if done <= before:
            return self.step_end if self.step_end > now and self.total <= 1 else None
        pace, left, step = (last - since) / (done - before), self.total - done, done - marks[count - 1][1]
        end = max(last + pace * left, max(now, self.step_end) + pace * max(left - step, 0))
        return end if end > now else None

    def tell(self, outer: list["Stage"], end: float | None) -> None:
        """Pass the end of all that follows to the stage whose step it completes."""
        if outer and end is not None and self.then is not None and math.isfinite(self.then):
            owner = next((stage for stage in reversed(outer) if stage.then is not None), outer[0])
            owner.step_end = end + self.then * (end - self.marks[0][0])


def describe(stages: list[Stage], now: float) -> tuple[list[str], tuple[int, float] | None]:
    """A phrase for each stage, and the depth and the seconds left of the outermost whose end is known."""
    phrases, known, extent = [], None, ""
    for depth, stage in reversed(list(enumerate(stages))):
        share = f" {min(stage.marks[-1][1] / stage.total, 1):.0%}" if stage.total > 1 else ""
        phrases.append(stage.label + share)
        # Steps that hold stages of their own may be very unequal, unless `then` vouches for them.
        if stage.then is not None or depth in (0, len(stages) - 1):
            end = stage.end(now)
            stage.tell(stages[:depth], now if stage.marks[-1][1] >= stage.total else end)
            if end is not None:
                known, extent = (depth, end - now), ""
            elif stage.step_end > now:
                known, extent = (depth, stage.step_end - now), " in its first step"
    phrases.reverse()
    if known:
        phrases[known[0]] += f" (about {_rounded(known[1])} to go{extent})"
    return phrases, known


def _rounded(seconds: float) -> str:
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


@dataclass(eq=False)
class _Job:
    """The open stages, from the outermost, and the thread that shows them."""

    stages: list[Stage] = field(default_factory=list)
    display: "_Terminal | _Log | _Notebook | None" = None
    _started: float = field(default_factory=time.monotonic)
    _finished: threading.Event = field(default_factory=threading.Event)
    _lock: Any = field(default_factory=threading.RLock)
    _one_offs: list[str] = field(default_factory=list)
    _paused_at: float = 0.0
    _paused_for: float = 0.0

    def clock(self) -> float:
        """It stands still during one-off work."""
        return (self._paused_at if self._one_offs else time.monotonic()) - self._paused_for

    @contextlib.contextmanager
    def pausing(self, label: str) -> Iterator[None]:
        with self._lock:
            if not self._one_offs:
                self._paused_at = time.monotonic()
            self._one_offs.append(label)
        try:
            yield
        finally:
            with self._lock:
                self._one_offs.remove(label)
                if not self._one_offs:
                    self._paused_for += time.monotonic() - self._paused_at

    def start(self) -> None:
        threading.Thread(target=self._watch, name="subcutis progress", daemon=True).start()

    def leave(self, stage: Stage) -> None:
        with self._lock:
            stage.tell(self.stages[: self.stages.index(stage)], self.clock())
            self.stages.remove(stage)

    def finish(self) -> None:
        self._finished.set()
        with self._lock, contextlib.suppress(OSError, ValueError):
            if self.display:
                self.display.close()

    def _watch(self) -> None:
        self._finished.wait(FIRST_LINE_S)
        # A closed or full standard error must not cost the result.
        with contextlib.suppress(OSError, ValueError):
            while sys.stderr and self._show():
                self._finished.wait(TICK_S)

    def _show(self) -> bool:
        with self._lock:
            if self._finished.is_set():
                return False
            phrases, known = describe(list(self.stages), self.clock())
            phrases += [label for label in self._one_offs[-1:] if label not in phrases]
            age = time.monotonic() - self._started
            line = f"[{_rounded(age)}] {' > '.join(phrases)}"
            self.display = self.display or _display()
            self.display.show("".join(c if c.isprintable() else " " for c in line), age, known)
            return True


def _display() -> "_Terminal | _Log | _Notebook":
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    if hasattr(shell, "kernel"):
        return _Notebook()
    return _Terminal() if sys.stderr.isatty() else _Log()


class _Terminal:
    """One line that is written over, and wiped at the end."""

    _width = 0

    def show(self, line: str, *_: object) -> None:
        line = line[: shutil.get_terminal_size().columns - 1]
        print(line.ljust(self._width), end="\r", file=sys.stderr, flush=True)
        self._width = len(line)

    def close(self) -> None:
        self.show("")


class _Log:
    """Plain lines: one early, one when the estimate first comes or changes much, and else few."""

    def __init__(self) -> None:
        self._age: float | None = None
        self._known: tuple[int, float] | None = None

    def show(self, line: str, age: float, known: tuple[int, float] | None) -> None:
        if self._is_due(age, known):
            self._age, self._known = age, known
            print(line, file=sys.stderr, flush=True)

    def _is_due(self, age: float, known: tuple[int, float] | None) -> bool:
        is_long = known is not None and known[1] >= 2 * FIRST_LOGGED_S
        if self._age is None:
            return is_long or age >= FIRST_LOGGED_S
        gap, (shortest, longest) = age - self._age, _LOG_GAPS_S
        if known and is_long and gap >= max(FIRST_LINE_S, self._age / 4):
            if self._known is None or known[0] < self._known[0]:
                return True
            change = (age + known[1]) / (self._age + self._known[1])
            if known[0] == self._known[0] and not 1 / 2 < change < 2:
                return True
        return gap >= min(max(shortest, self._age / 2), longest)

    def close(self) -> None:
        pass


class _Notebook:
    """One output of plain text that is updated, and emptied at the end. It needs no widgets."""

    def __init__(self) -> None:
        self._handle: Any = None
        self._line = ""

    def show(self, line: str, *_: object) -> None:
        if self._handle is None:
            from IPython.display import display

            self._handle = display({"text/plain": line}, raw=True, display_id=True)
        elif line != self._line:
            self._handle.update({"text/plain": line}, raw=True)
        self._line = line

    def close(self) -> None:
        if self._handle is not None:
            self.show("")


_job: _Job | None = None
