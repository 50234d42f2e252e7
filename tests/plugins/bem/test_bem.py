import numpy as np
import pytest

import subcutis
from subcutis.plugin import Surface
from subcutis_bem import _bempp, _operators, _strips, _wavenumbers
from subcutis_bem._space import crowding
from support.spheres import gap, scenario, sphere


@pytest.fixture
def assemblies(monkeypatch, tmp_path):
    """The strips and wavenumbers that bempp is asked for, with an empty cache."""
    monkeypatch.setenv("SUBCUTIS_CACHE", str(tmp_path))
    asked, assemble = [], _strips.Strip.layers

    def counting(self, wavenumber):
        asked.append((self, wavenumber))
        return assemble(self, wavenumber)

    monkeypatch.setattr(_strips.Strip, "layers", counting)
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


def test_operators_that_are_not_kept_give_the_same_answer(monkeypatch):
    table = scenario(tolerance=0.05)
    kept = subcutis.simulate(table, solver="bem", cache=False)
    monkeypatch.setattr(_operators, "KEPT", 0)
    assert np.array_equal(subcutis.simulate(table, solver="bem", cache=False).glucose_mM, kept.glucose_mM)


def test_a_scene_that_does_not_fit_the_memory_is_refused_before_any_assembly(assemblies, monkeypatch):
    monkeypatch.setattr("subcutis._resources.memory", lambda: 1e9)
    cells = [sphere((-130 * i, 130 * j, 300)) for i in range(7) for j in range(7)]
    with pytest.raises(subcutis.InputError, match=r"triangles needs about .* GB of memory.*--solver adomian"):
        subcutis.simulate(scenario(body=cells), solver="bem", inject=0)
    assert not assemblies


def test_too_many_triangles_are_refused(monkeypatch):
    monkeypatch.setattr("subcutis_bem._costs.TRIANGLE_LIMIT", 100)
    with pytest.raises(subcutis.InputError, match=r"limit of 100.*--solver adomian"):
        subcutis.simulate(scenario(), solver="bem", inject=0, cache=False)


@pytest.mark.parametrize("careful", [False, True])
def test_opencl_gets_singular_rules_that_its_16_threads_can_share(careful):
    assert _operators.Assembly(None, None, "opencl", careful, False, 0)._orders[1] ** 4 % 16 == 0


@pytest.mark.validation
def test_opencl_gives_the_curve_of_numba(monkeypatch):
    if not _bempp.api.CPU_OPENCL_DRIVER_FOUND:
        pytest.skip("needs the opencl extra and a driver for the processor")
    monkeypatch.setattr(_operators.Assembly, "_orders", (2, 4))
    tables = (scenario(tolerance=0.05, solver={"bem": {"backend": name}}) for name in ("opencl", "numba"))
    assert (
        gap(*(subcutis.simulate(each, solver="bem", inject=0, cache=False).glucose_mM for each in tables))
        < 1e-6
    )


def test_crowding_is_an_edge_over_the_gap_beside_it():
    def facing(gap):
        corners = np.array([[0, 0, 0], [1, 0, 0], [0.5, 0.75**0.5, 0]])
        return [Surface(corners + np.array([0, 0, z]), np.array([[0, 1, 2]])) for z in (0, gap)]

    assert crowding(facing(0.1)) == pytest.approx(10, rel=1e-2)
    assert crowding(facing(5)) == 0
