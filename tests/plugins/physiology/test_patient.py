"""Hovorka's patient, against the equations written out again and integrated by another method."""

import itertools

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from subcutis.plugin import MILLIMOLAR, InputError, Pulse, Release
from subcutis.testing import check_patient
from subcutis_physiology._patient import Hovorka
from support.perfused import fasting, hovorka, perfused

MMOL, MILLIUNIT, HOUR = 6.02214076e20, 6.02214076e23 * 6e-12, 3600.0
MILLIUNITS_PER_LITRE = 6e-9 * MILLIMOLAR


def patient(**keys):
    return Hovorka.model_validate(
        {"weight": "75 kg", "fasting": "6 mM"} | keys, context={"species": "glucose"}
    )


def reference(doses, meals, minutes):
    """Glucose in mM and insulin in mU/L."""
    basal = fasting()[2]

    def change(t, y):
        meal, dose = (60 * float(release.rate(60 * t)) / 75 for release in (meals, doses))
        return hovorka(y, basal, meal / MMOL, dose / MILLIUNIT)

    state, rows = np.array(fasting()), []
    events = sorted({0, *doses.starts, *meals.starts, 60 * minutes[-1]})
    for start, end in itertools.pairwise(events):
        for row, release, unit in [(0, meals, MMOL * 75), (2, doses, MILLIUNIT * 75 * 0.12)]:
            state[row] += sum(p.weight for p in release.pulses if p.start == start and not p.order) / unit
        found = solve_ivp(change, (start / 60, end / 60), state, rtol=1e-9, atol=1e-12, dense_output=True)
        rows.append(found.sol(minutes[(minutes > start / 60) & (minutes <= end / 60)]))
        state = found.y[:, -1]
    return np.hstack(rows)[0] / 0.16, np.hstack(rows)[2]


def depot(amount, peak):
    return Release((Pulse(amount / peak**2, order=2, decay=1 / peak),))


@pytest.mark.parametrize(
    ("doses", "meals"),
    [
        (depot(2300 * MILLIUNIT, 3300), depot(222 * MMOL, 2400).delayed(1200)),
        (depot(20000 * MILLIUNIT, 3300).delayed(HOUR), depot(600 * MMOL, 2400)),
        (Release.impulse(3000 * MILLIUNIT), Release.impulse(100 * MMOL).delayed(HOUR)),
        (
            Release.steps([600, 1200], [3 * MILLIUNIT]) + depot(1000 * MILLIUNIT, 600).delayed(2 * HOUR),
            Release.steps([0, 900, 2000, 5000], [0.1 * MMOL, 0.02 * MMOL, 0.05 * MMOL]),
        ),
    ],
    ids=["depots", "through every threshold", "impulses", "steps"],
)
def test_the_curves_follow_the_equations_between_their_samples(doses, meals):
    minutes = np.linspace(0.013, 360, 5000)
    glucose, insulin = reference(doses, meals, minutes)
    found = patient().blood(doses, meals, 6 * HOUR)
    for course, exact in [
        (found.glucose, glucose * MILLIMOLAR),
        (found.insulin, insulin * MILLIUNITS_PER_LITRE),
    ]:
        assert (np.abs(course.at(60 * minutes) - exact) < 1e-4 * np.maximum(exact, 0.01 * exact.max())).all()
        assert len(course.times) < 1200
    assert set(meals.starts) <= set(found.glucose.kinks) <= set(found.glucose.times)
    assert set(doses.starts) <= set(found.insulin.kinks) <= set(found.insulin.times)


def test_it_keeps_the_contract():
    check_patient(patient())


@pytest.mark.parametrize("level", [0.5, 4.0, 12.0, 22.0])
def test_basal_insulin_holds_the_fasting_level(level):
    curves = patient(fasting=f"{level} mM").blood(Release(()), Release(()), 48 * HOUR)
    assert curves.glucose.values == pytest.approx(level * MILLIMOLAR, rel=1e-8)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        # 9 + (0.0161 − 0.0097)/(0.003 × 0.16) = 22.33
        ({"fasting": "23 mM"}, r"no basal insulin can hold fasting = 23 mM.*22\.3 mM"),
        ({"s1": "0 L/mU/min", "s3": "0 L/mU"}, "insulin has too little effect"),
        ({"fasting": "0 mM"}, "patient.fasting"),
        ({"weight": 75}, "patient.weight.*unit is missing"),
        ({"weight": "-75 kg"}, "patient.weight"),
        ({"s3": "0.05 1/min"}, "patient.s3"),
    ],
)
def test_bad_values_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        perfused({f"patient.{key}": value for key, value in keys.items()})


def test_constants_come_in_any_unit():
    given = patient(
        weight="165 lb", fasting="108 mg/dL", s3="5.2e-5 L/U", egp0="2.9 mg/kg/min", vg="160 mL/kg"
    )
    assert [given.weight, given.fasting / MILLIMOLAR, given.s3, given.egp0, given.vg] == pytest.approx(
        [74.84, 5.995, 5.2e-8, 0.016097, 0.16], rel=1e-3
    )


def test_events_that_differ_by_a_rounding_are_harmless():
    dose, meal = Release.impulse(2000 * MILLIUNIT), Release.impulse(100 * MMOL)
    apart = patient().blood(dose.delayed(600), meal.delayed(np.nextafter(600, 601)), HOUR)
    together = patient().blood(dose.delayed(600), meal.delayed(600), HOUR)
    times = np.array([599.0, 600.02, 700.0, HOUR])
    for name in ("glucose", "insulin"):
        assert getattr(apart, name).at(times) == pytest.approx(getattr(together, name).at(times), rel=1e-4)
