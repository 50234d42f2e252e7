"""Building and measuring surfaces in tests."""

import numpy as np

from subcutis._engine.geometry.geometry import Geometry, Placed
from subcutis.plugin import SurfaceIndex


def geometry(*shapes, tolerance=0.005, **landmarks):
    return Geometry([Placed("", "cell", shape) for shape in shapes], landmarks, tolerance)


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
