"""When uptake first reaches a count that may lie far in the tail, by splitting.

Molecules advance together through slices of time. After each slice those nearest the bodies are split
and those far behind thinned, with weights that keep every mean unchanged. Each tenfold drop in the share of
molecules that have come so far then holds equally many, so a share of 10⁻¹⁶ is as well known as 10⁻².
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import gammaincc, gammainccinv

from subcutis.plugin import Array, Estimate, Release, parallel_map, progress
from subcutis_particles._departures import without_impulses
from subcutis_particles._walker import SPLIT, Walker
from subcutis_particles._walls import fold_all

_ENSEMBLES = 24
"""Their scatter gives the standard error, to 15 %. More would leave each too few molecules to split."""
_MOLECULES, _STEPS = 1.5, 1200
"""Molecules in the first attempt, and steps in all attempts, each times tolerance². For one cell and a share
of 10⁻¹⁰, the standard error then comes out near the tolerance."""
_FEWEST, _MOST = 10_000, 4e6
_MARGIN, _WORTH_REPEATING = 1.3, 2
"""A new attempt allows for the 30 % noise of a variance, and is made only if it doubles the molecules."""
_BELOW_COUNT, _LEAST_SHARE = 0.1, 1e-30
"""Splitting goes on to this share of the count. The limit keeps weights within single precision."""
_NEGLIGIBLE = 8
"""Molecules e⁸, or 3,000, times rarer than those that count are left out."""
_START_DEEPER, _SHORT_OF_SURFACE = 3, 0.99
"""The first cloud reaches shares e³ times rarer than any that is split, but not the nearest surface."""
_FEWEST_SLICES = 6
"""For each factor e in age, so that interpolation holds for a large share too."""
_ROUNDED_UP = 1 + 1e-6
"""An age in the log may have gained this much in single precision."""
_SLOPE_OVER = 0.2
"""The slope at the crossing is taken over at least this share of the count, so that it is not noise."""
_STEEPEST = 20
"""A faster rise within one slice is noise, and is interpolated by a line."""
_BISECTIONS = 24
_SLICE_STEPS, _FEWEST_KEPT = 10, 32
"""Between walls, molecules stay among the bodies and each slice costs more than the last. An ensemble is
thinned so that a slice takes the first number of steps for each molecule that it began with, to a limit."""

# The following bear on the variance and the speed, and leave every mean as it is.
_MOST_TARGETS = 16
"""With more, the distances to them would cost more than the walk."""
_SHELLS = 1024
"""Molecules are ranked by so many bins of distance, which is quicker than sorting them."""
_ROULETTE_BELOW, _SPLIT_FROM, _MOST_COPIES = 0.5, 1.7, 16
"""The window for a weight over its target. Either half of a split molecule lands well inside it."""


def arrival_times(
    walker: Walker,
    release: Release,
    groups: Sequence[Sequence[int]],
    count: float,
    until: float,
) -> list[Estimate]:
    tolerance, paths = walker.options.tolerance, walker.options.paths
    total = float(release.released(np.array([until]))[0])
    if count <= 0:
        return [Estimate(0.0) for _ in groups]
    membranes = walker.membranes
    takes = (membranes.rates[:, 0] > 0) | (membranes.sites[:, 0, :, 0] > 0).any(axis=1)
    possible = [n for n, group in enumerate(groups) if count < total and takes[list(group)].any()]
    found = [Estimate(math.inf) for _ in groups]
    molecules, budget, attempt = paths or max(_MOLECULES / tolerance**2, _FEWEST), _STEPS / tolerance**2, 0
    while possible:
        splitting = _Splitting(walker, release, [groups[n] for n in possible], count, count / total, until)
        estimates, steps = splitting.run(int(molecules / _ENSEMBLES), attempt)
        for number, estimate in zip(possible, estimates, strict=True):
            found[number] = estimate
        # Waiting for the release to start adds no error, and must not hide any.
        shares = [e.error / (e.value - release.starts[0]) for e in estimates if math.isfinite(e.value)]
        budget -= steps
        growth = min(_MARGIN * (max(shares, default=0) / tolerance) ** 2, budget / steps, _MOST / molecules)
        if paths or growth < _WORTH_REPEATING:
            break
        molecules, attempt = molecules * growth, attempt + 1
    return found


class _Splitting:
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
        self._floor = max(share * _BELOW_COUNT, _LEAST_SHARE)
        self._depth = -math.log(self._floor)
        source, surfaces = walker.transport.sources[0], walker.bodies.surfaces
        self._far = np.array([np.linalg.norm(s.vertices - source, axis=1).max() for s in surfaces])
        self._targets = _targets(walker, self._groups, self._depth)
        # Until the first age, too few molecules to matter have met any surface.
        first = walker.clearances[0] ** 2 / (4 * walker.transport.diffusion * (self._depth + _NEGLIGIBLE))
        first, last = min(first, until / 2), until - release.starts[0]
        first = min(first, last / 2)
        # The front's weight falls by a factor of about e in a slice.
        slices = math.ceil(math.log(last / first) * max(self._depth, _FEWEST_SLICES))
        self._ages = np.geomspace(first, last, slices + 1)

    def run(self, size: int, attempt: int) -> tuple[list[Estimate], int]:
        walker, ages = self._walker, self._ages
        randoms = [walker.random(SPLIT, attempt, number) for number in range(_ENSEMBLES)]
        ensembles = [self._start(size, random) for random in randoms]
        bodies, steps, kept = len(self._far), 0, float(size)
        gains = np.zeros((_ENSEMBLES, len(ages) + 1, bodies))
        uptake = np.zeros((_ENSEMBLES, len(ages), len(self._groups)))
        member = np.repeat(np.arange(len(self._groups)), [len(group) for group in self._groups])
        members, pending = np.concatenate(self._groups), np.ones(len(self._groups), dtype=bool)

        def advance(number: int) -> int:
            molecules, random = ensembles[number], randoms[number]
            molecules = _resample(
                molecules, self._weight_ahead(molecules, pending, reach), kept / self._depth, random
            )
            paths = walker.advance(molecules, ages[now], random, walker.closed)
            ensembles[number], log = molecules, paths.entries
            # A release from a binding site may fall in a later slice.
            when = np.maximum(np.searchsorted(ages * _ROUNDED_UP, log["touched"]), now)
            np.add.at(gains[number], (when, log["body"]), log["carried"] * log["closed"].astype(float))
            gained = np.bincount(member, gains[number, now, members], len(self._groups))
            uptake[number, now] = uptake[number, now - 1] + gained
            return paths.steps

        with progress("Following the first arrivals", len(ages) - 1) as tick:
            for now in range(1, len(ages)):
                reach = self._far[members[pending[member]]].max()
                steps += (latest := sum(parallel_map(advance, range(_ENSEMBLES))))
                if walker.transport.walls.open_axes < 3:
                    affordable = kept * _SLICE_STEPS * size * _ENSEMBLES / max(latest, 1)
                    kept = min(kept, max(affordable, _FEWEST_KEPT))
                mean = uptake[:, : now + 1].mean(axis=0)
                pending &= self._convolved(mean, self._release.starts[0] + ages[now]) < self._count
                tick()
                if not pending.any():
                    break
        return [self._crossing(uptake[:, : now + 1, group].T) for group in range(len(self._groups))], steps

    def _weight_ahead(self, molecules: Array, pending: Array, reach: float) -> Array:
        """For each molecule, the weight of all that are at least as well placed.

        That means as close to a group that is still waited for. With too many to aim at, it means as far
        from the source, up to `reach`.
        """
        offsets, weights = molecules["position"] - self._walker.source, molecules["weight"]
        squares = np.einsum("ij,ij->i", offsets, offsets)
        radii = np.sqrt(squares) / reach
        overshoot = np.maximum(radii, 1)
        if not self._targets:
            shells = (np.sqrt(np.minimum(radii, 1)) * _SHELLS).astype(int)
            beyond = np.cumsum(np.bincount(shells, weights / overshoot)[::-1])[::-1]
            return np.maximum(beyond[shells], self._floor) * overshoot
        least = np.full(len(molecules), np.inf)
        for group in np.flatnonzero(pending):
            centres, sizes = self._targets[group]
            gaps = squares + (centres**2).sum(axis=1)[:, None] - 2 * np.einsum("aj,ij->ai", centres, offsets)
            gaps = (np.sqrt(np.maximum(gaps, 0)) - sizes[:, None]).min(axis=0)
            shells = (np.clip(gaps / reach, 0, 4) * _SHELLS).astype(int)
            least = np.minimum(least, np.cumsum(np.bincount(shells, weights))[shells])
        return np.maximum(least, self._floor)

    def _start(self, size: int, random: np.random.Generator) -> Array:
        """The free-space cloud at the first age, sampled evenly in the log of the share further out."""
        age, transport = self._ages[0], self._walker.transport
        edge = self._walker.clearances[0] ** 2 / (4 * transport.diffusion * age) * _SHORT_OF_SURFACE
        depth = min(self._depth + _START_DEEPER, -math.log(max(gammaincc(1.5, edge), 1e-300)))
        beyond = np.exp(-depth * (np.arange(size) + random.random(size)) / size)
        radii = np.sqrt(4 * transport.diffusion * age * gammainccinv(1.5, beyond))
        directions = random.standard_normal((size, 3))
        molecules = self._walker.at_source(size)
        molecules["position"] += directions * (radii / np.linalg.norm(directions, axis=1))[:, None]
        fold_all(self._walker.rules.box, molecules["position"])
        molecules["age"] = age
        molecules["weight"] = beyond * depth / size * math.exp(-transport.degradation * age)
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
            for late in candidates[
                np.argmax(mean[:, 0] * self._count * _BELOW_COUNT / self._floor >= level / 2) :
            ]:
                if self._convolved(mean, late)[0] >= level:
                    for _ in range(_BISECTIONS):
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
        drop = max(error, _SLOPE_OVER)
        return Estimate(time, float((time - reached(self._count * math.exp(-drop))) * error / drop))


def _between(ages: Array, shares: Array, wanted: Array) -> Array:
    """Interpolate the rows of `shares`, as an exponential in 1/age with the growth of their mean."""
    row = (np.searchsorted(ages, wanted) - 1).clip(0, len(ages) - 2)
    part = ((1 / ages[row] - 1 / wanted) / (1 / ages[row] - 1 / ages[row + 1])).clip(0, 1)[:, None]
    before, after = shares[row], shares[row + 1]
    positive = (before > after / _STEEPEST) & (after > 0)
    ratio = np.divide(after, before, out=np.ones_like(after), where=positive)
    return np.where(positive, before * ratio**part, before + part * (after - before))


def _targets(walker: Walker, groups: list[list[int]], depth: float) -> list[tuple[Array, Array]]:
    """For each group, balls that stand for its bodies' near sides: centres from the source, and radii."""
    surfaces, targets = walker.bodies.surfaces, []
    for group in groups:
        offsets = [surfaces[body].vertices - walker.transport.sources[0] for body in group]
        nearest = np.array([points[np.linalg.norm(points, axis=1).argmin()] for points in offsets])
        distances = np.linalg.norm(nearest, axis=1)
        radii = np.array([surfaces[body].thickness for body in group])
        # In the tail, a body somewhat further than the nearest gets next to nothing.
        rivals = depth * ((distances / distances.min()) ** 2 - 1) < _NEGLIGIBLE
        centres = nearest * (1 + radii / distances)[:, None]
        targets.append((centres[rivals], radii[rivals]))
    return targets if sum(len(radii) for _, radii in targets) <= _MOST_TARGETS else []


def _resample(molecules: Array, ahead: Array, density: float, random: np.random.Generator) -> Array:
    """Bring each weight near `ahead` / `density`, without changing any mean."""
    weights, targets = molecules["weight"], ahead / density
    ratios = weights / targets
    light = ratios < _ROULETTE_BELOW
    copies = np.where(
        light, random.random(len(ratios)) < ratios, np.clip(ratios + 2 - _SPLIT_FROM, 1, _MOST_COPIES)
    ).astype(int)
    molecules["weight"] = np.where(light, targets, weights / np.maximum(copies, 1))
    return molecules.take(np.repeat(np.arange(len(copies)), copies))
