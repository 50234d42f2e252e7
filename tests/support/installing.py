"""Installing the plugin of `guest.py` for one test, as pip would."""

import importlib
import os
import shutil
import sys
from pathlib import Path

import pytest
import tomli_w

from subcutis._registry import registry
from support import stand_in

FREE_PEAK = 4.4741
"""In mM. The plugin's solver gives this over 1 + rate."""


def scenario(boundary="from-global"):
    table = stand_in.scenario()
    table["boundary"]["cell"]["glucose"] = {"type": boundary}
    table["window"]["threshold"] = "50 mM"
    return table


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    """The module, which other processes find too. The cache is empty, and plugin.toml is a scenario."""
    site = tmp_path / "site"
    (about := site / "guest-1.dist-info").mkdir(parents=True)
    (about / "METADATA").write_text("Name: guest\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[subcutis]\nguest = guest\n")
    shutil.copy(Path(__file__).with_name("guest.py"), site)
    (tmp_path / "plugin.toml").write_text(tomli_w.dumps(scenario()))
    monkeypatch.syspath_prepend(site)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # Python would miss an edit within one second
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)
    monkeypatch.setenv("SUBCUTIS_CACHE", str(tmp_path / "cache"))
    registry.cache_clear()
    yield importlib.import_module("guest")
    del sys.modules["guest"]
    registry.cache_clear()


def edit(module, old, new):
    path = Path(module.__file__)
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
