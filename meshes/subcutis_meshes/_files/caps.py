"""Caps for an opening: one if it is flat, and one in each plane if a box's edge or corner has cut it."""

from dataclasses import dataclass

import numpy as np

from subcutis.plugin import Array
from subcutis_meshes._files.polygons import centre, spanned

_FLAT = 0.02
"""An opening within this share of its width of one plane is flat. Any cap then encloses much the same."""
_IN_PLANE = 1e-3
"""How near a cut's points lie to its plane, in widths of the opening. It allows for four digits in a file."""
_MOST_PLANES = 6
_LEAST_FOLD = np.cos(np.radians(30))
"""Planes that meet at less than this angle are facets of one curved cut."""


@dataclass(frozen=True)
class Cap:
    points: Array
    """New ones, which the triangles number after the ring's."""
    triangles: Array
    doubt: str = ""


def cap(ring: Array, points: Array, body: Array) -> Cap:
    """`ring` runs as the cap's own edges must. `body` is the triangles of the open surface."""
    middle = centre(ring)
    width = 2 * np.linalg.norm(ring - middle, axis=1).max()
    scaled = (ring - middle) / width
    if (warp := _fit(scaled)[1]) <= _FLAT:
        return Cap(middle[None], spanned(ring))
    found = _planes(scaled, (points[body] - middle) / width)
    faces, corners = _faces(scaled, *found) if found else ([], scaled)
    if not faces:
        doubt = f"is not flat (it leaves its plane by {warp:.0%} of its width), so its cap is a guess"
        return Cap(middle[None], spanned(ring), f"{doubt}, and so are the body's area and volume")
    triangles = [np.r_[face, len(corners) + k][spanned(corners[face])] for k, face in enumerate(faces)]
    added = np.vstack([corners[len(ring) :], *(centre(corners[face]) for face in faces)])
    doubt = f"spans {len(faces)} planes and got a flat cap in each, on the guess that they cut the body"
    return Cap(added * width + middle, np.vstack(triangles), doubt)


def _fit(points: Array) -> tuple[Array, float]:
    """The best plane's normal, and how far the points stray from it."""
    offsets = points - points.mean(axis=0)
    normal = np.linalg.eigh(offsets.T @ offsets)[1][:, 0]
    return normal, float(np.abs(offsets @ normal).max())


def _area(ring: Array) -> Array:
    return np.cross(ring, np.roll(ring, -1, axis=0)).sum(axis=0) / 2


def _planes(ring: Array, corners: Array) -> tuple[Array, Array] | None:
    """Rows (n, d) of planes n · x + d = 0 that hold the whole ring, and the plane of each of its edges.

    A plane that has cut the body has all of it on one side. That tells a cut corner from a notch.
    """
    twice, arcs, end = np.vstack([ring, ring]), [], 0
    for start in range(len(ring)):
        before, end = end, max(end, start + 3)
        while end < start + len(ring) and _fit(twice[start : end + 1])[1] < _IN_PLANE / 2:
            end += 1
        arcs += [twice[start:end]] if end > before else []
    outward = np.sign(np.linalg.det(corners).sum())
    near = corners[np.linalg.norm(corners, axis=2) < 1]
    planes, owners = list[list[float]](), np.full(len(ring), -1)
    for arc in [*sorted(arcs, key=lambda arc: -np.linalg.norm(_area(arc))), None]:
        if arc is None:  # a plane may hold no bend of the ring, but only straight stretches
            arc = ring[(owners < 0) | np.roll(owners < 0, 1)]
        if np.linalg.norm(area := _area(arc)) < _IN_PLANE:
            continue
        normal = _fit(arc)[0]
        normal *= outward * np.sign(normal @ area)
        offset = -(arc @ normal).mean()
        on = np.abs(ring @ normal + offset) < _IN_PLANE
        if (new := on & np.roll(on, -1) & (owners < 0)).any() and (near @ normal + offset).max() < _FLAT:
            owners[new] = len(planes)
            planes.append([*normal, offset])
    return (np.array(planes), owners) if owners.min() >= 0 and 1 < len(planes) <= _MOST_PLANES else None


def _faces(ring: Array, planes: Array, owners: Array) -> tuple[list[list[int]], Array]:
    """Polygons in the planes, and the ring followed by the corners where three planes meet.

    Each step closes the arc that makes the smallest face, at the planes of the arcs on either side.
    """
    starts, points, faces = np.flatnonzero(owners != np.roll(owners, 1)), ring, []
    ends = np.r_[starts[1:], starts[0] + len(ring)]
    arcs = [(owners[a], [i % len(ring) for i in range(a, b + 1)]) for a, b in zip(starts, ends, strict=True)]
    if any(planes[owners[a], :3] @ planes[owners[a - 1], :3] > _LEAST_FOLD for a in starts):
        return [], ring
    while len(arcs) > 2:
        options = []
        for k, (_, arc) in enumerate(arcs):
            three = planes[[arcs[k - 1][0], arcs[k][0], arcs[(k + 1) % len(arcs)][0]]]
            corner = np.linalg.lstsq(three[:, :3], -three[:, 3])[0][None][: int((three[0] != three[2]).any())]
            heights = np.c_[corner, np.ones(len(corner))] @ planes.T
            if (heights < _FLAT).all() and (np.abs(corner @ three[:, :3].T + three[:, 3]) < _FLAT).all():
                options.append((float(np.linalg.norm(_area(np.vstack([points[arc], corner])))), k, corner))
        if not options or np.abs((best := min(options))[2]).max(initial=0) > 2:
            return [], ring
        _, k, corner = best
        (first, before), (_, arc), (last, after), *arcs = arcs[k - 1 :] + arcs[: k - 1]
        if not len(corner):
            faces.append(arc)
            arcs = [(first, before + after), *arcs]
            continue
        # Four planes may meet in one point, which is then there already.
        if (distances := np.linalg.norm(points - corner, axis=1)).min() > _IN_PLANE:
            points, distances = np.vstack([points, corner]), np.r_[distances, 0]
        at = int(distances.argmin())
        faces.append([*arc, at])
        arcs = [(first, [*before, at]), (last, [at, *after]), *arcs]
    faces = [list(dict.fromkeys(face)) for face in faces + [arc for _, arc in arcs]]
    return [face for face in faces if len(face) > 2], points
