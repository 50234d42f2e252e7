"""No leaks, and no molecules lost."""

import itertools
import math

import numpy as np
import pytest

from subcutis.plugin import Linear, Memory, Site, SurfaceIndex, Transport
from subcutis_meshes import RedCell
from subcutis_particles.triangles import first_hit, index_triangles, nearest
from subcutis_particles.walk import AGE, CARRIED, LOST, TOUCHED, WEIGHT
from subcutis_particles.walker import Landscape, Walker
from support.particles_bench import DIFFUSION, blocks, meshed, sphere

# A cube with a corner cut out of it has convex, hollow and saddle-shaped corners.
NOTCHED = blocks([cube for cube in itertools.product((0, 1), repeat=3) if cube != (1, 1, 1)], size=(3, 3, 3))


def walker_around(surfaces, conditions, source, time_step=None):
    transport = Transport(DIFFUSION, 0.0, source, conditions, (), 10.0)
    return Walker(Landscape(surfaces, 0.005), transport, 0, time_step)


@pytest.mark.parametrize("steps", [3e6, pytest.param(1e8, marks=pytest.mark.validation)])
@pytest.mark.parametrize("body", ["red cell", "notched cube"])
def test_no_molecule_gets_inside(body, steps):
    surface = meshed(RedCell(center=(0, 0, 0))) if body == "red cell" else NOTCHED
    walker = walker_around([surface], (Linear(0),), (20, 0, 0))
    index, origin, random = SurfaceIndex([surface]), walker.landscape.origin, walker.random(0)
    # Too short a time for a molecule that got in to find its way out again unseen, as a rule.
    interval = 4 * float(walker.landscape.terrain.lengths[:, 1].min()) ** 2 / DIFFUSION
    taken = 0
    while taken < steps:
        molecules = walker.at_source(20_000)
        faces = random.integers(len(surface.triangles), size=len(molecules))
        weights = random.dirichlet([0.3] * 3, len(molecules)) * 0.997 + 0.001  # close to edges and corners
        points = np.einsum("ik,ikj->ij", weights, surface.corners[faces]) + 1e-6 * surface.normals[faces]
        molecules[:, :3] = points - origin
        for look in range(1, 5):
            taken += walker.advance(molecules, look * interval, random).steps
            assert (index.inside(molecules[:, :3] + origin) < 0).all()


def test_rays_aimed_exactly_at_edges_and_corners_hit():
    surface, random = sphere(), np.random.default_rng(0)
    mesh = index_triangles([surface], np.zeros(3))
    for target in np.vstack([surface.vertices, surface.corners[:, :2].mean(axis=1)]):
        start = 1.5 * target + random.normal(size=3)
        triangle, share = first_hit(mesh, *start, *(1.25 * (target - start)), 1.0)
        assert triangle >= 0 and share == pytest.approx(0.8)


def test_distances_match_an_independent_index():
    surfaces, points = [NOTCHED, sphere((20, 0, 0))], np.random.default_rng(0).uniform(-15, 35, (2000, 3))
    distances = nearest(index_triangles(surfaces, np.zeros(3)), points)[1]
    np.testing.assert_allclose(distances, SurfaceIndex(surfaces).nearest(points)[0], atol=1e-9)


@pytest.mark.parametrize("time_step", [None, 0.01])
def test_molecules_are_conserved(time_step):
    bodies = [sphere(), sphere((23, 0, 0)), sphere((10, 25, 0))]
    walker = walker_around(bodies, (Linear(math.inf), Linear(7), Linear(0)), (12, 10, 0), time_step)
    molecules = walker.at_source(5000)
    log = walker.advance(molecules, 2.0, walker.random(0), walker.closed).log.astype(float)
    absorbed = log[:, CARRIED] @ log[:, LOST]
    assert absorbed > 1500
    assert absorbed + molecules[:, WEIGHT].sum() == pytest.approx(5000, rel=1e-7)


def test_what_binds_comes_back():
    walker = walker_around([sphere()], (Memory((Site(10, 1.0),)),), (13, 0, 0))
    molecules = walker.at_source(5000)
    log = walker.advance(molecules, 1.0, walker.random(0)).log.astype(float)
    net = log[:, CARRIED] * log[:, LOST]
    assert net[log[:, TOUCHED] <= 1].sum() > 500
    assert net.sum() == pytest.approx(0, abs=1e-6)
    assert (molecules[:, WEIGHT] == 1).all() and (molecules[:, AGE] >= 1).all()
