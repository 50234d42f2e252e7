"""The example plugin, installed as a user would install it and used from the command line."""

import importlib.util
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from subcutis._cli import run
from subcutis._registry import registry

PLUGIN = Path(__file__).parents[2] / "docs" / "example-plugin"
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
    tests.test_clearance()
    tests.test_premixed()
    tests.test_grid()
