"""Grids in time, and when each molecule is released."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subcutis.plugin import Array, Release

Event = tuple[float, float]
"""A time at which something changes, and how long the change takes to show at a probe."""


def knots(events: Sequence[Event], until: float, growth: float, most: int = 300) -> Array:
    """Times over [0, until], spaced by `growth` times the age of the latest change to show."""
    blur = until * 1e-12
    while True:
        pending = sorted((time, time - max(delay, blur)) for time, delay in events if time < until)[::-1]
        times, origin = [0.0], -math.inf
        while times[-1] < until and len(times) <= most:
            now = times[-1]
            while pending and pending[-1][0] <= now:
                origin = max(origin, pending.pop()[1])
            step = growth * (now - origin)
            stop = until
            for time, start in reversed(pending):
                if time > now + 1.5 * step:
                    break
                if time - start < (time - origin) / 2:  # the spacing has to shrink there
                    stop = time
                    break
            times.append(stop if now + 1.5 * step >= stop else now + step)
        if times[-1] >= until:
            return np.array(times)
        blur *= 2


def subdivided(times: Array, parts: int) -> Array:
    return np.interp(np.arange((len(times) - 1) * parts + 1) / parts, np.arange(len(times)), times)


def without_impulses(release: Release) -> Release:
    return Release(tuple(pulse for pulse in release.pulses if pulse.order))


@dataclass(frozen=True)
class Departures:
    """A release as spans of constant rate. An impulse is a span of no length."""

    starts: Array
    lengths: Array
    amounts: Array
    chances: Array
    """Cumulative, from 0 to 1: how the sampled molecules are shared among the spans."""

    @staticmethod
    def of(
        release: Release, until: float, events: Sequence[float] = (), lag: float = math.inf
    ) -> "Departures":
        """Molecules that leave within `lag` of an event are sampled more often.

        The curve changes fastest after an event, so it cannot be averaged over a long time there.
        """
        steady = without_impulses(release)
        spans = [(p.start, 0.0, p.weight) for p in release.pulses if not p.order and p.start <= until]
        merged: dict[float, float] = {}
        for start, _, weight in spans:
            merged[start] = merged.get(start, 0.0) + weight
        starts, amounts = np.array(list(merged), dtype=float), np.array(list(merged.values()), dtype=float)
        lengths, favour = np.zeros_like(starts), np.ones_like(starts)
        if steady.pulses:
            quickest = min(lag, until / (1 + until * max(pulse.decay for pulse in steady.pulses))) / 30
            marks = np.unique([*steady.starts, *events])
            ladder = quickest * np.expm1(np.arange(0, math.log1p(until / quickest) + 0.03, 0.03))
            ladder = ladder[:: 1 + len(marks) * len(ladder) // 20_000]
            edges = np.unique(np.clip([marks[:, None] + ladder, marks[:, None] - ladder], 0, until))
            edges = np.union1d(edges, [until])
            flows, middles = np.maximum(np.diff(steady.released(edges)), 0), (edges[1:] + edges[:-1]) / 2
            after = np.searchsorted(marks, middles).clip(max=len(marks) - 1)
            gap = np.minimum(np.abs(marks[after] - middles), np.abs(marks[after - 1] - middles))
            duration = flows.sum() / max((flows / np.diff(edges)).max(), 1e-300)
            starts, lengths = np.append(starts, edges[:-1]), np.append(lengths, np.diff(edges))
            amounts, favour = np.append(amounts, flows), np.append(favour, 1 + duration / 8 / (gap + lag))
        kept = amounts > 0
        chances = np.cumsum(np.append(0.0, (amounts * favour)[kept]))
        return Departures(starts[kept], lengths[kept], amounts[kept], chances / (chances[-1] or 1))

    def draw(self, quantiles: Array) -> tuple[Array, Array]:
        """A release time for each quantile, and the molecules that it stands for if it is the only one."""
        span = np.searchsorted(self.chances, quantiles, side="right").clip(1, len(self.starts)) - 1
        chance = self.chances[span + 1] - self.chances[span]
        within = (quantiles - self.chances[span]) / chance
        return self.starts[span] + within * self.lengths[span], self.amounts[span] / chance
