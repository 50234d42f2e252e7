"""The forms of boundary condition within one implicit step.

A step takes the rate of change of any quantity y as `lead` · y + `past`. That fixes the surface
states from the concentration, point by point, and leaves a flux that depends on concentration alone.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subcutis.plugin import Array, Form, Linear, Memory, Nonlinear
from subcutis_fem._space import Space

_INCREMENT = 1e-6  # the relative step of difference quotients
_STATE_TOLERANCE = 1e-9  # a thousandth of that, so that the quotients keep three digits
_STATE_STEPS = 30


class NewtonFailure(Exception):
    """Newton's method found no solution. A shorter step may have one."""


@dataclass(frozen=True, eq=False)
class Exchange:
    """At the membrane's quadrature points."""

    flux: Array
    slope: Array
    """Of the flux against the concentration."""
    states: Array


def state_count(form: Form) -> int:
    return len(form.sites) if isinstance(form, Memory) else int(isinstance(form, Nonlinear))


class Membranes:
    """Every body's form at one moment. Absorbing bodies have no flux here: theirs are Dirichlet nodes."""

    def __init__(self, space: Space, forms: Sequence[Form]) -> None:
        self.forms = tuple(forms)
        self.absorbing = np.array([form == Linear(math.inf) for form in forms])
        self.dirichlet = np.unique(space.membrane.nodes[self.absorbing[space.owners]])
        self.nonlinear = any(isinstance(form, Nonlinear) for form in forms)
        self._space = space

    def exchange(self, concentration: Array, lead: Array | float, past: Array, scale: Array) -> Exchange:
        """`lead` may differ by body. `scale` is the size of the concentrations to expect."""
        space = self._space
        flux, slope = np.zeros((2, *concentration.shape))
        states = np.zeros_like(past)
        for body, (form, rate) in enumerate(
            zip(self.forms, np.broadcast_to(lead, len(self.forms)), strict=True)
        ):
            if self.absorbing[body] or form == Linear(0):
                continue
            here = slice(*space.faces[body : body + 2])
            c = concentration[here]
            if isinstance(form, Nonlinear):
                flux[here], slope[here], states[0, here] = _nonlinear(
                    form, c, rate, past[0, here], scale[here]
                )
            else:
                flux[here], slope[here] = form.rate * c, form.rate
            for index, site in enumerate(form.sites if isinstance(form, Memory) else ()):
                emptying = rate + site.off + site.internalise
                states[index, here] = (site.on * c - past[index, here]) / emptying
                flux[here] += site.on * c - site.off * states[index, here]
                slope[here] += site.on * (1 - site.off / emptying)
            flux[here] *= space.ratios[body]
            slope[here] *= space.ratios[body]
        return Exchange(flux, slope, states)


def _nonlinear(form: Nonlinear, c: Array, lead: float, past: Array, scale: Array) -> tuple[Array, ...]:
    # Ahead of a front the elements undershoot. A law need not hold below zero, so continue it straight.
    level, below = np.maximum(c, 0), np.minimum(c, 0)
    increment = _INCREMENT * (level + _INCREMENT * scale)
    state = _implicit_state(form, level, lead, past, -past / lead)
    moved = _implicit_state(form, level + increment, lead, past, state)
    flux = form.flux(level, state)
    slope = np.maximum((form.flux(level + increment, moved) - flux) / increment, 0)
    if not np.isfinite(flux + slope).all():
        raise NewtonFailure
    return flux + slope * below, slope, state + (moved - state) / increment * below


def _implicit_state(form: Nonlinear, c: Array, lead: float, past: Array, state: Array) -> Array:
    for _ in range(_STATE_STEPS):
        change = form.change(c, state)
        increment = _INCREMENT * (np.abs(state) + np.abs(change) / lead) + 1e-200
        step = (change - lead * state - past) / (
            lead - (form.change(c, state + increment) - change) / increment
        )
        state = state + step
        if np.abs(step).max() <= _STATE_TOLERANCE * np.abs(state).max():
            return state
    raise NewtonFailure
