"""VTK's cell types, which its legacy and XML formats share."""

import numpy as np

from subcutis.plugin import Array, InputError
from subcutis_meshes._files.soup import Block, Soup, damaged, limit_triangles, polygons

POLYGON, STRIP, POLYHEDRON = 7, 6, 42

_POINTS_AND_LINES = (0, 1, 2, 3, 4, 21, 35, 68, 75)
_FIXED: dict[int, tuple[str, tuple[int, ...]]] = {
    5: ("polygon", (0, 1, 2)),
    8: ("polygon", (0, 1, 3, 2)),
    9: ("polygon", (0, 1, 2, 3)),
    10: ("tetra", (0, 1, 2, 3)),
    11: ("hexahedron", (0, 1, 3, 2, 4, 5, 7, 6)),
    12: ("hexahedron", tuple(range(8))),
    13: ("wedge", tuple(range(6))),
    14: ("pyramid", tuple(range(5))),
    22: ("triangle6", tuple(range(6))),
    24: ("tetra10", tuple(range(10))),
}
_CURVED = {23: 9, 25: 12, 26: 13, 27: 14, 28: 9, 29: 12, 32: 13, 34: 5, 69: 5, 70: 9, 71: 10, 72: 12, 73: 13}
"""Higher-order types, and the linear type that their first nodes make."""

CORNERS_ONLY = "Read higher-order elements by their corners only."


def add_cells(soup: Soup, types: Array, flat: Array, starts: Array, sizes: Array, parts: Array) -> None:
    """A polyhedron's nodes are its face stream: the number of faces, then each one's size and nodes."""
    if len(types) != len(starts) or len(parts) != len(types):
        raise damaged("its cells and their types differ in number")
    if len(sizes) and (sizes.min() < 0 or starts.min() < 0 or (starts + sizes).max() > len(flat)):
        raise damaged("a cell has fewer nodes than it declares")
    for code in np.unique(types).tolist():
        first, size, part = (array[types == code] for array in (starts, sizes, parts))
        if code in _POINTS_AND_LINES:
            if code in (1, 3) and (size != (code + 1) // 2).any():
                raise damaged(f"a cell of type {code} has the wrong number of nodes")
        elif code == POLYGON:
            soup.blocks += polygons(flat, first, size, part)
        elif code == STRIP:
            soup.blocks.append(_strips(flat, first, size, part))
        elif code == POLYHEDRON:
            soup.blocks += _polyhedra(flat, first, size, part)
        elif (linear := _CURVED.get(code, code)) in _FIXED:
            kind, order = _FIXED[linear]
            if (size < len(order)).any() or (code == linear and (size > len(order)).any()):
                raise damaged(f"a cell of type {code} has the wrong number of nodes")
            soup.blocks.append(Block(kind, flat[first[:, None] + np.array(order)], part))
            soup.notes += [CORNERS_ONLY] if code != linear else []
        else:
            raise InputError(
                f"it has cells of VTK type {code}, which are not read. "
                "Apply ParaView's Extract Surface and Triangulate filters first"
            )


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
