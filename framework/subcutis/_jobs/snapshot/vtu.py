"""Concentration maps and uptake per triangle for ParaView. Lengths are in µm."""

from collections.abc import Sequence
from pathlib import Path

import meshio
import numpy as np
import xarray as xr

from subcutis._engine.arrays import Array
from subcutis._engine.surface import Surface
from subcutis._jobs.snapshot import AXES

_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
_CUBE = [(*corner, level) for level in (0, 1) for corner in _SQUARE]


def write_vtu(data: xr.Dataset, surfaces: Sequence[Surface], folder: Path) -> None:
    """One file for each time, and a .pvd file that plays them in order."""
    _series(folder, "concentration", data["time_s"].to_numpy(), _fields(data))
    if surfaces:
        _series(
            folder,
            "uptake",
            data["time_s"].to_numpy(),
            _membranes(surfaces, data["triangle_absorbed"].to_numpy()),
        )


def _fields(data: xr.Dataset) -> list[meshio.Mesh]:
    axes = [data[f"{name}_um"].to_numpy() for name in AXES]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
    numbers = np.arange(len(points)).reshape([len(axis) for axis in axes]).squeeze()
    kind, corners = ("quad", _SQUARE) if numbers.ndim == 2 else ("hexahedron", _CUBE)
    cells = np.stack(
        [
            numbers[tuple(slice(1, None) if far else slice(-1) for far in corner)].ravel()
            for corner in corners
        ],
        axis=1,
    )
    values = data["concentration_mM"].to_numpy().reshape(-1, len(points))
    # The bodies are left as holes, since NaN would spoil ParaView's contours and ranges.
    fluid = np.isfinite(values[0])
    cells = (np.cumsum(fluid) - 1)[cells[fluid[cells].all(axis=1)]]
    if not len(cells):
        kind, cells = "vertex", np.arange(fluid.sum())[:, None]
    name = f"{data.attrs['species']}_mM"
    return [meshio.Mesh(points[fluid], [(kind, cells)], point_data={name: row[fluid]}) for row in values]


def _membranes(surfaces: Sequence[Surface], uptake: Array) -> list[meshio.Mesh]:
    offsets = np.cumsum([0, *(len(surface.vertices) for surface in surfaces)])[:-1]
    points = np.concatenate([surface.vertices for surface in surfaces])
    triangles = np.concatenate([s.triangles + offset for s, offset in zip(surfaces, offsets, strict=True)])
    body = np.repeat(np.arange(len(surfaces)), [len(surface.triangles) for surface in surfaces])
    areas = np.concatenate([surface.areas for surface in surfaces])
    return [
        meshio.Mesh(
            points,
            [("triangle", triangles)],
            cell_data={"body": [body], "absorbed": [row], "absorbed_per_um2": [row / areas]},
        )
        for row in uptake
    ]


def _series(folder: Path, name: str, times: Array, meshes: list[meshio.Mesh]) -> None:
    entries = ""
    for number, (time, mesh) in enumerate(zip(times.tolist(), meshes, strict=True)):
        file = f"{name}-{number:03}.vtu"
        mesh.write(folder / file)
        entries += f'<DataSet timestep="{time!r}" part="0" file="{file}"/>\n'
    (folder / f"{name}.pvd").write_text(
        f'<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n<Collection>\n{entries}'
        "</Collection>\n</VTKFile>\n"
    )
