"""A file's bodies where a scenario puts them. Each file is read once, however often it is placed."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from subcutis.plugin import (
    Array,
    InputError,
    MeshFormat,
    Resolution,
    Surface,
    SurfaceIndex,
    fingerprint,
    parallel_map,
)
from subcutis_meshes._files.clefts import parted
from subcutis_meshes._files.keys import FileKeys
from subcutis_meshes._files.remesher import Remeshed, Remesher

_PLAUSIBLE = (0.3, 1000.0)
"""Diameters in µm, from a small bacterium to several times the largest fat cell."""
_UNITS = {"um": 1.0, "nm": 1e-3, "mm": 1e3, "m": 1e6}
_ROUGH = 1.15
_MOST_LOST = 0.005
"""The share of its volume that a body may give up to open a cleft."""
_CLEFT = 0.005
"""In radii, the gap that is opened where new triangles meet. Under 0.001 counts as contact."""


class _Source:
    """A file's bodies about their centre, in units of their size, which keeps every tolerance relative."""

    def __init__(self, path: Path, cap: bool, stretch: tuple[float, ...]) -> None:
        content = MeshFormat.of(path).read(path, cap)
        if content.unit:
            raise InputError(f'{path} is an image and not a mesh. Use type = "labels"')
        if faults := content.faults():
            more = f" `subcutis inspect` lists {len(faults) - 1:,} more." if len(faults) > 1 else ""
            raise InputError(f"{path}: {faults[0]}{more}")
        self.repairs = content.repairs
        bodies = [replace(body, vertices=body.vertices * stretch) for body in content.bodies]
        volumes = np.array([body.volume for body in bodies])
        self.centre = volumes @ np.array([_centre(body) for body in bodies]) / volumes.sum()
        self.diameter = float(np.cbrt(6 / math.pi * np.median(volumes)))
        self.bodies = [replace(b, vertices=(b.vertices - self.centre) / self.diameter) for b in bodies]
        self.remesher = functools.cache(lambda number: Remesher(self.bodies[number]))


@functools.lru_cache(maxsize=32)
def _source(path: Path, content: str, cap: bool, stretch: tuple[float, ...]) -> _Source:
    return _Source(path, cap, stretch)


def _centre(body: Surface) -> Array:
    apex = body.vertices.mean(axis=0)
    cones = ((body.centroids - apex) * body.normals).sum(axis=1) * body.areas
    return apex + 0.75 * cones @ (body.centroids - apex) / cones.sum()


class Placement:
    def __init__(self, shape: FileKeys, unit: float) -> None:
        self._shape, self._unit, largest = shape, unit, max(shape.scale)
        stretch = tuple(factor / largest for factor in shape.scale)
        content = fingerprint(shape.files, MeshFormat.of(shape.path))
        self._source = source = _source(shape.path, content, shape.cap, stretch)
        turn = Rotation.from_euler("xyz", shape.rotation, degrees=True).as_matrix().T
        self._size = source.diameter * unit * largest
        self._matrix = self._size * turn
        unmoved = source.centre * unit * largest @ turn
        self._centre = unmoved if shape.position is None else np.array(shape.position)

    def caveats(self) -> list[str]:
        found = [" ".join(self._source.repairs)] if self._source.repairs else []
        if not _PLAUSIBLE[0] <= self._size <= _PLAUSIBLE[1]:
            sizes = {unit: self._size / self._unit * factor for unit, factor in _UNITS.items()}
            fits = [f' With unit = "{u}" it would be {s:.3g} µm.' for u, s in sizes.items() if 1 <= s < 1000]
            found.append(
                f"With unit = {self._shape.unit!r}, a typical body is {self._size:.3g} µm across, which is "
                f"unusual for a cell. Check unit and scale.{''.join(fits[:1])}"
            )
        if not self._shape.remesh:
            found.append("With remesh = false, the error estimates leave out the error of these triangles.")
        return found

    def surfaces(self, resolution: Resolution, warn: Callable[[str], None]) -> list[Surface]:
        """The bodies in µm."""
        bodies = self._source.bodies
        if resolution.measured:
            return [self._in_place(body, body) for body in bodies]
        titles = [f"body {body.name!r}" if body.name else f"body {k}" for k, body in enumerate(bodies, 1)]

        def remeshed(number: int) -> Remeshed:
            try:
                return self._remeshed(number, resolution)
            except InputError as error:
                raise InputError(
                    f"{self._shape.path}: {titles[number]} cannot be remeshed: {error}"
                ) from None

        walls, numbers = resolution.walls, range(len(bodies) if self._shape.remesh else 0)
        wanted = [k for k in numbers if not (walls and walls.excludes(self._placed(bodies[k].vertices)))]
        new = parallel_map(remeshed, wanted, "Remeshing") if wanted else []
        for number, body in zip(wanted, new, strict=True):
            if body.lost is not None:
                place = ", ".join(f"{x:.3g}" for x in self._placed(body.lost))
                warn(f"Remeshing lost a thin part of {titles[number]} near ({place}) µm.")
        apart = self._apart([body.surface for body in new], [bodies[k] for k in wanted], warn)
        by_number = dict(zip(wanted, apart, strict=True))
        surfaces = [self._in_place(by_number.get(k, body), body) for k, body in enumerate(bodies)]
        rough = [title for title, s in zip(titles, surfaces, strict=True) if s.area_ratio > _ROUGH]
        if rough:
            warn(
                f"The surface of {rough[0]}{' and others' * (len(rough) > 1)} is rough: it has over "
                f"{_ROUGH - 1:.0%} more area than its smooth outline, and uptake at a finite rate counts all "
                "of that. If the roughness is voxel steps or noise, smooth the mesh first."
            )
        return surfaces

    def _remeshed(self, number: int, resolution: Resolution) -> Remeshed:
        remesher, limit = self._source.remesher(number), resolution.limit
        if limit is None:
            return remesher.at(resolution.edge)
        return remesher.at(resolution.edge, lambda points: limit(number, self._placed(points)) / self._size)

    def _apart(
        self, surfaces: list[Surface], originals: list[Surface], warn: Callable[[str], None]
    ) -> list[Surface]:
        """The file's bodies do not meet, so neither may their new triangles."""
        if len(surfaces) < 2 or not SurfaceIndex(surfaces).contacts():
            return surfaces
        moved = parted(surfaces, _CLEFT * max(surface.thickness for surface in surfaces))
        pairs = zip(surfaces, moved, strict=True)
        surfaces = [new if new.volume > (1 - _MOST_LOST) * old.volume else old for old, new in pairs]
        while contacts := SurfaceIndex(surfaces).contacts():
            warn("Bodies too close to remesh keep their triangles, whose error the estimates leave out.")
            for number in {number for contact in contacts for number in (contact.first, contact.second)}:
                surfaces[number] = originals[number]
        return surfaces

    def _in_place(self, surface: Surface, original: Surface) -> Surface:
        area = original.area * self._size**2
        return replace(surface, vertices=self._placed(surface.vertices), exact_area=area)

    def _placed(self, points: Array) -> Array:
        return points @ self._matrix + self._centre
