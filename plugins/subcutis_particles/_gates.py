"""The state of each membrane over time, for one request."""

from typing import NamedTuple

import numpy as np

from subcutis.plugin import Array, Exchange, Graded, Request, TimeCourse, Transport, form_of
from subcutis_particles._kernel import bracket, inline
from subcutis_particles._membranes import Switches, switches_before, switches_of
from subcutis_particles._walker import Walker

_HINTS = 8192
"""Several times the samples of a usual course, so that nearly every look-up finds its own at once."""


class Timeline(NamedTuple):
    """The sample times of a course from zero, and where to look first for each of equal parts of them."""

    samples: Array
    hints: Array
    parts_per_second: float


def timeline_of(course: TimeCourse) -> Timeline:
    density = _HINTS / float(course.times[-1])
    hints = np.searchsorted(course.times, (np.arange(_HINTS) + 0.5) / density).astype(np.int32)
    return Timeline(course.times, hints, density)


@inline
def locate_time(times: Timeline, time: float) -> tuple[int, int, float]:
    """As `bracket` does."""
    if time <= 0:
        return 0, 0, 0.0
    return bracket(
        times.samples, time, np.int64(times.hints[int(min(time * times.parts_per_second, _HINTS - 1))])
    )


class Gates(NamedTuple):
    switches: Switches
    is_graded: Array
    times: Timeline
    openness: Array
    """By graded body and time. Other bodies' rows are zero."""
    rates: Array
    """`Membranes.rates`."""
    is_vessel: Array
    """By body and state: whether the membrane exchanges with the blood."""


def gates_of(walker: Walker, request: Request) -> Gates:
    transport, conditions = walker.transport, walker.transport.conditions
    is_graded = np.array([isinstance(condition, Graded) for condition in conditions])
    course = request.openness or TimeCourse.constant(np.zeros(len(conditions)))
    course = course.within(transport.duration)
    openness = np.ascontiguousarray(course.values * is_graded[:, None])
    switches = switches_of(transport, request.schedule)
    return Gates(
        switches, is_graded, timeline_of(course), openness, walker.membranes.rates, vessels_of(transport)
    )


def vessels_of(transport: Transport) -> Array:
    return np.array(
        [[isinstance(form_of(c, state), Exchange) for state in (False, True)] for c in transport.conditions]
    )


def is_grading(gates: Gates) -> bool:
    """Whether some graded body's openness changes."""
    return bool(np.ptp(gates.openness, axis=1).any())


@inline
def openness_at(gates: Gates, body: int, time: float) -> float:
    """Before time zero, that of the steady start."""
    if gates.is_graded[body]:
        before, after, later = locate_time(gates.times, time)
        return between(gates.openness[body, before], gates.openness[body, after], later)
    return float(switches_before(gates.switches, body, time) & 1) if time >= 0 else 0.0


@inline
def between(closed: float, opened: float, openness: float) -> float:
    """Either end may be infinite where the openness is 0 or 1."""
    if 0 < openness < 1:
        return closed + openness * (opened - closed)
    return opened if openness > 0 else closed


@inline
def rate_at(gates: Gates, body: int, openness: float) -> float:
    return between(gates.rates[body, 0], gates.rates[body, 1], openness)
