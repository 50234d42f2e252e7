"""Surfaces as text files, with every digit of their coordinates."""

import json
from collections.abc import Iterator, Sequence

import numpy as np

from subcutis.plugin import Array, InputError, Surface
from subcutis_meshes._files.readers.vtu import LABELS


def stl(surfaces: Sequence[Surface]) -> Iterator[str]:
    """One `solid` per body."""
    facet = "facet normal %.6g %.6g %.6g\nouter loop\n" + "vertex %r %r %r\n" * 3 + "endloop\nendfacet\n"
    for surface in surfaces:
        name = " ".join(surface.name.split())
        yield f"solid {name}\n"
        rows = np.column_stack([surface.normals, surface.corners.reshape(-1, 9)])
        yield from (facet % tuple(row) for row in rows.tolist())
        yield f"endsolid {name}\n"


def msh(surfaces: Sequence[Surface]) -> Iterator[str]:
    """Version 4.1. Each body is an entity in two physical groups: its name, then its group."""
    groups = [surface.group for surface in surfaces]
    tags: dict[tuple[str, str], int] = {}
    physicals = []
    for surface in surfaces:
        keys = [("name", surface.name), ("group", surface.group)]
        if surface.name == surface.group and groups.count(surface.group) == 1:
            del keys[0]
        physicals.append([tags.setdefault(key, len(tags) + 1) for key in keys if key[1]])
    yield f"$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$PhysicalNames\n{len(tags)}\n"
    for (_, text), tag in tags.items():
        if not text.isprintable():
            raise InputError(f"MSH cannot hold the name {text!r}. Rename the body, or write a .vtu file")
        yield f'2 {tag} "{text}"\n'
    yield f"$EndPhysicalNames\n$Entities\n0 0 {len(surfaces)} 0\n"
    for entity, (surface, own) in enumerate(zip(surfaces, physicals, strict=True), 1):
        box = np.r_[surface.vertices.min(axis=0), surface.vertices.max(axis=0)].tolist()
        yield " ".join(map(repr, [entity, *box, len(own), *own, 0])) + "\n"

    nodes = np.cumsum([1, *(len(surface.vertices) for surface in surfaces)])
    yield f"$EndEntities\n$Nodes\n{len(surfaces)} {nodes[-1] - 1} 1 {nodes[-1] - 1}\n"
    for i, surface in enumerate(surfaces):
        yield f"2 {i + 1} 0 {len(surface.vertices)}\n"
        yield _table(np.arange(nodes[i], nodes[i + 1])) + _table(surface.vertices)
    cells = np.cumsum([1, *(len(surface.triangles) for surface in surfaces)])
    yield f"$EndNodes\n$Elements\n{len(surfaces)} {cells[-1] - 1} 1 {cells[-1] - 1}\n"
    for i, surface in enumerate(surfaces):
        yield f"2 {i + 1} 2 {len(surface.triangles)}\n"
        yield _table(np.column_stack([np.arange(cells[i], cells[i + 1]), surface.triangles + nodes[i]]))
    yield "$EndElements\n"


def vtu(surfaces: Sequence[Surface]) -> Iterator[str]:
    """Cell arrays number each triangle's body and group, and a field array holds their names."""
    firsts = np.cumsum([0, *(len(surface.vertices) for surface in surfaces)])
    triangles = np.vstack([s.triangles + first for s, first in zip(surfaces, firsts, strict=False)])
    bodies = np.repeat(np.arange(len(surfaces)), [len(surface.triangles) for surface in surfaces])
    groups = np.unique([surface.group for surface in surfaces], return_inverse=True)[1]
    labels = np.frombuffer(json.dumps([[s.name, s.group] for s in surfaces]).encode(), np.uint8)
    yield '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="0.1">\n<UnstructuredGrid>\n'
    yield "<FieldData>\n" + _array(LABELS, "UInt8", labels, f' NumberOfTuples="{len(labels)}"')
    yield "</FieldData>\n"
    yield f'<Piece NumberOfPoints="{firsts[-1]}" NumberOfCells="{len(triangles)}">\n<Points>\n'
    yield _array("Points", "Float64", np.vstack([s.vertices for s in surfaces]), ' NumberOfComponents="3"')
    yield "</Points>\n<Cells>\n" + _array("connectivity", "Int64", triangles)
    yield _array("offsets", "Int64", 3 * np.arange(1, len(triangles) + 1))
    yield _array("types", "UInt8", np.full(len(triangles), 5))
    yield '</Cells>\n<CellData Scalars="body">\n'
    yield _array("body", "Int32", bodies) + _array("group", "Int32", groups[bodies])
    yield "</CellData>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>\n"


def _array(name: str, kind: str, values: Array, more: str = "") -> str:
    return f'<DataArray type="{kind}" Name="{name}" format="ascii"{more}>\n{_table(values)}</DataArray>\n'


def _table(values: Array) -> str:
    return "".join(" ".join(map(repr, row)) + "\n" for row in values.reshape(len(values), -1).tolist())
