"""STEP and BREP, meshed by gmsh's CAD kernel finely enough to stand for the exact shape."""

import faulthandler
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from subcutis.plugin import Array, InputError, SolveError, run_gmsh, scratch_folder
from subcutis_meshes._files.soup import Label, Soup, damaged, limit_triangles, truncated

_HEADERS = {
    "step": rb"\s*(/\*.*?\*/\s*)?ISO-10303-21;",
    "brep": rb"\s*(DBRep_DrawableShape\s+)?CASCADE Topology V\d",
}
_ENDINGS = {"step": rb"END-ISO-10303-21", "brep": rb"\*\s+[-+ie]\d+ \d+[\s0]*$"}
_READING = 60.0, 1e-5
"""Seconds, and more for each byte, after which the kernel is taken to be stuck in a damaged file."""
_METRIC = re.compile(rb"SI_UNIT\s*\(\s*(\$|\.\w+\.)\s*,\s*\.METRE\.\s*\)")
_OTHER_UNIT = re.compile(rb"CONVERSION_BASED_UNIT\s*\([^;]*LENGTH_UNIT")
_FEWEST, _MOST = 8, 48
"""Quadratic triangles to a full turn."""
_ENOUGH = 20_000
"""Past this many triangles, a turn gets fewer."""
_TRIANGLE6 = 9  # gmsh's element type


def parse(data: bytes, path: Path) -> Soup:
    kind, data = "brep" if path.suffix.lower() == ".brep" else "step", data.removeprefix(b"\xef\xbb\xbf")
    if not re.match(_HEADERS[kind], data[:10_000], re.DOTALL):
        raise InputError(f"it does not begin as a {kind.upper()} file does. Export it again, as text")
    if not re.search(_ENDINGS[kind], data[-10_000:]):  # the kernel would wait for the rest for ever
        raise truncated("before its last record")
    data, notes = _in_own_unit(data) if kind == "step" else (data, [])
    # gmsh gets a copy of the bytes that were checked, and the format, so that it takes nothing for a script.
    with scratch_folder() as folder:
        (copy := Path(folder, f"shape.{kind}")).write_bytes(data)
        try:
            points, faces = run_gmsh(_mesh, str(copy), kind, _READING[0] + _READING[1] * len(data))
        except SolveError as error:
            raise damaged(str(error).replace(str(copy), path.name)) from None
    limit_triangles(4 * sum(len(nodes) for nodes, _ in faces))
    soup = Soup(points.copy(), [], notes=notes)
    for part, (nodes, name) in enumerate(faces):
        if not len(nodes):
            raise damaged(f"gmsh cannot mesh its face {part + 1}")
        # Flat quarters through the middle nodes regain three quarters of the volume that a triangle cuts off.
        chords = (points[nodes[:, :3]] + points[nodes[:, [1, 2, 0]]]) / 2
        soup.points[nodes[:, 3:]] = chords + 4 / 3 * (points[nodes[:, 3:]] - chords)
        soup.add("triangle", nodes, np.full(len(nodes), part))
        soup.labels[part] = (Label("" if name.startswith("Open CASCADE") else name),)
    return soup


def _in_own_unit(data: bytes) -> tuple[bytes, list[str]]:
    """The kernel converts to millimetres, but `unit` is that of the numbers in the file, as for any mesh."""
    if b"DOCUMENT_FILE" in data and b"EXTERNAL_SOURCE" in data:
        raise InputError("it is an assembly whose parts are in other files. Export it as one file")
    if len(set(_METRIC.findall(data))) > 1 or _OTHER_UNIT.search(data):
        return data, ['Converted the lengths to millimetres, so give unit = "mm".']
    return _METRIC.sub(b"SI_UNIT(.MILLI.,.METRE.)", data), []


def _mesh(gmsh: Any, path: str, kind: str, seconds: float) -> tuple[Array, list[tuple[Array, str]]]:
    """Points by their tags, and for each face its triangles and the name of its solid."""
    model = gmsh.model
    faulthandler.dump_traceback_later(seconds, exit=True)
    try:
        model.occ.importShapes(path, format=kind)
    finally:
        faulthandler.cancel_dump_traceback_later()
    model.occ.synchronize()

    def generate(turn: int) -> int:
        model.mesh.clear()
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", turn)
        model.mesh.generate(2)
        return len(model.mesh.getElementsByType(2)[0])

    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    if (turn := min(int(_FEWEST * math.sqrt(_ENOUGH / (generate(_FEWEST) + 1))), _MOST)) > _FEWEST:
        generate(turn)
    model.mesh.setOrder(2)
    tags, coordinates, _ = model.mesh.getNodes()
    points = np.zeros((int(tags.max(initial=0)) + 1, 3))
    points[tags] = coordinates.reshape(-1, 3)
    faces = []
    for _, face in model.getEntities(2):
        names = [model.getEntityName(3, solid) for solid in model.getAdjacencies(2, face)[0]] or [""]
        nodes = model.mesh.getElementsByType(_TRIANGLE6, face)[1].astype(np.int64).reshape(-1, 6)
        faces.append((nodes, names[0].split("/")[-1]))
    return points, faces
