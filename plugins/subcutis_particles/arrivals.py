"""When uptake first reaches a count that may lie far in the tail, by splitting.

Molecules advance together through slices of time. After each slice the front runners are split and
the stragglers thinned, with weights that keep every mean unchanged. Each tenfold drop in the share of
molecules that have come so far then holds equally many, so a share of 10⁻¹⁶ is as well known as 10⁻².
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import gammaincc, gammainccinv

from subcutis.plugin import Array, Estimate, Release, progress
from subcutis_particles.threads import in_order
from subcutis_particles.timeline import without_impulses
from subcutis_particles.walk import AGE, BODY, CARRIED, LOST, TOUCHED, WEIGHT
from subcutis_particles.walker import Walker

_ENSEMBLES = 24
_STREAM = 3
# Molecules in the first attempt, and steps in all attempts, each times tolerance².
_MOLECULES, _STEPS = 1.5, 1200
_MOST_AIMS = 16


def arrival_times(
    walker: Walker,
    release: Release,
    groups: Sequence[Sequence[int]],
    count: float,
    until: float,
    tolerance: float,
    paths: int | None,
) -> list[Estimate]:
    total = float(release.released(np.array([until]))[0])
    if count <= 0:
        return [Estimate(0.0) for _ in groups]
    membranes = walker.membranes
    takes = (membranes.rates[:, 0] > 0) | (membranes.sites[:, 0, :, 0] > 0).any(axis=1)
    possible = [n for n, group in enumerate(groups) if count < total and takes[list(group)].any()]
    found = [Estimate(math.inf) for _ in groups]
    molecules, budget, attempt = paths or max(_MOLECULES / tolerance**2, 10_000), _STEPS / tolerance**2, 0
    while possible:
        race = _Race(walker, release, [groups[n] for n in possible], count, count / total, until)
        estimates, steps = race.run(int(molecules / _ENSEMBLES), attempt)
        for number, estimate in zip(possible, estimates, strict=True):
            found[number] = estimate
        # Waiting for the release to start adds no error, and must not hide any.
        shares = [e.error / (e.value - release.starts[0]) for e in estimates if math.isfinite(e.value)]
        budget -= steps
        growth = min(1.3 * (max(shares, default=0) / tolerance) ** 2, budget / steps, 4e6 / molecules)
        if paths or growth < 2:
            break
        molecules, attempt = molecules * growth, attempt + 1
    return found


class _Race:
    def __init__(
        self,
        walker: Walker,
        release: Release,
        groups: Sequence[Sequence[int]],
        count: float,
        share: float,
        until: float,
    ) -> None:
        self._walker, self._release, self._count, self._until = walker, release, count, until
        self._groups = [list(group) for group in groups]
        self._floor = max(share / 10, 1e-30)
        self._depth = -math.log(self._floor)
        source, surfaces = walker.transport.source, walker.landscape.surfaces
        self._far = np.array([np.linalg.norm(s.vertices - source, axis=1).max() for s in surfaces])
        self._aims = _aims(walker, self._groups, self._depth)
        # Until the first age, too few molecules to matter have met any surface.
        first = walker.clearances[0] ** 2 / (4 * walker.transport.diffusion * (self._depth + 8))
        first, last = min(first, until / 2), until - release.starts[0]
        first = min(first, last / 2)
        # The front's weight falls by a factor of about e in a slice.
        slices = math.ceil(math.log(last / first) * max(self._depth, 6))
        self._ages = np.geomspace(first, last, slices + 1)

    def run(self, size: int, attempt: int) -> tuple[list[Estimate], int]:
        walker, ages = self._walker, self._ages
        randoms = [walker.random(_STREAM, attempt, number) for number in range(_ENSEMBLES)]
        ensembles = [self._start(size, random) for random in randoms]
        bodies, steps = len(self._far), 0
        gains = np.zeros((_ENSEMBLES, len(ages) + 1, bodies))
        uptake = np.zeros((_ENSEMBLES, len(ages), len(self._groups)))
        member = np.repeat(np.arange(len(self._groups)), [len(group) for group in self._groups])
        members, pending = np.concatenate(self._groups), np.ones(len(self._groups), dtype=bool)

        def advance(number: int) -> int:
            molecules, random = ensembles[number], randoms[number]
            molecules = _resample(
                molecules, self._beyond(molecules, pending, reach), size / self._depth, random
            )
            contacts = walker.advance(molecules, ages[now], random, walker.closed)
            ensembles[number], log = molecules, contacts.log
            # A release from a binding site may fall in a later slice.
            when = np.maximum(np.searchsorted(ages * (1 + 1e-6), log[:, TOUCHED]), now)
            np.add.at(
                gains[number], (when, contacts.links[:, BODY]), log[:, CARRIED] * log[:, LOST].astype(float)
            )
            gained = np.bincount(member, gains[number, now, members], len(self._groups))
            uptake[number, now] = uptake[number, now - 1] + gained
            return contacts.steps

        with progress("Following the first arrivals", len(ages) - 1) as tick:
            for now in range(1, len(ages)):
                reach = self._far[members[pending[member]]].max()
                steps += sum(in_order(advance, range(_ENSEMBLES)))
                mean = uptake[:, : now + 1].mean(axis=0)
                pending &= self._convolved(mean, self._release.starts[0] + ages[now]) < self._count
                tick()
                if not pending.any():
                    break
        return [self._crossing(uptake[:, : now + 1, group].T) for group in range(len(self._groups))], steps

    def _beyond(self, molecules: Array, pending: Array, reach: float) -> Array:
        """For each molecule, the weight of all that are at least as well placed.

        That means as close to a group that is still waited for. With too many to aim at, it means as far
        from the source, up to `reach`.
        """
        offsets, weights = molecules[:, :3] - self._walker.source, molecules[:, WEIGHT]
        squares = np.einsum("ij,ij->i", offsets, offsets)
        radii = np.sqrt(squares) / reach
        astray = np.maximum(radii, 1)
        if not self._aims:
            rings = (np.sqrt(np.minimum(radii, 1)) * 1024).astype(int)
            beyond = np.cumsum(np.bincount(rings, weights / astray)[::-1])[::-1]
            return np.maximum(beyond[rings], self._floor) * astray
        least = np.full(len(molecules), np.inf)
        for group in np.flatnonzero(pending):
            centres, sizes = self._aims[group]
            gaps = squares + (centres**2).sum(axis=1)[:, None] - 2 * np.einsum("aj,ij->ai", centres, offsets)
            gaps = (np.sqrt(np.maximum(gaps, 0)) - sizes[:, None]).min(axis=0)
            rings = (np.clip(gaps / reach, 0, 4) * 1024).astype(int)
            least = np.minimum(least, np.cumsum(np.bincount(rings, weights))[rings])
        return np.maximum(least, self._floor)

    def _start(self, size: int, random: np.random.Generator) -> Array:
        """The free-space cloud at the first age, sampled evenly in the log of the share further out."""
        age, transport = self._ages[0], self._walker.transport
        edge = self._walker.clearances[0] ** 2 / (4 * transport.diffusion * age) * 0.99
        depth = min(self._depth + 3, -math.log(max(gammaincc(1.5, edge), 1e-300)))
        beyond = np.exp(-depth * (np.arange(size) + random.random(size)) / size)
        radii = np.sqrt(4 * transport.diffusion * age * gammainccinv(1.5, beyond))
        directions = random.standard_normal((size, 3))
        molecules = self._walker.at_source(size)
        molecules[:, :3] += directions * (radii / np.linalg.norm(directions, axis=1))[:, None]
        molecules[:, AGE] = age
        molecules[:, WEIGHT] = beyond * depth / size * math.exp(-transport.degradation * age)
        return molecules

    def _convolved(self, shares: Array, time: float) -> Array:
        """Molecules taken up by `time`, from the shares of an impulse taken up by each age (rows)."""
        ages = self._ages[: len(shares)]
        uptake = np.zeros(shares.shape[1])
        for pulse in self._release.pulses:
            if not pulse.order and time - pulse.start > ages[0]:
                uptake += pulse.weight * _between(ages, shares, np.array([time - pulse.start]))[0]
        steady = without_impulses(self._release)
        if steady.pulses and time > ages[0]:
            edges = np.geomspace(ages[0], min(time - steady.starts[0] + ages[0], ages[-1]), 4 * len(ages))
            flows = -np.diff(steady.released(time - edges))
            uptake += (flows[:, None] * _between(ages, shares, (edges[1:] + edges[:-1]) / 2)).sum(axis=0)
        return uptake

    def _crossing(self, shares: Array) -> Estimate:
        """`shares` has a column for each ensemble."""
        mean = shares.mean(axis=1, keepdims=True)
        start = self._release.starts[0]

        def reached(level: float) -> float:
            ages = self._ages[: len(shares)]
            # Bound molecules leave again, so the count may fall: look for the first crossing.
            candidates = np.unique([*(start + ages), *self._release.starts])
            candidates = candidates[candidates <= start + ages[-1]]
            early = start
            for late in candidates[np.argmax(mean[:, 0] * self._count / (10 * self._floor) >= level / 2) :]:
                if self._convolved(mean, late)[0] >= level:
                    for _ in range(24):
                        middle = (early + late) / 2
                        below = self._convolved(mean, middle)[0] < level
                        early, late = (middle, late) if below else (early, middle)
                    return float(late)
                early = late
            return math.inf

        time = reached(self._count)
        if math.isinf(time):
            return Estimate(time)
        error = self._convolved(shares, time).std(ddof=1) / math.sqrt(_ENSEMBLES) / self._count
        # The slope is taken over at least a fifth of the count, so that it is not noise.
        drop = max(error, 0.2)
        return Estimate(time, float((time - reached(self._count * math.exp(-drop))) * error / drop))


def _between(ages: Array, shares: Array, wanted: Array) -> Array:
    """Interpolate the rows of `shares`, as an exponential in 1/age with the growth of their mean."""
    row = (np.searchsorted(ages, wanted) - 1).clip(0, len(ages) - 2)
    part = ((1 / ages[row] - 1 / wanted) / (1 / ages[row] - 1 / ages[row + 1])).clip(0, 1)[:, None]
    before, after = shares[row], shares[row + 1]
    positive = (before > after / 20) & (after > 0)
    ratio = np.divide(after, before, out=np.ones_like(after), where=positive)
    return np.where(positive, before * ratio**part, before + part * (after - before))


def _aims(walker: Walker, groups: list[list[int]], depth: float) -> list[tuple[Array, Array]]:
    """For each group, balls that stand for its bodies' near sides: centres from the source, and radii."""
    surfaces, aims = walker.landscape.surfaces, []
    for group in groups:
        offsets = [surfaces[body].vertices - walker.transport.source for body in group]
        nearest = np.array([points[np.linalg.norm(points, axis=1).argmin()] for points in offsets])
        distances = np.linalg.norm(nearest, axis=1)
        radii = np.array([surfaces[body].thickness for body in group])
        # In the tail, a body somewhat further than the nearest gets next to nothing.
        rivals = depth * ((distances / distances.min()) ** 2 - 1) < 8
        centres = nearest * (1 + radii / distances)[:, None]
        aims.append((centres[rivals], radii[rivals]))
    return aims if sum(len(radii) for _, radii in aims) <= _MOST_AIMS else []


def _resample(molecules: Array, beyond: Array, density: float, random: np.random.Generator) -> Array:
    """Bring each weight near `beyond` / `density`, without changing any mean."""
    weights, targets = molecules[:, WEIGHT], beyond / density
    ratios = weights / targets
    light = ratios < 0.5
    copies = np.where(light, random.random(len(ratios)) < ratios, np.clip(ratios + 0.3, 1, 16)).astype(int)
    molecules[:, WEIGHT] = np.where(light, targets, weights / np.maximum(copies, 1))
    return np.repeat(molecules, copies, axis=0)
