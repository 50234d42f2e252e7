"""The arrays of the bounding-volume tree, which can be named without importing Numba."""

from typing import NamedTuple

from subcutis._engine.arrays import Array


class TriangleTree(NamedTuple):
    """A bounding-volume hierarchy as plain arrays, which a Numba kernel can take.

    Nodes are in depth-first order, so node 0 is the root and a node's first child follows it. Each body
    has a subtree of its own. A triangle is known by its row, in the order of the leaves.
    """

    boxes: Array
    """The lowest and the highest corner of each node."""
    after: Array
    """The node that follows each node's subtree."""
    first: Array
    """Node n holds rows `first[n]:first[n + 1]`, which are none unless it is a leaf."""
    roots: Array
    """The node of each body."""
    corners: Array
    """The three corners of each row's triangle, in µm."""
    planes: Array
    """Each row's outward unit normal n and offset d. The height of x above it is n · x + d."""
    body: Array
    """The body that each row belongs to."""
    order: Array
    """Each row's number among all surfaces' triangles, counted as they were given."""
    rounding: float
    """A point this far behind a face, as rounding may leave it, still counts as in front."""
