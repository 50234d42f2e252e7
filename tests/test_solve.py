"""The engine alone: any molecule, several sources and probes, on every solver."""

import numpy as np
import pytest

import subcutis
from release.third_party import OneSphere
from subcutis.plugin import MILLIMOLAR, registered
from support import channel, stand_in

pytestmark = pytest.mark.filterwarnings("error::subcutis.SubcutisWarning")


def assert_near(found, errors, exact, share, deviations):
    """Within `share` of the peak at every time, and within the estimate."""
    assert np.abs(found - exact).max() <= share * np.max(exact)
    assert (np.abs(found - exact) <= deviations * errors + 1e-4 * np.max(exact)).all()


@pytest.fixture(scope="module")
def exact_probes():
    with registered(OneSphere):
        return subcutis.solve(channel.problem(), solver="one-sphere").concentration_mM


@pytest.mark.parametrize(
    ("solver", "share"), [("adomian", 0.01), ("bem", 0.01), ("fem", 0.02), ("particles", 0.05)]
)
def test_two_timed_sources_and_an_absorbing_sphere(solver, share, exact_probes):
    found = subcutis.solve(channel.problem(), solver=solver)
    uptake, rate = channel.closed_form(channel.TIMES)
    deviations = 4 if found.provenance.stochastic else 2
    assert found.time_s.tolist() == channel.TIMES
    assert_near(found.absorbed["rx"], found.absorbed_error["rx"], uptake, share, deviations)
    assert_near(found.uptake_per_s["rx"], found.uptake_error_per_s["rx"], rate, share, deviations)
    for name, exact in exact_probes.items():
        assert_near(
            found.concentration_mM[name], found.concentration_error_mM[name], exact, 2 * share, deviations
        )


@pytest.mark.parametrize(("solver", "share"), [("adomian", 0.005), ("one-sphere", 0.001)])
@pytest.mark.parametrize("degradation", [0.0, 3.0])
def test_a_solver_that_knows_one_source_is_superposed(solver, share, degradation):
    """The third party's gives no rates either, so the engine differentiates its uptake."""
    problem = channel.problem(degradation) | {"output": {"until": "1 s"}, "probe": []}
    with registered(OneSphere):
        found = subcutis.solve(problem, solver=solver)
    some = slice(None, None, 7)
    uptake, rate = channel.closed_form(found.time_s[some], degradation)
    assert_near(found.absorbed["rx"][some], found.absorbed_error["rx"][some], uptake, share, 2)
    assert_near(found.uptake_per_s["rx"][some], found.uptake_error_per_s["rx"][some], rate, share, 2)
    assert found.concentration_mM == {}


def test_sources_at_different_places_share_one_preparation():
    stand_in.calls.update(prepare=0, respond=0)
    sources = [{"position": [10 + n % 6, 0, 0], "amount": 1e6, "time": f"{n / 100} s"} for n in range(12)]
    with registered(stand_in.Exact):
        subcutis.solve(channel.problem() | {"source": sources}, solver="exact", cache=False)
    assert stand_in.calls == {"prepare": 1, "respond": 6}


def test_with_no_body_a_late_brief_pulse_is_the_heat_kernel():
    source = {"position": [0, 0, 0], "amount": 1e6, "time": "1000 s"}
    problem = {"field": channel.problem()["field"], "source": [source], "output": {"until": "1 h"}}
    found = subcutis.solve(problem | {"probe": [{"position": [2, 0, 0]}]}).as_dict()
    age = 2**2 / (6 * channel.DIFFUSION)
    peak = stand_in.free_space(1e6, channel.DIFFUSION, 2, age) / MILLIMOLAR
    assert found["peak_mM"]["probe1"] == pytest.approx(peak, rel=1e-4)
    assert found["peak_s"]["probe1"] - 1000 == pytest.approx(age, rel=0.01)
    assert found["absorbed"] == found["uptake_per_s"] == {}


def test_a_membrane_that_gives_molecules_back_has_a_negative_rate():
    reversible = {"type": "reversible", "on": "50 um/s", "off": "20 1/s"}
    problem = channel.problem() | {"boundary": {"receiver": reversible}, "output": {"until": "3 s"}}
    found = subcutis.solve(problem)
    rate, uptake = found.uptake_per_s["rx"], found.absorbed["rx"]
    assert rate.min() < -0.05 * rate.max()
    integral = np.concatenate([[0], np.cumsum(np.diff(found.time_s) * (rate[1:] + rate[:-1]) / 2)])
    assert integral == pytest.approx(uptake, abs=2e-3 * uptake.max())


def test_a_curve_that_still_rises_has_no_peak():
    problem = channel.problem() | {"output": {"until": "0.15 s"}}
    with pytest.warns(subcutis.SubcutisWarning) as caught:
        found = subcutis.solve(problem).as_dict()
    assert found["peak_mM"] == {"near": None, "far": None}
    assert found["peak_uptake_s"]["rx"] == pytest.approx(25 / (6 * channel.DIFFUSION), rel=0.01)
    assert ["still rising" in str(w.message) for w in caught] == [True, False]
    assert "starts after the last output time" in found["warnings"][1]


def test_a_table_of_rates_is_a_release_but_has_no_grams(tmp_path):
    (tmp_path / "rates.csv").write_text("time (s),rate (amol/s)\n0,1\n0.1,0\n")
    (tmp_path / "grams.csv").write_text("time (s),rate (g/s)\n0,1\n0.1,0\n")

    def released(name):
        source = {"position": [10, 0, 0], "release": {"type": "table", "path": str(tmp_path / name)}}
        return subcutis.load(channel.problem() | {"source": [source]}).source[0].timed_release().released([1])

    assert released("rates.csv") == pytest.approx([60221.4], rel=1e-5)
    with pytest.raises(subcutis.InputError, match="nmol/min"):
        released("grams.csv")
