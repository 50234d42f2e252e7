"""The part of a source's field that the elements need not carry: its own, and that of its nearest images.

That part is one function of the distance from each image. So all that is needed of it is a matrix, which
acts on a table of that function, in time or in the Laplace domain.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from subcutis.plugin import Array, Ball, Vector, Walls
from subcutis_fem._space import Space, ball_rule

SPACING = 0.02
"""Of a table's radii, in their logarithm. Cubics then give a Gaussian to 10⁻⁶, and its slope to 2·10⁻⁵."""
_NEAREST = 1e-9
"""In µm. A point on a source is read this far from it, where the field is finite."""
_AROUND, _ALONG = np.polynomial.legendre.leggauss(8), np.polynomial.legendre.leggauss(24)
"""For a ball that holds the source: over both angles of each octant, and along each ray."""
_EDGE_ON = 1e-12
"""A solid angle under this is rounding."""
_FADED = 20.0
"""Images whose field is under e to minus this are left out."""


@dataclass(frozen=True, eq=False)
class RadialTable:
    """A few hundred radii, and cubic interpolation from them of a value and its slope at given distances."""

    radii: Array
    values: sparse.csr_array
    slopes: sparse.csr_array

    @staticmethod
    def at(distances: Array, reach: float = 0.0) -> "RadialTable":
        """The radii go on to `reach`, if that is further."""
        least = distances.min()
        place = np.log(distances / least) / SPACING
        cell = place.astype(int)
        x = place - cell
        last = max(cell.max(), int(math.log(max(reach, least) / least) / SPACING))
        radii = least * np.exp(SPACING * np.arange(-1, last + 3))
        cubics = np.linalg.inv(np.vander([-1, 0, 1, 2], increasing=True))
        values = np.vander(x, 4, increasing=True) @ cubics
        slopes = np.vander(x, 3, increasing=True) * [1, 2, 3] @ cubics[1:] / (SPACING * distances[:, None])
        layout = (cell[:, None] + np.arange(4)).ravel(), 4 * np.arange(len(distances) + 1)
        shape = len(distances), len(radii)
        return RadialTable(radii, *(sparse.csr_array((m.ravel(), *layout), shape) for m in (values, slopes)))


class Images:
    """The images are those in the nearest wall of each axis. The opposite walls bear a load, as bodies do.

    The field is zero in fluid that is sealed off from the source.
    """

    def __init__(self, space: Space, source: Vector, reach: float = 0.0) -> None:
        self.space, self.source, self.mirrors = space, source, nearest_walls(space.volume.walls, source)
        self._places, self._counts = np.unique(self.mirrors.images(source), axis=0, return_counts=True)
        [self._compartment] = space.compartments_at(np.array([source], dtype=float))
        boundary, is_reached = space.boundary, space.compartments == self._compartment
        is_loaded = np.array(
            [*(plane not in self.mirrors.planes for plane in space.volume.walls.planes), True]
        )
        is_felt = is_loaded[space.planes] & is_reached[boundary.nodes[:, 0]]
        self._is_felt = is_felt
        self.reaches = np.logical_or.reduceat(is_felt[: len(space.owners)], space.faces[:-1])
        """Whether the source's fluid wets each body."""

        distances = np.linalg.norm(boundary.points - source, axis=2)
        self.gap = float(distances[is_felt].min())
        """To the nearest face that feels the field."""
        bodies = zip(*(np.split(a, space.faces[1:])[:-1] for a in (boundary.points, distances)), strict=True)
        self.nearest = np.array([points.reshape(-1, 3)[apart.argmin()] for points, apart in bodies])
        """Each body's point that is nearest to the source."""

        points = np.vstack([boundary.points.reshape(-1, 3), space.positions[space.membrane_nodes]])
        rows = np.flatnonzero(
            np.append(np.repeat(is_felt, distances.shape[1]), is_reached[space.membrane_nodes])
        )
        rays = points[rows] - self._places[:, None]
        self._distances = np.linalg.norm(rays, axis=2)
        normals = np.zeros_like(points)
        normals[: distances.size] = np.repeat(boundary.normals, distances.shape[1], axis=0)
        self._cosines = np.einsum("ipx,px->ip", rays, normals[rows]) / self._distances
        self._table, self._rows = RadialTable.at(self._distances.ravel(), reach), rows
        self.radii = self._table.radii
        values = self._summed(self._table.values, np.ones(1))
        self.at_points, self.at_nodes = values[: space.membrane.weights.size], values[distances.size :]
        """From the table to the values at the membranes' quadrature points, and at their nodes."""

    @cached_property
    def slope_loads(self) -> sparse.csr_array:
        """From the table to ∮ ψ ∂/∂n of the field, for every basis function ψ."""
        return self._loads(self._summed(self._table.slopes, self._cosines))

    @cached_property
    def flow_loads(self) -> sparse.csr_array:
        """The same, from a table of −4πr² ∂/∂r of the field: its flow out of the sphere of each radius.

        Each triangle's quadrature is scaled to its exact solid angle, so that all of the flow arrives.
        """
        boundary = self.space.boundary
        weights, corners = (
            boundary.weights[self._is_felt],
            self.space.positions[boundary.nodes[self._is_felt, :3]],
        )
        factors = -self._cosines / (4 * math.pi * self._distances**2)
        for place, row in zip(self._places, factors, strict=True):
            own = row[: weights.size].reshape(weights.shape)
            summed = 4 * math.pi * np.abs((own * weights).sum(axis=1))
            own *= (_solid_angles(corners - place) / np.maximum(summed, _EDGE_ON))[:, None]
        return self._loads(self._summed(self._table.values, factors))

    def _summed(self, matrix: sparse.csr_array, factors: Array) -> sparse.csr_array:
        entries = np.broadcast_to(self._counts[:, None] * factors, self._distances.shape).ravel()
        layout = np.tile(self._rows, len(self._places)), np.arange(entries.size)
        shape = self.space.boundary.weights.size + len(self.space.membrane_nodes), entries.size
        return sparse.csr_array(sparse.csr_array((entries, layout), shape) @ matrix)

    def _loads(self, matrix: sparse.csr_array) -> sparse.csr_array:
        boundary = self.space.boundary
        return sparse.csr_array(boundary.loading(self.space.size) @ matrix[: boundary.weights.size])

    def holds(self, points: Array) -> Array:
        """Whether each point is in the source's fluid."""
        return self.space.compartments_at(points) == self._compartment

    def means(self, probes: tuple[Ball, ...]) -> tuple[Array, sparse.csr_array]:
        """Radii, and the matrix from the function at those to the field's mean over each probe."""
        walls = self.space.volume.walls
        rules = [
            _rule_about(self.source, probe, walls)
            if math.dist(self.source, probe.center) < probe.radius
            else ball_rule(probe, walls)
            for probe in probes
        ]
        points = np.concatenate([points for points, _ in rules])
        distances = np.linalg.norm(points - self._places[:, None], axis=2)
        table = RadialTable.at(np.maximum(distances.ravel(), _NEAREST))
        is_held = self.holds(np.array([probe.center for probe in probes], dtype=float))
        owners = np.repeat(np.arange(len(probes)), [len(weights) for _, weights in rules])
        entries = np.outer(self._counts, np.concatenate([weights for _, weights in rules]) * is_held[owners])
        layout = np.tile(owners, len(self._places)), np.arange(entries.size)
        return table.radii, sparse.csr_array(sparse.csr_array((entries.ravel(), layout)) @ table.values)


def nearest_walls(walls: Walls, point: Vector) -> Walls:
    is_low = np.subtract(point, walls.low) <= np.subtract(walls.high, point)
    return Walls(tuple(np.where(is_low, walls.low, -math.inf)), tuple(np.where(is_low, math.inf, walls.high)))


def reflected_ratio(walls: Walls, source: Vector, points: Array, spread: float) -> Array:
    """An impulse's field between the walls against that without them, when D t is `spread`."""
    ratio = np.ones(len(points))
    for axis, (place, width) in enumerate(zip(source, walls.widths, strict=True)):
        images = np.array([place, *(2 * p.level - place for p in walls.planes if p.axis == axis)][:2])
        if math.isfinite(width):
            periods = 1 + math.ceil(math.sqrt(_FADED * spread) / width)
            images = np.add.outer(images, 2 * width * np.arange(-periods, periods + 1)).ravel()
        along = points[:, axis, None]
        ratio *= np.exp(np.minimum((along - place) ** 2 - (along - images) ** 2, 0) / (4 * spread)).sum(
            axis=1
        )
    return ratio


def _solid_angles(corners: Array) -> Array:
    """Of triangles seen from the origin, without sign (Van Oosterom and Strackee)."""
    rays = corners / np.linalg.norm(corners, axis=2, keepdims=True)
    return 2 * np.arctan2(np.abs(np.linalg.det(rays)), 1 + (rays * np.roll(rays, 1, axis=1)).sum(axis=(1, 2)))


def _rule_about(source: Vector, ball: Ball, walls: Walls) -> tuple[Array, Array]:
    """For the mean over a ball's part inside the walls, along rays from a source that it holds."""
    quarter, shares = (_AROUND[0] + 1) / 2, _AROUND[1]
    z, angle = np.meshgrid(
        np.append(quarter, -quarter), np.add.outer(np.arange(4), quarter).ravel() * math.pi / 2
    )
    ring = np.sqrt(1 - z**2)
    rays = np.stack([ring * np.cos(angle), ring * np.sin(angle), z], axis=-1).reshape(-1, 3)
    offset = np.subtract(ball.center, source)
    lengths = rays @ offset + np.sqrt((rays @ offset) ** 2 + ball.radius**2 - offset @ offset)
    lengths = np.minimum(lengths, ((np.where(rays > 0, walls.high, walls.low) - source) / rays).min(axis=1))
    # The nodes crowd towards the source, where a young field is steep.
    u = (_ALONG[0] + 1) / 2
    weights = np.outer(
        np.outer(np.tile(shares, 4), np.tile(shares, 2)).ravel() * lengths**3, u**8 * _ALONG[1]
    )
    points = source + (lengths[:, None] * u**3)[..., None] * rays[:, None]
    return points[lengths > 0].reshape(-1, 3), weights[lengths > 0].ravel() / weights.sum()
