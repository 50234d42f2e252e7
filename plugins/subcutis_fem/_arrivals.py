"""When a group of bodies has taken up a given count: from the tail if it is early, else from the steps."""

import functools
import math
import warnings
from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import brentq

from subcutis.plugin import (
    Array,
    Estimate,
    Form,
    Linear,
    Nonlinear,
    Schedule,
    SubcutisWarning,
    form_of,
    progress,
    readable_time,
)
from subcutis_fem._dense_output import STEP_ERROR_WEIGHT, DenseOutput
from subcutis_fem._images import reflected_ratio
from subcutis_fem._incident import Incident
from subcutis_fem._level import Level, error_share
from subcutis_fem._stepping import Integrator, State, Step
from subcutis_fem._tail import Linearised, Tail

Groups = Sequence[list[int]]

_TAIL_ENDS = 2.5
"""The value of distance²/4Dt at which ordinary steps take over. The peak is at 1.5."""
_OVERRUN = 2.0
"""The coarse level follows the tail this many times as long, to find what the fine one found at its end."""
_LINEAR, _SATURATED = 0.02, 0.5
"""Shares by which a flux has left its tangent. Under one the tail decides; over the other it is void."""
_HEAD_START, _MARGIN = 0.4, 5.0
"""The tail starts at this share of the time at which e^(−d²/4Dt) is e^(−margin) of the share asked for."""
_CUT_OFF = 2.4
"""The tail's mesh ends at this multiple of the gap. Paths that go further out come too late to count."""
_LEAST_IN_TIME, _LEAST_IN_COUNT = 1.5, 15.0
"""In step tolerances, errors that both levels share: flat triangles are never quite where the surface is."""
_DOUBTFUL = 0.1
"""An error over this share of the delay earns a warning."""
_INCREMENT = 1e-3
"""The share of the age over which a slope is taken."""


def arrivals(
    levels: Sequence[Level],
    integrators: Sequence[Integrator],
    groups: Sequence[Sequence[int]],
    count: float,
    until: float,
) -> list[Estimate]:
    equations = integrators[0].equations
    [(_, release)] = equations.incident.sources
    forms = [form_of(condition, False) for condition in equations.transport.conditions]
    takes = equations.incident.images[0].reaches & [form != Linear(0) for form in forms]
    takers = {i: [body for body in group if takes[body]] for i, group in enumerate(groups)}
    takers = {i: bodies for i, bodies in takers.items() if bodies}
    found = [Estimate(math.inf)] * len(groups)
    if not takers or release.released(np.array([until]))[0] < count:
        return found

    unsettled = []
    early = _TailArrivals(equations.incident, forms, list(takers.values()), count, until).on(levels)
    for i, (found[i], is_settled) in zip(takers, early, strict=True):
        unsettled += [i] * (not is_settled)
    if unsettled:
        stepped = _from_steps(integrators, [takers[i] for i in unsettled], count, until, error_share(levels))
        for i, estimate in zip(unsettled, stepped, strict=True):
            found[i] = min(estimate, found[i], key=lambda candidate: candidate.error)

    if doubtful := [e for e in found if e.error > _DOUBTFUL * (e.value - release.starts[0])]:
        warnings.warn(
            f"fem resolves an arrival poorly: {readable_time(doubtful[0].value)} ± "
            f"{readable_time(doubtful[0].error)}. Lower `tolerance`, or confirm it with another solver.",
            SubcutisWarning,
            stacklevel=2,
        )
    return found


class _TailArrivals:
    """Arrivals within the tail, where every form is taken as linear. Times count from the first release."""

    def __init__(
        self, incident: Incident, forms: Sequence[Form], groups: Groups, count: float, until: float
    ) -> None:
        self._free, self._forms, self._groups, self._count = incident.free, forms, groups, count
        [(_, release)], [self._body_gaps], [self._images] = incident.sources, incident.gaps, incident.images
        self._delay = release.starts[0]
        self._release, self._until = release.delayed(-self._delay), until - self._delay
        self._tangents = [Linearised.of(form) for form in forms]
        self._gaps = np.array([self._body_gaps[group].min() for group in groups])
        self._limits = np.minimum(
            self._gaps**2 / (4 * self._free.transport.diffusion * _TAIL_ENDS), self._until
        )

    def on(self, levels: Sequence[Level]) -> list[tuple[Estimate, bool]]:
        """Each group's arrival, and whether that settles it. One that is not found has no finite error."""
        whole = np.ones(len(self._forms))
        fine, exponents = self._times(levels[0], self._limits, whole)
        limits = np.where(np.isfinite(fine), _OVERRUN * self._limits, 0)
        unshaded = coarse = np.minimum(self._times(levels[1], limits, whole)[0], limits)
        # A saturated body casts less shadow than its tangent does, but no less than a reflecting one.
        latest = fine[np.isfinite(fine)].max(initial=0.0)
        if latest and self._nonlinearity(range(len(self._forms)), latest) > _LINEAR:
            strengths = np.array([1e-6 if isinstance(form, Nonlinear) else 1.0 for form in self._forms])
            unshaded = np.minimum(self._times(levels[1], limits, strengths)[0], limits)
        errors = error_share(levels) * np.abs(fine - coarse) + np.abs(unshaded - coarse) / 2
        errors += fine * levels[0].step_tolerance * (_LEAST_IN_TIME + _LEAST_IN_COUNT / exponents)

        answers = []
        for group, limit, time, error, exponent in zip(
            self._groups, self._limits, fine, errors, exponents, strict=True
        ):
            departure = self._nonlinearity(group, min(time, limit))
            if math.isinf(time) or departure > _SATURATED:
                never = math.isinf(time) and limit == self._until and departure <= _LINEAR
                answers.append((Estimate(math.inf, 0.0 if never else math.inf), never))
            else:
                estimate = Estimate(float(self._delay + time), float(error + time * departure / exponent))
                answers.append((estimate, departure <= _LINEAR))
        return answers

    def _times(self, level: Level, limits: Array, strengths: Array) -> tuple[Array, Array]:
        """Each group's arrival if that comes by its limit, and d ln(uptake) / d ln(t) then.

        Each body's flux is scaled by its strength, and its uptake is scaled back.
        """
        times, exponents = np.full(len(limits), math.inf), np.ones(len(limits))
        if not (pending := set(np.flatnonzero(limits).tolist())):
            return times, exponents
        gaps, tangents = self._gaps[list(pending)], list(map(Linearised.scaled, self._tangents, strengths))
        start = self._start(gaps.min())
        tail = Tail(level, self._free.transport, tangents, _CUT_OFF * gaps.max(), start)

        def taken(group: list[int], time: float) -> float:
            return float(tail.uptake(self._release, group, time) @ (1 / strengths[group]))

        with progress("Following the first molecules", math.log(limits.max() / start)) as advance:
            tail.advance()
            while pending:
                advance(tail.advance())
                for i in sorted(pending):
                    uptake, end = functools.partial(taken, self._groups[i]), min(tail.time, limits[i])
                    if uptake(end) >= self._count:
                        times[i] = _root(uptake, self._count, start, end)
                        growth = self._count / max(uptake((1 - _INCREMENT) * times[i]), 1e-300)
                        exponents[i] = max(math.log(growth) / _INCREMENT, 1e-3)
                    if math.isfinite(times[i]) or tail.time >= limits[i]:
                        pending.remove(i)
        return times, exponents

    def _start(self, gap: float) -> float:
        """Shadows need time to stretch from the nearest body to the group, so its gap counts too."""
        depth = math.log(self._release.released(np.array([self._until]))[0] / self._count) + _MARGIN
        first = gap * self._body_gaps.min() / (4 * self._free.transport.diffusion * depth)
        return _HEAD_START * min(first, self._until / 2)

    def _nonlinearity(self, bodies: Sequence[int], age: float) -> float:
        """By what share, at most, any of these bodies' flux has left its tangent."""
        shares, ages, transport = [0.0], np.linspace(0, age, 200), self._free.transport
        # Twice the field with no bodies, as on a reflecting face.
        gains = 2 * reflected_ratio(
            transport.walls, self._images.source, self._images.nearest, transport.diffusion * age
        )
        for body in bodies:
            if isinstance(form := self._forms[body], Nonlinear):
                rate, [(gain, loss, back)] = self._tangents[body].rate, self._tangents[body].pools
                c = gains[body] * self._free.at(self._release, self._body_gaps[body], ages)
                most = np.array([c.max()])
                state = gain * np.minimum(np.trapezoid(c, ages), most / max(loss, 1 / age))
                apart = abs(form.flux(most, state) - rate * most - back * state)[0]
                shares.append(apart / max(rate * most[0] - abs(back * state[0]), 1e-300))
        return max(shares)


def _from_steps(
    integrators: Sequence[Integrator], groups: Groups, count: float, until: float, share: float
) -> list[Estimate]:
    start, rows = integrators[0].starts[0], integrators[0].uptake_rows
    bodies = rows.stop - rows.start
    members = np.array([np.isin(np.arange(bodies), group) for group in groups])

    def read(state: State) -> Array:
        return np.append(members @ state.outputs[rows], members @ state.errors[rows])

    def follow(integrator: Integrator, at_least: float) -> DenseOutput:
        steps: list[Step] = []
        reached = np.zeros(len(groups), dtype=bool)
        for step in integrator.steps(Schedule.closed(bodies), until):
            steps.append(step)
            reached |= members @ step.states[-1].outputs[rows] >= count
            if reached.all() and step.time >= at_least:
                break
        return DenseOutput(steps, read)

    def crossing(output: DenseOutput, group: int) -> float:
        times = np.append(start, np.minimum(output.times, until))
        if not (above := np.flatnonzero(output.at(times)[group] >= count)).size:
            return math.inf
        return _root(
            lambda time: output.at(np.array([time]))[group, 0], count, *times[above[0] - 1 : above[0] + 1]
        )

    def estimate(group: int) -> Estimate:
        if math.isinf(time := crossing(fine, group)):
            return Estimate(math.inf)
        around = np.array([time - _INCREMENT * (time - start), time])
        (before, _), (_, in_time) = fine.at(around)[[group, len(groups) + group]]
        error = share * abs(count - coarse.at(around)[group, 1]) + STEP_ERROR_WEIGHT * abs(in_time)
        slope = max((count - before) / (time - around[0]), count / until * 1e-6)
        apart = share * abs(time - min(crossing(coarse, group), until))
        return Estimate(
            time, float(min(max((error + integrators[0].tolerance * count) / slope, apart), until))
        )

    fine = follow(integrators[0], 0.0)
    coarse = follow(integrators[1], fine.times[-1])
    return [estimate(group) for group in range(len(groups))]


def _root(function: Callable[[float], float], level: float, low: float, high: float) -> float:
    return float(brentq(lambda time: function(time) - level, low, high, xtol=1e-9 * (high - low)))
