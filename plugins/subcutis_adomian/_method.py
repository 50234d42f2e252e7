"""The series as a Laplace-domain method: its settings, its limits, and what it reports."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from subcutis.laplace import Layers, Method
from subcutis.plugin import Array, Surface, cores, require_memory
from subcutis_adomian._bodies import Body, solve_bodies
from subcutis_adomian._patches import PatchLayers
from subcutis_adomian._series import SeriesLayers, Summing
from subcutis_adomian._surroundings import Surroundings

_REMEDY = "Raise `tolerance`, or use --solver particles"


@dataclass(frozen=True)
class SeriesMethod(Method):
    tolerance: float
    landmarks: tuple[tuple[float, float, float], ...]
    order: int | None
    expansion: str

    def layers(self, surfaces: Sequence[Surface], wavenumbers: Array, companion: bool) -> Layers:
        sizes = sorted((len(surface.triangles) for surface in surfaces), reverse=True)
        needed = max(48 * sum(size**2 for size in sizes[: cores()]), 8 * (6 * len(surfaces)) ** 2)
        require_memory(
            needed, f"Solver adomian with {len(sizes)} bodies of up to {sizes[0]} triangles", _REMEDY
        )
        # A sensor in a shadow reads a small difference of large fields. Few bodies can afford its modes.
        share = min(max(len(surfaces) / 100, 0.06), 1)
        accuracy = self.tolerance * share * (0.4 if companion else 0.05)
        surroundings = Surroundings(surfaces)
        bodies = solve_bodies(
            surfaces, surroundings, np.array(sorted(set(self.landmarks))), wavenumbers, accuracy
        )
        _require_room(bodies, surroundings.near, len(wavenumbers))
        # The companion is summed to the end, so that a partial sum's error includes its truncation.
        order, expansion = (None, "body") if companion else (self.order, self.expansion)
        summing = Summing(order, expansion, max(self.tolerance * (0.015 if companion else 0.005), 1e-6))
        return SeriesLayers(bodies, surroundings.near, wavenumbers, summing)

    def patch_layers(self, patches: Sequence[Surface], wavenumbers: Array) -> Layers:
        return PatchLayers(patches, wavenumbers)

    def describe(self, notes: Mapping[str, float]) -> tuple[dict[str, Any], tuple[str, ...]]:
        ratio = notes.get("ratio", 0.0)
        summation = "partial" if self.order is not None else "resummed" if notes.get("resummed") else "plain"
        details = {
            "expansion": self.expansion,
            "summation": summation,
            "terms": int(notes.get("terms", 0)) + 1,
            "term_ratio": round(ratio, 2),
            "plain_series_diverges": ratio > 1,
        }
        if self.order is None or ratio <= 1:
            return details, ()
        return details, (
            f"The plain series diverges here: its terms grow by a factor of up to {ratio:.2g}, so the sum "
            f"to order {self.order} cannot be trusted. Leave out solver.adomian.order to have it resummed.",
        )


def _require_room(bodies: Sequence[Body], near: Sequence[Sequence[int]], nodes: int) -> None:
    modes = np.array([body.modes.count for body in bodies])
    blocks = sum(
        count * (8 * count + modes[list(others)].sum()) for count, others in zip(modes, near, strict=True)
    )
    points = sum(len(body.modes.skeleton) for body in bodies)
    needed = 8 * (cores() * points**2 / 2 + nodes * blocks + nodes * 400 * modes.sum())
    require_memory(needed, f"Solver adomian with {modes.sum()} modes on {len(bodies)} bodies", _REMEDY)
