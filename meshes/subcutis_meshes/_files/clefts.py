"""Opens the clefts between bodies where their triangles, made for each body alone, have narrowed them."""

from dataclasses import replace

import numpy as np

from subcutis.plugin import Array, Surface, SurfaceIndex
from subcutis_meshes._files.topology import ends, gathered

_NARROWEST = 0.5
"""In gaps. A place that is narrower is opened to a whole gap."""
_ROUNDS = 30
_LEAST_TURN = np.cos(np.radians(30))
_STEP = 0.1
"""A vertex moves by at most this share of its edges in one round, so that small triangles cannot fold."""


def parted(surfaces: list[Surface], gap: float) -> list[Surface]:
    """Vertices only move inward, and only near another body. Each side gives half of what is lacking."""
    surfaces, moved = list(surfaces), list(range(len(surfaces)))
    firsts = np.cumsum([0, *(len(surface.vertices) for surface in surfaces)])
    triangles = np.vstack([s.triangles + first for s, first in zip(surfaces, firsts, strict=False)])
    for _ in range(_ROUNDS):
        index, lacking = SurfaceIndex(surfaces), np.zeros(firsts[-1])
        for k in moved:
            edges, rows, widths = _narrow_places(surfaces[k], k, index, gap)
            vertices = np.hstack([firsts[k] + edges, triangles[index.tree.order[rows]]])
            np.maximum.at(lacking, vertices, gap - widths[:, None])
        # Two edges can still cross between the points that were tried.
        for contact in [] if lacking.any() else index.contacts():
            rows = index.nearest_triangles(
                np.array([contact.place] * 2), np.array([contact.first, contact.second])
            )[1]
            lacking[triangles[index.tree.order[rows]]] = gap
        before = surfaces
        surfaces = [
            _sunk(s, own / 2) if own.any() else s
            for s, own in zip(before, np.split(lacking, firsts[1:-1]), strict=True)
        ]
        if not (moved := [k for k, surface in enumerate(surfaces) if surface is not before[k]]):
            break
    return surfaces


def _narrow_places(
    surface: Surface, number: int, index: SurfaceIndex, gap: float
) -> tuple[Array, Array, Array]:
    """Vertices and middles of edges, as pairs of vertices; the triangles facing them; and the widths."""
    edges = np.column_stack(ends(surface.triangles))
    edges = np.vstack(
        [edges[edges[:, 0] < edges[:, 1]], np.arange(len(surface.vertices)).repeat(2).reshape(-1, 2)]
    )
    corners = surface.vertices[edges]
    points, reach = (
        corners.mean(axis=1),
        gap + np.linalg.norm(corners[:, 0] - corners[:, 1], axis=1).max() / 2,
    )
    widths, rows, _ = index.nearest_triangles(points, within=reach, skip=number)
    near = np.flatnonzero(rows >= 0)
    widths[near[index.inside(points[near], number) >= 0]] *= -1
    narrow = widths < _NARROWEST * gap
    return edges[narrow], rows[narrow], widths[narrow]


def _sunk(surface: Surface, depths: Array) -> Surface:
    """A sharp rim that would fold stays where it is, and the neighbour gives way."""
    tails, heads = ends(surface.triangles)
    lengths = np.linalg.norm(surface.vertices[tails] - surface.vertices[heads], axis=1)
    depths = np.minimum(depths, _STEP * np.bincount(tails, lengths) / np.bincount(tails))
    normals = gathered(tails, (surface.normals * surface.areas[:, None]).repeat(3, axis=0), len(depths))
    steps = normals * (depths / np.linalg.norm(normals, axis=1))[:, None]
    while steps.any():
        sunk = replace(surface, vertices=surface.vertices - steps)
        turned = (sunk.normals * surface.normals).sum(axis=1) < _LEAST_TURN
        if turned.any():
            steps[surface.triangles[turned]] = 0
        elif contacts := SurfaceIndex([sunk]).contacts():
            distances = np.linalg.norm(sunk.vertices - contacts[0].place, axis=1)
            steps[np.argsort(np.where(steps.any(axis=1), distances, np.inf))[:3]] = 0
        else:
            return sunk
    return surface
