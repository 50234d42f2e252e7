"""Quantities and arrays mean what their text does, wherever Python gives a value."""

import datetime
import math
import subprocess
import sys
from typing import Annotated

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr

import subcutis
from subcutis import _units as units
from subcutis.plugin import Parameters, fingerprint, quantity
from subcutis_physiology._boundaries import Robin
from support import stand_in

u = pint.UnitRegistry()
for definition in ("tick = 2 s", "IU = [insulin]", "pen = 300 IU", "vial = 3 nmol", "widget = [widget]"):
    u.define(definition)
Q = u.Quantity
BLOOD = {"type": "points", "times": ["0 min", "30 min"], "values": ["90 mg/dL", "140.5 mg/dL"]}

SAME = [
    ("gate.delay", 5 * u.min, "5 min"),
    ("gate.delay", Q(np.float32(0.1), "hour"), "0.1 h"),
    ("gate.delay", 3 * u.tick, "6 s"),
    ("gate.delay", 0.3 * u.day, "0.3 day"),
    ("gate.delay", np.timedelta64(5 * 10**9, "ns"), "5 s"),
    ("gate.delay", pd.Timedelta("90s"), "90 s"),
    ("gate.delay", datetime.timedelta(minutes=2), "120 s"),
    ("glucose.diffusion", Q(6.7e-6, "cm^2/s"), "6.7e-6 cm^2/s"),
    ("insulin.degradation", 0.6 / u.hour, "0.6 1/h"),
    ("window.threshold", Q(3.3, "mM"), "3.3 mM"),
    ("window.threshold", Q(60, "mg/dL"), "60 mg/dL"),
    ("glucose.amount", 2 * u.ug, "2 ug"),
    ("glucose.amount", Q(1e6, "count"), 1e6),
    ("glucose.amount", 2 * u.vial, "6.000000000000001e-09 mol"),
    ("insulin.amount", 4 * u.U, "4 U"),
    ("insulin.amount", Q("4 units"), "4 U"),
    ("insulin.amount", 4 * u.mIU, "4 mU"),
    ("insulin.amount", 0.5 * u.pen, "150 U"),
    ("tolerance", 1 * u.percent, 0.01),
    ("tolerance", Q(2, "mm/m"), 0.002),
    ("length_unit", u.um, "um"),
    ("move_into_clefts", np.False_, False),
    ("solver.particles", {"seed": np.int64(3), "time_step": 10.0 * u.ms}, {"seed": 3, "time_step": "10 ms"}),
    ("sensor.position", np.array([90, 80, 0]), [90, 80, 0]),
    ("sensor.position", [0.09, 0.08, 0] * u.mm, ["0.09 mm", "0.08 mm", "0 mm"]),
    ("sensor.position", (0.09 * u.mm, np.float64(80), "0 m"), ["0.09 mm", 80, 0]),
    ("sensor.position", xr.DataArray([0.09, 0.08, 0], attrs={"units": "mm"}), ["0.09 mm", "0.08 mm", 0]),
    ("output.times", xr.DataArray([1, 2] * u.min), ["1 min", "2 min"]),
    ("output.times", pd.Series([1 * u.min, 2 * u.s], index=[7, 3], dtype=object), ["1 min", "2 s"]),
    ("output.times", pd.to_timedelta([1, 2], unit="min"), ["60 s", "120 s"]),
    ("domain.z", [-np.inf, 5] * u.mm, ["-inf", "5 mm"]),
    ("glucose.blood", BLOOD | {"times": [0, 30] * u.min, "values": Q([90, 140.5], "mg/dL")}, BLOOD),
    (
        "body.0.shape",
        {"type": "red-cell", "center": np.zeros(3), "rotation": [90 * u.deg, math.pi * u.rad, 10]},
        {"type": "red-cell", "center": [0, 0, 0], "rotation": [90, 180, 10]},
    ),
    (
        "body.0.shape",
        {"type": "vessel", "path": pd.DataFrame({"x": [0, 9], "y": 0, "z": 1}), "radius": 2 * u.um},
        {"type": "vessel", "path": [[0, 0, 1], [9, 0, 1]], "radius": 2},
    ),
]


@pytest.mark.parametrize(("key", "given", "text"), SAME, ids=[f"{n} {row[0]}" for n, row in enumerate(SAME)])
def test_the_key_and_the_saved_scenario_are_those_of_the_text(key, given, text):
    one, other = (subcutis.load("paper-scaled", {key: value}) for value in (given, text))
    assert one.resolved() == other.resolved()
    assert fingerprint(one) == fingerprint(other)


FAULTS = [
    ("gate.delay", 5 * u.m, "'5 m'.*not a unit of time"),
    ("gate.delay", np.nan * u.min, "finite"),
    ("gate.delay", np.float64(5), "unit is missing"),
    ("gate.delay", 1j * u.s, "real number"),
    ("gate.delay", 2 * u.widget, "not a known unit"),
    ("gate.delay", Q(20, "degC"), "not a unit of time"),
    ("gate.delay", np.datetime64("2024-01-01"), "not a date"),
    ("gate.delay", [1, 2] * u.s, "expected a time"),
    ("glucose.amount", 4 * u.IU, "not a unit of amount"),
    ("sensor.radius", Q(5, ""), "no dimension"),
    ("sensor.position", np.array([0, np.nan, 0]), "finite"),
    ("sensor.position", np.ma.masked_equal([1, 2, 3], 2), "masked"),
    ("sensor.position", pd.Series([1, None, 3], dtype="Int64"), "finite"),
    ("sensor.position", np.zeros((3, 3)), "expected a length"),
    ("output.times", np.array([1.0, 2.0]), "unit is missing"),
    ("tolerance", 0.01 * u.s, "valid number"),
]


@pytest.mark.parametrize(("key", "given", "cause"), FAULTS, ids=[f"{n}" for n in range(len(FAULTS))])
def test_a_faulty_value_is_refused_by_its_key(key, given, cause):
    with pytest.raises(subcutis.InputError, match=f"{key}.*{cause}"):
        subcutis.load("paper-scaled", {key: given})


def test_plugins_and_problems_can_be_made_directly():
    class Bath(Parameters):
        heat: Annotated[float, *quantity("a temperature", "K", "310 K")]

    assert Bath(heat=Q(37, "degC")).heat == pytest.approx(310.15)
    assert Robin(rate=Q(2, "mm/s")).rate == pytest.approx(2000)
    source = [{"position": np.array([1, 0, 0]), "amount": 2 * u.fmol}]
    problem = subcutis.Problem(length_unit="mm", field={"diffusion": Q(80, "um^2/s")}, source=source)
    assert problem.with_values({"tolerance": 0.01}).source[0].position == (1000, 0, 0)
    assert subcutis.Problem(field={"diffusion": 80}, source=source).field.diffusion == 80


@pytest.mark.usefixtures("stand_ins")
def test_the_jobs_take_quantities_and_arrays():
    scenario, on = stand_in.scenario(), {"solver": "exact"}
    assert subcutis.simulate(scenario, inject=0.05 * u.min, **on).injection_s == 3
    with pytest.raises(subcutis.InputError, match=r"inject.*not a unit of time"):
        subcutis.simulate(scenario, inject=3 * u.m, **on)

    given, text = (
        subcutis.sweep(scenario, {"gate.delay": delays}, **on)
        for delays in (np.linspace(1, 2, 2) * u.s, ["1 s", "2 s"])
    )
    assert given.points == text.points
    with pytest.raises(subcutis.InputError, match="finite"):
        subcutis.sweep(scenario, {"gate.delay": [1, np.nan] * u.s}, **on)

    region = subcutis.region(scenario, doses=[1, 2] * u.nU, points=np.array([2, 3]), **on)
    assert region.dose_U == pytest.approx([1e-9, 1.5e-9, 2e-9])
    box = np.array([[-1, 1], [-1, 1], [0, 2]]) * u.mm
    maps = subcutis.snapshot(
        scenario, at=[0.1] * u.min, box=box, plane=("z", 1 * u.mm), points=np.int64(3), set={"body": []}
    )
    assert maps.time_s.tolist() == [6]
    assert [axis.tolist() for axis in maps.axes_um] == [[-1000, 0, 1000], [-1000, 0, 1000], [1000]]


def test_everyday_units_have_the_factors_that_pint_gives():
    cases = [
        (symbol, "*".join(f"{name}^{n}" for name, n in base.items()), None)
        for symbol, (_, base) in units._EVERYDAY.items()
    ]
    cases += [("mg/dL", "molecule/um^3", "glucose"), ("mU/L", "molecule/um^3", "insulin")]
    cases += [("1/M/min", "um^3/molecule/s", None), ("mm/mm^3", "1/um^2", None), ("h^-1*cm", "um/s", None)]
    for unit, wanted, species in cases:
        expected = units._pint_factor(unit, units.Dimension("a thing", wanted, unit), species)
        assert units._everyday_factor(unit, wanted, species) == pytest.approx(expected, rel=1e-14, abs=0), (
            unit
        )
    assert units._everyday_factor("g", "molecule", "insulin") is None


def test_arrays_and_common_units_load_no_other_library():
    script = (
        "import sys, numpy, subcutis; subcutis.load('paper-scaled', {'sensor.position': numpy.ones(3)}); "
        "[subcutis.load(name) for name in subcutis.example()]; "
        "assert not {'pint', 'pandas', 'xarray'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_scenarios_and_their_parts_show_briefly_and_text_stays_text():
    name, times = "<img src=x>\x1b[2J" + "x" * 5000, np.arange(5000) * u.s
    blood = {"type": "points", "times": times, "values": np.ones(5000) * u.mM}
    scenario = subcutis.load("paper-scaled", {"body.0.name": name, "glucose.blood": blood})
    problem = subcutis.load("channel", {"probe": [{"name": name, "position": [0, 9, 0]}]})
    for thing in (scenario, scenario.body[0], scenario.glucose, scenario.glucose.blood, problem):
        assert len(repr(thing)) < 1500 and str(thing) == repr(thing)
        assert "\x1b" not in repr(thing) and "<img" not in thing._repr_html_()
    assert "&lt;img src=x&gt;" in problem._repr_html_()
    assert "1 mM" in repr(scenario.glucose.blood)
