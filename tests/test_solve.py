"""The engine alone: any molecule, several sources and probes, on every solver."""

import numpy as np
import pytest
from scipy.special import erfc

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
    """The stand-in's rate jumps as each source starts, which no slope of its uptake can follow."""
    stand_in.calls.update(prepare=0, respond=0)
    sources = [{"position": [10 + n % 6, 0, 0], "amount": 1e6, "time": f"{n / 100} s"} for n in range(12)]
    with registered(stand_in.Exact), pytest.warns(subcutis.SubcutisWarning, match="of the uptake rate"):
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


@pytest.mark.parametrize(("symbols", "gap"), [(200, 100.0), (400, 1000.0)])
def test_the_highest_of_many_sparse_pulses_is_found(symbols, gap):
    sources = [
        {"position": [0, 0, 0], "amount": 1e6 * (1 + (n == 150)), "time": f"{n * gap} s"}
        for n in range(symbols)
    ]
    problem = {"field": channel.problem()["field"], "source": sources, "probe": [{"position": [2, 0, 0]}]}
    found = subcutis.solve(problem | {"output": {"until": f"{symbols * gap} s"}}).as_dict()
    age = 2**2 / (6 * channel.DIFFUSION)
    peak = stand_in.free_space(2e6, channel.DIFFUSION, 2, age) / MILLIMOLAR
    assert abs(found["peak_mM"]["probe1"] - peak) < 2 * found["peak_error_mM"]["probe1"] < 0.05 * peak
    assert abs(found["peak_s"]["probe1"] - 150 * gap - age) < 2 * found["peak_error_s"]["probe1"] < age


def test_a_peak_that_the_times_cannot_follow_is_warned_of():
    with pytest.warns(subcutis.SubcutisWarning, match="a peak may be missed"):
        subcutis.solve(channel.problem() | {"body": [], "output": {"until": "1e15 s"}})


def one_source(output, degradation=0.0, **keys):
    source = {"position": [10, 0, 0], "amount": 1e6} | keys
    return channel.problem(degradation) | {"source": [source], "output": output}


@pytest.mark.parametrize("until", [5, 7, 20, 50])
def test_a_steady_state_is_not_still_rising(until):
    problem = one_source({"until": f"{until} s"}, 5.0, release={"type": "rect", "duration": "1000 s"})
    for bodies in (problem["body"], []):
        found = subcutis.solve(problem | {"body": bodies})
        assert found.as_dict()["peak_mM"]["near"] == pytest.approx(
            found.concentration_mM["near"][-1], rel=1e-3
        )


def test_a_rate_that_still_rises_is_warned_of_although_the_last_two_times_nearly_coincide():
    output = {"until": f"{np.nextafter(0.03, 1)} s", "times": ["0.03 s"]}
    with pytest.warns(subcutis.SubcutisWarning, match="uptake rate of body 'rx' is still rising"):
        found = subcutis.solve(one_source(output) | {"probe": []})
    assert found.as_dict()["peak_uptake_per_s"] == {"rx": None}


@pytest.mark.parametrize("length", [1e-3, 0.1])
def test_uptake_holds_during_a_pulse_that_is_brief_against_the_horizon(length):
    found = subcutis.solve(
        one_source({"until": "1e5 s"}, release={"type": "rect", "duration": f"{length} s"})
    )

    def integral(age):
        """Of the share that the sphere has taken of an impulse."""
        age = np.maximum(age, 1e-12)
        x = 5 / np.sqrt(4 * channel.DIFFUSION * age)
        return age / 2 * ((1 + 2 * x**2) * erfc(x) - 2 * x * np.exp(-(x**2)) / np.sqrt(np.pi))

    exact = 1e6 / length * (integral(found.time_s) - integral(found.time_s - length))
    assert_near(found.absorbed["rx"], found.absorbed_error["rx"], exact, 0.001, 2)
    assert found.absorbed_error["rx"].max() < 0.005 * exact.max()


def test_the_slow_return_of_molecules_is_not_taken_for_a_ripple():
    reversible = {"type": "reversible", "on": "50 um/s", "off": "20 1/s"}
    found = subcutis.solve(
        one_source({"times": ["19.9 s", "20 s", "20.1 s"]}) | {"boundary": {"receiver": reversible}}
    )
    slope = (found.absorbed["rx"][2] - found.absorbed["rx"][0]) / 0.2
    assert found.uptake_per_s["rx"][1] == pytest.approx(slope, rel=0.01)
    assert slope < 0


def test_a_probe_beside_the_source_does_not_hide_a_far_one():
    probes = [{"name": "beside", "position": [11, 0, 0]}, {"name": "far", "position": [110, 0, 0]}]
    problem = one_source({"until": "100 s"})
    both, alone = (subcutis.solve(problem | {"probe": some}).as_dict() for some in (probes, probes[1:]))
    assert both["peak_mM"]["far"] == pytest.approx(alone["peak_mM"]["far"], rel=0.002)
    assert both["peak_error_mM"]["far"] < 0.005 * both["peak_mM"]["far"]


def test_the_error_covers_the_cancellation_long_after_a_brief_release():
    source = {"position": [0, 0, 0], "amount": 1e6, "release": {"type": "rect", "duration": "1 us"}}
    problem = {"field": channel.problem()["field"], "source": [source], "probe": [{"position": [2, 0, 0]}]}
    found = subcutis.solve(problem | {"output": {"times": ["1e3 s", "1e5 s", "1e6 s"]}})
    exact = stand_in.free_space(1e6, channel.DIFFUSION, 2, found.time_s) / MILLIMOLAR
    assert (np.abs(found.concentration_mM["probe1"] - exact) <= found.concentration_error_mM["probe1"]).all()
