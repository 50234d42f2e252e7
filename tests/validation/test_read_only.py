"""An install that cannot be written to, and a user with no home folder, as in a cluster's container."""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import tomli_w

from support.spheres import scenario

SOLVERS = ["adomian", "bem", "fem", "particles"]
PACKAGES = [
    "subcutis",
    "bempp_cl",
    *(f"subcutis_{n}" for n in [*SOLVERS, "meshes", "optimizers", "physiology"]),
]


@pytest.fixture(scope="module")
def container(tmp_path_factory):
    """Files stand where folders would be made, since permissions do not stop root."""
    root = tmp_path_factory.mktemp("container")
    for name in PACKAGES:
        source = Path(importlib.util.find_spec(name).origin).parent
        shutil.copytree(source, root / "site" / name, ignore=shutil.ignore_patterns("__pycache__"))
    for folder in {path.parent for path in root.rglob("*.py")}:
        (folder / "__pycache__").touch()
    (root / "home").touch()
    (root / "tmp").mkdir()
    (root / "cell.toml").write_text(tomli_w.dumps(scenario(tolerance=0.05)))
    return root


@pytest.mark.validation
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_job_runs_quietly_keeps_its_caches_and_leaves_nothing_else(container, solver):
    settings = {name: os.environ[name] for name in ("PATH", "LD_LIBRARY_PATH") if name in os.environ}
    settings |= {"HOME": container / "home", "TMPDIR": container / "tmp", "PYTHONPATH": container / "site"}
    line = f"-m subcutis simulate cell.toml --solver {solver} --json --out {solver}"
    entries = len(list(container.glob("tmp/*/*.npz")))
    ran = subprocess.run([sys.executable, *line.split()], cwd=container, env=settings, capture_output=True)
    assert ran.returncode == 0, ran.stderr
    assert b"atplotlib" not in ran.stderr
    assert max(json.loads(ran.stdout)["glucose_mM"]) > 0
    assert (container / solver / "report.html").is_file()
    assert [path.name for path in (container / "tmp").iterdir()] == [f"subcutis-{os.getuid()}"]
    assert len(list(container.glob("tmp/*/*.npz"))) > entries
