"""When a group of bodies has taken up a given count: from the tail if it is early, else from the march."""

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
from subcutis_fem._equations import Equations
from subcutis_fem._level import Level
from subcutis_fem._stepping import March, Point, Step
from subcutis_fem._tail import Law, Tail
from subcutis_fem._track import SHARE_OF_GAP, Track, with_errors

Groups = Sequence[Sequence[int]]

_TAIL_ENDS = 2.5  # the value of distance² / 4Dt at which the ordinary march becomes the better one
_STRAIGHT = 0.02  # a non-linear flux this close to its tangent counts as linear


def arrivals(
    levels: Sequence[Level], marches: Sequence[March], groups: Groups, count: float, until: float
) -> list[Estimate]:
    equations = marches[0].equations
    forms = [form_of(condition, False) for condition in equations.transport.conditions]
    takers = {i: [body for body in group if forms[body] != Linear(0)] for i, group in enumerate(groups)}
    takers = {i: bodies for i, bodies in takers.items() if bodies}
    found = [Estimate(math.inf)] * len(groups)
    if not takers or equations.release.released(np.array([until]))[0] < count:
        return found

    early = dict(
        zip(takers, _Early(equations, forms, list(takers.values()), count, until).on(levels), strict=True)
    )
    open_ended = [i for i, (_, final) in early.items() if not final]
    marched = _from_march(marches, [takers[i] for i in open_ended], count, until) if open_ended else []
    for i, (estimate, _) in early.items():
        found[i] = estimate
    for i, estimate in zip(open_ended, marched, strict=True):
        found[i] = min(estimate, found[i], key=lambda candidate: candidate.error)

    start = equations.release.starts[0]
    if vague := [e for e in found if e.error > 0.1 * (e.value - start)]:
        warnings.warn(
            f"fem resolves an arrival poorly: {readable_time(vague[0].value)} ± "
            f"{readable_time(vague[0].error)}. Lower `tolerance`, or confirm it with another solver.",
            SubcutisWarning,
            stacklevel=2,
        )
    return found


class _Early:
    """Arrivals within the tail, where every form is taken as linear. Times count from the first release."""

    def __init__(
        self, equations: Equations, forms: Sequence[Form], groups: Groups, count: float, until: float
    ) -> None:
        self._equations, self._forms, self._groups, self._count = equations, forms, groups, count
        self._delay = equations.release.starts[0]
        self._release, self._until = equations.release.delayed(-self._delay), until - self._delay
        self._laws = [Law.of(form) for form in forms]
        self._gaps = np.array([equations.gaps[list(group)].min() for group in groups])
        self._limits = np.minimum(
            self._gaps**2 / (4 * equations.transport.diffusion * _TAIL_ENDS), self._until
        )

    def on(self, levels: Sequence[Level]) -> list[tuple[Estimate, bool]]:
        """Each group's arrival, and whether that settles it. One that is not found has no finite error."""
        fine = self._times(levels[0], self._laws, self._limits)
        reached = np.array([math.isfinite(time) for time, _ in fine])
        limits = np.where(reached, 2 * self._limits, 0)
        coarse = self._times(levels[1], self._laws, limits)
        # A saturated body casts less shadow than its tangent does, but no less than a reflecting one.
        latest = max((time for time, _ in fine if math.isfinite(time)), default=0.0)
        unshaded = coarse
        if latest and self._bend(range(len(self._forms)), latest) > _STRAIGHT:
            factors = np.array([1e-6 if isinstance(form, Nonlinear) else 1.0 for form in self._forms])
            laws = [law.scaled(factor) for law, factor in zip(self._laws, factors, strict=True)]
            unshaded = self._times(levels[1], laws, limits, 1 / factors)

        answers = []
        for group, limit, (time, power), (rough, _), (bright, _) in zip(
            self._groups, self._limits, fine, coarse, unshaded, strict=True
        ):
            bend = self._bend(group, min(time, limit))
            if math.isinf(time) or bend > 0.5:
                never = math.isinf(time) and limit == self._until and bend <= _STRAIGHT
                answers.append((Estimate(math.inf, 0.0 if never else math.inf), never))
                continue
            rough, bright = min(rough, 2 * limit), min(bright, 2 * limit)
            # The levels can agree by chance, but flat triangles are never quite where the surface is.
            least = levels[0].step_tolerance * (1.5 + 15 / power)
            error = SHARE_OF_GAP * abs(time - rough) + abs(bright - rough) / 2 + time * (least + bend / power)
            answers.append((Estimate(self._delay + time, error), bend <= _STRAIGHT))
        return answers

    def _times(
        self, level: Level, laws: Sequence[Law], limits: Array, gains: Array | None = None
    ) -> list[tuple[float, float]]:
        """Each group's arrival if that comes by its limit, and d ln(uptake) / d ln(t) then."""
        found = [(math.inf, 1.0)] * len(limits)
        pending = set(np.flatnonzero(limits).tolist())
        if not pending:
            return found
        transport, gaps = self._equations.transport, self._gaps[list(pending)]
        # Nothing arrives while distance² / 4Dt exceeds `depth`. Shadows need time to stretch from the
        # nearest body to the group, so the march starts that much earlier.
        depth = math.log(self._release.released(np.array([self._until]))[0] / self._count) + 5
        start = 0.4 * min(
            gaps.min() * self._equations.gaps.min() / (4 * transport.diffusion * depth), self._until / 2
        )
        tail = Tail(level.space, transport, laws, 2.4 * gaps.max(), start, level.tail_step)
        with progress("Following the first molecules", math.log(limits.max() / start)) as advance:
            tail.advance()
            while pending:
                before = tail.time
                tail.advance()
                advance(math.log(tail.time / before))
                for i in sorted(pending):
                    weights = np.ones(len(laws)) if gains is None else gains

                    def taken(time: float, i: int = i, weights: Array = weights) -> float:
                        return float(
                            tail.uptake(self._release, self._groups[i], time) @ weights[list(self._groups[i])]
                        )

                    if taken(end := min(tail.time, limits[i])) >= self._count:
                        time = _root(taken, self._count, start, end)
                        found[i] = (
                            time,
                            max(math.log(self._count / max(taken(0.99 * time), 1e-300)) / 0.01, 1e-3),
                        )
                    if math.isfinite(found[i][0]) or tail.time >= limits[i]:
                        pending.remove(i)
        return found

    def _bend(self, bodies: Sequence[int], age: float) -> float:
        """By what share, at most, any of these bodies' flux has left its tangent."""
        bend = 0.0
        ages = np.linspace(0, age, 200)
        for body in bodies:
            if isinstance(form := self._forms[body], Nonlinear):
                law = self._laws[body]
                [(gain, loss, back)] = law.pools
                c = 2 * self._equations.free.at(
                    self._equations.release, self._equations.gaps[body], self._delay + ages
                )
                most = np.array([c.max()])
                state = gain * np.minimum(np.trapezoid(c, ages), most / max(loss, 1 / age))
                apart = abs(form.flux(most, state) - law.rate * most - back * state)[0]
                bend = max(bend, apart / max(law.rate * most[0] - abs(back * state[0]), 1e-300))
        return bend


def _from_march(marches: Sequence[March], groups: Groups, count: float, until: float) -> list[Estimate]:
    equations = marches[0].equations
    bodies, probes = len(equations.gaps), len(equations.transport.probes)
    members = np.array([np.isin(np.arange(probes + bodies), probes + np.array(group)) for group in groups])

    def read(point: Point) -> Array:
        return (point.outputs().reshape(2, -1) @ members.T).ravel()

    def track(march: March, at_least: float) -> Track:
        steps: list[Step] = []
        reached = np.zeros(len(groups), dtype=bool)
        for step in march.steps(Schedule.closed(bodies), until):
            steps.append(step)
            reached |= read(step.points[-1])[: len(groups)] >= count
            if reached.all() and step.time >= at_least:
                break
        return Track(steps, read, 2 * len(groups))

    def crossing(track: Track, group: int) -> float:
        times = np.append(equations.release.starts[0], np.minimum(track.times, until))
        above = np.flatnonzero(track.at(times)[group] >= count)
        if not above.size:
            return math.inf
        return _root(
            lambda time: track.at(np.array([time]))[group, 0], count, *times[above[0] - 1 : above[0] + 1]
        )

    fine = track(marches[0], 0.0)
    coarse = track(marches[1], fine.times[-1])
    estimates = []
    for group in range(len(groups)):
        if math.isinf(time := crossing(fine, group)):
            estimates.append(Estimate(math.inf))
            continue
        age = time - equations.release.starts[0]
        around = np.array([time - 1e-3 * age, time])
        values, errors = with_errors(fine, coarse, around, neighbours=0)
        errors += marches[0].tolerance * count
        slope = max(np.diff(values[group])[0] / (1e-3 * age), count / until * 1e-6)
        apart = abs(time - min(crossing(coarse, group), until))
        estimates.append(
            Estimate(time, float(min(max(errors[group, 1] / slope, SHARE_OF_GAP * apart), until)))
        )
    return estimates


def _root(function: Callable[[float], float], level: float, low: float, high: float) -> float:
    return float(brentq(lambda time: function(time) - level, low, high, xtol=1e-9 * (high - low)))
