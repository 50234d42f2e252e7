"""New triangles on a closed triangle surface, from gmsh.

gmsh cuts the surface into patches, flattens each, and fills it with equilateral triangles. To get long
ones, it is given a warped copy of the surface, and its vertices are carried back afterwards.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from subcutis.plugin import Array, InputError, Surface, SurfaceIndex, run_gmsh
from subcutis_meshes._slivers import without_slivers

MOST_TRIANGLES = 5_000_000
EQUILATERAL = 3**0.5 / 4
"""The area of a triangle of unit edge."""

Limit = Callable[[Array], Array]
"""Points → the longest edge allowed there."""

_TRIANGLE = 2  # gmsh's element type
_PATCHES = (600, 120, 40)
"""New triangles to a patch. Small patches are mostly rim, but flattening can so distort a large one that gmsh
tears it, or leaves edges `_OVERLONG` times too long. Then the next is tried."""
_OVERLONG = 2.2
_LEAST_PATCH = 40
"""In triangles of the background."""
_SHORTFALL = 1.1
"""gmsh rounds the number of edges up, so they come out shorter than asked by about this factor."""
_SAMPLING = 1.3
"""A limit is sampled this many of its own lengths apart, so that no narrow dip of it is missed."""
_OPTIONS = {
    "Mesh.RefineSteps": 5,
    "Mesh.MeshSizeExtendFromBoundary": 0,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.LcIntegrationPrecision": 1e-3,
    "Mesh.Smoothing": 3,
}


@dataclass(frozen=True, eq=False)
class Background:
    """gmsh's background mesh: triangles that follow a shape closely, and the sizes wanted on them."""

    surface: Surface
    warped: Array
    """Where each vertex lies in the copy that gmsh meshes."""
    sizes: Array | float
    """The edge length wanted at each vertex of that copy."""
    faces: Array | int = 0
    """For each triangle, its smooth face. The creases between faces are kept."""
    has_tubes: bool = False
    """A large patch can hold a whole tube, which flattens to a speck that gmsh overlooks."""

    @property
    def count(self) -> float:
        """About how many triangles these sizes ask for."""
        warped = Surface(self.warped, self.surface.triangles)
        return float((vertex_areas(warped) / self.sizes**2).sum() / EQUILATERAL)


def triangulated(background: Background, limit: Limit | None = None) -> Surface:
    """With its vertices on the background's triangles. If they are too coarse, it may be torn or folded."""
    surface = background.surface
    warped = Surface(background.warped, surface.triangles)
    field = _size_field(background, limit)
    pieces = Surface(field[:, :, :3].reshape(-1, 3), np.arange(3 * len(field)).reshape(-1, 3))
    count = Background(pieces, pieces.vertices, field[:, :, 3].ravel()).count
    require_triangles(count, "Raise tolerance")
    faces = np.broadcast_to(background.faces, len(surface.triangles))
    tried: list[tuple[float, Surface]] = []
    for patch in _PATCHES[background.has_tubes :]:
        options = _OPTIONS | {"Mesh.ReparamMaxTriangles": max(len(faces) * patch // count, _LEAST_PATCH)}
        mesh = Surface(*run_gmsh(_remesh, warped.vertices, warped.triangles, faces, field, options=options))
        mesh = _oriented(mesh) if len(tears(mesh)) else mesh
        overlong = (mesh.edge_lengths > _OVERLONG * field[:, :, 3].max()).mean()
        tried.append((np.inf, mesh) if len(tears(mesh)) else (overlong, without_slivers(mesh)))
        # Among a long tube's thousands of triangles, a few such edges are not worth another attempt.
        if tried[-1][0] <= 0.01 * background.has_tubes:
            break
    mesh = min(tried, key=lambda attempt: attempt[0])[1]
    points, triangles = mesh.vertices, mesh.triangles
    index = SurfaceIndex([warped])
    parents = index.tree.order[index.nearest_triangles(points)[1]]
    offsets = warped.corners[parents] - points[:, None]
    shares = np.linalg.norm(np.cross(offsets[:, [1, 2, 0]], offsets[:, [2, 0, 1]]), axis=2)
    shares /= shares.sum(axis=1, keepdims=True)
    return Surface(np.einsum("pc,pcx->px", shares, surface.corners[parents]), triangles)


def tears(mesh: Surface) -> Array:
    """The middles of the edges that do not join exactly two triangles."""
    tails, heads, count = mesh.triangles.ravel(), mesh.triangles[:, [1, 2, 0]].ravel(), len(mesh.vertices)
    edges, numbers, uses = np.unique(tails * count + heads, return_inverse=True, return_counts=True)
    torn = (uses[numbers] > 1) | ~np.isin(heads * count + tails, edges)
    return (mesh.vertices[tails[torn]] + mesh.vertices[heads[torn]]) / 2


def shortened(
    surface: Surface, core: Array, sizes: Array | float, aspect: float, limit: Limit | None
) -> Background:
    """For triangles `sizes` wide, and up to `aspect` times as long where `core` runs along a centre line."""
    sizes = _SHORTFALL * sizes
    allowed = np.inf if limit is None else at_vertices(surface, limit(surface.centroids))

    def counted(aspect: float) -> tuple[float, Background]:
        warped = surface.vertices - (1 - 1 / aspect) * core
        least, most = stretches(surface, warped)
        wanted = np.minimum(most * sizes, _mean_stretch(least, most) * allowed)
        count = vertex_areas(surface) @ (least * most / wanted**2)
        return count, Background(surface, warped, most * sizes)

    # Where a limit sets the length of the triangles, making them narrow only adds more.
    aspects = np.unique(np.geomspace(aspect, 1, 1 if limit is None else 4))
    return min(map(counted, aspects), key=lambda choice: choice[0])[1]


def require_triangles(count: float, remedy: str) -> None:
    if not count <= MOST_TRIANGLES:
        raise InputError(
            f"it needs about {count:.2g} triangles, and the limit is {MOST_TRIANGLES:,}. {remedy}"
        )


def stretches(surface: Surface, image: Array) -> tuple[Array, Array]:
    """Near each vertex, the least and the greatest stretch of the map that takes the vertices to `image`."""
    mapped = Surface(image, surface.triangles)
    squares = (cotangents(surface) * mapped.edge_lengths**2).sum(axis=1) / (2 * surface.areas)
    product = mapped.areas / surface.areas
    total, difference = np.sqrt(np.maximum([squares + 2 * product, squares - 2 * product], 0))
    return at_vertices(surface, total - difference) / 2, at_vertices(surface, total + difference) / 2


def cotangents(surface: Surface) -> Array:
    """Of the angle that faces each edge."""
    squares = surface.edge_lengths**2
    return (squares.sum(axis=1, keepdims=True) - 2 * squares) / (4 * surface.areas[:, None])


def vertex_areas(surface: Surface, values: Array | float = 1.0) -> Array:
    """A third of the area of the triangles at each vertex, each weighted by its value."""
    return np.bincount(surface.triangles.ravel(), np.repeat(surface.areas * values, 3)) / 3


def at_vertices(surface: Surface, values: Array) -> Array:
    """The mean by area of the values on the triangles at each vertex."""
    return vertex_areas(surface, values) / vertex_areas(surface)


def _oriented(mesh: Surface) -> Surface:
    """gmsh turns some patches of a tube inside out. They are turned back to face like the rest."""
    from scipy.sparse import coo_array, csgraph

    tails, heads, count = mesh.triangles.ravel(), mesh.triangles[:, [1, 2, 0]].ravel(), len(mesh.triangles)
    keys = np.minimum(tails, heads) * len(mesh.vertices) + np.maximum(tails, heads)
    if (np.unique(keys, return_counts=True)[1] != 2).any():
        return mesh
    # Each triangle is a node twice, as it is and reversed. Nodes that agree across an edge are joined.
    one, two = np.argsort(keys).reshape(-1, 2).T
    links = np.array([one // 3, two // 3 + count * (tails[one] == tails[two])])
    links = np.hstack([links, (links + count) % (2 * count)])
    graph = coo_array((np.ones(3 * count), tuple(links)), shape=(2 * count, 2 * count))
    sides = csgraph.connected_components(graph, directed=False)[1][:count]
    is_kept = sides == np.bincount(sides).argmax()
    return Surface(mesh.vertices, np.where(is_kept[:, None], mesh.triangles, mesh.triangles[:, ::-1]))


def _mean_stretch(least: Array, most: Array) -> Array:
    """By how much a limit on a triangle's mean edge grows in the warped copy."""
    return np.sqrt(2 / (least**-2 + most**-2))


def _size_field(background: Background, limit: Limit | None) -> Array:
    """Rows of warped x, y, z and size, at the corners of loose triangles that resolve `limit`."""
    surface, sizes = background.surface, np.broadcast_to(background.sizes, len(background.warped))
    if limit is None:
        return np.c_[background.warped, sizes][surface.triangles]
    scales = _mean_stretch(*stretches(surface, background.warped))
    nodes = np.c_[background.warped, sizes, surface.vertices, scales, limit(surface.vertices)]
    pending, finished = nodes[surface.triangles], []
    while len(pending):
        require_triangles(len(pending), "Raise tolerance")
        lengths = np.linalg.norm(pending[:, :, 4:7] - pending[:, [1, 2, 0], 4:7], axis=2)
        long = lengths.max(axis=1) > _SAMPLING * pending[:, :, 8].min(axis=1)
        finished.append(pending[~long])
        a, b, c = (pending[long, (lengths[long].argmax(axis=1) + k) % 3] for k in range(3))
        middles = (a + b) / 2
        middles[:, 8] = limit(middles[:, 4:7])
        pending = np.vstack([np.stack([a, middles, c], axis=1), np.stack([middles, b, c], axis=1)])
    field = np.vstack(finished)
    # Halfway to the least on each triangle, since gmsh overlooks the bottom of a narrow dip.
    limits = (field[:, :, 8] + field[:, :, 8].min(axis=1, keepdims=True)) / 2
    field[:, :, 3] = np.minimum(field[:, :, 3], field[:, :, 7] * limits)
    return field[:, :, :4]


# What follows runs in gmsh's worker. It uses no other module of ours, whose import would delay every start.


def mesh_sphere(gmsh: Any) -> tuple[Array, Array]:
    gmsh.model.occ.addSphere(0, 0, 0, 1)
    gmsh.model.occ.synchronize()
    return _generate(gmsh)


def mesh_sheet(gmsh: Any, around: int, rings: int) -> tuple[Array, Array]:
    geo = gmsh.model.geo
    line = geo.addLine(geo.addPoint(0, 0, 0), geo.addPoint(around, 0, 0))
    geo.mesh.setTransfiniteCurve(line, around + 1)
    geo.extrude([(1, line)], 0, rings - 1, 0, numElements=[rings - 1])
    geo.synchronize()
    return _generate(gmsh)


def _remesh(gmsh: Any, vertices: Array, triangles: Array, faces: Array, field: Array) -> tuple[Array, Array]:
    mesh = gmsh.model.mesh
    for face in np.unique(faces):
        if (tag := gmsh.model.addDiscreteEntity(2)) == 1:
            mesh.addNodes(2, tag, np.arange(len(vertices)) + 1, vertices.ravel())
        mesh.addElementsByType(tag, _TRIANGLE, [], triangles[faces == face].ravel() + 1)
    gmsh.model.geo.synchronize()  # sets the model's extent, which bounds all sizes
    if faces.any():
        mesh.createTopology(makeSimplyConnected=False, exportDiscrete=False)
    mesh.classifySurfaces(np.pi, boundary=True, forReparametrization=True, curveAngle=np.pi)
    mesh.createGeometry()
    if np.ptp(field[:, :, 3]):
        gmsh.view.addListData(view := gmsh.view.add("sizes"), "ST", len(field), field.swapaxes(1, 2).ravel())
        mesh.field.setNumber(sizes := mesh.field.add("PostView"), "ViewTag", view)
        mesh.field.setAsBackgroundMesh(sizes)
    gmsh.option.setNumber("Mesh.MeshSizeMax", field[:, :, 3].max())
    return _generate(gmsh)


def _generate(gmsh: Any) -> tuple[Array, Array]:
    """The vertices and triangles of all the surfaces of the model."""
    gmsh.model.mesh.generate(2)
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    nodes: Array = np.zeros((int(tags.max()) + 1, 3))
    nodes[tags] = coordinates.reshape(-1, 3)
    used, triangles = np.unique(gmsh.model.mesh.getElementsByType(_TRIANGLE)[1], return_inverse=True)
    return nodes[used], triangles.reshape(-1, 3)
