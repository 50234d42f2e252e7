"""Definitions as they are written in the source.

How Python and pydantic print a type or a signature changes between their versions. The source does not, so
the reference is the same on every machine.
"""

import ast
import functools
import importlib.util
import inspect
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Definition:
    """A function, a class, or an assignment with the string under it."""

    node: ast.stmt
    doc: str
    source: str
    module: str

    def text(self, node: ast.AST) -> str:
        """A part of it, on one line."""
        return " ".join(ast.get_source_segment(self.source, node).split())

    def members(self) -> dict[str, "Definition"]:
        return _definitions(self.node.body, self.source, self.module)


def _definitions(body: Sequence[ast.stmt], source: str, module: str) -> dict[str, Definition]:
    found = {}
    for node, after in zip(body, [*body[1:], None], strict=True):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            found[node.name] = Definition(node, ast.get_docstring(node) or "", source, module)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            target = node.targets[0] if isinstance(node, ast.Assign) else node.target
            has_doc = isinstance(after, ast.Expr) and isinstance(after.value, ast.Constant)
            doc = inspect.cleandoc(after.value.value) if has_doc else ""
            found[getattr(target, "id", "")] = Definition(node, doc, source, module)
    return found


@functools.cache
def _parsed(module: str) -> tuple[ast.Module, dict[str, Definition]]:
    source = Path(importlib.util.find_spec(module).origin).read_text(encoding="utf-8")
    tree = ast.parse(source)
    return tree, _definitions(tree.body, source, module)


def find(module: str, name: str) -> Definition:
    """What a name means in a module, following its imports."""
    tree, own = _parsed(module)
    if name in own:
        return own[name]
    for node in ast.walk(tree):
        for alias in node.names if isinstance(node, ast.ImportFrom) else ():
            if (alias.asname or alias.name) == name:
                return find(node.module, alias.name)
    raise LookupError(f"{module} neither defines nor imports {name}")


def lineage(cls: type) -> dict[type, Definition]:
    """The class and those of its bases that are ours, the class first."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("subcutis")]
    return {base: find(base.__module__, base.__name__) for base in ours}


def member_doc(cls: type, name: str) -> str:
    """A member's docstring, or else that of the member which it overrides."""
    members = (definition.members().get(name) for definition in lineage(cls).values())
    return next((member.doc for member in members if member and member.doc), "")


def code_of(path: Path, name: str) -> str:
    source = path.read_text(encoding="utf-8")
    node = _definitions(ast.parse(source).body, source, "")[name].node
    first = min(part.lineno for part in [node, *getattr(node, "decorator_list", ())])
    return "\n".join(source.splitlines()[first - 1 : node.end_lineno])


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Markdown, or nothing if there is no row."""

    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(re.sub(r"\s+", " ", cell).replace("|", r"\|") for cell in cells) + " |"

    lines = list(map(line, rows))
    return "\n".join([line(header), "|---" * len(header) + "|", *lines]) if lines else ""
