"""Numba kernels on one tree of bounding boxes for each body.

Body b owns rows `starts[b]:starts[b + 1]` of `corners`, sorted into its leaves, and a heap of boxes in
rows `roots[b]:roots[b + 1]` of `boxes`. Node 1 is the root, and node k has children 2k and 2k + 1.
"""

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.kernel import kernel

Vector = tuple[float, float, float]
Forest = tuple[Array, Array, Array, Array]
"""corners, starts, boxes, roots"""

_kernel = kernel(nogil=True, error_model="numpy")


@_kernel
def _row(array: Array, k: int) -> Vector:
    return array[k, 0], array[k, 1], array[k, 2]


@_kernel
def _corner(corners: Array, triangle: int, k: int) -> Vector:
    return corners[triangle, k, 0], corners[triangle, k, 1], corners[triangle, k, 2]


@_kernel
def _minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@_kernel
def _along(a: Vector, t: float, b: Vector) -> Vector:
    return a[0] + t * b[0], a[1] + t * b[1], a[2] + t * b[2]


@_kernel
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@_kernel
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@_kernel
def _span(starts: Array, body: int, k: int, parts: int) -> tuple[int, int]:
    """The rows of the k-th of a body's equal parts."""
    count = starts[body + 1] - starts[body]
    return starts[body] + k * count // parts, starts[body] + (k + 1) * count // parts


@_kernel
def _partition(order: Array, centres: Array, axis: int, low: int, high: int, middle: int) -> None:
    while low < high:
        pivot, i, j = centres[order[middle], axis], low, high
        while i <= j:
            while centres[order[i], axis] < pivot:
                i += 1
            while centres[order[j], axis] > pivot:
                j -= 1
            if i <= j:
                order[i], order[j] = order[j], order[i]
                i, j = i + 1, j - 1
        low, high = i if j < middle else low, j if middle < i else high


@_kernel
def plant(forest: Forest, centres: Array, order: Array) -> None:
    """Split at medians: permutes `order` and fills the boxes. Here `corners` is not yet sorted."""
    corners, starts, boxes, roots = forest
    for body in range(len(starts) - 1):
        root, leaves, parts = roots[body], (roots[body + 1] - roots[body]) // 2, 1
        while parts < leaves:
            for k in range(parts):
                low, high = _span(starts, body, k, parts)
                widest, extent = 0, -1.0
                for axis in range(3):
                    least, most = np.inf, -np.inf
                    for row in range(low, high, 1 + (high - low) // 64):
                        least, most = (
                            min(least, centres[order[row], axis]),
                            max(most, centres[order[row], axis]),
                        )
                    if most - least > extent:
                        widest, extent = axis, most - least
                _partition(order, centres, widest, low, high - 1, _span(starts, body, 2 * k, 2 * parts)[1])
            parts *= 2
        for node in range(2 * leaves - 1, 0, -1):
            for axis in range(3):
                least, most = np.inf, -np.inf
                if node >= leaves:
                    low, high = _span(starts, body, node - leaves, leaves)
                    for row in range(low, high):
                        for k in range(3):
                            value = corners[order[row], k, axis]
                            least, most = min(least, value), max(most, value)
                else:
                    for child in range(root + 2 * node, root + 2 * node + 2):
                        least, most = min(least, boxes[child, 0, axis]), max(most, boxes[child, 1, axis])
                boxes[root + node, 0, axis], boxes[root + node, 1, axis] = least, most


@_kernel
def _apart(boxes: Array, row: int, low: Vector, high: Vector) -> float:
    """The squared distance between two boxes."""
    total = 0.0
    for axis in range(3):
        total += max(boxes[row, 0, axis] - high[axis], low[axis] - boxes[row, 1, axis], 0.0) ** 2
    return total


@_kernel
def _closest(corners: Array, row: int, point: Vector) -> tuple[float, Vector]:
    a = _corner(corners, row, 0)
    normal = _cross(_minus(_corner(corners, row, 1), a), _minus(_corner(corners, row, 2), a))
    best, found, above = np.inf, a, True
    for k in range(3):
        start = _corner(corners, row, k)
        edge, offset = _minus(_corner(corners, row, (k + 1) % 3), start), _minus(point, start)
        if _dot(_cross(edge, offset), normal) <= 0:
            above = False
            foot = _along(start, min(1.0, max(0.0, _dot(offset, edge) / (_dot(edge, edge) + 1e-300))), edge)
            square = _dot(_minus(point, foot), _minus(point, foot))
            if square < best:
                best, found = square, foot
    if above:
        height = _dot(_minus(point, a), normal) / _dot(normal, normal)
        return height * height * _dot(normal, normal), _along(point, -height, normal)
    return best, found


@_kernel
def nearest(forest: Forest, points: Array, bodies: Array, squares: Array, feet: Array) -> None:
    """The closest point of `bodies[p]`, or of any body where that is -1, if it beats `squares[p]`."""
    corners, starts, boxes, roots = forest
    stack, count, winner = np.empty(128, np.int64), len(starts) - 1, 0
    for p in range(len(points)):
        point = _row(points, p)
        # The last point's body is likely to be this one's too, and then prunes the others.
        first, tries = (winner, count) if bodies[p] < 0 else (bodies[p], 1)
        for turn in range(first, first + tries):
            body = turn - count if turn >= count else turn
            root, leaves = roots[body], (roots[body + 1] - roots[body]) // 2
            stack[0], depth = 1, 1
            while depth:
                depth -= 1
                node = stack[depth]
                if _apart(boxes, root + node, point, point) >= squares[p]:
                    continue
                if node < leaves:
                    left = root + 2 * node
                    swap = int(_apart(boxes, left, point, point) < _apart(boxes, left + 1, point, point))
                    stack[depth], stack[depth + 1] = 2 * node + swap, 2 * node + 1 - swap
                    depth += 2
                    continue
                low, high = _span(starts, body, node - leaves, leaves)
                for row in range(low, high):
                    square, foot = _closest(corners, row, point)
                    if square < squares[p]:
                        squares[p], bodies[p], winner = square, body, body
                        feet[p, 0], feet[p, 1], feet[p, 2] = foot


@_kernel
def _pierce(corners: Array, row: int, start: Vector, end: Vector, slack: float) -> float:
    """How far along a segment it meets a triangle, or -1. Positive slack counts a touch as meeting."""
    a = _corner(corners, row, 0)
    normal = _cross(_minus(_corner(corners, row, 1), a), _minus(_corner(corners, row, 2), a))
    before, after = _dot(_minus(start, a), normal), _dot(_minus(end, a), normal)
    square = _dot(normal, normal)
    margin = slack * square**0.5 * square**0.25
    if min(before, after) > margin or max(before, after) < -margin or abs(before - after) <= abs(margin):
        return -1.0
    share = before / (before - after)
    point = _along(start, share, _minus(end, start))
    for k in range(3):
        corner = _corner(corners, row, k)
        edge = _minus(_corner(corners, row, (k + 1) % 3), corner)
        if _dot(_cross(edge, _minus(point, corner)), normal) < -abs(slack) * square:
            return -1.0
    return max(share, 0.0)


@_kernel
def inside(forest: Forest, points: Array, skipped: Array, bodies: Array) -> None:
    """The first body other than `skipped[p]` that a ray from each point leaves."""
    corners, starts, boxes, roots = forest
    stack = np.empty(128, np.int64)
    # Off the axis by irrational amounts, so that no mesh's edges line up with it.
    ray = (1.0, 0.0031415926535898, 0.0027182818284590)
    for p in range(len(points)):
        point = _row(points, p)
        for body in range(len(starts) - 1):
            root, leaves = roots[body], (roots[body + 1] - roots[body]) // 2
            if body == skipped[p] or _apart(boxes, root + 1, point, point) > 0:
                continue
            end = _along(point, 1.01 * (boxes[root + 1, 1, 0] - point[0]), ray)
            stack[0], depth, crossings = 1, 1, 0
            while depth:
                depth -= 1
                node = stack[depth]
                if _apart(boxes, root + node, point, end) > 0:
                    continue
                if node < leaves:
                    stack[depth], stack[depth + 1] = 2 * node, 2 * node + 1
                    depth += 2
                    continue
                low, high = _span(starts, body, node - leaves, leaves)
                for row in range(low, high):
                    crossings += _pierce(corners, row, point, end, 0.0) >= 0
            if crossings % 2:
                bodies[p] = body
                break


@_kernel
def _shares(corners: Array, row: int, start: Vector, end: Vector) -> bool:
    for k in range(3):
        x, y, z = _corner(corners, row, k)
        if (x == start[0] and y == start[1] and z == start[2]) or (
            x == end[0] and y == end[1] and z == end[2]
        ):
            return True
    return False


@_kernel
def crossings(forest: Forest, jobs: Array, places: Array) -> None:
    """For each job (first row, last row, body): a place where those rows' edges meet the body."""
    corners, starts, boxes, roots = forest
    stack = np.empty(128, np.int64)
    for job in range(len(jobs)):
        body = jobs[job, 2]
        root, leaves = roots[body], (roots[body + 1] - roots[body]) // 2
        own = starts[body] <= jobs[job, 0] < starts[body + 1]
        slack = -1e-9 if own else 1e-9
        for row in range(jobs[job, 0], jobs[job, 1]):
            a, b, c = _corner(corners, row, 0), _corner(corners, row, 1), _corner(corners, row, 2)
            least = min(a[0], b[0], c[0]), min(a[1], b[1], c[1]), min(a[2], b[2], c[2])
            most = max(a[0], b[0], c[0]), max(a[1], b[1], c[1]), max(a[2], b[2], c[2])
            stack[0], depth = 1, 1
            while depth and places[job, 0] == np.inf:
                depth -= 1
                node = stack[depth]
                if _apart(boxes, root + node, least, most) > 0:
                    continue
                if node < leaves:
                    stack[depth], stack[depth + 1] = 2 * node, 2 * node + 1
                    depth += 2
                    continue
                low, high = _span(starts, body, node - leaves, leaves)
                for other in range(low, high):
                    for k in range(3):
                        start, end = _corner(corners, row, k), _corner(corners, row, (k + 1) % 3)
                        # Each edge occurs once in each direction, and neighbours meet at their corners.
                        if start[0] > end[0] or (own and _shares(corners, other, start, end)):
                            continue
                        share = _pierce(corners, other, start, end, slack)
                        if share >= 0:
                            for axis in range(3):
                                places[job, axis] = start[axis] + share * (end[axis] - start[axis])
