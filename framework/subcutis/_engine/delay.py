"""How late a probe follows the blood."""

import numpy as np

from subcutis._engine.curve import Curve
from subcutis._engine.time_course import TimeCourse
from subcutis._engine.uptake import Estimate

_SAMPLES, _SHIFTS = 1500, 41
"""Evenly spaced times, and the shifts of each of the scans, of which every one is twenty times finer."""
_SCANS = 4
_LONGEST = 1 / 3
"""Of the whole range. After a longer shift too little of the two curves overlaps."""
_LEAST_CORRELATION = 0.8
"""Below this the reading follows something else, such as a point source or a gate, and has no one delay."""


def delay_of(curve: Curve, blood: TimeCourse) -> Estimate | None:
    """The shift of the blood's curve that correlates best with the reading, as in studies of sensors.

    A reading that follows slow changes with a time constant has that constant as its delay. The answer is
    None if the blood does not change, or if no shift makes the two alike.
    """
    times = np.linspace(curve.times[0], curve.times[-1], _SAMPLES)
    reading = np.interp(times, curve.times, curve.values)
    if np.ptp(reading) <= 2 * curve.errors.max() or not np.ptp(blood.at(times)):
        return None
    centred = (reading - reading.mean()) / reading.std()

    def correlations(shifts: np.ndarray) -> np.ndarray:
        earlier = blood.at(times - shifts[:, None])
        spreads = earlier.std(axis=1)
        return earlier @ centred / _SAMPLES / np.where(np.ptp(earlier, axis=1) > 0, spreads, np.inf)

    best, reach = 0.0, (longest := _LONGEST * np.ptp(times))
    for _ in range(_SCANS):
        shifts = best + reach * np.linspace(-1, 1, _SHIFTS)
        found = correlations(shifts)
        best, reach = float(shifts[found.argmax()]), reach * 2 / (_SHIFTS - 1)
    if found.max() < _LEAST_CORRELATION or abs(best) >= longest:
        return None
    # The least-squares shift for an error that has the worst sign at every time.
    slopes, errors = np.gradient(reading, times), np.interp(times, curve.times, curve.errors)
    return Estimate(best, float(errors @ np.abs(slopes) / (slopes @ slopes) + reach))
