"""The single layer between bodies that are not near: G between their skeleton points."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from subcutis.plugin import Array
from subcutis_adomian._images import Images
from subcutis_adomian._modes import Modes
from subcutis_adomian._panels import point_matrix
from subcutis_adomian._ranges import indices, slices

_REACH = 11.0
"""Pairs are dropped once e^(−κr) is under e^−reach, which is 2·10⁻⁵."""
_ROWS = 64
"""Of one block: enough for BLAS, and few enough that the rows share their reach."""


class FarField:
    def __init__(self, bodies: Sequence[Modes], near: Sequence[Sequence[int]], images: Images) -> None:
        self._bodies, self._images = bodies, images
        self._points = slices([len(body.skeleton) for body in bodies])
        self._skeleton = np.vstack([body.skeleton for body in bodies])
        self._excluded = [indices([self._points[b] for b in (a, *others)]) for a, others in enumerate(near)]

    def matrix(self, wavenumber: complex) -> Array:
        """Between all modes."""
        matrix = point_matrix(self._skeleton, self._skeleton, wavenumber, self._images)
        for points, excluded in zip(self._points, self._excluded, strict=True):
            matrix[points, excluded] = 0
        for _ in ("rows", "columns"):
            pairs = zip(self._bodies, self._points, strict=True)
            matrix = np.vstack(
                [body.gather.T.astype(np.complex64) @ matrix[points] for body, points in pairs]
            ).T
        return matrix

    def at(self, wavenumber: complex) -> Callable[[Array], Array]:
        """Charges → fields, both (modes, loads).

        The points are sorted along the tissue, so what lies within reach of a few rows is one run of
        columns; no image is nearer than its point. G is symmetric,
        and only the part above the diagonal is kept.
        """
        points, places, (rows, columns), to_points = self._sorted
        blocks = []
        for start in range(0, len(points), _ROWS):
            stop = min(start + _ROWS, len(points))
            end = max(stop, int(np.searchsorted(places, places[stop - 1] + _REACH / wavenumber.real)))
            block = point_matrix(points[start:stop], points[start:end], wavenumber, self._images)
            run = slice(*np.searchsorted(rows, [start, stop]))
            within = columns[run] < end
            block[rows[run][within] - start, columns[run][within] - start] = 0
            block[:, : stop - start] = np.triu(block[:, : stop - start], 1)
            blocks.append((slice(start, stop), slice(start, end), block))

        def apply(charges: Array) -> Array:
            strengths = (to_points @ charges.view(np.float32)).view(np.complex64)
            values = np.zeros_like(strengths)
            for some, others, block in blocks:
                values[some] += block @ strengths[others]
                values[others] += block.T @ strengths[some]
            return (to_points.T @ values.view(np.float32)).view(np.complex64)

        return apply

    @cached_property
    def _sorted(self) -> tuple[Array, Array, tuple[Array, Array], Any]:
        """The points, their places along the tissue, the pairs to leave out, and modes → points."""
        from scipy import sparse

        axis = np.argmax(np.ptp(self._skeleton, axis=0)) if self._skeleton.size else 0
        order = np.argsort(self._skeleton[:, axis], kind="stable")
        rank = np.argsort(order)
        pairs = [
            np.meshgrid(rank[own], rank[out]) for own, out in zip(self._points, self._excluded, strict=True)
        ]
        rows, columns = (np.concatenate([pair[side].ravel() for pair in pairs]) for side in (0, 1))
        upper = np.flatnonzero(columns > rows)
        upper = upper[np.argsort(rows[upper], kind="stable")]
        gathers = [sparse.coo_array(body.gather) for body in self._bodies]
        to_points = sparse.block_diag(gathers, format="csr", dtype=np.float32)
        return (
            self._skeleton[order],
            self._skeleton[order, axis],
            (rows[upper], columns[upper]),
            to_points[order],
        )
