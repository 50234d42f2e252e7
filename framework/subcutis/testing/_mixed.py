"""A solver for fluid that is well mixed, which takes blood and graded gates at almost no cost."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.forms import Exchange, Graded, Linear, form_of
from subcutis._engine.solver import Domain, Field, Prepared, Request, Response, Solver, Transport
from subcutis._fingerprint import fingerprint

_SUBSTEPS = 3
_FEW_TIMES = 100
"""So few do not resolve a curve, and get as many more."""
_ERROR = 1e-4
"""Of each value. The steps leave less."""


class WellMixed(Solver):
    """V dc/dt = source − V k c − Σ area × flux, whatever the bodies' places are."""

    name: ClassVar[str] = "well-mixed"
    takes_walls: ClassVar[bool] = True
    blood_forms: ClassVar[tuple[type, ...]] = (Linear, Exchange)
    graded_forms: ClassVar[tuple[type, ...]] = (Linear, Exchange)

    volume: float = 1e5
    """In µm³."""
    noise: float = 0.0
    """The standard error, as a share of the reading."""
    seed: int = 0

    def prepare(self, domain: Domain) -> Prepared:
        return _Prepared(self, np.array([surface.area for surface in domain.geometry.surfaces()]))


class NoisyWellMixed(WellMixed):
    name: ClassVar[str] = "noisy-well-mixed"
    stochastic: ClassVar[bool] = True

    noise: float = 0.002


@dataclass
class _Prepared(Prepared):
    options: WellMixed
    areas: Array

    def field(self, transport: Transport) -> Field:
        return _Field(self.options, self.areas, transport)


@dataclass
class _Field(Field):
    options: WellMixed
    areas: Array
    transport: Transport

    def respond(self, request: Request) -> Response:
        times = self._times(request)
        steps, middles = np.diff(times), (times[1:] + times[:-1]) / 2
        level = self._level(request, times)
        losses, gains = self._flows(request, middles, middles)
        taken = (losses * (level[1:] + level[:-1]) / 2 - gains) * steps
        rows = np.searchsorted(times, request.times)
        uptake = np.pad(np.cumsum(taken, axis=1), ((0, 0), (1, 0)))[:, rows]
        degraded = np.append(0, np.cumsum((level[1:] + level[:-1]) / 2 * steps))[rows]
        random = np.random.default_rng([self.options.seed, int(fingerprint(level)[:8], 16)])
        reading = level[rows] * (1 + self.options.noise * random.standard_normal())
        probes, means = (np.tile(reading, (len(each), 1)) for each in (self.transport.probes, self.areas))
        error = max(self.options.noise, _ERROR)
        return Response(
            probes,
            error * probes,
            uptake,
            error * np.abs(uptake),
            surface_mean=means,
            surface_mean_error=error * means,
            content=self.options.volume * (level[rows] - level[0]) + request.release.released(np.zeros(1)),
            degraded=self.options.volume * self.transport.degradation * degraded,
        )

    def _times(self, request: Request) -> Array:
        given = [course.times for course in (request.blood, request.openness) if course is not None]
        switches = request.schedule.switches(self.transport.duration)
        even = np.linspace(0, request.times[-1], 2 if len(request.times) > _FEW_TIMES else _FEW_TIMES)
        knots = np.unique(np.concatenate([even, request.times, switches, *given]))
        return np.unique(np.linspace(knots[:-1], knots[1:], _SUBSTEPS + 1))

    def _flows(self, request: Request, times: Array, switched_at: Array) -> tuple[Array, Array]:
        """Each body takes up losses × c − gains molecules a second. Shapes are (bodies, times)."""
        losses, gains = np.zeros((2, len(self.areas), len(times)))
        blood = 0.0 if request.blood is None else request.blood.at(times)
        openness = None if request.openness is None else request.openness.at(times)
        for body, condition in enumerate(self.transport.conditions):
            share = np.zeros_like(times)
            for on, off in request.schedule.open[body]:
                share += (on <= switched_at) & (switched_at < off)
            if isinstance(condition, Graded) and openness is not None:
                share = openness[body]
            for weight, form in ((1 - share, form_of(condition, False)), (share, form_of(condition, True))):
                assert isinstance(form, Linear | Exchange)
                losses[body] += weight * form.rate * self.areas[body]
                gains[body] += weight * form.rate * self.areas[body] * blood * isinstance(form, Exchange)
        return losses, gains

    def _level(self, request: Request, times: Array) -> Array:
        """Over each step it relaxes, exactly, towards a steady level that moves along a straight line."""
        volume, middles = self.options.volume, (times[1:] + times[:-1]) / 2

        def relaxation(at: Array, switched_at: Array) -> tuple[Array, Array]:
            losses, gains = (flow.sum(axis=0) / volume for flow in self._flows(request, at, switched_at))
            rate = np.maximum(losses + self.transport.degradation, 1e-30)
            return rate, gains / rate

        (early, before), (late, after) = (relaxation(at, middles) for at in (times[:-1], times[1:]))
        decay = (early + late) / 2 * np.diff(times)
        keep, mean = np.exp(-decay), -np.expm1(-decay) / decay
        released = request.release.released(times) / volume
        gains = after * (1 - mean) + before * (mean - keep) + np.diff(released) * mean
        levels = [float(relaxation(times[:1], np.full(1, -np.inf))[1][0] + released[0])]
        for kept, gain in zip(keep.tolist(), gains.tolist(), strict=True):
            levels.append(kept * levels[-1] + gain)
        return np.array(levels)
