"""The paper's Algorithm 1: ascent in time to each curve's peak, then descent on |peak − threshold|.

As printed, both loops have a fixed learning rate and stop at their first overshoot. Here the ascent
adapts its rate and restarts if it stopped on a lesser peak, and the descent stays within a bracket.
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from subcutis.plugin import Curve, Optimizer, SafeSet, Trials, progress, readable_time
from subcutis_optimizers._causality import settled, verdict
from subcutis_optimizers._profile import Profile, resolution, too_close
from subcutis_optimizers._scan import scan

_FIRST_STEP, _LEAST_STEP = 0.1, 1e-6
"""Of the ascent, as shares of the time that it has reached."""
_MOST_STEPS = 200


@dataclass(frozen=True)
class _Iterate:
    injection: float
    excess: float


class GradientDescentAscent(Optimizer):
    """The paper's gradient descent ascent, with step control. It finds the latest safe interval."""

    name: ClassVar[str] = "gda"
    takes_floor: ClassVar[bool] = True

    def search(self, trials: Trials) -> SafeSet:
        if answer := settled(trials):
            return answer
        with progress("Injection times", 3) as advance:
            # The algorithm's first loop: the peak for a set of injection times.
            profile, times = Profile(trials), scan(trials)
            while times:
                profile.add(times)
                times = profile.near_turns()
            known = [_Iterate(*pair) for pair in zip(profile.times, profile.excess, strict=True)]
            safe = [at for at, point in enumerate(known) if point.excess <= 0]
            if not safe:
                return verdict(trials, (), profile, ())
            last = safe[-1]
            first = next(at for at in reversed(safe) if at - 1 not in safe)
            advance()
            late, iterates = _descend(trials, known[last], known[min(last + 1, len(known) - 1)])
            advance()
            early, early_iterates = _descend(trials, known[first], known[max(first - 1, 0)])
        others = (
            f"Some injections before {readable_time(early)} are safe too. `gda` gives only the latest "
            "interval; `bracket` gives all.",
        )
        details = {
            "iterates": _record(trials, iterates),
            "early_edge_iterates": _record(trials, early_iterates),
            "ascent_s": ascend(trials.curve(late))[1],
        }
        return replace(
            verdict(trials, ((early, late),), profile, others * (first > safe[0])), details=details
        )


def _record(trials: Trials, iterates: list[_Iterate]) -> dict[str, list[float]]:
    return {
        "injection_s": [point.injection for point in iterates],
        "peak_mM": [trials.curve(point.injection).peak for point in iterates],
        "objective_mM": [abs(point.excess) for point in iterates],
    }


def _descend(trials: Trials, safe: _Iterate, unsafe: _Iterate) -> tuple[float, list[_Iterate]]:
    """The edge between two injection times, and the iterates that led to it."""
    iterates = [safe]
    if unsafe is safe:
        return safe.injection, iterates
    band = resolution(trials, trials.margins([safe.injection])[0].narrowest.error)
    other = unsafe
    while unsafe.excess - safe.excess > band and not too_close(trials, safe.injection, unsafe.injection):
        now = iterates[-1]
        rise = now.excess - other.excess
        # Polyak's rate, objective / gradient², which reaches zero in one step where the peak is linear.
        step = -now.excess * (now.injection - other.injection) / rise if rise else math.inf
        low, high = sorted([safe.injection, unsafe.injection])
        stalled = len(iterates) > 2 and abs(now.excess) > abs(iterates[-3].excess) / 2
        time = now.injection + step if low < now.injection + step < high and not stalled else (low + high) / 2
        below_floor = -trials.margins([time])[0].floor.value
        new = _Iterate(time, max(ascend(trials.curve(time))[0] - trials.threshold, below_floor))
        iterates.append(new)
        safe, unsafe = (new, unsafe) if new.excess <= 0 else (safe, new)
        if abs(new.excess) < band / (4 if trials.noisy else 50):
            break
        # A difference that is mostly noise gives no gradient.
        other = (
            now
            if not trials.noisy or abs(new.excess - now.excess) > band
            else unsafe
            if new is safe
            else safe
        )
    share = safe.excess / (safe.excess - unsafe.excess)
    return safe.injection + share * (unsafe.injection - safe.injection), iterates


def ascend(curve: Curve) -> tuple[float, list[float]]:
    """The curve's maximum, and the times that gradient ascent visited."""
    visited: list[float] = []
    height = -math.inf
    # Before the first of these the curve is too flat to climb. The second is needed after a lesser peak.
    for time in (float(curve.times[np.argmax(curve.values >= curve.values.max() / 100)]), curve.peak_time):
        if height >= curve.peak - curve.peak_sampling_error:
            break
        height = curve.at(time)
        visited.append(time)
        rate = _FIRST_STEP * time / max(abs(_slope(curve, time)), 1e-300)
        while abs(step := rate * _slope(curve, time)) > _LEAST_STEP * time and len(visited) < _MOST_STEPS:
            trial = min(max(time + step, 0.0), float(curve.times[-1]))
            if curve.at(trial) > height:
                time, height, rate = trial, curve.at(trial), rate * 1.5
                visited.append(time)
            else:
                rate /= 3
    return height, visited


def _slope(curve: Curve, time: float) -> float:
    width = _LEAST_STEP * time
    return (curve.at(time + width) - curve.at(time - width)) / (2 * width) if width else 0.0
