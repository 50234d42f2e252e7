"""Wavefront OBJ. Objects (`o`) and groups (`g`) name the bodies."""

import re

import numpy as np

from subcutis.plugin import InputError
from subcutis_meshes._files.readers.stream import decoded, plain, rows_of, whole
from subcutis_meshes._files.soup import Label, Soup, damaged, limit_triangles, polygons, truncated


def parse(data: bytes) -> Soup:
    text = plain(data)
    limit_triangles(text.count(b"\nf "))
    vertices: list[bytes] = []
    faces: list[bytes] = []
    seen, parts = [], []
    names = {b"o": "", b"g": ""}
    labels: dict[int, tuple[Label, ...]] = {}
    last = b""
    for line in text.replace(b"\\\n", b" ").split(b"\n"):
        key, *rest = line.split(None, 1) or [b"#"]
        content = rest[0] if rest else b""
        if key == b"v":
            vertices.append(content.partition(b"#")[0])
        elif key == b"f":
            faces.append(content.partition(b"#")[0])
            seen.append(len(vertices))
            parts.append(len(labels))
        elif key in names:
            names[key] = decoded(content)
            if key == b"o":
                names[b"g"] = ""
            labels[len(labels) + 1] = tuple(Label(name) for name in names.values())
        elif key == b"surf":
            raise InputError("it holds free-form surfaces. Export it with polygons only")
        last = key if key in (b"v", b"f", b"o", b"l", b"p") else last
    if last in (b"v", b"o"):
        raise truncated("with vertices or an object that no face follows")

    values, starts, sizes = rows_of(vertices)
    if (sizes < 3).any():
        raise damaged(f"vertex {np.argmax(sizes < 3) + 1} has fewer than three coordinates")
    points = values[starts[:, None] + np.arange(3)]
    values, starts, sizes = rows_of(re.sub(rb"/\S*", b"", b"\n".join(faces)).split(b"\n") if faces else [])
    if (sizes < 3).any():
        raise damaged(f"face {np.argmax(sizes < 3) + 1} has fewer than three vertices")
    nodes = whole(values)
    nodes = np.where(nodes < 0, nodes + np.repeat(np.array(seen, dtype=int), sizes), nodes - 1)

    soup = Soup(points, polygons(nodes, starts, sizes, np.array(parts, dtype=int)), labels)
    # OBJ has no counts and no end mark, so these are the only signs of a cut.
    if unused := len(points) - int(np.isin(np.arange(len(points)), nodes).sum()):
        soup.doubt = f"{unused:,} of its vertices belong to no face"
        soup.notes.append(f"Ignored the {unused:,} vertices that belong to no face.")
        # Four could have been a whole body.
        if nodes.max(initial=0) < len(points) - 4 and last == b"f":
            raise InputError(
                f"the file looks truncated: its last {len(points) - 1 - nodes.max(initial=0):,} vertices "
                "belong to no face. Copy it again, or export it without loose vertices"
            )
    elif not text.endswith(b"\n"):
        soup.doubt = "its last line has no line end"
    return soup
