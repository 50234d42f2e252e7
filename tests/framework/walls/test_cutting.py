"""Bodies that walls cut, against closed forms."""

from dataclasses import replace
from math import inf, pi
from typing import ClassVar

import h5py
import numpy as np
import pytest
import trimesh

from subcutis._engine.geometry import faults
from subcutis._engine.geometry.clefts import into_clefts
from subcutis.plugin import Ball, InputError, Shape, SubcutisWarning, SurfaceIndex, Walls
from subcutis_meshes import Capsule, File, Labels, Sphere, Tissue, Vessel
from support.random_cuts import Fixed, box, check_sound, random_cut, torus
from support.shapes import angles, counts, geometry, least_gap

BALL = Sphere(center=(0, 0, 0), radius=10)
OCTANT = Walls((0, 0, 0), (inf, inf, inf))


def above(z):
    return Walls(low=(-inf, -inf, z))


def cap(height, radius=10):
    return 2 * pi * radius * height, pi * height**2 * (radius - height / 3)


def assert_measures(scene, area, volume, rel=4e-4):
    for coarsening in (1, 1.6):
        (body,), _ = check_sound(scene, coarsening)
        assert (body.area * body.area_ratio, body.volume) == pytest.approx((area, volume), rel=rel)
    return scene.surfaces()[0]


@pytest.mark.parametrize("height", [pytest.param(0.05, marks=pytest.mark.validation), 1, 4, 10, 17, 19.9])
def test_a_spherical_cap(height):
    body = assert_measures(geometry(BALL, walls=above(10 - height)), *cap(height), rel=8e-4)
    assert len(body.triangles) >= 30
    assert angles(body).min() > 8
    assert (body.whole_area, body.thickness) == pytest.approx((400 * pi, 10), rel=0.02)
    assert body.is_smooth == (height == 10)


def test_an_octant_has_its_rims_exactly_on_three_walls():
    body = assert_measures(geometry(BALL, walls=OCTANT), 50 * pi, 500 * pi / 3)
    assert body.vertices.min() == 0
    assert ((body.vertices == 0).sum(axis=1) == 2).sum() == 3
    assert body.whole_area == pytest.approx(400 * pi)


def test_the_triangles_close_in_on_an_octant_as_the_square_of_their_edges():
    scene, coarsenings = geometry(BALL, walls=OCTANT), [0.4, 0.63, 1, 1.6]
    bodies = [scene.surfaces(coarsening)[0] for coarsening in coarsenings]
    middles = [(body.corners + body.corners[:, [1, 2, 0]]) / 2 for body in bodies]
    strays = [np.linalg.norm(points, axis=2).std() for points in middles]
    assert (np.diff(strays) > 0).all()
    assert np.polyfit(np.log(coarsenings), np.log(strays), 1)[0] == pytest.approx(2, abs=0.4)


@pytest.mark.parametrize("length", [80, 8e6])
def test_a_quarter_of_a_capsule(length):
    capsule = Capsule(start=(20 - length / 2, 0, 0), end=(20 + length / 2, 0, 0), radius=4)
    body = assert_measures(geometry(capsule, walls=Walls((0, 0, 0), (40, 50, 50))), 80 * pi, 160 * pi, 8e-4)
    assert 25 < len(body.triangles) < 200
    assert body.whole_area == pytest.approx(8 * pi * (length + 8))


def test_a_slab_through_a_sphere():
    assert_measures(geometry(BALL, walls=Walls((-inf, -1, -inf), (inf, 1, inf))), 40 * pi, pi * (200 - 2 / 3))


def test_a_sphere_that_bulges_through_all_six_walls():
    (area, volume), walls = cap(2), Walls((-8, -8, -8), (8, 8, 8))
    assert_measures(geometry(BALL, walls=walls), 400 * pi - 6 * area, 4000 * pi / 3 - 6 * volume)


@pytest.mark.validation
def test_a_body_far_larger_than_the_domain_is_a_flat_membrane():
    huge = Sphere(center=(5, 5, 3 - 1e4), radius=1e4)
    scene = geometry(huge, walls=Walls((0, 0, 0), (10, 10, 10)), sensor=Ball((5, 5, 4)))
    assert len(assert_measures(scene, 100, 300 - 1e4 / 12e4).triangles) < 600


@pytest.mark.parametrize("gap", [-0.02, -1e-3, 0, 1e-3, 0.02, 0.5])
def test_a_sphere_at_a_wall_is_refined_as_beside_its_image(gap):
    scene = geometry(BALL, walls=above(-10 - gap))
    body = assert_measures(scene, *cap(min(20 + gap, 20)), rel=6e-4)
    lowest = body.edge_lengths[body.centroids[:, 2].argmin()].mean()
    assert lowest < 0.9 * np.sqrt(10 * (2 * gap if gap > 0.01 else 0.4))
    assert len(body.triangles) < 1200
    assert angles(body).min() > 5
    if gap > 0.01:
        assert body.whole is None
        below = SurfaceIndex([body]).nearest(np.array([0, 0, -10 - gap]))[0]
        assert below == pytest.approx(gap, rel=0.15)


def test_touching_spheres_in_a_cubic_lattice():
    assert_measures(geometry(BALL, walls=Walls((0, 0, 0), (10, 10, 10))), 50 * pi, 500 * pi / 3, rel=1e-3)


def test_the_sharp_rim_of_a_shallow_cap_is_refined():
    (body,) = geometry(BALL, walls=above(9)).surfaces()
    lengths, is_at_rim = body.edge_lengths.mean(axis=1), (body.corners[:, :, 2] == 9).any(axis=1)
    assert lengths[is_at_rim].mean() < 0.6 * lengths.max()


def test_a_steep_rim_asks_for_no_refinement():
    assert counts(geometry(BALL, walls=above(0)).surfaces()) < 0.7 * counts(geometry(BALL).surfaces())


@pytest.mark.parametrize("subdivisions", [0, 2])
@pytest.mark.parametrize("offset", [0, 1e-6, -1e-6])
@pytest.mark.parametrize(
    ("low", "high", "area", "volume"),
    [
        ((0, -inf, -inf), (inf, inf, inf), 116, 80),
        ((0, 0, 0), (inf, inf, inf), 68, 80),
        ((0, 0, 0), (4, 10, 3), 40, 80),
        ((1, 3, -5), (9, 9, 0.5), 21, 9),
    ],
)
def test_faces_in_a_wall_are_no_membrane(low, high, area, volume, offset, subdivisions):
    shape = Fixed(parts=[box(np.full(3, offset), np.add((4, 10, 2), offset), subdivisions=subdivisions)])
    assert_measures(geometry(shape, walls=Walls(low, high)), area, volume, rel=1e-5)


def test_a_box_cut_aslant():
    cube = Fixed(parts=[box((-5, -5, -5), (5, 5, 5), (45, 0, 0), subdivisions=2)])
    depth = 50**0.5 - 2
    assert_measures(geometry(cube, walls=above(2)), 20 * depth * 2**0.5 + 2 * depth**2, 10 * depth**2, 1e-6)


def test_a_body_may_be_in_several_pieces():
    ring, walls = torus(), Walls((-2, -inf, -inf), (2, inf, inf))
    (body,), _ = check_sound(geometry(Fixed(parts=[ring]), walls=walls))
    assert len(trimesh.Trimesh(body.vertices, body.triangles).split(only_watertight=False)) == 2
    assert body.volume == pytest.approx(2 * 4 * pi * 16, rel=0.06)


@pytest.mark.filterwarnings("ignore:can.stl")
def test_a_mesh_file_flush_with_one_wall_and_cut_by_another(tmp_path):
    can = trimesh.creation.cylinder(radius=5.1, height=10.2, sections=64).apply_translation((0, 0, 7.4))
    can.export(tmp_path / "can.stl")
    scene = geometry(File(path=tmp_path / "can.stl", unit="um"), walls=Walls(low=(0, -inf, 2.3)))
    assert_measures(scene, (can.area - can.volume / 10.2) / 2, can.volume / 2, rel=1e-5)


def test_a_rough_body_keeps_its_extra_area_and_its_coarse_triangles():
    class Rough(Shape):
        name: ClassVar[str] = "rough"

        def surfaces(self, resolution):
            return [replace(cell, exact_area=2 * cell.exact_area) for cell in BALL.surfaces(resolution)]

    body = assert_measures(geometry(Rough(), walls=above(0)), 400 * pi, 2000 * pi / 3)
    assert len(body.triangles) < 150


def test_a_label_image_loses_the_cells_outside(tmp_path):
    points = np.moveaxis(np.indices((14, 14, 42)), 0, -1) + 0.5
    voxels = sum(k * (np.linalg.norm(points - (7, 7, 14 * k - 7), axis=-1) < 5) for k in (1, 2, 3))
    with h5py.File(tmp_path / "cells.h5", "w") as file:
        file["label"] = voxels.astype(np.uint8)
    shape = Labels(path=tmp_path / "cells.h5", voxel_size=(1, 1, 1))
    scene = geometry(shape, walls=Walls(high=(21, inf, inf)))
    with pytest.warns(SubcutisWarning, match="Left out 1 of the 3 bodies of body.0, as outside .*'label-3'"):
        (first, second), _ = check_sound(scene)
    assert second.volume == pytest.approx(first.volume / 2, rel=1e-3)
    assert [body.name for body in scene.surfaces(1.6)] == ["label-1", "label-2"]


@pytest.mark.validation
def test_a_vessel_through_a_box():
    vessel = Vessel(path=[(-30, 0, 0), (0, 0, 0), (30, 0, 0)], radius=4)
    assert_measures(geometry(vessel, walls=Walls((-10, 0, -9), (10, 9, 9))), 80 * pi, 160 * pi, rel=3e-3)


@pytest.mark.validation
def test_a_box_out_of_packed_cells():
    tissue = Tissue(cells=40, volume_fraction=0.8, gap=1, keep_clear=[])
    scene = geometry(tissue, walls=Walls((-100, -90, -110), (95, 105, 90)))
    fine, _ = check_sound(scene)
    coarse, _ = check_sound(scene, 1.6)
    assert sum(body.volume for body in coarse) == pytest.approx(sum(body.volume for body in fine), rel=1e-4)
    assert min(least_gap(fine), least_gap(coarse)) > 0.6


@pytest.mark.parametrize(
    "seed", [*range(13), 54, *(pytest.param(s, marks=pytest.mark.validation) for s in range(55, 200))]
)
def test_any_walls_through_any_shape(seed):
    shape, walls = random_cut(seed)
    scene = geometry(shape, walls=walls)
    (whole,) = geometry(shape).surfaces()
    try:
        scene.surfaces()
    except InputError as error:
        assert "lies outside the domain" in str(error) or "fills the whole domain" in str(error)
        depths = np.minimum(whole.centroids - walls.low, walls.high - whole.centroids).min(axis=1)
        assert depths.max() < 0.02 * whole.thickness
        return
    (fine,), (coarse,) = (check_sound(scene, coarsening)[0] for coarsening in (1, 1.6))
    assert coarse.volume == pytest.approx(fine.volume, rel=1e-3)
    for body in () if isinstance(shape, Fixed) else (fine, coarse):
        # A surface that passes close to a corner of the domain must have a short edge there.
        on_box_edge = ((body.corners == walls.low) | (body.corners == walls.high)).sum(axis=2) > 1
        assert angles(body)[on_box_edge.sum(axis=1) < 2].min() > 2


def test_the_two_sides_of_a_wall_add_up_to_the_whole():
    shape, _ = random_cut(2)
    (whole,) = geometry(shape).surfaces()
    sides = [geometry(shape, walls=walls).surfaces()[0] for walls in (above(3), Walls(high=(inf, inf, 3)))]
    assert sum(side.volume for side in sides) == pytest.approx(whole.volume, rel=1e-4)
    assert sum(side.exact_area for side in sides) == pytest.approx(whole.exact_area, rel=2e-4)


def test_a_body_clear_of_the_walls_is_left_as_it_is():
    (free,), (walled,) = (geometry(BALL, walls=walls).surfaces() for walls in (None, above(-30)))
    assert walled.whole is None
    assert np.array_equal(free.vertices, walled.vertices)


def test_bodies_may_overlap_outside_only():
    pair = [Sphere(center=(x, 0, 0), radius=10) for x in (-8, 8)]
    assert len(check_sound(geometry(*pair, walls=above(8)))[0]) == 2
    with pytest.raises(InputError, match="overlap or touch"):
        geometry(*pair, walls=above(1)).surfaces()


@pytest.mark.parametrize("walls", [above(10), above(50), Walls(low=(7.5, 7.5, -inf))])
def test_a_body_outside_is_refused_by_name(walls):
    with pytest.raises(InputError, match="body 'sphere1' lies outside the domain"):
        geometry(BALL, walls=walls).surfaces()


@pytest.mark.parametrize("shape", [BALL, Fixed(parts=[box((0, 0, 0), (4, 4, 4))])])
def test_a_body_that_leaves_no_fluid_is_refused(shape):
    with pytest.raises(InputError, match="fills the whole domain"):
        geometry(shape, walls=Walls((0, 0, 0), (4, 4, 4))).surfaces()


class Row(Shape):
    name: ClassVar[str] = "row"

    def surfaces(self, resolution):
        (cell,) = BALL.surfaces(replace(resolution, limit=None))
        return [replace(cell, vertices=cell.vertices + np.array([0, 0, 30 * k])) for k in range(-5, 2)]


def test_bodies_outside_do_not_count_against_the_limits(monkeypatch):
    monkeypatch.setattr(faults, "MOST_BODIES", 2)
    monkeypatch.setattr(faults, "MOST_TRIANGLES", 400)
    scene = geometry(Row(), walls=above(0))
    with pytest.warns(SubcutisWarning, match="Left out 5 of the 7 bodies"):
        assert [body.name for body in scene.surfaces()] == ["row1-6", "row1-7"]
    assert len(scene.warnings) == 1


def test_the_index_counts_cross_sections_as_inside():
    block = Fixed(parts=[box((20, 0, 0), (24, 4, 4))])
    index = SurfaceIndex(geometry(BALL, block, walls=OCTANT).surfaces())
    points = np.array(
        [(0, 0, 0), (3, 3, 0), (3, 3, 3), (8, 8, 0), (-1, 3, 3), (22, 2, 0), (22, 0, 0), (25, 0, 0)]
    )
    assert index.inside(points).tolist() == [0, 0, 0, -1, -1, 1, 1, -1]
    assert index.nearest(points[[0, 5]])[0] == pytest.approx([10, 2], rel=0.02)


def test_landmarks_may_lie_on_walls_but_not_in_a_cross_section():
    check_sound(geometry(BALL, walls=OCTANT, source=Ball((12, 0, 0)), sensor=Ball((0, 14, 1), 3)))
    with pytest.raises(InputError, match=r"source = .* lies inside body 'sphere1'"):
        geometry(BALL, walls=OCTANT, source=Ball((5, 0, 0))).surfaces()


def test_moved_points_stay_in_the_domain_and_on_their_wall():
    walls = Walls((0, 0, -6), (10.4, 30, 30))
    balls = [Ball((4, 4, -6)), Ball((9, 1, 0)), Ball((0, 0, 7)), Ball((1, 1, -5)), Ball((5, 20, -6))]
    moved = into_clefts([BALL], balls, walls)
    centers = np.array([ball.center for ball in moved])
    assert walls.contains(centers).all()
    assert (np.linalg.norm(centers, axis=1) > 10.1).all()
    assert (centers[0, 2], *centers[2, :2], moved[4]) == (-6, 0, 0, balls[4])
    geometry(BALL, walls=walls, **{f"point{k}": ball for k, ball in enumerate(moved)}).surfaces()
