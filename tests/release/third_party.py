"""A plugin of each kind for version 0.1.0. It stands for other people's code, so never update it."""

import json
import math
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from scipy.special import eval_legendre, ive, kve

from subcutis.plugin import (
    BoundaryType,
    Delay,
    Duration,
    Field,
    Gate,
    InputError,
    InsulinModel,
    Length,
    Linear,
    Meal,
    MeshFile,
    MeshFormat,
    Opening,
    Optimizer,
    Point,
    Prepared,
    Pulse,
    Release,
    Response,
    SafeSet,
    Shape,
    Solver,
    Surface,
    form_of,
    hookimpl,
    quantity,
)


class OneSphere(Solver):
    """The exact series for one sphere, or none, that never switches. It knows one source and point probes."""

    name: ClassVar[str] = "one-sphere"

    def prepare(self, domain):
        if len(domain.geometry.bodies) > 1:
            raise InputError("one-sphere takes one sphere at most")
        return _Spheres([(np.array(body.shape.center), body.shape.radius) for body in domain.geometry.bodies])


@dataclass
class _Spheres(Prepared):
    spheres: list

    def field(self, transport):
        return _Series(self.spheres, transport)


class _Series(Field):
    def __init__(self, spheres, transport):
        self.spheres, self.transport = spheres, transport

    def respond(self, request):
        transport, times = self.transport, request.times
        if request.schedule.switches(times[-1]):
            raise InputError("one-sphere takes no switches")
        rates = [
            form_of(*pair).rate
            for pair in zip(transport.conditions, request.schedule.state(0.0), strict=True)
        ]
        values = np.zeros((len(transport.probes) + len(rates), len(times)))
        angle = np.arange(1, 20) * math.pi / 20  # Talbot's contour
        cot = 1 / np.tan(angle)
        path = np.append(1, angle * (cot + 1j))
        weights = np.append(0.5, 1 + 1j * (angle + (angle * cot - 1) * cot)) * np.exp(8 * path)
        for pulse in request.release.pulses:
            ages = times[times > pulse.start, None] - pulse.start
            s = 8 * path / ages
            terms = 0.4 / ages * weights * pulse.transform(s) * self._transforms(s, rates)
            values[:, times > pulse.start] += terms.real.sum(axis=-1)
        readings, uptake = np.split(np.maximum(values, 0), [len(transport.probes)])
        return Response(readings, 1e-4 * readings, uptake, 1e-4 * uptake, {"terms": 25})

    def _transforms(self, s, rates):
        diffusion, source = self.transport.diffusion, np.array(self.transport.source)
        kappa = np.sqrt((s + self.transport.degradation) / diffusion)
        points = [np.array(probe.center) for probe in self.transport.probes]
        distances = [math.dist(point, source) for point in points]
        rows = [np.exp(-kappa * r) / (4 * math.pi * diffusion * r) for r in distances]
        for (center, radius), rate in zip(self.spheres, rates, strict=True):
            h, far = min(rate, 1e12) / diffusion, math.dist(source, center)
            n = np.arange(25)[:, None, None]
            z = kappa * radius
            z = np.where(np.abs(z) < 1e6, z, 1e6)  # nothing arrives so early, and the Bessel functions fail
            inner = (n / radius - h) * ive(n + 0.5, z) + kappa * ive(n + 1.5, z)
            outer = (n / radius - h) * kve(n + 0.5, z) - kappa * kve(n + 1.5, z)
            for i, point in enumerate(points):
                near = math.dist(point, center)
                angular = (2 * n + 1) * eval_legendre(n, (point - center) @ (source - center) / (near * far))
                radial = kve(n + 0.5, z * far / radius) * kve(n + 0.5, z * near / radius)
                series = (angular * inner / outer * radial).sum(axis=0)
                scale = np.exp(z.real + z * (1 - (far + near) / radius))
                rows[i] = rows[i] - series * scale / (4 * math.pi * diffusion * math.sqrt(far * near))
            rows.append(h / (h + kappa + 1 / radius) * radius / far * np.exp(-kappa * (far - radius)) / s)
        return np.reshape(rows, (len(rows), *s.shape))


class Clearance(BoundaryType):
    """Each body clears the same volume of fluid per second."""

    name: ClassVar[str] = "clearance"
    rate: Annotated[float, *quantity("a volume per time", "um^3/s", "2 nL/s")]

    def condition(self, area):
        return Linear(self.rate / area)


class Depot(InsulinModel):
    """Half at once, and half from a depot that empties exponentially."""

    name: ClassVar[str] = "half-depot"
    lifetime: Duration

    def release(self, amount):
        return Release.impulse(amount / 2) + Release(
            (Pulse(amount / 2 / self.lifetime, 0.0, 1, 1 / self.lifetime),)
        )

    def transport(self):
        return {"diffusion": 150.0}


class TwoCourses(Meal):
    """Two equal impulses."""

    name: ClassVar[str] = "two-courses"
    pause: Delay

    def release(self, amount):
        return Release.impulse(amount / 2) + Release.impulse(amount / 2).delayed(self.pause)

    def default_amount(self):
        return 1e13


class Latch(Gate):
    """Each body opens for a while once it has taken up a count."""

    name: ClassVar[str] = "latch"
    molecules: float
    duration: Duration

    def openings(self, uptake):
        arrivals = uptake.arrivals([[body] for body in range(uptake.bodies)], self.molecules)
        return [
            Opening(first, ((first.value, first.value + self.duration),) * math.isfinite(first.value))
            for first in arrivals
        ]


class Grid(Optimizer):
    """Tries evenly spaced times."""

    name: ClassVar[str] = "even-grid"
    points: int = 9

    def search(self, trials):
        times = np.linspace(trials.earliest, trials.latest, self.points).tolist()
        baseline, *curves = trials.curves([None, *times])
        safe = np.array([curve.peak <= trials.threshold for curve in curves])
        if baseline.peak <= trials.threshold and safe.all():
            return SafeSet("not-needed", ((times[0], times[-1]),), "The peak is safe without insulin.")
        if not safe.any():
            return SafeSet("none", (), "No time that was tried is safe.")
        edges = np.flatnonzero(np.diff(safe, prepend=False, append=False)).reshape(-1, 2)
        return SafeSet("window", tuple((times[first], times[after - 1]) for first, after in edges))


class Octahedron(Shape):
    """Eight triangles at any resolution."""

    name: ClassVar[str] = "octahedron"
    center: Point
    radius: Length

    def surfaces(self, resolution):
        vertices = self.center + self.radius * np.vstack([np.eye(3), -np.eye(3)])
        upper = [[0, 1, 2], [1, 3, 2], [3, 4, 2], [4, 0, 2]]
        return [Surface(vertices, np.array(upper + [[b, a, 5] for a, b, _ in upper]))]


class Listing(MeshFormat):
    """Vertices and triangles as JSON."""

    name: ClassVar[str] = "listing"

    def read(self, path, cap=False):
        bodies = json.loads(path.read_text())
        return MeshFile(tuple(Surface(np.array(v), np.array(t), name) for name, (v, t) in bodies.items()))

    def write(self, path, surfaces):
        path.write_text(json.dumps({s.name: [s.vertices.tolist(), s.triangles.tolist()] for s in surfaces}))


@hookimpl
def subcutis_solvers():
    return [OneSphere]


@hookimpl
def subcutis_boundary_types():
    return [Clearance]


@hookimpl
def subcutis_insulin_models():
    return [Depot]


@hookimpl
def subcutis_meals():
    return [TwoCourses]


@hookimpl
def subcutis_gates():
    return [Latch]


@hookimpl
def subcutis_optimizers():
    return [Grid]


@hookimpl
def subcutis_shapes():
    return [Octahedron]


@hookimpl
def subcutis_mesh_formats():
    return [Listing]
