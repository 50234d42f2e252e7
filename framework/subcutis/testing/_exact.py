"""Closed forms to hold solvers against."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.forms import Linear, Memory
from subcutis._engine.free_space import FreeSpace
from subcutis._engine.release import Pulse, Release
from subcutis._engine.solver import Transport


@dataclass(frozen=True)
class Sphere:
    """One sphere at the origin with a linear condition, as a series in Legendre polynomials."""

    radius: float
    form: Linear | Memory
    transport: Transport

    def uptake(self, release: Release, times: Array) -> Array:
        return _inverted(lambda s: self._flux(s) / s, release, times)

    def uptake_rate(self, release: Release, times: Array) -> Array:
        return _inverted(self._flux, release, times)

    def concentration(self, release: Release, point: tuple[float, float, float], times: Array) -> Array:
        from scipy.special import eval_legendre, iv, kv

        source, diffusion = self.transport.sources[0], self.transport.diffusion
        far, near = math.hypot(*source), math.hypot(*point)
        degree = np.arange(25)[:, None]
        angular = (2 * degree + 1) * eval_legendre(degree, np.dot(source, point) / (far * near))

        def transform(s: Array) -> Array:
            kappa, order = self._kappa(s), degree + 0.5
            z, (reflect, absorb) = kappa * self.radius, self._mix(s)
            # Each mode's ∂/∂r on the sphere, over its value.
            growing = degree / self.radius + kappa * iv(order + 1, z) / iv(order, z)
            falling = degree / self.radius - kappa * kv(order + 1, z) / kv(order, z)
            scattering = (reflect * growing - absorb) / (absorb - reflect * falling)
            radial = iv(order, z) / kv(order, z) * kv(order, kappa * far) * kv(order, kappa * near)
            series = (angular * scattering * radial).sum(axis=0)
            return series / (4 * math.pi * diffusion * math.sqrt(far * near))

        direct = FreeSpace(self.transport).at(release, math.dist(source, point), times)
        return direct + _inverted(transform, release, times)

    def _flux(self, s: Array) -> Array:
        kappa, distance = self._kappa(s), math.hypot(*self.transport.sources[0])
        reflect, absorb = self._mix(s)
        share = absorb / (absorb + reflect * (kappa + 1 / self.radius))
        return share * self.radius / distance * np.exp(-kappa * (distance - self.radius))

    def _kappa(self, s: Array) -> Array:
        return np.sqrt((s + self.transport.degradation) / self.transport.diffusion)

    def _mix(self, s: Array) -> tuple[float, Array | float]:
        """The condition as reflect · ∂c/∂r = absorb · c."""
        return (0.0, 1.0) if math.isinf(self.form.rate) else (self.transport.diffusion, self.form.rate_at(s))


def vessel(
    radius: float, rate: float, diffusion: float, distance: float, excess: float, slope: float, times: Array
) -> tuple[Array, Array]:
    """A sphere whose blood lies `excess` above the level far away, and rises with `slope` from time zero.

    Gives the concentration above that level at `distance` from its centre, and its uptake.
    """

    def on_surface(s: Array) -> Array:
        return rate / (rate + diffusion * (np.sqrt(s / diffusion) + 1 / radius))

    def at_distance(s: Array) -> Array:
        return on_surface(s) * radius / distance * np.exp(-np.sqrt(s / diffusion) * (distance - radius))

    def flux(s: Array) -> Array:
        return 4 * math.pi * radius**2 * rate * (on_surface(s) - 1)

    ramp, steady = Release((Pulse(slope, order=2),)), np.zeros(1)
    reading = excess * at_distance(steady) + _inverted(at_distance, ramp, times)
    return reading, excess * flux(steady) * times + _inverted(lambda s: flux(s) / s, ramp, times)


def _inverted(transform: Callable[[Array], Array], release: Release, times: Array) -> Array:
    """By a Talbot contour for each time, so that it shares nothing with `subcutis.laplace`."""
    nodes = 24
    angle = np.arange(1, nodes) * math.pi / nodes
    cot = 1 / np.tan(angle)
    path = np.append(1, angle * (cot + 1j))
    weights = np.append(0.5, 1 + 1j * (angle + (angle * cot - 1) * cot)) * np.exp(0.4 * nodes * path)
    total = np.zeros(len(times))
    for pulse in release.pulses:
        for at in np.flatnonzero(times > pulse.start):
            age = times[at] - pulse.start
            s = 0.4 * nodes / age * path
            total[at] += 0.4 / age * (weights * pulse.transform(s) * transform(s)).real.sum()
    return total
