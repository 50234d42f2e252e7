"""The uniform part of the field between opposite walls, which is exact in every term of the series.

It is C · (what is released − ∮ σ), and C grows without bound as κ → 0. As a part of W it would make the
series diverge, and turn rounding into a leak. So each term is shifted by the bodies' answer to the uniform
field that its own charges leave: the Sherman–Morrison formula.
"""

from dataclasses import dataclass

import numpy as np

from subcutis.plugin import Array


@dataclass(frozen=True)
class Uniform:
    strength: Array
    """C for each wavenumber."""
    integrals: Array
    """Of the modes. They are also the coefficients of the constant 1."""
    answer: Array
    """The charges with which the bodies, each by itself, answer a field of 1. (wavenumbers, modes)."""

    def net(self, charges: Array, released: Array | float = 0.0) -> Array:
        """What is released less ∮ σ, once the charges have answered. Shape (wavenumbers, loads)."""
        count = len(charges)
        taken = self.strength[:count] * (self.answer[:count] @ self.integrals)
        constants = np.flatnonzero(self.integrals)
        return (released - charges[:, :, constants] @ self.integrals[constants]) / (1 + taken[:, None])

    def level(self, net: Array) -> Array:
        return (self.strength[: len(net), None] * net).astype(np.complex64)[:, :, None]

    def balanced(self, charges: Array, released: Array | float = 0.0) -> Array:
        return charges + self.level(self.net(charges, released)) * self.answer[: len(charges), None]
