"""Quadratic elements on a volume mesh: the matrices, the boundary, and values at points."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee
from scipy.spatial import cKDTree
from skfem.quadrature import get_quadrature

from subcutis.plugin import Array, Ball, SolveError, Surface, Walls
from subcutis_fem._rows import kernel, place_of
from subcutis_fem._volume import Volume

ELEMENT = skfem.ElementTetP2()
_FACE = skfem.ElementTriP2()
_FACE_POINTS, _FACE_WEIGHTS = get_quadrature(_FACE, 4)
FACE_SHAPES = np.array([_FACE.lbasis(_FACE_POINTS, i)[0] for i in range(6)]).T
"""Shape (quadrature points, 6)."""
_FACE_PRODUCTS = np.einsum("qi,qj->qij", FACE_SHAPES, FACE_SHAPES).reshape(-1, 36)
_POINTS, _WEIGHTS = get_quadrature(ELEMENT, 5)
_VALUES, _GRADIENTS = map(np.array, zip(*(ELEMENT.lbasis(_POINTS, i) for i in range(10)), strict=True))
_MASS = np.einsum("iq,jq,q->ij", _VALUES, _VALUES, _WEIGHTS).ravel()
_STIFFNESS = np.einsum("iaq,jbq,q->abij", _GRADIENTS, _GRADIENTS, _WEIGHTS).reshape(9, 100)
"""Of the reference element, for each pair of its axes."""
_FLATTEST = 3.0
"""Far out between opposite walls, elements are many times longer than the walls are apart, and the field is
even across the gap. Full conductivity across it would only lock the two walls' triangles to each other, so
it is lowered until no element acts as if it were flatter than this."""
_CHUNK = 20_000  # elements assembled at once, which bounds the memory
_CANDIDATES = 48  # the elements tried first for a point: about twice those around one vertex


class Pattern:
    """Where a matrix over some elements has entries. Matrices that share one add as plain arrays."""

    def __init__(self, cells: Array, size: int) -> None:
        rows = np.repeat(np.arange(len(cells)), cells.shape[1])
        incidence = sparse.csr_array((np.ones(cells.size, np.float32), (cells.ravel(), rows)))
        graph = sparse.csr_array(incidence @ incidence.T)
        graph.sort_indices()
        self.size, self.entries = size, graph.nnz
        self.indptr, self.indices = graph.indptr.astype(np.int32), graph.indices.astype(np.int32)
        self.diagonal = self.places(np.arange(size)[:, None]).ravel()

    def places(self, cells: Array) -> Array:
        """For each cell, where the entries of its own matrix lie, row by row."""
        places = np.empty((len(cells), cells.shape[1] ** 2), np.int32)
        _places(self.indptr, self.indices, np.ascontiguousarray(cells, dtype=np.int64), places)
        return places

    def matrix(self, data: Array) -> sparse.csr_array:
        return sparse.csr_array((data, self.indices, self.indptr), (self.size, self.size))


@kernel
def _places(indptr: Array, indices: Array, cells: Array, places: Array) -> None:
    count, width = cells.shape
    for cell in range(count):
        for i in range(width):
            start, stop = np.int64(indptr[cells[cell, i]]), np.int64(indptr[cells[cell, i] + 1])
            for j in range(width):
                places[cell, i * width + j] = place_of(cells[cell, j], indices, start, stop)


@dataclass(frozen=True, eq=False)
class Faces:
    """Boundary triangles. Fluxes and surface states live at their quadrature points."""

    nodes: Array
    """Shape (triangles, 6)."""
    points: Array
    """Shape (triangles, quadrature points, 3)."""
    weights: Array
    normals: Array

    @staticmethod
    def of(nodes: Array, positions: Array) -> "Faces":
        places = positions[nodes]
        crosses = np.cross(places[:, 1] - places[:, 0], places[:, 2] - places[:, 0])
        doubled = np.linalg.norm(crosses, axis=1)[:, None]
        return Faces(nodes, FACE_SHAPES @ places, doubled * _FACE_WEIGHTS, crosses / doubled)

    def trace(self, field: Array) -> Array:
        return field[self.nodes] @ FACE_SHAPES.T

    def load(self, flux: Array, size: int) -> Array:
        """∮ flux · ψ for every basis function ψ."""
        return np.bincount(self.nodes.ravel(), ((flux * self.weights) @ FACE_SHAPES).ravel(), size)

    def loading(self, size: int, factor: Array | float = 1.0) -> sparse.csr_array:
        """The matrix from a flux to the `load` of `factor` times that flux."""
        entries = (factor * self.weights)[:, :, None] * FACE_SHAPES
        layout = (
            np.broadcast_to(self.nodes[:, None], entries.shape).ravel(),
            6 * np.arange(self.weights.size + 1),
        )
        return sparse.csr_array(sparse.csr_array((entries.ravel(), *layout), (self.weights.size, size)).T)

    def add_to(self, data: Array, places: Array, rate: Array) -> None:
        """Add the matrix ∮ rate · φψ."""
        np.add.at(data, places.ravel(), ((rate * self.weights) @ _FACE_PRODUCTS).ravel().astype(data.dtype))


class Space:
    def __init__(self, volume: Volume, surfaces: Sequence[Surface]) -> None:
        self.volume, self.surfaces = volume, surfaces
        self._mesh = skfem.MeshTet(volume.vertices.T.copy(), volume.tetrahedra.T.copy())
        self._dofs = skfem.Dofs(self._mesh, ELEMENT)
        self.size = int(self._dofs.N)
        cells = self._dofs.element_dofs.T
        # Neighbours lie close together in memory, which is what a sparse sweep waits for.
        graph = Pattern(cells, self.size)
        order = reverse_cuthill_mckee(graph.matrix(np.ones(graph.entries, np.int8)), symmetric_mode=True)
        self._rank = np.argsort(order)
        self.cells = self._rank[cells]
        self.pattern = Pattern(self.cells, self.size)

        corners = np.arange(len(volume.vertices))
        ends = np.concatenate([np.column_stack([corners, corners]), self._mesh.edges.T])[order]
        self.positions = volume.vertices[ends].mean(axis=1)
        self.corners = np.flatnonzero(order < len(corners))
        self.linear = sparse.csr_array(
            (np.full(ends.size, 0.5), (np.repeat(np.arange(self.size), 2), ends.ravel()))
        )[:, order[self.corners]]
        """From the values of a piecewise linear function at `corners` to its values at all nodes."""

        self.membrane = self._faces(volume.triangles)
        self.membrane_nodes = np.unique(self.membrane.nodes)
        self.membrane_places = self.pattern.places(self.membrane.nodes)
        counts = [len(surface.triangles) for surface in surfaces]
        self.owners = np.repeat(np.arange(len(surfaces)), counts)[volume.parents]
        """The body of each membrane triangle."""
        self.faces = np.searchsorted(self.owners, np.arange(len(surfaces) + 1))
        """Body b has the membrane triangles from faces[b] to faces[b + 1]."""
        self.ratios = np.array([surface.area_ratio for surface in surfaces])
        on_walls, planes = volume.on_walls()
        self.boundary = self._faces(np.vstack([volume.triangles, on_walls]))
        """The membranes' triangles, and then the walls'."""
        self.planes = np.append(np.full(len(volume.triangles), -1), planes)
        """Which of the walls' planes holds each of those, or −1."""
        self.outer = self._faces(volume.outer)
        self.mass, self.stiffness = self._assemble()

    def bases(self, elements: Array) -> Iterator[tuple[Array, skfem.Basis]]:
        for start in range(0, len(elements), _CHUNK):
            chunk = elements[start : start + _CHUNK]
            options = {"dofs": self._dofs, "intorder": 5, "disable_doflocs": True}
            yield chunk, skfem.Basis(self._mesh, ELEMENT, elements=chunk, **options)

    def _assemble(self) -> tuple[Array, Array]:
        mass, stiffness = np.zeros((2, self.pattern.entries))
        for start in range(0, len(self.cells), _CHUNK):
            cells, maps = self.cells[start : start + _CHUNK], self.frames[1][start : start + _CHUNK]
            lengths = np.ptp(self.positions[cells[:, :4]], axis=1).max(axis=1, keepdims=True)
            conductivity = np.minimum(_FLATTEST * self.volume.walls.widths / lengths, 1) ** 2
            sizes, places = 1 / np.abs(np.linalg.det(maps))[:, None], self.pattern.places(cells).ravel()
            metrics = (maps * conductivity[:, None]) @ maps.transpose(0, 2, 1)
            np.add.at(mass, places, (sizes * _MASS).ravel())
            np.add.at(stiffness, places, ((sizes * metrics.reshape(-1, 9)) @ _STIFFNESS).ravel())
        if self.volume.walls.open_axes == 3:
            # The outer faces let a field that falls as 1/r pass as if the fluid went on.
            rays = self.outer.points - self.volume.center
            falloff = np.abs(np.einsum("tqx,tx->tq", rays, self.outer.normals)) / (rays**2).sum(axis=2)
            self.outer.add_to(stiffness, self.pattern.places(self.outer.nodes), falloff)
        return mass, stiffness

    def _faces(self, triangles: Array) -> Faces:
        count = len(self.volume.vertices)
        known = np.sort(self._mesh.edges.T.astype(np.int64), axis=1) @ [count, 1]
        wanted = np.sort(triangles[:, [[0, 1], [1, 2], [0, 2]]], axis=2) @ [count, 1]
        order = np.argsort(known)
        edges = order[np.minimum(np.searchsorted(known[order], wanted), len(known) - 1)]
        if (known[edges] != wanted).any():
            raise SolveError("gmsh's tetrahedra do not fit the surfaces. Change `tolerance` or the solver")
        return Faces.of(self._rank[np.column_stack([triangles, count + edges])], self.positions)

    def by_body(self, values: Array) -> Array:
        """The integral over each body of values at the membrane's quadrature points."""
        return np.add.reduceat((values * self.membrane.weights).sum(axis=1), self.faces[:-1])

    @cached_property
    def areas(self) -> Array:
        """Of each body."""
        return self.by_body(np.ones(1))

    @cached_property
    def edges(self) -> Array:
        """Each body's typical edge length."""
        return np.sqrt(2 * self.areas / np.diff(self.faces))

    @cached_property
    def shares(self) -> Array:
        """Shape (membrane triangles, 6): each triangle's part of the area around each of its nodes."""
        nodes, areas = self.membrane.nodes, self.membrane.weights.sum(axis=1)
        return areas[:, None] / np.bincount(nodes.ravel(), np.repeat(areas, 6), self.size)[nodes]

    @cached_property
    def volumes(self) -> Array:
        """The integral of each basis function."""
        return self.pattern.matrix(self.mass).sum(axis=0)

    @cached_property
    def frames(self) -> tuple[Array, Array]:
        """Each element's first corner, and the map from there to its reference coordinates."""
        corners = self.positions[self.cells[:, :4]]
        return corners[:, 0].copy(), np.linalg.inv((corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1))

    @cached_property
    def heights(self) -> Array:
        """How far the element on each of the boundary's triangles reaches into the fluid."""
        faces = self.boundary
        above = faces.points.mean(axis=1) + 1e-5 * np.sqrt(faces.weights[:, :1]) * faces.normals
        corners = self.positions[self.cells[self._holding(above, np.ones(len(above), dtype=bool)), :4]]
        return np.einsum("tcx,tx->tc", corners - above[:, None], faces.normals).max(axis=1)

    @cached_property
    def compartments(self) -> Array:
        """For each node, the number of its connected piece of the fluid."""
        return connected_components(self.pattern.matrix(np.ones(self.pattern.entries, np.int8)))[1]

    def even_fields(self) -> Array:
        """Shape (nodes, n): one in each compartment that loses nothing through the outer faces."""
        leaking = self.compartments[self.outer.nodes if self.volume.walls.open_axes == 3 else slice(0)]
        return (self.compartments[:, None] == np.setdiff1d(self.compartments, leaking)).astype(float)

    def compartments_at(self, points: Array) -> Array:
        if not self.compartments.any():
            return np.zeros(len(points), dtype=int)
        within = self.volume.covers(points)
        return self.compartments[self.cells[self._holding(points, within), 0]]

    def _holding(self, points: Array, wanted: Array) -> Array:
        centroids = self.positions[self.cells[:, :4]].mean(axis=1)
        near = cKDTree(centroids).query(points, min(_CANDIDATES, len(centroids)))[1]
        found = near[:, 0].copy()
        _locate(np.ascontiguousarray(points, dtype=float), np.flatnonzero(wanted), near, *self.frames, found)
        return found

    def sampler(self, points: Array) -> sparse.csr_array:
        """From a field to its values at the points: zero beyond the outer faces.

        A point just inside a body, between its true surface and its triangles, is extrapolated to.
        """
        origins, maps = self.frames
        within = self.volume.covers(points)
        cells = self._holding(points, within)
        local = np.einsum("pij,pj->ip", maps[cells], points - origins[cells])
        values = np.array([ELEMENT.lbasis(local, i)[0] * within for i in range(10)]).T
        layout = self.cells[cells].ravel(), 10 * np.arange(len(points) + 1)
        return sparse.csr_array((values.ravel(), *layout), (len(points), self.size))

    def means(self, probes: Sequence[Ball]) -> sparse.csr_array:
        """From a field to its mean over each probe."""
        if not probes:
            return sparse.csr_array((0, self.size))
        rules = [ball_rule(probe, self.volume.walls) for probe in probes]
        shares = np.concatenate([weights for _, weights in rules])
        ends = np.cumsum([0, *(len(weights) for _, weights in rules)])
        weights = sparse.csr_array((shares, np.arange(len(shares)), ends))
        return sparse.csr_array(weights @ self.sampler(np.concatenate([points for points, _ in rules])))


def shapes(basis: skfem.Basis) -> tuple[Array, Array]:
    """Values, shape (elements, 10, points), and gradients, with the three axes first."""
    values = np.stack([np.asarray(function) for [function] in basis.basis], axis=1)
    return values, np.stack([function.grad for [function] in basis.basis], axis=2)


def products(tests: Array, trials: Array, weights: Array) -> Array:
    """Element matrices, shape (elements, 100). One product of stacks is far quicker than a form's loop."""
    return ((tests * weights[:, None]) @ trials.transpose(0, 2, 1)).reshape(len(tests), -1)


def ball_rule(ball: Ball, walls: Walls) -> tuple[Array, Array]:
    """Points and weights for the mean over the ball's part inside the walls."""
    if ball.radius == 0 or any(abs(ball.center[p.axis] - p.level) < ball.radius for p in walls.planes):
        return walls.ball_rule(ball)
    nodes, weights = np.polynomial.legendre.leggauss(8)
    r, z, angle = np.meshgrid((nodes + 1) / 2, nodes, np.arange(16) * math.pi / 8, indexing="ij")
    ring = np.sqrt(1 - z**2)
    points = r[..., None] * np.stack([ring * np.cos(angle), ring * np.sin(angle), z], axis=-1)
    shares = r**2 * np.outer(weights, weights)[..., None]
    return ball.center + ball.radius * points.reshape(-1, 3), shares.ravel() / shares.sum()


@kernel
def _locate(points: Array, wanted: Array, near: Array, origins: Array, maps: Array, found: Array) -> None:
    """Fill in the element that holds each wanted point, or else the near one that misses it least."""
    for p in wanted:
        best = -np.inf
        for k in range(near.shape[1] + len(origins)):
            cell = near[p, k] if k < near.shape[1] else k - near.shape[1]
            depth, rest = np.inf, 1.0
            for i in range(3):
                local = 0.0
                for j in range(3):
                    local += maps[cell, i, j] * (points[p, j] - origins[cell, j])
                depth, rest = min(depth, local), rest - local
            depth = min(depth, rest)
            if depth > -1e-9:
                found[p] = cell
                break
            if depth > best and k < near.shape[1]:
                best, found[p] = depth, cell
