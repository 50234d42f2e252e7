"""The far field on grids, against the sum over all pairs of points."""

from math import inf
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from subcutis.plugin import Walls
from subcutis_adomian import _grids
from subcutis_adomian._far import FarField
from subcutis_adomian._images import nearest_images

WAVENUMBERS = np.append(1e-7, np.geomspace(1e-3, 0.3, 6) * np.exp(1.19j))


def cells(*counts, corner=(0, 0, 0)):
    """Eight points on each of these spheres of radius 50, which stand about 140 apart."""
    random = np.random.default_rng(0)
    centres = 140 * np.indices(counts).reshape(3, -1).T + np.add(corner, 70)
    directions = random.normal(size=(len(centres), 8, 3))
    directions /= np.linalg.norm(directions, axis=2, keepdims=True)
    return list((centres + random.uniform(-15, 15, centres.shape))[:, None] + 50 * directions)


def far_field(skeletons, walls, accuracy):
    """Each point is a mode. Also returns the pairs of bodies that are near."""
    owners = np.repeat(np.arange(len(skeletons)), [len(points) for points in skeletons])
    is_near = np.zeros((len(skeletons),) * 2, dtype=bool)
    is_near[tuple(owners[KDTree(np.vstack(skeletons)).query_pairs(90, output_type="ndarray").T])] = True
    is_near = (is_near | is_near.T) & ~np.eye(len(skeletons), dtype=bool)
    bodies = [SimpleNamespace(skeleton=points, gather=np.eye(len(points))) for points in skeletons]
    near = [np.flatnonzero(row).tolist() for row in is_near]
    return FarField(bodies, near, nearest_images(walls), accuracy), is_near, owners


def error(skeletons, walls, accuracy):
    """At the worst wavenumber, against the steady field of the same random charges. Also the grids."""
    far, is_near, owners = far_field(skeletons, walls, accuracy)
    points, rows = np.vstack(skeletons), np.r_[: len(owners) : 29, -1]
    charges = np.random.default_rng(1).normal(size=(len(points), len(WAVENUMBERS), 4)).astype(np.float32)
    charges = charges.view(np.complex64)
    is_far = ~is_near[np.ix_(owners[rows], owners)] & (owners[rows, None] != owners)
    exact = 0
    for image in nearest_images(walls).of(points):
        distances = np.where(is_far, cdist(points[rows], image), 1e12)
        kernel = np.exp(-WAVENUMBERS[:, None, None] * distances) / (4 * np.pi * distances)
        exact += kernel @ charges.swapaxes(0, 1)
    found = far.at(WAVENUMBERS)(charges)[rows].swapaxes(0, 1)
    return np.linalg.norm(found - exact, axis=(1, 2)).max() / np.linalg.norm(exact[0]), far._grids


@pytest.fixture
def early_grids(monkeypatch):
    """As if direct sums were dear, so that small scenes get the grids of large ones."""
    monkeypatch.setattr(_grids, "_FEW_POINTS", 100)
    monkeypatch.setattr(_grids, "_COST_OF_PAIR", 8 * _grids._COST_OF_PAIR)


def test_the_error_follows_the_accuracy(early_grids):
    errors = [error(cells(6, 6, 6), Walls(), accuracy)[0] for accuracy in (4e-3, 1e-3, 1e-4)]
    assert errors[0] < 4e-3 and errors[1] < 1e-3 and errors[2] < 1e-4
    assert errors[0] > 10 * errors[2]


OBLIQUE = np.linalg.qr(np.random.default_rng(2).normal(size=(3, 3)))[0]
SCENES = {
    "a vessel that runs on beyond the cells": (
        [*cells(5, 5, 5), np.linspace([-900, 140, 140], [1600, 280, 140], 70)],
        Walls(),
        1,
    ),
    "distant clusters and a lone cell": (
        [*cells(6, 6, 5), *cells(5, 6, 6, corner=(4e4, 1e4, 0)), *cells(1, 1, 1, corner=(0, 0, 3e4))],
        Walls(),
        3,
    ),
    "an oblique layer": ([points @ OBLIQUE for points in cells(14, 14, 1)], Walls(), 1),
    "under a skin": (cells(6, 6, 5), Walls((-inf, -inf, 0), (inf, inf, inf)), 1),
    "in a corner": (cells(6, 6, 5), Walls((0, -inf, -inf), (inf, 840, inf)), 1),
    "deep under a skin": (cells(6, 6, 6), Walls((-inf, -inf, -5e4), (inf, inf, inf)), 2),
}


@pytest.mark.parametrize("scene", SCENES)
def test_scenes_that_do_not_fill_a_cube(scene, early_grids):
    skeletons, walls, expected = SCENES[scene]
    found, grids = error(skeletons, walls, 1e-3)
    assert found < 1e-3 and len(grids) == expected


def test_a_few_bodies_are_summed_exactly():
    found, grids = error(cells(3, 3, 3), Walls((-inf, -inf, 0), (inf, inf, inf)), 1e-3)
    assert found < 1e-6 and not grids


@pytest.mark.parametrize("corner", [(0, 0, 0), (1e5, 1e5, 1e5)])
def test_the_work_grows_as_the_number_of_bodies(corner):
    """A second block lies beside the first, or far from it."""
    sizes = [
        far_field([*cells(n, n, n), *cells(n, n, n, corner=np.add(corner, [140 * n, 0, 0]))], Walls(), 1e-3)
        for n in (6, 10)
    ]
    assert sizes[1][0].size / sizes[0][0].size < 1.3 * (10 / 6) ** 3
