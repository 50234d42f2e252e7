"""Random points that are spread evenly over a probe, a closed box, or the fluid near the bodies.

All count from the scene's origin.
"""

from collections.abc import Callable

import numpy as np

from subcutis.plugin import Array, InputError
from subcutis_particles._kernel import kernel, vector
from subcutis_particles._scene import Scene, locate
from subcutis_particles._walker import Walker

_FEWEST_TRIES, _MOST_TRIES = 64, 1_000_000
"""At a time."""
_RAREST = 1e-7
"""Of the tries. Below this share, the search for points would outlast the walk."""


def in_probes(walker: Walker, count: int, random: np.random.Generator) -> Array:
    """`count` in the part of each probe that is inside the walls, probe after probe."""
    box, points = walker.rules.box, [np.empty((0, 3))]
    for probe in walker.transport.probes:
        centre, radius = np.subtract(probe.center, walker.bodies.origin), probe.radius
        low, high = np.clip([centre - radius, centre + radius], box.low, box.high)

        def draw(tries: int) -> Array:
            found = random.uniform(low, high, (tries, 3))  # noqa: B023
            return found[np.linalg.norm(found - centre, axis=1) <= radius]  # noqa: B023

        points.append(_enough(draw, count) if radius else np.broadcast_to(low, (count, 3)))
    return np.concatenate(points)


def in_box(walker: Walker, count: int, random: np.random.Generator) -> Array:
    def draw(tries: int) -> Array:
        points = random.uniform(walker.rules.box.low, walker.rules.box.high, (tries, 3))
        return points[walker.bodies.are_fluid(points)]

    return _enough(draw, count)


def near_bodies(walker: Walker, reach: float, count: int, random: np.random.Generator) -> Array:
    """Over a region that holds all the fluid within `reach` of a surface."""
    scene, box = walker.bodies.scene, walker.rules.box
    low, high = np.hsplit(scene.tree.boxes[scene.tree.roots], 2)
    low, high = np.maximum(low - reach, box.low), np.minimum(high + reach, box.high)
    volumes = (high - low).prod(axis=1)

    def draw(tries: int) -> Array:
        owners = random.choice(len(volumes), tries, p=volumes / volumes.sum())
        points, kept = random.uniform(low[owners], high[owners]), np.empty(tries, bool)
        _select(scene, low, high, reach, points, owners, kept)
        return points[kept][walker.bodies.are_fluid(points[kept])]

    return _enough(draw, count)


@kernel
def _select(
    scene: Scene, low: Array, high: Array, reach: float, points: Array, owners: Array, kept: Array
) -> None:
    """Where boxes overlap, only the first one's points are kept."""
    for row in range(len(points)):
        x, y, z = point = vector(points, row)
        kept[row] = locate(scene, point)[1] < reach
        for b in range(owners[row] if kept[row] else 0):
            if low[b, 0] <= x <= high[b, 0] and low[b, 1] <= y <= high[b, 1] and low[b, 2] <= z <= high[b, 2]:
                kept[row] = False
                break


def _enough(draw: Callable[[int], Array], count: int) -> Array:
    parts, found, tried = [], 0, 0
    while found < count:
        if found < _RAREST * tried - 1:
            raise InputError(
                "solver 'particles' finds almost no fluid in which to start molecules, since the bodies are "
                "so thin or fill so much of the domain. Use adomian, bem or fem"
            )
        tries = int(np.clip((count - found) * (tried + 1) / (found + 1), _FEWEST_TRIES, _MOST_TRIES))
        parts.append(draw(tries))
        found, tried = found + len(parts[-1]), tried + tries
    return np.concatenate(parts)[:count]
