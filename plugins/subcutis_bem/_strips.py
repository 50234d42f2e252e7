"""The near field: a cluster's rows of V and ½ − K, in the columns of the clusters and images near it."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from subcutis.plugin import Array
from subcutis_bem._bempp import Assembler, Block
from subcutis_bem._clusters import Cluster
from subcutis_bem._space import Space

_NEGLIGIBLE = 1e-14
"""Entries under this share of the mass matrix's are dropped, as subnormal products would be slow."""


class Rows(NamedTuple):
    """A strip at one wavenumber, with the images summed."""

    columns: Array
    pair: Array
    """V and ½ − K, with shape (2, rows, columns)."""
    sums: Array
    """Of the whole rows of ½ − K, as if the far field were the static one. Only with `Mending`."""


class Mending(NamedTuple):
    """What puts `_near`'s integrals between near triangles, and makes the static K exact for constants."""

    corrections: list[Any]
    exact_sums: Array
    """Of the rows of −K₀."""
    far_sums: Array
    """The far field's part of those, as computed."""


class Strip:
    def __init__(
        self, space: Space, assembler: Assembler, cluster: Cluster, columns: Array, mending: Mending | None
    ) -> None:
        """`columns` count through the unknowns of each copy in turn."""
        self._space, self._assembler, self._mending, size = space, assembler, mending, space.offsets[-1]
        self.rows, self._columns = cluster.unknowns, columns[np.lexsort((columns // size, columns % size))]
        self._unknowns, self._firsts = np.unique(self._columns % size, return_index=True)
        self._mass = space.mass[self.rows][:, self._unknowns].tocoo()
        self._diagonal = np.arange(len(self.rows)), self._firsts[np.searchsorted(self._unknowns, self.rows)]
        corners = space.unknowns_with_images
        rows, columns = (_places(each, corners) for each in (self.rows, self._columns))
        tests, trials = cluster.triangles, np.flatnonzero(columns.max(axis=1) >= 0)
        self.shape = len(self.rows), len(self._columns)
        self._block = Block(tests, trials, rows[tests], columns[trials], self.shape)

    @cached_property
    def places(self) -> tuple[Array, Array]:
        """The vertices of the rows and of the columns, each of shape (3, n). Only for linear functions."""
        vertices = self._space.with_images.vertices
        return vertices[self.rows].T.copy(), vertices[self._columns].T.copy()

    def layers(self, wavenumber: complex) -> Array:
        """V and −K. Shape (2, rows, columns). Rows that `completed` replaces may be left out."""
        block = self._block
        if self._space.linear:
            wanted = np.append(self._space.resolves(wavenumber, self.rows), False)[block.rows].any(axis=1)
            block = block._replace(tests=block.tests[wanted], rows=block.rows[wanted])
        if not len(block.tests):
            return np.zeros((2, *self.shape), dtype=complex)
        pair = self._assembler.layers(wavenumber, block)
        pair[1] *= -1
        if self._mending:
            static, second = self._corrections
            pair += static + wavenumber**2 * second
            pair[1][self._diagonal] += self._static[1]
        return pair

    @property
    def static(self) -> Array:
        """−K₀. It is empty without `Mending`."""
        return self._static[0] if self._mending else np.zeros((0, 0))

    def assembled(self, wavenumber: complex) -> Rows:
        pair = self.layers(wavenumber)
        return self.completed(
            pair, pair[1].sum(axis=1) - self.static.sum(axis=1) if self._mending else 0, wavenumber
        )

    def completed(self, pair: Array, changes: Any, wavenumber: complex) -> Rows:
        """V and −K, with the sums of the rows of K₀ − K → V and ½ − K, mended where the quadrature fails."""
        space, mass, resolved = self._space, self._mass, self._space.resolves(wavenumber, self.rows)
        if len(self._unknowns) < len(self._columns):
            pair = np.add.reduceat(pair, self._firsts, axis=2)
        # The far tail keeps every shadow, however faint or poorly resolved, and so double precision.
        if space.linear:
            pair = np.ascontiguousarray(pair, dtype=np.complex64)
            pair[:, ~resolved], parts = 0, pair.view(np.float32)
            parts *= np.abs(parts) > np.float32(_NEGLIGIBLE * mass.data.min())
        # To a field that decays within one triangle, the surface is an endless plane.
        flat = ~resolved[mass.row]
        if not space.linear:  # the neighbours' entries were kept, and are a part of that plane
            pair[0, mass.row[flat], mass.col[flat]] = 0
            beside = space.neighbours[self.rows][:, self._unknowns].toarray() > 0
            pair[0, mass.row[flat], mass.col[flat]] = -(pair[0] * beside).sum(axis=1)[mass.row[flat]]
        pair[0, mass.row[flat], mass.col[flat]] += mass.data[flat] / (2 * wavenumber)
        pair[1, mass.row, mass.col] += mass.data / 2
        exact = self._mending.exact_sums[self.rows] if self._mending else 0
        kept = slice(None) if resolved.any() or not space.linear else np.unique(mass.col)
        return Rows(
            self._unknowns[kept], pair[:, :, kept], (changes + exact) * resolved + mass.sum(axis=1) / 2
        )

    @cached_property
    def _static(self) -> tuple[Array, Array]:
        """−K₀, and what its diagonal was given to make up for the error in each row's sum."""
        assert self._mending
        static = self._corrections[0, 1] - self._assembler.layers(0j, self._block)[1].real
        lacking = (self._mending.exact_sums - self._mending.far_sums)[self.rows] - static.sum(axis=1)
        static[self._diagonal] += lacking
        return static, lacking

    @cached_property
    def _corrections(self) -> Array:
        """Of V and −K, and then of their factors of κ². Shape (2, 2, rows, columns)."""
        assert self._mending
        terms = np.array([term[self.rows][:, self._columns].toarray() for term in self._mending.corrections])
        terms[:2] -= self._assembler.touching(0j, self._block).real
        terms[1::2] *= -1
        return terms.reshape(2, 2, *self.shape)


def _places(chosen: Array, unknowns: Array) -> Array:
    """Where each of the unknowns stands among the chosen ones, or −1."""
    places = np.full(unknowns.max() + 1, -1)
    places[chosen] = np.arange(len(chosen))
    return places[unknowns]
