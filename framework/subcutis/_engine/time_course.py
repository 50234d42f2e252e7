"""A quantity that is given over time, such as the concentration in the blood."""

from dataclasses import dataclass

import numpy as np

from subcutis._engine.arrays import Array


@dataclass(frozen=True, eq=False)
class TimeCourse:
    """A quantity over time. It runs straight between its samples, and is constant before the first and after
    the last.
    """

    times: Array
    """The times of the samples, increasing, in s."""
    values: Array
    """The samples, with the times on the last axis. A concentration is in molecules per µm³."""
    kinks: Array | None = None
    """For close samples of a smooth curve: the few times at which it is not smooth. By default any is."""

    def __post_init__(self) -> None:
        for name in ("times", "values"):
            object.__setattr__(self, name, np.asarray(getattr(self, name), dtype=float))
        object.__setattr__(self, "kinks", None if self.kinks is None else np.unique(self.kinks).astype(float))
        if self.times.ndim != 1 or self.values.shape[-1:] != self.times.shape or not self.times.size:
            raise ValueError(f"values of shape {self.values.shape} do not fit {self.times.size} times")
        if not (np.isfinite(self.times).all() and np.isfinite(self.values).all()):
            raise ValueError("a time course needs finite times and values")
        if (np.diff(self.times) <= 0).any():
            raise ValueError("the times of a time course must increase")

    @staticmethod
    def constant(value: float | Array) -> "TimeCourse":
        """Make a course that has one value, or one row of values, at all times."""
        return TimeCourse(np.zeros(1), np.asarray(value)[..., None], np.zeros(0))

    @property
    def corners(self) -> Array:
        """The times at which the slope may jump."""
        return self.times if self.kinks is None else self.kinks

    def at(self, times: Array | float) -> Array:
        """Return the values at `times` s, with the shape of `times` on the last axes."""
        place = np.interp(times, self.times, np.arange(len(self.times)))
        before = np.floor(place).astype(int)
        after, share = np.minimum(before + 1, len(self.times) - 1), place - before
        return self.values[..., before] + (self.values[..., after] - self.values[..., before]) * share

    def shifted(self, delay: float) -> "TimeCourse":
        """Return the same course, `delay` s later."""
        times, kept = np.unique(self.times + delay, return_index=True)  # rounding may merge two
        return TimeCourse(times, self.values[..., kept], None if self.kinks is None else self.kinks + delay)

    def within(self, until: float) -> "TimeCourse":
        """The same on [0, until], with a sample at each end and none beyond."""
        times = np.concatenate([[0.0], self.times[(self.times > 0) & (self.times < until)], [until]])
        kinks = self.corners[(self.corners >= 0) & (self.corners < until)]
        return TimeCourse(times, self.at(times), np.union1d(kinks, [0.0]))
