"""From blood and doses to the reading, on well-mixed fluid, against independent equations."""

from typing import ClassVar

import numpy as np
import pytest

import subcutis
from subcutis.plugin import (
    MILLIMOLAR,
    BloodCurves,
    InputError,
    Patient,
    SubcutisWarning,
    TimeCourse,
    registered,
)
from subcutis.testing import check_patient
from support.perfused import COUNTING, GIVEN_BLOOD, SOLVER, exact, perfused

PICOMOLAR = 1e-9 * MILLIMOLAR
MINUTES = np.linspace(0, 360, 37)
TIMES = {"output.times": [f"{minute} min" for minute in MINUTES], "window.floor": None}


def simulate(*changes, inject=None):
    return subcutis.simulate(perfused(TIMES, *changes), solver=SOLVER, inject=inject, cache=False)


@pytest.mark.parametrize("minute", [None, -200, -20, -1e-14, 0, 45, 400])
def test_the_reading_follows_the_whole_chain_from_the_steady_state(minute):
    run = simulate(inject="never" if minute is None else 60 * minute)
    times, reading, blood = exact(run.surfaces[0].area, minute and round(minute))
    assert run.curve.times[0] == pytest.approx(60 * times[0])
    assert (
        np.abs(run.curve.values - np.interp(run.curve.times / 60, times, reading)) < run.curve.errors
    ).all()
    assert run.blood_glucose_mM == pytest.approx(np.interp(MINUTES, times, blood), rel=1e-4)
    assert run.glucose_absorbed["cell"][0] == 0


def test_a_sensor_lag_and_extra_doses_and_meals_add_to_it():
    changes = {
        "sensor.lag": "10 min",
        "insulin.extra": [{"after": "3 h", "amount": "1 U"}],
        "glucose.extra": [{"time": "150 min", "amount": "20 g", "meal": {"type": "hovorka"}}],
    }
    run = simulate(changes, inject="-30 min")
    times, reading, _ = exact(run.surfaces[0].area, -30, lag=10, doses=[(180, 1)], meals=[(150, 20)])
    assert (np.abs(run.glucose_mM - np.interp(MINUTES, times, reading)) < run.glucose_error_mM).all()


def test_a_week_long_horizon_still_resolves_the_meal():
    short, long = (simulate({"window.horizon": end}, inject="-20 min") for end in ("6 h", "168 h"))
    assert long.curve.peak == pytest.approx(short.curve.peak, rel=2e-4)
    assert long.openness["cell"] == pytest.approx(short.openness["cell"], abs=3e-4)


def test_insulin_in_the_blood_counts_from_the_injection():
    level = {"glucose.blood": None, "glucose.basal": "5 mM"}
    early, late, never = (simulate(GIVEN_BLOOD, level, inject=time) for time in ("-30 min", "1 h", "never"))
    assert early.glucose_mM[:-9] == pytest.approx(late.glucose_mM[9:], rel=1e-4)
    assert early.insulin_absorbed["cell"][:-9] == pytest.approx(late.insulin_absorbed["cell"][9:], abs=100)
    # With no injection the first value holds: 60 pM, of which 40 are left at the cell.
    assert never.glucose_mM == pytest.approx(5 / (1.01 + 0.99 * 40 / 190))
    assert late.glucose_mM[:7] == pytest.approx(never.glucose_mM[:7])


def test_a_counting_gate_counts_what_the_blood_brings_from_the_injection():
    level = {"glucose.blood": None, "glucose.basal": "5 mM", "insulin.blood": None, "insulin.basal": "60 pM"}
    run = simulate(GIVEN_BLOOD, COUNTING, level, inject="-1 h")
    area = run.surfaces[0].area
    activation = 1000 / (0.5 * area * 40 * PICOMOLAR)
    assert run.activation_s["cell"] == pytest.approx(activation, rel=1e-3)
    opened = 3600 - run.activation_s["cell"] - 300
    assert run.glucose_mM[0] == pytest.approx(
        2.5 + (5 / 1.01 - 2.5) * np.exp(-2 * area / 1e5 * opened), rel=1e-4
    )
    assert run.glucose_mM[-1] == pytest.approx(5 / 1.01)


def test_a_basal_level_beside_a_patient_is_only_the_level_far_off():
    with pytest.warns(SubcutisWarning, match="glucose.basal = 8 mM is only the level far off"):
        run = simulate({"glucose.basal": "8 mM"}, inject="0 s")
    assert run.blood_glucose_mM[0] == pytest.approx(6)
    assert not simulate({"glucose.basal": "6 mM"}, inject="0 s").provenance.warnings


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"glucose.blood": GIVEN_BLOOD["glucose.blood"]}, r"\[patient\] cannot be used with glucose.blood"),
        ({"insulin.blood": GIVEN_BLOOD["insulin.blood"]}, r"\[patient\] cannot be used with insulin.blood"),
        ({"insulin.position": [0, 0, 0]}, "cannot be used with insulin.position"),
        ({"insulin.amount": None}, "insulin.amount is missing"),
        ({"glucose.amount": None}, "glucose.amount is missing"),
        ({"gate": None}, r"no \[gate\] table"),
        ({"boundary.cell.glucose.open": {"type": "absorbing"}}, "open is absorbing"),
        ({"window.floor": "9.5 mM"}, "floor .* is not below threshold"),
        ({"window.floor": "-1 mM"}, "window.floor"),
        ({"window.floor": 3.9}, "window.floor.*unit is missing"),
        (GIVEN_BLOOD | {"insulin.blood": None}, "insulin.blood is missing"),
        (GIVEN_BLOOD | {"glucose.amount": "1 g"}, "glucose.position is missing"),
        (GIVEN_BLOOD | {"insulin.blood.times.0": "-1 s"}, "Count insulin's from the injection"),
    ],
)
def test_what_has_no_meaning_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        perfused(changes)


def test_a_floor_is_refused_for_a_rise():
    with pytest.raises(InputError, match="floor needs absolute readings"):
        subcutis.load("paper-scaled", {"window.floor": "1 mM"})


class Simple(Patient):
    """Levels that follow what has been released, sampled every seven minutes."""

    name: ClassVar[str] = "simple"
    secretes: float = 0.0
    step: float = 420.0

    def blood(self, doses, meals, until):
        times = np.arange(0, until + self.step, self.step)
        dosed, fed = (np.append(0, release.released(times[1:])) for release in (doses, meals))
        insulin = 60 * PICOMOLAR * (1 + dosed / 1e15 + self.secretes * fed / 1e23)
        glucose = 6 * MILLIMOLAR * (1 + fed / 2e23) / (1 + dosed / 1e16)
        return BloodCurves(TimeCourse(times, insulin), TimeCourse(times, glucose))


def test_a_third_partys_patient_runs_unless_it_secretes_insulin():
    with registered(Simple):
        assert simulate({"patient": {"type": "simple"}}, inject="10 min").glucose_mM[0] < 6
        for inject in ("never", "10 min"):
            with pytest.raises(InputError, match="insulin of patient 'simple' depends on meals"):
                simulate({"patient": {"type": "simple", "secretes": 0.1}}, inject=inject)


def test_the_contract_notices_secretion():
    check_patient(Simple(step=30))
    with pytest.raises(AssertionError, match="insulin must not depend on meals"):
        check_patient(Simple(step=30, secretes=0.1))
