"""A solver for one sphere with a linear membrane. Values are in µm, s and molecules."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from subcutis.plugin import (
    Array,
    Domain,
    Field,
    FreeSpace,
    InputError,
    Prepared,
    Request,
    Response,
    SolveError,
    Solver,
    Transport,
)


class SphereSeries(Solver):
    """The exact series for one sphere."""

    name: ClassVar[str] = "sphere-series"
    switches: ClassVar[bool] = False

    def prepare(self, domain: Domain) -> Prepared:
        shapes = [body.shape for body in domain.geometry.bodies]
        if [shape.name for shape in shapes] not in ([], ["sphere"]):
            raise InputError(
                "sphere-series takes at most one sphere. Use --solver adomian"
            )
        return (
            _Sphere(np.array(shapes[0].center), shapes[0].radius)
            if shapes
            else _Sphere(None, 0.0)
        )


@dataclass
class _Sphere(Prepared):
    center: Array | None
    radius: float

    def field(self, transport: Transport) -> Field:
        if self.center is None:
            return FreeSpace(transport)
        if any(probe.radius for probe in transport.probes):
            raise InputError(
                "sphere-series reads points, not balls. Use --solver adomian"
            )
        return _Field(self, transport)


@dataclass
class _Field(Field):
    sphere: _Sphere
    transport: Transport

    def respond(self, request: Request) -> Response:
        fine, coarse = (self._effect(request, terms) for terms in (24, 16))
        if not np.isfinite([fine, coarse]).all():
            raise SolveError("the series overflows here. Use --solver adomian")
        free, probes = (
            FreeSpace(self.transport).respond(request),
            len(self.transport.probes),
        )
        errors = np.abs(fine - coarse)
        return replace(
            free,
            concentration=free.concentration + fine[:probes],
            concentration_error=free.concentration_error + errors[:probes],
            uptake=fine[probes:],
            uptake_error=errors[probes:],
            uptake_rate=None,
            uptake_rate_error=None,
        )

    def _effect(self, request: Request, terms: int) -> Array:
        """A row for the sphere's effect on each probe, and one for its uptake."""
        rows = np.zeros((len(self.transport.probes) + 1, len(request.times)))
        gap = (
            math.dist(self.transport.source, self.sphere.center) - self.sphere.radius
        )
        # Before this, less than e⁻³⁰ of a pulse has reached the sphere.
        too_soon = gap**2 / (4 * self.transport.diffusion * 30)
        for pulse in request.release.pulses:
            arrived = request.times - pulse.start > too_soon
            s, weights = _talbot(request.times[arrived] - pulse.start, terms)
            transforms = pulse.transform(s) * _scattered(
                self.sphere, self.transport, s, terms
            )
            rows[:, arrived] += (weights * transforms).real.sum(axis=-1)
        return rows


def _scattered(sphere: _Sphere, transport: Transport, s: Array, terms: int) -> Array:
    """The Laplace transforms of those rows, for an impulse of one molecule."""
    from scipy.special import eval_legendre, spherical_in, spherical_kn

    diffusion, radius, n = (
        transport.diffusion,
        sphere.radius,
        np.arange(terms)[:, None, None],
    )
    kappa = np.sqrt((s + transport.degradation) / diffusion)
    # On the membrane a ∂c/∂r = b c.
    rate = transport.conditions[0].rate
    a, b = (0.0, 1.0) if math.isinf(rate) else (diffusion, rate)
    regular, decaying = (
        a * kappa * bessel(n, kappa * radius, derivative=True)
        - b * bessel(n, kappa * radius)
        for bessel in (spherical_in, spherical_kn)
    )
    source = np.array(transport.source) - sphere.center
    r0, rows = np.linalg.norm(source), []
    strengths = -(2 * n + 1) * spherical_kn(n, kappa * r0) / decaying
    strengths *= kappa / (2 * math.pi**2 * diffusion)
    for probe in transport.probes:
        point = np.array(probe.center) - sphere.center
        r = np.linalg.norm(point)
        waves = spherical_kn(n, kappa * r) * eval_legendre(
            n, point @ source / (r * r0)
        )
        rows.append((strengths * regular * waves).sum(axis=0))
    arriving = radius / r0 * np.exp(-kappa * (r0 - radius))
    taken = arriving * b / (b + a * (kappa + 1 / radius))
    return np.array([*rows, taken / s])


def _talbot(times: Array, nodes: int) -> tuple[Array, Array]:
    """Points s and weights of shape (times, nodes), for f(t) = Σ Re(weight F(s))."""
    angles = np.arange(1, nodes) * math.pi / nodes
    cotangents = 1 / np.tan(angles)
    path = np.append(1, angles * (cotangents + 1j))
    slopes = np.append(
        0.5, 1 + 1j * (angles + (angles * cotangents - 1) * cotangents)
    )
    scale = 0.4 * nodes / times[:, None]
    return scale * path, scale / nodes * slopes * np.exp(0.4 * nodes * path)
