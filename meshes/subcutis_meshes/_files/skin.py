"""From a file's cells to triangles: its polygons, and the outer faces of its volume cells."""

from dataclasses import replace

import numpy as np

from subcutis.plugin import Array, InputError
from subcutis_meshes._files.polygons import triangulated
from subcutis_meshes._files.soup import CORNERS_ONLY, Block, Soup, damaged, limit_triangles
from subcutis_meshes._files.topology import components, first_equal

_FACES: dict[str, list[tuple[int, ...]]] = {
    "tetra": [(0, 2, 1), (0, 1, 3), (1, 2, 3), (0, 3, 2)],
    "tetra10": [(0, 2, 1, 6, 5, 4), (0, 1, 3, 4, 8, 7), (1, 2, 3, 5, 9, 8), (0, 3, 2, 7, 9, 6)],
    "pyramid": [(0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
    "wedge": [(0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "hexahedron": [(0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)],
}
_QUARTERS = np.array([(0, 3, 5), (1, 4, 3), (2, 5, 4), (3, 4, 5)])
_LINEAR = {"triangle6": ("polygon", 3), "tetra10": ("tetra", 4)}


def skin(soup: Soup) -> tuple[Array, Array]:
    """Triangles and their parts. The soup's blocks and notes are brought up to date."""
    soup.blocks = [replace(b, nodes=_indices(b.nodes, soup.points)) for b in soup.blocks if len(b.nodes)]
    soup.named = [replace(block, nodes=_indices(block.nodes, soup.points)) for block in soup.named]
    if not soup.blocks:
        raise InputError("it holds no faces and no volume cells. Export a polygon surface")
    if not {block.kind for block in soup.blocks} <= set(_LINEAR):
        # Mid-side nodes on only some faces would leave cracks.
        soup.blocks = [_linear(block, soup.notes) for block in soup.blocks]
    if any(block.kind in _FACES for block in soup.blocks):
        same = first_equal(soup.points)
        if merged := int((same != np.arange(len(same))).sum()):
            soup.blocks = [replace(block, nodes=same[block.nodes]) for block in soup.blocks]
            soup.named = [replace(block, nodes=same[block.nodes]) for block in soup.named]
            soup.notes.append(f"Merged {merged:,} duplicate vertices.")

    # MSH 2 repeats an element for each physical group that it is in.
    repeats = any(label.is_group for labels in soup.labels.values() for label in labels)
    blocks = [_distinct(b) if b.kind in _FACES or repeats else b for b in _joined(soup.blocks)]
    volumes = [block for block in blocks if block.kind in _FACES or block.kind == "facet"]
    faces = [block for block in blocks if block.kind in ("polygon", "triangle6")]
    if volumes:
        faces = _outer(volumes, soup) + _apart(faces, volumes, len(soup.points))
    limit_triangles(sum(len(block.nodes) * (block.nodes.shape[1] - 2) for block in faces))
    split = [
        b.nodes[:, _QUARTERS] if b.kind == "triangle6" else triangulated(soup.points, b.nodes) for b in faces
    ]
    parts = [block.parts.repeat(each.shape[1]) for block, each in zip(faces, split, strict=True)]
    return np.concatenate([each.reshape(-1, 3) for each in split]), np.concatenate(parts)


def _indices(nodes: Array, points: Array) -> Array:
    if (wrong := ~((nodes >= 0) & (nodes < len(points)) & (nodes == np.floor(nodes)))).any():
        raise damaged(f"a cell refers to vertex {nodes[wrong][0]:g}, counting from 0, of {len(points):,}")
    nodes = nodes.astype(np.int64)
    if (wrong := ~(np.abs(points).max(axis=1) < 1e30)[nodes]).any():
        vertex = nodes[wrong][0]
        raise InputError(f"vertex {vertex} is at {points[vertex].tolist()}. Coordinates must be finite")
    return nodes


def _linear(block: Block, notes: list[str]) -> Block:
    if block.kind not in _LINEAR:
        return block
    notes.append(CORNERS_ONLY)
    kind, corners = _LINEAR[block.kind]
    return Block(kind, block.nodes[:, :corners], block.parts)


def _joined(blocks: list[Block]) -> list[Block]:
    alike: dict[tuple[str, int], list[Block]] = {}
    for block in blocks:
        alike.setdefault((block.kind, block.nodes.shape[1]), []).append(block)
    return [
        Block(kind, np.concatenate([b.nodes for b in same]), np.concatenate([b.parts for b in same]))
        for (kind, _), same in alike.items()
    ]


def _distinct(block: Block) -> Block:
    return _only(block, first_equal(block.nodes) == np.arange(len(block.nodes)))


def _only(block: Block, chosen: Array) -> Block:
    return Block(block.kind, block.nodes[chosen], block.parts[chosen])


def _outer(volumes: list[Block], soup: Soup) -> list[Block]:
    faces = [replace(block, kind="polygon") for block in volumes if block.kind == "facet"]
    cells = [block for block in volumes if block.kind != "facet"]
    for block in cells:
        kind = "triangle6" if block.kind == "tetra10" else "polygon"
        nodes = block.nodes
        faces += [Block(kind, _outward(soup.points, nodes, f), block.parts) for f in _FACES[block.kind]]
    outer, inner = [], 0
    for block in _joined(faces):
        first = first_equal(np.sort(block.nodes[:, : 3 if block.kind == "triangle6" else None], axis=1))
        outer.append(_only(block, np.bincount(first)[first] != 2))
        inner += (len(first) - len(outer[-1].nodes)) // 2
    if cells or inner:
        soup.notes.append(f"Took the volume cells' outer surface, without the {inner:,} faces between them.")
    return outer


def _outward(points: Array, cells: Array, face: tuple[int, ...]) -> Array:
    """Formats disagree on how a cell's nodes turn, so the geometry decides."""
    nodes = cells[:, face]
    a, b, c = points[nodes[:, :3].T]
    beyond = points[cells[:, min(set(range(cells.shape[1])) - set(face))]]
    inward = (np.cross(b - a, c - a) * (beyond - a)).sum(axis=1) > 0
    mirror = [0, 2, 1, 5, 4, 3] if len(face) == 6 else list(range(len(face)))[::-1]
    nodes[inward] = nodes[inward][:, mirror]
    return nodes


def _apart(faces: list[Block], volumes: list[Block], size: int) -> list[Block]:
    """Stored faces on or in a volume only label it. Those away from every volume are bodies."""
    if not faces:
        return []
    first = np.concatenate([block.nodes[:, :-1].ravel() for block in faces])
    second = np.concatenate([block.nodes[:, 1:].ravel() for block in faces])
    piece, filled = components(size, first, second), np.zeros(size, bool)
    for block in volumes:
        filled[block.nodes] = True
    free = np.bincount(piece, ~filled) > 0
    return [
        _only(block, free[piece[block.nodes[:, 0]]] & ~filled[block.nodes].all(axis=1)) for block in faces
    ]
