"""Moving a source or a probe out of the bodies, into the nearest cleft."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.geometry.clipping import clipped
from subcutis._engine.geometry.index import SurfaceIndex
from subcutis._engine.geometry.pieces import contact_of, is_far_outside
from subcutis._engine.geometry.survey import TOUCHING
from subcutis._engine.shape import Resolution, Shape
from subcutis._engine.surface import Ball, Surface
from subcutis._engine.walls import Walls
from subcutis._errors import SubcutisWarning

_EDGE = 0.4
"""The same at every tolerance, so that the place is too."""
_FINEST = 0.1
"""In radii, the scale to which the membranes near a point are resolved."""
_HEIGHTS = np.geomspace(2 * TOUCHING, 0.1, 24)
"""In radii, how far from a membrane a point is tried. The last is where it goes if no other is near."""
_BATCH = 256
_DETOUR = 1.5
"""A point on a wall stays on it unless that takes it this many times as far."""


def into_clefts(shapes: Sequence[Shape], balls: Sequence[Ball], walls: Walls) -> list[Ball]:
    """Each ball where it is if it is clear of the bodies, and otherwise midway across the nearest cleft."""
    surfaces = [_surfaces(shape, Resolution(_EDGE, clear=tuple(balls), walls=walls)) for shape in shapes]
    # Coarse triangles blur a cleft, so those near a first guess are refined.
    guesses = np.array([ball.center for ball in _moved(surfaces, balls, walls)])

    def refined(shape: Shape, own: list[Surface]) -> list[Surface]:
        def limit(body: int, points: Array) -> Array:
            distances = np.linalg.norm(points[:, None] - guesses, axis=2).min(axis=1)
            return _EDGE * np.maximum(distances, _FINEST * own[body].thickness)

        return _surfaces(shape, Resolution(_EDGE, limit, tuple(balls), walls))

    return _moved(list(map(refined, shapes, surfaces)), balls, walls)


def _surfaces(shape: Shape, resolution: Resolution) -> list[Surface]:
    with warnings.catch_warnings(action="ignore", category=SubcutisWarning):  # the solve raises them
        return shape.surfaces(resolution)


def _inside(surfaces: list[Surface], walls: Walls) -> list[Surface]:
    if not walls:
        return surfaces
    cuts = (clipped(s, walls, contact_of(s, walls)) for s in surfaces if not is_far_outside(s, walls))
    return [cut.surface for cut in cuts if cut.kept.any()]


def _moved(parts: list[list[Surface]], balls: Sequence[Ball], walls: Walls) -> list[Ball]:
    if not (surfaces := _inside([surface for own in parts for surface in own], walls)):
        return list(balls)
    index, radii = SurfaceIndex(surfaces), np.array([surface.thickness for surface in surfaces])
    faces = np.vstack([np.c_[s.centroids, s.normals, np.full(len(s.areas), s.thickness)] for s in surfaces])

    def room(points: Array, radius: float) -> Array:
        """Between a ball at each point and the nearest body, or −1 if that is too little."""
        distances, bodies, _ = index.nearest(points)
        is_clear = (distances - radius > 1.5 * TOUCHING * radii[bodies]) & (index.inside(points) < 0)
        return np.where(is_clear, distances - radius, -1)

    def places(ball: Ball, tried: Array) -> Array:
        """The roomiest point above each triangle, if it has one."""
        rooms = room(tried.reshape(-1, 3), ball.radius).reshape(tried.shape[:2])
        return tried[np.arange(len(tried)), rooms.argmax(axis=1)][rooms.max(axis=1) > 0]

    def further(ball: Ball, place: Array) -> Array:
        """A try that is held on a wall may barely clear the membrane. It goes on while that gains room."""
        heights, heading = np.r_[0, _HEIGHTS] * radii[index.nearest(place)[1]], place - ball.center
        tried = np.clip(place + np.outer(heights, heading / np.linalg.norm(heading)), walls.low, walls.high)
        rooms = room(tried, ball.radius)
        return tried[np.argmax((np.diff(rooms, append=-1) <= 0) | (rooms >= heights[-1] / 2))]

    def moved(ball: Ball) -> Ball:
        if room(np.array([ball.center]), ball.radius)[0] > 0:
            return ball
        on_wall = np.equal(ball.center, walls.low) | np.equal(ball.center, walls.high)
        order = np.argsort(np.linalg.norm(faces[:, :3] - ball.center, axis=1), kind="stable")
        for near in np.array_split(faces[order], math.ceil(len(order) / _BATCH)):
            heights = ball.radius + near[:, 6:] * _HEIGHTS
            tried = np.clip(
                near[:, None, :3] + heights[:, :, None] * near[:, None, 3:6], walls.low, walls.high
            )
            found = places(ball, tried)
            if on_wall.any():
                found = np.vstack([found, places(ball, np.where(on_wall, ball.center, tried))])
            if len(found):
                leaves = (found != ball.center)[:, on_wall].any(axis=1)
                costs = np.linalg.norm(found - ball.center, axis=1) * np.where(leaves, _DETOUR, 1)
                place = found[costs.argmin()]
                return Ball(tuple((further(ball, place) if on_wall.any() else place).tolist()), ball.radius)
        return ball

    return [moved(ball) for ball in balls]
