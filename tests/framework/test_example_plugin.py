"""The example plugin, installed as a user would install it and used from the command line."""

import importlib.util
import json
import math
import os
import subprocess
import sys
from pathlib import Path

import pytest

import subcutis
from subcutis._cli import run
from subcutis._registry import registry
from support import channel

PLUGIN = Path(__file__).parents[2] / "docs" / "example-plugin"
PATIENT = Path(__file__).parents[1] / "reference" / "tissue" / "patient.toml"
WINDOW = ["window", str(PLUGIN / "scenario.toml"), "--optimizer", "grid", "--json"]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    target = tmp_path_factory.mktemp("site")
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--disable-pip-version-check"]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", *offline, "--target", target, PLUGIN], check=True
    )
    return target


@pytest.fixture
def installed(site, monkeypatch):
    """In this process, where the solvers are compiled already."""
    with monkeypatch.context() as patch:
        patch.syspath_prepend(site)
        registry.cache_clear()
        yield
    registry.cache_clear()


def test_a_new_process_finds_it_by_its_entry_point(site):
    command = [Path(sys.executable).with_name("subcutis"), *WINDOW]
    done = subprocess.run(command, env=os.environ | {"PYTHONPATH": str(site)}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["optimizer_details"] == {"spacing_s": 3.0}


def test_without_it_the_scenario_is_refused(capsys):
    assert run(WINDOW) == 2
    assert "unknown insulin model 'premixed'" in capsys.readouterr().err


@pytest.mark.parametrize("solver", registry().names("solver"))
def test_it_works_on_every_solver(solver, installed, capsys):
    assert run([*WINDOW, "--solver", solver]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert answer["intervals_s"] == [[-9.0, -3.0]]


def test_its_own_tests_pass(installed):
    spec = importlib.util.spec_from_file_location("example_tests", PLUGIN / "tests" / "test_contracts.py")
    tests = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(tests)
    checks = [check for name, check in vars(tests).items() if name.startswith("test_")]
    assert len(checks) == 6
    for check in checks:
        check()


def test_its_solver_gives_the_closed_form_and_refuses_other_shapes(installed):
    found = subcutis.solve(channel.problem(), solver="sphere-series")
    uptake, _ = channel.closed_form(channel.TIMES)
    assert found.absorbed["rx"] == pytest.approx(uptake, abs=1e-6 * uptake.max())
    disc = subcutis.load("channel", {"body.rx.shape": {"type": "red-cell", "center": [0, 0, 0]}})
    with pytest.raises(subcutis.InputError, match="at most one sphere"):
        subcutis.solve(disc, solver="sphere-series")


def test_its_gate_opens_at_the_activation_and_stays_open(installed):
    latched = subcutis.load(PLUGIN / "scenario.toml", {"gate": {"type": "latch", "molecules": 1e4}})
    run, usual = (subcutis.simulate(each, inject="-2 s") for each in (latched, PLUGIN / "scenario.toml"))
    [activation] = usual.activation_s.values()
    assert list(run.as_dict()["open_s"].values()) == [[[pytest.approx(activation - 2, abs=0.01), None]]]


def test_its_patient_supplies_the_tissue(installed):
    changes = {"patient": {"type": "tank", "fasting": "6 mM"}, "glucose.meal": {"type": "impulse"}}
    changes |= {"glucose.amount": "12 mmol", "output.times": ["1 h"], "tolerance": 0.05}
    run = subcutis.simulate(subcutis.load(PATIENT, changes), solver="adomian", inject="never")
    assert run.as_dict()["blood_glucose_mM"] == [pytest.approx(6 + math.exp(-1), rel=1e-4)]
