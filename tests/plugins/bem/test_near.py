import numpy as np
import pytest

from subcutis.plugin import Surface
from subcutis_bem import _near

TRIANGLE = np.array([[0.0, 0, 0], [3, 0.2, 0], [0.4, 1, 0]])
UP = np.array([0.0, 0, 1])


def fine_rule():
    pieces = Surface(np.eye(3), np.array([[0, 1, 2]]))
    for _ in range(7):
        pieces = pieces.subdivided()
    points = ((np.eye(3) / 2 + 1 / 6) @ pieces.corners).reshape(-1, 3)
    return np.column_stack([points, np.full(len(points), 1 / len(points))])


@pytest.mark.parametrize("point", [(1, 0.4, 0.1), (1.5, 0.1, -0.2), (-1, 2, 0.5), (6, 0.4, 0), (2, 2, 0)])
@pytest.mark.parametrize("order", [[0, 1, 2], [0, 2, 1]], ids=["as given", "mirrored"])
def test_the_closed_forms_are_the_limit_of_quadrature(point, order):
    exact, summed = np.empty((2, 4, 3))
    point = tuple(map(float, point))
    _near._exact(point, TRIANGLE[order], UP, False, exact)
    _near._summed(point, TRIANGLE[order], UP, fine_rule(), summed)
    assert exact == pytest.approx(summed, rel=1e-5, abs=1e-12)


def test_just_above_a_triangle_the_double_layer_is_half_its_density():
    terms, hats = np.empty((4, 3)), np.array([0.2, 0.3, 0.5])
    _near._exact(tuple((hats @ TRIANGLE + 1e-9 * UP).tolist()), TRIANGLE, UP, False, terms)
    assert terms[1] / (4 * np.pi) == pytest.approx(hats / 2)
