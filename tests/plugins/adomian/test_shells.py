"""Blocks from splines in the distance, against closed forms and the integrals at each wavenumber."""

import numpy as np
import pytest
from scipy.special import ive, kve

import subcutis
from subcutis._engine.document import geometry_of
from subcutis.plugin import SolveError, Surface, Walls
from subcutis_adomian import _neighbours
from subcutis_adomian._bodies import compress_bodies, solve_bodies
from subcutis_adomian._dense import add_transpose, factored, pivoted_cholesky
from subcutis_adomian._green import Green
from subcutis_adomian._images import Images, nearest_images
from subcutis_adomian._panels import integrals, pair_layers, panel_table, shell_blocks
from subcutis_adomian._shells import RadialShells

CONTOUR = np.geomspace(1e-4, 20, 24) * np.exp(1.19j)


@pytest.fixture(scope="module")
def ball():
    """Of radius one."""
    problem = {
        "field": {"diffusion": "1 um^2/s"},
        "source": [{"position": [5, 0, 0], "amount": 1}],
        "probe": [{"name": "probe", "position": [-5, 0, 0]}],
        "output": {"times": ["1 s"]},
        "boundary": {"cell": {"type": "reflecting"}},
        "body": [{"group": "cell", "shape": {"type": "sphere", "center": [0, 0, 0], "radius": 1}}],
    }
    return geometry_of(subcutis.load(problem)).surfaces()[0]


def moved(surface, shift, scale=1.0):
    return Surface(surface.vertices * scale + shift, surface.triangles)


@pytest.mark.parametrize(("tolerance", "error"), [(0.005, 3e-5), (0.001, 3e-6)])
@pytest.mark.parametrize("shift", [0, 2.1, 5])
def test_blocks_equal_the_integrals_at_each_wavenumber(ball, shift, tolerance, error):
    tests, trials = panel_table(ball)[:70], panel_table(moved(ball, [shift, 0, 0]))
    images = Images(nearest_images(Walls((-np.inf, -np.inf, -1.2), (np.inf,) * 3)).maps, reach=6.0)
    left, right = (np.cos(table[:, 9:12] @ np.arange(27).reshape(3, 9) / 9) for table in (tests, trials))
    shells = RadialShells(CONTOUR, 1.0, tolerance)
    found = shell_blocks(tests, left, trials, right, shells, True, images).at(shells.decays)
    exact = (left * ball.areas[:70, None]).T @ integrals(tests, trials, CONTOUR, True, images) @ right
    misses = np.abs(found - exact).max(axis=(2, 3)) / np.abs(exact).max(axis=(1, 2, 3))[:, None]
    # The rule itself is 2·10⁻³ off while the triangles resolve κ, and up to 0.1 beyond. For the double layer
    # it takes the spline's third derivative, which is a staircase.
    single, double = misses[:, np.abs(CONTOUR) < 5].max(axis=1)
    assert single < error and double < 5e-4 and misses.max() < 2e-3
    assert misses[:, np.abs(CONTOUR) < 0.1].max() < 2e-6


@pytest.mark.parametrize("wavenumbers", [CONTOUR[:18], [1e-4 + 0j], [0.03 + 0.02j], [1.5 + 1j]], ids=len)
def test_a_ball_holds_its_volume_whichever_wavenumbers_are_asked_for(ball, wavenumbers):
    """Λ of a constant falls as κ², so any error of the spline near r = 0 would be a leak."""
    k = np.array(wavenumbers)
    green = Green(Walls(), k, [ball])
    [body] = solve_bodies([ball], compress_bodies([ball], np.zeros((0, 3)), green, False, 1e-4), green)
    assert body.interior[:, 0, 0] == pytest.approx(k * ive(1.5, k) / ive(0.5, k), rel=0.02)
    assert body.single[:, 0, 0] == pytest.approx(ive(0.5, k) * kve(0.5, k) * np.exp(-1j * k.imag), rel=0.01)


def test_steady_layers_of_a_constant_on_a_ball(ball):
    single, double = pair_layers(panel_table(ball), nearest_images(Walls())).sum(axis=2)
    assert single == pytest.approx(1, abs=0.01)
    assert double == pytest.approx(-0.5, abs=1e-3)


def test_a_span_beyond_the_last_shell_is_refused():
    with pytest.raises(SolveError, match="Use shorter bodies"):
        RadialShells(CONTOUR, 1.0, 0.005).within(1e8)


@pytest.mark.parametrize("is_symmetric", [False, True])
def test_elimination_by_halves(is_symmetric):
    random = np.random.default_rng(0)
    matrix = np.eye(601) + random.normal(size=(601, 601)) / 100
    matrix, solution = matrix + is_symmetric * matrix.T, random.normal(size=(601, 3))
    solve = factored(matrix.astype(np.float32), is_symmetric)
    assert solve((matrix @ solution).astype(np.float32)) == pytest.approx(solution, abs=2e-5)


@pytest.mark.parametrize("rank", [0, 5, 128, 150, 200])
def test_pivoted_cholesky_finds_the_rank(rank):
    rows = np.linalg.qr(np.random.default_rng(0).normal(size=(200, 200)))[0][:, :rank]
    factor, pivots = pivoted_cholesky(rows, rows, 1e-9)
    assert len(set(pivots)) == rank
    assert np.abs(factor.T @ factor - rows @ rows.T).max() < 1e-6


def test_a_search_in_groups_finds_the_near_bodies_and_the_nearest_far_charges(ball):
    random = np.random.default_rng(0)
    centres = 3 * np.array(np.unravel_index(random.permutation(1000)[:150], (10, 10, 10))).T
    surfaces = [moved(ball, centre, random.uniform(0.4, 1.4)) for centre in centres]
    neighbours = _neighbours.Neighbours(surfaces)
    for a in (0, 70, 149):
        own = surfaces[a]
        gaps = [np.linalg.norm(own.vertices[:, None] - s.vertices, axis=2).min() for s in surfaces]
        near = [b for b, s in enumerate(surfaces) if gaps[b] < 2 * max(s.thickness, own.thickness)]
        assert neighbours.near[a] == [b for b in near if b != a]
        charges = [_neighbours._sparse_charges(s).points for s in surfaces]
        far = np.vstack([points for b, points in enumerate(charges) if b not in near])
        found = neighbours.charges(a)[1].points
        nearest = np.argsort(np.linalg.norm(far[:, None] - charges[a], axis=2).min(axis=1))
        assert len(found) > 100 and np.array_equal(found, far[nearest[: len(found)]])


@pytest.mark.parametrize("size", [1, 256, 600])
def test_a_transpose_is_added_in_place(size):
    matrix = np.random.default_rng(0).random((size, size))
    expected = matrix + matrix.T
    add_transpose(matrix)
    assert np.array_equal(matrix, expected)
