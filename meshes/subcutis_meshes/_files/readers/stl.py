"""STL through meshio, which neither notices a short file nor keeps the names of a text file's solids."""

import re
from pathlib import Path

import numpy as np

from subcutis.plugin import Array
from subcutis_meshes._files.readers.library import read_bytes
from subcutis_meshes._files.readers.text import decoded, plain, unmarked
from subcutis_meshes._files.soup import Block, Label, Soup, damaged, limit_triangles, truncated

_HEADER, _FACET = 84, 50
_SOLID = re.compile(rb"\s*solid[ \t]*([^\n]*)", re.I)
_END = re.compile(rb"\n[ \t]*end[ \t]*solid[^\n]*")
_CORNERS = re.compile(rb"loop\s+((?:vertex(?:[ \t]+\S+){3}\s+){3})end")


def parse(data: bytes, path: Path) -> Soup:
    declared = int.from_bytes(data[80:_HEADER], "little")
    size, held = _HEADER + _FACET * declared, (len(data) - _HEADER) // _FACET
    # Many binary files begin with "solid" too, but only they hold zero bytes.
    if len(data) != size and b"\0" not in unmarked(data[:2000]):
        return _text(plain(data))
    if held < declared:
        raise truncated(f"after {held:,} of its {declared:,} triangles" if held >= 0 else "within its header")
    limit_triangles(declared)
    if held > declared and data[size:].strip(b"\0 \r\n"):
        raise damaged(f"its header declares {declared:,} triangles, but it holds {held:,}")
    return _soup(data[:size], np.zeros(declared, int), {})


def _text(text: bytes) -> Soup:
    lower, at = text.lower(), 0
    limit_triangles(count := lower.count(b"endfacet"))
    facets: list[list[bytes]] = []
    labels: dict[int, tuple[Label, ...]] = {}
    while solid := _SOLID.match(text, at):
        if not (end := _END.search(lower, solid.end())):
            raise truncated("before 'endsolid'")
        labels[len(facets)] = (Label(decoded(solid[1]).strip('"')),)
        facets.append(_CORNERS.findall(lower, solid.end(), end.start()))
        at = end.end()
    if not facets or text[at:].strip():
        raise damaged(f"{decoded(text[at:].strip()[:30])!r} stands where 'solid' should")
    parts = np.repeat(np.arange(len(facets)), [len(own) for own in facets])
    if len(parts) != count:
        raise damaged("a facet does not have three vertices of three coordinates")
    # Programs write all sorts of things for the normal of a triangle that has none.
    lines = (b"facet normal 0 0 0\n" + corners.rstrip() for own in facets for corners in own)
    return _soup(b"\n".join([b"solid".ljust(_HEADER), *lines]), parts, labels)


def _soup(data: bytes, parts: Array, labels: dict[int, tuple[Label, ...]]) -> Soup:
    """meshio merges equal vertices. They are parted again, since solids that touch must keep their own."""
    mesh = read_bytes("stl", data)
    points = mesh.points[mesh.get_cells_type("triangle")].reshape(-1, 3).astype(float)
    return Soup(points, [Block("polygon", np.arange(len(points)).reshape(-1, 3), parts)], labels)
