"""Each body compressed to the few modes that the sources, the probes and other bodies can see.

The modes are the principal components of the body's static responses, absorbing and reflecting, to
everything around it. They are ranked by energy: the error of a Galerkin solution is the energy left out.
"""

import math
import operator
from dataclasses import dataclass

import numpy as np

from subcutis.plugin import Array, Surface, parallel_map
from subcutis_adomian._cuts import coordinates, harmonics, thickness
from subcutis_adomian._dense import Solve, add_transpose, factored, pivoted_cholesky, principal
from subcutis_adomian._images import Images
from subcutis_adomian._neighbours import Charges
from subcutis_adomian._panels import integrals, nearest_distances, panel_table, point_matrix, point_table
from subcutis_adomian._rules import AREA

_MOST_CORRECTION = 0.3
"""The correction for steps is of first order, so it may change no mode's Λ by more than this share."""
_SCREENING_RATIO = 3.0
"""A landmark's fields are sampled at wavenumbers this far apart, from this many over its distance."""
_PIVOT_MARGIN = 30
"""Pivots are taken to this much under the eigenvalues wanted, as that many small ones may add up to one."""
_CONTOUR_ANGLE = 1.2
"""Contours run at about 68° in κ, where a field oscillates as it decays."""
_CONSTANT_WEIGHT, _LINEAR_WEIGHT = 30.0, 3.0
"""Against one far charge. All the remaining bodies together give a strong, smooth field."""
_MOST_SHARING, _SKELETON_SLACK = 100, 1.5
"""Up to so many far charges share one unit of weight. The skeleton may miss this multiple of `accuracy`."""


@dataclass(frozen=True)
class Surroundings:
    """What can excite a body."""

    near: Charges
    far: Charges
    landmarks: Array
    images: Images
    """Of all of those."""
    is_loaded: bool
    """Whether its own membrane or its own images can."""


@dataclass(frozen=True, eq=False)
class Modes:
    panels: Array
    shapes: Array
    """(triangles, modes), orthonormal under the surface integral. The first is constant."""
    jump: Array
    """½, plus what the quadrature's double layer of a constant lacks of −½. (modes, modes)."""
    steady_double: Array
    """The double layer in the steady state, likewise."""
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
    """A body's operators on its own triangles in the steady state, in single precision."""

    energy: Array
    """The Galerkin single layer."""
    double: Array
    defect: Array
    """What the quadrature's double layer of a constant lacks of its exact value."""
    uniform: float
    """The constant that is left out of the Green function in `energy`."""
    share: float
    """The body's share of the volume of a closed box."""
    absorbed: Solve
    """A field's integrals over the triangles → its flux into the body, if that absorbs."""
    reflected: Solve
    """A field → the values on the body, if that reflects."""

    @staticmethod
    def of(panels: Array, single: Array, double: Array, uniform: float = 0.0, share: float = 0.0) -> "Static":
        """`single` becomes `energy`, in place. The double layer of a constant is −½, plus the `share`."""
        defect = share - 0.5 - double.sum(axis=1, dtype=float)
        single *= panels[:, AREA, None].astype(np.float32) / 2
        add_transpose(single)

        def reflecting() -> Solve:
            reflection = -double
            reflection[np.diag_indices(len(panels))] += 0.5 - defect
            return factored(reflection)

        # A core for each is quicker than all cores on the small products of one.
        absorbed, reflected = parallel_map(operator.call, [lambda: factored(single, True), reflecting])
        return Static(single, double, defect, uniform, share, absorbed, reflected)


def compress(surface: Surface, static: Static, around: Surroundings, accuracy: float) -> Modes:
    """`accuracy` is the largest share of a round trip between bodies that a left-out mode may carry."""
    panels, areas = panel_table(surface), surface.areas[:, None]
    incident = _incident_fields(surface, panels, static, around, accuracy / 2)
    modes, roughness = _orthonormal(surface, _responses(static, _single(areas), *incident, accuracy))
    jump = np.eye(len(roughness)) / 2 + modes.T @ (modes * areas * static.defect[:, None])
    single = modes.T @ (static.energy @ _single(modes))
    single[0, 0] += static.uniform * surface.area
    double = (modes * areas).T @ (static.double @ _single(modes))
    double[:, 0] = static.share * np.eye(len(jump))[0] - jump[:, 0]  # rounding here would be a leak
    interior = np.linalg.solve(single, jump + double)
    faceting = roughness * _faceting(surface, panels, modes, roughness, interior)
    return Modes(panels, modes, jump, double, faceting, *_skeleton(surface, modes, around, accuracy))


def _single(values: Array) -> Array:
    return values.astype(np.float32)


def _incident_fields(
    surface: Surface, panels: Array, static: Static, around: Surroundings, accuracy: float
) -> tuple[Array, Array]:
    """The principal fields that reach the body, and the flux of each into it if it absorbs."""
    areas = surface.areas[:, None]
    direct = np.column_stack(
        [np.ones(len(areas)), coordinates(surface), _landmark_fields(surface, panels, around)]
    )
    direct /= np.maximum(np.abs(direct).max(axis=0), 1e-300)
    own = [_own_fields(surface, panels, static)] if around.is_loaded else []
    fields = np.hstack([direct, _charges_fields(surface, static, around, accuracy), *own])
    absorbed = static.absorbed(_single(areas * fields)).astype(float)
    gram = (areas * fields).T @ absorbed
    weights = np.ones(len(gram))
    weights[: direct.shape[1]] = 1 / np.sqrt(np.maximum(np.diag(gram)[: direct.shape[1]], 1e-300))
    mixing = weights[:, None] * principal((gram + gram.T) * np.outer(weights, weights / 2), accuracy)[1]
    return _single(fields @ mixing), _single(absorbed @ mixing)


def _charges_fields(surface: Surface, static: Static, around: Surroundings, accuracy: float) -> Array:
    """A few fields with the same principal components as those of all the charges, down to `accuracy`.

    What is left out changes from triangle to triangle, so its energy is about that of each by itself.
    """
    charges = Charges.joined([around.near, around.far])
    weights = surface.areas[:, None] / np.sqrt(np.diag(static.energy))[:, None]
    fields = point_matrix(surface.centroids, charges.points, 0j, around.images).real * _single(weights)
    fields *= _single(np.sqrt(charges.capacities))
    return pivoted_cholesky(fields, fields, accuracy / len(fields))[0].T / weights


def _own_fields(surface: Surface, panels: Array, static: Static) -> Array:
    """The fields of smooth loads on the membrane itself. They hold what its own images send back to it."""
    loads = np.column_stack([np.ones(len(panels)), coordinates(surface), harmonics(surface, panels)[0]])
    loads /= np.sqrt(np.maximum(thickness(surface) * (surface.areas @ loads**2), 1e-300))
    fields = static.energy @ _single(loads) / surface.areas[:, None]
    return fields - fields.mean(axis=0)


def _responses(static: Static, areas: Array, fields: Array, absorbed: Array, accuracy: float) -> Array:
    """The constant, and the principal fluxes and surface values that the fields cause."""
    reflected, count = static.reflected(fields), fields.shape[1]
    family = np.hstack([absorbed, static.absorbed(areas * (fields - reflected)), fields, reflected])
    # The same modes carry the surface values, which are scaled here to count as much as the fluxes.
    energies = np.einsum("tf,tf->f", family, static.energy @ family, dtype=float)
    energies, level = np.maximum(energies, 1e-300).reshape(4, count), static.energy.sum(axis=1)
    scales = _single(np.sqrt(np.append(np.ones(2 * count), energies[0] / energies[2:]) / 3))
    family = (family - level @ family / level.sum()) * scales
    factor, _ = pivoted_cholesky(family.T, (static.energy @ family).T, accuracy / _PIVOT_MARGIN)
    values, vectors = principal(factor @ factor.T, accuracy)
    return np.column_stack([np.ones(len(areas)), family @ (factor.T @ vectors / np.sqrt(values))])


def _orthonormal(surface: Surface, modes: Array) -> tuple[Array, Array]:
    """Orthonormal as the smooth functions that the triangles' values stand for, and their steps' share.

    The layer operators feel only the smooth part of a staircase. The plain sum of squares counts its
    steps too, which would make a reflecting body too strong a scatterer.
    """
    roots = np.sqrt(surface.areas)[:, None]
    modes = np.linalg.qr(modes * roots)[0] / roots
    # With the vertices' means as a linear interpolant, a step's mean square is Σ (corner − centre)²/12.
    weights = np.bincount(surface.triangles.ravel(), np.repeat(1 / roots[:, 0], 3), len(surface.vertices))
    count, spread = modes.shape[1], np.repeat(modes / roots, 3, axis=0)
    places = surface.triangles.reshape(-1, 1) * count + np.arange(count)
    at_vertices = np.bincount(places.ravel(), spread.ravel(), len(weights) * count).reshape(-1, count)
    corners = at_vertices[surface.triangles] / weights[surface.triangles, None]
    steps = ((corners - corners.mean(axis=1, keepdims=True)) * roots[:, None]).reshape(-1, modes.shape[1])
    values, vectors = np.linalg.eigh(steps[:, 1:].T @ steps[:, 1:] / 12)
    return np.hstack([modes[:, :1], modes[:, 1:] @ vectors * np.sqrt(1 + values)]), np.append(0, values)


def _faceting(surface: Surface, panels: Array, modes: Array, roughness: Array, interior: Array) -> float:
    """The error of the interior map Λ is a multiple of each mode's roughness. This is the multiple.

    It follows from Green's identity: a harmonic f has Λf = ∂f/∂n, and if f is a unit linear function, ∮ f Λf
    is the volume.
    """
    if surface.whole:
        functions, exact = harmonics(surface, panels)
    else:
        offsets = surface.centroids - np.average(surface.centroids, axis=0, weights=surface.areas)
        axes = np.linalg.eigh(offsets.T @ (offsets * surface.areas[:, None]))[1]
        functions, exact = offsets @ axes, np.full(3, surface.volume)
    smooth = modes.T @ (functions * surface.areas[:, None])
    smooth[0] = 0
    lacking, rough = exact - np.sum(smooth * (interior @ smooth), axis=0), roughness @ smooth**2
    # Along a tube or across a sheet the identity is a small difference of large terms. The median of three
    # leaves that one out, and so does a weight by its roughness.
    if surface.whole:
        sizes = np.maximum(np.sum(smooth**2, axis=0), 1e-300)
        multiple = np.sum(lacking / sizes) / max(np.sum(rough / sizes), 1e-300)
    else:
        multiple = np.median(lacking / np.maximum(rough, 1e-300))
    most = _MOST_CORRECTION * np.min(
        np.abs(np.diag(interior))[1:] / np.maximum(roughness[1:], 1e-300), initial=np.inf
    )
    return float(np.clip(multiple, -most, most))


def _landmark_fields(surface: Surface, panels: Array, around: Surroundings) -> Array:
    """What a source or a probe sees of the body, from its first arrival to the steady state."""
    size = float(np.ptp(surface.vertices, axis=0).max())
    fields, landmarks = [np.zeros((len(panels), 0))], around.landmarks
    for point, distance in zip(landmarks, nearest_distances(landmarks, surface.centroids), strict=True):
        count = 2 + max(0, round(math.log(size / distance, _SCREENING_RATIO)) + 1)
        wavenumbers = _SCREENING_RATIO ** (1 - np.arange(count)) / distance
        seen = integrals(
            point_table(point[None]), panels, wavenumbers + 0j, double=False, images=around.images
        )
        fields.append(seen[0, :, 0].real.T / surface.areas[:, None])
    return np.hstack(fields)


def _skeleton(surface: Surface, modes: Array, around: Surroundings, accuracy: float) -> tuple[Array, Array]:
    """An interpolative decomposition of the far bodies' fields that holds for every wavenumber."""
    far = around.far
    if not len(far.points):
        return np.zeros((0, 3)), np.zeros((0, modes.shape[1]))
    centroids = surface.centroids
    gaps = nearest_distances(far.points, centroids)
    nearest = np.exp(1j * _CONTOUR_ANGLE) / gaps.min()
    steady, *screened = (point_matrix(centroids, far.points, k * nearest, around.images) for k in (0, 1, 3))
    sizes = _single(4 * math.pi * gaps / math.sqrt(min(len(gaps), _MOST_SHARING)))
    offsets = centroids - centroids.mean(axis=0)
    smooth = np.column_stack(
        [np.full(len(centroids), _CONSTANT_WEIGHT), _LINEAR_WEIGHT * offsets / np.abs(offsets).max()]
    )
    fields = np.hstack(
        [_single(smooth), steady.real * sizes, *((part * sizes).view(np.float32) for part in screened)]
    )
    factor, pivots = pivoted_cholesky(fields, fields, _SKELETON_SLACK * accuracy)
    return centroids[pivots], np.linalg.solve(factor[:, pivots], factor @ (modes * surface.areas[:, None]))
