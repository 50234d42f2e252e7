import numpy as np
import pytest

import subcutis
from subcutis.plugin import Surface
from subcutis_bem import _kept, _operators, _wavenumbers
from subcutis_bem._space import crowding
from support.spheres import gap, scenario, sphere


@pytest.fixture
def assemblies(monkeypatch, tmp_path):
    """The wavenumbers that bempp is asked for, with an empty cache."""
    monkeypatch.setenv("SUBCUTIS_CACHE", str(tmp_path))
    asked, assemble = [], _operators.Assembler.layers

    def counting(self, wavenumber):
        asked.append((self._space.offsets[-1], wavenumber))
        return assemble(self, wavenumber)

    monkeypatch.setattr(_operators.Assembler, "layers", counting)
    return asked


def test_assemblies_are_shared_and_another_injection_time_needs_none(assemblies):
    table = scenario(tolerance=0.02)
    subcutis.simulate(table, solver="bem", inject="1 s")
    assert len(assemblies) == len(set(assemblies)) > 0
    assemblies.clear()
    cached = subcutis.simulate(table, solver="bem", inject="7 s")
    assert not assemblies
    assert (
        gap(cached.glucose_mM, subcutis.simulate(table, solver="bem", inject="7 s", cache=False).glucose_mM)
        < 1e-4
    )


def test_interpolating_between_wavenumbers_changes_nothing(monkeypatch):
    table = scenario(centers=[(0, 0, 0), (0, -130, 0)], tolerance=0.02)
    interpolated = subcutis.simulate(table, solver="bem", inject=0, cache=False)
    monkeypatch.setattr(_wavenumbers, "_SMOOTH", 0)
    assembled = subcutis.simulate(table, solver="bem", inject=0, cache=False)
    assert gap(interpolated.glucose_mM, assembled.glucose_mM) < 1e-5
    assert gap(*(list(run.glucose_absorbed.values()) for run in (interpolated, assembled))) < 1e-5


def test_matrices_that_wait_on_disk_give_the_same_answer(monkeypatch):
    table = scenario(tolerance=0.05)
    in_memory = subcutis.simulate(table, solver="bem", cache=False)
    monkeypatch.setattr(_kept, "IN_MEMORY", 1e4)
    assert np.array_equal(
        subcutis.simulate(table, solver="bem", cache=False).glucose_mM, in_memory.glucose_mM
    )


def test_too_many_triangles_are_refused_before_any_assembly(assemblies):
    cells = [sphere((-200 * i, 200 * j, 300)) for i in range(12) for j in range(12)]
    with pytest.raises(subcutis.InputError, match=r"GB of memory.*--solver adomian"):
        subcutis.simulate(scenario(body=cells), solver="bem", inject=0)
    assert not assemblies


@pytest.mark.parametrize("careful", [False, True])
def test_opencl_gets_singular_rules_that_its_16_threads_can_share(careful):
    assert _operators.Assembler(None, "opencl", careful, None, False)._orders[1] ** 4 % 16 == 0


@pytest.mark.validation
def test_opencl_agrees_with_numba_on_the_same_quadrature(monkeypatch):
    if not _operators._bempp().CPU_OPENCL_DRIVER_FOUND:
        pytest.skip("needs the opencl extra and a driver for the processor")
    layers, gaps = _operators.Assembler.layers, []

    def on_both(assembler, wavenumber):
        opencl = layers(assembler, wavenumber)
        with monkeypatch.context() as patch:
            patch.setattr(assembler, "_backend", "numba")
            gaps.extend(map(gap, opencl, layers(assembler, wavenumber)) if opencl.any() else [])
        return opencl

    def on_numba(assembler, wavenumber):
        assembler._backend = "numba"
        return layers(assembler, wavenumber)

    table, curves = scenario(solver={"bem": {"backend": "opencl"}}), []
    for assemble in (on_both, on_numba):
        monkeypatch.setattr(_operators.Assembler, "layers", assemble)
        curves.append(subcutis.simulate(table, solver="bem", inject=0, cache=False).glucose_mM)
    assert max(gaps) < 1e-12
    assert gap(*curves) < 1e-7


def test_crowding_is_an_edge_over_the_gap_beside_it():
    def facing(gap):
        corners = np.array([[0, 0, 0], [1, 0, 0], [0.5, 0.75**0.5, 0]])
        return [Surface(corners + np.array([0, 0, z]), np.array([[0, 1, 2]])) for z in (0, gap)]

    assert crowding(facing(0.1)) == pytest.approx(10, rel=1e-2)
    assert crowding(facing(5)) == 0
