"""The Green function of a slab, a channel or a box, by Ewald's method.

It comes without its uniform part, which the series carries exactly.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from subcutis.plugin import Array, Surface, parallel_map
from subcutis_adomian._ewald import LOWEST_CUT_OFF, Split
from subcutis_adomian._green import NEAREST, Green, from_body, from_points
from subcutis_adomian._images import NO_IMAGES, Images, images_within
from subcutis_adomian._modes import Modes, Static
from subcutis_adomian._panels import pair_layers, panel_table, point_table, shell_blocks
from subcutis_adomian._ranges import batches
from subcutis_adomian._rules import AREA, CENTRE
from subcutis_adomian._shells import Blocks, RadialShells
from subcutis_adomian._waves import Extent, Waves, uniform_part

STATIC = 1e-5
"""κ × the scene's size in the steady state. The uniform part divides by κ, so it cannot be zero."""
_MEAN_EDGES, _LONGEST_EDGES = 5.0, 2.5
"""The least reach, so that the triangles' quadrature resolves the remainder."""
_PROBE_RADII = 6.0
"""The least reach from a probe, whose mean follows from its centre and magnifies what is cut off there."""
_MOST_WIDTHS = 3.0
"""The greatest reach across a channel, where what is cut off adds up over the square of the reach."""
_COST_OF_PAIR, _COST_OF_WAVE, _COST_OF_PRODUCT = 100.0, 200.0, 0.2
"""In ns: a pair of triangles, a wave on a triangle, and a wave's part in all products between the modes of
two triangles. They choose the reach, which changes only the time."""
_LEAST_POINTS = 20
"""An image or a wave costs as much to set up as to evaluate at this many points."""


@dataclass(frozen=True, eq=False)
class EwaldGreen(Green):
    widest_probe: float
    accuracy: float
    kept: dict[tuple[Modes, Modes], tuple[float, Blocks]] = field(default_factory=dict)
    """Blocks with their shells' unit. Copies of this object for other wavenumbers share them."""

    @cached_property
    def uniform(self) -> Array:
        return uniform_part(self.walls, self.wavenumbers, self._size)

    def static(self, surface: Surface) -> Static:
        panels, (split, waves) = panel_table(surface), self._steady
        shells = RadialShells(split.screenings, self._least_size, self.tolerance)
        images = self._images_within(self._bodies_reach, panels, panels)
        single, double = pair_layers(panels, images, (shells, split.short(1 + shells.changes)[0].real.copy()))
        values = waves.on(panels)
        single += waves.between(values / panels[:, AREA, None], values, 0).real
        double += waves.between(values / panels[:, AREA, None], waves.on(panels, slopes=True), 0).real
        [uniform] = uniform_part(self.walls, split.wavenumbers, self._size).real
        return Static.of(
            panels, single, double, uniform, surface.volume * uniform * (STATIC / self._size) ** 2
        )

    def own(self, copies: Sequence[Modes]) -> list[Array]:
        [body], waves = copies, self.between_bodies[1]
        values, slopes = (waves.on(body.panels, body.shapes, slopes) for slopes in (False, True))
        single, double = self.blocks(body, body).at(self.short_parts)
        single += waves.at_each_wavenumber(values, values)
        double += waves.at_each_wavenumber(values, slopes)
        # Single precision then rounds only the change from the steady state, where the body holds its volume.
        return [np.array([single[:-1], double[:-1] - double[-1] + body.steady_double])]

    @cached_property
    def shells(self) -> RadialShells:
        return RadialShells(self.between_bodies[0].screenings, self._least_size, self.tolerance)

    @property
    def most_shells(self) -> int:
        """Of a pair's blocks."""
        return self.shells.within(self._bodies_reach)

    @cached_property
    def short_parts(self) -> Array:
        """Their coefficients, (wavenumbers and the steady state, shells)."""
        return self.between_bodies[0].short(1 + self.shells.changes)

    def blocks(self, test: Modes, trial: Modes) -> Blocks:
        """They have no shells if the bodies are out of reach."""
        unit, blocks = self.kept.get((test, trial), (None, None))
        if blocks is None or unit != self.shells.unit:
            images = self._images_within(self._bodies_reach, test.panels, trial.panels)
            blocks = shell_blocks(
                test.panels, test.shapes, trial.panels, trial.shapes, self.shells, test is trial, images
            )
            self.kept[test, trial] = self.shells.unit, blocks
        return blocks

    def seen(self, points: Array, bodies: Sequence[Modes]) -> Array:
        if not len(points):
            return np.zeros((len(self.wavenumbers), 0, sum(body.count for body in bodies)), dtype=complex)
        extent = Extent.around(self.walls, np.vstack([points, self._vertices]))
        pairs = len(points) * self._triangles
        cost = _COST_OF_WAVE * (len(points) + self._triangles) + _COST_OF_PRODUCT * pairs
        reach = self._reach(extent, max(self._least_reach, _PROBE_RADII * self.widest_probe), pairs, cost)
        split, waves = self._parts(self.wavenumbers, extent, reach)

        def short(body: Modes) -> Array:
            images = self._images_within(reach, point_table(points), body.panels)
            return split.short(from_body(body, points, split.screenings, images))

        fields = np.concatenate(parallel_map(short, bodies, "Potentials"), axis=2)
        modes = np.vstack([waves.on(body.panels, body.shapes) for body in bodies])
        for rows in batches(len(points)):
            fields[:, rows] += waves.at_each_wavenumber(waves.at(points[rows]), modes)
        return fields

    def reflected(self, source: Array, points: Array) -> Array:
        extent = Extent.around(self.walls, np.vstack([source, points]))
        count = len(points) + _LEAST_POINTS
        reach = self._reach(extent, _PROBE_RADII * self.widest_probe, count, _COST_OF_WAVE * count)
        split, waves = self._parts(self.wavenumbers, extent, reach)
        fields = np.zeros((len(self.wavenumbers), len(points)), dtype=complex)
        for rows in batches(len(points)):
            some = points[rows]
            images = images_within(self.walls, reach, source[None], some)
            is_mirrored = (images.maps != NO_IMAGES.maps).any(axis=1)
            mirrored = from_points(images.of(source[None])[is_mirrored, 0], some, split.screenings)
            distances = np.maximum(np.linalg.norm(some - source, axis=1), NEAREST)
            # The source's own short part less its whole field. They share their singularity.
            own = -split.remainder(partial(_regular_part, distances))
            smooth = waves.at_each_wavenumber(waves.at(some), waves.at(source[None]))[:, :, 0]
            fields[:, rows] = split.short(mirrored) + own + smooth
        return fields

    @cached_property
    def between_bodies(self) -> tuple[Split, Waves]:
        """For the wavenumbers, and then for the steady state."""
        return self._parts(np.append(self.wavenumbers, STATIC / self._size), self._extent, self._bodies_reach)

    @cached_property
    def _steady(self) -> tuple[Split, Waves]:
        return self._parts(np.array([STATIC / self._size + 0j]), self._extent, self._bodies_reach)

    def _parts(self, wavenumbers: Array, extent: Extent, reach: float) -> tuple[Split, Waves]:
        split, uniform = (
            Split(wavenumbers, reach, self.accuracy),
            uniform_part(self.walls, wavenumbers, self._size),
        )
        return split, Waves(self.walls, extent, split, self.accuracy, uniform)

    def _images_within(self, reach: float, tests: Array, trials: Array) -> Images:
        return images_within(self.walls, reach, *(table[:, CENTRE : CENTRE + 3] for table in (tests, trials)))

    @cached_property
    def _vertices(self) -> Array:
        return np.vstack([surface.vertices for surface in self.surfaces])

    @cached_property
    def _triangles(self) -> int:
        return sum(len(surface.triangles) for surface in self.surfaces)

    @cached_property
    def _extent(self) -> Extent:
        return Extent.around(self.walls, self._vertices)

    @cached_property
    def _size(self) -> float:
        """No two points of the bodies are further apart, so what is left of G stays positive definite."""
        return float(np.linalg.norm(self._extent.spans)) + 2 * self.widest_probe

    @cached_property
    def _least_reach(self) -> float:
        mean = max(np.average(s.edge_lengths.mean(axis=1), weights=s.areas) for s in self.surfaces)
        return max(_MEAN_EDGES * mean, _LONGEST_EDGES * max(s.edge_lengths.max() for s in self.surfaces))

    @cached_property
    def _bodies_reach(self) -> float:
        cost = _COST_OF_WAVE * self._triangles + _COST_OF_PRODUCT * self._triangles**2
        return self._reach(self._extent, self._least_reach, self._triangles**2 / 2, cost)

    def _reach(self, extent: Extent, least: float, pairs: float, cost_of_wave: float) -> float:
        """The one that costs least, by rough counts of the images and the waves."""
        is_closed, spans = np.isfinite(self.walls.widths), np.maximum(extent.spans, NEAREST)
        reaches = max(least, min(spans.max() / 1000, np.median(self.walls.widths))) * 1.15 ** np.arange(60)
        reaches = reaches[reaches <= max(reaches[0], _MOST_WIDTHS * np.median(self.walls.widths))]
        within = 1.6 * reaches[:, None] / spans  # a cube of this side has the volume of the ball
        images = np.where(is_closed, within, np.minimum(within, 1)).prod(axis=1)
        halves = LOWEST_CUT_OFF * -math.log(self.accuracy) / math.pi * spans / reaches[:, None]
        # An open axis has sines too, and in all there are about fifty waves that are longer than the scene.
        along = 50 ** (1 / max(self.walls.open_axes, 1)) + 2 * halves
        waves = np.where(is_closed, 1 + 0.8 * halves, along).prod(axis=1)
        return float(reaches[np.argmin(_COST_OF_PAIR * pairs * images + cost_of_wave * waves)])


def _regular_part(distances: Array, wavenumbers: Array) -> Array:
    return np.expm1(-np.outer(wavenumbers, distances)) / (4 * math.pi * distances)
