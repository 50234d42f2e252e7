"""Every example in the manual runs, its generated parts are current, and every link leads somewhere."""

import json
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import subcutis
from subcutis._cli import run
from support.notebook import run_tutorial
from support.spheres import scenario

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
README, TUTORIAL, SWEEPS = ROOT / "README.md", DOCS / "tutorial.md", DOCS / "how-to" / "sweeps.md"
PAGES = [README, *sorted(DOCS.rglob("*.md"))]


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.relative_to(ROOT).as_posix())


def text_of(page):
    return page.read_text(encoding="utf-8")


def examples(text):
    """(language, code), without the parts that are generated from code which has its own tests."""
    text = re.sub(r"<!-- code: .*?<!-- end -->|\A<!-- Generated.*", "", text, flags=re.S)
    return re.findall(r"^```(python|toml|console)\n(.*?)^```", text, re.M | re.S)


@pytest.fixture
def follow(tmp_path, monkeypatch, capfd):
    """Does what the examples say, in an empty folder."""
    import matplotlib

    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(DOCS / "example-plugin")
    names = {"__name__": "__main__"}

    def toml(code):
        """One that starts with a file's name is that file, and any other is part of a scenario."""
        if named := re.match(r"# (\S+\.toml)\n", code):
            Path(named[1]).write_text(code, encoding="utf-8")
        table, given = scenario(), tomllib.loads(code)
        table["boundary"]["vessel"] = table["boundary"]["cell"]
        assert subcutis.load(given if named or "field" in given else table | given).resolved()

    def console(code):
        for line in re.findall(r"^\$ subcutis (.*)", code, re.M):
            command, _, target = line.partition(" > ")
            capfd.readouterr()
            assert run(shlex.split(command)) == 0, line
            if target:
                Path(target).write_text(capfd.readouterr().out, encoding="utf-8")

    def all_of(blocks):
        for language, code in blocks:
            {"python": lambda code: exec(code, names), "toml": toml, "console": console}[language](code)

    yield all_of
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@each([page for page in PAGES if page not in (README, TUTORIAL, SWEEPS) and examples(text_of(page))])
def test_examples_run(page, follow):
    follow(examples(text_of(page)))


def test_the_tutorial_and_the_readme_run(follow):
    """Together, so that they find the window of `fat` only once."""
    run_tutorial()
    follow([block for block in examples(text_of(TUTORIAL)) if block[0] != "python"])
    follow(examples(text_of(README)))


def test_the_sweeps_run_here_and_on_a_cluster(follow):
    from distributed import LocalCluster

    on_this_machine = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **on_this_machine) as cluster:
        follow(examples(text_of(SWEEPS).replace("tcp://head-node:8786", cluster.scheduler_address)))
        assert cluster.workers[0].state.executed_count


def test_the_generated_parts_are_current():
    done = subprocess.run([sys.executable, DOCS / "generate", "--check"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_released_json_keys_are_described():
    described = set(re.findall(r"`(\w+)`", text_of(DOCS / "reference" / "output.md")))
    released = json.loads(text_of(ROOT / "tests" / "release" / "json-keys.json"))
    keys = {key.partition(".")[0].replace("_error", "") for job in released.values() for key in job}
    assert keys <= described


@each(PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]+))?\)", text_of(page)):
        path = page.parent / target if target else page
        assert path.is_file(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", text_of(path).lower(), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles}, anchor


def test_the_source_names_only_pages_that_exist():
    folders = ("framework", "plugins", "meshes", "tests")
    files = [path for name in folders for kind in ("py", "toml") for path in (ROOT / name).rglob(f"*.{kind}")]
    named = {(path.name, page) for path in files for page in re.findall(r"docs/[\w/-]+\.md", text_of(path))}
    assert not {(name, page) for name, page in named if not (ROOT / page).is_file()}
