"""The reduced model as a `Field`.

Everything is computed twice. The companion has the coarser resolvent, fewer wavenumbers and modes, and longer
steps, so its distance from the answer covers them all.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.estimates import share_of_distance, two_level_error
from subcutis._engine.release import Release
from subcutis._engine.schedule import Schedule
from subcutis._engine.solver import Domain, Field, Request, Response, Snapshot, Transport
from subcutis._engine.surface import Ball
from subcutis._engine.time_course import TimeCourse
from subcutis._engine.times import arrival_time, resolving_times
from subcutis._engine.uptake import Estimate, bracketed
from subcutis._progress import progress
from subcutis.laplace._reduced.arrivals import linear_arrivals
from subcutis.laplace._reduced.inputs import Inputs
from subcutis.laplace._reduced.model import Accuracy, Model
from subcutis.laplace._reduced.modes import indicators
from subcutis.laplace._reduced.reader import Reader
from subcutis.laplace._reduced.scales import Needs, Scene
from subcutis.laplace._reduced.stepping import reaching
from subcutis.laplace._reduced.transfer import Outputs
from subcutis.laplace._resolvent import Resolvent

_ACCURACY = Accuracy(band=0.02, modes=0.05, steps=0.6), Accuracy(band=0.06, modes=0.4, steps=2.0)
"""Times the tolerance, for the answer and the companion. A step's jump is ten times its error or more."""
_WITH_SOURCES = 0.05
"""Of the band's accuracy. An impulse's response is the derivative of a step's, and so is its error."""
_FOR_MAPS = 0.1
"""Of the modes' accuracy. Its square root is then the tolerance, if that is the default."""
_FLOORS = (0.03, 0.02, 0.001)
"""Times the tolerance: of a value, of its curve's swing, and of the widest curve's swing. This is what both
levels may share, such as a mode that neither has."""
_RATE_FLOOR = 0.2
"""Times the tolerance and the swing of an active body's rate. It is the steps' polynomial itself, and the
levels' steps may end on the same corners."""
_ROUNDING = 1e-10
_GOOD_ARRIVAL = 1.0
"""Times the tolerance and the time. A crossing that is known less well is sought in the far tail."""
_KEPT_MODELS = 4
_MOST_ENTRIES = 8_000_000
"""Of one piece of a map's transfer functions. With the copies on the way to its readout, that is 1 GB."""


class ReducedField(Field):
    """One species with blood, a steady start, graded gates or non-linear membranes, on a solver's resolvents.

    `resolvents` are the answer's and the companion's. `share` of the distance between the two levels is the
    estimate of the error, and `bias_share` its likely part. By default both follow from the triangles.
    `linear` makes the solver's own field for linear membranes, which gives `arrivals` their far tail.
    """

    def __init__(
        self,
        transport: Transport,
        domain: Domain,
        resolvents: Sequence[Resolvent],
        *,
        share: float | None = None,
        bias_share: float | None = None,
        linear: Callable[[Transport], Field] | None = None,
    ) -> None:
        self.transport, self._tolerance, self._linear = transport, domain.tolerance, linear
        self._resolvents = tuple(resolvents)
        slowest = 1 / max(domain.spread, transport.diffusion * transport.duration)
        self._scenes = [
            Scene(transport, own.surfaces, slowest, level > 0) for level, own in enumerate(self._resolvents)
        ]
        usual = share_of_distance(*(len(scene.areas) for scene in self._scenes))
        self._share = usual if share is None else share
        self._bias_share = self._share if bias_share is None else bias_share
        self._models: dict[Needs, list[Model]] = {}

    def respond(self, request: Request) -> Response:
        inputs, basal = Inputs(request, self._scenes[0], self._tolerance), self.transport.basal or 0.0
        model, companion = self._pair(inputs.needs)
        fine, rough = model.values(inputs), companion.values(inputs)
        extras: dict[str, Any] = {}
        if request.rates:
            error = self._error(inputs, fine.uptake_rate, rough.uptake_rate)
            active = fine.uptake_rate[model.scene.active]
            error[model.scene.active] += (
                _RATE_FLOOR * self._tolerance * (np.ptp(active, axis=1, keepdims=True) if active.size else 0)
            )
            extras |= {"uptake_rate": fine.uptake_rate, "uptake_rate_error": error}
        if request.surface_means:
            error = self._error(inputs, fine.means, rough.means, basal)
            extras |= {"surface_mean": _without_ripples(fine.means, error), "surface_mean_error": error}
        if self.transport.walls.is_closed:
            extras |= {"content": fine.content, "degraded": fine.degraded}
        details, warnings = self._resolvents[0].describe(model.sampler.notes)
        size = {
            "triangles": len(model.scene.areas),
            "wavenumbers": len(model.sampler.band.squares),
            "membrane_modes": len(model.modes.bodies),
        }
        error = self._error(inputs, fine.concentration, rough.concentration, basal, apart=True)
        return Response(
            _without_ripples(fine.concentration, error),
            error,
            fine.uptake,
            self._error(inputs, fine.uptake, rough.uptake),
            size | details,
            warnings,
            concentration_bias=self._bias_share * (rough.concentration - fine.concentration),
            **extras,
        )

    def snapshot(self, request: Request, points: Array) -> Snapshot:
        scene, request = self._scenes[0], replace(request, rates=False, surface_means=False)
        balls = [Ball(tuple(point)) for point in np.asarray(points, dtype=float).reshape(-1, 3).tolist()]
        inputs, triangles = Inputs(request, scene, self._tolerance), np.arange(len(scene.areas))
        model = self._model(0, inputs.needs, is_for_map=True)
        drives, rest = model.drives(inputs), model.rest(inputs)
        steps = list(reaching(model.steps(inputs, drives), request.times))
        loads = len(drives) + len(model.modes.bodies) + int(np.count_nonzero(scene.rates))
        count = 1 + (len(balls) + len(triangles)) * loads * len(model.sampler.band.squares) // _MOST_ENTRIES
        parts = []
        with progress("Mapping the concentration", count) as advance:
            for some, others in zip(
                *(np.array_split(np.arange(len(x)), count) for x in (balls, triangles)), strict=True
            ):
                outputs = Outputs(
                    tuple(balls[i] for i in some), indicators(list(others[:, None]), len(triangles))
                )
                parts.append(Reader(model.sampler, outputs).values(request, rest, drives, steps))
                advance()
        uptake = np.vstack([part.uptake for part in parts])
        return Snapshot(
            np.vstack([part.concentration for part in parts]), tuple(uptake[own] for own in scene.triangles)
        )

    def arrivals(
        self, release: Release, groups: Sequence[Sequence[int]], count: float, until: float
    ) -> list[Estimate]:
        transport, scene = self.transport, self._scenes[0]
        if transport.basal is None and count >= release.released(np.array([until]))[0]:
            return [Estimate(math.inf) for _ in groups]
        gap = min(
            (s.clearance(place) for s in scene.surfaces for place in transport.sources[:1]), default=0.0
        )
        events = [(start, arrival_time(gap, transport.diffusion)) for start in (0.0, *release.starts)]
        times, bodies = resolving_times(events, until, most=3000), len(scene.surfaces)
        blood = None if transport.basal is None else TimeCourse.constant(transport.basal)
        others = (Release(()),) * len(transport.others)
        response = self.respond(Request(release, Schedule.closed(bodies), times, others, blood=blood))
        curves = [
            [rows[list(group)].sum(0) for rows in (response.uptake, response.uptake_error)]
            for group in groups
        ]
        found = [bracketed(times, counts, errors, count) for counts, errors in curves]
        vague = [
            i
            for i, e in enumerate(found)
            if math.isinf(e.error) or e.error > _GOOD_ARRIVAL * self._tolerance * e.value
        ]
        if vague and self._linear is not None and transport.basal is None:
            tails = linear_arrivals(scene, self._linear, release, [groups[i] for i in vague], count, until)
            for index, tail in zip(vague, tails, strict=True):
                found[index] = min(found[index], tail, key=lambda estimate: estimate.error)
        return found

    def _pair(self, needs: Needs) -> list[Model]:
        if needs not in self._models:
            if len(self._models) >= _KEPT_MODELS:
                del self._models[next(iter(self._models))]
            self._models[needs] = [self._model(level, needs) for level in range(2)]
        return self._models[needs]

    def _model(self, level: int, needs: Needs, is_for_map: bool = False) -> Model:
        shares, tolerance = _ACCURACY[level], self._tolerance
        band = shares.band * (_WITH_SOURCES if self.transport.sources else 1.0)
        modes = shares.modes * (_FOR_MAPS if is_for_map else 1.0)
        accuracy = Accuracy(band * tolerance, modes * tolerance, shares.steps * tolerance, is_for_map)
        return Model(self._resolvents[level], self._scenes[level], needs, accuracy)

    def _error(
        self, inputs: Inputs, fine: Array, rough: Array, level: float = 0.0, apart: bool = False
    ) -> Array:
        """A row's swing includes `level`, which it would keep with no bodies. Rows `apart` share no error."""
        times, departures, size = inputs.request.times, fine - level, np.abs(fine)
        swings = departures.max(axis=1, initial=0) - departures.min(axis=1, initial=0)
        if level:  # a reading far below the level is still held to its own peak
            swings = np.minimum(swings, size.max(axis=1, initial=0))
        swings = swings[:, None]
        widest = swings if apart else swings.max(initial=0)
        floor = _FLOORS[0] * np.minimum(np.abs(departures), size) + _FLOORS[1] * swings + _FLOORS[2] * widest
        error = two_level_error(times, fine, rough, self._share)
        if any(events := [*inputs.switches, *(time for onsets in inputs.onsets for time in onsets)]):
            error = np.maximum(error, two_level_error(times, fine, rough, self._share, events))
        return error + self._tolerance * floor + _ROUNDING * size


def _without_ripples(concentration: Array, error: Array) -> Array:
    """A dip below zero that its error does not cover stays, as a sign that something is wrong."""
    return np.where((concentration < 0) & (-concentration <= error), 0.0, concentration)
