"""Walls and thin clefts against closed forms."""

import math

import numpy as np
import pytest
from scipy.special import kv

import subcutis
from subcutis._engine.computation import Computation
from subcutis._engine.store import Store
from subcutis.laplace._probes import Probes
from subcutis.plugin import MILLIMOLAR, Ball, registered
from support import spheres
from support.layer import Cuboid, plate

INF = math.inf


@pytest.fixture(autouse=True)
def cuboids():
    with registered(Cuboid):
        yield


def problem(domain, bodies, source, probes, rate=0, **tables):
    return {
        "domain": domain,
        "field": {"diffusion": f"{spheres.DIFFUSION} um^2/s"},
        "source": [{"position": source, "amount": spheres.AMOUNT}],
        "probe": [{"position": probe} for probe in probes],
        "output": {"times": [f"{time} s" for time in spheres.TIMES]},
        "boundary": {"cell": spheres.robin(rate)},
        "body": bodies,
    } | tables


def transforms(table, wavenumbers, points):
    """A unit source's field at the points, the bodies' uptake and the content, with every body reflecting."""
    computation = Computation(subcutis.load(table), "bem", Store.open(cache=False), 1e5)
    method, source = (
        computation.solver.prepare(computation._domain[0])._method,
        table["source"][0]["position"],
    )
    layers = method.layers(computation.surfaces, wavenumbers, False)
    rates = np.zeros((len(wavenumbers), len(computation.surfaces)), dtype=complex)
    traces = layers.solve(rates, np.array(source, dtype=float), np.zeros((0, layers.offsets[-1])))
    probes = Probes(layers, wavenumbers, computation.geometry.walls, [Ball(point) for point in points])
    return (probes.rows @ traces.charges[:, 0, :, None])[..., 0] + probes.incident(source), traces.content


def cosines(place, source, width, count=60):
    """The modes between two walls at 0 and `width`: their wavenumbers, and their weights at that place."""
    across = np.arange(count) * math.pi / width
    return across, np.where(across, 2, 1) / width * np.cos(across * place) * np.cos(across * source)


@pytest.mark.parametrize("axes", ["z", pytest.param("xyz", marks=pytest.mark.validation)])
@pytest.mark.parametrize("rate", [2, INF])
def test_a_sphere_cut_by_mirrors_takes_up_what_the_whole_would(axes, rate):
    """The source lies on a wall, or on the edge where two meet."""
    domain = dict.fromkeys(axes, (0, INF))
    table = problem(domain, [spheres.sphere((0, 0, 0))], [spheres.DISTANCE, 0, 0], [], rate)
    found = subcutis.solve(table, solver="bem")
    [uptake], [error] = found.absorbed.values(), found.absorbed_error.values()
    exact = spheres.AMOUNT * spheres.absorbed_share(spheres.TIMES, rate)
    assert spheres.gap(uptake, exact) < 2e-3
    assert (np.abs(uptake - exact) < error).all()


@pytest.mark.validation
def test_a_half_space_is_the_mirrored_scene_in_open_fluid():
    probes, cell = [[-30, 90, 0], [70, -20, 40]], spheres.sphere((0, 0, 56))
    half = problem({"z": [0, INF]}, [cell], [120, 0, 30], probes, INF)
    whole = problem({}, [cell, spheres.sphere((0, 0, -56))], [120, 0, 30], probes, INF)
    whole["source"].append(whole["source"][0] | {"position": [120, 0, -30]})
    half, whole = (subcutis.solve(table, solver="bem") for table in (half, whole))
    for name, curve in half.concentration_mM.items():
        assert spheres.gap(curve, whole.concentration_mM[name]) < 1e-3


@pytest.mark.parametrize("tolerance", [0.03, pytest.param(0.005, marks=pytest.mark.validation)])
def test_a_box_with_an_absorbing_end_follows_its_eigenfunctions(tolerance):
    """The source is in a corner, and the probes are in a corner, on an edge, on a wall and within."""
    length, side, decay, times = 90.0, 40.0, 0.05, np.geomspace(0.05, 20, 12)
    probes = [[0, side, side], [30, 0, side], [50, 10, 0], [70, 20, 20]]
    table = problem(
        {"x": [0, length + 10], "y": [0, side], "z": [0, side]},
        [plate("cell", length, 2 * length, side)],
        [0, 0, 0],
        probes,
        INF,
        field={"diffusion": f"{spheres.DIFFUSION} um^2/s", "degradation": f"{decay} 1/s"},
        output={"times": [f"{time} s" for time in times]},
        tolerance=tolerance,
    )
    found, along = subcutis.solve(table, solver="bem"), (np.arange(200) + 0.5) * math.pi / length

    def summed(wavenumbers, weights):
        return np.exp(-spheres.DIFFUSION * np.outer(times, wavenumbers**2)) @ weights

    left = spheres.AMOUNT * np.exp(-decay * times)
    for (x, y, z), name in zip(probes, found.concentration_mM, strict=True):
        exact = left / MILLIMOLAR * summed(along, 2 / length * np.cos(along * x))
        exact *= summed(*cosines(y, 0, side)) * summed(*cosines(z, 0, side))
        assert spheres.gap(found.concentration_mM[name], exact) < tolerance
        assert (np.abs(found.concentration_mM[name] - exact) < 2 * found.concentration_error_mM[name]).all()
    balance, shares = found.as_dict()["mass_balance"]["field"], 2 / length * np.sin(along * length) / along
    content, rates = left[-1] * summed(along, shares)[-1], spheres.DIFFUSION * along**2 + decay
    degraded = spheres.AMOUNT * decay * shares @ (-np.expm1(-rates * times[-1]) / rates)
    assert [balance["left_in_fluid"], balance["degraded"]] == pytest.approx(
        [content, degraded], rel=tolerance
    )
    assert balance["relative_defect"] < tolerance / 2


def test_a_closed_box_keeps_its_level_at_the_smallest_wavenumbers():
    side, radius, wavenumbers = 50.0, 48.0, np.array([1e-8, 1e-5 + 2e-5j])
    table = problem(
        dict.fromkeys("xyz", (0, side)), [spheres.sphere((0, 0, 0), radius)], [side] * 3, [], tolerance=0.02
    )
    [cell] = Computation(subcutis.load(table), "bem", Store.open(cache=False), 1e5).surfaces
    fields, content = transforms(table, wavenumbers, [(49, 0, 0), (side, side, 0)])
    assert fields * wavenumbers[:, None] ** 2 * (side**3 - cell.volume) == pytest.approx(1, rel=1e-4)
    assert content[:, 0] * wavenumbers**2 == pytest.approx(1, rel=1e-6)


@pytest.mark.validation
def test_a_pocket_between_a_sphere_and_three_mirrors_keeps_its_molecules():
    wavenumbers, body = np.array([1e-7, 1e-4 + 1e-4j]), spheres.sphere((30, 30, 30), 44)
    table = problem(dict.fromkeys("xyz", (0, INF)), [body], [0, 0, 0], [], tolerance=0.02)
    _, pocket = Computation(subcutis.load(table), "bem", Store.open(cache=False), 1e5).geometry.compartments()
    fields, _ = transforms(table, wavenumbers, [(1, 2, 0), (90, 0, 0)])
    assert fields[:, 0] * wavenumbers**2 * pocket.volume == pytest.approx(1, rel=1e-4)
    assert np.abs(fields[:, 1]).max() < 1e-12


@pytest.mark.validation
def test_a_channel_that_a_body_seals_is_fed_on_one_side_only():
    """The far end is exact at any wavenumber, and so is the field beyond it."""
    side, wavenumbers = 30.0, np.array([1e-7, 1e-3 + 2e-3j, 0.02])
    points = [(40, 20, 0), (90, 0, side), (500, 5, 5), (-50, 10, 10)]
    table = problem(
        {"y": [0, side], "z": [0, side]}, [plate("cell", -20, 0, side)], [15, 10, side], points[:2]
    )
    fields, _ = transforms(table, wavenumbers, points)
    for wavenumber, found in zip(wavenumbers, fields, strict=True):
        for (x, y, z), value in zip(points[:3], found, strict=False):
            (ky, wy), (kz, wz) = cosines(y, 10, side), cosines(z, side, side)
            along = np.sqrt(wavenumber**2 + ky[:, None] ** 2 + kz**2)
            exact = wy @ ((np.exp(-along * (x - 15)) + np.exp(-along * (x + 15))) / (2 * along)) @ wz
            assert value == pytest.approx(exact, rel=2e-3)
        assert abs(found[3]) < 1e-12


@pytest.mark.validation
def test_a_slab_beside_a_third_wall_follows_its_eigenfunctions():
    """The one body is too small to matter."""
    width, wavenumbers, points = (
        20.0,
        np.array([1e-7, 1e-4 + 1e-4j, 1e-3 + 2e-3j, 0.02]),
        [(0, 30, 0), (50, 0, 8)],
    )
    domain = {"x": [0, INF], "z": [0, width]}
    table = problem(domain, [spheres.sphere((20, 15, 10), 0.5)], [10, 0, width], points)
    fields, _ = transforms(table, wavenumbers, points)
    for wavenumber, found in zip(wavenumbers, fields, strict=True):
        for (x, y, z), value in zip(points, found, strict=True):
            across, weights = cosines(z, width, width)
            along = np.sqrt(wavenumber**2 + across**2)
            exact = (
                weights @ sum(kv(0, along * math.hypot(x - image, y)) for image in (10, -10)) / (2 * math.pi)
            )
            assert value == pytest.approx(exact, rel=3e-3)


@pytest.mark.validation
def test_the_field_of_a_source_in_a_cleft_converges_to_that_of_two_dimensions():
    """The plate's own triangles are up to forty times as long as the cleft is wide."""
    side, gap, wavenumbers = 200.0, 2.0, np.array([1e-6, 1e-3 + 1e-3j, 4e-3 + 4e-3j])
    domain, points = {"x": [0, 10], "y": [0, side], "z": [0, side]}, [(0, side, side), (gap / 2, 120, 30)]
    exact = np.empty((len(wavenumbers), len(points)), dtype=complex)
    for column, (_, y, z) in enumerate(points):
        across, weights = cosines(z, 90, side)
        along = np.sqrt(wavenumbers[:, None] ** 2 + across**2)
        lengthwise = np.cosh(along * 60) * np.cosh(along * (side - y)) / (along * np.sinh(along * side))
        exact[:, column] = lengthwise @ weights / gap
    tables = (
        problem(domain, [plate("cell", gap, 50, side)], [0, 60, 90], points, tolerance=tolerance)
        for tolerance in (0.02, 0.005)
    )
    rough, fine = (np.abs(transforms(table, wavenumbers, points)[0] / exact - 1).max() for table in tables)
    assert fine < min(0.01, rough / 2)
