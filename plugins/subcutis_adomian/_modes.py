"""Each body compressed to the few modes that the sources, the sensor and other bodies can see.

The modes are the principal components of the body's static answers, absorbing and reflecting, to
everything around it. They are ranked by energy: the error of a Galerkin solution is the energy left out.
"""

import math
from dataclasses import dataclass

import numpy as np

from subcutis.plugin import Array, Surface
from subcutis_adomian._panels import integrals, nearest_distances, panel_table, point_matrix, point_table
from subcutis_adomian._surroundings import Charges


@dataclass(frozen=True)
class Modes:
    panels: Array
    shapes: Array
    """(triangles, modes), orthonormal under the surface integral. The first is constant."""
    jump: Array
    """½, plus what the quadrature's double layer of a constant lacks of −½. (modes, modes)."""
    faceting: Array
    """For each mode, what its interior Dirichlet-to-Neumann map lacks for being made of steps."""
    skeleton: Array
    """A few of the centroids. A far body's field is known once it is known at these."""
    gather: Array
    """(skeleton points, modes): that field's values → its coefficients."""

    @property
    def count(self) -> int:
        return self.shapes.shape[1]


@dataclass(frozen=True)
class Static:
    """A body's operators on its own triangles in the steady state."""

    energy: Array
    """The Galerkin single layer."""
    double: Array
    defect: Array
    """What the quadrature's double layer of a constant lacks of −½."""


def static_layers(surface: Surface) -> Static:
    panels = panel_table(surface)
    # The radial integrals divide by κ, so it cannot be zero.
    nearly_zero = np.array([1e-5 / np.ptp(surface.vertices, axis=0).max() + 0j])
    single, double = np.empty((2, len(panels), len(panels)))
    for begin in range(0, len(panels), 256):
        parts = integrals(panels[begin : begin + 256], panels, nearly_zero, double=True)
        single[begin : begin + 256], double[begin : begin + 256] = parts[:, :, 0, 0], parts[:, :, 2, 0]
    single *= surface.areas[:, None] / 2
    return Static(single + single.T, double, -0.5 - double.sum(axis=1))


def compress(
    surface: Surface, static: Static, near: Charges, far: Charges, landmarks: Array, accuracy: float
) -> Modes:
    """`accuracy` is the largest share of a round trip between bodies that a left-out mode may carry."""
    panels, areas = panel_table(surface), surface.areas[:, None]
    energy, double, defect = static.energy, static.double, static.defect
    charges = Charges.joined([near, far])
    offsets = surface.centroids - surface.centroids.mean(axis=0)
    direct = np.column_stack([np.ones(len(areas)), offsets, _landmark_fields(surface, panels, landmarks)])
    scattered = point_matrix(surface.centroids, charges.points, 0j).real * np.sqrt(charges.capacities)
    fields = np.hstack([direct, scattered])
    absorbed = np.linalg.solve(energy, areas * fields)
    gram = (areas * fields).T @ absorbed
    weights = np.ones(len(gram))
    weights[: direct.shape[1]] = 1 / np.sqrt(np.diag(gram)[: direct.shape[1]])
    mixing = weights[:, None] * _principal(gram * np.outer(weights, weights), accuracy / 2)
    fields, absorbed = fields @ mixing, absorbed @ mixing

    reflected = np.linalg.solve(np.diag(0.5 - defect) - double, fields)
    sizes = _energies(absorbed, energy)
    # The same modes carry the surface values, which are scaled here to count as much as the fluxes.
    values = [part * np.sqrt(sizes / _energies(part, energy)) for part in (fields, reflected)]
    family = np.hstack(
        [absorbed, np.linalg.solve(energy, areas * (fields - reflected)), *values]
    ) / math.sqrt(3)
    constant = np.ones_like(areas) / math.sqrt(energy.sum())
    family -= constant @ (constant.T @ energy @ family)
    modes = np.hstack([constant, family @ _principal(family.T @ energy @ family, accuracy)])
    modes, roughness = _orthonormal(surface, modes)
    jump = np.eye(len(roughness)) / 2 + modes.T @ (modes * areas * defect[:, None])
    interior = np.linalg.solve(modes.T @ energy @ modes, jump + (modes * areas).T @ double @ modes)
    faceting = roughness * _faceting(surface, modes, roughness, interior)
    return Modes(panels, modes, jump, faceting, *_skeleton(surface, modes, far, accuracy))


def _orthonormal(surface: Surface, modes: Array) -> tuple[Array, Array]:
    """Orthonormal as the smooth functions that the triangles' values stand for, and their steps' share.

    The layer operators feel only the smooth part of a staircase. The plain sum of squares counts its
    steps too, which would make a reflecting body too strong a scatterer.
    """
    roots = np.sqrt(surface.areas)[:, None]
    modes = np.linalg.qr(modes * roots)[0] / roots
    # With the vertices' means as a linear interpolant, a step's mean square is Σ (corner − centre)²/12.
    weights = np.bincount(surface.triangles.ravel(), np.repeat(1 / roots[:, 0], 3), len(surface.vertices))
    at_vertices = np.zeros((len(weights), modes.shape[1]))
    np.add.at(at_vertices, surface.triangles, (modes / roots)[:, None])
    corners = at_vertices[surface.triangles] / weights[surface.triangles, None]
    steps = ((corners - corners.mean(axis=1, keepdims=True)) * roots[:, None]).reshape(-1, modes.shape[1])
    values, vectors = np.linalg.eigh(steps[:, 1:].T @ steps[:, 1:] / 12)
    return np.hstack([modes[:, :1], modes[:, 1:] @ vectors * np.sqrt(1 + values)]), np.append(0, values)


def _faceting(surface: Surface, modes: Array, roughness: Array, interior: Array) -> float:
    """The error of the interior map Λ is a multiple of each mode's roughness. This is the multiple.

    It follows from Green's identity: a unit linear function f has ∮ f Λf equal to the volume.
    """
    offsets = surface.centroids - np.average(surface.centroids, axis=0, weights=surface.areas)
    axes = np.linalg.eigh(offsets.T @ (offsets * surface.areas[:, None]))[1]
    linear = modes.T @ (offsets @ axes * surface.areas[:, None])
    linear[0] = 0
    lacking = surface.volume - np.sum(linear * (interior @ linear), axis=0)
    # The median, since along a tube or across a sheet the identity is a small difference of large terms.
    multiple = np.median(lacking / np.maximum(roughness @ linear**2, 1e-300))
    most = 0.3 * np.min(np.abs(np.diag(interior))[1:] / np.maximum(roughness[1:], 1e-300), initial=np.inf)
    return float(np.clip(multiple, -most, most))


def _landmark_fields(surface: Surface, panels: Array, landmarks: Array) -> Array:
    """What a source or the sensor sees of the body, from its first arrival to the steady state."""
    size = float(np.ptp(surface.vertices, axis=0).max())
    fields = [np.zeros((len(panels), 0))]
    for point, distance in zip(landmarks, nearest_distances(landmarks, surface.centroids), strict=True):
        wavenumbers = 3 / distance / 3.0 ** np.arange(2 + max(0, round(math.log(size / distance, 3)) + 1))
        seen = integrals(point_table(point[None]), panels, wavenumbers + 0j, double=False)[0, :, 0]
        fields.append(seen / surface.areas[:, None])
    return np.hstack(fields)


def _energies(densities: Array, energy: Array) -> Array:
    return np.maximum(np.sum(densities * (energy @ densities), axis=0), 1e-300)


def _pivoted_cholesky(gram: Array, floor: float) -> tuple[Array, list[int]]:
    """Rows R with RᵀR within `floor` of `gram` on the diagonal, and the columns that gave them."""
    left, factor = np.diag(gram).copy(), np.empty_like(gram)
    pivots: list[int] = []
    while len(pivots) < len(gram) and left[pivot := int(np.argmax(left))] > floor:
        done = factor[: len(pivots)]
        factor[len(pivots)] = (gram[pivot] - done[:, pivot] @ done) / math.sqrt(left[pivot])
        left -= factor[len(pivots)] ** 2
        pivots.append(pivot)
    return factor[: len(pivots)], pivots


def _principal(gram: Array, floor: float) -> Array:
    """The eigenvectors of `gram`, as columns, whose eigenvalues exceed `floor`; the largest first."""
    factor, _ = _pivoted_cholesky(gram, floor / 30)
    values, vectors = np.linalg.eigh(factor @ factor.T)
    kept = np.flatnonzero(values > floor)[::-1]
    return factor.T @ vectors[:, kept] / np.sqrt(values[kept])


def _skeleton(surface: Surface, modes: Array, far: Charges, accuracy: float) -> tuple[Array, Array]:
    """An interpolative decomposition of the far bodies' fields that holds for every wavenumber."""
    if not len(far.points):
        return np.zeros((0, 3)), np.zeros((0, modes.shape[1]))
    centroids = surface.centroids
    gaps = nearest_distances(far.points, centroids)
    # Contours run at about 68° in κ, where a field oscillates as it decays.
    screened = [point_matrix(centroids, far.points, k * np.exp(1.2j) / gaps.min()) for k in (0, 1, 3)]
    fields = np.hstack([part * 4 * math.pi * gaps for field in screened for part in (field.real, field.imag)])
    offsets = centroids - centroids.mean(axis=0)
    # All the remaining bodies together give a strong, smooth field, which must come out exactly.
    smooth = np.column_stack([np.full(len(centroids), 30.0), 3 * offsets / np.abs(offsets).max()])
    fields = np.hstack([smooth, fields / math.sqrt(min(len(gaps), 100))])
    factor, pivots = _pivoted_cholesky(fields @ fields.T, 1.5 * accuracy)
    return centroids[pivots], np.linalg.solve(factor[:, pivots], factor @ (modes * surface.areas[:, None]))
