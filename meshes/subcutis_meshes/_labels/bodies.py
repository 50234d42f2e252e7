"""An image's bodies: as fine as its voxels for `inspect`, and remeshed for the solvers."""

import functools
import math
import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from subcutis.plugin import (
    Array,
    InputError,
    MeshFile,
    Point,
    Resolution,
    SubcutisWarning,
    Surface,
    SurfaceIndex,
    fingerprint,
    parallel_stream,
    progress,
)
from subcutis_meshes._files.clefts import parted
from subcutis_meshes._files.remesher import Remeshed, Remesher
from subcutis_meshes._files.soup import MAX_TRIANGLES
from subcutis_meshes._labels.image import read_stack
from subcutis_meshes._labels.keys import LabelKeys
from subcutis_meshes._labels.regions import Regions, regions_of
from subcutis_meshes._labels.smoothing import smooth_surfaces

_GAP, _LEAST_GAP = 0.005, 0.002
"""In diameters of a typical cell. The solvers count under 0.0005 as contact, and triangles need some room."""
_VOLUME_DOUBT = 0.05
_PACKED = 0.1
"""A share of voxels that border on another cell. In space-filling tissue it is about a quarter."""
_NO_SIZE = "gives no voxel size"


class Bodies:
    """In µm, or in voxels if their size is not known. The image's first corner is the origin."""

    def __init__(self, path: Path, keys: LabelKeys, solving: bool = False) -> None:
        try:
            voxels, stored = read_stack(path, keys.dataset)
            size = keys.voxel_size or (stored and stored[::-1])
            regions = regions_of(voxels, keys.background, keys.min_voxels)
            if size is None and solving:
                raise InputError(
                    f'it {_NO_SIZE}. Add voxel_size = [x, y, z], as in ["0.2 um", "0.2 um", "1 um"]'
                )
            self.unit, self._size = "um" if size else "voxel", np.array(size or (1.0, 1.0, 1.0))
            self.centre = np.array(voxels.shape[::-1]) * self._size / 2
            del voxels
            self.gap, self.notes = self._gap(regions, keys.gap), list[str]()
            self._note(regions.specks, f"Dropped {{}} of under {keys.min_voxels} voxels.", "speck")
            self.surfaces = self._named(self._outermost(self._smoothed(regions), keys.min_voxels), regions)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        self.remesher = functools.cache(lambda number: Remesher(self.surfaces[number]))

    def as_file(self) -> MeshFile:
        sides = " × ".join(f"{side:.4g}" for side in self._size)
        scale = f"Took a voxel as {sides} µm in x, y and z."
        if self.unit == "voxel":
            scale = f"Measured in voxels, since the file {_NO_SIZE}. Solving needs the key voxel_size."
        return MeshFile(tuple(parted(self.surfaces, self.gap / 4)), (scale, *self.notes), self.unit)

    def _gap(self, regions: Regions, asked: float | None) -> float:
        """Half of all voxels lie in cells larger than the typical one, so fragments hardly count."""
        counts = np.sort(regions.counts)
        typical = counts[np.searchsorted(np.cumsum(counts), counts.sum() / 2)]
        diameter = float(np.cbrt(6 / math.pi * typical * self._size.prod()))
        if asked is not None and not _LEAST_GAP <= asked / diameter <= 0.25:
            raise InputError(
                f"gap = {asked:g} does not suit cells of diameter {diameter:.3g} {self.unit}. "
                f"Give from {1.01 * _LEAST_GAP * diameter:.3g} to {0.249 * diameter:.3g}"
            )
        return asked or float(f"{_GAP * diameter:.2g}")

    def _smoothed(self, regions: Regions) -> list[list[Surface]]:
        steps, size = np.ones(3, int), self._size
        while 2 * regions.faces * np.mean(steps) / steps.prod() > MAX_TRIANGLES:
            steps[np.argmin(steps * size)] += 1
        if steps.max() > 1:
            self.notes.append(f"Sampled one voxel in {' × '.join(map(str, steps))}, to save triangles.")
        numbers = np.ascontiguousarray(regions.numbers.T[tuple(slice(n // 2, None, n) for n in steps)])
        volumes, first = regions.counts * size.prod(), (steps // 2 + 0.5) * size
        pieces = smooth_surfaces(numbers, volumes, size * steps, first, self.gap)
        rim = np.concatenate([np.take(numbers, [0, -1], axis).ravel() for axis in range(3)])
        self._note(np.count_nonzero(np.unique(rim)), "Closed {} cut by the image's edge.", "cell")
        if regions.touching:
            unit = "µm" if self.unit == "um" else "voxels"
            self.notes.append(f"Parted touching cells by a gap of {self.gap:g} {unit}.")
        if regions.touching > _PACKED:
            self.notes.append("The cells are packed, which the solvers fem and particles suit best.")
        return pieces

    def _outermost(self, pieces: list[list[Surface]], min_voxels: int) -> list[tuple[int, Surface]]:
        """The surfaces that the fluid touches, each with its region."""
        least = min_voxels * self._size.prod() / 2
        if not (found := [(k, s) for k, own in enumerate(pieces) for s in own if s.volume > least]):
            raise InputError("all its regions are too thin to have a surface. Check that it is segmented")
        corners = np.array([surface.vertices[0] for _, surface in found])
        nested = SurfaceIndex([surface for _, surface in found]).inside(corners, np.arange(len(found))) >= 0
        self._note(len(pieces) - len({k for k, _ in found}), "Dropped {} too thin to have a surface.")
        self._note(nested.sum(), "Dropped {} that another one encloses.")
        self._note(sum(s.volume < 0 for own in pieces for s in own), "Filled {} within cells.", "hollow")
        return [pair for pair, is_nested in zip(found, nested, strict=True) if not is_nested]

    def _named(self, found: list[tuple[int, Surface]], regions: Regions) -> list[Surface]:
        uses, seen, surfaces = Counter(regions.labels[k] for k, _ in found), Counter[int](), []
        for k, surface in found:
            seen[label := regions.labels[k]] += 1
            surfaces.append(replace(surface, name=f"label-{label}" + f"-{seen[label]}" * (uses[label] > 1)))
        self._note(
            sum(n > 1 for n in uses.values()), "Found {} in several pieces, and made each a body.", "label"
        )
        kept = np.bincount(
            [k for k, _ in found], [surface.volume for surface in surfaces], len(regions.counts)
        )
        errors = np.where(kept > 0, kept / (regions.counts * self._size.prod()) - 1, 0)
        worst = np.abs(errors).argmax()
        self._note(
            (np.abs(errors) > _VOLUME_DOUBT).sum(),
            f"The volume of {{}} differs from the voxels' by over {_VOLUME_DOUBT:.0%}, "
            f"most for label {regions.labels[worst]} ({errors[worst]:+.0%}).",
        )
        return surfaces

    def _note(self, count: int | np.integer, text: str, noun: str = "region") -> None:
        if count:
            self.notes.append(text.format(f"{count:,} {noun}{'s' if count > 1 else ''}"))


@functools.lru_cache(maxsize=4)
def _read(path: Path, content: str, keys: LabelKeys) -> Bodies:
    return Bodies(path, keys, solving=True)


def placed(path: Path, keys: LabelKeys, position: Point | None, resolution: Resolution) -> list[Surface]:
    bodies = _read(path, fingerprint(path), keys)
    if bodies.notes:
        warnings.warn(f"{path.name}: {' '.join(bodies.notes)}", SubcutisWarning, stacklevel=1)
    shift = 0.0 if position is None else np.array(position) - bodies.centre
    surfaces = [replace(s, vertices=s.vertices + shift, exact_area=s.area) for s in bodies.surfaces]
    wanted = [k for k, surface in enumerate(surfaces) if not resolution.walls.excludes(surface.vertices)]
    if resolution.measured or not wanted:
        return surfaces

    def remeshed(number: int) -> Remeshed:
        def limit(points: Array) -> Array:
            return resolution.limit(number, points + shift) if resolution.limit else points

        return bodies.remesher(number).at(resolution.edge, resolution.limit and limit)

    found = []
    with progress("Remeshing the labels", len(wanted)) as advance:
        for new in parallel_stream(remeshed, wanted):
            found.append(new.surface)
            if new.lost is not None:
                message = f"{path.name}: Remeshing cut off thin tips of cells. A lower tolerance keeps more."
                warnings.warn(message, SubcutisWarning, stacklevel=1)
            advance()
    for number, surface in zip(wanted, parted(found, bodies.gap), strict=True):
        surfaces[number] = replace(surface, vertices=surface.vertices + shift)
    return surfaces
