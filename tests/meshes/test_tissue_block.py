"""Tissue that fills a closed domain or a block."""

import math
import re

import numpy as np
import pytest
from scipy.spatial import KDTree

import subcutis
from subcutis._engine.document import geometry_of
from subcutis._engine.geometry.geometry import Geometry, Placed
from subcutis.plugin import Ball, InputError, Resolution, SubcutisWarning, SurfaceIndex, Walls
from subcutis_meshes import Tissue
from subcutis_meshes._tissue import block
from subcutis_meshes._tissue.tubes import REACH, Tube
from support.shapes import angles, counts, least_gap

SMALL = Walls((0, 0, 0), (130, 110, 100))


def built(walls, landmarks=None, **keys):
    return Geometry(
        [Placed("", "cell", Tissue(**{"volume_fraction": 0.8} | keys))], landmarks or {}, 0.005, walls
    )


def of_group(surfaces, group):
    return [surface for surface in surfaces if surface.group == group]


def wholes(surfaces):
    return [surface.whole or surface for surface in surfaces]


def volumes_inside(surfaces):
    return np.array([cell.volume for cell in of_group(surfaces, "cell")])


@pytest.fixture(scope="module")
def fat():
    return geometry_of(subcutis.load("fat"))


def test_the_cut_cells_fill_the_share_asked_for_at_both_levels(fat):
    fine, coarse = fat.surfaces(), fat.surfaces(1.6)
    assert volumes_inside(fine).sum() == pytest.approx(0.86 * 200**3, rel=1e-9)
    assert volumes_inside(coarse) == pytest.approx(volumes_inside(fine), rel=1e-9)
    assert [s.area * s.area_ratio for s in coarse] == pytest.approx([s.area * s.area_ratio for s in fine])
    assert 1.5 * counts(coarse).sum() < counts(fine).sum() < 7000
    assert min(least_gap(wholes(level)) for level in (fine, coarse)) > 1
    assert min(angles(surface).min() for surface in fine) > 1


def test_walls_halve_cells_of_the_size_asked_for_and_leave_no_chips(fat):
    cells = of_group(fat.surfaces(), "cell")
    volumes = np.array([cell.volume for cell in wholes(cells)])
    shares, diameters = volumes_inside(cells) / volumes, np.cbrt(6 / math.pi * volumes)
    assert set(shares.round(9)) == {1, 1 / 2, 1 / 4, 1 / 8}
    assert shares.sum() > 12
    assert np.average(diameters, weights=shares) == pytest.approx(100, rel=0.04)
    assert diameters.std() == pytest.approx(15, rel=0.2)
    assert diameters.min() > 60


def test_the_walls_have_no_layer_of_fluid(fat):
    index, random = SurfaceIndex(wholes(of_group(fat.surfaces(), "cell"))), np.random.default_rng(0)

    def fluid(*depths):
        points = random.uniform(0, 200, (6, 2000, 3))
        for wall, on_it in enumerate(points):
            on_it[:, wall % 3] = abs(200 * (wall // 3) - random.uniform(*depths, 2000))
        return (index.inside(points) < 0).mean()

    # A wall passes through the middles of cells, so it has less fluid than the mean. One cell evens that out.
    assert 0.07 < fluid(0.6, 3) < 0.14
    assert 0.07 < fluid(3, 10) < 0.14
    assert fluid(0, 50) == pytest.approx(0.14, abs=0.02)


def test_capillaries_cross_at_the_density_asked_for_and_all_fluid_is_connected(fat):
    vessels = of_group(fat.surfaces(), "vessel")
    assert all(np.ptp(vessel.vertices, axis=0).max() == 200 for vessel in vessels)
    length = sum(vessel.area * vessel.area_ratio for vessel in vessels) / (math.tau * 3.75)
    assert length / 200**3 == pytest.approx(100e-6, rel=0.06)
    [fluid] = fat.compartments()
    assert len(fluid.bodies) == len(fat.surfaces())


def test_the_areas_from_which_fat_derives_its_rates_are_its_own(fat):
    for group, area in (("cell", 544), ("vessel", 23.6)):
        found = sum(surface.area * surface.area_ratio for surface in of_group(fat.surfaces(), group))
        assert 1e4 * found / 200**3 == pytest.approx(area, rel=0.005)


@pytest.mark.parametrize("edge", [0.1, 0.42, 1.12])
def test_a_bent_tube_has_the_volume_and_area_of_its_length(edge):
    tube = Tube.along(np.array([[0, 0, 0], [30, 25, 0], [35, 25, 40], [70, 0, 20], [100, 10, 20.0]]), 0, 4.0)
    mesh = tube.surface(edge)
    inside = (mesh.centroids[:, 0] > 1e-9) & (mesh.centroids[:, 0] < 100 - 1e-9)
    assert mesh.exact_area_of(inside) == pytest.approx(math.tau * 4 * tube.length)
    assert mesh.volume == pytest.approx(math.pi * 16 * (tube.length + 8 / 3))
    assert (
        KDTree(tube.line).query(np.vstack([mesh.centroids[inside], mesh.vertices[:-2]]))[0].max() < REACH * 4
    )
    assert SurfaceIndex([mesh]).contacts() == []


@pytest.mark.parametrize("place", [(0, 0, 0), (130, 50, 0), (60, 50, 50)])
def test_room_is_kept_for_a_sensor_anywhere(place):
    surfaces = built(SMALL, {"sensor": Ball(place, 5.0)}, capillaries=1).surfaces()
    assert SurfaceIndex(wholes(surfaces)).nearest(np.array(place))[0] > 14.9
    assert volumes_inside(surfaces).sum() == pytest.approx(0.8 * SMALL.widths.prod())


def test_the_seed_alone_decides_the_tissue():
    def vertices(seed):
        block.fill.cache_clear()
        tissue = Tissue(volume_fraction=0.8, capillaries=1, seed=seed)
        return np.vstack([surface.vertices for surface in tissue.surfaces(Resolution(0.7, walls=SMALL))])

    first, other, again = map(vertices, (0, 1, 0))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_skin_cuts_a_block():
    skin = Walls(high=(math.inf, math.inf, 0))
    geometry = built(skin, center=(0, 0, -40), capillaries=1, size=(160, 160, 160))
    surfaces = geometry.surfaces()
    assert volumes_inside(surfaces).sum() == pytest.approx(0.8 * 160**2 * 120)
    assert any(cell.whole for cell in of_group(surfaces, "cell"))
    assert [fluid.is_endless for fluid in geometry.compartments()] == [True]


def test_an_unreachable_packing_is_refused_with_one_that_works():
    with pytest.raises(InputError, match=r"0\.9 cannot be reached") as refusal:
        built(SMALL, volume_fraction=0.9, gap=6).surfaces()
    offered = float(re.search(r"but ([\d.]+) can", str(refusal.value))[1])
    assert offered > 0.75
    assert least_gap(wholes(built(SMALL, volume_fraction=offered, gap=6).surfaces())) > 5.999


def test_a_density_that_a_small_box_cannot_have_is_reported():
    with pytest.warns(SubcutisWarning, match=r"capillary density is \d+.* mm/mm³, and not 20,"):
        built(SMALL, capillary_density="20 mm/mm^3").surfaces()


@pytest.mark.parametrize(
    ("walls", "keys", "words"),
    [
        (Walls(), {}, "not closed"),
        (Walls(high=(1, 1, 1)), {}, "not closed"),
        (Walls((0, 0, 0), (200, 200, 40)), {}, "40 µm within the walls along z"),
        (Walls((0, 0, 0), (1e5, 1e5, 1e5)), {}, "the limit is 10,000"),
        (SMALL, {"size": (99, 99, 99), "center": (500, 0, 0)}, "0 µm within the walls along x"),
        (SMALL, {"size": (99, 99, 99), "cells": 3}, "Give one of them"),
        (SMALL, {"capillaries": 1, "capillary_density": "9 1/mm^2"}, "Give one of them"),
        (SMALL, {"volume_fraction": 0.96}, "at most 0.95"),
        (SMALL, {"style": "rounded"}, "only Voronoi"),
        (SMALL, {"capillary_branches": 3}, "capillary_branches applies only"),
        (SMALL, {"capillaries": 1, "capillary_radius": 60}, "find no room"),
        (SMALL, {"capillaries": 1, "capillary_radius": 0.001}, "past the limit"),
        (SMALL, {"keep_clear": [{"position": (60, 50, 50), "radius": 300}]}, "find no room"),
        (Walls(), {"cells": 3, "capillary_density": "9 1/mm^2"}, "applies to a block"),
    ],
)
def test_bad_input_is_refused(walls, keys, words):
    with pytest.raises(ValueError, match=words):
        built(walls, **keys).surfaces()


@pytest.mark.validation
@pytest.mark.filterwarnings("ignore:The tissue's")
@pytest.mark.parametrize("seed", range(24))
def test_random_boxes_are_filled(seed):
    random = np.random.default_rng(seed)
    diameter, fraction = random.uniform(50, 200), random.choice([0.5, 0.8, 0.86])
    low = random.uniform(-500, 500, 3)
    walls = Walls(tuple(low), tuple(low + diameter * random.uniform(1.3, 2.8, 3)))
    sensor = Ball(tuple(np.clip(low + walls.widths * random.uniform(-0.3, 1.3, 3), walls.low, walls.high)))
    keys = {"diameter": diameter, "spread": random.uniform(0, 0.3), "capillaries": int(random.integers(1, 4))}
    keys |= {"gap": diameter / 100, "clearance": diameter / 10, "capillary_radius": 3, "seed": seed}
    geometry = built(walls, {"sensor": sensor}, volume_fraction=float(fraction), **keys)
    for surfaces in (geometry.surfaces(), geometry.surfaces(1.6)):
        assert volumes_inside(surfaces).sum() == pytest.approx(fraction * walls.widths.prod())
        assert least_gap(wholes(surfaces)) > 0.999 * keys["gap"]
    assert len(geometry.compartments()) == 1
