"""The two pages of the Python API, from the signatures and docstrings of every public name."""

import ast
import importlib
import textwrap
from collections.abc import Iterator
from typing import Any

from source import Definition, find, lineage, member_doc

import subcutis
from subcutis._engine.document import Document
from subcutis._jobs.common import _ARGUMENTS
from subcutis._output.result import Result

INTRODUCTION = """\
These are the names of the module `subcutis`. [Working with results](../results.md) shows how to use what the
jobs return. The jobs share these arguments:"""
PLUGIN_INTRODUCTION = """\
These are the names that a plugin imports. Values are in µm, seconds and molecules unless a name says
otherwise. [Write a plugin](../plugins.md) shows them in use."""
SHARED = {Document: "Every scenario and problem", Result: "Every result"}
"""Private bases, whose members are listed once."""
LINE = 88


def _signature(definition: Definition) -> tuple[str, list[str], str]:
    """What comes before the arguments, each argument, and what comes after."""
    node, arguments = definition.node, definition.node.args

    def annotation(part: ast.expr) -> str:
        return part.value if isinstance(getattr(part, "value", None), str) else definition.text(part)

    def written(argument: ast.arg, default: ast.expr | None = None, stars: str = "") -> str:
        text = stars + argument.arg + (f": {annotation(argument.annotation)}" if argument.annotation else "")
        if isinstance(default, ast.Name):  # a constant, whose name tells the reader nothing
            named = find(definition.module, default.id)
            return f"{text} = {named.text(named.node.value)}"
        return f"{text} = {definition.text(default)}" if default else text

    plain = [*arguments.posonlyargs, *arguments.args]
    parts = list(map(written, plain, [None] * (len(plain) - len(arguments.defaults)) + arguments.defaults))
    parts += (
        [written(arguments.vararg, stars="*")] if arguments.vararg else ["*"] * bool(arguments.kwonlyargs)
    )
    parts += map(written, arguments.kwonlyargs, arguments.kw_defaults)
    parts += [written(arguments.kwarg, stars="**")] if arguments.kwarg else []
    returns = f" -> {annotation(node.returns)}" if node.returns else ""
    return f"{node.name}(", [part for part in parts if part not in ("self", "cls")], f"){returns}"


def _function(definition: Definition) -> str:
    before, parts, after = _signature(definition)
    if len(line := before + ", ".join(parts) + after) > LINE:
        line = "\n".join([before, *(f"    {part}," for part in parts), after])
    return f"```python\n{line}\n```"


def _member(cls: type, name: str, definition: Definition) -> str:
    node, note = definition.node, ""
    if isinstance(node, ast.FunctionDef):
        decorators = {definition.text(decorator).rpartition(".")[2] for decorator in node.decorator_list}
        before, parts, after = _signature(definition)
        is_value = decorators & {"property", "cached_property"}
        label = name + after.replace(") ->", ":") if is_value else before + ", ".join(parts) + after
        label = f"{cls.__name__}.{label}" if decorators & {"staticmethod", "classmethod"} else label
        note = " (abstract)" * ("abstractmethod" in decorators and cls not in SHARED)
    elif isinstance(node, ast.AnnAssign):
        label = f"{name}: {definition.text(node.annotation).replace(chr(34), '')}"
        label += (
            f" = {definition.text(node.value)}" if isinstance(node.value, ast.Constant | ast.Tuple) else ""
        )
    else:
        label = name
    return f"- `{label}`{note}\n\n" + textwrap.indent(member_doc(cls, name), "  ")


def _class(cls: type, public: list[Any]) -> Iterator[str]:
    """Its members, and those that it inherits from a base which is not listed itself."""
    family = lineage(cls)
    listed = [base for base in list(family)[1:] if base in public or base in SHARED]
    if listed and cls not in SHARED:
        title = SHARED.get(listed[0], listed[0].__name__)
        shown = title.lower() if listed[0] in SHARED else f"`{title}`"
        yield f"It also has the members of [{shown}](#{title.lower().replace(' ', '-')})."
    # The fields of a file are its keys, which have a page of their own.
    keys = cls.model_fields if issubclass(cls, Document) else ()
    if keys and cls not in SHARED:
        yield "Each of its [keys](keys.md) is an attribute."
    members: dict[str, Definition] = {}
    for base in reversed([base for base in family if not any(issubclass(known, base) for known in listed)]):
        members |= family[base].members()
    for name, definition in members.items():
        is_new = definition.doc or not any(member_doc(base, name) for base in listed)
        if name == "__init__":
            _, parts, _ = _signature(definition)
            yield f"Make one with `{cls.__name__}({', '.join(parts)})`."
        elif is_new and not name.startswith("_") and name not in (*keys, "model_config"):
            yield _member(cls, name, definition).rstrip()


def _names(module: str, names: list[str], public: list[Any]) -> Iterator[str]:
    for name in names:
        definition = find(module, name)
        yield f"### `{name}`"
        if isinstance(definition.node, ast.FunctionDef):
            yield _function(definition)
        yield definition.doc
        if isinstance(definition.node, ast.ClassDef):
            yield from _class(getattr(importlib.import_module(module), name), public)


def page() -> Iterator[str]:
    public = {name: getattr(subcutis, name) for name in subcutis.__all__}
    shared = "\n".join(f"- {text}" for text in _ARGUMENTS.values())
    yield from ("# Python API", INTRODUCTION, shared, "## Functions")
    yield from _names("subcutis", [name for name in public if name.islower()], [])
    kinds = {"Inputs": Document, "Results": Result, "Errors and warnings": Exception}
    for title, base in kinds.items():
        yield f"## {title}"
        if base in SHARED:
            yield from (f"### {SHARED[base]}", *_class(base, [base.__mro__[0], subcutis.plugin.Parameters]))
        names = [name for name, value in public.items() if not name.islower() and issubclass(value, base)]
        yield from _names("subcutis", names, list(public.values()))
    others = [
        name
        for name, value in public.items()
        if not name.islower() and not issubclass(value, tuple(kinds.values()))
    ]
    yield from ("## Other types" * bool(others), *_names("subcutis", others, list(public.values())))
    yield "## `subcutis_adomian`"
    yield from _names("subcutis_adomian", importlib.import_module("subcutis_adomian").__all__, [])


def plugin_page() -> Iterator[str]:
    modules = [importlib.import_module(f"subcutis.{name}") for name in ("plugin", "laplace", "testing")]
    classes = [value for module in modules for value in vars(module).values() if isinstance(value, type)]
    yield from ("# Plugin API", PLUGIN_INTRODUCTION)
    for module in modules:
        yield f"## `{module.__name__}`"
        names = [name for name in module.__all__ if name not in subcutis.__all__]
        yield from _names(module.__name__, sorted(names, key=str.lower), classes)
