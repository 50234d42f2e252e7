"""What the steady start does to levels and to gates that count molecules."""

import math

import pytest

import subcutis
from subcutis.plugin import MILLIMOLAR, SubcutisWarning

PICOMOLAR = 1e-9 * MILLIMOLAR
RADIUS, DIFFUSION, RATE = 30.0, 150.0, 2.0


def one_cell(values):
    table = {
        "tolerance": 0.01,
        "insulin": {"diffusion": f"{DIFFUSION} um^2/s", "basal": "60 pM", "time": "0 s"},
        "glucose": {"diffusion": "670 um^2/s", "position": [0, 90, 0], "amount": 1e12},
        "gate": {"type": "average", "molecules": 1, "delay": "1 h", "duration": "1 h"},
        "sensor": {"position": [90, 0, 0]},
        "window": {"horizon": "4 h"},
        "boundary": {
            "cell": {
                "insulin": {"type": "robin", "rate": f"{RATE} um/s"},
                "glucose": {"type": "gated", "closed": {"type": "reflecting"}, "open": {"type": "absorbing"}},
            }
        },
        "body": [
            {
                "name": "cell",
                "group": "cell",
                "shape": {"type": "sphere", "center": [0] * 3, "radius": RADIUS},
            }
        ],
    }
    return subcutis.load(table, values)


def activation(values):
    run = subcutis.simulate(one_cell(values), cache=False)
    return run.activation_s["cell"], run.activation_error_s["cell"]


def test_the_first_molecule_of_a_basal_level_is_timed_to_the_tolerance():
    flux = 4 * math.pi * RADIUS**2 * RATE * 60 * PICOMOLAR / (1 + RATE * RADIUS / DIFFUSION)
    time, error = activation({})
    assert abs(time - 1 / flux) < error < 0.01 * time


@pytest.mark.filterwarnings("ignore:When, or whether")
@pytest.mark.parametrize(("molecules", "is_in_tail"), [(1, True), (1e7, False)])
def test_a_source_beside_a_faint_basal_level_activates_when_it_would_alone(molecules, is_in_tail):
    source = {"insulin.position": [-60, 0, 0], "insulin.amount": 1e10, "gate.molecules": molecules}
    exact, known = activation(source | {"insulin.basal": None})
    time, error = activation(source | {"insulin.basal": "1e-6 pM"})
    assert abs(time - exact) < error + known
    assert is_in_tail or error < 0.05 * time


def test_a_clinical_threshold_is_doubted_where_only_insulin_is_absolute():
    with pytest.warns(SubcutisWarning, match="looks like a clinical glucose level"):
        activation({"window.threshold": "180 mg/dL"})


def test_receptors_that_keep_what_they_bind_leave_a_closed_box_at_its_level():
    problem = {
        "domain": {axis: [0, 50] for axis in "xyz"},
        "field": {"diffusion": "150 um^2/s", "basal": "1 nM"},
        "probe": [{"name": "corner", "position": [50, 50, 50]}],
        "output": {"times": ["0 s", "1 h"]},
        "boundary": {"cell": {"type": "receptor", "count": 1e5}},
        "body": [{"group": "cell", "shape": {"type": "sphere", "center": [0, 0, 0], "radius": RADIUS}}],
    }
    assert subcutis.solve(problem, cache=False).concentration_mM["corner"] == pytest.approx(1e-6, rel=1e-6)
