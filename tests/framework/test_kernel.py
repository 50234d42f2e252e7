"""A kernel from the disk cache must equal one that is compiled afresh."""

import collections
import importlib
import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from subcutis._engine.kernels import compiling, keys, standalone, worker

HELPERS = """
import numpy as np
from numba import njit
from numba.extending import overload
from subcutis.plugin import kernel

SCALE = 1.0
TABLE = np.array([2.0])

@kernel
def ours(x):
    return x * SCALE

@njit
def theirs(x):
    return x + 3.0

def overloaded(x):
    raise NotImplementedError

@overload(overloaded)
def _(x):
    return lambda x: x + 4.0
"""

CALLER = """
import kernel_helpers
from kernel_helpers import ours, overloaded
from subcutis.plugin import kernel

@kernel(nogil=True, fastmath=True)
def total(x):
    return ours(x) + kernel_helpers.TABLE[0] + kernel_helpers.theirs(x) + overloaded(x)
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "kernel_helpers.py").write_text(HELPERS)
    (tmp_path / "kernel_caller.py").write_text(CALLER)

    def forget():
        for name in ("kernel_helpers", "kernel_caller"):
            sys.modules.pop(name, None)

    def load():
        forget()
        return importlib.import_module("kernel_caller").total

    yield load
    forget()


def test_a_kernel_is_compiled_once_and_again_when_a_helper_in_another_file_changes(load, tmp_path):
    assert load()(1.0) == 12
    again = load()
    assert again(1.0) == 12
    assert again.stats.cache_hits
    for old in ("= 1.0", "[2.0", "+ 3.0", "+ 4.0"):
        (tmp_path / "kernel_helpers.py").write_text(HELPERS.replace(old, old.replace(".0", ".5")))
        assert load()(1.0) == 12.5


def test_old_code_is_not_stored_for_a_file_that_was_edited_meanwhile(load, tmp_path):
    old = load()
    (tmp_path / "kernel_helpers.py").write_text(HELPERS.replace("SCALE = 1.0", "SCALE = 2.0"))
    assert old(1.0) == 12
    assert load()(1.0) == 13


def test_a_helper_compiled_with_an_earlier_constant_is_not_stored_under_the_new_one(load):
    total = load()
    sys.modules["kernel_helpers"].ours(1.0)
    sys.modules["kernel_helpers"].SCALE = 2.0
    total(1.0)
    total = load()
    sys.modules["kernel_helpers"].SCALE = 2.0
    assert total(1.0) == 13


def test_a_damaged_file_is_compiled_again(load, tmp_path):
    load()(1.0)
    for path in tmp_path.rglob("*.nbc"):
        content = bytearray(path.read_bytes())
        content[len(content) // 2] ^= 1
        path.write_bytes(content)
    again = load()
    assert again(1.0) == 12
    assert not again.stats.cache_hits


def test_arguments_get_numbas_own_names_or_none():
    """Machine code for one type would misread another without a word."""
    grid, point = np.zeros((4, 6)), collections.namedtuple("point", "x y")
    arrays = [grid, grid.T, grid[::2], grid[:1].T, grid[:, :1], grid[:0], grid[0, ::-1], np.array(1.0)]
    arrays += [np.broadcast_to(grid, (2, 4, 6)), *(grid.astype(kind) for kind in "?bHiqfFD")]
    scalars = [True, 1, -(2**62), 1.0, 1j, None, np.float32(1), np.uint64(1), np.bool_(1)]
    for value in [*arrays, *scalars, (), (1, 2), (grid, (1.0, 2)), point(1, 2), point(1.0, grid)]:
        assert keys.signature_of(value) == compiling._name(numba.typeof(value))
    unaligned = np.zeros(17, np.uint8)[1:].view(float)
    for value in [2**63, "a", [1], grid.astype(">f8"), np.zeros(1, "f8,i8"), unaligned, np.ma.array(grid)]:
        assert keys.signature_of(value) is None


BUILT_IN = """
import sys
import numpy as np
from subcutis._engine.kernels.deferred import Kernel

def kernel(function):
    return Kernel(function, {"nogil": True})

def product(typing, a, b):
    return a(a, a), lambda context, builder, signature, values: builder.fmul(*values)

product = Kernel(product, {"intrinsic": True})

@kernel
def scale(k):
    return product(SCALE, k)

@kernel
def scaled(values):
    if not len(values):
        raise ValueError("empty")
    out = np.empty(len(values))
    for k in range(len(values)):
        out[k] = values[k] * (scale(1) + scale(2))
    return out

@kernel
def factorial(n):
    return n * factorial(n - 1) if n else 1

SCALE = float(sys.argv[1])
first = scaled(np.arange(4.0))
try:
    scaled(np.arange(0.0))
except ValueError as error:
    print(first.sum(), error, "numba" in sys.modules)
if len(sys.argv) > 2:  # Numba takes over from code that was loaded without it
    print(scaled(np.arange(8.0)[::2]).sum(), factorial(5), len(scale._numba_type_.dispatcher.signatures))
    del first
"""


@pytest.mark.skipif(not standalone.IS_SUPPORTED, reason="Numba loads all here")
def test_a_stored_built_in_kernel_runs_without_numba_unless_it_has_changed(tmp_path):
    (tmp_path / "script.py").write_text(BUILT_IN)

    def run(*arguments):
        command = [sys.executable, tmp_path / "script.py", *arguments]
        settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.run(
            command, env=settings, check=True, capture_output=True, text=True
        ).stdout.split()

    assert run("1") == ["18.0", "empty", "True"]
    assert run("1", "more") == ["18.0", "empty", "False", "36.0", "120", "1"]
    assert run("2") == ["36.0", "empty", "True"]


@pytest.mark.parametrize("package", ["subcutis", "subcutis_adomian", "subcutis_fem", "subcutis_particles"])
def test_the_kernels_to_compile_ahead_exist(package):
    """If not, run tests/benchmarks/list_kernels.py."""
    lines = list(worker.listed(package))
    assert lines
    for module, name, arguments in lines:
        function = getattr(importlib.import_module(module), name).py_func
        assert len(arguments) == function.__code__.co_argcount
        assert worker.to_plain(tuple(map(worker.from_plain, arguments))) == arguments


@pytest.mark.validation
@pytest.mark.skipif(sys.platform == "win32", reason="one process compiles all here")
def test_the_first_solve_shows_that_it_compiles_and_shares_that_with_a_worker(tmp_path):
    code = """if True:
        import subcutis._progress
        from subcutis._engine.kernels import stored
        subcutis._progress.FIRST_LOGGED_S = 0
        write = stored.write
        stored.write = lambda function, *rest: print(function.__name__) or write(function, *rest)
        subcutis.find_window("paper-scaled", cache=False)
    """
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_NUM_THREADS": "2", "SUBCUTIS_QUIET": ""}
    ran = subprocess.run(
        [sys.executable, "-c", code], env=settings, check=True, capture_output=True, text=True
    )
    files = [path.name.split("-")[0] for path in tmp_path.glob("*/*.nbc")]
    assert sorted(files) == sorted(
        n for p in ("subcutis", "subcutis_adomian") for _, n, _ in worker.listed(p)
    )
    assert set() < set(ran.stdout.split()) < set(files)
    assert "Compiling" in ran.stderr
