"""A `Prepared` and its `Field`s from any `Method`, with error estimates.

Everything is computed twice. The companion has coarser triangles, its own contour, and looser
settings throughout, so its distance from the answer covers mesh, truncation and inversion at once.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from subcutis._cache import Cache
from subcutis._engine.arrays import Array
from subcutis._engine.forms import Linear
from subcutis._engine.free_space import FreeSpace
from subcutis._engine.release import Release
from subcutis._engine.solver import Domain, Field, Prepared, Request, Response, Snapshot, Transport
from subcutis._engine.uptake import Estimate, first_reached
from subcutis._fingerprint import fingerprint
from subcutis._resources import progress
from subcutis.laplace._contour import hyperbolic
from subcutis.laplace._layers import Layers, Method
from subcutis.laplace._level import Level
from subcutis.laplace._states import States
from subcutis.laplace._tail import Tail, tail_arrival

_COARSENING = 1.6


class _Discretisation:
    """The surfaces at one resolution, and a contour in D·t that all species share."""

    def __init__(self, domain: Domain, method: Method, companion: bool) -> None:
        self._domain, self._method, self._companion = domain, method, companion
        self.surfaces = domain.geometry.surfaces(_COARSENING if companion else 1.0)
        self._accuracy = domain.tolerance * (0.012 if companion else 0.0025)
        first = max(_shortest_spread(domain), domain.spread * 1e-14) * (1.5 if companion else 1.0)
        self._contour = hyperbolic(min(first, domain.spread / 100), domain.spread, self._accuracy)
        self._layers: dict[float, Layers] = {}

    def level(self, transport: Transport) -> Level:
        separable = all(isinstance(condition, Linear) for condition in transport.conditions)
        decay = transport.degradation if separable else 0.0
        screening = (transport.degradation - decay) / transport.diffusion
        wavenumbers = np.sqrt(self._contour.nodes + screening)
        if screening not in self._layers:
            self._layers = {key: layers for key, layers in self._layers.items() if key == 0}
            self._layers[screening] = self._method.layers(self.surfaces, wavenumbers, self._companion)
        costly = self._method.costly
        states = States(
            transport,
            self.surfaces,
            self._layers[screening],
            self._contour.faster(transport.diffusion),
            wavenumbers,
            10 * self._accuracy,
            self._domain.cache if costly else Cache(),
            fingerprint(self._method, self.surfaces, wavenumbers, transport) if costly else "",
        )
        return Level(states, decay, costly)


def _shortest_spread(domain: Domain) -> float:
    """The least D·t to resolve: before it nothing has crossed any gap or sensed a typical body's size."""
    surfaces, marks = domain.geometry.surfaces(), list(domain.geometry.landmarks.values())
    gaps = [math.dist(a.center, b.center) - a.radius - b.radius for a in marks for b in marks]
    if surfaces:
        points = np.vstack([part for surface in surfaces for part in (surface.vertices, surface.centroids)])
        gaps += [np.linalg.norm(points - mark.center, axis=1).min() - mark.radius for mark in marks]
        gaps += [6 * sum(surface.volume for surface in surfaces) / sum(surface.area for surface in surfaces)]
    return min((gap**2 / 50 for gap in gaps if gap > 0), default=domain.spread * 1e-6)


class LaplacePrepared(Prepared):
    """What `Solver.prepare` returns for a solver that supplies a `Method`."""

    def __init__(self, domain: Domain, method: Method) -> None:
        self._domain, self._method = domain, method
        self._pair = [_Discretisation(domain, method, companion) for companion in (False, True)]

    def field(self, transport: Transport) -> Field:
        if not transport.conditions:
            return FreeSpace(transport, {"triangles": 0, "unknowns": 0, "contour_nodes": 0})
        return _LaplaceField(transport, self._method, self._pair, self._domain.tolerance)


class _LaplaceField(Field):
    def __init__(
        self, transport: Transport, method: Method, pair: list[_Discretisation], tolerance: float
    ) -> None:
        self.transport, self._method, self._pair, self._tolerance = transport, method, pair, tolerance

    @cached_property
    def _levels(self) -> list[Level]:
        return [discretisation.level(self.transport) for discretisation in self._pair]

    def respond(self, request: Request) -> Response:
        return self.respond_all([request])[0]

    def respond_all(self, requests: Sequence[Request]) -> list[Response]:
        states = self._levels[0].states
        size = {
            "triangles": sum(len(surface.triangles) for surface in states.surfaces),
            "unknowns": int(states.layers.offsets[-1]),
            "contour_nodes": len(states.wavenumbers),
        }
        responses = []
        for request, fine, rough in zip(
            requests, *(level.values(requests) for level in self._levels), strict=True
        ):
            details, warnings = self._method.describe(fine.notes)
            responses.append(
                Response(
                    self._without_ripple(request, fine.concentration, self._gaps[0]),
                    self._error(request.times, fine.concentration, rough.concentration),
                    self._without_ripple(request, fine.uptake, self._gaps[1]),
                    self._error(request.times, fine.uptake, rough.uptake),
                    size | details,
                    warnings,
                )
            )
        return responses

    def snapshot(self, request: Request, points: Array) -> Snapshot:
        return self._levels[0].snapshot(request, np.asarray(points, dtype=float))

    def arrivals(
        self, release: Release, groups: Sequence[Sequence[int]], count: float, until: float
    ) -> list[Estimate]:
        if count >= release.released(np.array([until]))[0]:
            return [Estimate(math.inf) for _ in groups]
        ages = np.geomspace(min(self._levels[0].states.contour.first, until / 10), until, 400)
        starts = release.starts[:: 1 + len(release.starts) // 4]
        times = np.unique(np.minimum(np.add.outer(starts, ages), until))
        released = release.released(times)
        (fine, shares), (rough, _) = (level.closed_uptake(release, times) for level in self._levels)
        found = []
        with progress("Timing the gate", len(groups)) as advance:
            for members in groups:
                group = [body for body in members if self.transport.conditions[body] != Linear(0.0)]
                counts, others = fine[group].sum(axis=0), rough[group].sum(axis=0)
                # Below this the shared contour, or the solver's own truncations, would decide the time.
                resolved = count > released * (3e-3 * shares[group].sum() + 1e-5 * shares.max(initial=0))
                if not group or resolved[np.argmax(counts >= count) if counts.max() >= count else -1]:
                    errors = self._gain * np.abs(counts - others) + 0.1 * self._tolerance * counts
                    found.append(first_reached(times, counts, errors, count))
                else:
                    tails = [
                        Tail(self._method, d.surfaces, self.transport, release, group) for d in self._pair
                    ]
                    found.append(tail_arrival(tails[0], tails[1], count, until, self._tolerance))
                advance()
        return found

    @cached_property
    def _gain(self) -> float:
        """Errors fall with the number of triangles. A companion with nearly as many shows less of them."""
        fine, rough = (sum(len(surface.triangles) for surface in d.surfaces) for d in self._pair)
        return min(max(rough / max(fine - rough, 1), 1.0), 5.0)

    def _error(self, times: Array, fine: Array, rough: Array) -> Array:
        """The distance between the two, kept from vanishing where they happen to cross."""
        distance, size = self._gain * np.abs(fine - rough), np.abs(fine) + 1e-300
        nearby = distance
        for factor in (0.6, 0.8, 1.25, 1.6):
            others = np.minimum(np.searchsorted(times, times * factor), len(times) - 1)
            close = np.abs(times[others] - times) <= times
            # Scaled down where the value itself is smaller, as on the way up.
            shrink = size / np.maximum(size, size[:, others])
            nearby = np.maximum(nearby, close * distance[:, others] * shrink)
        peak = size.max(axis=1, keepdims=True, initial=0)
        return nearby + self._tolerance * (0.03 * size + 0.004 * peak + 0.001 * peak.max(initial=0))

    @cached_property
    def _gaps(self) -> tuple[Array, Array]:
        """From the source to each probe, and to each body."""
        source, surfaces = self.transport.source, self._pair[0].surfaces
        to_probes = [math.dist(probe.center, source) - probe.radius for probe in self.transport.probes]
        to_bodies = [
            (np.linalg.norm(s.centroids - source, axis=1) - np.sqrt(s.areas)).min() for s in surfaces
        ]
        return np.array(to_probes), np.maximum(to_bodies, 0)

    def _without_ripple(self, request: Request, values: Array, gaps: Array) -> Array:
        """Zero until 10⁻⁶ of the molecules can have crossed the gap, and for ripples below zero.

        A larger negative value is a fault, and stays.
        """
        ages = request.times - min(request.release.starts, default=0.0)
        too_early = 4 * self.transport.diffusion * 18 * ages < gaps[:, None] ** 2
        ripple = 0.02 * self._tolerance * np.abs(values).max(initial=0)
        return np.where(too_early | ((values < 0) & (values > -ripple)), 0.0, values)
