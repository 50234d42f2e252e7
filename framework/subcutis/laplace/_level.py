"""One species at one resolution."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.release import Release
from subcutis._engine.solver import Request, Snapshot
from subcutis._engine.surface import Ball
from subcutis._progress import progress
from subcutis.laplace._inversion import decaying_kernels, superpose
from subcutis.laplace._probes import Probes
from subcutis.laplace._states import Solutions, States, largest
from subcutis.laplace._switching import Term, histories

_MOST_ENTRIES = 20_000_000
"""Of one piece of a map's potential matrix: 320 MB of complex numbers."""


@dataclass(frozen=True)
class Values:
    concentration: Array
    uptake: Array
    uptake_rate: Array
    surface_mean: Array
    """These two are empty unless they were asked for."""
    content: Array | None
    degraded: Array | None
    """These two are given in a closed box."""
    notes: dict[str, float]


@dataclass(frozen=True)
class Level:
    states: States
    decay: float
    """The degradation that the wavenumbers leave out, so that species can share them. It needs
    conditions that neither switch nor have memory."""
    costly: bool

    def values(self, requests: Sequence[Request]) -> Iterator[Values]:
        """One at a time, since each may hold thousands of bodies at hundreds of times."""
        return map(self._values, requests, self._histories(requests))

    def closed_uptake(self, release: Release, times: Array) -> tuple[Array, Array]:
        """Each body's uptake with none open, shape (bodies, times), and the largest share it could take.

        The error is a small part of that share of what has been released so far.
        """
        term, probes = self._impulse(), len(self.states.transport.probes)
        rates = term.of(self._solved(term).outputs)[:, probes : probes + len(self.states.surfaces)]
        _, integral = decaying_kernels(self.states.contour, self.decay, release, times)
        return (integral @ rates).real.T, np.abs(rates).max(axis=0)

    def snapshot(self, request: Request, points: Array) -> Snapshot:
        states, [terms] = self.states, self._histories([request])
        concentration = np.zeros((len(points), len(request.times)))
        uptake = np.zeros((states.layers.offsets[-1], len(request.times)))
        if terms:
            slopes = [term.of(self._solved(term).slopes) * states.transport.diffusion for term in terms]
            uptake = self._in_time(request, terms, slopes, np.ones(len(uptake), dtype=bool)).T
            charges = [term.of(self._solved(term).charges) for term in terms]
            pieces = -(-len(points) * max(charges[0].size, 1) // _MOST_ENTRIES)
            with progress("Mapping the concentration", len(points)) as advance:
                for some in np.array_split(np.arange(len(points)), max(pieces, 1)):
                    balls = [Ball(tuple(point)) for point in points[some].tolist()]
                    probes = Probes(states.layers, states.wavenumbers, states.transport.walls, balls)
                    rows, free = probes.rows, probes.incident(states.transport.sources[0])
                    fields = [
                        (rows @ charge[:, :, None])[:, :, 0] + free * term.loads[:, :1]
                        for term, charge in zip(terms, charges, strict=True)
                    ]
                    concentration[some] = self._in_time(request, terms, fields, np.zeros(len(some), bool)).T
                    advance(len(some))
        ends = np.cumsum([len(surface.triangles) for surface in states.surfaces], dtype=int)
        return Snapshot(concentration, tuple(np.split(states.layers.on_triangles(uptake), ends)[:-1]))

    def _histories(self, requests: Sequence[Request]) -> list[list[Term]]:
        states = self.states
        if not self.decay:
            return histories(
                states, [(request.release, request.schedule) for request in requests], self.costly
            )
        return [[self._impulse()] for _ in requests]

    def _impulse(self) -> Term:
        states, closed = self.states, (False,) * len(self.states.surfaces)
        if states.known(closed) is None:
            states.extend(closed, [])
        return Term(0.0, closed, np.full((len(states.wavenumbers), 1), 1 / states.transport.diffusion), False)

    def _solved(self, term: Term) -> Solutions:
        return self.states.solved(term.state)

    def _values(self, request: Request, terms: list[Term]) -> Values:
        probes = len(self.states.transport.probes)
        bodies = len(self.states.surfaces)
        # A body's column is its rate of uptake. It is taken once to be integrated, and once more as it is.
        columns = np.r_[: probes + bodies, probes : probes + bodies * request.rates]
        is_uptake = np.repeat([False, True, False], [probes, bodies, bodies * request.rates])
        outputs = np.zeros((len(columns), len(request.times)))
        if terms:
            transforms = [term.of(self._solved(term).outputs)[:, columns] for term in terms]
            outputs = self._in_time(request, terms, transforms, is_uptake).T
        concentration, uptake, rate = np.split(outputs, [probes, probes + bodies])
        means = self._surface_means(request, terms) if request.surface_means else rate[:0]
        is_closed = self.states.transport.walls.is_closed
        content, degraded = self._balance(request, terms) if is_closed else (None, None)
        notes = largest([self._solved(term).notes for term in terms])
        return Values(concentration, uptake, rate, means, content, degraded, notes)

    def _surface_means(self, request: Request, terms: list[Term]) -> Array:
        layers = self.states.layers
        areas = layers.totals(layers.integrals)
        if not terms:
            return np.zeros((len(areas), len(request.times)))
        means = [layers.totals(term.of(self._solved(term).values)) / areas for term in terms]
        return self._in_time(request, terms, means, np.zeros(len(areas), dtype=bool)).T

    def _balance(self, request: Request, terms: list[Term]) -> tuple[Array, Array]:
        """What is in the fluid, and what has degraded.

        The content jumps at an impulse, which no contour resolves. So only the bodies' part is inverted.
        """
        degradation, times = self.states.transport.degradation, request.times
        content = request.release.remaining(times, degradation)
        degraded = (request.release.released(times) - content) * bool(degradation)
        if not terms:
            return content, degraded
        transforms = [term.of(self._solved(term).outputs)[:, [-1, -1]] for term in terms]
        change, integral = self._in_time(request, terms, transforms, np.array([False, True])).T
        return content + change, degraded + degradation * integral

    def _in_time(self, request: Request, terms: list[Term], transforms: list[Array], summed: Array) -> Array:
        """Shape (times, outputs). The outputs marked in `summed` are integrated over time."""
        contour = self.states.contour
        if self.decay:
            plain, integral = decaying_kernels(contour, self.decay, request.release, request.times)
            return np.where(summed, (integral @ transforms[0]).real, (plain @ transforms[0]).real)
        factors = np.where(summed, 1 / contour.nodes[:, None], 1)
        transforms = [transform * factors for transform in transforms]
        # A release's integral starts from zero. What the contour gives there is an error that it keeps at all
        # ages, and for a brief pulse it is as large as if that pulse's rate lasted to the contour's end.
        offsets = [
            (contour.weights @ transform).real * summed * (not term.is_switch)
            for term, transform in zip(terms, transforms, strict=True)
        ]
        begun = np.searchsorted([term.start for term in terms], request.times)
        offset = np.cumsum([np.zeros(len(summed)), *offsets], axis=0)[begun]
        return superpose(contour, terms, transforms, request.times) - offset
