"""Legacy VTK up to version 5.1, text or binary.

meshio 5.3.5 fails on 35 of 76 files from VTK, gmsh and others: on all polygon data, polyhedra, strips and
text fields. So the few sections that hold the geometry are found here, by their headings.
"""

import re
from pathlib import Path

import numpy as np

from subcutis.plugin import Array, InputError
from subcutis_meshes._files.readers import library
from subcutis_meshes._files.readers.text import (
    NO_LINE_END,
    decoded,
    numbers_in,
    plain,
    records,
    unmarked,
    whole,
)
from subcutis_meshes._files.readers.vtk_cells import POLYGON, STRIP, add_cells
from subcutis_meshes._files.soup import Soup, damaged, limit_items, limit_triangles, truncated

_TYPES = {"char": "i1", "short": "i2", "int": "i4", "long": "i8", "float": "f4", "idtype": "i4"}
_HEADING = re.compile(
    rb"(POINTS|CELLS|CELL_TYPES|POLYGONS|TRIANGLE_STRIPS|(?:CELL|POINT)_DATA)"
    rb"[ \t]+(\d+)[ \t]*(\w*)[ \t\r]*\n",
    re.I,
)
_ARRAY = re.compile(rb"\s*(?:OFFSETS|CONNECTIVITY)[ \t]+(\w+)[ \t\r]*\n", re.I)
_WORD = re.compile(rb"^[ \t]*(?![nN][aA][nN]\b|[iI][nN][fF]\b)[A-Za-z_]|\Z", re.M)


class _Numbers:
    def __init__(self, data: bytes, is_text: bool, at: int) -> None:
        self.data, self.is_text, self.at, self.section = data, is_text, at, ""

    def take(self, count: int, kind: bytes = b"int") -> Array:
        if self.is_text:
            start, self.at = self.at, next(_WORD.finditer(self.data, self.at)).start()
            if len(values := numbers_in(self.data[start : self.at])) != count:
                raise damaged(f"{self.section} holds {len(values):,} numbers but declares {count:,}")
            return values
        name = re.sub(r"^(unsigned_|signed_|vtktype|vtk)", "", kind.decode().lower())
        layout = np.dtype(_TYPES.get(name, name)).newbyteorder(">")
        values = records(self.data, self.at, count, layout, self.section)
        self.at += values.nbytes
        return values

    def cells(self, count: int, size: int) -> tuple[Array, Array, Array]:
        """All nodes, and where each cell's start and how many it has."""
        if not (array := _ARRAY.match(self.data, self.at)):
            return _counted(whole(self.take(size)), count)
        self.at = array.end()
        offsets = whole(self.take(count, array[1]))
        if not (array := _ARRAY.match(self.data, self.at)):
            raise truncated("before CONNECTIVITY")
        self.at = array.end()
        return whole(self.take(size, array[1])), offsets[:-1], np.diff(offsets)


def parse(data: bytes, path: Path) -> Soup:
    data = unmarked(data)
    is_text = bool(re.search(rb"[\r\n]\s*ASCII\s", data[:1000], re.I))
    data = plain(data) if is_text else data
    if not (header := re.match(rb"\s*.*vtk.*\n.*\n\s*(ASCII|BINARY)\s+DATASET\s+(\w+)", data, re.I)):
        raise damaged("it does not begin with '# vtk DataFile', a title, ASCII or BINARY, and DATASET")
    if (kind := header[2].upper()) == b"STRUCTURED_GRID":
        return library.as_soup(library.read_bytes("vtk", data))
    if kind not in (b"POLYDATA", b"UNSTRUCTURED_GRID"):
        raise InputError(f"DATASET {decoded(kind)} is not a surface or a grid of cells. Extract a surface")

    soup, cells, numbers = Soup(np.zeros((0, 3)), []), None, _Numbers(data, is_text, header.end())
    while (heading := _HEADING.search(data, numbers.at)) and b"DATA" not in heading[1].upper():
        key, count = heading[1].decode().upper(), int(heading[2])
        numbers.section, numbers.at = key, heading.end()
        limit_triangles(count - 1 if key == "POLYGONS" else 0)
        limit_items(count, "points" if key == "POINTS" else "cells")
        if key == "POINTS":
            soup.points = numbers.take(3 * count, heading[3]).reshape(-1, 3).astype(float)
        elif key == "CELLS":
            cells = numbers.cells(count, int(heading[3]))
        elif key != "CELL_TYPES":
            flat, starts, sizes = numbers.cells(count, int(heading[3]))
            types = np.full(len(sizes), POLYGON if key == "POLYGONS" else STRIP)
            add_cells(soup, types, flat, starts, sizes, np.zeros(len(sizes), int))
        elif cells:
            types = whole(numbers.take(count))
            is_last = is_text and numbers.at == len(data) and data[-1:].isdigit()
            if is_last and count > 1 and types[-1] < 10 and types[-1] not in types[:-1]:
                raise truncated("without a line end, perhaps within its last cell type")
            add_cells(soup, types, *cells, np.zeros(count, int))
            cells = None
    if cells:
        raise truncated("before CELL_TYPES")
    if not heading and re.search(rb"\n[PT][A-Z_]*[ \d]*\Z", data[-50:]):
        raise truncated("within a heading")
    soup.doubt = NO_LINE_END if is_text and not heading and not data.endswith(b"\n") else ""
    return soup


def _counted(flat: Array, count: int) -> tuple[Array, Array, Array]:
    """Before version 5, each cell's nodes follow their number."""
    if count and len(flat) == count * (flat[0] + 1) and (flat[:: flat[0] + 1] == flat[0]).all():
        starts = np.arange(count) * (flat[0] + 1)
    else:
        found, at, values = [], 0, flat.tolist()
        while at < len(values) and values[at] >= 0:
            found.append(at)
            at += values[at] + 1
        if at != len(flat) or len(found) != count:
            raise damaged(f"its {count} cells do not match their list of nodes")
        starts = np.array(found, dtype=np.int64)
    return flat, starts + 1, flat[starts]
