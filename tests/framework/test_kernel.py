"""A kernel from the disk cache must equal one that is compiled afresh."""

import importlib
import subprocess
import sys

import pytest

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
        path.write_bytes(path.read_bytes()[:100])
    assert load()(1.0) == 12


def test_the_decorator_is_imported_without_numba():
    code = "import sys; from subcutis.plugin import kernel; assert 'numba' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
