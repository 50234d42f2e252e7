"""The injection times to try first.

The peak changes quickly with the injection time only while a switch of the gate moves through a
feature of the glucose curve. So the scan places each switch at each feature, and then fills the
gaps that an open period could slip through. The search range plays no part but to cut it short.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from subcutis.plugin import Curve, InputError, Interval, Trials, readable_time
from subcutis_optimizers import _whole_range
from subcutis_optimizers._causality import candidates

MOST_TIMES = 2000
_FEATURE = 0.3
"""A curve has a feature wherever it has moved by this share of its swing."""
_LEAST_STEPS = 24
"""Within one horizon, near a feature: a quarter of an hour in six."""
_GROWTH = 0.25
"""A step's share of the time to the nearest meeting of an onset and a feature."""


def scan(trials: Trials, longest_step: float | None = None) -> list[float]:
    if _whole_range.is_needed(trials):
        return _scan_whole_range(trials, longest_step)
    first, last = candidates(trials)
    baseline, opens = trials.curve(None), trials.open_intervals
    # Other injections change nothing, so they are safe if no insulin is needed.
    beyond = [trials.earliest, trials.latest] if baseline.peak <= trials.threshold else []
    if first == last:
        return [first, *beyond]
    high = _high_periods(baseline, min(trials.threshold, baseline.peak * 0.99))
    features = _features(baseline, 0.0, _FEATURE * baseline.peak)
    spacing = min(np.diff(features))
    if trials.only_lowers:
        # Once the curve without insulin is back under the threshold for good, so is every other.
        features = features[: np.searchsorted(features, high[-1][1]) + 1]
    shortest = min(baseline.times[-1], *(off - on for on, off in opens))
    # To be safe, the dip that an opening leaves must outlast a high period, however brief the opening.
    step = max(shortest / 3, max(end - start for start, end in high) / 2, spacing / 100)

    times = [first]
    for time in sorted(feature - switch for feature in features for pair in opens for switch in pair):
        if times[-1] + spacing <= time <= last - spacing / 2:
            times.append(time)
    times.append(last)

    def allowed(time: float) -> float:
        # A dip is smooth on the scale of its age.
        age = high[0][0] - (time + opens[-1][1])
        return min(max(step, age / 2), longest_step or math.inf)

    return _filled(times, lambda _, end: allowed(end)) + beyond


def _scan_whole_range(trials: Trials, longest_step: float | None) -> list[float]:
    """Steps are short where an onset of the insulin's action meets a feature, and grow from there."""
    baseline = trials.curve(None)
    horizon, swing = float(baseline.times[-1]), float(np.ptp(baseline.values))
    # A curve that is level has no features, however its errors waver.
    least = max(_FEATURE * swing, 4 * baseline.errors.max(), trials.scenario.tolerance * baseline.peak)
    features = _features(baseline, float(baseline.values[0]), least)
    # Only a switch can clip the very top of a peak and change nothing beside it.
    top = 0.01 if baseline.peak > trials.threshold and not trials.is_gradual else 0.1
    high = _high_periods(baseline, min(trials.threshold, baseline.peak - top * swing))
    shortest = 0.0 if trials.is_gradual else min(off - on for on, off in trials.open_intervals)
    # A brief dip helps only if it covers a high period, so several samples must fall within one.
    outlasting = max(shortest / 3, max(end - start for start, end in high) / 4)
    step = min(
        horizon / _LEAST_STEPS, outlasting, max(min(np.diff(features[:-1]), default=math.inf), shortest / 3)
    )
    meetings = np.subtract.outer([*features, *itertools.chain(*high)], trials.onsets).ravel()
    # An injection that acts only after the threshold is passed is unsafe, however it meets later features.
    meetings = np.minimum(meetings, baseline.first_above(trials.threshold) - trials.lag.value)

    def allowed(start: float, end: float) -> float:
        distance = float(np.maximum(start - meetings, meetings - end).min())
        return min(max(step, _GROWTH * distance), longest_step or math.inf)

    # Later injections change nothing before the horizon.
    last = min(trials.latest, max(horizon - trials.lag.value, trials.earliest))
    return [*_filled([trials.earliest, last], allowed), trials.latest]


def _filled(times: list[float], allowed: Callable[[float, float], float]) -> list[float]:
    """With each gap halved until it is about as short as is allowed between its ends."""
    while gaps := [(a + b) / 2 for a, b in itertools.pairwise(times) if b - a > 1.5 * allowed(a, b)]:
        times = sorted(times + gaps)
        if len(times) > MOST_TIMES:
            raise InputError(
                f"the scan from {readable_time(times[0])} to {readable_time(times[-1])} needs more than "
                f"{MOST_TIMES} injection times. Narrow window.earliest and window.latest, or raise "
                "optimizer.bracket.step"
            )
    return times


def _features(curve: Curve, level: float, move: float) -> list[float]:
    """Time zero, each time at which the curve has made another `move` from `level`, and the end."""
    features = [0.0]
    for time, value in zip(curve.times[1:-1].tolist(), curve.values[1:-1].tolist(), strict=True):
        if abs(value - level) > move:
            features.append(time)
            level = value
    return [*features, float(curve.times[-1])]


def _high_periods(curve: Curve, level: float) -> list[Interval]:
    """When the curve is at or above `level`, widened to the samples on either side."""
    above = curve.values >= min(level, curve.values.max())
    changes = np.flatnonzero(np.diff(above, prepend=False, append=False))
    starts, ends = np.maximum(changes[::2] - 1, 0), np.minimum(changes[1::2], len(above) - 1)
    return list(zip(curve.times[starts].tolist(), curve.times[ends].tolist(), strict=True))
