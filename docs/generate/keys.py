"""The page of scenario keys, from the fields of the tables and of the built-in plugins."""

import inspect
import json
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import PlainSerializer
from pydantic.fields import FieldInfo
from source import lineage, member_doc, table

from subcutis import Problem, Scenario
from subcutis._engine.document import Document
from subcutis._registry import registry
from subcutis._units import LENGTH, RATE, Dimension, unit_factor
from subcutis.plugin import Parameters, Plugin, Solver

INTRODUCTION = """\
An input file is either a *scenario*, which has insulin, glucose and a sensor, or a *problem*, which has one
molecule of any kind. This page lists the keys of both, and then those of every built-in plugin. A plugin is
chosen by a table with a `type`, as in `meal = { type = "rect", duration = "30 min" }`.

An empty default means that the key may be left out, and "3 × length" means a list of three lengths. Each of
the quantities below is [a string with a unit](input.md#quantities), and any unit of the same dimension will
do. A length may also be a bare number in `length_unit`, and an amount a bare number of molecules."""
KINDS = {
    "shape": "Shapes",
    "boundary type": "Boundary types",
    "gate": "Gates",
    "insulin model": "Insulin models",
    "meal": "Meals",
    "blood": "Blood",
    "patient": "Patients",
    "solver": "Solvers",
    "optimizer": "Optimizers",
}
"""The built-in release profiles are the meals, and mesh formats have no keys."""
BUILT_IN = {"adomian", "bem", "fem", "meshes", "optimizers", "particles", "physiology"}
WORDS = {float: "number", int: "whole number", bool: "true or false", str: "text", Path: "path", Any: "value"}
BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}
HEADER = ("key", "value", "default", "meaning")
EXAMPLES: dict[str, str] = {}
"""One for each kind of quantity that the page has named so far."""


def _unwrapped(kind: Any, notes: Sequence[Any] = ()) -> tuple[Any, list[Any]]:
    """A type without `Annotated` and `| None`, and all that was noted on it."""
    if get_origin(kind) is Annotated:
        return _unwrapped(get_args(kind)[0], [*get_args(kind)[1:], *notes])
    choices = [choice for choice in get_args(kind) if choice is not NoneType]
    if get_origin(kind) in (Union, UnionType) and len(choices) == 1:
        return _unwrapped(choices[0], notes)
    return kind, [
        part for note in notes for part in (note.metadata if isinstance(note, FieldInfo) else [note])
    ]


def _dimension(notes: Sequence[Any]) -> Dimension | None:
    writers = [note.func for note in notes if isinstance(note, PlainSerializer)]
    held = [value for writer in writers for value in inspect.getclosurevars(writer).nonlocals.values()]
    return next((value for value in held if isinstance(value, Dimension)), None)


def _limits(notes: Sequence[Any]) -> dict[str, float]:
    names = [*BOUNDS, "max_length"]
    return {name: getattr(note, name) for note in notes for name in names if hasattr(note, name)}


def _words(kind: Any, notes: Sequence[Any] = ()) -> str:
    """What may be written for a field of this type."""
    kind, notes = _unwrapped(kind, notes)
    origin, parts, limits = get_origin(kind), get_args(kind), _limits(notes)
    if origin is Literal:
        return " or ".join(f"`{json.dumps(part)}`" for part in parts)
    if origin in (Union, UnionType):
        return ", or ".join(dict.fromkeys(_words(part) for part in parts if part is not NoneType))
    if origin is tuple:
        if parts[-1] is not ...:
            return f"{len(parts)} × {_words(parts[0])}"
        most = f", at most {limits['max_length']:,}" if "max_length" in limits else ""
        return f"list of {_words(parts[0]).replace('table', 'tables')}{most}"
    if origin is dict:
        return "table"
    if kind not in WORDS:
        if issubclass(kind, Plugin):
            return f"[{kind.kind}](#{KINDS.get(kind.kind, 'Meals').lower().replace(' ', '-')})"
        return "table"
    if "gt" in limits and limits.get("ge", math.inf) <= limits["gt"]:
        del limits["ge"]
    dimension = _dimension(notes)
    bounds = [
        f"{sign} {_written(limits[name], dimension) if limits[name] else 0}"
        for name, sign in BOUNDS.items()
        if name in limits
    ]
    noun = dimension.noun.split(" ", 1)[1] if dimension else WORDS[kind]
    if dimension:
        EXAMPLES[noun] = dimension.example
    text = f"{noun} {', '.join(bounds)}".strip()
    return re.sub("≥ (.*), ≤ ", r"from \1 to ", text)


def _written(value: Any, dimension: Dimension | None) -> str:
    """As in a file. A quantity comes in the first usual unit that gives it a short number."""
    if isinstance(value, tuple):
        return f"[{', '.join(_written(part, dimension) for part in value)}]"
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_written(part, None)}' for key, part in value.items())} }}"
    if dimension and isinstance(value, int | float) and (value or dimension is not LENGTH):
        units = ["1/min"] if dimension is RATE else [dimension.example.split(" ", 1)[1], dimension.unit]
        numbers = {unit: f"{value / unit_factor(unit, dimension, 'glucose'):.6g}" for unit in units}
        unit = next((unit for unit in units if len(numbers[unit]) <= 7), units[0])
        return f'"{numbers[unit]} {unit}"'
    return f"{value:.12g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if field.default_factory or field.default in (None, (), "") or isinstance(field.default, Parameters):
        return ""
    kind, notes = _unwrapped(field.annotation, field.metadata)
    dimension = _dimension(_unwrapped(get_args(kind)[0])[1] if get_origin(kind) is tuple else notes)
    return f"`{_written(field.default, dimension)}`"


def _rows(cls: type[Parameters], without: Sequence[str] = (), prefix: str = "") -> Iterator[list[str]]:
    """A nested table's keys follow its own row."""
    for key, field in cls.model_fields.items():
        if key not in without:
            words = _words(field.annotation, field.metadata)
            yield [f"`{prefix}{key}`", words, _default(field), member_doc(cls, key)]
            if inner := _table_in(field.annotation):
                yield from _rows(inner, prefix=f"{prefix}{key}.")


def _table_in(kind: Any) -> type[Parameters] | None:
    if isinstance(kind, type) and not get_args(kind) and issubclass(kind, Parameters):
        return None if issubclass(kind, Plugin) else kind
    inner = [table for part in get_args(kind) if (table := _table_in(part))]
    return inner[0] if len(inner) == 1 else None


def _section(title: str, cls: type[Parameters], without: Sequence[str] = ()) -> Iterator[str]:
    yield from (f"### {title}", lineage(cls)[cls].doc)
    yield table(HEADER, _rows(cls, without))


def _file(title: str, cls: type[Document], without: Sequence[str] = ()) -> Iterator[str]:
    """Each table of a file gets a section of its own."""
    fields = {key: field for key, field in cls.model_fields.items() if key not in without}
    tables = {key: inner for key, field in fields.items() if (inner := _table_in(field.annotation))}
    yield f"## {title}"
    rows = [row for row in _rows(cls, without) if "." not in row[0]]
    yield table(HEADER, rows)
    for key, inner in tables.items():
        spelling = {tuple: "[[{}]]", dict: "[{}.GROUP]"}.get(get_origin(fields[key].annotation), "[{}]")
        yield from _section(f"`{spelling.format(key)}`", inner)


def page() -> list[str]:
    sections = list(_sections())
    examples = [(noun, f'`"{example}"`') for noun, example in sorted(EXAMPLES.items())]
    return ["# Scenario keys", INTRODUCTION, table(("quantity", "example"), examples), *sections]


def _sections() -> Iterator[str]:
    yield from _file("Every file", Document)
    yield from _file("A scenario", Scenario, list(Document.model_fields))
    yield from _file("A problem", Problem, list(Document.model_fields))
    for kind, title in KINDS.items():
        yield f"## {title}"
        shared = list(Solver.model_fields) if kind == "solver" else []
        if kind in ("solver", "optimizer"):
            yield f"These keys go in the table `[{kind}.NAME]`." + " Every solver has the first." * bool(
                shared
            )
            yield table(HEADER, _rows(Solver) if shared else ())
        for name, found in sorted(registry().classes[kind].items()):
            for cls in (cls for source, cls in found if source in BUILT_IN):
                yield from _section(f"{kind.capitalize()} `{name}`", cls, shared)
