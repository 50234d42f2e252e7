"""A few wavenumbers, and the real poles with which a rational function passes through the answers there.

Every transfer function of diffusion is a mixture of 1/(κ² + λ) with λ ≥ 0. If r is the rational function with
zeros at the samples and poles at the model's, interpolating one of these has the relative error r(κ²)/r(−λ).
Both sets get the density that keeps this ratio level on the line Re κ² = σ, as in Zolotarev's problem. That
takes about two samples a decade, a third of what a contour needs. The error is relative for every λ, so a
closed box's slow mode does not swamp the fast ones, and feedback through a membrane stays stable.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from subcutis._engine.arrays import Array

_LAG = 0.7
"""Where the error grows as the frequency, potential theory has the poles' count lag the zeros' by 3/4. A
little less keeps the error near one at the highest frequencies."""
_TOP = 1.3
"""The logarithm of the most by which a pole may exceed the last sample, for the same reason."""


@dataclass(frozen=True, eq=False)
class Band:
    """Z(κ²) ≈ Σ residues / (κ² + poles). The first pole is zero."""

    squares: Array
    """The κ² at which Z is sampled. Their conjugates are implied."""
    poles: Array
    weights: Array
    """Shape (poles, samples)."""

    def residues(self, samples: Array) -> Array:
        """The first axis goes from samples to poles."""
        return np.tensordot(self.weights.real, samples.real, 1) - np.tensordot(
            self.weights.imag, samples.imag, 1
        )


@functools.lru_cache(maxsize=16)
def band(slowest: float, knee: float, accuracy: float) -> Band:
    """For D·t up to 1/`slowest`, with about that relative error up to |κ²| = `knee`.

    Beyond the knee the error grows as |κ²|. Any faster growth would magnify the solver's own noise.
    """
    digits, bend = math.log(8 / accuracy), math.asinh(knee / slowest)
    # With κ² = σ (1 + i sinh x), the samples and the poles face each other across a strip of width π/2.
    places = np.linspace(0, bend + digits, 1000)
    counts = (digits * places - np.maximum(places - bend, 0) ** 2 / 2) / math.pi**2
    size = math.ceil(counts[-1])
    counts *= size / counts[-1]
    at_samples = np.interp(np.arange(size) + 0.5, counts, places)
    lagging = 2 * counts - _LAG * (1 + np.tanh(places - bend)) / 2
    at_poles = np.interp(np.arange(2 * size) + 0.5, np.maximum.accumulate(lagging), places)
    at_poles[0], at_poles[-1] = 0.0, min(at_poles[-1], at_samples[-1] + _TOP)
    squares, poles = slowest * (1 + 1j * np.sinh(at_samples)), slowest * (np.cosh(at_poles) - 1)
    return Band(squares, poles, _weights(squares, poles))


def _weights(squares: Array, poles: Array) -> Array:
    """The Cauchy matrix is ill-conditioned, but the products that give its inverse lose no digits."""
    zeros, own = np.column_stack([squares, squares.conj()]).ravel(), np.eye(len(poles))
    residues = np.prod((-poles[:, None] - zeros) / (poles - poles[:, None] + own), axis=1)
    slopes = np.prod((zeros[:, None] - zeros + own) / (zeros[:, None] + poles), axis=1)[::2]
    return -2 * residues.real[:, None] / (np.add.outer(poles, squares) * slopes)
