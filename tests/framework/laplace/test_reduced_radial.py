"""The reduced model on exact radial resolvents, against closed forms and finite volumes."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

from subcutis import SolveError
from subcutis.laplace._reduced.band import band
from subcutis.laplace._reduced.drives import Drive
from subcutis.plugin import (
    Ball,
    Exchange,
    Graded,
    Linear,
    Memory,
    Nonlinear,
    Pulse,
    Release,
    Request,
    Schedule,
    Site,
    Switched,
    TimeCourse,
    Transport,
)
from support.radial import solve_radial
from support.shell import Binding, Saturating, finite_volumes, shell_field

INNER, OUTER, DIFFUSION, DURATION, BASAL = 20.0, 60.0, 100.0, 2000.0, 5e3
TIMES = np.r_[0, np.geomspace(2, DURATION, 40)]
BLOOD = TimeCourse([0, 300, 900, 1200], [BASAL, 11e3, 4e3, 6e3])
SAMPLES = np.linspace(0, DURATION, 200)
OPENNESS = TimeCourse(SAMPLES, [0.3 + 0.6 * np.sin(SAMPLES / 700) ** 2, 0 * SAMPLES], [0.0])
MEAL = Release((Pulse(1e9), Pulse(3e4, 50.0, 2, 0.01))) + Release.steps([700, 800], [1e7])
NOTHING, CLOSED, OPENING = Release(()), Schedule.closed(2), Schedule((((100.0, 500.0),), ()))
VESSEL, MILD, RECEPTOR = Exchange(0.1), Saturating(2e2, 3e3), Binding(1e6, 1e-6, 3e-3, 1e-3)
QUANTITIES = ("concentration", "uptake", "uptake_rate", "surface_mean")


@dataclass(frozen=True)
class Hill(Nonlinear):
    """Flat at zero, and so no linear form stands for it."""

    def flux(self, concentration, state):
        return 1e3 * concentration**4 / (5e3**4 + concentration**4)


@dataclass(frozen=True)
class Tiring(Nonlinear):
    """Its state is a share, and holds no molecules."""

    def flux(self, concentration, state):
        return 0.3 * concentration * (1 - state) ** 2

    def change(self, concentration, state):
        return 1e-6 * concentration * (1 - state) - 0.01 * state**2


def case(cell, vessel=VESSEL, *, degradation=0.0, basal=BASAL, **changes):
    request = Request(NOTHING, CLOSED, TIMES, (), True, None if basal is None else BLOOD, OPENNESS, True)
    request = replace(request, **changes)
    source, others = (40.0, 0, 0) if request.release.pulses else None, ((45.0, 0, 0),) * len(request.others)
    basal = 0.0 if degradation and basal else basal
    probes = (Ball((55.0, 0, 0)),)
    return Transport(
        DIFFUSION, degradation, source, (cell, vessel), probes, DURATION, others, basal=basal
    ), request


def respond(transport, request, **options):
    return shell_field(transport, INNER, OUTER, **options).respond(request)


def miss(found, exact):
    """As a share of each row's swing."""
    swings = np.maximum(np.ptp(exact, axis=-1, keepdims=True), 1e-3 * np.abs(exact).max())
    return (np.abs(found - exact) / (swings + 1e-300)).max()


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.validation)


CASES = {
    "linear": case(Linear(0.05)),
    "degrading within the horizon": case(Linear(0.05), degradation=1e-3),
    "degrading slowly": case(MILD, degradation=1e-5),
    "saturating": case(Saturating(2e3, 3e3)),
    "running dry": case(Saturating(4e3, 3.0)),
    "sigmoid": case(Hill()),
    "memory": case(Memory((Site(0.5, 0.01, 0.001),), 0.01), degradation=1e-3),
    "a state that is no pool": case(Tiring()),
    "graded, with two states": case(Graded(Tiring(), RECEPTOR)),
    "switching to absorbing": case(Switched(Linear(0.0), Linear(math.inf)), schedule=OPENING),
    "a gated vessel": case(Switched(Linear(0.01), Exchange(2.0)), schedule=OPENING),
    "open from the start": case(Switched(RECEPTOR, MILD), schedule=Schedule((((-5.0, 400.0),), ()))),
    "graded, with a meal": case(Graded(MILD, Saturating(4e3, 3e3)), release=MEAL),
    "absorbing, with a meal": case(Linear(math.inf), release=MEAL),
    "switching to receptors, with a meal": case(Switched(MILD, RECEPTOR), release=MEAL, schedule=OPENING),
    "two sources from zero": case(
        Saturating(2e2, 3e2), Linear(0.0), basal=None, release=MEAL, others=(Release((Pulse(5e8, 300.0),)),)
    ),
}


@pytest.mark.parametrize("name", [slow(name) if "with a meal" in name else name for name in CASES])
def test_a_shell_agrees_with_finite_volumes(name):
    transport, request = CASES[name]
    found, exact = respond(transport, request), finite_volumes(transport, request, INNER, OUTER)
    # Sources, and a membrane that turns absorbing, make layers that the finite volumes barely resolve.
    own = 2e-3 if transport.source or "absorbing" in name else 3e-4
    for quantity in QUANTITIES:
        values, truth, error = (
            getattr(found, quantity),
            getattr(exact, quantity),
            getattr(found, f"{quantity}_error"),
        )
        assert miss(values, truth) < (3e-3 if quantity == "uptake_rate" else 2e-4) + own, quantity
        assert (np.abs(values - truth) <= error + own * np.abs(truth).max()).all(), quantity
    assert miss(found.content, exact.content) < own
    assert miss(found.degraded, exact.degraded) < own
    released = sum(release.released(TIMES) for release in (request.release, *request.others))
    defect = released - found.uptake.sum(axis=0) - found.degraded - found.content
    assert np.abs(defect[1:]).max() < 1e-5 * np.abs(found.uptake).max()


@pytest.mark.parametrize("name", ["linear", "running dry", "memory", "graded, with two states"])
def test_constant_inputs_give_a_constant_field(name):
    transport, request = CASES[name]
    late = TimeCourse([DURATION, 2 * DURATION], [7e3, 8e3])  # so that the steps do run
    held = replace(request, blood=late, openness=TimeCourse.constant([0.4, 0.0]))
    found = respond(transport, held, noise=1e-5)
    for rows in (found.concentration, found.uptake_rate, found.surface_mean):
        assert (np.ptp(rows, axis=1) <= 1e-9 * np.abs(rows).max()).all()
    assert found.uptake_rate[0, 0] > 0


def test_the_error_follows_the_tolerance():
    transport, request = CASES["saturating"]
    *rough, close = (respond(transport, request, tolerance=tolerance) for tolerance in (5e-2, 5e-4, 1e-6))
    for found, tolerance in zip(rough, (5e-2, 5e-4), strict=True):
        assert miss(found.concentration, close.concentration) < tolerance / 20
        for quantity in QUANTITIES:
            error = getattr(found, f"{quantity}_error")
            assert (np.abs(getattr(found, quantity) - getattr(close, quantity)) <= error).all()


@pytest.mark.parametrize("name", ["running dry", "switching to absorbing", "graded, with a meal"])
def test_the_solvers_noise_is_not_magnified(name):
    clean, noisy = (respond(*CASES[name], noise=noise) for noise in (0.0, 1e-5))
    assert miss(noisy.concentration, clean.concentration) < 1e-3
    assert miss(noisy.uptake, clean.uptake) < 1e-3


def test_the_output_times_do_not_change_the_answer():
    transport, request = CASES["saturating"]
    many, few = respond(transport, request), respond(transport, replace(request, times=TIMES[[7, 30]]))
    assert few.concentration == pytest.approx(many.concentration[:, [7, 30]], rel=1e-9)


def test_blood_needs_few_wavenumbers_and_a_further_request_none():
    transport, request = CASES["saturating"]
    field = shell_field(transport, INNER, OUTER)
    field.respond(request)
    calls = field._resolvents[0].calls
    solved = len(calls)
    assert max(map(len, calls)) <= 14
    field.respond(replace(request, blood=BLOOD.shifted(200.0)))
    assert len(calls) == solved


@pytest.mark.parametrize(
    "blood",
    [
        TimeCourse(SAMPLES[::4], np.random.default_rng(1).uniform(3e3, 9e3, 50)),
        TimeCourse(
            SAMPLES, BASAL + np.random.default_rng(2).normal(0, 3, 200) + 4e3 * (SAMPLES[150] == SAMPLES)
        ),
        TimeCourse([0, 1500, 1503, 1506], [BASAL, BASAL, 3e4, BASAL]),
        TimeCourse(SAMPLES, BASAL + 9e3 * np.exp(-(((SAMPLES - 1300) / 25) ** 2)), [0.0]),
    ],
    ids=["rough", "spike in a long table", "spike", "smooth bump"],
)
def test_no_feature_of_the_blood_is_stepped_over(blood):
    """A saturated membrane takes what a linear one would, if its hyperbola is only a disguise."""
    times = np.linspace(0, DURATION, 1500)
    active, exact = (
        respond(*case(cell, Exchange(2.0), blood=blood, times=times), tolerance=tolerance)
        for cell, tolerance in ((Saturating(1e12, 1e12), 5e-3), (Linear(1.0), 1e-5))
    )
    assert miss(active.concentration, exact.concentration) < 1e-3
    assert miss(active.uptake, exact.uptake) < 3e-4


def test_a_fast_membrane_keeps_a_slowly_fed_box_nearly_empty():
    """The fluid holds a ten-thousandth of what passes through it."""
    times, release = np.linspace(0, 5e5, 300), Release((Pulse(1.0, 0.0, 2, 2e-5),))

    def reading(cell):
        transport, request = case(cell, Linear(0.0), basal=None, release=release, times=times)
        return respond(replace(transport, duration=times[-1]), request).concentration

    assert miss(reading(Saturating(1e13, 1e12)), reading(Linear(10.0))) < 1e-3


def test_the_rate_of_uptake_has_no_spike_at_an_impulses_front():
    times = np.geomspace(1e-4, 20, 200)
    transport, request = case(
        Linear(1e-3), Linear(0.0), basal=None, release=Release.impulse(1e9), times=times
    )
    found = respond(transport, request)
    rate = 1e-3 * 4 * math.pi * INNER**2 * found.surface_mean[0]
    assert miss(found.uptake_rate[0], rate) < 1e-4
    assert found.uptake_rate_error.max() < 2e-3 * rate.max()


@pytest.mark.parametrize("gap", [1e-13, 1e-6])
def test_events_that_nearly_coincide_act_as_one(gap):
    def run(apart):
        schedule = Schedule((((300.0 + apart, 900.0 - apart),), ()))
        return respond(*case(Switched(Saturating(4e3, 3.0), Linear(math.inf)), schedule=schedule))

    assert miss(run(gap).concentration, run(0.0).concentration) < 1e-4


def test_a_well_mixed_box_follows_a_step_with_its_time_constant():
    rate, times = 1e-3, np.linspace(0, 1e5, 30)
    constant = (OUTER**3 - INNER**3) / (3 * rate * INNER**2)
    transport = Transport(1e4, 0.0, None, (Exchange(rate),), (Ball((OUTER, 0, 0)),), times[-1], basal=BASAL)
    blood = TimeCourse([0, 1e-3], [BASAL, 2 * BASAL])
    found = respond(transport, Request(NOTHING, Schedule.closed(1), times, blood=blood))
    assert miss(found.concentration[0], BASAL * (2 - np.exp(-times / constant))) < 1e-4


@pytest.mark.parametrize(
    "form", [Linear(math.inf), Saturating(2e4, 3e3), Saturating(2e4, 1e-2), Hill()], ids=str
)
def test_a_sphere_in_a_basal_level_takes_what_diffusion_brings(form):
    def excess(level):
        return form.flux(level, 0.0) - DIFFUSION * (BASAL - level) / INNER

    level = 0.0 if isinstance(form, Linear) else brentq(excess, 0, BASAL)
    transport = Transport(DIFFUSION, 0.0, None, (form,), (Ball((2 * INNER, 0, 0)),), DURATION, basal=BASAL)
    request = Request(NOTHING, Schedule.closed(1), TIMES, blood=TimeCourse.constant(BASAL))
    found = shell_field(transport, INNER).respond(request)
    assert found.uptake[0] == pytest.approx(
        4 * math.pi * DIFFUSION * INNER * (BASAL - level) * TIMES, rel=1e-4
    )
    assert found.concentration[0] == pytest.approx((BASAL + level) / 2, rel=1e-4)


def test_a_sphere_that_turns_absorbing_takes_up_as_smoluchowski_says():
    gate = Switched(Linear(0.0), Linear(math.inf))
    transport = Transport(DIFFUSION, 0.0, None, (gate,), (), DURATION, basal=BASAL)
    schedule, ages = Schedule((((50.0, math.inf),),)), np.geomspace(0.1, 1900, 30)
    request = Request(NOTHING, schedule, 50 + ages, rates=True, blood=TimeCourse.constant(BASAL))
    found = shell_field(transport, INNER).respond(request)
    steady, early = 4 * math.pi * DIFFUSION * INNER * BASAL, INNER / np.sqrt(math.pi * DIFFUSION * ages)
    assert found.uptake[0] == pytest.approx(steady * ages * (1 + 2 * early), rel=3e-3)
    assert found.uptake_rate[0] == pytest.approx(steady * (1 + early), rel=1e-2)


def test_a_box_with_only_binding_rests_at_its_basal_level():
    transport, request = case(
        Binding(1e6, 1e-6, 3e-3, 0.0), Linear(0.0), blood=TimeCourse.constant(BASAL), openness=None
    )
    found = respond(transport, request, noise=1e-5)
    assert found.concentration == pytest.approx(BASAL, rel=1e-9)
    assert not found.uptake.any()


@pytest.mark.parametrize("form", [Saturating(30.0, 10.0), Binding(200.0, 2e-3, 3e-3, 1e-3)], ids=str)
def test_open_fluid_agrees_with_the_radial_solver(form):
    release, times = Release.impulse(1e9), np.geomspace(1, 500, 20)
    transport = Transport(DIFFUSION, 2e-3, (70.0, 0, 0), (form,), (), times[-1])
    found = shell_field(transport, INNER).respond(Request(release, Schedule.closed(1), times))
    given = {"radius": INNER, "distance": 70.0, "diffusion": DIFFUSION, "degradation": 2e-3}
    assert (
        miss(found.uptake[0], solve_radial(form, release=release, times=times, cells=60, **given).uptake)
        < 2e-3
    )


@dataclass(frozen=True)
class Broken(Nonlinear):
    above: float

    def flux(self, concentration, state):
        return np.where(concentration > self.above, np.nan, 0.1 * concentration)


@dataclass(frozen=True)
class Exploding(Nonlinear):
    def flux(self, concentration, state):
        return 0.1 * concentration

    def change(self, concentration, state):
        return 1e-5 * concentration * (1 + state**2)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("given", "message"),
    [
        (case(Broken(4e3)), "did not converge|no steady state"),
        (case(Exploding()), "no steady state"),
        (case(Exploding(), Linear(0.0), basal=None, release=MEAL), "did not converge"),
    ],
)
def test_a_membrane_with_no_answer_is_an_error(given, message):
    with pytest.raises(SolveError, match=message):
        respond(*given)


@pytest.mark.parametrize(("knee", "accuracy"), [(64.0, 1e-3), (64.0, 1e-4), (1e9, 5e-6)])
def test_the_band_is_relatively_accurate_for_every_rate(knee, accuracy):
    own, rates = band(1.0, knee, accuracy), np.append(0, np.geomspace(1e-3, 1e9 * knee, 400))
    squares = 1 + 1j * np.append(0, np.geomspace(0.1, 100 * knee, 500))[:, None]
    found = 1 / (squares + own.poles) @ own.residues(1 / (own.squares[:, None] + rates))
    assert (
        np.abs(found * (squares + rates) - 1) < 2 * accuracy * np.maximum(np.abs(squares) / knee, 1)
    ).all()


def test_a_drive_is_the_convolution_with_its_release():
    rates, times = np.array([0.0, 1e-9, 0.01, 0.0100001, 0.3]), np.array([50.0, 50.001, 400.0, 750.0, 900.0])
    release = MEAL + Release((Pulse(1e6, 20.0, 1, 0.1), Pulse(1e4, 60.0, 2, 0.01)))

    def convolved(rate, time):
        breaks = [start for start in release.starts if start < time]
        smooth = quad(lambda t: release.rate(t) * math.exp(rate * (t - time)), 0, time, points=breaks)[0]
        return smooth + 1e9 * math.exp(-rate * time)

    exact = [[convolved(rate, time) for rate in rates] for time in times]
    assert Drive.of_release(release, rates).states(times) == pytest.approx(np.array(exact), rel=1e-7)
