"""Where triangles must be small, measured on the surfaces built so far.

Across a gap g between bodies of radius R, the field varies over the distance in which the gap doubles:
√(gR) between rounded bodies, and the face's width in a flat cleft. Near a source or a probe it varies
over the distance to that point. Between a body and a wall lies half of the gap to its mirror image.
"""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.geometry.faults import contact_error, landmark_error
from subcutis._engine.geometry.index import Contact, SurfaceIndex
from subcutis._engine.surface import Ball, Surface
from subcutis._engine.walls import Plane, Walls
from subcutis._errors import InputError

TOUCHING = 1e-3
"""Gaps below this share of the thinner body's radius count as contact."""

_REACH = 0.5
"""Gaps above this share of a body's radius need no refinement."""
_SPOT_EDGE = 1.25
_CUSP = 0.04
"""In radii, the least gap that is resolved beside a rim. Nothing flows through it, as it closes."""
_SHARP_RIM, _SHALLOW = 0.4, 1.3
"""The least sine of a rim's lean, and the greatest length of its piece in radii, for it to be refined."""
_RIM_SHARE = 0.2
"""Of that length. An absorbing cap a twentieth of a radius high then takes up 0.4 % too little, not 1.7 %."""


@dataclass(frozen=True)
class Region:
    """A box, and a length to be resolved in it."""

    low: Array
    high: Array
    length: float

    def reaches(self, plane: Plane) -> bool:
        return plane.level in (self.low[plane.axis], self.high[plane.axis])

    def at(self, points: Array) -> Array:
        """It grows with the distance from the box."""
        return np.hypot(self.length, np.linalg.norm(points - np.clip(points, self.low, self.high), axis=1))


@dataclass(frozen=True)
class Scales:
    """The length over which the field varies, at points on each body."""

    centers: Array
    """Of the sources and the probes."""
    radii: Array
    spots: Mapping[int, Array] = field(default_factory=dict)
    """For a body, rows of x, y, z and the length there. It grows with the distance from a spot."""
    factors: Mapping[int, float] = field(default_factory=dict)
    regions: Mapping[int, Region] = field(default_factory=dict)
    """For a body that walls cut, where its piece is."""

    def at(self, body: int, points: Array) -> Array:
        squares = self.regions[body].at(points) ** 2 if body in self.regions else np.full(len(points), np.inf)
        for center in self.centers:
            squares = np.minimum(squares, ((points - center) ** 2).sum(axis=1))
        for spot in self.spots.get(body, ()):
            spread = spot[3] ** 2 + ((points - spot[:3]) ** 2).sum(axis=1)
            squares = np.minimum(squares, _SPOT_EDGE**2 * spread)
        return np.maximum(np.sqrt(squares), TOUCHING * self.radii[body]) * self.factors.get(body, 1.0)

    def tightened(self, contacts: Sequence[Contact]) -> "Scales":
        """Finer on bodies whose triangles meet although their shapes may not."""
        spots, factors = dict(self.spots), dict(self.factors)
        for contact in contacts:
            for body in {contact.first, contact.second}:
                spots[body] = np.vstack([*spots.get(body, ()), [*contact.place, 0.5 * self.radii[body]]])
                factors[body] = 0.6 * self.factors.get(body, 1.0)
        return replace(self, spots=spots, factors=factors)


class Survey:
    """One set of surfaces, measured against each other and the landmarks."""

    def __init__(
        self, surfaces: tuple[Surface, ...], landmarks: Mapping[str, Ball], radii: Array, walls: Walls
    ) -> None:
        self.surfaces, self._landmarks, self._radii, self._walls = surfaces, landmarks, radii, walls
        self._index = SurfaceIndex(surfaces)
        self._contacts = self._index.contacts()

    def faults(self, touching: float = 0.0) -> list[tuple[Contact, InputError]]:
        """Contacts, and gaps below the share `touching` of a radius. A landmark's has one body twice."""
        contacts = list(self._contacts)
        if touching and not contacts:
            pairs, gaps, places = self._closest(touching)
            for (i, j), gap, place in zip(pairs.tolist(), gaps, places, strict=True):
                if gap < touching * min(self._radii[i], self._radii[j]):
                    contacts.append(Contact("overlapping", i, j, tuple(place)))
        found = [(contact, contact_error(contact, self.surfaces)) for contact in contacts]
        for key, body, gap, foot in self._clearances:
            if gap <= touching * self._radii[body]:
                ball = self._landmarks[key]
                inside = gap + ball.radius < -TOUCHING * self._radii[body]
                error = landmark_error(key, ball, self.surfaces[body], inside, foot)
                found.append((Contact("overlapping", body, body, tuple(foot)), error))
        return found

    def refuse_deeper_than(self, share: float) -> None:
        """Raise for an overlap that is too deep to be the triangles' fault."""
        for contact in self._contacts:
            if (i := contact.first) != (j := contact.second):
                for inner, outer in ((i, j), (j, i)):
                    depth = -self._distances(_samples(self.surfaces[inner])[0], inner, outer, np.inf).min()
                    if depth > share * max(self._radii[i], self._radii[j]):
                        raise contact_error(contact, self.surfaces)
        for key, body, gap, foot in self._clearances:
            if -gap > share * self._radii[body]:
                ball = self._landmarks[key]
                raise landmark_error(key, ball, self.surfaces[body], gap + ball.radius < 0, foot)

    def spots(self, floor: float, regions: Mapping[int, Region]) -> tuple[dict[int, Array], float]:
        """`Scales.spots`, with gaps taken as at least `floor` radii; and the least gap found, in radii."""
        spots: dict[int, list[Array]] = defaultdict(list)
        least = 0.0 if self._contacts else np.inf
        pairs, gaps, places = self._closest(_REACH)
        for (i, j), gap, place in zip(pairs.tolist(), gaps, places, strict=True):
            radius = self._radii[i]
            if gap >= _REACH * radius:
                continue
            least = min(least, gap / radius)
            gap = max(gap, floor * radius, TOUCHING * min(radius, self._radii[j]))
            points, weights = _samples(self.surfaces[i])
            distances = self._distances(points, i, j, _REACH * radius)
            width = _half_width(points[distances < 2 * gap], weights[distances < 2 * gap])
            near = np.isfinite(distances)
            lengths = np.sqrt(np.maximum(np.r_[gap, distances[near]], gap) * radius)
            spots[i].append(np.c_[np.vstack([place, points[near]]), np.maximum(lengths, width)])
        for key, body, gap, foot in self._clearances:
            radius = self._radii[body]
            least = min(least, gap / radius)
            if self._landmarks[key].radius:
                spots[body].append(np.array([[*foot, np.sqrt(max(gap / radius, floor, TOUCHING)) * radius]]))
        for plane, (body, radius) in itertools.product(self._walls.planes, enumerate(self._radii)):
            has_rim = body in regions and regions[body].reaches(plane)
            gap, rows = _spots_at_wall(self.surfaces[body], radius, plane, max(floor, _CUSP * has_rim))
            beyond = rows[:, :3] - np.clip(rows[:, :3], self._walls.low, self._walls.high)
            rows = rows[np.linalg.norm(beyond, axis=1) < rows[:, 3] / 2]
            if has_rim:
                rows = np.vstack([rows, self._spots_at_rim(body, plane, regions[body].length)])
            elif len(rows):
                least = min(least, gap)
            if len(rows):
                spots[body].append(rows)
        return {body: _thinned(np.vstack(rows)) for body, rows in spots.items()}, least

    def _spots_at_rim(self, body: int, plane: Plane, length: float) -> Array:
        """A shallow cap and its image form a lens, whose sharp edge draws much flux unless shielded."""
        surface = self.surfaces[body]
        on_wall = surface.corners[:, :, plane.axis] == plane.level
        is_sharp = plane.inward * surface.normals[:, plane.axis] > _SHARP_RIM
        if length > _SHALLOW * surface.thickness or not (on_wall := on_wall & is_sharp[:, None]).any():
            return np.empty((0, 4))
        points = np.unique(surface.corners[on_wall], axis=0)
        points = points[self._index.nearest_triangles(points, within=length, skip=body)[1] < 0]
        return np.c_[points, np.full(len(points), _RIM_SHARE * length)]

    @cached_property
    def _clearances(self) -> list[tuple[str, int, float, Array]]:
        """Landmark, nearby body, the gap between them (negative in an overlap), the body's nearest point."""
        found, bodies = [], np.arange(len(self.surfaces))
        for key, ball in self._landmarks.items():
            center = np.array(ball.center, dtype=float)
            distances, _, feet = self._index.nearest(np.tile(center, (len(bodies), 1)), bodies)
            gaps = np.where(bodies == self._index.inside(center)[0], -distances, distances) - ball.radius
            found += [(key, int(b), float(gaps[b]), feet[b]) for b in bodies[gaps < _REACH * self._radii]]
        return found

    @cached_property
    def _meeting(self) -> set[frozenset[int]]:
        return {frozenset((contact.first, contact.second)) for contact in self._contacts}

    def _distances(self, points: Array, own: int, other: int, within: float) -> Array:
        """From points on one body to another, negative inside it."""
        distances = self._index.nearest(points, other, within)[0]
        if frozenset((own, other)) in self._meeting:
            distances[self._index.inside(points, own) == other] *= -1
        return distances

    def _closest(self, reach: float) -> tuple[Array, Array, Array]:
        """Ordered pairs that may be within `reach` radii of the first; their gap; its place on the first."""
        pairs = self._index.neighbours(reach * self._radii)
        places = np.empty((len(pairs), 3))
        bodies, firsts, counts = np.unique(pairs[:, 0], return_index=True, return_counts=True)
        for body, first, count in zip(bodies, firsts, counts, strict=True):
            vertices, others = self.surfaces[body].vertices, pairs[first : first + count, 1]
            # In batches, since a capillary has many vertices and many neighbours.
            for start in range(0, count, batch := 1 + 200_000 // len(vertices)):
                some = others[start : start + batch]
                points = np.tile(vertices, (len(some), 1))
                distances = self._index.nearest(points, np.repeat(some, len(vertices)), self._radii[body])[0]
                rows = slice(first + start, first + start + len(some))
                places[rows] = vertices[distances.reshape(len(some), -1).argmin(axis=1)]
        # The closest points seldom are vertices. Projecting back and forth slides towards them.
        for _ in range(6):
            gaps, _, places = self._index.nearest(self._index.nearest(places, pairs[:, 1])[2], pairs[:, 0])
        return pairs, gaps, places


def _spots_at_wall(surface: Surface, radius: float, plane: Plane, floor: float) -> tuple[float, Array]:
    """The least gap in radii to a body's image in a wall, and the spots for it.

    On a sphere, the squared sine of the tilt against the wall grows as the gap does. Adding it spares the
    rims that meet the wall steeply, and leaves those of a body that barely pokes through.
    """
    body = surface.whole or surface
    heights = plane.inward * (body.centroids[:, plane.axis] - plane.level)
    facing = np.maximum(-plane.inward * body.normals[:, plane.axis], 0)
    gaps = 2 * np.abs(heights) / radius + 1 - facing**2
    if not (near := gaps < _REACH).any():
        return np.inf, np.empty((0, 4))
    gap = max(gaps.min(), floor, TOUCHING)
    width = _half_width(body.centroids[gaps < 2 * gap], body.areas[gaps < 2 * gap])
    lengths = np.maximum(radius * np.sqrt(np.maximum(gaps[near], gap)), width)
    return gaps.min(), np.c_[body.centroids[near], lengths]


def _samples(surface: Surface) -> tuple[Array, Array]:
    """Centroids and vertices, with the area that each stands for."""
    shares = np.bincount(surface.triangles.ravel(), np.repeat(surface.areas, 3), len(surface.vertices)) / 3
    return np.vstack([surface.centroids, surface.vertices]), np.r_[surface.areas, shares] / 2


def _half_width(points: Array, areas: Array) -> float:
    """Of a patch in its narrow direction: a disc's radius."""
    if len(points) < 4 or not areas.any():
        return 0.0
    offsets = points - areas @ points / areas.sum()
    variance = np.linalg.eigvalsh((offsets.T * areas) @ offsets / areas.sum())[1]
    return float(np.sqrt(max(0.0, min(4 * variance, areas.sum() / np.pi))))


def _thinned(spots: Array) -> Array:
    """Without the spots that ask for little more than a neighbour does."""
    kept, spots = [], spots[np.argsort(spots[:, 3], kind="stable")]
    while len(spots):
        kept.append(spots[0])
        spots = spots[
            spots[0, 3] ** 2 + ((spots[:, :3] - spots[0, :3]) ** 2).sum(axis=1) > 2 * spots[:, 3] ** 2
        ]
    return np.array(kept)
