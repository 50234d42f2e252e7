"""The public surface of whichever subcutis is installed, as JSON values."""

import contextlib
import importlib
import inspect
import io
import json
import re
import typing

import pydantic

import subcutis
from subcutis._cli import run
from subcutis._registry import HOOKS, registry

MODULES = [
    "subcutis",
    "subcutis.laplace",
    "subcutis.plugin",
    "subcutis.testing",
    "subcutis_adomian",
    "subcutis_fem",
    "subcutis_particles",
]
RESULTS = {"Comparison", "Maps", "Run", "Sweep", "Window"}
"""Programs read these and never make them, so their constructors are free to change."""


def surface():
    modules = {name: importlib.import_module(name) for name in MODULES}
    found = registry()
    return {
        "names": {
            f"{title}.{name}": describe(getattr(module, name))
            for title, module in modules.items()
            for name in module.__all__
        },
        "scenario": keys_of(subcutis.Scenario),
        "hooks": dict(HOOKS),
        "plugins": {
            f"{kind} {name}": keys_of(found.find(kind, name)) for kind in HOOKS for name in found.names(kind)
        },
        "flags": {command: flags(command) for command in ["", *commands()]},
        "examples": sorted(json.loads(printed("example", "--json"))["examples"]),
    }


def describe(thing):
    if typing.get_origin(thing) or not (inspect.isclass(thing) or callable(thing)):
        return {}
    if not inspect.isclass(thing):
        return {"arguments": arguments(thing)}
    ours = [base for base in thing.__mro__ if base.__module__.startswith("subcutis")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    for base in ours:
        names.update(re.findall(r"\bself\.(\w+)(?:: [^=\n]+)? = ", inspect.getsource(base)))
    members = {
        name: arguments(member) if _is_function(member := getattr(thing, name, None)) else None
        for name in sorted(names)
        if not name.startswith(("_", "model_"))
    }
    described = {"members": members, "abstract": sorted(getattr(thing, "__abstractmethods__", ()))}
    if issubclass(thing, pydantic.BaseModel):
        described["keys"] = keys_of(thing)
    elif inspect.isfunction(thing.__init__) and thing.__name__ not in RESULTS:
        described["arguments"] = arguments(thing)
    return described


def _is_function(member):
    return inspect.isfunction(member) or inspect.ismethod(member)


def arguments(function):
    """Each argument as [name, kind, whether it is required]."""
    return [
        [p.name, p.kind.name, p.default is p.empty and not p.kind.name.startswith("VAR")]
        for p in inspect.signature(function).parameters.values()
    ]


def keys_of(model, within=()):
    """Each key of a table and of the tables in it, and whether it is required."""
    keys = {}
    for name, field in model.model_fields.items():
        keys[name] = field.is_required()
        for inner in _models(field.annotation):
            if inner not in within:
                keys |= {f"{name}.{key}": need for key, need in keys_of(inner, (*within, model)).items()}
    return keys


def _models(annotation):
    if not typing.get_origin(annotation) and inspect.isclass(annotation):
        return [annotation] * issubclass(annotation, pydantic.BaseModel)
    return [model for part in typing.get_args(annotation) for model in _models(part)]


def printed(*words):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        code = run(words)
    assert code == 0, f"subcutis {' '.join(words)} exits with {code}"
    return out.getvalue()


def commands():
    return re.findall(r"^  (\w+)", printed("--help").partition("Commands:")[2], re.M)


def flags(command):
    options = printed(*command.split(), "--help").partition("Options:")[2]
    return sorted(" ".join(re.findall(r"^  (-[-\w]+(?:, -[-\w]+)*)", options, re.M)).replace(",", "").split())


def key_paths(value, prefix=""):
    """Every key in a JSON value, as a dotted path. Lists are looked through."""
    if isinstance(value, list):
        return {path for item in value for path in key_paths(item, prefix)}
    if isinstance(value, dict):
        return {path for key in value for path in (prefix + key, *key_paths(value[key], f"{prefix}{key}."))}
    return set()
