"""OFF, whose data is laid out as PLY's is. meshio 5.3.5 refuses polygons, colours and binary files."""

import re
from pathlib import Path

from subcutis_meshes._files.readers.ply import Element, from_elements
from subcutis_meshes._files.readers.text import plain
from subcutis_meshes._files.soup import Soup, damaged

_XYZ, _NODES = [(axis, "f", "") for axis in "xyz"], [("vertex_indices", "i", "i")]


def parse(data: bytes, path: Path) -> Soup:
    if header := re.match(rb"OFF[ \t]+BINARY[^\n]*\n(?s:(....)(....)....)", data):
        faces = Element("face", int.from_bytes(header[2]), [*_NODES, ("colour", "f", "i")])
        vertices = Element("vertex", int.from_bytes(header[1]), _XYZ)
        return from_elements(data[header.end() :], [vertices, faces], ">")
    text = re.sub(rb"#[^\n]*", b"", plain(data))
    if not (header := re.match(rb"\s*(?:(?:ST)?C?N?OFF)?\s*(\d+)[ \t]+(\d+)[^\n]*\n", text)):
        raise damaged("it does not begin with 'OFF' and the numbers of vertices and faces")
    faces, vertices = Element("face", int(header[2]), _NODES), Element("vertex", int(header[1]), _XYZ)
    # Some programs list the edges after the faces.
    body = re.sub(rb"(?m)^[ \t]*\d+(?:[ \t]+\d+)?[ \t]*$", b"", text[header.end() :])
    return from_elements(body, [vertices, faces], "")
