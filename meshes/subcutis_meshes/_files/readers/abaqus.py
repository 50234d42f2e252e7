"""Abaqus input through meshio, which is given the nodes and elements alone.

It would keep only the last table of nodes, ignore where instances lie, and put sets on the wrong elements.
"""

import re
from collections import defaultdict
from pathlib import Path

import meshio
import numpy as np

from subcutis.plugin import Array, InputError
from subcutis_meshes._files.readers.library import read_bytes
from subcutis_meshes._files.readers.text import decoded, plain
from subcutis_meshes._files.soup import limit_items
from subcutis_meshes._files.suffixes import companions

_SHELLS = {"3": "S3", "4": "S4", "6": "STRI65", "8": "S8R", "9": "S9R5"}
_MADE_UP = re.compile(r"|_.*|(Line|Surface|Volume)\d+")
"""The names that Abaqus and Gmsh give to sets of their own."""

Table = tuple[str, str]
"""A keyword's line, and the lines of data under it."""


def read(data: bytes, path: Path) -> meshio.Mesh:
    for file in companions(path):
        content = plain(file.read_bytes()).replace(b"\\", b"/")
        data = re.sub(rb"(?mi)^\*INCLUDE.*", content, data, count=1)
    tables: dict[str, list[Table]] = defaultdict(list)
    for heading, rows in re.findall(r"\*(.*)\n([^*]*)", re.sub(r"(?m)^\*\*.*", "", decoded(data)) + "\n"):
        tables[heading.partition(",")[0].strip().upper()].append((heading, rows))
    moves = [rows.strip() for _, rows in tables["INSTANCE"]]
    if len(tables["PART"]) > 1 or len(moves) > 1 or any(moves) or tables["INCLUDE"] or tables["SYSTEM"]:
        raise InputError(
            "it has several parts, a moved instance, *SYSTEM or a nested *INCLUDE, which meshio misreads. "
            'Write it with the model attribute "Do not use parts and assemblies in input files"'
        )
    lines = ["*NODE\n", *(rows for _, rows in tables["NODE"])]
    lines += [f"*ELEMENT,TYPE={_known_type(heading)}\n{rows}" for heading, rows in tables["ELEMENT"]]
    mesh = read_bytes("abaqus", "".join(lines).encode())
    blocks = zip(tables["ELEMENT"], mesh.cells, strict=True)
    numbers = [_numbers(rows)[:: 1 + block.data.shape[-1]] for (_, rows), block in blocks]
    mesh.cell_sets = {
        name: [np.flatnonzero(np.isin(own, np.concatenate(members))) for own in numbers]
        for name, members in _sets(tables, numbers).items()
        if not _MADE_UP.fullmatch(name)
    }
    return mesh


def _known_type(heading: str) -> str:
    """Types for heat, membranes and so on have the nodes of the few that meshio knows."""
    kind = _parameter(heading, "TYPE").upper()
    if solid := re.search(r"C3D\d+", kind):
        return solid[0]
    shell = re.match(r"(?:CP[SE]|S?F?M3D|R3D|D?S)([34689])", kind)
    return _SHELLS[shell[1]] if shell else kind


def _sets(tables: dict[str, list[Table]], numbers: list[Array]) -> dict[str, list[Array]]:
    sets = defaultdict(list)
    for (heading, _), own in zip(tables["ELEMENT"], numbers, strict=True):
        sets[_parameter(heading, "ELSET")].append(own)
    for heading, rows in tables["ELSET"]:
        members = _numbers(rows)
        if "GENERATE" in heading.upper():
            limit_items(members[1] - members[0], "members of a set")
            members = np.arange(members[0], members[1] + 1, [*members, 1][2])
        others = [own for name in re.findall(r'[^\s,"]+', rows) for own in sets.get(name, [])]
        sets[_parameter(heading, "ELSET")] += [members, *others]
    return sets


def _parameter(heading: str, name: str) -> str:
    return "".join(re.findall(rf',\s*{name}\s*=\s*"?([^,"]*)', heading, re.I)[:1]).strip()


def _numbers(rows: str) -> Array:
    return np.array(re.findall(r"(?<![^\s,])\d+(?![^\s,])", rows), dtype=int)
