"""Checking a mesh file, and writing a scenario's surfaces to one."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from subcutis._engine.document import Document, geometry_of
from subcutis._engine.geometry.enclosure import capped
from subcutis._engine.mesh_format import MeshFormat
from subcutis._engine.surface import Surface
from subcutis._engine.validation import reading_context, validated
from subcutis._errors import InputError
from subcutis._files import replacing


@dataclass(frozen=True)
class Inspection:
    bodies: tuple[Surface, ...]
    repairs: tuple[str, ...]
    faults: tuple[str, ...]
    """Why the file cannot be solved on, although it can be measured."""
    unit: str = ""

    def as_dict(self) -> dict[str, Any]:
        found = {"bodies": measures(self.bodies), "repairs": list(self.repairs), "faults": list(self.faults)}
        return {**found, "length_unit": self.unit} if self.unit else found


def measures(bodies: Sequence[Surface]) -> list[dict[str, Any]]:
    return [
        {
            "name": body.name,
            "group": body.group,
            "triangles": len(body.triangles),
            "area": body.area,
            "volume": body.volume,
            "size": np.ptp(body.vertices, axis=0).tolist(),
        }
        for body in bodies
    ]


def inspect(path: Path, cap: bool = False, keys: Mapping[str, Any] | None = None) -> Inspection:
    """Read and repair a mesh file, in its own units. `keys` are the parameters of its format."""
    if not path.is_file():
        raise InputError(f"there is no file {path}. Give the path of a mesh file")
    mesh_format = validated(type(MeshFormat.of(path)), keys or {}, reading_context("um", path.parent), "")
    content = mesh_format.read(path, cap)
    bodies = tuple(replace(body, name=body.name or f"body-{i}") for i, body in enumerate(content.bodies, 1))
    return Inspection(bodies, content.repairs, tuple(replace(content, bodies=bodies).faults()), content.unit)


def write_mesh(scenario: Document, path: Path, overwrite: bool = False) -> tuple[Surface, ...]:
    """Write the surfaces that the solvers get, in µm. A failure leaves any earlier file as it was.

    Bodies that walls cut are closed by their cross-sections, so that any program can read them as solids.
    """
    mesh_format = MeshFormat.of(path, writing=True)
    _refuse_place(path, overwrite)
    surfaces = geometry_of(scenario).surfaces()
    if not surfaces:
        raise InputError(f"{scenario.title} has no bodies to write. Add a [[body]] table")
    closed = [capped(surface) for surface in surfaces]
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft:
            mesh_format.write(draft, closed)
            _refuse_place(path, overwrite)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another place") from None
    return surfaces


def _refuse_place(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or replace it with --overwrite")
