"""Where one Gaussian step meets the surfaces.

A step that is traced as a ray and mirrored at each face is exact at a flat wall, and keeps a uniform
concentration uniform around any shape. But along a curved wall a straight step of length σ carries too few
molecules, as if a layer σ²κ/6 thick were missing from the fluid, where κ is the curvature. That deepens
shadows and narrows clefts.

So a step W is traced in two legs, W/2 + Z and W/2 − Z, where Z is Gaussian with the variance z²σ². The ends
are the same at a flat wall, and the missing layer becomes (1 − 2z²) σ²κ/6. It vanishes for z² = 1/2, at which
the legs enclose as much area with their chord, in the mean square, as a Brownian path does (Lévy's area).
The manual has the derivation.
"""

import math
from typing import NamedTuple

import numpy as np

from subcutis.plugin import Array, bodies_near, closest_point, first_hit
from subcutis_particles._kernel import Record, Vector, along, dot, height, inline, mirrored, scaled, vector
from subcutis_particles._scene import LEEWAY, Scene, half_ball_clearances, in_half_ball
from subcutis_particles._walls import Box, wall_hit

DETOUR = math.sqrt(0.5)
"""z, above."""
_MOST_BOUNCES = 120
"""A step ends after so many. Only one into the tip of a wedge has more than a few."""
MOST_CONTACTS = _MOST_BOUNCES + 2
_MOST_HOPS = 6
"""After so many neighbouring triangles, a search of the tree is the quicker way."""
_SHORT = 1 - 1e-9
"""A ray stops just short of a face, at a point that is known to be fluid."""
_RECESS = 0.035
"""For a grazing contact the wall is set back by this times κℓ², where ℓ is the step's length along it. That
cancels the first order in κ for an absorbing wall. It was fitted to the steady flux into a sphere."""
_HOLLOW = 1.2
"""Heights above a triangle's plane may exceed the distances to a hollow surface. This allows for that."""

CONTACT = np.dtype(
    [
        ("body", "i4"),
        ("triangle", "i4"),
        ("point", "f8", 3),
        ("before", "f8"),
        ("after", "f8"),
        ("crossed", "?"),
    ],
    align=True,
)
"""`before` and `after` are d₀ and d₁, the distances of the step's ends from the wall. `crossed` tells a
contact whose chord crosses the wall from one that only grazes it in between. The `point` and the
`triangle` of such a one are only near the place."""


class Step(NamedTuple):
    start: Vector
    free_end: Vector
    """Where it would have ended without walls."""
    end: Vector
    duration: float
    spread: float
    """√(D · duration)."""


class Scratch(NamedTuple):
    contacts: Array
    """Those of the current step."""
    bodies: Array
    """Those that it may reach."""
    recent: Array
    """For each body, the triangle that was last found near the path. The next search starts there."""


def scratch_for(scene: Scene) -> Scratch:
    roots = scene.tree.roots
    return Scratch(np.empty(MOST_CONTACTS, CONTACT), np.empty_like(roots), scene.tree.first[roots])


@inline
def _bodies_in_reach(
    scene: Scene, near: int, start: Vector, legs: tuple[Vector, Vector], scratch: Scratch
) -> int:
    """Fill `scratch.bodies`, and return their number."""
    reach = math.sqrt(dot(legs[0], legs[0])) + math.sqrt(dot(legs[1], legs[1]))
    if half_ball_clearances(scene, near, start)[1] > reach:
        scratch.bodies[0] = scene.tree.body[near]
        return 1
    count = 0
    for k in range(bodies_near(scene.tree, start, reach, scratch.bodies)):
        body = scratch.bodies[count] = scratch.bodies[k]
        count += half_ball_clearances(scene, scratch.recent[body], start)[0] <= reach
    return count


@inline
def _next_hit(scene: Scene, body: int, start: Vector, move: Vector, recent: Array) -> tuple[int, float]:
    """`first_hit`, but it follows the segment from one triangle's half-ball to the next while it can."""
    tree, end = scene.tree, along(start, 1.0, move)
    reached, slack = start, 2 * LEEWAY * tree.rounding  # up to `reached`, the segment is clear
    for _ in range(_MOST_HOPS):
        near, share = recent[body], 1.0
        if in_half_ball(scene, near, reached, slack):
            if in_half_ball(scene, near, end):
                return -1, 1.0
            above, fall = height(tree.planes, near, start), -dot(vector(tree.planes, near), move)
            if 0 <= above < fall and in_half_ball(scene, near, along(start, above / fall, move), slack):
                reached, share = along(start, above / fall, move), above / fall
            else:
                break
        edge = closest_point(tree, near, reached)[2]
        if edge < 0:
            if share < 1:
                return near, share
            break
        recent[body] = scene.neighbours[near, edge]
    hit, share = first_hit(tree, body, start, move, 1.0)
    if hit >= 0:
        recent[body] = hit
    return hit, share


@inline
def reflect(
    scene: Scene, box: Box, near: int, point: Vector, legs: tuple[Vector, Vector], scratch: Scratch
) -> tuple[Vector, int]:
    """Follow both legs through their reflections. Returns the end, and how many crossings it noted.

    A bounce is a crossing if the whole step, unfolded, has its ends on either side of that face's plane. At a
    flat wall that picks the steps whose chord crosses it, and a uniform concentration gives the same number
    for each area on any surface.
    """
    leg, ahead = legs
    bodies = _bodies_in_reach(scene, near, point, legs, scratch)
    whole, count, bounces, last = along(leg, 1.0, ahead), 0, 0, False
    while bounces < _MOST_BOUNCES:
        hit, share = -1, 1.0
        for k in range(bodies):
            triangle, reached = _next_hit(scene, scratch.bodies[k], point, leg, scratch.recent)
            if reached < share:
                hit, share = triangle, reached
        if box.has_walls:
            axis, reached = wall_hit(box, point, leg)
            if reached < share:
                point, leg = along(point, reached * _SHORT, leg), scaled(1 - reached * _SHORT, leg)
                leg, ahead, whole = mirrored(leg, axis), mirrored(ahead, axis), mirrored(whole, axis)
                bounces += 1
                continue
        if hit < 0:
            point = along(point, 1.0, leg)
            if last:
                break
            leg, ahead, last = ahead, (0.0, 0.0, 0.0), True
            continue
        point, leg = along(point, share * _SHORT, leg), scaled(1 - share * _SHORT, leg)
        normal = vector(scene.tree.planes, hit)
        fall, after = -dot(whole, normal), -dot(leg, normal) - dot(ahead, normal)
        if 0 < after <= fall:
            contact, count = scratch.contacts[count], count + 1
            _locate(contact, scene, hit, point)
            contact.before, contact.after, contact.crossed = fall - after, after, True
        leg, ahead = mirrored(leg, normal), mirrored(ahead, normal)
        whole, bounces = along(whole, 2 * fall, normal), bounces + 1
    return point, count


@inline
def _locate(contact: Record, scene: Scene, triangle: int, point: Vector) -> None:
    contact.body, contact.triangle = scene.tree.body[triangle], triangle
    contact.point[0], contact.point[1], contact.point[2] = point


@inline
def local_distance(scene: Scene, triangle: int, point: Vector) -> tuple[float, int]:
    """The distance to the stretch of surface around a triangle, by walking downhill, and where that ends."""
    best, stalls = math.inf, 0
    while stalls < 2:
        squared, _, edge = closest_point(scene.tree, triangle, point)
        stalls += squared >= best * _SHORT
        best = min(best, squared)
        if edge < 0:
            break
        triangle = scene.neighbours[triangle, edge]
    return math.sqrt(best), triangle


@inline
def graze(scene: Scene, triangle: int, step: Step, product: float, contacts: Array, count: int) -> int:
    """Add a contact with a body that was not crossed, if d₀d₁ < `product`. Returns the new count.

    A Brownian bridge touches a flat wall with the chance exp(−d₀d₁/DΔt).
    """
    planes, body = scene.tree.planes, scene.tree.body[triangle]
    before, after = (
        max(height(planes, triangle, step.start), 0.0),
        max(height(planes, triangle, step.end), 0.0),
    )
    if before * after >= _HOLLOW * product:
        return count
    for other in range(count):
        if contacts[other].body == body:
            return count
    before, first = local_distance(scene, triangle, step.start)
    after, last = local_distance(scene, triangle, step.end)
    chord = along(step.end, -1.0, step.start)
    recess = _RECESS * dot(along(vector(planes, last), -1.0, vector(planes, first)), chord)
    before, after = max(before + recess, 0.0), max(after + recess, 0.0)
    if before * after >= product:
        return count
    contact = contacts[count]
    _locate(contact, scene, first, along(step.start, before / (before + after + 1e-300), chord))
    contact.before, contact.after, contact.crossed = before, after, False
    return count + 1
