"""The forms of boundary condition that solvers understand.

The fluid is outside the bodies and normals point into it. The flux D ∂c/∂n, in molecules per µm²
and second, is what leaves the fluid. A body's uptake is that flux summed over area and time, so it
includes molecules that are bound and may yet come back.

When a body switches form, what it holds stays taken up, and the new form starts with empty state.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from subcutis._engine.arrays import Array


@dataclass(frozen=True)
class Linear:
    """A membrane whose flux is rate · c, at the concentration c. Zero reflects and `math.inf` absorbs."""

    rate: float
    """The flux per concentration, in µm/s."""

    def __post_init__(self) -> None:
        if not self.rate >= 0:
            raise ValueError(f"a surface rate must be zero or more, not {self.rate}")

    def rate_at(self, s: Array) -> Array:
        """Return the rate in µm/s at the Laplace variables `s`, which are in 1/s."""
        return np.full(np.shape(s), self.rate, dtype=complex)


@dataclass(frozen=True)
class Site:
    """A pool b of bound molecules per area: db/dt = on · c − (off + internalise) · b."""

    on: float
    """The rate of binding, in µm/s."""
    off: float
    """The rate at which bound molecules return to the fluid, in 1/s."""
    internalise: float = 0.0
    """The rate at which bound molecules pass into the body for good, in 1/s."""

    def __post_init__(self) -> None:
        if not all(0 <= rate < math.inf for rate in (self.on, self.off, self.internalise)):
            raise ValueError(f"binding rates must be finite and zero or more: {self}")


@dataclass(frozen=True)
class Memory:
    """flux = rate · c + Σ (on · c − off · b) over the sites. Bound molecules do not degrade."""

    sites: tuple[Site, ...]
    """The pools of bound molecules."""
    rate: float = 0.0
    """The flux per concentration that is taken up without binding, in µm/s."""

    def __post_init__(self) -> None:
        if not 0 <= self.rate < math.inf:
            raise ValueError(f"the direct rate must be finite and zero or more, not {self.rate}")

    def rate_at(self, s: Array) -> Array:
        """Return the rate in µm/s at the Laplace variables `s`, which are in 1/s."""
        total = np.full(np.shape(s), self.rate, dtype=complex)
        for site in self.sites:
            total += site.on * (s + site.internalise) / (s + site.off + site.internalise)
        return total


class Nonlinear(ABC):
    """Any flux from the local concentration and one local state, which starts at zero.

    Subclass it as a frozen dataclass. Both methods work element by element on arrays, and the flux
    is zero where concentration and state are.
    """

    @abstractmethod
    def flux(self, concentration: Array, state: Array) -> Array:
        """Return the molecules per µm² and second that leave the fluid, at a concentration in molecules per
        µm³.
        """

    def change(self, concentration: Array, state: Array) -> Array:
        """Return the state's change per second, at a concentration in molecules per µm³."""
        return np.zeros_like(concentration)


@dataclass(frozen=True)
class Exchange:
    """flux = rate · (c − blood), with the blood's level from `Request.blood`. The rate is finite."""

    rate: float
    """The permeability of the vessel's wall, in µm/s."""

    def __post_init__(self) -> None:
        if not 0 <= self.rate < math.inf:
            raise ValueError(f"a rate of exchange must be finite and zero or more, not {self.rate}")


Form = Linear | Memory | Nonlinear | Exchange
"""Any boundary condition that does not switch."""


@dataclass(frozen=True)
class Switched:
    """One form while the schedule has the body closed, another while it is open."""

    closed: Form
    """The form while the body is closed."""
    open: Form
    """The form while the body is open."""


@dataclass(frozen=True)
class Graded(Switched):
    """flux = (1 − g) · closed + g · open, with the body's openness g from `Request.openness`.

    Neither form absorbs. Each keeps its own state, which changes as it would if that form were alone.
    """


Condition = Form | Switched
"""Any boundary condition: one form, or a pair of them that a gate switches between."""


def form_of(condition: Condition, is_open: bool) -> Form:
    """Return the form that holds while a body is open, or while it is closed."""
    if isinstance(condition, Switched):
        return condition.open if is_open else condition.closed
    return condition
