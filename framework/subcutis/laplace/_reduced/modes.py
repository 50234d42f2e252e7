"""A few functions on each active body, fitted to the solver's own answers.

Pilot solves show which shapes the sources, the vessels and the other bodies leave on a body. Their principal
components are kept while they could matter. The flux is evaluated at a few points, each of which stands for
the triangles on which the modes have like values.
"""

import heapq
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.forms import Exchange
from subcutis._engine.surface import Surface
from subcutis._resources import require_memory
from subcutis.laplace._reduced.membranes import constant_form, is_nonlinear
from subcutis.laplace._reduced.scales import Needs, Scene
from subcutis.laplace._resolvent import Ports, Resolvent

MOST_MODES = 60
"""On one piece: all spherical harmonics to the sixth degree, and a dozen more."""
_POINTS_PER_MODE = 4
_CURVATURE = 0.25
"""The most that c² F″/2F reaches for a hyperbola: the share of the flux lost per relative variance of c."""
_WEAK = 0.3
"""Where feedback is stronger than this, the shapes of a saturated or closed body differ, and get a pilot
too."""
_LEAST_FEEDBACK = 1e-6
"""rate × size / D of a pilot, which needs some flux to show any shape."""
_DEGENERATE = 1e-2
"""A body alone in a box gives back its own load, to the solver's noise. Its flux counts as at least this
share."""
_DEGREE, _PER_DEGREE = 6, 0.45
"""Polynomials stand for the shapes that no pilot has met, such as those of a mixture of open and closed
bodies. The factor is how a neighbour's field falls with the degree when there is a fifth of a radius between
them."""
_SATURATIONS = (0.25, 1.0, 4.0)
"""Times a shape's own size: where a saturating flux might level it off."""


@dataclass(frozen=True, eq=False)
class Piece:
    """A connected part of an active body's surface. Walls may leave several, each in fluid of its own."""

    body: int
    triangles: Array
    """Counted through all bodies."""
    areas: Array
    centroids: Array


@dataclass(frozen=True, eq=False)
class Modes:
    """They are orthonormal, on the triangles and on the points alike. Each piece's first is constant."""

    shapes: Any
    """Sparse, (modes, triangles)."""
    bodies: Array
    integrals: Array
    """Of each mode. They are also the coefficients of the function one."""
    areas: Array
    """Of each mode's piece."""
    at_points: Any
    """Shape (points, modes); sparse if it is large."""
    weights: Array
    """The true area that each point stands for."""
    point_bodies: Array


def pieces_of(surfaces: Sequence[Surface], bodies: Sequence[int]) -> list[Piece]:
    from scipy import sparse

    firsts = np.cumsum([0, *(len(surface.triangles) for surface in surfaces)])
    found = []
    for body in bodies:
        surface = surfaces[body]
        ends = surface.triangles[:, [0, 0]].ravel(), surface.triangles[:, 1:].ravel()
        links = sparse.coo_matrix((np.ones(len(ends[0])), ends), shape=(len(surface.vertices),) * 2)
        labels = sparse.csgraph.connected_components(links, directed=False)[1][surface.triangles[:, 0]]
        for label in np.unique(labels):
            own = np.flatnonzero(labels == label)
            found.append(Piece(body, firsts[body] + own, surface.areas[own], surface.centroids[own]))
    return found


def indicators(groups: Sequence[Array], count: int, values: Array | None = None) -> Any:
    """A sparse array with one row for each group of triangles, constant on it."""
    from scipy import sparse

    sizes = [len(group) for group in groups]
    data = np.repeat(np.ones(len(groups)) if values is None else values, sizes)
    columns = np.concatenate([np.zeros(0, dtype=int), *groups])
    return sparse.csr_array((data, columns, np.cumsum([0, *sizes])), shape=(len(groups), count))


def body_triangles(surfaces: Sequence[Surface]) -> list[Array]:
    ends = np.cumsum([len(surface.triangles) for surface in surfaces])
    return np.split(np.arange(ends[-1]), ends[:-1])


def constant_rates(scene: Scene) -> Array:
    """h of each body, which is zero on the active ones."""
    forms = [constant_form(condition) for condition in scene.transport.conditions]
    rates = [0.0 if f is None else f.rate * s.area_ratio for f, s in zip(forms, scene.surfaces, strict=True)]
    return np.array(rates) / scene.transport.diffusion


def vessels_of(scene: Scene) -> list[int]:
    forms = [constant_form(condition) for condition in scene.transport.conditions]
    return [body for body, form in enumerate(forms) if isinstance(form, Exchange) and form.rate > 0]


class Pilot:
    """The shapes on each piece, from solves at a few real wavenumbers. `slow` is the least of them."""

    def __init__(self, resolvent: Resolvent, scene: Scene, needs: Needs, slow: float) -> None:
        self._resolvent, self._scene = resolvent, scene
        conditions = scene.transport.conditions
        active = [body for body, condition in enumerate(conditions) if constant_form(condition) is None]
        self._pieces = pieces_of(scene.surfaces, active)
        self._count = sum(len(surface.triangles) for surface in scene.surfaces)
        self._shapes: list[list[Array]] = [[] for _ in self._pieces]
        self._feedback = np.zeros(len(self._pieces))
        if not active:
            return
        self._bodies = np.array([piece.body for piece in self._pieces])
        self._wavenumbers = [np.array([slow])]
        if needs.steepest > 2 * slow:
            first = min(max(1 / scene.extent, 2 * slow), needs.steepest)
            count = min(1 + math.ceil(math.log(needs.steepest / first, 3)), 4)
            self._wavenumbers.append(np.geomspace(needs.steepest, first, count))
        rates, sizes = constant_rates(scene), scene.sizes[active]
        strengths = np.array(needs.strengths)[active] / scene.transport.diffusion
        rates[active] = np.maximum(strengths, _LEAST_FEEDBACK / sizes)
        own, spreads = self._collect(rates)
        # On a sphere, a dipole of the flux gives back this share of itself. In a cleft it gives more.
        alone = 1 - 2 / (2 + (rates * scene.sizes)[self._bodies])
        self._feedback = np.minimum(np.maximum(alone, 2 * spreads), 1.0)
        for shapes, piece, shape, feedback in zip(
            self._shapes, self._pieces, own, self._feedback, strict=True
        ):
            shapes.append(feedback * shape * _polynomials(piece))
        if self._feedback.max() > _WEAK:
            rates[active] = _WEAK**2 * np.minimum(rates[active], 1 / sizes)
            self._collect(rates)

    def modes(self, accuracy: float) -> Modes:
        """Each mode that is left out may change the results by about `accuracy`."""
        from scipy import sparse

        surfaces, shapes, values, weights = self._scene.surfaces, [], [], []
        for index, piece in enumerate(self._pieces):
            shares = piece.areas / piece.areas.sum()
            own = self._principal(index, shares, accuracy)
            at_points, point_shares = _points(own, shares)
            scale = 1 / math.sqrt(piece.areas.sum())
            shapes.append(
                sparse.csr_array(own * scale) @ indicators(list(piece.triangles[:, None]), self._count)
            )
            values.append(at_points * scale)
            weights.append(point_shares * piece.areas.sum() * surfaces[piece.body].area_ratio)
        counts, nothing = [part.shape[1] for part in values], np.zeros(0)
        bodies = np.array([piece.body for piece in self._pieces], dtype=int)
        areas = np.repeat([piece.areas.sum() for piece in self._pieces], counts)
        is_first = np.concatenate([nothing, *(np.arange(count) == 0 for count in counts)])
        at_points = sparse.csr_array(sparse.block_diag(values)) if values else sparse.csr_array((0, 0))
        return Modes(
            sparse.vstack([indicators([], self._count), *shapes], format="csr"),
            np.repeat(bodies, counts),
            is_first * np.sqrt(areas),
            areas,
            at_points.toarray() if math.prod(at_points.shape) < _DENSE else at_points,
            np.concatenate([nothing, *weights]),
            np.repeat(bodies, [len(part) for part in values]),
        )

    def _collect(self, rates: Array) -> tuple[list[Array], Array]:
        """Keep the shapes of the flux at these rates, each as large as it would be against the whole flux.

        Returns each piece's answer to its own slow load, and how unevenly all pieces' loads fall on it.
        """
        sources, pieces = len(self._scene.transport.sources), len(self._pieces)
        fluxes = self._fluxes(rates)
        sizes = np.array([_size(flux, piece) for flux, piece in zip(fluxes, self._pieces, strict=True)])
        # Shape (pieces, wavenumbers, sources and blood). A step shows each shape by its size, and an impulse
        # by κ² times that. A piece that gets little of the whole counts for less.
        given, tiny = sizes[:, :, : sources + 1], np.finfo(float).tiny
        shown = given / (given.max(axis=1, keepdims=True) + tiny)
        sudden = given[:, :, :sources] * np.concatenate(self._wavenumbers)[:, None] ** 2
        shown[:, :, :sources] = np.maximum(
            shown[:, :, :sources], sudden / (sudden.max(axis=1, keepdims=True) + tiny)
        )
        shown = np.sqrt(shown) * (given[:, :1] / (given[:, :1].max(axis=0) + tiny)) ** 0.25
        owns, spreads = [], np.zeros(pieces)
        for index, (piece, flux) in enumerate(zip(self._pieces, fluxes, strict=True)):
            loads, least = flux[:, sources + 1 :], min(rates[piece.body], 1 / self._scene.sizes[piece.body])
            own = np.maximum(sizes[index, :, sources + 1 + index], _DEGENERATE * least)[:, None, None]
            loads = np.concatenate([loads, loads.sum(axis=1, keepdims=True)], axis=1) / own
            outer = flux[:, : sources + 1] / (given[index, :, :, None] + tiny)
            shapes = [loads, outer * shown[index, :, :, None]]
            if is_nonlinear(self._scene.transport.conditions[piece.body]):
                shapes += [np.tanh(outer / at) * shown[index, :, :, None] for at in _SATURATIONS if sources]
            self._shapes[index] += [part.reshape(-1, len(piece.areas)) for part in shapes]
            uneven = loads[0] - np.average(loads[0], axis=1, weights=piece.areas)[:, None]
            spreads[index] = np.linalg.norm(_size(uneven, piece))
            owns.append(loads[0, index])
        return owns, spreads

    def _fluxes(self, rates: Array) -> list[Array]:
        """∂u/∂n on each piece, with shape (wavenumbers, loads, triangles).

        The loads are the sources, the blood, and a level of one behind each piece.
        """
        scene, pieces, vessels = self._scene, self._pieces, vessels_of(self._scene)
        whole, sources = body_triangles(scene.surfaces), scene.transport.sources
        groups = [whole[body] for body in vessels] + [piece.triangles for piece in pieces]
        data = np.where(np.isinf(rates), 1.0, -rates)[[*vessels, *self._bodies]]
        read = np.concatenate([piece.triangles for piece in pieces])
        needed = 64 * sum(map(len, self._wavenumbers)) * len(groups) * len(read)
        require_memory(needed, f"The reduced model of {len(pieces)} non-linear or gated bodies", REMEDY)
        ports = Ports(
            indicators(groups, self._count, data), indicators(list(read[:, None]), self._count), sources
        )
        slopes = np.concatenate(
            [self._resolvent.transfer(k, rates, ports).slopes.real for k in self._wavenumbers]
        )
        own, blood, others = np.split(
            slopes.astype(float), [len(sources), len(sources) + len(vessels)], axis=1
        )
        slopes = np.concatenate([own, blood.sum(axis=1, keepdims=True), others], axis=1)
        ends = np.cumsum([len(piece.areas) for piece in pieces])[:-1]
        return [
            part / piece.areas for part, piece in zip(np.split(slopes, ends, axis=2), pieces, strict=True)
        ]

    def _principal(self, index: int, shares: Array, accuracy: float) -> Array:
        """The piece's modes, as rows whose mean square is one."""
        piece, transport, roots = self._pieces[index], self._scene.transport, np.sqrt(shares)
        shapes = np.vstack(self._shapes[index])
        shapes = (shapes - (shapes @ shares)[:, None]) * roots
        shapes = shapes[np.linalg.norm(shapes, axis=1) > accuracy]
        _, amplitudes, vectors = np.linalg.svd(shapes, full_matrices=False)
        # A missing mode changes the uptake to second order. A probe sees it to first order if it is near.
        size = math.sqrt(piece.areas.sum() / (4 * math.pi))
        gaps = [np.linalg.norm(piece.centroids - probe.center, axis=1).min() for probe in transport.probes]
        seen = (size / (size + min(gaps, default=math.inf))) ** (1 + np.sqrt(1 + np.arange(len(amplitudes))))
        feedback = self._feedback[index]
        second = max(feedback, _CURVATURE * is_nonlinear(transport.conditions[piece.body]))
        kept = amplitudes * (second * amplitudes + feedback * seen) > accuracy
        return np.vstack([np.ones(len(shares)), vectors[kept][: MOST_MODES - 1] / roots])


REMEDY = "Raise `tolerance`, or use fewer bodies"
_DENSE = 200_000
"""Up to this many entries, a dense product is quicker than the call of a sparse one."""


def _size(values: Array, piece: Piece) -> Array:
    return np.sqrt(values**2 @ piece.areas / piece.areas.sum())


def _polynomials(piece: Piece) -> Array:
    offsets = piece.centroids - np.average(piece.centroids, axis=0, weights=piece.areas)
    scaled = _PER_DEGREE * offsets / (np.linalg.norm(offsets, axis=1).max() or 1.0)

    def rows() -> Iterator[Array]:
        for powers in itertools.product(range(_DEGREE + 1), repeat=3):
            if 0 < sum(powers) <= _DEGREE:
                # With the multinomial factors, the span does not depend on how the axes are turned.
                ways = math.factorial(sum(powers)) / math.prod(map(math.factorial, powers))
                yield math.sqrt(ways) * np.prod(scaled**powers, axis=1)

    return np.array(list(rows()))


def _points(modes: Array, shares: Array) -> tuple[Array, Array]:
    """The modes at points, with shape (points, modes), and each point's share of the area.

    The most varied cluster of triangles is halved until there are enough. The clusters' means are then made
    orthonormal again, so that a linear flux is exact.
    """
    features = modes.T / np.arange(1, len(modes) + 1) ** 0.5  # the first modes carry most of the field

    def entry(members: Array) -> tuple[float, int, Array, Array]:
        offsets = features[members] - np.average(features[members], axis=0, weights=shares[members])
        variances, axes = np.linalg.eigh(offsets.T * shares[members] @ offsets)
        return -variances[-1], int(members[0]), members, offsets @ axes[:, -1] > 0

    heap = [entry(np.arange(len(shares)))]
    while len(heap) < _POINTS_PER_MODE * len(modes) and heap[0][0] < -1e-12:
        _, _, members, side = heapq.heappop(heap)
        heapq.heappush(heap, entry(members[side]))
        heapq.heappush(heap, entry(members[~side]))
    totals = np.array([shares[members].sum() for _, _, members, _ in heap])
    roots = np.sqrt(totals)[:, None]
    sums = np.array([modes[:, members] @ shares[members] for _, _, members, _ in heap])
    orthonormal, triangle = np.linalg.qr(sums / roots)
    return orthonormal * np.where(np.diag(triangle) < 0, -1, 1) / roots, totals
