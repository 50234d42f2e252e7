"""The cached kernels against bempp's public API."""

import math
import subprocess
import sys

import numpy as np
import pytest

from subcutis.plugin import Surface
from subcutis_bem import _bempp, _elementary
from subcutis_bem._opencl import PublicAssembler
from support.spheres import gap

WAVENUMBER = 0.4 + 0.9j


def solid():
    """Of uneven triangles, with more of them than bempp's loop is given at once."""
    surface = Surface(
        np.vstack([np.zeros(3), np.eye(3)]), np.array([[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]])
    )
    for _ in range(4):
        surface = surface.subdivided()
    return Surface(
        surface.vertices + 0.01 * np.random.default_rng(1).random(surface.vertices.shape), surface.triangles
    )


def some_rows(surface, count=40):
    """The first vertices' rows, whole."""
    tests = np.flatnonzero((surface.triangles < count).any(axis=1))
    rows, trials = (
        np.where(surface.triangles < count, surface.triangles, -1)[tests],
        np.arange(len(surface.areas)),
    )
    return _bempp.Block(tests, trials, rows, surface.triangles, (count, len(surface.vertices)))


@pytest.mark.validation
@pytest.mark.parametrize("orders", [(2, 3), (4, 4)])
def test_a_block_is_that_part_of_the_matrices_of_bempp(orders):
    surface, api = solid(), _bempp.api
    space = api.function_space(api.Grid(surface.vertices.T, surface.triangles.T), "P", 1)
    parameters, helmholtz = api.DefaultParameters(), api.operators.boundary.helmholtz
    parameters.quadrature.regular, parameters.quadrature.singular = orders
    found = _bempp.Assembler(surface, orders).layers(WAVENUMBER, some_rows(surface))
    for matrix, layer in zip(found, (helmholtz.single_layer, helmholtz.double_layer), strict=True):
        whole = (
            layer(space, space, space, 1j * WAVENUMBER, parameters, "dense", "numba").weak_form().to_dense()
        )
        assert gap(matrix, whole[: len(matrix)]) < 1e-12


@pytest.mark.validation
@pytest.mark.parametrize("device", ["numba", "opencl"])
def test_the_public_way_gives_the_same_block(device):
    if device == "opencl" and not _bempp.api.CPU_OPENCL_DRIVER_FOUND:
        pytest.skip("needs the opencl extra and a driver for the processor")
    surface = solid()
    assemblers = _bempp.Assembler(surface, (2, 4)), PublicAssembler(surface, (2, 4), device)
    assert max(map(gap, *(each.layers(WAVENUMBER, some_rows(surface)) for each in assemblers))) < 1e-12


@pytest.mark.validation
def test_a_second_process_compiles_nothing():
    script = (
        "import subcutis; from numba.core import event\n"
        "with event.install_recorder('numba:compile') as compiled:\n"
        "    subcutis.simulate('paper-scaled', solver='bem', set={'tolerance': 0.1}, cache=False)\n"
        "print(len(compiled.buffer))"
    )
    runs = [subprocess.run([sys.executable, "-c", script], capture_output=True, check=True) for _ in range(2)]
    assert int(runs[1].stdout) == 0


@pytest.mark.parametrize("wavenumber", [0j, 1e-7 + 0j, WAVENUMBER, 20 + 50j, 300 + 700j])
def test_the_greens_functions_are_their_closed_forms(wavenumber):
    targets, sources, normals = np.random.default_rng(2).normal(size=(3, 50, 3))
    arms = targets[:, None] - sources
    r = np.linalg.norm(arms, axis=2)
    single = np.exp(-wavenumber * r) / (4 * math.pi * r)
    double = single * (1 + wavenumber * r) * (arms * normals).sum(axis=2) / r**2
    assert _bempp.green(wavenumber, targets, sources) == pytest.approx(single, rel=1e-11, abs=1e-290)
    assert _bempp.green(wavenumber, targets, sources, normals) == pytest.approx(double, rel=1e-10, abs=1e-290)


def test_an_exponential_underflows_to_zero():
    assert [_elementary.exp(x) for x in (-710.0, -1e12, 0.0)] == [0, 0, 1]
