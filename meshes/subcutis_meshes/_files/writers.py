"""Surfaces as files, with every digit of their coordinates, and with their names."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path

import meshio
import numpy as np

from subcutis.plugin import Array, InputError, Surface
from subcutis_meshes._files.readers.vtu import LABELS


def stl(path: Path, surfaces: Sequence[Surface]) -> None:
    """meshio writes one nameless `solid`, so each body goes through it in turn."""
    solids = []
    for surface in surfaces:
        meshio.stl.write(path, _joined([surface]))
        name = " ".join(surface.name.split())
        solids.append(path.read_text().replace("solid\n", f"solid {name}\n"))
    path.write_text("".join(solids), "utf-8", newline="\n")


def vtu(path: Path, surfaces: Sequence[Surface]) -> None:
    """Cell arrays number each triangle's body and group. A field array, which meshio omits, has the names."""
    meshio.vtu.write(path, _joined(surfaces))
    labels = json.dumps([[surface.name, surface.group] for surface in surfaces]).encode()
    array = f'<DataArray type="UInt8" Name="{LABELS}" NumberOfTuples="{len(labels)}" format="ascii">'
    field = f"<FieldData>{array}{' '.join(map(str, labels))}</DataArray></FieldData>\n"
    path.write_text(path.read_text().replace("<Piece", field + "<Piece", 1))


def msh(path: Path, surfaces: Sequence[Surface]) -> None:
    """meshio cannot put a body in two physical groups, and gmsh rounds coordinates to 16 digits."""
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(_msh_lines(surfaces))


def _joined(surfaces: Sequence[Surface]) -> meshio.Mesh:
    firsts = np.cumsum([0, *(len(surface.vertices) for surface in surfaces)])
    triangles = np.vstack([s.triangles + first for s, first in zip(surfaces, firsts, strict=False)])
    bodies = np.repeat(np.arange(len(surfaces)), [len(surface.triangles) for surface in surfaces])
    groups = np.unique([surface.group for surface in surfaces], return_inverse=True)[1]
    points = np.vstack([surface.vertices for surface in surfaces])
    return meshio.Mesh(
        points, [("triangle", triangles)], cell_data={"group": [groups[bodies]], "body": [bodies]}
    )


def _msh_lines(surfaces: Sequence[Surface]) -> Iterator[str]:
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


def _table(values: Array) -> str:
    return "".join(" ".join(map(repr, row)) + "\n" for row in values.reshape(len(values), -1).tolist())
