"""A sensor curve on a grid that resolves it, and that grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from subcutis._engine.arrays import Array


@dataclass(frozen=True, eq=False)
class Curve:
    """Times in s; values and their estimated errors in mM."""

    times: Array
    values: Array
    errors: Array

    @cached_property
    def _summit(self) -> tuple[float, float]:
        top = int(np.argmax(self.values))
        if not 0 < top < len(self.times) - 1:
            return float(self.times[top]), float(self.values[top])
        # The maximum lies between samples: take it from the parabola through the highest three.
        (t0, t1, t2), (v0, v1, v2) = self.times[top - 1 : top + 2], self.values[top - 1 : top + 2]
        rise = (v1 - v0) / (t1 - t0)
        bend = ((v2 - v1) / (t2 - t1) - rise) / (t2 - t0)
        slope = rise + bend * (t1 - t0)
        return float(t1 - slope / (2 * bend)), float(v1 - slope**2 / (4 * bend))

    @property
    def peak_time(self) -> float:
        return self._summit[0]

    @property
    def peak(self) -> float:
        return self._summit[1]

    @property
    def peak_error(self) -> float:
        return float(np.interp(self.peak_time, self.times, self.errors))

    def at(self, time: float) -> float:
        return float(np.interp(time, self.times, self.values))

    def first_above(self, level: float) -> float:
        """When the curve first exceeds `level`; inf if it never does."""
        above = np.flatnonzero(self.values > level)
        if not above.size:
            return self.peak_time if self.peak > level else math.inf
        around = slice(max(above[0] - 1, 0), above[0] + 1)
        return float(np.interp(level, self.values[around], self.times[around]))


def resolving_times(events: Sequence[tuple[float, float]], until: float, growth: float = 0.05) -> Array:
    """Times over [0, until] that follow a diffusive response to each (time, first step) event.

    Such a response is smooth on the scale of its own age, so steps grow with the time since the last
    event. No peak is missed, however early it is against `until`.
    """
    pending = sorted(event for event in events if 0 <= event[0] < until)
    times = [0.0]
    origin = -math.inf  # the step is `growth` times the distance from here
    while times[-1] < until:
        now = times[-1]
        while pending and pending[0][0] <= now:
            start, first = pending.pop(0)
            origin = max(origin, start - max(first, until * 1e-13) / growth)
        step = min(growth * (now - origin), until * growth / 5)
        stop = pending[0][0] if pending else until
        times.append(stop if now + 1.3 * step >= stop else now + step)
    return np.array(times)
