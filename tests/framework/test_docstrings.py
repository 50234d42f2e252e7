"""The reference is generated from docstrings, so every public name, member and scenario key needs one."""

import ast
import functools
import importlib
import inspect
import itertools
import sys
import typing
from pathlib import Path

import subcutis
from subcutis._registry import registry
from subcutis.plugin import Parameters

MODULES = ["subcutis", "subcutis.plugin", "subcutis.laplace", "subcutis.testing"]
MODULES += ["subcutis_adomian", "subcutis_fem", "subcutis_particles"]


def is_ours(item):
    return getattr(item, "__module__", "").startswith("subcutis")


@functools.cache
def described(module):
    """The names with a docstring in the source, as `name` or `Class.member`. A field's stands under it."""

    def within(body, prefix):
        for node, following in itertools.pairwise([*body, None]):
            if isinstance(node, ast.ClassDef):
                yield from within(node.body, f"{node.name}.")
            if isinstance(node, ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node):
                yield prefix + node.name
            elif isinstance(node, ast.AnnAssign | ast.Assign) and is_text(following):
                yield prefix + ast.unparse(getattr(node, "target", None) or node.targets[0])

    return set(within(ast.parse(Path(sys.modules[module].__file__).read_text("utf-8")).body, ""))


def is_text(node):
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def members(cls):
    """Fields, methods and properties. One that overrides a described member needs no words of its own."""
    bases = [base for base in cls.__mro__ if is_ours(base)]
    names = {name for base in bases for name in (*vars(base), *inspect.get_annotations(base))}
    if issubclass(cls, Parameters) and cls not in exported().values():
        names = set(cls.model_fields)
    for name in names:
        if not name.startswith(("_", "model_")) and not any(
            f"{base.__name__}.{name}" in described(base.__module__) for base in bases
        ):
            owner = [b for b in bases if name in vars(b) or name in inspect.get_annotations(b)][-1]
            yield f"{owner.__module__}: {owner.__name__}.{name}"


@functools.cache
def exported():
    modules = map(importlib.import_module, MODULES)
    return {name: getattr(module, name) for module in modules for name in module.__all__}


def tables(annotation):
    """The tables of a file that this type holds, at any depth."""
    if isinstance(annotation, type) and issubclass(annotation, Parameters):
        yield annotation
        parts = [field.annotation for field in annotation.model_fields.values()]
    else:
        parts = typing.get_args(annotation)
    for part in parts:
        yield from tables(part)


def test_nothing_public_lacks_a_docstring():
    plugins = [cls for names in registry().classes.values() for found in names.values() for _, cls in found]
    files = [subcutis.Scenario, subcutis.Problem, *filter(is_ours, plugins)]
    items = [*exported().values(), *(table for cls in files for table in tables(cls))]
    missing = set()
    for item in filter(is_ours, items):
        if inspect.isclass(item) or inspect.isfunction(item):
            if item.__name__ not in described(item.__module__):
                missing.add(f"{item.__module__}: {item.__name__}")
            missing.update(members(item) if inspect.isclass(item) else ())
    loaded = [name for name in sys.modules if name.startswith("subcutis")]
    for name, item in exported().items():  # constants and types of fields
        if not (inspect.isclass(item) or (callable(item) and is_ours(item))):
            missing.update([] if any(name in described(module) for module in loaded) else [f"-: {name}"])
    assert len(items) > 150
    assert sorted(missing) == []
