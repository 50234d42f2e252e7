"""Building and measuring surfaces in tests."""

import numpy as np

from subcutis._engine.geometry.geometry import Geometry, Placed
from subcutis.plugin import Surface, SurfaceIndex


def geometry(*shapes, tolerance=0.005, walls=None, **landmarks):
    return Geometry([Placed("", "cell", shape) for shape in shapes], landmarks, tolerance, walls)


def counts(surfaces):
    return np.array([len(surface.triangles) for surface in surfaces])


def angles(surface):
    """Every corner's angle, in degrees."""
    ahead, behind = (surface.corners[:, order] - surface.corners for order in ([1, 2, 0], [2, 0, 1]))
    cosines = (ahead * behind).sum(axis=2) / np.linalg.norm(ahead, axis=2) / np.linalg.norm(behind, axis=2)
    return np.degrees(np.arccos(cosines))


def genus(surface):
    return 1 - (len(surface.vertices) - len(surface.triangles) // 2) // 2


def least_gap(surfaces):
    """From any vertex to another body."""
    index = SurfaceIndex(surfaces)
    pairs = index.neighbours(np.array([surface.thickness for surface in surfaces]))
    return min(index.nearest(surfaces[i].vertices, j)[0].min() for i, j in pairs)


def welded(*surfaces):
    """One surface, joined only where coordinates are the very same."""
    corners = np.concatenate([surface.corners for surface in surfaces]).reshape(-1, 3)
    vertices, numbers = np.unique(corners, axis=0, return_inverse=True)
    return Surface(vertices, numbers.reshape(-1, 3))


def is_watertight(surface):
    """Whether each edge is used exactly once in each direction."""
    edges = np.c_[surface.triangles.ravel(), surface.triangles[:, [1, 2, 0]].ravel()].tolist()
    forth = set(map(tuple, edges))
    return len(forth) == len(edges) and forth == {(b, a) for a, b in edges}
