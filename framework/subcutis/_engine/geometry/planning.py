"""How fine each body's triangles must be: shapes are meshed, surveyed and refined in turn."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.geometry import naming
from subcutis._engine.geometry.faults import check_counts, check_surface, dropped_warning, outside_error
from subcutis._engine.geometry.naming import Placed
from subcutis._engine.geometry.survey import TOUCHING, Scales, Survey
from subcutis._engine.shape import Resolution
from subcutis._engine.surface import Ball, Surface
from subcutis._engine.walls import Walls
from subcutis._errors import InputError, keeping_warnings, warn_once

if TYPE_CHECKING:
    from subcutis._engine.geometry.pieces import Piece

_RETRIES = 3

Parts = list[list[Surface]]
"""The closed surfaces of each `[[body]]` table, without those that lie outside the domain."""


@dataclass(frozen=True)
class _Table:
    """Which of a shape's bodies are in the domain."""

    count: int
    kept: list[int]
    pieces: "list[Piece | None]"
    """For each that is kept, unless it is clear of the walls."""


@dataclass(frozen=True)
class _Plan:
    """What the survey at coarsening 1 settles for every coarsening."""

    parts: Parts
    scales: Scales
    refined: frozenset[int]
    """The tables that need smaller triangles somewhere."""
    drafts: frozenset[int] = frozenset()
    """The tables whose parts are only good to measure on."""
    surfaces: tuple[Surface, ...] = ()
    """The parts as the walls cut them, once they are known to be apart."""


class Planner:
    """Makes a `Geometry`'s surfaces. `edge` is for coarsening 1, and what shapes warn of joins `warned`."""

    def __init__(
        self,
        bodies: Sequence[Placed],
        landmarks: Mapping[str, Ball],
        walls: Walls,
        edge: float,
        warned: list[str],
    ) -> None:
        self.bodies, self.landmarks, self.walls, self.warnings = bodies, landmarks, walls, warned
        self._edge = edge
        self._tables: list[_Table] = []

    def surfaces(self, coarsening: float) -> tuple[Surface, ...]:
        plan, edge = self._plan, self._edge * coarsening
        if coarsening == 1:
            return plan.surfaces
        parts = [
            self._rebuilt(table, first, old, Resolution(edge), plan.scales if table in plan.refined else None)
            for table, first, old in _numbered(plan.parts)
        ]
        if _are_same(parts, plan.parts):
            return plan.surfaces
        plan = replace(plan, parts=parts)
        return self._separated(plan, self._survey(plan), edge, 0.0).surfaces

    @cached_property
    def _plan(self) -> _Plan:
        """Measure gaps and refine in turn, since coarse triangles blur a gap or even close it."""
        parts = self._first_parts()
        radii = np.array([surface.thickness for surface in _flat(parts)])
        centers = np.array([ball.center for ball in self.landmarks.values()], dtype=float)
        regions = {body: piece.region for body, piece in self._pieces.items()}
        for body, piece in self._pieces.items():  # a small piece of a large body is a small body
            radii[body] = min(radii[body], math.sqrt(piece.area))
        plan = _Plan(parts, Scales(centers[:0], radii, regions=regions), frozenset())
        if regions:
            plan = self._refined(plan, plan.scales, self._edge)
        plan = replace(plan, scales=replace(plan.scales, centers=centers))
        survey = self._survey(plan)
        blur = self._edge**2 / 6  # in radii, about how far the triangles stray from their shape
        survey.refuse_deeper_than(0.1 + 4 * blur)
        while True:
            spots, least = survey.spots(blur, regions)
            is_last = least > 3 * blur or blur <= TOUCHING * radii.min() / radii.max()
            finer = self._refined(plan, replace(plan.scales, spots=spots), self._edge, draft=not is_last)
            if finer.parts is not plan.parts:
                survey = self._survey(finer)
            plan = finer
            if is_last:
                return self._separated(plan, survey, self._edge, TOUCHING)
            blur /= 6

    def _first_parts(self) -> Parts:
        check_counts(len(self.bodies), 0)
        parts, bodies, triangles = [], 0, 0
        for table in range(len(self.bodies)):
            parts.append(self._from_shape(table, Resolution(self._edge)))
            if not self.walls:  # with them, only what is inside counts
                bodies += len(parts[-1])
                triangles += sum(len(surface.triangles) for surface in parts[-1])
                check_counts(bodies, triangles)
        labels = zip(naming.names(self.bodies, parts), naming.groups(self.bodies, parts), strict=True)
        parts = [[_labelled(surface, *next(labels)) for surface in surfaces] for surfaces in parts]
        self._tables = [self._in_domain(table, surfaces) for table, surfaces in enumerate(parts)]
        check_counts(sum(len(table.kept) for table in self._tables), 0)
        return [
            [surfaces[k] for k in table.kept] for table, surfaces in zip(self._tables, parts, strict=True)
        ]

    def _in_domain(self, table: int, surfaces: list[Surface]) -> _Table:
        if not self.walls:
            return _Table(len(surfaces), list(range(len(surfaces))), [None] * len(surfaces))
        from subcutis._engine.geometry.pieces import measured

        shape = partial(self._from_shape, table, count=len(surfaces))
        pieces = measured(surfaces, self.walls, self._edge, shape)
        dropped = [surfaces[k] for k, piece in pieces.items() if piece is None]
        if error := outside_error(self._title(table), dropped, len(surfaces), self.walls):
            raise error
        if dropped:
            warn_once(dropped_warning(self._title(table), dropped, len(surfaces)), self.warnings)
        kept = [k for k in range(len(surfaces)) if pieces.get(k, True)]
        return _Table(len(surfaces), kept, [pieces.get(k) for k in kept])

    @property
    def _pieces(self) -> "dict[int, Piece]":
        pieces = (piece for table in self._tables for piece in table.pieces)
        return {body: piece for body, piece in enumerate(pieces) if piece}

    def _separated(self, plan: _Plan, survey: Survey, edge: float, touching: float) -> _Plan:
        """Refine where triangles meet. If they still do, so do the shapes."""
        for retry in range(_RETRIES + 1):
            faults = survey.faults(touching)
            if not faults:
                return replace(plan, surfaces=survey.surfaces)
            if retry == _RETRIES or len(faults) > 20 + len(plan.scales.radii) // 10:
                break
            plan = self._refined(plan, plan.scales.tightened([contact for contact, _ in faults]), edge)
            survey = self._survey(plan)
        if edge == self._edge:
            raise faults[0][1]
        raise InputError(
            f"with the coarser or finer triangles of the error estimate, {faults[0][1]}, or lower tolerance"
        )

    def _refined(self, plan: _Plan, scales: Scales, edge: float, draft: bool = False) -> _Plan:
        parts, changed = list(plan.parts), set()
        for table, first, old in _numbered(plan.parts):
            too_coarse = (_too_coarse(s, edge * scales.at(k, s.vertices)) for k, s in enumerate(old, first))
            if (table in plan.drafts and not draft) or any(too_coarse):
                parts[table] = self._rebuilt(table, first, old, Resolution(edge, draft=draft), scales)
                changed.add(table)
        parts = plan.parts if _are_same(parts, plan.parts) else parts
        return _Plan(parts, scales, plan.refined | changed, plan.drafts | changed if draft else frozenset())

    def _rebuilt(
        self, table: int, first: int, old: list[Surface], resolution: Resolution, scales: Scales | None
    ) -> list[Surface]:
        own, edge = self._tables[table], resolution.edge
        numbers = {k: body for body, k in enumerate(own.kept, first)}

        def limit(k: int, points: Array) -> Array:
            assert scales is not None
            return edge * scales.at(numbers[k], points) if k in numbers else np.full(len(points), np.inf)

        surfaces = self._from_shape(table, replace(resolution, limit=limit if scales else None), own.count)
        return [_labelled(surfaces[k], was.name, was.group) for k, was in zip(own.kept, old, strict=True)]

    def _from_shape(self, table: int, resolution: Resolution, count: int | None = None) -> list[Surface]:
        resolution = replace(resolution, clear=tuple(self.landmarks.values()), walls=self.walls)
        try:
            with keeping_warnings(self.warnings):
                surfaces = self.bodies[table].shape.surfaces(resolution)
        except InputError as error:
            raise InputError(f"{self._title(table)}: {error}") from None
        if not surfaces:
            raise InputError(f"{self._title(table)} gave no surface. Remove it or change its shape")
        if count not in (None, len(surfaces)):
            raise InputError(
                f"{self._title(table)} gave {count} bodies at one resolution and "
                f"{len(surfaces)} at another. A shape must always give the same bodies"
            )
        return [
            replace(s, vertices=np.asarray(s.vertices, float), triangles=np.asarray(s.triangles))
            for s in surfaces
        ]

    def _survey(self, plan: _Plan) -> Survey:
        surfaces = _flat(plan.parts)
        if self.walls:
            from subcutis._engine.geometry.cutting import cut

            surfaces = cut(surfaces, self._pieces, self.walls)
        check_counts(len(surfaces), sum(len(surface.triangles) for surface in surfaces))
        return Survey(surfaces, self.landmarks, plan.scales.radii, self.walls)

    def _title(self, table: int) -> str:
        body = self.bodies[table]
        return f"body {body.name!r}" if body.name else f"body.{table}"


def _flat(parts: Parts) -> tuple[Surface, ...]:
    return tuple(surface for surfaces in parts for surface in surfaces)


def _numbered(parts: Parts) -> Iterator[tuple[int, int, list[Surface]]]:
    """Each table's number, that of its first body, and its surfaces."""
    return zip(itertools.count(), itertools.accumulate(map(len, parts), initial=0), parts, strict=False)


def _are_same(parts: Parts, others: Parts) -> bool:
    """A shape may ignore the resolution."""
    return all(
        a is b or (np.array_equal(a.vertices, b.vertices) and np.array_equal(a.triangles, b.triangles))
        for a, b in zip(_flat(parts), _flat(others), strict=True)
    )


def _labelled(surface: Surface, name: str, group: str) -> Surface:
    labelled = replace(surface, name=name, group=group)
    check_surface(labelled)
    return labelled


def _too_coarse(surface: Surface, limits: Array) -> bool:
    return bool((surface.edge_lengths.mean(axis=1) > 1.25 * limits[surface.triangles].mean(axis=1)).any())
