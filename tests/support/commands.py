"""Fixtures for tests of the command and its outputs."""

import json
from dataclasses import dataclass

import pytest
import tomli_w

from subcutis._cli import run
from subcutis.plugin import registered
from support import stand_in


@dataclass
class Ran:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def stand_ins(tmp_path, monkeypatch):
    """The stand-in solvers, with an empty cache and their call counts at zero."""
    monkeypatch.setenv("SUBCUTIS_CACHE", str(tmp_path / "cache"))
    stand_in.calls.update(prepare=0, respond=0)
    with registered(*stand_in.SOLVERS):
        yield stand_in.calls


@pytest.fixture
def command(stand_ins, tmp_path, monkeypatch, capfd):
    """Runs a command line in a folder that holds the stand-in scenario as tiny.toml."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SUBCUTIS_DEBUG", raising=False)
    (tmp_path / "tiny.toml").write_text(tomli_w.dumps(stand_in.scenario()))

    def call(line, *more):
        return Ran(run([*line.split(), *map(str, more)]), *capfd.readouterr())

    return call
