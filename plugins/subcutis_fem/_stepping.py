"""Backward differences of third order, with steps that adapt and land on every switch."""

import bisect
import math
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from subcutis.plugin import Array, Schedule, SolveError, form_of
from subcutis_fem._equations import Equations, Unknowns
from subcutis_fem._membranes import Membranes, Stalled, state_count

_ORDER = 3
_MOST_REJECTIONS = 30


def value_weights(nodes: Sequence[float], times: Array | float) -> Array:
    """Lagrange's: from values at the nodes to their polynomial at `times`. Shape (nodes, *times)."""
    weights = np.ones((len(nodes), *np.shape(times)))
    for i, node in enumerate(nodes):
        for other in (*nodes[:i], *nodes[i + 1 :]):
            weights[i] *= (times - other) / (node - other)
    return weights


def slope_weights(earlier: Sequence[float], time: float) -> tuple[float, Array]:
    """The weights of the value at `time`, and of the earlier ones, in their polynomial's slope there."""
    ages = time - np.array(earlier)
    return float((1 / ages).sum()), -value_weights(earlier, time) / ages


@dataclass(frozen=True, eq=False)
class Point:
    time: float
    unknowns: Unknowns
    probes: Array
    """The mean of w over each probe."""
    uptake: Array
    probe_error: Array
    """The error of the step that led here, as is `uptake_error`."""
    uptake_error: Array
    uptake_drift: Array
    """The steps' errors so far, summed with their signs: what is taken up is never forgotten."""

    def outputs(self) -> Array:
        uptake_error = self.uptake_error + np.abs(self.uptake_drift)
        return np.concatenate([self.probes, self.uptake, self.probe_error, uptake_error])


@dataclass(frozen=True, eq=False)
class Step:
    points: tuple[Point, ...]
    """Their polynomial is the solution between the last two."""
    history: tuple[Point, ...]
    """What the next step builds on."""
    next_size: float

    @property
    def time(self) -> float:
        return self.points[-1].time


class March:
    """One release on one mesh. All schedules that start alike share the steps up to their first switch.

    Those steps are chosen without regard to any request, so no answer depends on an earlier one.
    """

    def __init__(self, equations: Equations, tolerance: float) -> None:
        self.equations = equations
        self.tolerance = tolerance
        self._growth = min(1 + 3 * tolerance ** (1 / 3), 1.45)
        space, transport, release = equations.space, equations.transport, equations.release
        self._starts = release.starts
        self._impulses = {pulse.start for pulse in release.pulses if pulse.order == 0}
        # Nothing has reached a body after the first time, and the mesh resolves nothing before the second.
        self._after_release = equations.gaps.min() ** 2 / transport.diffusion / 100
        self._after_switch = min(equations.edges.min(), equations.gaps.min()) ** 2 / transport.diffusion / 100
        states = max(
            state_count(form_of(c, is_open)) for c in transport.conditions for is_open in (False, True)
        )
        shape = space.wall.weights.shape
        empty = Unknowns(np.zeros(space.size), np.zeros((states, *shape)), np.zeros(shape[0]))
        self._origin = self._point(self._starts[0], empty, empty, 0.0, np.zeros(len(transport.conditions)))
        self._shared: dict[tuple[bool, ...], list[Step]] = {}
        self._lock = threading.Lock()

    def steps(self, schedule: Schedule, until: float) -> Iterator[Step]:
        """From the first release on, until one reaches `until`."""
        # A switch long before anything reaches a body may as well have come before the release.
        start = self._origin.time + self._after_release / 100
        switches = [time for time in schedule.switches(until) if time > start]
        state = schedule.state(start)
        membranes = self._membranes(state)
        step = Step((self._origin,), (self._origin,), self._after_release)
        shared, index = self._shared.setdefault(state, []), 0
        usual = self.equations.usual_uptake(membranes, self._origin.unknowns.states)
        while step.time < until:
            with self._lock:
                if index == len(shared):
                    shared.append(self._advance(step, membranes, usual, math.inf))
            if switches and shared[index].time + 0.5 * shared[index].next_size > switches[0]:
                break
            yield (step := shared[index])
            index += 1
        for stop in [*switches, math.inf]:
            while step.time < min(stop, until):
                yield (step := self._advance(step, membranes, usual, stop))
            if stop < until:
                before, membranes = membranes, self._membranes(schedule.state(stop))
                usual = self.equations.usual_uptake(membranes, self._origin.unknowns.states)
                if before.forms != membranes.forms:
                    later = min((time for time in switches if time > stop), default=math.inf)
                    step = self._advance(
                        self._switched(step, before, membranes, later), membranes, usual, later
                    )
                    # Newly pinned nodes jump in that step, so no polynomial may reach back across it.
                    yield (step := replace(step, history=step.history[-1:]))

    def _membranes(self, state: tuple[bool, ...]) -> Membranes:
        conditions = self.equations.transport.conditions
        return Membranes(self.equations.space, list(map(form_of, conditions, state)))

    def _switched(self, step: Step, before: Membranes, after: Membranes, later: float) -> Step:
        point = step.points[-1]
        kept = np.array([old == new for old, new in zip(before.forms, after.forms, strict=True)])
        states = point.unknowns.states * kept[self.equations.space.owners, None]
        point = replace(point, unknowns=replace(point.unknowns, states=states))
        return Step((point,), (point,), min(self._after_switch, step.next_size, (later - point.time) / 8))

    def _advance(self, step: Step, membranes: Membranes, usual: Array, stop: float) -> Step:
        now, size = step.time, step.next_size
        if (upcoming := bisect.bisect_right(self._starts, now)) < len(self._starts):
            stop = min(stop, self._starts[upcoming])
        if now in self._impulses:
            size = min(size, self._after_release)
        for _ in range(_MOST_REJECTIONS):
            size = max(size, 64 * math.ulp(now))
            time = stop if now + 1.05 * size >= stop else now + min(size, (stop - now) / 2)
            try:
                points, excess = self._attempt(step.history, time, membranes, usual)
            except Stalled:
                size = (time - now) / 4
                continue
            factor = 0.85 * max(excess, 1e-9) ** (-1 / len(points))
            size = (time - now) * min(max(factor, 0.2), self._growth)
            if excess <= 1:
                return Step(points, (*step.history[-_ORDER:], points[-1]), size)
        raise SolveError(
            f"fem found no time step that it could take at {now:.6g} s. Check that each boundary type's "
            "flux is finite and continuous, or change `tolerance`"
        )

    def _attempt(
        self, history: tuple[Point, ...], time: float, membranes: Membranes, usual: Array
    ) -> tuple[tuple[Point, ...], float]:
        """The step's points, and its error as a multiple of what is allowed."""
        used = history[1:] or history
        lead, weights = slope_weights([point.time for point in used], time)
        predicted = _blend(history, value_weights([point.time for point in history], time))
        solved = self.equations.solve(time, membranes, lead, _blend(used, weights), predicted.field)
        # A step's error is a known share of its distance from the prediction (Milne).
        share = 0.0 if len(history) == 1 else 1 / (lead * (time - history[0].time))
        point = self._point(time, solved, predicted, share, history[-1].uptake_drift)
        scale = np.maximum(self.equations.peaks, np.abs(solved.field))
        in_field = share * np.abs((solved.field - predicted.field) / scale).max()
        in_uptake = (point.uptake_error / np.maximum(usual, np.abs(point.uptake))).max()
        if not np.isfinite(in_field + in_uptake):
            raise Stalled
        return (*used, point), float(max(in_field, in_uptake)) / self.tolerance

    def _point(self, time: float, solved: Unknowns, predicted: Unknowns, share: float, drift: Array) -> Point:
        probes, starts = self.equations.probes, self.equations.space.faces[:-1]
        slip = share * np.add.reduceat(solved.taken - predicted.taken, starts)
        return Point(
            time,
            solved,
            probes @ solved.field,
            np.add.reduceat(solved.taken, starts),
            share * np.abs(probes @ (solved.field - predicted.field)),
            np.abs(slip),
            drift + slip,
        )


def _blend(points: Sequence[Point], weights: Array) -> Unknowns:
    def blended(name: str) -> Array:
        arrays = [getattr(point.unknowns, name) for point in points]
        total = weights[0] * arrays[0]
        for weight, array in zip(weights[1:], arrays[1:], strict=True):
            total += weight * array
        return total

    return Unknowns(blended("field"), blended("states"), blended("taken"))
