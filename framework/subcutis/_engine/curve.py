"""A concentration over time, and the figures that are read from it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.interpolation import Parabolas


@dataclass(frozen=True, eq=False)
class Curve:
    """A concentration over time, with its estimated error. Every kink is at one of the times."""

    times: Array
    """The times of the samples, increasing, in s."""
    values: Array
    """The concentration at each time, in mM."""
    errors: Array
    """The estimated error of each value, in mM."""
    bias: Array | None = None
    """The likely error with its sign, in mM, if the solver gives one."""

    @cached_property
    def _between(self) -> Parabolas:
        return Parabolas.through(np.asarray(self.times, dtype=float), np.asarray(self.values, dtype=float))

    @cached_property
    def _maxima(self) -> tuple[Array, Array]:
        """The time and the value of the highest point between each two samples."""
        return self._between.maxima() if len(self.times) > 1 else (self.times, self.values)

    @cached_property
    def _top(self) -> int:
        return int(np.argmax(self._maxima[1]))

    @property
    def peak_time(self) -> float:
        """When the curve is highest, in s. It may lie between two samples."""
        return float(self._maxima[0][self._top])

    @property
    def peak(self) -> float:
        """The highest value, in mM. It may lie between two samples."""
        return float(self._maxima[1][self._top])

    @cached_property
    def peak_sampling_error(self) -> float:
        """By how many mM the curve may rise above `peak` between its samples, or fall short of it."""
        highest = replace(self._between, bulges=self._between.bulges + self._between.errors)
        return float(highest.maxima()[1].max(initial=self.peak) - self.peak)

    @cached_property
    def peak_error(self) -> float:
        """The error of `peak` from the solver and the sampling, in mM. Another summit counts if its own error
        reaches higher.
        """
        own = np.interp(self.peak_time, self.times, self.errors)
        return float(
            max(own, np.max(np.add(self.values, self.errors)) - self.peak) + self.peak_sampling_error
        )

    @cached_property
    def peak_time_error(self) -> float:
        """Half the distance in s to the furthest time at which the peak could lie, within two errors."""
        level = self.peak - 2 * self.peak_error
        if not level < self.peak:
            return 0.0
        backwards = Curve(-np.flip(self.times), np.flip(self.values), np.flip(self.errors))
        first, last = self.first_above(level), -backwards.first_above(level)
        return max(self.peak_time - first, last - self.peak_time) / 2

    def until(self, end: float) -> "Curve":
        """Return the part of the curve whose samples are no later than `end` s."""
        kept = self.times <= end
        bias = None if self.bias is None else self.bias[kept]
        return Curve(self.times[kept], self.values[kept], self.errors[kept], bias)

    def at(self, time: float) -> float:
        """Return the value in mM at `time` s, interpolated between the samples."""
        return self._between.at(time)

    def first_above(self, level: float) -> float:
        """Return when the curve first exceeds `level` mM, in s, or inf if it never does."""
        if self.values[0] > level:
            return float(self.times[0])
        above = np.flatnonzero(self._maxima[1] > level)
        return self._between.rising_through(level, int(above[0])) if above.size else math.inf
