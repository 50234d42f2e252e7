"""VTK's cell types, which its legacy and XML formats share."""

import numpy as np

from subcutis.plugin import Array
from subcutis_meshes._files.soup import Block, Soup, damaged, limit_triangles, polygons

POLYGON, STRIP, POLYHEDRON = 7, 6, 42

_POINTS_AND_LINES = (0, 1, 2, 3, 4, 21, 35, 68, 75)
_LINEAR = {5: "triangle", 8: "quad", 9: "quad", 10: "tetra", 11: "hexahedron", 12: "hexahedron"}
_LINEAR |= {13: "wedge", 14: "pyramid"}
_CURVED = {22: 5, 23: 9, 24: 10, 25: 12, 26: 13, 27: 14, 28: 9, 29: 12, 32: 13, 34: 5}
_CURVED |= {69: 5, 70: 9, 71: 10, 72: 12, 73: 13}
"""Higher-order types, and the linear type that their first nodes make."""
_SIZES = {1: 1, 3: 2, 5: 3, 8: 4, 9: 4, 10: 4, 11: 8, 12: 8, 13: 6, 14: 5, 22: 6, 24: 10}
_PIXELS_AND_VOXELS, _THEIR_ORDER = (8, 11), np.array([0, 1, 3, 2, 4, 5, 7, 6])


def add_cells(soup: Soup, types: Array, flat: Array, starts: Array, sizes: Array, parts: Array) -> None:
    """A polyhedron's nodes are its face stream: the number of faces, then each one's size and nodes."""
    if len(types) != len(starts) or len(parts) != len(types):
        raise damaged("its cells and their types differ in number")
    if len(sizes) and (sizes.min() < 0 or starts.min() < 0 or (starts + sizes).max() > len(flat)):
        raise damaged("a cell has fewer nodes than it declares")
    for code in np.unique(types).tolist():
        first, size, part = (array[types == code] for array in (starts, sizes, parts))
        if (size != _SIZES.get(code, size)).any():
            raise damaged(f"a cell of type {code} has the wrong number of nodes")
        if code == POLYGON:
            soup.blocks += polygons(flat, first, size, part)
        elif code == STRIP:
            soup.blocks.append(_strips(flat, first, size, part))
        elif code == POLYHEDRON:
            soup.blocks += _polyhedra(flat, first, size, part)
        elif code not in _POINTS_AND_LINES:
            order = _THEIR_ORDER[: size[0]] if code in _PIXELS_AND_VOXELS else np.arange(size.min())
            family = _LINEAR.get(_CURVED.get(code, code), f"VTK type {code}")
            soup.add(family, flat[first[:, None] + order], part, midsides=code in _SIZES)


def _strips(flat: Array, starts: Array, sizes: Array, parts: Array) -> Block:
    counts = np.maximum(sizes - 2, 0)
    limit_triangles(int(counts.sum()))
    step = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    order = np.where(step[:, None] % 2, [1, 0, 2], [0, 1, 2])
    return Block("polygon", flat[(np.repeat(starts, counts) + step)[:, None] + order], parts.repeat(counts))


def _polyhedra(flat: Array, starts: Array, sizes: Array, parts: Array) -> list[Block]:
    values, faces = flat.tolist(), []
    for start, size in zip(starts.tolist(), sizes.tolist(), strict=True):
        at = start + 1
        for _ in range(values[start]):
            if not start < at < start + size:
                raise damaged("a polyhedron has fewer faces than it declares")
            faces.append(at)
            at += values[at] + 1
        if at != start + size:
            raise damaged("a polyhedron's faces do not match its size")
    first = np.array(faces, dtype=int)
    return polygons(flat, first + 1, flat[first], parts.repeat(flat[starts]), "facet")
