"""One implicit step for w, the concentration less the free-space field c₀.

∫ (∂w/∂t + k w) ψ + D ∇w·∇ψ + ∮ (flux(c₀ + w) − D ∂c₀/∂n) ψ = 0   for every basis function ψ
"""

import math
from dataclasses import dataclass

import numpy as np

from subcutis.plugin import Array, FreeSpace, Release, Transport, kernel
from subcutis_fem._membranes import Exchange, Membranes, Stalled
from subcutis_fem._multigrid import PINNED, Multigrid
from subcutis_fem._radial_table import radial_table
from subcutis_fem._space import Space

_NEWTON_TOLERANCE = 1e-4
_NEWTON_STEPS = 25


@dataclass(frozen=True, eq=False)
class Unknowns:
    field: Array
    """w at the nodes."""
    states: Array
    """Shape (states, wall triangles, quadrature points)."""
    taken: Array
    """The molecules that each wall triangle has taken up."""


class Equations:
    def __init__(self, space: Space, multigrid: Multigrid, transport: Transport, release: Release) -> None:
        self.space, self.transport, self._multigrid = space, transport, multigrid
        self.free, self.release = FreeSpace(transport), release
        self.probes = space.means(transport.probes)
        wall = space.wall
        self._areas = wall.weights.sum(axis=1)
        self._body_areas = space.by_body(np.ones(1))
        self.edges = np.sqrt(2 * self._body_areas / np.diff(space.faces))
        """Each body's typical edge length."""
        self._nodes = np.unique(wall.nodes)
        self._rows = [space.pattern.matrix(data)[self._nodes] for data in (space.mass, space.stiffness)]
        node_areas = np.bincount(wall.nodes.ravel(), np.repeat(self._areas, 6), space.size)
        self._shares = self._areas[:, None] / node_areas[wall.nodes]

        rays = wall.points - transport.source
        radii = np.linalg.norm(rays, axis=2)
        self._cosines = np.einsum("tqx,tx->tq", rays, wall.normals) / radii
        distances = np.linalg.norm(space.positions - transport.source, axis=1)
        self._table, values, self._slopes = radial_table(np.append(radii, distances[self._nodes]))
        self._values, self._node_values = values[: radii.size], values[radii.size :]
        self._slopes = self._slopes[: radii.size]
        self.gaps = np.minimum.reduceat(radii.min(axis=1), space.faces[:-1])
        """From the source to each body."""
        self.peaks = self._peaks(distances)
        """At each node, the concentration against which errors count."""
        self._wall_peaks = self.peaks[wall.nodes].mean(axis=1, keepdims=True)

    def _peaks(self, distances: Array) -> Array:
        transport, starts = self.transport, np.array(self.release.starts)
        probes = [math.dist(probe.center, transport.source) for probe in transport.probes]
        radii = np.geomspace(self.gaps.min(), max([self._table[-1], *probes]), 40)
        ages = np.geomspace(radii[0] ** 2 / transport.diffusion / 100, transport.duration, 60)
        impulses = [pulse.start for pulse in self.release.pulses if pulse.order == 0]
        times = np.append(np.add.outer([starts[0], *impulses], ages), starts)
        peaks = self.free.at(self.release, radii[:, None], np.minimum(times, transport.duration)).max(axis=1)
        # Where next to nothing arrives, only a probe makes relative accuracy worth having.
        floor = max(np.interp(probes, radii, peaks).min(initial=1e-3 * peaks[0]), 1e-9 * peaks[0])
        floor = max(floor, 1e-30 * self.release.released(np.array([transport.duration]))[0] / radii[0] ** 3)
        return np.maximum(np.exp(np.interp(distances, radii, np.log(peaks + 1e-280))), floor)

    def usual_uptake(self, membranes: Membranes, states: Array) -> Array:
        """Roughly what each body takes up while the peak passes, against which errors count."""
        space, diffusion = self.space, self.transport.diffusion
        spans = np.minimum(self.gaps**2 / (6 * diffusion), self.transport.duration)
        peaks = np.broadcast_to(self._wall_peaks, space.wall.weights.shape)
        limit = space.by_body(peaks) * diffusion / np.array([s.thickness for s in space.surfaces])
        try:
            flux = space.by_body(membranes.exchange(peaks, 1 / spans, np.zeros_like(states), peaks).flux)
        except Stalled:
            flux = limit
        return spans * np.where(flux > 0, np.minimum(flux, limit), limit)

    def solve(self, time: float, membranes: Membranes, lead: float, past: Unknowns, guess: Array) -> Unknowns:
        """The unknowns at `time`, given that each changes at the rate `lead` · itself + `past`."""
        space, wall, diffusion = self.space, self.space.wall, self.transport.diffusion
        layout, pinned = (space.pattern.indptr, space.pattern.indices), membranes.pinned
        table = self.free.at(self.release, self._table, time)
        free = (self._values @ table).reshape(wall.weights.shape)
        inflow = wall.load((self._slopes @ table).reshape(free.shape) * self._cosines, space.size)
        field = guess.copy()
        field[pinned] = -(self._node_values @ table)[np.searchsorted(self._nodes, pinned)]

        # All is divided by D.
        inertia = (lead + self.transport.degradation) / diffusion
        earlier = past.field / diffusion
        exchange = membranes.exchange(free + wall.trace(field), lead, past.states, self._wall_peaks)
        for _ in range(_NEWTON_STEPS):
            data, losses = _volume_terms(*layout, space.mass, space.stiffness, inertia, field, earlier)
            residual = inflow - losses - wall.load(exchange.flux / diffusion, space.size)
            wall.add_to(data, space.wall_places, exchange.slope / diffusion)
            residual[pinned] = 0
            data[space.pattern.diagonal[pinned]] *= PINNED
            rates = space.by_body(exchange.slope) / self._body_areas / diffusion
            rates[membranes.absorbing] = math.inf
            felt = np.where(rates * self.edges > 0.03, rates, 0)
            correction = self._multigrid.solve(data, residual, inertia, felt)
            field += correction
            before = exchange
            exchange = membranes.exchange(free + wall.trace(field), lead, past.states, self._wall_peaks)
            if not membranes.nonlinear or self._settled(before, exchange, correction):
                break
        else:
            raise Stalled

        uptake = (exchange.flux * wall.weights).sum(axis=1)
        # A fast membrane's flux is a large rate times a small difference. Take what its nodes lose instead.
        if (fast := (rates * self.edges > 1)[space.owners]).any():
            lost = inflow.copy()
            lost[self._nodes] -= self._rows[0] @ (inertia * field + earlier) + self._rows[1] @ field
            uptake[fast] = diffusion * (lost[wall.nodes] * self._shares).sum(axis=1)[fast]
        return Unknowns(field, exchange.states, (uptake - past.taken) / lead)

    def _settled(self, before: Exchange, after: Exchange, correction: Array) -> bool:
        space = self.space
        missed = after.flux - before.flux - before.slope * space.wall.trace(correction)
        straight = space.by_body(np.abs(missed)) <= _NEWTON_TOLERANCE * space.by_body(np.abs(after.flux))
        return bool(straight.all() or (np.abs(correction) < 1e-4 * _NEWTON_TOLERANCE * self.peaks).all())


@kernel(nogil=True)
def _volume_terms(
    indptr: Array, indices: Array, mass: Array, stiffness: Array, inertia: float, field: Array, earlier: Array
) -> tuple[Array, Array]:
    """The matrix and its part of the residual, in one pass over memory.

    The matrix only finds corrections to this residual, so single precision does for it.
    """
    data, losses = np.empty(len(mass), np.float32), np.empty(len(field))
    change = inertia * field + earlier
    for i in range(len(field)):
        total = 0.0
        for k in range(np.uint32(indptr[i]), np.uint32(indptr[i + 1])):
            j = np.uint32(indices[k])
            data[k] = inertia * mass[k] + stiffness[k]
            total += mass[k] * change[j] + stiffness[k] * field[j]
        losses[i] = total
    return data, losses
