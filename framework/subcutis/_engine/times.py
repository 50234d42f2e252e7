"""The grid in time on which a diffusive response is resolved."""

import functools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from subcutis._engine.arrays import Array

Event = tuple[float, float]
"""A time at which something changes, and how long the change takes to show where it is observed."""

_SHORTEST_DELAY = 1e-12
"""As a share of the whole range, so that every step is far longer than the rounding of its time."""
_STRETCH = 1.4
"""A step grows by up to this factor to end on an event, rather than leave a sliver before it."""
_GROWTHS = (0.05, 0.1, 0.2, 0.3)
"""With steps of the first share of its age, parabolas give the peak of an impulse's response to 10⁻⁵.
The others serve where the times would be too many. They cost digits, and a longer delay would lose peaks."""
_BEND_DELAY, _LONGEST_BEND = 0.2, 1 / 6
"""A bend's delay against its shorter side, which counts as at most this share of the whole range. The first
step is then 1 % of that side, and a response that lags by less peaks under 0.3 % of the swing above it."""
_LEAST_STEPS = 100
"""So that a plot of the whole range is smooth."""


def arrival_time(distance: float, diffusion: float) -> float:
    """Until d²/50D the heat kernel at distance d is under 4 × 10⁻⁴ of its peak."""
    return distance**2 / diffusion / 50


def bends(corners: Array, until: float) -> list[Event]:
    """The events of an input whose slope jumps at `corners`.

    The response has no kink there, and lags by an unknown time. If that is under the first step, the corner
    itself is near the response's peak.
    """
    corners = corners[(corners >= 0) & (corners < until)]
    gaps = np.diff(corners, prepend=-math.inf, append=math.inf)
    lengths = np.minimum(np.minimum(gaps[1:], gaps[:-1]), _LONGEST_BEND * until)
    return list(zip(corners.tolist(), (_BEND_DELAY * lengths).tolist(), strict=True))


def resolving_times(
    events: Sequence[Event], until: float, including: Iterable[float] = (), most: int | None = None
) -> Array:
    """The grid on which curves are reported, with the times of `including` added."""
    longest = until / _LEAST_STEPS
    for growth in _GROWTHS:
        graded = _steps(tuple(events), until, growth, _SHORTEST_DELAY * until, longest, most)
        if graded[-1] >= until:
            break
    else:
        graded = graded_times(events, until, _GROWTHS[-1], longest, most)
    return np.unique(np.concatenate([graded, np.fromiter(including, dtype=float)]))


def graded_times(
    events: Sequence[Event], until: float, growth: float, longest: float = math.inf, most: int | None = None
) -> Array:
    """Times over [0, until] for a response to (time, delay) events, all in s.

    A diffusive response is smooth on the scale of its own age, so a step is `growth` times the age plus
    the delay of whichever event asks for the shortest, and at most `longest`. No peak is missed, however
    early it is against `until`. Every event is one of the times, unless `most` limits their number: then
    only events that halve the step are, and short delays are lengthened until the times are few enough.
    """
    shortest = _SHORTEST_DELAY * until
    while (times := _steps(tuple(events), until, growth, shortest, longest, most))[-1] < until:
        shortest *= 2
    return times.copy()


@functools.lru_cache(maxsize=256)  # the points of a sweep ask for the same grids again
def _steps(
    events: Sequence[Event], until: float, growth: float, shortest: float, longest: float, most: int | None
) -> Array:
    """With no delay under `shortest`. They end before `until` if they would be more than `most`."""
    # Each event's time, and the origin from which its steps grow; the latest first.
    pending = sorted(((t, t - max(delay, shortest)) for t, delay in events if t < until), reverse=True)
    times, origin = [0.0], -math.inf
    while (now := times[-1]) < until and (most is None or len(times) <= most):
        while pending and pending[-1][0] <= now:
            origin = max(origin, pending.pop()[1])
        step, stop = min(growth * (now - origin), longest), until
        for time, start in reversed(pending):
            if time > now + _STRETCH * step:
                break
            if most is None or time - start < (time - origin) / 2:
                stop = time
                break
        times.append(stop if now + _STRETCH * step >= stop else now + step)
    return np.array(times)
