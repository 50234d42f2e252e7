"""Gmsh's MSH through gmsh, since meshio fails on partitions, parametric nodes and ungrouped entities.

gmsh runs a file that it does not recognise as a script, and also one called `NAME.opt` beside the mesh.
So it only ever sees a copy, in a folder of its own, that is put together here from the sections of data.
"""

import contextlib
import re
import struct
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from subcutis.plugin import InputError, SolveError, run_gmsh, scratch_folder
from subcutis_meshes._files.readers import library
from subcutis_meshes._files.readers.text import decoded, numbers_in, plain, unmarked
from subcutis_meshes._files.soup import Label, Soup, damaged, limit_items, partition, truncated

_DATA = ("MeshFormat", "Entities", "PartitionedEntities", "Nodes", "ParametricNodes", "Elements")
_FAMILIES = {"quadrilateral": "quad", "tetrahedron": "tetra", "prism": "wedge"}
_TETRA10 = [0, 1, 2, 3, 4, 5, 6, 7, 9, 8]
_HEADING = re.compile(rb"\s*(\S+)[ \t\r]*\n?")


def parse(data: bytes, path: Path) -> Soup:
    data = unmarked(data)
    if not (header := re.search(rb"\$MeshFormat\s+([24](?:\.\d)?)\s+([01])\s+[48]\s", data[:100_000])):
        if data.lstrip().startswith(b"("):
            return library.as_soup(library.read_bytes("ansys", data, "Ansys"))
        raise damaged("it is neither Gmsh's MSH 2 or 4, which begins with $MeshFormat, nor an Ansys mesh")
    version, is_text = float(header[1]), header[2] == b"0"
    sections = _sections(plain(data) if is_text else data)
    if "Elements" not in sections or "MeshFormat" not in sections:
        raise damaged(f"it has no elements. If it is whole, save it as version 2.2 or 4.1, not {version:g}")
    for name in sections.keys() & {"Nodes", "ParametricNodes", "Elements"}:
        _check_count(name, sections[name], version, is_text)
    found = re.findall(rb'(\d)\s+(\d+)\s+"([^\n]*)"', sections.get("PhysicalNames", b""))
    names = {(int(dimension), int(tag)): decoded(name) for dimension, tag, name in found}
    copy = b"".join(
        b"$%s\n%s$End%s\n" % (n.encode(), sections[n], n.encode()) for n in _DATA if n in sections
    )
    with scratch_folder() as folder:
        (file := Path(folder, "mesh.msh").absolute()).write_bytes(copy)
        try:
            model = run_gmsh(_model, str(file), options={"Mesh.PartitionCreateTopology": 0})
        except SolveError as error:
            if (version == 4 and not is_text) or "Unknown entity" in str(error):  # only meshio reads these
                return library.as_soup(library.read_bytes("gmsh", copy), names)
            raise damaged(str(error).replace(str(file), path.name)) from None
    _refuse_partition(model, version, path)
    if version < 4 and any(len(entity.physicals) > 1 for entity in model.entities):
        # Here each element has its own group, and gmsh gives all of them to the whole entity.
        with contextlib.suppress(InputError):
            return library.as_soup(library.read_bytes("gmsh", copy), names)
    return _soup(model, names)


def _sections(data: bytes) -> dict[str, bytes]:
    sections, at = dict[str, bytes](), 0
    while heading := _HEADING.match(data, at):
        if not (title := decoded(heading[1][:40])).startswith("$"):
            raise damaged(f"{title!r} stands where a section should begin")
        if (end := data.find(mark := b"$End" + heading[1][1:], heading.end())) < 0:
            raise truncated(f"within {title}")
        if title[1:] in _DATA and title[1:] in sections:
            raise InputError(f"it has two sections {title}. Open it in Gmsh and save it again")
        sections[title[1:]], at = data[heading.end() : end], end + len(mark)
    return sections


def _check_count(name: str, section: bytes, version: float, is_text: bool) -> None:
    """gmsh reserves memory for whatever is declared, and skips whatever follows that."""
    if is_text or version < 4:
        numbers = [int(word) for word in section[:200].lstrip().partition(b"\n")[0].split()]
    else:
        numbers = np.frombuffer(section, np.uint64, 2).tolist()
    blocks, count = numbers[:2] if version >= 4 else (0, numbers[0])
    limit_items(max(blocks, count), name.lower())
    if name == "Elements":
        if is_text and len(re.findall(rb"\S.*", section)) != 1 + blocks + count:
            raise damaged(f"$Elements does not hold the {count:,} elements that it declares")
        return
    values, at = numbers_in(section if is_text else b""), 4 if is_text else 32  # gmsh takes "3.1-2" for two
    for _ in range(blocks if version > 4 else 0):
        head = (
            values[at : at + 4].astype(int)
            if is_text
            else struct.unpack("=3iQ", section[at : at + 20].ljust(20))
        )
        dimension, _, parametric, size = head
        limit_items(size, "nodes in one block")
        at += (
            4 + size * (4 + dimension * parametric)
            if is_text
            else 20 + 8 * size * (4 + dimension * parametric)
        )


def _model(gmsh: Any, path: str) -> SimpleNamespace:
    """In the worker: the nodes, and each surface's and then each volume's elements, by their nodes' tags."""
    gmsh.merge(path)
    model, entities = gmsh.model, []
    for key in model.getEntities(2) + model.getEntities(3):
        cells = [
            (model.mesh.getElementProperties(code)[0].split()[0].lower(), nodes.reshape(len(tags), -1))
            for code, tags, nodes in zip(*model.mesh.getElements(*key), strict=True)
        ]
        physicals, partitions = abs(model.getPhysicalGroupsForEntity(*key)), model.getPartitions(*key)
        entity = SimpleNamespace(
            dimension=key[0], cells=cells, physicals=[*physicals], partitions=[*partitions]
        )
        entities += [] if model.getType(*key).startswith("Ghost") else [entity]
    tags, points, _ = model.mesh.getNodes(returnParametricCoord=False)
    count = model.getNumberOfPartitions()
    return SimpleNamespace(tags=tags, points=points.reshape(-1, 3), entities=entities, partitions=count)


def _refuse_partition(model: SimpleNamespace, version: float, path: Path) -> None:
    """MSH 4.1 lists the entities of the other partitions too. MSH 2 shows only that nodes are missing."""
    dimension = max((entity.dimension for entity in model.entities if entity.cells), default=0)
    top = [entity for entity in model.entities if entity.partitions and entity.dimension == dimension]
    held = sorted({number for entity in top if entity.cells for number in entity.partitions})
    if version < 4:
        is_alone = len(held) == 1 or re.search(r"_\d+$", path.stem)
        is_part = is_alone and model.tags.max(initial=0) > len(model.tags)
    else:
        saved = [entity for entity in top if entity.physicals] or top
        is_part = any(not entity.cells and entity.partitions[0] not in held for entity in saved)
    if held and is_part:
        remedy = (
            "save it from Gmsh with Mesh.PartitionSplitMeshFiles = 0, or merge all the partitions' files "
            "there and save them as one"
        )
        raise partition(f", number {held[0]} of {model.partitions}," if version >= 4 else "", remedy)


def _soup(model: SimpleNamespace, names: dict[tuple[int, int], str]) -> Soup:
    order = np.argsort(model.tags)
    soup, tags = Soup(model.points[order], []), model.tags[order]
    for part, entity in enumerate(entity for entity in model.entities if entity.cells):
        soup.labels[part] = tuple(
            Label(names.get((entity.dimension, tag), ""), is_group=True, tag=tag) for tag in entity.physicals
        )
        for family, nodes in entity.cells:
            nodes = nodes[:, _TETRA10] if (family, nodes.shape[1]) == ("tetrahedron", 10) else nodes
            soup.add(_FAMILIES.get(family, family), np.searchsorted(tags, nodes), np.full(len(nodes), part))
    return soup
