"""The Green function G of the fluid without bodies, whose walls reflect, and its integrals.

Where no axis has two walls, G is a sum over at most eight images. Otherwise it is summed by Ewald's method,
and comes without its uniform part, which the series carries exactly.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from subcutis.plugin import Array, Surface, Walls, parallel_map
from subcutis_adomian._ewald import LOWEST_CUT_OFF, Split
from subcutis_adomian._images import NO_IMAGES, Images, images_within, nearest_images
from subcutis_adomian._kernels import AREA, CENTRE
from subcutis_adomian._modes import Modes, Static
from subcutis_adomian._panels import as_complex, integrals, point_table, projected
from subcutis_adomian._waves import Extent, Waves, uniform_part

_STATIC = 1e-5
"""κ × the body's size in the steady state. The radial integrals divide by κ, so it cannot be zero."""
_PAIRS_AT_ONCE = 50_000
"""Of points and triangles. At 30 wavenumbers their integrals take 24 MB."""
_NEAREST = 1e-9
"""In µm. A point on a source's image is read this far from it, as it is from the source itself."""
_LEAST_REACH = 6.0
"""In the longest edges, so that the triangles' quadrature resolves the remainder. Also in the radii of the
largest probe, whose mean follows from its centre and magnifies what is cut off there."""
_COST_OF_PAIR, _COST_OF_WAVE, _COST_OF_PRODUCT = 60.0, 200.0, 0.2
"""In ns: a pair of triangles, a wave on a triangle, and a wave's part in all products between the modes of
two triangles. They choose the reach, which changes only the time."""


class Green:
    """In open fluid, under a skin, and in a corner."""

    def __init__(self, walls: Walls, wavenumbers: Array) -> None:
        self.walls, self.wavenumbers, self.images = walls, wavenumbers, nearest_images(walls)
        self.uniform: Array | None = None
        """The constant that is left out of G, for each wavenumber."""

    def static(self, panels: Array, volume: float) -> Static:
        """A body's operators on its own triangles in the steady state."""
        nearly_zero = np.array([_STATIC / np.ptp(panels[:, :CENTRE].reshape(-1, 3), axis=0).max() + 0j])
        single, double = np.empty((2, len(panels), len(panels)))
        for rows in _batches(len(panels)):
            parts = integrals(panels[rows], panels, nearly_zero, double=True, images=self.images)
            single[rows], double[rows] = parts[:, :, 0, 0], parts[:, :, 2, 0]
        return Static.of(panels, single, double)

    def own(self, panels: Array, shapes: Array, static: Static) -> Array:
        """A body's single and double layer on itself. Shape (2, wavenumbers, modes, modes)."""
        return projected(panels, shapes, panels, shapes, self.wavenumbers, True, self.images)

    def seen(self, points: Array, bodies: Sequence[Modes]) -> Array:
        """Each mode's single layer at the points. Shape (wavenumbers, points, modes)."""
        rows = parallel_map(lambda b: _seen(points, b, self.wavenumbers, self.images), bodies, "Potentials")
        return np.concatenate(rows, axis=2)

    def reflected(self, source: Array, points: Array) -> Array:
        """G less the source's own field. Shape (wavenumbers, points)."""
        return _from_points(Images(self.images.maps[1:]).of(source[None])[:, 0], points, self.wavenumbers)


class EwaldGreen(Green):
    """In a slab, a channel or a box."""

    def __init__(
        self, walls: Walls, wavenumbers: Array, surfaces: Sequence[Surface], radius: float, accuracy: float
    ) -> None:
        """`radius` is that of the largest probe."""
        super().__init__(walls, wavenumbers)
        self._accuracy, self._radius = accuracy, radius
        self._vertices = np.vstack([surface.vertices for surface in surfaces])
        self._triangles = sum(len(surface.triangles) for surface in surfaces)
        self._edge = max(surface.edge_lengths.max() for surface in surfaces)
        self._extent = Extent.around(walls, self._vertices)
        # With a distance that no two points exceed, what is left of G stays positive definite.
        self._size = float(np.linalg.norm(self._extent.spans)) + 2 * radius
        self.uniform = uniform_part(walls, wavenumbers, self._size)
        self._nearly_zero = np.array([_STATIC / self._size + 0j])

    def static(self, panels: Array, volume: float) -> Static:
        split, waves = self._steady
        single, double = np.empty((2, len(panels), len(panels)))
        for rows in _batches(len(panels)):
            images = self.images_between(panels[rows], panels)
            parts = as_complex(integrals(panels[rows], panels, split.screenings, double=True, images=images))
            single[rows], double[rows] = (split.short(part)[0].real for part in parts)
        values = waves.on(panels)
        single += waves.between(values / panels[:, AREA, None], values, 0).real
        double += waves.between(values / panels[:, AREA, None], waves.on(panels, slopes=True), 0).real
        [uniform] = uniform_part(self.walls, self._nearly_zero, self._size).real
        return Static.of(panels, single, double, uniform, volume * uniform * abs(self._nearly_zero[0]) ** 2)

    def own(self, panels: Array, shapes: Array, static: Static) -> Array:
        split, waves = self.between_bodies
        parts = projected(
            panels, shapes, panels, shapes, split.screenings, True, self.images_between(panels, panels)
        )
        values, slopes = waves.on(panels, shapes), waves.on(panels, shapes, slopes=True)
        single, double = (
            split.short(part) + waves.at_each_wavenumber(values, trials)
            for part, trials in zip(parts, (values, slopes), strict=True)
        )
        # Single precision then rounds only the change from the steady state, where the body holds its volume.
        double += (shapes * panels[:, AREA, None]).T @ static.double @ shapes - double[-1]
        return np.array([single[:-1], double[:-1]])

    def seen(self, points: Array, bodies: Sequence[Modes]) -> Array:
        if not len(points):
            return np.zeros((len(self.wavenumbers), len(points), sum(b.count for b in bodies)), complex)
        extent = Extent.around(self.walls, np.vstack([points, self._vertices]))
        pairs, evaluations = len(points) * self._triangles, len(points) + self._triangles
        cost = _COST_OF_WAVE * evaluations + _COST_OF_PRODUCT * pairs
        reach = self._reach(extent, max(self._edge, self._radius), pairs, cost)
        split, waves = self._parts(self.wavenumbers, extent, reach)

        def short(body: Modes) -> Array:
            images = self.images_between(point_table(points), body.panels, reach)
            return split.short(_seen(points, body, split.screenings, images))

        fields = np.concatenate(parallel_map(short, bodies, "Potentials"), axis=2)
        modes = np.vstack([waves.on(body.panels, body.shapes) for body in bodies])
        for rows in _batches(len(points)):
            fields[:, rows] += waves.at_each_wavenumber(waves.at(points[rows]), modes)
        return fields

    def reflected(self, source: Array, points: Array) -> Array:
        extent = Extent.around(self.walls, np.vstack([source, points]))
        reach = self._reach(extent, self._radius, len(points), _COST_OF_WAVE)
        split, waves = self._parts(self.wavenumbers, extent, reach)
        fields = np.zeros((len(self.wavenumbers), len(points)), dtype=complex)
        for rows in _batches(len(points)):
            some = points[rows]
            images = images_within(self.walls, reach, source[None], some)
            is_mirrored = (images.maps != NO_IMAGES.maps).any(axis=1)
            mirrored = _from_points(images.of(source[None])[is_mirrored, 0], some, split.screenings)
            distances = np.maximum(np.linalg.norm(some - source, axis=1), _NEAREST)
            # The source's own short part less its whole field, without the singularity that they share.
            own = -split.remainder(lambda k, r=distances: np.expm1(-np.outer(k, r)) / (4 * math.pi * r))
            smooth = waves.at_each_wavenumber(waves.at(some), waves.at(source[None]))[:, :, 0]
            fields[:, rows] = split.short(mirrored) + own + smooth
        return fields

    def images_between(self, tests: Array, trials: Array, reach: float | None = None) -> Images:
        centres = (table[:, CENTRE : CENTRE + 3] for table in (tests, trials))
        return images_within(self.walls, reach or self._bodies_reach, *centres)

    @cached_property
    def between_bodies(self) -> tuple[Split, Waves]:
        """For the wavenumbers, and then for the steady state."""
        wavenumbers = np.append(self.wavenumbers, self._nearly_zero)
        return self._parts(wavenumbers, self._extent, self._bodies_reach)

    @cached_property
    def _steady(self) -> tuple[Split, Waves]:
        return self._parts(self._nearly_zero, self._extent, self._bodies_reach)

    @cached_property
    def _bodies_reach(self) -> float:
        cost = _COST_OF_WAVE * self._triangles + _COST_OF_PRODUCT * self._triangles**2
        return self._reach(self._extent, self._edge, self._triangles**2 / 2, cost)

    def _parts(self, wavenumbers: Array, extent: Extent, reach: float) -> tuple[Split, Waves]:
        split, uniform = (
            Split(wavenumbers, reach, self._accuracy),
            uniform_part(self.walls, wavenumbers, self._size),
        )
        return split, Waves(self.walls, extent, split, self._accuracy, uniform)

    def _reach(self, extent: Extent, detail: float, pairs: float, cost_of_wave: float) -> float:
        """The one that costs least, by rough counts of the images and the waves."""
        is_closed, spans = np.isfinite(self.walls.widths), np.maximum(extent.spans, 1e-9 * self._size)
        reaches = max(_LEAST_REACH * detail, spans.max() / 100) * 1.15 ** np.arange(50)
        within = 1.6 * reaches[:, None] / spans  # a cube of this side has the volume of the ball
        images = np.where(is_closed, within, np.minimum(within, 1)).prod(axis=1)
        halves = LOWEST_CUT_OFF * -math.log(self._accuracy) / math.pi * spans / reaches[:, None]
        # Along an open axis there are sines too, and about twenty waves are longer than the scene.
        waves = np.where(is_closed, 1 + 0.8 * halves, 20 + 2 * halves).prod(axis=1)
        return float(reaches[np.argmin(_COST_OF_PAIR * pairs * images + cost_of_wave * waves)])


def _batches(count: int) -> list[slice]:
    return [slice(begin, begin + 256) for begin in range(0, count, 256)]


def _seen(points: Array, body: Modes, wavenumbers: Array, images: Images) -> Array:
    parts = []
    for piece in np.array_split(point_table(points), 1 + len(points) * len(body.panels) // _PAIRS_AT_ONCE):
        seen = integrals(piece, body.panels, wavenumbers, double=False, images=images)
        parts.append(np.tensordot(body.shapes, seen, (0, 1)).swapaxes(0, 1))
    return as_complex(np.concatenate(parts))[0]


def _from_points(sources: Array, points: Array, wavenumbers: Array) -> Array:
    """The sum of the sources' fields, in double precision. Shape (wavenumbers, points)."""
    total = np.zeros((len(wavenumbers), len(points)), dtype=complex)
    for source in sources:
        distances = np.maximum(np.linalg.norm(points - source, axis=1), _NEAREST)
        total += np.exp(-np.outer(wavenumbers, distances)) / (4 * math.pi * distances)
    return total
