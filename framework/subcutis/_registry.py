"""Finding plugins. Built-in and third-party ones arrive through the same hooks and entry points."""

import contextlib
import functools
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from importlib.metadata import entry_points
from typing import Any

import pluggy
from pydantic import BeforeValidator, SerializeAsAny, ValidationInfo

from subcutis._errors import InputError, SubcutisWarning, suggest
from subcutis._parameters import Plugin

hookimpl = pluggy.HookimplMarker("subcutis")
"""The decorator for a function that hands a package's classes to subcutis, such as `subcutis_solvers`."""
_hookspec = pluggy.HookspecMarker("subcutis")

HOOKS = {
    "solver": "subcutis_solvers",
    "optimizer": "subcutis_optimizers",
    "shape": "subcutis_shapes",
    "boundary type": "subcutis_boundary_types",
    "release profile": "subcutis_release_profiles",
    "blood": "subcutis_bloods",
    "patient": "subcutis_patients",
    "gate": "subcutis_gates",
    "insulin model": "subcutis_insulin_models",
    "meal": "subcutis_meals",
    "mesh format": "subcutis_mesh_formats",
}
"""Each hook takes no argument and returns a list of classes of its kind."""
IN_PROCESS = "in-process"
"""The source of the classes given to `registered`."""


@dataclass
class Registry:
    classes: dict[str, dict[str, list[tuple[str, Any]]]] = field(default_factory=dict)
    """kind → name → (entry point, class), once for each time the name was registered."""
    faults: list[str] = field(default_factory=list)

    def names(self, kind: str) -> list[str]:
        return sorted(self.classes.get(kind, {}))

    def where(self, kind: str, test: Callable[[Any], bool]) -> list[str]:
        """The names of the classes that pass a test."""
        return [name for name in self.names(kind) if test(self.classes[kind][name][0][1])]

    def find(self, kind: str, name: Any) -> Any:
        found = self.classes.get(kind, {}).get(name) if isinstance(name, str) else None
        if not found:
            remedy = suggest(str(name), self.names(kind))
            raise InputError(" ".join([f"unknown {kind} {name!r}. {remedy}", *self.faults]))
        if len(found) > 1:
            raise InputError(_clash(kind, name, found))
        source, cls = found[0]
        # After `importlib.reload`, the module holds a newer class than the one that its hook returned.
        newest = getattr(sys.modules.get(cls.__module__), cls.__qualname__, None)
        return newest if source != IN_PROCESS and getattr(newest, "name", None) == name else cls

    def add(self, source: str, module: object) -> None:
        """Register what one plugin offers. A faulty plugin raises and adds nothing."""
        manager = pluggy.PluginManager("subcutis")
        manager.add_hookspecs(type("Hooks", (), {hook: _hookspec(lambda: []) for hook in HOOKS.values()}))
        manager.register(module, source)
        manager.check_pending()
        offered = [
            (kind, cls) for kind, hook in HOOKS.items() for c in getattr(manager.hook, hook)() for cls in c
        ]
        for kind, cls in offered:
            if getattr(cls, "kind", None) != kind or not isinstance(getattr(cls, "name", None), str):
                raise TypeError(f"{HOOKS[kind]} returned {cls!r}, which is not a {kind} class with a name")
        for own_kind, cls in offered:
            # A class serves as every kind that it inherits from: any meal is a release profile too.
            for kind in HOOKS.keys() & {vars(base).get("kind") for base in cls.__mro__}:
                found = self.classes.setdefault(kind, {}).setdefault(cls.name, [])
                found.append((source, cls))
                if len(found) > 1 and kind == own_kind:
                    self.faults.append(_clash(kind, cls.name, found))


def _clash(kind: str, name: str, found: list[tuple[str, Any]]) -> str:
    sources = " and ".join(repr(source) for source, _ in found)
    return f"The {kind} {name!r} is registered twice, by plugins {sources}: rename or uninstall one."


_guests: list[object] = []


@functools.cache
def registry() -> Registry:
    found = Registry()
    for entry in sorted(entry_points(group="subcutis"), key=lambda entry: entry.name):
        try:
            found.add(entry.name, entry.load())
        except (Exception, SystemExit) as error:
            found.faults.append(f"Plugin {entry.name!r} failed to load: {type(error).__name__}: {error}.")
    for guest in _guests:
        found.add(IN_PROCESS, guest)
    for fault in found.faults:
        warnings.warn(fault, SubcutisWarning, stacklevel=2)
    return found


@contextlib.contextmanager
def registered(*classes: type[Plugin]) -> Iterator[None]:
    """Make classes available by name inside a `with` block, without installing a package."""

    def hook_for(kind: str) -> Any:
        return hookimpl(lambda self: [cls for cls in classes if cls.kind == kind])

    guest = type("Guest", (), {hook: hook_for(kind) for kind, hook in HOOKS.items()})()
    _guests.append(guest)
    registry.cache_clear()
    try:
        yield
    finally:
        _guests.remove(guest)
        registry.cache_clear()


def by_type(base: type[Plugin]) -> tuple[Any, ...]:
    """Annotations for a field that takes `{ type = "robin", ... }` and holds that plugin."""

    def build(table: Any, info: ValidationInfo) -> Any:
        if isinstance(table, base):
            return table
        if not isinstance(table, dict) or "type" not in table:
            choices = suggest(str(table), registry().names(base.kind))
            raise InputError(f'expected a table with a type, as in {{ type = "..." }}. {choices}')
        chosen = registry().find(base.kind, table["type"])
        parameters = {key: value for key, value in table.items() if key != "type"}
        return chosen.model_validate(parameters, context=info.context)

    return BeforeValidator(build), SerializeAsAny()
