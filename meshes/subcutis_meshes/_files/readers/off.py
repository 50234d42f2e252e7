"""OFF, text or binary, with any normals and colours."""

import re

import numpy as np

from subcutis_meshes._files.readers.stream import Stream, numbers_in, plain, rows_of, whole
from subcutis_meshes._files.soup import Soup, damaged, limit_items, limit_triangles, polygons, truncated

_HEADER = re.compile(rb"\s*(?:(?:ST)?C?N?OFF)?\s*(\d+)[ \t]+(\d+)[^\n]*\n")


def parse(data: bytes) -> Soup:
    if re.match(rb"OFF[ \t]+BINARY", data):
        return _binary(Stream(data))
    text = re.sub(rb"#[^\n]*", b"", plain(data))
    header = _HEADER.match(text)
    if not header:
        raise damaged("it does not begin with 'OFF' and the numbers of vertices and faces")
    vertices, faces = int(header[1]), int(header[2])
    limit_triangles(faces)
    limit_items(vertices, "vertices")
    lines = [line for line in text[header.end() :].split(b"\n") if line.strip()]
    if len(lines) < vertices + faces:
        raise truncated(f"after {len(lines):,} of its {vertices + faces:,} vertices and faces")
    if any(len(numbers_in(line)) > 2 for line in lines[vertices + faces :]):
        raise damaged(f"it holds more than the {faces:,} faces that it declares")
    values, starts, sizes = rows_of(lines[:vertices])
    if (sizes < 3).any():
        raise damaged(f"vertex {np.argmax(sizes < 3)} has fewer than three coordinates")
    points = values[starts[:, None] + np.arange(3)]
    values, starts, widths = rows_of(lines[vertices : vertices + faces])
    sizes = whole(values[starts])
    if (sizes >= widths).any():
        raise damaged(f"face {np.argmax(sizes >= widths)} has fewer vertices than it declares")
    doubt = "" if text.endswith(b"\n") else "its last line has no line end"
    return Soup(points, polygons(values, starts + 1, sizes), doubt=doubt)


def _binary(stream: Stream) -> Soup:
    stream.line()
    stream.order = ">"
    vertices, faces, _ = stream.integers(3, "i4").tolist()
    limit_triangles(faces)
    stream.section = "its vertices"
    points = stream.numbers(3 * vertices, "f4").reshape(-1, 3).astype(float)
    flat = stream.integers((len(stream.data) - stream.at) // 4, "i4")
    starts, at, values = [], 0, flat.tolist()
    for _ in range(faces):
        colours = at + values[at] + 1 if at < len(values) else at
        if not at < colours < len(values) or not 0 <= values[colours] < len(values) - colours:
            raise truncated("within its faces")
        starts.append(at)
        at = colours + values[colours] + 1
    first = np.array(starts, dtype=int)
    return Soup(points, polygons(flat, first + 1, flat[first]))
