"""One implicit step for w, the concentration less the free-space field c₀.

∫ (∂w/∂t + k w) ψ + D ∇w·∇ψ + ∮ (flux(c₀ + w) − D ∂c₀/∂n) ψ = 0   for every basis function ψ

The system is divided by D, so its matrix is shift · mass + stiffness + the membranes' part.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subcutis.plugin import Array, Transport, kernel
from subcutis_fem._incident import Incident, Source
from subcutis_fem._level import Level
from subcutis_fem._membranes import Exchange, Membranes, NewtonFailure
from subcutis_fem._multigrid import PENALTY

_NEWTON_TOLERANCE = 1e-4
"""The share of a body's flux that the last linearisation may miss. No `tolerance` is smaller."""
_NEWTON_STEPS = 25
_WEAK_MEMBRANE, _FAST_MEMBRANE = 0.03, 1.0
"""Values of rate × edge / D, which is the membrane's part of the matrix against the stiffness. Under the
first the preconditioner leaves it out. Over the second, diffusion and not the membrane limits the flux."""


@dataclass(frozen=True, eq=False)
class Unknowns:
    field: Array
    """w at the nodes."""
    states: Array
    """Shape (states, wall triangles, quadrature points)."""
    taken: Array
    """The molecules that each wall triangle has taken up."""


class Equations:
    def __init__(self, level: Level, transport: Transport, sources: Sequence[Source]) -> None:
        space = self.space = level.space
        self.transport, self._multigrid = transport, level.multigrid
        self.incident = Incident(space, transport, sources)
        self.scales = self.incident.scales()
        self._wall_scales = self.scales[space.wall.nodes].mean(axis=1, keepdims=True)
        self._body_areas = space.by_body(np.ones(1))
        self.edges = np.sqrt(2 * self._body_areas / np.diff(space.faces))
        """Each body's typical edge length."""
        self._rows = [space.pattern.matrix(data)[space.wall_nodes] for data in (space.mass, space.stiffness)]
        areas = space.wall.weights.sum(axis=1)
        node_areas = np.bincount(space.wall.nodes.ravel(), np.repeat(areas, 6), space.size)
        self._shares = areas[:, None] / node_areas[space.wall.nodes]

    def uptake_scales(self, membranes: Membranes, states: Array) -> Array:
        """Roughly what each body takes up while a peak passes, against which errors count."""
        space, diffusion = self.space, self.transport.diffusion
        spans = np.minimum(self.incident.gaps.min(axis=0) ** 2 / (6 * diffusion), self.transport.duration)
        peaks = np.broadcast_to(self._wall_scales, space.wall.weights.shape)
        limit = space.by_body(peaks) * diffusion / np.array([s.thickness for s in space.surfaces])
        try:
            flux = space.by_body(membranes.exchange(peaks, 1 / spans, np.zeros_like(states), peaks).flux)
        except NewtonFailure:
            flux = limit
        return spans * np.where(flux > 0, np.minimum(flux, limit), limit)

    def solve(
        self, time: float, membranes: Membranes, lead: float, past: Unknowns, guess: Array
    ) -> tuple[Unknowns, Array]:
        """The unknowns at `time`, given that each changes at the rate `lead` · itself + `past`.

        Also the molecules per second that each wall triangle then takes up.
        """
        space, wall, diffusion = self.space, self.space.wall, self.transport.diffusion
        free, free_slope, free_at_nodes = self.incident.on_bodies(time)
        inflow = wall.load(free_slope, space.size)
        field = guess.copy()
        field[membranes.dirichlet] = -free_at_nodes[np.searchsorted(space.wall_nodes, membranes.dirichlet)]
        shift, earlier = (lead + self.transport.degradation) / diffusion, past.field / diffusion
        volume = space.pattern.indptr, space.pattern.indices, space.mass, space.stiffness, shift

        exchange = membranes.exchange(free + wall.trace(field), lead, past.states, self._wall_scales)
        for _ in range(_NEWTON_STEPS):
            data, losses = _volume_terms(*volume, field, earlier)
            correction = self._correction(data, inflow - losses, shift, membranes, exchange)
            field += correction
            before = exchange
            exchange = membranes.exchange(free + wall.trace(field), lead, past.states, self._wall_scales)
            if not membranes.nonlinear or self._converged(before, exchange, correction):
                break
        else:
            raise NewtonFailure

        rates = (exchange.flux * wall.weights).sum(axis=1)
        # A fast membrane's flux is a large rate times a small difference. Take what its nodes lose instead.
        if (fast := (self._robin(membranes, before) * self.edges > _FAST_MEMBRANE)[space.owners]).any():
            inflow[space.wall_nodes] -= self._rows[0] @ (shift * field + earlier) + self._rows[1] @ field
            rates[fast] = diffusion * (inflow[wall.nodes] * self._shares).sum(axis=1)[fast]
        return Unknowns(field, exchange.states, (rates - past.taken) / lead), rates

    def _correction(
        self, data: Array, residual: Array, shift: float, membranes: Membranes, exchange: Exchange
    ) -> Array:
        """One step of Newton's method. The membranes' terms are added to the volume's, in place."""
        space, diffusion = self.space, self.transport.diffusion
        residual -= space.wall.load(exchange.flux / diffusion, space.size)
        space.wall.add_to(data, space.wall_places, exchange.slope / diffusion)
        residual[membranes.dirichlet] = 0
        data[space.pattern.diagonal[membranes.dirichlet]] *= PENALTY
        robin = self._robin(membranes, exchange)
        return self._multigrid.solve(
            data, residual, shift, np.where(robin * self.edges > _WEAK_MEMBRANE, robin, 0)
        )

    def _robin(self, membranes: Membranes, exchange: Exchange) -> Array:
        """Each body's mean h in the linearised condition ∂c/∂n = h c."""
        mean = self.space.by_body(exchange.slope) / self._body_areas / self.transport.diffusion
        return np.where(membranes.absorbing, math.inf, mean)

    def _converged(self, before: Exchange, after: Exchange, correction: Array) -> bool:
        space = self.space
        missed = after.flux - before.flux - before.slope * space.wall.trace(correction)
        straight = space.by_body(np.abs(missed)) <= _NEWTON_TOLERANCE * space.by_body(np.abs(after.flux))
        return bool(straight.all() or (np.abs(correction) < _NEWTON_TOLERANCE**2 * self.scales).all())


@kernel(nogil=True)
def _volume_terms(
    indptr: Array, indices: Array, mass: Array, stiffness: Array, shift: float, field: Array, earlier: Array
) -> tuple[Array, Array]:
    """The matrix and its part of the residual, in one pass over memory.

    The matrix only finds corrections to this residual, so single precision does for it.
    """
    data, losses = np.empty(len(mass), np.float32), np.empty(len(field))
    change = shift * field + earlier
    for i in range(len(field)):
        total = 0.0
        for k in range(np.uint32(indptr[i]), np.uint32(indptr[i + 1])):
            j = np.uint32(indices[k])
            data[k] = shift * mass[k] + stiffness[k]
            total += mass[k] * change[j] + stiffness[k] * field[j]
        losses[i] = total
    return data, losses
