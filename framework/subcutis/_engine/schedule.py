"""When each body is open."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

Interval = tuple[float, float]
"""A start and an end, in s."""


@dataclass(frozen=True)
class Schedule:
    """When each body is open. Times are in s."""

    open: tuple[tuple[Interval, ...], ...]
    """For each body, its open intervals [on, off): sorted, disjoint, and free to start before zero."""

    @staticmethod
    def closed(bodies: int) -> "Schedule":
        """Make the schedule in which none of that many bodies ever opens."""
        return Schedule(((),) * bodies)

    def state(self, time: float) -> tuple[bool, ...]:
        """Return for each body whether it is open at `time` s."""
        return tuple(any(on <= time < off for on, off in intervals) for intervals in self.open)

    def switches(self, until: float) -> list[float]:
        """The distinct times in (0, until) at which some body changes."""
        return sorted({edge for body in self.open for pair in body for edge in pair if 0 < edge < until})

    def shifted(self, delay: float) -> "Schedule":
        """Return the same schedule, `delay` s later."""
        return Schedule(tuple(tuple((on + delay, off + delay) for on, off in body) for body in self.open))

    def rounded(self, span: float) -> "Schedule":
        """To 12 digits of `span`, so that schedules which differ only by roundoff share their solves."""
        digits = 12 - math.floor(math.log10(span))
        return Schedule(
            tuple(tuple((round(on, digits), round(off, digits)) for on, off in body) for body in self.open)
        )

    def within(self, until: float) -> "Schedule":
        """The same schedule on [0, until], in a form that is equal for all that agree there."""
        return Schedule(
            tuple(
                tuple((max(on, 0.0), min(off, until)) for on, off in body if off > 0 and on < until)
                for body in self.open
            )
        )


def merged(intervals: Iterable[Interval]) -> tuple[Interval, ...]:
    """The union, as sorted disjoint intervals."""
    union: list[Interval] = []
    for on, off in sorted(intervals):
        if union and on <= union[-1][1]:
            union[-1] = (union[-1][0], max(off, union[-1][1]))
        else:
            union.append((on, off))
    return tuple(union)
