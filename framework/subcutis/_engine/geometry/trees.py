"""Numba kernels that build and search a `TriangleTree`."""

import math

import numpy as np

from subcutis._engine.arrays import Array, Vector
from subcutis._engine.geometry.tree_arrays import TriangleTree
from subcutis._engine.kernel import kernel

_LEAF = 4
"""The most triangles in a leaf."""
_SAMPLES = 64
"""So many centres are enough to tell a node's widest axis."""
DEPTH = 128
"""Median splits halve a node, so no stack of nodes grows this high."""
_OVERLAP = 1e-8
"""For a ray, triangles overlap their neighbours by this share, so that rounding opens no crack."""
_TOUCH = 1e-9
"""As a share of a triangle's size: within this, two bodies touch and one body's own faces do not cross."""
_RAY = (1.0, 0.0031415926535898, 0.0027182818284590)
"""Off the axis by irrational amounts, so that no mesh's edges line up with it."""

# Nothing here allocates. So it needs no reference counts, which threads would fight over at every call.
_kernel = kernel(nogil=True, error_model="numpy", _nrt=False)
_inline = kernel(error_model="numpy", forceinline=True, _nrt=False)


@_inline
def _row(array: Array, k: int, first: int = 0) -> Vector:
    return array[k, first], array[k, first + 1], array[k, first + 2]


@_inline
def _corner(tree: TriangleTree, row: int, k: int) -> Vector:
    return tree.corners[row, k, 0], tree.corners[row, k, 1], tree.corners[row, k, 2]


@_inline
def _minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@_inline
def _along(a: Vector, t: float, b: Vector) -> Vector:
    return a[0] + t * b[0], a[1] + t * b[1], a[2] + t * b[2]


@_inline
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@_inline
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@_inline
def _least(a: Vector, b: Vector) -> Vector:
    return min(a[0], b[0]), min(a[1], b[1]), min(a[2], b[2])


@_inline
def _most(a: Vector, b: Vector) -> Vector:
    return max(a[0], b[0]), max(a[1], b[1]), max(a[2], b[2])


@_inline
def _normal(tree: TriangleTree, row: int) -> Vector:
    """As long as twice the triangle's area."""
    a = _corner(tree, row, 0)
    return _cross(_minus(_corner(tree, row, 1), a), _minus(_corner(tree, row, 2), a))


@_inline
def _height(planes: Array, row: int, point: Vector) -> float:
    return _dot(_row(planes, row), point) + planes[row, 3]


@_inline
def _split_at_median(items: Array, centres: Array, low: int, high: int) -> int:
    """Partition `items[low:high]` along their widest axis, by quickselect. Returns the middle."""
    least = most = _row(centres, items[low])
    for k in range(low, high, 1 + (high - low) // _SAMPLES):
        least, most = _least(least, _row(centres, items[k])), _most(most, _row(centres, items[k]))
    x, y, z = _minus(most, least)
    axis, middle, high = 0 if x >= max(y, z) else 1 if y >= z else 2, (low + high) // 2, high - 1
    while low < high:
        pivot, i, j = centres[items[middle], axis], low, high
        while i <= j:
            while centres[items[i], axis] < pivot:
                i += 1
            while centres[items[j], axis] > pivot:
                j -= 1
            if i <= j:
                items[i], items[j] = items[j], items[i]
                i, j = i + 1, j - 1
        low, high = i if j < middle else low, j if middle < i else high
    return middle


@_kernel
def split(
    centres: Array, starts: Array, items: Array, pending: Array, order: Array, roots: Array, first: Array
) -> int:
    """Halve the bodies, then each body's triangles. Fills the last three, and returns the number of nodes.

    `centres` has all triangles' and then all bodies', and `items` numbers them. Body b has triangles
    `starts[b]:starts[b + 1]`. `pending` is room for a stack of ranges.
    """
    count, nodes, filled, depth = len(order), 0, 0, 1
    pending[0, 0], pending[0, 1] = count, len(centres)
    while depth and count:
        depth -= 1
        low, high = pending[depth, 0], pending[depth, 1]
        if low >= count and high - low == 1:
            body = items[low] - count
            roots[body], low, high = nodes, starts[body], starts[body + 1]
        first[nodes], nodes = filled, nodes + 1
        if low < count and high - low <= _LEAF:
            for k in range(low, high):
                order[filled], filled = items[k], filled + 1
        else:
            middle = _split_at_median(items, centres, low, high)
            pending[depth, 0], pending[depth, 1] = middle, high
            pending[depth + 1, 0], pending[depth + 1, 1] = low, middle
            depth += 2
    first[nodes] = filled
    return nodes


@_kernel
def fit(tree: TriangleTree) -> None:
    """Fill in `boxes`, `after` and `planes`, from the leaves up."""
    for node in range(len(tree.boxes) - 1, -1, -1):
        least, most = (np.inf, np.inf, np.inf), (-np.inf, -np.inf, -np.inf)
        tree.after[node] = node + 1
        for row in range(tree.first[node], tree.first[node + 1]):
            for k in range(3):
                least, most = _least(least, _corner(tree, row, k)), _most(most, _corner(tree, row, k))
            normal = _normal(tree, row)
            normal = _along((0.0, 0.0, 0.0), 1 / max(math.sqrt(_dot(normal, normal)), 1e-300), normal)
            tree.planes[row, 0], tree.planes[row, 1], tree.planes[row, 2] = normal
            tree.planes[row, 3] = -_dot(normal, _corner(tree, row, 0))
        if tree.first[node] == tree.first[node + 1]:
            for child in (node + 1, np.int64(tree.after[node + 1])):
                least, most = _least(least, _row(tree.boxes, child)), _most(most, _row(tree.boxes, child, 3))
                tree.after[node] = tree.after[child]
        for axis in range(3):
            tree.boxes[node, axis], tree.boxes[node, 3 + axis] = least[axis], most[axis]


@_inline
def _next_leaf(tree: TriangleTree, node: int, stop: int, low: Vector, high: Vector) -> int:
    """The first leaf from `node` on that meets a box, or `stop`."""
    boxes = tree.boxes
    while node < stop:
        n = np.uint64(node)  # unsigned, so that no test for a negative index delays each load
        meets = (boxes[n, 0] <= high[0]) & (boxes[n, 1] <= high[1]) & (boxes[n, 2] <= high[2])
        meets &= (boxes[n, 3] >= low[0]) & (boxes[n, 4] >= low[1]) & (boxes[n, 5] >= low[2])
        if not meets:
            node = tree.after[n]
        elif tree.after[n] == node + 1:
            break
        else:
            node += 1
    return node


@_inline
def _covers(tree: TriangleTree, row: int, point: Vector, overlap: float) -> bool:
    """Whether no barycentric coordinate of a point is below −`overlap`."""
    normal = _normal(tree, row)
    for k in range(3):
        corner = _corner(tree, row, k)
        edge = _minus(_corner(tree, row, (k + 1) % 3), corner)
        if _dot(_cross(edge, _minus(point, corner)), normal) < -overlap * _dot(normal, normal):
            return False
    return True


@kernel(error_model="numpy", _nrt=False)
def first_hit(tree: TriangleTree, body: int, start: Vector, move: Vector, side: float) -> tuple[int, float]:
    """The first triangle that a segment enters (`side` 1) or leaves (−1), and how far along; or (−1, 1).

    It belongs to `body`, or to any body if that is −1.
    """
    end, margin = _along(start, 1.0, move), (tree.rounding, tree.rounding, tree.rounding)
    low, high = _minus(_least(start, end), margin), _along(_most(start, end), 1.0, margin)
    root = 0 if body < 0 else tree.roots[body]
    found, share, stop = -1, 1.0, tree.after[root]
    node = _next_leaf(tree, root, stop, low, high)
    while node < stop:
        for row in range(tree.first[node], tree.first[node + 1]):
            above, fall = side * _height(tree.planes, row, start), -side * _dot(_row(tree.planes, row), move)
            if (fall > 0) & (above >= -tree.rounding) & (above < share * fall):
                reached = max(above, 0.0) / fall
                if _covers(tree, row, _along(start, reached, move), _OVERLAP):
                    found, share = row, reached
        node = _next_leaf(tree, node + 1, stop, low, high)
    return found, share


@_inline
def closest_point(tree: TriangleTree, row: int, point: Vector) -> tuple[float, Vector, int]:
    """The squared distance to a triangle, its closest point, and the edge that this lies on, or −1.

    Edge k runs from corner k to the next.
    """
    normal, best, found, beyond = _row(tree.planes, row), np.inf, point, -1
    for k in range(3):
        start = _corner(tree, row, k)
        edge, offset = _minus(_corner(tree, row, (k + 1) % 3), start), _minus(point, start)
        if _dot(_cross(edge, offset), normal) <= 0:
            foot = _along(start, min(1.0, max(0.0, _dot(offset, edge) / (_dot(edge, edge) + 1e-300))), edge)
            square = _dot(_minus(point, foot), _minus(point, foot))
            if square < best:
                best, found, beyond = square, foot, k
    if beyond < 0:
        height = _dot(_minus(point, _corner(tree, row, 0)), normal)
        return height * height, _along(point, -height, normal), -1
    return best, found, beyond


@_inline
def _box_distance(boxes: Array, node: int, point: Vector) -> float:
    """Squared."""
    total = 0.0
    for axis in range(3):
        total += max(boxes[node, axis] - point[axis], point[axis] - boxes[node, 3 + axis], 0.0) ** 2
    return total


@_inline
def _lower_bound(tree: TriangleTree, row: int, point: Vector) -> float:
    """On the squared distance to a triangle, from its plane and its bounding box."""
    a, b, c = _corner(tree, row, 0), _corner(tree, row, 1), _corner(tree, row, 2)
    gap = _minus(point, _most(_least(a, _least(b, c)), _least(point, _most(a, _most(b, c)))))
    return max(_dot(gap, gap), _height(tree.planes, row, point) ** 2)


@_inline
def bodies_near(tree: TriangleTree, point: Vector, reach: float, found: Array) -> int:
    """List in `found` the bodies whose bounding box is within `reach` of a point. Returns their number."""
    count = node = 0
    while node < len(tree.boxes):
        if _box_distance(tree.boxes, node, point) <= reach * reach:
            body = tree.body[tree.first[node]]
            if node != tree.roots[body]:
                node += 1
                continue
            found[count], count = body, count + 1
        node = tree.after[node]
    return count


@_inline
def _box_above(boxes: Array, node: int, planes: Array, plane: int) -> bool:
    top = planes[plane, 3]
    for axis in range(3):
        top += max(planes[plane, axis] * boxes[node, axis], planes[plane, axis] * boxes[node, 3 + axis])
    return top > 0


@_inline
def _triangle_above(tree: TriangleTree, row: int, planes: Array, plane: int) -> bool:
    a, b, c = _corner(tree, row, 0), _corner(tree, row, 1), _corner(tree, row, 2)
    return max(_height(planes, plane, a), _height(planes, plane, b), _height(planes, plane, c)) > 0


@_kernel
def nearest(
    tree: TriangleTree,
    room: tuple[Array, Array],
    points: Array,
    nodes: Array,
    planes: Array,
    squares: Array,
    rows: Array,
    feet: Array,
) -> None:
    """Each point's nearest triangle and closest point, if the squared distance beats `squares[p]`.

    It lies under `nodes[p, 0]` but not under `nodes[p, 1]`, and rises above `planes[p]` unless that is empty.
    The `room` is for stacks of nodes and of their distances.
    """
    stack, gaps, clipped = room[0], room[1], planes.shape[1] > 0
    for p in range(len(points)):
        point, best = _row(points, p), squares[p]
        stack[0], gaps[0], depth = nodes[p, 0], _box_distance(tree.boxes, nodes[p, 0], point), 1
        while depth:
            depth -= 1
            node = stack[depth]
            if gaps[depth] >= best or node == nodes[p, 1]:
                continue
            if clipped and not _box_above(tree.boxes, node, planes, p):
                continue
            for row in range(tree.first[node], tree.first[node + 1]):
                if _lower_bound(tree, row, point) < best:
                    square, foot, _ = closest_point(tree, row, point)
                    if square < best and (not clipped or _triangle_above(tree, row, planes, p)):
                        best, rows[p] = square, row
                        feet[p, 0], feet[p, 1], feet[p, 2] = foot
            if tree.after[node] > node + 1:
                left, right = node + 1, np.int64(tree.after[node + 1])
                one, two = _box_distance(tree.boxes, left, point), _box_distance(tree.boxes, right, point)
                swap = int(one < two)  # the nearer child goes on top
                stack[depth + swap], stack[depth + 1 - swap] = left, right
                gaps[depth + swap], gaps[depth + 1 - swap] = one, two
                depth += 2
        squares[p] = best


@_inline
def _pierce(tree: TriangleTree, row: int, start: Vector, end: Vector, slack: float) -> float:
    """How far along a segment it meets a triangle, or -1. Positive slack counts a touch as meeting."""
    a, normal = _corner(tree, row, 0), _normal(tree, row)
    before, after = _dot(_minus(start, a), normal), _dot(_minus(end, a), normal)
    length = math.sqrt(_dot(normal, normal))
    margin = slack * length * math.sqrt(length)
    if min(before, after) > margin or max(before, after) < -margin or abs(before - after) <= abs(margin):
        return -1.0
    share = before / (before - after)
    return (
        max(share, 0.0) if _covers(tree, row, _along(start, share, _minus(end, start)), abs(slack)) else -1.0
    )


@_inline
def _encloses(tree: TriangleTree, root: int, point: Vector) -> bool:
    """By the parity of a ray's crossings."""
    end = _along(point, 1.01 * (tree.boxes[root, 3] - point[0]), _RAY)
    count, stop = 0, tree.after[root]
    node = _next_leaf(tree, root, stop, point, end)
    while node < stop:
        for row in range(tree.first[node], tree.first[node + 1]):
            count += _pierce(tree, row, point, end, 0.0) >= 0
        node = _next_leaf(tree, node + 1, stop, point, end)
    return count % 2 == 1


@_kernel
def inside(tree: TriangleTree, near: Array, points: Array, skipped: Array, bodies: Array) -> None:
    """The first body other than `skipped[p]` that encloses each point. `near` is room for all bodies."""
    for p in range(len(points)):
        for k in range(bodies_near(tree, _row(points, p), 0.0, near)):
            wanted = near[k] != skipped[p] and not 0 <= bodies[p] < near[k]
            if wanted and _encloses(tree, tree.roots[near[k]], _row(points, p)):
                bodies[p] = near[k]


@_inline
def _shares_corner(tree: TriangleTree, row: int, start: Vector, end: Vector) -> bool:
    for k in range(3):
        x, y, z = _corner(tree, row, k)
        for point in (start, end):
            if x == point[0] and y == point[1] and z == point[2]:
                return True
    return False


@_kernel
def crossings(tree: TriangleTree, jobs: Array, places: Array) -> None:
    """For each job (first row, last row, body): a place where those rows' edges meet the body."""
    for job in range(len(jobs)):
        root, own = tree.roots[jobs[job, 2]], tree.body[jobs[job, 0]] == jobs[job, 2]
        stop = tree.after[root]
        for row in range(jobs[job, 0], jobs[job, 1]):
            a, b, c = _corner(tree, row, 0), _corner(tree, row, 1), _corner(tree, row, 2)
            low, high = _least(a, _least(b, c)), _most(a, _most(b, c))
            node = _next_leaf(tree, root, stop, low, high)
            while node < stop and places[job, 0] == np.inf:
                for other in range(tree.first[node], tree.first[node + 1]):
                    for start, end in ((a, b), (b, c), (c, a)):
                        # Each edge occurs once in each direction, and neighbours meet at their corners.
                        if start[0] > end[0] or (own and _shares_corner(tree, other, start, end)):
                            continue
                        share = _pierce(tree, other, start, end, -_TOUCH if own else _TOUCH)
                        if share >= 0:
                            place = _along(start, share, _minus(end, start))
                            places[job, 0], places[job, 1], places[job, 2] = place
                node = _next_leaf(tree, node + 1, stop, low, high)
