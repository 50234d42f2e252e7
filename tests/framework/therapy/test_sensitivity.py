from pathlib import Path

import numpy as np
import pytest
import tomli_w

import subcutis
from subcutis.plugin import InputError
from subcutis.testing._common import perfused_table
from support import stand_in
from support.perfused import SOLVER, exact_edges, perfused


def test_the_shifts_are_the_derivatives_of_the_edges():
    keys = ["body.vessel.shape.radius", "insulin.amount", "glucose.amount", "insulin.diffusion"]
    found = subcutis.sensitivity(perfused(), keys, solver=SOLVER)
    assert found.parameters == [keys[2], keys[1], keys[0], keys[3]]
    assert (found.edges, found.limits) == (["start", "end"], ["floor", "threshold"])
    area = found.surfaces[0].area
    for row, (name, value) in enumerate([("grams", 40), ("units", 2.2)]):
        low, high = (exact_edges(area, **{name: value * factor}) for factor in (0.995, 1.005))
        assert (
            np.abs(found.shift_per_percent_s[row] - (high - low)) < found.shift_per_percent_error_s[row]
        ).all()
        assert found.shift_per_percent_s[row] == pytest.approx(high - low, rel=0.02, abs=0.1)
    assert found.shift_per_percent_s[3] == pytest.approx(0, abs=1e-6)  # well-mixed fluid knows no diffusion


def test_a_later_gate_moves_both_edges_earlier_by_as_much(stand_ins):
    found = subcutis.sensitivity(stand_in.scenario(), ["gate.delay"], solver="exact")
    assert found.shift_per_percent_s[0] == pytest.approx([-0.03, -0.03], rel=0.02)


@pytest.mark.filterwarnings("ignore:.*still falling")
def test_a_step_that_closes_the_window_is_cut_down():
    found = subcutis.sensitivity(perfused(), ["insulin.amount"], step=0.5, solver=SOLVER)
    assert found.steps == [0.125] and np.isfinite(found.shift_per_percent_s).all()


def test_the_command_scales_defaults_and_keeps_the_notice(command):
    Path("patient.toml").write_text(tomli_w.dumps(perfused_table()))
    line = f"sensitivity patient.toml --solver {SOLVER} --parameters patient.s1 --set window.earliest=-1h"
    ran = command(line, "--json", "--out", "out")
    assert ran.code == 0 and ran.json["values"] == ["0.00512 L/mU/min"] and ran.json["edges"] == ["end"]
    assert ran.json["shift_per_percent_s"][0][0] > 0
    for text in [
        ran.out,
        *(Path("out", name).read_text("utf-8") for name in ("sensitivity.csv", "report.html")),
    ]:
        assert "not dosing advice" in text


@pytest.mark.parametrize(
    ("changes", "keys", "step", "message"),
    [
        ({}, [], 0.05, "list of different keys"),
        ({}, [], 0.05, "list of different keys"),
        ({}, ["gate.lag"], 5, "0.05 for 5 %"),
        ({}, ["gate.lags"], 0.05, "Did you mean 'lag'"),
        ({}, ["gate.type"], 0.05, "is no quantity"),
        ({}, ["gate"], 0.05, "is no quantity"),
        ({}, ["sensor.lag"], 0.05, "is zero"),
        ({}, ["tolerance"], 0.05, "no parameter of the model"),
        ({"patient.fasting": "22 mM"}, ["patient.fasting"], 0.05, "cannot be changed by 5 %"),
        ({"insulin.amount": "6 U"}, ["gate.lag"], 0.05, "no edge to move.*below the floor"),
        (
            {"window.earliest": "-40 min", "window.latest": "-30 min"},
            ["gate.lag"],
            0.05,
            "whole search range",
        ),
    ],
)
def test_bad_input_is_refused(changes, keys, step, message):
    with pytest.raises(InputError, match=message):
        subcutis.sensitivity(perfused(changes), keys, step=step, solver=SOLVER)
