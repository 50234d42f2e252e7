"""A cached answer equals a fresh one, whatever has changed since it was stored."""

import dataclasses
import importlib
import os
import shutil
import subprocess
import sys
import types
from pathlib import Path

import numpy as np
import pytest

import subcutis
from subcutis.plugin import (
    Cache,
    Linear,
    Release,
    Request,
    Response,
    Schedule,
    TimeCourse,
    Transport,
    fingerprint,
)
from support.installing import FREE_PEAK, edit, scenario

DELAYS = {"gate.delay": ["3 s", "4 s"]}


def swept(table, **options):
    result = subcutis.sweep(table, DELAYS, solver="quick", **options)
    return result.points[0]["peak_without_insulin_mM"] / FREE_PEAK, result.resumed


def simulated(table):
    return subcutis.simulate(table, solver="quick", inject="never").glucose_mM.max() / FREE_PEAK


def share(value):
    return pytest.approx(value, rel=5e-3)


@pytest.mark.parametrize("job", [simulated, lambda table: swept(table)[0]], ids=["simulate", "sweep"])
@pytest.mark.parametrize("form", ["", "nonlinear-"])
@pytest.mark.parametrize("source", ["global", "environment"])
def test_a_rate_from_outside_the_scenario_counts(plugin, monkeypatch, job, form, source):
    table = scenario(f"{form}from-{source}")
    assert job(table) == share(1 / 2)
    plugin.RATE = 3.0 if source == "global" else 1.0
    monkeypatch.setenv("GUEST_RATE", "3")
    assert job(table) == share(1 / 4)


def test_an_unchanged_plugin_resumes_and_a_solvers_global_counts(plugin):
    assert swept(scenario()) == (share(1 / 2), 0)
    assert swept(scenario()) == (share(1 / 2), 2)
    plugin.GAIN = 2.0
    assert swept(scenario()) == (share(1), 0)
    plugin.GAIN = 1.0
    assert swept(scenario()) == (share(1 / 2), 2)


def test_solves_are_shared_by_what_a_plugin_produces_even_if_it_reads_the_environment(plugin, tmp_path):
    simulated(scenario("from-environment"))
    stored = sorted((tmp_path / "cache").iterdir())
    simulated(scenario("from-global"))
    assert sorted((tmp_path / "cache").iterdir()) == stored != []


def test_an_edit_counts_once_it_is_reloaded_and_not_before(plugin):
    edit(plugin, "/ (1 + rate)", "/ (4 + rate)")
    assert simulated(scenario()) == share(1 / 2)
    assert swept(scenario()) == (share(1 / 2), 0)
    importlib.reload(plugin)
    assert simulated(scenario()) == share(1 / 5)
    assert swept(scenario()) == (share(1 / 5), 0)


def test_built_in_code_that_is_edited_while_it_runs_stores_nothing(tmp_path):
    shutil.copytree(Path(subcutis.__file__).parent, tmp_path / "subcutis")
    script = """if True:
        import sys, numpy, subcutis.plugin as plugin
        cache = plugin.Cache.default()
        if "late" in sys.argv:
            key = plugin.fingerprint(plugin.Linear(1.0))
        if "edit" in sys.argv:
            with open(plugin.__file__, "a") as file:
                file.write("# edited\\n")
        cache.write(plugin.fingerprint(plugin.Linear(1.0)), {"a": numpy.ones(1)})
    """
    settings = os.environ | {"PYTHONPATH": str(tmp_path), "SUBCUTIS_CACHE": str(tmp_path / "cache")}
    for arguments, entries in [(["edit"], 0), (["edit", "late"], 0), ([], 1)]:
        subprocess.run([sys.executable, "-c", script, *arguments], env=settings, check=True)
        assert len(list(tmp_path.glob("cache/*"))) == entries


def meal_table(path, grams):
    path.write_text(f"time (s),rate (ng/s)\n0,{grams}\n1,0\n")
    table = scenario()
    del table["glucose"]["amount"]
    table["glucose"]["meal"] = {"type": "table", "path": str(path)}
    return table


def test_a_meal_table_that_is_edited_during_a_sweep_is_not_stored_as_the_old_one(plugin, tmp_path):
    path, write = tmp_path / "meal.csv", Cache.write
    table = meal_table(path, 10)
    with pytest.MonkeyPatch.context() as patch, pytest.warns(match="meal.csv changed during the sweep"):
        patch.setattr(Cache, "write", lambda *arguments: (meal_table(path, 20), write(*arguments)))
        swept(table)
    meal_table(path, 10)
    again, fresh = (subcutis.sweep(table, DELAYS, solver="quick", cache=cache) for cache in (True, False))
    assert again.points == fresh.points


def test_a_file_that_changes_while_its_answer_is_computed_stores_nothing(tmp_path):
    (path := tmp_path / "cell.stl").write_text("one")
    key, cache = fingerprint("part", fingerprint(path)), Cache(tmp_path / "cache")
    path.write_text("three")
    cache.write(key, {"a": np.ones(1)})
    assert cache.read(key) is None


def module_of(source):
    module = types.ModuleType("notebook")
    exec(f"import subcutis.plugin\n{source}", vars(module))
    return module


def form(body, before=""):
    return module_of(f"{before}\nclass Form(subcutis.plugin.Linear):\n def rate_at(self, s):\n  {body}").Form(
        1.0
    )


@pytest.mark.parametrize(
    ("body", "before"),
    [
        ("return {}", ""),
        ("return RATES['a']", "RATES = {{'a': {}}}"),
        ("return helper()", "RATE = {}\ndef helper(): return [RATE for _ in 'a']"),
        ("return helper()", "def helper(rate={}): return rate"),
        ("return helper()", "helper = (lambda rate: lambda: rate)({})"),
        ("return helper.rate", "def helper(): pass\nhelper.rate = {}"),
        ("return Settings.rate", "class Settings: rate = {}"),
        ("return settings.rate", "import types\nsettings = types.SimpleNamespace(rate={})"),
        ("return get(config)", "config = type(subcutis)('config')\nconfig.rate = {}\nget = lambda c: c.rate"),
        ("return np.exp(TABLE)", "import numpy as np\nTABLE = np.array([{}])"),
        ("return scaled(s)", "import functools, operator\nscaled = functools.partial(operator.mul, {})"),
        ("return Options().rate", "class Options(subcutis.plugin.Parameters): rate: float = {}"),
    ],
)
def test_a_key_covers_all_that_plain_code_names(body, before):
    one, same, other = (fingerprint(form(body.format(n), before.format(n))) for n in (1, 1, 2))
    assert one == same != other
    assert one.complete


@pytest.mark.parametrize(
    ("body", "before"),
    [
        ("return os.environ['RATE']", "import os"),
        ("import os; return os.getenv('RATE')", ""),
        ("return getenv('RATE')", "from os import getenv"),
        ("return float(open('rate').read())", ""),
        ("return rates('rates.txt')", "from numpy import loadtxt as rates"),
        ("return np.random.rand()", "import numpy as np"),
        ("return time()", "from time import time"),
        ("return rate()", "import functools\nrate = functools.cache(lambda: 1)"),
        ("return pandas.Series()", "import pandas"),
    ],
)
def test_nothing_is_stored_for_code_that_can_read_more_than_its_key_covers(tmp_path, body, before):
    Cache(tmp_path).write(fingerprint("part", fingerprint(form(body, before))), {"a": np.ones(1)})
    assert not list(tmp_path.iterdir())


def test_the_shipped_scenarios_and_all_built_in_plugins_can_be_stored():
    from subcutis._loading import examples
    from subcutis._registry import registry

    built_in = [found[0][1] for names in registry().classes.values() for found in names.values()]
    assert fingerprint(built_in, [subcutis.load(name) for name in examples() if name != "channel"]).complete


def test_every_field_of_a_request_and_a_response_is_kept(tmp_path):
    from subcutis._engine.store import StoredField

    times, transport = np.array([1.0, 2.0]), Transport(1.0, 0.0, (0, 0, 0), (Linear(1.0),), (), 2.0)
    base = Request(Release.impulse(1.0), Schedule.closed(1), times)
    changes = {
        "release": Release.impulse(2.0),
        "schedule": Schedule((((0.0, 1.0),),)),
        "times": times / 2,
        "others": (Release.impulse(1.0),),
        "rates": True,
        "blood": TimeCourse(times, times),
        "openness": TimeCourse(times, times[None] / 4),
        "surface_means": True,
    }
    assert set(changes) == {field.name for field in dataclasses.fields(Request)}
    requests = [base, *(dataclasses.replace(base, **{name: value}) for name, value in changes.items())]
    requests.append(dataclasses.replace(base, blood=TimeCourse(times, 2 * times)))

    def respond_all(asked):
        none, rows = np.zeros((0, 2)), [np.full((1, 2), float(n)) for n in range(len(asked))]
        return [
            Response(none, none, row, row, {"a": 1}, ("b",), *[row + 1, row + 2] * request.rates)
            for row, request in zip(rows, asked, strict=True)
        ]

    for solver in (types.SimpleNamespace(respond_all=respond_all), None):
        field = StoredField(transport, lambda solver=solver: solver, fingerprint(1), Cache(tmp_path))
        for found, expected in zip(field.respond_all(requests), respond_all(requests), strict=True):
            np.testing.assert_equal(vars(found), vars(expected))
