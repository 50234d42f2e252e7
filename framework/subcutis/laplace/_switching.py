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
from subcutis.laplace._exponentials import envelope, sample_times, transform_matrix
from subcutis.laplace._states import State, States

_BYTES_PER_COEFFICIENT = 20 * 32
"""At each node of each state: about 20 loads, each with values, slopes and charges."""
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
        return (self.loads[:, None].astype(solved.dtype) @ solved[:, : self.loads.shape[1]])[:, 0]


@dataclass(frozen=True)
class _Need:
    """A state must be solved, and for these samples if there are any, before a history can go on."""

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
        size = stages * len(states.wavenumbers) * states.layers.offsets[-1] * _BYTES_PER_COEFFICIENT
        require_memory(
            size, f"Switching {stages - 1} times", "Let the bodies switch together, or use --solver particles"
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
    # The transforms of the field so far, continued from `now`: its values, then its slopes.
    field = np.zeros((2, len(nodes), states.layers.offsets[-1]), dtype=complex)
    for time in sorted({*switches, *(start for start in release.starts if start < duration)}):
        left, begun = sum(switch > time for switch in switches), len(terms)
        field *= np.exp(nodes * (time - now))[:, None]
        now = time
        if time in switches:
            before, state = state, schedule.state(time)
            if terms and (data := _boundary_data(states, field, before, state, duration - time)):
                solved = states.known(state)
                if solved is None or solved.misses(data.rows, data.samples, states.accuracy):
                    yield _Need(state, left, (data.rows, data.samples))
                    solved = states.known(state)
                assert solved is not None
                loads = np.hstack([np.zeros((len(nodes), 1)), data.transform @ solved.basis[:, data.rows].T])
                terms.append(Term(time, state, loads, is_switch=True))
        if pulses := [pulse for pulse in release.pulses if pulse.start == time]:
            if states.known(state) is None:
                yield _Need(state, left)
            strength = np.sum([pulse.transform(nodes) for pulse in pulses], axis=0)
            terms.append(Term(time, state, strength[:, None] / states.transport.diffusion, is_switch=False))
        for term in terms[begun:] if left else ():
            solved = states.known(state)
            assert solved is not None
            field[0] += term.of(solved.values)
            field[1] += term.of(solved.slopes)
    return terms


@dataclass(frozen=True)
class _Data:
    rows: Array
    """The coefficients of the bodies that switch. The data is zero on all others."""
    samples: Array
    """Real vectors that span the data, each relative to the envelope at its time."""
    transform: Array


def _boundary_data(states: States, field: Array, before: State, after: State, span: float) -> _Data | None:
    """What the continued field lacks of the new conditions: −u on absorbing bodies, else h u − ∂u/∂n."""
    contour, counts = states.contour, np.diff(states.layers.offsets)
    changed = np.not_equal(before, after)
    rows = np.flatnonzero(np.repeat(changed, counts))
    if not rows.size:
        return None
    times = sample_times(contour.first, max(span, 10 * contour.first))
    kernel = contour.kernel(times)
    kernel = np.hstack([kernel.real, -kernel.imag])
    values, slopes = (kernel @ np.vstack([part.real, part.imag]) for part in field[:, :, rows])

    rates = states.rates(after)[:, changed]
    absorbs = np.isinf(rates[0])
    rates = np.where(absorbs, -1, rates)
    steady = rates[-1].real
    data = np.repeat(steady, counts[changed]) * values - np.repeat(~absorbs, counts[changed]) * slopes
    # A rate that depends on s multiplies the values' transform, so the basis must hold the values too.
    memory = rates - steady
    spanning = [data]
    for pattern in np.unique(memory.T, axis=0) if memory.any() else ():
        alike = np.repeat((pattern == memory.T).all(axis=1), counts[changed])
        spanning.append(np.abs(pattern).max() * values * alike)
    scale = envelope(np.sqrt(sum(np.sum(part**2, axis=1) for part in spanning)))

    fit = transform_matrix(times, scale, contour.nodes)
    transform = fit.real @ data + 1j * (fit.imag @ data)
    if memory.any():
        transform += np.repeat(memory, counts[changed], axis=1) * (fit @ values)
    return _Data(rows, np.vstack([part / scale[:, None] for part in spanning]), transform)
