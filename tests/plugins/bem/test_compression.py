"""The compressed operators and GMRES against the dense matrix and its factorisation."""

import math
from dataclasses import replace

import numpy as np
import pytest

import subcutis
from subcutis._engine.computation import Computation
from subcutis._engine.store import Store
from subcutis_bem import _matrix
from subcutis_bem._galerkin import GalerkinLayers
from subcutis_bem._gmres import RESTART, gmres
from support import spheres
from support.spheres import gap

TOLERANCE = 0.02
SOURCE, PROBE = np.array([60.0, 35, 30]), np.array([[200.0, 30, 40]])
CELLS = [spheres.sphere((25 + 70 * i, 22 + 9 * (i % 2), 25), 16 + i) for i in range(4)]


def prepared(domain, **tables):
    table = {
        "domain": domain,
        "field": {"diffusion": "670 um^2/s"},
        "source": [{"position": SOURCE.tolist(), "amount": 1}],
        "probe": [{"position": PROBE[0].tolist()}],
        "output": {"times": ["100 s"]},
        "boundary": {"cell": spheres.robin(0)},
        "body": CELLS,
        "tolerance": TOLERANCE,
    } | tables
    computation = Computation(subcutis.load(table), "bem", Store.open(cache=False), 1e5)
    return computation.solver.prepare(computation._domain[0])._method, computation.surfaces


def solved(boundary, wavenumbers, rates):
    """The values and slopes on the bodies and the field at the probe, for a source and for some data."""
    layers = GalerkinLayers(boundary, wavenumbers)
    data = layers.integrals * (np.arange(layers.offsets[-1]) < layers.offsets[1])
    traces = layers.solve(np.tile(rates, (len(wavenumbers), 1)).astype(complex), SOURCE, data[None])
    return traces.values, traces.slopes, traces.charges @ layers.potential(PROBE).transpose(0, 2, 1)


@pytest.mark.parametrize(
    "domain",
    [
        pytest.param({}, id="open"),
        pytest.param({"z": [0, math.inf]}, id="mirrored"),
        pytest.param({"x": [0, 270], "y": [0, 60], "z": [0, 55]}, id="closed", marks=pytest.mark.validation),
    ],
)
def test_compression_changes_the_answer_by_a_small_part_of_the_tolerance(domain):
    method, surfaces = prepared(domain)
    compressed, wavenumbers = method._boundary(surfaces, False), np.array([1e-7, 0.004 + 0.01j])
    dense = compressed.uncompressed
    assert compressed.assembly.partition.far.any()
    for rates in ([0, 0, 0, 0], [math.inf, 0.1, math.inf, 0]):
        for found, exact in zip(
            *(solved(each, wavenumbers, rates) for each in (compressed, dense)), strict=True
        ):
            for node, load in np.ndindex(2, 2):
                assert (
                    np.abs(found - exact)[node, load].max()
                    <= TOLERANCE / 20 * np.abs(exact[node, load]).max()
                )


def test_compression_keeps_the_field_in_the_shadow_of_absorbing_cells():
    """The error is greatest at the wavenumbers of the first arrival, and counts against the steady field."""
    source, probes = np.array([-6.0, 0, 0]), np.array([[23.8, 0, 0], [41.8, 0, 0]])
    method, surfaces = prepared(
        {},
        body=[spheres.sphere((18 * i, 0, 0), 5) for i in range(3)],
        source=[{"position": source.tolist(), "amount": 1}],
    )
    compressed, wavenumbers = method._boundary(surfaces, False), np.array([1e-7, 0.15 + 0.3j])
    distances = np.linalg.norm(probes - source, axis=1)
    free = np.exp(-np.outer(wavenumbers, distances)) / (4 * math.pi * distances)

    def field(boundary):
        layers = GalerkinLayers(boundary, wavenumbers)
        traces = layers.solve(np.full((2, 3), complex(math.inf)), source, np.zeros((0, layers.offsets[-1])))
        return free + (traces.charges @ layers.potential(probes).transpose(0, 2, 1))[:, 0]

    exact = field(compressed.uncompressed)
    assert compressed.assembly.partition.far.any()
    assert np.abs(exact / free).max() < 0.02
    assert np.abs((field(compressed) - exact) / exact[0]).max() < TOLERANCE / 5


def test_iteration_and_factorisation_agree_and_a_failure_to_converge_is_an_error(monkeypatch):
    method, surfaces = prepared({})
    boundary, given = (
        method._boundary(surfaces, False),
        (np.array([1e-4, 0.02 + 0.05j]), [math.inf, 0, 1, math.inf]),
    )
    factorised = solved(replace(boundary, residual=0), *given)
    monkeypatch.setattr("subcutis_bem._costs.Costs.factorisations_at_once", 0)
    assert max(map(gap, solved(boundary, *given), factorised)) < 10 * boundary.residual
    monkeypatch.setattr(_matrix, "_FEWEST_STEPS", 0)
    monkeypatch.setattr(_matrix, "_MOST_STEPS", 2)
    with pytest.raises(subcutis.SolveError, match=r"did not converge.*Raise `tolerance`"):
        solved(boundary, *given)
    monkeypatch.setattr("subcutis_bem._costs.Costs.factorisations_at_once", 1)
    monkeypatch.setattr(_matrix, "_CLUSTER_OVERHEAD", 0)
    assert max(map(gap, solved(boundary, *given), factorised)) < 1e-6


def test_between_walls_a_contour_of_tiny_fields_is_neither_compressed_nor_iterated():
    method, surfaces = prepared({"z": [0, math.inf]})
    usual, steep = (
        method.layers(surfaces, np.array([first + 0.01j, 0.2j + 0.1]), False) for first in (0.01, 0.1)
    )
    assert usual._boundary.assembly.partition.far.any()
    assert not steep._boundary.assembly.partition.far.any()
    assert not steep._boundary.residual


def test_gmres_restarts_and_takes_loads_of_any_size():
    diagonal = np.geomspace(1, 400, 500).astype(np.complex64)[:, None] * (1 + 0.3j)
    loads, steps = np.ones((500, 4), np.complex64) * np.float32([1, 0, 1e-30, 1e20]), []
    loads[1:, 3] = 0  # an eigenvector, whose space ends at once

    def product(vectors):
        steps.append(None)
        return diagonal * vectors

    assert gmres(product, loads, 1e-6, 1000) == pytest.approx(loads / diagonal, rel=1e-3, abs=0)
    assert len(steps) > RESTART
    assert gmres(product, loads, 1e-6, 10) is None
