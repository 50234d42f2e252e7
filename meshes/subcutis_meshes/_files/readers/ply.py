"""PLY, text or binary of either byte order, with its elements in any order."""

import struct
from dataclasses import dataclass, field

import numpy as np

from subcutis.plugin import Array, InputError
from subcutis_meshes._files.readers.stream import Stream, decoded, plain, rows_of, unmarked, whole
from subcutis_meshes._files.soup import Soup, damaged, limit_items, limit_triangles, polygons, truncated

_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
_TYPES = {"char": "b", "uchar": "B", "short": "h", "ushort": "H", "int": "i", "uint": "I"}
_TYPES |= {"int8": "b", "uint8": "B", "int16": "h", "uint16": "H", "int32": "i", "uint32": "I"}
_TYPES |= {"int64": "q", "uint64": "Q", "float": "f", "double": "d", "float32": "f", "float64": "d"}

Column = tuple[Array, Array, Array]
"""Values, and where each row's start and how many it has."""


@dataclass
class _Element:
    name: str
    count: int
    properties: list[tuple[str, str, str]] = field(default_factory=list)
    """Name, type, and the type of the length if it is a list."""


def parse(data: bytes) -> Soup:
    data = unmarked(data)
    stream = Stream(plain(data) if b"format ascii" in data[:1000] else data)
    elements = _header(stream)
    if stream.order:
        tables = {element.name: _binary(stream, element) for element in elements}
    else:
        lines = [line for line in stream.data[stream.at :].split(b"\n") if line.strip()]
        ends = np.cumsum([0, *(element.count for element in elements)])
        if len(lines) < ends[-1]:
            raise truncated(f"after {len(lines):,} of its {ends[-1]:,} lines of data")
        if len(lines) > ends[-1]:
            raise damaged(f"it holds {len(lines):,} lines of data but declares {ends[-1]:,}")
        tables = {e.name: _text(lines[ends[i] : ends[i + 1]], e) for i, e in enumerate(elements)}

    vertex, face = tables.get("vertex", {}), tables.get("face", {})
    nodes = face.get("vertex_indices") or face.get("vertex_index")
    if nodes is None or not {"x", "y", "z"} <= set(vertex):
        raise InputError("it has no faces, or no vertices with x, y and z. Export a polygon surface")
    points = np.column_stack([vertex[axis][0][vertex[axis][1]] for axis in "xyz"]).astype(float)
    soup = Soup(points, polygons(*nodes))
    if not stream.order and not stream.data.endswith(b"\n"):
        if elements[-1].name == "vertex":
            raise truncated("without a line end, perhaps within its last coordinate")
        soup.doubt = "its last line has no line end"
    return soup


def _header(stream: Stream) -> list[_Element]:
    if stream.line().lower() != b"ply":
        raise damaged("it does not begin with 'ply'")
    if b"end_header" not in stream.data:
        raise truncated("within its header")
    elements: list[_Element] = []
    while (line := decoded(stream.line())) != "end_header":
        match line.split():
            case ["format", order, _] if order in _ORDERS:
                stream.order = _ORDERS[order]
            case ["element", name, count] if count.isdecimal():
                if name == "face":
                    limit_triangles(int(count))
                limit_items(int(count), f"elements {name!r}")
                elements.append(_Element(name, int(count)))
            case ["property", "list", length, kind, name] if elements and {length, kind} <= set(_TYPES):
                elements[-1].properties.append((name, _TYPES[kind], _TYPES[length]))
            case ["property", kind, name] if elements and kind in _TYPES:
                elements[-1].properties.append((name, _TYPES[kind], ""))
            case [word, *_] if word not in ("format", "element", "property"):
                continue
            case _:
                raise damaged(f"the header line {line[:60]!r} is not PLY")
    return [element for element in elements if element.properties and element.count]


def _text(lines: list[bytes], element: _Element) -> dict[str, Column]:
    values, at, widths = rows_of(lines)
    ends, table = at + widths, {}
    for name, _, length in element.properties:
        if (at >= ends).any() or (at < 0).any():
            raise damaged(f"a line of element {element.name!r} is too short")
        sizes = whole(values[at]) if length else np.ones(len(at), int)
        table[name] = (values, at + bool(length), sizes)
        at = at + bool(length) + sizes
    if (at > ends).any():
        raise damaged(f"a line of element {element.name!r} is too short")
    return table


def _binary(stream: Stream, element: _Element) -> dict[str, Column]:
    stream.section = f"element {element.name!r}"
    start, first = stream.at, _row(stream, element)
    stream.at = start
    fields: list[tuple] = []
    for i, (_, kind, length) in enumerate(element.properties):
        fields += [(f"n{i}", stream.order + length)] if length else []
        fields.append((f"v{i}", stream.order + kind, (len(first[i]),)))
    layout, rows = np.dtype(fields), np.arange(element.count)
    # Nearly always, every row is laid out like the first.
    if start + element.count * layout.itemsize <= len(stream.data):
        table = stream.records(element.count, layout)
        if all((table[name] == table[name][0]).all() for name, *_ in fields if name[0] == "n"):
            return {
                name: (table[f"v{i}"].ravel(), rows * len(first[i]), np.full(len(rows), len(first[i])))
                for i, (name, _, _) in enumerate(element.properties)
            }
    stream.at = start
    ragged, columns = [_row(stream, element) for _ in rows], {}
    for i, (name, _, _) in enumerate(element.properties):
        sizes = np.array([len(row[i]) for row in ragged])
        columns[name] = (np.array([v for row in ragged for v in row[i]]), np.cumsum(sizes) - sizes, sizes)
    return columns


def _row(stream: Stream, element: _Element) -> list[tuple]:
    def take(count: int, kind: str) -> tuple:
        layout = f"{stream.order}{count}{kind}"
        try:
            values = struct.unpack_from(layout, stream.data, stream.at)
        except struct.error:
            raise truncated(f"within {stream.section}") from None
        stream.at += struct.calcsize(layout)
        return values

    return [take(take(1, length)[0] if length else 1, kind) for _, kind, length in element.properties]
