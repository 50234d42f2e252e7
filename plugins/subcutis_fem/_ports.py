"""`Ports` as columns on the nodes, and the way back from the elements' answers to a `Transfer`.

A source's own field u₀ is taken out, as in the time steps. Its loads are fixed columns, which the tables of
e^(−κr)/4πr and of that field's flow mix anew for each κ.
"""

import math

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from subcutis.laplace import Ports, Transfer
from subcutis.plugin import Array
from subcutis_fem._images import Images
from subcutis_fem._space import Space

Columns = tuple[sparse.sparray, sparse.sparray]
"""Loads, and values on the absorbing bodies' nodes."""

_FEW = 64
"""Probes, and tests beyond twice the loads, join the basis up to this number. More are those of a map."""
_NEW = 1e-8
"""The share of a test's square that the loads must leave unexplained for it to join the basis."""
_SMALL = 0.01
"""Below this κr the closed form of a sphere's content cancels, and four terms of its series give 10⁻¹⁰."""


class PortColumns:
    """The mixtures are the sources and the loads, and then tests and probes.

    Nobody asks for the answers to those last, but with them in the basis every error is a square.
    """

    def __init__(self, space: Space, rates: Array, ports: Ports) -> None:
        self._space, self._ports, self.rates = space, ports, rates
        self._absorbs, self._areas = np.isinf(rates)[space.owners], space.membrane.weights.sum(axis=1)
        self._robin = np.where(self._absorbs, 0, rates[space.owners])[:, None]
        """h on each of the membranes' triangles that does not absorb."""
        self.fixed = np.unique(space.membrane.nodes[self._absorbs])
        self._loads, self._tests = (
            sparse.csr_array(sparse.csc_array(rows)[:, space.volume.parents])
            for rows in (ports.loads, ports.tests)
        )
        self._images = [Images(space, source) for source in ports.sources]
        self._means = space.means(ports.probes)
        self.functions = sparse.csr_array(sparse.vstack([self._loads, self._tests[self._new_tests()]]))
        self.probes = len(ports.probes) if len(ports.probes) <= _FEW else 0
        self.sources = len(ports.sources)
        self.asked = len(ports.sources) + self._loads.shape[0]

    def _new_tests(self) -> Array:
        if not 0 < self._tests.shape[0] <= 2 * self._loads.shape[0] + len(self._space.surfaces) + _FEW:
            return np.zeros(0, dtype=int)
        loads, tests = (
            rows @ sparse.diags_array(np.sqrt(self._areas)) for rows in (self._loads, self._tests)
        )
        own, shared, rest = ((a @ b.T).toarray() for a, b in ((loads, loads), (loads, tests), (tests, tests)))
        sizes = np.sqrt(np.maximum(rest.diagonal(), np.finfo(float).tiny))
        rest = (rest - shared.T @ np.linalg.lstsq(own, shared)[0]) / sizes / sizes[:, None]
        _, pivots, rank, _ = lapack.dpstrf(rest, _NEW)
        return np.sort(pivots[: rank if rest.diagonal().max() > _NEW else 0] - 1)

    def bodies_of(self, functions: sparse.csr_array) -> Array:
        bodies, is_filled = np.zeros(functions.shape[0], dtype=int), np.diff(functions.indptr) > 0
        bodies[is_filled] = self._space.owners[functions.indices[functions.indptr[:-1][is_filled]]]
        return bodies

    def driven(self) -> Columns:
        space, parts = self._space, []
        for images in self._images:
            taken = space.membrane.loading(space.size, self._robin) @ images.at_points
            places = np.searchsorted(space.membrane_nodes, self.fixed)
            choice = sparse.csr_array(
                (np.ones(len(places)), (self.fixed, places)), (space.size, len(space.membrane_nodes))
            )
            parts += [_plain(images.flow_loads), (-taken, -(choice @ images.at_nodes))]
        loads, values = self._columns(self.functions)
        return _joined([*parts, (-loads, values), _plain(self._means[: self.probes].T)])

    def mixing(self, wavenumber: complex) -> sparse.csc_array:
        """From the mixtures to the columns of `driven`."""
        tables = [
            np.append(_flow(wavenumber, each.radii), _field(wavenumber, each.radii))[:, None]
            for each in self._images
        ]
        return sparse.csc_array(
            sparse.block_diag([*tables, sparse.eye_array(self.functions.shape[0] + self.probes)])
        )

    def read(self) -> Columns:
        """The tests, the probes, and the integral over the fluid."""
        volumes = sparse.csc_array(self._space.volumes[:, None])
        return _joined([self._columns(self._tests), _plain(self._means.T), _plain(volumes)])

    def _columns(self, functions: sparse.csr_array) -> Columns:
        """On a flat triangle, only the basis functions of its edges have an integral."""
        nodes, areas, size = self._space.membrane.nodes, self._areas, self._space.size

        def spread(nodes: Array, entries: Array) -> sparse.sparray:
            starts = nodes.shape[1] * np.arange(len(nodes) + 1)
            entries = np.broadcast_to(entries, nodes.shape).ravel()
            matrix = sparse.csc_array((entries, nodes.ravel(), starts), (size, len(nodes))) @ functions.T
            matrix.eliminate_zeros()
            return matrix

        loads = spread(nodes[:, 3:], (areas * ~self._absorbs / 3)[:, None])
        return loads, spread(nodes, self._space.shares * self._absorbs[:, None])

    def transfer(self, wavenumbers: Array, answers: Array, notes: dict[str, float]) -> Transfer:
        """`answers` has shape (wavenumbers, mixtures asked for, columns of `read`)."""
        space, tests = self._space, self._tests
        measured, probes, content = np.split(answers, [tests.shape[0], -1], axis=2)
        rates, column = self.rates[self.bodies_of(tests)], wavenumbers[:, None]
        absorbs, points = np.isinf(rates), space.membrane.weights.shape[1]
        for row, images in enumerate(self._images):
            field = _field(column, images.radii).T
            on_faces = ((images.at_points @ field) * space.membrane.weights.reshape(-1, 1)).reshape(
                -1, points, len(column)
            )
            measured[:, row] += (tests @ on_faces.sum(axis=1)).T * ~absorbs
            content[:, row, 0] += _within(column, images.radii) @ images.flow_loads.sum(axis=0)
            if self._ports.probes:
                radii, means = images.means(self._ports.probes)
                probes[:, row] += (means @ _field(column, radii).T).T
        given = np.zeros(measured.shape[1:])
        given[len(self._images) :] = (self._loads @ sparse.diags_array(self._areas) @ tests.T).toarray()
        values = np.where(absorbs, given, measured)
        slopes = np.where(absorbs, measured, np.where(absorbs, 0, rates) * measured + given)
        return Transfer(
            values, slopes, probes, content[..., 0] if space.volume.walls.is_closed else None, notes
        )


def _plain(loads: sparse.sparray) -> Columns:
    return loads, sparse.csc_array(loads.shape)


def _joined(parts: list[Columns]) -> Columns:
    loads, values = (
        sparse.hstack([sparse.csc_array(each) for each in side], format="csc")
        for side in zip(*parts, strict=True)
    )
    return loads, values


def _field(wavenumber: Array | complex, radii: Array) -> Array:
    return np.exp(-wavenumber * radii) / (4 * math.pi * radii)


def _flow(wavenumber: Array | complex, radii: Array) -> Array:
    return np.exp(-wavenumber * radii) * (1 + wavenumber * radii)


def _within(wavenumber: Array, radii: Array) -> Array:
    """The integral of `_field` over the ball of each radius."""
    x = wavenumber * radii
    series = radii**2 * (1 / 2 - x / 3 + x**2 / 8 - x**3 / 30)
    return np.where(np.abs(x) < _SMALL, series, (1 - _flow(wavenumber, radii)) / wavenumber**2)
