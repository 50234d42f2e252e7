"""Checking a mesh file, and writing a scenario's surfaces to one."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from subcutis._display import Card, Displayed
from subcutis._engine.document import geometry_of
from subcutis._engine.geometry.enclosure import capped
from subcutis._engine.mesh_format import MeshFormat
from subcutis._engine.surface import Surface
from subcutis._engine.validation import reading_context, validated
from subcutis._errors import InputError
from subcutis._files import replacing
from subcutis._interrupts import careful_interrupts
from subcutis._jobs.common import job
from subcutis._loading import Source, Values, load
from subcutis._values import as_written


@dataclass(frozen=True, repr=False)
class Inspection(Displayed):
    """The bodies of a mesh file or a scenario, as `inspect` and `mesh` return them."""

    bodies: tuple[Surface, ...]
    """Each body's triangles, with its name, group, area and volume."""
    repairs: tuple[str, ...] = ()
    """What was mended on reading, in sentences."""
    faults: tuple[str, ...] = ()
    """Why the file cannot be solved on, although it can be measured."""
    unit: str = ""
    """The unit of length: "um", "voxel", or empty for the file's own."""

    def _card(self) -> Card:
        triangles, count = sum(len(body.triangles) for body in self.bodies), len(self.bodies)
        title = f"{count:,} {'body' if count == 1 else 'bodies'} with {triangles:,} triangles"
        facts = [(body.name, f"area {body.area:.6g}, volume {body.volume:.6g}") for body in self.bodies]
        unit = self.unit or "the file's units"
        return Card(f"{title}, in {unit}", facts=facts, warnings=self.faults, notes=self.repairs[:5])

    def as_dict(self) -> dict[str, Any]:
        """Return what `subcutis inspect --json` prints."""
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


@careful_interrupts()
def inspect(path: str | os.PathLike[str], *, cap: bool = False, set: Values | None = None) -> Inspection:
    """Read, repair and measure a mesh file in its own units, or a label image in µm or voxels.

    `cap` closes open ends. `set` gives keys of the shape `labels`, as in `{"dataset": "cells"}`.
    """
    path, keys = Path(path).expanduser(), as_written({} if set is None else set)
    if not path.is_file():
        raise InputError(f"there is no file {path}. Give the path of a mesh file")
    mesh_format = validated(type(MeshFormat.of(path)), keys, reading_context("um", path.parent), "")
    content = mesh_format.read(path, cap)
    bodies = tuple(replace(body, name=body.name or f"body-{i}") for i, body in enumerate(content.bodies, 1))
    return Inspection(bodies, content.repairs, tuple(replace(content, bodies=bodies).faults()), content.unit)


@job("Meshing")
def mesh(
    scenario: Source, output: str | os.PathLike[str], *, set: Values | None = None, overwrite: bool = False
) -> Inspection:
    """Write the surfaces that the solvers get to a .msh, .vtu or .stl file, in µm, and return them.

    Bodies that walls cut are closed by their cross-sections in the file `output`, so that any program can
    read them as solids. With `overwrite` it may replace an earlier file, which a failure leaves as it was.
    """
    scenario, path = load(scenario, set), Path(output).expanduser()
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
    return Inspection(surfaces, unit="um")


def _refuse_place(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or replace it with --overwrite")
