"""Each refusal names the key, the value and the remedy."""

import math

import pytest

import subcutis
from support.spheres import scenario

FAULTS = [
    ({"gate.dealy": "5 s"}, ["gate", "'dealy'", "Did you mean 'delay'"]),
    ({"gate.type": "avrage"}, ["gate", "'avrage'", "Did you mean 'average'"]),
    ({"body.0.shape.type": "spere"}, ["body.0.shape", "Did you mean 'sphere'"]),
    ({"glucose.diffusion": 670}, ["glucose.diffusion = 670", "unit is missing", "um^2/s"]),
    ({"glucose.diffusion": "670"}, ["glucose.diffusion = '670'", "unit is missing"]),
    ({"glucose.diffusion": "670 um/s"}, ["glucose.diffusion = '670 um/s'", "not a unit of", "um^2/s"]),
    ({"gate.delay": "5 blinks"}, ["gate.delay = '5 blinks'", "not a known unit"]),
    ({"gate.delay": "0,5 h"}, ["gate.delay = '0,5 h'", "decimal point"]),
    ({"gate.delay": "1 h 30 min"}, ["gate.delay = '1 h 30 min'", "12 min"]),
    ({"gate.delay": "-5 s"}, ["gate.delay = '-5 s'", "greater than or equal to 0"]),
    ({"glucose.amount": math.nan}, ["glucose.amount = nan", "finite"]),
    ({"window.horizon": "inf s"}, ["window.horizon = 'inf s'", "finite"]),
    ({"glucose.amount": "4 U"}, ["glucose.amount = '4 U'", "not a unit of amount"]),
    ({"insulin.amount": True}, ["insulin.amount = True", "expected an amount"]),
    ({"sensor.position": [1, 2]}, ["sensor.position = [1, 2]", "three values"]),
    ({"body.0.shape.radius": 0}, ["body.0.shape.radius = 0", "greater than 0"]),
    ({"body.0.group": "cel"}, ["'cel'", "Did you mean 'cell'"]),
    ({"sensor": None}, ["sensor is missing"]),
    ({"gate": None}, ["boundary.cell.glucose", "no [gate]"]),
    ({"window.earliest": "1 h"}, ["earliest (3600 s)", "latest (100 s)"]),
    ({"length_unit": "s"}, ["length_unit = 's'", '"um"']),
    ({"format": 2}, ["format = 2", "Upgrade"]),
    ({"solver.adomain.order": 2}, ["'adomain'", "Did you mean 'adomian'"]),
    ({"solver.adomian.order": -1}, ["solver.adomian.order = -1"]),
    ({"body.7.group": "cell"}, ["body.7.group", "no entry '7'"]),
]


@pytest.mark.parametrize(("values", "phrases"), FAULTS, ids=lambda item: str(item)[:40])
def test_faulty_values(values, phrases):
    with pytest.raises(subcutis.InputError) as refusal:
        subcutis.load(scenario()).with_values(values)
    for phrase in phrases:
        assert phrase in str(refusal.value)


def test_unknown_example_names_the_nearest():
    with pytest.raises(subcutis.InputError, match="Did you mean 'paper-scaled'"):
        subcutis.load("paper-scalde")


def test_only_the_window_needs_a_threshold():
    with pytest.raises(subcutis.InputError, match=r"window\.threshold is missing"):
        subcutis.find_window(scenario())


def test_a_form_that_the_solver_lacks_names_those_that_have_it():
    saturating = {"type": "michaelis-menten", "vmax": "2 pmol/cm^2/s", "km": "5 mM"}
    with pytest.raises(subcutis.InputError, match=r"non-linear.*'particles'.*that do: adomian, bem, fem"):
        subcutis.simulate(scenario(saturating), solver="particles")
