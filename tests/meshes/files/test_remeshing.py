"""New triangles must be well shaped, closed, and true to the original at every resolution."""

import numpy as np
import pytest
import trimesh
from trimesh import creation

from subcutis.plugin import SolveError, SubcutisWarning, Surface, SurfaceIndex
from subcutis_meshes._files.remesher import Remesher
from support.mesh_files import ellipsoid, surface


def noisy():
    ball = ellipsoid((1, 1, 1), 4)
    heights = 1 + 0.02 * np.random.default_rng(0).normal(size=(len(ball.vertices), 1))
    return Surface(ball.vertices * heights, ball.triangles)


def biconcave():
    ball = ellipsoid((1, 1, 1), 3)
    x, y, z = ball.vertices.T
    squares = x * x + y * y
    return Surface(np.c_[x, y, z * (0.1 + squares - 0.56 * squares**2)], ball.triangles)


def with_filament():
    angles = np.linspace(0, np.pi - 0.05, 30)
    radii, heights = (
        np.r_[np.sin(angles), np.full(20, 0.04), 0],
        np.r_[-np.cos(angles), np.linspace(1.03, 2.5, 20), 2.53],
    )
    return surface(creation.revolve(np.c_[radii, heights], sections=16))


BODIES = {
    "fine": lambda: ellipsoid(subdivisions=5),
    "coarse": lambda: ellipsoid(subdivisions=1),
    "slivers": lambda: surface(creation.cylinder(1, 6, sections=200)),
    "poles": lambda: surface(creation.uv_sphere(count=[10, 100])),
    "cone": lambda: surface(creation.cone(1, 4)),
    "torus": lambda: surface(creation.torus(1, 0.4)),
    "noisy": noisy,
    "biconcave": biconcave,
}


def as_trimesh(body):
    return trimesh.Trimesh(body.vertices, body.triangles, process=False)


@pytest.mark.parametrize("name", BODIES)
def test_good_triangles_with_the_same_volume_at_each_resolution(name):
    body, counts = BODIES[name](), []
    remesher = Remesher(body)
    for edge in (0.42, 0.67):
        new = remesher.at(edge).surface
        mesh = as_trimesh(new)
        assert mesh.is_volume and mesh.euler_number == as_trimesh(body).euler_number
        assert not SurfaceIndex([new]).contacts()
        assert np.degrees(mesh.face_angles.min()) > 15
        assert (mesh.volume, new.exact_area) == pytest.approx((body.volume, body.area), rel=1e-6)
        assert SurfaceIndex([body]).nearest(new.vertices)[0].max() < 0.5 * edge * body.thickness
        counts.append(len(new.triangles))
    assert 150 < counts[0] < 1600
    assert 1.8 < counts[0] / counts[1] < 3.5


def test_a_cube_of_twelve_triangles_is_refined_with_its_edges():
    new = Remesher(surface(creation.box())).at(0.42).surface
    assert len(new.triangles) > 200
    assert np.abs(new.normals).max(axis=1) == pytest.approx(1, abs=1e-9)
    assert (new.area, new.volume) == pytest.approx((6, 1), rel=1e-9)


def test_the_distance_from_the_original_falls_with_the_square_of_the_edge():
    remesher, edges = Remesher(ellipsoid((1, 1, 1), 5)), [0.6, 0.3, 0.15]
    errors = [np.abs(np.linalg.norm(remesher.at(e).surface.centroids, axis=1) - 1).mean() for e in edges]
    assert np.polyfit(np.log(edges), np.log(errors), 1)[0] == pytest.approx(2, abs=0.3)


def test_a_filament_far_thinner_than_the_triangles_survives():
    new = Remesher(with_filament()).at(0.42)
    assert new.lost is None and new.surface.vertices[:, 2].max() > 2.4
    assert not SurfaceIndex([new.surface]).contacts()
    assert len(new.surface.triangles) < 1500


@pytest.mark.parametrize("edge", [0.42, 0.68])
def test_a_slender_rod_gets_long_triangles_and_keeps_its_edges(edge):
    new = Remesher(surface(creation.box((1, 1, 1000)))).at(edge).surface
    assert len(new.triangles) < 4000
    assert (new.area, new.volume) == pytest.approx((4002, 1000), rel=1e-6)


def test_a_thin_curved_wall_does_not_cross_itself():
    angles = np.linspace(0, 0.6 * np.pi, 8)
    arc = np.c_[np.sin(angles), -np.cos(angles)]
    bowl = surface(creation.revolve(np.vstack([arc, 0.9 * arc[::-1]]), sections=14))
    new = Remesher(bowl).at(0.68).surface
    assert not SurfaceIndex([new]).contacts()
    assert new.volume == pytest.approx(bowl.volume, rel=1e-6)


def test_a_body_that_gmsh_fails_on_keeps_its_shape(monkeypatch):
    def crash(*arguments, options):
        raise SolveError("gmsh crashed")

    monkeypatch.setattr("subcutis_meshes._triangulation.run_gmsh", crash)
    with pytest.warns(SubcutisWarning, match="keeps those it has"):
        new = Remesher(surface(creation.box())).at(0.42).surface
    assert len(new.triangles) > 100
    assert (new.area, new.volume) == pytest.approx((6, 1))
