import numpy as np
import pytest

from subcutis.plugin import Surface
from subcutis_adomian._panels import integrals, panel_table, point_matrix, point_table
from subcutis_adomian._summation import converged_sum, partial_sum

CORNERS = np.array([[0, 0, 0], [1, 0, 0], [0.3, 0.8, 0]], dtype=float)
PANEL = panel_table(Surface(CORNERS, np.array([[0, 1, 2]])))
WAVENUMBERS = np.array([1e-4, 0.3, 2.0]) * np.exp(1.1j)


def by_brute_force(point):
    nodes, weights = np.polynomial.legendre.leggauss(300)
    u, v = np.meshgrid((nodes + 1) / 2, (nodes + 1) / 2)
    places = u[..., None] * (CORNERS[1] + v[..., None] * (CORNERS[2] - CORNERS[1]))
    r = np.linalg.norm(places - point, axis=-1)
    kr = WAVENUMBERS[:, None, None] * r
    single = np.outer(weights, weights) * u * 0.2 * np.exp(-kr) / (4 * np.pi * r)
    return np.array([single.sum(axis=(1, 2)), (single * (1 + kr) * point[2] / r**2).sum(axis=(1, 2))])


@pytest.mark.parametrize(
    "point", [(0.4, 0.3, 0.02), (0.5, -0.01, -0.05), (1.5, 0, 0.3), (2, 2, 0.01), (3, 1, 2), (0, 0, -9)]
)
def test_panel_integrals_near_and_far(point):
    point = np.array(point, dtype=float)
    found = integrals(point_table(point[None]), PANEL, WAVENUMBERS, double=True)[:, :, 0, 0]
    assert found == pytest.approx(by_brute_force(point), rel=3e-3, abs=0)


def test_self_integral_tends_to_the_plane_limit():
    wavenumber = np.array([500 * np.exp(1.1j)])
    single, double = integrals(PANEL, PANEL, wavenumber, double=True).ravel()
    assert single == pytest.approx(1 / (2 * wavenumber[0]), rel=2e-3)
    assert abs(double) < 1e-12


def test_vectorised_exponential_matches_numpy():
    r = np.geomspace(1e-6, 60, 2000)
    found = point_matrix(np.zeros((1, 3)), np.outer(r, [1, 0, 0]), 0.4 + 1j)[0]
    assert found == pytest.approx(np.exp(-(0.4 + 1j) * r) / (4 * np.pi * r), rel=3e-7, abs=0)


@pytest.mark.parametrize(("radius", "resummed"), [(0.2, False), (3.0, True)])
def test_series_is_summed_or_resummed(radius, resummed):
    random = np.random.default_rng(0)
    rotation = np.linalg.qr(random.normal(size=(200, 200)))[0]
    matrix = (rotation * np.linspace(-radius, 0.1, 200) * np.exp(0.2j) @ rotation.T).astype(np.complex64)
    first = random.normal(size=(2, 3, 200)).astype(np.complex64)
    total = converged_sum(lambda x: x @ matrix, first, 1e-5)
    assert total.resummed == resummed
    assert total.value == pytest.approx(first @ np.linalg.inv(np.eye(200) - matrix), abs=2e-4)
    three = partial_sum(lambda x: x @ matrix, first, 3)
    assert three.value == pytest.approx(first + first @ matrix + first @ matrix @ matrix, abs=1e-4)
    assert three.ratio == pytest.approx(radius, rel=0.1)
