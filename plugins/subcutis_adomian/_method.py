"""The series as a Laplace-domain method: its settings, its limits, and what it reports."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from subcutis.laplace import LaplacePrepared, Layers, Method
from subcutis.plugin import (
    Array,
    Domain,
    Field,
    Prepared,
    Surface,
    Transport,
    Vector,
    Walls,
    cores,
    require_memory,
)
from subcutis_adomian._bodies import Compressed, compress_bodies, solve_bodies
from subcutis_adomian._compartments import Compartment, compartments_of
from subcutis_adomian._ewald import FIXED
from subcutis_adomian._ewald_coupling import KEPT_BYTES
from subcutis_adomian._ewald_green import EwaldGreen
from subcutis_adomian._green import Green
from subcutis_adomian._joined import JoinedLayers
from subcutis_adomian._patches import REMEDY, PatchLayers
from subcutis_adomian._series import SeriesLayers, SumOptions

_MODES, _COMPANION_MODES = 0.05, 0.4
"""The share of the tolerance that one left-out mode may carry, since tens of them add up."""
_MANY_BODIES, _LEAST_SHARE = 100, 0.06
"""Fewer bodies get more modes in proportion: they can afford those that a probe in a shadow needs."""
_TERMS, _COMPANION_TERMS = 0.005, 0.015
"""The share of the tolerance at which the sum ends. The inversion to time magnifies what is left out."""
_SINGLE_PRECISION = 1e-6
_SPLIT, _COMPANION_SPLIT, _FINEST_SPLIT = 0.01, 0.04, 1e-5
"""The share of the tolerance that Ewald's split may leave out, and the least that its fit can reach."""
_FIRST_ORDER = 2.4
"""In the clefts between polyhedra the error falls only as the edges' length. If the companion has 1/r of the
triangles, it then shows √r + 1 times less of the error than usual, and r is about 2."""
_TUBE = 40.0
"""Area over thickness². A sphere has 13 and a cube 24, and a tube passes this at 13 radii of length."""
_FEWEST_MODES = 10
"""Of a round cell. With it, far too many are refused before their modes are sought."""
_WALLS_REMEDY = "Use a smaller domain, or --solver fem or particles"


class _Ready(NamedTuple):
    """A compartment, with the work that holds for all wavenumbers."""

    compartment: Compartment
    compressed: Compressed
    green: Green


@dataclass(frozen=True)
class SeriesMethod(Method):
    tolerance: float
    landmarks: tuple[Vector, ...]
    order: int | None
    expansion: str
    walls: Walls = field(default_factory=Walls)
    widest_probe: float = 0.0
    has_blood: bool = False
    """If so, a membrane can be a source."""
    _known: dict[bool, tuple[tuple[Surface, ...], list[_Ready]]] = field(
        default_factory=dict, init=False, compare=False, repr=False
    )
    """For the answer and for its companion, so that further wavenumbers cost less."""

    def layers(self, surfaces: Sequence[Surface], wavenumbers: Array, companion: bool) -> Layers:
        known = self._known.get(companion)
        if known is None or known[0] != tuple(surfaces):
            _require_room_for_triangles(surfaces)
            ready = [self._ready(part, companion) for part in compartments_of(surfaces, self.walls)]
            known = self._known[companion] = tuple(surfaces), ready
        layers = [self._layers(each, wavenumbers, companion) for each in known[1]]
        compartments = [each.compartment for each in known[1]]
        if not compartments[0].seals:
            return layers[0]
        return JoinedLayers(compartments, layers, wavenumbers, self.walls.is_closed)

    def _ready(self, compartment: Compartment, companion: bool) -> _Ready:
        surfaces, walls, no_wavenumbers = compartment.surfaces, compartment.walls, np.zeros(0, dtype=complex)
        green = Green(walls, no_wavenumbers)
        if walls.open_axes < 3:
            least = _dense_bytes(_FEWEST_MODES * len(surfaces), len(FIXED))
            require_memory(
                least, f"Solver adomian with {len(surfaces)} bodies between opposite walls", _WALLS_REMEDY
            )
            left_out = max(self.tolerance * (_COMPANION_SPLIT if companion else _SPLIT), _FINEST_SPLIT)
            green = EwaldGreen(walls, no_wavenumbers, surfaces, self.widest_probe, left_out)
        share = min(max(len(surfaces) / _MANY_BODIES, _LEAST_SHARE), 1)
        accuracy = self.tolerance * share * (_COMPANION_MODES if companion else _MODES)
        landmarks = np.array(sorted(set(self.landmarks))).reshape(-1, 3)
        landmarks, is_loaded = landmarks[compartment.contains(landmarks)], self.has_blood or bool(walls)
        return _Ready(compartment, compress_bodies(surfaces, landmarks, green, is_loaded, accuracy), green)

    def _layers(self, ready: _Ready, wavenumbers: Array, companion: bool) -> SeriesLayers:
        green = replace(ready.green, wavenumbers=wavenumbers)
        _require_room_for_modes(ready.compressed, green)
        bodies = solve_bodies(ready.compartment.surfaces, ready.compressed, green)
        # The companion is summed to the end, so that a partial sum's error includes its truncation.
        order, expansion = (None, "body") if companion else (self.order, self.expansion)
        cut_off = self.tolerance * (_COMPANION_TERMS if companion else _TERMS)
        summing = SumOptions(order, expansion, max(cut_off, _SINGLE_PRECISION))
        return SeriesLayers(bodies, ready.compressed.near, green, summing)

    def patch_layers(self, patches: Sequence[Surface], wavenumbers: Array) -> Layers:
        return PatchLayers(patches, wavenumbers)

    def error_share(self, fine: Sequence[Surface], coarse: Sequence[Surface]) -> float:
        # A tube's few long faces meet at creases too, but form no flat clefts.
        wholes = [surface.whole or surface for surface in fine]
        faceted = sum(not body.is_smooth and body.area < _TUBE * body.thickness**2 for body in wholes)
        return super().error_share(fine, coarse) * (_FIRST_ORDER if self.walls and faceted > 1 else 1.0)

    def describe(self, notes: Mapping[str, float]) -> tuple[dict[str, Any], tuple[str, ...]]:
        ratio = notes.get("ratio", 0.0)
        summation = "partial" if self.order is not None else "resummed" if notes.get("resummed") else "plain"
        if notes.get("in_closed_form"):
            summation = "closed-form"
        details = {
            "expansion": self.expansion,
            "summation": summation,
            "terms": None if summation == "closed-form" else int(notes.get("terms", 0)) + 1,
            "term_ratio": round(ratio, 2),
            "plain_series_diverges": ratio > 1,
        }
        if self.order is None or ratio <= 1:
            return details, ()
        return details, (
            f"The plain series diverges here: its terms grow by a factor of up to {ratio:.2g}, so the sum "
            f"to order {self.order} cannot be trusted. Leave out solver.adomian.order to have it resummed.",
        )


class SeriesPrepared(Prepared):
    """A field with blood needs a few more modes, unless walls have added them already."""

    def __init__(self, domain: Domain, method: SeriesMethod) -> None:
        self._domain, self._method = domain, method
        self._prepared: dict[bool, LaplacePrepared] = {}

    def field(self, transport: Transport) -> Field:
        has_blood = transport.basal is not None and not transport.walls
        if has_blood not in self._prepared:
            self._prepared[has_blood] = LaplacePrepared(
                self._domain, replace(self._method, has_blood=has_blood)
            )
        return self._prepared[has_blood].field(transport)


def _require_room_for_triangles(surfaces: Sequence[Surface]) -> None:
    """Six dense matrices for the body on each core, or the far field of six points for each body."""
    sizes = sorted((len(surface.triangles) for surface in surfaces), reverse=True)
    needed = 8 * max(6 * sum(size**2 for size in sizes[: cores()]), (6 * len(surfaces)) ** 2)
    require_memory(needed, f"Solver adomian with {len(sizes)} bodies of up to {sizes[0]} triangles", REMEDY)


def _dense_bytes(modes: int, screenings: int) -> float:
    """Between opposite walls: half of W at each screening, and five whole matrices on each core."""
    return KEPT_BYTES + (4 * screenings + 40 * cores()) * float(modes) ** 2


def _require_room_for_modes(compressed: Compressed, green: Green) -> None:
    """The far field on each core, the blocks within and between near bodies, and 400 vectors of modes."""
    modes, nodes = np.array([body.count for body in compressed.modes]), len(green.wavenumbers)
    blocks = sum(
        count * (8 * count + modes[list(others)].sum())
        for count, others in zip(modes, compressed.near, strict=True)
    )
    points = sum(len(body.skeleton) for body in compressed.modes)
    needed = 8 * (cores() * points**2 / 2 + nodes * blocks + nodes * 400 * modes.sum())
    if isinstance(green, EwaldGreen):
        needed += _dense_bytes(modes.sum(), len(green.between_bodies[0].screenings))
    require_memory(needed, f"Solver adomian with {modes.sum()} modes on {len(modes)} bodies", REMEDY)
