"""A plugin can import every type that its signatures touch."""

import ast
import importlib
import inspect
import textwrap
import typing

import pytest

PUBLIC = ["subcutis", "subcutis.plugin", "subcutis.laplace", "subcutis.testing"]


def exported(title):
    module = importlib.import_module(title)
    return {name: getattr(module, name) for name in module.__all__}


def annotations(node):
    """The bases, and the annotations of the public fields and methods, of a class or a function."""
    if isinstance(node, ast.ClassDef):
        yield from node.bases
        for member in node.body:
            yield from annotations(member)
    elif isinstance(node, ast.AnnAssign) and not node.target.id.startswith("_"):
        yield node.annotation
    elif isinstance(node, ast.FunctionDef) and (node.name == "__init__" or not node.name.startswith("_")):
        arguments = [part for part in ast.walk(node.args) if isinstance(part, ast.arg)]
        yield from filter(None, [node.returns, *(argument.annotation for argument in arguments)])


def names_in(annotation):
    for node in ast.walk(annotation):
        if isinstance(node, ast.Name):
            yield node.id
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node.value


def own_names(module):
    """What a module defines or takes from subcutis, if only for the type checker."""
    tree = ast.parse(inspect.getsource(module))
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("subcutis"):
            yield from (alias.asname or alias.name for alias in node.names)
    for node in tree.body:
        if isinstance(node, ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign):
            names = [target.id for target in node.targets if isinstance(target, ast.Name)]
            yield from (name for name in names if not isinstance(getattr(module, name), typing.TypeVar))


def touched(thing):
    thing = getattr(thing, "py_func", thing)
    if typing.get_origin(thing) or not (inspect.isclass(thing) or inspect.isfunction(thing)):
        return set()
    module = inspect.getmodule(inspect.unwrap(thing))
    if not module.__name__.startswith("subcutis"):
        return set()
    [node] = ast.parse(textwrap.dedent(inspect.getsource(thing))).body
    return {name for annotation in annotations(node) for name in names_in(annotation)} & set(
        own_names(module)
    )


@pytest.mark.parametrize("title", PUBLIC[1:])
def test_signatures_touch_only_public_types(title):
    public = {name for other in PUBLIC for name in exported(other)}
    private = {name: touched(thing) - public for name, thing in exported(title).items()}
    assert {name: types for name, types in private.items() if types} == {}


def test_the_walk_sees_fields_arguments_aliases_and_forward_references():
    plugin = exported("subcutis.plugin")
    assert touched(plugin["SafeSet"]) == {"Status", "Interval", "Limit"}
    assert {"Placed", "Ball", "Surface"} <= touched(plugin["Geometry"])
    assert "Scenario" in touched(plugin["Trials"])
