"""Gmsh's MSH 2 and 4.1, text or binary. Physical groups name the bodies and their groups."""

import re
from collections.abc import Iterator

import numpy as np

from subcutis.plugin import Array, InputError
from subcutis_meshes._files.readers.stream import Stream, decoded, plain, rows_of, unmarked, whole
from subcutis_meshes._files.readers.vtk_cells import CORNERS_ONLY
from subcutis_meshes._files.soup import Block, Label, Soup, damaged, limit_items, limit_triangles, truncated

# For each kind: its dimension, its corners, and the number of nodes of each of Gmsh's element types.
_FAMILIES = [
    ("", 0, 1, {15: 1}),
    ("", 1, 2, {1: 2, 8: 3, 26: 4, 27: 5, 28: 6}),
    ("polygon", 2, 3, {2: 3, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21}),
    ("polygon", 2, 4, {3: 4, 10: 9, 16: 8, 36: 16, 37: 25}),
    ("triangle6", 2, 6, {9: 6}),
    ("tetra", 3, 4, {4: 4, 29: 20, 30: 35, 31: 56}),
    ("tetra10", 3, 10, {11: 10}),
    ("hexahedron", 3, 8, {5: 8, 12: 27, 17: 20, 92: 64, 93: 125}),
    ("wedge", 3, 6, {6: 6, 13: 18, 18: 15}),
    ("pyramid", 3, 5, {7: 5, 14: 14, 19: 13}),
]
_TYPES = {code: (*family, nodes) for *family, codes in _FAMILIES for code, nodes in codes.items()}

Run = tuple[int, Array, tuple[int, ...]]
"""Elements that are alike: their type, their nodes' tags, and their physical groups."""


def parse(data: bytes) -> Soup:
    data = unmarked(data)
    header = re.search(rb"\$MeshFormat\s+([\d.]+)\s+([01])\s+([48])\s", data[:100_000])
    if not header:
        raise damaged("it has no $MeshFormat (only Gmsh's .msh files are read, not Ansys's)")
    if (version := header[1].decode()) != "4.1" and version.partition(".")[0] != "2":
        raise InputError(f"it is MSH {version}. Save it as version 2.2 or 4.1")
    stream, size = Stream(data if header[2] == b"1" else plain(data)), f"u{header[3].decode()}"

    names: dict[tuple[int, int], str] = {}
    entities: dict[tuple[int, int], tuple[int, ...]] = {}
    tags, points = np.zeros(0, int), np.zeros((0, 3))
    runs: list[Run] = []
    while line := stream.line():
        stream.section = section = decoded(line[:40])
        if not line.startswith(b"$"):
            raise damaged(f"{section!r} stands where a section should begin")
        if (end := stream.data.find(b"$End" + line[1:], stream.at)) < 0:
            raise truncated(f"within {section}")
        if section == "$MeshFormat" and header[2] == b"1":
            stream.line()
            stream.order = "<" if stream.data[stream.at] == 1 else ">"
        if section == "$PhysicalNames":
            found = re.findall(rb'(\d)\s+(\d+)\s+"([^\n]*)"', stream.data[stream.at : end])
            names |= {(int(dimension), int(tag)): decoded(name) for dimension, tag, name in found}
        if section in ("$Entities", "$PartitionedEntities") and version == "4.1":
            entities |= _entities(stream, size, partitioned=section != "$Entities")
        elif section == "$Nodes":
            tags, points = _nodes4(stream, size) if version == "4.1" else _nodes2(stream)
        elif section == "$Elements":
            runs += _elements4(stream, size, entities) if version == "4.1" else _elements2(stream, end)
        else:
            stream.at = end
        if stream.line() != b"$End" + line[1:]:
            raise damaged(f"{section} holds more than it declares")
    if not runs or not len(tags):
        raise truncated("without any nodes or elements")

    soup, order = Soup(points, []), np.argsort(tags)
    tags = tags[order]
    for part, (code, nodes, physicals) in enumerate(runs):
        kind, dimension, used, _ = _type(code)
        if not kind:
            continue
        soup.notes += [CORNERS_ONLY] if used < nodes.shape[1] else []
        nodes = nodes[:, [0, 1, 2, 3, 4, 5, 6, 7, 9, 8]] if kind == "tetra10" else nodes[:, :used]
        places = np.minimum(np.searchsorted(tags, nodes), len(tags) - 1)
        if (tags[places] != nodes).any():
            raise damaged("an element refers to a node that it does not have")
        soup.blocks.append(Block(kind, order[places], np.full(len(nodes), part)))
        soup.labels[part] = tuple(
            Label(names.get((dimension, abs(tag)), ""), is_group=True, tag=abs(tag)) for tag in physicals
        )
    return soup


def _type(code: int) -> tuple:
    if code not in _TYPES:
        raise InputError(f"it has elements of Gmsh type {code}, which are not read. Mesh it at order 1 or 2")
    return _TYPES[code]


def _entities(stream: Stream, size: str, partitioned: bool) -> dict[tuple[int, int], tuple[int, ...]]:
    if partitioned:
        stream.integer(size)
        stream.integers(2 * stream.integer(size), "i4")
    physicals = {}
    for dimension, count in enumerate(stream.integers(4, size)):
        for _ in range(count):
            tag = stream.integer("i4")
            if partitioned:
                stream.integers(2, "i4")
                stream.integers(stream.integer(size), "i4")
            stream.numbers(6 if dimension else 3, "f8")
            physicals[dimension, tag] = tuple(stream.integers(stream.integer(size), "i4").tolist())
            if dimension:
                stream.integers(stream.integer(size), "i4")
    return physicals


def _nodes4(stream: Stream, size: str) -> tuple[Array, Array]:
    blocks, total, _, _ = stream.integers(4, size).tolist()
    limit_items(total, "nodes")
    tags, points = [np.zeros(0, int)], [np.zeros((0, 3))]
    for _ in range(blocks):
        dimension, _, parametric = stream.integers(3, "i4").tolist()
        count, width = stream.integer(size), 3 + dimension * parametric
        tags.append(stream.integers(count, size))
        points.append(stream.numbers(count * width, "f8").reshape(count, width)[:, :3])
    return np.concatenate(tags), np.concatenate(points)


def _elements4(stream: Stream, size: str, entities: dict[tuple[int, int], tuple[int, ...]]) -> Iterator[Run]:
    blocks, total, _, _ = stream.integers(4, size).tolist()
    limit_items(total, "elements")
    for _ in range(blocks):
        dimension, entity, code = stream.integers(3, "i4").tolist()
        count, width = stream.integer(size), 1 + _type(code)[3]
        limit_triangles(count if dimension == 2 else 0)
        nodes = stream.integers(count * width, size).reshape(count, width)[:, 1:]
        yield code, nodes, entities.get((dimension, entity), ())


def _nodes2(stream: Stream) -> tuple[Array, Array]:
    count = int(stream.line())
    limit_items(count, "nodes")
    if stream.order:
        table = stream.records(count, np.dtype([("tag", "i4"), ("xyz", "f8", 3)]).newbyteorder(stream.order))  # type: ignore[arg-type]
        return whole(table["tag"]), table["xyz"].astype(float)
    table = stream.numbers(4 * count, "f8").reshape(count, 4)
    return whole(table[:, 0]), table[:, 1:]


def _elements2(stream: Stream, end: int) -> Iterator[Run]:
    count = int(stream.line())
    limit_items(count, "elements")
    flat, firsts, codes, tag_counts = (_rows2_binary if stream.order else _rows2_text)(stream, count, end)
    physicals = np.where(tag_counts > 0, flat[firsts], 0)
    for code in np.unique(codes).tolist():
        chosen = codes == code
        nodes = flat[(firsts + tag_counts)[chosen, None] + np.arange(_type(code)[3])]
        for physical in np.unique(physicals[chosen]).tolist():
            yield code, nodes[physicals[chosen] == physical], (physical,)


def _rows2_text(stream: Stream, count: int, end: int) -> tuple[Array, Array, Array, Array]:
    """All numbers, and each element's first tag, type and number of tags."""
    values, starts, widths = rows_of(
        [line for line in stream.data[stream.at : end].split(b"\n") if line.strip()]
    )
    flat, stream.at = whole(values), end
    if len(starts) != count or (widths < 4).any():
        raise damaged(f"$Elements does not hold the {count:,} elements that it declares")
    codes, tag_counts = flat[starts + 1], flat[starts + 2]
    for code in np.unique(codes).tolist():
        if ((widths - tag_counts)[codes == code] != 3 + _type(code)[3]).any():
            raise damaged(f"an element of type {code} has the wrong number of nodes")
    return flat, starts + 3, codes, tag_counts


def _rows2_binary(stream: Stream, count: int, end: int) -> tuple[Array, Array, Array, Array]:
    flat = stream.integers((end - stream.at) // 4, "i4")
    rows: list[tuple[int, int, int]] = []
    at = 0
    while at + 3 < len(flat):
        code, run, tags = flat[at : at + 3].tolist()
        width = 1 + tags + _type(code)[3]
        if run < 0 or tags < 0 or at + 3 + run * width > len(flat):
            break
        rows += [(at + 4 + i * width, code, tags) for i in range(run)]
        at += 3 + run * width
    if len(rows) != count or at != len(flat):
        raise damaged(f"$Elements does not hold the {count:,} elements that it declares")
    firsts, codes, tag_counts = np.array(rows, dtype=int).reshape(-1, 3).T
    return flat, firsts, codes, tag_counts
