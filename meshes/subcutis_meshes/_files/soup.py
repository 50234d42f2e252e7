"""A file's cells as it stores them, before anything is known about bodies."""

from dataclasses import dataclass, field

import numpy as np

from subcutis.plugin import Array, InputError

MAX_TRIANGLES = 2_000_000
MAX_ITEMS = 10_000_000
"""Points, or cells of any kind."""
MAX_BYTES = 1_000_000_000

CORNERS_ONLY = "Read higher-order elements by their corners only."

_CORNERS = {"triangle": 3, "quad": 4, "tetra": 4, "pyramid": 5, "wedge": 6, "hexahedron": 8}
_SMALLER = "Simplify it first, for example with MeshLab's or ParaView's decimation"


@dataclass(frozen=True)
class Block:
    """Cells of one kind and size.

    The kinds are "polygon", "triangle6", "facet" (a polyhedron's face), "tetra", "tetra10",
    "pyramid", "wedge" and "hexahedron", with their nodes in VTK's order.
    """

    kind: str
    nodes: Array
    parts: Array
    """For each cell, a key of `Soup.labels`, or any other number if it has no label."""


@dataclass(frozen=True)
class Label:
    text: str
    is_name: bool = True
    is_group: bool = False
    tag: int = 0
    """Tells apart labels that have the same text."""


@dataclass
class Soup:
    points: Array
    blocks: list[Block]
    labels: dict[int, tuple[Label, ...]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    named: list[Block] = field(default_factory=list)
    """Cells listed again, only to put them in further parts."""
    doubt: str = ""
    """A sign that the file was cut short, in a format that cannot prove it. Such a file is never capped."""

    def add(self, family: str, nodes: Array, parts: Array, midsides: bool = True) -> None:
        """Cells of any order, corners first. Quadratic triangles and tetrahedra may keep all nodes."""
        if family not in _CORNERS:
            raise InputError(
                f"it has cells of {family}, which are not read. "
                "Apply ParaView's Extract Surface and Triangulate filters first"
            )
        if nodes.shape[1] < (corners := _CORNERS[family]):
            raise damaged(f"a cell of type {family} has too few nodes")
        kind = f"{family}{nodes.shape[1]}"
        if not (midsides and kind in ("triangle6", "tetra10")):
            self.notes += [CORNERS_ONLY] if nodes.shape[1] > corners else []
            kind, nodes = "polygon" if family in ("triangle", "quad") else family, nodes[:, :corners]
        self.blocks.append(Block(kind, nodes, parts))


def truncated(where: str) -> InputError:
    return InputError(f"the file is truncated: it ends {where}. Copy or export it again")


def damaged(what: str) -> InputError:
    return InputError(f"the file is damaged or truncated: {what}. Copy or export it again")


def partition(which: str, remedy: str) -> InputError:
    return InputError(
        f"it is only one partition{which} of a partitioned mesh. To get the whole mesh, {remedy}"
    )


def limit_triangles(count: int) -> None:
    if count > MAX_TRIANGLES:
        raise InputError(f"it has {count:,} triangles or more; the limit is {MAX_TRIANGLES:,}. {_SMALLER}")


def limit_items(count: int, what: str) -> None:
    if count < 0:
        raise damaged(f"it declares {count} {what}")
    if count > MAX_ITEMS:
        raise InputError(f"it has {count:,} {what}; the limit is {MAX_ITEMS:,}. {_SMALLER}")


def limit_bytes(count: int) -> None:
    if count > MAX_BYTES:
        raise InputError(f"it holds {count / 1e9:.3g} GB; the limit is {MAX_BYTES / 1e9:g} GB. {_SMALLER}")


def polygons(
    flat: Array, starts: Array, sizes: Array, parts: Array | None = None, kind: str = "polygon"
) -> list[Block]:
    """Blocks from faces of any sizes, whose nodes are `flat[start : start + size]`."""
    if len(sizes) and (sizes.min() < 0 or (starts + sizes).max() > len(flat)):
        raise damaged("a face has fewer nodes than it declares")
    limit_triangles(int(np.maximum(sizes - 2, 0).sum()))
    parts = np.zeros(len(sizes), int) if parts is None else parts
    return [
        Block(kind, flat[starts[sizes == size, None] + np.arange(size)], parts[sizes == size])
        for size in np.unique(sizes[sizes > 2])
    ]
