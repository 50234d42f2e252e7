import numpy as np
import pytest

import subcutis
import subcutis_adomian
from subcutis_adomian import _coupling, _grids, _memory, _method, _series
from subcutis_adomian._bodies import compress_bodies
from support import spheres
from support.spheres import gap, robin, scenario

THREE = [(0, 0, 0), (10, -130, 0), (-140, 0, 30)]


def with_order(table, order, expansion="body"):
    return subcutis.simulate(table | {"solver": {"adomian": {"order": order, "expansion": expansion}}})


@pytest.mark.parametrize("expansion", ["body", "surface"])
@pytest.mark.parametrize("rate", [1, np.inf])
def test_partial_sums_start_from_free_space_and_close_in(expansion, rate):
    table = scenario(robin(rate), THREE)
    whole = subcutis.simulate(table).glucose_mM
    sums = [with_order(table, order, expansion) for order in (0, 2, 5, 60)]
    distance = np.linalg.norm(np.subtract(spheres.SENSOR, [spheres.DISTANCE, 0, 0]))
    assert gap(sums[0].glucose_mM, spheres.free_space_mM(spheres.TIMES, distance)) < 1e-4
    gaps = [gap(run.glucose_mM, whole) for run in sums]
    assert gaps[0] > gaps[1] > gaps[2] and gaps[3] < 1e-4
    # The estimate includes the truncation.
    assert (np.abs(sums[1].glucose_mM - whole) < 2 * sums[1].glucose_error_mM).all()
    assert sums[1].provenance.details["glucose"]["summation"] == "partial"


def test_one_visit_is_exact_for_one_body():
    table = scenario(robin(20))
    assert gap(with_order(table, 1).glucose_mM, subcutis.simulate(table).glucose_mM) < 1e-5


def test_terms_add_up_to_the_partial_sum():
    table = scenario(robin(5), THREE)
    times, terms = subcutis_adomian.terms(table, 3)
    assert terms.shape == (4, len(times))
    assert terms.sum(axis=0) == pytest.approx(with_order(table, 3).glucose_mM)
    assert (np.diff(np.abs(terms).max(axis=1)) < 0).all()


def test_ten_absorbing_cells_are_resummed_and_their_partial_sums_warn():
    tissue = subcutis.load("paper-scaled")
    details = subcutis.simulate(tissue).provenance.details
    assert details["glucose"]["summation"] == "resummed" and details["glucose"]["plain_series_diverges"]
    assert details["insulin"]["summation"] == "plain"
    for _ in ("computed", "from the cache"):
        with pytest.warns(subcutis.SubcutisWarning, match="diverges"):
            assert subcutis.simulate(tissue.with_values({"solver.adomian.order": 3})).provenance.warnings


def test_large_problems_take_another_path_to_the_same_answer(monkeypatch):
    table = scenario(centers=[*THREE, (300, 0, 0), (0, 0, 400)])
    whole = subcutis.simulate(table, inject=0, cache=False)
    monkeypatch.setattr(_coupling, "DENSE_LIMIT", 0)
    monkeypatch.setattr(_series, "AT_ONCE", 3000)
    assert gap(subcutis.simulate(table, inject=0, cache=False).glucose_mM, whole.glucose_mM) < 1e-4


def test_a_long_vessel_has_the_modes_of_its_own_supply(monkeypatch):
    """The map is read where no probe has asked for modes."""
    blood = {"type": "points", "times": ["0 s", "1 s"], "values": ["5 mM", "5 mM"]}
    vessel = {"type": "capsule", "start": [-200, 0, 0], "end": [200, 0, 0], "radius": 6}
    table = {
        "tolerance": 0.01,
        "field": {"diffusion": "670 um^2/s", "blood": blood, "basal": "0 mM"},
        "probe": [{"name": "middle", "position": [0, 30, 0]}],
        "output": {"times": ["1 s"]},
        "boundary": {"vessel": {"type": "exchange", "rate": "60 um/s"}},
        "body": [{"group": "vessel", "shape": vessel}],
    }

    def near_its_end():
        box = [180, 190, 18, 28, -1, 1]
        return subcutis.snapshot(table, [1], plane="z=0", points=2, box=box, cache=False).concentration_mM

    found = near_its_end()
    monkeypatch.setattr(_method, "_MODES", _method._MODES / 1000)
    assert gap(found, near_its_end()) < 1e-3


def test_grids_change_a_reading_by_a_small_part_of_its_estimated_error(monkeypatch):
    table = scenario(robin(20), [(-170 * x, -170 * y, 170 * z) for x, y, z in np.ndindex(2, 2, 2)])
    whole, laid = subcutis.simulate(table, cache=False), []
    monkeypatch.setattr(_coupling, "DENSE_LIMIT", 0)
    monkeypatch.setattr(_grids, "_FEW_POINTS", 0)
    monkeypatch.setattr(_grids, "_best_radius", lambda *_: laid.append(True) or (200.0, []))
    changes = np.abs(subcutis.simulate(table, cache=False).glucose_mM - whole.glucose_mM)
    assert laid and 0 < changes.max() < 0.1 * whole.glucose_error_mM.max()


@pytest.mark.parametrize("centers", [THREE[:1], [(0, 0, 0), (0, -110, 0)]])
def test_bodies_with_no_far_neighbour_take_that_path_too(centers, monkeypatch):
    table = scenario(robin(20), centers)
    whole = subcutis.simulate(table, cache=False)
    monkeypatch.setattr(_coupling, "DENSE_LIMIT", 0)
    assert gap(subcutis.simulate(table, cache=False).glucose_mM, whole.glucose_mM) < 1e-5


def test_a_sample_of_the_bodies_refuses_what_cannot_fit(monkeypatch):
    def compress(surfaces, *others, **named):
        assert len(surfaces) == 2
        return compress_bodies(surfaces, *others, **named)

    monkeypatch.setattr(_method, "compress_bodies", compress)
    monkeypatch.setattr(_method, "_SAMPLE", 2)
    monkeypatch.setattr(_method, "_SAMPLED_FROM", 2)
    monkeypatch.setattr(_memory, "_LOADS", 1e12)
    with pytest.raises(subcutis.InputError, match=r"modes on 3 bodies needs about .* GB"):
        subcutis.simulate(scenario(robin(20), THREE), cache=False)
