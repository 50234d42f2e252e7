"""Exact switching, with the field continuous.

At a switch the old field runs on unchanged. A new field starts from zero, obeys the new conditions,
and has as boundary data whatever the old field lacks of them. That is time-invariant again, so it
is one more term on the same contour. Each piece of the release is a term too, in the state of its
own start.
"""

import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.forms import Switched
from subcutis._engine.release import Release
from subcutis._engine.schedule import Schedule
from subcutis._progress import progress
from subcutis._resources import require_memory
from subcutis.laplace._boundary_data import boundary_data
from subcutis.laplace._states import State, States, combined

_USUAL_LOADS = 10
"""Of one state, for a refusal before any is solved. Tissue has about 5, and a few cells up to 30."""
_SPARE_AGES = 20
"""A costly method solves ahead for switches at this many ages, spread evenly in their logarithm."""


@dataclass(frozen=True)
class Term:
    """From `start` on: the sum over the state's first loads, times these transforms (nodes, loads)."""

    start: float
    state: State
    loads: Array
    is_switch: bool

    def of(self, solved: Array) -> Array:
        """(nodes, loads, n) → this term's transform, (nodes, n)."""
        return combined(self.loads, solved)


@dataclass(frozen=True)
class _Need:
    """A state must be solved, also for any such directions of data, before a history can go on."""

    state: State
    switches_left: int
    data: tuple[Array, Array] | None = None


History = Generator[_Need, None, list[Term]]


def histories(states: States, cases: Sequence[tuple[Release, Schedule]], costly: bool) -> list[list[Term]]:
    """The terms of each case. All advance together, so that each state is solved as seldom as can be."""
    running = {i: _history(states, *case) for i, case in enumerate(cases)}
    waiting: dict[int, _Need] = {}
    finished: dict[int, list[Term]] = {}

    def resume(index: int) -> None:
        try:
            waiting[index] = next(running[index])
        except StopIteration as end:
            waiting.pop(index, None)
            finished[index] = end.value

    for index in list(running):
        resume(index)
    if waiting and costly:
        for case in _other_times(states, *cases[next(iter(waiting))]):
            running[index := len(running)] = _history(states, *case)
            resume(index)
    if waiting:
        stages = max(need.switches_left for need in waiting.values()) + 1
        require_memory(
            stages * _USUAL_LOADS * states.bytes_per_load,
            f"Switching {stages - 1} times",
            "Let the bodies switch together, or use --solver particles",
        )
        with progress("Solving each state", stages) as advance:
            while waiting:
                state = max(waiting.values(), key=lambda need: need.switches_left).state
                served = [index for index, need in waiting.items() if need.state == state]
                states.extend(state, [data for index in served if (data := waiting[index].data)])
                for index in served:
                    resume(index)
                advance()
    return [finished[index] for index in range(len(cases))]


def _other_times(states: States, release: Release, schedule: Schedule) -> Iterator[tuple[Release, Schedule]]:
    """The schedule moved across the whole horizon. With nothing open, a few plain ones instead."""
    transport = states.transport
    gated = [isinstance(condition, Switched) for condition in transport.conditions]
    if not any(gated):
        return
    ages = np.geomspace(states.contour.first, transport.duration, _SPARE_AGES)[:-1]
    edges = [edge for body in schedule.open for pair in body for edge in pair if math.isfinite(edge)]
    if not edges:
        for on in (0.0, *ages[::2]):
            for duration in ages[1::3]:
                yield release, Schedule(tuple(((on, on + duration),) * is_gated for is_gated in gated))
    for edge in {min(edges), max(edges)} if edges else ():
        for age in ages:
            yield release, schedule.shifted(age - edge)


def _history(states: States, release: Release, schedule: Schedule) -> History:
    nodes, duration = states.contour.nodes, states.transport.duration
    switches = schedule.switches(duration)
    terms: list[Term] = []
    state, now = schedule.state(0.0), 0.0
    # The field so far, continued from `now`, as the transforms of each state's loads.
    field: dict[State, Array] = {}
    for time in sorted({*switches, *(start for start in release.starts if start < duration)}):
        left, begun = sum(switch > time for switch in switches), len(terms)
        growth, now = np.exp(nodes * (time - now))[:, None], time
        field = {each: loads * growth for each, loads in field.items()}
        if time in switches:
            before, state = state, schedule.state(time)
            if terms and (data := boundary_data(states, field, before, state, duration - time)):
                solved = states.known(state)
                if solved is None or not data.fits(found := data.coordinates(solved.basis), states.accuracy):
                    data, directions = data.compact(states.basis_accuracy)
                    yield _Need(state, left, (data.rows, directions))
                    found = data.coordinates(states.solved(state).basis)
                loads = np.hstack([np.zeros((len(nodes), 1)), data.loads(found, nodes)])
                terms.append(Term(time, state, loads, is_switch=True))
        if pulses := [pulse for pulse in release.pulses if pulse.start == time]:
            if states.known(state) is None:
                yield _Need(state, left)
            strength = np.sum([pulse.transform(nodes) for pulse in pulses], axis=0)
            terms.append(Term(time, state, strength[:, None] / states.transport.diffusion, is_switch=False))
        for term in terms[begun:] if left else ():
            field[state] = _added(field.get(state, term.loads[:, :0]), term.loads)
    return terms


def _added(one: Array, other: Array) -> Array:
    """A state's basis may have grown between two terms, so the later one can have more loads."""
    total = np.zeros((len(one), max(one.shape[1], other.shape[1])), dtype=complex)
    total[:, : one.shape[1]] = one
    total[:, : other.shape[1]] += other
    return total
