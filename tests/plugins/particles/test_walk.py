"""No leaks, and no molecules lost."""

import itertools
import math

import numpy as np
import pytest

from subcutis.plugin import Linear, Memory, Site, SurfaceIndex, Transport, Walls
from subcutis_meshes import RedCell
from subcutis_particles._scene import Bodies
from subcutis_particles._walker import Options, Walker
from support.particles_bench import DIFFUSION, blocks, meshed, sphere

# A cube with a corner cut out of it has convex, hollow and saddle-shaped corners.
NOTCHED = blocks([cube for cube in itertools.product((0, 1), repeat=3) if cube != (1, 1, 1)], size=(3, 3, 3))
# One fills the notch but for a cleft, and one lies against both.
NEIGHBOURS = [blocks([(0, 0, 0)], (3, 3, 3), corner) for corner in ((3.2, 3.2, 3.2), (6.4, 2, 2))]


def walker_around(surfaces, conditions, source, time_step=None):
    transport = Transport(DIFFUSION, 0.0, source, conditions, (), 10.0)
    return Walker(Bodies(surfaces, 0.005, Walls()), transport, Options(0, None, time_step, 0.005))


@pytest.mark.parametrize("steps", [3e6, pytest.param(1e8, marks=pytest.mark.validation)])
@pytest.mark.parametrize("body", ["red cell", "notched cube", "three cubes"])
def test_no_molecule_gets_inside(body, steps):
    surface = meshed(RedCell(center=(0, 0, 0))) if body == "red cell" else NOTCHED
    surfaces = [surface, *(NEIGHBOURS if body == "three cubes" else ())]
    walker = walker_around(surfaces, (Linear(0),) * len(surfaces), (20, 0, 0))
    index, origin, random = SurfaceIndex(surfaces), walker.bodies.origin, walker.random(0)
    # Too short a time for a molecule that got in to find its way out again unseen, as a rule.
    interval = 4 * float(walker.bodies.scene.lengths[:, 1].min()) ** 2 / DIFFUSION
    taken = 0
    while taken < steps:
        molecules = walker.at_source(20_000)
        faces = random.integers(len(surface.triangles), size=len(molecules))
        weights = random.dirichlet([0.3] * 3, len(molecules)) * 0.997 + 0.001  # close to edges and corners
        points = np.einsum("ik,ikj->ij", weights, surface.corners[faces]) + 1e-6 * surface.normals[faces]
        molecules["position"] = points - origin
        for look in range(1, 5):
            taken += walker.advance(molecules, look * interval, random).steps
            assert (index.inside(molecules["position"] + origin) < 0).all()


@pytest.mark.parametrize("time_step", [None, 0.01])
def test_molecules_are_conserved(time_step):
    bodies = [sphere(), sphere((23, 0, 0)), sphere((10, 25, 0))]
    walker = walker_around(bodies, (Linear(math.inf), Linear(7), Linear(0)), (12, 10, 0), time_step)
    molecules = walker.at_source(5000)
    log = walker.advance(molecules, 2.0, walker.random(0), walker.closed).entries
    absorbed = log["carried"].astype(float) @ log["closed"]
    assert absorbed > 1500
    assert absorbed + molecules["weight"].sum() == pytest.approx(5000, rel=1e-7)


def test_what_binds_comes_back():
    walker = walker_around([sphere()], (Memory((Site(10, 1.0),)),), (13, 0, 0))
    molecules = walker.at_source(5000)
    log = walker.advance(molecules, 1.0, walker.random(0)).entries
    net = log["carried"].astype(float) * log["closed"]
    assert net[log["touched"] <= 1].sum() > 500
    assert net.sum() == pytest.approx(0, abs=1e-6)
    assert (molecules["weight"] == 1).all() and (molecules["age"] >= 1).all()
