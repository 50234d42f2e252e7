"""Every example in the manual runs, and every link leads somewhere."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest

import subcutis
from subcutis._cli import run
from support.spheres import scenario

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@each_page
def test_examples_run(page, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S):
        if language == "python":
            exec(code, names)
        elif language == "toml":
            table = scenario()
            table["boundary"]["vessel"] = table["boundary"]["cell"]
            given = tomllib.loads(code)
            assert subcutis.load(given if "field" in given else table | given).resolved()
        elif language == "console":
            for line in re.findall(r"^\$ subcutis (.*)", code, re.M):
                command, _, target = line.partition(" > ")
                capfd.readouterr()
                assert run(shlex.split(command)) == 0, line
                if target:
                    Path(target).write_text(capfd.readouterr().out, encoding="utf-8")


@each_page
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)#:]+)[#)]", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target
