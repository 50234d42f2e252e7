"""A third party's plugin, which the `plugin` fixture installs as the module `guest`.

Its solver reads 1 / (1 + the first body's rate) of the free-space impulse, so that a peak shows the rate.
"""

import os
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from subcutis.plugin import (
    BoundaryType,
    Estimate,
    Field,
    Linear,
    Meal,
    Nonlinear,
    Prepared,
    Release,
    Response,
    Solver,
    hookimpl,
)

RATE = 1.0
GAIN = 1.0


class FromGlobal(BoundaryType):
    name: ClassVar[str] = "from-global"

    def condition(self, area):
        return Linear(RATE)


class FromEnvironment(BoundaryType):
    name: ClassVar[str] = "from-environment"

    def condition(self, area):
        return Linear(float(os.environ.get("GUEST_RATE", 1)))


@dataclass(frozen=True)
class GlobalFlux(Nonlinear):
    def flux(self, concentration, state):
        return RATE * concentration


@dataclass(frozen=True)
class EnvironmentFlux(Nonlinear):
    def flux(self, concentration, state):
        return float(os.environ.get("GUEST_RATE", 1)) * concentration


class NonlinearFromGlobal(BoundaryType):
    name: ClassVar[str] = "nonlinear-from-global"

    def condition(self, area):
        return GlobalFlux()


class NonlinearFromEnvironment(BoundaryType):
    name: ClassVar[str] = "nonlinear-from-environment"

    def condition(self, area):
        return EnvironmentFlux()


class Crashing(Meal):
    name: ClassVar[str] = "crashing"
    crash: bool = False

    def release(self, amount):
        if self.crash:
            os._exit(3)
        return Release.impulse(amount)


class QuickField(Field, Prepared):
    def field(self, transport):
        field = QuickField()
        field.transport = transport
        return field

    def respond(self, request):
        [form], [probe] = self.transport.conditions, self.transport.probes
        rate = form.rate if isinstance(form, Linear) else form.flux(1.0, 0.0)
        spread = 4 * self.transport.diffusion * np.maximum(request.times, 1e-9)
        free = np.exp(-(probe.center[0] ** 2) / spread) / (np.pi * spread) ** 1.5
        values = GAIN * request.release.released(request.times)[None] * free / (1 + rate)
        return Response(values, values / 1000, 0 * values, 0 * values)

    def arrivals(self, release, groups, count, until):
        return [Estimate(1.0)] * len(groups)


class Quick(Solver):
    name: ClassVar[str] = "quick"
    forms: ClassVar[tuple] = (Linear, Nonlinear)

    def prepare(self, domain):
        return QuickField()


@hookimpl
def subcutis_boundary_types():
    return [FromGlobal, FromEnvironment, NonlinearFromGlobal, NonlinearFromEnvironment]


@hookimpl
def subcutis_meals():
    return [Crashing]


@hookimpl
def subcutis_solvers():
    return [Quick]
