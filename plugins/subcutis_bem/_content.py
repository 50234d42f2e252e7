"""The integral of a field over the fluid of a closed box, from its values and slopes on the boundary.

If (∇² − κ²) φ = 1, Green's identity gives ∫ u = ∮ (φ ∂u/∂n − u ∂φ/∂n) − φ(source). With φ = −1/κ² that is the
mass balance, which it is to test. So φ is the mean over the axes of (cosh κx / cosh κb − 1)/κ², which stays
finite as κ → 0: the content then comes from the level u itself. x counts from the middle of the box, and b is
its longest side, so that φ has no layer at the walls that would be too thin for the triangles.
"""

import numpy as np

from subcutis.plugin import Array, Walls
from subcutis_bem._space import RULE, Space


def content(
    space: Space, walls: Walls, wavenumber: complex, values: Array, slopes: Array, source: Array | None
) -> Array:
    """For nodal values and slopes of shape (loads, unknowns). The source belongs to the first load."""
    weight, gradient = _weight(walls, wavenumber, RULE @ space.corners)
    on_slopes, on_values = (
        (part @ RULE * space.areas[:, None] / 3).ravel() @ space.to_corners
        for part in (weight, np.einsum("tqx,tx->tq", gradient, space.normals))
    )
    total = slopes @ on_slopes - values @ on_values
    if source is not None:
        total[0] -= _weight(walls, wavenumber, source)[0]
    return total


def _weight(walls: Walls, wavenumber: complex, points: Array) -> tuple[Array, Array]:
    """φ and its gradient, in a form that neither cancels nor overflows."""
    side, places = walls.widths.max(), points - np.add(walls.low, walls.high) / 2
    rising, falling = (np.expm1(-wavenumber * (side + sign * places)) / wavenumber for sign in (-1, 1))
    scale = 3 * (1 + np.exp(-2 * wavenumber * side))
    return -(rising * falling).sum(axis=-1) / scale, (rising - falling) / scale
