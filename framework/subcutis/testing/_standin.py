"""A solver that costs almost nothing, so that an optimizer can be held against a dense scan.

Its curves have the shape of real ones but solve no boundary problem: the free-space curve, less a
dip that follows the open bodies with a lag.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.forms import Linear, form_of
from subcutis._engine.free_space import FreeSpace
from subcutis._engine.solver import Domain, Field, Prepared, Request, Response, Solver, Transport
from subcutis._fingerprint import fingerprint


class StandIn(Solver):
    name: ClassVar[str] = "stand-in"

    depth: float = 0.5
    """The share of the reading that lastingly open bodies remove."""
    lag: float = 1.0
    """The dip's lag, in units of the time to diffuse from the body to the sensor."""
    noise: float = 0.0
    """The standard error, as a share of the reading."""
    seed: int = 0

    def prepare(self, domain: Domain) -> Prepared:
        return _Prepared(self, domain)


class NoisyStandIn(StandIn):
    name: ClassVar[str] = "noisy-stand-in"
    stochastic: ClassVar[bool] = True

    noise: float = 0.004


@dataclass
class _Prepared(Prepared):
    options: StandIn
    domain: Domain

    def field(self, transport: Transport) -> Field:
        return _Field(self.options, self.domain, transport)


@dataclass
class _Field(Field):
    options: StandIn
    domain: Domain
    transport: Transport

    def respond(self, request: Request) -> Response:
        reading = np.reshape(
            [self._reading(request, p.center) for p in self.transport.probes], (-1, len(request.times))
        )
        uptake = np.zeros((len(self.transport.conditions), len(request.times)))
        for body, surface in enumerate(self.domain.geometry.surfaces()):
            form = form_of(self.transport.conditions[body], False)
            if isinstance(form, Linear) and 0 < form.rate < math.inf:
                flux = form.rate * surface.area * self._free(request, tuple(surface.centroids.mean(axis=0)))
                uptake[body, 1:] = np.cumsum(np.diff(request.times) * (flux[1:] + flux[:-1]) / 2)
        return Response(reading, max(self.options.noise, 1e-3) * reading, uptake, 1e-3 * uptake)

    def _free(self, request: Request, point: tuple[float, ...]) -> Array:
        return FreeSpace(self.transport).at(
            request.release, math.dist(point, self.transport.sources[0]), request.times
        )

    def _reading(self, request: Request, point: tuple[float, ...]) -> Array:
        times, free = request.times, self._free(request, point)
        dip, schedule = np.zeros_like(free), request.schedule.within(self.transport.duration)
        for body, condition in enumerate(self.transport.conditions):
            closed, opened = (abs(getattr(form_of(condition, state), "rate", 0)) for state in (False, True))
            gap = np.linalg.norm(self.domain.geometry.surfaces()[body].vertices - point, axis=1).min()
            lag = self.options.lag * gap**2 / (4 * self.transport.diffusion)
            for on, off in schedule.open[body]:
                change = _onset((times - on) / lag) - _onset((times - off) / lag)
                dip += change if opened >= closed else -change
        reading = free * (1 - self.options.depth * dip / max(len(self.transport.conditions), 1))
        if self.options.noise:
            # Sampling noise is smooth along a curve, and here independent between curves.
            random = np.random.default_rng([self.options.seed, int(fingerprint(schedule.open)[:8], 16)])
            reading *= 1 + self.options.noise * random.standard_normal()
        return reading


def _onset(age: Array) -> Array:
    """From zero to one, as gently as anything arrives by diffusion."""
    return np.exp(-1 / np.maximum(age, 1e-3))
