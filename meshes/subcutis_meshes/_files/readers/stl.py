"""STL, text or binary. Each `solid` of a text file is a named part."""

import re

import numpy as np

from subcutis_meshes._files.readers.stream import decoded, numbers_in, plain, unmarked
from subcutis_meshes._files.soup import Block, Label, Soup, damaged, limit_triangles, truncated

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_SOLID = re.compile(rb"\s*solid[ \t]*([^\n]*)", re.I)
_END = re.compile(rb"\n[ \t]*end[ \t]*solid[^\n]*")
_VERTEX = re.compile(rb"vertex([^\n]*)")


def parse(data: bytes) -> Soup:
    declared = int.from_bytes(data[80:84], "little")
    # Many binary files begin with "solid" too, but only they hold zero bytes.
    if len(data) != 84 + 50 * declared and b"\0" not in unmarked(data[:2000]):
        return _text(plain(data))
    if len(data) < 84:
        raise truncated("within its header")
    held = (len(data) - 84) // 50
    if held < declared:
        raise truncated(f"after {held:,} of its {declared:,} triangles")
    limit_triangles(declared)
    if held > declared and data[84 + 50 * declared :].strip(b"\0 \r\n"):
        raise damaged(f"its header declares {declared:,} triangles, but it holds {held:,}")
    corners = np.frombuffer(data, _FACET, declared, 84)["corners"]
    return _soup(corners.reshape(-1, 3).astype(float), np.zeros(declared, int), {})


def _text(text: bytes) -> Soup:
    limit_triangles(text.count(b"endfacet") or text.count(b"ENDFACET"))
    lower, at = text.lower(), 0
    points: list[np.ndarray] = []
    labels: dict[int, tuple[Label, ...]] = {}
    while solid := _SOLID.match(text, at):
        end = _END.search(lower, solid.end())
        if not end:
            raise truncated("before 'endsolid'")
        vertices = _VERTEX.findall(lower, solid.end(), end.start())
        values = numbers_in(b" ".join(vertices))
        if not len(values) == 3 * len(vertices) == 9 * lower.count(b"endfacet", solid.end(), end.start()):
            raise damaged("a facet does not have three vertices of three coordinates")
        labels[len(points)] = (Label(decoded(solid[1]).strip('"')),)
        points.append(values.reshape(-1, 3))
        at = end.end()
    if not points or text[at:].strip():
        raise damaged(f"{decoded(text[at:].strip()[:30])!r} stands where 'solid' should")
    parts = np.repeat(np.arange(len(points)), [len(part) // 3 for part in points])
    return _soup(np.concatenate(points), parts, labels)


def _soup(points: np.ndarray, parts: np.ndarray, labels: dict[int, tuple[Label, ...]]) -> Soup:
    return Soup(points, [Block("polygon", np.arange(len(points)).reshape(-1, 3), parts)], labels)
