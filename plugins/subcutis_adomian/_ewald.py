"""Ewald's split of e^(−κr)/4πr into a part of short range and a smooth remainder, for any complex κ.

The short part is a combination of the same kernel at eight fixed, strongly screened wavenumbers.
Its coefficients are fitted, so that it vanishes beyond the
reach, and the remainder's Fourier transform vanishes beyond a cut-off. A κ that is itself screened within
the reach needs no split.
"""

import math
from collections.abc import Callable

import numpy as np

from subcutis.plugin import Array, SolveError

FIXED = 0.87 + 1j * np.linspace(0.11, 2.6, 8)
"""In units of ln(1/accuracy)/reach. On this line the coefficients sum to about ten in size for small κ, and
to a few hundred at most, which single precision can bear. Real wavenumbers need twice the cut-off."""
LOWEST_CUT_OFF = 1.1
"""In the same units. It serves all small κ. Ewald's Gaussian needs 2."""
_CUT_OFFS = LOWEST_CUT_OFF * 1.1 ** np.arange(30)
_FREQUENCIES, _DISTANCES = np.linspace(1, 0.02, 60) ** -0.75, 1 + np.linspace(0, 1, 30) ** 2
"""Where the two parts must vanish, in units of the cut-off and of the reach."""
_BELOW = np.linspace(0.05, 1, 20)
_RIDGE, _SMALL_REMAINDER = 3e-3, 5.0
"""Times the accuracy: the penalties on the coefficients, and on the remainder below the cut-off. The two
parts have different rules of quadrature, so they must not be large and cancel."""


class Split:
    def __init__(self, wavenumbers: Array, reach: float, accuracy: float) -> None:
        unit = -math.log(accuracy) / reach
        is_screened = wavenumbers.real >= unit
        self.wavenumbers, self.reach = wavenumbers, reach
        self.screenings = np.concatenate([unit * FIXED, wavenumbers[is_screened]])
        """The wavenumbers of which the short parts are made."""
        mixing = np.zeros((len(wavenumbers), 2, len(self.screenings)), dtype=complex)
        # From the real and the imaginary parts at the screenings to the short parts.
        mixing[is_screened, :, len(FIXED) + np.arange(is_screened.sum())] = 1, 1j
        self.cut_offs = np.zeros(len(wavenumbers))
        """The highest spatial frequency in each remainder; zero where there is no remainder."""
        for node in np.flatnonzero(~is_screened):
            mixing[node, :, : len(FIXED)], cut_off = _fit(wavenumbers[node] / unit, accuracy)
            self.cut_offs[node] = unit * cut_off
        self._mixing = mixing

    def short(self, values: Array) -> Array:
        """Anything linear in the kernel, with the screenings on its first axis → the wavenumbers there."""
        return np.tensordot(self._mixing, np.stack([values.real, values.imag]), 2)

    def remainder(self, of: Callable[[Array], Array]) -> Array:
        """Likewise, from a function of the wavenumber."""
        return of(self.wavenumbers) - self.short(of(self.screenings))


def _fit(wavenumber: complex, accuracy: float) -> tuple[Array, float]:
    """The coefficients for the lowest cut-off that gives the accuracy."""

    def parts(values: Array) -> Array:
        return np.hstack([values.real, values.imag])

    tails = parts(accuracy ** np.outer(_DISTANCES, FIXED)) * _DISTANCES[:, None] ** 2
    # The real parts sum to one, which keeps the singularity. So the first coefficient is not free.
    first, free = np.eye(2 * len(FIXED))[0], np.eye(2 * len(FIXED))[:, 1:]
    free[0, : len(FIXED) - 1] = -1
    for cut_off in _CUT_OFFS[abs(wavenumber.imag) < _CUT_OFFS]:
        squares = (cut_off * np.append(_FREQUENCIES, _BELOW)) ** 2
        weights = squares * np.where(
            np.arange(len(squares)) < len(_FREQUENCIES), 1, _SMALL_REMAINDER * accuracy
        )
        spectra = parts(weights[:, None] / (FIXED**2 + squares[:, None]))
        system = np.vstack([tails, spectra, _RIDGE * accuracy * np.eye(len(first))])
        wanted = np.pad(weights / (wavenumber**2 + squares), (len(tails), len(first)))
        found = first + free @ np.linalg.lstsq(system @ free, wanted - system @ first, rcond=None)[0]
        if np.abs(system @ found - wanted)[: len(tails) + len(_FREQUENCIES)].max() < accuracy:
            return found.reshape(2, -1), float(cut_off)
    raise SolveError("the walls' images cannot be summed for so weakly damped a field. Use --solver fem")
