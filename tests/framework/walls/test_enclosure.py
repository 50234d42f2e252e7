"""The triangles on the walls, and the pieces into which the fluid falls."""

from dataclasses import replace
from math import inf, pi

import numpy as np
import pytest
import trimesh

import subcutis
from subcutis._cli import run
from subcutis._engine.document import geometry_of
from subcutis.plugin import Ball, InputError, MeshFormat, Walls
from subcutis_meshes import Capsule, Sphere, Tissue
from support.random_cuts import Fixed, box, check_sound, torus
from support.shapes import angles, geometry, is_watertight, welded

BALL = Sphere(center=(0, 0, 0), radius=10)
SKIN = Walls(high=(inf, inf, 0))
CELLS = "tests/reference/tissue/perfused-cells.toml"


@pytest.mark.parametrize("coarsening", [1, 1.6])
def test_a_closed_box_has_its_faces_less_the_cross_sections(coarsening):
    _, enclosure = check_sound(geometry(BALL, walls=Walls((0, 0, 0), (20, 30, 40))), coarsening)
    assert len(enclosure.far.triangles) == 0
    assert enclosure.walls.area == pytest.approx(5200 - 75 * pi, abs=4)
    assert (
        np.einsum("tx,tx->t", (10, 15, 20) - enclosure.walls.centroids, enclosure.walls.normals) > 0
    ).all()
    assert angles(enclosure.walls).min() > 15


@pytest.mark.parametrize(
    "walls", [Walls(), SKIN, Walls((0, 0, -inf), (5, 7, inf)), Walls((0, 0, 0), (5, 7, 9))]
)
def test_a_domain_with_no_bodies(walls):
    scene = geometry(walls=walls, source=Ball((0, 0, 0)))
    check_sound(scene)
    (part,) = scene.compartments()
    assert (part.landmarks, part.is_endless) == ({"source"}, not walls.is_closed)


@pytest.mark.parametrize("coarsening", [1, 1.6])
@pytest.mark.parametrize("depth", [0, 14])
def test_a_wide_margin_is_cheap_and_leaves_the_middle_fine(depth, coarsening):
    scene = geometry(Sphere(center=(0, 0, -depth), radius=10), walls=SKIN, source=Ball((40, 0, 0)))
    enclosure = scene.enclosure(coarsening, 1e5)
    walls = enclosure.walls
    assert is_watertight(welded(*scene.surfaces(coarsening), walls, enclosure.far))
    assert enclosure.box.low == pytest.approx((-1e5 - 10, -1e5 - 10, -1e5 - 10 - depth), abs=1)
    assert len(walls.triangles) + len(enclosure.far.triangles) < 2500 / coarsening**2
    distances = np.linalg.norm(walls.centroids, axis=1)
    assert (walls.edge_lengths.mean(axis=1) < 0.7 * coarsening * (distances + 10)).all()


def test_a_limit_asks_for_shorter_edges():
    def limit(points):
        return 0.1 + 0.3 * np.linalg.norm(points - (30, 5, 0), axis=1)

    walls = geometry(BALL, walls=SKIN).enclosure(1, 100, limit).walls
    assert (walls.edge_lengths.mean(axis=1) < 1.6 * limit(walls.centroids)).all()


def test_a_thin_strip_has_one_triangle_across():
    halves = [
        box((-10, -9, -9), (24.5, 60, 60), subdivisions=2),
        box((25.5, -9, -9), (60, 60, 60), subdivisions=2),
    ]
    _, enclosure = check_sound(geometry(Fixed(parts=halves), walls=Walls((0, 0, 0), (50, 50, 50))))
    assert enclosure.walls.area == pytest.approx(200)
    assert set(enclosure.walls.vertices[:, 0]) == {24.5, 25.5}


def test_packed_tissue_from_wall_to_wall():
    walls = Walls((0, 0, 0), (160, 150, 140))
    scene = geometry(Tissue(volume_fraction=0.8, capillaries=1, keep_clear=[]), walls=walls)
    bodies, enclosure = check_sound(scene)
    assert len(enclosure.walls.triangles) < 2 * sum(len(body.triangles) for body in bodies)
    assert len(scene.compartments()) == 1


def test_a_body_can_seal_off_the_corners_of_a_box():
    corners = {"first": Ball((6.9, 6.9, 6.9)), "second": Ball((-6.9, 6.5, 6.9))}
    scene = geometry(BALL, walls=Walls((-6.9,) * 3, (6.9,) * 3), **corners)
    parts = scene.compartments()
    assert len(parts) == 8
    assert sorted(len(part.landmarks) for part in parts) == [0] * 6 + [1, 1]
    assert sum(part.volume for part in parts) == pytest.approx(13.8**3 - scene.surfaces()[0].volume)


@pytest.mark.parametrize(
    ("radius", "width", "ends", "count"),
    [(4, 4, (-5, 8), 2), (4, 10, (-1, 11), 2), (3.999, 3, (-2, 7.5), 2), (3.99, 4, (-7, 9), 1)],
)
def test_a_line_of_contact_seals_wherever_the_vertices_fall(radius, width, ends, count):
    tube = Capsule(start=(0, ends[0], 0), end=(0, ends[1], 0), radius=radius)
    scene = geometry(tube, walls=Walls((-inf, 0, -4), (inf, width, 4)), a=Ball((-20, 0, 0)))
    for coarsening in (1, 1.6):
        [surface], _ = check_sound(scene, coarsening)
        assert len(surface.pieces) == count
        assert surface.volume == pytest.approx(pi * radius**2 * width, rel=1e-3)


@pytest.mark.parametrize(("radius", "count"), [(3.9, 1), (4, 2), (4.3, 2)])
def test_a_tube_that_reaches_both_sides_of_a_channel_splits_it(radius, count):
    tube = Capsule(start=(0, -3, 0), end=(0, 9, 0), radius=radius)
    scene = geometry(tube, walls=Walls((-inf, 0, -4), (inf, 4, 4)), a=Ball((-20, 0, 0)), b=Ball((20, 0, 4)))
    parts = [part for part in scene.compartments() if part.is_endless]
    assert sorted(len(part.landmarks) for part in parts) == [2 // count] * count


def test_a_ring_in_a_slab_holds_a_pocket_with_its_own_cell():
    cells = [Sphere(center=(x, 0, 0), radius=1) for x in (0, 30)]
    walls = Walls((-inf, -inf, -2), (inf, inf, 2))
    scene = geometry(Fixed(parts=[torus()]), *cells, walls=walls, a=Ball((3, 0, 2)), b=Ball((20, 0, 0)))
    check_sound(scene)
    found = [(part.bodies, part.landmarks, part.is_endless) for part in scene.compartments()]
    assert found == [({0, 2}, {"b"}, True), ({0, 1}, {"a"}, False)]


def test_a_hollow_body_holds_a_pocket():
    inner = box((1, 1, 1), (3, 3, 3))
    hollow = welded(box((0, 0, 0), (4, 4, 4)), replace(inner, triangles=inner.triangles[:, ::-1]))
    outside, pocket = geometry(Fixed(parts=[hollow]), sensor=Ball((2, 2, 2))).compartments()
    assert (outside.landmarks, pocket.landmarks, pocket.volume) == (set(), {"sensor"}, pytest.approx(8))


def test_a_margin_must_be_a_length():
    with pytest.raises(InputError, match="margin = inf"):
        geometry(BALL, walls=SKIN).enclosure(1, inf)


def test_a_written_mesh_has_its_cut_bodies_closed(tmp_path):
    path = tmp_path / "cells.vtu"
    assert run(["mesh", CELLS, "-o", str(path)]) == 0
    written, cut = MeshFormat.of(path).read(path, False), geometry_of(subcutis.load(CELLS)).surfaces()
    assert not written.repairs
    assert [body.name for body in written.bodies] == [body.name for body in cut]
    volumes = [trimesh.Trimesh(body.vertices, body.triangles).volume for body in written.bodies]
    assert volumes == pytest.approx([pi * 47**3 / 6, pi * 42**3 / 6, 400 * pi], rel=1e-4)
