"""Small meshes with known measures, and files of them as other programs write them."""

import itertools
import struct

import numpy as np
import trimesh

from subcutis.plugin import MeshFormat, Surface

CUBE = np.array(list(itertools.product((0.0, 1.0), repeat=3)))
QUADS = np.array([(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)])
TRIANGLES = QUADS[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def read(path, cap=False):
    return MeshFormat.of(path).read(path, cap)


def surface(mesh):
    return Surface(np.array(mesh.vertices), np.array(mesh.faces))


def ellipsoid(radii=(6, 5, 3), subdivisions=3):
    unit = surface(trimesh.creation.icosphere(subdivisions))
    return Surface(unit.vertices * radii, unit.triangles)


def joined(*meshes):
    """Points and faces of several (points, faces)."""
    firsts = np.cumsum([0, *(len(points) for points, _ in meshes)])
    faces = [np.add(face, first) for (_, own), first in zip(meshes, firsts, strict=False) for face in own]
    return np.vstack([points for points, _ in meshes]), faces


def lines(rows, prefix=""):
    return "".join(prefix + " ".join(map(str, np.asarray(row).tolist())) + "\n" for row in rows)


def counted(faces):
    return lines([len(face), *face] for face in faces)


def off(points, faces):
    return f"OFF\n{len(points)} {len(faces)} 0\n{lines(points)}{counted(faces)}".encode()


def off_binary(points, faces):
    head = b"OFF BINARY\n" + struct.pack(">3i", len(points), len(faces), 0) + points.astype(">f4").tobytes()
    return head + b"".join(struct.pack(f">{len(f) + 2}if", len(f), *f, 1, 0.5) for f in faces)


def obj(points, faces):
    return (lines(points, "v ") + lines((np.add(face, 1) for face in faces), "f ")).encode()


def stl_binary(points, faces, header=b"solid, though binary"):
    facets = (struct.pack("<12fH", 0, 0, 0, *points[list(face)].ravel(), 0) for face in faces)
    return header.ljust(80) + struct.pack("<I", len(faces)) + b"".join(facets)


def stl_text(points, faces, name="part"):
    facet = "facet normal 0 0 0\n outer loop\n{} endloop\nendfacet\n"
    facets = "".join(facet.format(lines(points[list(face)], "  vertex ")) for face in faces)
    return f"solid {name}\n{facets}endsolid {name}\n".encode()


def ply(points, faces, order):
    """Faces first, with a property after their list, then an element that is neither."""
    layout = {"": "ascii", "<": "binary_little_endian", ">": "binary_big_endian"}[order]
    header = (
        f"ply\nformat {layout} 1.0\ncomment made for a test\nelement face {len(faces)}\n"
        "property list uchar uint vertex_indices\nproperty short flag\n"
        "element halfedge 2\nproperty int next\n"
        f"element vertex {len(points)}\nproperty float density\n"
        "property double x\nproperty double y\nproperty double z\nend_header\n"
    ).encode()
    if not order:
        rows = lines([len(face), *face, 7] for face in faces) + "1\n0\n" + lines(points, "0.5 ")
        return header + rows.encode()
    rows = [struct.pack(f"{order}B{len(face)}Ih", len(face), *face, 7) for face in faces]
    rows += [struct.pack(f"{order}2i", 1, 0), *(struct.pack(f"{order}f3d", 0.5, *point) for point in points)]
    return header + b"".join(rows)


def vtk(points, body, dataset="POLYDATA"):
    head = f"# vtk DataFile Version 4.2\n\nASCII\nDATASET {dataset}\nFIELD FieldData 1\nTIME 1 1 double\n3\n"
    return f"{head}POINTS {len(points)} float\n{lines(points)}METADATA\nINFORMATION 0\n\n{body}".encode()


def vtk_polygons(points, faces):
    return vtk(points, f"POLYGONS {len(faces)} {len(counted(faces).split())}\n{counted(faces)}")


def scenario(shape, **body):
    """A gated cell of about 5 µm at the origin."""
    gated = {"type": "gated", "closed": {"type": "reflecting"}, "open": {"type": "absorbing"}}
    return {
        "insulin": {"diffusion": "150 um^2/s", "position": [0, -14, 0], "amount": 1e6, "time": "0 s"},
        "glucose": {"diffusion": "670 um^2/s", "position": [20, 0, 0], "amount": 1e10},
        "gate": {"type": "average", "molecules": 1, "delay": "40 ms", "duration": "160 ms"},
        "sensor": {"position": [8, 6, 4]},
        "window": {"horizon": "1.6 s"},
        "boundary": {"cell": {"insulin": {"type": "robin", "rate": "10 um/s"}, "glucose": gated}},
        "body": [{"group": "cell", "shape": {"type": "file", "unit": "um", **shape}, **body}],
    }
