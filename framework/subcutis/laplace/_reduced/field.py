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
from subcutis._engine.estimates import two_level_error
from subcutis._engine.release import Release
from subcutis._engine.schedule import Schedule
from subcutis._engine.solver import Domain, Field, Request, Response, Snapshot, Transport
from subcutis._engine.surface import Ball
from subcutis._engine.time_course import TimeCourse
from subcutis._engine.times import arrival_time, resolving_times
from subcutis._engine.uptake import Estimate, first_reached
from subcutis._resources import progress
from subcutis.laplace._reduced.arrivals import linear_arrivals
from subcutis.laplace._reduced.inputs import Inputs
from subcutis.laplace._reduced.model import Accuracy, Model, Reader, Values
from subcutis.laplace._reduced.modes import indicators
from subcutis.laplace._reduced.scales import Needs, Scene
from subcutis.laplace._reduced.stepping import reaching
from subcutis.laplace._reduced.transfer import Outputs
from subcutis.laplace._resolvent import Resolvent

_ACCURACY = Accuracy(band=0.02, modes=0.05, steps=0.6), Accuracy(band=0.06, modes=0.4, steps=2.0)
"""Times the tolerance, for the answer and the companion. A step's jump is ten times its error or more."""
_WITH_SOURCES = 0.05
"""Of the band's accuracy. An impulse's response is the derivative of a step's, and so is its error."""
_FOR_MAPS = 0.1
"""Of the modes' accuracy. A map shows to first order what a total feels only to second."""
_FLOORS = (0.03, 0.02, 0.001)
"""Times the tolerance: of a value, of its curve's swing, and of the widest curve's swing. This is what both
levels may share, such as a mode that neither has."""
_ROUNDING = 1e-10
_MOST_SHARE = 5.0
"""For a mesh that is given, and so the same at both levels, the distance is only that of the settings."""
_GOOD_ARRIVAL = 1.0
"""Times the tolerance and the time. A crossing of the curve that is known less well is sought in the far
tail."""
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
        self._resolvents = fine, rough = tuple(resolvents)
        slowest = 1 / max(domain.spread, transport.diffusion * transport.duration)
        self._scenes = [Scene(transport, resolvent.surfaces, slowest) for resolvent in self._resolvents]
        self._triangles, fewer = (sum(len(s.triangles) for s in level.surfaces) for level in (fine, rough))
        usual = min(max(fewer / max(self._triangles - fewer, 1), 1.0), _MOST_SHARE)
        self._share = usual if share is None else share
        self._bias_share = self._share if bias_share is None else bias_share
        self._models: dict[Needs, list[Model]] = {}

    def respond(self, request: Request) -> Response:
        inputs = Inputs(request, self._scenes[0], self._tolerance)
        models = self._pair(inputs.needs)
        fine, rough = (self._values(model, inputs) for model in models)
        events = [*inputs.switches, *(time for onsets in inputs.onsets for time in onsets)]

        def with_error(name: str, apart: bool = False) -> tuple[Array, Array]:
            values = getattr(fine, name)
            return values, self._error(request.times, values, getattr(rough, name), events, apart)

        details, warnings = self._resolvents[0].describe(models[0].bodies.notes)
        size = {
            "triangles": self._triangles,
            "wavenumbers": len(models[0].band.squares),
            "membrane_modes": len(models[0].modes.bodies),
        }
        extras: dict[str, Any] = {}
        if request.rates:
            extras["uptake_rate"], extras["uptake_rate_error"] = with_error("uptake_rate")
        if request.surface_means:
            extras["surface_mean"], extras["surface_mean_error"] = with_error("integrals")
        if self.transport.walls.is_closed:
            extras |= {"content": fine.content, "degraded": fine.degraded}
        concentration, error = with_error("concentration", apart=True)
        return Response(
            self._without_ripples(concentration, error),
            error,
            *with_error("uptake"),
            size | details,
            warnings,
            concentration_bias=self._bias_share * (rough.concentration - fine.concentration),
            **extras,
        )

    def respond_all(self, requests: Sequence[Request]) -> list[Response]:
        return [self.respond(request) for request in requests]

    def snapshot(self, request: Request, points: Array) -> Snapshot:
        scene, points = self._scenes[0], np.asarray(points, dtype=float).reshape(-1, 3)
        inputs = Inputs(replace(request, rates=False, surface_means=False), scene, self._tolerance)
        model = self._model(0, inputs.needs, _FOR_MAPS)
        drives = model.drives(inputs)
        times = request.times
        steps = list(reaching(model.steps(inputs, drives), times))
        at_once = max(
            _MOST_ENTRIES
            // (len(model.band.squares) * (len(model.modes.bodies) + len(drives) + len(scene.surfaces))),
            1,
        )
        count = self._triangles
        concentration, uptake = np.zeros((len(points), len(times))), np.zeros((count, len(times)))
        with progress("Mapping the concentration", len(points) + count) as advance:
            for first in range(0, len(points) + count, at_once):
                some, others = (
                    slice(first, first + at_once),
                    slice(*np.clip([first - len(points), first + at_once - len(points)], 0, count)),
                )
                probes = tuple(Ball(tuple(point)) for point in points[some].tolist())
                tests = indicators(list(np.arange(count)[others, None]), count)
                values = Reader(model, Outputs(probes, tests)).values(inputs, drives, steps)
                concentration[some], uptake[others] = values.concentration, values.uptake
                advance(len(probes) + tests.shape[0])
        ends = np.cumsum([len(surface.triangles) for surface in scene.surfaces])
        return Snapshot(concentration, tuple(np.split(uptake, ends[:-1])))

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
        found = [_crossing(times, counts, errors, count) for counts, errors in curves]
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

    def _model(self, level: int, needs: Needs, finer: float = 1.0) -> Model:
        shares, tolerance = _ACCURACY[level], self._tolerance
        band = shares.band * (_WITH_SOURCES if self.transport.sources else 1.0)
        accuracy = Accuracy(band * tolerance, finer * shares.modes * tolerance, shares.steps * tolerance)
        return Model(self._resolvents[level], self._scenes[level], needs, accuracy)

    def _values(self, model: Model, inputs: Inputs) -> Values:
        drives = model.drives(inputs)
        values = model.bodies.values(inputs, drives, model.steps(inputs, drives))
        areas = np.array([[surface.area] for surface in model.scene.surfaces])
        return replace(values, integrals=values.integrals / areas[: len(values.integrals)])

    def _error(self, times: Array, fine: Array, rough: Array, events: Sequence[float], apart: bool) -> Array:
        """Rows that are computed `apart` share no error."""
        size = np.abs(fine)
        lowest = fine.min(axis=1, keepdims=True, initial=math.inf if self.transport.basal else 0.0)
        swings = fine.max(axis=1, keepdims=True, initial=-math.inf) - lowest
        widest = swings if apart else swings.max(initial=0)
        floor = _FLOORS[0] * np.minimum(size, swings) + _FLOORS[1] * swings + _FLOORS[2] * widest
        error = two_level_error(times, fine, rough, self._share)
        if any(events):
            error = np.maximum(error, two_level_error(times, fine, rough, self._share, events))
        return error + self._tolerance * floor + _ROUNDING * size

    @staticmethod
    def _without_ripples(concentration: Array, error: Array) -> Array:
        """A dip below zero that its error does not cover stays, as a sign that something is wrong."""
        return np.where((concentration < 0) & (-concentration <= error), 0.0, concentration)


def _crossing(times: Array, counts: Array, errors: Array, count: float) -> Estimate:
    """Its error is how much earlier or later the count could be reached, however small it is against
    `errors`."""
    found = first_reached(times, counts, errors, count)
    if math.isinf(found.value):
        return found
    early, late = (first_reached(times, counts + sign * errors, 0 * errors, count).value for sign in (1, -1))
    return Estimate(found.value, max(found.value - early, min(late, times[-1]) - found.value))
