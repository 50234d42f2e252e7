"""Whether two solvers' results differ by more than their errors allow. See docs/how-to/cross-check.md."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.readings import Readings
from subcutis._jobs.simulate.result import Run
from subcutis._jobs.solve.result import Solution
from subcutis._jobs.window.result import Window
from subcutis._output.provenance import Provenance
from subcutis._output.words import duration
from subcutis._therapy.edges import time_scale

Solved = Run | Solution

FALSE_ALARM = 0.01
"""The chance that sampling noise alone fails a comparison, over all its values together."""
FLOOR = 0.1
"""Differences under this share of `tolerance` never count: a count of zero has no standard error."""
UPTAKE_TIMES = 12
"""Uptake is cumulative, so a few times say as much as all of them."""


@dataclass(frozen=True)
class Check:
    """One quantity from two solvers, at the place where it comes closest to failing."""

    quantity: str
    solvers: tuple[str, str]
    where: str
    unit: str
    difference: float
    allowed: float
    agree: bool


@dataclass(frozen=True)
class _Pair:
    """Values and errors from two solvers, with the solver as the first axis."""

    quantity: str
    unit: str
    places: Sequence[str]
    values: Array
    errors: Array
    scale: float


def checks(runs: Mapping[str, Solved], windows: Mapping[str, Window]) -> list[Check]:
    """Every quantity for every pair of solvers. The runs share their times."""
    found: list[Check] = []
    pairs: list[tuple[tuple[str, str], _Pair]] = []
    for a, b in itertools.combinations(runs, 2):
        one, other = runs[a], runs[b]
        both = zip(one._readings(), other._readings(), strict=True)
        pairs += [((a, b), _readings_pair(x, y)) for x, y in both if x.values.any() or y.values.any()]
        if isinstance(one, Run) and isinstance(other, Run):
            pairs += [((a, b), pair) for pair in _activation_pairs(one, other)]
            found += _gate_mismatch(one, other)
        if windows:
            pairs += [((a, b), pair) for pair in _window_pairs(windows[a], windows[b])]
            found += _status_mismatch(windows[a], windows[b])
    measured = []
    for (a, b), pair in pairs:
        origins = runs[a].provenance, runs[b].provenance
        allowed = allowance(origins, pair.errors, pair.scale, len(pairs) * len(pair.places))
        gaps = np.abs(pair.values[0] - pair.values[1])
        worst = int(np.argmax(gaps / allowed))
        gap, limit = float(gaps[worst]), float(allowed[worst])
        measured.append(Check(pair.quantity, (a, b), pair.places[worst], pair.unit, gap, limit, gap <= limit))
    return measured + found


def allowance(origins: Sequence[Provenance], errors: Array, scale: float, comparisons: int) -> Array:
    """The largest difference that the errors explain, for one of `comparisons` values."""
    noisy = np.array([origin.stochastic for origin in origins])
    tolerance = max(origin.options["tolerance"] for origin in origins)
    return explained_by(errors, noisy, tolerance * scale, comparisons)


def explained_by(errors: Array, noisy: Array, tolerated: float, comparisons: int) -> Array:
    """The same from plain numbers: which solvers are stochastic, and the tolerance times the scale."""
    # Bonferroni's bound, which holds however the values are correlated.
    deviations = NormalDist().inv_cdf(1 - FALSE_ALARM / comparisons / 2)
    bound = 2 * errors[~noisy].sum(axis=0) + deviations * np.linalg.norm(errors[noisy], axis=0)
    return np.maximum(bound + FLOOR * tolerated, np.finfo(float).tiny)


def leading(result: Solved) -> Readings:
    """The quantity that tables and figures lead with: the first that is read anywhere."""
    every = result._readings()
    return next((readings for readings in every if readings.places and not readings.cumulative), every[0])


def _readings_pair(a: Readings, b: Readings) -> _Pair:
    values, errors, kept = np.array([a.values, b.values]), np.array([a.errors, b.errors]), np.argsort(a.times)
    if a.cumulative:
        kept = kept[_milestones(np.abs(values).sum(axis=(0, 1))[kept])]
    times = [duration(time) for time in a.times[kept]]
    places = [f"{place}, {time}" if place else time for place in a.places for time in times]
    flat = [array[:, :, kept].reshape(2, -1) for array in (values, errors)]
    return _Pair(a.quantity, a.unit, places, flat[0], flat[1], np.abs(values).max())


def _activation_pairs(*runs: Run) -> Iterator[_Pair]:
    if opened := [b for b in runs[0].activation_s if all(run.activation_s[b] is not None for run in runs)]:
        values = np.array([[run.activation_s[body] for body in opened] for run in runs])
        errors = np.array([[run.activation_error_s[body] for body in opened] for run in runs])
        yield _Pair("activation", "s", opened, values, errors, values.min())


def _milestones(total: Array) -> Array:
    """Where a cumulative count passes equal shares of its largest value, and the end."""
    levels = np.linspace(0, total.max(), UPTAKE_TIMES)[1:]
    return np.unique([*np.searchsorted(np.maximum.accumulate(total), levels), len(total) - 1])


def _gate_mismatch(a: Run, b: Run) -> list[Check]:
    """Bodies that activate on one solver alone. Their difference is a count, and none is allowed."""
    odd = [body for body, lag in a.activation_s.items() if (lag is None) != (b.activation_s[body] is None)]
    names = a.provenance.solver, b.provenance.solver
    return [Check("activated bodies", names, odd[0], "bodies", len(odd), 0, False)] if odd else []


def _window_pairs(a: Window, b: Window) -> Iterator[_Pair]:
    values = np.array([[window.peak_without_insulin_mM] for window in (a, b)])
    errors = np.array([[window.peak_without_insulin_error_mM] for window in (a, b)])
    yield _Pair("peak without insulin", "mM", [""], values, errors, values.max())
    if a.status == b.status == "window" and len(a.intervals_s) == len(b.intervals_s):
        places = [f"{end} of window {n + 1}" for n in range(len(a.intervals_s)) for end in ("start", "end")]
        values = np.array([np.ravel(window.intervals_s) for window in (a, b)])
        errors = np.array([np.ravel(window.intervals_error_s) for window in (a, b)])
        yield _Pair("window edges", "s", places, values, errors, _time_scale(a))


def _time_scale(window: Window) -> float:
    return time_scale(window.provenance.scenario, window.curves[None])


def _status_mismatch(a: Window, b: Window) -> list[Check]:
    """Windows of different kinds or numbers agree only if the margins that decide between them do.

    At each time that one solver found safe or unsafe beyond its error, the other must not have
    found the opposite beyond its own.
    """
    if a.status == b.status and len(a.intervals_s) == len(b.intervals_s):
        return []
    worst = (0.0, 1.0)
    for one, other in ((a, b), (b, a)):
        for time, trial in one._tried.items():
            curve, margin = trial.curve, trial.margins(one.threshold_mM, one.floor_mM).narrowest
            excess = -margin.value
            if time is None or (excess <= 0) == any(lo <= time <= hi for lo, hi in other.intervals_s):
                continue
            if _near_edge(time, one, other):
                continue
            errors = np.array([[margin.error], [other.peak_without_insulin_error_mM]])
            allowed = allowance((one.provenance, other.provenance), errors, curve.peak, len(one._tried))
            worst = max(worst, (abs(excess), float(allowed[0])), key=lambda pair: pair[0] / pair[1])
    where = " against ".join(w.status + f" ({len(w.intervals_s)})" * (w.status == "window") for w in (a, b))
    if worst[0] == 0:
        # No tried time is in dispute, so the curve without insulin is what decided.
        errors = np.array([[window.peak_without_insulin_error_mM] for window in (a, b)])
        allowed = allowance((a.provenance, b.provenance), errors, a.threshold_mM, 1)
        margins = [w._tried[None].margins(w.threshold_mM, w.floor_mM).narrowest.value for w in (a, b)]
        worst = abs(margins[0] - margins[1]), float(allowed[0])
    names = a.provenance.solver, b.provenance.solver
    return [Check("window status", names, where, "mM", *worst, worst[0] <= worst[1])]


def _near_edge(time: float, one: Window, other: Window) -> bool:
    """Whether the other solver's edge could lie on either side of `time`."""
    edges, errors = np.ravel(other.intervals_s), np.ravel(other.intervals_error_s)
    reach = allowance((other.provenance,), errors[None], _time_scale(one), max(len(edges), 1))
    return bool((np.abs(edges - time) <= reach).any())
