"""The content of bounded fluid, from a field's values and slopes on the boundary, and its mass balance.

If (∇² − κ²) φ = 1, Green's identity gives ∫ u = ∮ (φ ∂u/∂n − u ∂φ/∂n) − φ(source). With φ = −1/κ² that is
only the fluxes' sum. Here φ is the mean over the axes of (cosh κx / cosh κb − 1)/κ², which stays finite as
κ → 0, so that the content comes from the level u itself. x counts from the middle of the boundary, and b is
its longest side, so that φ has no layer there that would be too thin for the triangles.
"""

import numpy as np

from subcutis.plugin import Array
from subcutis_bem._space import RULE, Space


class Balance:
    """At one wavenumber. Fields have shape (loads, 2, unknowns), with the slopes before the values."""

    def __init__(self, space: Space, wavenumber: complex) -> None:
        places = space.mirrors.of(space.vertices).reshape(-1, 3)
        self._middle, self._side = (places.min(axis=0) + places.max(axis=0)) / 2, np.ptp(places, axis=0).max()
        self._wavenumber, self._areas = wavenumber, space.mass.sum(axis=1)
        weight, gradient = self._weight(RULE @ space.corners)
        parts = weight, -np.einsum("tqx,tx->tq", gradient, space.normals)
        self._weights = np.array(
            [(p @ RULE * space.areas[:, None] / 3).ravel() @ space.to_corners for p in parts]
        )

    def content(self, fields: Array, source: Array | None) -> Array:
        """∫ u for each load. The source belongs to the first."""
        total = np.tensordot(fields, self._weights, 2)
        if source is not None:
            total[0] -= self._weight(source)[0]
        return total

    def conserved(self, fields: Array, spare: Array, source: Array | None) -> Array:
        """The fields, each with the multiple of `spare` that closes its balance.

        The Galerkin equations lose some thousandths of the molecules where thin sheets of fluid end, and a
        nearly closed fluid's level would err as much. The remedy is not local, so it fades as 1/cosh κb.
        """
        decay = np.exp(-self._wavenumber * self._side)
        if abs(decay) < 1e-9:
            return fields
        shares = self._defect(fields, source) / self._defect(spare[None], None) * 2 * decay / (1 + decay**2)
        return fields - shares[:, None, None] * spare

    def _defect(self, fields: Array, source: Array | None) -> Array:
        total = self._wavenumber**2 * self.content(fields, source) + fields[:, 0] @ self._areas
        total[:1] -= source is not None
        return total

    def _weight(self, points: Array) -> tuple[Array, Array]:
        """φ and its gradient, in a form that neither cancels nor overflows."""
        wavenumber, side, places = self._wavenumber, self._side, points - self._middle
        rising, falling = (np.expm1(-wavenumber * (side + sign * places)) / wavenumber for sign in (-1, 1))
        scale = 3 * (1 + np.exp(-2 * wavenumber * side))
        return -(rising * falling).sum(axis=-1) / scale, (rising - falling) / scale
