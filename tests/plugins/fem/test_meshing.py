"""The mesh between walls fills the fluid once, whatever the walls cut."""

import math

import numpy as np
import pytest
from scipy.spatial import KDTree

import subcutis
from subcutis._engine.document import geometry_of
from subcutis.plugin import Ball, Cache, Domain, Linear, Release, SolveError, SurfaceIndex, Transport, Walls
from subcutis_fem import FiniteElements, _tetrahedra
from subcutis_fem._level import levels
from subcutis_meshes import Sphere
from support.fem_bench import long, request
from support.shapes import geometry

INF = math.inf


def cut_spheres(seed):
    """Some of the six faces; one scene in five is thin, and some centres and landmarks lie on walls."""
    random = np.random.default_rng(seed)
    sides = random.uniform(30, 110, 3)
    if seed % 5 == 0:
        sides[random.integers(3)] = random.uniform(2, 10)
    low, high = np.where(random.random(3) < 0.75, 0, -INF), np.where(random.random(3) < 0.75, sides, INF)
    low[seed % 3] = 0
    marks, cells = random.uniform(0, sides, (2, 3)) * (random.random((2, 3)) > 0.4), []
    for _ in range(6):
        center = random.uniform(-5, sides + 5) * (random.random(3) > 0.2)
        room = [math.dist(center, cell.center) - cell.radius - random.uniform(0.5, 4) for cell in cells]
        radius = min(random.uniform(10, 45), *room, *(np.linalg.norm(marks - center, axis=1) - 2))
        cells += [Sphere(center=tuple(center), radius=radius)] if radius > 9 else []
    source, probe = (Ball(tuple(mark)) for mark in marks)
    return geometry(*cells, tolerance=0.02, walls=Walls(tuple(low), tuple(high)), source=source, probe=probe)


def packed(seed, tolerance=0.02):
    random = np.random.default_rng(seed)
    sides = random.uniform(110, 170, 3)
    values = {
        "domain": {axis: [0, side] for axis, side in zip("xyz", sides, strict=True)},
        "sensor.position": list(sides * random.choice([0, 0.5, 1], 3)),
        "body.0.shape.seed": seed,
        "body.0.shape.volume_fraction": random.uniform(0.8, 0.88),
        "body.0.shape.gap": random.choice([0.3, 1.0]),
    }
    return geometry_of(subcutis.load("fat", values), tolerance)


def assert_filled(scene):
    """By the divergence theorem, the tetrahedra hold what their faces enclose only if none overlaps."""
    landmarks = list(scene.landmarks.values())
    for level in levels(
        Domain(scene, scene.tolerance, 1e7, Cache()), landmarks, [landmarks[0].center], False
    ):
        space, volume = level.space, level.space.volume

        def enclosed(faces, center=volume.center):
            return np.einsum("tqx,tx->tq", faces.points - center, faces.normals) * faces.weights / 3

        fluid = np.abs(enclosed(space.outer)).sum() - enclosed(space.boundary).sum()
        assert space.volumes.sum() == pytest.approx(fluid, rel=1e-9)
        areas = np.bincount(volume.parents, space.membrane.weights.sum(axis=1))
        assert areas == pytest.approx(np.concatenate([surface.areas for surface in space.surfaces]))
        if scene.walls.is_closed:
            bodies = sum(surface.volume for surface in space.surfaces)
            assert fluid == pytest.approx(scene.walls.widths.prod() - bodies, rel=1e-9)


@pytest.mark.parametrize("seed", [0, 1, 2, *map(long, range(3, 40))])
def test_spheres_that_walls_cut_at_random(seed):
    assert_filled(cut_spheres(seed))


def test_a_sphere_that_leaves_only_the_corners():
    scene = geometry(
        Sphere(center=(10, 10, 10), radius=15),
        tolerance=0.02,
        walls=Walls((0, 0, 0), (20, 20, 20)),
        source=Ball((0.0, 0, 0)),
    )
    assert len(scene.compartments()) == 8
    assert_filled(scene)


def test_a_mesh_with_a_vertex_on_another_is_made_again_or_refused(monkeypatch):
    run_gmsh, spoiled = _tetrahedra.run_gmsh, [True, False, False]

    def spoiling(*arguments, options):
        tags, coordinates, cells, faces = run_gmsh(*arguments, options=options)
        if spoiled.pop(0):
            points = coordinates.reshape(-1, 3)
            points[tags == cells[0]] = points[tags == cells[1]]
        return tags, coordinates, cells, faces

    monkeypatch.setattr(_tetrahedra, "run_gmsh", spoiling)
    assert_filled(cut_spheres(2))
    assert not spoiled
    spoiled += [True] * 3
    with pytest.raises(SolveError, match=r"no volume.*tolerance"):
        assert_filled(cut_spheres(2))


@pytest.mark.validation
@pytest.mark.parametrize("seed", range(6))
def test_packed_tissue(seed):
    assert_filled(packed(seed))


@pytest.mark.validation
def test_a_source_in_a_cleft_spreads_as_between_two_planes():
    """It lies a fraction of a micrometre from triangles that are tens of micrometres long."""
    scene = packed(1, 0.005)
    surfaces = scene.surfaces()
    index, cells = SurfaceIndex(surfaces), [k for k, each in enumerate(surfaces) if each.group == "cell"]
    feet, normals = (
        np.vstack([getattr(surfaces[k], name) for k in cells]) for name in ("centroids", "normals")
    )
    owners = np.repeat(cells, [len(surfaces[k].areas) for k in cells])
    gaps = index.nearest_triangles(feet, skip=owners)[0]
    # The place that is furthest from any wall, and from any place where the cleft is not its narrowest.
    is_flat = gaps < 1.001 * gaps.min()
    room = np.minimum(
        KDTree(feet[~is_flat]).query(feet)[0], np.minimum(feet, scene.walls.high - feet).min(axis=1)
    )
    best = room.argmax()
    gap, source = gaps[best], feet[best] + normals[best] * gaps[best] / 3
    along = np.cross(normals[best], [1, 2, 3])
    probe = Ball(tuple(source + 2 * along / np.linalg.norm(along)))
    assert room[best] > 6
    transport = Transport(
        100.0, 0.0, tuple(source), (Linear(0.0),) * len(surfaces), (probe,), 1.0, walls=scene.walls
    )
    field, times = (
        FiniteElements().prepare(Domain(scene, 0.005, 100.0, Cache())).field(transport),
        np.linspace(0.002, 0.03, 20),
    )
    found = field.respond(request(Release.impulse(1.0), times, *[[]] * len(surfaces)))
    exact = np.exp(-4 / (400 * times)) / (400 * math.pi * times * gap)
    miss = np.abs(found.concentration[0] - exact)
    assert miss.max() < 0.005 * exact.max()
    assert (miss < 2 * found.concentration_error[0] + 1e-3 * exact.max()).all()
