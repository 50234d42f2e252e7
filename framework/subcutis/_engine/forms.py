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
    """flux = rate · c. Zero reflects and `math.inf` absorbs."""

    rate: float

    def __post_init__(self) -> None:
        if not self.rate >= 0:
            raise ValueError(f"a surface rate must be zero or more, not {self.rate}")

    def rate_at(self, s: Array) -> Array:
        """The rate in the Laplace domain."""
        return np.full(np.shape(s), self.rate, dtype=complex)


@dataclass(frozen=True)
class Site:
    """A pool b of bound molecules per area: db/dt = on · c − (off + internalise) · b."""

    on: float
    off: float
    internalise: float = 0.0

    def __post_init__(self) -> None:
        if not all(0 <= rate < math.inf for rate in (self.on, self.off, self.internalise)):
            raise ValueError(f"binding rates must be finite and zero or more: {self}")


@dataclass(frozen=True)
class Memory:
    """flux = rate · c + Σ (on · c − off · b) over the sites. Bound molecules do not degrade."""

    sites: tuple[Site, ...]
    rate: float = 0.0

    def __post_init__(self) -> None:
        if not 0 <= self.rate < math.inf:
            raise ValueError(f"the direct rate must be finite and zero or more, not {self.rate}")

    def rate_at(self, s: Array) -> Array:
        """The rate in the Laplace domain."""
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
        """Molecules per µm² and second that leave the fluid."""

    def change(self, concentration: Array, state: Array) -> Array:
        """The state's rate of change."""
        return np.zeros_like(concentration)


@dataclass(frozen=True)
class Exchange:
    """flux = rate · (c − blood), with the blood's level from `Request.blood`. The rate is finite."""

    rate: float

    def __post_init__(self) -> None:
        if not 0 <= self.rate < math.inf:
            raise ValueError(f"a rate of exchange must be finite and zero or more, not {self.rate}")


Form = Linear | Memory | Nonlinear | Exchange


@dataclass(frozen=True)
class Switched:
    """One form while the schedule has the body closed, another while it is open."""

    closed: Form
    open: Form


@dataclass(frozen=True)
class Graded(Switched):
    """flux = (1 − g) · closed + g · open, with the body's openness g from `Request.openness`.

    Neither form absorbs. Each keeps its own state, which changes as it would if that form were alone.
    """


Condition = Form | Switched


def form_of(condition: Condition, is_open: bool) -> Form:
    if isinstance(condition, Switched):
        return condition.open if is_open else condition.closed
    return condition
