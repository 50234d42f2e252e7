"""The exact `Field` of linear membranes from any `Method`, with error estimates.

Everything is computed twice. The companion has coarser triangles, its own contour, and looser
settings throughout, so its distance from the answer covers mesh, truncation and inversion at once.
The constants are checked by the study of error estimates in docs/validation.md.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.estimates import two_level_error
from subcutis._engine.forms import Linear
from subcutis._engine.release import Release
from subcutis._engine.solver import Field, Request, Response, Snapshot, Transport
from subcutis._engine.uptake import Estimate, first_reached
from subcutis._progress import progress
from subcutis.laplace._discretisation import Discretisation
from subcutis.laplace._layers import Method
from subcutis.laplace._level import Level, Values
from subcutis.laplace._tail import Tail, tail_arrival

_FLOORS = (0.03, 0.004, 0.001)
"""Times the tolerance, of a value, of its curve's peak and of the highest curve's peak: what both levels may
share. The last two are the size of the contour's accuracy, whose error is absolute."""
_SMOOTH_SHARE = 1 / 3
"""Of the distance between the levels, the answer's own error on smooth bodies. With their volumes matched the
order is 3 or more, and 1/(1.6³ − 1) is a third. At a crease the order falls to 4/3, and the share is all."""
_COUNT_FLOOR = 0.1
"""Times the tolerance, of a count that is read far below its peak."""
_RESOLVED = (3e-3, 1e-5)
"""A count is read from the shared contour if it is over these shares of all that its group could take, and of
all that any body could. At the default tolerance the first is 240 times the contour's accuracy."""
_ARRIVAL_TIMES, _ARRIVAL_STARTS = 400, 4
"""Times after each of a few of the release's starts, between which an arrival is interpolated."""
_UNREACHED = 18.0
"""While d²/4Dt is above this, under 10⁻⁶ of the molecules can have come a distance d."""
_RIPPLE = 0.02
"""Times the tolerance and the peak: the companion's contour accuracy, with a margin."""


class LaplaceField(Field):
    def __init__(
        self, transport: Transport, method: Method, pair: list[Discretisation], tolerance: float
    ) -> None:
        self.transport, self._method, self._pair, self._tolerance = transport, method, pair, tolerance

    @cached_property
    def _levels(self) -> list[Level]:
        return [discretisation.level(self.transport) for discretisation in self._pair]

    def respond(self, request: Request) -> Response:
        return self.respond_all([request])[0]

    def respond_all(self, requests: Sequence[Request]) -> list[Response]:
        solved = zip(requests, *(level.values(requests) for level in self._levels), strict=True)
        return [self._response(*each) for each in solved]

    def _response(self, request: Request, fine: Values, rough: Values) -> Response:
        states, (to_probes, to_bodies) = self._levels[0].states, self._gaps
        details, warnings = self._method.describe(fine.notes)
        size = {
            "triangles": sum(len(surface.triangles) for surface in states.surfaces),
            "unknowns": int(states.layers.offsets[-1]),
            "contour_nodes": len(states.wavenumbers),
        }
        response = Response(
            *self._with_error(request, fine.concentration, rough.concentration, to_probes, apart=True),
            *self._with_error(request, fine.uptake, rough.uptake, to_bodies),
            size | details,
            warnings,
            concentration_bias=self._bias_share * (rough.concentration - fine.concentration),
            content=fine.content,
            degraded=fine.degraded,
        )
        if request.surface_means:
            mean, error = self._with_error(request, fine.surface_mean, rough.surface_mean, to_bodies)
            response = replace(response, surface_mean=mean, surface_mean_error=error)
        if not request.rates:
            return response
        gives_back = np.array([[not isinstance(each, Linear)] for each in self.transport.conditions])
        rate, error = self._with_error(request, fine.uptake_rate, rough.uptake_rate, to_bodies, gives_back)
        return replace(response, uptake_rate=rate, uptake_rate_error=error)

    def snapshot(self, request: Request, points: Array) -> Snapshot:
        return self._levels[0].snapshot(request, np.asarray(points, dtype=float))

    def arrivals(
        self, release: Release, groups: Sequence[Sequence[int]], count: float, until: float
    ) -> list[Estimate]:
        if count >= release.released(np.array([until]))[0]:
            return [Estimate(math.inf) for _ in groups]
        ages = np.geomspace(min(self._levels[0].states.contour.first, until / 10), until, _ARRIVAL_TIMES)
        starts = release.starts[:: 1 + len(release.starts) // _ARRIVAL_STARTS]
        times = np.unique(np.minimum(np.add.outer(starts, ages), until))
        released = release.released(times)
        (fine, shares), (rough, _) = (level.closed_uptake(release, times) for level in self._levels)
        found = []
        with progress("Timing the first arrivals", len(groups)) as advance:
            for members in groups:
                group = [body for body in members if self.transport.conditions[body] != Linear(0.0)]
                counts, others = fine[group].sum(axis=0), rough[group].sum(axis=0)
                resolved = count > released * np.dot(_RESOLVED, [shares[group].sum(), shares.max(initial=0)])
                if not group or resolved[np.argmax(counts >= count) if counts.max() >= count else -1]:
                    errors = two_level_error(times, counts[None], others[None], self._gain)[0]
                    inversion = _FLOORS[1] * released * shares[group].sum()
                    errors += self._tolerance * (_COUNT_FLOOR * counts + inversion)
                    found.append(first_reached(times, counts, errors, count))
                else:
                    crossing = first_reached(times, counts, 0 * counts, count).value
                    found.append(self._tail_arrival(release, group, count, until, crossing))
                advance()
        return found

    def _tail_arrival(
        self, release: Release, group: list[int], count: float, until: float, crossing: float
    ) -> Estimate:
        fine, rough = (
            Tail(self._method, level.surfaces, self.transport, release, group, companion)
            for level, companion in zip(self._pair, (False, True), strict=True)
        )
        # Between walls the tail's own first guess is poor once the fluid has mixed, and each try is a solve.
        guess = crossing if self.transport.walls and fine.is_shallow(crossing) else None
        return tail_arrival(fine, rough, count, until, self._tolerance, guess)

    @cached_property
    def _gain(self) -> float:
        return self._method.error_share(*(level.surfaces for level in self._pair))

    @cached_property
    def _bias_share(self) -> float:
        converges_fast = self._gain == 1 and all((s.whole or s).is_smooth for s in self._pair[0].surfaces)
        return _SMOOTH_SHARE if converges_fast else self._gain

    @cached_property
    def _gaps(self) -> tuple[Array, Array]:
        """From the source to each probe, and to each body."""
        source, surfaces = self.transport.sources[0], self._pair[0].surfaces
        to_probes = [math.dist(probe.center, source) - probe.radius for probe in self.transport.probes]
        reaches = [np.linalg.norm(s.corners - s.centroids[:, None], axis=2).max(axis=1) for s in surfaces]
        to_bodies = [
            (np.linalg.norm(s.centroids - source, axis=1) - reach).min()
            for s, reach in zip(surfaces, reaches, strict=True)
        ]
        return np.maximum(to_probes, 0), np.maximum(to_bodies, 0)

    def _with_error(
        self,
        request: Request,
        fine: Array,
        rough: Array,
        gaps: Array,
        signed: Array | bool = False,
        apart: bool = False,
    ) -> tuple[Array, Array]:
        """Values are zero before anything can arrive, and for ripples below zero. A larger dip stays.

        So does any in the rows that are `signed`. Rows that are computed `apart` share no error.
        """
        ages = request.times - min(request.release.starts, default=0.0)
        too_early = 4 * self.transport.diffusion * _UNREACHED * ages < gaps[:, None] ** 2
        size = np.abs(fine)
        peaks = size.max(axis=1, keepdims=True, initial=0)
        highest = peaks if apart else peaks.max(initial=0)
        is_ripple = (fine < 0) & np.logical_not(signed) & (size < _RIPPLE * self._tolerance * highest)
        floor = self._tolerance * (_FLOORS[0] * size + _FLOORS[1] * peaks + _FLOORS[2] * highest)
        error = two_level_error(request.times, fine, rough, self._gain)
        if any(starts := request.release.starts):
            error = np.maximum(error, two_level_error(request.times, fine, rough, self._gain, starts))
        return np.where(too_early | is_ripple, 0.0, fine), error + floor
