from importlib.metadata import EntryPoint
from types import SimpleNamespace
from typing import ClassVar

import pytest

import subcutis
from subcutis import _registry
from subcutis.plugin import Meal, Release, hookimpl, registered
from support.spheres import scenario


class Twin(Meal):
    name: ClassVar[str] = "impulse"

    def release(self, amount):
        return Release.impulse(amount)


def test_a_plugin_that_fails_to_load_is_named_and_the_rest_work(monkeypatch):
    installed = [
        *_registry.entry_points(group="subcutis"),
        EntryPoint("broken", "no_such_module", "subcutis"),
    ]
    monkeypatch.setattr(_registry, "entry_points", lambda group: installed)
    with registered():
        with pytest.warns(subcutis.SubcutisWarning, match="'broken' failed to load: ModuleNotFoundError"):
            loaded = subcutis.load(scenario())
        with pytest.raises(subcutis.InputError, match=r"unknown solver 'theirs'.*'broken' failed"):
            subcutis.simulate(loaded, solver="theirs")


def test_a_name_registered_twice_is_reported_and_never_chosen():
    with (
        registered(Twin),
        pytest.warns(subcutis.SubcutisWarning, match="registered twice"),
        pytest.raises(subcutis.InputError, match=r"meal 'impulse'.*'physiology' and 'in-process'"),
    ):
        subcutis.load(scenario())


def test_a_misspelt_hook_is_a_fault():
    with pytest.raises(Exception, match="unknown hook 'subcutis_meal'"):
        _registry.Registry().add("typo", SimpleNamespace(subcutis_meal=hookimpl(lambda: [Twin])))


def test_a_class_of_the_wrong_kind_is_a_fault():
    with pytest.raises(TypeError, match="not a gate class"):
        _registry.Registry().add("mixed", SimpleNamespace(subcutis_gates=hookimpl(lambda: [Twin])))
