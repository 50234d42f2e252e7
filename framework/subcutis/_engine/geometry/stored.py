"""A geometry behind the cache, so that a run whose solves are stored needs neither gmsh nor Numba."""

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from typing import TYPE_CHECKING

import numpy as np

from subcutis._cache import Cache
from subcutis._engine.arrays import Array
from subcutis._engine.geometry.geometry import Geometry
from subcutis._engine.surface import Surface
from subcutis._fingerprint import Key, fingerprint

if TYPE_CHECKING:
    from subcutis._engine.geometry.compartments import Compartment

Entry = dict[str, Array]


class StoredGeometry(Geometry):
    def __init__(self, geometry: Geometry, key: Key, cache: Cache) -> None:
        super().__init__(geometry.bodies, geometry.landmarks, geometry.tolerance, geometry.walls)
        # What is read from a file also depends on its format's plugin, which the key does not cover.
        self._key, self._cache = key, Cache() if key.files else cache

    def surfaces(self, coarsening: float = 1.0) -> tuple[Surface, ...]:
        if coarsening not in self._built and self.bodies and self._cache.folder:
            build = super().surfaces
            entry = self._recalled(coarsening, lambda: _packed(build(coarsening), self.warnings))
            self.warnings += [text for text in entry["warnings"].tolist() if text not in self.warnings]
            if coarsening not in self._built:
                self._built[coarsening] = self._unpacked(entry)
        return super().surfaces(coarsening)

    def compartments(self) -> "list[Compartment]":
        from subcutis._engine.geometry.compartments import Compartment

        find = super().compartments
        entry = self._recalled(
            "compartments",
            lambda: {"parts": np.array(json.dumps([asdict(part) for part in find()], default=sorted))},
        )
        return [
            Compartment(**part | {key: frozenset(part[key]) for key in ("bodies", "landmarks")})
            for part in json.loads(str(entry["parts"]))
        ]

    def _recalled(self, what: float | str, make: Callable[[], Entry]) -> Entry:
        key = fingerprint(self._key, what)
        if (entry := self._cache.read(key)) is None:
            self._cache.write(key, entry := make())
        return entry

    def _unpacked(self, entry: Entry) -> tuple[Surface, ...]:
        labels = json.loads(str(entry["labels"]))
        arrays = (np.split(entry[name], ends) for name, ends in zip(_ARRAYS, entry["ends"], strict=True))
        surfaces: list[Surface] = []
        for (is_whole, label), vertices, triangles in zip(labels, *arrays, strict=False):
            surface = Surface(vertices, triangles, **label)
            if is_whole:
                surfaces[-1] = replace(surfaces[-1], whole=surface, bounds=(self.walls.low, self.walls.high))
            else:
                surfaces.append(surface)
        return tuple(surfaces)


_ARRAYS = ("vertices", "triangles")
_LABELS = ("name", "group", "exact_area", "omitted_area")


def _packed(surfaces: Sequence[Surface], warnings: list[str]) -> Entry:
    """A body that walls cut is followed by its whole."""
    parts = [(part is not surface, part) for surface in surfaces for part in (surface, surface.whole) if part]
    labels = [(is_whole, {name: getattr(part, name) for name in _LABELS}) for is_whole, part in parts]
    arrays = {name: [getattr(part, name) for _, part in parts] for name in _ARRAYS}
    return {name: np.concatenate(arrays[name]) for name in _ARRAYS} | {
        "ends": np.cumsum([[len(array) for array in arrays[name]] for name in _ARRAYS], axis=1),
        "labels": np.array(json.dumps(labels, default=float)),
        "warnings": np.array(warnings, dtype=str),
    }
