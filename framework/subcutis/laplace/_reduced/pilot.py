"""Which shapes the flux takes on each active body, and which of them could matter.

A few solves at real wavenumbers show what the sources, the vessels and the other bodies leave on a body. Each
shape is scaled to its likely size against the whole flux, and their principal components become the modes.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._resources import require_memory
from subcutis.laplace._reduced.membranes import is_nonlinear
from subcutis.laplace._reduced.modes import REMEDY, Fit, Modes, Piece, indicators, modes_of, pieces_of
from subcutis.laplace._reduced.scales import Needs, Scene
from subcutis.laplace._resolvent import Ports, Resolvent

_MOST_MODES = 60
"""On one piece: as many as the spherical harmonics to the sixth degree, and a dozen more."""
_MOST_WAVENUMBERS, _WAVENUMBER_RATIO = 4, 3.0
"""Besides the slowest. Shapes change smoothly with κ, so those between are mixtures of these."""
_CURVATURE = 0.25
"""The most that c² F″/2F reaches for a hyperbola: the share of the flux lost per relative variance of c."""
_STRONG, _WEAK = 0.3, 0.1
"""With more feedback than the first, a saturated or closed body has other shapes. They get a second pilot."""
_LEAST_FEEDBACK = 1e-6
"""rate × size / D of a pilot, which needs some flux to show any shape."""
_DEGENERATE = 1e-2
"""A body alone in a box takes back its whole load. Its net flux counts as at least this share of it."""
_DEGREE, _PER_DEGREE = 6, 0.4
"""Polynomials stand for shapes that no pilot has met, such as those among open and closed bodies together. A
neighbour's field falls by this factor with each degree if a quarter of a diameter lies between them."""
_SATURATIONS = (0.25, 1.0, 4.0)
"""Times a shape's own size: where a saturating flux might level it off."""
_BRIGHTEST = 100.0
"""A probe in a shadow is held to its own peak, while that is at least one over this of a body's."""
_ALIGNED = 0.6
"""A mode is one of several harmonics of its degree, and a probe's own pattern seldom lies along it."""
_NEAREST_SOURCES, _FRONT = 3, 2.0
"""The points follow the distances from so many sources, which count this many times a mode."""
_TINY = np.finfo(float).tiny


@dataclass(frozen=True, eq=False)
class _Shapes:
    """Of one piece."""

    rows: Array
    own: Array
    """Its answer to its own slow load."""
    spread: float
    """How unevenly all pieces' loads fall on it."""
    steepness: float
    """How unevenly the sources and the blood do."""
    brightness: Array
    """Its concentration against each probe's."""


def fitted_modes(
    resolvent: Resolvent, scene: Scene, needs: Needs, accuracy: float, is_for_map: bool
) -> Modes:
    """A mode that is left out may change the results by about `accuracy`, and a map by its square root."""
    active, sizes = scene.active, scene.sizes
    if not (pieces := pieces_of(scene.surfaces, active)):
        return modes_of(scene.surfaces, [])
    wavenumbers = _wavenumbers(scene, needs.steepest)
    rates = scene.rates.copy()
    rates[active] = np.maximum(
        np.divide(needs.strengths, scene.transport.diffusion), _LEAST_FEEDBACK / sizes
    )[active]
    pilots = [_shapes(resolvent, scene, pieces, wavenumbers, rates)]
    # On a sphere, a dipole of the flux gives back this share of itself. In a cleft it gives more.
    alone = 1 - 2 / (2 + (rates * sizes)[[piece.body for piece in pieces]])
    feedback = np.minimum(np.maximum(alone, [2 * shapes.spread for shapes in pilots[0]]), 1.0)
    if feedback.max() > _STRONG:
        rates[active] = _WEAK * np.minimum(rates, 1 / sizes)[active]
        pilots.append(_shapes(resolvent, scene, pieces, wavenumbers, rates))
    fits = []
    for piece, own, *shapes in zip(pieces, feedback, *pilots, strict=True):
        curved = is_nonlinear(scene.transport.conditions[piece.body])
        second = 1.0 if is_for_map else max(own, _CURVATURE * curved)
        functions = _principal(scene, piece, shapes, own, second, accuracy)
        fit = Fit(piece, functions, functions[:0], 1, 0.0)
        fits.append(
            _for_fronts(scene, fit, shapes[-1], own, accuracy) if curved and scene.transport.sources else fit
        )
    return modes_of(scene.surfaces, fits)


def _wavenumbers(scene: Scene, steepest: float) -> list[Array]:
    """The slowest comes alone, so that the steady state of either species can share its operators."""
    slow, screening = scene.least_wavenumber, scene.screening
    if screening * scene.extent > 1 or screening**2 < scene.slowest:
        slow = max(slow, screening)
    if scene.transport.basal is None:
        slow = max(slow, math.sqrt(scene.slowest))
    if steepest <= 2 * slow:
        return [np.array([slow])]
    first = min(max(1 / scene.extent, 2 * slow), steepest)
    count = 1 + math.ceil(math.log(steepest / first, _WAVENUMBER_RATIO))
    return [np.array([slow]), np.geomspace(steepest, first, min(count, _MOST_WAVENUMBERS))]


def _shapes(
    resolvent: Resolvent, scene: Scene, pieces: list[Piece], wavenumbers: list[Array], rates: Array
) -> list[_Shapes]:
    fluxes, readings = _solve(resolvent, scene, pieces, wavenumbers, rates)
    outer = len(scene.transport.sources) + 1
    sizes = np.array([piece.size(flux) for flux, piece in zip(fluxes, pieces, strict=True)])
    given = sizes[:, :, :outer]
    # A step shows each shape by its size, and an impulse by κ² times that. The blood has no impulses.
    squares = np.where(np.arange(outer) < outer - 1, np.concatenate(wavenumbers)[:, None] ** 2, 1.0)
    inputs = np.array([np.ones_like(squares), squares])[:, None]
    peaks = (inputs * given).max(axis=2, keepdims=True)
    shown = np.sqrt((inputs * given / (peaks + _TINY)).max(axis=0))
    # A piece in the dark counts for less.
    shown *= (given[:, :1] / (given[:, :1].max(axis=0) + _TINY)) ** 0.25
    probe_peaks = (inputs * np.abs(readings[:, :outer]).transpose(2, 0, 1)).max(axis=2)
    found = []
    for index, (piece, flux) in enumerate(zip(pieces, fluxes, strict=True)):
        rate = min(rates[piece.body], 1 / scene.sizes[piece.body])
        loads = np.concatenate([flux[:, outer:], flux[:, outer:].sum(axis=1, keepdims=True)], axis=1)
        loads /= np.maximum(sizes[index, :, outer + index], _DEGENERATE * rate)[:, None, None]
        lit, weights = flux[:, :outer] / (given[index, :, :, None] + _TINY), shown[index, :, :, None]
        rows = [loads, lit * weights]
        if outer > 1 and is_nonlinear(scene.transport.conditions[piece.body]):
            rows += [np.tanh(lit / level) * weights for level in _SATURATIONS]
        levels = peaks[:, index] / rate
        brightness = (levels / np.maximum(probe_peaks, levels / _BRIGHTEST + _TINY)).max(
            axis=(0, 2), initial=1.0
        )
        stacked = np.vstack([part.reshape(-1, len(piece.areas)) for part in rows])
        found.append(
            _Shapes(stacked, loads[0, index], _uneven(loads[0], piece), _uneven(rows[1], piece), brightness)
        )
    return found


def _uneven(rows: Array, piece: Piece) -> float:
    return float(np.linalg.norm(piece.size(rows - (rows @ piece.shares)[..., None])))


def _solve(
    resolvent: Resolvent, scene: Scene, pieces: list[Piece], wavenumbers: list[Array], rates: Array
) -> tuple[list[Array], Array]:
    """∂u/∂n on each piece's triangles, and the probes' readings, after axes of wavenumbers and loads.

    The loads are the sources, the blood, and a level of one behind each piece.
    """
    sources, vessels, count = scene.transport.sources, scene.vessels, len(scene.areas)
    groups = [scene.triangles[body] for body in vessels] + [piece.triangles for piece in pieces]
    data = np.where(np.isinf(rates), 1.0, -rates)[[*vessels, *(piece.body for piece in pieces)]]
    read = np.concatenate([piece.triangles for piece in pieces])
    needed = 64 * sum(map(len, wavenumbers)) * len(groups) * len(read)
    require_memory(needed, f"The reduced model of {len(pieces)} non-linear or gated bodies", REMEDY)
    tests = indicators(list(read[:, None]), count, 1 / scene.areas[read])
    ports = Ports(indicators(groups, count, data), tests, sources, scene.transport.probes)
    transfers = [resolvent.transfer(some, rates, ports) for some in wavenumbers]

    def joined(name: str) -> Array:
        whole = np.concatenate([getattr(transfer, name).real for transfer in transfers], dtype=float)
        own, blood, others = np.split(whole, [len(sources), len(sources) + len(vessels)], axis=1)
        return np.concatenate([own, blood.sum(axis=1, keepdims=True), others], axis=1)

    ends = np.cumsum([len(piece.areas) for piece in pieces])
    return np.split(joined("slopes"), ends[:-1], axis=2), joined("probes")


def _for_fronts(scene: Scene, fit: Fit, shapes: _Shapes, feedback: float, accuracy: float) -> Fit:
    """A front crosses the piece by distance from its source. The error falls as 1/points²."""
    distances = np.linalg.norm(fit.piece.centroids - np.array(scene.transport.sources)[:, None], axis=2)
    nearest = distances[np.argsort(distances.min(axis=1))[:_NEAREST_SOURCES]]
    features = _FRONT * nearest / (nearest.std(axis=1, keepdims=True) + _TINY + accuracy * nearest.max())
    points = math.ceil(min(shapes.steepness, 1.0) / math.sqrt(accuracy))
    return replace(fit, features=features, points=points, direct=1 - feedback**2)


def _principal(
    scene: Scene, piece: Piece, pilots: list[_Shapes], feedback: float, second: float, accuracy: float
) -> Array:
    """The piece's modes, as rows whose mean square is one. `second` weighs the square of one's size."""
    transport, roots = scene.transport, np.sqrt(piece.shares)
    rows = np.vstack([*(shapes.rows for shapes in pilots), feedback * pilots[0].own * _polynomials(piece)])
    rows = (rows - (rows @ piece.shares)[:, None]) * roots
    _, amplitudes, vectors = np.linalg.svd(rows[np.linalg.norm(rows, axis=1) > accuracy], full_matrices=False)
    # A missing mode changes the uptake to second order. A probe sees it to first order, as it would see the
    # spherical harmonic of the same rank.
    radius = math.sqrt(piece.areas.sum() / (4 * math.pi))
    gaps = np.array([np.linalg.norm(piece.centroids - p.center, axis=1).min() for p in transport.probes])
    falls = (radius / (radius + gaps[:, None])) ** (1 + np.sqrt(1 + np.arange(len(amplitudes))))
    brightness = np.max([shapes.brightness for shapes in pilots], axis=0)
    seen = _ALIGNED * (falls * brightness[:, None]).max(axis=0, initial=0)
    kept = amplitudes * (second * amplitudes + feedback * seen) > accuracy
    return np.vstack([np.ones(len(roots)), vectors[kept][: _MOST_MODES - 1] / roots])


def _polynomials(piece: Piece) -> Array:
    offsets = piece.centroids - piece.shares @ piece.centroids
    scaled = _PER_DEGREE * offsets / (np.linalg.norm(offsets, axis=1).max() or 1.0)
    x, y, z = (np.vander(along, _DEGREE + 1, increasing=True).T for along in scaled.T)
    # With the multinomial factors, the modes do not depend on how the axes are turned.
    return np.array(
        [
            math.sqrt(math.comb(i + j + k, i) * math.comb(j + k, j)) * x[i] * y[j] * z[k]
            for i, j, k in itertools.product(range(_DEGREE + 1), repeat=3)
            if 0 < i + j + k <= _DEGREE
        ]
    )
