"""Uptake in the far tail, to relative accuracy, from the ratio v of the concentration to the free field.

Long before the peak the field falls by orders of magnitude across one element, and what is added to
the free field near one body drowns what reaches the next. The ratio has neither fault: for an impulse
it is 1 in plain view of the source, about 2 on a reflecting face, and smaller in shadows. With the
source at the origin and τ = ln t,

    ∂v/∂τ + x·∇v = D t ∇²v,     D ∂v/∂n = (rate + x·n / 2t) v on the bodies, and with no rate on the walls.

That is transport outwards, so the elements are stabilised along x (SUPG), and the mesh may be cut off
a little beyond the bodies in question. Other releases follow by convolution.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from subcutis.plugin import Array, Form, Memory, Nonlinear, Release, Transport
from subcutis_fem._gmres import IluGmres
from subcutis_fem._images import reflected_ratio
from subcutis_fem._level import Level
from subcutis_fem._rows import kernel
from subcutis_fem._space import Faces, Pattern, Space, products, shapes
from subcutis_fem._stepping import slope_weights, value_weights

_RESOLVED = 10.0  # an element can hold a boundary layer that is this many times thinner than itself
_ABSORBING = 1e4  # an absorbing body's rate, as a multiple of the fastest transport towards it
_DIFFUSIVE = 30.0  # SUPG's τ tends to 1/(this · D t Σ|∇λ|²) where diffusion rules, about h²/180Dt for edges h
_AGES = 60  # the pieces of the convolution with a release, evenly in ln t
_EDGES = ((0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3))  # in the order of an element's nodes


@dataclass(frozen=True)
class Linearised:
    """A form at low concentration: flux = rate · c + Σ back · b, where db/dt = gain · c − loss · b."""

    rate: float
    pools: tuple[tuple[float, float, float], ...] = ()
    """Each is (gain, loss, back)."""

    @staticmethod
    def of(form: Form) -> "Linearised":
        if isinstance(form, Nonlinear):
            tiny, zero = np.array([1e-30]), np.zeros(1)
            rate, back, gain, growth = (
                float(function(*point)[0] / tiny[0])
                for function in (form.flux, form.change)
                for point in ((tiny, zero), (zero, tiny))
            )
            return Linearised(rate, ((gain, -growth, back),))
        if isinstance(form, Memory):
            pools = tuple((site.on, site.off + site.internalise, -site.off) for site in form.sites)
            return Linearised(form.rate + sum(site.on for site in form.sites), pools)
        return Linearised(form.rate)

    def scaled(self, factor: float) -> "Linearised":
        return Linearised(
            self.rate * factor, tuple((gain, loss, back * factor) for gain, loss, back in self.pools)
        )


class Tail:
    """Each body's uptake from a unit impulse, stepped as far as it is asked for."""

    def __init__(
        self, level: Level, transport: Transport, tangents: Sequence[Linearised], reach: float, start: float
    ) -> None:
        space = level.space
        self._transport, self._step, self._start, self.time = transport, level.tail_step, start, start
        distances = np.linalg.norm(space.positions - transport.sources[0], axis=1)
        elements = np.flatnonzero(distances[space.cells].min(axis=1) < reach)
        # In order of distance, the incomplete factorisation follows the transport and is nearly exact.
        nodes = np.unique(space.cells[elements])
        nodes = nodes[np.argsort(distances[nodes], kind="stable")]
        number = np.full(space.size, -1)
        number[nodes] = np.arange(len(nodes))
        self._pattern = Pattern(number[space.cells[elements]], len(nodes))
        self._solver = IluGmres(self._pattern)
        self._assemble(space, elements, number)

        faces = np.flatnonzero(distances[space.boundary.nodes].min(axis=1) < reach)
        self._faces = Faces.of(number[space.boundary.nodes[faces]], space.positions[nodes])
        self._face_places = self._pattern.places(self._faces.nodes)
        # The walls are one more body, which reflects.
        owners = np.append(space.owners, np.full(len(space.planes) - len(space.owners), len(tangents)))
        self._owners, self._heights = owners[faces], space.heights[faces, None]
        self._set_membranes(
            [*tangents, Linearised(0.0)], np.append(space.ratios, 1)[self._owners, None], reach
        )
        pools = np.zeros((len(self._backs), *self._facing.shape))
        ratio = reflected_ratio(
            transport.walls, transport.sources[0], space.positions[nodes], transport.diffusion * start
        )
        is_reached = space.compartments[nodes] == space.compartments_at(np.array(transport.sources[:1]))
        self._history = [(math.log(start), ratio * is_reached, pools)]
        self._logs: list[float] = []
        self._intakes: list[Array] = []

    def _set_membranes(self, tangents: Sequence[Linearised], ratios: Array, reach: float) -> None:
        transport = self._transport
        rays = self._faces.points - transport.sources[0]
        self._facing = np.einsum("tqx,tx->tq", rays, self._faces.normals)
        self._delays = (rays**2).sum(axis=2) / (4 * transport.diffusion)
        self._least = np.full(len(tangents), self._delays.max())
        np.minimum.at(self._least, self._owners, self._delays.min(axis=1))
        fastest = _ABSORBING * (
            reach / self._start + transport.diffusion / np.sqrt(self._faces.weights.min())
        )
        self._rates = (
            np.array([min(tangent.rate, fastest) for tangent in tangents])[self._owners, None] * ratios
        )
        pools = np.zeros((3, max(len(tangent.pools) for tangent in tangents), len(tangents)))
        for body, tangent in enumerate(tangents):
            pools[:, : len(tangent.pools), body] = np.reshape(tangent.pools, (-1, 3)).T
        self._gains, self._losses, backs = pools[:, :, self._owners, None]
        self._backs = backs * ratios

    def _assemble(self, space: Space, elements: Array, number: Array) -> None:
        self._galerkin = np.zeros((3, self._pattern.entries))
        """The matrices of v, x·∇v and −∇²v."""
        upwind, places, crossings, sizes = [], [], [], []
        for chunk, basis in space.bases(elements):
            values, gradients = shapes(basis)
            rays = np.asarray(basis.global_coordinates()) - np.reshape(self._transport.sources[0], (3, 1, 1))
            along = np.einsum("xeq,xeiq->eiq", rays, gradients)
            places.append(self._pattern.places(number[space.cells[chunk]]))
            galerkin = [products(values, values, basis.dx), products(values, along, basis.dx)]
            galerkin.append(np.sum([products(part, part, basis.dx) for part in gradients], axis=0))
            for matrix, local in zip(self._galerkin, galerkin, strict=True):
                np.add.at(matrix, places[-1].ravel(), local.ravel())

            maps = space.frames[1][chunk]
            slopes = np.concatenate([-maps.sum(axis=1, keepdims=True), maps], axis=1)
            dots = slopes @ slopes.transpose(0, 2, 1)
            laplacians = np.column_stack(
                [4 * dots[:, i, i] for i in range(4)] + [8 * dots[:, *e] for e in _EDGES]
            )
            trials = values, along, -np.broadcast_to(laplacians[..., None], values.shape)
            upwind.append(np.array([products(along, trial, basis.dx) for trial in trials], dtype=np.float32))
            crossings.append(np.abs(np.einsum("eix,xe->ei", slopes, rays.mean(axis=2))).sum(axis=1))
            sizes.append(np.einsum("eii->e", dots))
        self._upwind, self._places = np.concatenate(upwind, axis=1), np.concatenate(places)
        self._crossings, self._sharpness = np.concatenate(crossings), np.concatenate(sizes)

    def advance(self) -> float:
        """One step of BDF2. Returns its length in ln t."""
        transport, faces, pattern = self._transport, self._faces, self._pattern
        step = self._step
        if len(self._backs):  # bound molecules do not degrade, so against the free field they grow
            step /= max(1, transport.degradation * self.time)
        logs, fields, states = zip(*self._history, strict=True)
        log = logs[-1] + step
        time = self.time = math.exp(log)
        lead, weights = slope_weights(logs, log)

        growth = self._delays / time - 1.5 - transport.degradation * time
        emptying = np.maximum(lead + growth + time * self._losses, lead / 10)
        carried, bound = -np.tensordot(weights, states, 1) / emptying, time * self._gains / emptying
        rates, returned = self._rates + (self._backs * bound).sum(axis=0), (self._backs * carried).sum(axis=0)

        leak = rates + self._facing / (2 * time)
        resolved, gain, offset = self._boundary_layer(leak, returned)
        mass, data = self._volume_matrices(lead)
        faces.add_to(data, self._face_places, time * resolved * leak * gain)
        load = -faces.load(time * resolved * (leak * offset + returned), pattern.size)
        load -= pattern.matrix(mass) @ (weights @ np.array(fields))
        field = self._solver.solve(data, load, value_weights(logs, log) @ np.array(fields))

        trace = gain * faces.trace(field) + offset
        fading = np.exp((self._least[self._owners, None] - self._delays) / time)
        intake = ((rates * trace + returned) * fading * faces.weights).sum(axis=1)
        self._intakes.append(np.bincount(self._owners, intake, len(self._least)))
        self._logs.append(log)
        self._history = [*self._history[-1:], (log, field, carried + bound * trace)]
        return step

    def _boundary_layer(self, leak: Array, returned: Array) -> tuple[Array, Array, Array]:
        """On a lit face v has a layer of thickness D / speed, and the elements resolve only a share of it.

        The rest is taken in closed form, so the value on the face is gain · v + offset. Returns all three.
        """
        speeds = np.maximum(-self._facing / self.time, 1e-100)
        peclet = (speeds * self._heights / (_RESOLVED * self._transport.diffusion)) ** 2
        thin = peclet / (1 + peclet)
        gain = speeds / (speeds + thin * leak)
        return 1 / (1 + peclet), gain, -thin * returned * gain / speeds

    def _volume_matrices(self, lead: float) -> tuple[Array, Array]:
        """The mass matrix and the step's, both stabilised."""
        spread = self._transport.diffusion * self.time
        # The time in which transport or diffusion, whichever is quicker, crosses half an element.
        taus = 1 / np.hypot(2 * self._crossings, _DIFFUSIVE * spread * self._sharpness)
        mass, data = (
            self._galerkin[0].copy(),
            lead * self._galerkin[0] + self._galerkin[1] + spread * self._galerkin[2],
        )
        _stabilise(mass, data, self._places, self._upwind, taus, lead, spread)
        return mass, data

    def uptake(self, release: Release, bodies: Sequence[int], time: float) -> Array:
        """What each of the bodies has taken up. The release starts at zero, and `time` has been reached."""
        transport, chosen = self._transport, list(bodies)
        if len(self._logs) < 2 or time <= self._start:
            return np.zeros(len(chosen))
        # Most of it comes from just before `time`, or just before an impulse's own age.
        ends = np.array(
            [*(time - start for start in release.starts if start < time - self._start), self._start]
        )
        cuts = np.unique(np.append(ends, np.geomspace(self._start, time, _AGES)))
        nodes, weights = np.polynomial.legendre.leggauss(4)
        ages = (cuts[:-1, None] + np.outer(np.diff(cuts), nodes + 1) / 2).ravel()
        smooth = np.log(np.maximum(np.array(self._intakes)[:, chosen], 1e-250))
        exponents = PchipInterpolator(self._logs, smooth)(np.maximum(np.log(ages), self._logs[0]))
        exponents -= self._least[chosen] / ages[:, None] + transport.degradation * ages[:, None]
        rates = np.exp(exponents).T / (4 * math.pi * transport.diffusion * ages) ** 1.5
        return rates @ (np.outer(np.diff(cuts), weights / 2).ravel() * release.released(time - ages))


@kernel
def _stabilise(
    mass: Array, data: Array, places: Array, upwind: Array, taus: Array, lead: float, spread: float
) -> None:
    for e in range(len(places)):
        for k in range(places.shape[1]):
            moment = np.float64(upwind[0, e, k])
            mass[places[e, k]] += taus[e] * moment
            data[places[e, k]] += taus[e] * (lead * moment + upwind[1, e, k] + spread * upwind[2, e, k])
