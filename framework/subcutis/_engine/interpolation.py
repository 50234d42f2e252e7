"""Values between samples, for curves that are smooth apart from kinks at some of the samples.

Each interval gets a parabola through its two ends. Its curvature is the harmonic mean of the second
divided differences at those ends, and zero if they differ in sign. Where the curve is smooth this is of
fourth order at the interval's middle. Beside a kink the smoother side decides, so nothing overshoots
however uneven the steps are.
"""

from dataclasses import dataclass

import numpy as np

from subcutis._engine.arrays import Array

_CAUTION = 3.0
"""The error is this many times the parabola's distance from the cubic on the interval's smoother side."""


@dataclass(frozen=True, eq=False)
class Parabolas:
    """On interval i, with x from 0 to 1: (1 − x) values[i] + x values[i + 1] + 4 x (1 − x) bulges[i]."""

    times: Array
    values: Array
    bulges: Array
    errors: Array
    """How far the curve may be from each parabola."""

    @staticmethod
    def through(times: Array, values: Array) -> "Parabolas":
        """`times` increase."""
        steps = np.diff(times)
        if len(times) < 3:
            return Parabolas(times, values, np.zeros_like(steps), np.zeros_like(steps))
        slopes = np.divide(np.diff(values), steps, out=np.zeros(len(steps)), where=steps > 0)
        spans = np.maximum(steps[1:] + steps[:-1], np.finfo(float).tiny)
        curvatures = _mirrored(np.diff(slopes) / spans)
        before, left, right, after = (curvatures[i : i + len(steps)] for i in range(4))
        alike = np.sign(left) * np.sign(right) > 0
        harmonic = 2 * left * np.divide(right, left + right, out=np.zeros(len(steps)), where=alike)
        wide = np.concatenate([2 * times[0] - times[2:0:-1], times, 2 * times[-1] - times[-2:-4:-1]])
        middles = (times[1:] + times[:-1]) / 2
        # The cubics through each interval's ends and two more samples: their curvatures at its middle.
        thirds = np.array(
            [(left - before) / (wide[3:-2] - wide[:-5]), (after - right) / (wide[5:] - wide[2:-3])]
        )
        cubics = np.array([left, right]) + thirds * (middles - np.array([wide[1:-4], wide[4:-1]]))
        skews = np.abs(thirds) * steps / 2
        smoother = np.argmin(np.abs(cubics) + skews, axis=0), np.arange(len(steps))
        errors = _CAUTION * (np.abs(cubics[smoother] - harmonic) + skews[smoother]) * steps**2 / 4
        return Parabolas(times, values, -harmonic * steps**2 / 4, errors)

    def interval(self, time: float) -> int:
        return int(np.clip(np.searchsorted(self.times, time, side="right") - 1, 0, len(self.bulges) - 1))

    def at(self, time: float) -> float:
        """Beyond the samples the end values hold."""
        straight = float(np.interp(time, self.times, self.values))
        if not self.times[0] < time < self.times[-1]:
            return straight
        i = self.interval(time)
        x = (time - self.times[i]) / (self.times[i + 1] - self.times[i])
        return straight + float(4 * x * (1 - x) * self.bulges[i])

    def maxima(self) -> tuple[Array, Array]:
        """The time and the value of each interval's highest point."""
        rises = np.diff(self.values)
        inside = 4 * self.bulges > np.abs(rises)
        x = np.where(inside, 0.5 + rises / (8 * np.where(inside, self.bulges, 1)), rises > 0)
        heights = (1 - x) * self.values[:-1] + x * self.values[1:] + 4 * x * (1 - x) * self.bulges
        return (1 - x) * self.times[:-1] + x * self.times[1:], heights

    def rising_through(self, level: float, i: int) -> float:
        """When interval i, which starts at or below `level` and then exceeds it, first reaches it."""
        short, bulge = level - self.values[i], 4 * self.bulges[i]
        slope = self.values[i + 1] - self.values[i] + bulge
        divisor = slope + np.sqrt(max(slope**2 - 4 * bulge * short, 0.0))
        x = min(2 * short / divisor, 1.0) if divisor > 0 else 0.0
        return float(self.times[i] + x * (self.times[i + 1] - self.times[i]))


def _mirrored(values: Array) -> Array:
    """With two more at each end. `np.pad` does the same, but takes as long as all else in `through`."""
    if len(values) < 3:
        return np.pad(values, 2, mode="reflect")
    return np.concatenate([values[2:0:-1], values, values[-2:-4:-1]])
