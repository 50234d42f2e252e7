"""The gate that stays open for as long as insulin keeps coming."""

import itertools
import math
import warnings
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from subcutis.plugin import Array, Estimate, InsulinUptake, Opening, SubcutisWarning, readable_time
from subcutis_physiology._gates import CountingGate

_RESOLVED = 0.02
"""The history times the opening only if its error is under this share of the count."""
_MOST_DOUBLINGS = 12
"""If the count in one `duration` is short of `molecules` at 2¹¹ times that in all, the tail is over."""
_GRADED_TIMES, _EVEN_TIMES = 150, (200, 1000)
"""Steps of a few per cent of the age, and two steps for each `duration` within these bounds."""
_REFINEMENT = 17
"""Samples across a step that holds a crossing. They cut the chord's error 256-fold."""
_DOUBTFUL = 0.1
"""An uncertain stretch over this share of the time since the opening earns a warning."""


@dataclass(frozen=True)
class _Recent:
    """The mean count within one `duration` before each time, less the count needed."""

    times: Array
    surplus: Array
    errors: Array

    def crossings(self, first: int = 0, last: int | None = None) -> Array:
        """The samples after which the surplus changes sign."""
        return first + np.flatnonzero(np.diff(self.surplus[first:last] >= 0))

    def zero_after(self, sample: int) -> float:
        (t0, t1), (s0, s1) = self.times[sample : sample + 2], self.surplus[sample : sample + 2]
        return float(t0 + (t1 - t0) * s0 / (s0 - s1))


class Sliding(CountingGate):
    """All cells are open while their mean insulin count over the last `duration` reaches `molecules`."""

    name: ClassVar[str] = "sliding"
    pools_doses: ClassVar[bool] = True

    def openings(self, uptake: InsulinUptake) -> list[Opening]:
        activation = self._mean_arrival(uptake, self.molecules)
        if self.duration < activation.value < math.inf:
            activation = self._late_activation(uptake, activation)
        if math.isinf(activation.value):
            return [Opening(activation, ())] * uptake.bodies
        edges = [activation, *self._later_edges(uptake, activation.value), Estimate(math.inf)]
        spans = [(on, off) for on, off in zip(edges[::2], edges[1::2], strict=False) if on.value < off.value]
        intervals = tuple((on.value + self.delay, off.value + self.delay) for on, off in spans)
        errors = tuple((on.error, off.error) for on, off in spans)
        return [Opening(activation, intervals, errors)] * uptake.bodies

    def _late_activation(self, uptake: InsulinUptake, first: Estimate) -> Estimate:
        """τ₁ when the earliest molecules have left the count before it is full."""
        recent = self._recent(uptake, self._grid(uptake, first.value))
        if recent.errors[0] > _RESOLVED * self.molecules and (found := self._tail_activation(uptake, first)):
            return found
        if recent.surplus[0] >= 0:
            return first
        if not (crossings := recent.crossings()).size:
            return Estimate(math.inf)
        return self._refined(uptake, recent, [crossings[0]])[0]

    def _tail_activation(self, uptake: InsulinUptake, first: Estimate) -> Estimate | None:
        """The same from arrival times, where the history is too coarse. None if the tail ends first."""
        arrivals = [self._mean_arrival(uptake, self.molecules / 2), first]
        for doublings in range(1, _MOST_DOUBLINGS):
            arrivals.append(self._mean_arrival(uptake, self.molecules * 2**doublings))
            if not arrivals[-3].value < arrivals[-2].value < arrivals[-1].value < math.inf:
                return None
            # In the tail the count's logarithm is nearly straight in 1/t, which also extends it backwards.
            x = np.array([-1 / arrival.value for arrival in arrivals])
            x, y = np.append(x[0] - 100 * (x[1] - x[0]), x), np.append(-101, np.arange(-1, doublings + 1))
            times = np.linspace(first.value, arrivals[-1].value, 2000)
            now, before = (2 ** np.interp(-1 / t, x, y) for t in (times, times - self.duration))
            if (full := np.flatnonzero(now - before >= 1)).size:
                return Estimate(float(times[full[0]]), arrivals[-1].error + float(times[1] - times[0]))
        return None

    def _later_edges(self, uptake: InsulinUptake, activation: float) -> list[Estimate]:
        """Closings and reopenings in turn."""
        if activation >= uptake.until:
            return []
        recent = self._recent(uptake, self._grid(uptake, activation))
        clear = np.abs(recent.surplus) > 2 * recent.errors
        # At first the history may not resolve the count, and `activation` knows better: the count is full.
        recent.surplus[0] = max(recent.surplus[0], 0)
        start = int(np.argmax(clear)) if clear.any() else len(clear)
        if not clear.any() or recent.surplus[start] < 0:
            start = int(np.argmax(recent.surplus[: max(start, 1)]))
        certain = sorted({start, *(start + np.flatnonzero(clear[start:])).tolist(), len(clear) - 1})
        chosen: list[int] = []
        for left, right in itertools.pairwise(certain):
            found = recent.crossings(left, right + 1).tolist()
            # Noise about the level must not become a flurry of switches.
            chosen += found[:1] + found[-1:] * (len(found) % 2 == 0 and bool(clear[right]))
            unsure = recent.times[left + 1 : right + (not clear[right])]
            if unsure.size and unsure[-1] - unsure[0] > _DOUBTFUL * (unsure[0] - activation):
                self._warn(unsure[0], unsure[-1])
        return self._refined(uptake, recent, chosen)

    def _warn(self, start: float, end: float) -> None:
        warnings.warn(
            f"The sliding gate's state is uncertain from {readable_time(start + self.delay)} to "
            f"{readable_time(end + self.delay)} after the injection: the solver does not resolve an uptake "
            f"as small as gate.molecules = {self.molecules:g} there. Raise it, or lower `tolerance`.",
            SubcutisWarning,
            stacklevel=2,
        )

    def _grid(self, uptake: InsulinUptake, start: float) -> Array:
        """Fine where the first arrivals enter the count and where they leave it; even for later doses."""
        early = np.geomspace(start, uptake.until, _GRADED_TIMES)
        even = np.linspace(start, uptake.until, int(np.clip(2 * uptake.until / self.duration, *_EVEN_TIMES)))
        times = np.unique(np.concatenate([early, early + self.duration, even]))
        return times[times <= uptake.until]

    def _recent(self, uptake: InsulinUptake, times: Array) -> _Recent:
        both, place = np.unique(np.maximum([times, times - self.duration], 0), return_inverse=True)
        counts, errors = (rows.mean(axis=0)[place].reshape(2, -1) for rows in uptake.history(both))
        # Exact for sampling errors. Other errors mostly cancel in the difference, but never to nothing.
        error = np.sqrt(np.abs(errors[0] ** 2 - errors[1] ** 2)) + 1e-6 * counts.max()
        return _Recent(times, counts[0] - counts[1] - self.molecules, error)

    def _refined(self, uptake: InsulinUptake, recent: _Recent, crossings: list[int]) -> list[Estimate]:
        """Each crossing's time, from a finer look at its step."""
        if not crossings:
            return []
        times = np.linspace(recent.times[:-1][crossings], recent.times[1:][crossings], _REFINEMENT).T.ravel()
        fine, edges = self._recent(uptake, times), []
        for number, at in enumerate(crossings):
            found = fine.crossings(number * _REFINEMENT, (number + 1) * _REFINEMENT)
            time = fine.zero_after(found[0]) if found.size else recent.zero_after(at)
            slope = abs(np.diff(recent.surplus)[at] / np.diff(recent.times)[at])
            edges.append(Estimate(time, float(min(recent.errors[at + 1] / slope, time))))
        return edges
