"""Instant solvers with closed-form answers, for testing everything around a solver.

Glucose is the free-space impulse, damped while the first body is open. Each body takes up a fixed
share of what has arrived. This is not physics, but every value can be worked out by hand.
"""

import ctypes
import math
import os
from typing import ClassVar

import numpy as np

from subcutis.plugin import Estimate, Field, Prepared, Response, Snapshot, SolveError, Solver

DAMPING = 0.05
"""Per second open."""
ACTIVATION = 2.0
RELATIVE_ERROR = 1e-3

calls = {"prepare": 0, "respond": 0}


def scenario(*names):
    """Glucose peaks at 10 s with 4.52 mM. One gated sphere for each name."""
    gated = {"type": "gated", "closed": {"type": "reflecting"}, "open": {"type": "absorbing"}}
    return {
        "tolerance": 0.02,
        "insulin": {"diffusion": "150 um^2/s", "position": [0, 0, 0], "amount": 1e10, "time": "1 s"},
        "glucose": {"diffusion": "600 um^2/s", "position": [0, 0, 0], "amount": 2.5e14},
        "gate": {"type": "average", "molecules": 1, "delay": "3 s", "duration": "20 s"},
        "sensor": {"position": [math.sqrt(36000), 0, 0]},
        "window": {"threshold": "4 mM", "earliest": "-30 s", "latest": "30 s", "horizon": "60 s"},
        "boundary": {"cell": {"insulin": {"type": "robin", "rate": "2 um/s"}, "glucose": gated}},
        "body": [
            {
                "name": name,
                "group": "cell",
                "shape": {"type": "sphere", "center": [95, 60 + 120 * n, 0], "radius": 40},
            }
            for n, name in enumerate(names or ["cell"])
        ],
    }


def free_space(amount, diffusion, distance, times):
    spread = 4 * diffusion * np.maximum(times, 1e-9)
    return amount * np.exp(-(distance**2) / spread) / (np.pi * spread) ** 1.5


class _Field(Field):
    def __init__(self, solver, domain, transport):
        self.solver, self.domain, self.transport = solver, domain, transport

    def _concentration(self, request, points):
        distances = np.linalg.norm(np.reshape(points, (-1, 3)) - self.transport.source, axis=1)[:, None]
        opened = sum(
            np.clip(request.times, max(on, 0), max(off, 0)) - max(on, 0)
            for body in request.schedule.open[:1]
            for on, off in body
        )
        free = free_space(
            request.release.pulses[0].weight, self.transport.diffusion, distances, request.times
        )
        return free * np.exp(-DAMPING * opened)

    def _uptake(self, request):
        share = 0.01 * -np.expm1(-request.times / 10)
        return np.tile(request.release.pulses[0].weight * share, (len(self.transport.conditions), 1))

    def respond(self, request):
        calls["respond"] += 1
        solver = self.solver
        solver.before(self.transport)
        values = solver.gain * self._concentration(request, [p.center for p in self.transport.probes])
        uptake = solver.uptake_gain * self._uptake(request)
        errors = [solver.error * array for array in (values, uptake)]
        if solver.stochastic:
            noise = np.random.default_rng(solver.seed)
            values, uptake = (a + noise.normal(0, e) for a, e in zip((values, uptake), errors, strict=True))
        return Response(values, errors[0], uptake, errors[1], warnings=solver.caveats)

    def arrivals(self, release, groups, count, until):
        return [Estimate(ACTIVATION + self.solver.lateness, ACTIVATION * RELATIVE_ERROR)] * len(groups)

    def snapshot(self, request, points):
        surfaces = self.domain.geometry.surfaces()
        uptake = [
            np.outer(s.areas / s.area, row) for s, row in zip(surfaces, self._uptake(request), strict=True)
        ]
        return Snapshot(self._concentration(request, points), tuple(uptake))


class _Prepared(Prepared):
    def __init__(self, solver, domain):
        self.solver, self.domain = solver, domain

    def field(self, transport):
        return _Field(self.solver, self.domain, transport)


class Exact(Solver):
    """The closed form, or with its options a solver that is wrong in one way."""

    name: ClassVar[str] = "exact"
    caveats: ClassVar[tuple[str, ...]] = ()

    gain: float = 1.0
    uptake_gain: float = 1.0
    lateness: float = 0.0
    error: float = RELATIVE_ERROR

    def prepare(self, domain):
        calls["prepare"] += 1
        return _Prepared(self, domain)

    def before(self, transport):
        pass


class Other(Exact):
    name: ClassVar[str] = "other"


class Noisy(Exact):
    name: ClassVar[str] = "noisy"
    stochastic: ClassVar[bool] = True

    error: float = 0.005
    seed: int = 7


class Chatty(Exact):
    """Prints in every way that a library can."""

    name: ClassVar[str] = "chatty"
    caveats: ClassVar[tuple[str, ...]] = ("Mind the [bold]gap[/bold].",)

    def before(self, transport):
        print("from Python")
        os.write(1, b"from a descriptor\n")
        ctypes.CDLL(None).printf(b"from C")


class Fragile(Exact):
    """Fails if glucose diffuses at 601 µm²/s, has a bug at 602, and is interrupted at 603."""

    name: ClassVar[str] = "fragile"
    faults: ClassVar[dict] = {
        601: SolveError("no convergence"),
        602: KeyError("oops"),
        603: KeyboardInterrupt(),
    }

    def before(self, transport):
        if transport.diffusion in self.faults:
            raise self.faults[transport.diffusion]


SOLVERS = (Exact, Other, Noisy, Chatty, Fragile)
