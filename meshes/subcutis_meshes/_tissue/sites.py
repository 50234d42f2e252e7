"""Dividing a block among cells, as a power diagram that its walls mirror.

A site either lies on a wall, which then halves its cell, or well away from it. So the mirrored tissue has
only whole, convex cells, and no wall cuts off a chip.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from subcutis.plugin import Array, cores
from subcutis_meshes._fitting import unit

ROUNDS = 30
FACES = np.vstack([-np.eye(3), np.eye(3)])
"""The outward normals of a block's faces."""
_LAYER = 0.75
"""In cell radii: a site this near a wall moves onto it. Half the distance between layers of packed cells."""
_CANDIDATES = 12
_SAMPLES = 600
"""Points for each whole cell, on which volumes and centroids are measured."""
_STEP = 1.2207440846057596 ** -np.arange(1, 4)
"""From the root of x⁴ = x + 1. Its multiples spread evenly over the unit cube."""
_NEIGHBOURS = 64
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Block:
    low: tuple[float, ...]
    high: tuple[float, ...]
    walled: tuple[bool, ...]
    """Which of `FACES` lie on walls."""

    @property
    def widths(self) -> Array:
        return np.subtract(self.high, self.low)

    @property
    def volume(self) -> float:
        return float(self.widths.prod())

    def depths(self, points: Array) -> Array:
        """The distance of each point behind each of `FACES`."""
        return np.concatenate([points - self.low, self.high - points], axis=-1)


@dataclass(frozen=True, eq=False)
class Site:
    centre: Array
    radius: float
    """Of a ball with the volume of its whole share of space."""
    mirrors: Array
    """The outward normals of the walls that it lies on."""
    planes: Array
    """About the centre: the middles of its clefts, and then the block's faces that it does not lie on."""

    @property
    def share(self) -> float:
        return 0.5 ** len(self.mirrors)


def divide(
    block: Block,
    radius: float,
    spread: float,
    balls: Array,
    random: np.random.Generator,
    advance: Callable[[], None],
) -> list[Site]:
    """Compact cells of about that mean radius, which meet at the `balls` (x, y, z, radius).

    Lloyd's iteration makes them compact, while their weights are adjusted to their volumes.
    """
    from scipy.spatial import KDTree

    count = round(_SAMPLES * max(block.volume / (4 * math.pi / 3 * radius**3), 4))
    samples = block.low + block.widths * ((0.5 + np.outer(np.arange(count), _STEP)) % 1)
    for ball in balls:
        samples = samples[np.linalg.norm(samples - ball[:3], axis=1) > ball[3]]
    centres, radii = _scattered(block, len(samples) / count, radius, spread, balls, random)
    if not len(centres):
        return []
    on_walls = block.depths(centres) == 0
    free, shares = ~on_walls.reshape(-1, 2, 3).any(axis=1), 0.5 ** on_walls.sum(axis=1)
    radii *= np.cbrt(block.volume * len(samples) / count / (4 * math.pi / 3 * shares @ radii**3))
    powers, lifted = 0.5 * radii**2, np.c_[samples, np.zeros(len(samples))]
    for _ in range(ROUNDS):
        owners = KDTree(np.c_[centres, np.sqrt(powers.max() - powers)]).query(lifted, workers=cores())[1]
        held = np.bincount(owners, minlength=len(centres))
        offsets = samples - centres.take(owners, axis=0)
        pulls = np.column_stack([np.bincount(owners, column, len(centres)) for column in offsets.T])
        centres = centres + free * pulls / np.maximum(held, 1)[:, None]
        for ball in balls:
            offsets = centres - ball[:3]
            overlaps = _distance_kept(radii, ball[3]) - np.linalg.norm(offsets, axis=1)
            centres = centres + free * unit(offsets) * np.maximum(overlaps, 0)[:, None]
        powers += radii**2 - (held * block.volume / count / shares * 3 / (4 * math.pi)) ** (2 / 3)
        advance()
    return _sites(block, centres, radii, powers, on_walls)


def _distance_kept(radii: Array | float, ball: Array | float) -> Array:
    """From a site to a ball's centre: at a corner of its cell, or beyond a face if the ball is large."""
    return np.maximum(1.1 * radii, ball + 0.8 * radii)


def _scattered(
    block: Block, open_share: float, radius: float, spread: float, balls: Array, random: np.random.Generator
) -> tuple[Array, Array]:
    """Each site is the one of a few random places with most room, until their cells fill the block."""
    from scipy.spatial.distance import cdist
    from scipy.special import ndtri

    walled, sigma = np.array(block.walled), math.sqrt(math.log1p(spread**2))
    reach = radius * np.where(walled, _LAYER, -0.5)
    left, quantile = open_share * block.volume * 3 / (4 * math.pi), random.uniform()
    centres, radii, misses = np.empty((0, 3)), np.empty(0), 0
    while left > radius**3 / 16 and misses < 20:
        # Steps of the golden ratio give even a few cells the spread asked for.
        quantile = (quantile + _GOLDEN) % 1
        own = radius * math.exp(sigma * ndtri(0.01 + 0.98 * quantile) - sigma**2 / 2)
        places = random.uniform(block.low - reach[:3], block.high + reach[3:], (_CANDIDATES, 3))
        near = walled & (block.depths(places) < _LAYER * radius)
        places = np.where(near[:, :3], block.low, np.where(near[:, 3:], block.high, places))
        depths = block.depths(places)
        cubes = own**3 * 0.5 ** (depths == 0).sum(axis=1)
        spans = cdist(places, centres) / (own + radii)
        room = np.c_[spans, np.where(depths == 0, np.inf, depths / own)].min(axis=1)
        clear = np.linalg.norm(places[:, None] - balls[:, :3], axis=2) > _distance_kept(own, balls[:, 3])
        room[(cubes > left + radius**3 / 4) | ~clear.all(axis=1)] = 0
        if room[best := room.argmax()] < 0.45:
            misses += 1
            continue
        centres, radii = np.vstack([centres, places[best]]), np.r_[radii, own]
        left, misses = left - cubes[best], 0
    return centres, radii


def _sites(block: Block, centres: Array, radii: Array, powers: Array, on_walls: Array) -> list[Site]:
    from scipy.spatial import KDTree

    spans, others = KDTree(centres).query(centres, np.arange(1, min(len(centres), _NEIGHBOURS) + 1))
    sites = []
    for k, (span, other) in enumerate(zip(spans[:, 1:], others[:, 1:], strict=True)):
        distances = span / 2 + (powers[k] - powers[other]) / (2 * span)
        clefts = np.c_[(centres[other] - centres[k]) / span[:, None], distances]
        faces = np.c_[FACES, block.depths(centres[k])][~on_walls[k]]
        sites.append(Site(centres[k], float(radii[k]), FACES[on_walls[k]], np.vstack([clefts, faces])))
    return sites
