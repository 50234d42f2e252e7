"""Backward differences of third order, with steps that adapt and land on every switch and release."""

import math
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from subcutis.plugin import Array, Schedule, SolveError, form_of
from subcutis_fem._equations import Equations, Unknowns
from subcutis_fem._incident import QUIET, Incident
from subcutis_fem._membranes import Membranes, NewtonFailure, state_count

_ORDER = 3
_SAFETY, _LEAST_FACTOR = 0.85, 0.2
"""The usual controller: aim a little under the step that the error allows, and shrink at most fivefold."""
_MOST_FACTOR = 1.45
"""BDF3 is unstable if its steps keep growing by 1.62 or more. Tight tolerances grow them slower still."""
_MOST_REJECTIONS = 30
_STRETCH = 1.05
"""A step grows by up to this factor to land on a stop."""
_INSTANT = 0.01
"""Events closer than this share of the shortest delay are one. A step between them would be roundoff."""
_STEPS_PER_PULSE = 8
"""A decaying pulse's lifetime, or the time to the next switch, is at least this many first steps."""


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
class State:
    time: float
    unknowns: Unknowns
    outputs: Array
    """The mean of w over each probe; each body's uptake, rate of uptake, and mean of c; and last
    `Equations.content` and `Unknowns.degraded`."""
    errors: Array
    """The outputs' errors from the time steps."""
    drift: Array
    """The steps' errors in the uptake, summed with their signs: what is taken up is never forgotten."""

    def with_errors(self) -> Array:
        return np.concatenate([self.outputs, self.errors])


@dataclass(frozen=True, eq=False)
class Step:
    states: tuple[State, ...]
    """Their polynomial is the solution between the last two."""
    history: tuple[State, ...]
    """What the next step builds on."""
    next_size: float

    @property
    def time(self) -> float:
        return self.states[-1].time


@dataclass(frozen=True, eq=False)
class _Phase:
    """What holds between two switches."""

    membranes: Membranes
    uptake_scales: Array


class Integrator:
    """Given releases on one mesh. All schedules that start alike share the steps up to their first switch.

    Those steps are chosen without regard to any request, so no answer depends on an earlier one.
    """

    def __init__(self, equations: Equations, tolerance: float) -> None:
        self.equations, self.tolerance = equations, tolerance
        space, transport, incident = equations.space, equations.transport, equations.incident
        self._growth = min(1 + _ORDER * tolerance ** (1 / _ORDER), _MOST_FACTOR)
        self.starts, self._first_steps = _restarts(incident)
        self._instant = _INSTANT * incident.delays.min()
        # The mesh resolves no layer that is younger than this.
        self._after_switch = min(QUIET * space.edges.min() ** 2 / transport.diffusion, incident.delays.min())
        self._probes = space.means(transport.probes)
        probes, bodies = len(transport.probes), len(transport.conditions)
        self.uptake_rows = slice(probes, probes + bodies)
        pools = max(
            state_count(form_of(c, is_open)) for c in transport.conditions for is_open in (False, True)
        )
        shape, zeros = space.membrane.weights.shape, np.zeros(probes + 3 * bodies + 2)
        empty = Unknowns(
            np.zeros(space.size),
            np.zeros((pools, *shape)),
            np.zeros(shape[0]),
            np.zeros_like(incident.outflows),
            np.zeros(1),
        )
        self._origin = State(self.starts[0], empty, zeros, zeros, np.zeros(bodies))
        self._shared: dict[tuple[bool, ...], list[Step]] = {}
        self._lock = threading.Lock()

    def steps(self, schedule: Schedule, until: float) -> Iterator[Step]:
        """From the first release on, until one reaches `until`."""
        start = self._origin.time + self._instant
        switches = [time for time in schedule.switches(until) if time > start]
        phase, step = self._phase(schedule.state(start)), Step((self._origin,), (self._origin,), math.inf)
        shared, index = self._shared.setdefault(schedule.state(start), []), 0
        while step.time < until:
            with self._lock:
                if index == len(shared):
                    shared.append(self._advance(step, phase, math.inf))
            if switches and shared[index].time + 0.5 * shared[index].next_size > switches[0]:
                break
            yield (step := shared[index])
            index += 1
        for stop, later in zip([*switches, math.inf], [*switches[1:], math.inf, math.inf], strict=False):
            while step.time < min(stop, until):
                yield (step := self._advance(step, phase, stop))
            if stop < until:
                before, phase = phase, self._phase(schedule.state(stop))
                if before.membranes.forms != phase.membranes.forms:
                    yield (step := self._switch(step, before, phase, later))

    def work(self, schedule: Schedule, time: float) -> float:
        """About in proportion to the cost of the steps up to `time`, which grow evenly after each event."""
        switches = schedule.switches(time)
        events = np.minimum(np.append(self.starts, switches), time)
        first, order = (
            np.append(self._first_steps, np.full(len(switches), self._after_switch)),
            np.argsort(events),
        )
        spans = np.diff(events[order], append=time)
        return self.equations.space.size * float(np.log1p((self._growth - 1) * spans / first[order]).sum())

    def _phase(self, is_open: tuple[bool, ...]) -> _Phase:
        equations = self.equations
        membranes = Membranes(equations.space, list(map(form_of, equations.transport.conditions, is_open)))
        return _Phase(membranes, equations.uptake_scales(membranes, self._origin.unknowns.states))

    def _switch(self, step: Step, before: _Phase, after: _Phase, later: float) -> Step:
        """The first step of a phase, in which the bodies that have changed start with empty pools."""
        state, pairs = step.states[-1], zip(before.membranes.forms, after.membranes.forms, strict=True)
        kept = np.array([old == new for old, new in pairs])[self.equations.space.owners, None]
        state = replace(state, unknowns=replace(state.unknowns, states=state.unknowns.states * kept))
        size = min(self._after_switch, step.next_size, (later - state.time) / _STEPS_PER_PULSE)
        step = self._advance(Step((state,), (state,), size), after, later)
        # New Dirichlet nodes jump in that step, so no polynomial may reach back across it.
        return replace(step, history=step.history[-1:])

    def _advance(self, step: Step, phase: _Phase, stop: float) -> Step:
        now = step.time
        begun, upcoming = np.searchsorted(self.starts, [now - self._instant, now + self._instant], "right")
        size = self._first_steps[begun:upcoming].min(initial=step.next_size)
        if upcoming < len(self.starts) and self.starts[upcoming] < stop - self._instant:
            stop = self.starts[upcoming]
        for _ in range(_MOST_REJECTIONS):
            size = max(size, 64 * math.ulp(now))
            time = stop if now + _STRETCH * size >= stop else now + min(size, (stop - now) / 2)
            try:
                states, excess = self._attempt(step.history, time, phase)
            except NewtonFailure:
                size = (time - now) * _LEAST_FACTOR
                continue
            factor = _SAFETY * max(excess, 1e-9) ** (-1 / len(states))
            size = (time - now) * min(max(factor, _LEAST_FACTOR), self._growth)
            if excess <= 1:
                return Step(states, (*step.history[-_ORDER:], states[-1]), size)
        raise SolveError(
            f"fem found no time step that it could take at {now:.6g} s. Check that each boundary type's "
            "flux is finite and continuous, or change `tolerance`"
        )

    def _attempt(
        self, history: tuple[State, ...], time: float, phase: _Phase
    ) -> tuple[tuple[State, ...], float]:
        """The step's states, and its error as a multiple of what is allowed."""
        equations, uptake, used = self.equations, self.uptake_rows, history[1:] or history
        lead, weights = slope_weights([state.time for state in used], time)
        parts = ([getattr(s.unknowns, part.name) for s in used] for part in fields(Unknowns))
        past = Unknowns(*(_combined(weights, part) for part in parts))
        predictor = value_weights([state.time for state in history], time)
        guess = _combined(predictor, [state.unknowns.field for state in history])
        solved, rates, means = equations.solve(time, phase.membranes, lead, past, guess)
        totals = np.add.reduceat([solved.taken, rates], equations.space.faces[:-1], axis=1)
        content = equations.content(solved.field, solved.beyond)
        outputs = np.concatenate([self._probes @ solved.field, *totals, means, [content], solved.degraded])

        # A step's error is a known share of its distance from the prediction (Milne).
        share = 0.0 if len(history) == 1 else 1 / (lead * (time - history[0].time))
        local = share * (outputs - _combined(predictor, [state.outputs for state in history]))
        errors, drift = np.abs(local), history[-1].drift + local[uptake]
        in_field = (
            share * np.abs((solved.field - guess) / np.maximum(equations.scales, np.abs(solved.field))).max()
        )
        in_uptake = (errors[uptake] / np.maximum(phase.uptake_scales, np.abs(outputs[uptake]))).max()
        if not np.isfinite(in_field + in_uptake):
            raise NewtonFailure
        errors[uptake] += np.abs(drift)
        return (*used, State(time, solved, outputs, errors, drift)), float(
            max(in_field, in_uptake)
        ) / self.tolerance


def _restarts(incident: Incident) -> tuple[Array, Array]:
    """The times at which a pulse starts, in order, and the longest step from each.

    The error control sees only the end of a step, so a longer one could pass over the whole pulse.
    """
    found = []
    for (_, release), delay in zip(incident.sources, incident.delays, strict=True):
        starts = release.starts
        spans = dict(zip(starts, np.diff(starts, append=math.inf), strict=True))
        for pulse in release.pulses:
            lasts = min(spans[pulse.start], 1 / (_STEPS_PER_PULSE * pulse.decay) if pulse.decay else math.inf)
            is_sudden = pulse.order == 0 or pulse.start == starts[0]
            found.append((pulse.start, delay if is_sudden else max(delay, lasts)))
    times, sizes = np.array(sorted(found)).T
    return times, sizes


def _combined(weights: Array, arrays: Sequence[Array]) -> Array:
    total = weights[0] * arrays[0]
    for weight, array in zip(weights[1:], arrays[1:], strict=True):
        total += weight * array
    return total
