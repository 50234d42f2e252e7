"""Names and groups, from what a shape and its `[[body]]` table each say."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from subcutis._engine.shape import Shape
from subcutis._engine.surface import Surface
from subcutis._errors import InputError


@dataclass(frozen=True)
class Placed:
    """One `[[body]]` table."""

    name: str
    """The table's name, which may be empty."""
    group: str
    """The table's group, which may be empty."""
    shape: Shape
    """The shape that makes its surfaces."""


def names(bodies: Sequence[Placed], parts: Sequence[Sequence[Surface]]) -> list[str]:
    """A table names its only surface. Several keep their own names, or are numbered."""
    chosen: list[tuple[str, str]] = []  # each name, and what to use if it is not unique
    for number, (body, surfaces) in enumerate(zip(bodies, parts, strict=True), start=1):
        stem, count = body.name or f"{body.shape.name}{number}", 0
        for surface in surfaces:
            if surface.name and not (body.name and len(surfaces) == 1):
                chosen.append((surface.name, f"{stem}-{surface.name}"))
            else:
                count += 1
                name = stem if len(surfaces) == 1 else f"{stem}-{count}"
                chosen.append((name, name))
    uses = Counter(name for name, _ in chosen)
    found = [name if uses[name] == 1 else longer for name, longer in chosen]
    for name, count in Counter(found).items():
        if count > 1:
            raise InputError(f"{count} bodies have the name {name!r}. Give each [[body]] its own name")
    return found


def groups(bodies: Sequence[Placed], parts: Sequence[Sequence[Surface]]) -> list[str]:
    """The table's group wins, unless the shape tells kinds of body apart: a vessel stays a vessel."""
    found = []
    for body, surfaces in zip(bodies, parts, strict=True):
        mixed = len({surface.group for surface in surfaces}) > 1
        found += [(s.group or body.group) if mixed else (body.group or s.group) for s in surfaces]
    return found
