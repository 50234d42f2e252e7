import numpy as np
import pytest

from subcutis.plugin import Surface
from subcutis_bem._refinement import Refinement
from support.shapes import is_watertight


def test_a_surface_is_refined_towards_a_source_and_stays_the_same_solid():
    corners = 100 * np.vstack([np.zeros(3), np.eye(3)])
    solid = Surface(corners, np.array([[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]]))
    source, gap = (20.0, 30.0, -0.1), 0.1
    refined, parents = Refinement.around([source], [solid], 1.0).of(solid)
    assert is_watertight(refined)
    assert np.bincount(parents, refined.areas) == pytest.approx(solid.areas)
    assert refined.normals == pytest.approx(solid.normals[parents])
    distances = np.hypot(np.linalg.norm(refined.centroids - source, axis=1), gap)
    assert (refined.edge_lengths.max(axis=1) <= distances).all()
    assert len(refined.triangles) < 600
