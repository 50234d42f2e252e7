"""Integrating a compartment model that releases feed, and sampling its levels for straight interpolation."""

import itertools
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from subcutis.plugin import Array, Release, SolveError, TimeCourse

Change = Callable[[list[float]], list[float]]
"""A state → its rate of change per second, with no inflow."""

_CHORD_ERROR = 4e-5
"""What a chord may miss, as a share of the level. Rounding to the fine grid raises it to at most 10⁻⁴."""
_LEAST_LEVEL = 0.01
"""Of the highest. A level near zero is held only to the accuracy of this one."""
_INTEGRATION_ERROR = 1e-8
_FINE_GROWTH = 2e-3
"""A step of the fine grid, as a share of the time since the last event plus the shortest time constant."""
_FINE_SHARE = 0.4
"""The most that a fine step may be of a chord. Otherwise the fine grid is made finer."""
_MOST_REFINEMENTS = 4
_JUMP = 0.01
"""In s. A time course cannot jump, so an impulse raises it over this time."""


@dataclass(frozen=True)
class Inflow:
    release: Release
    scale: float
    """From molecules to the unit of the compartment that they enter."""


@dataclass(frozen=True)
class _Span:
    """From one event to the next. With t′ = t − start, a term adds (a + b t′) e^(−decay t′) to a row."""

    start: float
    end: float
    jumps: Array
    terms: list[tuple[int, float, float, float]]
    """Each row, a, b and decay."""


def integrate(
    change: Change, rest: Array, inflows: Sequence[Inflow], until: float, fastest: float
) -> list[TimeCourse]:
    """The level over [0, until] of each compartment with an inflow. Those are the first rows of the state.

    `fastest` is the model's highest rate.
    """
    spans = list(_spans(inflows, until))
    for refinement in range(_MOST_REFINEMENTS):
        pieces = list(_pieces(change, rest, spans, fastest, _FINE_GROWTH / 3**refinement))
        least = _LEAST_LEVEL * np.max([levels.max(axis=1) for _, levels in pieces], axis=0)
        chords = [_chords(times, levels, least) for times, levels in pieces]
        if max(each.max() for each in chords) <= _FINE_SHARE:
            break
    courses, starts = [], [span.start for span in spans]
    for row in range(len(inflows)):
        kept = [_ends(each[row]) for each in chords]
        times = np.concatenate([[0.0], *(t[at] for (t, _), at in zip(pieces, kept, strict=True))])
        values = np.concatenate([[rest[row]], *(y[row, at] for (_, y), at in zip(pieces, kept, strict=True))])
        tops = [_top_of_jump(span) for span in spans if span.jumps[row]]
        times, first = np.unique(times, return_index=True)
        courses.append(TimeCourse(times, np.maximum(values[first], 0), np.array([*starts, *tops])))
    return courses


def _spans(inflows: Sequence[Inflow], until: float) -> Iterator[_Span]:
    """Pulses with one decay are summed as they start, so that a long table costs no more for each step."""
    pulses = [(row, pulse) for row, inflow in enumerate(inflows) for pulse in inflow.release.pulses]
    pending = sorted(pulses, key=lambda each: -each[1].start)
    events = sorted({0.0, until, *(pulse.start for _, pulse in pulses if pulse.start < until)})
    sums: dict[tuple[int, float], list[float]] = {}
    for start, end in itertools.pairwise(events):
        jumps = np.zeros(len(inflows))
        while pending and pending[-1][1].start <= start:
            row, pulse = pending.pop()
            if pulse.order:
                pair = sums.setdefault((row, pulse.decay), [0.0, 0.0])
                pair[pulse.order - 1] += pulse.weight * inflows[row].scale
            else:
                jumps[row] += pulse.weight * inflows[row].scale
        yield _Span(start, end, jumps, [(row, a, b, decay) for (row, decay), (a, b) in sums.items()])
        for (row, decay), (a, b) in sums.items():
            left = math.exp(-decay * (end - start))
            sums[row, decay] = [(a + b * (end - start)) * left, b * left]


def _top_of_jump(span: _Span) -> float:
    return span.start + min(_JUMP, (span.end - span.start) / 2)


def _pieces(
    change: Change, rest: Array, spans: Sequence[_Span], fastest: float, growth: float
) -> Iterator[tuple[Array, Array]]:
    """For each span, fine times and the fed levels at them. After an impulse they start at its top."""
    state = rest
    for span in spans:
        first = _top_of_jump(span) - span.start if span.jumps.any() else 0.0
        shortest = 1 / max([fastest, *(term[3] for term in span.terms)])
        low, high = (math.log1p(age / shortest) for age in (first, span.end - span.start))
        ages = shortest * np.expm1(np.linspace(low, high, 4 + math.ceil((high - low) / growth)))
        ages[0], ages[-1] = first, span.end - span.start
        state = state + np.pad(span.jumps, (0, len(state) - len(span.jumps)))
        states = _solved(change, state, span, ages)
        times, state = np.append(span.start + ages[:-1], span.end), states[-1]
        yield times, states[:, : len(span.jumps)].T


def _solved(change: Change, state: Array, span: _Span, ages: Array) -> Array:
    # Of SciPy's integrators only this one takes its steps in compiled code, which is ten times as fast.
    from scipy.integrate import odeint

    def fed(values: Array, age: float) -> list[float]:
        rates = change(values.tolist())
        for row, a, b, decay in span.terms:
            rates[row] += (a + b * age) * math.exp(-decay * age)
        return rates

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the report says the same
        states, report = odeint(
            fed,
            state,
            np.append(0.0, ages),
            rtol=_INTEGRATION_ERROR,
            atol=_INTEGRATION_ERROR**1.5,
            h0=float(ages[1]) / 100,
            full_output=True,
        )
    if report["message"] != "Integration successful." or not np.isfinite(states).all():
        raise SolveError(
            "the patient's equations could not be integrated. Check the units of each amount and of [patient]"
        )
    return np.asarray(states[1:])


def _chords(times: Array, levels: Array, least: Array) -> Array:
    """How many chords each fine step needs. One of length h misses a curve by h² y″/8."""
    steps = np.maximum(np.diff(times), 1e-9)  # two events may differ by a rounding
    bends = np.abs(np.diff(np.diff(levels) / steps)) * 2 / (steps[1:] + steps[:-1])
    bends = np.maximum(np.hstack([bends[:, :1], bends]), np.hstack([bends, bends[:, -1:]]))
    allowed = _CHORD_ERROR * np.maximum(levels[:, 1:], np.maximum(least, 1e-300)[:, None])
    return np.asarray(steps * np.sqrt(bends / (8 * allowed)))


def _ends(chords: Array) -> Array:
    """The indices of the fine times at which chords begin or end."""
    return np.unique([0, *(np.flatnonzero(np.diff(np.floor(np.cumsum(chords)))) + 1), len(chords)])
