"""When the first few molecules arrive.

One molecule in 10¹⁰ is far below the shared contour's absolute error. Such a count is computed on a
contour through its own saddle point, from only the triangles that can have had a part in it.
Walls are replaced by mirror images of those triangles. Where the molecules have had the time to meet the
walls often, the images would be too many, and the method solves the whole scene on that contour instead.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.release import Release
from subcutis._engine.solver import Transport
from subcutis._engine.surface import Surface
from subcutis._engine.uptake import Estimate, first_reached
from subcutis._errors import InputError, SolveError
from subcutis.laplace._contour import SADDLE_REACH, saddle
from subcutis.laplace._images import copies, gain, unfolded
from subcutis.laplace._layers import Method
from subcutis.laplace._states import surface_rates

_MOST_TRIANGLES = 10_000
"""One dense complex matrix of this size takes 1.6 GB."""
_MOST_MIRRORED, _MOST_COPIES = 5000, 500
"""Of triangles that images may add, and of copies of the fluid that are searched for them."""
_SHALLOW = 4.0
"""Below this d²/4Dt the transform has fallen by under e⁻⁸ on its way, which a method's own layers resolve."""
_MARGIN = 7.0
"""Paths are left out when they carry e^−margin of what the shortest carries."""
_TIMES_PER_CONTOUR = 41
"""About 1 % apart. The logarithm of an arrival is so nearly straight in 1/t that this adds no error."""
_MOST_CONTOURS = 40
"""Only a search that has gone wrong needs so many."""
_NOISE = 0.03
"""Two levels whose times differ by more than this share have not begun to converge."""
_FLOOR = 0.4
"""Times the tolerance and the time: for the paths that are left out, which both levels lack."""


@dataclass(frozen=True)
class Tail:
    method: Method
    surfaces: Sequence[Surface]
    transport: Transport
    release: Release
    group: Sequence[int]
    companion: bool = False
    splits: int = 0
    """How often each triangle is quartered."""

    def time_to(self, count: float, until: float, guess: float | None = None) -> float:
        """When the group's uptake reaches `count`; inf if not by `until`."""
        onset, release = self._onset, self._from_onset
        limit = until - onset
        if limit <= 0:
            return math.inf
        time = min((guess or self.unhindered(count, until)) - onset, limit)
        early, late = 0.0, math.inf
        for _ in range(_MOST_CONTOURS):
            times = time * np.geomspace(1 / SADDLE_REACH, SADDLE_REACH, _TIMES_PER_CONTOUR)
            counts = self._counts(release, time, times, count)
            if counts[0] < count <= counts[-1]:
                found = first_reached(times, counts, 0 * counts, count).value
                return onset + found if found <= limit else math.inf
            if counts[-1] < count and times[-1] >= limit:
                return math.inf
            early, late = (times[-1], late) if counts[-1] < count else (early, times[0])
            if late <= early:
                return onset + math.sqrt(early * late)
            time = min(_extrapolate(times, counts, count, early, late), limit)
        raise SolveError(f"could not find when {count:g} molecules have been taken up")

    def is_shallow(self, time: float) -> bool:
        """Whether by then a count is small because the membranes are slow, and not because they are far."""
        return self._is_shallow(time - self._onset)

    def _is_shallow(self, age: float) -> bool:
        return self._distance**2 < 4 * _SHALLOW * self.transport.diffusion * age

    @cached_property
    def _nearest(self) -> Array:
        centroids = np.vstack([self.surfaces[body].centroids for body in self.group])
        return centroids[np.linalg.norm(centroids - self.transport.sources[0], axis=1).argmin()]

    @property
    def _distance(self) -> float:
        return math.dist(self._nearest, self.transport.sources[0])

    @property
    def _onset(self) -> float:
        return min(pulse.start for pulse in self.release.pulses if pulse.weight)

    @property
    def _from_onset(self) -> Release:
        return Release(tuple(pulse for pulse in self.release.pulses if pulse.weight)).delayed(-self._onset)

    def unhindered(self, count: float, until: float) -> float:
        """Roughly when the group would reach `count` with nothing in the way."""
        release, limit = self._from_onset, until - self._onset
        spread = self._distance**2 / (4 * self.transport.diffusion)
        times = np.geomspace(min(spread / 100, limit), limit, 300)
        exponents = spread / times
        counts = release.released(times / (1 + exponents)) * self._shares(times) * np.exp(-exponents)
        return self._onset + min(first_reached(times, counts, 0 * counts, count).value, limit)

    def _shares(self, times: Array) -> Array:
        """Roughly the share of an impulse that one sphere would take up, without its factor e^(−d²/4Dt)."""
        distance, diffusion = self._distance, self.transport.diffusion
        exponents = distance**2 / (4 * diffusion * times)
        closed = (False,) * len(self.surfaces)
        rates = surface_rates(self.transport.conditions, closed, self.surfaces, 1 / times, diffusion)
        rate = np.abs(rates[:, self.group]).max(axis=1) + 1e-100
        radius = max(math.sqrt(self.surfaces[body].area / (4 * math.pi)) for body in self.group)
        absorbing = radius / (radius + distance) / np.sqrt(1 + math.pi * exponents)
        share = absorbing / (1 + (2 * exponents / distance + 1 / radius) / rate)
        walls, source = self.transport.walls, self.transport.sources[0]
        return np.minimum(share * gain(walls, source, self._nearest, diffusion * times), 1)

    def _counts(self, release: Release, time: float, times: Array, count: float) -> Array:
        transport = self.transport
        chosen = self.patches(time, float(release.released(times[-1:])[0]) / count)
        bodies, patches = chosen or (list(range(len(self.surfaces))), [])
        if not set(bodies) & set(self.group):
            return np.zeros_like(times)
        if (triangles := _size(patches)) > _MOST_TRIANGLES:
            raise InputError(
                f"Timing the uptake of {count:g} molecules involves {triangles} triangles; the limit is "
                f"{_MOST_TRIANGLES}. Raise `tolerance` or that count, or use --solver particles"
            )
        contour = saddle(time, self._distance, transport.diffusion, transport.degradation)
        wavenumbers = np.sqrt((contour.nodes + transport.degradation) / transport.diffusion)
        if chosen:
            layers = self.method.patch_layers(patches, wavenumbers)
        else:
            layers = self.method.layers(self.surfaces, wavenumbers, self.companion)
        closed = (False,) * len(self.surfaces)
        rates = surface_rates(transport.conditions, closed, self.surfaces, contour.nodes, transport.diffusion)
        traces = layers.solve(
            rates[:, bodies], np.array(transport.sources[0]), np.zeros((0, layers.offsets[-1]))
        )
        share = layers.totals(traces.slopes[:, 0])[:, np.isin(bodies, self.group)].sum(axis=1)
        counts = np.zeros_like(times)
        for pulse in release.pulses:
            after = times > pulse.start
            transform = share * pulse.transform(contour.nodes) / contour.nodes
            counts[after] += contour.invert(transform, times[after] - pulse.start)
        return counts

    def patches(self, time: float, dilution: float) -> tuple[list[int], list[Surface]] | None:
        """The triangles on any path to the group that can carry one molecule in `dilution` by `time`.

        They come with the bodies that they belong to. None stands for the whole scene within its walls.
        """
        # The count tells how long the shortest path is, with whatever detours it has to make.
        spread = 4 * self.transport.diffusion * time
        exponent = math.log(max(dilution * float(self._shares(np.array([time]))[0]), 1))
        longest = math.sqrt(spread * (exponent + _MARGIN))
        walls, numbers = (
            self.transport.walls,
            copies(self.transport.walls, self.transport.sources[0], longest),
        )
        if (count := math.prod(map(len, numbers))) > _MOST_COPIES:
            return None
        bodies, patches = self._on_paths(self.surfaces, longest)
        if count > 1 and bodies:
            # No image lies on a shorter path than the triangle itself does.
            images = [unfolded(patch, walls, numbers) for patch in patches]
            own, (bodies, patches) = _size(patches), self._on_paths(images, longest, bodies)
            allowed = _size(self.surfaces) if self._is_shallow(time) else own + _MOST_MIRRORED
            if _size(patches) > min(allowed, _MOST_TRIANGLES):
                return None
        for _ in range(self.splits):
            patches = [patch.subdivided() for patch in patches]
        return bodies, patches

    def _on_paths(
        self, surfaces: Sequence[Surface], longest: float, owners: Sequence[int] = ()
    ) -> tuple[list[int], list[Surface]]:
        source = np.array(self.transport.sources[0])
        owned = dict(zip(owners or range(len(surfaces)), surfaces, strict=True))
        targets = np.vstack([np.zeros((0, 3)), *(owned[b].centroids for b in self.group if b in owned)])
        targets = targets[np.linalg.norm(targets - source, axis=1) < longest]
        bodies, patches = [], []
        for body, surface in owned.items() if len(targets) else ():
            sizes = np.sqrt(surface.areas)
            lengths = np.linalg.norm(surface.centroids - source, axis=1) - 2 * sizes
            if body not in self.group:
                for triangle in np.flatnonzero(lengths < longest):
                    lengths[triangle] += np.linalg.norm(targets - surface.centroids[triangle], axis=1).min()
            if (kept := lengths < longest).any():
                bodies.append(body)
                patches.append(Surface(surface.vertices, surface.triangles[kept]))
        return bodies, patches


def tail_arrival(
    fine: Tail, rough: Tail, count: float, until: float, tolerance: float, guess: float | None = None
) -> Estimate:
    """The time from `fine`, with its distance from `rough` as the error.

    Behind another body the count is a small difference of large fields, and needs smaller triangles.
    They are quartered while that is so and the method can afford it.
    """
    time = fine.time_to(count, until, guess)
    if math.isinf(time):
        return Estimate(time)
    other = min(rough.time_to(count, until, guess=time), until)
    while abs(other - time) > 2 * tolerance * time:
        fine = replace(fine, splits=fine.splits + 1)
        chosen = fine.patches(time, float(fine.release.released(np.array([time]))[0]) / count)
        if not chosen or not 0 < _size(chosen[1]) <= fine.method.patch_limit:
            break
        other, time = time, min(fine.time_to(count, until, guess=time), until)
    error = abs(other - time)
    if error > max(_NOISE, 2 * tolerance) * time:
        # Both may be mere noise. All that is sure is that molecules come no sooner than by the straight path.
        error = max(error, time - fine.unhindered(count, until))
    return Estimate(time, error + _FLOOR * tolerance * time)


def _size(surfaces: Sequence[Surface]) -> int:
    return sum(len(surface.triangles) for surface in surfaces)


def _extrapolate(times: Array, counts: Array, count: float, early: float, late: float) -> float:
    """The next time to try, strictly between what is known to be too early and too late."""
    ahead = times[-1] * 2 if counts[-1] < count else times[0] / 2
    if 0 < counts[0] < counts[-1]:
        slope = math.log(counts[-1] / counts[0]) / (1 / times[0] - 1 / times[-1])
        inverse = 1 / times[-1] - math.log(count / counts[-1]) / slope
        ahead = 1 / max(inverse, 0.2 / times[-1])
    return ahead if early < ahead < late or not 0 < early < late < math.inf else math.sqrt(early * late)
