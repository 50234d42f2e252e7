"""Bad input about walls and blood exits 2 and names the cause."""

import json
import math
from pathlib import Path
from typing import ClassVar

import pytest
import tomli_w

import subcutis
from subcutis._cli import run
from subcutis._engine.overrides import overridden
from subcutis._text import read_toml
from subcutis.plugin import InputError, Solver, registered

TISSUE = Path(__file__).parents[1] / "reference" / "tissue"
EXCHANGE = {"type": "exchange", "rate": "1 um/s"}
ACROSS = {"type": "sphere", "center": [100, 25, 25], "radius": 40}

FAULTS = {
    "empty": ({"domain.x": [5, 5]}, "domain.x = [5, 5]: the domain is empty"),
    "reversed": ({"domain.y": [50, 0]}, "the domain is reversed"),
    "one end": ({"domain.y": [50]}, "expected the two ends"),
    "not a number": ({"domain.y": [math.nan, 50]}, "must be finite"),
    "both infinite": ({"domain.y": [math.inf, math.inf]}, "the domain is empty"),
    "sensor outside": (
        {"sensor.position": [100, 50.5, 0]},
        "sensor.position = (100, 50.5, 0) µm lies outside",
    ),
    "source outside": (
        {"glucose.position": [-1, 0, 49], "glucose.amount": 1},
        "glucose.position = (-1, 0, 49)",
    ),
    "body outside": ({"body.small.shape.center": [200, 0, 0]}, "'small'"),
    "no blood": (
        {"insulin.blood": None},
        "boundary.vessel.insulin exchanges with the blood, but insulin.blood",
    ),
    "disorder": ({"glucose.blood.times": ["0 s", "9 s", "8 s", "10 s"]}, "out of order"),
    "negative": ({"insulin.blood.values": ["1 pM", "-1 pM", "1 pM"]}, "insulin.blood.values.1 = '-1 pM'"),
    "negative basal": ({"glucose.basal": "-5 mM"}, "glucose.basal = '-5 mM'"),
    "unpaired": ({"insulin.blood.values": ["1 pM"]}, "3 times and 1 values"),
    "absorbing": (
        {"boundary.cell.glucose.open": {"type": "absorbing"}},
        "boundary.cell.glucose.open is absorbing",
    ),
    "rises": ({"boundary.cell.glucose.open.basal": "5 mM"}, "boundary.cell.glucose.open.basal is for rises"),
    "amount alone": ({"glucose.amount": "1 nmol"}, "glucose.position is missing"),
    "cut off": (
        {
            "domain.x": [0, 200],
            "body.small.shape": ACROSS,
            "body.capillary.shape.end": [20, 50, 50],
            "sensor.position": [190, 25, 25],
        },
        "sensor.position = (190, 25, 25) µm lies in fluid that is cut off",
    ),
    "nothing renews it": (
        {"glucose.blood": None, "glucose.basal": "5 mM", "boundary.vessel.glucose": {"type": "reflecting"}},
        "glucose has no steady state above zero",
    ),
    "basal insulin opens the cells": (
        {
            "glucose.blood": None,
            "glucose.basal": "5 mM",
            "boundary.vessel.glucose": {"type": "reflecting"},
            "boundary.cell.glucose.closed": {"type": "reflecting"},
        },
        "glucose has no steady state above zero",
    ),
    "receptors swallow it": (
        {
            "insulin.degradation": "0 1/s",
            "boundary.vessel.insulin": {"type": "reflecting"},
            "boundary.cell.insulin": {"type": "receptor", "count": 1e5, "internalise": "0.1 1/h"},
        },
        "insulin has no steady state above zero",
    ),
}


@pytest.mark.parametrize(("values", "cause"), FAULTS.values(), ids=FAULTS)
def test_a_fault_is_named(tmp_path, capfd, values, cause):
    (path := tmp_path / "faulty.toml").write_text(
        tomli_w.dumps(overridden(read_toml(TISSUE / "perfused-cells.toml"), values))
    )
    assert run(["simulate", str(path)]) == 2
    assert cause in " ".join(capfd.readouterr().err.split())


class Unaware(Solver):
    """As a third party wrote it before there were walls."""

    name: ClassVar[str] = "unaware"

    def prepare(self, domain):
        raise AssertionError("it must be refused before any work")


@pytest.mark.parametrize(
    ("scenario", "values", "cause"),
    [
        (TISSUE / "skin.toml", {}, "has walls"),
        ("paper", {"glucose.basal": "5 mM"}, "blood or a basal level"),
        ("channel", {"field.basal": "5 mM"}, "blood or a basal level"),
        ("channel", {"domain.z": [-50, 50]}, "has walls"),
        (
            "paper",
            {
                "gate": {"type": "graded", "half": "1 pM", "lag": "1 s"},
                "boundary.cell.glucose.open": {"type": "robin", "rate": "1 um/s"},
            },
            "the gate is graded",
        ),
    ],
)
def test_a_solver_that_declares_nothing_is_refused(scenario, values, cause):
    document = subcutis.load(scenario, values)
    job = subcutis.solve if isinstance(document, subcutis.Problem) else subcutis.simulate
    with registered(Unaware), pytest.raises(InputError, match=f"{cause}.*'unaware'.*adomian, bem, fem"):
        job(document, solver="unaware")


def test_endless_sides_are_saved_and_read_back():
    scenario = subcutis.load(TISSUE / "skin.toml", {"length_unit": "nm", "domain.x": ["-0.3 mm", "inf"]})
    again = subcutis.load(json.loads(json.dumps(scenario.resolved(), allow_nan=False)))
    assert again.walls.low == (-300, -math.inf, -math.inf)
    assert again.walls.high == pytest.approx((math.inf, math.inf, 0.07))


def test_a_point_is_on_a_wall_in_whatever_unit():
    for wall in range(101, 140):
        values = {"domain.z": [-math.inf, f"{wall / 1e6} m"], "sensor.position": [80, 60, wall]}
        scenario = subcutis.load(TISSUE / "skin.toml", values)
        assert scenario.sensor.position[2] == scenario.walls.high[2]
