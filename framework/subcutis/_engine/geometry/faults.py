"""What makes surfaces unfit to solve on, in the user's words."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.surface import Ball, Surface
from subcutis._engine.walls import Walls
from subcutis._errors import InputError

if TYPE_CHECKING:
    from subcutis._engine.geometry.index import Contact

MOST_BODIES = 20_000
MOST_TRIANGLES = 5_000_000


def at(place: Array | Sequence[float]) -> str:
    return "(" + ", ".join(f"{round(float(value), 6) + 0:.5g}" for value in place) + ") µm"


def check_counts(bodies: int, triangles: int) -> None:
    if bodies > MOST_BODIES:
        raise InputError(f"there are {bodies:,} bodies, and the limit is {MOST_BODIES:,}. Use fewer")
    if triangles > MOST_TRIANGLES:
        raise InputError(
            f"the bodies need over {MOST_TRIANGLES:,} triangles, which is the limit. "
            "Raise tolerance or use fewer bodies"
        )


def check_surface(surface: Surface) -> None:
    """Refuse all but a closed, outward surface that floating point can resolve."""
    vertices, triangles, body = surface.vertices, surface.triangles, f"body {surface.name!r}"
    repair = "Its shape must give a closed surface with triangles anticlockwise seen from outside"
    if (
        vertices.shape[1:] != (3,)
        or triangles.shape[1:] != (3,)
        or triangles.dtype.kind not in "iu"
        or len(triangles) < 4
        or not 0 <= triangles.min() <= triangles.max() < len(vertices)
        or not np.isfinite(vertices).all()
    ):
        raise InputError(f"{body} is not four or more triangles on finite vertices. {repair}")
    size, offset = np.ptp(vertices, axis=0).max(), np.abs(vertices).max()
    if offset > 1e7 * size:
        raise InputError(
            f"{body} at {at(vertices[0])} is too small for its distance from the origin. Check the units"
        )
    if not 1e-5 <= size <= 1e9:
        raise InputError(f"{body} is {size:.3g} µm across, outside 1e-05 to 1e+09 µm. Check the units")
    tails, heads = triangles.ravel().astype(np.int64), triangles[:, [1, 2, 0]].ravel().astype(np.int64)
    edges, reverses = np.sort(tails * len(vertices) + heads), np.sort(heads * len(vertices) + tails)
    for fault, culprits in (
        ("has mixed normals or a non-manifold edge", edges[1:][edges[1:] == edges[:-1]]),
        ("is open", np.minimum(edges, reverses)[edges != reverses]),
    ):
        if len(culprits):
            place = vertices[list(divmod(culprits[0], len(vertices)))].mean(axis=0)
            raise InputError(f"{body} {fault} near {at(place)}. {repair}")
    if surface.areas.min() <= 1e-16 * size**2:
        place = surface.centroids[surface.areas.argmin()]
        raise InputError(f"{body} has a triangle of no area at {at(place)}. Remove it from the shape")
    if surface.volume <= 0:
        raise InputError(f"{body} at {at(vertices.mean(axis=0))} has inward normals. {repair}")
    if surface.exact_area is not None and not 0 < surface.exact_area < np.inf:
        raise InputError(f"{body} has exact_area = {surface.exact_area}. Its shape must give a positive area")


def outside_error(title: str, outside: Sequence[Surface], count: int, walls: Walls) -> InputError | None:
    """`outside` are those of a table's `count` bodies that have no surface in the domain."""
    if outside and walls.is_closed:
        from subcutis._engine.geometry.index import SurfaceIndex

        holder = SurfaceIndex(outside).inside(np.add(walls.low, walls.high) / 2)[0]
        if holder >= 0:
            return InputError(
                f"body {outside[holder].name!r} fills the whole domain, which leaves no fluid. "
                "Widen [domain], or make the body smaller"
            )
    if len(outside) < count:
        return None
    low, high = (pick([pick(s.vertices, axis=0) for s in outside], axis=0) for pick in (np.min, np.max))
    return InputError(
        f"{f'body {outside[0].name!r}' if count == 1 else title} lies outside the domain, between about "
        f"{at(low.round(3))} and {at(high.round(3))}. Move it inside, remove it, or widen [domain]"
    )


def dropped_warning(title: str, outside: Sequence[Surface], count: int) -> str:
    names = ", ".join(repr(surface.name) for surface in outside[:3]) + " and others" * (len(outside) > 3)
    return f"Left out {len(outside):,} of the {count:,} bodies of {title}, as outside the domain: {names}."


def contact_error(contact: "Contact", surfaces: Sequence[Surface]) -> InputError:
    first, second, place = surfaces[contact.first].name, surfaces[contact.second].name, at(contact.place)
    if contact.kind == "self-intersecting":
        return InputError(f"body {first!r} intersects itself near {place}. Change its shape there")
    if contact.kind == "nested":
        return InputError(f"body {first!r} at {place} lies inside body {second!r}. Move or remove one")
    return InputError(
        f"bodies {first!r} and {second!r} overlap or touch near {place}. Move them apart or make one smaller"
    )


def landmark_error(key: str, ball: Ball, surface: Surface, inside: bool, foot: Array) -> InputError:
    where = f"{key} = {at(ball.center)}"
    if inside or not ball.radius:
        return InputError(
            f"{where} lies {'inside' if inside else 'on the surface of'} body {surface.name!r}. "
            f"Move it into the fluid, or set move_into_clefts = true. The nearest surface is at {at(foot)}"
        )
    return InputError(
        f"{where} with radius {ball.radius:g} µm reaches body {surface.name!r} near {at(foot)}. "
        "Move it or make its radius smaller"
    )
