"""What is mended and reported, and what is refused with the body and the place."""

from itertools import product

import numpy as np
import pytest
import trimesh
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from subcutis.plugin import InputError, Surface
from support import mesh_files as make
from support.mesh_files import CUBE, TRIANGLES


@pytest.fixture
def read(tmp_path):
    def written_and_read(points, faces, suffix="off", cap=False):
        write = {"off": make.off, "stl": make.stl_text}[suffix]
        (path := tmp_path / f"a.{suffix}").write_bytes(write(points, faces))
        return make.read(path, cap)

    return written_and_read


def assert_cube(content, repair):
    [body] = content.bodies
    assert (body.area, body.volume) == pytest.approx((6, 1), rel=1e-5)
    assert trimesh.Trimesh(body.vertices, body.triangles, process=False).is_volume
    assert body.areas.min() > 0.01
    assert repair in " ".join(content.repairs)
    assert not content.faults()


def test_a_clean_file_needs_no_repair(read):
    assert read(CUBE, TRIANGLES).repairs == ()


@pytest.mark.parametrize("noise", [0, 1e-7])
def test_duplicate_vertices(read, noise):
    points = CUBE[TRIANGLES].reshape(-1, 3) + noise * np.random.default_rng(0).normal(size=(36, 3))
    assert_cube(read(points, np.arange(36).reshape(-1, 3)), "Merged 28 duplicate vertices")


@pytest.mark.parametrize("count", [1, 7, 12])
def test_inward_and_mixed_normals(read, count):
    assert_cube(read(CUBE, [*TRIANGLES[:count, ::-1], *TRIANGLES[count:]]), f"Reoriented {count} triangle")


def test_each_body_is_oriented_by_itself(read):
    content = read(*make.joined((CUBE, TRIANGLES), (2 * CUBE + 2, TRIANGLES[:, ::-1])))
    assert [body.volume for body in content.bodies] == pytest.approx([1, 8])


def test_repeated_and_two_sided_triangles(read):
    assert_cube(read(CUBE, [*TRIANGLES, TRIANGLES[0]]), "Removed 1 duplicate triangle")
    assert_cube(read(CUBE, [*TRIANGLES, *TRIANGLES[:, ::-1]]), "Removed 12 duplicate triangles")


def test_a_triangle_with_a_repeated_vertex(read):
    assert_cube(read(CUBE, [*TRIANGLES, (0, 0, 1)]), "Removed 1 zero-area triangle")


def test_triangles_with_their_corners_on_a_line(read):
    points = np.vstack([CUBE, [(0, 0, 0.3), (0, 0, 0.6)]])
    faces = [(0, 8, 3), (8, 9, 3), (9, 1, 3), (0, 1, 9), (0, 9, 8), *TRIANGLES[1:]]
    assert_cube(read(points, faces), "2 zero-area triangles")


@pytest.mark.parametrize("suffix", ["off", "stl"])
def test_coincident_vertices_whose_merging_leaves_a_fin(read, suffix):
    points = np.vstack([CUBE, CUBE[0], (-0.2, 0.1, 0.5)])
    faces = [(0, 1, 8), (8, 1, 3), (0, 8, 9), (8, 3, 9), (3, 0, 9), *TRIANGLES[1:]]
    assert_cube(read(points, faces, suffix), "Removed 2 zero-area triangles")


def test_open_ends_are_refused_or_capped(read):
    tube = TRIANGLES[:8]
    with pytest.raises(InputError, match=r"body 2 is open: 8 edges .* 2 holes, one at \([56], .*cap = true"):
        read(*make.joined((CUBE, TRIANGLES), (CUBE + 5, tube)))
    assert_cube(read(CUBE, tube, cap=True), "Capped 2 open ends")


def test_a_cap_follows_an_opening_that_does_not_hold_its_own_centre(read):
    outline = np.array([(0, 0), (3, 0), (3, 1), (1, 1), (1, 2), (3, 2), (3, 3), (0, 3)], dtype=float)
    points = np.vstack([np.c_[outline, np.zeros(8)], np.c_[outline, np.ones(8)]])
    content = read(points, [(i, (i + 1) % 8, (i + 1) % 8 + 8, i + 8) for i in range(8)], cap=True)
    assert (content.bodies[0].area, content.bodies[0].volume) == pytest.approx((30, 7))
    assert not content.faults()


def test_an_extra_wall_is_non_manifold(read):
    with pytest.raises(InputError, match=r"non-manifold: 3 triangles share the edge at \(0, 0, 0.5\)"):
        read(np.vstack([CUBE, (-1, -1, 0)]), [*TRIANGLES, (0, 1, 8)], cap=True)


def test_a_pinch_is_non_manifold(read):
    ball = make.ellipsoid((1, 1, 1), 1)
    top, bottom = ball.vertices[:, 2].argmax(), ball.vertices[:, 2].argmin()
    ball.vertices[[top, bottom]] = 0
    with pytest.raises(
        InputError, match=r"body 'part' is non-manifold: it is pinched to a point at \(0, 0, 0\)"
    ):
        read(ball.vertices, ball.triangles, "stl")


def test_a_moebius_strip_and_a_sheet_cannot_be_capped(read):
    with pytest.raises(InputError, match="only one side"):
        read(CUBE, [np.arange(i, i + 3) % 5 for i in range(5)], cap=True)
    with pytest.raises(InputError, match="encloses no volume"):
        read(CUBE, TRIANGLES[:2], cap=True)


@pytest.mark.parametrize(
    ("other", "suffix", "fault"),
    [
        (CUBE + 0.5, "off", "bodies 1 and 2 overlap or touch at"),
        (CUBE + np.array([1, 0, 0]), "off", "overlap or touch at (1, "),
        (CUBE + np.array([1, 1, 0]), "stl", "overlap or touch at (1, 1, "),
        (CUBE + 1, "stl", "overlap or touch at (1, 1, 1)"),
        (CUBE / 2 + 0.25, "off", "is nested inside body 1"),
    ],
)
def test_bodies_in_contact_are_measured_and_the_fault_is_reported(read, other, suffix, fault):
    content = read(*make.joined((CUBE, TRIANGLES), (other, TRIANGLES)), suffix)
    assert [body.volume for body in content.bodies] == pytest.approx([1, np.ptp(other[:, 0]) ** 3])
    assert fault in content.faults()[0]


@pytest.mark.parametrize("missing", [(0, 2), (0, 2, 4), (0, 1, 2)], ids=["edge", "corner", "trough"])
@pytest.mark.parametrize("turn", [1, -1])
def test_a_cube_without_adjoining_faces_gets_each_back(read, missing, turn):
    cube = Surface(10 * CUBE, np.delete(TRIANGLES.reshape(6, 2, 3), missing, axis=0).reshape(-1, 3))
    cube = cube.subdivided().subdivided()
    content = read(cube.vertices, cube.triangles[:, ::turn], cap=True)
    assert (content.bodies[0].area, content.bodies[0].volume) == pytest.approx((600, 1000))
    assert f"spans {len(missing)} planes" in content.repairs[1]
    assert not content.faults()


def test_a_corner_that_is_cut_off_comes_back_as_a_corner_and_not_as_a_notch(read):
    cube = Surface(CUBE, TRIANGLES).subdivided()
    content = read(cube.vertices, cube.triangles[cube.centroids.max(axis=1) > 0.5], cap=True)
    assert content.bodies[0].volume == pytest.approx(1)


@pytest.mark.parametrize("planes", [2, 3])
def test_a_ball_cut_by_the_planes_of_a_box(read, planes):
    octahedron = Surface(np.vstack([np.eye(3), -np.eye(3)]), np.array([*product((0, 3), (1, 4), (2, 5))]))
    ball = octahedron.subdivided().subdivided().subdivided()
    points = ball.vertices / np.linalg.norm(ball.vertices, axis=1)[:, None]
    kept = (ball.centroids[:, :planes] > 0).all(axis=1)
    content = read(Rotation.random(random_state=0).apply(points), ball.triangles[kept], cap=True)
    assert content.bodies[0].volume == pytest.approx(ConvexHull(points).volume / 2**planes)


def test_a_warped_opening_is_capped_with_doubt_and_a_flat_one_without(read):
    angles = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    sides = [(i, (i + 1) % 40, (i + 1) % 40 + 40, i + 40) for i in range(40)]
    for warp in (0, 0.3):
        heights = np.r_[0 * angles, 2 + warp * np.cos(3 * angles)]
        content = read(np.c_[np.tile([np.cos(angles), np.sin(angles)], 2).T, heights], sides, cap=True)
        assert " ".join(content.repairs).count("its cap is a guess") == bool(warp)
