"""The field of point sources with no bodies: in closed form, and with walls by images."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from subcutis._engine.arrays import Array, Vector
from subcutis._engine.reflections import ACCURACY, Reflections
from subcutis._engine.release import Pulse, Release
from subcutis._engine.solver import Field, Request, Response, Snapshot, Transport
from subcutis._engine.surface import Ball
from subcutis._engine.walls import Walls

_ACCURACY = 1e-8
"""Of the closed forms and the quadrature over a ball, as a share of the value."""
_ROUNDING = 1e-14
"""Of each pulse's own field. Long after a brief release, that is far larger than their sum."""
_LEAST_SQUARE = 1e-9
"""Below this |b²| the formula of order 2 cancels. Raising it to here changes the value by that share."""
_SMALL_BALL = 0.02
"""Below this a(1 + r) a ball's closed form cancels, and two terms of its series are good to 10⁻⁸."""
_NEAREST = 1e-9
"""In µm. A point on a source is read this far from it, where the field is finite."""
_SHELLS = np.polynomial.legendre.leggauss(48)


@dataclass(eq=False)
class FreeSpace(Field):
    """The whole answer for a domain with no bodies, and the incident field for any other."""

    transport: Transport
    details: dict[str, Any] = field(default_factory=dict)
    """Facts about how the field was computed, for `Response.details`."""

    def respond(self, request: Request) -> Response:
        """The readings of the probes. No body takes anything up."""
        transport, times = self.transport, request.times
        readings, errors = np.zeros((2, len(transport.probes), len(times)))
        for place, release in self.sources(request):
            for row, probe in enumerate(transport.probes):
                values, error = self._reading(place, release, probe, times)
                readings[row] += values
                errors[row] += error
        # The pulses that end a release cancel only to roundoff.
        readings = np.maximum(readings, 0) + (transport.basal or 0.0)
        nothing = np.zeros((len(transport.conditions), len(times)))
        rates, means = (nothing if wanted else None for wanted in (request.rates, request.surface_means))
        response = Response(readings, errors + _ACCURACY * readings, nothing, nothing, self.details)
        response = replace(response, uptake_rate=rates, uptake_rate_error=rates)
        response = replace(response, surface_mean=means, surface_mean_error=means)
        if not transport.walls.is_closed:
            return response
        together = sum((release for _, release in self.sources(request)), Release(()))
        content = together.remaining(times, transport.degradation)
        return replace(response, content=content, degraded=together.released(times) - content)

    def snapshot(self, request: Request, points: Array) -> Snapshot:
        values = np.zeros((len(points), len(request.times)))
        for place, release in self.sources(request):
            for image in self.transport.walls.images(place):
                values += self.at(release, np.linalg.norm(points - image, axis=1)[:, None], request.times)
            values += self._reflections.field(place, release, points, request.times)
        return Snapshot(np.maximum(values, 0) + (self.transport.basal or 0.0), ())

    def sources(self, request: Request) -> list[tuple[Vector, Release]]:
        """The place and the release of every source."""
        return list(zip(self.transport.sources, (request.release, *request.others), strict=False))

    @property
    def _reflections(self) -> Reflections:
        return Reflections(self.transport.walls, self.transport.diffusion, self.transport.degradation)

    def _reading(self, place: Vector, release: Release, probe: Ball, times: Array) -> tuple[Array, Array]:
        """One source at one probe, and the error beyond that of the closed forms."""
        walls, (values, errors) = self.transport.walls, np.zeros((2, len(times)))
        for axis, level, _ in walls.planes:
            if probe.radius and probe.center[axis] == level:
                # In the mirrored double the ball is whole, and reads as much from the source's image.
                ends = np.array([walls.low, walls.high])
                reach = walls.widths[axis]
                ends[:, axis] = level - reach, level + reach
                double = FreeSpace(replace(self.transport, walls=Walls(*map(tuple, ends.tolist()))))
                values, errors = double._reading(place, release, probe, times)
                return 2 * values, 2 * errors
        for image in walls.images(place):
            distance = math.dist(image, probe.center)
            parts = [self.at(Release((pulse,)), distance, times, probe.radius) for pulse in release.pulses]
            whole = np.sum(parts, axis=0)
            errors += _ROUNDING * np.abs(parts).sum(axis=0)
            if walls.mirrors(probe):
                values += whole
            else:  # the rule's error on the whole ball, where it is known, stands for that on the cut one
                values += self._mean(release, image, walls.ball_rule(probe), times)
                errors += np.abs(self._mean(release, image, Walls().ball_rule(probe), times) - whole)
        if walls.open_axes < 3:
            points, weights = walls.ball_rule(probe)
            values += weights @ self._reflections.field(place, release, points, times)
            errors += ACCURACY * np.abs(values)
        return values, errors

    def _mean(self, release: Release, source: Array, rule: tuple[Array, Array], times: Array) -> Array:
        return rule[1] @ self.at(release, np.linalg.norm(rule[0] - source, axis=1)[:, None], times)

    def at(
        self, release: Release, distance: Array | float, time: Array | float, radius: float = 0.0
    ) -> Array:
        """With no walls, the mean over a ball at `distance` from the source. Distance and time broadcast."""
        distances, times = np.broadcast_arrays(np.maximum(distance, _NEAREST), time)
        total = np.zeros(distances.shape)
        for pulse in release.pulses:
            if (on := times > pulse.start).any():
                r, age = distances[on], times[on] - pulse.start
                if pulse.order == 0:
                    total[on] += pulse.weight * self._heat_kernel(r, age, radius)
                elif radius == 0:
                    total[on] += pulse.weight * self._lasting(pulse, r, age)
                else:
                    radii, shares = _shells(r, radius)
                    total[on] += pulse.weight * (shares * self._lasting(pulse, radii, age)).sum(axis=0)
        return total

    def _heat_kernel(self, distance: Array, age: Array, radius: float) -> Array:
        width = np.sqrt(4 * self.transport.diffusion * np.maximum(age, 1e-100))
        r, a = distance / width, radius / width
        mean = np.exp(-(r**2)) / (math.pi**1.5 * width**3)
        if radius:
            from scipy.special import erfc

            edge = np.exp(-((r - a) ** 2)) * np.expm1(-4 * r * a) / (r * math.sqrt(math.pi))
            closed = (erfc(r - a) - erfc(r + a) + edge) / (8 / 3 * math.pi * radius**3)
            small = a * (1 + r) < _SMALL_BALL
            mean = np.where(small, mean * (1 + (small * a) ** 2 * (0.4 * r**2 - 0.6)), closed)
        return mean * np.exp(-self.transport.degradation * age)

    def _lasting(self, pulse: Pulse, r: Array, age: Array) -> Array:
        """The heat kernel convolved with a unit pulse of order 1 or 2, at a point.

        For order 1 that is e^(−λt) [e^(−2ab) erfc(a − b) + e^(2ab) erfc(a + b)] / 8πDr, where
        a = r/√(4Dt), b² = (k − λ)t and λ is the pulse's decay. Order 2 is its derivative by −λ.
        """
        from scipy.special import erfcx

        diffusion, degradation = self.transport.diffusion, self.transport.degradation
        a = r / np.sqrt(4 * diffusion * age)
        gauss = np.exp(-(a**2) - degradation * age)
        square = (degradation - pulse.decay) * age
        b = np.emath.sqrt(np.where(np.abs(square) < _LEAST_SQUARE, _LEAST_SQUARE, square))
        passed = b.real > a  # erfcx(a − b) would overflow, so reflect it
        near = gauss * np.where(passed, -1, 1) * erfcx(np.where(passed, b - a, a - b))
        near += 2 * passed * np.exp(-2 * a * b.real - pulse.decay * age)
        far = gauss * erfcx(a + b)
        total = near + far if pulse.order == 1 else age * (near + far - a / b * (near - far))
        return total.real / (8 * math.pi * diffusion * r)


def _shells(distance: Array, radius: float) -> tuple[Array, Array]:
    """Quadrature over a ball by spheres around the source: radii and weights, shape (nodes, distances).

    The nodes crowd towards the source, where a young field is steep.
    """
    u, weights = (_SHELLS[0][:, None] + 1) / 2, _SHELLS[1][:, None] / 2
    u, weights = u**3, 3 * u**2 * weights
    inner, span = np.abs(distance - radius), 2 * np.minimum(distance, radius)
    radii = inner + span * u
    # The part of each sphere that lies in the ball is a cap, of area πr(ρ² − (r − d)²)/d.
    beyond = span * u + inner - distance + radius
    shares = span * weights * radii * beyond * span * (1 - u) / distance
    if (holds := distance < radius).any():  # then the spheres up to `inner` lie in it whole
        whole = np.maximum(inner, _NEAREST) * u
        radii, shares = np.vstack([radii, whole]), np.vstack([shares, holds * inner * weights * 4 * whole**2])
    return radii, shares * 0.75 / radius**3
