"""PLY, text or binary of either byte order, with its elements in any order.

meshio 5.3.5 fails on 5 of 10 files from other programs: on elements other than vertices and faces, and on
binary faces with colours. Cutting those out takes all the parsing that there is, so it is done here.
"""

import struct
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from subcutis.plugin import Array, InputError
from subcutis_meshes._files.readers.text import NO_LINE_END, decoded, plain, records, rows_of, unmarked, whole
from subcutis_meshes._files.soup import Soup, damaged, limit_items, limit_triangles, polygons, truncated

_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
_TYPES = {"char": "b", "uchar": "B", "short": "h", "ushort": "H", "int": "i", "uint": "I"}
_TYPES |= {"int8": "b", "uint8": "B", "int16": "h", "uint16": "H", "int32": "i", "uint32": "I"}
_TYPES |= {"int64": "q", "uint64": "Q", "float": "f", "double": "d", "float32": "f", "float64": "d"}

Table = dict[str, tuple[Array, Array, Array]]
"""For each property: values, and where each row's start and how many it has."""


@dataclass
class Element:
    name: str
    count: int
    properties: list[tuple[str, str, str]] = field(default_factory=list)
    """Name, type, and the type of the length if it is a list."""

    def __post_init__(self) -> None:
        limit_triangles(self.count if self.name == "face" else 0)
        limit_items(self.count, f"elements {self.name!r}")


def parse(data: bytes, path: Path) -> Soup:
    data = unmarked(data)
    header, end, body = (plain(data) if b"format ascii" in data[:1000] else data).partition(b"end_header")
    if header.lower().split()[:1] != [b"ply"]:
        raise damaged("it does not begin with 'ply'")
    if not end:
        raise truncated("within its header")
    order, elements = "", list[Element]()
    for line in decoded(header).split("\n"):
        match line.split():
            case ["format", layout, _] if layout in _ORDERS:
                order = _ORDERS[layout]
            case ["element", name, count] if count.isdecimal():
                elements.append(Element(name, int(count)))
            case ["property", "list", length, kind, name] if elements and {length, kind} <= set(_TYPES):
                elements[-1].properties.append((name, _TYPES[kind], _TYPES[length]))
            case ["property", kind, name] if elements and kind in _TYPES:
                elements[-1].properties.append((name, _TYPES[kind], ""))
            case ["format" | "element" | "property", *_]:
                raise damaged(f"the header line {line[:60]!r} is not PLY")
    return from_elements(body.partition(b"\n")[2], elements, order)


def from_elements(body: bytes, elements: list[Element], order: str) -> Soup:
    """`order` is "<" or ">" for binary data, and empty for text."""
    elements, tables, at = [e for e in elements if e.properties and e.count], {}, 0
    lines = [] if order else [line for line in body.split(b"\n") if line.strip()]
    if not order and len(lines) < (declared := sum(element.count for element in elements)):
        raise truncated(f"after {len(lines):,} of its {declared:,} lines of data")
    for element in elements:
        tables[element.name], at = _binary(body, at, element, order) if order else _text(lines, at, element)
    if len(lines) > at:
        raise damaged(f"it holds {len(lines):,} lines of data but declares {at:,}")
    vertex, face = tables.get("vertex", {}), tables.get("face", {})
    nodes = face.get("vertex_indices") or face.get("vertex_index")
    if nodes is None or not {"x", "y", "z"} <= set(vertex):
        raise InputError("it has no faces, or no vertices with x, y and z. Export a polygon surface")
    is_cut = not order and not body.endswith(b"\n")
    if is_cut and elements[-1].name == "vertex":
        raise truncated("without a line end, perhaps within its last coordinate")
    points = np.column_stack([vertex[axis][0][vertex[axis][1]] for axis in "xyz"]).astype(float)
    return Soup(points, polygons(*nodes), doubt=NO_LINE_END if is_cut else "")


def _text(lines: list[bytes], first: int, element: Element) -> tuple[Table, int]:
    values, at, widths = rows_of(lines[first : first + element.count])
    ends, table = at + widths, {}
    for name, _, length in element.properties:
        sizes = whole(values.take(at, mode="clip")) if length else np.ones(len(at), int)
        table[name] = (values, at + bool(length), sizes)
        if ((at := at + bool(length) + sizes) > ends).any():
            raise damaged(f"{element.name} {np.argmax(at > ends)} has too few numbers")
    return table, first + element.count


def _binary(body: bytes, at: int, element: Element, order: str) -> tuple[Table, int]:
    first, end = _rows(body, at, element, order, 1)
    fields: list[tuple] = []
    for name, kind, length in element.properties:
        fields += [(f"{name} length", order + length)] if length else []
        fields.append((name, order + kind, (len(first[name][0]),)))
    # Nearly always, every row is laid out like the first.
    if (end := at + element.count * (end - at)) <= len(body):
        rows = records(body, at, element.count, np.dtype(fields), element.name)
        if all((rows[name] == rows[name][0]).all() for name, *_ in fields if name not in first):
            sizes = {name: np.full(len(rows), rows[name].shape[1]) for name in first}
            return {name: (rows[name].ravel(), np.cumsum(n) - n, n) for name, n in sizes.items()}, end
    columns, end = _rows(body, at, element, order, element.count)
    sizes = {name: np.array([len(row) for row in column]) for name, column in columns.items()}
    return {name: (np.concatenate(columns[name]), np.cumsum(n) - n, n) for name, n in sizes.items()}, end


def _rows(body: bytes, at: int, element: Element, order: str, count: int) -> tuple[dict[str, list], int]:
    columns: dict[str, list] = {name: [] for name, _, _ in element.properties}
    try:
        for _ in range(count):
            for name, kind, length in element.properties:
                size = struct.unpack_from(order + length, body, at)[0] if length else 1
                layout = f"{order}{length}{size}{kind}"
                columns[name].append(struct.unpack_from(layout, body, at)[bool(length) :])
                at += struct.calcsize(layout)
    except struct.error:
        raise truncated(f"within element {element.name!r}") from None
    return columns, at
