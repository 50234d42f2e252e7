"""The flux of the active bodies at points, with its slopes and its local states."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.forms import (
    Condition,
    Exchange,
    Form,
    Graded,
    Linear,
    Memory,
    Nonlinear,
    Site,
    Switched,
    form_of,
)

_DIFFERENCE = 1e-7
"""The relative step of a finite difference: near the square root of the rounding."""
_LOWEST = 1e-9
"""Times the highest concentration. Below this a form is taken to be linear."""
_SAMPLES = np.append(0.0, np.geomspace(_LOWEST, 1, 64))
_STATE_ACCURACY, _STATE_ITERATIONS = 1e-7, 30
"""The last update is applied too, which leaves its square."""
_RELAXATION = np.geomspace(1e-9, 1e9, 19)
"""Implicit Euler steps, times the duration. They lead from an empty state to its steady one."""


class NotConverged(Exception):
    """An iteration has failed, and a shorter step may mend it."""


def constant_form(condition: Condition) -> Linear | Exchange | None:
    """The form of a body that the solver can take by itself. Any other body is active."""
    closed, opened = form_of(condition, False), form_of(condition, True)
    return closed if isinstance(closed, Linear | Exchange) and closed == opened else None


def is_nonlinear(condition: Condition) -> bool:
    return any(isinstance(form_of(condition, is_open), Nonlinear) for is_open in (False, True))


def strength(condition: Condition, level: float) -> float:
    """The steepest slope of the flux with empty states, at concentrations up to `level`."""
    if isinstance(condition, Switched):
        return max(strength(condition.closed, level), strength(condition.open, level))
    if not isinstance(condition, Nonlinear):
        return condition.rate + sum(site.on for site in getattr(condition, "sites", ()))
    levels = level * _SAMPLES
    # The level is an upper estimate. A form that fails below it is an error only if the field gets there.
    with np.errstate(all="ignore"):
        slopes = np.abs(np.diff(condition.flux(levels, 0 * levels)) / np.diff(levels))
    return float(slopes[np.isfinite(slopes)].max(initial=0))


@dataclass(frozen=True)
class _Pool(Nonlinear):
    site: Site

    def flux(self, concentration: Array, state: Array) -> Array:
        return self.site.on * concentration - self.site.off * state

    def change(self, concentration: Array, state: Array) -> Array:
        return self.flux(concentration, state) - self.site.internalise * state


@dataclass(frozen=True)
class Flux:
    """At the stages of one step, with shape (stages, points)."""

    values: Array
    slopes: Array
    """Against the concentration. With states, stages act on each other: shape (stages, stages, points)."""
    states: Array
    """At the last stage."""


@dataclass(frozen=True, eq=False)
class _Term:
    """One non-linear form at all the points that have it."""

    form: Nonlinear
    points: Array | slice
    is_open: bool | None
    """Which state of a gate it belongs to, if any."""

    def share(self, openness: Array) -> Array | float:
        if self.is_open is None:
            return 1.0
        return openness[:, self.points] if self.is_open else 1 - openness[:, self.points]


class _States:
    """The terms that have a state, side by side. Each entry is one term at one point."""

    def __init__(self, terms: Sequence[_Term], count: int) -> None:
        members = [np.arange(count)[term.points] for term in terms]
        self.terms, self.points = terms, np.concatenate([np.zeros(0, dtype=int), *members])
        self.parts = list(itertools.starmap(slice, itertools.pairwise(np.cumsum([0, *map(len, members)]))))
        self._firsts = np.array([part.start for part in self.parts], dtype=int)
        self._owners = np.repeat(np.arange(len(terms)), [len(some) for some in members])

    def flux(self, concentration: Array, before: Array, integral: Array, level: float) -> Flux:
        """Newton's method on each entry's own collocation equations."""
        identity, step = np.eye(len(integral)), _DIFFERENCE * (np.abs(concentration) + _LOWEST * level)
        levels = np.array([concentration, concentration + step, concentration])
        states = np.tile(before, (len(integral), 1))
        # An empty state gives no scale for a difference, so the first is what one explicit step would reach.
        least = scale = self._largest(before[None])
        if not least.all():
            scale = np.where(least, least, self._largest(integral @ self._odd("change", levels[0], states)))
        for _ in range(_STATE_ITERATIONS):
            shift = _DIFFERENCE * np.where(scale, scale, 1.0)
            shifted = np.array([states, states, states + shift])
            change = self._odd("change", levels, shifted)
            inverse = np.linalg.inv(identity - integral * ((change[2] - change[0]) / shift).T[:, None])
            update = np.einsum("pil,lp->ip", inverse, before + integral @ change[0] - states)
            states = states + update
            scale = np.maximum(self._largest(states), least)
            if not (np.abs(update) > _STATE_ACCURACY * scale).any():
                break
        else:
            raise NotConverged
        flux = self._odd("flux", levels, shifted)
        to_state = (flux[2] - flux[0]) / shift
        moves = (inverse @ integral).transpose(1, 2, 0) * (change[1] - change[0]) / step
        slopes = identity[:, :, None] * (flux[1] - flux[0]) / step + to_state[:, None] * moves
        return Flux(flux[0] + to_state * update, slopes, states[-1])

    def _largest(self, states: Array) -> Array:
        """Within each entry's own term, since each form has its own unit of state."""
        return np.maximum.reduceat(np.abs(states).max(axis=0), self._firsts)[self._owners]

    def _odd(self, name: str, concentration: Array, state: Array) -> Array:
        """The state is mirrored too. Below zero, a receptor's would otherwise grow exponentially."""
        found = self._call(name, np.abs(concentration), state)
        if concentration.min() >= 0:
            return found
        zero, mirrored = np.zeros_like(concentration), np.abs(state)
        empty, full, own = self._call(
            name, np.array([zero, np.abs(concentration), zero]), np.array([mirrored, mirrored, state])
        )
        return np.where(concentration < 0, own - (full - empty), found)

    def _call(self, name: str, concentration: Array, state: Array) -> Array:
        found = np.empty_like(concentration)
        for term, own in zip(self.terms, self.parts, strict=True):
            values = getattr(term.form, name)(concentration[..., own].ravel(), state[..., own].ravel())
            found[..., own] = np.reshape(values, (*found.shape[:-1], -1))
        return found


class Membranes:
    """`bodies` has the body of each point, and `absorbing` the finite rate that stands for that on each body.

    Forms never see a negative concentration. They are continued as odd functions, so ripples cancel.
    """

    def __init__(self, conditions: Sequence[Condition], bodies: Array, absorbing: Array) -> None:
        self._bodies = bodies
        self.is_graded = np.array([isinstance(condition, Graded) for condition in conditions])
        self.is_switched = np.zeros(len(conditions), dtype=bool)
        rates, supplies = np.zeros((2, 2, len(conditions)))
        parts = []
        for body in np.unique(bodies).tolist():
            forms = form_of(conditions[body], False), form_of(conditions[body], True)
            has_gate = _key(forms[0]) != _key(forms[1])
            self.is_switched[body] = has_gate and not self.is_graded[body]
            for is_open, form in zip((False, True), forms, strict=True):
                rate = 0.0 if isinstance(form, Nonlinear) else form.rate
                rates[int(is_open), body] = absorbing[body] if math.isinf(rate) else rate
                supplies[int(is_open), body] = rate if isinstance(form, Exchange) else 0.0
                if has_gate or not is_open:
                    points = np.flatnonzero(bodies == body)
                    parts += [(part, points, is_open if has_gate else None) for part in _parts(form)]
        self._rates, self._supplies = ((x[0, bodies], (x[1] - x[0])[bodies]) for x in (rates, supplies))
        self.reflects = np.array(
            [[form_of(c, side) == Linear(0.0) for c in conditions] for side in (False, True)]
        )
        self.exchanges = bool(supplies.any())
        terms = _gathered(parts)
        self._plain = [term for term in terms if type(term.form).change is Nonlinear.change]
        self._states = _States([term for term in terms if term not in self._plain], len(bodies))
        self.state_bodies = bodies[self._states.points]

    def law(
        self, openness: Array, blood: Array, states: Array, integral: Array, level: float
    ) -> Callable[[Array], Flux]:
        """Concentration → flux, over one step.

        `openness` has shape (stages, bodies). `integral` takes rates at the stages to changes since `states`.
        """
        openness = openness[:, self._bodies]
        rates = self._rates[0] + self._rates[1] * openness
        supplied = (self._supplies[0] + self._supplies[1] * openness) * blood[:, None]
        plain, stateful = (
            [term.share(openness) for term in terms] for terms in (self._plain, self._states.terms)
        )

        def flux(concentration: Array) -> Flux:
            values, slopes = rates * concentration - supplied, rates
            if plain:
                more, steeper = self._plain_flux(concentration, plain, level)
                values, slopes = values + more, slopes + steeper
            if not stateful:
                return Flux(values, slopes, states)
            own = self._states.flux(concentration[:, self._states.points], states, integral, level)
            slopes = np.eye(len(slopes))[:, :, None] * slopes
            for term, part, share in zip(self._states.terms, self._states.parts, stateful, strict=True):
                values[:, term.points] += share * own.values[:, part]
                slopes[:, :, term.points] += np.atleast_2d(share)[:, None] * own.slopes[:, :, part]
            return Flux(values, slopes, own.states)

        return flux

    def largest(self, level: float) -> Array:
        """At each point, the larger flux of the two states at that concentration, while they hold nothing."""
        openness = np.repeat([[0.0], [1.0]], len(self.is_graded), axis=1)
        law = self.law(openness, np.zeros(2), np.zeros(len(self.state_bodies)), np.zeros((2, 2)), level)
        with np.errstate(all="ignore"):
            return np.abs(law(np.full((2, len(self._bodies)), level)).values).max(axis=0)

    def relaxed(self, concentration: Array, duration: float, level: float) -> tuple[Array, Array]:
        """The steady states at fixed concentrations, and an `integral` with which `law` keeps them so."""
        states = np.zeros(len(self.state_bodies))
        for width in duration * _RELAXATION if states.size else ():
            own = concentration[None, self._states.points]
            states = self._states.flux(own, states, np.array([[width]]), level).states
        return states, np.array([[duration * _RELAXATION[-1]]])

    def _plain_flux(
        self, concentration: Array, shares: Sequence[Array | float], level: float
    ) -> tuple[Array, Array]:
        size = np.abs(concentration)
        step = _DIFFERENCE * (size + _LOWEST * level)
        both = np.array([size, size + step])
        total = np.zeros(both.shape)
        for term, share in zip(self._plain, shares, strict=True):
            own = both[:, :, term.points]
            total[:, :, term.points] += share * term.form.flux(own.ravel(), np.zeros(own.size)).reshape(
                own.shape
            )
        values, slopes = total[0], (total[1] - total[0]) / step
        if concentration.min(initial=0) < 0:
            # From below zero the secant leads back, where the tangent of a saturated form would overshoot.
            negative = concentration < 0
            slopes[negative] = np.maximum(slopes[negative], values[negative] / size[negative])
            values[negative] *= -1
        return values, slopes


def _gathered(parts: Sequence[tuple[Nonlinear, Array, bool | None]]) -> list[_Term]:
    """Equal forms are evaluated together, unless a body has one twice."""
    groups: dict[Hashable, list[tuple[Nonlinear, Array, bool | None]]] = {}
    seen: Counter[Hashable] = Counter()
    for form, points, is_open in parts:
        seen[own := (_key(form), is_open, points[0])] += 1
        groups.setdefault((*own[:2], seen[own]), []).append((form, points, is_open))
    terms = []
    for group in groups.values():
        points = np.concatenate([points for _, points, _ in group])
        is_run = points[-1] - points[0] == len(points) - 1
        terms.append(_Term(group[0][0], slice(points[0], points[-1] + 1) if is_run else points, group[0][2]))
    return terms


def _parts(form: Form) -> list[Nonlinear]:
    """What a form has besides a constant rate."""
    if isinstance(form, Memory):
        return [_Pool(site) for site in form.sites]
    return [form] if isinstance(form, Nonlinear) else []


def _key(form: Form) -> Hashable:
    try:
        hash(form)
    except TypeError:  # a third party's form may hold arrays
        return id(form)
    return form
