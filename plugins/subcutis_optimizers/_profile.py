"""The margin to the limits against the injection time, as far as it has been sampled."""

import itertools
from collections.abc import Iterable

import numpy as np

from subcutis.plugin import Interval, Margins, Trials, readable_time

MOST_HALVINGS = 10
"""An interval narrower than a thousandth of the scan's step is not looked for."""
_INTERPOLATED_BATCHES = 4
"""Interpolation has usually met an edge by then. Later batches also halve, which makes progress certain."""
_FINEST = 5e-4
"""A share of the threshold: a tenth of the default tolerance."""
_NOISE = 4.0
"""Standard errors. Two peaks that far apart give a slope that is good to a third."""
_INTERPOLATION = 0.25
"""The share of `resolution` that interpolation may cost."""
_MARGIN = 0.4
"""Two times this share of `resolution` to either side of an edge are within `resolution` of each other."""
_VALLEY = 4.0
"""A maximum of smooth curves has rounded tops, but its valleys can be this much steeper than the samples."""
_CLEAR_OF_NOISE = 3.5
"""Standard errors. Of the two dozen samples near an edge, one in every other search strays by 2."""


def resolution(trials: Trials, error: float) -> float:
    """The difference between two margins, in mM, across which interpolating adds nothing to their error."""
    band = max(min(error, trials.scenario.tolerance * trials.threshold), _FINEST * trials.threshold)
    return max(band, _NOISE * error) if trials.noisy else band


def too_close(trials: Trials, one: float, other: float) -> bool:
    """Whether two injection times are the same for every purpose."""
    baseline = trials.curve(None)
    # An absolute reading may be highest at time zero.
    scale = float(baseline.times[-1]) if trials.scenario.absolute else baseline.peak_time
    return abs(one - other) <= max(1e-6 * scale, 1e-13 * abs(one))


class Profile:
    """`excess` is how far the reading passes the nearer limit at each of `times`: zero or less is safe."""

    def __init__(self, trials: Trials) -> None:
        self._trials = trials
        self._margins: dict[float, Margins] = {}
        self.batches = 0

    def add(self, times: Iterable[float]) -> None:
        """Compute these in one batch."""
        new = sorted(set(times) - set(self._margins))
        self._margins |= zip(new, self._trials.margins(new), strict=True)
        self.batches += 1
        self.times = sorted(self._margins)
        margins = [self._margins[time].narrowest for time in self.times]
        self.excess = [-margin.value for margin in margins]
        self._errors = [margin.error for margin in margins]
        self._bands = [resolution(self._trials, error) for error in self._errors]

    @property
    def best(self) -> float:
        return self.times[int(np.argmin(self.excess))]

    def near_turns(self) -> list[float]:
        """Times that could reveal an interval, or a gap in one, between the samples."""
        if self.batches > MOST_HALVINGS:
            return []
        return [self._middle(gap) for gap in self._gaps() if not self._crosses(gap) and self._may_hide(gap)]

    def near_edges(self) -> list[float]:
        """Times that would sharpen the edges found so far."""
        wanted: list[float] = []
        for gap in self._gaps():
            if self._crosses(gap) and abs(self.excess[gap + 1] - self.excess[gap]) > self._bands[gap]:
                around = [t for t in self._around_edge(gap) if self.times[gap] < t < self.times[gap + 1]]
                wanted += around + [self._middle(gap)] * (self.batches >= _INTERPOLATED_BATCHES or not around)
        return wanted

    def false_edges(self) -> list[float]:
        """Interpolated edges whose own curves are off the threshold, as across a valley.

        The edges' errors are read from these curves anyway.
        """
        edges = [edge for interval in self.safe()[0] for edge in interval]
        share = 1.0 if self._trials.noisy else _INTERPOLATION
        return [
            edge
            for edge, margins in zip(edges, self._trials.margins(edges), strict=True)
            if abs(margins.narrowest.value) > share * resolution(self._trials, margins.narrowest.error)
            and not any(too_close(self._trials, edge, time) for time in self.times)
        ]

    def safe(self) -> tuple[tuple[Interval, ...], tuple[str, ...]]:
        """The safe intervals, and a warning for each pair of edges that the errors could remove."""
        margin = _CLEAR_OF_NOISE if self._trials.noisy else 2
        clear = [i for i, excess in enumerate(self.excess) if abs(excess) > margin * self._errors[i]]
        edges, doubts = [], []
        for left, right in itertools.pairwise(sorted({0, *clear, len(self.times) - 1})):
            found = [self._chord(gap) for gap in range(left, right) if self._crosses(gap)]
            if len(found) > 1 and self._trials.noisy:
                # Noise about the threshold turns one edge, or one touch, into many.
                touch = [found[0], found[-1]] * ((left in clear) == (right in clear))
                found = [float(np.median(found))] if len(found) % 2 else touch
            if len(found) > 1:
                near = "peak is within its error of the threshold"
                if self._margins[self.times[left + 1]].limit == "floor":
                    near = "lowest reading is within its error of the floor"
                doubts.append(
                    f"For injections from {readable_time(found[0])} to {readable_time(found[-1])} the "
                    f"{near}, so they may or may not be safe. Lower `tolerance`."
                )
            edges += found
        edges = self.times[:1] * (self.excess[0] <= 0) + edges + self.times[-1:] * (self.excess[-1] <= 0)
        return tuple(zip(edges[::2], edges[1::2], strict=True)), tuple(doubts)

    def _gaps(self) -> list[int]:
        """The samples whose successor is far enough away for a time between them to differ."""
        pairs = enumerate(itertools.pairwise(self.times))
        return [gap for gap, (start, end) in pairs if not too_close(self._trials, start, end)]

    def _middle(self, gap: int) -> float:
        return (self.times[gap] + self.times[gap + 1]) / 2

    def _crosses(self, gap: int) -> bool:
        return (self.excess[gap] > 0) != (self.excess[gap + 1] > 0)

    def _slope(self, gap: int) -> float:
        return (self.excess[gap + 1] - self.excess[gap]) / (self.times[gap + 1] - self.times[gap])

    def _chord(self, gap: int) -> float:
        return self.times[gap] - self.excess[gap] / self._slope(gap)

    def _around_edge(self, gap: int) -> tuple[float, float]:
        """Two times that should hold the edge between them, as close together as is likely to."""
        start, end = self.times[gap : gap + 2]
        slope, chord = self._slope(gap), self._chord(gap)
        edge = chord
        beside = [i for i in (gap - 1, gap + 2) if 0 <= i < len(self.times)]
        if beside and not self._trials.noisy:
            third = min(beside, key=lambda i: abs(self.times[i] - chord))
            outer = self._slope(min(third, gap + 1))
            bend = (outer - slope) / (self.times[third] - (start if third > gap else end))
            # The parabola through the three has exactly one root in the gap.
            width = end - start
            roots = np.roots([bend * width**2, (slope - bend * width) * width, self.excess[gap]]).real
            edge = start + width * float(min(roots, key=lambda root: abs(root - 0.5)))
        margin = max(abs(edge - chord) / 3, _MARGIN * self._bands[gap] / abs(slope))
        return edge - margin, edge + margin

    def _may_hide(self, gap: int) -> bool:
        """Whether the peak turns back from the threshold at an end of the gap, and could have met it."""
        distance, side = np.abs(self.excess), self.excess[gap] > 0
        nearer = gap if distance[gap] <= distance[gap + 1] else gap + 1
        beyond = 2 * nearer - (2 * gap + 1 - nearer)
        if 0 <= beyond < len(distance):
            if distance[beyond] < distance[nearer] or (self.excess[beyond] > 0) != side:
                return False
        elif not side and distance[nearer] < self._bands[nearer]:
            return False  # the scan ends on an edge
        gaps = range(max(gap - 1, 0), min(gap + 2, len(distance) - 1))
        noise = _CLEAR_OF_NOISE * self._errors[nearer] if self._trials.noisy else 0.0
        steepest = max(
            (abs(self.excess[g + 1] - self.excess[g]) - noise) / (self.times[g + 1] - self.times[g])
            for g in gaps
        )
        reach = (_VALLEY if side else 1.0) * steepest * (self.times[gap + 1] - self.times[gap])
        return bool(reach > max(distance[nearer], _INTERPOLATION * self._bands[nearer]))
