import numpy as np
import pytest

from subcutis.plugin import Surface, SurfaceIndex, bodies_near, first_hit

CORNERS = np.array([[x, y, z] for x in (-1, 1) for y in (-1, 1) for z in (-1, 1)], dtype=float)
QUADS = np.array([[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]])


def box(center=(0, 0, 0), half=1.0):
    return Surface(CORNERS * half + center, np.vstack([QUADS[:, :3], QUADS[:, [0, 2, 3]]]))


def test_distance_and_containment_match_the_closed_form_for_boxes():
    centers = np.array([[0, 0, 0], [5, 1, 0]])
    index = SurfaceIndex([box(center) for center in centers])
    points = np.random.default_rng(0).uniform(-2, 6, (7000, 3))
    excess = np.abs(points[:, None] - centers) - 1
    signed = np.linalg.norm(np.maximum(excess, 0), axis=2) + np.minimum(excess.max(axis=2), 0)
    distances, bodies, feet = index.nearest(points)
    assert distances == pytest.approx(np.abs(signed).min(axis=1))
    assert (bodies == np.abs(signed).argmin(axis=1)).all()
    assert np.linalg.norm(points - feet, axis=1) == pytest.approx(distances)
    assert (index.inside(points) == np.where(signed.min(axis=1) < 0, signed.argmin(axis=1), -1)).all()
    assert (np.isinf(index.nearest(points, 1, within=2)[0]) == (signed[:, 1] > 2)).all()


def test_points_in_line_with_edges_and_diagonals_are_placed_correctly():
    grid = np.array(np.meshgrid(*[[-1.5, -0.5, 0, 0.5, 1.5]] * 3)).reshape(3, -1).T
    assert ((SurfaceIndex([box()]).inside(grid) == 0) == (np.abs(grid).max(axis=1) < 1)).all()


@pytest.mark.parametrize(
    ("other", "expected"),
    [
        (box((2.001, 0, 0)), []),
        (box((2, 0, 0)), [("overlapping", 0, 1)]),
        (box((1, 0, 0)), [("overlapping", 0, 1)]),
        (box(), [("overlapping", 0, 1)]),
        (box(half=np.array([3, 0.1, 0.1])), [("overlapping", 0, 1)]),
        (box(half=0.5), [("nested", 1, 0)]),
        (box(half=2), [("nested", 0, 1)]),
    ],
)
def test_contacts(other, expected):
    assert [(c.kind, c.first, c.second) for c in SurfaceIndex([box(), other]).contacts()] == expected


def test_a_corner_pushed_through_the_far_side_is_a_self_intersection():
    dented = box()
    dented.vertices[7] = [-2, -0.2, 0.3]
    (contact,) = SurfaceIndex([dented]).contacts()
    assert contact.kind == "self-intersecting"
    assert np.abs(contact.place).max() == pytest.approx(1)


def test_neighbours_are_the_pairs_whose_boxes_are_within_reach():
    random = np.random.default_rng(0)
    centers, halves, reach = (
        random.uniform(0, 30, (70, 3)),
        random.uniform(0.2, 3, 70),
        random.uniform(0, 6, 70),
    )
    gaps = np.maximum(abs(centers[:, None] - centers) - np.add.outer(halves, halves)[..., None], 0)
    expected = np.argwhere((np.linalg.norm(gaps, axis=2) <= reach[:, None]) & ~np.eye(70, dtype=bool))
    found = SurfaceIndex(list(map(box, centers, halves))).neighbours(reach)
    assert found.tolist() == expected.tolist()


def test_no_surfaces():
    index = SurfaceIndex([])
    assert index.contacts() == []
    assert index.inside(np.zeros(3)) == [-1]
    assert index.nearest(np.zeros(3))[0] == [np.inf]


def test_rays_aimed_exactly_at_edges_and_corners_hit():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    fine = box().subdivided().subdivided()
    surface = Surface(fine.vertices @ (turn * np.linalg.det(turn)), fine.triangles)
    tree, random = SurfaceIndex([box((9, 0, 0)), surface]).tree, np.random.default_rng(0)
    for target in np.vstack([surface.vertices, surface.corners[:, :2].mean(axis=1)]):
        start = 1.5 * target + 0.1 * random.normal(size=3)
        ray = tuple(start), tuple(1.25 * (target - start))
        row, share = first_hit(tree, -1, *ray, 1.0)
        assert tree.body[row] == 1 and share == pytest.approx(0.8)
        assert first_hit(tree, 0, *ray, 1.0) == (-1, 1.0)


def test_a_search_can_leave_out_a_body_or_what_lies_below_a_plane():
    centers = np.array([[0, 0, 0], [5, 0, 0], [-7, 0, 0], [0, 20, 0]])
    index, point = SurfaceIndex([box(center) for center in centers]), (1.5, 0.0, 0.0)
    for options, distance, body in [
        ({}, 0.5, 0),
        ({"skip": 0}, 2.5, 1),
        ({"above": [[-1, 0, 0, -2]]}, 7.5, 2),
    ]:
        [found], [row], _ = index.nearest_triangles(point, **options)
        assert (found, index.tree.body[row]) == (pytest.approx(distance), body)
    near = np.empty(4, np.int64)
    assert sorted(near[: bodies_near(index.tree, point, 3.0, near)]) == [0, 1]
