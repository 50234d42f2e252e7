"""The injection times to try first.

The peak changes quickly with the injection time only while a switch of the gate moves through a
feature of the glucose curve. So the scan places each switch at each feature, and then fills the
gaps that an open period could slip through. The search range plays no part but to cut it short.
"""

import itertools
import math

import numpy as np

from subcutis.plugin import Curve, InputError, Interval, Trials, readable_time
from subcutis_optimizers._causality import candidates

MOST_TIMES = 2000


def scan(trials: Trials, longest_step: float | None = None) -> list[float]:
    first, last = candidates(trials)
    baseline, opens = trials.curve(None), trials.open_intervals
    # Other injections change nothing, so they are safe if no insulin is needed.
    beyond = [trials.earliest, trials.latest] if baseline.peak <= trials.threshold else []
    if first == last:
        return [first, *beyond]
    high = _high_periods(baseline, min(trials.threshold, baseline.peak * 0.99))
    features = _features(baseline)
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

    while gaps := [(a + b) / 2 for a, b in itertools.pairwise(times) if b - a > 1.5 * allowed(b)]:
        times = sorted(times + gaps)
        if len(times) > MOST_TIMES:
            raise InputError(
                f"the scan from {readable_time(first)} to {readable_time(last)} needs more than {MOST_TIMES} "
                "injection times. Narrow window.earliest and window.latest, or raise optimizer.bracket.step"
            )
    return times + beyond


def _features(curve: Curve) -> list[float]:
    """Time zero, each time at which the curve has moved by 30 % of its peak, and the end."""
    features, level = [0.0], 0.0
    for time, value in zip(curve.times[1:-1].tolist(), curve.values[1:-1].tolist(), strict=True):
        if abs(value - level) > 0.3 * curve.peak:
            features.append(time)
            level = value
    return [*features, float(curve.times[-1])]


def _high_periods(curve: Curve, level: float) -> list[Interval]:
    """When the curve is at or above `level`, widened to the samples on either side."""
    above = curve.values >= min(level, curve.values.max())
    changes = np.flatnonzero(np.diff(above, prepend=False, append=False))
    starts, ends = np.maximum(changes[::2] - 1, 0), np.minimum(changes[1::2], len(above) - 1)
    return list(zip(curve.times[starts].tolist(), curve.times[ends].tolist(), strict=True))
