import math

import numpy as np
import pytest

from subcutis.plugin import Ball, Resolution
from subcutis_meshes import Adipocyte, Capsule, Ellipsoid, RedCell, Sphere, Vessel
from support.shapes import angles, counts, genus, geometry

HERE = (10, -20, 30)
BALL = 4 * math.pi / 3


def prolate_area(long, short):
    eccentricity = math.sqrt(1 - (short / long) ** 2)
    return 2 * math.pi * short * (short + long * math.asin(eccentricity) / eccentricity)


CLOSED_FORMS = [
    (Sphere(center=HERE, radius=2), 8 * BALL, 16 * math.pi),
    (Ellipsoid(center=HERE, radii=(1, 1.5, 1), rotation=(10, 20, 30)), 1.5 * BALL, prolate_area(1.5, 1)),
    (Ellipsoid(center=HERE, radii=(4, 1, 1)), 4 * BALL, prolate_area(4, 1)),
    (Capsule(start=HERE, end=HERE, radius=1), BALL, 4 * math.pi),
    (Capsule(start=(0, 0, 0), end=(1, 2, 2), radius=1), BALL + 3 * math.pi, 10 * math.pi),
    (Capsule(start=(0, 0, 0), end=(0, -80, 0), radius=1), BALL + 80 * math.pi, 164 * math.pi),
    (Adipocyte(center=HERE, radius=1, irregularity=0.0), BALL, 4 * math.pi),
]


@pytest.mark.parametrize(("shape", "volume", "area"), CLOSED_FORMS)
def test_volume_and_area_are_exact_at_every_resolution(shape, volume, area):
    built = geometry(shape)
    for coarsening in (0.7, 1, 1.6):
        (surface,) = built.surfaces(coarsening)
        assert (surface.volume, surface.exact_area) == pytest.approx((volume, area), rel=1e-6)
    assert angles(built.surfaces()[0]).min() > 18
    assert 2 < counts(built.surfaces())[0] / counts(built.surfaces(1.6))[0] < 3.3


@pytest.mark.parametrize(
    "shape", [Sphere(center=HERE, radius=2), Adipocyte(center=HERE, seed=3), RedCell(center=HERE)]
)
def test_the_triangles_area_tends_to_the_exact_one_at_second_order(shape):
    coarse, fine = (1 - shape.surfaces(Resolution(edge))[0].area_ratio for edge in (0.3, 0.1))
    assert math.log(coarse / fine, 3) == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize(
    ("rotation", "direction"),
    [((0, 0, 30), (0.75**0.5, 0.5, 0)), ((0, 45, 0), (0.5**0.5, 0, -(0.5**0.5))), ((90, 0, 90), (0, 1, 0))],
)
def test_rotation_is_right_handed_about_x_then_y_then_z(rotation, direction):
    (surface,) = geometry(Ellipsoid(center=HERE, radii=(3, 1, 1), rotation=rotation)).surfaces()
    assert ((surface.vertices - HERE) @ direction).max() == pytest.approx(3, rel=0.05)


@pytest.mark.parametrize("tolerance", [0.01, 0.005])
def test_a_long_capsule_keeps_its_ends_when_it_is_refined(tolerance):
    capsule = Capsule(start=(-200, 0, 0), end=(200, 0, 0), radius=6)
    built = geometry(capsule, tolerance=tolerance, source=Ball((180, 18, 0)))
    for [surface] in (built.surfaces(), built.surfaces(1.6)):
        assert (surface.vertices[:, 0].min(), surface.vertices[:, 0].max()) == pytest.approx(
            (-206, 206), abs=3
        )


def test_the_red_cell_has_its_published_measures():
    (cell,) = geometry(RedCell(center=(0, 0, 0)), tolerance=0.001).surfaces()
    assert (cell.volume, cell.exact_area) == pytest.approx((94, 135), rel=0.01)
    middle = np.hypot(*cell.vertices[:, :2].T) < 0.5
    assert np.ptp(cell.vertices[middle, 2]) < 0.4 * np.ptp(cell.vertices[:, 2])


def test_an_adipocyte_is_as_irregular_as_asked_and_follows_its_seed():
    first, again, other = (
        Adipocyte(center=(0, 0, 0), irregularity=0.1, seed=seed).surfaces(Resolution(0.2))[0]
        for seed in (1, 1, 2)
    )
    assert np.array_equal(first.vertices, again.vertices)
    assert np.abs(first.vertices - other.vertices).max() > 5
    assert np.log(np.linalg.norm(first.vertices, axis=1)).std() == pytest.approx(0.1, rel=0.1)
    assert first.volume == pytest.approx(BALL * 50**3)


def test_a_curved_vessel_has_the_measures_of_pappus():
    turns = np.linspace(0, math.pi, 13)
    path = (40 * np.c_[np.cos(turns), np.sin(turns), 0 * turns]).tolist()
    (surface,) = geometry(Vessel(path=path, radius=3)).surfaces()
    assert surface.volume == pytest.approx(9 * math.pi * 40 * math.pi + 27 * BALL, rel=0.005)
    assert surface.exact_area == pytest.approx(6 * math.pi * 40 * math.pi + 36 * math.pi, rel=0.005)


def test_a_tapering_vessel_is_a_cone_between_two_half_spheres():
    (surface,) = geometry(Vessel(path=[(0, 0, 0), (120, 0, 0)], radius=[6, 3])).surfaces()
    assert surface.volume == pytest.approx(math.pi * 40 * (36 + 18 + 9) + BALL * (216 + 27) / 2, rel=0.01)


@pytest.mark.parametrize(
    ("branch", "loops"),
    [
        ([(30, 0, 0), (40, 30, 0)], 0),
        ([(30, 0, 0), (90, 18, 3)], 0),
        ([(30, 0, 0), (50, 25, 0), (70, 0, 0)], 1),
    ],
)
def test_branches_join_into_one_surface(branch, loops):
    vessel = Vessel(path=[(0, 0, 0), (100, 0, 0)], radius=4, branches=[{"path": branch, "radius": 3}])
    built = geometry(vessel)
    for coarsening in (1, 1.6):
        (surface,) = built.surfaces(coarsening)
        assert genus(surface) == loops
        assert surface.vertices[:, 1].max() == pytest.approx(max(y for _, y, _ in branch) + 3, abs=1.5)
    assert counts(built.surfaces()) > 1.8 * counts(built.surfaces(1.6))


LINE = [(0, 0, 0), (50, 0, 0)]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Sphere(center=HERE, radius=1e300), "Check the unit"),
        (lambda: Ellipsoid(center=HERE, radii=(1, 2)), "three values"),
        (lambda: Ellipsoid(center=HERE, radii=(1, 2, 100)), "30-fold"),
        (lambda: Capsule(start=HERE, end=(1e9, 0, 0), radius=1), "limit is 5,000,000"),
        (lambda: Vessel(path=LINE, radius=[1, 2, 3]), "one for each point"),
        (lambda: Vessel(path=[HERE, HERE], radius=1), "twice in a row"),
        (lambda: Vessel(path=LINE, radius=1e-3), "Shorten it"),
        (
            lambda: Vessel(path=LINE, radius=2, branches=[{"path": [HERE, (9, 9, 9)], "radius": 2}]),
            "outside the",
        ),
    ],
)
def test_bad_parameters_are_refused(make, words):
    with pytest.raises(ValueError, match=words):
        geometry(make()).surfaces()
