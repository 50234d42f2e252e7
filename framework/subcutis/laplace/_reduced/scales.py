"""The bodies of one level with their rates and lengths, and what a request needs of the model."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from subcutis._engine.arrays import Array, Vector
from subcutis._engine.forms import Exchange, Graded, Linear, Switched
from subcutis._engine.release import Release
from subcutis._engine.solver import Request, Transport
from subcutis._engine.supply import exchanges
from subcutis._engine.surface import Ball, Surface
from subcutis._engine.time_course import TimeCourse
from subcutis.laplace._reduced.drives import Drive
from subcutis.laplace._reduced.membranes import constant_form, strength

_UNREACHED = 56.0
"""Before d²/56D, under 10⁻⁶ of the molecules can have come a distance d."""
_LEAST_KNEE, _MOST_KNEE, _KNEE_STEP = 64.0, 1e12, 8.0
"""Times the slowest κ². The least serves blood that changes over a hundredth of the horizon, so that both
species usually share their wavenumbers. Coarse steps let like requests share one model."""
_SOURCE_KNEE = 30.0
"""Times 1/gap². An impulse's front is made of these frequencies."""
_STEP_KNEE = 0.1
"""Times the κ² of an input that is at worst a step. The error at that κ² is then a fifth of the tolerance."""
_NEAR_PROBE, _CLOSEST = 0.3, 1e-3
"""Times 1/gap². A probe beside a body follows a step there sooner than the body's size would say. A gap
counts as at least the second share of that size."""
_ZERO = {False: 1e-5, True: 1e-4}
"""The wavenumber that stands for zero, times the scene's size. In a closed box only its square matters."""
_IMPULSE_PEAK = 0.074
"""Of a unit impulse's field at unit distance in free space."""


@dataclass(frozen=True)
class Needs:
    """Requests that agree in this share one model."""

    knee: float
    """The |κ²| up to which transfer functions keep their full accuracy."""
    steepest: float
    """The largest κ that shapes the field on the bodies."""
    strengths: tuple[float, ...]
    """For each body, a bound on the slope of its flux against the concentration."""


@dataclass(eq=False)
class Scene:
    transport: Transport
    surfaces: Sequence[Surface]
    slowest: float
    """One over the largest D·t."""
    is_companion: bool = False
    _strengths: dict[float, tuple[float, ...]] = field(default_factory=dict)

    @cached_property
    def active(self) -> list[int]:
        return [body for body, form in enumerate(self._forms) if form is None]

    @cached_property
    def vessels(self) -> list[int]:
        """Those that are not active."""
        return [body for body, form in enumerate(self._forms) if isinstance(form, Exchange) and form.rate > 0]

    @cached_property
    def rates(self) -> Array:
        """h of each body, which is zero on the active ones."""
        rates = [0.0 if form is None else form.rate for form in self._forms]
        return (
            np.multiply(rates, [surface.area_ratio for surface in self.surfaces]) / self.transport.diffusion
        )

    @cached_property
    def areas(self) -> Array:
        """Of all bodies' triangles."""
        return np.concatenate([surface.areas for surface in self.surfaces])

    @cached_property
    def triangles(self) -> list[Array]:
        """Each body's places among them."""
        ends = np.cumsum([len(surface.triangles) for surface in self.surfaces])
        return np.split(np.arange(ends[-1]), ends[:-1])

    @cached_property
    def sizes(self) -> Array:
        """About each body's radius, or that of the part which the walls leave."""
        return np.array([min(abs((s.whole or s).thickness), math.sqrt(s.area)) for s in self.surfaces])

    @cached_property
    def extent(self) -> float:
        points = np.vstack([surface.vertices for surface in self.surfaces])
        widths = self.transport.walls.widths
        return float(np.linalg.norm(np.where(np.isfinite(widths), widths, np.ptp(points, axis=0))))

    @property
    def screening(self) -> float:
        """The steady state's wavenumber."""
        return math.sqrt(self.transport.degradation / self.transport.diffusion)

    @property
    def least_wavenumber(self) -> float:
        """It stands for zero. The companion's is twice as large, so that the estimate sees what it leaks."""
        return (1 + self.is_companion) * _ZERO[self.transport.walls.is_closed] / self.extent

    def lags(self, source: int, groups: Any) -> Array:
        """For how long nothing from a source can have reached the triangles of each row of a sparse array."""
        gaps = self._gaps[source][groups.indices]
        return self._lags(np.minimum.reduceat(gaps, groups.indptr[:-1]) if gaps.size else gaps)

    def probe_lags(self, source: int, probes: Sequence[Ball]) -> Array:
        place = self.transport.sources[source]
        return self._lags(np.array([math.dist(place, probe.center) - probe.radius for probe in probes]))

    def level(self, request: Request) -> float:
        """About the highest concentration at any body."""
        transport = self.transport
        level = max(transport.basal or 0.0, 0.0 if request.blood is None else request.blood.values.max())
        for release, gaps in zip((request.release, *request.others), self._clearances, strict=False):
            level += self._highest(release, gaps.min())
        return _rounded_up(float(level), 2.0) or 1.0

    def needs(self, request: Request, level: float) -> Needs:
        transport = self.transport
        crossing = 1 / self.sizes.min() ** 2
        pace = max(_pace(request.blood), _pace(request.openness)) / transport.diffusion
        gated, supplied = (max(crossing, near) if near is not None else 0.0 for near in self._near_probes)
        square = crossing if gated else min(pace, crossing)
        least = max(self.screening**2, 1 / (transport.diffusion * transport.duration))
        knee = max(_STEP_KNEE * max(gated, min(pace, supplied)), least)
        for place, gaps in zip(transport.sources, self._clearances, strict=True):
            to_probes = [math.dist(place, probe.center) - probe.radius for probe in transport.probes]
            knee = max(knee, _SOURCE_KNEE / min([gaps.min(), *(gap for gap in to_probes if gap > 0)]) ** 2)
            square = max(square, 4 / gaps.min() ** 2)
        ratio = _rounded_up(min(max(knee / self.slowest, _LEAST_KNEE), _MOST_KNEE), _KNEE_STEP)
        # A field that is even over the whole scene adds no shape.
        steepest = _rounded_up(math.sqrt(square), 2.0) if square * self.extent**2 > 1 else 0.0
        if level not in self._strengths:
            self._strengths[level] = tuple(
                _rounded_up(strength(c, level), 2**0.5) for c in transport.conditions
            )
        return Needs(ratio * self.slowest, steepest, self._strengths[level])

    @cached_property
    def _forms(self) -> list[Linear | Exchange | None]:
        return [constant_form(condition) for condition in self.transport.conditions]

    @cached_property
    def _near_probes(self) -> list[float | None]:
        """The κ² of the probes' gaps to the bodies that switch, and to those that follow an input."""
        conditions, probes = self.transport.conditions, self.transport.probes
        switches = [isinstance(each, Switched) and not isinstance(each, Graded) for each in conditions]
        follows = [exchanges(each) or isinstance(each, Graded) for each in conditions]
        found: list[float | None] = []
        for chosen in (switches, follows):
            surfaces = list(itertools.compress(self.surfaces, chosen))
            gaps = [surface.clearance(probe.center) for surface in surfaces for probe in probes]
            gap = max(min(gaps, default=math.inf), _CLOSEST * self.sizes.min())
            found.append(_NEAR_PROBE / gap**2 if surfaces else None)
        return found

    @cached_property
    def _clearances(self) -> list[Array]:
        return [np.array([s.clearance(place) for s in self.surfaces]) for place in self.transport.sources]

    @cached_property
    def _gaps(self) -> list[Array]:
        """From each source to each triangle. Unlike the clearances, these are lower bounds."""
        return [np.concatenate([_gaps(s, place) for s in self.surfaces]) for place in self.transport.sources]

    def _lags(self, gaps: Array) -> Array:
        """Rounded down to powers of √2, so that few are distinct."""
        lags = np.maximum(gaps, 0) ** 2 / (_UNREACHED * self.transport.diffusion)
        return np.where(lags > 0, np.sqrt(np.ldexp(0.5, np.frexp(lags**2)[1])), 0.0)

    def _highest(self, release: Release, gap: float) -> float:
        """From one source, doubled at the body and at each wall."""
        transport = self.transport
        total = float(release.released(np.array([transport.duration]))[0])
        impulses = sum(pulse.weight for pulse in release.pulses if pulse.order == 0)
        peaks = [p.start + 1 / p.decay for p in release.pulses if p.decay]
        times = np.array([*np.nextafter(release.starts, math.inf), *peaks, transport.duration])
        rate = Drive.of_release(release, np.zeros(0)).values(times).max()
        peak = _IMPULSE_PEAK / gap**3
        near = min(total * peak, impulses * peak + rate / (4 * math.pi * transport.diffusion * gap))
        images = 2 ** len({plane.axis for plane in transport.walls.planes})
        return 2 * images * near + total / transport.walls.widths.prod()


def _gaps(surface: Surface, place: Vector) -> Array:
    """No triangle is nearer than its plane, or than the ball around it."""
    offsets = surface.centroids - place
    reaches = np.linalg.norm(surface.corners - surface.centroids[:, None], axis=2).max(axis=1)
    heights = np.abs(np.sum(offsets * surface.normals, axis=1))
    return np.maximum(np.linalg.norm(offsets, axis=1) - reaches, heights)


def _pace(course: TimeCourse | None) -> float:
    """One over the time in which the steepest piece would cover the whole swing."""
    if course is None or not (swing := np.ptp(course.values, axis=-1).max()):
        return 0.0
    return float((np.abs(np.diff(course.values)) / np.diff(course.times)).max() / swing)


def _rounded_up(value: float, base: float) -> float:
    # The offset keeps a round value, which is a likely one, away from a step.
    return base ** math.ceil(math.log(value, base) - 0.01) if 0 < value < math.inf else value
