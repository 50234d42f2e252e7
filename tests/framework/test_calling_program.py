"""A program that calls subcutis finds its process as it left it."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import gmsh
import numpy as np
import psutil
import pytest

from subcutis.plugin import Ball, SolveError, run_gmsh
from subcutis_fem._volume import fill
from subcutis_meshes import Sphere
from support.shapes import geometry

posix = pytest.mark.skipif(os.name != "posix", reason="it uses POSIX signals")

# The C library is asked directly, since `os.environ` and `signal` do not see what C code changes.
STATE = """
import ctypes, locale, logging, os, random, resource, signal, subprocess, sys, warnings
import matplotlib, numba, numpy, scipy.linalg, scipy.optimize, scipy.sparse, threadpoolctl

def handler(number):
    ctypes.CDLL(None).sigaction(number, None, action := ctypes.create_string_buffer(512))
    return action.raw[:8]

def state():
    return {
        "signals": [handler(number) for number in range(1, 32)],
        "locale": locale.setlocale(locale.LC_ALL),
        "environment": subprocess.check_output(["/usr/bin/env"]),
        "stack": resource.getrlimit(resource.RLIMIT_STACK),
        "folder": os.getcwd(),
        "import path": list(sys.path),
        "warnings": (list(warnings.filters), warnings.showwarning, numpy.geterr()),
        "logging": (logging.root.level, list(logging.root.handlers)),
        "matplotlib": dict(dict.items(matplotlib.rcParams)),
        "random": (random.getstate(), numpy.random.get_state()[1].tolist(), numpy.random.get_state()[2]),
        "threads": [pool.num_threads for pool in pools.lib_controllers],
    }

logging.basicConfig()
locale.setlocale(locale.LC_ALL, "C")
resource.setrlimit(resource.RLIMIT_STACK, (8 << 20, resource.getrlimit(resource.RLIMIT_STACK)[1]))
pools = threadpoolctl.ThreadpoolController()
before = state()
"""
UNCHANGED = """
changes = {key: (before[key], value) for key, value in state().items() if value != before[key]}
assert not changes, changes
"""


def script(folder, text, **environment):
    """With no main guard."""
    (path := folder / "script.py").write_text(text)
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])} | environment
    done = subprocess.run(
        [sys.executable, path], cwd=folder, env=environment, capture_output=True, text=True, timeout=900
    )
    assert (done.returncode, done.stderr) == (0, ""), done.stderr
    return done.stdout


@posix
@pytest.mark.parametrize(
    "solver",
    ["adomian", *(pytest.param(s, marks=pytest.mark.validation) for s in ("fem", "bem", "particles"))],
)
def test_a_solve_and_its_report_change_nothing(tmp_path, solver):
    work = f"""
import subcutis
from support.spheres import scenario
run = subcutis.simulate(scenario(tolerance=0.05), solver={solver!r}, inject="never", cache=False)
subcutis.save(run, "out")
"""
    (temporary := tmp_path / "temporary").mkdir()
    settings = {"LC_ALL": "C.UTF-8", "OPENBLAS_NUM_THREADS": "2", "TMPDIR": str(temporary)}
    assert script(tmp_path, STATE + work + UNCHANGED, **settings) == ""
    assert list(temporary.iterdir()) == []


@posix
def test_a_session_in_the_callers_process_puts_everything_back(tmp_path):
    work = "from subcutis.plugin import gmsh_session\nwith gmsh_session():\n    pass\n"
    script(tmp_path, STATE + work + UNCHANGED, LC_ALL="C.UTF-8")


def tetrahedra(grading=0.8):
    surfaces = geometry(Sphere(center=(0, 0, 0), radius=1), tolerance=0.05).surfaces()
    return fill(surfaces, [], Ball((0, 0, 0), 10), grading).tetrahedra


def test_the_callers_gmsh_and_ours_do_not_meet():
    alone, calls = tetrahedra(), []
    gmsh.initialize([], readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.OptimizeNetgen", 1)
        gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.setSizeCallback(lambda *place: calls.append(place) or 0.5)
        assert np.array_equal(tetrahedra(), alone)
        assert not calls
        gmsh.model.mesh.generate(1)
        assert calls
    finally:
        gmsh.finalize()


@posix
def test_ctrl_c_stops_the_meshing_and_its_worker():
    tetrahedra()
    worker = psutil.Process(run_gmsh(lambda gmsh: os.getpid()))
    idle = worker.cpu_times().user

    def interrupt():
        while worker.cpu_times().user < idle + 0.5:
            time.sleep(0.02)
        os.kill(os.getpid(), signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        threading.Thread(target=interrupt, daemon=True).start()
        with pytest.raises(KeyboardInterrupt):
            tetrahedra(grading=0.04)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert not worker.is_running()
    assert len(tetrahedra())


@posix
def test_errors_and_crashes_of_gmsh_are_reported_and_survived():
    with pytest.raises(SolveError, match=r"gmsh failed.*No.Such"):
        run_gmsh(lambda gmsh: gmsh.option.getNumber("No.Such"))
    with pytest.raises(ZeroDivisionError):
        run_gmsh(lambda gmsh: 1 / 0)
    with pytest.raises(SolveError, match="crashed"):
        run_gmsh(lambda gmsh: os.kill(os.getpid(), signal.SIGKILL))
    run_gmsh(lambda gmsh: gmsh.option.setNumber("Mesh.AnisoMax", 7))
    assert run_gmsh(lambda gmsh: gmsh.option.getNumber("Mesh.AnisoMax")) != 7


@posix
def test_it_works_in_a_notebook_cell_and_in_daemonic_workers(tmp_path):
    text = """
import multiprocessing, os
from subcutis.plugin import run_gmsh

cell = {"__name__": "__main__"}
exec("import os\\ndef worker(gmsh): return os.getpid()", cell)
own = run_gmsh(cell["worker"])

def ask(_):
    return run_gmsh(cell["worker"])

with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.map(ask, [0]) != [own]
assert ask(0) == own != os.getpid()
"""
    script(tmp_path, text, PYTHONWARNINGS="ignore::DeprecationWarning")


@pytest.mark.validation
def test_a_tissue_is_the_same_on_any_number_of_threads(tmp_path):
    text = """
import hashlib
from subcutis_meshes import Tissue
from support.shapes import geometry

surfaces = geometry(Tissue(cells=30, volume_fraction=0.7, capillaries=1), tolerance=0.05).surfaces()
print(hashlib.sha256(b"".join(surface.corners.tobytes() for surface in surfaces)).hexdigest())
"""
    one, two = (script(tmp_path, text, OPENBLAS_NUM_THREADS=n, NUMBA_NUM_THREADS=n) for n in "12")
    assert one == two


def test_the_worker_meshes_without_importing_subcutis(tmp_path):
    text = """
import sys
from subcutis.plugin import Resolution, run_gmsh
from subcutis_meshes import Capsule, RedCell

RedCell(center=(0, 0, 0)).surfaces(Resolution(0.7))
Capsule(start=(0, 0, 0), end=(0, 0, 50), radius=1).surfaces(Resolution(0.7))
print(run_gmsh(lambda gmsh: [name for name in sys.modules if name.startswith("subcutis")]))
"""
    assert script(tmp_path, text) == "[]\n"
