"""The flux of the active bodies at points, with its slopes and its local states."""

import math
from collections.abc import Hashable, Sequence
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
from subcutis._errors import SolveError

_DIFFERENCE = 1e-7
"""The relative step of a finite difference: near the square root of the rounding."""
_LOWEST = 1e-9
"""Times the highest concentration. Below this a form is taken to be linear."""
_STATE_ACCURACY, _STATE_ITERATIONS = 1e-7, 30
_RELAXATION = np.geomspace(1e-9, 1e9, 19)
"""Implicit Euler steps, times the duration. From an empty state they lead to the steady one that it
reaches."""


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
    slope = np.abs(np.diff(condition.flux(levels, 0 * levels)) / np.diff(levels)).max()
    if not math.isfinite(slope):
        raise SolveError(
            f"the flux of {condition} is not finite at some concentration up to {level:g} per µm³"
        )
    return float(slope)


_SAMPLES = np.append(0.0, np.geomspace(_LOWEST, 1, 64))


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


class _Terms:
    """Non-linear forms side by side. Each entry is one form at one point."""

    def __init__(self, terms: Sequence[tuple[Nonlinear, Array, bool | None]]) -> None:
        """A term has its form, its points, and whether it is an open state's; None if it has no gate."""
        groups: dict[tuple[Hashable, bool | None], tuple[Nonlinear, list[Array]]] = {}
        for form, points, is_open in terms:
            groups.setdefault((_key(form), is_open), (form, []))[1].append(points)
        members = [np.concatenate(parts) for _, parts in groups.values()]
        counts = [len(points) for points in members]
        self.points = np.concatenate([np.zeros(0, dtype=int), *members])
        ends = np.cumsum(counts).tolist()
        self._groups = [
            (form, slice(end - len(points), end), points)
            for (form, _), points, end in zip(groups.values(), members, ends, strict=True)
        ]
        self._base = np.repeat([float(is_open is not True) for _, is_open in groups], counts)
        self._gain = np.repeat([{None: 0.0, False: -1.0, True: 1.0}[o] for _, o in groups], counts)

    def shares(self, openness: Array) -> Array:
        return self._base + self._gain * openness[:, self.points]

    def call(self, name: str, concentration: Array, state: Array) -> Array:
        found = np.empty_like(concentration)
        for form, own, _ in self._groups:
            values = getattr(form, name)(concentration[..., own].ravel(), state[..., own].ravel())
            found[..., own] = np.reshape(values, (*found.shape[:-1], -1))
        return found

    def extended(self, name: str, concentration: Array, state: Array) -> Array:
        """Forms never see a negative concentration. They are continued as odd, so that noise averages out."""
        found = self.call(name, np.abs(concentration), state)
        if (negative := concentration < 0).any():
            found = np.where(negative, 2 * self.call(name, 0 * concentration, state) - found, found)
        return found

    def add(self, total: Array, values: Array) -> None:
        for _, own, points in self._groups:
            total[..., points] += values[..., own]


class Membranes:
    """`bodies` has the body of each point, and `absorbing` the finite rate that stands for it on each
    body."""

    def __init__(self, conditions: Sequence[Condition], bodies: Array, absorbing: Array) -> None:
        self.bodies = bodies
        self.is_graded = np.array([isinstance(condition, Graded) for condition in conditions])
        self.is_switched = np.zeros(len(conditions), dtype=bool)
        rates, supplies = np.zeros((2, 2, len(conditions)))
        terms = []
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
                    terms += [(part, points, is_open if has_gate else None) for part in _parts(form)]
        self._rates, self._supplies = ((x[0, bodies], (x[1] - x[0])[bodies]) for x in (rates, supplies))
        self._exchanges = bool(supplies.any())
        self._plain = _Terms([term for term in terms if type(term[0]).change is Nonlinear.change])
        self._stateful = _Terms([term for term in terms if type(term[0]).change is not Nonlinear.change])
        self.state_bodies = bodies[self._stateful.points]

    def flux(
        self,
        concentration: Array,
        openness: Array,
        blood: Array,
        states: Array,
        integral: Array,
        level: float,
    ) -> Flux:
        """`openness` has shape (stages, bodies). `integral` takes rates at the stages to changes since
        `states`."""
        openness = openness[:, self.bodies]
        slopes = self._rates[0] + self._rates[1] * openness
        values = slopes * concentration
        if self._exchanges:
            values -= (self._supplies[0] + self._supplies[1] * openness) * blood[:, None]
        if self._plain.points.size:
            parts = self._plain_flux(concentration[:, self._plain.points], level) * self._plain.shares(
                openness
            )
            self._plain.add(values, parts[0])
            self._plain.add(slopes, parts[1])
        if self._stateful.points.size:
            own = self._stateful_flux(concentration[:, self._stateful.points], states, integral, level)
            shares, states = self._stateful.shares(openness), own.states
            slopes = np.eye(len(slopes))[:, :, None] * slopes
            self._stateful.add(values, shares * own.values)
            self._stateful.add(slopes, shares[:, None] * own.slopes)
        return Flux(values, slopes, states)

    def relaxed(self, concentration: Array, duration: float, level: float) -> tuple[Array, Array]:
        """The steady states at fixed concentrations, and an `integral` with which `flux` keeps them
        steady."""
        states = np.zeros(len(self.state_bodies))
        for width in duration * _RELAXATION if states.size else ():
            own = concentration[None, self._stateful.points]
            states = self._stateful_flux(own, states, np.array([[width]]), level).states
        return states, np.array([[duration * _RELAXATION[-1]]])

    def _plain_flux(self, concentration: Array, level: float) -> Array:
        """Values and slopes, on the first axis."""
        size = np.abs(concentration)
        step = _DIFFERENCE * (size + _LOWEST * level)
        both = np.array([size, size + step])
        found = self._plain.call("flux", both, np.zeros_like(both))
        found[1] = (found[1] - found[0]) / step
        if (negative := concentration < 0).any():
            # From below zero the secant leads back, where the tangent of a saturated form would overshoot.
            found[1][negative] = np.maximum(found[1][negative], found[0][negative] / size[negative])
            found[0][negative] *= -1
        return found

    def _stateful_flux(self, concentration: Array, before: Array, integral: Array, level: float) -> Flux:
        terms, identity = self._stateful, np.eye(len(integral))
        step = _DIFFERENCE * (np.abs(concentration) + _LOWEST * level)
        levels = np.array([concentration, concentration + step, concentration])
        states = np.tile(before, (len(integral), 1))
        # An empty state gives no scale for a difference, so the first is what one explicit step would reach.
        scale = np.abs(before).max() or np.abs(integral @ terms.extended("change", levels[0], states)).max()
        for _ in range(_STATE_ITERATIONS):
            shift = _DIFFERENCE * (scale or 1.0)
            shifted = np.array([states, states, states + shift])
            change = terms.extended("change", levels, shifted)
            inverse = np.linalg.inv(identity - integral * ((change[2] - change[0]) / shift).T[:, None])
            update = np.einsum("pil,lp->ip", inverse, before + integral @ change[0] - states)
            states = states + update
            scale = max(np.abs(states).max(), np.abs(before).max())
            if not np.abs(update).max() > _STATE_ACCURACY * scale:
                break
        else:
            raise NotConverged
        flux = terms.extended("flux", levels, shifted)
        to_state = (flux[2] - flux[0]) / shift
        moves = (inverse @ integral).transpose(1, 2, 0) * (change[1] - change[0]) / step
        slopes = identity[:, :, None] * (flux[1] - flux[0]) / step + to_state[:, None] * moves
        return Flux(flux[0] + to_state * update, slopes, states[-1])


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
