"""Interpolation of the free-space field from a few radii."""

import numpy as np
from scipy import sparse

from subcutis.plugin import Array

_SPACING = 0.02  # of a table's radii, in their logarithm


def radial_table(radii: Array) -> tuple[Array, sparse.csr_array, sparse.csr_array]:
    """A few hundred radii, and cubic interpolation from them of a value and its slope at `radii`."""
    place = np.log(radii / radii.min()) / _SPACING
    cell = place.astype(int)
    x = place - cell
    table = radii.min() * np.exp(_SPACING * np.arange(-1, cell.max() + 3))
    cubics = np.linalg.inv(np.vander([-1, 0, 1, 2], increasing=True))
    values = np.vander(x, 4, increasing=True) @ cubics
    slopes = np.vander(x, 3, increasing=True) * [1, 2, 3] @ cubics[1:] / (_SPACING * radii[:, None])
    layout = (cell[:, None] + np.arange(4)).ravel(), 4 * np.arange(len(radii) + 1)
    shape = len(radii), len(table)
    return (
        table,
        sparse.csr_array((values.ravel(), *layout), shape),
        sparse.csr_array((slopes.ravel(), *layout), shape),
    )
