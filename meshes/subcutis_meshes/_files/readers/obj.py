"""Wavefront OBJ through meshio. Objects (`o`) and groups (`g`) name the bodies.

meshio drops the names, takes colours for coordinates, misreads negative indices and refuses most textures
and normals, so it is given the vertices and faces alone.
"""

import re
from pathlib import Path

import numpy as np

from subcutis.plugin import InputError
from subcutis_meshes._files.readers.library import read_bytes
from subcutis_meshes._files.readers.text import NO_LINE_END, decoded, plain
from subcutis_meshes._files.soup import Label, Soup, damaged, limit_triangles, polygons, truncated


def parse(data: bytes, path: Path) -> Soup:
    text = plain(data).replace(b"\\\n", b" ")
    limit_triangles(text.count(b"\nf "))
    statements = re.findall(rb"(?m)^[ \t]*([vfoglp]|surf)(?!\S)(.*)", text)
    keys = np.array([key for key, _ in statements], dtype="S4")
    if (keys == b"surf").any():
        raise InputError("it holds free-form surfaces. Export it with polygons only")
    if (last := keys[keys != b"g"][-1:].tolist()) in ([b"v"], [b"o"]):
        raise truncated("with vertices or an object that no face follows")
    if not (is_face := keys == b"f").any():
        return Soup(np.zeros((0, 3)), [])

    vertices = [b"v " + b" ".join(rest.partition(b"#")[0].split()[:3]) for k, rest in statements if k == b"v"]
    faces = [b"f" + rest.partition(b"#")[0] for key, rest in statements if key == b"f"]
    if short := [line for line in vertices + faces if len(line.split()) < 4]:
        raise damaged(f"the line {decoded(short[0])!r:.60} has fewer than three numbers")
    mesh = read_bytes("obj", b"\n".join(vertices + faces))
    nodes = np.concatenate([block.data.ravel() for block in mesh.cells])
    sizes = np.concatenate([np.full(len(block), block.data.shape[1]) for block in mesh.cells])
    nodes = np.where(nodes < -1, nodes + 1 + np.cumsum(keys == b"v")[is_face].repeat(sizes), nodes)
    is_title = (keys == b"o") | (keys == b"g")
    soup = Soup(mesh.points, polygons(nodes, np.cumsum(sizes) - sizes, sizes, np.cumsum(is_title)[is_face]))
    owner = Label("")
    for part, (key, name) in enumerate((statements[i] for i in np.flatnonzero(is_title)), start=1):
        owner = Label(decoded(name)) if key == b"o" else owner
        soup.labels[part] = (owner, Label(decoded(name)))

    # OBJ has no counts and no end mark, so these are the only signs of a cut. Four could have been a body.
    if (beyond := len(vertices) - 1 - nodes.max()) >= 4 and last == [b"f"]:
        raise InputError(
            f"the file looks truncated: its last {beyond:,} vertices belong to no face. "
            "Copy it again, or export it without loose vertices"
        )
    if unused := len(vertices) - int(np.isin(np.arange(len(vertices)), nodes).sum()):
        soup.doubt = f"{unused:,} of its vertices belong to no face"
        soup.notes.append(f"Ignored the {unused:,} vertices that belong to no face.")
    elif not text.endswith(b"\n"):
        soup.doubt = NO_LINE_END
    return soup
