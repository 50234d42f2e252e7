"""One row of a table: a command, run in turn on each checkout."""

import json
import re
import statistics
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from benchmarks import process

_BAD_INPUT = 2
"""The exit code with which an earlier commit refuses what it does not know yet."""
_WORTH_REPEATING = 240
"""In seconds. A shorter run that had to compile is made again. A longer one is kept, and says so."""


@dataclass(frozen=True)
class Target:
    """The ratios are to release 813f38b."""

    faster: float | None = None
    no_more_memory: bool = False
    minutes: float | None = None
    gigabytes: float | None = None


@dataclass(frozen=True)
class Row:
    label: str
    arguments: list
    """Of the Python interpreter."""
    describe: Callable[[process.Run], str] = lambda run: ""
    repeats: int = 1
    target: Target | None = None
    start: str = "compiled"
    """What a run finds: nothing (`installed`), the kernels (`compiled`), or its own results (`cached`)."""
    limit: float = 1800
    """In seconds, for each run."""

    @property
    def is_compared(self):
        return not (self.target and self.target.minutes)


@dataclass
class Outcome:
    """Of one row on one checkout."""

    runs: list[process.Run] = field(default_factory=list)
    remark: str = ""
    """On the answer, or on why there is none."""
    failure: str = ""

    @property
    def seconds(self):
        return statistics.median(run.seconds for run in self.runs)

    @property
    def gigabytes(self):
        return statistics.median(run.peak_bytes for run in self.runs) / 1e9


def answer_of(run):
    return json.loads(run.output)


def measure(row, checkouts, logs):
    """An outcome for each checkout. The last is the working tree."""
    outcomes = [Outcome() for _ in checkouts]
    turns = list(enumerate(checkouts))[0 if row.is_compared else -1 :]
    for repeat in range(row.repeats):
        # The order alternates, so that a machine that drifts in speed favours neither.
        for side, checkout in turns[:: -1 if repeat % 2 else 1]:
            outcome = outcomes[side]
            if repeat and (outcome.failure or not outcome.runs):
                continue
            log = logs / re.sub(r"[^\w.]+", "-", f"{row.label} {side} {checkout.name} {repeat}").strip("-")
            if sys.stderr.isatty():
                print(f"\x1b[KRunning {log.name[:70]}", end="\r", file=sys.stderr, flush=True)
            run, aside = _timed(row, checkout, log)
            _record(outcome, row, run, aside, may_refuse=side < len(checkouts) - 1)
    if sys.stderr.isatty():
        print("\x1b[K", end="", file=sys.stderr, flush=True)
    return outcomes


def _record(outcome, row, run, aside, may_refuse):
    if run.code == _BAD_INPUT and may_refuse:
        outcome.remark = "cannot run it"
    elif fault := process.fault_of(run):
        outcome.failure = f"{fault} ({run.seconds:.0f} s, {run.peak_bytes / 1e9:.2f} GB)"
    else:
        outcome.runs.append(run)
        try:
            outcome.remark = "; ".join(filter(None, [row.describe(run), aside]))
        except Exception as error:  # an answer of an unexpected form must not cost the later rows
            outcome.failure = f"its answer could not be read: {error!r}"


def _timed(row, checkout, log):
    """The run that counts, and anything to be said about how it started."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def run(checkout, cache, log=log):
            environment = checkout.environment(folder / cache)
            return process.run([checkout.python, *row.arguments], environment, log, row.limit, folder)

        if row.start == "installed":
            copy = checkout.newly_installed(folder / "copy")
            first = run(copy, "first")
            if first.code != 0:
                return first, ""
            return (
                first,
                f"the next takes {run(copy, 'next', log.with_name(f'{log.name}-next')).seconds:.1f} s",
            )
        if row.start == "cached":
            run(checkout, "shared")
            return run(checkout, "shared"), ""
        before, first = checkout.compiled_files(), run(checkout, "first")
        if first.code != 0 or checkout.compiled_files() <= before:
            return first, ""
        if first.seconds < _WORTH_REPEATING:
            return run(checkout, "again"), ""
        return first, "some kernels were compiled in this time"
