"""The answers in the Laplace domain, and the factorisation under them."""

import functools
import math

import numpy as np
import pytest
from scipy import sparse

from subcutis.laplace import Ports, Transfer
from subcutis.plugin import Ball, Linear, Walls
from subcutis_fem._cholesky import Cholesky, Elimination
from subcutis_fem._resolvent import ElementResolvent
from subcutis_meshes import Sphere
from support.fem_bench import RADIUS, between, long
from support.layer import Cuboid

INF = math.inf
BALL = Sphere(center=(0, 0, 0), radius=RADIUS)
WAVENUMBERS = np.array([1e-6, 1e-3 + 1e-3j, 0.01 + 0.005j, 0.05 + 0.05j, 0.12 + 0.1j])


@functools.cache
def level_of(walls, shapes, source, probes=(), tolerance=0.005):
    field = between(
        walls, shapes, [Linear(0.0)] * len(shapes), source, probes, tolerance=tolerance, duration=1e5
    )
    return field.levels(False)[0]


def constants(surfaces):
    rows = [sparse.coo_array(np.ones((1, len(each.triangles)))) for each in surfaces]
    return sparse.csr_array(sparse.block_diag(rows))


def transfer(resolvent, rates, ports):
    """With one more wavenumber, which only bounds the band, as the reduced model's largest do."""
    found = resolvent.transfer(np.append(WAVENUMBERS, 2 + 2j), np.array(rates), ports)
    parts = (
        None if part is None else part[:-1]
        for part in (found.values, found.slopes, found.probes, found.content)
    )
    return Transfer(*parts)


def test_the_factors_solve_in_every_compartment():
    plate = Cuboid(low=(-4, -20, -20), high=(0, 45, 40))
    space = level_of(Walls((-30, 0, 0), (40, 25, 20)), (plate,), (9.0, 3, 3)).space
    data = space.stiffness + 0.01 * space.mass
    fields = np.random.default_rng(0).standard_normal((space.size, 3))
    elimination = Elimination(space)
    assert space.compartments.max() == 1 and len(elimination.fronts) > 7
    assert Cholesky(elimination, data).solve(space.pattern.matrix(data) @ fields) == pytest.approx(
        fields, abs=1e-9
    )


@pytest.mark.parametrize("rate", [long(0.0), 0.1, long(1e4), INF])
def test_an_eighth_of_a_sphere_in_a_corner(rate):
    """Even boundary data gives e^(−κr)/r, and by reciprocity the source's flux follows from that."""
    source, probe = (15.0, 20, 0), Ball((0, 12.0, 16))
    resolvent = ElementResolvent(level_of(Walls((0, 0, 0)), (BALL,), source, (probe,)))
    [surface], ones = resolvent.surfaces, constants(resolvent.surfaces)
    found = transfer(resolvent, [rate], Ports(ones, ones, (source,), (probe,)))
    leaving = WAVENUMBERS + 1 / RADIUS
    value = np.ones(5) if math.isinf(rate) else -1 / (leaving + rate)
    at_probe, at_source = (value * RADIUS / r * np.exp(-WAVENUMBERS * (r - RADIUS)) for r in (20, 25))
    assert found.values[:, 1, 0] / surface.area == pytest.approx(value, rel=0.01)
    assert found.slopes[:, 1, 0] / surface.area == pytest.approx(-leaving * value, rel=0.02)
    assert found.probes[:, 1, 0] == pytest.approx(at_probe, abs=0.005 * np.abs(at_probe).max())
    felt = found.slopes[:, 0, 0] if math.isinf(rate) else -found.values[:, 0, 0]
    assert felt == pytest.approx(at_source, abs=0.005 * np.abs(at_source).max())
    assert found.content is None


@pytest.mark.parametrize("rate", [1e-6, 0.1, INF])
def test_a_box_conserves_molecules_at_every_wavenumber(rate):
    cells, source = (BALL, Sphere(center=(30, 22, 8), radius=9)), (20.0, 0, 20)
    resolvent = ElementResolvent(level_of(Walls((0, 0, 0), (40, 25, 20)), cells, source, tolerance=0.02))
    ones = constants(resolvent.surfaces)
    heights = ones * np.concatenate([each.centroids[:, 2] for each in resolvent.surfaces])
    ports = Ports(sparse.csr_array(sparse.vstack([ones, heights])), ones, (source,))
    found = transfer(resolvent, [rate, 0.0], ports)
    stored, lost = WAVENUMBERS[:, None] ** 2 * found.content, found.slopes.sum(axis=2)
    assert stored[:, 0] + lost[:, 0] == pytest.approx(1, abs=1e-7)
    assert stored[:, 1:] == pytest.approx(-lost[:, 1:], abs=1e-7 * np.abs(found.slopes).max())


@pytest.mark.parametrize("rate", [long(0.0), INF])
def test_the_projection_is_as_good_as_a_basis_for_each_wavenumber(rate, monkeypatch):
    source, probes = (25.0, 0, 3), (Ball((-20.0, 5, 0), 4.0),)
    level = level_of(Walls((-INF, 0, 0), (INF, INF, 30)), (BALL,), source, probes, tolerance=0.02)
    [surface] = level.space.surfaces
    loads = sparse.csr_array(np.vstack([np.ones(len(surface.areas)), surface.normals.T]))
    ports, rates = Ports(loads, loads, (source,), probes), np.array([rate])
    found = transfer(ElementResolvent(level), rates, ports)
    monkeypatch.setattr("subcutis_fem._resolvent._ERROR_SHARE", 1e-7)
    monkeypatch.setattr("subcutis_fem._resolvent._AT_THE_TOP", 0.0)
    closer = [ElementResolvent(level).transfer(WAVENUMBERS[k : k + 1], rates, ports) for k in range(1, 5)]
    for name in ("slopes" if rate else "values", "probes"):
        exact = np.concatenate([getattr(each, name) for each in closer])
        miss = np.abs(getattr(found, name)[1:] - exact).max(axis=(0, 2)) / np.abs(exact).max(axis=(0, 2))
        assert miss.max() < level.step_tolerance / 4
