"""One pass of each local operation. None of them changes the surface's topology."""

import math

import numpy as np

from subcutis.plugin import Array, kernel
from subcutis_meshes._files.remeshing.halfedges import (
    CORNER,
    CREASE,
    SMOOTH,
    Mesh,
    Vector,
    after,
    at,
    before,
    cosine,
    distance,
    dot,
    minus,
    normal,
    on_segment,
    plus,
)

LONG, SHORT = 1.4, 0.75
"""Edges are kept between these shares of the wanted length."""
_TILT = 0.55
"""The least cosine between a changed triangle and the surface around it. It keeps thin tubes open."""

Search = tuple[Array, Array]
"""Scratch space: a mark per original triangle, all false between calls, and a queue."""


@kernel
def project(
    original: Mesh, search: Search, start: int, p: Vector, facing: Vector, reach: float, on_crease: bool
) -> tuple[Vector, int]:
    """The original's nearest point that faces the same way, or else is on a crease, and its triangle.

    The search spreads over neighbours from `start`, so it cannot jump to the far side of a thin part.
    """
    points, tails, twins, creases = original.points, original.tails, original.twins, original.creases
    seen, queue = search
    foot, anchor, best, bound = p, start, np.inf, np.inf
    queue[0], seen[start], done, count = start, True, 0, 1
    while done < count:
        t = queue[done]
        done += 1
        n = normal(at(points, tails[3 * t]), at(points, tails[3 * t + 1]), at(points, tails[3 * t + 2]))
        inside, gap = True, np.inf
        faces = not on_crease and dot(n, facing) > 0
        for h in range(3 * t, 3 * t + 3):
            a, b = at(points, tails[h]), at(points, tails[after(h)])
            inside = inside and dot(normal(a, b, p), n) > 0
            q = on_segment(p, a, b)
            length = distance(p, q)
            gap = min(gap, length)
            if length < best and (faces or (on_crease and creases[h])):
                foot, anchor, best = q, t, length
        if inside:
            q = plus(p, dot(minus(at(points, tails[3 * t]), p), n) / dot(n, n), n)
            gap = distance(p, q)
            if faces and gap < best:
                foot, anchor, best = q, t, gap
        bound = min(bound, gap + reach, best + 0.1 * reach)
        if gap <= bound:
            for h in range(3 * t, 3 * t + 3):
                if not seen[twins[h] // 3]:
                    queue[count], seen[twins[h] // 3] = twins[h] // 3, True
                    count += 1
    for i in range(count):
        seen[queue[i]] = False
    return (foot, anchor) if best <= bound else (p, start)


@kernel
def _join(mesh: Mesh, h: int, g: int, is_crease: bool) -> None:
    mesh.twins[h], mesh.twins[g], mesh.creases[h], mesh.creases[g] = g, h, is_crease, is_crease
    mesh.leaving[mesh.tails[h]], mesh.leaving[mesh.tails[g]] = h, g


@kernel
def split(mesh: Mesh, original: Mesh, search: Search, edges: Array, vertex: int, spare: int) -> None:
    """Halve those of `edges` that are too long. New vertices and half-edges start at `vertex` and `spare`."""
    points, sizes, tails = mesh.points, mesh.sizes, mesh.tails
    for h in edges:
        g = mesh.twins[h]
        a, b = tails[h], tails[g]
        pa, pb, size = at(points, a), at(points, b), (sizes[a] + sizes[b]) / 2
        if distance(pa, pb) <= LONG * size:
            continue
        facing = plus(
            normal(pa, pb, at(points, tails[before(h)])), 1.0, normal(pb, pa, at(points, tails[before(g)]))
        )
        is_crease, middle = mesh.creases[h], plus(pa, 0.5, minus(pb, pa))
        _, anchor = project(original, search, mesh.anchors[a], middle, facing, distance(pa, pb), is_crease)
        # Moving onto the original here could fold a triangle, so that is left to `relax`.
        points[vertex, 0], points[vertex, 1], points[vertex, 2] = middle
        sizes[vertex], mesh.anchors[vertex] = size, anchor
        mesh.ranks[vertex] = CREASE if is_crease else SMOOTH
        for old, new in ((h, spare), (g, spare + 3)):
            moved = after(old)
            tails[new], tails[new + 1], tails[new + 2] = vertex, tails[moved], tails[before(old)]
            tails[moved] = vertex
            _join(mesh, new + 1, mesh.twins[moved], mesh.creases[moved])
            _join(mesh, moved, new + 2, False)
        _join(mesh, h, spare + 3, is_crease)
        _join(mesh, g, spare, is_crease)
        vertex, spare = vertex + 1, spare + 6


@kernel
def _facing(points: Array, tails: Array, twins: Array, start: int) -> Vector:
    """The normal at a half-edge's first vertex, weighted by area."""
    total, h, p = (0.0, 0.0, 0.0), start, at(points, tails[start])
    while True:
        total = plus(total, 1.0, normal(p, at(points, tails[after(h)]), at(points, tails[before(h)])))
        h = twins[before(h)]
        if h == start:
            return total


@kernel
def _can_move(mesh: Mesh, v: int, target: Vector, onto: int) -> bool:
    """Whether no triangle at `v` folds if it moves to `target`, which may be the neighbour `onto`."""
    points, tails, twins = mesh.points, mesh.tails, mesh.twins
    h = start = mesh.leaving[v]
    facing, least_old, least_new = _facing(points, tails, twins, start), _TILT, 1.0
    while True:
        b, c = tails[after(h)], tails[before(h)]
        pb, pc = at(points, b), at(points, c)
        old, new = normal(at(points, v), pb, pc), normal(target, pb, pc)
        way = facing if mesh.ranks[v] == SMOOTH else old
        least_old = min(least_old, cosine(old, way))
        if b != onto and c != onto:
            if dot(new, new) < 1e-4 * dot(old, old):
                return False
            least_new = min(least_new, cosine(new, way))
        h = twins[before(h)]
        if h == start:
            return least_new >= least_old


@kernel
def _is_linked(tails: Array, twins: Array, start: int, other: int) -> bool:
    h = start
    while tails[after(h)] != other:
        h = twins[before(h)]
        if h == start:
            return False
    return True


@kernel
def _can_collapse(mesh: Mesh, edge: int) -> bool:
    points, sizes, tails, twins = mesh.points, mesh.sizes, mesh.tails, mesh.twins
    a, b = tails[edge], tails[after(edge)]
    h, shared, count = twins[before(edge)], 0, 0
    is_urgent = distance(at(points, a), at(points, b)) < 0.4 * sizes[a]
    while h != edge:
        c = tails[after(h)]
        longest = max(LONG * (sizes[b] + sizes[c]) / 2, distance(at(points, a), at(points, c)))
        if distance(at(points, b), at(points, c)) > longest and not is_urgent:
            return False
        shared += _is_linked(tails, twins, twins[edge], c)
        count += 1
        h = twins[before(h)]
    is_tetrahedron = count == 2 and twins[before(twins[before(twins[before(twins[edge])])])] == twins[edge]
    return shared == 2 and not is_tetrahedron and _can_move(mesh, a, at(points, b), b)


@kernel
def collapse(mesh: Mesh, share: float) -> None:
    """Remove one end of each edge under `share` of its wanted length."""
    points, sizes, ranks, tails, twins, creases = (
        mesh.points,
        mesh.sizes,
        mesh.ranks,
        mesh.tails,
        mesh.twins,
        mesh.creases,
    )
    for edge in range(len(tails)):
        a, b = tails[edge], tails[after(edge)]
        if a < 0 or ranks[a] > ranks[b]:
            continue
        ratio = 2 * distance(at(points, a), at(points, b)) / (sizes[a] + sizes[b])
        keeps_shape = ranks[a] == SMOOTH or (ranks[a] == CREASE and creases[edge])
        if ratio >= (share if keeps_shape else min(share, 0.2)) or not _can_collapse(mesh, edge):
            continue
        h, twin = twins[before(edge)], twins[edge]
        while h != edge:
            tails[h] = b
            h = twins[before(h)]
        for gone in (edge, twin):
            one, other = after(gone), before(gone)
            _join(mesh, twins[one], twins[other], creases[one] or creases[other])
            tails[gone] = tails[one] = tails[other] = -1
        mesh.leaving[a] = -1
        if not keeps_shape:
            ranks[b] = CORNER


@kernel
def flip(mesh: Mesh) -> int:
    """Flip edges towards a Delaunay triangulation, unless that bends the surface. Returns how many."""
    points, tails, twins, creases = mesh.points, mesh.tails, mesh.twins, mesh.creases
    flips = 0
    for h in range(len(tails)):
        g = twins[h]
        if tails[h] < 0 or g < h or creases[h]:
            continue
        c, d = tails[before(h)], tails[before(g)]
        pa, pb, pc, pd = at(points, tails[h]), at(points, tails[g]), at(points, c), at(points, d)
        excess = -cosine(minus(pa, pc), minus(pb, pc)) - cosine(minus(pa, pd), minus(pb, pd))
        if excess < 1e-6 or c == d:
            continue
        left, right = normal(pa, pb, pc), normal(pb, pa, pd)
        bend = cosine(normal(pa, pd, pc), normal(pb, pc, pd))
        if bend < min(cosine(left, right), 0.8 - excess) or _is_linked(tails, twins, before(h), d):
            continue
        h_next, g_next = after(h), after(g)
        bc, ad, bc_crease, ad_crease = twins[h_next], twins[g_next], creases[h_next], creases[g_next]
        tails[h_next], tails[g_next] = d, c
        _join(mesh, h, ad, ad_crease)
        _join(mesh, g, bc, bc_crease)
        _join(mesh, h_next, g_next, False)
        flips += 1
    return flips


@kernel
def relax(mesh: Mesh, original: Mesh, search: Search) -> None:
    """Move each vertex to the middle of its neighbours, on the original surface."""
    points, sizes, tails, twins = mesh.points, mesh.sizes, mesh.tails, mesh.twins
    for v in range(len(points)):
        h = start = mesh.leaving[v]
        if start < 0 or mesh.ranks[v] == CORNER:
            continue
        p, on_crease = at(points, v), mesh.ranks[v] == CREASE
        pull, weights, count = (0.0, 0.0, 0.0), 0.0, 0
        while True:
            b, c = tails[after(h)], tails[before(h)]
            pb, pc = at(points, b), at(points, c)
            if not on_crease:
                n = normal(p, pb, pc)
                weight = math.sqrt(dot(n, n)) / (sizes[v] + sizes[b] + sizes[c]) ** 3
                pull, weights = (
                    plus(pull, weight / 3, plus(minus(pb, p), 1.0, minus(pc, p))),
                    weights + weight,
                )
            elif mesh.creases[h]:
                weight = 1 / (sizes[v] + sizes[b])
                pull, weights, count = plus(pull, weight / 2, minus(pb, p)), weights + weight, count + 1
            h = twins[before(h)]
            if h == start:
                break
        facing = _facing(points, tails, twins, start)
        if (on_crease and count != 2) or weights == 0 or dot(facing, facing) == 0:
            continue
        if not on_crease:
            pull = plus(pull, -dot(pull, facing) / dot(facing, facing), facing)
        for step in (1.4, 0.5, 0.0):
            target = plus(p, step / weights, pull)
            foot, anchor = project(original, search, mesh.anchors[v], target, facing, sizes[v], on_crease)
            if _can_move(mesh, v, foot, -1):
                points[v, 0], points[v, 1], points[v, 2] = foot
                mesh.anchors[v] = anchor
                break


@kernel
def measure(mesh: Mesh, original: Mesh, search: Search, samples: Array, normals: Array, gaps: Array) -> None:
    """For one sample per half-edge, how far the original lies above it along its triangle's normal."""
    for h in range(len(gaps)):
        v, p, n = mesh.tails[h], at(samples, h), at(normals, h // 3)
        foot, _ = project(original, search, mesh.anchors[v], p, n, mesh.sizes[v], False)
        gaps[h] = dot(minus(foot, p), n)
