"""The first triangles of every rounded shape, from gmsh. Congruent bodies share them."""

import functools
import math
from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from subcutis.plugin import Array, Surface, run_gmsh
from subcutis_meshes._fitting import Solid, unit
from subcutis_meshes._triangulation import Background, Limit, mesh_sheet, mesh_sphere

_BACKGROUND_EDGE = 0.25
"""In radii. Finer triangles take gmsh longer to flatten, and give no better mesh."""
_MILD = 0.5
"""The least share of their length to which sliding can shorten edges and keep good triangles."""
_RUNG = 0.96


class Rounded(Solid):
    """A smooth image of the sphere."""

    is_like_a_ball = False
    """Whether a sphere's triangles suit it as they are."""
    offset = 0.5
    """gmsh meshes the surface this many radii further out, where a bend is wider than on the solid. So the
    triangles come back narrow across it. It must be less than the radius of any hollow."""

    @abstractmethod
    def from_sphere(self, rays: Array) -> tuple[Array, Array]:
        """The image of each point of the unit sphere, and the outward normal there."""

    def template(self, edge: float, limit: Limit | None) -> Surface | None:
        """Vertices slide towards a mild limit, which is about ten times quicker than remeshing."""
        if not self.is_like_a_ball:
            return None
        sphere = unit_sphere(edge)
        if limit is not None:
            plain = edge * self._radius

            def shares(rays: Array) -> Array:
                return np.minimum(limit(self.from_sphere(unit(rays))[0]) / plain, 1)

            if (wanted := shares(sphere.centroids)).min() < _MILD:
                return None
            # A ladder of edges, so that many cells share a few spheres.
            rung = math.floor(math.log(sphere.areas @ wanted**-2 / sphere.area, _RUNG**-2) + 0.5)
            sphere = _relaxed(unit_sphere(edge * _RUNG**rung), lambda rays: shares(rays) ** -4)
        return Surface(self.from_sphere(sphere.vertices)[0], sphere.triangles)

    @property
    def _radius(self) -> float:
        return (3 * self.volume / (4 * math.pi)) ** (1 / 3)

    def background(self, edge: float, limit: Limit | None) -> Background:
        sphere, radius = unit_sphere(min(_BACKGROUND_EDGE, 0.6 * edge)), self._radius
        points, normals = self.from_sphere(sphere.vertices)
        warped = points + self.offset * radius * normals
        return Background(Surface(points, sphere.triangles), warped, edge * radius * (1 + self.offset))


@functools.lru_cache(maxsize=32)
def unit_sphere(edge: float) -> Surface:
    """Near-equilateral triangles with their vertices on the unit sphere."""
    options = {
        "Mesh.MeshSizeMin": min(edge, 1.25),
        "Mesh.MeshSizeMax": min(edge, 1.25),
        "Mesh.MinimumCirclePoints": 3,
        "Mesh.MeshSizeExtendFromBoundary": 0,
        # The frontal method gives the best triangles, but leaves out vertices on very coarse spheres.
        "Mesh.Algorithm": 6 if edge < 0.85 else 1,
    }
    # gmsh leaves uneven triangles along its seam and at the poles.
    return _relaxed(Surface(*run_gmsh(mesh_sphere, options=options)), lambda rays: 1.0)


def _relaxed(sphere: Surface, density: Callable[[Array], Array | float]) -> Surface:
    """Lloyd's iteration on the unit sphere. Edges become proportional to the density to the power −1/4."""
    for _ in range(12):
        pulls, weights = np.zeros_like(sphere.vertices), sphere.areas * density(sphere.centroids)
        np.add.at(pulls, sphere.triangles, (sphere.centroids * weights[:, None])[:, None])
        sphere = Surface(unit(pulls), sphere.triangles)
    return sphere


@functools.lru_cache(maxsize=32)
def unit_tube(around: int, rings: int) -> Surface:
    """A closed tube of staggered rings: ring k has radius 1 at z = k, and the ends are at -1 and `rings`."""
    sheet = Surface(*run_gmsh(mesh_sheet, around, rings))
    column, ring = np.rint(sheet.vertices[:, :2]).astype(int).T
    wall = (ring * around + column % around)[sheet.triangles]
    # Each ring turns by half a segment, in the sense that shortens the sheet's diagonals.
    steps = np.diff(np.rint(sheet.corners[0, [0, 1, 2, 0], :2]), axis=0)
    twist = -steps.prod(axis=1).sum() / 2
    ring, column = np.divmod(np.arange(rings * around), around)
    angles = 2 * math.pi * (column + twist * ring) / around
    vertices = np.vstack([np.c_[np.cos(angles), np.sin(angles), ring], [0, 0, -1], [0, 0, rings]])
    this, following, count = np.arange(around), np.roll(np.arange(around), -1), rings * around
    bottom = np.c_[following, this, np.full(around, count)]
    top = np.c_[this + count - around, following + count - around, np.full(around, count + 1)]
    return Surface(vertices, np.vstack([wall if sheet.normals[0, 2] > 0 else wall[:, ::-1], bottom, top]))


@functools.cache
def directions(rings: int) -> tuple[Array, Array]:
    """A Gauss rule over the unit sphere: points and weights."""
    heights, weights = np.polynomial.legendre.leggauss(rings)
    z, angles = np.meshgrid(heights, (np.arange(2 * rings) + 0.5) * math.pi / rings)
    points = np.stack([np.sqrt(1 - z * z) * np.cos(angles), np.sqrt(1 - z * z) * np.sin(angles), z], axis=-1)
    return points.reshape(-1, 3), np.tile(weights * math.pi / rings, 2 * rings)
