"""The Markdown of a report."""

import os
import platform
import re
from dataclasses import dataclass
from pathlib import Path

import psutil

RELEASE = "813f38b"
_SLOWER = 1.1
"""A row that takes more than this times as long as before is marked."""


def preamble(checkouts):
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [f" {name} is {value}." for name, value in os.environ.items() if name.endswith("_NUM_THREADS")]
    names = " against ".join(checkout.name for checkout in reversed(checkouts))
    return (
        f"Measured at {names}, on {cores} cores ({named[1] if named else platform.machine()}) with "
        f"{psutil.virtual_memory().total / 1e9:.0f} GB and Python {platform.python_version()}. "
        f"The load average beforehand was {os.getloadavg()[0]:.1f}.{''.join(limits)}"
    )


def duration(seconds):
    return f"{seconds:#.3g}".rstrip(".") + " s" if seconds < 600 else f"{seconds / 60:.1f} min"


def line_of(cells):
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def head_of(cells):
    return f"{line_of(cells)}\n{'|---' * len(cells)}|"


@dataclass(frozen=True)
class Table:
    checkouts: list
    has_targets: bool

    def head(self):
        cells, earlier = ["time and memory", "answer"], self.checkouts[0].name
        if len(self.checkouts) > 1:
            cells = [earlier, "now", "times faster", "memory ratio", f"answer at {earlier}", "answer now"]
        return head_of(["job", *cells, *["target"] * self.has_targets])

    def line(self, row, outcomes):
        cells = [row.label, *map(_cost, outcomes)]
        if len(outcomes) > 1:
            cells += _ratios(*outcomes) if all(outcome.runs for outcome in outcomes) else ["", ""]
        cells += [f"**failed**, {each.failure}" if each.failure else each.remark for each in outcomes]
        if self.has_targets:
            is_release = len(outcomes) > 1 and self.checkouts[0].name.startswith(RELEASE)
            cells.append(_verdict(row.target, outcomes[0] if is_release else None, outcomes[-1]))
        return line_of(cells)


def _cost(outcome):
    return f"{duration(outcome.seconds)}, {outcome.gigabytes:.2f} GB" if outcome.runs else ""


def _ratios(before, now):
    """With repeats, the range over the pairs of runs shows how steady the machine was."""
    pairs = [old.seconds / new.seconds for old, new in zip(before.runs, now.runs, strict=False)]
    speed = f"{before.seconds / now.seconds:.2f}"
    if len(pairs) > 1:
        speed += f" ({min(pairs):.2f}–{max(pairs):.2f})"
    if now.seconds > _SLOWER * before.seconds:
        speed += ", **slower**"
    return [speed, f"{now.gigabytes / before.gigabytes:.2f}"]


def _verdict(target, release, now):
    """Of time and memory alone. The answers stand beside it."""
    if target is None:
        return ""
    if target.minutes:
        wanted = f"{target.minutes:g} min and {target.gigabytes:g} GB"
        is_met = now.runs and now.seconds <= 60 * target.minutes and now.gigabytes <= target.gigabytes
    else:
        wanted = f"{target.faster:g} times faster" + ", in no more memory" * target.no_more_memory
        if not (release and release.runs):
            return f"{wanted} than {RELEASE}"
        is_met = now.runs and release.seconds >= target.faster * now.seconds
        is_met = is_met and not (target.no_more_memory and now.gigabytes > release.gigabytes)
    return f"{wanted}: {'met' if is_met and not now.failure else '**missed**'}"
