"""When each molecule is released."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subcutis.plugin import Array, Release

_GROWTH = 0.03
"""A span is this share of its distance from the nearest event, so the rate is all but constant over it."""
_MOST_SPANS = 20_000
_FAVOUR = 1 / 8
"""On top of the even sample, each factor e in the distance from an event gets up to this share of it."""


def without_impulses(release: Release) -> Release:
    return Release(tuple(pulse for pulse in release.pulses if pulse.order))


def quantiles_of(size: int, reuses: int, random: np.random.Generator) -> list[Array]:
    """For `Departures.draw`: for each use of a batch of paths, one from each of `size` equal strata."""
    strata = (np.arange(size) + random.random(size)) / size
    return [(strata + reuse / reuses) % 1 for reuse in range(reuses)]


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
            quickest = min(lag, until / (1 + until * max(pulse.decay for pulse in steady.pulses))) * _GROWTH
            marks = np.unique([*steady.starts, *events])
            offsets = quickest * np.expm1(np.arange(0, math.log1p(until / quickest) + _GROWTH, _GROWTH))
            offsets = offsets[:: 1 + len(marks) * len(offsets) // _MOST_SPANS]
            edges = np.unique(np.clip([marks[:, None] + offsets, marks[:, None] - offsets], 0, until))
            edges = np.union1d(edges, [0.0, until])
            flows, middles = np.maximum(np.diff(steady.released(edges)), 0), (edges[1:] + edges[:-1]) / 2
            after = np.searchsorted(marks, middles).clip(max=len(marks) - 1)
            gap = np.minimum(np.abs(marks[after] - middles), np.abs(marks[after - 1] - middles))
            duration = flows.sum() / max((flows / np.diff(edges)).max(), 1e-300)
            starts, lengths = np.append(starts, edges[:-1]), np.append(lengths, np.diff(edges))
            amounts, favour = (
                np.append(amounts, flows),
                np.append(favour, 1 + _FAVOUR * duration / (gap + lag)),
            )
        kept = amounts > 0
        chances = np.cumsum(np.append(0.0, (amounts * favour)[kept]))
        return Departures(starts[kept], lengths[kept], amounts[kept], chances / (chances[-1] or 1))

    @property
    def is_one_impulse(self) -> bool:
        return len(self.starts) == 1 and not self.lengths[0]

    def draw(self, quantiles: Array) -> tuple[Array, Array]:
        """A release time for each quantile, and the molecules that it stands for if it is the only one."""
        span = np.searchsorted(self.chances, quantiles, side="right").clip(1, len(self.starts)) - 1
        chance = self.chances[span + 1] - self.chances[span]
        within = (quantiles - self.chances[span]) / chance
        return self.starts[span] + within * self.lengths[span], self.amounts[span] / chance
