"""The states y′ = −μ y + input, in closed form, for the blood and for releases."""

import itertools
from dataclasses import dataclass

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.release import Release
from subcutis._engine.time_course import TimeCourse

_SMALL = 1.0
"""Below this the recurrence for the moments cancels, and eight Gauss points give them to rounding."""
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_BEFORE_END = (_POINTS - 1) / 2
_RULE = _WEIGHTS[:, None] / 2 * np.vander((_POINTS + 1) / 2, 6, increasing=True)


def moments(x: Array, count: int) -> Array:
    """∫₀¹ e^(−x (1 − θ)) θʲ dθ for x ≥ 0, with j below `count` on a new last axis."""
    found, large = np.empty((*x.shape, count)), np.maximum(x, _SMALL)
    found[..., 0] = last = (1 - np.exp(-large)) / large
    for power in range(1, count):
        found[..., power] = last = (1 - power * last) / large
    small = x < _SMALL
    found[small] = np.exp(x[small][:, None] * _BEFORE_END) @ _RULE[:, :count]
    return found


@dataclass(eq=False)
class _Pieces:
    """From each start on, an impulse and then (level + slope · age) e^(−decay · age). The first is empty."""

    rates: Array
    starts: Array
    impulses: Array
    levels: Array
    slopes: Array
    decay: float

    def __post_init__(self) -> None:
        self._excess = np.abs(self.rates - self.decay)
        widths = np.diff(self.starts, prepend=self.starts[0])
        kept = np.exp(-np.multiply.outer(widths, self.rates))
        states = self._gained(np.arange(len(widths)) - 1, widths) + self.impulses[:, None]
        # The recurrence over the pieces, by doubling.
        for reach in (2**power for power in range((len(widths) - 1).bit_length())):
            states[reach:] += kept[reach:] * states[:-reach]
            kept[reach:] = kept[reach:] * kept[:-reach]
        self._states = states

    def states(self, times: Array) -> Array:
        pieces, ages = self._place(times)
        return self._states[pieces] * np.exp(ages[:, None] * -self.rates) + self._gained(pieces, ages)

    def values(self, times: Array) -> Array:
        pieces, ages = self._place(times)
        return (self.levels[pieces] + self.slopes[pieces] * ages) * np.exp(-self.decay * ages)

    def _place(self, times: Array) -> tuple[Array, Array]:
        pieces = self.starts[1:].searchsorted(times)
        return pieces, np.maximum(times - self.starts[pieces], 0)

    def _gained(self, pieces: Array, ages: Array) -> Array:
        both = moments(ages[:, None] * self._excess, 2)
        if self.decay:
            both[..., 1] = np.where(self.rates < self.decay, both[..., 0] - both[..., 1], both[..., 1])
            both *= np.exp(-ages[:, None] * np.minimum(self.rates, self.decay))[..., None]
        flat, rising = self.levels[pieces] * ages, self.slopes[pieces] * ages**2
        return flat[:, None] * both[..., 0] + rising[:, None] * both[..., 1]


@dataclass(frozen=True)
class Drive:
    """One input with the states that it drives, one for each rate μ. At a jump it has the earlier value."""

    rates: Array
    parts: tuple[_Pieces, ...]

    @staticmethod
    def of_course(course: TimeCourse | None, rates: Array) -> "Drive":
        """The change since time zero."""
        if course is None or not np.ptp(course.values):
            return Drive(rates, ())
        starts = np.concatenate([[0.0, 0.0], course.times[course.times > 0]])
        levels = course.at(starts) - course.at(0.0)
        slopes = np.concatenate([[0.0], np.diff(levels[1:]) / np.diff(starts[1:]), [0.0]])
        return Drive(rates, (_Pieces(rates, starts, 0 * starts, levels, slopes, 0.0),))

    @staticmethod
    def of_release(release: Release, rates: Array) -> "Drive":
        parts = []
        pulses = sorted(release.pulses, key=lambda pulse: (pulse.decay, pulse.start))
        for decay, alike in itertools.groupby(pulses, lambda pulse: pulse.decay):
            rows, now, level, slope = [[0.0] * 4], 0.0, 0.0, 0.0
            for start, together in itertools.groupby(alike, lambda pulse: pulse.start):
                kept = np.exp(-decay * (start - now))
                row = [0.0, (level + slope * (start - now)) * kept, slope * kept]
                for pulse in together:
                    row[pulse.order] += pulse.weight
                now, (_, level, slope) = start, row
                rows.append([start, *row])
            starts, impulses, levels, slopes = np.array(rows).T
            parts.append(_Pieces(rates, starts, impulses, levels, slopes, decay))
        return Drive(rates, tuple(parts))

    def states(self, times: Array) -> Array:
        """Shape (times, rates)."""
        return sum((part.states(times) for part in self.parts), np.zeros((len(times), len(self.rates))))

    def values(self, times: Array) -> Array:
        """Without the impulses."""
        return sum((part.values(times) for part in self.parts), np.zeros(len(times)))
