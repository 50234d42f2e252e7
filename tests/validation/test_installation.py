"""The product as a newcomer installs it. Needs the package index, and a git checkout."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def call(*arguments, **options):
    return subprocess.run(
        list(map(str, arguments)), check=True, text=True, stdout=subprocess.PIPE, **options
    ).stdout


@pytest.mark.validation
@pytest.mark.parametrize("source", ["wheel", "git"])
@pytest.mark.parametrize("version", ["3.11", "3.13"])
def test_the_tutorial_and_the_command_run_in_a_new_environment(tmp_path, source, version):
    python = shutil.which(f"python{version}")
    if python is None or subprocess.run([python, "-V"], capture_output=True).returncode:
        pytest.skip(f"python{version} is not on PATH")
    package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        call(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
        [package] = tmp_path.glob("*.whl")
    call(python, "-m", "venv", tmp_path / "env")
    python = tmp_path / "env/bin/python"
    call(python, "-m", "pip", "install", "--quiet", "--no-compile", package, "nbclient", "ipykernel")
    clean = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    clean["SUBCUTIS_CACHE"] = str(tmp_path / "cache")  # or one pairing would answer for the next
    call(python, ROOT / "tests/support/notebook.py", cwd=tmp_path, env=clean)
    arguments = ["window", "paper-scaled", "--json", "--no-cache", "--out", "result"]
    answer = json.loads(call(tmp_path / "env/bin/subcutis", *arguments, cwd=tmp_path, env=clean))
    assert answer["intervals_s"] == [pytest.approx([-2415.3, 638.0], abs=29)]
    assert (tmp_path / "result" / "report.html").is_file()


# Between them, these run every command and solver, and use every dependency.
ON_LOWEST = ["framework/commands", "framework/output", "framework/scenario", "meshes"]
ON_LOWEST += [f"framework/test_{name}.py" for name in ("contracts", "kernel", "stale_results")]


@pytest.mark.validation
def test_the_lowest_declared_versions_work(tmp_path):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = project["dependencies"] + project["optional-dependencies"]["cluster"]
    lowest = ["{}=={}".format(*re.match(r"(.+?)>=([\d.]+)", line).groups()) for line in declared]
    if sys.version_info[:2] != (3, 11):
        pytest.skip("the lowest versions go with the lowest Python, 3.11")
    call(sys.executable, "-m", "venv", tmp_path / "env")
    python = tmp_path / "env/bin/python"
    call(python, "-m", "pip", "install", "--quiet", ROOT, *lowest, "pytest", "hypothesis", "trimesh")
    # The outer run's options may need plugins that this environment lacks.
    clean = {name: value for name, value in os.environ.items() if name != "PYTEST_ADDOPTS"}
    tests = [f"tests/{name}" for name in ON_LOWEST]
    ran = subprocess.run([python, "-m", "pytest", "-q", *tests], cwd=ROOT, env=clean)
    assert ran.returncode == 0
