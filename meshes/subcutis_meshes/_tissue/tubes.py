"""A capillary that runs from one face of a block to the opposite one."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from subcutis.plugin import Array, Surface
from subcutis_meshes._fitting import unit

REACH = 1.3
"""In radii, how far from the centre line its triangles may lie. A pentagon of the circle's area has 1.15."""
_TIGHTEST = 3.0
"""The least radius of a bend, in radii."""
_COARSEST = 0.75
"""With a greater `edge`, the triangles would cut the bends by more than `REACH` allows."""
_RING_SPACING = 8.0
"""Where it is straight, in radii times `edge`."""


@dataclass(frozen=True, eq=False)
class Tube:
    """`line` has even steps, and meets both faces at a right angle, so that its mirror image continues it."""

    line: Array
    axis: int
    radius: float

    @staticmethod
    def along(path: Array, axis: int, radius: float) -> "Tube":
        """The path, smoothed until it has no tight bend."""
        from scipy.ndimage import gaussian_filter1d

        line = _evenly(path, radius / 2)
        for _ in range(200):
            ends = line[[0, -1], axis]
            straight = np.outer(np.linspace(ends[0], ends[1], len(line)), np.eye(3)[axis])
            margins = (len(line) - 1, len(line) - 1)
            mirrored = np.pad(line - straight, (margins, (0, 0)), "reflect")
            mirrored[:, axis] = np.pad((line - straight)[:, axis], margins, "reflect", reflect_type="odd")
            line = straight + gaussian_filter1d(mirrored, 2.0, axis=0)[margins[0] : -margins[0]]
            tube = Tube(line := _evenly(line, radius / 2), axis, radius)
            line[[0, -1], axis] = ends
            if tube._turns.max() * _TIGHTEST * radius < tube.length / (len(line) - 1):
                break
        return tube

    @cached_property
    def length(self) -> float:
        return float(np.linalg.norm(np.diff(self.line, axis=0), axis=1).sum())

    def surface(self, edge: float) -> Surface:
        """With the volume and the exact area of the tube between the faces, and a cone beyond each."""
        edge = min(edge, _COARSEST)
        around = max(round(math.pi / edge), 5)
        centres, spokes = self._rings(edge, around)
        rings = np.arange(len(centres) * around).reshape(-1, around)
        ahead, tips = np.roll(rings, -1, axis=1), np.full(around, rings.size)
        parts = [
            (rings[:-1], ahead[:-1], rings[1:]),
            (ahead[:-1], ahead[1:], rings[1:]),
            (ahead[0], rings[0], tips),
            (rings[-1], ahead[-1], tips + 1),
        ]
        triangles = np.vstack([np.stack(part, axis=-1).reshape(-1, 3) for part in parts])
        # Cones of this height add the volume of a length of tube, whatever the number of segments is.
        radius, section = self.radius, around / 2 * math.sin(math.tau / around)
        for _ in range(8):
            height = self.radius * math.pi * self.radius**2 / (section * radius**2)
            apexes = centres[[0, -1]] + np.outer([-height, height], np.eye(3)[self.axis])
            mesh = Surface(np.vstack([*(centres[:, None] + radius * spokes), apexes]), triangles)
            cones = 2 / 3 * math.pi * self.radius**3
            radius *= math.sqrt(math.pi * self.radius**2 * self.length / (mesh.volume - cones))
        # The engine gives the cones a share of the difference in area, so that is allowed for.
        between = np.arange(len(triangles)) < len(triangles) - 2 * around
        flat = float(mesh.areas[between].sum())
        difference = math.tau * self.radius * self.length - flat
        share = (replace(mesh, exact_area=mesh.area + difference).exact_area_of(between) - flat) / difference
        return replace(mesh, exact_area=mesh.area + difference / share)

    @cached_property
    def _tangents(self) -> Array:
        tangents = unit(np.gradient(self.line, axis=0))
        tangents[[0, -1]] = np.eye(3)[self.axis]
        return tangents

    @cached_property
    def _turns(self) -> Array:
        return np.linalg.norm(np.diff(self._tangents, axis=0), axis=1)

    def _rings(self, edge: float, around: int) -> tuple[Array, Array]:
        """Their centres, closer at the bends, and unit spokes that turn by half a segment at each."""
        step = self.length / len(self._turns) / (_RING_SPACING * self.radius)
        marks = np.r_[0, np.cumsum(np.hypot(step, self._turns / 1.2))] / edge
        wanted = np.linspace(0, marks[-1], math.ceil(marks[-1]) + 1)
        centres, tangents = _at(wanted, marks, self.line), unit(_at(wanted, marks, self._tangents))
        tangents[[0, -1]] = np.eye(3)[self.axis]
        across, spokes = np.eye(3)[self.axis - 1], []
        for k, tangent in enumerate(tangents):
            across = unit(across - tangent * (across @ tangent))
            angles = math.tau * (np.arange(around) + k / 2) / around
            spokes.append(np.c_[np.cos(angles), np.sin(angles)] @ [across, np.cross(tangent, across)])
        return centres, np.array(spokes)


def _evenly(path: Array, step: float) -> Array:
    arcs = np.r_[0, np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1))]
    return _at(np.linspace(0, arcs[-1], math.ceil(arcs[-1] / step) + 2), arcs, path)


def _at(places: Array, knots: Array, points: Array) -> Array:
    return np.column_stack([np.interp(places, knots, column) for column in points.T])
