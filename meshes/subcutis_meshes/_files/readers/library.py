"""Calls meshio's readers so that they can only return a mesh or raise `InputError`."""

import contextlib
import io
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from subcutis.plugin import Array, InputError, scratch_folder
from subcutis_meshes._files.soup import Block, Label, Soup, damaged, limit_items

_STREAMS = {"ansys": "rb", "mdpa": "rb"} | dict.fromkeys(("avsucd", "nastran", "permas", "tecplot"), "r")
"""The readers that would wait for ever at the end of a short file, and how each wants it opened."""
_READS_AT_THE_END = 10_000
_MOST_GROUPS = 20_000
"""An array with more values than there may be bodies numbers the cells themselves."""
_NOT_GROUPS = ("cell_ids", "gmsh:geometrical")

# meshio's readers give these names to cells, and its `Mesh` then refuses them.
meshio._mesh.topological_dimension |= {"tetra4": 3, "wedge15": 3, "pyramid13": 3, "triangle7": 2}


class _FiniteFile(io.FileIO):
    reads_at_the_end = 0

    def readinto(self, buffer: Any) -> int | None:
        size = super().readinto(buffer)
        self.reads_at_the_end += not size
        if self.reads_at_the_end > _READS_AT_THE_END:
            raise EOFError("it ends too soon")
        return size


def read_file(reader: str, path: Path, title: str = "") -> meshio.Mesh:
    """By the format's own function, since `meshio.read` prints its errors and exits."""
    with contextlib.redirect_stderr(io.StringIO()), warnings.catch_warnings(action="ignore"):
        try:
            with io.BufferedReader(_FiniteFile(path)) as file:
                text = io.TextIOWrapper(file, "utf-8", "replace")
                return getattr(meshio, reader).read(
                    {"rb": file, "r": text}.get(_STREAMS.get(reader, ""), path)
                )
        except Exception as error:  # of any kind, since its readers check next to nothing
            cause = f"{type(error).__name__}: {error!s:.150}".removesuffix(": ")
            cause += " (numbers need a decimal point)" if re.search(r"\d,\d", cause) else ""
            raise damaged(f"meshio cannot read it as {title or reader.upper()} ({cause})") from None


def read_bytes(reader: str, data: bytes, title: str = "") -> meshio.Mesh:
    """Through a file, since many readers use `numpy.fromfile`."""
    with scratch_folder() as folder:
        (path := Path(folder, "mesh.txt")).write_bytes(data)
        return read_file(reader, path, title)


def as_soup(mesh: meshio.Mesh, names: Mapping[tuple[int, int], str] | None = None) -> Soup:
    """`names` are those of Gmsh's physical groups, by dimension and number."""
    limit_items(len(mesh.points), "points")
    limit_items(sum(map(len, mesh.cells)), "cells")
    if len(mesh.points) and mesh.points.shape[1:] != (3,):
        raise InputError("its points do not have three coordinates. Export a mesh in three dimensions")
    soup = Soup(np.asarray(mesh.points, dtype=float).reshape(-1, 3), [])
    key = "gmsh:physical" if names is not None else "" if mesh.cell_sets else _group_array(mesh)
    for number, block in enumerate(mesh.cells):
        if block.dim < 2 or not len(block):
            continue
        family, nodes, first = block.type.rstrip("0123456789"), np.asarray(block.data), len(soup.labels)
        values = np.ravel(mesh.cell_data[key][number]) if key else np.zeros(len(block))
        distinct, parts = np.unique(values.astype(int), return_inverse=True)
        for part, value in enumerate(distinct.tolist() if key else [], start=first):
            texts = (
                _names(mesh, key, block.dim, value) if names is None else [names.get((block.dim, value), "")]
            )
            soup.labels[part] = tuple(Label(text, is_group=True, tag=value if names else 0) for text in texts)
        soup.add(family, nodes, first + parts if key else np.full(len(nodes), -1))
    for name, members in mesh.cell_sets.items():
        soup.labels[part := len(soup.labels)] = (Label(name, is_group=True),)
        for block, chosen in zip(mesh.cells, members, strict=False):
            if block.dim > 1 and chosen is not None and len(chosen):
                soup.named.append(Block("", np.asarray(block.data)[chosen], np.full(len(chosen), part)))
    return soup


def _group_array(mesh: meshio.Mesh) -> str:
    """The first cell array of whole numbers that tells cells apart, or that has names for its numbers."""
    for key in sorted(mesh.cell_data, key=lambda key: key not in ("gmsh:physical", "cell_tags")):
        blocks = zip(mesh.cells, mesh.cell_data[key], strict=True)
        arrays: list[Array] = [values for block, values in blocks if block.dim > 1]
        if (
            key not in _NOT_GROUPS
            and arrays
            and all(a.dtype.kind in "iu" and a.size == len(a) for a in arrays)
        ):
            count = len(np.unique(np.concatenate([array.ravel() for array in arrays])))
            if 1 < count <= _MOST_GROUPS or (count == 1 and (mesh.field_data or key == "cell_tags")):
                return key
    return ""


def _names(mesh: meshio.Mesh, key: str, dimension: int, value: int) -> list[str]:
    if families := getattr(mesh, "cell_tags", None):
        return list(families.get(value, []))
    named = [name for name, entry in mesh.field_data.items() if list(entry) == [value, dimension]]
    return named or [f"group-{value}"]
