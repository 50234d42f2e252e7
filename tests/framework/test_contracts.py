"""Every built-in plugin keeps its contract, and the checks catch those that do not."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pytest
from scipy.special import erfc, erfcx

from release.third_party import OneSphere
from subcutis import InputError, simulate, testing
from subcutis._registry import registry
from subcutis.plugin import (
    BoundaryType,
    Estimate,
    Field,
    Gate,
    GradedGate,
    Linear,
    Meal,
    Nonlinear,
    Opening,
    Optimizer,
    Prepared,
    Pulse,
    Release,
    Response,
    SafeSet,
    Schedule,
    Solver,
    Transport,
    registered,
)
from subcutis.testing._exact import Sphere

GATE = {"molecules": 100, "delay": "5 min", "duration": "10 min"}
PARAMETERS = {
    "robin": {"rate": "5 um/s"},
    "gated": {"closed": {"type": "reflecting"}, "open": {"type": "absorbing"}},
    "reversible": {"on": "20 um/s", "off": "0.3 1/s", "internalise": "0.05 1/s"},
    "michaelis-menten": {"vmax": "1 pmol/cm^2/s", "km": "2 uM", "basal": "1 uM"},
    "receptor": {"count": 1e8},
    "exchange": {"rate": "1 um/s"},
    "graded": {"half": "150 pM", "lag": "8 min"},
    "points": {"times": ["0 min", "1 h"], "values": ["5 mM", "9 mM"]},
    "average": GATE,
    "per-cell": GATE,
    "sliding": GATE,
    "rect": {"duration": "30 min"},
    "infusion": {"duration": "30 min"},
    "table": {"path": "meal.csv"},
    "robust": {"uncertain": {"gate.delay": ["3.99 s", "4.01 s"]}, "probability": 0.75, "samples": 4},
}
FINDS = {"peak-rule": "estimate", "closed-form": "estimate"}


def every(*kinds):
    return pytest.mark.parametrize(("kind", "name"), [(k, n) for k in kinds for n in registry().names(k)])


def built(kind, name):
    return registry().find(kind, name)(**PARAMETERS.get(name, {}))


@every("solver")
def test_solvers(kind, name):
    testing.check_solver(built(kind, name))


@every("optimizer")
def test_optimizers(kind, name):
    testing.check_optimizer(built(kind, name), finds="latest" if name == "gda" else FINDS.get(name, "all"))


@every("boundary type")
def test_boundary_types(kind, name):
    testing.check_boundary_type(built(kind, name), solvers=["adomian", "fem"])


@every("gate")
def test_gates(kind, name):
    testing.check_gate(built(kind, name))


@every("meal", "insulin model")
def test_releases(kind, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "meal.csv").write_text("time (min),rate (g/min)\n0,2\n10,0.5\n30,0\n")
    testing.check_release(built(kind, name))


@every("blood")
def test_bloods(kind, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "meal.csv").write_text("time (min),level (mM)\n0,5\n10,7.5\n")
    testing.check_blood(built(kind, name))


def test_a_graded_gate_that_starts_shut_is_caught():
    class Shut(GradedGate):
        name: ClassVar[str] = "shut"

        def openness(self, times, insulin):
            return insulin / (insulin + 0.1) * -np.expm1(-times / 600)

    with pytest.raises(AssertionError, match="must start, and stay, steady"):
        testing.check_gate(Shut())


def test_the_exact_sphere_matches_the_closed_form_for_uptake():
    rate, radius, distance, diffusion, times = 10.0, 50.0, 120.0, 670.0, np.geomspace(0.1, 100, 9)
    a = (distance - radius) / np.sqrt(4 * diffusion * times)
    b = (rate / diffusion + 1 / radius) * np.sqrt(diffusion * times)
    final = rate * radius**2 / (distance * (rate * radius + diffusion))
    sphere = Sphere(radius, Linear(rate), Transport(diffusion, 0.0, (distance, 0, 0), (), (), 100.0))
    share = sphere.uptake(Release.impulse(1.0), times)
    assert share == pytest.approx(final * (erfc(a) - np.exp(-(a**2)) * erfcx(a + b)), rel=1e-4)


def test_the_exact_sphere_is_empty_on_an_absorbing_surface():
    sphere = Sphere(50.0, Linear(math.inf), Transport(670.0, 0.1, (120, 0, 0), (), (), 20.0))
    release, times = Release.impulse(1e7) + Release.steps([1, 3], [1e7]), np.array([1.0, 2, 5, 20])
    assert np.abs(sphere.concentration(release, (30, 40, 0), times)).max() < 1e-6


@dataclass
class Spoiled(Prepared, Field):
    """The default solver with one fault."""

    inner: object
    fault: str

    def field(self, transport):
        field = Spoiled(self.inner.field(transport), self.fault)
        field.transport = transport
        return field

    def respond(self, request):
        if self.fault == "impulses only":
            request = replace(request, release=Release(request.release.pulses[:1]))
        true = self.inner.respond(request)
        if self.fault == "too much uptake":
            return replace(true, uptake=1.12 * true.uptake)
        if self.fault == "wrong rates" and request.rates:
            return replace(true, uptake_rate=true.uptake, uptake_rate_error=true.uptake_error)
        if self.fault == "three faults":
            if request.schedule.switches(20):
                raise NotImplementedError("no switches yet")
            return replace(true, uptake=1.12 * true.uptake, details={"mesh": object()})
        if self.fault == "huge errors":
            return replace(true, concentration_error=true.concentration)
        if self.fault == "blending" and request.schedule.switches(20):
            states = [self.inner.respond(replace(request, schedule=Schedule((s,)))) for s in [((0, 99),), ()]]
            is_open = [request.schedule.state(time)[0] for time in request.times]
            reading = np.where(is_open, *(state.concentration for state in states))
            return Response(reading, true.concentration_error, true.uptake, true.uptake_error)
        return true

    def arrivals(self, release, groups, count, until):
        late = 1.3 if self.fault == "late arrivals" else 1
        return [Estimate(late * e.value, e.error) for e in self.inner.arrivals(release, groups, count, until)]


class Faulty(Solver):
    name: ClassVar[str] = "faulty"
    fault: str

    def prepare(self, domain):
        return Spoiled(registry().find("solver", "adomian")().prepare(domain), self.fault)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("impulses only", "concentration in free space"),
        ("huge errors", "error estimate"),
        ("too much uptake", "uptake for a Robin sphere"),
        ("wrong rates", "uptake rate for a Robin sphere"),
        ("late arrivals", "first molecule"),
        ("blending", "continuous when a body opens"),
    ],
)
def test_a_faulty_solver_is_caught(fault, message):
    with pytest.raises(AssertionError, match=message):
        testing.check_solver(Faulty(fault=fault))


def test_every_failure_is_reported():
    with pytest.raises(AssertionError) as caught:
        testing.check_solver(Faulty(fault="three faults"))
    for message in ("JSON values", "uptake for a Robin", "uptake for an open", "raises NotImplementedError"):
        assert str(caught.value).count(message) == 1
    assert isinstance(caught.value.__cause__, NotImplementedError)


class Small(OneSphere):
    switches: ClassVar[bool] = False


def test_a_small_solver_is_held_to_what_it_declares():
    class Boastful(Small):
        many_sources: ClassVar[bool] = True

    testing.check_solver(Small())
    with pytest.raises(AssertionError, match="uptake for two sources"):
        testing.check_solver(Boastful())
    with pytest.raises(AssertionError, match="for switching it raises"):
        testing.check_solver(OneSphere())


def test_a_gated_body_is_refused_by_a_solver_that_does_not_switch():
    with registered(Small), pytest.raises(InputError, match=r"'gated'.* is switched.*that do: adomian"):
        simulate("paper", solver=Small.name)


def test_an_optimizer_that_overpromises_is_caught():
    with pytest.raises(AssertionError, match="calls an injection at -40 s safe"):
        testing.check_optimizer(built("optimizer", "peak-rule"))
    with pytest.raises(AssertionError, match=r"for two windows .* unsafe"):
        testing.check_optimizer(built("optimizer", "gda"))


def test_an_answer_without_a_reason_is_caught():
    class Curt(Optimizer):
        name: ClassVar[str] = "curt"

        def search(self, trials):
            return SafeSet("not-needed", ((trials.earliest, trials.latest),))

    with pytest.raises(AssertionError, match="must give a reason"):
        testing.check_optimizer(Curt())


@dataclass(frozen=True)
class Leaking(Nonlinear):
    def flux(self, concentration, state):
        return concentration + 1


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        (lambda area: 2.0, "is not Linear"),
        (lambda area: Leaking(), "zero at rest"),
        (lambda area: Leaking() if area < 10 else Linear(1.0), "depend on the area"),
    ],
)
def test_a_faulty_boundary_type_is_caught(condition, message):
    class Odd(BoundaryType):
        name: ClassVar[str] = "odd"

        def condition(self, area):
            return condition(area)

    with pytest.raises(AssertionError, match=message):
        testing.check_boundary_type(Odd())


@pytest.mark.parametrize(
    ("pulses", "message"),
    [([(0.8, 0.0)], "releases 0.8"), ([(2.0, 0.0), (-1.0, 5.0)], "never be negative")],
)
def test_a_faulty_release_is_caught(pulses, message):
    class Odd(Meal):
        name: ClassVar[str] = "odd"

        def release(self, amount):
            return Release(tuple(Pulse(share * amount, start) for share, start in pulses))

    with pytest.raises(AssertionError, match=message):
        testing.check_release(Odd())


def test_a_gate_that_ignores_insulin_is_caught():
    class Ajar(Gate):
        name: ClassVar[str] = "ajar"

        def openings(self, uptake):
            return [Opening(Estimate(0.0), ((0.0, 1.0),))] * uptake.bodies

    with pytest.raises(AssertionError, match="without insulin"):
        testing.check_gate(Ajar())


def test_a_class_in_place_of_an_instance_is_explained():
    with pytest.raises(TypeError, match="expected an instance"):
        testing.check_solver(Faulty)
