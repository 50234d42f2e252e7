"""Programs, plugins and files from version 0.1.0 keep working. The data here is recorded, never edited."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import subcutis
from release import third_party
from release.public_surface import key_paths, surface
from release.record import JOBS, OTHERS, contents
from subcutis import testing
from subcutis._cli import run
from subcutis._registry import registry
from subcutis.plugin import registered
from support.multipole import Multipole

HERE = Path(__file__).parent
RELEASED, KEYS, SAVED = (
    json.loads((HERE / f"{n}.json").read_text()) for n in ("surface", "json-keys", "saved")
)
SCENARIO = HERE / "one-cell.toml"


@pytest.fixture(scope="module")
def today():
    return surface()


def broken_calls(old, new):
    """What keeps a call that fits the `old` arguments from fitting the `new` ones."""
    if new is None:
        return ["is no longer a function"]
    kinds = {name: kind for name, kind, _ in new}
    required = {name for name, _, need in old if need}
    faults = [f"now requires `{name}`" for name, _, need in new if need and name not in required]
    for place, (name, kind, _) in enumerate(old):
        if kind.startswith("VAR"):
            kept = kind in kinds.values()
        elif kind == "KEYWORD_ONLY":
            kept = kinds.get(name) in (kind, "POSITIONAL_OR_KEYWORD")
        else:
            kept = [argument[:2] for argument in new[place : place + 1]] == [[name, kind]]
        faults += [f"lost or moved `{name}`"] * (not kept)
    return faults


def broken_tables(old, new):
    """A key may be required only if it was, or if its whole table is new."""
    faults = [f"lost the key `{key}`" for key in old.keys() - new.keys()]
    in_old_table = [key for key in new if "." not in key or key.rpartition(".")[0] in old]
    return faults + [f"now requires `{key}`" for key in in_old_table if new[key] and not old.get(key)]


def broken_uses(old, new):
    if new is None:
        return ["is gone"]
    faults = broken_calls(old["arguments"], new.get("arguments")) if "arguments" in old else []
    faults += broken_tables(old.get("keys", {}), new.get("keys", {}))
    for name, arguments in old.get("members", {}).items():
        if name not in new.get("members", {}):
            faults.append(f"lost `{name}`")
        elif arguments is not None:
            faults += [f"`{name}` {fault}" for fault in broken_calls(arguments, new["members"][name])]
    added = set(new.get("abstract", ())) - set(old.get("abstract", ()))
    return faults + [f"makes subclasses write `{name}`" for name in added]


def test_every_name_takes_the_same_calls(today):
    faults = {name: broken_uses(old, today["names"].get(name)) for name, old in RELEASED["names"].items()}
    assert {name: found for name, found in faults.items() if found} == {}


def test_a_break_is_noticed():
    old = RELEASED["names"]["subcutis.plugin.Transport"]
    first, second, *rest = old["arguments"]
    assert not broken_uses(old, old | {"arguments": [*old["arguments"], ["more", first[1], False]]})
    assert broken_uses(old, old | {"arguments": [*old["arguments"], ["more", first[1], True]]})
    assert broken_uses(old, old | {"arguments": [second, first, *rest]})
    assert broken_uses(old, old | {"members": {}})
    assert broken_uses(old, old | {"abstract": ["more"]})


def test_every_scenario_key_and_plugin_is_still_there(today):
    assert broken_tables(RELEASED["scenario"], today["scenario"]) == []
    assert RELEASED["hooks"].items() <= today["hooks"].items()
    assert set(RELEASED["examples"]) <= set(today["examples"])
    assert RELEASED["plugins"].keys() <= today["plugins"].keys()
    for name, keys in RELEASED["plugins"].items():
        assert broken_tables(keys, today["plugins"][name]) == [], name


def test_every_command_keeps_its_flags(today):
    for command, flags in RELEASED["flags"].items():
        assert set(flags) <= set(today["flags"][command]), command


@pytest.fixture
def answer(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    shutil.copy(SCENARIO, tmp_path)

    def call(line):
        code, (out, err) = run([*line.split(), "--json"]), capfd.readouterr()
        assert code == 0, err
        return json.loads(out)

    return call


def test_commands_keep_their_json_keys(answer):
    for name, line in (OTHERS | JOBS).items():
        if name != "reproduce":
            assert set(KEYS[name]) - key_paths(answer(line)) <= {"report"}, name


@pytest.mark.parametrize(
    "job", [pytest.param(job, marks=[pytest.mark.validation] * (job != "simulate")) for job in JOBS]
)
def test_a_job_replaces_its_saved_result_with_all_keys_files_and_columns(job, answer):
    old, new = HERE / "saved" / job, Path(shutil.copytree(HERE / "saved" / job, "out"))
    assert set(KEYS[job]) - key_paths(answer(f"{JOBS[job]} --out out --overwrite")) == set()
    before, after = (json.loads((folder / "result.json").read_text()) for folder in (old, new))
    assert before.keys() <= after.keys()
    assert set(before["files"]) <= set(after["files"])
    data = subcutis.load_result(new)
    for name, variable in subcutis.load_result(old).variables.items():
        assert (data[name].dims, data[name].attrs.get("units")) == (
            variable.dims,
            variable.attrs.get("units", data[name].attrs.get("units")),  # one that had none may gain it
        )
    for sheet in old.glob("*.csv"):
        was, now = ((folder / sheet.name).read_text("utf-8-sig").splitlines()[0] for folder in (old, new))
        assert set(was.split(",")) <= set(now.split(",")), sheet.name


@pytest.mark.parametrize("job", JOBS)
def test_a_saved_result_opens_whole(job):
    folder = HERE / "saved" / job
    data = subcutis.load_result(folder)
    assert SAVED[job].items() <= contents(data).items()
    from_file, from_data = subcutis.load(folder / "resolved.toml"), subcutis.load(json.loads(data.scenario))
    assert from_file.resolved() == from_data.resolved()


def test_a_saved_scenario_gives_its_answer_again_within_the_errors():
    old = subcutis.load_result(HERE / "saved" / "simulate")
    new = subcutis.simulate(HERE / "saved" / "simulate" / "resolved.toml")
    allowed = 2 * (new.glucose_error_mM + old["glucose_error_mM"].values)
    assert (np.abs(new.glucose_mM - old["glucose_mM"].values) <= allowed).all()


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """The third party's package, found by its entry point."""
    (record := tmp_path / "site" / "third_party-1.0.dist-info").mkdir(parents=True)
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: third-party\nVersion: 1.0\n")
    (record / "entry_points.txt").write_text("[subcutis]\nthird-party = release.third_party\n")
    with monkeypatch.context() as patch:
        patch.syspath_prepend(record.parent)
        registry.cache_clear()
        yield
    registry.cache_clear()


def test_third_party_plugins_pass_their_checks():
    testing.check_boundary_type(third_party.Clearance(rate="0.3 nL/s"), solvers=["adomian"])
    testing.check_release(third_party.Depot(lifetime="1 min"))
    testing.check_release(third_party.TwoCourses(pause="1 s"))
    testing.check_gate(third_party.Latch(molecules=100, duration="1 min"))
    testing.check_optimizer(third_party.Grid(points=121), finds="estimate")


def test_third_party_physiology_and_optimizer_find_a_window(installed):
    values = {
        "insulin.model": {"type": "half-depot", "lifetime": "10 s"},
        "glucose.meal": {"type": "two-courses", "pause": "0.1 s"},
        "gate": {"type": "latch", "molecules": 1e7, "duration": "6 s"},
        "boundary.cell.glucose.open": {"type": "clearance", "rate": "100 nL/s"},
    }
    scenario = subcutis.load(SCENARIO).with_values(values)
    [(start, end)] = subcutis.find_window(scenario, optimizer="even-grid").intervals_s
    [(earliest, latest)] = subcutis.find_window(scenario).intervals_s
    assert earliest <= start < earliest + 3 and latest - 3 < end <= latest


def test_a_third_party_solver_agrees_with_the_default(installed):
    values = {
        "boundary.cell.glucose": {"type": "robin", "rate": "20 um/s"},
        "glucose.meal": {"type": "rect", "duration": "3 s"},
        "window.threshold": None,
    }
    scenario = subcutis.load(SCENARIO).with_values(values)
    assert subcutis.compare(scenario, solvers=["adomian", "one-sphere"]).agree


def test_a_third_party_method_runs_on_the_laplace_tools():
    with registered(Multipole):
        assert subcutis.compare(SCENARIO, solvers=["adomian", "multipole"]).agree


def test_a_third_party_shape_goes_through_a_third_party_format(installed, answer):
    shape = 'body.cell.shape={type="octahedron",center=[0,0,0],radius=30}'
    answer(f"mesh one-cell.toml --set {shape} -o cell.listing")
    [body] = answer("inspect cell.listing")["bodies"]
    assert (body["name"], body["volume"]) == ("cell", pytest.approx(4 / 3 * 30**3))
