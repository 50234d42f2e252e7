"""One implicit step for w, the concentration less the sources' own field c₀.

∫ (∂w/∂t + k w) ψ + D ∇w·∇ψ + ∮ (flux(c₀ + w) − D ∂c₀/∂n) ψ = 0   for every basis function ψ

The boundary is that of the bodies and the walls, where the flux is zero.
The system is divided by D, so its matrix is shift · mass + stiffness + the membranes' part.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subcutis.plugin import Array, Transport
from subcutis_fem._incident import Incident, Source
from subcutis_fem._level import Level
from subcutis_fem._membranes import Exchange, Membranes, NewtonFailure
from subcutis_fem._multigrid import PENALTY
from subcutis_fem._rows import kernel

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
    """Shape (states, membrane triangles, quadrature points)."""
    taken: Array
    """The molecules that each membrane triangle has taken up."""
    beyond: Array
    """See `Loads.beyond`."""
    degraded: Array
    """The molecules that have degraded, less those that c₀ loses in free space. It has one entry."""


class Equations:
    def __init__(self, level: Level, transport: Transport, sources: Sequence[Source]) -> None:
        space = self.space = level.space
        self.transport, self._multigrid = transport, level.multigrid
        self.incident = Incident(space, transport, sources)
        self.scales = self.incident.scales()
        self._membrane_scales = self.scales[space.membrane.nodes].mean(axis=1, keepdims=True)
        self._rows = [
            space.pattern.matrix(data)[space.membrane_nodes] for data in (space.mass, space.stiffness)
        ]

    def uptake_scales(self, membranes: Membranes, states: Array) -> Array:
        """Roughly what each body takes up while a peak passes, against which errors count."""
        space, diffusion = self.space, self.transport.diffusion
        spans = np.minimum(self.incident.gaps.min(axis=0) ** 2 / (6 * diffusion), self.transport.duration)
        peaks = np.broadcast_to(self._membrane_scales, space.membrane.weights.shape)
        limit = space.by_body(peaks) * diffusion / np.array([s.thickness for s in space.surfaces])
        try:
            flux = space.by_body(membranes.exchange(peaks, 1 / spans, np.zeros_like(states), peaks).flux)
        except NewtonFailure:
            flux = limit
        return spans * np.where(flux > 0, np.minimum(flux, limit), limit)

    def solve(
        self, time: float, membranes: Membranes, lead: float, past: Unknowns, guess: Array
    ) -> tuple[Unknowns, Array, Array]:
        """The unknowns at `time`, given that each changes at the rate `lead` · itself + `past`.

        Also the molecules per second that each membrane triangle then takes up, and each body's mean of c.
        """
        space, membrane, diffusion = self.space, self.space.membrane, self.transport.diffusion
        loads = self.incident.loads(time, lead, past.beyond)
        inflow, field, dirichlet = loads.inflow, guess.copy(), membranes.dirichlet
        field[dirichlet] = -loads.at_nodes[np.searchsorted(space.membrane_nodes, dirichlet)]
        shift, earlier = (lead + self.transport.degradation) / diffusion, past.field / diffusion
        volume = space.pattern.indptr, space.pattern.indices, space.mass, space.stiffness, shift
        # The matrix only finds corrections to the residual, so single precision does for it. But between
        # opposite walls, only the mass, which that would round away in long steps, holds an even field.
        data = np.empty(space.pattern.entries, np.float64 if self.incident.is_confined else np.float32)

        exchange = membranes.exchange(
            loads.at_points + membrane.trace(field), lead, past.states, self._membrane_scales
        )
        for _ in range(_NEWTON_STEPS):
            _volume_terms(*volume, field, shift * field + earlier, data, losses := np.empty(space.size))
            correction = self._correction(data, inflow - losses, shift, membranes, exchange)
            field += correction
            before, trace = exchange, loads.at_points + membrane.trace(field)
            exchange = membranes.exchange(trace, lead, past.states, self._membrane_scales)
            if not membranes.nonlinear or self._converged(before, exchange, correction):
                break
        else:
            raise NewtonFailure

        rates = (exchange.flux * membrane.weights).sum(axis=1)
        # A fast membrane's flux is a large rate times a small difference. Take what its nodes lose instead.
        if (fast := (self._robin(membranes, before) * space.edges > _FAST_MEMBRANE)[space.owners]).any():
            inflow[space.membrane_nodes] -= self._rows[0] @ (shift * field + earlier) + self._rows[1] @ field
            rates[fast] = diffusion * (inflow[membrane.nodes] * space.shares).sum(axis=1)[fast]
        degraded = (self.transport.degradation * self.content(field, loads.beyond) - past.degraded) / lead
        means = np.where(membranes.absorbing, 0, space.by_body(trace) / space.areas)
        return (
            Unknowns(field, exchange.states, (rates - past.taken) / lead, loads.beyond, degraded),
            rates,
            means,
        )

    def content(self, field: Array, beyond: Array) -> float:
        """In a closed box: the molecules in the fluid, less those that c₀ has in free space."""
        return float(self.space.volumes @ field - self.incident.outflows @ beyond)

    def _correction(
        self, data: Array, residual: Array, shift: float, membranes: Membranes, exchange: Exchange
    ) -> Array:
        """One step of Newton's method. The membranes' terms are added to the volume's, in place."""
        space, diffusion = self.space, self.transport.diffusion
        residual -= space.membrane.load(exchange.flux / diffusion, space.size)
        space.membrane.add_to(data, space.membrane_places, exchange.slope / diffusion)
        residual[membranes.dirichlet] = 0
        data[space.pattern.diagonal[membranes.dirichlet]] *= PENALTY
        robin = self._robin(membranes, exchange)
        strong = np.where(robin * space.edges > _WEAK_MEMBRANE, robin, 0)
        correction = self._multigrid.solve(data, residual, shift, strong)
        if self.incident.is_confined:
            correction += self._conserving(data, residual, correction, robin * space.edges > _FAST_MEMBRANE)
        return correction

    def _conserving(self, data: Array, residual: Array, correction: Array, is_fast: Array) -> Array:
        """The even field that holds the molecules which the iteration has left in the residual.

        Between opposite walls they would never be forgotten. On fast membranes they count as taken up.
        """
        space, matrix, even = self.space, self.space.pattern.matrix(data), np.ones(self.space.size)
        even[space.membrane.nodes[is_fast[space.owners]]] = 0
        left, held = (
            np.bincount(space.compartments, even * part)
            for part in (residual - matrix @ correction, matrix @ even)
        )
        return even * (left / np.where(held > 0, held, np.inf))[space.compartments]

    def _robin(self, membranes: Membranes, exchange: Exchange) -> Array:
        """Each body's mean h in the linearised condition ∂c/∂n = h c."""
        mean = self.space.by_body(exchange.slope) / self.space.areas / self.transport.diffusion
        return np.where(membranes.absorbing, math.inf, mean)

    def _converged(self, before: Exchange, after: Exchange, correction: Array) -> bool:
        space = self.space
        missed = after.flux - before.flux - before.slope * space.membrane.trace(correction)
        straight = space.by_body(np.abs(missed)) <= _NEWTON_TOLERANCE * space.by_body(np.abs(after.flux))
        return bool(straight.all() or (np.abs(correction) < _NEWTON_TOLERANCE**2 * self.scales).all())


@kernel
def _volume_terms(
    indptr: Array,
    indices: Array,
    mass: Array,
    stiffness: Array,
    shift: float,
    field: Array,
    change: Array,
    data: Array,
    losses: Array,
) -> None:
    """Fill in the volume's part of the matrix and of the residual, in one pass over memory."""
    for i in range(len(field)):
        total = 0.0
        for k in range(np.uint32(indptr[i]), np.uint32(indptr[i + 1])):
            j = np.uint32(indices[k])
            data[k] = shift * mass[k] + stiffness[k]
            total += mass[k] * change[j] + stiffness[k] * field[j]
        losses[i] = total
