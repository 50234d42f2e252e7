"""The series as a Laplace-domain method: its settings, its limits, and what it reports."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from subcutis.laplace import LaplacePrepared, Layers, Method
from subcutis.plugin import Array, Domain, Field, Prepared, Surface, Transport, Vector, Walls
from subcutis_adomian import _memory as memory
from subcutis_adomian._bodies import BODY_WORK, Compressed, compress_bodies, solve_bodies
from subcutis_adomian._compartments import Compartment, compartments_of
from subcutis_adomian._ewald_green import EwaldGreen
from subcutis_adomian._green import Green
from subcutis_adomian._joined import JoinedLayers
from subcutis_adomian._patches import PatchLayers
from subcutis_adomian._series import SeriesLayers, SumOptions

_MODES, _COMPANION_MODES = 0.05, 0.4
"""The share of the tolerance that one left-out mode may carry, since tens of them add up."""
_MANY_BODIES, _LEAST_SHARE = 100, 0.06
"""Fewer bodies get more modes in proportion: they can afford those that a probe in a shadow needs."""
_TERMS, _COMPANION_TERMS = 0.005, 0.015
"""The share of the tolerance at which the sum ends. The inversion to time magnifies what is left out."""
_SINGLE_PRECISION = 1e-6
_GRIDS, _COMPANION_GRIDS = 0.15, 0.6
"""The share of the tolerance for the far field's grids. Their errors alternate in sign, so little adds up."""
_SPLIT, _COMPANION_SPLIT, _FINEST_SPLIT = 0.01, 0.04, 1e-5
"""The share of the tolerance that Ewald's split may leave out, and the least that its fit can reach."""
_COMPANION_SHELLS = 4.0
"""Times the tolerance, for the splines in the distance, so that the estimate sees their error too."""
_FIRST_ORDER = 2.4
"""In the clefts between polyhedra the error falls only as the edges' length. If the companion has 1/r of the
triangles, it then shows √r + 1 times less of the error than usual, and r is about 2."""
_TUBE = 40.0
"""Area over thickness². A sphere has 13 and a cube 24, and a tube passes this at 13 radii of length."""
_SUMMING_WORK = 450_000
"""All the summing for one body, in the time that the search for modes takes for one pair of triangles."""
_OPERATORS_WORK = 2.0
"""The operators and the whole of the companion's preparation, over the search for modes."""
_SAMPLE, _SAMPLED_FROM = 200, 3000
"""With more bodies than the second, the modes of so many tell within seconds whether the solve will fit."""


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
            memory.require_room_for_triangles(surfaces)
            parts = compartments_of(surfaces, self.walls)
            ready = [self._ready(part, wavenumbers, companion) for part in parts]
            known = self._known[companion] = tuple(surfaces), ready
        layers = [self._layers(each, wavenumbers, companion) for each in known[1]]
        compartments = [each.compartment for each in known[1]]
        if not compartments[0].seals:
            return layers[0]
        return JoinedLayers(compartments, layers, wavenumbers, self.walls.is_closed)

    def _ready(self, compartment: Compartment, wavenumbers: Array, companion: bool) -> _Ready:
        surfaces, walls, no_wavenumbers = compartment.surfaces, compartment.walls, np.zeros(0, dtype=complex)
        tolerance = self.tolerance * (_COMPANION_SHELLS if companion else 1)
        green = Green(walls, no_wavenumbers, surfaces, tolerance=tolerance)
        if walls.open_axes < 3:
            memory.require_room_between_walls(len(surfaces))
            left_out = max(self.tolerance * (_COMPANION_SPLIT if companion else _SPLIT), _FINEST_SPLIT)
            green = EwaldGreen(
                walls, no_wavenumbers, surfaces, self.widest_probe, left_out, tolerance=tolerance
            )
        share = min(max(len(surfaces) / _MANY_BODIES, _LEAST_SHARE), 1)
        accuracy = self.tolerance * share * (_COMPANION_MODES if companion else _MODES)
        landmarks = np.array(sorted(set(self.landmarks))).reshape(-1, 3)
        landmarks, is_loaded = landmarks[compartment.contains(landmarks)], self.has_blood or bool(walls)
        if len(surfaces) > _SAMPLED_FROM and walls.open_axes == 3 and not companion:
            sample = compress_bodies(_sample(surfaces), landmarks, green, is_loaded, accuracy)
            memory.require_room_for_modes(sample, replace(green, wavenumbers=wavenumbers), len(surfaces))
        then = None if companion else _work_after_modes(surfaces)
        compressed = compress_bodies(surfaces, landmarks, green, is_loaded, accuracy, then)
        return _Ready(compartment, compressed, green)

    def _layers(self, ready: _Ready, wavenumbers: Array, companion: bool) -> SeriesLayers:
        green = replace(ready.green, wavenumbers=wavenumbers)
        memory.require_room_for_modes(ready.compressed, green, len(ready.compartment.surfaces))
        bodies = solve_bodies(ready.compartment.surfaces, ready.compressed, green)
        # The companion is summed to the end, so that a partial sum's error includes its truncation.
        order, expansion = (None, "body") if companion else (self.order, self.expansion)
        cut_off = self.tolerance * (_COMPANION_TERMS if companion else _TERMS)
        on_grids = self.tolerance * (_COMPANION_GRIDS if companion else _GRIDS)
        summing = SumOptions(order, expansion, max(cut_off, _SINGLE_PRECISION), on_grids)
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


def _work_after_modes(surfaces: Sequence[Surface]) -> float:
    """The rest of a usual solve, with its companion, in multiples of the search for modes."""
    modes = sum(BODY_WORK + len(surface.triangles) ** 2 for surface in surfaces)
    return _OPERATORS_WORK + _SUMMING_WORK * len(surfaces) / modes


def _sample(surfaces: Sequence[Surface]) -> list[Surface]:
    """Bodies of the usual size that stand together, so that most keep their neighbours."""
    most = 4 * np.median([len(surface.triangles) for surface in surfaces])
    usual = [surface for surface in surfaces if len(surface.triangles) <= most]
    places = np.array([surface.vertices[0] for surface in usual])
    middle = places[np.argmin(np.linalg.norm(places - np.median(places, axis=0), axis=1))]
    return [usual[b] for b in np.argsort(np.linalg.norm(places - middle, axis=1))[:_SAMPLE]]
