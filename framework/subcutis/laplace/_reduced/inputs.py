"""One request as the steps see it: its inputs at any time, and the times at which steps must end."""

import bisect
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.release import Release
from subcutis._engine.solver import Request
from subcutis._engine.time_course import TimeCourse
from subcutis.laplace._reduced.scales import Needs, Scene

_FEW_CORNERS = 50
"""Up to this many, a step ends on each. Of more, only those of a coarser polygon count."""
_CORNER, _BUMP = 0.5, 0.05
"""How far a polygon may be from its course, as a share of the swing. The first, times the tolerance, is for
corners. The second outlines a smooth curve, so that no bump can lie between two stages."""
_SMALL_JUMP = 0.02
"""Of a release's highest rate. Steps do not start afresh at a smaller jump, as in a long table."""


@dataclass(eq=False)
class Inputs:
    """Both levels share it."""

    request: Request
    scene: Scene
    tolerance: float

    @cached_property
    def level(self) -> float:
        return self.scene.level(self.request)

    @cached_property
    def needs(self) -> Needs:
        return self.scene.needs(self.request, self.level)

    @cached_property
    def releases(self) -> tuple[Release, ...]:
        return (self.request.release, *self.request.others)[: len(self.scene.transport.sources)]

    @cached_property
    def switches(self) -> list[float]:
        return self.request.schedule.switches(self.scene.transport.duration)

    @property
    def moves_gates(self) -> bool:
        course = self.request.openness
        return any(self.request.schedule.open) or (
            course is not None and np.ptp(course.values, axis=-1).any()
        )

    def blood(self, times: Array) -> Array:
        course = self.request.blood
        return np.zeros(len(times)) if course is None else np.interp(times, course.times, course.values)

    def openness(self, times: Array) -> Array:
        """Of the graded bodies, with shape (times, bodies). It is `TimeCourse.at`, in a third of the time."""
        samples, values, slopes = self._openness
        before = samples[1:].searchsorted(times)
        return values[before] + slopes[before] * np.maximum(times - samples[before], 0)[:, None]

    def furthest(self, start: float) -> float:
        """Where a step must end so that no bump of a smooth input lies wholly within it."""
        place = bisect.bisect_right(self._outline, start) + 1
        return self._outline[place] if place < len(self._outline) else math.inf

    def stops(self, felt: Callable[[Array], Array]) -> Array:
        """Where the blood or the openness bends. `felt` takes times to the blood as the membranes feel it."""
        found = [np.zeros(0)]
        for course in self._courses:
            if len(course.corners) <= _FEW_CORNERS:
                found.append(course.corners)
            else:
                values = felt(course.times) if course is self.request.blood else course.values
                found.append(_polygon(TimeCourse(course.times, values), _CORNER * self.tolerance))
        return np.unique(np.concatenate(found))

    @cached_property
    def _outline(self) -> list[float]:
        smooth = [_polygon(course, _BUMP) for course in self._courses if course.kinks is not None]
        return np.unique(np.concatenate([np.zeros(0), *smooth])).tolist()

    @cached_property
    def _courses(self) -> list[TimeCourse]:
        return [course for course in (self.request.blood, self.request.openness) if course is not None]

    @cached_property
    def _openness(self) -> tuple[Array, Array, Array]:
        course = self.request.openness or TimeCourse.constant(np.zeros(len(self.scene.surfaces)))
        values = np.ascontiguousarray(course.values.T)
        slopes = np.diff(values, axis=0, append=values[-1:]) / np.diff(course.times, append=math.inf)[:, None]
        return course.times, values, slopes

    @cached_property
    def onsets(self) -> list[Array]:
        """For each source, when it sends out something new."""
        found = []
        for release in self.releases:
            steps = sorted((p.start, p.weight) for p in release.pulses if p.order == 1 and not p.decay)
            least = _SMALL_JUMP * np.cumsum([weight for _, weight in steps]).max(initial=0)
            sudden = [p.start for p in release.pulses if p.order != 1 or p.decay or abs(p.weight) >= least]
            found.append(np.unique([*release.starts[:1], *sudden]))
        return found


def _polygon(course: TimeCourse, share: float) -> Array:
    """The samples that Douglas and Peucker's method keeps."""
    times, rows = course.times, np.atleast_2d(course.values)
    allowed, kept, spans = share * np.ptp(rows, axis=1).max(), [0, len(times) - 1], [(0, len(times) - 1)]
    while spans and allowed:
        first, last = spans.pop()
        if last - first > 1:
            along = (times[first + 1 : last] - times[first]) / (times[last] - times[first])
            chords = rows[:, first, None] + (rows[:, last] - rows[:, first])[:, None] * along
            distances = np.abs(rows[:, first + 1 : last] - chords).max(axis=0)
            if distances.max() > allowed:
                kept.append(middle := first + 1 + int(distances.argmax()))
                spans += [(first, middle), (middle, last)]
    return times[kept]
