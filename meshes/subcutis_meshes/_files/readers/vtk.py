"""Legacy VTK up to version 5.1, text or binary: polygon data and unstructured grids."""

import re

import numpy as np

from subcutis.plugin import Array, InputError
from subcutis_meshes._files.readers.stream import Stream, counted, decoded, plain, unmarked
from subcutis_meshes._files.readers.vtk_cells import POLYGON, STRIP, add_cells
from subcutis_meshes._files.soup import Soup, damaged, limit_items, limit_triangles, truncated

_TYPES = {"char": "i1", "short": "i2", "int": "i4", "long": "i8", "float": "f4", "double": "f8"}
_TYPES |= {"signed_char": "i1", "idtype": "i4", "int8": "i1", "int16": "i2", "int32": "i4", "int64": "i8"}
_TYPES |= {"float32": "f4", "float64": "f8"}
_LISTS = {"POLYGONS": POLYGON, "TRIANGLE_STRIPS": STRIP, "VERTICES": 2, "LINES": 4}


def parse(data: bytes) -> Soup:
    data = unmarked(data)
    stream = Stream(plain(data) if re.search(rb"[\r\n]\s*ASCII\s", data[:1000], re.I) else data)
    if b"vtk" not in stream.line().lower():
        raise damaged("it does not begin with '# vtk DataFile'")
    stream.line(skip_blank=False)
    encoding = stream.line().upper()
    if encoding not in (b"ASCII", b"BINARY"):
        raise damaged("its third line is neither ASCII nor BINARY")
    stream.order = ">" if encoding == b"BINARY" else ""

    soup, cells = Soup(np.zeros((0, 3)), []), None
    while line := decoded(stream.line()):
        key, *words = line.upper().split()
        stream.section = key
        if key == "DATASET":
            if words not in (["POLYDATA"], ["UNSTRUCTURED_GRID"]):
                raise InputError(f"{line!r:.60} is not a surface or an unstructured grid. Extract a surface")
        elif key == "POINTS":
            limit_items(int(words[0]), "points")
            soup.points = stream.numbers(3 * int(words[0]), _type(words[1])).reshape(-1, 3).astype(float)
        elif key == "CELLS":
            cells = _lists(stream, int(words[0]), int(words[1]))
        elif key == "CELL_TYPES" and cells:
            types = stream.integers(int(words[0]), "i4")
            is_last = not stream.order and stream.at == len(stream.data) and stream.data[-1:].isdigit()
            if is_last and len(types) > 1 and types[-1] < 10 and types[-1] not in types[:-1]:
                raise truncated("without a line end, perhaps within its last cell type")
            add_cells(soup, types, *cells, np.zeros(len(types), int))
            cells = None
        elif key in _LISTS:
            if key == "POLYGONS":
                limit_triangles(int(words[0]) - 1)
            flat, starts, sizes = _lists(stream, int(words[0]), int(words[1]))
            add_cells(soup, np.full(len(sizes), _LISTS[key]), flat, starts, sizes, np.zeros(len(sizes), int))
        elif key == "FIELD":
            _skip_field(stream, int(words[1]))
        elif key == "METADATA":
            _skip_metadata(stream)
        elif key in ("CELL_DATA", "POINT_DATA"):
            break
        else:
            raise damaged(f"{line[:40]!r} stands where a section should begin")
    if cells:
        raise truncated("before CELL_TYPES")
    if not stream.order and not line and not stream.data.endswith(b"\n"):
        soup.doubt = "its last line has no line end"
    return soup


def _type(name: str) -> str:
    plain_name = re.sub(r"^(unsigned_|vtktypeu?|vtk)", "", name.lower())
    if plain_name not in _TYPES:
        raise damaged(f"{name!r} is not a type of number")
    return _TYPES[plain_name]


def _lists(stream: Stream, count: int, size: int) -> tuple[Array, Array, Array]:
    limit_items(count, "cells")
    if not stream.data[stream.at : stream.at + 40].lstrip().upper().startswith(b"OFFSETS"):
        flat = stream.integers(size, "i4")
        return flat, *counted(flat, count)
    offsets = stream.integers(count, _type(decoded(stream.line()).split()[-1]))
    if not (line := decoded(stream.line())):
        raise truncated("before CONNECTIVITY")
    return stream.integers(size, _type(line.split()[-1])), offsets[:-1], np.diff(offsets)


def _skip_field(stream: Stream, arrays: int) -> None:
    for _ in range(arrays):
        if (line := stream.line()) == b"METADATA":
            _skip_metadata(stream)
            line = stream.line()
        if not line:
            raise truncated("within FIELD")
        _, width, count, kind = decoded(line).split()
        if kind.lower() != "string":
            stream.numbers(int(width) * int(count), _type(kind))
            continue
        for _ in range(min(int(width) * int(count), len(stream.data))):
            if stream.order:
                # The first two bits say how many bytes hold the string's length.
                size = 8 >> (stream.data[stream.at] >> 6)
                length = int.from_bytes(stream.data[stream.at : stream.at + size], "big")
                stream.at += size + length % 2 ** (8 * size - 2)
            else:
                stream.line(skip_blank=False)


def _skip_metadata(stream: Stream) -> None:
    while stream.line(skip_blank=False):
        pass
